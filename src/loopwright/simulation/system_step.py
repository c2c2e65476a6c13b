"""One step of Radau IIA collocation for any system. No step is longer than a delay, so delayed values are known."""

from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper
from loopwright.core.lanes import combine, load, spread, store, total
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.radau import (
    MODES_TO_NODES,
    MOST_ITERATIONS,
    STAGES,
    Workspace,
    correct_states,
    effect_on,
    has_converged,
    nudge_states,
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


@helper
def _evaluate(system: CompiledSystem, work: Workspace) -> None:
    """Fill `rates` from the trial values."""
    invoke(system.address, work.trial, spread(0.0), spread(0.0), system.parameters, work.rates, 0)


@helper
def update_jacobian(system: CompiledSystem, work: Workspace) -> None:
    """The rates and signals (rows) by the moving states (columns), at the start of the step. Each node nudges one."""
    for signal in range(system.free):
        store(work.trial, system.states + signal, spread(work.signals[signal, 0]))
    for first in range(0, system.moving, STAGES):
        count = min(system.moving - first, STAGES)
        nudges = nudge_states(work, system.states, system.state_scales, first, count)
        _evaluate(system, work)
        for row in range(system.moving + len(work.signals) - system.free):
            store_slopes(work.jacobian, row, load(work.rates, row), nudges, first, count)


@helper
def solve_step(system: CompiledSystem, work: Workspace, width: float) -> int:
    """Solve for the nodes by simplified Newton iteration. Return the iterations used, or 0 on failure."""
    size, previous = system.moving, np.inf
    start_newton(work, size, width)
    for row in range(size, system.states):
        store(work.trial, row, spread(work.states[row]))
    for signal in range(system.free):
        store(work.trial, system.states + signal, load(work.signals, signal))
    for iteration in range(1, MOST_ITERATIONS + 1):
        _evaluate(system, work)
        solve_modes(work, size, width)
        corrections = correct_states(work, size, system.state_scales)
        for signal in range(system.free, len(work.signals)):
            row = size + signal - system.free
            values = load(work.rates, row)
            store(work.signals, signal, values)
            change = combine(MODES_TO_NODES, effect_on(work.jacobian, row, size, work.modes, 0))
            corrections += abs(change) / (system.signal_scales[signal] + abs(values))
        correction = total(corrections)
        if has_converged(iteration, correction, system.tolerance):
            return iteration
        if iteration > 2 and not correction < previous:
            break
        previous = correction
    return 0
