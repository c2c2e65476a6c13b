"""Array types, and small helpers for arrays."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def frozen(values: ArrayLike) -> Floats:
    """A read-only copy, for the fields of immutable results."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array


def trapezoid_weights(points: Floats) -> Floats:
    """The weights whose product with values at these points is their integral by the trapezoid rule."""
    return np.convolve(np.diff(points), [0.5, 0.5])
