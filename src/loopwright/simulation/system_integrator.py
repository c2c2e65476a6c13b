"""Any system's march through time: its inputs, clocks and delays, and the sizes of its steps."""

import math
from typing import NamedTuple

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper, kernel
from loopwright.core.lanes import largest, load, spread, store
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.radau import (
    AT_REST,
    DIVERGED,
    HORIZON_REACHED,
    INSTANT,
    LAST_CHEBYSHEV_TERM,
    MOST_ATTEMPTS,
    NODE_LANES,
    NODES,
    POWER_LANES,
    RECORD_FULL,
    RUNAWAY,
    SHORTEST_STEP,
    SLOW_ITERATIONS,
    STAGES,
    STALLED,
    STRETCH,
    Workspace,
    is_at_rest,
    record_signal,
    resized,
)
from loopwright.simulation.record import DEGREE, START, WIDTH, error_integrals, step_holding, value_at
from loopwright.simulation.switching import (
    NEW_MODES,
    WHOLE,
    Switches,
    force_across,
    keep_step,
    newton_tolerance,
    reset_modes,
    review,
    settle,
    starts_to_slide,
)
from loopwright.simulation.system_step import CompiledSystem, Overlap, solve_step, update_jacobian

# The record's columns after START and WIDTH: whether a step starts on a breakpoint, and then each signal's polynomial.
BREAKPOINT, FIRST_SIGNAL = 2, 3
TERMS = DEGREE + 1
# The fields of an input in the schedule.
VALUE, SLOPE, JUMP = range(3)


class Schedule(NamedTuple):
    """The times at which any input changes, from zero. `inputs[entry, input]` holds its fields from that time on."""

    times: Floats
    inputs: Floats


class Progress(NamedTuple):
    """How far a run has come.

    For each delay: the recorded step that is leaving it, or -1 for the time before the run. For each event: the ticks
    of its clock so far, and the jump of its trigger that it has yet to answer.
    """

    leaving: Integers
    ticks: Integers
    pending: Floats


class Watch(NamedTuple):
    """The signals of a loop, by which a run is seen to run away or to be at rest, and how long to wait for that.

    The horizon is doubled up to `doublings` times. With a `pv` of -1 there is no loop, and any signal may run away.
    """

    horizon: float
    first_step: float
    doublings: int = 0
    sp: int = -1
    pv: int = -1
    op: int = -1


@helper
def _recorded(system: CompiledSystem, record: Floats, delay: int, step: int, time: float) -> float:
    """What entered a delay at a time within a recorded step."""
    if step < 0:
        return system.initial_signals[delay]  # type: ignore[no-any-return]
    fraction = min(max((time - record[step, START]) / record[step, WIDTH], 0.0), 1.0)
    return value_at(record, step, FIRST_SIGNAL + TERMS * system.delay_sources[delay], fraction)


@helper
def _set_inputs(
    system: CompiledSystem, work: Workspace, schedule: Schedule, entry: int, time: float, width: float
) -> None:
    for index in range(schedule.inputs.shape[1]):
        value, slope = schedule.inputs[entry, index, VALUE], schedule.inputs[entry, index, SLOPE]
        elapsed = time - schedule.times[entry] + load(NODE_LANES, 0) * width
        store(work.signals, len(system.delays) + index, value + slope * elapsed)


@helper
def _set_delayed(
    system: CompiledSystem, work: Workspace, overlap: Overlap, progress: Progress, record: Floats, steps: int
) -> bool:
    """Each delay's output: just after the step's start, and just before each later node.

    What enters within this step gets weights on the step's own nodes instead. Say if there is any such.
    """
    time, width, overlaps = record[steps, START], record[steps, WIDTH], False
    instant = INSTANT * (time + width)
    for delay in range(len(system.delays)):
        step = progress.leaving[delay]
        for node in range(STAGES + 1):
            offset, weights = NODES[node] * width - system.delays[delay], spread(0.0)
            step = step_holding(record, steps, step, time + offset - instant)
            work.signals[delay, node] = _recorded(system, record, delay, step, time + offset)
            if offset > instant:
                overlaps = True
                for power in range(DEGREE, 0, -1):
                    weights = (weights + load(POWER_LANES, power)) * (offset / width)
            if node:
                store(overlap.weights, delay * STAGES + node - 1, weights)
        work.signals[delay, STAGES + 1] = work.signals[delay, 0]
    return overlaps


@helper
def _take_entries(system: CompiledSystem, schedule: Schedule, progress: Progress, entry: int, time: float) -> int:
    """Pass the schedule's entries up to `time`, noting their jumps, and return the last."""
    while entry + 1 < len(schedule.times) and schedule.times[entry + 1] <= time * (1 + INSTANT):
        entry += 1
        for event in range(len(system.event_triggers)):
            if system.event_triggers[event] >= 0:
                progress.pending[event] += schedule.inputs[entry, system.event_triggers[event], JUMP]
    return entry


@helper
def _fire_events(system: CompiledSystem, work: Workspace, progress: Progress, time: float) -> bool:
    """Do the events that are due, and say if there were any. They see the new inputs, and the delays just before."""
    for signal in range(system.free):
        node = STAGES if signal < len(system.delays) else 0
        work.states[system.states + signal] = work.signals[signal, node]
    fired = False
    for event in range(len(system.event_scans)):
        if progress.ticks[event] * system.event_scans[event] <= time * (1 + INSTANT):
            progress.ticks[event] += 1
            jump = progress.pending[event]
            if system.event_triggers[event] < 0 or jump != 0:
                invoke(system.event_addresses[event], work.states, jump, 0.0, system.parameters, work.states, 0)
                progress.pending[event], fired = 0.0, True
    return fired


@helper
def _advance_delays(system: CompiledSystem, progress: Progress, record: Floats, steps: int, time: float) -> bool:
    """Move each delay on to `time`, and say if a breakpoint leaves one just then."""
    arrives = False
    for delay in range(len(system.delays)):
        step = step_holding(record, steps, progress.leaving[delay], time * (1 + INSTANT) - system.delays[delay])
        progress.leaving[delay] = step
        if step >= 0 and record[step, BREAKPOINT] != 0:
            arrives = arrives or record[step, START] + system.delays[delay] >= time * (1 - INSTANT)
    return arrives


@helper
def _next_change(system: CompiledSystem, schedule: Schedule, progress: Progress, entry: int, horizon: float) -> float:
    """When an input next changes, or a clock ticks."""
    stop = horizon
    if entry + 1 < len(schedule.times):
        stop = min(stop, schedule.times[entry + 1])
    for event in range(len(system.event_scans)):
        if system.event_scans[event] > 0:
            stop = min(stop, progress.ticks[event] * system.event_scans[event])
    return stop


@helper
def _next_breakpoint(
    system: CompiledSystem, progress: Progress, record: Floats, steps: int, before: float, least_jump: float
) -> float:
    """When a breakpoint with at least this relative jump next leaves a delay, if that is sooner than `before`."""
    for delay in range(len(system.delays)):
        for step in range(progress.leaving[delay] + 1, steps):
            joint = record[step, START]
            if joint + system.delays[delay] >= before * (1 - INSTANT):
                break
            if record[step, BREAKPOINT] != 0:
                jump = _recorded(system, record, delay, step, joint) - _recorded(system, record, delay, step - 1, joint)
                if abs(jump) >= least_jump * system.signal_scales[delay]:
                    before = joint + system.delays[delay]
    return before


@helper
def _delay_error(system: CompiledSystem, progress: Progress, record: Floats, steps: int, delay: int) -> float:
    """How far a delay's output strays from the record between the nodes, where a jump or a pulse would be lost."""
    time, width, error = record[steps, START], record[steps, WIDTH], 0.0
    for step in range(progress.leaving[delay] + 1, steps + 1):
        joint = record[step, START]
        if joint + system.delays[delay] >= (time + width) * (1 - INSTANT):
            break
        fitted = value_at(record, steps, FIRST_SIGNAL + TERMS * delay, (joint + system.delays[delay] - time) / width)
        for side in range(step - 1, step + 1):
            error = max(error, 0.5 * abs(fitted - _recorded(system, record, delay, side, joint)))
    return error


@helper
def _record_step(
    system: CompiledSystem, work: Workspace, progress: Progress, record: Floats, steps: int, watch: Watch, lenient: bool
) -> float:
    """Record every signal, and return the step's relative error. If `lenient`, that of a loop's PV and OP alone."""
    worst = 0.0
    for signal in range(len(work.signals)):
        column = FIRST_SIGNAL + TERMS * signal
        reach = record_signal(load(work.signals, signal), record, steps, column, system.initial_signals[signal])
        error = abs(record[steps, column + DEGREE]) * LAST_CHEBYSHEV_TERM
        if not lenient or watch.pv < 0 or signal in (watch.pv, watch.op):
            worst = max(worst, error / (system.signal_scales[signal] + reach))
    for delay in range(len(system.delays)):
        reach = largest(abs(load(work.signals, delay) - system.initial_signals[delay]))
        worst = max(worst, _delay_error(system, progress, record, steps, delay) / (system.signal_scales[delay] + reach))
    return worst / system.tolerance


@helper
def _settle(system: CompiledSystem, work: Workspace, switches: Switches) -> bool:
    """Say if the start of the step shows a switch's mode to be wrong."""
    for row in range(system.states + system.free):
        work.trial[row, 0] = work.states[row] if row < system.states else work.signals[row - system.states, 0]
    return settle(switches, system.parameters, work.trial, 0.0)


@helper
def _take_step(  # noqa: C901 (one compiled loop over attempts, whose variables would be slow to share)
    system: CompiledSystem,
    work: Workspace,
    switches: Switches,
    overlap: Overlap,
    schedule: Schedule,
    progress: Progress,
    watch: Watch,
    record: Floats,
    steps: int,
    entry: int,
    stop: float,
    proposed: float,
    needs_jacobian: bool,
) -> tuple[float, float, int]:
    """Try steps towards `stop` until one is good. Return its end, the next width, and its iterations: 0 if none is."""
    time, fresh_jacobian = record[steps, START], False
    parameters, settled = system.parameters, switches.jumps + switches.kinks == 0
    callbacks = system.address, 0, work.rates, system.moving + len(work.signals) - system.free
    for _ in range(MOST_ATTEMPTS):
        proposed = max(proposed, SHORTEST_STEP * time)
        reach = time + STRETCH * proposed
        jump = _next_breakpoint(system, progress, record, steps, min(stop, reach), system.tolerance)
        if jump < min(stop, reach):
            stop = jump
        end = stop if reach >= stop else time + proposed
        width = record[steps, WIDTH] = end - time
        _set_inputs(system, work, schedule, entry, time, width)
        overlaps = _set_delayed(system, work, overlap, progress, record, steps)
        if not settled and _settle(system, work, switches):
            needs_jacobian = True
            continue
        settled = True
        if needs_jacobian:
            update_jacobian(system, work)
            fresh_jacobian = True
        iterations = solve_step(
            system, work, overlap, width, overlaps, newton_tolerance(switches, parameters, system.tolerance)
        )
        needs_jacobian = iterations == 0 and not fresh_jacobian
        shortest = width <= 2 * SHORTEST_STEP * time
        if iterations:
            error = _record_step(system, work, progress, record, steps, watch, starts_to_slide(switches, parameters))
            fitting = resized(width, error)
            share, accurate = WHOLE, error <= 1 or shortest
            if switches.address:
                share, pole = review(switches, parameters, work.trial, spread(0.0), callbacks, accurate)
                if pole and shortest:
                    break
            if share == NEW_MODES:
                record[steps, BREAKPOINT], settled, needs_jacobian = 1.0, False, True
                continue
            if share < WHOLE and not shortest:
                stop = time + max(share * width, SHORTEST_STEP * time)
                continue
            if accurate:
                keep_step(switches, parameters)
                # A step cut short by a stop says little against the size proposed before it.
                return end, max(fitting, proposed) if end == stop and fitting > width else fitting, iterations
            # Steps always end on a delayed jump, but on a delayed kink only if the error test demands it.
            proposed, kink = fitting, _next_breakpoint(system, progress, record, steps + 1, end, 0.0)
            if kink < end:
                stop, proposed = kink, max(fitting, width / 2)
        elif not needs_jacobian:
            if shortest:
                if not force_across(switches, parameters):
                    break
                settled, needs_jacobian = False, True
            proposed = width / 4
    return time, proposed, 0


@helper
def _has_run_away(system: CompiledSystem, work: Workspace, watch: Watch) -> bool:
    for signal in range(len(work.signals)):
        distance = abs(work.signals[signal, STAGES] - system.initial_signals[signal])
        if (watch.pv < 0 or signal == watch.pv) and not distance < RUNAWAY * system.signal_scales[signal]:
            return True
    return False


@helper
def _first_arrival(system: CompiledSystem, time: float, stop: float) -> float:
    """When a jump that is made now would first leave a delay, if that is before `stop`. The record lacks it as yet."""
    for delay in system.delays:
        if time + delay < stop * (1 - INSTANT) and delay > SHORTEST_STEP * time:
            stop = time + delay
    return stop


@kernel
def integrate(  # noqa: C901 (one compiled loop over time, whose variables would be slow to share)
    system: CompiledSystem,
    work: Workspace,
    switches: Switches,
    overlap: Overlap,
    schedule: Schedule,
    progress: Progress,
    watch: Watch,
    record: Floats,
) -> tuple[int, int]:
    """Run from the states in `work`. Return the outcome and the number of steps recorded."""
    signals = work.signals
    reset_modes(switches, system.parameters)
    for delay in range(len(system.delays)):
        signals[delay, STAGES] = system.initial_signals[delay]
    time, proposed = 0.0, watch.first_step
    entry, needs_jacobian, last_op = -1, True, system.initial_signals[watch.op]
    checkpoint = watch.horizon / 2 if watch.doublings else watch.horizon
    lowest, highest, op_travel, error_area = math.inf, -math.inf, 0.0, 0.0
    for steps in range(len(record)):
        last_entry, entry = entry, _take_entries(system, schedule, progress, entry, time)
        _set_inputs(system, work, schedule, entry, time, 0.0)
        jumps = _fire_events(system, work, progress, time) or entry != last_entry
        arrives = _advance_delays(system, progress, record, steps, time)
        record[steps, START], record[steps, BREAKPOINT] = time, jumps or arrives
        stop = _next_change(system, schedule, progress, entry, checkpoint)
        if jumps:
            stop = _first_arrival(system, time, stop)
        time, proposed, iterations = _take_step(
            system,
            work,
            switches,
            overlap,
            schedule,
            progress,
            watch,
            record,
            steps,
            entry,
            stop,
            proposed,
            needs_jacobian,
        )
        if iterations == 0:
            return STALLED, steps
        needs_jacobian = iterations > SLOW_ITERATIONS
        for row in range(system.moving):
            work.states[row] += work.increments[row, STAGES]
        if _has_run_away(system, work, watch):
            return DIVERGED, steps + 1
        for node in range(STAGES + 1):
            lowest, highest = min(lowest, signals[watch.pv, node]), max(highest, signals[watch.pv, node])
            error_area += record[steps, WIDTH] * abs(signals[watch.sp, node] - signals[watch.pv, node]) / (STAGES + 1)
        op_travel, last_op = op_travel + abs(signals[watch.op, STAGES] - last_op), signals[watch.op, STAGES]
        if time >= checkpoint * (1 - INSTANT):
            if checkpoint >= watch.horizon:
                size, op_scale = system.signal_scales[watch.pv] + abs(highest), system.signal_scales[watch.op]
                if is_at_rest(highest - lowest, error_area / time, size, op_travel, op_scale, system.tolerance):
                    return AT_REST, steps + 1
                if checkpoint >= watch.horizon * math.pow(2.0, watch.doublings):
                    return HORIZON_REACHED, steps + 1
            checkpoint *= 2
            lowest = highest = signals[watch.pv, STAGES]
            op_travel = 0.0
    return RECORD_FULL, len(record)


@kernel
def integrals_of(record: Floats, floor: float, scratch: Floats) -> tuple[float, float, float]:
    """IAE, ISE and ITAE from a record in a single loop's columns."""
    return error_integrals(record, floor, scratch[0], scratch[1])
