"""The steps from tuning on: a design with its plots and settings, other methods, and the region."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.commissioning.improvement import least_times
from loopwright.commissioning.wander import proving_step
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.errors import DeclinedError, InputError, LoopwrightError
from loopwright.core.text import format_number
from loopwright.plants.units import SECONDS_PER
from loopwright.report import charts, summary
from loopwright.report.settings import describe
from loopwright.report.structure_plots import structure_plots
from loopwright.simulation.response import Response
from loopwright.simulation.simulator import Simulator
from loopwright.tuning.design import Design
from loopwright.tuning.methods.catalogue import users_of
from loopwright.tuning.present import is_just_unstable
from loopwright.tuning.result import Result
from loopwright.wording import workbench as words
from loopwright.workbench.benefit import ShownUpset, benefit, place_on_curve
from loopwright.workbench.calls import Outcome, outcome_of, present_of
from loopwright.workbench.command import command_for
from loopwright.workbench.installing import faceplate_of, installation
from loopwright.workbench.process_views import source_of
from loopwright.workbench.remarks import remarks
from loopwright.workbench.requests import Job
from loopwright.workbench.store import Store
from loopwright.workbench.time_axes import TimeAxis

_HEIGHT = 350
_UNSTABLE_SWINGS = 4


def _responses(result: Result, design: Design, upset: ShownUpset) -> list[Response | None]:
    """An unstable loop is run for a few swings, so that its growth is seen."""
    if design.stable:
        return [design.setpoint_response, design.load_response]
    problem, judged = result.problem, result.problem.process.judged
    frequency = min(design.margins.phase_crossovers or design.margins.gain_crossovers or (1.0,))
    horizon = _UNSTABLE_SWINGS * 2 * math.pi / frequency + 2 * judged.linear.delay
    scenarios = (
        problem.move_scenario(problem.specification.move),
        problem.load_scenario(upset.size),
    )
    simulators = (
        Simulator(
            problem.plant_for(design.controller)[0],
            design.controller,
            replace(scenario, horizon=horizon),
            1e-4,
            most_steps=2000,
        )
        for scenario in scenarios
    )
    return [simulator.run(design.controller) for simulator in simulators]


def _span(response: Response | None) -> float:
    if response is None:
        return 0.0
    return response.end if response.scenario.horizon else 1.3 * response.active_time


def _rounded(span: float) -> float:
    """The time axis moves in a few large steps, so that the curves move as the slider does."""
    return float(2 ** math.ceil(math.log2(span or 1.0)))


def _within(until: float, response: Response) -> float:
    """A run that was cut short has no values to fill the rest of an axis with."""
    return until if np.isfinite(response.at(until).pv).all() or not response.end else response.end


def _filled(figure: charts.Spec) -> charts.Spec:
    """With a time axis that ends where the shortest curve does."""
    ends = [max((x for x, y in zip(t["x"], t["y"], strict=True) if y is not None), default=0) for t in figure["data"]]
    figure["layout"]["xaxis"]["range"] = [0, min(filter(None, ends), default=1)]
    return figure


def _plots(
    result: Result, design: Design, before: Design | None, upset: ShownUpset, times: TimeAxis
) -> list[charts.Spec]:
    problem = result.problem
    nonlinear = problem.process.judged.operating_range is not None
    whole = ((nonlinear or problem.specification.moves, problem.has_real_moves), (nonlinear, nonlinear))
    titles = [("PV" if pv else "Change in PV", "OP" if op else "Change in OP") for pv, op in whole]
    new = {"colour": charts.BLUE if design.stable else charts.ORANGE, "width": 3}
    runs = [("New" if design.stable else "New (UNSTABLE)", _responses(result, design, upset), new)]
    if before:
        unstable = "Present (at its limit)" if is_just_unstable(problem, before) else "Present (UNSTABLE)"
        runs.append(
            ("Present" if before.stable else unstable, _responses(result, before, upset), {"colour": charts.GREY})
        )
    figures = []
    for index in range(2):
        curves = [(name, response, style) for name, responses, style in runs if (response := responses[index])]
        if not curves:
            figures.append(charts.chart([], "", [""], _HEIGHT, xaxis={"range": [0, 1]}))
            continue
        spans = [_span(response) for _, response, _ in curves]
        until = _rounded(min(max(spans), 3 * spans[0])) if design.stable else spans[0] or 1.0
        until = _within(until, curves[0][1])
        drawn = times.redrawn(charts.response_chart(curves[::-1], until, times.own, *titles[index]))
        drawn["layout"]["height"], drawn["layout"]["xaxis"]["range"] = _HEIGHT, [0, times.scaled(until)]
        figures.append(drawn)
    return figures


def _fields(controller: Controller) -> dict[str, float | None] | None:
    """The standard form, in the model's units."""
    if not isinstance(controller, PID):
        return None
    pid = controller.with_derivative_filter()
    try:
        kc, ti, td = pid.standard
    except DeclinedError:
        return None
    return {"kc": kc, "ti": ti if ti < math.inf else None, "td": td, "b": pid.b, "tf": pid.tf, "c": pid.c}


def _table_row(design: Design, times: TimeAxis, *, only_just: bool = False) -> list[str]:
    if not design.stable:
        return ["at its limit" if only_just else "UNSTABLE", *["-"] * 6]
    row = summary.comparison_row(design)
    timed = (design.setpoint.settling_time, design.load.iae, design.margins.delay_margin)
    return [
        *(row[name] for name in ("Ms", "Gain margin", "Phase margin", "Overshoot %")),
        *(format_number(times.scaled(value), 3) for value in timed),
    ]


def _headings(unit: str) -> list[str]:
    timed = [f"Settling ({unit})", "Load IAE", f"Delay margin ({unit})"]
    return ["", "Ms", "Gain margin", "Phase margin (°)", "Overshoot (%)", *timed]


def _captions(result: Result, upset: ShownUpset) -> list[str]:
    specification = result.problem.specification
    start, end = (format_number(end, 5) for end in specification.move)
    move = f"Set point from {start} to {end}" if specification.moves else "Set-point step of 1"
    return [move, f"Upset worth {upset.name}"]


def _headline(outcome: Outcome) -> str:
    result, chosen = outcome.result, outcome.design
    if chosen is result.recommended and chosen is result.present:
        return summary.headline(result, chosen)
    return describe(chosen.controller)


def _trust(result: Result) -> dict[str, Any] | None:
    if result.trust is None:
        return None
    advice = [f"{label}: {text}" for label, text in summary.trust_rows(result.trust, result)]
    return {"grade": result.trust.grade, "line": summary.trust_line(result.trust), "advice": advice}


def _proving_test(result: Result, design: Design) -> str | None:
    """What to log after the change, from the noise and the upsets that the test has shown."""
    fit, crossovers, hold = result.fit, design.margins.gain_crossovers, design.load.settling_time
    if fit is None or not (design.stable and crossovers and hold):
        return None
    second = SECONDS_PER[result.model.time_unit]
    crossover = max(crossovers) / second
    step, hold = proving_step(fit, crossover), max(hold * second, least_times(1 / crossover)[0])
    return words.proving_test(step, fit.log.pv.unit, hold) if step else None


def design(store: Store, job: Job) -> dict[str, Any]:
    source, tuning = source_of(job), job.tuning
    outcome, before = outcome_of(store, source, tuning), present_of(store, source, tuning)
    result, chosen = outcome.result, outcome.design
    faceplate, model_warnings = faceplate_of(job, result), result.problem.process.uncertainty.warnings
    sound = chosen.stable and (tuning.by_hand or result.recommended is not None)
    compared = [(name, each) for name, each in (("New", chosen), ("Present", before)) if each]
    rows = [
        [name, *_table_row(each, faceplate.times, only_just=each is before and is_just_unstable(result.problem, each))]
        for name, each in compared
    ]
    warnings = [*result.warnings, *(before.warnings if before else ())]
    if source.reopened and not tuning.by_hand:
        warnings.append(words.log_not_in_design())
    had_a_choice = sound and (tuning.by_hand or not tuning.type)
    upset = ShownUpset.of(result, chosen, tuning)
    new, old = upset.met_by(result, chosen), before and upset.met_by(result, before)
    return {
        "benefit": benefit(result, new, None if chosen is before else old, upset) if sound else None,
        "keeps_present": chosen is before,
        "places": {name.lower(): place_on_curve(each, tuning) for name, each in compared},
        "sound": sound,
        "trust": _trust(result),
        "headline": _headline(outcome) if sound else f"{result.reason} Do not install them.",
        "remarks": [result.reason, *chosen.notes] if had_a_choice else list(chosen.notes),
        "fields": _fields(chosen.controller),
        "boxes": {name.lower(): faceplate.values(each.controller) for name, each in compared},
        "table": [_headings(faceplate.times.shown), *rows],
        "gains": [faceplate.headings, *(faceplate.terms(each.controller) for _, each in compared)],
        "figures": _plots(result, new, old, upset, faceplate.times),
        "plots": [
            vars(plot) | {"figure": _filled(faceplate.times.redrawn(plot.figure))} for plot in structure_plots(result)
        ],
        "proving_test": _proving_test(result, chosen),
        "captions": _captions(result, upset),
        "model_warnings": list(map(words.without_flags, model_warnings)),
        **remarks((w for w in warnings if w not in model_warnings), [*result.notes, *(before.notes if before else ())]),
        **(installation(outcome, faceplate) if sound else {"settings": []}),
        "command": command_for(source, job, outcome),
    }


def _overlay(store: Store, job: Job, method: str) -> Outcome:
    """The method's design of the type that is asked for, or else its best."""
    changes = dict.fromkeys(("edited", "saved", "present")) | {"method": method}
    if method not in users_of("tau_cl"):
        changes["tau_cl"] = None
    try:
        return outcome_of(store, source_of(job), job.tuning.model_copy(update=changes))
    except LoopwrightError:
        return outcome_of(store, source_of(job), job.tuning.model_copy(update=changes | {"type": None}))


def overlays(store: Store, job: Job) -> dict[str, Any]:
    """`view` gives the ends of the two time axes, as they are shown."""
    traces: list[list[charts.Spec]] = [[], []]
    rows: list[list[str]] = []
    gains: list[list[str]] = []
    shown = outcome_of(store, source_of(job), job.tuning)
    upset = ShownUpset.of(shown.result, shown.design, job.tuning)
    for index, method in enumerate(job.overlays):
        try:
            outcome = _overlay(store, job, method)
        except LoopwrightError as error:
            rows.append([method, error.cause])
            gains.append([])
            continue
        other, style = outcome.design, charts.LESSER_STYLES[index % len(charts.LESSER_STYLES)]
        faceplate = faceplate_of(job, outcome.result)
        rows.append([other.id, *_table_row(other, faceplate.times)])
        gains.append(faceplate.terms(other.controller))
        responses = (other.setpoint_response, upset.met_by(outcome.result, other).load_response)
        for drawn, response, until in zip(traces, responses, job.view or (), strict=False):
            if response:
                chart = charts.response_chart([(other.id, response, style)], until / faceplate.times.factor, "", "", "")
                drawn += faceplate.times.redrawn(chart)["data"][:-1]
    return {"traces": traces, "rows": rows, "gains": gains}


def region(store: Store, job: Job) -> dict[str, Any]:
    from loopwright.analysis.regions.finding import region as find
    from loopwright.report import regions

    outcome = outcome_of(store, source_of(job), job.tuning)
    if (operating_range := outcome.result.problem.process.nominal.operating_range) is None:
        raise InputError("A stability region needs a nonlinear model.", "Open one first.")
    found = find(operating_range.model, outcome.design.controller, move=operating_range.moves[0])
    return {
        "headline": regions.headline(found),
        "rows": regions.rows(found),
        "warnings": [*found.warnings, *found.notes],
        "plots": [vars(plot) for plot in regions.region_plots(found)[:3]],
    }
