"""One step of Radau IIA collocation for a single loop with dead time.

The plant's delayed input is an unknown of the step, like the states. So dead time may be longer
than the step, shorter, or zero, and a plant may pass its input straight through.
"""

from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.compilation import helper
from loopwright.core.lanes import LANES, Lanes, combine, complex_product, load, spread, store, total
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.radau import (
    COMPLEX_ONE,
    MODES_TO_NODES,
    MOST_ITERATIONS,
    NODES_TO_MODES,
    NUDGE,
    STAGES,
    UNIT_LANES,
    Workspace,
    correct_states,
    effect_on,
    has_converged,
    nudge_states,
    solve,
    solve_modes,
    start_newton,
    store_slopes,
)

# The rows of Workspace.signals. The first `LANES` are the overlap: the weights of what is sent at each node of a step,
# in the delayed input at every node. After the signals come two matrices for closing the loop within the step.
MEASURED, OUTPUT, DELAYED, TARGET, UPSET, NOISE = range(LANES, LANES + 6)
_CLOSURE = NOISE + 1
_INVERSE = _CLOSURE + LANES
SIGNALS = _INVERSE + LANES
# Where a linear plant's parameters lie.
_RESTING_OP, _RESTING_PV, _MATRIX = range(3)


class CompiledLoop(NamedTuple):
    """The compiled plant and controller. A sampled controller's states do not count in `size`.

    A `direct` loop is continuous, without dead time or feedthrough. Its plant's input is no unknown, which is faster.
    """

    plant_output: int
    plant_rates: int
    plant_parameters: Floats
    plant_order: int
    controller: int
    restart: int
    controller_parameters: Floats
    size: int
    delay: float
    scan: float
    direct: bool
    state_scales: Floats
    pv_scale: float
    op_scale: float
    time_scale: float
    initial_pv: float
    initial_op: float
    tolerance: float


@helper
def _linear_row(parameters: Floats, order: int, row: int, trial: Floats, delayed: Lanes) -> Lanes:
    """One row of a linear plant's [[A, B], [C, D]], times its states and its input."""
    start = _MATRIX + row * (order + 1)
    value: Lanes = parameters[start + order] * (delayed - parameters[_RESTING_OP])
    for column in range(order):
        value += parameters[start + column] * load(trial, column)
    return value


@helper
def respond(loop: CompiledLoop, work: Workspace, target: Lanes, delayed: Lanes) -> tuple[Lanes, Lanes]:
    """The PV and the OP at the trial states. A continuous controller also gives its rates."""
    parameters, order = loop.plant_parameters, loop.plant_order
    if loop.plant_output:
        pv = invoke(loop.plant_output, work.trial, delayed, delayed, parameters, work.rates, 0)
    else:
        pv = _linear_row(parameters, order, order, work.trial, delayed) + parameters[_RESTING_PV]
    if loop.scan > 0:
        return pv, spread(work.signals[OUTPUT, 0])
    measured = pv + work.signals[NOISE, 0]
    return pv, invoke(loop.controller, work.trial, target, measured, loop.controller_parameters, work.rates, order)


@helper
def _drive_plant(loop: CompiledLoop, work: Workspace, delayed: Lanes) -> None:
    """The plant's rates at the trial states."""
    if loop.plant_rates:
        invoke(loop.plant_rates, work.trial, delayed, delayed, loop.plant_parameters, work.rates, 0)
    else:
        for row in range(loop.plant_order):
            store(work.rates, row, _linear_row(loop.plant_parameters, loop.plant_order, row, work.trial, delayed))


@helper
def update_jacobian(loop: CompiledLoop, work: Workspace) -> None:
    """Rates and OP (rows) by states and delayed input (columns), at the start of the step. Each node nudges one."""
    size, signals = loop.size, work.signals
    columns = size if loop.direct else size + 1
    for first in range(0, columns, STAGES):
        count, delayed = min(columns - first, STAGES), spread(signals[DELAYED, 0])
        nudges = nudge_states(work, size, loop.state_scales, first, min(size - first, count))
        if first + count > size:  # the last column is that of the delayed input
            nudge = NUDGE * (loop.op_scale + abs(signals[DELAYED, 0])) * load(UNIT_LANES, count)
            delayed, nudges = delayed + nudge, nudges + nudge
        op = respond(loop, work, spread(signals[TARGET, 0]), delayed)[1]
        _drive_plant(loop, work, op + signals[UPSET, 0] if loop.direct else delayed)
        for row in range(size + 1):
            store_slopes(work.jacobian, row, load(work.rates, row) if row < size else op, nudges, first, count)


@helper
def _invert_closure(work: Workspace, size: int) -> None:
    """Invert the system that closes the loop within a step, and leave the states' response to the input in `modes`."""
    rows, one = work.signals, load(COMPLEX_ONE, 0)
    for row in range(size):
        store(work.modes, size + row, one * work.jacobian[row, size])
    solve(work.factors, work.pivots, size, work.modes, size)
    loop_gain = one * work.jacobian[size, size] + effect_on(work.jacobian, size, size, work.modes, size)
    for node in range(1, STAGES + 1):
        sent = combine(MODES_TO_NODES, complex_product(loop_gain, load(NODES_TO_MODES, node)))
        store(rows, _CLOSURE + node, load(UNIT_LANES, node) - combine(rows, sent))
        store(rows, _INVERSE + node, load(UNIT_LANES, node))
    # Gauss-Jordan elimination, by operations on the columns.
    for node in range(1, STAGES + 1):
        best = node
        for other in range(node + 1, STAGES + 1):
            if abs(rows[_CLOSURE + other, node]) > abs(rows[_CLOSURE + best, node]):
                best = other
        reciprocal = 1 / rows[_CLOSURE + best, node]
        column, inverse = load(rows, _CLOSURE + best) * reciprocal, load(rows, _INVERSE + best) * reciprocal
        store(rows, _CLOSURE + best, load(rows, _CLOSURE + node))
        store(rows, _INVERSE + best, load(rows, _INVERSE + node))
        for other in range(1, STAGES + 1):
            share = rows[_CLOSURE + other, node]
            store(rows, _CLOSURE + other, load(rows, _CLOSURE + other) - share * column)
            store(rows, _INVERSE + other, load(rows, _INVERSE + other) - share * inverse)
        store(rows, _CLOSURE + node, column)
        store(rows, _INVERSE + node, inverse)


@helper
def solve_step(loop: CompiledLoop, work: Workspace, width: float, overlaps: bool, tolerance: float) -> int:
    """Solve for the nodes by simplified Newton iteration. Return the iterations used, or 0 on failure.

    At the start, the row `DELAYED` holds the part of the delayed input that is known before the step.
    """
    size, signals = loop.size, work.signals
    start_newton(work, size, width)
    if overlaps:
        _invert_closure(work, size)
    known = delayed = load(signals, DELAYED)
    target, upset, previous = load(signals, TARGET), load(signals, UPSET), np.inf
    for iteration in range(1, MOST_ITERATIONS + 1):
        pv, op = respond(loop, work, target, delayed)
        if loop.direct:
            delayed = op + upset
        _drive_plant(loop, work, delayed)
        solve_modes(work, size, width)
        delayed_change = spread(0.0)
        if overlaps:
            # Correct the delayed inputs that fall inside this step, and the states for that correction.
            sent = op + upset + combine(MODES_TO_NODES, effect_on(work.jacobian, size, size, work.modes, 0))
            delayed_change = combine(signals[_INVERSE:], known - delayed + combine(signals, sent - sent[0]))
            delayed += delayed_change
            amount = combine(NODES_TO_MODES, delayed_change)
            for row in range(size):
                store(work.modes, row, load(work.modes, row) + complex_product(amount, load(work.modes, size + row)))
        op_change = combine(MODES_TO_NODES, effect_on(work.jacobian, size, size, work.modes, 0))
        of_inputs = (abs(op_change) + abs(delayed_change)) / (loop.op_scale + abs(op))
        correction = total(correct_states(work, size, loop.state_scales) + of_inputs)
        if has_converged(iteration, correction, tolerance):
            store(signals, MEASURED, pv)
            store(signals, OUTPUT, op)
            store(signals, DELAYED, delayed)
            return iteration
        if iteration > 2 and not correction < previous:
            break
        previous = correction
    return 0
