"""The member of a family of nonlinear controllers that does best on the installed loop, under the PID's limits."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT
from loopwright.tuning.optima.installed_runs import (
    FAILED_OVERSHOOT,
    FAILS,
    OVERSHOOT_AIM,
    TRACKING_SHARES,
    InstalledRuns,
    Rank,
    on_own_model,
)
from loopwright.tuning.optima.peak_limits import PeakLimits
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.search.descent import INFEASIBLE_COST, descend
from loopwright.tuning.search.requirements import GRID_ACCURACY, UNSTABLE_LOG_PEAK

# The first look at the speed goes in steps of this factor, and the second look halves the last step twice.
_SPEED_STEP, _HALVINGS = math.log(1.6), 2
# A start that fails or overshoots is tried again this many times slower.
_SLOWER = (1.0, 2.0, 5.0, 15.0)
_BUDGET_A_SETTING, _MOST_ROUNDS = 16, 3
# A short descent ends near a limit and not on it, so it aims this far inside.
_ROOM_AT_A_LIMIT = 0.004
# A ladder has this many rungs each way. Each must cut the cost by a share, or the excess of overshoot by a factor.
_RUNGS, _A_RUNG_PAYS, _LESS_OVERSHOOT = 5, 0.1, 0.8
# A point that breaks a bound where none was watched is slowed by these steps. A slight one needs no new search.
_SLOWING, _SLIGHTLY_SLOWER = (0.0, 0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.25, 0.4, 0.7), 0.05
_FAR_BEYOND_A_LIMIT = -0.5


@dataclass(frozen=True)
class TunableFamily[Kind: Controller]:
    """Controllers as a function of a point within `room`. Its first coordinate is the logarithm of their slowness.

    Unless it `hurries`, a start that does well enough is kept as it is.
    """

    member: Callable[[Floats], Kind]
    starts: Sequence[Sequence[float]]
    room: list[tuple[float, float]]
    hurries: bool = True


@dataclass(frozen=True)
class BestMember[Kind: Controller]:
    """It `was_slowed` if the best of the search did not complete the moves as they are judged."""

    controller: Kind
    rank: Rank
    was_slowed: bool = False


def best_member[Kind: Controller](
    problem: Problem, family: TunableFamily[Kind], peaks: Mapping[float, float]
) -> BestMember[Kind] | None:
    """`peaks` bound Ms and Mt at each PV. None if no member keeps those bounds and completes the moves."""
    return _FamilySearch(problem, family, peaks).best()


class _FamilySearch[Kind: Controller]:
    """Only the places that have been seen to break a bound are watched, since most never do."""

    def __init__(self, problem: Problem, family: TunableFamily[Kind], peaks: Mapping[float, float]) -> None:
        self._problem, self._family, self._limits = problem, family, PeakLimits.by_pv(problem, peaks)
        self._watched = [self._limits.limits[0]]
        self._share = TRACKING_SHARES[problem.specification.goal]

    def best(self) -> BestMember[Kind] | None:
        edges = [edge for start in self._family.starts if (edge := self._fastest_robust(np.array(start))) is not None]
        found = self._best_start(edges)
        if found is None:
            return None
        start, rank = found
        if not self._family.hurries:
            return self._confirmed(start, rank)
        # A start that overshoots too much is only kept from overshooting more.
        limit = REAL_OVERSHOOT_LIMIT + rank.excess if rank.excess else OVERSHOOT_AIM * REAL_OVERSHOOT_LIMIT
        budget = _BUDGET_A_SETTING * sum(high > low for low, high in self._family.room)
        for _ in range(_MOST_ROUNDS):
            watched = len(self._watched)
            point, cost = descend(lambda x: self._assess(x, limit), start, self._family.room, budget, _ROOM_AT_A_LIMIT)
            robust = self._slowed(point) if cost < INFEASIBLE_COST else None
            if robust is not None and (robust_rank := self._rank(robust)) < rank:
                start, rank = robust, robust_rank
            if len(self._watched) == watched or (robust is not None and robust[0] - point[0] < _SLIGHTLY_SLOWER):
                break
        return self._confirmed(start, rank)

    def _confirmed(self, point: Floats, rank: Rank) -> BestMember[Kind] | None:
        """The search's runs are cut short, so they can miss a small cycle. A slower loop may not."""
        problem = self._problem
        for factor in _SLOWER:
            slower = np.append(point[0] + math.log(factor), point[1:])
            controller = self._family.member(slower)
            if factor > 1 and not self._is_robust(slower):
                continue
            if all(problem.run_move(controller, move).outcome == "complete" for move in problem.judged_moves):
                own = rank if factor == 1 else InstalledRuns(problem, controller).rank(controller)
                return BestMember(controller, own, was_slowed=factor > 1)
        return None

    def _slowed(self, point: Floats) -> Floats | None:
        """The nearest slower point that keeps the bounds everywhere."""
        slower = (np.append(point[0] + step, point[1:]) for step in _SLOWING)
        return next(filter(self._is_robust, slower), None)

    def _best_start(self, edges: list[Floats]) -> tuple[Floats, Rank] | None:
        """Of the starts at their fastest, or slower if they all fail or overshoot. The runs are left fit for it."""
        best, best_rank = None, FAILS
        for factor in _SLOWER:
            slower = [np.append(edge[0] + math.log(factor), edge[1:]) for edge in edges]
            points = [each for each in slower if each[0] <= self._family.room[0][1] and self._is_robust(each)]
            for point in points:
                self._runs = InstalledRuns(self._problem, self._family.member(point))
                if (rank := self._rank(point)) < best_rank:
                    best, best_rank, runs = point, rank, self._runs
            if best_rank.excess == 0:
                break
        if best is None:
            return None
        self._runs = runs
        return best, best_rank

    def _rank(self, point: Floats) -> Rank:
        return self._runs.rank(self._family.member(point))

    def _assess(self, point: Floats, overshoot_limit: float) -> Floats:
        announce("Tuning on the real moves")
        controller = self._family.member(point)
        slack = self._limits.quick_slack(controller, self._watched) + self._noise_slack(controller)
        cost, overshoots = INFEASIBLE_COST, [FAILED_OVERSHOOT] * len(self._problem.judged_moves)
        if min(slack) > _FAR_BEYOND_A_LIMIT:
            cost, overshoots = self._runs.performance(controller, self._share)
        return np.hstack(
            [
                cost,
                math.log1p(overshoot_limit) - np.log1p(np.maximum(overshoots, -0.5)),
                np.subtract(slack, _ROOM_AT_A_LIMIT),
            ]
        )

    def _noise_slack(self, controller: Controller) -> list[float]:
        if not self._problem.process.uncertainty.noise:
            return []
        jitter = self._problem.process.op_jitter(controller)
        return [math.log(self._problem.specification.jitter_limit / jitter) if jitter else -UNSTABLE_LOG_PEAK]

    def _is_robust(self, point: Floats, *, everywhere: bool = True) -> bool:
        """A place that breaks its bound is watched from then on."""
        controller = self._family.member(point)
        for index, limit in enumerate(
            dict.fromkeys([*self._watched[::-1], *(self._limits.limits if everywhere else ())])
        ):
            # Only watched places get the exact test. Between them, a loop cannot lose its stability without a peak.
            is_watched = index < len(self._watched)
            slack = (
                self._limits.slack(controller, limit)
                if is_watched
                else min(self._limits.quick_slack(controller, [limit]))
            )
            if slack < -GRID_ACCURACY:
                if not is_watched:
                    self._watched.append(limit)
                return False
        return min(self._noise_slack(controller), default=0.0) > -GRID_ACCURACY

    def _speeds(self, start: Floats) -> Iterator[Floats]:
        """Outwards from the start, slower first. An unstable plant can also need a faster loop."""
        low, high = self._family.room[0]
        steps = range(math.ceil((low - start[0]) / _SPEED_STEP), math.floor((high - start[0]) / _SPEED_STEP) + 1)
        for step in sorted(steps, key=lambda step: (abs(step), -step)):
            yield np.append(start[0] + step * _SPEED_STEP, start[1:])

    def _fastest_robust(self, start: Floats) -> Floats | None:
        """The point that differs from the start only in its speed, and is about as fast as the bounds allow."""
        robust = next(filter(self._is_robust, self._speeds(start)), None)
        if robust is None or not self._family.hurries:
            return robust
        point, step, along = robust, _SPEED_STEP, np.eye(len(start))[0]
        while step >= _SPEED_STEP / 2**_HALVINGS:
            faster = point - step * along
            if faster[0] >= self._family.room[0][0] and self._is_robust(faster, everywhere=False):
                point = faster
            else:
                step /= 2
        while point[0] < robust[0] - 1e-9 and not self._is_robust(point):
            point = point + _SPEED_STEP / 2**_HALVINGS * along
        return point


def best_on_ladder[Found](design: Callable[[int], tuple[Found, Controller]], problem: Problem) -> Found | None:
    """For a method with one free parameter: the best of its designs, by rung. A higher rung is a faster design.

    It climbs from rung 0 while that pays, and descends only if all those overshoot.
    None if no design completes the moves.
    """
    own, tried = on_own_model(problem), dict[int, tuple[Rank, Found | None]]()

    def walk(rungs: range) -> None:
        for rung in rungs:
            best = min((rank for rank, _ in tried.values()), default=FAILS)
            try:
                found, controller = design(rung)
                tried[rung] = InstalledRuns(own, controller).rank(controller), found
            except DeclinedError:
                tried[rung] = FAILS, None
            rank = tried[rung][0]
            pays = rank < Rank(best.excess * _LESS_OVERSHOOT, best.log_cost - _A_RUNG_PAYS)
            if (not pays and best != FAILS) or (rung < 0 and not rank.excess):
                return

    walk(range(_RUNGS))
    if all(rank.excess for rank, _ in tried.values()):
        walk(range(-1, -_RUNGS, -1))
    rank, found = min(tried.values(), key=lambda pair: pair[0])
    return None if rank == FAILS else found
