"""The sheet of a planned test, and the verification of new settings, in words and plots."""

import math
from pathlib import Path

import numpy as np

from loopwright.commissioning.plan import Plan
from loopwright.commissioning.settings_in_use import SettingsInUse
from loopwright.commissioning.verification import Verification
from loopwright.controllers.pid import PID
from loopwright.core.text import format_number
from loopwright.logs.log import Log
from loopwright.report.charts import BLUE, GREY, ORANGE, Plot, Spec, chart, line, thinned
from loopwright.report.record import date_row
from loopwright.report.rendering import render
from loopwright.report.settings import Row
from loopwright.report.terminal_page import Page
from loopwright.wording.planning import instructions
from loopwright.wording.verifying import improvement_line

_AGREEMENT = {"same": "as designed", "differs": "NOT as designed", "unknown": "cannot tell"}
_DASHED: Spec = {"colour": "#000000", "width": 1, "dash": "dash"}


def _clock(seconds: float) -> str:
    if seconds % 1 or seconds < 1:
        return f"{seconds:g} s"
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:02.0f}"


def _plan_headline(plan: Plan) -> str:
    if plan.enough:
        return "This log is enough to tune from. A further test would go as follows."
    return f"A test in {plan.test} of {len(plan.steps)} steps, which takes {_clock(plan.duration)}"


def _plan_rows(plan: Plan) -> list[Row]:
    before, log, abort = instructions(plan.test, plan.interval, plan.abort_at)
    return [before, log, ("Expect", f"the PV to move by about {format_number(plan.pv_swing, 2)}."), abort]


def _step_table(plan: Plan) -> list[list[str]]:
    moved, levels = "SP" if plan.test == "auto" else "OP", np.cumsum([size for _, size in plan.steps]).round(12)
    rows = [
        [_clock(time), f"{size:+g}", f"start {level:+g}" if level else "start"]
        for (time, size), level in zip(plan.steps, levels.tolist(), strict=True)
    ]
    return [["At", f"Change the {moved} by", f"{moved} is then"], *rows, [_clock(plan.duration), "stop logging", ""]]


def print_plan(plan: Plan) -> None:
    page = Page()
    page.say(_plan_headline(plan), "bold")
    page.rows(_plan_rows(plan), 7)
    page.heading("Steps, from the start of the log")
    page.grid(_step_table(plan))
    page.bullets("Warnings", plan.warnings, "yellow")
    page.bullets("Notes", plan.notes)


def plan_page(plan: Plan) -> str:
    time, setpoint, pv, op = plan.expected
    traces = [line(time, pv, "Expected PV", BLUE), line(time, op, "OP", ORANGE, row=2, showlegend=True)]
    if plan.test == "auto":
        traces.append(line(time, setpoint, "SP", held=True, **_DASHED))
    for sign in (1, -1):
        edge = np.full(2, sign * plan.abort_at)
        traces.append(line(time[[0, -1]], edge, "Abort", GREY, width=1, dash="dot", showlegend=sign > 0))
    caption = "On the rough model. The PV stays between the dotted lines even if that is off by a factor of two."
    return render(
        "commissioning.html",
        title="Plant test",
        headline=_plan_headline(plan),
        rows=_plan_rows(plan),
        table=_step_table(plan),
        tick_off=True,
        plots=[Plot("What to expect", caption, chart(traces, "Time (s)", ["Change of PV", "Change of OP"], 380))],
        warnings=plan.warnings,
        notes=plan.notes,
    )


def _verification_rows(found: Verification) -> list[Row]:
    rows = [(name.capitalize(), _AGREEMENT[agreement]) for name, agreement in found.agreement.items()]
    if gained := found.improvement:
        rows.append(("Against before", improvement_line(gained.percent, gained.low, gained.high)))
    return [*rows, ("What to do", found.advice)]


def _standard(kp: float, ki: float, kd: float, b: float | None) -> list[str]:
    ti = kp / ki if kp * ki > 0 else math.inf
    weight = "-" if b is None else f"{b + 0:.2f}"
    return [
        format_number(kp, 3),
        format_number(ti, 3) if ti < math.inf else "off",
        format_number(kd / kp + 0, 2),
        weight,
    ]


def _seen(in_use: SettingsInUse) -> list[str]:
    """A term that the log cannot tell from none is shown as off."""
    ki, kd = (each.value if abs(each.value) > each.doubt else 0.0 for each in (in_use.ki, in_use.kd))
    b = min(max(in_use.b.value, 0.0), 1.0) if in_use.b.doubt < 0.5 else None
    return _standard(in_use.kp.value, ki, kd if kd * in_use.kp.value > 0 else 0.0, b)


def _settings_table(found: Verification) -> list[list[str]]:
    def of(pid: PID) -> list[str]:
        return _standard(pid.kp, pid.ki, pid.kd, pid.b)

    rows = [["", "Kc", "Ti (s)", "Td (s)", "b"], ["Designed", *of(found.designed)]]
    if found.in_use:
        rows.append(["The log shows", *_seen(found.in_use)])
    if found.refined and found.refined.recommended and (refined := found.refined.recommended.controller.at_rest()):
        rows.append(["Refined", *of(refined)])
    return rows


def print_verification(found: Verification) -> None:
    page = Page()
    page.say(found.headline, "bold")
    page.rows(_verification_rows(found), 15)
    page.bullets("Warnings", found.warnings, "yellow")
    page.heading("Settings, in the standard form and the log's units")
    page.grid(_settings_table(found))
    page.bullets("Notes", found.notes)


def _trend(log: Log) -> list[Spec]:
    measured = np.isfinite(log.pv.values)
    traces = [line(*thinned(log.time[measured], log.pv.values[measured]), "PV", BLUE, width=1.2)]
    if log.sp:
        traces.append(line(*thinned(log.time, log.sp.values), "SP", held=True, **_DASHED))
    return [*traces, line(*thinned(log.time, log.op.values), "OP", BLUE, row=2, width=1.2)]


def _verification_plots(found: Verification) -> list[Plot]:
    after, caption = _trend(found.log), "The set point never moves, so there is no prediction to draw."
    if predicted := found.predicted:
        after += [
            line(predicted.time, values, "Predicted", ORANGE, row=row)
            for row, values in ((1, predicted.pv), (2, predicted.op))
        ]
        caption = "The prediction is the design on its own model, with the logged set point and no upsets."
    titles = [found.log.pv.name, found.log.op.name]
    plots = [Plot("After the change", caption, chart(after, "Time (s)", titles))]
    if found.before:
        plots.insert(
            0,
            Plot("Before the change", "On the same scale of the PV.", chart(_trend(found.before), "Time (s)", titles)),
        )
        both = np.concatenate([found.before.pv.values, found.log.pv.values, *([predicted.pv] if predicted else [])])
        low, high = float(np.nanmin(both)), float(np.nanmax(both))
        for plot in plots:
            plot.figure["layout"]["yaxis"]["range"] = [low - (high - low) / 20, high + (high - low) / 20]
    return plots


def verification_page(found: Verification) -> str:
    return render(
        "commissioning.html",
        title=f"Verification of {Path(found.log.source).name}",
        headline=found.headline,
        tone={"as-predicted": "", "cannot-tell": "warning"}.get(found.verdict, "danger"),
        rows=[*_verification_rows(found), date_row()],
        table=_settings_table(found),
        plots=_verification_plots(found),
        warnings=found.warnings,
        notes=found.notes,
    )
