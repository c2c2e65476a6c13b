"""What is known of several loops before their test: from a matrix, from a log, or only from their kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from loopwright.analysis.interaction import best_pairs
from loopwright.commissioning.rough_model import RoughModel, is_a_kind, op_room, rough_model
from loopwright.core.errors import DeclinedError, InputError
from loopwright.identification.matrix_fit import MatrixFit
from loopwright.identification.sources import is_log
from loopwright.logs.reader import read_log
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.plants.plant import several_loops_in
from loopwright.tuning.together.request import GroupRequest
from loopwright.tuning.together.sources import fit_together, load_group
from loopwright.tuning.tune import tune
from loopwright.wording import interacting
from loopwright.wording import planning as words
from loopwright.wording.audience import option

# Where nothing is known of the paths across the loops, each is this share of its PV's own.
_USUAL_COUPLING = 0.5


@dataclass(frozen=True)
class RoughMatrix:
    """`matrix` is in seconds, with each loop on its diagonal. `loops` has what else is known of each."""

    matrix: TransferMatrix
    loops: tuple[RoughModel, ...]
    enough: bool | None = None
    is_guessed: bool = False
    notes: tuple[str, ...] = ()


def rough_matrix(source: Any, asked: GroupRequest, loop: str | None, **reading: Any) -> RoughMatrix:
    """`loop` is the kind to assume for a log that gives no model. `reading` are keywords of `read_log`."""
    if isinstance(source, RoughMatrix):
        return source
    if not is_a_kind(source) and is_log(source):
        try:
            source = fit_together(source, asked, None, **reading)
        except DeclinedError as refusal:
            logs = [read_log(source, pv=pv, op=op, sp="none", **reading) for pv, op in asked.pairs]
            guess = _guessed([rough_model(log, loop) for log in logs], [(log.pv.name, log.op.name) for log in logs])
            return replace(guess, enough=False, notes=(words.not_enough(refusal.cause), *guess.notes))
    if not several_loops_in(source):
        return _guessed([rough_model(source, loop)] * len(asked.pairs), asked.pairs)
    found = load_group(source, asked)
    rough = _paired(found.plant, found.pairs)
    if not isinstance(source, MatrixFit):
        return rough
    shortfall = _shortfall_of(source, [*zip(rough.matrix.outputs, rough.matrix.inputs, strict=True)])
    return replace(rough, enough=not shortfall, notes=(words.not_enough(shortfall) if shortfall else words.enough(),))


def _guessed(loops: Sequence[RoughModel], pairs: Sequence[tuple[str, str]]) -> RoughMatrix:
    size = len(pairs)
    if size < 2:
        raise InputError(f"{option('pair')} names one loop.", "Name each of the loops that interact, or none.")
    entries = [
        [loop.model * (1 if row == column else _USUAL_COUPLING) for column in range(size)]
        for row, loop in enumerate(loops)
    ]
    matrix = TransferMatrix(entries, outputs=[pv for pv, _ in pairs], inputs=[op for _, op in pairs])
    typical = dict.fromkeys(loop.notes[-1] for loop in loops if loop.is_guessed)
    notes = (*typical, words.coupling_assumed(100 * _USUAL_COUPLING))
    return RoughMatrix(matrix, tuple(loops), is_guessed=True, notes=notes)


def _paired(plant: MultivariablePlant, pairs: Sequence[tuple[str, str]]) -> RoughMatrix:
    """The test does not depend on the pairing, so one that cannot work is planned for all the same."""
    if not pairs and len(plant.inputs) != len(plant.outputs):
        raise InputError("The process has unlike numbers of OPs and PVs.", f"Name its loops with {option('pair')}.")
    pairs = pairs or best_pairs(plant.linear) or [*zip(plant.outputs, plant.inputs, strict=True)]
    linear = plant.selected([pv for pv, _ in pairs], [op for _, op in pairs]).linear
    entries = [[path and path.in_unit("s").without_uncertainty() for path in row] for row in linear.entries]
    loops = []
    for pv, op in pairs:
        if (own := linear[pv, op]) is None:
            raise DeclinedError(*interacting.no_path(pv, op, None))
        rough = rough_model(own, None)
        if op in linear.spans and not own.evidence:
            rough = replace(rough, op_span=op_room(linear.spans[op], linear.rest.get(op)))
        loops.append(rough)
    matrix = TransferMatrix(entries, inputs=linear.inputs, outputs=linear.outputs, spans=linear.spans)
    return RoughMatrix(matrix, tuple(loops))


def _shortfall_of(fit: MatrixFit, pairs: Sequence[tuple[str, str]]) -> str | None:
    """Why a fit does not yet fix the settings, if it does not."""
    try:
        trust = tune(fit, pair=pairs, compare=False, type="pi").trust
    except DeclinedError as refusal:
        return refusal.cause
    if trust and trust.grade == "doubtful":
        return words.doubtful()
    return next((words.path_open(*path) for path, status in fit.status.items() if status == "unproven"), None)
