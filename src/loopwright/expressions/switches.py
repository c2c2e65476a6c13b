"""Equations made ready for an integrator that locates their switches.

A comparison or a `sign` is a jump. It is held through a step on one side of its surface, so that the step is smooth.
Where both sides push towards the surface, the state slides along it, at the mixture of the two sides' rates that keeps
it there (Filippov 1988). Kinks and poles stay as they are, and are only watched.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from loopwright.expressions.algebra import fold, names_in, nodes, substitute
from loopwright.expressions.domains import GATE, JUMPS, is_root, is_whole_power
from loopwright.expressions.graph import ONE, ZERO, Call, Expression, Name, Number, call, simplified

# A jump's parameters: the weights of its two sides and of a tie. In sliding, `GAIN` times the surface's value moves
# weight from under to above.
MODE_SIZE = 4
ABOVE, UNDER, TIE, GAIN = range(MODE_SIZE)
# Mixing whole sides may make the equations this many times larger, and by this many operations more.
_MOST_GROWTH, _FREE_OPERATIONS = 4, 500
_NO_FLOOR = -1e300

type Ties = tuple[Expression, ...]


class Switched(NamedTuple):
    """Equations whose jumps follow the parameters named in `modes`.

    A surface is zero at its switch. Those of the `jumps` come first, then those of the `kinks`, and then the poles'.
    """

    roots: list[Expression]
    surfaces: list[Expression]
    jumps: int
    kinks: int
    modes: list[str]


def jump_surfaces(roots: Sequence[Expression], moving: Collection[str]) -> Ties:
    """What is zero at each jump that depends on the `moving` names."""
    found: dict[Expression, None] = {}
    for node in nodes(roots):
        if isinstance(node, Call) and node.function in JUMPS and not names_in(node).isdisjoint(moving):
            found[_surface_of(node, node.arguments, found)[0]] = None
    return tuple(found)


def tied(roots: Sequence[Expression], ties: Ties) -> tuple[Expression, ...]:
    """The roots as they are right on these surfaces, where a sign is zero and a strict comparison fails."""

    def branch(node: Call, arguments: list[Expression]) -> Expression:
        is_tied = node.function in JUMPS and _surface_of(node, node.arguments, ties)[0] in ties
        return ZERO if is_tied else simplified(node.function, *arguments)

    return tuple(fold(roots, lambda leaf: leaf, branch) if ties else roots)


def _surface_of(jump: Call, arguments: Sequence[Expression], known: Collection[Expression]) -> tuple[Expression, bool]:
    """What is zero at a jump, and whether it had to be turned round to be one of the `known` surfaces."""
    high, low = (arguments[0], ZERO) if jump.function == "sign" else (arguments[1], arguments[0])
    is_turned = low - high in known or high == ZERO
    return (low - high if is_turned else high - low), is_turned


def switched(roots: Sequence[Expression], moving: Collection[str]) -> Switched:
    """Only switches that depend on the `moving` names count. A `clip` is a controller's limit, and shows in the OP."""
    order = nodes(roots)
    depends = fold(order, lambda leaf: isinstance(leaf, Name) and leaf.name in moving, lambda _, parts: any(parts))
    survey = _Survey({node for node, moves in zip(order, depends, strict=True) if moves})
    held = fold(roots, lambda leaf: leaf, survey.branch)
    jumps = list(survey.jumps)
    budget = _MOST_GROWTH * len(order) + _FREE_OPERATIONS
    for index in range(len(jumps)):
        mixed = _mixed(held, index)
        held = mixed if len(nodes(mixed)) <= budget else held
    weights: dict[Expression, Expression] = {}
    for index, surface in enumerate(jumps):
        above, under, _, gain = _mode(index)
        weights |= {above: above + gain * surface, under: under - gain * surface}
    # A surface reads the modes that are within it as they are held.
    weights |= {_as_held(name): name for index in range(len(jumps)) for name in _mode(index)}
    watched = [*jumps, *survey.kinks, *survey.poles]
    return Switched(
        fold(held, lambda leaf: weights.get(leaf, leaf), lambda node, parts: call(node.function, *parts))
        if jumps
        else list(roots),
        watched,
        len(jumps),
        len(survey.kinks),
        [name.name for index in range(len(jumps)) for name in _mode(index)],
    )


def _mode(index: int) -> list[Name]:
    return [Name(f"switch {index} {field}") for field in range(MODE_SIZE)]


def _as_held(name: Name) -> Name:
    return Name(f"held {name.name}")


class _Survey:
    """One pass over the equations, which gathers the surfaces and puts each jump's weights in its place."""

    def __init__(self, moving: set[Expression]) -> None:
        self._moving = moving
        self.jumps: dict[Expression, int] = {}
        self.kinks: dict[Expression, None] = {}
        self.poles: dict[Expression, None] = {}

    def branch(self, node: Call, arguments: list[Expression]) -> Expression:
        if node not in self._moving:
            return node
        if node.function in JUMPS:
            surface, is_turned = _surface_of(node, arguments, self.jumps)
            above, under, *_ = _mode(self.jumps.setdefault(surface, len(self.jumps)))
            above, under = (under, above) if is_turned else (above, under)
            return above - under if node.function == "sign" else above
        if node.function in ("abs", "min", "max"):
            self.kinks[arguments[0] if node.function == "abs" else arguments[0] - arguments[1]] = None
        elif node.function == "tan":
            self.poles[simplified("cos", arguments[0])] = None
        elif (divisor := _divisor(node)) is not None and node.arguments[divisor] in self._moving:
            self.poles |= dict.fromkeys(_factors(arguments[divisor]))
        elif is_root(node) and self.jumps:
            arguments[0] = self._kept_in_domain(arguments[0])
        return call(node.function, *arguments)

    def _kept_in_domain(self, argument: Expression) -> Expression:
        """A step on trial takes if(h > 0, sqrt(h), 0) beyond its surface, where the root must still have a value."""
        within, floor = names_in(argument), None
        for surface, index in self.jumps.items():
            if any(name.name in within for name in _mode(index)):
                above, under, _, gain = map(_as_held, _mode(index))
                value = substitute(
                    surface, {name.name: _as_held(name) for each in range(index) for name in _mode(each)}
                )
                applies = call("below", ZERO, (above - under) * value) * (ONE - call("below", ZERO, gain))
                floor = applies * (floor or _NO_FLOOR)
        return argument if floor is None else call("max", argument, floor)


def _divisor(node: Call) -> int | None:
    """Which argument, if any, may be divided by."""
    if node.function == "/":
        return 1
    return 0 if node.function == "^" and not (is_whole_power(node) or is_root(node)) else None


def _factors(divisor: Expression) -> Iterator[Expression]:
    """The parts of a divisor that change sign where it is zero, as x does in k*x^2."""
    waiting = [divisor]
    seen = set[Expression]()
    while waiting:
        match part := waiting.pop():
            case _ if part in seen:
                pass
            case Call("*", arguments):
                waiting += arguments
            case Call("/" | "abs" | "^" | "sqrt", arguments):
                waiting.append(arguments[0])
            case Number() | Call("exp" | "cosh"):
                pass
            case _:
                yield part
        seen.add(part)


def _mixed(roots: Sequence[Expression], index: int) -> list[Expression]:
    """The roots as linear functions of one jump's weights, as Filippov's rule needs them."""
    above, under, tie, _ = _mode(index)
    weights = (above, under, tie)

    class Forms(NamedTuple):
        mixture: Expression
        sides: tuple[Expression, ...] | None

    def leaf(node: Expression) -> Forms:
        is_weight = node in (above, under)
        return Forms(node, tuple(ONE if node == weight else ZERO for weight in weights) if is_weight else None)

    def branch(node: Call, parts: list[Forms]) -> Forms:
        involved = [part.sides is not None for part in parts]
        if not any(involved):
            return Forms(node, None)
        sides = tuple(
            simplified(node.function, *(part.sides[side] if part.sides else part.mixture for part in parts))
            for side in range(len(weights))
        )
        is_scaled = involved.count(True) == 1 and (
            node.function in ("*", GATE) or (node.function == "/" and involved[0])
        )
        if node.function in ("+", "-") or is_scaled:
            return Forms(call(node.function, *(part.mixture for part in parts)), sides)
        gated = (call(GATE, weight, side) for weight, side in zip(weights, sides, strict=True) if side != ZERO)
        return Forms(sum(gated, ZERO), sides)

    return [forms.mixture for forms in fold(roots, leaf, branch)]
