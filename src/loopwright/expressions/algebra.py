"""Evaluating, differentiating and rearranging expressions. Nothing here recurses, so depth is no limit."""

import math
from collections.abc import Callable, Iterable, Mapping

from loopwright.expressions.domains import HARMLESS, blend, domain_margin, has_steep_edge, is_nonzero
from loopwright.expressions.graph import (
    ONE,
    RULES,
    ZERO,
    Call,
    Expression,
    Name,
    Number,
    Operand,
    apply,
    as_expression,
    simplified,
)
from loopwright.expressions.wide_numbers import OVERFLOWING, apply_wide, narrowed, widened

# These can hold their value still while their arguments move.
_SWITCHES = ("min", "max", "clip", "below")
# From here on, the powers of an exponential that its slopes hold may overflow.
_VAST_EXPONENT = 200


def nodes(roots: Iterable[Expression]) -> list[Expression]:
    """Every distinct node, each after its arguments."""
    done: dict[Expression, None] = {}
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        waiting = [a for a in node.arguments if a not in done] if isinstance(node, Call) else []
        if waiting:
            stack += waiting[::-1]
        else:
            done[stack.pop()] = None
    return list(done)


def fold[Result](
    roots: Iterable[Expression], leaf: Callable[[Expression], Result], branch: Callable[[Call, list[Result]], Result]
) -> list[Result]:
    """Work each root out from its leaves, visiting shared nodes once."""
    roots = list(roots)
    results: dict[Expression, Result] = {}
    for node in nodes(roots):
        results[node] = branch(node, [results[a] for a in node.arguments]) if isinstance(node, Call) else leaf(node)
    return [results[root] for root in roots]


def names_in(*roots: Expression) -> set[str]:
    return {node.name for node in nodes(roots) if isinstance(node, Name)}


def evaluate_all(roots: Iterable[Expression], values: Mapping[str, float]) -> list[float]:
    def leaf(node: Expression) -> float:
        return values[node.name] if isinstance(node, Name) else node.value  # type: ignore[attr-defined]

    roots, overflows = list(roots), False

    def branch(node: Call, arguments: list[float]) -> float:
        nonlocal overflows
        value = apply(node.function, *arguments)
        overflows = overflows or (node.function in OVERFLOWING and _VAST_EXPONENT < abs(arguments[0]) < math.inf)
        return value

    found = fold(roots, leaf, branch)
    if not overflows:
        return found
    wide = fold(roots, lambda node: widened(leaf(node)), lambda node, arguments: apply_wide(node.function, *arguments))
    return list(map(narrowed, wide))


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    return evaluate_all([expression], values)[0]


def substitute(expression: Expression, replacements: Mapping[str, Operand]) -> Expression:
    def leaf(node: Expression) -> Expression:
        return as_expression(replacements.get(node.name, node)) if isinstance(node, Name) else node

    return fold([expression], leaf, lambda node, arguments: simplified(node.function, *arguments))[0]


def differentiate_along(roots: Iterable[Expression], rates: Mapping[str, Expression]) -> list[Expression]:
    """The rate of each root when the named variables move at the given rates, and the others stand still."""

    def branch(node: Call, slopes: list[Expression]) -> Expression:
        total: Expression = ZERO
        if any(slope != ZERO for slope in slopes):
            for slope, partial in zip(slopes, _partials(node, slopes[0]), strict=True):
                total = total - slope if partial == -1 else total + slope * partial
        return total

    return fold(roots, lambda node: rates.get(node.name, ZERO) if isinstance(node, Name) else ZERO, branch)


def _partials(node: Call, slope: Expression) -> tuple[Operand, ...]:
    """An idle term, such as sqrt(max(0, h - 2)) below 2, has no slope, though its root is infinitely steep there."""
    first, *others = node.arguments
    margin = domain_margin(node) if has_steep_edge(node) and slope != ZERO else None
    if margin is not None and any(isinstance(part, Call) and part.function in _SWITCHES for part in nodes([first])):
        first = blend(is_nonzero(simplified("abs", margin) + simplified("abs", slope)), first, HARMLESS)
    return RULES[node.function].partials(first, *others)


def differentiate(expression: Expression, name: str) -> Expression:
    return differentiate_along([expression], {name: ONE})[0]


def solve_for(expression: Expression, name: str, target: Expression, near: Mapping[str, float]) -> Expression | None:
    """The variable's value at which the expression equals the target, on the branch through the point `near`.

    Operations are undone one at a time, and a part in which the rest is linear is isolated whole. None if
    that does not lead to the variable.
    """
    while isinstance(expression, Call):
        involved = [index for index, argument in enumerate(expression.arguments) if name in names_in(argument)]
        step = (
            _undo(expression, involved[0], target, near) if len(involved) == 1 else _isolate(expression, name, target)
        )
        if step is None:
            return None
        expression, target = step
    return target if expression == Name(name) else None


def _undo(node: Call, side: int, target: Expression, near: Mapping[str, float]) -> tuple[Expression, Expression] | None:
    """The argument on this side, and the value that it must have for the call to equal the target."""
    inner, other = node.arguments[side], node.arguments[side - 1]
    sign = math.copysign(1.0, evaluate(inner, near))
    if node.function in ("+", "-", "*", "/", "^"):
        return inner, _undo_operator(node.function, side == 0, target, other, sign)
    match node.function:
        case "sqrt":
            return inner, target * target
        case "log10":
            return inner, Number(10.0) ** target
        case "abs":
            return inner, sign * target
        case "min" | "max" if evaluate(inner, near) == evaluate(node, near):
            return inner, target
    inverse = RULES[node.function].inverse
    return (inner, simplified(inverse, target)) if inverse else None


def _undo_operator(operator: str, on_left: bool, target: Expression, other: Expression, sign: float) -> Expression:
    match operator:
        case "+":
            return target - other
        case "-":
            return target + other if on_left else other - target
        case "*":
            return target / other
        case "/":
            return target * other if on_left else other / target
    if on_left:
        return sign * simplified("abs", target) ** (1 / other)
    return simplified("log", target) / simplified("log", other)


def _isolate(expression: Call, name: str, target: Expression) -> tuple[Expression, Expression] | None:
    marker = Name(f" {name}")
    for part in nodes([expression])[:-1]:
        if name in names_in(part):
            marked = _replace_node(expression, part, marker)
            slope = differentiate(marked, marker.name)
            if name not in names_in(marked) and marker.name not in names_in(slope):
                return part, (target - substitute(marked, {marker.name: 0.0})) / slope
    return None


def _replace_node(expression: Expression, old: Expression, new: Expression) -> Expression:
    return fold(
        [expression],
        lambda node: new if node == old else node,
        lambda node, arguments: new if node is old else simplified(node.function, *arguments),
    )[0]
