"""Minimise the series, and believe the answer only as far as a simulation bears it out."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopwright.analysis.series.monomials import term_count
from loopwright.analysis.zubov import require_size
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.tuning.methods.zubov.costs import MoveCost
from loopwright.tuning.methods.zubov.families import Family
from loopwright.tuning.optima.peak_limits import PeakLimits
from loopwright.tuning.options import Move
from loopwright.tuning.search.requirements import SettingBound
from loopwright.wording.audience import option

AGREEMENT = 1e-3
# A Padé fraction cannot agree as closely with the exact dead time.
_AGREEMENT_WITH_DEAD_TIME = 1e-2
# A series of the order that the user chose is kept, with a warning, until its settings cost this much too much.
_TOLERATED = 1.25
_DIVERGED = 0.5
_ORDERS = (6, 8, 12, 16)
# Beyond this many terms a simulation is the quicker way to the cost.
_WORTHWHILE_TERMS = 500
_INFEASIBLE_COST = 30.0
# Under limits on a grid, the logarithm of the cost is not worth finding more closely than this.
_ROUGH = 1e-6
# How far a limit may be passed, in logarithms: a little more than the error of a grid of frequencies.
_NEARLY = 3e-3


@dataclass(frozen=True)
class Attempt:
    """The optimum of the series of one order; or of the simulated cost, if `order` is None."""

    order: int | None
    point: Floats
    cost: float
    simulated_cost: float

    @property
    def error(self) -> float:
        return abs(self.cost / self.simulated_cost - 1) if self.simulated_cost < math.inf else math.inf


@dataclass(frozen=True)
class SeriesSolution:
    """`rejected` are the series that disagreed. `least_cost` is given if the chosen one disagrees too."""

    chosen: Attempt
    rejected: tuple[Attempt, ...] = ()
    least_cost: float | None = None


class SeriesSearch:
    """The best member of a family, within any limits on its `robustness`."""

    def __init__(
        self,
        model: NonlinearModel,
        family: Family,
        moves: tuple[Move, ...],
        effort_weight: float,
        robustness: PeakLimits | None,
    ) -> None:
        self._model, self.family, self._robustness = model, family, robustness
        self.costs = [MoveCost(model, family.controller(family.starts[0]), move, effort_weight) for move in moves]

    def cost(self, point: Floats, order: int | None) -> float:
        controller = self.family.controller(point)
        return sum(each.series(controller, order) if order else each.simulated(controller) for each in self.costs)

    def slack(self, point: Floats) -> dict[SettingBound, float]:
        slack = self.family.slack(point)
        if self._robustness:
            slack[SettingBound("ms", "high")] = self._robustness.least_slack(self.family.controller(point))
        return slack

    def _limits(self, point: Floats) -> Floats:
        """Much the same as `slack`, but quick enough for a descent."""
        peaks = self._robustness.quick_slack(self.family.controller(point)) if self._robustness else ()
        return np.append(list(self.family.slack(point).values()), peaks)

    def attempt(self, order: int | None, start: Floats) -> Attempt:
        announce(f"Designing: zubov, {f'order {order}' if order else 'by simulation'}")
        point = self.minimum(order, start)
        return Attempt(order, point, self.cost(point, order), self.cost(point, None))

    @cached_property
    def linear_optimum(self) -> Attempt:
        def rank(start: Floats) -> tuple[bool, float, float]:
            cost = self.cost(start, 2)
            return cost == math.inf, -min(0.0, self._limits(start).min(initial=0.0) + _NEARLY), cost

        found = self.attempt(2, min(self.family.starts, key=rank))
        if found.cost == math.inf or min(self.slack(found.point).values(), default=0) < -_NEARLY:
            raise DeclinedError(
                "No settings within the limits were found that make the linearised loop stable.",
                f"Widen {option('bounds')} or {option('ms')}, try another {option('type')}, or start a controller of "
                "your own from stable settings.",
            )
        return found

    def solve(self, order: int | None) -> SeriesSolution:
        states = self.costs[0].states
        if order:
            require_size(states, order)
        linear, rejected = self.linear_optimum, list[Attempt]()
        agreement = _AGREEMENT_WITH_DEAD_TIME if self._model.delay else AGREEMENT
        ladder = [each for each in _ORDERS if term_count(states, each) <= _WORTHWHILE_TERMS] or [2]
        if linear.error > agreement and any(
            each.meets_a_limit(self.family.controller(linear.point)) for each in self.costs
        ):
            ladder = [2]  # no order knows of the OP's limits
        for each in [order] if order else ladder:
            found = linear if each == 2 else self.attempt(each, linear.point)
            if found.error <= agreement and found.simulated_cost <= linear.simulated_cost * (1 + agreement):
                return SeriesSolution(found, tuple(rejected))
            rejected.append(found)
            if found.error > _DIVERGED or (len(rejected) > 1 and found.error > rejected[-2].error):
                break
        starts = [linear.point, *(each.point for each in rejected)]
        if min(self.cost(start, None) for start in starts) == math.inf:
            starts = [*self.family.starts, *(linear.point - step for step in (0.5, 1.0, 2.0))]
        best = self.attempt(None, min(starts, key=lambda start: self.cost(start, None)))
        if best.cost == math.inf:
            raise DeclinedError(
                "No settings were found with which the loop completes the move.",
                f"Try a smaller move, a larger {option('effort_weight')}, or another {option('type')}.",
            )
        if order and rejected[0].error <= _DIVERGED and rejected[0].simulated_cost <= _TOLERATED * best.cost:
            return SeriesSolution(rejected[0], least_cost=best.cost)
        return SeriesSolution(best, tuple(rejected))

    def minimum(self, order: int | None, start: Floats) -> Floats:
        from scipy.optimize import minimize

        first, difference = self.cost(start, order), 1e-5 if order else 1e-3
        reference, improving, least = (first if 0 < first < math.inf else 1.0), list[Floats](), math.inf

        def objective(point: Floats) -> float:
            nonlocal least
            value = self.cost(point, order)
            logarithm = math.log(value / reference) if 0 < value < math.inf else _INFEASIBLE_COST
            if logarithm < least and self._limits(point).min(initial=0.0) > -1e-7:
                improving.append(point.copy())
                least = logarithm
            return logarithm

        limit = {"type": "ineq", "fun": self._limits}
        options = {
            "maxiter": 60,
            "ftol": _ROUGH if self._robustness else difference**2 / 100,
            "finite_diff_rel_step": difference,
        }
        found = minimize(  # type: ignore[call-overload]
            objective,
            start,
            method="SLSQP",
            jac="2-point" if self._robustness else "3-point",
            bounds=self.family.box,
            constraints=[limit] if len(self._limits(start)) else [],
            options=options,
        )
        # The grid lets a step leap to a sampled loop that is unstable.
        sound = (point for point in reversed(improving) if min(self.slack(point).values(), default=0) > -_NEARLY)
        return next(sound, start if improving else np.asarray(found.x))
