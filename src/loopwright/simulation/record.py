"""The record of a run: one row a step, holding signals as polynomials in the fraction of the step.

The integrators read delayed values from it, and the metrics are exact functions of it.
"""

import numpy as np

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper, kernel
from loopwright.core.lanes import LANES, load, spread

DEGREE = 6
# The columns for a single loop; every record has the first two. The set point and the load each take two: the value
# at the start, and the rise over the step.
START, WIDTH, SETPOINT, LOAD, PV = 0, 1, 2, 4, 6
OP = PV + DEGREE + 1
COLUMNS = OP + DEGREE + 1

# Rounding in a time, relative to its size, at the start of a step and at the end of the run.
_JUST_AFTER, _BEYOND_THE_END = 1e-13, 1e-12
_RECIPROCALS = 1 / np.arange(1.0, DEGREE + 3)
# The integral of the product of two powers of the fraction.
_PRODUCT_INTEGRALS = 1 / (1 + np.add.outer(np.arange(LANES), np.arange(LANES)))
_PROBES = 12
# A secant after this many halvings puts a root within 1e-7 of a step, which changes an area or a peak by its square.
_HALVINGS = 8
# Sign changes are looked for between this many probes, so a step yields at most this many turning points.
MOST_POINTS_A_STEP = _PROBES + 2


def scratch() -> Floats:
    """Two rows of working space for the kernels here."""
    return np.empty((2, MOST_POINTS_A_STEP))


def end_of(record: Floats) -> float:
    """The time at which the record stops."""
    return float(record[-1, START] + record[-1, WIDTH]) if len(record) else 0.0


def locate(record: Floats, times: Floats, *, extend: bool) -> tuple[Integers, Floats]:
    """The step that holds each time, and how far through it that is. Past the end that is 1 if `extend`, else NaN."""
    steps = (np.searchsorted(record[:, START], times * (1 + _JUST_AFTER), side="right") - 1).clip(0)
    fractions = ((times - record[steps, START]) / record[steps, WIDTH]).clip(0, 1)
    if not extend:
        fractions[times > end_of(record) * (1 + _BEYOND_THE_END)] = np.nan
    return steps, fractions


@helper
def value_at(record: Floats, step: int, column: int, fraction: float) -> float:
    total = 0.0
    for power in range(DEGREE, -1, -1):
        total = total * fraction + record[step, column + power]
    return total


@helper
def step_holding(record: Floats, steps: int, step: int, time: float) -> int:
    """The recorded step that holds `time`, searching on from `step`; -1 before the run."""
    while step + 1 < steps and record[step + 1, START] <= time:
        step += 1
    return step


@kernel
def sample(record: Floats, times: Floats, initial_pv: float, initial_op: float, extend: bool, signals: Floats) -> None:
    """Fill the rows of `signals` with a single loop's set point, PV and OP. The times are taken as by `locate`."""
    step, last = 0, len(record) - 1
    end = (record[last, START] + record[last, WIDTH]) * (1 + _BEYOND_THE_END)
    for index in range(len(times)):
        time = times[index]
        while step > 0 and record[step, START] > time * (1 + _JUST_AFTER):
            step -= 1
        step = step_holding(record, len(record), step, time * (1 + _JUST_AFTER))
        fraction = min(max((time - record[step, START]) / record[step, WIDTH], 0.0), 1.0)
        if not (time <= end or (extend and time > end)):
            fraction = np.nan
        setpoint = record[step, SETPOINT] + record[step, SETPOINT + 1] * fraction
        signals[0, index] = initial_pv if time < 0 else setpoint
        signals[1, index] = initial_pv if time < 0 else value_at(record, step, PV, fraction)
        signals[2, index] = initial_op if time < 0 else value_at(record, step, OP, fraction)


@helper
def horner(coefficients: Floats, fraction: float) -> float:
    total = 0.0
    for power in range(DEGREE, -1, -1):
        total = total * fraction + coefficients[power]
    return total


@helper
def sign_changes(coefficients: Floats, floor: float, roots: Floats) -> int:
    """Put the roots in (0, 1) into `roots`, followed by 1, and return how many entries that makes."""
    count = 0
    before = coefficients[0]
    for probe in range(1, _PROBES + 1):
        low, high = (probe - 1) / _PROBES, probe / _PROBES
        after = horner(coefficients, high)
        if (before < 0) != (after < 0) and abs(after - before) > floor:
            at_low, at_high = before, after
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                at_middle = horner(coefficients, middle)
                if (at_middle < 0) == (before < 0):
                    low, at_low = middle, at_middle
                else:
                    high, at_high = middle, at_middle
            roots[count] = low + (high - low) * at_low / (at_low - at_high)
            count += 1
        before = after
    roots[count] = 1.0
    return count + 1


@helper
def error_integrals(record: Floats, floor: float, error: Floats, roots: Floats) -> tuple[float, float, float]:
    """IAE, ISE and ITAE. Errors below `floor` are rounding, which a long horizon must not add up."""
    iae = ise = itae = 0.0
    for step in range(len(record)):
        for power in range(DEGREE + 1):
            error[power] = (record[step, SETPOINT + power] if power < 2 else 0.0) - record[step, PV + power]
        start, width = record[step, START], record[step, WIDTH]
        area_before = moment_before = 0.0
        for piece in range(sign_changes(error, floor, roots)):
            area = moment = 0.0
            for power in range(DEGREE, -1, -1):
                area = (area + error[power] * _RECIPROCALS[power]) * roots[piece]
                moment = (moment + error[power] * _RECIPROCALS[power + 1]) * roots[piece]
            moment = start * area + width * moment * roots[piece]
            if abs(area - area_before) > floor:
                iae += width * abs(area - area_before)
                itae += width * abs(moment - moment_before)
            area_before, moment_before = area, moment
        moments, square = spread(0.0), 0.0
        for power in range(DEGREE + 1):
            moments += error[power] * load(_PRODUCT_INTEGRALS, power)
        for power in range(DEGREE + 1):
            square += error[power] * moments[power]
        ise += width * square
    return iae, ise, itae


@kernel
def turning_points(record: Floats, column: int, slope: Floats, roots: Floats, points: Floats) -> int:
    """Fill `points` with rows of step, fraction and value, between which the signal is monotonic."""
    count = 0
    for step in range(len(record)):
        for power in range(DEGREE + 1):
            slope[power] = (power + 1) * record[step, column + power + 1] if power < DEGREE else 0.0
        for index in range(-1, sign_changes(slope, 0.0, roots)):
            fraction = roots[index] if index >= 0 else 0.0
            points[count, 0] = step
            points[count, 1] = fraction
            points[count, 2] = value_at(record, step, column, fraction)
            count += 1
    return count
