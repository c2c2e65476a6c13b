"""Which of many starts reach the equilibrium, by rough simulation. This guides the search and proves nothing."""

import math
from functools import lru_cache

import numpy as np

from loopwright.analysis.dynamics import RateEquations
from loopwright.analysis.regions.candidate import Frame
from loopwright.core.arrays import Floats, Mask
from loopwright.core.compilation import helper, kernel
from loopwright.expressions.algebra import names_in
from loopwright.expressions.graph import ONE, call
from loopwright.simulation.callbacks import invoke, system_address

_TOLERANCE = 4e-4
_MOST_STEPS = 1500
_DIFFERENCE = 1e-7
# A step that has grown this many times over is at rest somewhere else.
_MOST_GROWTH = 1e12
_GAMMA = 1 - math.sqrt(0.5)


def recover(frame: Frame, starts: Floats, core: float) -> Mask:
    """Whether each start comes within `core` of the origin, without meeting a surface or leaving the cube."""
    dynamics, count = frame.dynamics, len(starts)
    address, names = _compiled(dynamics.structure)
    constants = np.array([*(dynamics.constants[name] for name in names), 0.0])
    mapping = np.vstack([frame.axes, frame.inverse, dynamics.rest])
    arrives, first_step = np.zeros(starts.shape[1], dtype=bool), 0.05 / float(np.linalg.norm(frame.jacobian))
    _follow(address, constants, mapping, starts.T.copy(), core, first_step, np.empty((count + 9, count)), arrives)
    return arrives


@lru_cache(maxsize=16)
def _compiled(structure: RateEquations) -> tuple[int, list[str]]:
    nearest = -ONE
    for _, surface in structure.switching_surfaces:
        nearest = call("max", nearest, surface)
    names = sorted(names_in(*structure.rates, nearest) - {*structure.states})
    return system_address(structure.rates, nearest, structure.states, names), names


@helper
def _rates(address: int, constants: Floats, mapping: Floats, work: Floats, z: Floats, into: Floats) -> bool:
    count, x, rates = len(z), work[-1], work[-2]
    for row in range(count):
        x[row] = mapping[2 * count, row]
        for column in range(count):
            x[row] += mapping[row, column] * z[column]
    surface = invoke(address, x, 0.0, 0.0, constants, rates, 0)
    for row in range(count):
        into[row] = 0.0
        for column in range(count):
            into[row] += mapping[count + row, column] * rates[column]
    return surface < 0  # type: ignore[no-any-return]


@helper
def _solve(factors: Floats, x: Floats) -> None:
    for row in range(len(x)):
        for column in range(row):
            x[row] -= factors[row, column] * x[column]
    for row in range(len(x) - 1, -1, -1):
        for column in range(row + 1, len(x)):
            x[row] -= factors[row, column] * x[column]
        x[row] /= factors[row, row]


@helper
def _factorise(matrix: Floats, count: int) -> None:
    """LU in place, without pivoting: a bad pivot shows as a large error, and a shorter step cures it."""
    for pivot in range(count):
        for row in range(pivot + 1, count):
            matrix[row, pivot] /= matrix[pivot, pivot]
            for column in range(pivot + 1, count):
                matrix[row, column] -= matrix[row, pivot] * matrix[pivot, column]


@helper
def _try_step(address: int, constants: Floats, mapping: Floats, work: Floats, z: Floats, step: float) -> float:
    """The Rosenbrock triple of Shampine and Reichelt (1997), which copes with stiff loops.

    `work` holds a square matrix, then the trial point, then the rates at `z`, and then scratch rows. The result is
    the trial point's error, in tolerances.
    """
    count = len(z)
    trial, f0, f1, f2 = work[count], work[count + 1], work[count + 2], work[count + 3]
    k1, k2, k3 = work[count + 4], work[count + 5], work[count + 6]
    for column in range(count):
        z[column] += _DIFFERENCE
        _rates(address, constants, mapping, work, z, f1)
        z[column] -= _DIFFERENCE
        for row in range(count):
            identity = 1.0 if row == column else 0.0
            work[row, column] = identity - _GAMMA * step * (f1[row] - f0[row]) / _DIFFERENCE
    _factorise(work, count)
    for row in range(count):
        k1[row] = f0[row]
    _solve(work, k1)
    for row in range(count):
        trial[row] = z[row] + step / 2 * k1[row]
    _rates(address, constants, mapping, work, trial, f1)
    for row in range(count):
        k2[row] = f1[row] - k1[row]
    _solve(work, k2)
    for row in range(count):
        k2[row] += k1[row]
        trial[row] = z[row] + step * k2[row]
    _rates(address, constants, mapping, work, trial, f2)
    for row in range(count):
        k3[row] = f2[row] - (6 + math.sqrt(2.0)) * (k2[row] - f1[row]) - 2 * (k1[row] - f0[row])
    _solve(work, k3)
    error = 1e-12
    for row in range(count):
        error += step / 6 * abs(k1[row] - 2 * k2[row] + k3[row]) / _TOLERANCE
    return error


@kernel
def _follow(
    address: int,
    constants: Floats,
    mapping: Floats,
    starts: Floats,
    core: float,
    first_step: float,
    work: Floats,
    arrives: Mask,
) -> None:
    """Integrate from each start until it arrives, meets a surface or leaves the cube."""
    count = starts.shape[1]
    trial, rates = work[count], work[count + 1]
    for index in range(len(starts)):
        z, step = starts[index], first_step
        for _ in range(_MOST_STEPS):
            size = outermost = 0.0
            for row in range(count):
                size, outermost = size + z[row] ** 2, max(outermost, abs(z[row]))
            clear = _rates(address, constants, mapping, work, z, rates)
            if not (clear and outermost < 1 and step < _MOST_GROWTH * first_step):
                break
            if size < core**2:
                arrives[index] = True
                break
            error = _try_step(address, constants, mapping, work, z, step)
            if error <= 1:
                for row in range(count):
                    z[row] = trial[row]
            step *= min(4.0, 0.8 * error ** (-1 / 3)) if error < 100 else 0.2
