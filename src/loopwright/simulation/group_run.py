"""A run of loops that work together, wired into one system for the general integrator."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from loopwright.controllers.group import LoopGroup, last_op
from loopwright.controllers.structure import LeadLagPart
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError
from loopwright.diagram.blocks import Block, Delay
from loopwright.diagram.parts import sum_block
from loopwright.diagram.wiring import connect
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix
from loopwright.plants.signals import input_signal, loop_signals, numbered
from loopwright.simulation.inputs import Drive, Samples
from loopwright.simulation.law_blocks import LawSignals, law_parts, scales_of
from loopwright.simulation.plan import MOST_STEPS, MOST_STEPS_TO_REST, Pace, RunPlan, op_limits, require_within
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario, Step, noise_draws
from loopwright.simulation.system_integrator import Watch
from loopwright.simulation.system_response import SystemResponse
from loopwright.simulation.system_simulator import run_system, signal_order
from loopwright.wording.audience import option

_WATCHED = ("watched sp", "watched pv", "watched op")
# Without a scan, an OP reaches the other loops through a lag of this share of the shortest time.
_INSTANT = 1e-3
# The first horizon is this many times the longest dead time and integral time together.
_FIRST_WAIT = 2.0
# The loops are watched as one sum. With weights that grow by this factor, two alike cannot cancel in it.
_UNLIKE = 1.37
# A sampled run is at rest only once each of its scans is quiet, so it is not pressed as far.
_SAMPLED_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class GroupResponse(Response):
    """A run of loops that work together. It is the `Response` of the first, and holds those of all.

    Attributes
    ----------
    loops : mapping of str to Response
        Each loop's set point, PV and OP, with their figures, by the name of its PV.
    """

    loops: Mapping[str, Response] = field(default_factory=dict)

    @property
    def active_time(self) -> float:
        """How long there is something to see in any loop."""
        return max(loop.active_time for loop in self.loops.values())


def simulate_group(
    plant: MultivariablePlant | None, controller: LoopGroup, scenario: Scenario, tolerance: float
) -> GroupResponse:
    """A run that a user asks for. A noisy one never comes to rest, so the same without noise sets its horizon."""
    if plant is None:
        raise InputError(
            f"A controller of the kind {controller.kind} needs a process with several inputs or outputs.",
            f"Give its model, or the second path with {option('split_range')} or {option('override')}.",
        )
    if scenario.noise and not scenario.horizon:
        steps = scenario.setpoint if scenario.disturbs else (Step(scenario.noise),)
        quiet = run_group(plant, controller, replace(scenario, noise=0.0, setpoint=steps), tolerance)
        scenario = replace(scenario, horizon=2 * quiet.active_time)
    return run_group(plant, controller, scenario, max(tolerance, _SAMPLED_TOLERANCE) if scenario.scan else tolerance)


def run_group(
    plant: MultivariablePlant,
    controller: LoopGroup,
    scenario: Scenario,
    tolerance: float,
    *,
    hold: float = 0.0,
    most_steps: int | None = None,
) -> GroupResponse:
    """A continuous run may stand for one at the scan `hold`. The plant then includes half of that as dead time."""
    plant = controller.arranged(plant)
    if scenario.changes or scenario.initial_states or scenario.upset:
        raise InputError("These loops take set-point moves, loads and noise.", "Give a load by the name of its input.")
    if scenario.initial_pv is not None:
        plant = plant.resting_at({plant.outputs[0]: scenario.initial_pv})
    wiring = _Wiring(plant, controller, scenario)
    system = connect(*wiring.parts(hold), inputs=wiring.inputs)
    plan = wiring.plan(tolerance, most_steps)
    watch = Watch(plan.horizon, 1 / plan.pace.crossover, plan.doublings, *map(signal_order(system).index, _WATCHED))
    sizes = scales_of(system, {name: size for name, size in wiring.sizes.items() if name in system.signals})
    code, found = run_system(system, wiring.drives, sizes, plan.tolerance, watch, plan.most_steps)
    return wiring.response(found, plan, code)


class _Wiring:
    def __init__(self, plant: MultivariablePlant, controller: LoopGroup, scenario: Scenario) -> None:
        self._plant, self._controller, self._scenario = plant, controller, scenario
        self._stations, self._linear = controller.stations, plant.linear
        own_op = scenario.initial_op if isinstance(plant, TransferMatrix) else None
        ops, self._inputs_at_rest = controller.at_start(plant, own_op)
        known = plant.rest
        self._rest = {f"measured {row}": known.get(name, 0.0) for row, name in enumerate(plant.outputs)}
        self._rest |= {loop_signals(row)[1]: known.get(name, 0.0) for row, name in enumerate(plant.outputs)}
        for index, (station, op) in enumerate(zip(self._stations, ops, strict=True)):
            require_within("OP", op, op_limits(station.law.parameters))
            self._rest |= dict.fromkeys([loop_signals(index)[2], last_op(index)], op)
        self._setpoints = _by_place("PV", plant.outputs[: len(ops)], scenario.setpoint, scenario.setpoints)
        self._loads = _by_place("input", plant.inputs, scenario.load, scenario.upsets)
        self.sizes = self._sizes()

    @property
    def inputs(self) -> dict[str, float]:
        setpoints = {sp: self._rest[pv] for sp, pv, _ in map(loop_signals, range(len(self._stations)))}
        return {name: setpoints.get(name, 0.0) for name in self.drives}

    @property
    def drives(self) -> dict[str, Drive]:
        drives: dict[str, Drive] = {loop_signals(index)[0]: steps for index, steps in enumerate(self._setpoints)}
        drives |= {f"load {index}": steps for index, steps in enumerate(self._loads)}
        for index in range(len(self._stations)):
            drives[f"noise {index}"] = Samples(*noise_draws(replace(self._scenario, seed=self._scenario.seed + index)))
        return drives

    def _sizes(self) -> dict[str, float]:
        """How far the signals are likely to move: each input far enough for its largest step, as steady gains go."""
        gains = np.abs(self._linear.frequency_response(1 / self._linear.time_scales[0])) + 1e-300
        loads = np.array([_travel(steps) for steps in self._loads])
        moves = np.zeros(len(gains))
        moves[: len(self._setpoints)] = [_travel(steps) + self._scenario.noise for steps in self._setpoints]
        relative = gains / gains.max(axis=1, keepdims=True)
        units = 1 / relative.max(axis=0)
        per_unit = (gains * units).max(axis=1)
        share = max((loads / units).max(), (moves / per_unit).max()) or 1.0
        sizes = dict.fromkeys(_WATCHED, 1.0)
        for row, size in enumerate((share * per_unit).tolist()):
            sizes |= dict.fromkeys([*loop_signals(row)[:2], f"measured {row}"], size)
        for column, size in enumerate((share * units).tolist()):
            sizes |= dict.fromkeys([input_signal(column), loop_signals(column)[2], last_op(column)], size)
        return sizes

    def parts(self, hold: float) -> list[Block | Delay]:
        parts: list[Block | Delay] = []
        for index, (_, law, reads) in enumerate(self._stations):
            sp, pv, op = loop_signals(index)
            signals, name = LawSignals(sp, f"measured {index}", op, reads), numbered("controller", index)
            parts += law_parts(law.equations, law.parameters, name, signals, self._rest, self._scenario.scan)
            parts.append(sum_block(signals.pv, {pv: 1.0, f"noise {index}": 1.0}))
            if any(last_op(index) in station.reads.values() for station in self._stations):
                parts.append(self._read_back(index, hold))
        for index, actuator in enumerate(self._controller.actuators):
            parts.append(sum_block(input_signal(index), {actuator: 1.0, f"load {index}": 1.0}))
        for place, watched in enumerate(_WATCHED):
            terms = (loop_signals(index)[place] for index in range(len(self._stations)))
            parts.append(sum_block(watched, {term: _UNLIKE**n / self.sizes[term] for n, term in enumerate(terms)}))
        return [*parts, *self._plant.blocks(self._inputs_at_rest)]

    def _read_back(self, index: int, hold: float) -> Block | Delay:
        """A sampled OP is read in the middle of the last scan. In a continuous run a lag stands for that."""
        op, scan = loop_signals(index)[2], self._scenario.scan
        if scan:
            return Delay(op, last_op(index), scan / 2, self._rest[op])
        lag = hold or _INSTANT * self._linear.time_scales[-1]
        block = LeadLagPart(f"reading of {op}", op, last_op(index), lag=lag).block(tracked=False)
        return replace(block, parameters={"lag": lag}, at_rest={"input": self._rest[op]})

    def plan(self, tolerance: float, most_steps: int | None) -> RunPlan:
        """It is for the watched sum, whose size is 1."""
        scenario, times, pids = self._scenario, self._linear.time_scales, self._controller.pids.values()
        delay = max(path.delay for *_, path in self._linear.paths())
        resets = max((abs(pid.kp / pid.ki) for pid in pids if pid.ki), default=0.0)
        wait = _FIRST_WAIT * (delay + max(times[0], resets) + 4 * (scenario.scan or 0.0))
        pace = Pace(1 / wait, 10 / times[-1], 1.0, {}, delay, integrates=False)
        open_ended = scenario.horizon is None and scenario.scan is None
        most_steps = most_steps or (MOST_STEPS_TO_REST if open_ended else MOST_STEPS)
        horizon = float(scenario.horizon or 2 * scenario.last_change + wait)
        return RunPlan(scenario, {}, pace, 1.0, horizon, float(tolerance), most_steps)

    def response(self, found: SystemResponse, plan: RunPlan, code: int) -> GroupResponse:
        plant, scenario, loops = self._plant, self._scenario, {}
        outcomes = [plan.outcome(code, 0.0)]
        for index, (name, station) in enumerate(zip(plant.outputs, self._stations, strict=False)):
            sp, pv, op = loop_signals(index)
            own = found.loop(sp=sp, pv=pv, op=op)
            own_scenario = replace(
                scenario, setpoint=self._setpoints[index], initial_pv=self._rest[pv], initial_op=self._rest[op]
            )
            loops[name] = replace(own, scenario=own_scenario, _op_limits=op_limits(station.law.parameters))
            # A PV is meant to be left short while an override holds another variable.
            holds = len(self._stations) == len(plant.outputs) and bool(station.law.parameters.get("ki"))
            error = float((found.at(sp, found.end) - found.at(pv, found.end))[0]) / self.sizes[pv]
            outcomes.append(plan._replace(pace=plan.pace._replace(integrates=holds)).outcome(code, error))
        outcome = "stuck" if "stuck" in outcomes else outcomes[0]
        loops = {name: replace(each, outcome=outcome) for name, each in loops.items()}
        first = {key: value for key, value in vars(next(iter(loops.values()))).items() if key != "_further"}
        return GroupResponse(**first, _further=self._further(found, loops), loops=loops)

    def _further(self, found: SystemResponse, loops: Mapping[str, Response]) -> dict[str, Callable[[Floats], Floats]]:
        """The other loops' signals, any output without a loop, and what the laws show."""

        def of_loop(loop: Response, field: str, times: Floats) -> Floats:
            return np.asarray(getattr(loop.at(times), field))

        def value(signal: str, times: Floats) -> Floats:
            return found.at(signal, times if self._scenario.horizon else np.minimum(times, found.end))

        further: dict[str, Callable[[Floats], Floats]] = {}
        for (pv, loop), op in list(zip(loops.items(), self._plant.inputs, strict=False))[1:]:
            fields = {f"{pv} SP": "setpoint", pv: "pv", op: "op"}
            further |= {name: partial(of_loop, loop, field) for name, field in fields.items()}
        for row in range(len(loops), len(self._plant.outputs)):
            further[self._plant.outputs[row]] = partial(value, loop_signals(row)[1])
        shown = (signal for station in self._stations for signal in station.law.equations.signals)
        return further | {signal: partial(value, signal) for signal in shown}


def _by_place(
    role: str, names: Sequence[str], first: tuple[Step, ...], named: Mapping[str, tuple[Step, ...]]
) -> list[tuple[Step, ...]]:
    for name in named:
        require_choice(role, name, names)
    return [(*(first if index == 0 else ()), *named.get(name, ())) for index, name in enumerate(names)]


def _travel(steps: Sequence[Step]) -> float:
    return math.fsum(abs(step.size) for step in steps)
