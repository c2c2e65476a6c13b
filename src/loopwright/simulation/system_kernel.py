"""Any controller round any plant, wired into one system for the general integrator."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.controllers.network import Network, equations_of
from loopwright.controllers.structure import BreakPoint, ControlStructure, Links, PIDPart, achieved_by
from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError
from loopwright.core.text import choose_from, quoted
from loopwright.diagram.blocks import (
    OP,
    PLANT_INPUT,
    PV,
    SP,
    Block,
    Delay,
    qualified,
)
from loopwright.diagram.parts import CONTROLLER, Law, sum_block
from loopwright.diagram.system import System
from loopwright.diagram.wiring import connect
from loopwright.loops.breaking import require_signals
from loopwright.loops.signal_flow import Scans, SignalFlow, Spectrum
from loopwright.plants.compound import upsets_of
from loopwright.plants.plant import Plant
from loopwright.plants.signals import INNER_PV, PLANT, is_disturbance, parameter_signal, short_name
from loopwright.simulation.inputs import Drive, Samples
from loopwright.simulation.law_blocks import LawSignals, law_parts, scales_of
from loopwright.simulation.plan import Pace, RunPlan, crossover_of, op_limits, reach_of, require_within
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario, Step, noise_draws
from loopwright.simulation.system_integrator import Watch
from loopwright.simulation.system_response import SystemResponse
from loopwright.simulation.system_simulator import run_system, signal_order

_LOAD, _NOISE, _MEASURED = "load", "noise", "measured pv"
_POINTS_PER_DECADE = 6
_SIGNALS = LawSignals(SP, _MEASURED, OP)


class _WholeLaw(NamedTuple):
    """Stands in a signal flow for a controller that has no blocks."""

    controller: Controller
    name: str = ""
    times: tuple[float, ...] = ()

    @property
    def links(self) -> Links:
        numerator, denominator = self.controller.feedback_polynomials()
        return {(PV, OP): lambda at: -np.polyval(numerator, at.s()) / np.polyval(denominator, at.s())}


def wired_pace(
    plant: Plant, typical: Controller, scenario: Scenario, upsets: Mapping[str, tuple[Step, ...]], hold: float
) -> tuple[Pace, dict[str, float]]:
    """The pace, and how far each signal of the controller and the plant is likely to move in the scenario."""
    paths, structure = plant.paths(scenario.initial_pv), typical.control_structure
    if scenario.initial_states or (typical.equations.plant_states and not isinstance(typical, Network)):
        raise InputError(
            "State feedback and initial states are for a single loop.", "Leave the other parts of the process out."
        )
    require_signals(paths, typical)
    structure = structure if structure.parts else replace(structure, parts=(_WholeLaw(typical),))  # type: ignore[arg-type]
    used = [path for (source, _), path in paths.items() if source == PLANT_INPUT or source in upsets]
    times = [time for part in structure.parts for time in part.times if time]
    times += [time for path in used for time in path.time_scales]
    # A crossover can lie far beyond every corner.
    low, high = 1e-7 / max(times, default=1.0), 1e7 / min(times, default=1.0)
    frequencies = np.geomspace(low, high, round(_POINTS_PER_DECADE * math.log10(high / low)))
    spectrum = Spectrum(frequencies, Scans.of(structure, hold), sampled=False)
    flow = SignalFlow(spectrum, paths, structure)

    def logarithm(response: np.ndarray) -> Floats:
        return np.asarray(np.log(np.abs(response) + 1e-300))

    at_op, at_pv = (logarithm(flow.loop_gain(BreakPoint("", signal))) for signal in (PLANT_INPUT, PV))
    slowest = float(frequencies[:-1][np.diff(at_pv > 0)].min(initial=1 / max(times, default=1.0)))
    reach = {
        source: reach_of(
            logarithm(spectrum.path(paths[source, PV], from_op=False)), at_op if source == PLANT_INPUT else at_pv
        )
        for source in (PLANT_INPUT, *upsets)
    }
    integrates = bool(np.diff(at_pv[:2]) < np.diff(logarithm(spectrum.path(paths[PLANT_INPUT, PV])[:2])) - 0.1)
    delay = max(path.delay for path in used)
    pace = Pace(slowest, crossover_of(frequencies, at_op, slowest), reach.pop(PLANT_INPUT), reach, delay, integrates)

    sizes = dict.fromkeys(flow.signals, 0.0)
    for source, steps in {SP: scenario.setpoint, PLANT_INPUT: scenario.load, **upsets}.items():
        for signal in sizes if steps else ():
            sizes[signal] += sum(abs(step.size) for step in steps) * float(np.abs(flow.transfer(source, signal)).max())
    return pace, sizes


class SystemKernel:
    """Its equations are compiled for each wiring. `rest` and `sizes` are those of the signals."""

    def __init__(
        self, plant: Plant, plan: RunPlan, rest: Mapping[str, float], sizes: Mapping[str, float], hold: float
    ) -> None:
        self._plant, self._plan, self._rest, self._sizes, self._hold = plant, plan, rest, sizes, hold

    def run(self, controller: Law, keep_states: bool) -> Response:
        """The response always has its further signals."""
        plan, scenario = self._plan, self._plan.scenario
        structure = controller.control_structure if isinstance(controller, Network) else ControlStructure()
        system, drives = self._system(controller, structure)
        sp, pv, op = map(signal_order(system).index, (SP, PV, OP))
        watch = Watch(plan.horizon, 1 / plan.pace.crossover, plan.doublings, sp, pv, op)
        code, found = run_system(system, drives, self._scales(system), plan.tolerance, watch, plan.most_steps)
        response = found.loop(sp=SP, pv=PV, op=OP)
        last = response.at([response.end])
        return replace(
            response,
            scenario=scenario,
            outcome=plan.outcome(code, float(last.setpoint[0] - last.pv[0])),
            _pv_scale=plan.pv_scale,
            _further=_further_signals(structure, system, found),
            _op_limits=op_limits(controller.parameters),
        )

    def integrals(self, controllers: Sequence[Law]) -> Floats:
        runs = (self.run(controller, False) for controller in controllers)
        return np.array([run.integrals if run.outcome == "complete" else (math.nan,) * 3 for run in runs])

    def _system(self, controller: Law, structure: ControlStructure) -> tuple[System, dict[str, Drive]]:
        scenario, rest = self._plan.scenario, _resting(self._rest, structure)
        require_within("OP", rest[OP], op_limits(controller.parameters))
        upsets = [*upsets_of(self._plant.paths(rest[PV])), *filter(is_disturbance, controller.equations.plant_states)]
        inputs = {SP: rest[PV]} | dict.fromkeys([_LOAD, _NOISE, *upsets], 0.0)
        drives: dict[str, Drive] = {SP: scenario.setpoint, _LOAD: scenario.load, **self._plan.upsets}
        if scenario.noise:
            drives[_NOISE] = Samples(*noise_draws(scenario))
        for name, (value, samples) in self._changes(rest).items():
            inputs[name], drives[name] = value, samples
        scans = Scans.of(structure, scenario.scan or self._hold)
        plant = self._plant if scenario.scan else self._plant.delayed(-min(scans.further_hold, self._plant.delay))
        parts = [
            *_controller_parts(controller, structure, rest, scans, sampled=bool(scenario.scan)),
            sum_block(_MEASURED, {PV: 1.0, _NOISE: 1.0}),
            sum_block(PLANT_INPUT, {OP: 1.0, _LOAD: 1.0}),
            *plant.blocks(rest | inputs, PV),
        ]
        return connect(*parts, inputs=inputs), drives

    def _changes(self, rest: Mapping[str, float]) -> dict[str, tuple[float, Samples]]:
        """For the signal of each parameter that changes: its first value and its later ones."""
        changes: dict[str, dict[float, float]] = {}
        for change in sorted(self._plan.scenario.changes, key=lambda change: change.at):
            changes.setdefault(change.name, {})[change.at] = change.value
        blocks = self._plant.blocks(rest, PV) if changes else ()
        known = next((block.parameters for block in blocks if isinstance(block, Block) and block.name == PLANT), {})
        for name in changes.keys() - known.keys():
            raise InputError(
                f"The model has no parameter {quoted(name)}.", choose_from(name, filter(str.isidentifier, known))
            )
        return {
            parameter_signal(name): (known[name], Samples(list(values), list(values.values())))
            for name, values in changes.items()
        }

    def _scales(self, system: System) -> dict[str, float]:
        plan = self._plan
        known = {signal: size for signal, size in self._sizes.items() if size and signal in system.signals}
        known |= dict.fromkeys([PV, SP, _MEASURED], plan.pv_scale) | dict.fromkeys([OP, PLANT_INPUT], plan.op_scale)
        return scales_of(system, known)


def _resting(of_plant: Mapping[str, float], structure: ControlStructure) -> dict[str, float]:
    """With the signals of the controller. A measurement that can rest anywhere does so in the middle of its range."""
    rest = {**of_plant, SP: of_plant[PV], _MEASURED: of_plant[PV], OP: of_plant[PLANT_INPUT]}
    for part in structure.tunable:
        if part.op != OP:
            rest[part.op] = rest.setdefault(part.rests_at, sum(part.pid.limits or (0.0, 0.0)) / 2)
            require_within(short_name(part.rests_at), rest[part.op], op_limits(part.pid.parameters))
        rest[achieved_by(part.name)] = rest.get(part.sp, 0.0)
    return rest


def _controller_parts(
    controller: Law, structure: ControlStructure, rest: Mapping[str, float], scans: Scans, *, sampled: bool
) -> list[Block | Delay]:
    """The blocks that share a scan are one law, as in generated code."""
    if not scans.own:
        scan = scans.scan if sampled else None
        return law_parts(controller.equations, controller.parameters, CONTROLLER, _SIGNALS, rest, scan)
    fast = [part for part in structure.tunable if part.scan]
    slow = [part for part in structure.parts if part not in fast]
    onward = [part.op for part in slow if isinstance(part, PIDPart)]
    back = [signal for part in fast if (signal := achieved_by(part.name)) in {each.track for each in structure.tunable}]
    slow_scan, fast_scan = (scans.scan, scans.own) if sampled else (None, None)
    settings = controller.parameters
    first, *lines = law_parts(equations_of(slow, structure, onward), settings, "slow", _SIGNALS, rest, slow_scan)
    assert isinstance(first, Block)
    # In a continuous run a dead time stands for the longer hold.
    outputs = {f"new {s}" if s in onward else s: value for s, value in first.outputs.items() if s != OP}
    holds = [Delay(f"new {signal}", signal, 0.0 if sampled else scans.further_hold, rest[signal]) for signal in onward]
    second = law_parts(equations_of(fast, structure, back), settings, "fast", _SIGNALS, rest, fast_scan)
    return [replace(first, outputs=outputs), *lines, *holds, *second]


def _further_signals(
    structure: ControlStructure, system: System, found: SystemResponse
) -> dict[str, Callable[[Floats], Floats]]:
    """The set point and the PV of each further PID, the disturbances, and a model's states."""

    def value(signal: str, times: Floats) -> Floats:
        """A step's polynomial swings a little past a limit."""
        source = next((part for part in structure.tunable if part.op == signal), None)
        return found.at(signal, times).clip(*op_limits(source.pid.parameters if source else {}))

    names = {short_name(signal): signal for signal in found.initial if is_disturbance(signal)}
    names["inner PV"] = INNER_PV
    for part in structure.tunable[1:]:
        names |= {f"{part.name} SP": part.sp, f"{part.name} PV": part.pv}
    prefix, delayed = qualified(PLANT, ""), {delay.output for delay in system.delays}
    states = {s.removeprefix(prefix): s for s in found.initial if s.startswith(prefix) and s not in delayed}
    names |= {name: signal for name, signal in states.items() if name.isidentifier()}
    return {name: partial(value, signal) for name, signal in names.items() if signal in found.initial}
