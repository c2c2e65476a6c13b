"""A fit of several loops: its paths in rows, and its logs beside the model."""

from typing import Any

from loopwright.core.text import format_number
from loopwright.identification.matrix_fit import MatrixFit
from loopwright.report import record
from loopwright.report.charts import BLUE, GREY, LINE_COLOURS, Plot, chart, line, thinned
from loopwright.report.settings import Row
from loopwright.report.terminal import print_trust
from loopwright.report.terminal_page import Page

_LABELS = {"delay": "dead time", "second_lag": "second lag"}


def matrix_fit_rows(fit: MatrixFit, *, brief: bool = False) -> list[Row]:
    """The brief rows have the interval of each gain alone."""
    rows = [("Log", f"{len(fit.time):,} rows, {fit.experiment}")]
    for (op, pv), status in fit.status.items():
        path, intervals = fit.paths.get((op, pv)), []
        for name, ends in fit.intervals[op, pv].items():
            low, high = ("no limit" if end is None else format_number(end, 3) for end in ends)
            intervals += [f"{_LABELS.get(name, name)} {low} to {high}"] if name == "gain" or not brief else []
        shown = str(path) if status == "proven" else f"{status.upper()}{f': {path}' if path else ''}"
        rows.append((f"{op} to {pv}", f"{shown}  (95 %: {', '.join(intervals)})"))
    return [*rows, ("Fit error", "rms " + ", ".join(f"{format_number(rms, 3)} in {pv}" for pv, rms in fit.rms.items()))]


def matrix_fit_plot(fit: MatrixFit) -> Plot:
    traces = []
    for row, pv in enumerate(fit.pvs, 1):
        dots: dict[str, Any] = {"mode": "markers", "marker": {"size": 3, "color": "#a0a0a0"}}
        traces.append(line(*thinned(fit.time, fit.measured[pv]), "Measured", GREY, row=row, **dots))
        traces.append(line(*thinned(fit.time, fit.predicted[pv]), "Model", BLUE, row=row))
    for op, colour in zip(fit.ops, LINE_COLOURS[::-1], strict=False):
        style: dict[str, Any] = {"row": len(fit.pvs) + 1, "held": True, "width": 1.5, "showlegend": True}
        traces.append(line(*thinned(fit.time, fit.inputs[op]), op, colour, **style))
    figure = chart(traces, "Time (s)", [*fit.pvs, "OPs"], 200 + 150 * len(fit.pvs), even=True)
    return Plot("Test and model", "Each PV beside the model, which is driven by all the logged OPs.", figure, wide=True)


def print_matrix_fit(fit: MatrixFit) -> None:
    page = Page()
    print_trust(page, fit.trust)
    page.say("Model (time in s)", "bold")
    page.rows(matrix_fit_rows(fit))
    page.bullets("Warnings", fit.warnings, "yellow")
    page.bullets("Notes", fit.notes)


def matrix_fit_content(fit: MatrixFit) -> dict[str, Any]:
    """What the template of a single fit's report takes, but for the trust."""
    return {
        "title": f"Model of {', '.join(fit.pvs)}",
        "record": [record.date_row()],
        "process": matrix_fit_rows(fit),
        "fit_plot": matrix_fit_plot(fit),
        "warnings": fit.warnings,
        "notes": fit.notes,
    }
