"""Logistic terms for machine code, in which an overflow would give infinity over infinity, or zero times infinity."""

import math
from collections.abc import Sequence

from loopwright.expressions.algebra import fold, nodes
from loopwright.expressions.graph import Call, Expression, Number, call

# The exponential of this swamps whatever is added to it, and its cube is still a number.
_SATURATED = 200.0


def without_overflow(roots: Sequence[Expression]) -> list[Expression]:
    """The same values, with each exponential held at a vast size from which the roots no longer depend on it."""
    found = list(roots)
    for exponential in _in_logistic_terms(found):
        found = _saturated(found, exponential)
    return found


def _in_logistic_terms(roots: Sequence[Expression]) -> list[Call]:
    """The exponentials that a number is added to, outermost first."""
    sums = (node.arguments for node in nodes(roots) if isinstance(node, Call) and node.function in ("+", "-"))
    terms = (term for pair in sums if any(isinstance(each, Number) and each.value for each in pair) for term in pair)
    exponentials = dict.fromkeys(term for term in terms if isinstance(term, Call) and term.function == "exp")
    return sorted(exponentials, key=lambda exponential: -exponential.depth)


def _saturated(roots: list[Expression], exponential: Call) -> list[Expression]:
    """Each node is followed with its degree: the power of the exponential that it grows as."""
    (exponent,) = exponential.arguments
    held = call("min", exponent, _SATURATED)

    def branch(node: Call, parts: list[tuple[Expression, float]]) -> tuple[Expression, float]:
        if node is exponential:
            return call("exp", held), 1.0
        new, degrees = call(node.function, *(part for part, _ in parts)), [degree for _, degree in parts]
        if node.function == "log" and degrees[0] and math.isfinite(degrees[0]):
            return new + degrees[0] * (exponent - held), 0.0
        return new, _degree(node, degrees)

    found = fold(roots, lambda leaf: (leaf, 0.0), branch)
    return [new if degree <= 0 else root for root, (new, degree) in zip(roots, found, strict=True)]


def _degree(node: Call, degrees: list[float]) -> float:
    """NaN where it is not known."""
    if any(map(math.isnan, degrees)):
        return math.nan
    match node.function, node.arguments[-1]:
        case "+" | "-", _:
            return max(degrees)
        case "*", _:
            return degrees[0] + degrees[1]
        case "/", _:
            return degrees[0] - degrees[1]
        case "^", Number(power):
            return degrees[0] * power
    return 0.0 if not any(degrees) else math.nan
