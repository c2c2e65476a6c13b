"""The steps before tuning: the trend and the model."""

import re
from pathlib import PurePath
from typing import Any

import numpy as np

from loopwright.controllers.action import action_of
from loopwright.core.errors import InputError, LoopwrightError
from loopwright.core.text import format_number
from loopwright.identification.fit import Fit
from loopwright.identification.loop_kind import loop_named_by
from loopwright.identification.model_fit import ModelFit, fit_to_use
from loopwright.identification.models.forms import STRUCTURES
from loopwright.logs.log import Log, Signal
from loopwright.logs.recording import Channel
from loopwright.report import charts, plots
from loopwright.report.gaps import broken_at, gaps_in, gaps_of
from loopwright.report.model_fits import further_plots
from loopwright.report.process_rows import source_rows
from loopwright.tuning.problems.problem import Problem
from loopwright.wording.audience import Mention, noting_controls
from loopwright.wording.structures import about_part
from loopwright.workbench.adjusting import LABELS, adjust
from loopwright.workbench.remarks import offers_in, remarks
from loopwright.workbench.requests import Job, Source
from loopwright.workbench.store import Store
from loopwright.workbench.time_axes import TimeAxis, clock_of

_MOST_UNCHOSEN = 4
_SKETCH_WIDTH, _SKETCH_HEIGHT = 60, 100
# An instrument's tag, such as TIC101, 2411FIC-204 or LT_30A.
_TAG = re.compile(r"[\w-]*?[A-Z]{2,4}[-_ ]?\d{2,}[A-Z]?")


def source_of(job: Job) -> Source:
    if job.source is None:
        raise InputError("There is no log or model yet.", "Open one first.")
    return job.source


def log_axis(store: Store, job: Job) -> TimeAxis:
    clock = clock_of(store.recording(source_of(job).reading)) if job.clock else None
    return TimeAxis("s", job.times or "s", clock)


def _column(channel: Channel) -> dict[str, Any]:
    """With a `sketch`: the lowest and the highest value in each of some equal parts, from 0 to 100."""
    good, column = channel.good, {"number": channel.number, "name": channel.name}
    if not len(good):
        return column | {"range": "no values", "sketch": []}
    low, high = float(good.min()), float(good.max())
    if low == high:
        level = ("manual", "auto")[int(low)] if channel.traits.is_mode else format_number(low)
        return column | {"range": f"always {level}", "sketch": [_SKETCH_HEIGHT / 2] * 2}
    times = channel.good_times
    starts = np.searchsorted(times, np.linspace(times[0], times[-1], _SKETCH_WIDTH, endpoint=False), "right") - 1
    ends = np.column_stack([np.minimum.reduceat(good, starts), np.maximum.reduceat(good, starts)])
    falls = np.diff(good[starts], append=good[-1]) < 0
    ends[falls] = ends[falls, ::-1]
    sketch = np.round(_SKETCH_HEIGHT * (ends.ravel() - low) / (high - low))
    return column | {"range": f"{format_number(low, 5)} to {format_number(high, 5)}", "sketch": sketch}


def trend(store: Store, job: Job) -> dict[str, Any]:
    """If the columns cannot be chosen, they are still listed and drawn, so that the user can choose."""
    source = source_of(job)
    recording = store.recording(source.reading)
    clock = clock_of(recording)
    reply: dict[str, Any] = {"columns": list(map(_column, recording.channels)), "clock": vars(clock) if clock else None}
    mentions: list[Mention] = []
    try:
        with noting_controls(mentions):
            log = store.log(source.model_copy(update={"start": None, "end": None}))
    except LoopwrightError as error:
        marked = [c for c in recording.channels if str(c.number) in (source.pv, source.op, source.sp)]
        channels = (marked or recording.channels)[:_MOST_UNCHOSEN]
        shown = [(c.time, Signal(c.name, c.unit, c.values), row) for row, c in enumerate(channels, 1)]
        offers = [offer for offer in offers_in(error, mentions) if "values" in offer]
        reply |= {"problem": {"cause": error.cause, "remedy": error.remedy, "offers": offers}, "chosen": {}}
        reply |= remarks(recording.warnings, recording.notes)
        titles = [signal.name[:12] for _, signal, _ in shown]
        gaps = [gaps_in(each.time, each.values, on_change=not each.is_regular()) for each in channels]
    else:
        shown = [(log.time, signal, row) for signal, row in ((log.pv, 1), (log.op, 2), (log.sp, 1)) if signal]
        reply |= {"chosen": {"pv": log.pv.name, "op": log.op.name, "sp": log.sp and log.sp.name}}
        reply["about"] = f"{len(log.time):,} rows, {log.interval:.3g} s apart. Time: {log.time_name}."
        reply |= remarks(log.warnings, log.notes)
        reply |= {"tag": tag_in(log.pv.name), "loop_name": _loop_name(source, log), "loop": loop_named_by(log)}
        reply["units"] = {"pv": log.pv.unit, "op": log.op.unit}
        titles, (unmeasured, unlogged) = ["PV", "OP"], gaps_of(log)
        gaps = [unmeasured, unlogged, unlogged]
    traces = []
    colours = (charts.BLUE, charts.ORANGE, "#000000", charts.GREEN)
    for (time, signal, row), colour, breaks in zip(shown, colours, gaps, strict=False):
        first, last = np.searchsorted(time, job.view or (-np.inf, np.inf)).tolist()
        time, values = (each[max(first - 1, 0) : last + 1] for each in (time, signal.values))
        good = np.isfinite(values)
        style: charts.Spec = {"dash": "dash"} if colour == "#000000" else {}
        points = charts.thinned(time[good], values[good])
        trace = charts.line(*points, signal.name, colour, row=row, width=1.3, held=row > 1, showlegend=True, **style)
        traces.append(broken_at(breaks, trace))
    reply["extent"] = [min(time[0] for time, _, _ in shown), max(time[-1] for time, _, _ in shown)] if shown else [0, 0]
    figure = charts.chart(traces, "", titles, 340, even=len(titles) > 2)
    return reply | {"figure": log_axis(store, job).redrawn(figure)}


def model(store: Store, job: Job) -> dict[str, Any]:
    source = source_of(job)
    if source.has_two_parts:
        return _two_parts(store, job)
    whole = store.unadjusted(source)
    # A static curve is tuned on only for a move, and the page starts without one.
    found = fit_to_use(whole) if isinstance(whole, Fit) else whole
    process = Problem.pose(store.plant(source) if source.adjusted else found).process
    nominal = process.nominal
    reply: dict[str, Any] = {
        "rows": source_rows(Problem.pose(found)),
        "time_unit": process.time_unit,
        "move": nominal.operating_range and nominal.operating_range.moves[0],
        "action": action_of(nominal.linear.control_sign),
        "loop": process.uncertainty.loop,
        "loop_name": _loop_name(source, found.log if isinstance(found, Fit) else None),
        "op_range": nominal.finite_op_range,
    }
    if not isinstance(found, Fit):
        return reply | remarks(process.uncertainty.warnings, ())
    if isinstance(whole, ModelFit):
        reply["plots"] = [vars(plot) for plot in further_plots(whole)]
        reply["curved"] = bool(whole.curve)
    reply |= _signals(found) | remarks(process.uncertainty.warnings, found.notes)
    # The trend has shown those about the file.
    reply["assumptions"] = [note for note in reply["assumptions"] if note not in found.log.notes]
    return reply | {
        "folded": [],
        "description": found.description,
        "shows_present": found.present is not None,
        "parameters": _parameters(found),
        "figure": log_axis(store, job).redrawn(_fit_figure(found, source)),
    }


def tag_in(name: str) -> str | None:
    """The instrument's tag with which a name begins."""
    tag = _TAG.match(name)
    return tag[0] if tag else None


def _loop_name(source: Source, log: Log | None) -> str:
    return (log and tag_in(log.pv.name)) or PurePath(source.name).stem


def _two_parts(store: Store, job: Job) -> dict[str, Any]:
    """The outer part is the model, and the inner part is drawn below it. The OP is the inner part's."""
    source, axis = source_of(job), log_axis(store, job)
    inner, outer = store.parts(source)
    of_inner, of_outer = _signals(inner), _signals(outer)
    signals = {key: of_inner[key] | {"pv": of_outer[key]["pv"]} for key in ("units", "logged")}
    parts = {"inner": inner, "outer": outer}
    figure = _fit_figure(outer, source)
    figure["layout"]["yaxis2"]["title"]["text"] = "Inner PV"
    inner_plot = charts.Plot("The inner part", "From the OP to the inner PV.", axis.redrawn(_fit_figure(inner, source)))
    return {
        **of_inner,
        **signals,
        **remarks(
            (about_part(role, warning) for role, fit in parts.items() for warning in fit.warnings),
            (note for fit in parts.values() for note in fit.notes if note not in inner.log.notes),
        ),
        "pv_range": of_outer["pv_range"],
        "rows": [(f"{role.capitalize()} part", f"{fit.model}  ({fit.description})") for role, fit in parts.items()],
        "time_unit": "s",
        "move": None,
        "action": outer.action,
        "loop_name": _loop_name(source, outer.log),
        "figure": axis.redrawn(figure),
        "plots": [vars(inner_plot)],
    }


def _signals(fit: Fit) -> dict[str, Any]:
    """The spans that the log makes plain, and what it shows of each signal."""
    log, logged = fit.log, fit.logged
    return {
        "pv_range": logged.pv_span_shown,
        "op_range": logged.op_span_shown,
        "units": {"pv": log.pv.unit, "op": log.op.unit},
        "logged": {"pv": logged.pv, "op": logged.op},
        "interval": log.interval,
    }


def _parameters(fit: Fit) -> list[dict[str, Any]]:
    """Those that can be adjusted, with times in seconds. An adjusted model would lose a disturbance's path."""
    if fit.structure not in STRUCTURES or fit.disturbances:
        return []
    pv, op = fit.log.pv.unit or "PV units", fit.log.op.unit or "OP unit"
    units = {"gain": f"{pv}/s per {op}" if fit.model.integrators else f"{pv} per {op}", "damping": ""}
    return [
        {"name": name, "label": LABELS[name], "value": value, "interval": fit.intervals[name], "unit": units.get(name)}
        for name, value in fit.parameters.items()
    ]


def _fit_figure(fit: Fit, source: Source) -> charts.Spec:
    figure = plots.fit_plot(fit).figure
    for axis, title in (("yaxis", "PV"), ("yaxis2", "OP"), ("yaxis3", "Misfit")):
        figure["layout"][axis]["title"]["text"] = title
    if source.adjusted:
        curve = adjust(fit, source).curve
        drawn = np.isfinite(curve)
        time, misfit = fit.log.time[drawn], (fit.log.pv.values - curve)[drawn]
        figure["data"] += [
            charts.line(*charts.thinned(time, curve[drawn]), "Adjusted", charts.PURPLE, width=3),
            charts.line(*charts.thinned(time, misfit), "Adjusted", charts.PURPLE, row=3, width=1),
        ]
        del figure["layout"]["yaxis"]["range"]
    unlogged = gaps_of(fit.log)[1]
    figure["data"] = [broken_at(unlogged, trace) for trace in figure["data"]]
    return figure
