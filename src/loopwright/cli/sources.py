"""From the words on the command line to the library's arguments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import loopwright as lw
from loopwright.cli.declared import Declared
from loopwright.cli.options import FitOptions, LogOptions
from loopwright.cli.syntax import pair
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.examples.sources import STANDARD_INPUT, find_file, is_model_file, path_of
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.methods.catalogue import method_named, users_of
from loopwright.tuning.request import specification_of
from loopwright.wording.audience import flag_of

if TYPE_CHECKING:
    from loopwright.tuning.saving.design_file import SavedDesign

_FITTING = ("model", "op_before", "test", "action")


def load(source: str, options: LogOptions, fitting: FitOptions | None = None, further_logs: Sequence[str] = ()) -> Any:
    """A fit, or a model of any kind."""
    path, fitting = find_file(source), fitting or FitOptions()
    if source == STANDARD_INPUT or (path and not is_model_file(path)):
        from loopwright.tuning.judging.loop_faults import leading_with_the_valve

        with leading_with_the_valve(lambda: read_log(source, replace(options, **dict.fromkeys(_FITTING)))):
            return _fit([source, *further_logs], options, fitting)
    _refuse(_given(fitting), f"is for logs, and {quoted(source.strip())} is a model")
    given = _given(replace(options, action=None))
    if path and path.suffix.lower() == ".fmu":
        keywords = {name: given.pop(name) for name in ("op", "pv", "time_unit") if name in given}
        _refuse(given, f"is for logs, and {quoted(source.strip())} is an FMU")
        return lw.load_fmu(path, **keywords)
    model = lw.load_model(path) if path else lw.tf(source.strip(), time_unit=given.pop("time_unit", None))
    if path and isinstance(model, lw.NonlinearModel):
        model = model.changed(output=given.pop("pv", None))
    _refuse(given, f"is for logs, and {quoted(source.strip())} is a model")
    return model


def _fit(logs: list[str], options: LogOptions, fitting: FitOptions) -> lw.Fit:
    from loopwright.identification.identify import FitRequest, fit_logs

    reading = _given(options)
    known = {name: reading.pop(name, None) for name in _FITTING}
    if "disturbance" in reading:
        reading["disturbances"] = reading.pop("disturbance")
    fit, measured = _to_fit(fitting.fit), _columns(fitting.measured)
    known |= {"validate": fitting.validate, "between": fitting.between}
    return fit_logs(logs, FitRequest(fit=fit, measured=measured, reading=reading, **known))


def _to_fit(texts: list[str] | None) -> dict[str, tuple[float, float] | None] | None:
    """NAME or NAME=LOW:HIGH, repeated or with commas between."""
    if not texts:
        return None
    parts = (item.partition("=") for text in texts for item in text.split(",") if item.strip())
    return {name.strip(): pair(f"--fit {name}", ends, open_ended=True) if sign else None for name, sign, ends in parts}


def _columns(texts: list[str] | None) -> dict[str, str]:
    columns = {}
    for text in texts or ():
        name, _, column = text.partition("=")
        columns[name.strip()] = column.strip() or name.strip()
    return columns


def read_log(source: str, options: LogOptions) -> lw.Log:
    given = _given(options)
    _refuse({name: given[name] for name in _FITTING if name in given}, "is for fitting a model")
    return lw.read_log(path_of(source) or source, disturbances=given.pop("disturbance", ()), **given)


def plant_and_controller(
    plant: Any, design: Path | None, id: str | None, pid: str | None, pv: str | None
) -> tuple[Any, Any, SavedDesign | None]:
    """The plant, the controller that --design or --pid gives it, if any, and the saved design."""
    from loopwright.controllers.pid_text import read_pid
    from loopwright.tuning.saving.design_file import read_design

    plant = plant.plant if isinstance(plant, lw.Fit) else plant
    if design and pid:
        raise InputError("The controller is given twice.", "Give either --design FILE or --pid SETTINGS.")
    if design is None:
        _refuse({"id": id} if id else {}, "names a design in a file")
        return plant, None if pid is None else read_pid(pid, plant.time_unit), None
    saved = read_design(design, id)
    if saved.time_unit != plant.time_unit:
        raise InputError(
            f"The design's times are in {saved.time_unit}, and the plant's in {plant.time_unit}.",
            "Use the model that it was tuned on, or name a typed model's unit with --time-unit.",
        )
    if not pv and _has_quantity(plant, saved.output):
        plant = plant.changed(output=saved.output)
    return plant, saved.controller, saved


def _given(options: LogOptions | FitOptions) -> dict[str, Any]:
    return {name: value for name, value in asdict(options).items() if value is not None}


def _refuse(unused: dict[str, Any], why: str) -> None:
    for name in unused:
        flag = flag_of(name)
        raise InputError(f"{flag} {why}.", f"Leave {flag} out.")


def tuning_keywords(declared: Declared, time_unit: str) -> dict[str, Any]:
    """The declared options for `tune`. On the command line, types and a PID's settings may be in either case."""
    keywords = declared.keywords()
    if "type" in keywords:
        keywords["type"] = keywords["type"].lower()
    if "bounds" in keywords and not specification_of(keywords).beyond_pid:
        keywords["bounds"] = {name.lower(): ends for name, ends in keywords["bounds"].items()}
    for keyword, text in declared.files.items():
        if isinstance(keywords[keyword], str) and text.lower().endswith(".json"):
            keywords[keyword], unit = lw.load_design(text)
            if unit != time_unit:
                raise InputError(
                    f"The times of {flag_of(keyword)} are in {unit}, and the model's in {time_unit}.",
                    "Tune it on this model.",
                )
    return keywords


def with_lambda(keywords: dict[str, Any], typed: str, time_unit: str) -> dict[str, Any]:
    """The keywords for lambda tuning. It is by the IMC rule, unless a method is named that takes a time constant."""
    from loopwright.controllers.pid_text import seconds_with_unit

    if "tau_cl" in keywords:
        raise InputError("--lambda and --tau-cl are the same time.", "Give one of them.")
    try:
        time = float(typed)
    except ValueError:
        time = (seconds_with_unit(typed) or math.nan) / SECONDS_PER[time_unit]
    if not 0 < time < math.inf:
        raise InputError(f"--lambda has {quoted(typed)}.", "Give a time above 0, such as 90s or 2min.")
    is_taken = any(method_named(name).name in users_of("tau_cl") for name in keywords["method"])
    return keywords | {"tau_cl": time, "method": [*keywords["method"], *([] if is_taken else ["imc"])]}


def other_plant(source: str, time_unit: str, pv: str | None) -> Any:
    """The plant to judge on, with the design model's time unit and output where it can have those."""
    own_pv = pv if source.lower().endswith(".fmu") else None
    plant = load(source, LogOptions(pv=own_pv, time_unit=None if path_of(source) else time_unit))
    return plant.changed(output=pv) if _has_quantity(plant, pv) else plant


def _has_quantity(plant: object, name: str | None) -> TypeGuard[lw.NonlinearModel]:
    return isinstance(plant, lw.NonlinearModel) and plant.has_equations and name in plant.balances.quantities
