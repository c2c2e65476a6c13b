"""The search for the settings of all PIDs of a group at once."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopwright.analysis.group_loops import InteractingLoops, largest_singular_value, matrix_grid
from loopwright.analysis.response_loop import unstable_poles_of
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import may_stop
from loopwright.loops.matrix_flow import OpenMatrix
from loopwright.loops.open_loop import merged
from loopwright.loops.signal_flow import Scans, Spectrum, noise_spectrum
from loopwright.plants.matrix import TransferMatrix
from loopwright.tuning.grades import exceeds
from loopwright.tuning.optima.robust_optimum import Solution, for_loads
from loopwright.tuning.options import bound_sizes
from loopwright.tuning.search.descent import INFEASIBLE_COST, descend, until_sound
from loopwright.tuning.search.requirements import bound_slack
from loopwright.tuning.together.problem import GroupProblem
from loopwright.tuning.together.terms import (
    NUDGE,
    TO_JUDGE,
    TO_SEARCH,
    GroupCandidate,
    JitterBounds,
    MatrixSteps,
    Peak,
    PeakBounds,
    Resolution,
    Term,
    TermValue,
)
from loopwright.wording import interacting as interacting_words
from loopwright.wording import structures as structure_words

# The peak singular values of the scaled S and T may be this many times the bound on each loop's own peaks.
SINGULAR_ALLOWANCE = 1.25
# With some loops in manual the others keep this Ms, and so a gain margin of 1.5.
MS_IN_MANUAL = 3.0
# One descent moves each setting by at most this many powers of e.
REACH = 3.0
_EVEN_POINTS = 150
# Each start is followed for about this many steps, and the best of them for the second number.
_EXPLORING_STEPS, _MOST_STEPS = 20, 80
_MOST_LIMITS_ADDED = 8
# A start may lack this much slack. It is found by detuning with each of these factors in turn.
_NEARLY_SOUND = -0.1
_DETUNINGS = np.geomspace(1, 0.01, 15).tolist()
# The cost of a term that is read from runs is differenced over this step, which is well above their noise.
_COARSE_NUDGE = 2e-4
# A peak beyond the first factor of its bound breaks it. The frequencies within the second are then watched too.
_BROKEN, _NEAR_THE_BOUND = 1.002, 0.9
# A derivative time below this share of the integral time does nothing.
_IDLE_TD = 0.004


class Layout(NamedTuple):
    """The ranges of the coordinates of a search, and the controller at each point. It starts at zero."""

    box: list[tuple[float, float]]
    controller_at: Callable[[Floats], LoopGroup]


class Found(NamedTuple):
    controller: LoopGroup
    log_cost: float


def alone(problem: GroupProblem, type: str) -> list[Solution]:
    """The optimum of each loop by itself. One that has no use for a derivative gets a PI."""
    solutions = []
    for name, loop in problem.loops.items():
        try:
            is_needless = loop.objection_to_derivative or not loop.process.limits_the_gain("pi")
            solutions.append(for_loads(loop, "pi" if is_needless and not problem.specification.type else type))
        except DeclinedError as error:
            raise DeclinedError(structure_words.about(f"Loop {name}", error.cause), error.remedy) from None
    return solutions


def require_new(problem: GroupProblem, type: str, solutions: Sequence[Solution]) -> None:
    """Decline a search for PIDs that would only repeat the one for PIs."""
    if type == "pid" and not (problem.specification.type or any(each.optimum.controller.kd for each in solutions)):
        raise DeclinedError("A derivative is of no use in any of the loops.", "Use the PI settings.")


def each_its_own(problem: GroupProblem, start: LoopGroup) -> Layout:
    """The logarithms of Kc, Ti and any Td of each PID."""
    pids, forms = start.pids, {name: problem.loop_of(name).target.form for name in start.pids}
    origins = {name: forms[name].log_settings(pid) for name, pid in pids.items()}
    ends = np.cumsum([0, *map(len, origins.values())]).tolist()

    @lru_cache(maxsize=4 * len(pids))
    def pid_at(name: str, change: tuple[float, ...]) -> PID:
        found = forms[name].with_settings((origins[name] + change).tolist(), math.copysign(1, pids[name].kp))
        return found.with_limits(pids[name].limits)

    def controller_at(point: Floats) -> LoopGroup:
        parts = zip(pids, ends, ends[1:], strict=False)
        return start.with_pids({name: pid_at(name, tuple(point[first:last].tolist())) for name, first, last in parts})

    return Layout([(-REACH, REACH)] * ends[-1], controller_at)


def detuned[Kind: LoopGroup](controller: Kind, factors: Iterable[float]) -> Kind:
    return controller.with_pids(
        {n: pid.detuned(f) for (n, pid), f in zip(controller.pids.items(), factors, strict=False)}
    )


def as_multiloop(matrix: TransferMatrix, candidate: GroupCandidate) -> Multiloop:
    """Loops that act in turn stand as loops on a diagonal matrix."""
    if isinstance(candidate.controller, Multiloop):
        return candidate.controller
    return Multiloop.on(matrix, candidate.pids)


class JointSearch:
    """The least cost within the limits. Those on other models, and with loops in manual, are added as they break.

    A subclass may give another `cost` or other `peaks`.
    """

    budget = math.inf

    def __init__(
        self,
        problem: GroupProblem,
        assumed_delays: Sequence[float],
        layout: Callable[[GroupProblem, LoopGroup], Layout] = each_its_own,
        further_models: Sequence[TransferMatrix] = (),
    ) -> None:
        self.problem, self._layout, self._scans = problem, layout, Scans(problem.scan)
        self.model = problem.seen(problem.as_designed.linear).mapped(lambda i, j, path: path.delayed(assumed_delays[j]))
        self._others = [problem.seen(model) for model in (*problem.model_set, *further_models)]
        self._can_be_left = problem.act_together and all(path.settles for *_, path in self.model.paths())
        self._on_others = Peak("sensitivity", problem.specification.max_worst_sensitivity, each_loop=True)
        self._held_models: list[TransferMatrix] = []
        self._held_loops: list[tuple[int, ...]] = []
        self._watched = np.empty(0)

    def candidate(self, controller: LoopGroup) -> GroupCandidate:
        return GroupCandidate(controller, self.problem.effective(controller))

    def steps(self, controller: LoopGroup, fine: Resolution = TO_JUDGE) -> MatrixSteps:
        wiring = as_multiloop(self.model, self.candidate(controller))
        return MatrixSteps.fitted(self.model, wiring, self._scans.scan, fine)

    def cost(self, start: LoopGroup) -> Term:
        problem = self.problem
        return self.steps(start, TO_SEARCH).cost(problem.loads / problem.scales[:, None], summed=problem.act_together)

    @property
    def peaks(self) -> list[Peak]:
        bound = self.problem.specification.max_sensitivity
        of_all = [Peak(of, SINGULAR_ALLOWANCE * bound) for of in ("sensitivity", "complementary")]
        own = [Peak(of, bound, each_loop=True) for of in ("sensitivity", "complementary")]
        return own + of_all if self.problem.act_together else own

    def limits(self, start: LoopGroup) -> list[Term]:
        problem, wiring, scales = self.problem, as_multiloop(self.model, self.candidate(start)), self.problem.scales
        grid = matrix_grid(self.model, wiring, self._scans.scan, _EVEN_POINTS)
        spectrum = Spectrum(merged([grid, self._watched[self._watched < grid[-1]]]), self._scans)
        open, specification = OpenMatrix(spectrum, self.model, wiring), problem.specification
        limits: list[Term] = [PeakBounds(open, self.peaks, _unstable_poles(self.model), scales)]
        in_manual = [Peak("sensitivity", max(MS_IN_MANUAL, specification.max_sensitivity), each_loop=True)]
        limits += [PeakBounds(open, in_manual, 0, scales, loops) for loops in self._held_loops]
        for model in self._held_models:
            other = OpenMatrix(spectrum, model, wiring)
            limits.append(PeakBounds(other, [self._on_others], _unstable_poles(model), scales))
        if any(problem.noise):
            noisy = noise_spectrum(problem.first.process.uncertainty.scan, self._scans)
            shares = (loop.specification.jitter_limit / 100 for loop in problem.loops.values())
            allowed = [share * span for share, span in zip(shares, problem.op_spans, strict=True)]
            limits.append(JitterBounds(OpenMatrix(noisy, self.model, wiring), problem.noise, allowed))
        return [*limits, self._within_bounds]

    def _within_bounds(self, candidate: GroupCandidate) -> TermValue:
        """The user's bounds are on the settings, and a log's on the gain that each path meets."""
        problem, slacks = self.problem, list[float]()
        as_met = zip(problem.loops.values(), candidate.pids, strict=True)
        pairs = [(loop, pid) for loop, pid in as_met if loop.gains_capped]
        as_set = ((problem.loop_of(name), pid) for name, pid in candidate.controller.pids.items())
        for loop, pid in pairs + [(loop, pid) for loop, pid in as_set if not loop.gains_capped]:
            if bounds := loop.specification.bounds:
                log_gains = np.log(np.abs([gain for gain in (pid.kp, pid.ki, pid.kd) if gain]))
                slacks += bound_slack(bound_sizes(bounds, pid.kp), log_gains).values()
        return TermValue(np.array(slacks))

    def made_stable(self, controller: LoopGroup) -> LoopGroup | None:
        """Detuned until it nearly keeps the limits; or else the stable one that lacks the least."""
        limits, best, least_lack = self.limits(controller)[:-1], None, math.inf
        for factor in _DETUNINGS:
            trial = detuned(controller, [factor] * len(controller.pids))
            readings = [limit(self.candidate(trial)) for limit in limits]
            lack = -min(reading.values.min() for reading in readings)
            if all(reading.stable for reading in readings) and lack < least_lack - 0.02:
                best, least_lack = trial, lack
            if least_lack < -_NEARLY_SOUND:
                break
        return best

    def descended(self, start: LoopGroup, most_steps: float = _MOST_STEPS) -> Found:
        (box, controller_at), terms = self._layout(self.problem, start), [self.cost(start), *self.limits(start)]

        @lru_cache(maxsize=2)
        def read(point: tuple[float, ...]) -> list[TermValue]:
            may_stop()
            candidate = self.candidate(controller_at(np.array(point)))
            limits = [term(candidate) for term in terms[1:]]
            is_stable = all(reading.stable for reading in limits)
            lost = TermValue(np.array([INFEASIBLE_COST]), lambda moved: np.zeros((1, len(moved))), stable=False)
            return [terms[0](candidate) if is_stable else lost, *limits]

        def assess(point: Floats) -> Floats:
            cost, *limits = read(tuple(point.tolist()))
            slacks = np.concatenate([reading.values for reading in limits])
            return np.append(cost.values, slacks if cost.stable else np.minimum(slacks, -1.0))

        def slopes(point: Floats) -> Floats:
            def moved(step: float) -> list[GroupCandidate]:
                return [self.candidate(controller_at(point + each)) for each in step * np.eye(len(point))]

            nudged, rows = moved(NUDGE), []
            for term, reading in zip(terms, read(tuple(point.tolist())), strict=True):
                if reading.slopes:
                    rows.append(reading.slopes(nudged))
                elif len(reading.values):
                    changes = np.array([term(each).values for each in moved(_COARSE_NUDGE)]) - reading.values
                    rows.append(changes.T / _COARSE_NUDGE)
            return np.concatenate(rows)

        point, cost = descend(assess, np.zeros(len(box)), box, min(self.budget, most_steps * len(box)), slopes=slopes)
        return Found(controller_at(point), cost)

    def best(self, starts: Iterable[LoopGroup]) -> LoopGroup | None:
        """The best optimum near any of the starts, which holds on every model and with any loops in manual."""
        stable = [start for start in map(self.made_stable, starts) if start]
        for first in sorted(
            (self.descended(each, _EXPLORING_STEPS) for each in stable), key=lambda found: found.log_cost
        ):
            self._held_loops, self._held_models = [], []
            again = self._sound(self.descended(first.controller))
            if found := until_sound(again, self._broken_by, self._again, _MOST_LIMITS_ADDED):
                return self.weighted(_without_idle_derivatives(found.controller))
        return None

    @staticmethod
    def _sound(found: Found) -> Found | None:
        return found if found.log_cost < INFEASIBLE_COST else None

    def _again(self, found: Found, hold: Callable[[], None]) -> Found | None:
        hold()
        start = self.made_stable(found.controller)
        return self._sound(self.descended(start)) if start else None

    def _broken_by(self, found: Found) -> Callable[[], None] | None:
        """What adds the limits that it breaks, by the common analysis."""
        wiring, specification = as_multiloop(self.model, self.candidate(found.controller)), self.problem.specification
        closed, *others = (InteractingLoops(model, wiring, self._scans.scan) for model in (self.model, *self._others))
        missed = [*self._missed_frequencies(closed, self.peaks)]
        in_manual = closed.ms_in_manual if self._can_be_left else {}
        allowed = max(MS_IN_MANUAL, specification.max_sensitivity)
        loops = sorted((each for each in in_manual if exceeds(in_manual[each], allowed)), key=in_manual.__getitem__)
        worst = max(range(len(others)), key=lambda index: others[index].ms, default=None)
        fragile = [worst] if worst is not None and others[worst].ms > _BROKEN * self._on_others.bound else []
        if not (missed or loops or fragile):
            return None

        def hold() -> None:
            of_others = (
                each for index in fragile for each in self._missed_frequencies(others[index], [self._on_others])
            )
            self._watched = np.concatenate([self._watched, missed, [*of_others]])
            self._held_loops = [*dict.fromkeys([*self._held_loops, *loops[-2:]])]
            self._held_models = [*dict.fromkeys([*self._held_models, *(self._others[index] for index in fragile)])]

        return hold

    def _missed_frequencies(self, closed: InteractingLoops, peaks: Sequence[Peak]) -> Iterator[float]:
        """Those at which a peak passes its bound between the points of the search's grid; or all, if it is unstable."""
        grid, scales = closed.contour.grid, self.problem.scales
        if not closed.contour.stable:
            yield from grid.tolist()
            return
        grid = merged([grid, (grid[1:] + grid[:-1]) / 2])
        for peak in peaks:
            matrix = getattr(closed.at(grid), peak.of)
            if peak.each_loop:
                sizes = np.abs(np.einsum("fii->fi", matrix)).max(axis=1)
            else:
                sizes = largest_singular_value(matrix * scales / (1.0 if peak.of == "from_noise" else scales[:, None]))
            if sizes.max() > _BROKEN * peak.bound:
                yield from grid[sizes > _NEAR_THE_BOUND * peak.bound].tolist()

    def weighted(self, controller: LoopGroup) -> LoopGroup:
        """With each loop's best set-point weight. A PID that serves two paths gets the lower."""
        steps, pids, loops = self.steps(controller), self.problem.effective(controller), self.problem.loops
        forms = [loop.target.form for loop in loops.values()]
        without, full = (
            steps.tracking([form.weighted(pid, b) for form, pid in zip(forms, pids, strict=True)]) for b in (0.0, 1.0)
        )
        weights = {
            name: steps.steps.best_weight(without[:, i, i], full[:, i, i], form.weights)
            for i, (name, form) in enumerate(zip(loops, forms, strict=True))
        }
        return controller.with_pids(
            {
                name: self.problem.loop_of(name).target.form.weighted(pid, weights.get(name, min(weights.values())))
                for name, pid in controller.pids.items()
            }
        )


def _unstable_poles(model: TransferMatrix) -> int:
    return unstable_poles_of(path for *_, path in model.paths())


def _without_idle_derivatives(controller: LoopGroup) -> LoopGroup:
    """A search in logarithms cannot reach zero."""
    idle = {name: pid for name, pid in controller.pids.items() if 0 < pid.kd * pid.ki < _IDLE_TD * pid.kp**2}
    return controller.with_pids({name: replace(pid, kd=0.0, tf=0.0, c=0.0) for name, pid in idle.items()})


def speed_notes(problem: GroupProblem, solutions: Sequence[Solution]) -> tuple[str, ...]:
    """A note for each loop whose model would allow any gain."""
    named = zip(problem.loops, solutions, strict=True)
    unit = problem.plant.time_unit
    return tuple(
        interacting_words.speed_assumed(name, each.assumed_delay, unit) for name, each in named if each.assumed_delay
    )
