"""Robustness figures of a loop."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from loopwright.analysis.refinement import Curve, least
from loopwright.analysis.stability import FrequencyResponse, Nyquist, NyquistCurve
from loopwright.core.arrays import Floats
from loopwright.core.text import format_number
from loopwright.loops.open_loop import OpenLoop, merged
from loopwright.plants.linear import TransferFunction


@dataclass(frozen=True)
class Margins:
    """The stability and robustness of a loop, as `margins` finds them.

    L is the loop transfer function: the controller C times the plant. A margin that does not exist is None, and an
    unstable loop has none at all.

    Attributes
    ----------
    stable : bool
        Whether the closed loop is stable. A pole on the imaginary axis counts as unstable.
    gain_crossovers : tuple of float
        The frequencies at which the gain of L is 1, in radians per time unit of the plant.
    phase_crossovers : tuple of float
        Those at which L is real and negative. Dead time makes them endless: listed are those of its first 30 turns,
        and those beside any later peak or crossover of the gain.
    ms : float or None
        The peak of the sensitivity ``|1/(1+L)|``. From 1.2 to 2 is usual, and lower is more robust.
    mt : float or None
        The peak of the complementary sensitivity ``|L/(1+L)|``.
    gain_margin : float or None
        The factor, above 1, by which the loop's gain can grow before it is unstable.
    gain_margin_down : float or None
        The factor, below 1, to which it can fall. An unstable plant has one.
    phase_margin_deg : float or None
        The least change of phase that makes the loop unstable, in degrees.
    delay_margin : float or None
        The least further dead time that makes it unstable, in the plant's time unit.
    noise_gain : float or None
        The peak of ``|C/(1+L)|``, in OP units per PV unit. None if it is unbounded, as for an unfiltered derivative.

    Examples
    --------
    >>> import loopwright as lw
    >>> found = lw.margins("exp(-2*s)/s", "kp=0.25")
    >>> round(found.gain_margin, 2), round(found.phase_margin_deg, 1), found.gain_margin_down
    (3.14, 61.4, None)
    """

    stable: bool
    gain_crossovers: tuple[float, ...]
    phase_crossovers: tuple[float, ...]
    ms: float | None = None
    mt: float | None = None
    gain_margin: float | None = None
    gain_margin_down: float | None = None
    phase_margin_deg: float | None = None
    delay_margin: float | None = None
    noise_gain: float | None = None

    @property
    def peak(self) -> float:
        """The larger of Ms and Mt; infinite for an unstable loop."""
        return math.inf if self.ms is None or self.mt is None else max(self.ms, self.mt)

    def __str__(self) -> str:
        if not self.stable:
            return "UNSTABLE"
        return f"Stable: Ms {format_number(self.ms, 3)}, Mt {format_number(self.mt, 3)}; {margins_text(self)}"


def margins_text(margins: Margins, unit: str = "") -> str:
    """Give the margins of gain, phase and dead time in a line. `unit` is the plant's time unit."""
    gain, phase, delay = "gain unlimited", "phase unlimited", "dead time unlimited"
    if margins.gain_margin:
        gain = f"gain x{format_number(margins.gain_margin, 3)}"
    if margins.gain_margin_down:
        gain += f" up and x{format_number(margins.gain_margin_down, 2)} down"
    if margins.phase_margin_deg is not None:
        phase = f"phase {margins.phase_margin_deg:.0f} deg"
    if margins.delay_margin is not None:
        delay = f"dead time +{format_number(margins.delay_margin, 3)} {unit}".rstrip()
    return f"{gain}, {phase}, {delay}"


def margins_of(
    curve: NyquistCurve,
    noise_gain: Callable[[Floats], float | None] | None = None,
    peaks: tuple[float, float] | None = None,
) -> Margins:
    """The margins of any loop. `noise_gain` finds that figure on a grid. `peaks` are Ms and Mt, if they are known."""
    loop, grid = curve.loop, curve.dense_grid()
    phase_crossovers = curve.phase_crossovers(grid)
    crossovers = tuple(curve.gain_crossovers.tolist()), tuple(phase_crossovers.tolist())
    if not curve.stable:
        return Margins(False, *crossovers)

    grid = merged([grid, phase_crossovers, curve.gain_crossovers])
    ends = curve.real_ends
    factors = np.concatenate([np.exp(-loop.log_gain(phase_crossovers)), -1 / ends[ends < 0]])
    lag_to_instability = (loop.phase(curve.gain_crossovers) + math.pi) % (2 * math.pi)
    angles = np.degrees(np.minimum(lag_to_instability, 2 * math.pi - lag_to_instability))
    delay_margin = _least(lag_to_instability / curve.gain_crossovers)
    ms, mt = peaks or peaks_of(curve, grid)
    return Margins(
        True,
        *crossovers,
        ms=ms,
        mt=mt,
        gain_margin=_least(factors[factors > 1]),
        gain_margin_down=float(factors[factors < 1].max()) if np.any(factors < 1) else None,
        phase_margin_deg=_least(angles),
        delay_margin=0.0 if loop.gain_at_infinity >= 1 else delay_margin,
        noise_gain=noise_gain(grid) if noise_gain else None,
    )


def ultimate_point(plant: TransferFunction) -> tuple[float, float] | None:
    """The proportional gain at which the loop begins to oscillate, and the period; None if it never does."""
    alone = OpenLoop.of(plant)
    loop = OpenLoop(alone.gain * plant.control_sign, alone.zeros, alone.poles, alone.delay)
    curve = Nyquist(loop)
    frequencies = curve.phase_crossovers(curve.dense_grid())
    gains = np.exp(-loop.log_gain(frequencies))
    for index in np.argsort(gains.round(12), kind="stable")[:4]:
        just_below = OpenLoop(0.999 * gains[index] * loop.gain, loop.zeros, loop.poles, loop.delay)
        just_above = OpenLoop(1.001 * gains[index] * loop.gain, loop.zeros, loop.poles, loop.delay)
        if Nyquist(just_below).stable and not Nyquist(just_above).stable:
            return plant.control_sign * float(gains[index]), 2 * math.pi / float(frequencies[index])
    return None


def delay_margin_down(loop: FrequencyResponse, gain_crossovers: Sequence[float]) -> float:
    """How much less dead time makes a stable loop unstable, if it has that much; infinite without a crossover."""
    frequencies = np.array(gain_crossovers)
    return float(((-math.pi - loop.phase(frequencies)) % (2 * math.pi) / frequencies).min(initial=math.inf))


def _least(values: Floats) -> float | None:
    return float(values.min()) if len(values) else None


def _peak(reciprocal: Curve, grid: Floats) -> float:
    """The peak of a curve. Its reciprocal stays smooth however sharp the peak is."""
    return 1 / least(reciprocal, grid)


def ms_of(curve: NyquistCurve, grid: Floats) -> float:
    """Ms of a stable loop."""
    inside = _peak(lambda w: np.abs(1 + curve.loop.response(w)), grid)
    return float(np.abs(1 / (1 + curve.real_ends)).max(initial=inside))


def mt_of(curve: NyquistCurve, grid: Floats) -> float:
    """Mt of a stable loop."""
    loop, ends = curve.loop, curve.real_ends
    mt = _peak(lambda w: np.abs(1 + 1 / loop.response(w)), grid)
    if len(ends) < 2:  # L is infinite at one end, where T is 1
        mt = max(mt, 1.0)
    return float(np.abs(ends / (1 + ends)).max(initial=mt))


def peaks_of(curve: NyquistCurve, grid: Floats) -> tuple[float, float]:
    """Ms and Mt of a stable loop."""
    return ms_of(curve, grid), mt_of(curve, grid)


def noise_gain_of(loop: OpenLoop, plant: OpenLoop, grid: Floats) -> float | None:
    """The peak of |C/(1 + L)|, or None if that is unbounded."""
    if loop.relative_order < plant.relative_order:
        return None
    return _peak(lambda w: np.abs(1 + loop.response(w)) * np.exp(plant.log_gain(w) - loop.log_gain(w)), grid)
