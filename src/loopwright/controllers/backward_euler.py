"""One scan of backward Euler for a controller's states, as formulas: x(new) = x + scan × rate(x(new)).

States that drive each other are solved together, so the step is stable at any scan and any ratio of filter to scan.
A limit that feeds back on the states, as the output's does in anti-windup, is first left open. Its value is then
the limited one of that solution, and the states are solved again with it. That is the exact implicit step as long as
the feedback opposes the excess, which anti-windup does. Rates that are not linear in their own states get a fixed
number of Newton's iterations, since a scan must end in a known time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from loopwright.expressions.algebra import differentiate, fold, names_in, nodes, substitute
from loopwright.expressions.graph import ONE, ZERO, Call, Expression, Name, Number, simplified

# Newton's iterations for rates that are not linear in their own states. One is exact for the others.
_NONLINEAR_ITERATIONS = 5
_SIGMOIDS = ("tanh", "atan", "asinh")

Assignment = tuple[str, Expression]


def change_name(state: str) -> str:
    """The working variable that ends as what the scan adds to a state."""
    return f"change {state}"


@dataclass(frozen=True)
class ImplicitStep:
    """Assignments to working variables, to be made in order. They read the states as they were before the scan."""

    assignments: tuple[Assignment, ...]

    @classmethod
    def of(cls, rates: Mapping[str, Expression], spans: Mapping[str, Expression]) -> ImplicitStep:
        """`spans` give the time by which each state advances."""
        return cls(tuple(_Solver({name: rate for name, rate in rates.items() if rate != ZERO}, spans).assignments()))

    def changes(self, states: Sequence[str]) -> list[Expression]:
        """What the scan adds to each state, with the working variables written out."""
        known: dict[str, Expression] = {}
        for name, value in self.assignments:
            known[name] = substitute(value, known)
        return [known.get(change_name(state), ZERO) for state in states]


class _Solver:
    def __init__(self, rates: Mapping[str, Expression], spans: Mapping[str, Expression]) -> None:
        self._rates, self._spans = rates, spans
        # Each state that has been given a change, at its new value.
        self._advanced: dict[str, Expression] = {}
        self._limit_values: dict[Expression, Expression] = {}
        self._limits = _limits_in_feedback(rates)

    def assignments(self) -> Iterator[Assignment]:
        yield from self._solve(set(self._rates))
        for number, limit in enumerate(self._limits, 1):
            arguments = (substitute(self._opened(argument), self._advanced) for argument in limit.arguments)
            value = self._limit_values[limit] = Name(f"limited {number}")
            yield value.name, simplified("clip", *arguments)
            yield from self._solve({name for name, rate in self._rates.items() if limit in nodes([rate])})
        if stale := self._behind_rival_limits():
            # A later limit may have released an earlier one, so Newton's method finishes on the rates as they are.
            self._limits = []
            yield from self._solve(stale)

    def _behind_rival_limits(self) -> set[str]:
        """The states that drive each other through several limits, of which one is not within the next."""
        found = set()
        for group in _coupled_groups(self._rates):
            parts = set(nodes(self._rates[name] for name in group))
            limits = [limit for limit in self._limits if limit in parts and not names_in(limit).isdisjoint(group)]
            if any(first not in nodes([second]) for first, second in pairwise(limits)):
                found.update(group)
        return found

    def _opened(self, expression: Expression) -> Expression:
        """With each limit in feedback at its value if that is known yet, and else left open."""

        def branch(node: Call, arguments: list[Expression]) -> Expression:
            if node in self._limits:
                return self._limit_values.get(node, arguments[0])
            if node.function == "-" and arguments[0] == arguments[1]:
                return ZERO
            return simplified(node.function, *arguments)

        return fold([expression], lambda leaf: leaf, branch)[0]

    def _solve(self, stale: set[str]) -> Iterator[Assignment]:
        """Solve for the `stale` states, and for all that they drive."""
        rates = {name: self._opened(rate) for name, rate in self._rates.items()}
        for group in _coupled_groups(rates):
            if stale.isdisjoint([*group, *names_in(*(rates[name] for name in group))]):
                continue
            stale.update(group)
            unsaturated = {name: _unsaturated(rates[name], group) for name in group}
            if any(unsaturated[name] != rates[name] for name in group):
                yield from self._newton_iteration(group, unsaturated, _slopes(unsaturated, group))
            slopes = _slopes(rates, group)
            is_linear = names_in(*(slope for row in slopes for slope in row)).isdisjoint(group)
            for _ in range(1 if is_linear else _NONLINEAR_ITERATIONS):
                yield from self._newton_iteration(group, rates, slopes)

    def _newton_iteration(
        self, group: list[str], rates: Mapping[str, Expression], slopes: list[list[Expression]]
    ) -> Iterator[Assignment]:
        changes = [Name(change_name(name)) if name in self._advanced else ZERO for name in group]
        residuals, matrix = [], []
        for name, change, row in zip(group, changes, slopes, strict=True):
            span = self._spans[name]
            residuals.append(span * substitute(rates[name], self._advanced) - change)
            slopes_now = (substitute(slope, self._advanced) for slope in row)
            diagonal = (ONE if column == name else ZERO for column in group)
            matrix.append([_entry(unit, span, slope) for unit, slope in zip(diagonal, slopes_now, strict=True)])
        corrections = solved(matrix, residuals)
        if len(group) > 1:
            # Each correction reads all the changes, so none of those may be overwritten yet.
            yield from ((f"correction {name}", value) for name, value in zip(group, corrections, strict=True))
            corrections = [Name(f"correction {name}") for name in group]
        for name, change, correction in zip(group, changes, corrections, strict=True):
            yield change_name(name), change + correction
            self._advanced[name] = Name(name) + Name(change_name(name))


def _slopes(rates: Mapping[str, Expression], group: list[str]) -> list[list[Expression]]:
    return [[differentiate(rates[row], column) for column in group] for row in group]


def _unsaturated(rate: Expression, group: list[str]) -> Expression:
    """The rate without the terms' saturation. From its solution Newton's method converges; from a flat part it cycles.

    What stands inside another function is left alone, since it may keep that function within its domain.
    """

    def branch(node: Call, opened: list[Expression]) -> Expression:
        moving = [new for new, old in zip(opened, node.arguments, strict=True) if not names_in(old).isdisjoint(group)]
        if node.function in (*_SIGMOIDS, "min", "max") and len(moving) == 1:
            return moving[0]
        if node.function in ("+", "-", "*"):
            return simplified(node.function, *opened)
        return opened[0] / node.arguments[1] if node.function == "/" else node

    return fold([rate], lambda leaf: leaf, branch)[0]


def _entry(unit: Expression, span: Expression, slope: Expression) -> Expression:
    """Unit less span × slope, without a double negative or a reciprocal, since people read the code made from it."""
    match slope:
        case Call("*", (Number(-1.0), decay)) | Call("-", (Number(0.0), decay)):
            return unit + _times(span, decay)
    return unit - _times(span, slope)


def _times(span: Expression, rate: Expression) -> Expression:
    match rate:
        case Call("/", (Number(1.0), time)):
            return span / time
    return span * rate


def solved(matrix: list[list[Expression]], right: list[Expression]) -> list[Expression]:
    """Gaussian elimination. It needs no pivoting, since the matrix is the identity less the scan times a Jacobian."""
    size = len(right)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row][pivot] / matrix[pivot][pivot]
            matrix[row] = [own - factor * other for own, other in zip(matrix[row], matrix[pivot], strict=True)]
            right[row] = right[row] - factor * right[pivot]
    for row in reversed(range(size)):
        for column in range(row + 1, size):
            right[row] = right[row] - matrix[row][column] * right[column]
        right[row] = right[row] / matrix[row][row]
    return right


def _drivers(rates: Mapping[str, Expression]) -> dict[str, set[str]]:
    """For each state: itself, and every state that reaches its rate directly or through others."""
    drivers = {name: {name} | (names_in(rate) & rates.keys()) for name, rate in rates.items()}
    for through in rates:
        for found in drivers.values():
            if through in found:
                found |= drivers[through]
    return drivers


def _coupled_groups(rates: Mapping[str, Expression]) -> list[list[str]]:
    """The sets of states that drive each other, each after those that drive it."""
    groups: dict[frozenset[str], list[str]] = {}
    for name, drivers in _drivers(rates).items():
        groups.setdefault(frozenset(drivers), []).append(name)
    return [groups[drivers] for drivers in sorted(groups, key=len)]


def _limits_in_feedback(rates: Mapping[str, Expression]) -> list[Call]:
    """The calls of clip that move states on which they depend, each after those within it."""
    drivers, parts = _drivers(rates), {name: set(nodes([rate])) for name, rate in rates.items()}
    found = []
    for node in nodes(rates.values()):
        if isinstance(node, Call) and node.function == "clip":
            upstream = {driver for name in names_in(node.arguments[0]) & rates.keys() for driver in drivers[name]}
            if any(node in parts[name] for name in upstream):
                found.append(node)
    return found
