"""Roots of polynomials, and their factors as text."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from loopwright.core.arrays import Complexes
from loopwright.core.text import format_number

# How far rounding may move a repeated root's second moment, and its polynomial.
_MOMENT_ROUNDING = 1e-7
_COEFFICIENT_ROUNDING = 1e-8
_LEAST_DAMPING = 1e-12


def origin_roots(coefficients: Sequence[float]) -> int:
    """The number of roots at zero."""
    return next(count for count, c in enumerate(reversed(coefficients)) if c != 0)


def roots_of(coefficients: Sequence[float]) -> Complexes:
    """All roots, slowest first, with repeated real roots restored."""
    return _roots_of(tuple(map(float, coefficients)))


@lru_cache(maxsize=256)
def _roots_of(coefficients: tuple[float, ...]) -> Complexes:
    at_origin = origin_roots(coefficients)
    reduced = coefficients[: len(coefficients) - at_origin]
    degree = len(reduced) - 1
    if degree < 2:
        roots = [complex(-each / reduced[0]) for each in reduced[1:]]
    else:
        # Scaling s makes the result independent of the time unit.
        scale = abs(reduced[-1]) ** (1 / degree) / abs(reduced[0]) ** (1 / degree)
        scaled = np.array(reduced) / reduced[0] / scale ** np.arange(degree + 1)
        found = _quadratic_roots(*scaled[1:].tolist()) if degree == 2 else _merge_repeats(np.roots(scaled) + 0j)
        roots = [complex(root) * scale for root in found]
    result = np.array([0j] * at_origin + sorted(roots, key=abs), dtype=complex)
    result.flags.writeable = False
    return result


def _quadratic_roots(linear: float, constant: float) -> list[complex]:
    """Those of s² + linear s + constant. Every PID has a pair, and the general method takes ten times as long."""
    centre = -linear / 2
    discriminant = centre * centre - constant
    if abs(discriminant) <= _COEFFICIENT_ROUNDING * abs(constant):
        return [centre, centre]
    if discriminant < 0:
        return [complex(centre, side * math.sqrt(-discriminant)) for side in (1, -1)]
    larger = centre + math.copysign(math.sqrt(discriminant) if discriminant < math.inf else centre, centre)
    return [constant / larger, larger]


def _merge_repeats(roots: Complexes) -> Complexes:
    """Rounding scatters a repeated root over a ring, which makes equal lags look like resonances.

    A group is replaced by its mean only if that leaves its polynomial the same to rounding.
    """
    merged = np.zeros(len(roots), dtype=bool)
    for seed in range(len(roots)):
        if merged[seed] or roots[seed] == 0:
            continue
        distances = np.abs(roots - roots[seed].real) / abs(roots[seed])
        nearest = np.argsort(distances, kind="stable")
        nearest = nearest[~merged[nearest] & (distances[nearest] < 2)]
        # The centre and the second moment of the nearest one, the nearest two, and so on.
        sizes, near = np.arange(1, len(nearest) + 1), roots[nearest]
        centres = np.cumsum(near.real) / sizes
        moments = np.cumsum(near**2) - 2 * centres * np.cumsum(near) + sizes * centres**2
        for size in sizes[(np.abs(moments) < _MOMENT_ROUNDING * centres**2) & (sizes > 1)][::-1]:
            centre = centres[size - 1]
            if np.allclose(np.poly(near[:size] / centre), np.poly(np.ones(size)), rtol=_COEFFICIENT_ROUNDING, atol=0):
                roots[nearest[:size]] = centre
                merged[nearest[:size]] = True
                break
    return roots


def factored_text(roots: Complexes, *, poles: bool = False) -> list[str]:
    """Factors in time-constant form, such as s, (10*s+1)^2 and (4*s^2+0.4*s+1).

    As is the custom, an unstable real pole is written (10*s-1), which turns the sign of the gain.
    """
    factors: Counter[str] = Counter()
    for root in roots:
        if root == 0:
            factors["s"] += 1
        elif root.imag == 0 and poles and root.real > 0:
            factors[f"({_term(1 / root.real, 's')}-1)"] += 1
        elif root.imag == 0:
            factors[f"({_term(-1 / root.real, 's')}+1)"] += 1
        elif root.imag > 0:
            square = abs(root) ** 2
            damped = abs(root.real) > _LEAST_DAMPING * abs(root)
            middle = f"+{_term(-2 * root.real / square, 's')}".replace("+-", "-") if damped else ""
            factors[f"({_term(1 / square, 's^2')}{middle}+1)"] += 1
    return [factor if count == 1 else f"{factor}^{count}" for factor, count in factors.items()]


def polynomial_text(coefficients: Sequence[float]) -> str:
    """The polynomial in s, with every digit."""
    terms = []
    for power, coefficient in enumerate(reversed(coefficients)):
        if coefficient:
            terms.append(repr(coefficient) + {0: "", 1: "*s"}.get(power, f"*s^{power}"))
    return " + ".join(reversed(terms)).replace("+ -", "- ")


def _term(coefficient: float, power: str) -> str:
    text = format_number(coefficient)
    return {"1": power, "-1": f"-{power}"}.get(text, f"{text}*{power}")
