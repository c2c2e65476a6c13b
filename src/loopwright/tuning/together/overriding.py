"""Override: the settings of both PIDs, and how far the limit is passed as the OP changes hands."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from loopwright.controllers.group import THE_OP, THE_PV, LoopGroup
from loopwright.controllers.override import LIMITED, MAIN_DEMAND, OVERRIDE_DEMAND, Override
from loopwright.controllers.pid import PID
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.progress import announce
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Range
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.simulation.group_run import GroupResponse
from loopwright.simulation.scenario import Scenario, Step
from loopwright.tuning.judging.recommendation import DERIVATIVE_PAYS
from loopwright.tuning.request import Request
from loopwright.tuning.together.design import GroupDesign, GroupProposal
from loopwright.tuning.together.judging import run_trial
from loopwright.tuning.together.problem import GroupProblem, GroupTrial, loop_problems, side_by_side
from loopwright.tuning.together.search import JointSearch, alone, require_new, speed_notes
from loopwright.wording import together as words
from loopwright.wording.audience import option

# By default a trial would take the limited variable this many times as far as the limit.
_BEYOND = 1.5
# By default a load would move it by this share of the distance to the limit.
_LOAD_SHARE = 0.2
# The override's integral time grows by these factors in turn, until the move passes the limit by only this share.
_SLOWER_RESETS, _SMALL_EXCESS = (1.0, 1.2, 1.45, 1.75, 2.1, 3.0), 0.02
# The set point returns after this many times all the lags and dead times of the two paths.
_STAY = 5.0
# Passing the limit by more than this share of the distance to it is warned of.
_NOTABLE_EXCESS = 0.1
# A limit this many times as far away is never met.
_OUT_OF_THE_WAY = 1e4
# More changes of hands than this in one trial are chatter.
_MOST_HANDOVERS = 4
_POINTS = 4000
# This share of a signal is within the error of a run.
_UNSEEN = 1e-4


class Handover(NamedTuple):
    """The times at which the OP changed hands, and its largest step there that the set point did not cause."""

    times: list[float]
    op_step: float


@dataclass(frozen=True, eq=False)
class OverrideProblem(GroupProblem):
    """The plant's outputs are the PV and the limited variable."""

    limit: float

    kind = Override.kind

    @classmethod
    def pose(
        cls, plant: MultivariablePlant, request: Request, limit: float, spans: dict[str, Range]
    ) -> OverrideProblem:
        if moves := request.specification.moves:
            plant = plant.resting_at({plant.outputs[0]: moves[0][0]})
        (main,), (limited,) = plant.linear.entries
        if main is None or limited is None:
            raise DeclinedError("The OP does not move both variables.", f"Check {option('override')}.")
        if not main.settles:
            raise DeclinedError(*words.override_opens_unstable_loop())
        if limit == plant.rest.get(plant.outputs[1], 0.0):
            raise InputError(*words.limit_at_rest(limit))
        op_range = spans.get(THE_OP)
        own_spans = {"main": (spans.get(THE_PV), op_range), "override": (spans.get(LIMITED), op_range)}
        problem = cls(plant, request, loop_problems({"main": main, "override": limited}, own_spans, request), limit)
        start, is_assumed = limit - problem._distance, plant.outputs[1] not in plant.rest
        return replace(problem, notes=(words.limit_taken_as(start, limit, problem._selects, assumed=is_assumed),))

    @property
    def _distance(self) -> float:
        """From where the limited variable rests to its limit."""
        return self.limit - self.plant.rest.get(self.plant.outputs[1], 0.0)

    @cached_property
    def _paths(self) -> list[TransferFunction]:
        return [path for *_, path in self.judged.linear.paths()]

    @property
    def _selects(self) -> Literal["low", "high"]:
        return "low" if self._distance * self._paths[1].control_sign > 0 else "high"

    @property
    def content(self) -> dict[str, Any]:
        return {"override": {"limit": self.limit, "start": self.limit - self._distance, "selects": self._selects}}

    @property
    def visited(self) -> list[dict[str, float]]:
        at_the_limit = {self.plant.outputs[1]: self.limit}
        with suppress(DeclinedError):
            if len([*self.plant.resting_at(at_the_limit).linear.paths()]) == len(self.loops):
                return [at_the_limit]
        return []

    def seen(self, matrix: TransferMatrix) -> TransferMatrix:
        return side_by_side([path for *_, path in matrix.paths()])

    def with_settings(self, pids: Sequence[PID]) -> Override:
        return Override(pids[0], pids[1], self.limit, self._selects, self.first.target.op_range)

    def trials(self, controller: LoopGroup) -> list[GroupTrial]:
        """A move that would pass the limit, and then its end; and a load that comes while the override holds it."""
        specification, times = self.specification, sum(sum(path.time_scales) for path in self._paths) or 1.0
        main, limited = (path.gain * (3 * times) ** path.integrators for path in self._paths)
        push = _BEYOND * self._distance / limited
        size = next((end - start for start, end in specification.moves), float(f"{push * main:.2g}"))
        stay = float(f"{_STAY * times:.2g}")
        base = Scenario(horizon=specification.horizon, initial_op=self.request.installation.op_start)
        load = specification.load or float(f"{_LOAD_SHARE * self._distance / limited:.2g}")
        there_and_back = replace(base, setpoint=(Step(size), Step(-size, stay)))
        loaded = replace(base, setpoint=(Step(size),), load=(Step(load, stay),))
        return [
            GroupTrial(words.excursion_trial(size, stay), "setpoint", there_and_back),
            GroupTrial(words.load_at_the_limit_trial(load, stay), "load", loaded),
        ]

    def proposals(self, methods: Sequence[str], skipped: dict[str, str]) -> Iterator[GroupProposal]:
        """The override is a PI unless a PID is asked for, since a derivative would make the handover noisy."""
        for type in self.specification.types:
            announce(f"Designing: {type}")
            try:
                solutions = [alone(self, type)[0], alone(self, self.specification.type or "pi")[1]]
                require_new(self, type, solutions)
                start = self.with_settings([each.optimum.controller for each in solutions])
                found = JointSearch(self, [each.assumed_delay for each in solutions]).best([start])
                if found is None:
                    raise DeclinedError(*words.no_settings(type, self.specification.max_sensitivity))
                found = self._approaching_gently(found)
            except DeclinedError as refusal:
                skipped[f"optimal-{type}"] = refusal.cause
                continue
            upkeep = 1 / (1 - DERIVATIVE_PAYS) ** 0.5 if found.pids["main"].kd else 1.0
            notes = (words.override_tuned(self.specification.max_sensitivity), *speed_notes(self, solutions))
            yield GroupProposal("optimal", type, found, upkeep, notes)

    def _approaching_gently(self, controller: LoopGroup) -> LoopGroup:
        """The best reset for loads would carry the variable past its limit on the way there."""
        pid, move, excesses = controller.pids["override"], self.trials(controller)[0], {}
        for factor in _SLOWER_RESETS:
            slower = self.as_run(controller.with_pids({"override": replace(pid, ki=pid.ki / factor, b=1.0)}))
            excesses[slower] = self._excess(run_trial(self, slower, move)) / abs(self._distance)
            if excesses[slower] <= _SMALL_EXCESS:
                break
        least = min(excesses.values())
        return next(each for each, excess in excesses.items() if excess <= max(_SMALL_EXCESS, 1.25 * least))

    def after_trials(self, design: GroupDesign) -> GroupDesign:
        controller, unit = cast(Override, design.controller), self.plant.time_unit
        (trial, run), (load_trial, loaded) = design.runs
        far_away = replace(controller, limit=self.limit + _OUT_OF_THE_WAY * self._distance)
        excess, unguarded = self._excess(run), self._excess(run_trial(self, far_away, trial))
        after_load, handover = self._excess(loaded, load_trial.scenario.load[0].at), _handover(controller, trial, run)
        figures = [
            ("Trials", f"{trial.title} {unit}. The same move, then {load_trial.title.lower()} {unit}"),
            ("Limit, in the move", words.excess_figure(excess, unguarded)),
            ("Handover", words.handover_figure(handover.times, handover.op_step, unit)),
            ("Limit, in the load", words.excess_figure(after_load)),
        ]
        warnings: list[str] = []
        if excess > _NOTABLE_EXCESS * abs(self._distance):
            warnings.append(words.limit_passed(excess, self.limit))
        if len(handover.times) > _MOST_HANDOVERS:
            warnings.append(words.selector_chatters(len(handover.times)))
        details = {"limit_excess": excess, "excess_without_override": unguarded, "excess_after_load": after_load}
        details |= {"handover_op_step": handover.op_step}
        return replace(
            design,
            details={**design.details, **details, "handover_times": handover.times},
            figures=(*design.figures, *figures),
            warnings=(*design.warnings, *warnings),
        )

    def _excess(self, response: GroupResponse, start: float = 0.0) -> float:
        """How far the limit is passed, from a time on."""
        ends = response.step_times
        times = np.interp(np.linspace(0, len(ends) - 1, 8 * len(ends)), np.arange(len(ends)), ends)
        beyond = np.sign(self._distance) * (response.signals(times[times >= start])[self.plant.outputs[1]] - self.limit)
        found = float(np.nanmax(beyond, initial=0.0))
        return found if found > _UNSEEN * abs(self._distance) else 0.0


def _handover(controller: Override, trial: GroupTrial, run: GroupResponse) -> Handover:
    times = np.union1d(np.linspace(0, run.end, _POINTS), run.step_times)
    signals, size = run.signals(times), np.ptp(run.at(times).op)
    lead = (signals[MAIN_DEMAND] - signals[OVERRIDE_DEMAND]) * (1 if controller.selects == "low" else -1)
    instants = times[np.diff(np.append(False, lead > 1e-6 * size))]
    steps = np.array([step.at for step in trial.scenario.setpoint])
    own = instants[np.abs(instants[:, None] - steps).min(axis=1) > 1.01 * (run.scenario.scan or 1e-6 * run.end)]
    op_step = float(np.abs(run.at(own).op - run.at(own * (1 - 1e-9)).op).max(initial=0.0))
    return Handover(instants.tolist(), op_step if op_step > _UNSEEN * size else 0.0)
