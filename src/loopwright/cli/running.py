"""The commands that run a saved design: simulate and monitor."""

import math
import sys
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import loopwright as lw
from loopwright.cli import output, sources, syntax
from loopwright.cli.options import (
    DesignFile,
    DesignId,
    EachSettings,
    LogOptions,
    OutputOptions,
    Panel,
    Source,
    grouped,
    option,
)
from loopwright.cli.structures import PartOptions, load_process, parts_to_run
from loopwright.cli.together import GroupOptions, group_keywords
from loopwright.core.documents import document, to_json
from loopwright.core.errors import InputError
from loopwright.core.text import quoted

_scenario = partial(option, panel="Scenario")
CsvFile = Annotated[Path | None, option("--csv", "FILE.csv", "Write the signals.", Panel.RESULTS)]


@dataclass(frozen=True)
class ScenarioOptions:
    move: Annotated[str | None, _scenario("--move", "FROM:TO", "Start at rest at FROM, and move the set point.")] = None
    ramp: Annotated[float, _scenario("--ramp", "TIME", "How long the move takes. Default: a step.")] = 0.0
    load: Annotated[
        list[str] | None,
        _scenario("--load", "[OP=]SIZE[@TIME]", "A step at the plant's input, or at one of several. Repeatable."),
    ] = None
    setpoint: Annotated[
        list[str] | None,
        _scenario("--setpoint", "PV=SIZE[@TIME]", "A step of one among several set points. Repeatable."),
    ] = None
    upset: Annotated[
        list[str] | None,
        _scenario("--upset", "[NAME=]SIZE[@TIME]", "A step of a disturbance, or a load on a cascade's outer part."),
    ] = None
    change: Annotated[
        list[str] | None, _scenario("--change", "NAME=VALUE[@TIME]", "A parameter's new value, or -20%. Repeatable.")
    ] = None
    initial: Annotated[str | None, _scenario("--initial", "NAME=VALUE,...", "States that start away from rest.")] = None
    noise: Annotated[float, _scenario("--noise", "SIZE", "The PV noise's standard deviation.")] = 0.0
    seed: Annotated[int, _scenario("--seed", "NUMBER", "For the noise.")] = 0
    scan: Annotated[
        float | None, _scenario("--scan", "SECONDS", "Sample the controller. Default: as it was tuned.")
    ] = None
    horizon: Annotated[float | None, _scenario("--horizon", "TIME", "Default: until the loop is at rest.")] = None
    op_range: Annotated[str | None, _scenario("--op-range", "LOW:HIGH", "Limits on the OP.")] = None
    op_start: Annotated[
        float | None, _scenario("--op-start", "VALUE", "A linear plant's OP at rest. Default: as tuned, or mid-range.")
    ] = None


@grouped
def simulate(
    source: Source,
    scenario: ScenarioOptions,
    parts: PartOptions,
    group: GroupOptions,
    log: LogOptions,
    results: OutputOptions,
    design: DesignFile = None,
    id: DesignId = None,
    pid: EachSettings = None,
    plant: Annotated[str | None, option("--plant", "SOURCE", "Run on this plant instead.", Panel.COMMON)] = None,
    csv: CsvFile = None,
) -> None:
    """Run a controller on a plant through set-point moves, loads, noise and parameter changes.

    Examples
    --------
      loopwright simulate "2*exp(-3*s)/(10*s+1)" --pid kc=0.8,ti=10 --move 0:1 --load 0.5@60
      loopwright simulate conical-tank --design design.json --move 1:1.6 --report run.html
    """
    output.check_destinations(results, source, plant, *parts.sources, *group.sources, str(design or ""), csv=csv)
    if design is None and not pid:
        raise InputError("The controller is missing.", "Give either --design FILE or --pid SETTINGS.")
    with output.progress():
        from loopwright.plants.plant import several_loops_in
        from loopwright.report import traces

        loaded = load_process(plant or source, log, parts, group=group)
        if group.names_a_group or several_loops_in(loaded):
            run = _run_together(loaded, scenario, group_keywords(group, plant or source, loaded, log), design, id, pid)
        else:
            run = _run_alone(loaded, scenario, parts, log, design, id, pid[-1] if pid else None)
        response, unit = run.response, run.process.time_unit
        rows = [("Plant", str(run.process)), ("Controller", str(run.controller))]
        rows += [*traces.simulation_rows(response, unit), *(("Warning", warning) for warning in run.warnings)]
        rows += [("Note", note) for note in run.notes]
        if results.report:
            traces.write_simulation(results.report, f"Simulation of {run.process}", rows, response, unit)
        columns = traces.simulation_columns(response, unit)
        of_each = {name: asdict(loop.metrics) for name, loop in getattr(response, "loops", {}).items()}
        content = document(
            outcome=response.outcome,
            end=response.end,
            metrics=asdict(response.metrics),
            **({"loops": of_each} if of_each else {}),
            signals=columns,
            warnings=run.warnings,
        )
    _deliver("Simulation", rows, content, columns, results, csv)


class _Run(NamedTuple):
    process: Any
    # Quoted, since the help would otherwise import the numerical libraries.
    controller: "lw.Controller"  # noqa: UP037
    response: "lw.Response"  # noqa: UP037
    warnings: list[str]
    notes: list[str]


def _run_alone(
    loaded: Any,
    scenario: ScenarioOptions,
    parts: PartOptions,
    log: LogOptions,
    design: Path | None,
    id: str | None,
    pid: str | None,
) -> _Run:
    from loopwright.simulation.reach import beyond_reach
    from loopwright.simulation.simulator import within_limits
    from loopwright.tuning.saving.in_block import algorithm_doubts, simulate_in_block
    from loopwright.wording.plants import drifting_states

    loaded, further = parts_to_run(loaded, log, parts)
    if isinstance(loaded, lw.Fit):
        loaded = _fit_to_run(loaded, scenario, design, id)
    process, controller, saved = sources.plant_and_controller(loaded, design, id, pid, log.pv)
    if saved and saved.matrix:
        raise InputError(
            "The design is for loops that work together, and this process is one loop.",
            "Give the same SOURCE as to tune, with its --pair, --split-range or --override.",
        )
    controller, further = _with_parts(process, controller, saved, further, scenario)
    if saved and scenario.scan is None:
        scenario = replace(scenario, scan=saved.vendor_scan)
    if scenario.op_range:
        controller = controller.with_limits(syntax.pair("--op-range", scenario.op_range))
    if scenario.op_start is None:
        scenario = replace(
            scenario, op_start=_op_start(loaded, controller, scenario, saved.op_start if saved else None)
        )
    elif isinstance(process, lw.NonlinearModel):
        raise InputError(
            "--op-start is for linear plants: a nonlinear model's OP follows from its PV.", "Leave it out."
        )
    if saved and saved.vendor and not further:
        response = simulate_in_block(process, controller, _scenario_of(scenario, process), saved)
    else:
        response = lw.simulate(process, controller, _scenario_of(scenario, process), keep_states=True, **further)
    warnings = list(filter(None, [None if further else beyond_reach(process, controller, response)]))
    warnings += algorithm_doubts(within_limits(controller, process), response, saved) if saved else []
    drifts = isinstance(process, lw.NonlinearModel) and process.drifting_states
    notes: list[str] = [drifting_states(process.drifting_states, process.output)] if drifts else []
    return _Run(process, controller, response, warnings, notes)


def _run_together(
    loaded: Any,
    scenario: ScenarioOptions,
    keywords: dict[str, Any],
    design: Path | None,
    id: str | None,
    pid: list[str] | None,
) -> _Run:
    from loopwright.controllers.group import LoopGroup
    from loopwright.tuning.together.request import GroupRequest
    from loopwright.tuning.together.sources import load_group

    op_range = syntax.optional_pair("--op-range", scenario.op_range)
    found = load_group(loaded, GroupRequest(**keywords))
    if design is None:
        checked = lw.check(loaded, pid, op_range=op_range, **keywords)
        process, controller, saved = found.plant, checked.designs[0].controller, None
    else:
        process, controller, saved = sources.plant_and_controller(
            found.plant, design, id, pid[0] if pid else None, None
        )
    if not isinstance(controller, LoopGroup):
        raise InputError("The design is for one loop, and this process has several.", "Give a design for them all.")
    if saved and scenario.scan is None:
        scenario = replace(scenario, scan=saved.vendor_scan)
    controller = controller.with_limits(op_range) if op_range else controller
    return _Run(process, controller, lw.simulate(process, controller, _scenario_of(scenario, process)), [], [])


@grouped
def monitor(
    source: Annotated[str, typer.Argument(metavar="LOG", help="A log, or - for standard input.", show_default=False)],
    log: LogOptions,
    results: OutputOptions,
    design: DesignFile = None,
    id: DesignId = None,
    healthy: Annotated[
        str | None,
        option(
            "--healthy",
            "START:END",
            "A stretch known to be good, in seconds. Default: the first quarter.",
            Panel.COMMON,
        ),
    ] = None,
    csv: CsvFile = None,
) -> None:
    """Compare a log with a model-based design's model, and raise an alarm where they part.

    Examples
    --------
      loopwright monitor run.csv --design design.json --healthy 0:15000 --report monitor.html
    """
    output.check_destinations(results, source, str(design or ""), csv=csv)
    if design is None:
        raise InputError("The design is missing.", "Give --design FILE, saved by tune --method model-based.")
    with output.progress():
        from loopwright.report import traces

        controller, unit = lw.load_design(design, id)
        stretch = syntax.optional_pair("--healthy", healthy)
        found = lw.monitor(sources.read_log(source, log), controller, time_unit=unit, healthy=stretch)
        if results.report:
            traces.write_monitoring(results.report, found)
    rows = traces.monitoring_rows(found) + [("Warning", warning) for warning in found.log.warnings]
    _deliver(traces.monitoring_verdict(found), rows, found.to_dict(), traces.monitoring_columns(found), results, csv)


def _deliver(
    title: str, rows: list[tuple[str, str]], content: Any, columns: Any, results: OutputOptions, csv: Path | None
) -> None:
    from loopwright.core.files import write_whole
    from loopwright.report.terminal_page import Page
    from loopwright.report.traces import csv_text

    if csv:
        write_whole(csv, csv_text(columns))
    if results.save:
        write_whole(results.save, to_json(content))
    if results.json:
        sys.stdout.write(to_json(content))
        return
    page = Page()
    page.say(title, "bold")
    page.rows(rows)
    output.name_files(csv, results.save, results.report)


def _fit_to_run(fit: lw.Fit, options: ScenarioOptions, design: Path | None, id: str | None) -> lw.Fit:
    """A static curve is run where the move or the controller is about it, and otherwise its linear fit."""
    from loopwright.identification.model_fit import fit_to_use

    move = syntax.optional_pair("--move", options.move)
    nonlinear = design is not None and not lw.load_design(design, id)[0].control_structure.tunable
    return fit_to_use(fit, [move] if move else [], nonlinear=nonlinear)


def _with_parts(
    plant: object, controller: lw.Controller, saved: Any, further: dict[str, Any], scenario: ScenarioOptions
) -> tuple[lw.Controller, dict[str, Any]]:
    """The controller and the further parts that this run needs. A feedforward matters only if its disturbance moves."""
    if saved and saved.inner_pv and isinstance(plant, lw.NonlinearModel):
        further = {"inner_pv": saved.inner_pv} | further
    if scenario.upset:
        return saved.whole if saved else controller, further
    return controller, {name: part for name, part in further.items() if name != "disturbance_model"}


def _op_start(
    source: object, controller: lw.Controller, options: ScenarioOptions, tuned_from: float | None
) -> float | None:
    """Where a linear plant's OP rests. Without a move it counts from zero, if its limits allow that."""
    from loopwright.tuning.problems.move_start import default_op_start

    if isinstance(source, lw.NonlinearModel) or controller.limits is None:
        return None
    low, high = controller.limits
    if tuned_from is not None and low <= tuned_from <= high:
        return tuned_from
    if not math.isfinite(high - low) or (not options.move and low <= 0 <= high):
        return None
    return default_op_start((low, high), source if isinstance(source, lw.Fit) else None)[0]


def _scenario_of(options: ScenarioOptions, plant: Any) -> lw.Scenario:
    from loopwright.plants.units import SECONDS_PER
    from loopwright.tuning.problems.operating_range import OperatingRange

    nonlinear = isinstance(plant, lw.NonlinearModel)
    move = syntax.optional_pair("--move", options.move)
    steps = options.load or options.upset or options.setpoint
    if not (move or steps or options.change or options.initial or options.noise):
        start = plant.rest.get(plant.outputs[0], 0.0) if hasattr(plant, "outputs") else 0.0
        move = OperatingRange.of(plant, ()).moves[0] if nonlinear else (start, start + 1)
    changes = []
    for text in options.change or ():
        name, _, rest = text.partition("=")
        value, at = _timed("--change", rest.replace("%", "", 1))
        if "%" in rest and nonlinear:
            value = plant.parameters[plant.parameter_named(name.strip())] * (1 + value / 100)
        changes.append(lw.Change(name.strip(), value, at))
    upsets, loads = _named_steps("--upset", options.upset), _named_steps("--load", options.load)
    setpoints = _named_steps("--setpoint", options.setpoint)
    moved = (lw.Step(move[1] - move[0], ramp=options.ramp),) if move and move[0] != move[1] else ()
    return lw.Scenario(
        setpoint=(*moved, *setpoints.pop("", ())),
        setpoints=setpoints,
        load=loads.pop("", ()),
        upset=upsets.pop("", ()),
        upsets=upsets | loads,
        noise=options.noise,
        seed=abs(options.seed),
        scan=options.scan / SECONDS_PER[plant.time_unit] if options.scan else None,
        horizon=options.horizon,
        initial_pv=move[0] if move else None,
        initial_op=options.op_start,
        changes=tuple(changes),
        initial_states=syntax.named_numbers("--initial", options.initial or ""),
    )


def _named_steps(flag: str, texts: list[str] | None) -> dict[str, tuple[lw.Step, ...]]:
    """[NAME=]SIZE[@TIME], by the name, which may be empty."""
    steps: dict[str, tuple[lw.Step, ...]] = {}
    for text in texts or ():
        name, _, step = text.rpartition("=")
        steps[name.strip()] = (*steps.get(name.strip(), ()), lw.Step(*_timed(flag, step)))
    return steps


def _timed(name: str, text: str) -> tuple[float, float]:
    value, _, time = text.partition("@")
    try:
        return float(value), float(time or 0)
    except ValueError:
        raise InputError(
            f"{name} has {quoted(text)} where a number belongs.", "Write as in --load 2@60 or --change F=-20%@60."
        ) from None
