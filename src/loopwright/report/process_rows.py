"""A process in rows: its log and its fit, or its model."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from loopwright.core.text import format_number
from loopwright.identification.fit import Fit
from loopwright.identification.model_fit import ModelFit
from loopwright.logs.log import Signal
from loopwright.report.model_fits import equation_rows, linearisation_text, validation_rows
from loopwright.report.settings import Row
from loopwright.tuning.problems.problem import Problem

_PARAMETER_NAMES = {
    "growth_time": "growth time",
    "delay": "dead time",
    "second_lag": "second lag",
    "time_scale": "time scale",
    "lead": "zero (lead)",
}


def log_name(fit: Fit) -> str:
    return PurePath(fit.log.source).name


def model_rows(fit: Fit, *, brief: bool = False) -> list[Row]:
    log = fit.log
    roles = [("PV", log.pv), ("OP", log.op), ("SP", log.sp), *(("disturbance", signal) for signal in log.disturbances)]
    columns = [f"time = {log.time_name}", *(f"{role} = {signal.name}" for role, signal in roles if signal)]
    rows = [
        ("Log", f"{log_name(fit)}: {len(log.time):,} rows, {format_number(log.interval, 3)} s apart, {fit.experiment}"),
        ("Columns", "; ".join(columns)),
    ]
    if isinstance(fit, ModelFit) and not fit.curve:
        return rows + equation_rows(fit) + validation_rows(fit)
    rows.append(("Model", f"{fit.model}  ({fit.description})"))
    if not brief:
        rows += [_parameter_row(fit, name) for name in fit.parameters]
    if fit.backlash:
        rows.append(("  backlash", f"{format_number(fit.backlash, 2)} {log.op.unit or 'OP units'}"))
    if fit.local_gains:
        ranges = (
            f"{format_number(g.gain, 3)} ({format_number(g.start, 3)} to {format_number(g.end, 3)})"
            for g in fit.local_gains
        )
        rows.append(("  gain by OP", ", ".join(ranges)))
    for path in fit.disturbances:
        rows.append(("Disturbance", path.name))
        for name, unit in (("gain", ""), ("lag", " s"), ("delay", " s")):
            low, high = ("no limit" if end is None else format_number(end, 3) for end in path.intervals[name])
            shown = f"{format_number(getattr(path, name), 3)}{unit}  (95 %: {low} to {high})"
            rows.append((f"  {_PARAMETER_NAMES.get(name, name)}", shown))
    rows.append(
        ("Fit error", f"rms {format_number(fit.rms, 3)}, of which noise {format_number(min(fit.noise, fit.rms), 2)}")
    )
    if not brief:
        others = (f"{other.structure} (rms {format_number(other.rms, 3)})" for other in fit.alternatives[:3])
        rows.append(("Runners-up", ", ".join(others)))
    return rows + validation_rows(fit)


def _parameter_row(fit: Fit, name: str) -> Row:
    unit = {"gain": _gain_unit(fit), "damping": ""}.get(name, " s")
    low, high = ("no limit" if end is None else format_number(end, 3) for end in fit.intervals[name])
    reach = "along the curve" if name == "gain" and isinstance(fit, ModelFit) else "95 %"
    value = f"{format_number(fit.parameters[name])}{unit}  ({reach}: {low} to {high})"
    return f"  {_PARAMETER_NAMES.get(name, name)}", value


def _gain_unit(fit: Fit) -> str:
    pv, op = fit.log.pv.unit, fit.log.op.unit
    rate = "/s" if fit.model.integrators else ""
    return f" {pv or 'PV units'}{rate} per {op or 'OP unit'}"


def source_rows(problem: Problem, *, brief: bool = False) -> list[Row]:
    """The process. Of a fit, the brief rows leave out the parameters' intervals and the other structures."""
    full = problem.extended
    if full is None:
        return _plant_rows(problem, brief=brief)
    whole = [] if full.is_in_parts else _plant_rows(problem, brief=brief)
    return [*whole, *full.rows, *(row for fit in full.fits for row in model_rows(fit, brief=brief))]


def _plant_rows(problem: Problem, *, brief: bool) -> list[Row]:
    if problem.process.fit:
        return model_rows(problem.process.fit, brief=brief)
    operating_range, unit = problem.process.nominal.operating_range, problem.process.nominal.linear.time_unit
    if operating_range is None:
        return [("Model", f"{problem.process.nominal.linear}  (time in {unit})")]
    model, about = operating_range.model, operating_range.description

    def steady(point: Mapping[str, Any]) -> str:
        values = {model.input: point["op"], model.output: point["pv"], **dict(list(point["states"].items())[:6])}
        shown = ", ".join(f"{name} {format_number(value, 6)}" for name, value in values.items())
        return f"{shown} (open-loop {'stable' if point['stable'] else 'not stable'})"

    def gain(point: Mapping[str, Any]) -> str:
        shown = f"{format_number(point['gain'], 3)} at {format_number(point['pv'], 5)}"
        return shown if point["stable"] else f"{shown} (not self-regulating)"

    size = f"{len(model.states)} states" if len(model.states) > 1 else "1 state"
    size = size if model.has_equations else "an FMU"
    return [
        ("Model", f"{model.name or 'nonlinear'}: {size}, from {model.input} to {model.output}; time in {unit}"),
        ("Steady state", steady(about["operating_point"])),
        *(("  another one", steady(other)) for other in about["other_steady_states"][:4]),
        ("Linearised", linearisation_text(problem.process.nominal.linear)),
        ("Structure", f"relative order {about['relative_order']}; zero dynamics: {about['zero_dynamics']}"),
        ("Gain", ", ".join(map(gain, about["range"][::2]))),
    ]


def axis_label(signal: Signal | None, role: str) -> str:
    if signal is None:
        return role
    unit = f" ({signal.unit})" if signal.unit and signal.unit not in signal.name else ""
    return f"{signal.name}{unit}"
