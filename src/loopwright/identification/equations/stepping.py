"""The compiled run of a model through a log.

A run that chooses its steps writes them down, and the runs for its derivatives repeat them. Differences between those
are then smooth, however loose the tolerance (Bock's internal numerical differentiation).
"""

import math
from typing import NamedTuple

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper, kernel
from loopwright.core.lanes import load, store
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.radau import COMPLEX_ONE, Workspace, factor, solve

LEFT_DOMAIN, OUT_OF_STEPS = -1, -2
_TOLERANCE = 1e-6
_SMALLEST_SHARE = 1e-11
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 4.0


class Course(NamedTuple):
    """The times at which a run stops, and what holds from each until the next.

    `inputs` go into the parameters at `input_slots`. `rows` has the row of `measured` at each time, or -1.
    `gains` feed each output's error back into the states, and have no rows unless the plant is unstable.
    """

    times: Floats
    op: Floats
    inputs: Floats
    input_slots: Integers
    rows: Integers
    measured: Floats
    gains: Floats


class Stepper(NamedTuple):
    """A model's callbacks and a run's arrays. `slopes_address` is that of the Jacobian, or 0 for explicit steps.

    The callback at `address` gives the rates and then the outputs. `shares` has where in its interval each step ends.
    """

    address: int
    slopes_address: int
    parameters: Floats
    floors: Floats
    states: Floats
    trial: Floats
    rates: Floats
    later_rates: Floats
    stages: Floats
    slopes: Floats
    shares: Floats


@helper
def _at_trial(run: Stepper, op: float) -> None:
    invoke(run.address, run.trial, op, 0.0, run.parameters, run.later_rates, 0)


@helper
def _runge_kutta(run: Stepper, op: float, width: float) -> None:
    """The classical step into `trial`. It leaves its last slope in the first row of `stages`."""
    size, total = len(run.states), run.stages
    for i in range(size):
        total[1, i] = run.rates[i]
        run.trial[i] = run.states[i] + width / 2 * run.rates[i]
    for stage in range(2):
        _at_trial(run, op)
        for i in range(size):
            total[1, i] += 2 * run.later_rates[i]
            run.trial[i] = run.states[i] + width * (stage + 1) / 2 * run.later_rates[i]
    _at_trial(run, op)
    for i in range(size):
        total[0, i] = run.later_rates[i]
        run.trial[i] = run.states[i] + width / 6 * (total[1, i] + run.later_rates[i])


@helper
def _solve_stage(run: Stepper, work: Workspace, stage: int) -> None:
    """Solve for a row of `stages`, in place. The solver works on complex lanes, of which one is read."""
    size = len(run.states)
    for i in range(size):
        store(work.modes, i, run.stages[stage, i] * load(COMPLEX_ONE, 0))
    solve(work.factors, work.pivots, size, work.modes, 0)
    for i in range(size):
        run.stages[stage, i] = work.modes[i, 1]


@helper
def _rosenbrock(run: Stepper, work: Workspace, op: float, width: float) -> None:
    """A step of RODAS3 (Sandu et al. 1997) into `trial`. It leaves its error in the last row of `stages`."""
    size, k = len(run.states), run.stages
    invoke(run.slopes_address, run.states, op, 0.0, run.parameters, run.slopes, 0)
    for i in range(size):
        for j in range(size):
            slope = run.slopes[j * size + i]
            entry = (2 / width if i == j else 0.0) - (slope if math.isfinite(slope) else 0.0)
            store(work.factors, i * size + j, entry * load(COMPLEX_ONE, 0))
        k[0, i] = run.rates[i]
    factor(work.factors, work.pivots, size)
    _solve_stage(run, work, 0)
    for i in range(size):
        k[1, i] = run.rates[i] + 4 * k[0, i] / width
        run.trial[i] = run.states[i] + 2 * k[0, i]
    _solve_stage(run, work, 1)
    for stage in range(2, 4):
        _at_trial(run, op)
        for i in range(size):
            third = 8 / 3 * k[2, i] if stage == 3 else 0.0
            k[stage, i] = run.later_rates[i] + (k[0, i] - k[1, i] - third) / width
        _solve_stage(run, work, stage)
        for i in range(size):
            run.trial[i] += k[stage, i]


@helper
def _relative_error(run: Stepper, width: float) -> float:
    """The step's error over what is allowed. It is infinite outside the equations' domain."""
    worst = 0.0
    for i in range(len(run.states)):
        error = run.stages[3, i] if run.slopes_address else width / 6 * (run.stages[0, i] - run.later_rates[i])
        if not math.isfinite(error + run.trial[i] + run.later_rates[i]):
            return math.inf
        worst = max(worst, abs(error) / (_TOLERANCE * (abs(run.states[i]) + run.floors[i])))
    return worst


@helper
def _observe(course: Course, run: Stepper, row: int, outputs: Floats) -> bool:
    """Record the outputs and then the states on a row, and correct the states. False if an output has no value."""
    size, count = len(run.states), course.measured.shape[1]
    for i in range(size):
        outputs[row, count + i] = run.states[i]
    for j in range(count):
        value = run.rates[size + j]
        if not math.isfinite(value):
            return False
        outputs[row, j] = value
        if len(course.gains) and math.isfinite(course.measured[row, j]):
            for i in range(size):
                run.states[i] += course.gains[i, j] * (course.measured[row, j] - value)
    return True


@kernel
def run_through(course: Course, run: Stepper, work: Workspace, repeat: bool, outputs: Floats) -> int:  # noqa: C901
    """Fill `outputs`, and return the number of steps or why the run failed. `repeat` takes those in `shares`."""
    size, last, steps, wanted = len(run.states), len(course.times) - 1, 0, math.inf
    for node in range(last + 1):
        op, row = course.op[node], course.rows[node]
        for j in range(len(course.input_slots)):
            run.parameters[course.input_slots[j]] = course.inputs[node, j]
        invoke(run.address, run.states, op, 0.0, run.parameters, run.rates, 0)
        if row >= 0:
            if not _observe(course, run, row, outputs):
                return LEFT_DOMAIN
            if len(course.gains):
                invoke(run.address, run.states, op, 0.0, run.parameters, run.rates, 0)
        if node == last:
            break
        length, done = course.times[node + 1] - course.times[node], 0.0
        while done < 1:
            if steps == len(run.shares):
                return OUT_OF_STEPS
            if not repeat:
                pieces = (1 - done) * length / wanted
                run.shares[steps] = done + (1 - done) / math.ceil(pieces) if pieces > 1 else 1.0
            share = run.shares[steps]
            width = (share - done) * length
            if width != 0:
                if run.slopes_address:
                    _rosenbrock(run, work, op, width)
                else:
                    _runge_kutta(run, op, width)
                if share < 1 or not repeat:
                    _at_trial(run, op)
                if not repeat:
                    error = _relative_error(run, width)
                    change = min(max(_SAFETY / math.sqrt(math.sqrt(error)), _MOST_SHRINKING), _MOST_GROWTH)
                    # A step that was cut short by the next row says nothing against a longer one.
                    wanted = max(wanted, width * change) if share == 1 and change > 1 else width * change
                    if error > 1:
                        if share - done < _SMALLEST_SHARE:
                            return LEFT_DOMAIN
                        continue
                for i in range(size):
                    run.states[i], run.rates[i] = run.trial[i], run.later_rates[i]
            done = share
            steps += 1
    return steps
