"""Interacting loops: their pairing, their scales, their trials and their designs."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from loopwright.analysis.group_loops import ClosedGroup, InteractingLoops
from loopwright.analysis.interaction import Interaction, best_pairs, least_condition, reversing_loops, steady_gains
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.progress import announce
from loopwright.core.text import format_number
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.simulation.scenario import Scenario, Step
from loopwright.tuning.grades import FRAGILE_MS, exceeds
from loopwright.tuning.judging.recommendation import DERIVATIVE_PAYS
from loopwright.tuning.methods.optimal import on_linear_model
from loopwright.tuning.request import Request
from loopwright.tuning.together import decoupling
from loopwright.tuning.together.blt import blt_settings
from loopwright.tuning.together.design import GroupDesign, GroupProposal
from loopwright.tuning.together.judging import steps_of
from loopwright.tuning.together.problem import GroupProblem, GroupTrial, loop_problems
from loopwright.tuning.together.search import (
    MS_IN_MANUAL,
    SINGULAR_ALLOWANCE,
    JointSearch,
    alone,
    detuned,
    require_new,
    speed_notes,
)
from loopwright.wording import interacting as interacting_words
from loopwright.wording import together as words
from loopwright.wording.audience import option

# Beyond this condition number, the third digit of a gain decides the sign of the determinant.
_SINGULAR = 1000.0
# Above this relative gain, an error of a tenth in one gain can turn a loop's action round.
_ILL_CONDITIONED = 10.0
# A unit load at one OP may be this many times as strong as one at another.
_WIDEST_SCALE_RATIO = 1e4
# With up to this many loops, the search also starts with each one tight and the others this much looser.
_FEW_LOOPS, _LOOSER = 3, 0.45
# On a nonlinear plant a move takes this share of an OP's room, and a load the second share.
_MOVE_SHARE, _LOAD_SHARE = 0.15, 0.05


@dataclass(frozen=True, eq=False)
class InteractingProblem(GroupProblem):
    """`decouple` says whether a decoupler is asked for."""

    interaction: Interaction
    decouple: bool = False

    kind = Multiloop.kind
    act_together = True
    methods = ("optimal", "emulation", "alone", "blt")

    @classmethod
    def pose(
        cls, plant: MultivariablePlant, pairs: Sequence[tuple[str, str]], request: Request, *, decouple: bool
    ) -> InteractingProblem:
        """Without `pairs`, the best pairing is taken."""
        plant = _square_part(plant, pairs)
        linear = plant.linear
        if (condition := least_condition(linear)) > _SINGULAR:
            raise DeclinedError(*words.singular(condition))
        best = best_pairs(linear)
        if not (pairs := pairs or best or ()):
            raise DeclinedError(*words.no_pairing())
        interaction = Interaction.of(linear, pairs)
        plant = plant.selected([pv for pv, _ in pairs], [op for _, op in pairs])
        moves = request.specification.moves
        if len(moves) not in (0, 1, len(pairs)):
            raise InputError(f"There are {len(moves)} moves for {len(pairs)} loops.", "Give one, or one for each loop.")
        plant = plant.resting_at({pv: start for pv, (start, _) in zip(plant.outputs, moves, strict=False)})
        paths = {pv: plant.linear[pv, op] for pv, op in pairs}
        for pv, op in (pair for pair in pairs if paths[pair[0]] is None):
            raise DeclinedError(*interacting_words.no_path(pv, op, best))
        spans = {pv: (plant.spans.get(pv), plant.spans.get(op)) for pv, op in pairs}
        loops = loop_problems({name: path for name, path in paths.items() if path}, spans, request)
        notes, warnings = _pairing_findings(plant.linear, interaction, best)
        problem = cls(plant, request, loops, interaction, decouple, notes=notes, warnings=warnings)
        strengths = (problem._gains * problem.loads / problem._gains_by_row[:, None]).max(axis=0)
        if strengths.min() * _WIDEST_SCALE_RATIO < strengths.max():
            raise DeclinedError(
                *words.badly_scaled(plant.inputs[strengths.argmin()], strengths.max() / strengths.min())
            )
        return problem

    @cached_property
    def _gains(self) -> Floats:
        """The steady gains. Those to a PV that integrates are taken at the slowest corner of the process."""
        linear = self.plant.linear
        gains, at_corner = np.abs(steady_gains(linear)), np.abs(linear.frequency_response(1 / linear.time_scales[0]))
        for row in {row for row, _, path in linear.paths() if path.integrators > 0}:
            gains[row] = at_corner[row]
        return gains

    @cached_property
    def _gains_by_row(self) -> Floats:
        return np.asarray((self._gains * self.loads).max(axis=1))

    @cached_property
    def loads(self) -> Floats:
        """Where the OPs' spans are known and differ, the loads are like shares of them."""
        spans = [self.plant.spans.get(name) for name in self.plant.inputs]
        widths = np.array([ends[1] - ends[0] for ends in spans if ends])
        return widths / widths.max() if len(widths) == len(spans) else np.ones(len(spans))

    @cached_property
    def scales(self) -> Floats:
        given = self.plant.output_scales
        return np.array([float(f"{each:.9g}") for each in given or self._gains_by_row])

    @property
    def content(self) -> dict[str, Any]:
        return {"interaction": self.interaction.to_dict() | {"output_scales": self.scales, "loads": self.loads}}

    def seen(self, matrix: TransferMatrix) -> TransferMatrix:
        return matrix

    def with_settings(self, pids: Sequence[PID]) -> Multiloop:
        plant = self.plant
        limited = (
            pid.with_limits(pid.limits or plant.spans.get(op)) for op, pid in zip(plant.inputs, pids, strict=True)
        )
        return Multiloop.on(plant, limited)

    @cached_property
    def _rooms(self) -> Floats:
        """How far each OP of a nonlinear plant can go either way."""
        rest, spans = self.judged.rest, self.plant.spans
        ends = ((rest[op], spans.get(op)) for op in self.plant.inputs)
        return np.array([(min(at - span[0], span[1] - at) if span else abs(at)) or 1.0 for at, span in ends])

    @cached_property
    def _moves(self) -> list[tuple[float, bool]]:
        """The size of each loop's set-point step, and whether it is a small one."""
        sizes = [1.0] * len(self.loops)
        if self.is_nonlinear:
            linear = self.judged.linear
            needed = np.abs(np.linalg.inv(linear.frequency_response(0.3 / linear.time_scales[0])))
            sizes = [float(f"{size:.1g}") for size in (_MOVE_SHARE / (needed / self._rooms[:, None]).max(axis=0))]
        given = [(end - start, False) for start, end in self.specification.moves]
        return given + [(size, not self.is_nonlinear) for size in sizes[len(given) :]]

    @property
    def visited(self) -> list[dict[str, float]]:
        rest = self.plant.rest
        return [{pv: rest[pv] + size} for pv, (size, _) in zip(self.plant.outputs, self._moves, strict=True)]

    def trials(self, controller: LoopGroup) -> list[GroupTrial]:
        plant, specification = self.plant, self.specification
        base = Scenario(horizon=specification.horizon, initial_op=self.request.installation.op_start)
        trials = []
        for pv, (size, small) in zip(plant.outputs, self._moves, strict=True):
            scenario = replace(base, setpoints={pv: (Step(size),)})
            trials.append(GroupTrial(words.setpoint_trial(pv, size), "setpoint", scenario, pv, small))
        usual = _LOAD_SHARE * self._rooms if self.is_nonlinear else self.loads
        for op, own in zip(plant.inputs, usual.tolist(), strict=True):
            size = specification.load or float(f"{own:.2g}")
            scenario = replace(base, upsets={op: (Step(size),)})
            trials.append(GroupTrial(words.load_trial(op, size), "load", scenario, small=not self.is_nonlinear))
        return trials

    def proposals(self, methods: Sequence[str], skipped: dict[str, str]) -> Iterator[GroupProposal]:
        if loops := reversing_loops(self.plant.linear):
            raise DeclinedError(*interacting_words.pairing_refused(self._names(loops), best_pairs(self.plant.linear)))
        types, optimum = self.specification.types, cache(self._optimum)
        makers: dict[str, Callable[[str], GroupProposal]] = {
            "optimal": optimum,
            "emulation": lambda type: self._emulating(optimum(type)),
            "alone": self._alone,
            "blt": self._blt,
        }
        wanted = [(method, type, makers[method]) for method in methods for type in types]
        for form in decoupling.forms_for(self.plant.linear) if self.decouple else ():
            wanted += [("optimal", f"{type}-{form}", partial(self._decoupled, form, type)) for type in types]
        rivals = {"alone": types[0], "blt": "pi"}
        wanted += [(method, type, makers[method]) for method, type in rivals.items() if method not in methods]
        for step, (method, variant, make) in enumerate(wanted):
            announce(f"Designing: {method}-{variant}", step / len(wanted))
            try:
                proposal = make(variant)
                yield proposal if method in methods else proposal._replace(upkeep=None)
            except DeclinedError as refusal:
                skipped[f"{method}-{variant}"] = refusal.cause

    def _names(self, loops: Sequence[int]) -> list[str]:
        return [self.plant.outputs[index] for index in loops]

    def _searched(self, type: str, blank: Callable[[Multiloop], Multiloop], **further: Any) -> GroupProposal:
        solutions = alone(self, type)
        require_new(self, type, solutions)
        tight = blank(self.with_settings([each.optimum.controller for each in solutions]))
        size, starts = len(solutions), [tight]
        for favoured in range(size if size <= _FEW_LOOPS and not tight.decoupler else 0):
            starts.append(detuned(tight, [1.0 if index == favoured else _LOOSER for index in range(size)]))
        found = JointSearch(self, [each.assumed_delay for each in solutions], **further).best(starts)
        if found is None:
            raise DeclinedError(*words.no_settings(type, self.specification.max_sensitivity))
        upkeep = 1 / (1 - DERIVATIVE_PAYS) if any(pid.kd for pid in found.pids.values()) else 1.0
        notes = (interacting_words.tuned_together(self.specification.max_sensitivity), *speed_notes(self, solutions))
        return GroupProposal("optimal", type, self.as_run(found), upkeep, notes)

    def _optimum(self, type: str) -> GroupProposal:
        return self._searched(type, lambda plain: plain)

    def _decoupled(self, form: str, type: str, variant: str) -> GroupProposal:
        crossfeeds = decoupling.decoupler(self, form)
        erring = decoupling.with_errors(self.as_designed.linear, decoupling.HELD_ERROR)
        found = self._searched(type, lambda plain: replace(plain, decoupler=crossfeeds), further_models=erring)
        return found._replace(variant=variant, upkeep=(found.upkeep or 1.0) * decoupling.UPKEEP[form])

    def _emulating(self, optimum: GroupProposal) -> GroupProposal:
        from loopwright.tuning.together.emulation import emulating

        return emulating(self, optimum)

    def _alone(self, type: str) -> GroupProposal:
        pids: list[Any] = [on_linear_model(loop, type).controller for loop in self.loops.values()]
        return GroupProposal(
            "alone", type, self.as_run(self.with_settings(pids)), notes=(interacting_words.tuned_alone(),)
        )

    def _blt(self, type: str) -> GroupProposal:
        if type != "pi":
            raise DeclinedError("BLT gives PI settings only.", f"Give {option('type', 'pi')}.")
        pids, factor = blt_settings(self.as_designed.linear)
        controller = self.as_run(self.with_settings(pids))
        return GroupProposal(
            "blt", type, controller, notes=(interacting_words.by_blt(factor),), details={"detuning": factor}
        )

    def appraised(self, design: GroupDesign, closed: ClosedGroup) -> GroupDesign:
        assert isinstance(closed, InteractingLoops)
        peaks, in_manual = closed.singular_peaks(self.scales), closed.ms_in_manual
        left = max(in_manual, key=in_manual.__getitem__)
        others = self._names([index for index in range(len(self.loops)) if index not in left])
        warnings: list[str] = []
        if exceeds(in_manual[left], max(MS_IN_MANUAL, self.specification.max_sensitivity)):
            warnings.append(
                interacting_words.weak_in_manual(others, in_manual[left] if in_manual[left] < math.inf else None)
            )
        if exceeds(max(peaks), SINGULAR_ALLOWANCE * max(FRAGILE_MS, self.specification.max_sensitivity)):
            warnings.append(interacting_words.fragile_together(max(peaks)))
        figures = [
            (
                "All loops",
                f"singular values peak at {format_number(peaks[0], 3)} in S, {format_number(peaks[1], 3)} in T",
            ),
            ("Loops in manual", words.in_manual_figure(others, in_manual[left])),
        ]
        design = replace(design, ms_in_manual=in_manual[left], warnings=(*design.warnings, *warnings))
        if design.cost is not None:
            iaes = steps_of(self, design.controller).setpoint_iaes(self.effective(design.controller))
            scaled = iaes * self.scales / self.scales[:, None]
            design = replace(design, setpoint_cost=float(scaled.sum()), crosstalk=float(scaled.sum() - scaled.trace()))
        details = {**design.details, "singular_ms": peaks[0], "singular_mt": peaks[1]}
        return replace(design, details=details, figures=(*design.figures, *figures))

    def compared(self, chosen: GroupDesign, designs: Sequence[GroupDesign]) -> GroupDesign:
        by_method = {design.method: design for design in reversed(designs)}
        notes = []
        if (apart := by_method.get("alone")) and apart is not chosen:
            notes.append(
                interacting_words.against_alone(
                    apart.peak if apart.stable else None, self.specification.max_sensitivity
                )
            )
        if (blt := by_method.get("blt")) and blt is not chosen and blt.cost and chosen.cost:
            notes.append(interacting_words.against_blt(chosen.cost / blt.cost, blt.peak))
        chosen = replace(chosen, notes=(*chosen.notes, *notes))
        return decoupling.with_gain(self, chosen, designs) if self.decouple else chosen


def _square_part(plant: MultivariablePlant, pairs: Sequence[tuple[str, str]]) -> MultivariablePlant:
    """The signals that are paired, in the model's own order."""
    if pairs:
        pvs, ops = zip(*pairs, strict=True)
        if len({*pvs}) + len({*ops}) < 2 * len(pairs):
            raise InputError("A PV or an OP is in two pairs.", "Give each to one loop.")
        plant.selected(pvs, ops)
        return plant.selected([pv for pv in plant.outputs if pv in pvs], [op for op in plant.inputs if op in ops])
    if len(plant.inputs) != len(plant.outputs):
        raise InputError(
            f"The process has {len(plant.inputs)} inputs and {len(plant.outputs)} outputs.",
            f"Name the loops with {option('pair', form='PV=OP')}. The other inputs then stay at rest.",
        )
    return plant


def _pairing_findings(
    paired: TransferMatrix, interaction: Interaction, best: list[tuple[str, str]] | None
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The notes and the warnings."""
    gains, pairs = interaction.paired_gains, interaction.pairs
    farthest = max(gains, key=lambda gain: abs(math.log(max(gain, 1e-6))))
    notes: list[str] = [
        interacting_words.weak_interaction() if interaction.is_weak else interacting_words.interaction(farthest)
    ]
    warnings: list[str] = []
    if loops := reversing_loops(paired):
        warnings.append(interacting_words.pairing_cannot_work([paired.outputs[index] for index in loops], best))
    elif best and set(best) != set(pairs):
        notes.append(interacting_words.other_pairing(best))
    if max(gains) > _ILL_CONDITIONED:
        warnings.append(interacting_words.ill_conditioned(max(gains)))
    return tuple(notes), tuple(warnings)
