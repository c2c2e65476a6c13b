"""A simulation or a monitored log: rows for the terminal, CSV, and plots."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from loopwright.controllers.model_based import INPUT_ERROR, OUTPUT_ERROR
from loopwright.core.arrays import Floats
from loopwright.core.files import write_whole
from loopwright.core.text import format_number, inert_cell
from loopwright.identification.monitoring import Monitoring
from loopwright.report import charts
from loopwright.report.process_rows import axis_label
from loopwright.report.rendering import render
from loopwright.report.settings import Row
from loopwright.simulation.response import OUTCOMES, Response
from loopwright.wording.audience import option

TITLES = {OUTPUT_ERROR: "y - ŷ", INPUT_ERROR: "u - N(y, 0)"}
_POINTS = 1001
_MOST_STATES_DRAWN = 6


def csv_text(columns: Mapping[str, Floats]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(inert_cell, columns))
    writer.writerows(
        ["" if np.isnan(value) else f"{value:.10g}" for value in row] for row in zip(*columns.values(), strict=True)
    )
    return text.getvalue()


def simulation_columns(response: Response, unit: str) -> dict[str, Floats]:
    until = response.end
    if not response.scenario.horizon and response.outcome != "failed":
        until = 1.5 * response.active_time if response.outcome == "complete" else response.active_time
    trace = response.at(np.linspace(0, until, _POINTS))
    loop = {f"time ({unit})": trace.time, "SP": trace.setpoint, "PV": trace.pv, "OP": trace.op}
    return loop | {
        f"state {name}" if name in loop else name: values for name, values in response.signals(trace.time).items()
    }


def simulation_rows(response: Response, unit: str) -> list[Row]:
    if response.outcome != "complete":
        return [
            (
                "Outcome",
                f"{response.outcome.upper()}: {OUTCOMES[response.outcome]}; "
                f"stopped at {format_number(response.end)} {unit}",
            )
        ]
    if len(loops := getattr(response, "loops", {})) > 1:
        of_each = ((name, simulation_rows(loop, unit)) for name, loop in loops.items())
        return [
            row for name, rows in of_each for row in (("Loop", name), *((f"  {label}", text) for label, text in rows))
        ]
    m = response.metrics
    return [
        ("IAE, ISE, ITAE", ", ".join(format_number(value) for value in (m.iae, m.ise, m.itae))),
        ("Overshoot", "-" if m.overshoot_percent is None else f"{m.overshoot_percent:.1f} %"),
        *(
            (name, "-" if time is None else f"{format_number(time)} {unit}")
            for name, time in (("Rise time", m.rise_time), ("Settling time", m.settling_time))
        ),
        ("Error", f"peak {format_number(m.peak_error)}, final {format_number(m.final_error)}"),
        ("OP", f"largest change {format_number(m.op_peak)}, travel {format_number(m.op_travel)}"),
    ]


def write_simulation(path: Path, title: str, rows: list[Row], response: Response, unit: str) -> None:
    time, *_ = (columns := simulation_columns(response, unit)).values()
    others, is_group = dict(list(columns.items())[4:]), hasattr(response, "loops")
    loop = charts.response_chart([("PV and OP", response, {"colour": charts.BLUE})], float(time[-1]), unit, "PV", "OP")
    drawn = [charts.Plot("Response", "", loop, wide=True)]
    for heading, names in (
        ("Model errors", [n for n in others if n in TITLES]),
        (
            "Other signals" if is_group else "States",
            [n for n in others if n not in TITLES][: None if is_group else _MOST_STATES_DRAWN],
        ),
    ):
        if names:
            traces = [
                charts.line(time, others[name], name, charts.BLUE, row=row, showlegend=False)
                for row, name in enumerate(names, 1)
            ]
            chart = charts.chart(
                traces, f"Time ({unit})", [TITLES.get(name, name) for name in names], 180 + 110 * len(names), even=True
            )
            drawn.append(charts.Plot(heading, "", chart, wide=True))
    write_whole(path, render("traces.html", title=title, rows=rows, plots=drawn, danger=response.outcome != "complete"))


def monitoring_columns(found: Monitoring) -> dict[str, Floats]:
    log = found.log
    signals = {name: watched.values for name, watched in found.signals.items()}
    return {"time (s)": log.time, f"PV: {log.pv.name}": log.pv.values, f"OP: {log.op.name}": log.op.values, **signals}


def monitoring_verdict(found: Monitoring) -> str:
    if found.first_alarm is None:
        return "No alarm: both model errors stay within their healthy bands."
    return (
        f"ALARM from {format_number(found.first_alarm, 6)} s: the process no longer behaves as in the healthy stretch."
    )


def monitoring_rows(found: Monitoring) -> list[Row]:
    rows = [
        ("Columns", f"time = {found.log.time_name}; PV = {found.log.pv.name}; OP = {found.log.op.name}"),
        (
            "Healthy stretch",
            f"{format_number(found.healthy[0], 6)} to {format_number(found.healthy[1], 6)} s ({option('healthy')})",
        ),
    ]
    for name, watched in found.signals.items():
        spans = ", ".join(
            f"{format_number(start, 6)} to {format_number(end, 6)} s" for start, end in watched.alarms[:4]
        )
        more = f" and {len(watched.alarms) - 4} more" if len(watched.alarms) > 4 else ""
        rows.append(
            (
                TITLES[name],
                f"band {format_number(watched.band[0], 3)} to {format_number(watched.band[1], 3)}; "
                f"outside it {spans or 'never'}{more}",
            )
        )
    return rows


def write_monitoring(path: Path, found: Monitoring) -> None:
    log, ends = found.log, found.log.time[[0, -1]]
    traces = [
        charts.line(
            *charts.thinned(log.time, signal.values),
            signal.name,
            charts.GREY,
            row=row,
            width=1,
            showlegend=False,
            connectgaps=True,
        )
        for row, signal in enumerate((log.pv, log.op), 1)
    ]
    for row, (name, watched) in enumerate(found.signals.items(), 3):
        traces.append(
            charts.line(*charts.thinned(log.time, watched.values), TITLES[name], charts.BLUE, row=row, width=1.5)
        )
        for index, edge in enumerate(watched.band):
            traces.append(
                charts.line(
                    ends,
                    np.full(2, edge),
                    "Healthy band",
                    charts.GREEN,
                    row=row,
                    width=1,
                    dash="dash",
                    showlegend=(row, index) == (3, 0),
                )
            )
        low, high = np.transpose(watched.alarms or [(np.inf, np.inf)])
        inside = log.time <= high[(np.searchsorted(low, log.time, side="right") - 1).clip(0)]
        alarming = np.where(inside & (log.time >= low[0]), watched.values, np.nan)
        traces.append(
            charts.line(
                *charts.thinned(log.time, alarming), "Alarm", charts.ORANGE, row=row, width=3, showlegend=row == 3
            )
        )
    titles = [axis_label(log.pv, "PV"), axis_label(log.op, "OP"), *map(TITLES.__getitem__, found.signals)]
    caption = "y - ŷ is the model's error in PV units; u - N(y, 0), shown only at rest, is its error in OP units."
    plot = charts.Plot("Model errors", caption, charts.chart(traces, "Time (s)", titles, 700, even=True), wide=True)
    content = {"rows": monitoring_rows(found), "plots": [plot], "danger": found.first_alarm is not None}
    write_whole(path, render("traces.html", title=monitoring_verdict(found), **content))
