"""Split range: the split point and the settings, or a set for each side, and the moves that cross the split."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from loopwright.analysis.group_loops import closed_group
from loopwright.controllers.group import THE_PV, LoopGroup
from loopwright.controllers.pid import PID
from loopwright.controllers.split_range import USUAL_OPENING, Sequencing, SplitRange
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.progress import announce
from loopwright.plants.logged import Range
from loopwright.plants.matrix import TransferMatrix
from loopwright.simulation.scenario import Scenario, Step
from loopwright.tuning.grades import exceeds
from loopwright.tuning.judging.recommendation import DERIVATIVE_PAYS
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.request import Request
from loopwright.tuning.together.design import GroupDesign, GroupProposal
from loopwright.tuning.together.problem import GroupProblem, GroupTrial, loop_problems, side_by_side
from loopwright.tuning.together.search import (
    REACH,
    JointSearch,
    Layout,
    alone,
    detuned,
    each_its_own,
    require_new,
    speed_notes,
)
from loopwright.wording import together as words

# Each actuator keeps at least this share of the OP's range.
_NARROWEST = 0.05
# The factors by which moving a split that is wired, and a second set, must cut the cost to be worth the work.
_MOVING_PAYS, _SECOND_SET_PAYS = 1.1, 1.15
_DETUNING_STEP, _MOST_DETUNINGS = 0.95, 60


@dataclass(frozen=True, eq=False)
class SplitProblem(GroupProblem):
    """The plant's inputs are the two openings, in per cent.

    `blank` has the limits, the gap and the split that is in place, if `is_wired`; or else one in mid-range. Each of the
    `loops` is one actuator's path in units of the OP, as `blank` shares that out. `is_fixed` says that the user gave
    the split.
    """

    blank: SplitRange
    is_wired: bool
    is_fixed: bool

    kind = SplitRange.kind

    @classmethod
    def pose(
        cls,
        plant: TransferMatrix,
        request: Request,
        op_range: Range,
        split: float | None,
        gap: float,
        *,
        is_fixed: bool,
    ) -> SplitProblem:
        first, second = (path for *_, path in plant.paths())
        sequence: Sequencing = "in-turn" if first.control_sign == second.control_sign else "opposed"
        blank = SplitRange(PID(1.0), sum(op_range) / 2 if split is None else split, sequence, gap, limits=op_range)
        paths = (stroke.slope * path for stroke, path in zip(blank.strokes, (first, second), strict=True))
        spans = dict.fromkeys(plant.inputs, (plant.spans.get(THE_PV), op_range))
        loops = loop_problems(dict(zip(plant.inputs, paths, strict=True)), spans, request)
        notes = (words.actuators_opposed() if sequence == "opposed" else words.actuators_in_turn(),)
        return cls(plant, request, loops, blank, split is not None, is_fixed, notes=notes)

    @property
    def op_spans(self) -> list[float]:
        return [abs(100 / stroke.slope) for stroke in self.blank.strokes]

    @property
    def loads(self) -> Floats:
        """One per cent of each actuator's stroke."""
        return np.array([span / 100 for span in self.op_spans])

    @property
    def content(self) -> dict[str, Any]:
        return {"split_range": {"sequence": self.blank.sequence}}

    @property
    def settings_names(self) -> list[str]:
        return ["above", "below"]

    @property
    def fewest_settings(self) -> int:
        return 1

    def loop_of(self, name: str) -> Problem:
        is_second = name == ("below" if self.blank.sequence == "opposed" else "above")
        return list(self.loops.values())[is_second]

    def seen(self, matrix: TransferMatrix) -> TransferMatrix:
        paths = zip(self.blank.strokes, matrix.paths(), strict=True)
        return side_by_side([stroke.slope * path.without_uncertainty() for stroke, (*_, path) in paths])

    def effective(self, controller: LoopGroup) -> list[PID]:
        assert isinstance(controller, SplitRange)
        sides = zip(controller.pid_of_each, controller.strokes, self.blank.strokes, strict=True)
        return [_scaled(pid, own.slope / usual.slope) for pid, own, usual in sides]

    def with_settings(self, pids: Sequence[PID]) -> SplitRange:
        """One set, or those above and below the split."""
        return replace(self.blank, pid=pids[0], below=pids[1] if len(pids) > 1 else None)

    @property
    def _steady_gains(self) -> list[float]:
        """A PV that integrates is taken after a few of its dead times and lags."""
        linear = self.judged.linear
        return [path.gain * (3 * sum(linear.time_scales)) ** path.integrators for *_, path in linear.paths()]

    def _steady_pv(self, controller: SplitRange, op: float) -> float:
        """From where it would be with both actuators closed."""
        return sum(
            gain * each.opening_at(op) for gain, each in zip(self._steady_gains, controller.strokes, strict=True)
        )

    def _op_at(self, controller: SplitRange, pv: float) -> float | None:
        """The OP that the user gave; or the one that holds this PV, if a log shows where the process rests."""
        plant, given = self.judged.linear, self.request.installation.op_start
        if given is not None or plant.rest.keys() < {THE_PV, *plant.inputs}:
            return given
        if any(path.integrators for *_, path in plant.paths()):
            return None
        level = plant.rest[THE_PV] - sum(path.gain * plant.rest[plant.inputs[j]] for _, j, path in plant.paths())
        ops = np.linspace(*controller.op_range, 1001)
        return float(ops[np.argmin([abs(level + self._steady_pv(controller, op) - pv) for op in ops.tolist()])])

    def trials(self, controller: LoopGroup) -> list[GroupTrial]:
        """By default each move runs from a fifth of the way into one actuator's stroke to a fifth into the other's."""
        assert isinstance(controller, SplitRange)
        (first, second), specification = controller.strokes, self.specification
        near = first.op_at(USUAL_OPENING if controller.sequence == "opposed" else 100 - USUAL_OPENING)
        far = second.op_at(USUAL_OPENING)
        across = float(f"{self._steady_pv(controller, far) - self._steady_pv(controller, near):.2g}")
        base = Scenario(horizon=specification.horizon, initial_pv=self.plant.rest.get(THE_PV))
        moves = [
            (
                words.move_trial(start, end),
                replace(base, initial_pv=start, initial_op=self._op_at(controller, start)),
                end - start,
            )
            for start, end in specification.moves
        ] or [
            (words.crossing_trial(name, size), replace(base, initial_op=op), size)
            for name, op, size in zip(self.plant.inputs[::-1], (near, far), (across, -across), strict=True)
        ]
        trials = [
            GroupTrial(title, "setpoint", replace(start, setpoint=(Step(size),)), THE_PV)
            for title, start, size in moves
        ]
        # This load on the first actuator takes as much of the second to make up for as the move does.
        load = specification.load or float(f"{-across / self._steady_gains[0]:.2g}")
        loaded = replace(base, initial_op=near, load=(Step(load),))
        return [*trials, GroupTrial(words.load_trial(self.plant.inputs[0], load), "load", loaded)]

    def proposals(self, methods: Sequence[str], skipped: dict[str, str]) -> Iterator[GroupProposal]:
        kinds = [("", False, False)] if self.is_wired else []
        kinds += [] if self.is_fixed else [("moved" if self.is_wired else "", True, False)]
        for type in self.specification.types:
            for name, moves_split, has_two_sets in [*kinds, ("two-sets", False, True)]:
                variant = "-".join(filter(None, (type, name)))
                announce(f"Designing: {variant}")
                try:
                    yield self._searched(type, variant, moves_split=moves_split, has_two_sets=has_two_sets)
                except DeclinedError as refusal:
                    skipped[f"optimal-{variant}"] = refusal.cause

    def _searched(self, type: str, variant: str, *, moves_split: bool, has_two_sets: bool) -> GroupProposal:
        solutions = alone(self, type)
        require_new(self, type, solutions)
        first, second = (each.optimum.controller for each in solutions)
        delays = [each.assumed_delay for each in solutions]
        starts: list[LoopGroup] = [self.with_settings([pid]) for pid in (first, second)]
        if has_two_sets:
            above, below = (first, second) if self.blank.sequence == "opposed" else (second, first)
            shared = min(first, second, key=lambda pid: pid.standard.td)
            starts = [self.with_settings([replace(above, kd=above.kp * shared.standard.td, tf=shared.tf), below])]
        found = JointSearch(self, delays, partial(_layout, moves_split=moves_split)).best(starts)
        if found and moves_split:
            low, high = self.blank.op_range
            rounded = round(cast(SplitRange, found).split, 2 - math.floor(math.log10(high - low)))
            found = JointSearch(self, delays, partial(_layout, moves_split=False)).best([replace(found, split=rounded)])
        if found is None:
            raise DeclinedError(*words.no_settings(type, self.specification.max_sensitivity))
        upkeep = 1 / (1 - DERIVATIVE_PAYS) if any(pid.kd for pid in found.pids.values()) else 1.0
        upkeep *= _SECOND_SET_PAYS if has_two_sets else 1.0
        upkeep *= _MOVING_PAYS if moves_split and self.is_wired else 1.0
        controller, factor = self._holding_in_the_overlap(found)
        notes = [words.split_tuned(self.specification.max_sensitivity, chosen=moves_split, two_sets=has_two_sets)]
        notes += [words.overlap_detuning(factor)] if factor < 1 else []
        return GroupProposal(
            "optimal", variant, self.as_run(controller), upkeep, (*notes, *speed_notes(self, solutions))
        )

    def _holding_in_the_overlap(self, controller: LoopGroup) -> tuple[LoopGroup, float]:
        """Where both actuators move, their gains add up."""
        for step in range(_MOST_DETUNINGS if self.blank.gap < 0 else 0):
            gentler = detuned(controller, [_DETUNING_STEP**step] * 2)
            if not exceeds(
                closed_group(self.as_designed.linear, gentler, self.scan).peak, self.specification.max_sensitivity
            ):
                return gentler, _DETUNING_STEP**step
        return controller, 1.0

    def after_trials(self, design: GroupDesign) -> GroupDesign:
        controller = cast(SplitRange, design.controller)
        crossings = []
        for _, response in design.runs:
            op = response.at(response.step_times).op
            sides = np.sign(op - controller.split)[np.abs(op - controller.split) > 1e-3 * np.ptp(controller.op_range)]
            crossings.append(int(np.count_nonzero(np.diff(sides))))
        figure = ("Crossings", words.crossings_figure(max(crossings), controller.gap))
        return replace(design, details={**design.details, "crossings": crossings}, figures=(*design.figures, figure))


def _scaled(pid: PID, factor: float) -> PID:
    return pid if factor == 1 else replace(pid, kp=factor * pid.kp, ki=factor * pid.ki, kd=factor * pid.kd)


def _layout(problem: GroupProblem, start: LoopGroup, *, moves_split: bool) -> Layout:
    """The settings of the first set; and then the split, or the gain and the integral time of the second set."""
    assert isinstance(start, SplitRange)
    (low, high), below = start.op_range, start.below
    box, with_first_set = each_its_own(problem, replace(start, below=None))
    count, margin = len(box), _NARROWEST * (high - low) + abs(start.gap) / 2
    if moves_split and 2 * margin >= high - low:
        raise InputError("The gap leaves no room for a split.", "Give it in the OP's units.")

    def odds(split: float) -> float:
        return math.log((split - low) / (high - split))

    def controller_at(point: Floats) -> LoopGroup:
        found = cast(SplitRange, with_first_set(point[:count]))
        if moves_split:
            return replace(found, split=low + (high - low) / (1 + math.exp(-odds(start.split) - point[count])))
        if below:
            gain, time = np.exp(point[count:]).tolist()
            return replace(found, below=replace(below, kp=gain * below.kp, ki=gain / time * below.ki))
        return found

    if moves_split:
        ends = (odds(low + margin) - odds(start.split), odds(high - margin) - odds(start.split))
        return Layout([*box, (min(ends[0], 0.0), max(ends[1], 0.0))], controller_at)
    return Layout([*box, *([(-REACH, REACH)] * 2 if below else [])], controller_at)
