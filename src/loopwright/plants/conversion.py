"""A plant from whatever the caller has: text, coefficients, or another library's system."""

from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.checks import require_positive
from loopwright.core.errors import InputError
from loopwright.plants.linear import TransferFunction, require_order, require_workable
from loopwright.plants.transfer_text import read_transfer_function


def tf(system: Any, denominator: Any = None, *, delay: float = 0.0, time_unit: str | None = None) -> TransferFunction:
    """A linear plant from text, from coefficients, or from a python-control or SciPy system.

    `delay` adds to any dead time that the system has. `time_unit` names the unit of its times.

    >>> print(tf("2e^(-3s)/(10s+1)"))
    2*exp(-3*s)/(10*s+1)
    >>> print(tf([2], [10, 1], delay=3))
    2*exp(-3*s)/(10*s+1)
    """
    require_positive("delay", delay, or_zero=True)
    if denominator is not None:
        plant = TransferFunction(_coefficients(system), _coefficients(denominator))
    elif isinstance(system, TransferFunction):
        plant = system
    elif isinstance(system, str):
        plant = read_transfer_function(system)
    else:
        plant = _from_library(system)
    return require_workable(replace(plant, delay=plant.delay + delay, time_unit=time_unit or plant.time_unit))


def _coefficients(values: Any) -> tuple[float, ...]:
    try:
        return tuple(float(c) for c in np.atleast_1d(np.squeeze(values)))
    except (TypeError, ValueError):
        raise InputError(
            "The coefficients are not one list of real numbers.",
            "Give a plant with one input and one output, highest power first.",
        ) from None


def _from_library(system: Any) -> TransferFunction:
    if getattr(system, "dt", None):
        raise InputError("The system is discrete in time.", "Give its continuous-time model.")
    if getattr(system, "ninputs", 1) != 1 or getattr(system, "noutputs", 1) != 1:
        raise InputError("The system has several inputs or outputs.", "Select one pair, as in system[0, 0].")
    if all(hasattr(system, matrix) for matrix in "ABCD"):
        return from_state_space(*(np.atleast_2d(getattr(system, m)).astype(float) for m in "ABCD"))
    if hasattr(system, "to_tf") and not hasattr(system, "num"):
        system = system.to_tf()
    if not hasattr(system, "num"):
        raise InputError(
            f"A {type(system).__name__} is not a plant.",
            "Give a transfer function as text, a fit, or a python-control or SciPy system.",
        )
    return TransferFunction(_coefficients(system.num), _coefficients(system.den))


def from_state_space(a: Floats, b: Floats, c: Floats, d: Floats) -> TransferFunction:
    """Through poles and zeros: subtracting two characteristic polynomials invents far-off zeros."""
    from scipy.linalg import eigvals, matrix_balance

    if d.shape != (1, 1):
        raise InputError("The system has several inputs or outputs.", "Select one pair.")
    if a.size == 0:
        return TransferFunction((d.item(),), (1.0,))
    order = len(a)
    require_order(order)
    whole = matrix_balance(np.block([[a, b], [c, d]]), permute=False)[0]
    a, b, c = whole[:order, :order], whole[:order, order:], whole[order:, :order]
    # The first Markov parameter that stands clear of its own rounding gives the relative order.
    leading, relative_order, column, bound = d.item(), 0, b, np.abs(b)
    while leading == 0 and relative_order < order:
        markov = (c @ column).item()
        leading = markov if abs(markov) > 1e-11 * (np.abs(c) @ bound).item() else 0.0
        relative_order, column, bound = relative_order + 1, a @ column, np.abs(a) @ bound
    candidates = eigvals(whole, np.diag([1.0] * order + [0.0]))
    zeros = candidates[np.argsort(np.abs(candidates))][: order - relative_order]
    poles, rounding = eigvals(a), 1e-14 * np.linalg.norm(a)
    above, below = (np.poly(np.where(np.abs(r) < rounding, 0, r)).real for r in (zeros, poles))
    return TransferFunction(_coefficients(leading * above), _coefficients(below))
