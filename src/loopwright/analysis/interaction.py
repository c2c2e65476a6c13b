"""How strongly loops interact and how to pair them, after Bristol (1966) and Niederlinski (1971)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np

from loopwright.core.arrays import Complexes, Floats
from loopwright.plants.matrix import TransferMatrix

# The steady state is read this far below the slowest corner, where an integrator's gain is large but finite.
_NEAR_ZERO = 1e-7
_POINTS = 121
_WEAK = 0.1
# A relative gain counts as no smaller than this when pairings are ranked.
_LEAST_RELATIVE_GAIN = 1e-6
_MOST_PAIRINGS_TRIED = 200


@dataclass(frozen=True, eq=False)
class Interaction:
    """How the loops of a process interact. Rows are its PVs and columns its OPs, in the order of the model.

    Attributes
    ----------
    pvs, ops : tuple of str
    pairs : tuple of (str, str)
        The PV and the OP of each loop.
    rga : ndarray
        The relative gains at steady state: each path's gain with the other loops in manual, over its gain with them in
        auto. A loop whose own is near 1 hardly feels the others.
    niederlinski : float
        The determinant of the paired steady gains over the product of their diagonal. If it is negative on a stable
        process, the loops cannot all have integral action and each be stable by itself.
    frequencies : ndarray
        In radians per time unit.
    rga_sizes : ndarray
        The size of each relative gain at those frequencies.
    is_weak : bool
        Whether each loop's own relative gain stays within 0.1 of 1, up to the frequency that its dead time allows.
    """

    pvs: tuple[str, ...]
    ops: tuple[str, ...]
    pairs: tuple[tuple[str, str], ...]
    rga: Floats
    niederlinski: float
    frequencies: Floats
    rga_sizes: Floats
    is_weak: bool

    @classmethod
    def of(cls, plant: TransferMatrix, pairs: Sequence[tuple[str, str]]) -> Interaction:
        """The plant must be square, and not singular."""
        in_order = plant.selected([pv for pv, _ in pairs], [op for _, op in pairs])
        paired = steady_gains(in_order)
        times = plant.time_scales
        frequencies = np.geomspace(0.01 / times[0], min(1 / times[-1], 300 / times[0]), _POINTS)
        with np.errstate(all="ignore"):
            index = float((np.linalg.det(paired) / np.prod(np.diag(paired))).real)
        sizes = np.abs(relative_gains(plant.frequency_response(frequencies)))
        steady = relative_gains(steady_gains(plant)).real.round(9) + 0.0
        delays = [path.delay for row, column, path in in_order.paths() if row == column]
        within_reach = np.append(_NEAR_ZERO / times[0], frequencies[frequencies * min(delays, default=0.0) < 1])
        own = np.einsum("...ii->...i", relative_gains(in_order.frequency_response(within_reach)))
        is_weak = bool(np.abs(own - 1).max() < _WEAK)
        return cls(plant.outputs, plant.inputs, tuple(pairs), steady, index, frequencies, sizes, is_weak)

    @property
    def paired_gains(self) -> list[float]:
        """Each loop's own relative gain at steady state."""
        return [float(self.rga[self.pvs.index(pv), self.ops.index(op)]) for pv, op in self.pairs]

    def to_dict(self) -> dict[str, Any]:
        """What a JSON result has under "interaction"."""
        return {
            "pvs": self.pvs,
            "ops": self.ops,
            "pairs": [{"pv": pv, "op": op} for pv, op in self.pairs],
            "rga": self.rga,
            "niederlinski": self.niederlinski,
            "weak": self.is_weak,
            "frequencies": self.frequencies[::4],
            "rga_sizes": self.rga_sizes[::4],
        }


def steady_gains(plant: TransferMatrix) -> Complexes:
    return plant.frequency_response(_NEAR_ZERO / plant.time_scales[0])


def relative_gains(gains: Complexes) -> Complexes:
    """They do not depend on units, so each row and column is first brought to the same size."""
    for axis in (-1, -2):
        gains = gains / np.maximum(np.abs(gains).max(axis=axis, keepdims=True), 1e-300)
    return np.asarray(gains * np.swapaxes(np.linalg.pinv(gains, rcond=1e-15), -1, -2))


def least_condition(plant: TransferMatrix) -> float:
    """About the least condition number of the steady gains in any units (Grosdidier, Morari and Holt 1985).

    It is infinite if they are singular.
    """
    rga = relative_gains(steady_gains(plant))
    is_regular = np.allclose(rga.sum(axis=0), 1, atol=1e-3) and np.allclose(rga.sum(axis=1), 1, atol=1e-3)
    condition = float(max(np.abs(rga).sum(axis=0).max(), np.abs(rga).sum(axis=1).max()))
    # The gains are read near zero frequency, where the lags keep a singular matrix about this far from singular.
    return condition if is_regular and condition * _NEAR_ZERO < 0.1 else math.inf


def loop_sets(size: int) -> Iterator[tuple[int, ...]]:
    """Each set of loops that can be left in auto while some others are in manual, the smallest first."""
    return (loops for count in range(1, size) for loops in combinations(range(size), count))


def reversing_loops(paired: TransferMatrix) -> tuple[int, ...] | None:
    """The smallest set of loops whose own Niederlinski index is not positive, if there is one.

    Those loops cannot be stable both together and apart. This says nothing of a process that runs away by itself.
    """
    gains, size = steady_gains(paired), len(paired.outputs)
    for index in np.flatnonzero(np.diag(gains) == 0).tolist():
        return (index,)
    if not all(path.settles for *_, path in paired.paths()):
        return None
    relative = gains / np.diag(gains)
    sets = (*loop_sets(size), tuple(range(size)))
    return next((loops for loops in sets if np.linalg.det(relative[np.ix_(loops, loops)]).real <= 0), None)


def best_pairs(plant: TransferMatrix) -> list[tuple[str, str]] | None:
    """The pairing that can work, with relative gains nearest to 1 both at steady state and where the loops act."""
    size = len(plant.outputs)
    steady = relative_gains(steady_gains(plant)).real
    moving = np.abs(relative_gains(plant.frequency_response(_working_frequency(plant))))
    distances = sum(np.abs(np.log(np.maximum(gains, _LEAST_RELATIVE_GAIN))) for gains in (steady, moving))
    orders = np.array([*permutations(range(size))])
    ranked = orders[np.argsort(np.asarray(distances)[np.arange(size), orders].sum(axis=1).round(9), kind="stable")]
    for order in ranked[:_MOST_PAIRINGS_TRIED].tolist():
        ops = [plant.inputs[column] for column in order]
        if reversing_loops(plant.selected(plant.outputs, ops)) is None:
            return list(zip(plant.outputs, ops, strict=True))
    return None


def _working_frequency(plant: TransferMatrix) -> float:
    """Coupled loops cross over between their lags' corners and their dead times'. This is the middle of the first."""
    return 1 / float(np.median([path.time_scales[0] for *_, path in plant.paths() if path.time_scales] or [1.0]))
