"""Ranking fits by a criterion that respects correlated errors."""

import math

import numpy as np

from loopwright.identification.regression import Background, Estimate, coefficients
from loopwright.identification.residuals import (
    independent_samples,
    noise_level,
    quantum,
)
from loopwright.identification.stretch import Stretch
from loopwright.identification.structures import (
    SOPDT_ZERO,
    response_time,
)

# However slow the errors, a further parameter that removes 4 % of them is kept: what it removes may be
# the very model error that makes them slow.
_FEWEST_INDEPENDENT = 60
# A zero, a drift or an unsettled start can mimic almost any slow error, such as that of a nonlinear
# process, and then changes the model greatly. Each needs this likelihood ratio in truly independent samples.
_STRONG_EVIDENCE = 28.0
# A far-fetched fit must leave a tenth of the error of any other.
_FAR_FETCHED = 2 * math.log(10)
# Errors below this share of the PV's movement say nothing about the structure.
_NEGLIGIBLE = 2e-4


class Criterion:
    """BIC, with the number of samples cut to what the best fit's correlated errors are worth."""

    def __init__(self, estimates: list[Estimate]) -> None:
        best = min(estimates, key=lambda estimate: estimate.squares)
        count = len(best.errors)
        self._independent = max(independent_samples(best.errors) - len(best.values) - 2, 5.0)
        self._samples = max(self._independent, min(_FEWEST_INDEPENDENT, count))
        stretches = best.regression.stretches
        self._floor = _NEGLIGIBLE * max(float(np.std(stretch.pv)) for stretch in stretches)
        self._seen_moving = any(map(_moves_by_itself, stretches))

    def __call__(self, estimate: Estimate) -> float:
        structure, background = estimate.regression.structure, estimate.regression.background
        terms = structure.parameter_count + background.drift + background.unsettled_start
        if background.move_gains:
            terms += sum(len(stretch.op.separately[1:]) for stretch in estimate.regression.stretches)
        # An integrator is seldom exactly in balance, and a start that is seen moving needs no more proof.
        doubtful = (
            (structure is SOPDT_ZERO)
            + background.move_gains
            + (background.drift and not structure.integrating)
            + (background.unsettled_start and not self._seen_moving)
        )
        return (
            self._samples * math.log(estimate.rms**2 + self._floor**2 + 1e-300)
            + terms * math.log(self._samples)
            + doubtful * _STRONG_EVIDENCE * self._samples / self._independent
            + _FAR_FETCHED * self._samples * _is_far_fetched(estimate, self._seen_moving)
        )


def _is_far_fetched(estimate: Estimate, seen_moving: bool) -> bool:
    """Whether the fit rests on terms that the test cannot show, or on large parts that cancel each other."""
    regression, values = estimate.regression, estimate.values
    if values.get("damping", 1.0) < 0.7 and 5 * values["time_scale"] > regression.duration:
        return True
    background = regression.background
    if background.move_gains:
        # A move shows a gain of its own only if it is held until the PV has answered it.
        holds = [np.diff([*(m.times[0] for m in s.op.separately), s.time[-1]]) for s in regression.stretches]
        return bool(np.concatenate(holds).min() < 2.5 * response_time(values))
    if background == Background():
        return False
    first = regression.stretches[0]
    if background.unsettled_start and background.drift and not (seen_moving or first.op.times[0] < first.time[8]):
        return not regression.noise and not first.busy
    for stretch in regression.stretches:
        response, *others = regression.responses(values, stretch)
        columns = np.array([response, *regression.background_columns(values, stretch), *others])
        parts = coefficients(columns, stretch.pv[None])[0][:, None] * columns
        drift = parts[2] if background.drift else np.zeros(1)
        # An integrator's drift is its imbalance. A busy OP's response holds the transient of an arbitrary start.
        sizes = [np.ptp(parts[0] + drift * regression.structure.integrating) * (not stretch.busy)]
        if max(*sizes, np.ptp(drift) * (not regression.structure.integrating)) > 2.5 * np.ptp(stretch.pv):
            return True
    return False


def _moves_by_itself(stretch: Stretch) -> bool:
    """Whether the PV clearly moves before the OP does."""
    baseline = stretch.pv[stretch.time <= stretch.op.times[0]]
    if len(baseline) < 10:
        return False
    first, last = np.array_split(baseline, 2)
    return bool(
        abs(first.mean() - last.mean()) > max(3 * noise_level(baseline, quantum(stretch.pv)), 0.01 * np.ptp(stretch.pv))
    )


def ranked(estimates: list[Estimate]) -> list[Estimate]:
    """The best fit of each structure, best first."""
    order = sorted(estimates, key=Criterion(estimates))
    firsts = {estimate.regression.structure: estimate for estimate in reversed(order)}
    return [estimate for estimate in order if firsts[estimate.regression.structure] is estimate]
