"""A search on the loop as it will run: the real equations and moves, sampled, between the OP's limits.

It starts from the optimum on the linear model, and keeps all of that search's limits on robustness and noise.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.progress import announce
from loopwright.tuning.optima.installed_runs import (
    FAILED_OVERSHOOT,
    FAILS,
    OVERSHOOT_AIM,
    PATIENCE_FOR_STARTS,
    InstalledRuns,
    Rank,
    overshoot_of,
)
from loopwright.tuning.optima.robust_optimum import Solution, broken_constraint
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.search.descent import INFEASIBLE_COST, descend, limits_near, until_sound
from loopwright.tuning.search.optimum import ON_A_LIMIT, WEAKEST_INTEGRAL, Optimum
from loopwright.tuning.search.requirements import GRID_ACCURACY, RobustnessConstraint

# Settings that are off by this share, or a weight that is off by this much, must still keep the overshoot.
SETTING_ERROR, _WEIGHT_ERROR = 0.03, 0.02
# The starts: factors on the linear optimum's whole gain and on its integral action, and set-point weights.
_GAIN_FACTORS = (1.0, 0.6, 0.3, 0.1)
_INTEGRAL_FACTORS = (1.0, 0.5, 0.25, 0.1, 0.03)
_WEIGHTS = (0.0, 0.5, 1.0)
# Many controllers have no set-point weight, so a weight of zero has to gain this share to be chosen over one of 1.
_WEIGHT_CHARGE = 0.005
# Where the overshoot is what is minimised, the logarithm of the cost counts this much.
_COST_WEIGHT = 0.02
_GRID_DENSITY = 200
_BUDGET = 120
_MOST_ROUNDS = 5
_FAR_BEYOND_A_LIMIT = -0.5
# A search keeps within this factor of the linear optimum.
_REACH = math.log(1e3)
# Fewer controllers have a weight in the derivative or a tracking time, so those have to gain this share.
_SHAPING_PAYS = 0.015
# Without them, no move may overshoot by more than this share.
_HARMFUL_OVERSHOOT = 0.5
# The step in the integral gain that shows whether a descent has stalled.
_PROBE = math.log(1.1)
# The factors on the usual tracking time that a search starts from, and the furthest that it goes.
_TRACKING_FACTORS, _TRACKING_REACH = (1.0, 0.3, 0.1), math.log(30)
# Where a point holds b, c and the logarithm of that factor.
_B, _C, _TRACKING = -3, -2, -1


@dataclass(frozen=True)
class Aim:
    """The cost is the IAE of the moves to the power `tracking_share`, times that of the load to the rest of 1."""

    tracking_share: float
    overshoot_limit: float


@dataclass(frozen=True)
class Installed:
    """The best settings on the installed loop. `overshoot` is the largest over the moves, as a share of the move.

    `stands_in` marks a PI that takes the place of a PID whose search found nothing that completes the moves.
    """

    solution: Solution
    overshoot: float
    held_by_overshoot: bool
    stands_in: bool = False

    @property
    def fails(self) -> bool:
        """Whether a move is not completed, in the evaluator's runs or in the search's own."""
        return self.overshoot >= FAILED_OVERSHOOT or self.solution.optimum.cost > math.exp(INFEASIBLE_COST - 1)

    def rank(self, aim: Aim) -> tuple[float, float]:
        """Lower is better: first in the overshoot beyond its limit, and then in the cost."""
        return max(self.overshoot - aim.overshoot_limit, 0.0), self.solution.optimum.cost


def best_installed(problem: Problem, linear: Solution, aim: Aim) -> Installed | None:
    """The least cost within the overshoot limit, or else the least overshoot. None if no settings do the moves."""
    search = _InstalledSearch(problem, linear, aim)
    point = search.best_start()
    if point is None:
        return None
    until_sound(search.explore_from(point), search.broken_by, search.again, _MOST_ROUNDS - 1)
    # After the last round a setting's error may still raise the overshoot, which the outcome then shows.
    return search.outcome(search.latest)


class _InstalledSearch:
    """A point holds the log gains, the two set-point weights, and the logarithm of a factor on the tracking time."""

    def __init__(self, problem: Problem, linear: Solution, aim: Aim) -> None:
        self._problem, self._linear, self._aim = problem, linear, aim
        self._form = problem.target.form
        self._first = self._form.log_gains(linear.optimum.controller)
        self._requirements = linear.requirements.holding(*self._range())
        if aim.tracking_share == 1:
            # Tracking alone would switch off the integral action of an integrating or slow plant.
            low, high = self._requirements.bounds.get("ki", (0.0, math.inf))
            floor = max(low, WEAKEST_INTEGRAL * math.exp(self._first[1]) * _INTEGRAL_FACTORS[2])
            self._requirements = replace(self._requirements, bounds={**self._requirements.bounds, "ki": (floor, high)})
        self._slack = limits_near(self._requirements, self._first, _GRID_DENSITY)
        # The errors in the settings that have been found to matter.
        self._errors: list[Floats] = [np.zeros(len(self._first) - _B)]
        # The range of each part of a point. A part with no room is not searched.
        self._room = [(gain - _REACH, gain + _REACH) for gain in self._first.tolist()]
        self._room += [(0.0, 1.0), (self._form.c, self._form.c), (0.0, 0.0)]
        self._runs = InstalledRuns(
            problem, self._controller(self._point(self._first, self._weights[0])), PATIENCE_FOR_STARTS
        )

    def _point(self, log_gains: Floats, b: float) -> Floats:
        return np.append(log_gains, [b, self._form.c, 0.0])

    def _range(self) -> Iterator[RobustnessConstraint]:
        """Ms and Mt throughout a nonlinear plant's moves."""
        process = self._problem.process
        peak = self._problem.specification.max_worst_sensitivity * (1 - 2 * GRID_ACCURACY)
        if process.is_nonlinear:
            yield from (RobustnessConstraint(model, peak, "model set") for model in process.uncertainty.model_set)

    @property
    def _weights(self) -> tuple[float, ...]:
        return self._form.weights or _WEIGHTS

    def _controller(self, point: Floats) -> PID:
        pid = self._requirements.controller(point[:_B], float(np.clip(point[_B], 0, 1)))
        if pid.kd and point[_C] != self._form.c:
            pid = replace(pid, c=float(np.clip(point[_C], 0, 1)))
        if point[_TRACKING]:
            tracking_time = pid.parameters["tracking_time"] * math.exp(point[_TRACKING])
            pid = replace(pid, tracking_time=tracking_time)
        return pid

    def _judged_overshoot(self, point: Floats) -> float:
        """The largest overshoot as the evaluator will find it, with each move run until it is at rest."""
        problem, controller = self._problem, self._problem.limited(self._controller(point))
        plant, scenarios = problem.process.judged.simulated, map(problem.move_scenario, problem.judged_moves)
        return max(overshoot_of(problem.runner.run(plant, controller, scenario)) for scenario in scenarios)

    def _overshoots(self, point: Floats) -> list[float]:
        return self._runs.overshoots(self._controller(point))

    def _performance(self, point: Floats) -> tuple[float, list[float]]:
        """The logarithm of the cost, and the overshoot of each move with each error in the settings."""
        announce(f"Tuning the {self._linear.optimum.controller.type.upper()} on the real moves")
        cost, overshoots = self._runs.performance(self._controller(point), self._aim.tracking_share)
        for error in self._errors[1:]:
            overshoots += self._overshoots(point + error)
        return min(cost + self._weight_charge(point), INFEASIBLE_COST), overshoots

    def _weight_charge(self, point: Floats) -> float:
        return self._aim.tracking_share * _WEIGHT_CHARGE * (1 - float(point[_B]))

    def _rank(self, point: Floats) -> Rank:
        """Its excess is that beyond the aim, and not beyond the limit."""
        cost, overshoots = self._performance(point)
        excess = max(overshoots) - OVERSHOOT_AIM * self._aim.overshoot_limit
        return FAILS if cost >= INFEASIBLE_COST else Rank(excess if excess > GRID_ACCURACY else 0.0, cost)

    def _assess(self, point: Floats, limit: float) -> Floats:
        """The cost, and then the slack of each constraint."""
        return np.hstack(self._trial(point, limit))

    def _trial(self, point: Floats, limit: float) -> tuple[float, Floats, Floats]:
        """The logarithm of the cost, the slack of each overshoot, and that of each other limit."""
        slack = self._slack(point[:_B], 0.0)
        cost, overshoots = INFEASIBLE_COST, [FAILED_OVERSHOOT] * (len(self._problem.judged_moves) * len(self._errors))
        if slack.min() > _FAR_BEYOND_A_LIMIT:
            cost, overshoots = self._performance(point)
        return cost, math.log1p(limit) - np.log1p(np.maximum(overshoots, -0.5)), slack

    def _starts(self) -> Iterator[Floats]:
        """Points that keep the limits on robustness. Lowering the gain lengthens Ti, as detuning does."""
        for gain, integral, weight in itertools.product(_GAIN_FACTORS, _INTEGRAL_FACTORS, self._weights):
            log_gains = self._first + np.log([gain, gain**1.5 * integral, gain])[: len(self._first)]
            # Less integral action can raise Ms a little, which a descent soon mends.
            if self._slack(log_gains, 0.0).min() > -0.1:
                yield self._point(log_gains, weight)

    def best_start(self) -> Floats | None:
        """The cheapest start within the overshoot limit, or else the one that overshoots least."""
        self._ranked = sorted(((self._rank(point), point) for point in self._starts()), key=lambda pair: pair[0])
        return next((point for (excess, _), point in self._ranked if excess < math.inf), None)

    def explore_from(self, start: Floats) -> Floats:
        """On equations it goes on from another set-point weight, and then with further settings."""
        best = self.descend_from(start)
        if not self._problem.process.is_nonlinear:
            return best
        other = next((point for (excess, _), point in self._ranked if not excess and point[_B] != start[_B]), None)
        if other is not None and self._is_stuck(best, start):
            best = self._better(best, other, self._room, 0.0)
        if (further := self._further_on(best)) is not None:
            best = self._better(best, further, self._room, 0.0)
        for room, shaped in self._shapings(best):
            found = self._better(best, shaped, room, _SHAPING_PAYS)
            if found is not best and (self._problem.target.block or self._is_safe_unshaped(found)):
                best, self._room = found, room
        self.latest = best
        return best

    def _further_on(self, point: Floats) -> Floats | None:
        """A better point with more integral action, if there is one. A kink in the plant can stall a descent."""
        probe = point + _PROBE * np.eye(len(point))[1]
        keeps_limits = self._slack(probe[:_B], 0.0).min() > 0
        return probe if keeps_limits and self._rank(probe) < self._rank(point) else None

    def _is_safe_unshaped(self, point: Floats) -> bool:
        """Settings get typed into blocks that lack these two, where they must not do harm."""
        return max(self._overshoots(self._point(point[:_B], point[_B]))) <= _HARMFUL_OVERSHOOT

    def _is_stuck(self, point: Floats, start: Floats) -> bool:
        """Whether the weight stayed at an end, while the overshoot holds the gains below the limits on robustness."""
        at_an_end = abs(point[_B] - start[_B]) < _WEIGHT_ERROR and start[_B] in (0.0, 1.0)
        return bool(at_an_end and max(self._overshoots(point)) > (OVERSHOOT_AIM - 0.05) * self._aim.overshoot_limit)

    def _shapings(self, point: Floats) -> Iterator[tuple[list[tuple[float, float]], Floats]]:
        """For each further choice of weights and tracking time that can matter: the room, and the best start in it."""
        pid, form = self._controller(point), self._form
        tracks = form.free_tracking and self._runs.meets_a_limit(pid)
        same_weights = [(None, form.c)] if tracks else []
        for b, c in form.other_weights if pid.kd else same_weights:
            tracks = form.free_tracking and (tracks or self._runs.meets_a_limit(replace(pid, c=1.0)))
            tracking = (-_TRACKING_REACH, _TRACKING_REACH) if tracks else (0.0, 0.0)
            room = [*self._room[:_B], *((0.0, 1.0) if each is None else (each, each) for each in (b, c)), tracking]
            starts = itertools.product({room[_C][1], sum(room[_C]) / 2}, _TRACKING_FACTORS if tracks else (1.0,))
            weight = point[_B] if b is None else b
            yield room, min((np.append(point[:_B], [weight, c, math.log(x)]) for c, x in starts), key=self._rank)

    def _better(self, best: Floats, start: Floats, room: list[tuple[float, float]], margin: float) -> Floats:
        """The end of a descent within this room, if it beats `best` by a `margin` in the logarithm of the cost."""
        found = self._descended(start, room)
        (excess, cost), (own_excess, own_cost) = self._rank(found), self._rank(best)
        keeps_limits = self._slack(found[:_B], 0.0).min() > -GRID_ACCURACY
        return found if keeps_limits and (excess, cost + margin) < (own_excess, own_cost) else best

    def descend_from(self, start: Floats) -> Floats:
        self._runs = InstalledRuns(self._problem, self._controller(start))
        self.latest = self._descended(start, self._room)
        return self.latest

    def _descended(self, start: Floats, room: list[tuple[float, float]]) -> Floats:
        limits = list(room)
        if self._form.weights:
            limits[_B] = (start[_B], start[_B])
        aimed = OVERSHOOT_AIM * self._aim.overshoot_limit
        point, cost = descend(lambda x: self._assess(x, aimed), start, limits, _BUDGET)
        if cost < INFEASIBLE_COST:
            return point
        # No settings hold the overshoot, so it becomes the cost. The loop may then be a little faster than that.
        point, cost = descend(self._overshoot_as_cost, start, limits, _BUDGET)
        if cost == math.inf:
            return start
        least = max(self._performance(point)[1])
        faster, cost = descend(lambda x: self._assess(x, max(aimed, 1.05 * least)), point, limits, _BUDGET)
        return faster if cost < INFEASIBLE_COST else point

    def _overshoot_as_cost(self, point: Floats) -> Floats:
        """With a trace of the cost, which keeps the loop from becoming ever slower for nothing."""
        cost, overshoot_slack, slack = self._trial(point, 0.0)
        return np.append(_COST_WEIGHT * cost - overshoot_slack.min(), slack)

    def broken_by(self, point: Floats) -> RobustnessConstraint | Floats | None:
        """A limit on robustness, or an error in the settings, that the point does not stand."""
        if broken := broken_constraint(self._problem, self._controller(point), 1):
            return broken
        limit = self._aim.overshoot_limit
        if max(self._overshoots(point)) > limit:
            return None
        worst = max(self._setting_errors(), key=lambda error: max(self._overshoots(point + error)))
        is_held = self._judged_overshoot(point + worst) <= limit or any((worst == e).all() for e in self._errors)
        return None if is_held else worst

    def again(self, point: Floats, broken: RobustnessConstraint | Floats) -> Floats:
        if isinstance(broken, RobustnessConstraint):
            self._requirements = self._requirements.holding(broken)
            self._slack = limits_near(self._requirements, self._first, _GRID_DENSITY)
        else:
            self._errors.append(broken)
        return self.descend_from(point)

    def _setting_errors(self) -> Iterator[Floats]:
        """Each corner of the errors in Kc, Ti and Td. On a nonlinear plant any of the three weights may be worst."""
        terms, weights = len(self._first), (0.0,) if self._form.weights else (_WEIGHT_ERROR, 0.0, -_WEIGHT_ERROR)
        for weight, *signs in itertools.product(weights, *[(-1, 1)] * terms):
            kc, ti, td = [*np.log1p(SETTING_ERROR * np.array(signs)), 0.0][:3]
            yield np.array([*(kc, kc - ti, kc + td)[:terms], weight, 0.0, 0.0])

    def outcome(self, point: Floats) -> Installed | None:
        requirements, log_gains = self._requirements, point[:_B]
        slack = requirements.robustness_slack(log_gains) | requirements.slack(log_gains)
        if min(slack.values()) < -2 * GRID_ACCURACY:
            return None
        cost, overshoots = self._performance(point)
        cost -= self._weight_charge(point)
        active = tuple(constraint for constraint, left in slack.items() if left < ON_A_LIMIT)
        solution = Solution(
            requirements, self._linear.assumed_delay, Optimum(self._controller(point), math.exp(cost), active)
        )
        held = max(overshoots) > (OVERSHOOT_AIM - 0.05) * self._aim.overshoot_limit
        return Installed(solution, self._judged_overshoot(point), held)
