"""One step of a plant's equations, for callers that make very many rough runs without dead time.

Loops are run by `radau`, whose dense output gives their dead times and their metrics.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from loopwright.core.arrays import Floats, Integers
from loopwright.core.compilation import helper
from loopwright.simulation.callbacks import invoke


class Stepper(NamedTuple):
    """Compiled equations, and the arrays of a step. `slopes` holds the Jacobian by columns.

    `drifts` are how fast the rates change at the step's start because the OP does.
    """

    address: int
    parameters: Floats
    states: Floats
    rates: Floats
    trial: Floats
    later_rates: Floats
    stages: Floats
    slopes: Floats
    drifts: Floats
    pivots: Integers

    @classmethod
    def at(cls, address: int, parameters: Floats, states: Floats, outputs: int = 0) -> Self:
        """The callback at `address` gives the rates, and then this many outputs."""
        size = len(states)
        return cls(
            address=address,
            parameters=parameters.copy(),
            states=states.copy(),
            rates=np.empty(size + outputs),
            trial=np.empty(size),
            later_rates=np.empty(size + outputs),
            stages=np.empty((4, size)),
            slopes=np.empty(size * size),
            drifts=np.zeros(size),
            pivots=np.empty(size, dtype=np.int64),
        )


@helper
def at_trial(run: Stepper, op: float) -> None:
    invoke(run.address, run.trial, op, 0.0, run.parameters, run.later_rates, 0)


@helper
def runge_kutta(run: Stepper, middle_op: float, op: float, width: float) -> None:
    """The classical step into `trial`, with `op` at its end. It leaves its last slope in the first row of `stages`."""
    size, total = len(run.states), run.stages
    for i in range(size):
        total[1, i] = run.rates[i]
        run.trial[i] = run.states[i] + width / 2 * run.rates[i]
    for stage in range(2):
        at_trial(run, middle_op)
        for i in range(size):
            total[1, i] += 2 * run.later_rates[i]
            run.trial[i] = run.states[i] + width * (stage + 1) / 2 * run.later_rates[i]
    at_trial(run, op)
    for i in range(size):
        total[0, i] = run.later_rates[i]
        run.trial[i] = run.states[i] + width / 6 * (total[1, i] + run.later_rates[i])


@helper
def _factorise(run: Stepper, diagonal: float) -> None:
    """Replace the Jacobian J by the LU factors of `diagonal` I - J. A slope that has no value is taken as zero."""
    size, matrix = len(run.states), run.slopes
    for i in range(size * size):
        matrix[i] = -matrix[i] if math.isfinite(matrix[i]) else 0.0
    for i in range(size):
        matrix[i * size + i] += diagonal
    for k in range(size):
        largest = k
        for i in range(k + 1, size):
            largest = i if abs(matrix[k * size + i]) > abs(matrix[k * size + largest]) else largest
        run.pivots[k] = largest
        for j in range(k, size):
            matrix[j * size + k], matrix[j * size + largest] = matrix[j * size + largest], matrix[j * size + k]
        for i in range(k + 1, size):
            matrix[k * size + i] /= matrix[k * size + k]
            for j in range(k + 1, size):
                matrix[j * size + i] -= matrix[k * size + i] * matrix[j * size + k]


@helper
def _solve(run: Stepper, stage: int) -> None:
    """Solve for a row of `stages`, in place."""
    size, matrix, x = len(run.states), run.slopes, run.stages
    for k in range(size):
        x[stage, k], x[stage, run.pivots[k]] = x[stage, run.pivots[k]], x[stage, k]
        for i in range(k + 1, size):
            x[stage, i] -= matrix[k * size + i] * x[stage, k]
    for k in range(size - 1, -1, -1):
        x[stage, k] /= matrix[k * size + k]
        for i in range(k):
            x[stage, i] -= matrix[k * size + i] * x[stage, k]


@helper
def rosenbrock(run: Stepper, op: float, width: float) -> None:
    """A step of RODAS3 (Sandu et al. 1997) into `trial`, for stiff equations. It uses up the Jacobian in `slopes`.

    `op` is that at its end. It leaves its error in the last row of `stages`.
    """
    size, k = len(run.states), run.stages
    _factorise(run, 2 / width)
    for i in range(size):
        k[0, i] = run.rates[i] + width / 2 * run.drifts[i]
    _solve(run, 0)
    for i in range(size):
        k[1, i] = run.rates[i] + 4 * k[0, i] / width + 1.5 * width * run.drifts[i]
        run.trial[i] = run.states[i] + 2 * k[0, i]
    _solve(run, 1)
    for stage in range(2, 4):
        at_trial(run, op)
        for i in range(size):
            third = 8 / 3 * k[2, i] if stage == 3 else 0.0
            k[stage, i] = run.later_rates[i] + (k[0, i] - k[1, i] - third) / width
        _solve(run, stage)
        for i in range(size):
            run.trial[i] += k[stage, i]
