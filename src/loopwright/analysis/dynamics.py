"""A closed loop, or an autonomous model, as equations x' = F(x) about a point of rest."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from loopwright.analysis.kinks import LIMIT_NAMES, Piece, narrowed, saturation_pieces
from loopwright.analysis.series.elementary import evaluate_in
from loopwright.controllers.equations import Equations, plant_name
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.diagram.blocks import OP, PV, SP
from loopwright.diagram.parts import CONTROLLER, Law, balances_block, equations_block
from loopwright.diagram.wiring import connect
from loopwright.expressions.algebra import differentiate_along, names_in
from loopwright.expressions.graph import ONE, Expression, Name
from loopwright.expressions.source import python_function
from loopwright.loops.breaking import single_loop_values
from loopwright.plants.nonlinear import NonlinearModel, StateEquations
from loopwright.wording.audience import option

_NEWTON_STEPS = 30
# An error at rest below this share of the move is rounding.
_NO_OFFSET = 1e-7


@dataclass(frozen=True, eq=False)
class RateEquations:
    """The equations, apart from their numbers. `signals` are a loop's error and OP.

    Where the `true` equations have a kink, these may follow one side of it. They then hold while every one of
    `switching_surfaces` is negative. Each surface has a name for its cause.
    """

    states: tuple[str, ...]
    rates: tuple[Expression, ...]
    signals: tuple[Expression, ...] = ()
    switching_surfaces: tuple[tuple[str, Expression], ...] = ()
    true: RateEquations | None = None

    @cached_property
    def constants(self) -> tuple[str, ...]:
        return tuple(sorted(names_in(*self.rates, *self.signals) - {*self.states}))

    @cached_property
    def rates_and_slopes(self) -> Callable[[Sequence[float]], list[float]]:
        slopes = [slope for name in self.states for slope in differentiate_along(self.rates, {name: ONE})]
        return python_function([*self.rates, *slopes], self.states + self.constants)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Equations with their numbers, and their point of rest."""

    structure: RateEquations
    constants: Mapping[str, float]
    rest: Floats

    @property
    def names(self) -> list[str]:
        """The states as the user knows them."""
        return [_shown(name) for name in self.structure.states]

    @property
    def op_limits(self) -> tuple[float, float]:
        """A loop's limits, which are infinite where it has none."""
        low, high = (self.constants[limit.name] for limit in LIMIT_NAMES)
        return low, high

    @property
    def setpoint(self) -> float | None:
        return self.constants.get(SP)

    @property
    def error(self) -> float:
        """A loop's set point less its PV, at rest."""
        return self.at(self.structure.signals[:1], self.rest[:, None]).item()

    def values(self, states: Iterable[Any]) -> dict[str, Any]:
        return {**self.constants, **dict(zip(self.structure.states, states, strict=True))}

    def at(self, roots: Sequence[Expression], states: Floats) -> Floats:
        """A row for each root, from a row for each state. NaN outside the equations' domain."""
        with np.errstate(all="ignore"):
            found = evaluate_in(roots, self.values(states), on_arrays=True)
        return np.array([np.broadcast_to(each, states.shape[1:]) for each in found]).reshape(
            len(roots), *states.shape[1:]
        )

    def linearised(self, states: Floats) -> tuple[Floats, Floats]:
        """The rates and their Jacobian."""
        constants = (self.constants[name] for name in self.structure.constants)
        rows = np.reshape(self.structure.rates_and_slopes([*states.tolist(), *constants]), (-1, len(states)))
        return rows[0], rows[1:].T

    @cached_property
    def pieces(self) -> list[Piece]:
        """The rates between the OP's limits and at each, if these equations go through them."""
        return saturation_pieces(self.structure.rates, self.constants)

    @cached_property
    def jacobian(self) -> Floats:
        return self.linearised(self.rest)[1]

    @property
    def hurwitz(self) -> bool:
        if not np.isfinite(self.jacobian).all():
            return False
        poles = np.linalg.eigvals(self.jacobian)
        return bool(poles.real.max() < -1e-11 * np.abs(poles).max())

    def settled(self, setpoint: float | None = None) -> Dynamics | None:
        """The same loop with `rest` moved to the nearest equilibrium, for another set point if one is given.

        The OP's limits are ignored, or a loop that has wound up against one would pass for settled.
        """
        moved = self if setpoint is None else replace(self, constants={**self.constants, SP: setpoint})
        unlimited, point = moved._unlimited(), self.rest
        for _ in range(_NEWTON_STEPS):
            rates, slopes = unlimited.linearised(point)
            if not np.isfinite(slopes).all() or not np.isfinite(rates).all() or np.linalg.slogdet(slopes)[0] == 0:
                return None
            step = np.linalg.solve(slopes, rates)
            point = point - step
            if np.abs(step).max() <= 1e-11 * np.abs(point).max() + 1e-100:
                return replace(moved, rest=point)
        return None

    def _unlimited(self) -> Dynamics:
        low, high = LIMIT_NAMES
        return replace(self, constants={**self.constants, low.name: -math.inf, high.name: math.inf})

    def resting_at(self, setpoint: float) -> Dynamics | None:
        """The true loop at rest at a set point near its own. None if it cannot rest there within its limits."""
        there = replace(self, structure=self.structure.true or self.structure).settled(setpoint)
        if there is None:
            return None
        op, (low, high) = there._unlimited().at(there.structure.signals[1:], there.rest[:, None]).item(), self.op_limits
        return there if low <= op <= high else None

    def within(self, box: Mapping[str, tuple[float, float]], cause: str = "") -> Dynamics:
        """With further surfaces that keep the named states between two ends, on the sides that have no box yet."""
        states, known = dict(zip(self.names, map(Name, self.structure.states), strict=True)), dict(self.constants)
        surfaces = list(self.structure.switching_surfaces)
        for name, ends in box.items():
            for side, end in zip(("low", "high"), ends, strict=True):
                if math.isfinite(end) and (limit := Name(f"{side} end of {name}")).name not in known:
                    known[limit.name] = float(end)
                    surface = limit - states[name] if side == "low" else states[name] - limit
                    surfaces.append((cause or f"the box on {name}", surface))
        return Dynamics(replace(self.structure, switching_surfaces=tuple(surfaces)), known, self.rest)


def _shown(state: str) -> str:
    own = state.split()[-1]
    return own if state == plant_name(own) else f"{CONTROLLER}.{own}"


def require_no_dead_time(plant: NonlinearModel, controller: Law) -> None:
    if plant.delay or controller.equations.delay_lines:
        raise DeclinedError(
            "The loop has dead time, and a region needs a finite number of states.",
            f"Leave {option('order')} out, to get the set-point steps that recover in simulation.",
        )


def autonomous(model: NonlinearModel, *, across_kinks: bool = False) -> Dynamics:
    """The model by itself; an input is held where it is."""
    point, held = model.operating_point, plant_name(model.input)
    system = connect(balances_block(model.balances, output="", op=held), inputs={held: point.op})
    structure = RateEquations(tuple(system.rates), tuple(system.rates.values()))
    constants = {plant_name(name): value for name, value in (*model.parameters.items(), (model.input, point.op))}
    return _narrowed(Dynamics(structure, constants, point.vector[:-1]), across_kinks)


def closed_loop(
    model: NonlinearModel, controller: Law, pv: float, like: Dynamics | None = None, *, across_kinks: bool = False
) -> Dynamics:
    """The loop, started without a bump at the steady state with this output, which is also its set point.

    `like` is the same loop with other settings, whose equations can be used again. The equations are smooth,
    unless they are to hold `across_kinks`.
    """
    point, equations = model.steady_states.at(pv), controller.equations
    known = single_loop_values(model, point, equations, controller.parameters) | {SP: float(pv)}
    structure = like.structure if like else _closed(model.balances, model.output, equations)
    rest = np.array([known.pop(name) for name in structure.states])
    return Dynamics(structure, known, rest) if like else _narrowed(Dynamics(structure, known, rest), across_kinks)


def after_move(model: NonlinearModel, controller: Law, move: tuple[float, float], like: Dynamics) -> Dynamics | None:
    """The loop as it was started before the move, at rest after it. None if it does not reach the new set point."""
    before, after = (closed_loop(model, controller, pv, like) for pv in move)
    constants = {**before.constants, SP: move[1]}
    if constants == after.constants:
        return after
    found = replace(after, constants=constants).settled()
    return found if found and abs(found.error) < _NO_OFFSET * abs(move[1] - move[0]) else None


@lru_cache(maxsize=32)
def _closed(balances: StateEquations, output: str, equations: Equations) -> RateEquations:
    if balances.input in names_in(balances.quantities[output]):
        raise DeclinedError(
            f"{balances.input} moves {output} at once, so the loop's equations are implicit.",
            "Give the sensor or the valve a lag of its own, as a further state.",
        )
    system = connect(balances_block(balances, output), equations_block(equations), inputs={SP: 0.0})
    states, signals = system.moving_states, system.signals
    return RateEquations(states, tuple(system.rates[name] for name in states), (signals[SP] - signals[PV], signals[OP]))


def _narrowed(dynamics: Dynamics, across_kinks: bool) -> Dynamics:
    true, at_rest = dynamics.structure, dynamics.values(dynamics.rest.tolist())
    roots, surfaces = narrowed((*true.rates, *true.signals), true.states, at_rest, across_kinks=across_kinks)
    rates, signals = tuple(roots[: len(true.rates)]), tuple(roots[len(true.rates) :])
    return replace(dynamics, structure=RateEquations(true.states, rates, signals, surfaces, true))
