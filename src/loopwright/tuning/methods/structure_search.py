"""The search for the settings of any structure, on its frequency responses.

`Trials` has the limits and the costs, which follow from the structure's record. `tuned_together` searches the settings
of all its PIDs for the least IAE after its loads.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from typing import NamedTuple

import numpy as np

from loopwright.analysis.closed_loop import closed_loop, op_deviation
from loopwright.analysis.response_loop import is_stable, unstable_poles_of
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.controllers.structure import BreakPoint, ControlStructure, PIDPart
from loopwright.core.arrays import Complexes, Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import may_stop
from loopwright.diagram.blocks import OP, PLANT_INPUT, PV, SP
from loopwright.loops.signal_flow import (
    NONE_CUT,
    Scans,
    SignalFlow,
    Signals,
    Spectrum,
    frequency_grid,
    noise_spectrum,
)
from loopwright.plants.compound import with_delay
from loopwright.plants.linear import TransferFunction
from loopwright.plants.plant import Paths
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT, exceeds
from loopwright.tuning.options import bound_sizes
from loopwright.tuning.problems.default_speed import assumed_delay, has_natural_limit
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.proposal import Claims, Proposal
from loopwright.tuning.search.descent import INFEASIBLE_COST, descend, until_sound
from loopwright.tuning.search.requirements import bound_slack
from loopwright.tuning.search.spectral import StepResponses, peak_slacks
from loopwright.wording import structures as words

# A first PI has its crossover at one of these many frequencies a decade, and one of these values of Ti times that.
_CROSSOVERS_PER_DECADE = 5
_SHAPES = (0.4, 1.2, 3.0, 7.0)
# A first Td is this share of Ti, or of one over the crossover.
_FIRST_TD = 1 / 8
# The main loop needs some of the margin at the OP, so the others start this far below their own best gains.
_INNER_SHARES = (0.9, 0.55)
# One descent moves each setting by at most this many powers of e.
_REACH = 2.5
_MOST_MODELS_ADDED = 5
_HELD = -1e-3
# Responses are followed for this many times the dead time, the integral times and one over the crossover together.
_PERIODS, _POINTS = 10.0, 1024
# What is tried against overshoot, in turn: shares of the main PID's set-point weight, and of its gain.
_CALMING = ((0.5, 1.0), (0.0, 1.0), (0.0, 0.75), (0.0, 0.55), (0.0, 0.4))


def can_stand_alone(paths: Sequence[TransferFunction]) -> bool:
    """Whether a loop round these can be stable. It cannot where holding its PV lets the rest run away."""
    return not any(unstable_poles_of([path]) and np.any(path.zeros.real > 0) for path in paths)


class Trials:
    """The limits and the costs of controllers that are wired like `structure`, on these paths.

    The limits on the other models hold for those in `held`.
    """

    def __init__(
        self, problem: Problem, structure: ControlStructure, paths: Paths, times: Sequence[float] = ()
    ) -> None:
        known = problem.process.uncertainty
        self.problem, self.paths, self.held = problem, paths, list[Paths]()
        self.scans = Scans.of(structure, problem.process.sampling.scan)
        from_op = [path for (source, _), path in paths.items() if source == PLANT_INPUT]
        self.spectrum = Spectrum(frequency_grid(from_op, times, self.scans, fine=False), self.scans)
        flow = self.flow(structure)
        self._closed = [point for point in structure.breaks if not point.opened]
        self._alone = [p for p in structure.breaks if p.opened and can_stand_alone(flow.paths_in_loops(p.opened))]
        self._noise = {PV: known.noise, **(problem.extended.noise if problem.extended else {})}
        self._noisy = noise_spectrum(self.scans.own or known.scan, self.scans) if any(self._noise.values()) else None
        self._unstable_poles: dict[tuple[int, Signals], int] = {}

    def flow(self, structure: ControlStructure, spectrum: Spectrum | None = None) -> SignalFlow:
        return SignalFlow(spectrum or self.spectrum, self.paths, structure)

    def is_stable(self, flow: SignalFlow, paths: Paths, cut: Signals = NONE_CUT) -> bool:
        if (id(paths), cut) not in self._unstable_poles:
            self._unstable_poles[id(paths), cut] = unstable_poles_of(flow.paths_in_loops(cut))
        determinant, grid = np.asarray(flow.determinant(cut)), self.spectrum.frequencies
        return is_stable(determinant, grid, self._unstable_poles[id(paths), cut], sampled=self.spectrum.sampled)

    def slacks(self, structure: ControlStructure) -> tuple[bool, Floats]:
        """Whether all is stable, and the slack within each limit."""
        problem, flow = self.problem, self.flow(structure)
        stable = self.is_stable(flow, self.paths) and all(
            self.is_stable(flow, self.paths, p.opened) for p in self._alone
        )
        gains = np.array([flow.loop_gain(point) for point in (*self._closed, *self._alone)])
        slacks = [peak_slacks(gains, problem.specification.max_sensitivity)]
        for paths in self.held:
            holds, slack = self.on_other(flow, paths)
            stable = stable and holds
            slacks.append(slack)
        if self._noisy:
            allowed = problem.specification.jitter_limit / 100 * problem.process.uncertainty.op_span
            slacks.append(np.log([allowed / op_deviation(self.flow(structure, self._noisy), self._noisy, self._noise)]))
        for part in structure.tunable:
            if bounds := problem.block(part.name).bounds:
                log_gains = problem.target.form_of(part).log_gains(part.pid)
                slacks.append(np.array([*bound_slack(bound_sizes(bounds, part.pid.kp), log_gains).values()]))
        return stable, np.concatenate(slacks)

    def on_other(self, nominal: SignalFlow, paths: Paths) -> tuple[bool, Floats]:
        flow, bound = nominal.on(paths), self.problem.specification.max_worst_sensitivity
        gains = np.array([flow.loop_gain(point) for point in self._closed])
        return self.is_stable(flow, paths), peak_slacks(gains, bound, with_mt=False)

    def assess(self, structure: ControlStructure, log_cost: Callable[[], float]) -> Floats:
        """The cost and then the slacks, as `descend` takes them."""
        may_stop()
        stable, slacks = self.slacks(structure)
        return np.append(log_cost(), slacks) if stable else np.append(INFEASIBLE_COST, np.minimum(slacks, -1.0))

    def load_costs(self, steps: StepResponses, structure: ControlStructure) -> list[float]:
        """The IAE of the PV after a unit step of each of the structure's loads."""
        flow = self.flow(structure, steps.spectrum)
        return [steps.iae(flow.transfer(load, PV)) for load in structure.loads]

    def tracking(self, steps: StepResponses, structure: ControlStructure) -> Complexes:
        return self.flow(structure, steps.spectrum).transfer(SP, PV)

    def weighted(self, steps: StepResponses, controller: Controller) -> Controller:
        """With the set-point weight that tracks best."""
        main = controller.control_structure.main
        form = self.problem.target.form_of(main)

        def with_weight(b: float) -> Controller:
            return controller.with_pids({main.name: form.weighted(main.pid, b)})

        without, full = (self.tracking(steps, with_weight(b).control_structure) for b in (0.0, 1.0))
        return with_weight(steps.best_weight(without, full, form.weights))


def blank_pid(type: str, limits: tuple[float, float] | None = None) -> PID:
    """It stands for a PID of this type, whose settings are still to be found."""
    return PID(1.0, 1.0, 1.0 if type == "pid" else 0.0, limits=limits)


def tuned_together(problem: Problem, blank: Controller, note: str) -> Proposal:
    """The least geometric mean of the IAEs after the structure's loads. Each PID keeps its type in `blank`."""
    type, bound = blank.control_structure.main.pid.type, problem.specification.max_sensitivity
    search = _Search(problem, blank)
    found = min(filter(None, map(search.refined, search.starts())), key=lambda each: each.log_cost, default=None)
    if found is None:
        raise DeclinedError(*words.no_settings(blank.kind, type, bound, bounded=problem.has_block_bounds))
    notes, details = [note], {}
    if search.assumed_delay:
        notes.append(words.speed_assumed(search.assumed_delay, problem.process.time_unit))
        details["assumed_delay"] = search.assumed_delay
    controller = search.trials.weighted(search.steps(found.controller), found.controller)
    proposal = Proposal(type, controller, Claims(cost=math.exp(found.log_cost)), details, tuple(notes))
    return (
        _without_overshoot(problem, proposal)
        if problem.has_real_moves and not problem.process.other_plant
        else proposal
    )


def _without_overshoot(problem: Problem, optimal: Proposal) -> Proposal:
    """A limit that the OP meets in a real move adds overshoot. A lower weight takes it away, or else a lower gain."""

    def overshoot_percent(controller: Controller) -> float:
        responses = (problem.run_move(controller, move) for move in problem.judged_moves)
        return max((r.metrics.overshoot_percent or 0.0) if r.outcome == "complete" else math.inf for r in responses)

    first, main = (
        overshoot_percent(problem.target.as_run(optimal.controller)),
        optimal.controller.control_structure.main,
    )
    if not exceeds(first, 100 * REAL_OVERSHOOT_LIMIT):
        return optimal
    bounds, process = problem.block(main.name).bounds, problem.process
    for weight_share, factor in _CALMING:
        pid = replace(main.pid.detuned(factor), b=round(weight_share * main.pid.b, 2))
        gentler = problem.target.as_run(optimal.controller.with_pids({main.name: pid}))
        slack = bound_slack(
            bound_sizes(bounds, pid.kp), np.log(np.abs([each for each in (pid.kp, pid.ki, pid.kd) if each]))
        )
        peak = closed_loop(problem.full.judged, gentler, process.sampling.scan, process.load_pv).peak
        if min(slack.values(), default=0.0) < _HELD or exceeds(peak, problem.specification.max_sensitivity):
            continue
        if not exceeds(overshoot_percent(gentler), 100 * REAL_OVERSHOOT_LIMIT):
            if factor == 1:
                return replace(optimal, controller=gentler)
            notes = (*optimal.notes, words.main_gain_lowered(factor, first))
            return replace(optimal, controller=gentler, claims=Claims(), notes=notes)
    return optimal


class _Optimum(NamedTuple):
    controller: Controller
    log_cost: float


def _speed_limit(paths: Paths, structure: ControlStructure) -> float:
    """A dead time for a model that would allow an infinite gain: a tenth of the lag in the innermost loop."""
    last = next(part for part in structure.tunable if part.op == OP)
    whole = paths[PLANT_INPUT, PV]
    inner = paths.get((PLANT_INPUT, last.pv), whole)
    is_bounded = inner.delay or can_stand_alone([inner]) or inner.relative_order > 1
    if not (has_natural_limit(inner, last.pid.type) and is_bounded):
        # Poles less zeros ignores the pairs that nearly cancel, which are those of the rest of the process.
        corner = abs(inner.poles.sum() - inner.zeros.sum())
        return 0.1 / corner if corner else assumed_delay(whole)
    return 0.0 if has_natural_limit(whole, structure.main.pid.type) else assumed_delay(whole)


class _Search:
    """A point holds the logarithms of Kc, Ti and any Td of each PID, from the OP outwards."""

    def __init__(self, problem: Problem, blank: Controller) -> None:
        self._problem, self._blank, structure = problem, blank, blank.control_structure
        self._parts = structure.tunable[::-1]
        self.assumed_delay = _speed_limit(problem.full.design, structure)
        self.trials = Trials(problem, structure, with_delay(problem.full.design, self.assumed_delay))

    def _pid(self, part: PIDPart, sign: float, log_settings: Sequence[float]) -> PID:
        return self._problem.target.form_of(part).with_settings(log_settings, sign).with_limits(part.pid.limits)

    def starts(self) -> Iterator[Controller]:
        """The loops are closed one by one, from the OP outwards."""
        *inner_parts, main = self._parts
        fastest = self._blank
        for index, part in enumerate(inner_parts):
            if (closed := self._with_first(fastest, part, frozenset(p.op for p in self._parts[index + 1 :]))) is None:
                return
            fastest = closed
        for share in _INNER_SHARES if inner_parts else (1.0,):
            inner = {part.name: part.pid for part in fastest.control_structure.tunable if part.name != main.name}
            calmer = fastest.with_pids({name: pid.detuned(share) for name, pid in inner.items()})
            if start := self._with_first(calmer, main, NONE_CUT):
                yield start

    def _with_first(self, controller: Controller, part: PIDPart, cut: Signals) -> Controller | None:
        """With first settings for one PID, while the outputs of those that have none yet are `cut`."""
        trials, bound = self.trials, self._problem.specification.max_sensitivity
        unit_flow = trials.flow(controller.with_pids({part.name: PID(1.0)}).control_structure)
        seen, paths = unit_flow.loop_gain(BreakPoint("", part.op, opened=cut)), unit_flow.paths_in_loops(cut)
        if not seen.any():
            return None

        def slack(pid: PID) -> float:
            structure = controller.with_pids({part.name: pid}).control_structure
            if not cut:
                stable, slacks = trials.slacks(structure)
                return float(slacks.min()) if stable else -math.inf
            flow, path = trials.flow(structure), paths[0]
            right_way = pid.kp * path.numerator[0] / path.denominator[0] > 0
            holds = trials.is_stable(flow, trials.paths, cut) if can_stand_alone(paths) else right_way
            return (
                float(peak_slacks(flow.loop_gain(BreakPoint("", part.op, opened=cut)), bound).min())
                if holds
                else -math.inf
            )

        if (pi := _first_pi(trials.spectrum.frequencies, seen, bound, slack)) is None:
            return None
        pi = self._quiet(pi, part) if cut else pi
        kc, ti, _ = pi.standard
        crossover = _crossover(trials.spectrum, seen * kc * (1 + 1 / (ti * trials.spectrum.s(part.scan))))
        settings = {"kc": abs(kc), "ti": ti} | ({"td": _FIRST_TD * min(ti, 1 / crossover)} if part.pid.kd else {})
        bounds = bound_sizes(self._problem.block(part.name).bounds, kc)
        within = [np.clip(value, *bounds.get(name, (0, math.inf))) for name, value in settings.items()]
        return controller.with_pids({part.name: self._pid(part, math.copysign(1, kc), np.log(within).tolist())})

    def _quiet(self, pid: PID, part: PIDPart) -> PID:
        """Detuned until the noise of its own PV leaves the main loop some of the limit on jitter."""
        allowed = self._problem.specification.jitter_limit / 100 * self._problem.process.uncertainty.op_span / 2
        jitter = abs(pid.kp) * self._problem.full.noise.get(part.pv, 0.0)
        return pid.detuned(allowed / jitter) if jitter > allowed else pid

    def steps(self, controller: Controller) -> StepResponses:
        trials, structure = self.trials, controller.control_structure
        crossover = _crossover(trials.spectrum, trials.flow(structure).loop_gain(BreakPoint("", PV)))
        slow = trials.paths[PLANT_INPUT, PV].delay + 1 / crossover
        integral_times = sum(part.pid.standard.ti for part in structure.tunable)
        return StepResponses(_PERIODS * (slow + min(integral_times, 10 * slow)), _POINTS, trials.scans)

    def refined(self, start: Controller) -> _Optimum | None:
        """The nearest optimum that holds on every model of the set."""
        trials = self.trials

        def broken_by(found: _Optimum) -> tuple[float, Paths] | None:
            flow = trials.flow(found.controller.control_structure)
            others = ((trials.on_other(flow, paths), paths) for paths in self._problem.full.model_set)
            lacks = ((float(slacks.min()) if stable else -math.inf, paths) for (stable, slacks), paths in others)
            worst = min(lacks, key=lambda each: each[0], default=None)
            return worst if worst and worst[0] < _HELD else None

        def again(found: _Optimum, broken: tuple[float, Paths]) -> _Optimum | None:
            trials.held.append(broken[1])
            share = _INNER_SHARES[-1] if broken[0] == -math.inf else 1.0
            pids = {part.name: part.pid.detuned(share) for part in found.controller.control_structure.tunable}
            return sound(self._descended(found.controller.with_pids(pids)))

        def sound(found: _Optimum) -> _Optimum | None:
            return found if found.log_cost < INFEASIBLE_COST else None

        first = sound(self._descended(self._descended(start).controller))
        return until_sound(first, broken_by, again, _MOST_MODELS_ADDED + 1)

    def _descended(self, start: Controller) -> _Optimum:
        steps, parts = self.steps(start), start.control_structure.tunable[::-1]
        firsts = [self._problem.target.form_of(part).log_settings(part.pid) for part in parts]
        origin, ends = np.concatenate(firsts), np.cumsum([0, *map(len, firsts)]).tolist()

        def controller_at(point: Floats) -> Controller:
            settings = (origin + point).tolist()
            pids = {
                part.name: self._pid(part, math.copysign(1, part.pid.kp), settings[first:last])
                for part, first, last in zip(parts, ends, ends[1:], strict=False)
            }
            return start.with_pids(pids)

        def assess(point: Floats) -> Floats:
            structure = controller_at(point).control_structure
            return self.trials.assess(structure, lambda: float(np.log(self.trials.load_costs(steps, structure)).mean()))

        point, cost = descend(assess, np.zeros(len(origin)), [(-_REACH, _REACH)] * len(origin))
        return _Optimum(controller_at(point), cost)


def _crossover(spectrum: Spectrum, gain: Complexes) -> float:
    """Where a loop's gain first falls below 1."""
    return float(spectrum.frequencies[np.argmax(np.abs(gain) < 1)])


def _first_pi(grid: Floats, plant: Complexes, bound: float, slack: Callable[[PID], float]) -> PID | None:
    """The PI with the most integral action that has slack; or else the stable one that lacks the least."""
    crossovers = np.geomspace(
        grid[-1] / 2, 10 * grid[0], round(_CROSSOVERS_PER_DECADE * math.log10(grid[-1] / grid[0]))
    )
    gains = np.multiply.outer(1 / np.hypot(1, 1 / np.array(_SHAPES)), 1 / np.interp(crossovers, grid, np.abs(plant)))
    integral_times = np.multiply.outer(_SHAPES, 1 / crossovers).ravel().tolist()
    candidates = [
        (sign * kc, ti) for kc, ti in zip(gains.ravel().tolist(), integral_times, strict=True) for sign in (1, -1)
    ]
    candidates.sort(key=lambda each: -abs(each[0] / each[1]))
    # Most fail in their own loop already, which is quick to see.
    by_integral = plant / (1j * grid)
    for kc, ti in candidates:
        if np.abs(1 + kc * plant + kc / ti * by_integral).min() * bound > 1 and slack(PID.from_standard(kc, ti)) >= 0:
            return PID.from_standard(kc, ti)
    lack, best = max(((slack(pid), pid) for pid in starmap(PID.from_standard, candidates)), key=lambda each: each[0])
    return best if lack > -math.inf else None
