"""Expressions as text: Python source for kernels, and the model file's own notation."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from loopwright.expressions.algebra import evaluate_all, fold, nodes
from loopwright.expressions.graph import RULES, ZERO, Call, Expression, Name, Number
from loopwright.expressions.wide_numbers import OVERFLOWING

_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 3}
_ATOM = 4


def python_lines(roots: Iterable[Expression], variables: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Assignments that compute the roots, and a term for each root.

    Each name is replaced by its variable, so no text of a user's gets into the source.
    """
    lines: list[str] = []

    def leaf(node: Expression) -> str:
        if isinstance(node, Name):
            return variables[node.name]
        assert isinstance(node, Number)
        return f"({node.value!r})" if math.isfinite(node.value) else "math.nan"

    def branch(node: Call, arguments: list[str]) -> str:
        lines.append(f"t{len(lines)} = {RULES[node.function].source.format(*arguments)}")
        return f"t{len(lines) - 1}"

    return lines, fold(roots, leaf, branch)


def python_function(roots: Sequence[Expression], names: Sequence[str]) -> Callable[[Sequence[float]], list[float]]:
    """The roots' values from a list of the named values, without compiling. All are NaN outside the domain."""
    lines, terms = python_lines(roots, {name: f"v[{index}]" for index, name in enumerate(names)})
    lines.append(f"found = [{', '.join(terms)}]")
    failure = f"    except (ArithmeticError, ValueError):\n        return [math.nan] * {len(terms)}\n"
    if any(isinstance(node, Call) and node.function in OVERFLOWING for node in nodes(roots)):
        lines.append("if math.isnan(sum(found)): raise OverflowError")
        failure = f"    except OverflowError:\n        return slowly(v)\n{failure}"
    body = "".join(f"        {line}\n" for line in [*lines, "return found"])
    scope: dict[str, Any] = {"math": math, "slowly": lambda v: evaluate_all(roots, dict(zip(names, v, strict=False)))}
    exec(f"def function(v):\n    try:\n{body}{failure}", scope)
    return scope["function"]  # type: ignore[no-any-return]


def as_text(expression: Expression) -> str:
    """Text that the parser reads back as the same expression."""

    def leaf(node: Expression) -> tuple[str, int]:
        text = node.name if isinstance(node, Name) else repr(node.value).removesuffix(".0")  # type: ignore[attr-defined]
        return text, 0 if text.startswith("-") else _ATOM

    def branch(node: Call, parts: list[tuple[str, int]]) -> tuple[str, int]:
        binding = _BINDING.get(node.function)
        if binding is None:
            return f"{node.function}({', '.join(text for text, _ in parts)})", _ATOM
        # A power of a power gets brackets on either side.
        least = (binding + 1 if node.function == "^" else binding, binding + 1)
        left, right = (text if own >= needed else f"({text})" for (text, own), needed in zip(parts, least, strict=True))
        if node.function == "-" and node.arguments[0] == ZERO:
            return f"-{right}", 0
        return f"{left} {node.function} {right}" if binding == 1 else f"{left}{node.function}{right}", binding

    return fold([expression], leaf, branch)[0][0]


def written_size(expression: Expression) -> int:
    """How many nodes the expression has when its shared parts are written out."""
    return fold([expression], lambda _: 1, lambda _, sizes: 1 + sum(sizes))[0]
