"""A diagnosis in words and plots."""

from pathlib import Path

import numpy as np

from loopwright.core.text import format_number
from loopwright.diagnosis.result import Diagnosis
from loopwright.diagnosis.signals import EvenRecord, evenly_sampled, periodogram, standardised
from loopwright.logs.log import Signal
from loopwright.report.charts import BLUE, GREEN, GREY, ORANGE, Plot, chart, line, thinned
from loopwright.report.rendering import render
from loopwright.report.settings import Row
from loopwright.report.terminal_page import Page
from loopwright.wording.diagnosis import LABELS, moment, settings_text, span_of_time, stretch_options

_ANSWERS = {True: "yes", False: "no sign of it", None: "cannot tell"}
_CYCLES_DRAWN, _MOST_POINTS, _BANDS = 12, 3000, 120
_MOST_ROWS = 100_000
_QUIET = ("no-fault", "cannot-tell", "out-of-service")


def rows(found: Diagnosis) -> list[Row]:
    oscillation, stiction, harris = _ANSWERS[found.oscillating], _ANSWERS[found.stiction], _ANSWERS[None]
    if cycle := found.cycle:
        oscillation = (
            f"period {span_of_time(cycle.period, found.timed)}, PV ±{format_number(cycle.amplitude, 2)}, "
            f"OP ±{format_number(cycle.op_amplitude, 2)}, "
            f"regularity {format_number(cycle.regularity, 2)} (regular above 1)"
        )
    if found.stiction_band is not None:
        stiction += f", a band of about {format_number(found.stiction_band, 2)} in the OP"
    if found.stiction_score is not None:
        stiction += f" (evidence {found.stiction_score:.2f} of 1)"
    if found.harris is not None and found.harris_delay is not None:
        delay = span_of_time(found.harris_delay, found.timed)
        harris = f"{found.harris:.2f} (1 is the best possible), for a dead time of {delay}"
    shares = (found.manual_percent, found.saturated_percent, found.frozen_percent)
    hour = "an hour" if found.timed else "in 3600 rows"
    return [
        ("Oscillation", oscillation),
        ("Stiction", stiction),
        ("Harris index", harris),
        ("Time lost", "{:.0f} % in manual, {:.0f} % at a limit, {:.0f} % with the PV frozen".format(*shares)),
        ("OP travel", f"{format_number(found.op_travel, 3)} {hour}, with {found.op_reversals:.0f} reversals"),
        ("PV noise", format_number(found.noise, 2)),
        *(("To tune from", stretch_options(*stretch)) for stretch in found.stretches),
    ]


def period_rows(found: Diagnosis) -> list[Row]:
    """Empty for a log that is all one period."""
    if len(found.periods) < 2:
        return []
    listing = []
    for period in found.periods:
        settings = settings_text(period.kc, period.ti, found.timed) if period.verdict != "out-of-service" else ""
        listing.append(
            (f"From {moment(period.start, found.timed)}", "; ".join(filter(None, [LABELS[period.verdict], settings])))
        )
    return listing


def print_diagnosis(found: Diagnosis) -> None:
    page = Page()
    page.say(found.headline, "bold")
    page.bullets("Findings", found.warnings, "yellow")
    page.heading("What to do")
    page.rows([("", found.advice)], 0)
    if periods := period_rows(found):
        page.heading("Periods")
        page.rows(periods)
    page.heading("Evidence")
    page.rows(rows(found))
    page.bullets("Notes", found.notes)


def diagnosis_page(
    found: Diagnosis, script: str | None = None, subject: str = "", record: EvenRecord | None = None
) -> str:
    """`record` is the log on an even grid, if that is at hand."""
    return render(
        "diagnosis.html",
        script,
        title=f"Diagnosis of {subject or Path(found.log.source).name}",
        found=found,
        quiet=found.verdict in _QUIET,
        rows=rows(found),
        periods=period_rows(found),
        trend=_trend(found),
        plots=evidence_plots(found, record),
    )


def evidence_plots(found: Diagnosis, record: EvenRecord | None = None) -> list[Plot]:
    """Of the longest period that has the verdict and follows the last change."""
    after = found.changes[-1].time if found.changes else -np.inf
    fitting = [each for each in found.periods if each.verdict == found.verdict and each.start >= after]
    record = record or evenly_sampled(found.log)
    if period := max(fitting, key=lambda each: each.end - each.start, default=None):
        rows = np.searchsorted(record.time, [period.start, period.end])
        record = record.part(slice(max(rows[0], rows[1] - _MOST_ROWS), rows[1] + 1))
    return [_pv_against_op(found, record), _spectrum(found, record)]


def _title(signal: Signal) -> str:
    return f"{signal.name} ({signal.unit})" if signal.unit not in signal.name else signal.name


def _trend(found: Diagnosis) -> Plot:
    log = found.log
    measured = np.isfinite(log.pv.values)
    traces = [line(*thinned(log.time[measured], log.pv.values[measured]), "PV", BLUE, width=1.2)]
    if log.sp:
        traces.append(line(*thinned(log.time, log.sp.values), "SP", "#000000", width=1, dash="dash", held=True))
    traces.append(line(*thinned(log.time, log.op.values), "OP", ORANGE, row=2, width=1.2, showlegend=True))
    figure = chart(traces, "Time (s)" if found.timed else "Row", [_title(log.pv), _title(log.op)], even=True)
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.12, "line": {"width": 0}}
    spans = [(span, GREEN) for span in found.stretches] + [(span, GREY) for span in log.manual or ()]
    spans += [((each.start, each.end), GREY) for each in found.periods if each.verdict == "out-of-service"]
    last = float(log.time[-1])
    figure["layout"]["shapes"] = [
        shade | {"x0": x0, "x1": min(x1, last), "fillcolor": fill} for (x0, x1), fill in spans
    ]
    stroke = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "line": {"width": 1.5, "dash": "dot"}}
    figure["layout"]["shapes"] += [stroke | {"x0": change.time, "x1": change.time} for change in found.changes]
    caption = (
        "Any green band is a stretch to tune from, and any grey one is in manual or out of service. "
        "A dotted line is a change."
    )
    return Plot("Trend", caption, figure)


def _pv_against_op(found: Diagnosis, record: EvenRecord) -> Plot:
    count = round(_CYCLES_DRAWN * found.cycle.period / record.interval) if found.cycle else _MOST_POINTS
    part = max(record.windows(max(count, 200)), key=lambda window: float(np.median(np.abs(window.error))))
    every = len(part) // _MOST_POINTS + 1
    traces = [line(part.op[::every], part.pv[::every], "PV", BLUE, width=1, showlegend=False)]
    caption = (
        f"From {format_number(part.time[0], 6)} to {format_number(part.time[-1], 6)}, where the error is largest. "
        "On a fast loop, a sticking valve draws level runs with sharp corners. Lag alone draws an ellipse."
    )
    return Plot("PV against OP", caption, chart(traces, _title(found.log.op), [_title(found.log.pv)]))


def _spectrum(found: Diagnosis, record: EvenRecord) -> Plot:
    traces = []
    for name, values, colour in (("Error", record.error, BLUE), ("OP", record.op, ORANGE)):
        frequency, power = periodogram(standardised(values))
        starts = np.unique(np.geomspace(1, len(power), _BANDS).astype(int)) - 1
        counts = np.diff(starts, append=len(power))
        centres, means = (np.add.reduceat(each, starts) / counts for each in (frequency, power / len(values)))
        traces.append(line(record.interval / centres, means, name, colour, width=1.5))
    axis = {"type": "log", "exponentformat": "power", "dtick": 1}
    figure = chart(traces, "Period (s)" if found.timed else "Period (rows)", ["Relative power"], xaxis=axis, yaxis=axis)
    caption = "A cycle is a peak. Further peaks at a third and a fifth of its period point to a valve or a limit."
    return Plot("Spectrum", caption, figure)
