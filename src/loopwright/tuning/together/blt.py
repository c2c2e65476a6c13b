"""The biggest log modulus tuning of Luyben (1986), which is there for comparison."""

import math

import numpy as np

from loopwright.analysis.group_loops import InteractingLoops
from loopwright.analysis.margins import ultimate_point
from loopwright.analysis.refinement import least
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.text import quoted
from loopwright.plants.matrix import TransferMatrix

_DECIBELS_A_LOOP = 2.0
# The factor is sought up to this one, in steps of the second.
_MOST_DETUNING, _STEP = 32.0, 1.5
_OTHER_METHOD = "Use the optimal method."


def blt_settings(plant: TransferMatrix) -> tuple[list[PID], float]:
    """Ziegler and Nichols's PI for each loop, with Kc divided and Ti multiplied by one factor; and that factor."""
    from scipy.optimize import brentq

    points = []
    for name, path in ((plant.outputs[i], path) for i, j, path in plant.paths() if i == j):
        if (point := ultimate_point(path)) is None:
            raise DeclinedError(f"The loop {quoted(name)} has no ultimate gain, which BLT starts from.", _OTHER_METHOD)
        points.append(point)

    def pids(factor: float) -> list[PID]:
        return [PID.from_standard(gain / 2.2 / factor, period / 1.2 * factor) for gain, period in points]

    def excess(factor: float) -> float:
        """In decibels, of W/(1 + W) with W = det(I + G C) - 1."""
        controller = Multiloop.on(plant, pids(factor))
        closed = InteractingLoops(plant, controller, 0.0)

        def reciprocal(frequencies: Floats) -> Floats:
            determinant = closed.at(frequencies).determinant
            return np.asarray(np.abs(determinant) / (np.abs(determinant - 1) + 1e-300))

        if not closed.contour.stable:
            return 100.0
        return -20 * math.log10(least(reciprocal, closed.contour.grid)) - _DECIBELS_A_LOOP * len(points)

    # An integrating loop swings again when it is detuned far, so the first factor that will do is wanted.
    factor = 1.0
    while excess(factor) > 0:
        factor *= _STEP
        if factor > _MOST_DETUNING:
            raise DeclinedError("No detuning brings the loops within BLT's limit.", _OTHER_METHOD)
    if factor > 1:
        factor = brentq(excess, factor / _STEP, factor, xtol=2e-4)
    return pids(factor), factor
