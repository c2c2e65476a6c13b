"""The sheet of a planned test, and the verification of new settings, in words and plots."""

import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from loopwright.commissioning.plan import GroupPlan, Plan
from loopwright.commissioning.settings_in_use import SettingsInUse
from loopwright.commissioning.verification import Verification
from loopwright.controllers.pid import PID
from loopwright.core.text import format_number, listed
from loopwright.logs.log import Log
from loopwright.report.charts import BLUE, GREY, ORANGE, Plot, Spec, chart, line, thinned
from loopwright.report.gaps import broken_at, gaps_of
from loopwright.report.record import date_row
from loopwright.report.rendering import render
from loopwright.report.settings import Row
from loopwright.report.terminal_page import Page
from loopwright.wording.planning import baseline, instructions, instructions_for_several
from loopwright.wording.verifying import improvement_line

_AGREEMENT = {"same": "as designed", "differs": "NOT as designed", "unknown": "cannot tell"}
_MUCH_LONGER = 3
_DASHED: Spec = {"colour": "#000000", "width": 1, "dash": "dash"}


class Units(NamedTuple):
    """Those of the PV and the OP, where they are known."""

    pv: str = ""
    op: str = ""


def _clock(seconds: float) -> str:
    if seconds % 1 or seconds < 1:
        return f"{seconds:g} s"
    return f"{seconds // 3600:.0f}:{seconds % 3600 // 60:02.0f}:{seconds % 60:02.0f}"


def plan_headline(plan: Plan) -> str:
    if plan.enough:
        return "This log is enough to tune from. A further test would go as follows."
    return f"A test in {plan.test} of {len(plan.steps)} steps, which takes {_clock(plan.duration)}"


def plan_rows(plan: Plan, units: Units) -> list[Row]:
    if isinstance(plan, GroupPlan):
        limits = {pv: part.abort_at for pv, part in plan.loops.items()}
        before, log, abort = instructions_for_several(plan.test, plan.interval, limits)
        swings = listed([f"{pv} by about {format_number(part.pv_swing, 2)}" for pv, part in plan.loops.items()])
        return [before, log, ("Expect", f"the steps to move {swings}."), abort]
    before, log, abort = instructions(plan.test, plan.interval, plan.abort_at, units.pv)
    swing = f"{format_number(plan.pv_swing, 2)} {units.pv}".rstrip()
    rows = [before, log, ("Expect", f"the PV to move by about {swing}."), abort]
    return [*rows, baseline()] if plan.test == "manual" else rows


def step_table(plan: Plan, units: Units) -> list[list[str]]:
    moved, levels = "SP" if plan.test == "auto" else "OP", np.cumsum([size for _, size in plan.steps]).round(12)
    rows = [
        [_clock(time), f"{size:+g}", f"start {level:+g}" if level else "start"]
        for (time, size), level in zip(plan.steps, levels.tolist(), strict=True)
    ]
    unit = units.pv if plan.test == "auto" else units.op
    heading = ["At", f"Change the {moved} by" + (f" ({unit})" if unit else ""), f"{moved} is then"]
    table = [heading, *rows, [_clock(plan.duration), "stop logging", ""]]
    if not isinstance(plan, GroupPlan):
        return table
    names = [pv if plan.test == "auto" else op for pv, op in plan.pairs for _ in plan.loops[pv].steps]
    return [
        [at, name, *rest]
        for (at, *rest), name in zip(table, [f"{moved} of" if plan.test == "auto" else moved, *names, ""], strict=True)
    ]


def print_plan(plan: Plan) -> None:
    page = Page()
    page.say(plan_headline(plan), "bold")
    page.rows(plan_rows(plan, Units()), 7)
    page.heading("Steps, from the start of the log")
    page.grid(step_table(plan, Units()))
    page.bullets("Warnings", plan.warnings, "yellow")
    page.bullets("Notes", plan.notes)


def plan_plots(plan: Plan) -> list[Plot]:
    if isinstance(plan, GroupPlan):
        return [replace(plan_plot(part), title=f"What to expect of {pv}") for pv, part in plan.loops.items()]
    return [plan_plot(plan)]


def plan_plot(plan: Plan) -> Plot:
    time, setpoint, pv, op = plan.expected
    traces = [line(time, pv, "Expected PV", BLUE), line(time, op, "OP", ORANGE, row=2, showlegend=True)]
    if plan.test == "auto":
        traces.append(line(time, setpoint, "SP", held=True, **_DASHED))
    for sign in (1, -1):
        edge = np.full(2, sign * plan.abort_at)
        traces.append(line(time[[0, -1]], edge, "Abort", GREY, width=1, dash="dot", showlegend=sign > 0))
    caption = "On the rough model. The PV stays between the dotted lines even if that is off by a factor of two."
    if plan.test == "auto":
        caption = f"{caption[:-1]}, so long as these settings keep the loop stable. Watch the first step."
    return Plot("What to expect", caption, chart(traces, "Time (s)", ["Change of PV", "Change of OP"], 380))


def plan_page(plan: Plan, subject: str = "", units: Units | None = None) -> str:
    return render(
        "commissioning.html",
        title=f"Plant test of {subject}" if subject else "Plant test",
        headline=plan_headline(plan),
        rows=plan_rows(plan, units or Units()),
        table=step_table(plan, units or Units()),
        tick_off=True,
        plots=plan_plots(plan),
        warnings=plan.warnings,
        notes=plan.notes,
    )


def _agreement_of(found: Verification, name: str) -> str:
    agreement = found.agreement[name]
    if (name, agreement) == ("settings", "same") and found.in_use and not found.in_use.shows_weight:
        return f"gains {_AGREEMENT[agreement]}"
    return _AGREEMENT[agreement]


def _verification_rows(found: Verification) -> list[Row]:
    rows = [(name.capitalize(), _agreement_of(found, name)) for name in found.agreement]
    if gained := found.improvement:
        rows.append(("Against before", improvement_line(gained.percent, gained.low, gained.high)))
    return [*rows, ("What to do", found.advice)]


def verification_tiles(found: Verification) -> list[dict[str, str]]:
    """The same figures, for the workbench."""
    tones = {"same": "better", "differs": "worse", "unknown": ""}
    tiles = [
        {"label": f"The {name}", "value": _agreement_of(found, name), "tone": tones[agreement]}
        for name, agreement in found.agreement.items()
    ]
    if found.agreement == {"settings": "differs", "process": "unknown"}:
        tiles[1]["about"] = "until the settings are right"
    if gained := found.improvement:
        value, _, interval = improvement_line(gained.percent, gained.low, gained.high).partition(" (")
        tile = {"value": value, "tone": "better" if gained.percent > 0 else "worse", "about": interval.rstrip(")")}
        if found.verdict == "settings-differ":
            tile |= {"tone": "", "about": f"with the wrong entry; {tile['about']}"}
        if gained.low * gained.high <= 0:
            tile = {"value": "no change proved", "tone": "", "about": f"{value}, which may be chance"}
        tiles.append({"label": "Against before", **tile})
    return tiles


def _standard(kp: float, ki: float, kd: float, b: float | None) -> list[str]:
    ti = kp / ki if kp * ki > 0 else math.inf
    weight = "-" if b is None else f"{b + 0:.2f}"
    return [
        format_number(kp, 3),
        format_number(ti, 3) if ti < math.inf else "off",
        format_number(kd / kp + 0, 2),
        weight,
    ]


def as_seen(in_use: SettingsInUse, designed: PID) -> PID:
    """The design with the gains that the log shows. A term that the log cannot tell from none is off."""
    kp = in_use.kp.value
    ki, kd = (
        each.value if abs(each.value) > each.doubt and each.value * kp > 0 else 0.0 for each in (in_use.ki, in_use.kd)
    )
    return replace(designed, kp=kp, ki=ki, kd=kd, tf=(designed.tf or abs(kd / kp) / 10) if kd else 0.0)


def with_unseen(terms: list[str], in_use: SettingsInUse, designed: PID) -> list[str]:
    """The gain, the integral and the derivative as text. One that may as well be as designed is not shown as off."""
    pid, terms = as_seen(in_use, designed), list(terms)
    for place, name in ((1, "ki"), (2, "kd")):
        wanted = getattr(designed, name)
        if wanted and not getattr(pid, name) and getattr(in_use, name).allows(wanted, wanted):
            terms[place] = _AGREEMENT["unknown"]
    return terms


def _seen(in_use: SettingsInUse, designed: PID) -> list[str]:
    pid, b = as_seen(in_use, designed), min(max(in_use.b.value, 0.0), 1.0) if in_use.shows_weight else None
    return with_unseen(_standard(pid.kp, pid.ki, pid.kd, b), in_use, designed)


def settings_table(found: Verification) -> list[list[str]]:
    def of(pid: PID) -> list[str]:
        return _standard(pid.kp, pid.ki, pid.kd, pid.b)

    rows = [["", "Kc", "Ti (s)", "Td (s)", "b"], ["Designed", *of(found.designed)]]
    if found.in_use:
        rows.append(["The log shows", *_seen(found.in_use, found.designed)])
    if found.refined and found.refined.recommended and (refined := found.refined.recommended.controller.at_rest()):
        rows.append(["Refined", *of(refined)])
    return rows


def print_verification(found: Verification) -> None:
    page = Page()
    page.say(found.headline, "bold")
    page.rows(_verification_rows(found), 15)
    page.bullets("Warnings", found.warnings, "yellow")
    page.heading("Settings, in the standard form and the log's units")
    page.grid(settings_table(found))
    page.bullets("Notes", found.notes)


def _like_part(before: Log, duration: float) -> slice:
    """Of a much longer log, as much as the other has: round its last set-point step, or else at its end."""
    time = before.time
    if time[-1] - time[0] < _MUCH_LONGER * duration:
        return slice(None)
    steps = time[1:][np.diff(before.sp.values) != 0] if before.sp else []
    start = min([time[-1] - duration, *(step - duration / 10 for step in steps[-1:])])
    return slice(*np.searchsorted(time, [start, start + duration]) + np.array([0, 1]))


def _trend(log: Log, rows: slice = slice(None)) -> list[Spec]:
    time, (unmeasured, unlogged) = log.time[rows], gaps_of(log)
    measured = np.isfinite(log.pv.values[rows])
    pv = line(*thinned(time[measured], log.pv.values[rows][measured]), "PV", BLUE, width=1.2)
    held = [line(*thinned(time, log.sp.values[rows]), "SP", held=True, **_DASHED)] if log.sp else []
    held.append(line(*thinned(time, log.op.values[rows]), "OP", BLUE, row=2, width=1.2))
    return [broken_at(unmeasured, pv), *(broken_at(unlogged, trace) for trace in held)]


def verification_plots(found: Verification) -> list[Plot]:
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
        rows = _like_part(found.before, float(np.ptp(found.log.time)))
        earlier, caption = _trend(found.before, rows), "On the same scale of the PV."
        if rows != slice(None):
            start, caption = found.before.time[rows][0], "A late part of the earlier log, on the same scale of the PV."
            earlier = [trace | {"x": [x - start for x in trace["x"]]} for trace in earlier]
        plots.insert(0, Plot("Before the change", caption, chart(earlier, "Time (s)", titles)))
        both = np.concatenate(
            [found.before.pv.values[rows], found.log.pv.values, *([predicted.pv] if predicted else [])]
        )
        low, high = float(np.nanmin(both)), float(np.nanmax(both))
        for plot in plots:
            plot.figure["layout"]["yaxis"]["range"] = [low - (high - low) / 20, high + (high - low) / 20]
    return plots


def verification_page(found: Verification, subject: str = "", table: list[list[str]] | None = None) -> str:
    """`table` has the settings in other terms than the standard form."""
    return render(
        "commissioning.html",
        title=f"Verification of {subject or Path(found.log.source).name}",
        headline=found.headline,
        tone={"as-predicted": "", "cannot-tell": "warning"}.get(found.verdict, "danger"),
        rows=[*_verification_rows(found), date_row()],
        table=table or settings_table(found),
        plots=verification_plots(found),
        warnings=found.warnings,
        notes=found.notes,
    )
