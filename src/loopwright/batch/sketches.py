"""The small pictures of the summary, as SVG paths in a box of 100 by 100."""

from collections.abc import Sequence

import numpy as np

from loopwright.diagnosis.clues import PackedSamples
from loopwright.diagnosis.signals import periodogram

# The spectrum runs between these multiples of the cycle's frequency, and down to this share of its peak.
_LOWEST, _HIGHEST, _FLOOR = 0.3, 6.0, 1e-4
_BANDS = 90


def trend(values: Sequence[float | None]) -> str:
    """Bars from zero. The tallest few are cut, so that one upset does not flatten the rest."""
    known = [value for value in values if value is not None]
    top = float(np.quantile(known, 0.95)) * 1.15 if known else 0.0
    width = 100 / max(len(values), 1)
    return "".join(
        f"M{at * width:.1f} 100V{100 - max(100 * min(value / (top or 1), 1), 3):.0f}h{width:.1f}V100z"
        for at, value in enumerate(values)
        if value is not None
    )


def place_of(order: float) -> float:
    """Where a multiple of the cycle's frequency lies along the spectrum."""
    return round(float(100 * np.log(order / _LOWEST) / np.log(_HIGHEST / _LOWEST)), 1)


def spectrum(swing: PackedSamples, period: float) -> str:
    frequency, power = periodogram(swing.values)
    edges = np.geomspace(_LOWEST, _HIGHEST, _BANDS + 1)
    sums, counts = (np.histogram(frequency * period / swing.step, edges, weights=each)[0] for each in (power, None))
    orders, means = np.sqrt(edges[1:] * edges[:-1])[counts > 0], sums[counts > 0] / counts[counts > 0]
    if not means.any():
        return ""
    depths = 4 + 96 * np.log(np.maximum(means / means.max(), _FLOOR)) / np.log(_FLOOR)
    return "M" + "L".join(f"{place_of(order)} {depth:.0f}" for order, depth in zip(orders, depths, strict=True))
