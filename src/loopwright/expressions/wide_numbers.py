"""Arithmetic with exponents of any size, for a formula in which a term overflows, as in 1/(1 + exp(800))."""

import math
from typing import Any

from loopwright.expressions.graph import RULES

OVERFLOWING = ("exp", "sinh", "cosh")
_ON_BALLS = ("+", "-", "*", "/", "abs", "sign", "min", "max", "below", "clip")


def widened(value: float) -> Any:
    from flint import arb  # it is slow to import, and seldom needed

    return arb(value)


def apply_wide(function: str, *values: Any) -> Any:
    """A function's value; NaN outside its domain."""
    if any(value.is_nan() for value in values):
        return widened(math.nan)
    if function == "^":
        result = values[0] ** values[1]
    elif function == "log10":
        result = values[0].log() / math.log(10)
    else:
        result = RULES[function].value(*values) if function in _ON_BALLS else getattr(values[0], function)()
    result = widened(float(result)) if isinstance(result, bool | float) else result
    # Without its radius, a ball compares as a number does.
    return result.mid() if result.is_finite() else widened(math.nan)


def narrowed(value: Any) -> float:
    """NaN if it is too large for a float."""
    try:
        number = float(value)
    except OverflowError:
        return math.nan
    return number if math.isfinite(number) else math.nan
