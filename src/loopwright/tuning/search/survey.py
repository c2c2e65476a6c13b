"""The global stage: the highest admissible gain for every shape (Ti, Td) on a wide grid."""

import math

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.tuning.search.requirements import POWERS, Requirements
from loopwright.tuning.search.sweep import Sweep

_SHAPES_A_DECADE = 6
_MOST_SHAPES_A_SIDE = 48
_MOST_STARTS = 4
_WORTH_A_START = 1.8


def starting_points(requirements: Requirements, terms: int, relaxation: float = 1.0) -> list[Floats]:
    """The most promising admissible log gains, one from each valley. `relaxation` widens every Ms bound."""
    plant = requirements.plant
    times = plant.time_scales or (abs(plant.gain) ** (-1 / max(plant.integrators, 1)),)
    shortest = max(times[-1], plant.delay / 3)
    # The nearer the bound is to 1, the slower the integral action has to be.
    longest = times[0] * max(30.0, 8 / (min(constraint.peak for constraint in requirements.robustness) - 1) ** 2)
    if requirements.noise and plant.integrators:
        longest = max(longest, 30 * (requirements.noise.gain * abs(plant.gain)) ** (-1 / plant.integrators))
    if plant.integrators and (largest := _largest_gain(requirements)) < math.inf:
        longest = max(longest, 30 * (largest * abs(plant.gain)) ** (-1 / plant.integrators))
    ti = _axis(shortest / 30, longest, requirements, "ti") if terms > 1 else np.array([math.inf])
    td = _axis(shortest / 30, longest / 3, requirements, "td") if terms > 2 else np.zeros(1)
    ti, td = np.meshgrid(ti, td, indexing="ij")
    shapes = np.zeros((ti.size, 5))
    shapes[:, 0], shapes[:, 1] = 1 / ti.ravel(), td.ravel()
    shapes[:, 2], shapes[:, 3] = _gain_range(requirements, shapes[:, 0], shapes[:, 1], terms)

    low = 0.02 / (ti.max() if terms > 1 else times[0])
    high = 300 / min(times[-1], shortest / 30)
    # The first plant makes the gains finite. It comes again at the end, so that the bound on IAE is its own.
    constraints = requirements.robustness
    for constraint in (*constraints, constraints[0]) if len(constraints) > 1 else constraints:
        peak = constraint.peak * relaxation
        # The higher the peak, the smaller the circle that the grid must not step over.
        Sweep(
            constraint.plant,
            requirements.form_under(constraint),
            low,
            high,
            max(16, round(9 * peak)),
            requirements.sampling,
        ).narrow_gains(shapes, peak)

    gains = shapes[:, 3]
    merit = np.where(gains > 0, shapes[:, 4] if terms > 1 else 1.0, math.inf).reshape(ti.shape)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(merit, 1, constant_values=math.inf), (3, 3))
    valleys = (merit <= around.min(axis=(2, 3))) & (merit <= _WORTH_A_START * merit.min()) & np.isfinite(merit)
    rows = sorted(np.flatnonzero(valleys), key=lambda row: merit.flat[row])[:_MOST_STARTS]
    return [np.log(gains[row] * np.array([1, shapes[row, 0], shapes[row, 1]])[:terms]) for row in rows]


def _largest_gain(requirements: Requirements) -> float:
    return min(requirements.bounds.get(name, (0, math.inf))[1] for name in ("kc", "kp"))


def _axis(shortest: float, longest: float, requirements: Requirements, name: str) -> Floats:
    low, high = requirements.bounds.get(name, (0.0, math.inf))
    count = min(math.ceil(math.log10(longest / shortest) * _SHAPES_A_DECADE), _MOST_SHAPES_A_SIDE)
    return np.unique(np.geomspace(shortest, longest, count).clip(low, high))


def _gain_range(requirements: Requirements, reset_rate: Floats, td: Floats, terms: int) -> tuple[Floats, Floats]:
    bottom, top = np.zeros(len(td)), np.full(len(td), math.inf)
    for name, (low, high) in requirements.bounds.items():
        powers = POWERS[name]
        if sum(powers) == 1 and not any(powers[terms:]):
            per_gain = reset_rate ** powers[1] * td ** powers[2]
            bottom, top = np.maximum(bottom, low / per_gain), np.minimum(top, high / per_gain)
    top[td * reset_rate > requirements.bounds.get("td/ti", (0, math.inf))[1]] = 0.0
    if noise := requirements.noise:
        # The mean square of the P and D terms up to the Nyquist frequency; the local stage is exact.
        lag = np.maximum(requirements.form.filter_share * td + requirements.form.filter_time, 1e-3 * noise.scan)
        lag = lag + requirements.sampling.scan / 2
        reach, limit = lag * math.pi / noise.scan, (td / lag + 1) ** 2
        top = np.minimum(top, noise.gain / np.sqrt(limit - (limit - 1) * np.arctan(reach) / reach))
    return bottom, top
