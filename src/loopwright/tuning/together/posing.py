"""From the models or the logs that the user gives, to the process of a group and its problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

from loopwright.analysis.response_loop import unstable_poles_of
from loopwright.controllers.group import THE_OP, THE_PV
from loopwright.controllers.override import LIMITED
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.errors import DeclinedError, InputError
from loopwright.identification.fit import Fit
from loopwright.identification.model_fit import fit_to_use
from loopwright.identification.sources import is_log, load_source
from loopwright.plants.compound import linear_in
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import PERCENT, Range
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.plants.multivariable import MultivariableModel
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import as_plant, several_loops_in
from loopwright.tuning.posing import SourceOptions
from loopwright.tuning.request import Request
from loopwright.tuning.structure_request import StructureRequest
from loopwright.tuning.together.interacting import InteractingProblem
from loopwright.tuning.together.overriding import OverrideProblem
from loopwright.tuning.together.problem import GroupProblem
from loopwright.tuning.together.request import GroupRequest
from loopwright.tuning.together.split import SplitProblem
from loopwright.wording import together as words
from loopwright.wording.audience import option

SIDES = ("first", "second")
_SPLIT_RANGE, _OVERRIDE = "a loop with two actuators", "a loop with a limited variable"
_RESTING_ROWS = 5


class GroupSource(NamedTuple):
    """A process with its fits. A log may also show the `split` and the `gap` that are in place, and the OP's range."""

    plant: MultivariablePlant
    fits: tuple[Any, ...] = ()
    split: float | None = None
    gap: float = 0.0
    op_range: Range | None = None


def load_group(source: Any, asked: GroupRequest, test: str | None = None) -> GroupSource:
    """The process that a source and the further parts make, for a tuning or for a run."""
    if isinstance(source, GroupSource):
        return source
    if asked.split_range is not None:
        found = _two_actuators(source, asked, test)
    elif asked.override is not None:
        found = _with_limited_variable(source, asked, test)
    else:
        found = _several_loops(source, asked, test)
    plant = found.plant
    if isinstance(plant, TransferMatrix):
        paths = [path for *_, path in plant.paths()]
        if sum(unstable_poles_of([path]) for path in paths) > unstable_poles_of(paths):
            raise DeclinedError(*words.shared_unstable_pole())
    return found


def _several_loops(source: Any, asked: GroupRequest, test: str | None) -> GroupSource:
    if plant := several_loops_in(source):
        return GroupSource(plant)
    raise InputError(
        f"{option('pair')} names the loops of a log, or of a model with several inputs and outputs.",
        "Give the model's inputs, outputs and transfer_functions in a model file.",
    )


def _part(source: Any, test: str | None, time_unit: str | None = None) -> tuple[TransferFunction, tuple[Fit, ...]]:
    """A linear model, and its fit if it comes from a log."""
    loaded = load_source(source, test=test) if is_log(source) or time_unit is None else source
    fits = (fit_to_use(loaded),) if isinstance(loaded, Fit) else ()
    plant = as_plant(fits[0] if fits else loaded) if time_unit is None or fits else loaded
    if isinstance(plant, NonlinearModel):
        raise InputError(*words.needs_linear_parts())
    return linear_in(time_unit or plant.time_unit, plant), fits


def _resting_values(fit: Fit) -> tuple[float, float]:
    """Those of the PV and of the OP as the log begins."""
    import numpy as np

    pv, op = (signal.values[np.isfinite(signal.values)] for signal in (fit.log.pv, fit.log.op))
    return float(np.median(pv[:_RESTING_ROWS])), float(op[0])


def _two_actuators(source: Any, asked: GroupRequest, test: str | None) -> GroupSource:
    first, fits = _part(source, test)
    second, further = _part(asked.split_range, test, first.time_unit)
    return GroupSource(
        _in_per_cent(TransferMatrix([[first, second]], inputs=SIDES, outputs=[THE_PV], name=_SPLIT_RANGE), asked),
        fits + further,
    )


def _in_per_cent(plant: TransferMatrix, asked: GroupRequest) -> TransferMatrix:
    """With each actuator's opening in per cent of its span."""
    spans = [(asked.span or {}).get(name) or plant.spans.get(name) or PERCENT for name in SIDES]
    widths = [(high - low) / 100 for low, high in spans]
    rest = {
        n: (plant.rest[n] - ends[0]) / w for n, ends, w in zip(SIDES, spans, widths, strict=True) if n in plant.rest
    }

    def converted(matrix: TransferMatrix) -> TransferMatrix:
        return matrix.mapped(lambda row, column, path: path if widths[column] == 1 else widths[column] * path)

    known = plant.evidence and replace(plant.evidence, plausible=tuple(converted(m).entries for m in plant.plausible))
    whole = {**plant.spans, **dict.fromkeys(SIDES, PERCENT)}
    return replace(converted(plant), spans=whole, rest={**plant.rest, **rest}, evidence=known)


def _with_limited_variable(source: Any, asked: GroupRequest, test: str | None) -> GroupSource:
    loaded = load_source(source, test=test)
    if isinstance(loaded, NonlinearModel) and loaded.has_equations and isinstance(asked.override, str):
        if asked.override_start is not None:
            raise InputError(f"{option('override_start')} is for a linear model.", "Leave it out.")
        if not asked.override.isidentifier():
            raise InputError(*words.needs_linear_parts())
        return GroupSource(MultivariableModel.with_second_output(loaded, asked.override))
    main, fits = _part(loaded, None)
    limited, further = _part(asked.override, test, main.time_unit)
    rest = dict(zip((THE_PV, THE_OP), _resting_values(fits[0]), strict=True)) if fits else {}
    if asked.override_start is not None or further:
        rest[LIMITED] = _resting_values(further[0])[0] if asked.override_start is None else asked.override_start
    plant = TransferMatrix([[main], [limited]], inputs=[THE_OP], outputs=[THE_PV, LIMITED], rest=rest, name=_OVERRIDE)
    return GroupSource(plant, fits + further)


def pose_group(
    source: Any, request: Request, asked: GroupRequest, parts: StructureRequest, reading: SourceOptions
) -> GroupProblem:
    _refuse_the_rest(request, asked, parts, reading)
    require_positive("delay", reading.delay, or_zero=True)
    found, installation = load_group(source, asked, reading.test), request.installation
    plant, named = found.plant.delayed(reading.delay), dict(asked.span or {})
    problem: GroupProblem
    if asked.split_range is not None:
        assert isinstance(plant, TransferMatrix)
        spans = _spans_of_one_loop(named, (THE_PV, THE_OP, *SIDES), request, {THE_OP: found.op_range or PERCENT})
        plant = plant.with_spans({THE_PV: spans[THE_PV]} if THE_PV in spans else {})
        split, gap = (
            logged if given is None else given for given, logged in ((asked.split, found.split), (asked.gap, found.gap))
        )
        problem = SplitProblem.pose(plant, request, spans[THE_OP], split, gap or 0.0, is_fixed=asked.split is not None)
    elif asked.override is not None:
        if asked.limit is None:
            raise InputError(
                f"{option('override')} needs {option('limit')}.", "Give the value that must not be passed."
            )
        roles = dict(zip((*plant.outputs, *plant.inputs), (THE_PV, LIMITED, THE_OP), strict=True))
        own = {roles[name]: ends for name, ends in plant.spans.items()}
        spans = _spans_of_one_loop({roles.get(n, n): ends for n, ends in named.items()}, roles.values(), request, own)
        plant = plant.with_spans({name: spans[role] for name, role in roles.items() if role in spans})
        problem = OverrideProblem.pose(plant, request, asked.limit, spans)
    else:
        for_all = ((plant.outputs, installation.pv_range), (plant.inputs, installation.op_range))
        plant = plant.with_spans({name: ends for names, ends in for_all if ends for name in names} | named)
        problem = InteractingProblem.pose(plant, asked.pairs, request, decouple=asked.decouple)
        problem = replace(problem, other_plant=_other_plant(problem.plant, reading.other_plant))
    return replace(problem, fits=found.fits)


def _spans_of_one_loop(
    named: Mapping[str, Range], names: Any, request: Request, own: Mapping[str, Range]
) -> dict[str, Range]:
    for name in named:
        require_choice("signal", name, list(names))
    given = {THE_PV: request.installation.pv_range, THE_OP: request.installation.op_range}
    return {**own, **{name: ends for name, ends in given.items() if ends}, **named}


def _other_plant(plant: MultivariablePlant, source: Any) -> MultivariablePlant | None:
    if source is None:
        return None
    other = _several_loops(source, GroupRequest(), None).plant.selected(plant.outputs, plant.inputs)
    if other.time_unit != plant.time_unit:
        raise InputError(f"The times of {option('plant')} are in {other.time_unit}.", "Use one unit for both.")
    return other.resting_at({pv: value for pv, value in plant.rest.items() if pv in plant.outputs})


def _refuse_the_rest(request: Request, asked: GroupRequest, parts: StructureRequest, reading: SourceOptions) -> None:
    specification, is_one_pv = request.specification, asked.split_range is not None or asked.override is not None
    unsupported = {field.name: getattr(parts, field.name) is not None for field in fields(parts)} | {
        "swing": specification.swing,
        "loop": specification.loop == "surge-level",
        "goal": specification.goal == "setpoint",
        "type": specification.type not in (None, "pi", "pid"),
        "action": reading.action,
        "plant": is_one_pv and reading.other_plant is not None,
    }
    for keyword in (keyword for keyword, is_given in unsupported.items() if is_given):
        raise InputError(f"Loops that work together do not take this {option(keyword)}.", "Leave it out.")
