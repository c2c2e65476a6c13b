"""From a model, its records and the names to fit, to the least-squares problem."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError, expm, solve_discrete_are

from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError, LoopwrightError
from loopwright.core.text import quoted
from loopwright.identification.equations.objective import Leg, Objective
from loopwright.identification.equations.records import LogRecord
from loopwright.identification.equations.running import (
    ROUGH_TOLERANCE,
    Accuracy,
    CompiledEquations,
    RecordRunner,
    Trial,
)
from loopwright.identification.equations.unknowns import DELAY, Ends, Unknown, linear_unknown, parameter_unknown
from loopwright.identification.evidence.residuals import noise_level, quantum
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.units import SECONDS_PER
from loopwright.wording.audience import option

# Unless a range is given, the dead time is at most the first share of the shortest log, and usually the second.
_LONGEST_DELAY, _USUAL_DELAY = 0.3, 0.02
# An initial state is expected within this many times its usual size of its guess.
_STATE_DOUBT = 2.0
# A mode that grows by more than e to this power over a log cannot be simulated through it.
_MOST_GROWTH = 3.0
# The process noise that the corrections of an unstable plant assume, as a share of the measurement's.
_CORRECTION = 0.2
_LEAST_NOISE = 1e-4
# During the search a sign changes across this share of each state's size.
_FIRST_LAYER = 0.01


def pose(model: NonlinearModel, records: Sequence[LogRecord], ranges: Mapping[str, Ends | None]) -> Objective:
    """`ranges` has the names to fit. Every record's initial states are fitted too."""
    equations = CompiledEquations(model, records[0].outputs)
    if not equations.states or model.input not in equations.used:
        raise InputError(
            f"In the model, {quoted(model.output)} does not follow {quoted(model.input)} through any state.",
            "Check the equations, and the model's input and output.",
        )
    for name in ranges.keys() & records[0].inputs.keys():
        raise InputError(f"{quoted(name)} is both measured and to be fitted.", f"Leave it out of {option('fit')}.")
    parameters = tuple(
        parameter_unknown(name, model.parameters[name], ends)
        for name, ends in ranges.items()
        if name in model.parameters
    )
    fits_delay = DELAY in ranges and DELAY not in (*model.parameters, *model.written.states)
    delay = delay_unknown(model, records, ranges[DELAY]) if fits_delay else None
    values = model.parameters | {unknown.name: unknown.start for unknown in parameters}
    started = model.changed(parameters=values)
    vector = np.array([values[name] for name in equations.parameters], dtype=float)

    spreads = np.nanstd(np.vstack([record.measured for record in records]), axis=0)
    spreads = np.where(spreads > 0, spreads, 1.0)
    guesses = [_states_at(equations, (started, model), record, 0) for record in records]
    sizes = _sizes(equations, records[0], Trial(vector, guesses[0], model.delay))
    legs = []
    for record, guess in zip(records, guesses, strict=True):
        states = tuple(
            linear_unknown(name, value, size, ranges.get(name))
            for name, value, size in zip(equations.states, guess.tolist(), sizes.tolist(), strict=True)
        )
        gains = _gains(equations, started, record, vector, spreads)
        runner = RecordRunner(equations, record, Accuracy(sizes, _FIRST_LAYER * sizes), gains)
        legs.append(Leg(runner, states, max(noise_of(record) / spreads[0], _LEAST_NOISE) / _STATE_DOUBT))
    return Objective(equations, parameters, delay, tuple(legs), spreads)


def noise_of(record: LogRecord) -> float:
    """The PV's noise from its second differences, which the process's own movement hardly reaches."""
    pv = record.pv[np.isfinite(record.pv) & ~record.pegged]
    return noise_level(np.diff(pv) / np.sqrt(2), quantum(pv)) if len(pv) > 5 else 0.0


def delay_unknown(model: NonlinearModel, records: Sequence[LogRecord], ends: Ends | None) -> Unknown:
    duration = min(float(np.ptp(record.time)) for record in records) / SECONDS_PER[model.time_unit]
    size = max(model.delay, _USUAL_DELAY * duration)
    if ends is not None:
        low, high = ends
        return linear_unknown(DELAY, model.delay, size, (max(low or 0.0, 0.0), high))
    longest = max(_LONGEST_DELAY * duration, 2 * model.delay)
    return Unknown(DELAY, model.delay or size / 10, 0.0, longest, size)


def _states_at(equations: CompiledEquations, models: Sequence[NonlinearModel], record: LogRecord, row: int) -> Floats:
    """A guess at the states on a row: the steady state with its PV, or the best that can be had."""
    measured = {}
    for name, column in zip((equations.model.output, *record.outputs), record.measured[row:].T, strict=True):
        if len(known := column[np.isfinite(column)]):
            measured[name] = float(np.median(known[:3]))
    found = dict(equations.model.guess)
    attempts = [(model, pv) for pv in (measured.get(equations.model.output), None) for model in models]
    for model, pv in attempts:
        with suppress(LoopwrightError):
            found |= model.steady_states.at(pv).states
            break
    return np.array([(found | measured).get(name, 1.0) for name in equations.states], dtype=float)


def _sizes(equations: CompiledEquations, record: LogRecord, trial: Trial) -> Floats:
    """How large each state usually is: as its guesses, or as in a first run if they are about zero."""
    guess = equations.model.guess
    sizes = np.maximum(np.abs(trial.states), [abs(guess.get(name, 0.0)) for name in equations.states])
    # Without friction, since too large a guess of that would hold everything still.
    accuracy = Accuracy(np.where(sizes > 0, sizes, 1e-3), np.full(len(sizes), 1e30), ROUGH_TOLERANCE)
    run = RecordRunner(equations, record, accuracy).run(trial)
    if run is not None:
        reached = np.median(np.abs(run.signals[:, -len(sizes) :]), axis=0)
        at_zero = np.array([guess.get(name, 0.0) == 0 for name in equations.states])
        sizes = np.where(at_zero & np.isfinite(reached), np.maximum(sizes, reached), sizes)
    if (output := equations.model.output) in equations.states:
        index = equations.states.index(output)
        sizes[index] = max(abs(trial.states[index]), float(np.nanstd(record.pv)))
    return np.where(sizes > 0, sizes, 1.0)


def _gains(
    equations: CompiledEquations, model: NonlinearModel, record: LogRecord, parameters: Floats, spreads: Floats
) -> Floats | None:
    """The steady Kalman gains that keep the simulation of an unstable plant beside its log. None for a stable one."""
    try:
        point = model.steady_states.at(float(np.nanmedian(record.pv)))
    except LoopwrightError:
        return None
    if point.stable or not point.states.keys() >= set(equations.states):
        return None
    size, unit = len(equations.states), SECONDS_PER[model.time_unit]
    whole = equations.linearised(np.array([point.states[name] for name in equations.states]), point.op, parameters)
    a, b, c = whole[:size, :size], whole[:size, size:], whole[size:, :size] / spreads[:, None]
    growth = float(np.linalg.eigvals(a).real.max())
    if growth * np.ptp(record.time) / unit < _MOST_GROWTH:
        return None
    step = expm(a * record.log.interval / unit)
    # The process noise enters as the OP does, and is scaled by what it does to the outputs within the growth time.
    push = b / np.linalg.norm(c @ np.linalg.solve(2 * growth * np.eye(size) - a, b))
    push = push * _CORRECTION * record.log.interval / unit
    try:
        covariance = solve_discrete_are(step.T, c.T, push @ push.T, np.eye(len(c)))
    except LinAlgError, ValueError:
        return None
    return np.asarray(covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + np.eye(len(c))) / spreads)
