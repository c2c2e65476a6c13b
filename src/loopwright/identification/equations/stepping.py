"""The compiled run of a model through a log.

A run that chooses its steps writes them down, and the runs for its derivatives repeat them. Differences between those
are then smooth, however loose the tolerance (Bock's internal numerical differentiation).
"""

import math
from typing import NamedTuple

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper, kernel
from loopwright.simulation.callbacks import invoke
from loopwright.simulation.one_step import Stepper, at_trial, rosenbrock, runge_kutta

LEFT_DOMAIN, OUT_OF_STEPS = -1, -2
_SMALLEST_SHARE = 1e-11
_DRIFT_STEP = 1e-4
_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.85, 0.2, 4.0


class Course(NamedTuple):
    """The times at which a run stops, and what holds from each until the next.

    The OP runs in `pieces`, each a cubic in the time since it began, lowest power first. `piece` has the one in force
    at each time, and `began` the index of the time at which it began.

    `inputs` go into the parameters at `input_slots`. `rows` has the row of `measured` at each time, or -1.
    `gains` feed each output's error back into the states, and have no rows unless the plant is unstable.
    """

    times: Floats
    pieces: Floats
    piece: Integers
    began: Integers
    inputs: Floats
    input_slots: Integers
    rows: Integers
    measured: Floats
    gains: Floats


class Stepping(NamedTuple):
    """`slopes_address` is the Jacobian's callback, or 0 for explicit steps. A state below its floor counts as that.

    `shares` has where in its interval each step ends. They are chosen and written down, unless the run is to `repeat`.
    A step of `least_share` passes whatever its error, as long as it stays in the equations' domain.
    """

    slopes_address: int
    tolerance: float
    least_share: float
    floors: Floats
    shares: Floats
    repeat: bool


@helper
def _op_at(course: Course, node: int, later: float) -> float:
    pieces, piece = course.pieces, course.piece[node]
    age = course.times[node] - course.times[course.began[node]] + later
    value: float = pieces[piece, 0] + age * (pieces[piece, 1] + age * (pieces[piece, 2] + age * pieces[piece, 3]))
    return value


@helper
def _implicit_step(run: Stepper, how: Stepping, op: float, soon_op: float, end_op: float, width: float) -> None:
    """`soon_op` is the OP a small share of the step later."""
    invoke(how.slopes_address, run.states, op, 0.0, run.parameters, run.slopes, 0)
    if soon_op != op:
        invoke(run.address, run.states, soon_op, 0.0, run.parameters, run.later_rates, 0)
    for i in range(len(run.states)):
        run.drifts[i] = (run.later_rates[i] - run.rates[i]) / (_DRIFT_STEP * width) if soon_op != op else 0.0
    rosenbrock(run, end_op, width)


@helper
def _relative_error(run: Stepper, how: Stepping, width: float) -> float:
    """The step's error over what is allowed. It is infinite outside the equations' domain."""
    worst = 0.0
    for i in range(len(run.states)):
        error = run.stages[3, i] if how.slopes_address else width / 6 * (run.stages[0, i] - run.later_rates[i])
        if not math.isfinite(error + run.trial[i] + run.later_rates[i]):
            return math.inf
        worst = max(worst, abs(error) / (how.tolerance * (abs(run.states[i]) + how.floors[i])))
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
def run_through(course: Course, run: Stepper, how: Stepping, outputs: Floats) -> int:  # noqa: C901
    """Fill `outputs`, and return the number of steps or why the run failed."""
    size, last, steps, wanted = len(run.states), len(course.times) - 1, 0, math.inf
    for node in range(last + 1):
        op, row = _op_at(course, node, 0.0), course.rows[node]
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
            if steps == len(how.shares):
                return OUT_OF_STEPS
            if not how.repeat:
                pieces = (1 - done) * length / wanted
                how.shares[steps] = done + (1 - done) / math.ceil(pieces) if pieces > 1 else 1.0
            share = how.shares[steps]
            width = (share - done) * length
            if width != 0:
                end_op = _op_at(course, node, share * length)
                if how.slopes_address:
                    _implicit_step(
                        run, how, op, _op_at(course, node, done * length + _DRIFT_STEP * width), end_op, width
                    )
                else:
                    runge_kutta(run, _op_at(course, node, done * length + width / 2), end_op, width)
                if share < 1 or not how.repeat:
                    at_trial(run, end_op)
                if not how.repeat:
                    error = _relative_error(run, how, width)
                    change = min(max(_SAFETY / math.sqrt(math.sqrt(error)), _MOST_SHRINKING), _MOST_GROWTH)
                    # A step that was cut short by the next row says nothing against a longer one.
                    wanted = max(wanted, width * change) if share == 1 and change > 1 else width * change
                    if error < math.inf:
                        wanted = max(wanted, how.least_share * length)
                    if error > 1 and not (error < math.inf and share - done <= how.least_share * (1 + 1e-9)):
                        if share - done < _SMALLEST_SHARE:
                            return LEFT_DOMAIN
                        continue
                for i in range(size):
                    run.states[i], run.rates[i] = run.trial[i], run.later_rates[i]
                op = end_op
            done = share
            steps += 1
    return steps
