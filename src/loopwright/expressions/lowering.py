"""Comparisons, conditionals and lookup tables, written in the functions that every consumer of a graph knows.

Both branches of a conditional are always worked out. So, in the branch that is not taken, each function that could
fail gets a harmless argument. That keeps NaN out of values and slopes alike, and out of a PLC's arithmetic.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from loopwright.expressions.algebra import fold, nodes
from loopwright.expressions.domains import HARMLESS, blend, domain_margin, is_nonzero
from loopwright.expressions.graph import ONE, RULES, ZERO, Call, Expression, Name, Number, simplified
from loopwright.expressions.wide_numbers import OVERFLOWING

COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")


@dataclass(frozen=True)
class LookupTable:
    """Straight lines between points, with `x` rising. Beyond its ends it holds their values."""

    x: tuple[float, ...]
    y: tuple[float, ...]

    def at(self, argument: Expression) -> Expression:
        """A sum of ramps, one from each point. Ties go to the first argument, so a point has its right-hand slope."""
        within = simplified("min", simplified("max", argument, self.x[0]), self.x[-1])
        total: Expression = Number(self.y[0])
        slope = 0.0
        for (left, right), (start, end) in zip(pairwise(self.x), pairwise(self.y), strict=True):
            bend = (end - start) / (right - left) - slope
            onward = within if left == self.x[0] else simplified("max", within, left)
            total, slope = total + bend * (onward - left), slope + bend
        return total


def lowered(expression: Expression, known: Mapping[str, Expression], tables: Mapping[str, LookupTable]) -> Expression:
    """A parsed formula in the functions of `RULES` alone, with the known names written out.

    A call of the table T is parsed as the function "table T".
    """
    lookups = {table_function(name): table for name, table in tables.items()}

    def branch(node: Call, arguments: list[Expression]) -> Expression:
        if node.function in RULES:
            return simplified(node.function, *arguments)
        if node.function in lookups:
            return lookups[node.function].at(*arguments)
        if node.function in COMPARISONS:
            return _compared(node.function, *arguments)
        return _decided(node.function, _as_switch(arguments[0]), *arguments[1:])

    return fold([expression], lambda leaf: known.get(leaf.name, leaf) if isinstance(leaf, Name) else leaf, branch)[0]


def needs_lowering(expression: Expression) -> bool:
    return any(isinstance(node, Call) and node.function not in RULES for node in nodes([expression]))


def table_function(name: str) -> str:
    return f"table {name}"


def _compared(comparison: str, left: Expression, right: Expression) -> Expression:
    less, more = simplified("below", left, right), simplified("below", right, left)
    equal = (ONE - less) * (ONE - more)
    return {"<": less, ">": more, "<=": ONE - more, ">=": ONE - less, "==": equal, "!=": ONE - equal}[comparison]


def _decided(function: str, switch: Expression, *others: Expression) -> Expression:
    opposite = ONE - switch
    match function:
        case "not":
            return opposite
        case "and":
            return switch * _guarded(_as_switch(others[0]), switch)
        case "or":
            return ONE - opposite * (ONE - _guarded(_as_switch(others[0]), opposite))
    return blend(switch, _guarded(others[0], switch), _guarded(others[1], opposite))


def _as_switch(condition: Expression) -> Expression:
    """1 where the condition holds, which is where it is not zero, and otherwise 0."""

    def is_switch(node: Call, of_arguments: list[bool]) -> bool:
        negates = node.function == "-" and node.arguments[0] == ONE
        return node.function == "below" or ((negates or node.function == "*") and all(of_arguments))

    return condition if fold([condition], lambda leaf: leaf in (ZERO, ONE), is_switch)[0] else is_nonzero(condition)


def _guarded(expression: Expression, switch: Expression) -> Expression:
    """The same where the switch is on, and finite where it is off."""

    def branch(node: Call, arguments: list[Expression]) -> Expression:
        if domain_margin(node) is not None or node.function in OVERFLOWING:
            by_second = node.function == "/" or (node.function == "^" and isinstance(arguments[0], Number))
            index = 1 if by_second else 0
            if not isinstance(arguments[index], Number):
                arguments[index] = blend(switch, arguments[index], 1.0 if by_second else HARMLESS)
        return simplified(node.function, *arguments)

    return fold([expression], lambda leaf: leaf, branch)[0]
