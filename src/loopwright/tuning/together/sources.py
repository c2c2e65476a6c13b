"""From the models or the logs that the user gives, to the process of a group."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from loopwright.analysis.response_loop import unstable_poles_of
from loopwright.controllers.group import THE_OP, THE_PV
from loopwright.controllers.override import LIMITED
from loopwright.controllers.split_range import strokes_of
from loopwright.core.errors import DeclinedError, InputError
from loopwright.identification.fit import Fit
from loopwright.identification.matrix_fit import MatrixFit, identify_matrix
from loopwright.identification.model_fit import fit_to_use
from loopwright.identification.sides_fit import SidesFit, identify_sides
from loopwright.identification.sources import is_log, load_source
from loopwright.logs.reader import read_log
from loopwright.plants.compound import linear_in
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import PERCENT, Range, leaves
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.plants.multivariable import MultivariableModel
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import as_plant, several_loops_in
from loopwright.tuning.together.request import SAME_OP, GroupRequest, is_a_column
from loopwright.wording import together as words
from loopwright.wording.audience import option

SIDES = ("first", "second")
_SPLIT_RANGE, _OVERRIDE = "a loop with two actuators", "a loop with a limited variable"
_RESTING_ROWS = 5


class GroupSource(NamedTuple):
    """A process with its fits and its `pairs`. A log may show the `split` and `gap` in place, and the OP's range."""

    plant: MultivariablePlant
    fits: tuple[Fit | MatrixFit, ...] = ()
    pairs: tuple[tuple[str, str], ...] = ()
    split: float | None = None
    gap: float = 0.0
    op_range: Range | None = None
    notes: tuple[str, ...] = ()


def fit_together(source: Any, asked: GroupRequest, test: str | None, **reading: Any) -> MatrixFit | SidesFit:
    """A log, or several, with the columns that are named. `reading` are keywords of `read_log`."""
    if asked.pair:
        if len(asked.pairs) < 2:
            raise InputError(
                f"{option('pair')} names one loop.", f"Name each, or give {option('pv')} and {option('op')}."
            )
        return identify_matrix(
            source, pvs=[*dict(asked.pairs)], ops=[op for _, op in asked.pairs], test=test, **reading
        )
    if asked.split_range == SAME_OP:
        return identify_sides(source, split=asked.split, test=test, **reading)
    pv, op, second = reading.pop("pv", None), reading.pop("op", None), str(asked.split_range)
    if pv is None or op is None:
        log = read_log(source, pv=pv, op=op, disturbances=[second], **reading)
        pv, op = log.pv.name, log.op.name
    return identify_matrix(source, pvs=[pv], ops=[op, second], test=test, **reading)


def load_group(source: Any, asked: GroupRequest, test: str | None = None) -> GroupSource:
    """The process that a source and the further parts make, for a tuning or for a run."""
    if is_log(source) and (asked.pair or is_a_column(asked.split_range)):
        source = fit_together(source, asked, test)
    if asked.split_range is not None:
        found = _two_actuators(source, asked, test)
    elif asked.override is not None:
        found = _with_limited_variable(source, asked, test)
    else:
        found = _several_loops(source, asked)
    if isinstance(found.plant, TransferMatrix):
        paths = [path for *_, path in found.plant.paths()]
        if sum(unstable_poles_of([path]) for path in paths) > unstable_poles_of(paths):
            raise DeclinedError(*words.shared_unstable_pole())
    return found


def _several_loops(source: Any, asked: GroupRequest) -> GroupSource:
    pairs = tuple(asked.pairs)
    if isinstance(source, MatrixFit):
        # A column may have been given by its number, or by a part of its name.
        is_by_name = {name for pair in pairs for name in pair} <= {*source.pvs, *source.ops}
        return GroupSource(
            source.plant, (source,), pairs if is_by_name else tuple(zip(source.pvs, source.ops, strict=False))
        )
    if plant := several_loops_in(source):
        return GroupSource(plant, pairs=pairs)
    raise InputError(
        f"{option('pair')} names the loops of a log, or of a model with several inputs and outputs.",
        "Give the model's inputs, outputs and transfer_functions in a model file.",
    )


def _part(source: Any, test: str | None, time_unit: str | None = None) -> tuple[TransferFunction, tuple[Fit, ...]]:
    """A linear model, and its fit if it comes from a log. Text takes the `time_unit` of the first part."""
    loaded = load_source(source, test=test) if is_log(source) or time_unit is None else source
    fits = (fit_to_use(loaded),) if isinstance(loaded, Fit) else ()
    plant: Any = as_plant(fits[0]) if fits else loaded
    if isinstance(plant, NonlinearModel):
        raise InputError(*words.needs_linear_parts())
    return linear_in(time_unit or plant.time_unit, plant), fits


def _two_actuators(source: Any, asked: GroupRequest, test: str | None) -> GroupSource:
    spans = asked.span or {}
    if isinstance(source, SidesFit):
        return _sides_of_one_op(source, spans.get(THE_OP))
    fits: tuple[Fit | MatrixFit, ...] = (source,) if isinstance(source, MatrixFit) else ()
    if whole := (source.plant if fits else several_loops_in(source)):
        plant = _renamed(whole, whole.inputs[-1] if fits else str(asked.split_range))
    else:
        first, of_first = _part(source, test)
        second, of_second = _part(asked.split_range, test, first.time_unit)
        plant = TransferMatrix([[first, second]], inputs=SIDES, outputs=[THE_PV], name=_SPLIT_RANGE)
        fits = of_first + of_second
    strokes = [spans.get(name) or plant.spans.get(name) or PERCENT for name in SIDES]
    return GroupSource(_in_per_cent(plant, strokes), fits)


def _renamed(plant: MultivariablePlant, second: str) -> TransferMatrix:
    """A matrix with one PV and two OPs, of which this one is the second actuator."""
    if not isinstance(plant, TransferMatrix) or (len(plant.outputs), len(plant.inputs)) != (1, 2):
        raise InputError(*words.needs_linear_parts())
    plant = plant.selected(plant.outputs, [*(name for name in plant.inputs if name != second), second][-2:])
    if len([*plant.paths()]) < 2:
        raise DeclinedError("One of the actuators does not move the PV.", "Step each of them further.")
    names = dict(zip((*plant.outputs, *plant.inputs), (THE_PV, *SIDES), strict=True))
    spans, rest = ({names[name]: value for name, value in known.items()} for known in (plant.spans, plant.rest))
    return replace(plant, inputs=SIDES, outputs=(THE_PV,), spans=spans, rest=rest, name=plant.name or _SPLIT_RANGE)  # type: ignore[arg-type]


def _sides_of_one_op(fit: SidesFit, op_range: Range | None) -> GroupSource:
    """The log cannot show which way the actuator below the split moves, and the settings do not depend on that."""
    logged = fit.above.evidence.logged if fit.above.evidence else None
    usual = (-PERCENT[1], PERCENT[1]) if fit.split <= 0 else PERCENT
    op_range = op_range or (logged.op_range if logged else None) or usual
    if logged and not (op_range[0] < fit.split < op_range[1] and not leaves(logged.op, op_range)):
        raise InputError(*words.split_op_range_needed(logged.op))
    whole = fit.matrix.plant
    plant = _renamed(whole, whole.inputs[0])
    plant = replace(plant, entries=((fit.above, fit.below),), rest={}, spans={})
    strokes = strokes_of("opposed", op_range, fit.split, fit.gap)
    notes = (words.sides_named(op_range),)
    return GroupSource(_in_per_cent(plant, strokes), (fit.matrix,), (), fit.split, fit.gap, op_range, notes)


def _in_per_cent(plant: TransferMatrix, strokes: Sequence[Range]) -> TransferMatrix:
    """With each actuator's opening in per cent of the way from the first end of its stroke to the second."""
    steps = [(open - closed) / 100 for closed, open in strokes]
    sides = zip(SIDES, strokes, steps, strict=True)
    rest = {name: (plant.rest[name] - closed) / step for name, (closed, _), step in sides if name in plant.rest}

    def converted(matrix: TransferMatrix) -> TransferMatrix:
        return matrix.mapped(lambda row, column, path: path if steps[column] == 1 else steps[column] * path)

    known = plant.evidence and replace(plant.evidence, plausible=tuple(converted(m).entries for m in plant.plausible))
    spans = {**plant.spans, **dict.fromkeys(SIDES, PERCENT)}
    return replace(converted(plant), spans=spans, rest={**plant.rest, **rest}, evidence=known)


def _with_limited_variable(source: Any, asked: GroupRequest, test: str | None) -> GroupSource:
    loaded = load_source(source, test=test)
    if isinstance(loaded, NonlinearModel) and loaded.has_equations and is_a_column(asked.override):
        if asked.override_start is not None:
            raise InputError(f"{option('override_start')} is for a linear model.", "Leave it out.")
        return GroupSource(MultivariableModel.with_second_output(loaded, str(asked.override)))
    main, fits = _part(loaded, None)
    limited, further = _part(asked.override, test, main.time_unit)
    rest = _resting_values(fits[0]) if fits else {}
    if further:
        rest[LIMITED] = _resting_values(further[0])[THE_PV]
    if asked.override_start is not None:
        rest[LIMITED] = asked.override_start
    plant = TransferMatrix([[main], [limited]], inputs=[THE_OP], outputs=[THE_PV, LIMITED], rest=rest, name=_OVERRIDE)
    return GroupSource(plant, fits + further)


def _resting_values(fit: Fit) -> dict[str, float]:
    """As the log begins."""
    pv, op = (signal.values[np.isfinite(signal.values)] for signal in (fit.log.pv, fit.log.op))
    return {THE_PV: float(np.median(pv[:_RESTING_ROWS])), THE_OP: float(op[0])}
