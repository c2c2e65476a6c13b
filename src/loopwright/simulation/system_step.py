"""One step of Radau IIA collocation for any system.

Where a step is longer than a delay, that delay's output at the later nodes is an unknown of the step, like the states.
"""

from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper
from loopwright.core.lanes import combine, complex_product, load, rows_of_lanes, spread, store, total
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
    factor,
    has_converged,
    nudge_states,
    solve,
    solve_modes,
    start_newton,
    store_slopes,
)


class CompiledSystem(NamedTuple):
    """A `System` as callbacks and arrays.

    The signals are numbered: the outputs of the delays, then the inputs, then the rest. The first two kinds are `free`.
    The callbacks read one vector: the `moving` states, then the other states up to `states`, then the free signals.
    The one at `address` gives the rates of the moving states, and then the signals that are not free.
    An event has a scan of 0 if it has no clock, and a trigger of -1 if no input triggers it.
    """

    address: int
    parameters: Floats
    moving: int
    states: int
    free: int
    delays: Floats
    delay_sources: Integers
    event_addresses: Integers
    event_scans: Floats
    event_triggers: Integers
    state_scales: Floats
    signal_scales: Floats
    initial_signals: Floats
    tolerance: float


class Overlap(NamedTuple):
    """The arrays for closing the loops through the delays within a step. All but `pivots` are rows of lanes.

    An unknown is one delay's output at one node. For each, `weights` has those of the nodes of the delay's input, which
    are zero if it is known from the record. `responses` has the states' modes for a change in each delay's output.
    """

    weights: Floats
    responses: Floats
    matrix: Floats
    pivots: Integers
    changes: Floats

    @classmethod
    def allocate(cls, delays: int, states: int) -> Overlap:
        unknowns = STAGES * delays
        weights, responses, matrix, changes = map(rows_of_lanes, (unknowns, delays * states, unknowns**2, unknowns))
        return cls(weights, responses, matrix, np.zeros(unknowns, dtype=np.int64), changes)


@helper
def _evaluate(system: CompiledSystem, work: Workspace) -> None:
    """Fill `rates` from the trial values."""
    invoke(system.address, work.trial, spread(0.0), spread(0.0), system.parameters, work.rates, 0)


@helper
def update_jacobian(system: CompiledSystem, work: Workspace) -> None:
    """The rates and signals (rows) by the moving states and the delays' outputs (columns), at the start of the step.

    Each node nudges one.
    """
    size, columns = system.moving, system.moving + len(system.delays)
    for first in range(0, columns, STAGES):
        count = min(columns - first, STAGES)
        nudges = nudge_states(work, system.states, system.state_scales, first, min(size - first, count))
        for signal in range(system.free):
            value, node = spread(work.signals[signal, 0]), size + signal - first + 1
            if signal < len(system.delays) and 1 <= node <= count:
                nudge = NUDGE * (system.signal_scales[signal] + abs(value[0])) * load(UNIT_LANES, node)
                value, nudges = value + nudge, nudges + nudge
            store(work.trial, system.states + signal, value)
        _evaluate(system, work)
        for row in range(size + len(work.signals) - system.free):
            store_slopes(work.jacobian, row, load(work.rates, row), nudges, first, count)


@helper
def _factor_overlap(system: CompiledSystem, work: Workspace, overlap: Overlap) -> None:
    """Newton's matrix for the delays' outputs, with the states' answer to them eliminated."""
    size, delays, one = system.moving, len(system.delays), load(COMPLEX_ONE, 0)
    for changed in range(delays):
        for row in range(size):
            store(overlap.responses, changed * size + row, one * work.jacobian[row, size + changed])
        solve(work.factors, work.pivots, size, overlap.responses, changed * size)
        for delay in range(delays):
            source = system.delay_sources[delay]
            gain, row = one * (1.0 if source == changed else 0.0), size + source - system.free
            if source >= system.free:
                direct = one * work.jacobian[row, size + changed]
                gain = direct + effect_on(work.jacobian, row, size, overlap.responses, changed * size)
            for node in range(STAGES):
                sent = combine(MODES_TO_NODES, complex_product(gain, load(NODES_TO_MODES, node + 1)))
                column = changed * STAGES + node
                for unknown in range(delay * STAGES, (delay + 1) * STAGES):
                    entry = (1.0 if unknown == column else 0.0) - total(load(overlap.weights, unknown) * sent)
                    store(overlap.matrix, unknown * delays * STAGES + column, one * entry)
    factor(overlap.matrix, overlap.pivots, delays * STAGES)


@helper
def _correct_overlap(system: CompiledSystem, work: Workspace, overlap: Overlap) -> float:
    """Correct the delays' outputs within the step, and `modes` for that. Return the correction's relative size."""
    size, delays, correction = system.moving, len(system.delays), 0.0
    for delay in range(delays):
        source = system.delay_sources[delay]
        sent = load(work.signals, source)
        if source >= system.free:
            row = size + source - system.free
            sent += combine(MODES_TO_NODES, effect_on(work.jacobian, row, size, work.modes, 0))
        for node in range(STAGES):
            weights = load(overlap.weights, delay * STAGES + node)
            gap = sent[0] + total(weights * (sent - sent[0])) - work.signals[delay, node + 1]
            store(overlap.changes, delay * STAGES + node, load(COMPLEX_ONE, 0) * (gap if total(abs(weights)) else 0.0))
    solve(overlap.matrix, overlap.pivots, delays * STAGES, overlap.changes, 0)
    for delay in range(delays):
        change = spread(0.0)
        for node in range(STAGES):
            # The solver works on complex lanes, of which one is read.
            change += overlap.changes[delay * STAGES + node, 1] * load(UNIT_LANES, node + 1)
        values, amount = load(work.signals, delay) + change, combine(NODES_TO_MODES, change)
        store(work.signals, delay, values)
        store(work.trial, system.states + delay, values)
        for row in range(size):
            answer = complex_product(amount, load(overlap.responses, delay * size + row))
            store(work.modes, row, load(work.modes, row) + answer)
        correction += total(abs(change) / (system.signal_scales[delay] + abs(values)))
    return correction


@helper
def solve_step(
    system: CompiledSystem, work: Workspace, overlap: Overlap, width: float, overlaps: bool, tolerance: float
) -> int:
    """Solve for the nodes by simplified Newton iteration. Return the iterations used, or 0 on failure."""
    size, previous = system.moving, np.inf
    start_newton(work, size, width)
    if overlaps:
        _factor_overlap(system, work, overlap)
    for row in range(size, system.states):
        store(work.trial, row, spread(work.states[row]))
    for signal in range(system.free):
        store(work.trial, system.states + signal, load(work.signals, signal))
    for iteration in range(1, MOST_ITERATIONS + 1):
        _evaluate(system, work)
        for signal in range(system.free, len(work.signals)):
            store(work.signals, signal, load(work.rates, size + signal - system.free))
        solve_modes(work, size, width)
        correction = _correct_overlap(system, work, overlap) if overlaps else 0.0
        corrections = correct_states(work, size, system.state_scales)
        for signal in range(system.free, len(work.signals)):
            row = size + signal - system.free
            change = combine(MODES_TO_NODES, effect_on(work.jacobian, row, size, work.modes, 0))
            corrections += abs(change) / (system.signal_scales[signal] + abs(load(work.signals, signal)))
        correction += total(corrections)
        if has_converged(iteration, correction, tolerance):
            return iteration
        if iteration > 2 and not correction < previous:
            break
        previous = correction
    return 0
