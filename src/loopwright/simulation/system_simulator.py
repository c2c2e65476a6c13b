"""Simulate any system. Nothing on a single loop's path imports this, so its kernel is compiled only when needed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from loopwright.core.checks import require_choice, require_positive
from loopwright.core.lanes import LANES
from loopwright.core.progress import may_stop
from loopwright.diagram.system import JUMP, System
from loopwright.expressions.algebra import evaluate_all
from loopwright.expressions.graph import Expression
from loopwright.expressions.machine_code import address_array
from loopwright.expressions.switches import Switched, switched
from loopwright.simulation.callbacks import FIRST, changes_address, elements, surfaces_address, values_address
from loopwright.simulation.inputs import Drive, change_times, course
from loopwright.simulation.plan import DEFAULT_TOLERANCE, MOST_STEPS, OUTCOME_OF, TIGHTEST_TOLERANCE, USUAL_STEPS
from loopwright.simulation.radau import HORIZON_REACHED, RECORD_FULL, Workspace
from loopwright.simulation.switching import Switches
from loopwright.simulation.system_integrator import FIRST_SIGNAL, TERMS, VALUE, Progress, Schedule, Watch, integrate
from loopwright.simulation.system_response import SystemResponse
from loopwright.simulation.system_step import CompiledSystem, Overlap

# A record that proves too short is made this many times longer.
_GROWTH = 8


def simulate_system(
    system: System,
    drives: Mapping[str, Drive],
    horizon: float,
    *,
    sizes: Mapping[str, float] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> SystemResponse:
    """Run a system from rest, with exact delays, and record all its signals.

    Parameters
    ----------
    system : System
    drives : mapping
        For some of the system's inputs, a sequence of `Step` or a `Samples`. The others stay at rest.
    horizon : float
        The length of the run.
    sizes : mapping, optional
        How far some signals or states usually move; by default, as far as the input that moves most. Give those
        that move far less, since each step's error is held to `tolerance` times this size plus the distance from rest.
    tolerance : float

    Examples
    --------
    >>> import loopwright as lw
    >>> from loopwright.diagram.parts import plant_block
    >>> from loopwright.diagram.wiring import connect
    >>> system = connect(plant_block(lw.tf("2*exp(-3s)/(10s+1)")), inputs={"op": 0.0})
    >>> simulate_system(system, {"op": [lw.Step(1)]}, horizon=20).at("pv", [3, 13]).round(4).tolist()
    [0.0, 1.2642]
    """
    require_positive("The horizon", horizon)
    require_positive("The tolerance", tolerance)
    for name in drives:
        require_choice("input", name, system.inputs)
    code, found = run_system(system, drives, sizes or {}, tolerance, Watch(float(horizon), float(horizon)))
    return replace(found, outcome="complete") if code == HORIZON_REACHED else found


def signal_order(system: System) -> list[str]:
    """As the kernel numbers them."""
    return list(dict.fromkeys([*(delay.output for delay in system.delays), *system.inputs, *system.signals]))


def run_system(
    system: System,
    drives: Mapping[str, Drive],
    sizes: Mapping[str, float],
    tolerance: float,
    watch: Watch,
    most_steps: int = MOST_STEPS,
) -> tuple[int, SystemResponse]:
    """The kernel's code for how the run ended, and its signals."""
    drives = {name: drives.get(name, ()) for name in system.inputs}
    schedule, signals = _schedule(system, drives), signal_order(system)
    states = list(dict.fromkeys([*system.moving_states, *system.rates]))
    initial = dict(
        zip(signals, evaluate_all((system.signals[name] for name in signals), system.initial_values), strict=True)
    )
    sizes = _sizes(system, schedule, sizes)
    compiled, switches = _compiled(system, states, initial, sizes, max(tolerance, TIGHTEST_TOLERANCE))

    scans = sum(int(watch.horizon / event.scan) for event in system.events if event.scan)
    capacity = min(USUAL_STEPS + (2 + len(system.delays)) * (len(schedule.times) + scans), most_steps)
    while True:
        may_stop()
        work = Workspace.allocate(len(states) + len(signals), len(signals))
        work.states[: len(states)] = [system.initial_values[name] for name in states]
        overlap = Overlap.allocate(len(system.delays), len(system.moving_states))
        record = np.empty((capacity, FIRST_SIGNAL + TERMS * len(signals)))
        code, steps = integrate(compiled, work, switches, overlap, schedule, _at_start(system), watch, record)
        if code != RECORD_FULL or capacity == most_steps:
            return code, SystemResponse(OUTCOME_OF[code], watch.horizon, drives, initial, sizes, record[:steps].copy())
        capacity = min(_GROWTH * capacity, most_steps)


def _schedule(system: System, drives: Mapping[str, Drive]) -> Schedule:
    times = np.unique(np.concatenate([[0.0], *map(change_times, drives.values())]))
    inputs = np.empty((len(times), len(drives), 3))
    for index, (name, drive) in enumerate(drives.items()):
        inputs[:, index] = np.column_stack(course(drive, system.inputs[name], times))
    return Schedule(times, inputs)


def _sizes(system: System, schedule: Schedule, given: Mapping[str, float]) -> dict[str, float]:
    usual = float(np.abs(schedule.inputs[:, :, VALUE] - list(system.inputs.values())).max(initial=0)) or 1.0
    sizes = dict.fromkeys([*system.rates, *system.signals], usual)
    for name, size in given.items():
        require_choice("signal or state", name, sizes)
        require_positive("The size of a signal", size)
        sizes[name] = float(size)
    return sizes | {delay.output: given.get(delay.output, sizes[delay.input]) for delay in system.delays}


def _compiled(
    system: System, states: Sequence[str], initial: Mapping[str, float], sizes: Mapping[str, float], tolerance: float
) -> tuple[CompiledSystem, Switches]:
    signals, inputs, moving = list(initial), list(system.inputs), system.moving_states
    free = len(system.delays) + len(inputs)
    values = (*(system.rates[name] for name in moving), *(system.signals[name] for name in signals[free:]))
    equations, read = _switched(values, frozenset([*moving, *signals[:free]])), [*states, *signals[:free]]
    parameters, events = {**system.parameters, **dict.fromkeys(equations.modes, 0.0)}, system.events
    variables = elements("x", read) | elements("p", parameters) | {JUMP.name: FIRST}
    scales = np.array([*(sizes[name] for name in read), 0.0])
    compiled = CompiledSystem(
        address=values_address(equations.roots, variables, lanes=LANES),
        parameters=np.array([*parameters.values()], dtype=float),
        moving=len(moving),
        states=len(states),
        free=free,
        delays=np.array([delay.time for delay in system.delays], dtype=float),
        delay_sources=np.array([signals.index(delay.input) for delay in system.delays], dtype=np.int64),
        event_addresses=address_array(changes_address(event.stages, variables) for event in events),
        event_scans=np.array([event.scan or 0.0 for event in events], dtype=float),
        event_triggers=np.array([inputs.index(e.trigger) if e.trigger else -1 for e in events], dtype=np.int64),
        state_scales=np.array([sizes[name] for name in moving], dtype=float),
        signal_scales=np.array([sizes[name] for name in signals], dtype=float),
        initial_signals=np.array([*initial.values()], dtype=float),
        tolerance=float(tolerance),
    )
    return compiled, Switches.allocate(surfaces_address(equations, variables), equations, len(parameters), scales)


@lru_cache(maxsize=64)
def _switched(values: tuple[Expression, ...], moving: frozenset[str]) -> Switched:
    return switched(values, moving)


def _at_start(system: System) -> Progress:
    events = len(system.events)
    return Progress(np.full(len(system.delays), -1, dtype=np.int64), np.zeros(events, dtype=np.int64), np.zeros(events))
