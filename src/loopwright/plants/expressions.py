"""Expressions as trees of allowed nodes: built by the parser or with Python's operators."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property


class Expression:
    depth = 0

    def __add__(self, other: Operand) -> Expression:
        return _fold("+", self, other)

    def __radd__(self, other: float) -> Expression:
        return _fold("+", other, self)

    def __sub__(self, other: Operand) -> Expression:
        return _fold("-", self, other)

    def __rsub__(self, other: float) -> Expression:
        return _fold("-", other, self)

    def __mul__(self, other: Operand) -> Expression:
        return _fold("*", self, other)

    def __rmul__(self, other: float) -> Expression:
        return _fold("*", other, self)

    def __truediv__(self, other: Operand) -> Expression:
        return _fold("/", self, other)

    def __neg__(self) -> Expression:
        return _fold("-", 0, self)


Operand = Expression | float


@dataclass(frozen=True)
class Number(Expression):
    value: float


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Call(Expression):
    """An operator or a function, applied to its arguments."""

    function: str
    arguments: tuple[Expression, ...]

    @cached_property
    def depth(self) -> int:  # type: ignore[override]
        return 1 + max(argument.depth for argument in self.arguments)


ZERO, ONE = Number(0.0), Number(1.0)


@dataclass(frozen=True)
class _Rule:
    source: str
    value: Callable[..., float]
    partials: Callable[..., tuple[Operand, ...]]


_RULES = {
    "+": _Rule("({0} + {1})", lambda a, b: a + b, lambda a, b: (1, 1)),
    "-": _Rule("({0} - {1})", lambda a, b: a - b, lambda a, b: (1, -1)),
    "*": _Rule("({0} * {1})", lambda a, b: a * b, lambda a, b: (b, a)),
    "/": _Rule("({0} / {1})", lambda a, b: a / b, lambda a, b: (ONE / b, -a / (b * b))),
    "exp": _Rule("math.exp({0})", math.exp, lambda a: (call("exp", a),)),
    "sin": _Rule("math.sin({0})", math.sin, lambda a: (call("cos", a),)),
    "cos": _Rule("math.cos({0})", math.cos, lambda a: (-call("sin", a),)),
    "abs": _Rule("abs({0})", abs, lambda a: (call("below", 0, a) - call("below", a, 0),)),
    "below": _Rule("(1.0 if {0} < {1} else 0.0)", lambda a, b: float(a < b), lambda a, b: (0, 0)),
    "clip": _Rule(
        "min(max({0}, {1}), {2})",
        lambda x, low, high: min(max(x, low), high),
        lambda x, low, high: (
            1 - call("below", x, low) - call("below", high, x),
            call("below", x, low),
            call("below", high, x),
        ),
    ),
}


def call(function: str, *arguments: Operand) -> Expression:
    return Call(function, tuple(a if isinstance(a, Expression) else Number(float(a)) for a in arguments))


def _fold(operator: str, left: Operand, right: Operand) -> Expression:
    """Apply an operator, leaving out the zeros and ones that differentiation produces."""
    a, b = (x if isinstance(x, Expression) else Number(float(x)) for x in (left, right))
    if b == (ZERO if operator in "+-" else ONE):
        return a
    if (operator, a) in (("+", ZERO), ("*", ONE)):
        return b
    if (operator in "*/" and a == ZERO) or (operator == "*" and b == ZERO):
        return ZERO
    return Call(operator, (a, b))


def evaluate(expression: Expression, values: Mapping[str, float]) -> float:
    if isinstance(expression, Call):
        return _RULES[expression.function].value(*(evaluate(a, values) for a in expression.arguments))
    if isinstance(expression, Name):
        return values[expression.name]
    assert isinstance(expression, Number)
    return expression.value


def differentiate(expression: Expression, name: str) -> Expression:
    if not isinstance(expression, Call):
        return ONE if expression == Name(name) else ZERO
    total: Expression = ZERO
    partials = _RULES[expression.function].partials(*expression.arguments)
    for argument, partial in zip(expression.arguments, partials, strict=True):
        total = total + differentiate(argument, name) * partial
    return total


def python_source(expression: Expression, variables: Mapping[str, str]) -> str:
    """Source text in which each name is replaced by its variable, so no name of a user's gets in."""
    if isinstance(expression, Call):
        arguments = (python_source(a, variables) for a in expression.arguments)
        return _RULES[expression.function].source.format(*arguments)
    if isinstance(expression, Name):
        return variables[expression.name]
    assert isinstance(expression, Number)
    return f"({expression.value!r})"
