"""From what the user gives, a log or a model and perhaps further parts of the process, to a problem."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from loopwright.controllers.action import ACTIONS, action_of
from loopwright.core.checks import require_choice
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import code_of
from loopwright.diagram.blocks import PLANT_INPUT, PV
from loopwright.identification.fit import Fit
from loopwright.identification.model_fit import fit_to_use
from loopwright.identification.sources import is_log, load_source
from loopwright.identification.two_parts import identify_parts, with_inner_pv
from loopwright.logs.reader import LogLike, as_log
from loopwright.plants.compound import (
    InSeries,
    linear_in,
    plant_in,
    several,
    upsets_of,
    with_disturbances,
    with_inner,
)
from loopwright.plants.linear import TransferFunction, Uncertainty
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import Paths, Plant, as_plant
from loopwright.plants.signals import INNER_PV, OUTER_LOAD, disturbance_signal, numbered
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.judging.loop_faults import leading_with_the_valve
from loopwright.tuning.options import Bounds, Specification
from loopwright.tuning.problems.full_process import FullProcess, Upset
from loopwright.tuning.problems.problem import BlockRequest, Problem
from loopwright.tuning.problems.process import PlantAtRest
from loopwright.tuning.request import Request
from loopwright.tuning.search.requirements import SETTINGS
from loopwright.tuning.structure_request import StructureRequest
from loopwright.wording import structures as words
from loopwright.wording.audience import option
from loopwright.wording.fmu import without_scan

_EXACT = Uncertainty(delay_uncertainty=0.0, scan=0.0, noise=0.0, op_span=100.0)
_OF_A_COMPENSATOR = ("gain", "lead", "lag", "delay")
_RESTING_ROWS = 5


class SourceOptions(NamedTuple):
    """The keywords that say how the source is to be taken."""

    delay: float = 0.0
    test: str | None = None
    action: str | None = None
    other_plant: Any = None


def pose(source: Any, request: Request, asked: StructureRequest, reading: SourceOptions) -> Problem:
    """The single loop from the OP to the PV, with any further signals of the process."""
    require_choice("action", reading.action, ACTIONS)
    bounds = _bounds_by_block(request.specification, asked)
    request = replace(request, specification=replace(request.specification, bounds=bounds.pop("", {})))
    if asked.has_inner_pv:
        problem = _with_inner_pv(source, request, asked, reading, bounds)
    else:
        problem = _single_loop(_loaded(source, request, reading), request, reading)
        if len(problem.process.nominal.simulated.paths()) > 1:
            full = FullProcess.of(problem.process)
            problem = replace(problem, extended=replace(full, upsets={s: Upset(s) for s in upsets_of(full.design)}))
    needed = action_of(problem.process.nominal.linear.control_sign)
    if reading.action not in (None, needed):
        raise InputError(
            f"{option('action')} is {reading.action}, but this model needs {needed} action.",
            f"Check the model's sign, or leave {option('action')} out.",
        )
    problem = _with_disturbances(problem, asked)
    compensators = {numbered("feedforward", index) for index in range(len(problem.full.disturbances) if bounds else 0)}
    for name in bounds.keys() - problem.blocks.keys() - compensators:
        raise InputError(
            f"There is a bound on the {name}, and none is designed.", f"Leave that {option('bounds')} out."
        )
    return replace(problem, blocks={name: BlockRequest(own) for name, own in bounds.items()} | dict(problem.blocks))


def _bounds_by_block(specification: Specification, asked: StructureRequest) -> dict[str, Bounds]:
    """A plain name is a setting of the PID with the loop's set point. Others have their block's name before it."""
    if specification.beyond_pid:
        return {"": specification.bounds}
    found: dict[str, dict[str, tuple[float, float]]] = {}
    for name, ends in specification.bounds.items():
        block, _, setting = name.rpartition("_")
        if block.startswith("feedforward"):
            require_choice("setting of a feedforward", setting, _OF_A_COMPENSATOR)
        elif asked.has_inner_pv:
            block = block or "outer"
            require_choice("block", block, ("outer", "inner"))
            require_choice("setting to bound", setting, SETTINGS)
        else:
            block, setting = "", name
        found.setdefault(block, {})[setting] = ends
    return dict(found)


def _loaded(source: Any, request: Request, reading: SourceOptions) -> Fit | Plant:
    with leading_with_the_valve(lambda: as_log(cast(LogLike, source))):
        loaded = load_source(source, test=reading.test, action=reading.action)
    if reading.test and (loaded is source or not isinstance(loaded, Fit)):
        raise InputError(
            f"{option('test')} is for a log that is still to be fitted.", "Leave it out, or give it to identify."
        )
    if not isinstance(loaded, Fit):
        return loaded
    nonlinear = any(method.for_nonlinear for method in request.named)
    return fit_to_use(loaded, request.specification.moves, nonlinear=nonlinear)


def _single_loop(source: Fit | Plant, request: Request, reading: SourceOptions) -> Problem:
    other = None if reading.other_plant is None else plant_in(as_plant(source).time_unit, reading.other_plant)
    problem = Problem.pose(source, request.specification, request.installation, other, reading.delay)
    plants = (problem.process.nominal.simulated, problem.process.judged.simulated)
    notes = list(dict.fromkeys(note for plant in plants if (note := getattr(plant, "note", None))))
    if notes and not problem.process.sampling.scan:
        notes.append(without_scan())
    return replace(problem, notes=(*notes, *problem.notes)) if notes else problem


class Parts(NamedTuple):
    """A process with an inner PV, as it is given: a model and the name of that, or two linear parts."""

    outer: Plant
    inner: TransferFunction | None = None
    inner_pv: str | None = None
    inner_fit: Fit | None = None
    outer_fit: Fit | None = None


def load_parts(source: Any, inner: Any, inner_pv: str | int | None, test: str | None) -> Parts:
    if inner_pv is not None and is_log(source):
        inner, source = identify_parts(with_inner_pv(source, inner_pv), test=test)
    outer = load_source(source, test=test)
    if inner is None:
        if not isinstance(model := as_plant(outer), NonlinearModel):
            raise InputError(
                f"{option('inner_pv')} names a column of a log or a state of a model, and this is a transfer function.",
                f"Give the inner part with {option('inner')}.",
            )
        return Parts(model, inner_pv=str(inner_pv))
    inner = load_source(inner, test=test) if is_log(inner) else inner
    inner_fit, outer_fit = (fit_to_use(part) if isinstance(part, Fit) else None for part in (inner, outer))
    plant = as_plant(outer_fit or outer)
    return Parts(plant, linear_in(plant.time_unit, inner_fit or inner), None, inner_fit, outer_fit)


def linear_part(source: Any, time_unit: str) -> TransferFunction:
    """A further model, or the fit of a further log."""
    return linear_in(time_unit, load_source(source) if is_log(source) else source)


def _with_inner_pv(
    source: Any, request: Request, asked: StructureRequest, reading: SourceOptions, bounds: dict[str, Bounds]
) -> Problem:
    specification = request.specification
    unsupported = {"swing": specification.swing, "goal": specification.goal == "setpoint", "action": reading.action}
    for keyword, value in (unsupported | {"type": specification.type not in (None, "pi", "pid")}).items():
        if value:
            raise InputError(f"A cascade does not take this {option(keyword)}.", "Leave it out.")
    parts = load_parts(source, asked.inner, asked.inner_pv, reading.test)
    start = float(np.nanmedian(parts.inner_fit.log.pv.values[:_RESTING_ROWS])) if parts.inner_fit else None
    if asked.inner_range and start is not None and not asked.inner_range[0] <= start <= asked.inner_range[1]:
        raise InputError(
            f"The log's inner PV starts at {start:g}, outside {option('inner_range')}.", "Give the range in its units."
        )
    plant = with_inner(parts.outer, parts.inner, parts.inner_pv, start)
    if isinstance(plant, InSeries):
        plant = plant.delayed(reading.delay)
        problem, full = _in_series(plant, request, reading, [fit for fit in (parts.inner_fit, parts.outer_fit) if fit])
        caps = {"inner": _largest_gains(plant.plant), "outer": _largest_gains(plant.outer)}
    else:
        problem, caps = _single_loop(parts.outer, request, reading), {}
        full = FullProcess.of(problem.process, partial(with_inner, inner=None, inner_pv=parts.inner_pv))
        full = replace(full, rows=(("Inner PV", str(parts.inner_pv)),))
    # A unit of a state may be vast, so its upset is as large as what the load does to the inner PV.
    usual = _like_the_load(full.design, problem.specification.load_size) if problem.process.is_nonlinear else 1.0
    upset = Upset("Outer load", usual)
    if asked.upset and not _has_disturbances(asked, parts.outer_fit):
        upset = upset._replace(size=asked.upset, stated=True)
    content = {
        "inner_model": plant.plant.to_dict() if isinstance(plant, InSeries) else None,
        "outer_model": plant.outer.to_dict() if isinstance(plant, InSeries) else None,
        "inner_pv": parts.inner_pv,
        "inner_judged_on": full.judged.paths(problem.process.load_pv)[PLANT_INPUT, INNER_PV].to_dict(),
        "inner_range": asked.inner_range,
        "upset": upset.size,
        "fits": [fit.to_dict() for fit in full.fits],
    }
    blocks = {
        "outer": BlockRequest(bounds.get("outer") or caps.get("outer", {}), limits=asked.inner_range),
        "inner": BlockRequest(
            bounds.get("inner") or caps.get("inner", {}), asked.inner_type, scan=_inner_scan(problem, asked)
        ),
    }
    notes = [*problem.notes, *dict.fromkeys(note for fit in full.fits for note in fit.notes)]
    notes += [words.inner_scan(scan, problem.process.time_unit)] if (scan := blocks["inner"].scan) else []
    notes += [] if asked.inner_range else [words.inner_setpoint_unlimited()]
    full = replace(full, upsets={OUTER_LOAD: upset}, content={"cascade": content})
    return replace(problem, extended=full, blocks=blocks, notes=tuple(notes))


def _inner_scan(problem: Problem, asked: StructureRequest) -> float | None:
    if asked.inner_scan is None:
        return None
    outer = problem.target.installation.scan_seconds
    if not outer or asked.inner_scan > outer:
        raise InputError(
            f"{option('inner_scan')} is for an inner block that runs faster than the outer one.",
            f"Give the outer block's scan with {option('scan')}, at least as long.",
        )
    return asked.inner_scan / SECONDS_PER[problem.process.time_unit] if asked.inner_scan < outer else None


def _largest_gains(part: TransferFunction) -> Bounds:
    sizes = zip(("kc", "ki", "kd"), (part.evidence or _EXACT).largest_gains, strict=False)
    return {name: (0.0, size) for name, size in sizes if size}


def _like_the_load(paths: Paths, load: float) -> float:
    path = paths[PLANT_INPUT, INNER_PV]
    return float(f"{abs(load * path.frequency_response(1 / min(path.time_scales, default=1.0))):.1g}")


def _in_series(
    parts: InSeries, request: Request, reading: SourceOptions, fits: list[Fit]
) -> tuple[Problem, FullProcess]:
    """Another plant to judge on takes the place of the outer part, as the source does."""
    inner, outer = parts.plant, parts.outer
    if inner.order == 0 and not inner.delay:
        raise DeclinedError("The inner part has no lag and no dead time.", "Give it those of its valve and its sensor.")
    other = (
        None if reading.other_plant is None else with_inner(plant_in(parts.time_unit, reading.other_plant), inner, None)
    )
    whole = replace(parts.linearise(), evidence=_evidence(parts))
    problem = Problem.pose(whole, request.specification, request.installation, other and other.linearise())
    added, (of_inner, of_outer) = problem.process.added_delay, (part.evidence or _EXACT for part in (inner, outer))
    longest = InSeries(
        inner.delayed(of_inner.delay_uncertainty + added), outer.delayed(of_outer.delay_uncertainty), parts.start
    )
    judged = replace(cast(InSeries, other), start=parts.start).delayed(added) if other else longest
    plausible = [each.delayed(added) for each in _plausible(parts)]
    opinions = {name: known.opinion for name, known in (("op", of_inner), ("outer", of_outer)) if known.opinion}
    return problem, FullProcess(
        design=longest.paths(),
        model_set=tuple(each.paths() for each in plausible),
        likeliest=parts.delayed(added).paths(),
        judged=judged,
        judged_likeliest=judged if other else parts.delayed(added),
        cases=tuple(PlantAtRest(each, None) for each in plausible),
        noise={INNER_PV: of_inner.noise},
        fits=tuple(fits),
        opinions=opinions,
        rows=(("Inner part", f"{inner}  (time in {parts.time_unit})"), ("Outer part", str(outer))),
        is_in_parts=True,
    )


def _plausible(parts: InSeries) -> list[InSeries]:
    """Each part's other models, with the best model of the other part."""
    if not (parts.plant.evidence or parts.outer.evidence):
        return []
    inners, outers = ((part.evidence or _EXACT).model_set for part in (parts.plant, parts.outer))
    return [parts, *(replace(parts, plant=each) for each in inners), *(replace(parts, outer=each) for each in outers)]


def _evidence(parts: InSeries) -> Uncertainty | None:
    """What the tests of both parts leave open, from the OP to the PV."""
    if not (parts.plant.evidence or parts.outer.evidence):
        return None
    of_inner, of_outer = parts.plant.evidence or _EXACT, parts.outer.evidence or _EXACT
    return replace(
        of_outer,
        delay_uncertainty=of_inner.delay_uncertainty + of_outer.delay_uncertainty,
        scan=min(filter(None, (of_inner.scan, of_outer.scan)), default=0.0),
        op_span=of_inner.op_span,
        model_set=tuple(each.linearise() for each in _plausible(parts)[1:]),
        warnings=(
            *(words.about_part("inner", each) for each in of_inner.warnings),
            # The outer part's input is a measurement, which may rest at one value without being at a limit.
            *(words.about_part("outer", each) for each in of_outer.warnings if code_of(each) != "op-saturated"),
        ),
        largest_gains=(),
        loop="",
        logged=of_inner.logged
        and of_outer.logged
        and of_inner.logged._replace(
            pv=of_outer.logged.pv, pv_range=of_outer.logged.pv_range, pv_unit=of_outer.logged.pv_unit
        ),
        opinion=None,
    )


def logged_disturbances(fit: Fit) -> list[TransferFunction]:
    """Each path that the log shows well enough for a feedforward, as a model."""
    integrators = [0.0] * fit.model.integrators
    return [TransferFunction((p.gain,), (p.lag, 1.0, *integrators), p.delay) for p in fit.disturbances if p.trusted]


def _has_disturbances(asked: StructureRequest, fit: Fit | None) -> bool:
    logged = fit is not None and any(path.trusted for path in fit.disturbances)
    return asked.most_compensators != 0 and (logged or asked.disturbance_model is not None)


def _with_disturbances(problem: Problem, asked: StructureRequest) -> Problem:
    """With each measured disturbance that a compensator can be made for."""
    if asked.most_compensators == 0:
        return problem
    process, fit, noises = problem.process, problem.fits[-1] if problem.fits else None, several(asked.disturbance_noise)
    if sources := several(asked.disturbance_model)[: asked.most_compensators]:
        models = [linear_part(source, process.time_unit).without_uncertainty() for source in sources]
        logged_noises = [0.0] * len(models)
    elif fit and fit.disturbances:
        paths = [path for path in fit.disturbances if path.trusted][: asked.most_compensators]
        if not (paths and fit.model.settles):
            return replace(problem, warnings=(*problem.warnings, words.no_feedforward(fitted=bool(paths))))
        models, logged_noises = logged_disturbances(fit)[: len(paths)], [path.noise for path in paths]
        first, *further = (path.name for path in paths)
        note = words.feedforward_from(first, further, others=len(fit.disturbances) > len(paths))
        problem = replace(problem, notes=(*problem.notes, note))
    else:
        for keyword in ("disturbance_noise", *([] if asked.has_inner_pv else ["upset"])):
            if getattr(asked, keyword) is not None:
                raise InputError(
                    f"{option(keyword)} needs a disturbance.",
                    f"Give {option('disturbance_model')}, or for a log {option('disturbances')}.",
                )
        return problem
    noises += logged_noises[len(noises) :]
    if len(noises) > len(models):
        raise InputError(
            f"{option('disturbance_noise')} has more values than there are disturbances.", "Give one each."
        )
    if any(noises) and not process.uncertainty.scan:
        raise InputError(
            f"{option('disturbance_noise')} needs to know how often it is read.", f"Give {option('scan')}."
        )
    return replace(problem, extended=_disturbed(problem.full, models, noises, asked.upset))


def _disturbed(
    full: FullProcess, models: Sequence[TransferFunction], noises: Sequence[float], size: float | None
) -> FullProcess:
    for model in models:
        if not model.settles or model.integrators > max(full.judged.linearise().integrators, 0):
            raise DeclinedError(
                "The disturbance's effect grows for ever, and no steady OP makes up for it.",
                "Check its model: it must be stable, and may integrate only if the process does.",
            )
    titles = [numbered("Disturbance", index).replace("_", " ") for index in range(len(models))]
    upsets = [Upset(title, noise=noise) for title, noise in zip(titles, noises, strict=True)]
    upsets[0] = upsets[0]._replace(size=size or 1.0, stated=bool(size))
    content = {
        "model": models[0].to_dict(),
        "upset": upsets[0].size,
        "further": [each.to_dict() for each in models[1:]],
    }
    return replace(
        full,
        likeliest={**full.likeliest, **{(disturbance_signal(index), PV): model for index, model in enumerate(models)}},
        judged_likeliest=with_disturbances(full.judged_likeliest, models),
        upsets={disturbance_signal(index): upset for index, upset in enumerate(upsets)} | dict(full.upsets),
        rows=(*full.rows, *((f"{title}'s path", str(model)) for title, model in zip(titles, models, strict=True))),
        content={**full.content, "disturbance": content},
    )
