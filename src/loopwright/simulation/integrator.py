"""A single loop's march through time: step sizes, discontinuities, samples, and when to stop."""

import math
from typing import Any

from loopwright.core.arrays import Floats
from loopwright.core.compilation import helper, kernel
from loopwright.core.lanes import load, spread, store
from loopwright.simulation import schedule_columns as columns
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.collocation import (
    DELAYED,
    MEASURED,
    NOISE,
    OUTPUT,
    TARGET,
    UPSET,
    CompiledLoop,
    respond,
    solve_step,
    update_jacobian,
)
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
    UNIT_LANES,
    Workspace,
    is_at_rest,
    record_signal,
    resized,
)
from loopwright.simulation.record import (
    DEGREE,
    LOAD,
    OP,
    PV,
    SETPOINT,
    START,
    WIDTH,
    error_integrals,
    step_holding,
    value_at,
)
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
)

# The fields of a named tuple. Plain tuples reach a kernel far sooner than named ones.
type Fields = tuple[Any, ...]
# Those of a `CompiledLoop`, a `Workspace` and any `Switches`.
type Parts = tuple[Fields, Fields, Fields | None]

# The last columns of a run's row.
RESULTS = 6
OUTCOME, STEPS, LAST_ERROR, IAE, ISE, ITAE = range(-RESULTS, 0)
# The columns of the queue of breakpoints.
_DUE, _GENERATION = 0, 1
# A discontinuity returns after each dead time. Steps end on its first such breakpoints, and on later ones
# only if the error test demands it.
_SHARP_GENERATIONS = 3


@helper
def _sent(record: Floats, step: int, time: float) -> float:
    """What entered the dead time during a recorded step: OP plus load."""
    fraction = min(max((time - record[step, START]) / record[step, WIDTH], 0.0), 1.0)
    return value_at(record, step, OP, fraction) + record[step, LOAD] + record[step, LOAD + 1] * fraction  # type: ignore[no-any-return]


@helper
def _start_step(loop: CompiledLoop, work: Workspace, record: Floats, past: int, time: float) -> bool:
    """The signals just after `time`. Without dead time the loop is algebraic, and is solved by secants."""
    signals = work.signals
    for row in range(loop.size):
        store(work.trial, row, spread(work.states[row]))
    if loop.delay > 0:
        signals[DELAYED, 0] = loop.initial_op if past < 0 else _sent(record, past, time - loop.delay)
    slope, guess, gap = -1.0, 0.0, 0.0
    for attempt in range(50):
        signals[OUTPUT, 0] = respond(loop, work, spread(signals[TARGET, 0]), spread(signals[DELAYED, 0]))[1][0]
        if loop.direct:
            signals[DELAYED, 0] = signals[OUTPUT, 0] + signals[UPSET, 0]
        new_gap = signals[OUTPUT, 0] + signals[UPSET, 0] - signals[DELAYED, 0]
        if loop.delay > 0 or abs(new_gap) <= 1e-10 * (loop.op_scale + abs(signals[DELAYED, 0])):
            return True
        if attempt > 0:
            slope = (new_gap - gap) / (signals[DELAYED, 0] - guess)
        guess, gap = signals[DELAYED, 0], new_gap
        signals[DELAYED, 0] -= gap / slope
    return False


@helper
def _look_back(loop: CompiledLoop, work: Workspace, record: Floats, steps: int, past: int) -> bool:
    """Each node's delayed input: from the record, or as weights on this step's own nodes."""
    time, width = record[steps, START], record[steps, WIDTH]
    instant = INSTANT * (time + width)
    signals, offsets = work.signals, load(NODE_LANES, 0) * width - loop.delay
    known, inside = signals[DELAYED, 0] * load(UNIT_LANES, 0), spread(0.0)
    for node in range(1, STAGES + 1):
        offset = NODES[node] * width - loop.delay
        if offset > instant or loop.delay == 0:
            inside += load(UNIT_LANES, node)
        else:
            past = step_holding(record, steps, past, time + offset - instant)
            known += (loop.initial_op if past < 0 else _sent(record, past, time + offset)) * load(UNIT_LANES, node)
    store(signals, DELAYED, known + inside * (signals[OUTPUT, 0] + signals[UPSET, 0]))
    if inside[STAGES] == 0:
        return False
    fractions = inside * offsets * (1 / width)
    for node in range(1, STAGES + 1):
        weights = spread(0.0)
        for power in range(DEGREE, 0, -1):
            weights = (weights + POWER_LANES[power, node]) * fractions
        store(signals, node, weights if loop.delay > 0 else load(UNIT_LANES, node))
    return True


@helper
def _record_step(loop: CompiledLoop, work: Workspace, record: Floats, steps: int, past: int) -> float:
    """Record PV and OP, and return the step's error relative to the tolerance."""
    time, width = record[steps, START], record[steps, WIDTH]
    # The delayed input must follow the record between the nodes too, or a jump or a narrow pulse would be lost.
    scale = loop.op_scale + record_signal(load(work.signals, DELAYED), record, steps, OP, loop.initial_op)
    error = abs(record[steps, OP + DEGREE]) * LAST_CHEBYSHEV_TERM / scale
    for step in range(past + 1, steps):
        joint = record[step, START]
        if joint + loop.delay >= (time + width) * (1 - INSTANT):
            break
        fitted = value_at(record, steps, OP, (joint + loop.delay - time) / width)
        before = loop.initial_op if step == 0 else _sent(record, step - 1, joint)
        error = max(error, 0.5 * max(abs(fitted - before), abs(fitted - _sent(record, step, joint))) / scale)
    scale = loop.op_scale + record_signal(load(work.signals, OUTPUT), record, steps, OP, loop.initial_op)
    error = max(error, abs(record[steps, OP + DEGREE]) * LAST_CHEBYSHEV_TERM / scale)
    scale = loop.pv_scale + record_signal(load(work.signals, MEASURED), record, steps, PV, loop.initial_pv)
    return max(error, abs(record[steps, PV + DEGREE]) * LAST_CHEBYSHEV_TERM / scale) / loop.tolerance  # type: ignore[no-any-return]


@helper
def _set_inputs(work: Workspace, schedule: Floats, entry: int, record: Floats, step: int) -> None:
    elapsed, width = record[step, START] - schedule[entry, columns.TIME], record[step, WIDTH]
    record[step, SETPOINT] = schedule[entry, columns.SETPOINT] + schedule[entry, columns.SETPOINT_SLOPE] * elapsed
    record[step, SETPOINT + 1] = schedule[entry, columns.SETPOINT_SLOPE] * width
    record[step, LOAD] = schedule[entry, columns.LOAD] + schedule[entry, columns.LOAD_SLOPE] * elapsed
    record[step, LOAD + 1] = schedule[entry, columns.LOAD_SLOPE] * width
    work.signals[NOISE, 0] = schedule[entry, columns.NOISE]
    store(work.signals, TARGET, record[step, SETPOINT] + record[step, SETPOINT + 1] * load(NODE_LANES, 0))
    store(work.signals, UPSET, record[step, LOAD] + record[step, LOAD + 1] * load(NODE_LANES, 0))


@helper
def _call_controller(loop: CompiledLoop, work: Workspace, address: int, setpoint: float) -> float:
    """Let a callback change the controller's states, given the PV at the end of the last step."""
    measured, parameters = work.signals[MEASURED, STAGES] + work.signals[NOISE, 0], loop.controller_parameters
    return invoke(address, work.states, setpoint, measured, parameters, work.states, loop.plant_order)  # type: ignore[no-any-return]


@kernel
def integrate(
    loop_fields: Fields,
    work_fields: Fields,
    switch_fields: Fields | None,
    schedule: Floats,
    horizon: float,
    doublings: int,
    longest_step: float,
    record: Floats,
    states: Floats,
    breakpoints: Floats,
    runs: Floats,
    scratch: Floats,
) -> None:
    """Do each of the `runs`, and leave the last in the record.

    A row holds the controller's parameters, then the first states, and then room for the `RESULTS`.
    Numba drops each branch that a None rules out, so a plant without switches compiles a third sooner.
    """
    loop, work = CompiledLoop(*loop_fields), Workspace(*work_fields)
    switches = None if switch_fields is None else Switches(*switch_fields)
    count, size = len(loop.controller_parameters), len(work.states)
    for row in range(len(runs)):
        run = runs[row]
        for index in range(count):
            loop.controller_parameters[index] = run[index]
        for index in range(size):
            work.states[index] = run[count + index]
        outcome, steps = _run(
            loop, work, switches, schedule, horizon, doublings, longest_step, record, states, breakpoints
        )
        floor = 1e-12 * (loop.pv_scale + abs(loop.initial_pv))
        run[IAE], run[ISE], run[ITAE] = error_integrals(record[:steps], floor, scratch[0], scratch[1])
        run[OUTCOME], run[STEPS] = outcome, steps
        run[LAST_ERROR] = record[steps - 1, SETPOINT] - record[steps - 1, PV] if steps else 0.0


# It stays whole because its parts share a dozen running values, which helpers would have to keep in memory.
@helper
def _run(  # noqa: C901 (one compiled loop over time, whose variables would be slow to share)
    loop: CompiledLoop,
    work: Workspace,
    switches: Switches | None,
    schedule: Floats,
    horizon: float,
    doublings: int,
    longest_step: float,
    record: Floats,
    states: Floats,
    breakpoints: Floats,
) -> tuple[int, int]:
    """Run to `horizon`, doubling it up to `doublings` times until the loop is at rest.

    Returns the outcome and the number of steps recorded. `breakpoints` is a queue of (time, generation).
    `states`, unless it is empty, gets every state at every node.
    """
    signals, parameters = work.signals, loop.plant_parameters
    if switches is not None:
        reset_modes(switches, parameters)
    callbacks = loop.plant_rates, loop.plant_output, work.rates, loop.plant_order
    signals[MEASURED, STAGES] = loop.initial_pv
    signals[OUTPUT, 0] = signals[DELAYED, 0] = loop.initial_op
    time, proposed = 0.0, loop.time_scale
    steps, past = 0, -1
    entry, samples, queue_start, queue_end = -1, 0, 0, 0
    checkpoint = horizon / 2 if doublings else horizon
    lowest = highest = loop.initial_pv
    op_travel = error_area = jump = 0.0
    last_op, needs_jacobian = loop.initial_op, True

    while steps < len(record):
        now = time * (1 + INSTANT)
        generation = -1.0
        while queue_start < queue_end and breakpoints[queue_start, _DUE] <= now:
            if loop.scan == 0 and breakpoints[queue_start, _DUE] >= time * (1 - INSTANT):
                generation = breakpoints[queue_start, _GENERATION]
            queue_start += 1
        while entry + 1 < len(schedule) and schedule[entry + 1, columns.TIME] <= now:
            entry, generation = entry + 1, 0.0
            jump += schedule[entry, columns.JUMP]
            for column in range(columns.PARAMETERS, schedule.shape[1]):
                parameters[column - columns.PARAMETERS] = schedule[entry, column]
                needs_jacobian = True
        record[steps, START], record[steps, WIDTH] = time, 0.0
        _set_inputs(work, schedule, entry, record, steps)
        sampling = loop.scan > 0 and samples * loop.scan <= now
        if jump != 0 and loop.restart != 0 and (sampling or loop.scan == 0):
            _call_controller(loop, work, loop.restart, signals[TARGET, 0] - jump)
            jump, needs_jacobian = 0.0, True
        if sampling:
            signals[OUTPUT, 0] = _call_controller(loop, work, loop.controller, signals[TARGET, 0])
            samples, generation = samples + 1, 0.0
        if generation >= 0 and loop.delay > 0:
            breakpoints[queue_end, _DUE], breakpoints[queue_end, _GENERATION] = time + loop.delay, generation + 1
            queue_end += 1
        past = step_holding(record, steps, past, now - loop.delay)

        stop = checkpoint
        if entry + 1 < len(schedule):
            stop = min(stop, schedule[entry + 1, columns.TIME])
        if loop.scan > 0:
            stop = min(stop, samples * loop.scan)
        for queued in range(queue_start, queue_end):
            if breakpoints[queued, _GENERATION] <= _SHARP_GENERATIONS or breakpoints[queued, _DUE] > min(
                stop, time + 2 * proposed
            ):
                stop = min(stop, breakpoints[queued, _DUE])
                break

        fresh_jacobian = started = False
        for attempt in range(MOST_ATTEMPTS + 1):
            if attempt == MOST_ATTEMPTS:
                return STALLED, steps
            if not started:
                if not _start_step(loop, work, record, past, time):
                    return STALLED, steps
                if (
                    switches is not None
                    and switches.jumps + switches.kinks
                    and settle(switches, parameters, work.trial, signals[DELAYED, 0])
                ):
                    needs_jacobian = True
                    continue
                started = True
            if needs_jacobian:
                update_jacobian(loop, work)
                needs_jacobian, fresh_jacobian = False, True
            proposed = max(min(proposed, longest_step), SHORTEST_STEP * time)
            end = stop if time + STRETCH * proposed >= stop else time + proposed
            width = record[steps, WIDTH] = end - time
            _set_inputs(work, schedule, entry, record, steps)
            overlaps = not loop.direct and _look_back(loop, work, record, steps, past)
            tolerance = loop.tolerance if switches is None else newton_tolerance(switches, parameters, loop.tolerance)
            iterations = solve_step(loop, work, width, overlaps, tolerance)
            needs_jacobian = (iterations == 0 and not fresh_jacobian) or iterations > SLOW_ITERATIONS
            shortest = width <= 2 * SHORTEST_STEP * time
            if iterations == 0 and not needs_jacobian:
                if shortest:
                    if switches is None or not force_across(switches, parameters):
                        return STALLED, steps
                    started, needs_jacobian = False, True
                proposed = width / 4
            elif iterations:
                error = _record_step(loop, work, record, steps, past)
                fitting = resized(width, error)
                share, accurate = WHOLE, error <= 1 or shortest
                if switches is not None:
                    share, pole = review(switches, parameters, work.trial, load(signals, DELAYED), callbacks, accurate)
                    if pole and shortest:
                        return STALLED, steps
                if share == NEW_MODES:
                    started, needs_jacobian = False, True
                    continue
                if share < WHOLE and not shortest:
                    stop = time + max(share * width, SHORTEST_STEP * time)
                    continue
                if accurate:
                    # A step cut short by a stop says little against the size proposed before it.
                    proposed = max(fitting, proposed) if end == stop and fitting > width else fitting
                    break
                proposed = fitting
                if queue_start < queue_end and breakpoints[queue_start, _DUE] < end * (1 - INSTANT):
                    stop, proposed = breakpoints[queue_start, _DUE], max(fitting, width / 2)

        if switches is not None:
            keep_step(switches, parameters)
        for row in range(len(work.states) if len(states) else 0):
            for node in range(STAGES + 1):
                states[steps, node, row] = work.states[row] + work.increments[row, node]
        for row in range(loop.size):
            work.states[row] += work.increments[row, STAGES]
        for node in range(STAGES + 1):
            lowest, highest = min(lowest, signals[MEASURED, node]), max(highest, signals[MEASURED, node])
            error_area += width * abs(signals[TARGET, node] - signals[MEASURED, node]) / (STAGES + 1)
        op_travel, last_op = op_travel + abs(signals[OUTPUT, STAGES] - last_op), signals[OUTPUT, STAGES]
        signals[DELAYED, 0] = signals[DELAYED, STAGES]
        time, steps = end, steps + 1
        if not abs(signals[MEASURED, STAGES] - loop.initial_pv) < RUNAWAY * loop.pv_scale:
            return DIVERGED, steps
        if time >= checkpoint * (1 - INSTANT):
            if checkpoint >= horizon:
                size, mean_error = loop.pv_scale + abs(highest), error_area / time
                if is_at_rest(highest - lowest, mean_error, size, op_travel, loop.op_scale, loop.tolerance):
                    return AT_REST, steps
                if checkpoint >= horizon * math.pow(2.0, doublings):
                    return HORIZON_REACHED, steps
            checkpoint *= 2
            lowest = highest = signals[MEASURED, STAGES]
            op_travel = 0.0
    return RECORD_FULL, steps
