"""Bounds on Ms and Mt for a search over controllers of any kind: exactly, or quickly on a grid."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from loopwright.analysis.closed_loop import closed_loop
from loopwright.analysis.sampling import Sampling
from loopwright.controllers.controller import Controller
from loopwright.loops.open_loop import OpenLoop
from loopwright.plants.plant import Plant
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.search.form import Form
from loopwright.tuning.search.requirements import UNSTABLE_LOG_PEAK
from loopwright.tuning.search.sweep import Sweep

_GRID_DENSITY = 100
# The grid reaches this factor beyond the corners of the first loop that it is asked about.
_REACH = 100.0


class PeakLimit(NamedTuple):
    """A plant, which includes half a scan; the PV at which it rests, if that matters; and the bound there."""

    plant: Plant
    pv: float | None
    peak: float


@dataclass(frozen=True)
class PeakLimits:
    """A slack is the logarithmic distance to a bound. It is negative beyond it, and finite for an unstable loop."""

    limits: tuple[PeakLimit, ...]
    sampling: Sampling
    _sweeps: dict[PeakLimit, Sweep] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def by_pv(cls, problem: Problem, peaks: Mapping[float, float]) -> PeakLimits:
        """On the judged plant."""
        plant = problem.process.judged.simulated
        return cls(tuple(PeakLimit(plant, pv, peak) for pv, peak in peaks.items()), problem.process.sampling)

    def slack(self, controller: Controller, limit: PeakLimit) -> float:
        there = controller if limit.pv is None else controller.linearised_at(limit.pv)
        peak = closed_loop(limit.plant, there, self.sampling.scan, limit.pv).peak
        return math.log(limit.peak) - min(math.log(peak), UNSTABLE_LOG_PEAK)

    def least_slack(self, controller: Controller) -> float:
        return min(self.slack(controller, limit) for limit in self.limits)

    def quick_slack(self, controller: Controller, limits: Iterable[PeakLimit] | None = None) -> list[float]:
        """For a descent from a stable loop. The grid cannot tell whether a loop is stable."""
        limits = self.limits if limits is None else limits
        if controller.is_wired or controller.equations.plant_states:
            return [self.slack(controller, limit) for limit in limits]
        found = []
        for limit in limits:
            there = controller if limit.pv is None else controller.linearised_at(limit.pv)
            peaks = self._sweep(limit, there).log_peaks_with(*there.feedback_polynomials())
            found += [math.log(limit.peak) - peak if peak < UNSTABLE_LOG_PEAK else -UNSTABLE_LOG_PEAK for peak in peaks]
        return found

    def _sweep(self, limit: PeakLimit, typical: Controller) -> Sweep:
        if limit not in self._sweeps:
            plant = limit.plant.linearise(limit.pv)
            slowest, fastest = OpenLoop.of(plant, typical).corners
            self._sweeps[limit] = Sweep(plant, Form(), slowest / _REACH, fastest * _REACH, _GRID_DENSITY, self.sampling)
        return self._sweeps[limit]
