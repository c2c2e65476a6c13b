"""From the process of a group, and what is asked of it, to its problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from loopwright.controllers.group import THE_OP, THE_PV
from loopwright.controllers.override import LIMITED
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.errors import InputError
from loopwright.plants.logged import PERCENT, Range
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.tuning.posing import SourceOptions
from loopwright.tuning.request import Request
from loopwright.tuning.structure_request import StructureRequest
from loopwright.tuning.together.interacting import InteractingProblem
from loopwright.tuning.together.overriding import OverrideProblem
from loopwright.tuning.together.problem import GroupProblem
from loopwright.tuning.together.request import GroupRequest
from loopwright.tuning.together.sources import SIDES, load_group
from loopwright.tuning.together.split import SplitProblem
from loopwright.wording.audience import option


def pose_group(
    source: Any, request: Request, asked: GroupRequest, parts: StructureRequest, reading: SourceOptions
) -> GroupProblem:
    _refuse_the_rest(request, asked, parts, reading)
    require_positive("delay", reading.delay, or_zero=True)
    installation = request.installation
    if asked.split_range is not None and installation.op_range:
        asked = replace(asked, span={THE_OP: installation.op_range, **(asked.span or {})})
    found = load_group(source, asked, reading.test)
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
                "The override has no limit.", f"Give the value that must not be passed as {option('limit')}."
            )
        roles = dict(zip((*plant.outputs, *plant.inputs), (THE_PV, LIMITED, THE_OP), strict=True))
        own = {roles[name]: ends for name, ends in plant.spans.items()}
        spans = _spans_of_one_loop({roles.get(n, n): ends for n, ends in named.items()}, roles.values(), request, own)
        plant = plant.with_spans({name: spans[role] for name, role in roles.items() if role in spans})
        problem = OverrideProblem.pose(plant, request, asked.limit, spans)
    else:
        for_all = ((plant.outputs, installation.pv_range), (plant.inputs, installation.op_range))
        plant = plant.with_spans({name: ends for names, ends in for_all if ends for name in names} | named)
        problem = InteractingProblem.pose(plant, found.pairs, request, decouple=asked.decouple)
        problem = replace(problem, other_plant=_other_plant(problem.plant, reading.other_plant))
    return replace(problem, fits=found.fits, notes=found.notes or problem.notes)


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
    other = load_group(source, GroupRequest()).plant.selected(plant.outputs, plant.inputs)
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
