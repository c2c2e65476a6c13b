"""A nonlinear model's steady states, and its linearisation there."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import format_number
from loopwright.expressions.algebra import differentiate_along
from loopwright.expressions.graph import ONE, ZERO, Expression
from loopwright.expressions.source import python_function
from loopwright.expressions.switches import Ties, jump_surfaces, tied
from loopwright.plants.conversion import from_state_space
from loopwright.plants.linear import TransferFunction, require_workable

if TYPE_CHECKING:
    from loopwright.plants.nonlinear import NonlinearModel

_OTHER_STARTS = 24
# The spreads of those starts round the guess, in turn.
_SPREADS = (0.03, 0.2, 1.0, 2.0)
# Solutions within this share of each other are the same, and one within the second share of the guess is the one meant.
_SAME, _AS_GUESSED = 1e-5, 0.1
# Another steady state is of like size if it is within this factor.
_LIKE_SIZE = 10
_NEWTON_STEPS, _HALVINGS = 60, 25
# Relative errors: at which Newton's method stops, and which is accepted if it can get no further.
_SOLVED, _STALLED = 1e-13, 1e-9
_ROUNDING = 1e-14
_TINY = 1e-300
_NEIGHBOUR = 1e-3
# A slope is a residue of rounding if moving the point by the first share makes it larger by the second factor.
_NUDGE, _RESIDUE_GROWTH = 1e-9, 100
_BRANCH_STEPS, _SMALLEST_BRANCH_STEP = 200, 1e-5
# A step below this share of the way is too short to land on another branch.
_KINK_STEP = 1e-3
_MOST_SINGLE_TIES = 8


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A steady state of a nonlinear model.

    Attributes
    ----------
    states : mapping of str to float
        The value of each state.
    op, pv : float
        The input that holds it, and the output there.
    stable : bool
        Whether the plant stays there by itself, with its input held.
    """

    states: Mapping[str, float]
    op: float
    pv: float
    stable: bool

    @property
    def vector(self) -> Floats:
        """The states and then the input."""
        return np.array([*self.states.values(), self.op])


@lru_cache(maxsize=64)
def _functions(
    rows: tuple[Expression, ...], unknowns: tuple[str, ...], parameters: tuple[str, ...], ties: Ties = ()
) -> tuple[Any, Any]:
    rows = tied(rows, ties)
    slopes = [slope for name in unknowns for slope in differentiate_along(rows, {name: ONE})]
    return python_function(rows, unknowns + parameters), python_function(slopes, unknowns + parameters)


class SteadyStates:
    """The unknowns are the states and then the input. The equations are the rates, and one quantity held."""

    def __init__(self, model: NonlinearModel) -> None:
        self._model = model
        self._by_pv: dict[float, OperatingPoint] = {}
        self._linear: dict[OperatingPoint, TransferFunction] = {}

    def _rows(self, held: str) -> tuple[Expression, ...]:
        balances = self._model.balances
        return *balances.rates, balances.quantities.get(held, ZERO)

    def _evaluate(self, held: str, point: Floats, *, slopes: bool = False, ties: Ties = ()) -> Floats:
        return self._values(self._rows(held), point, slopes=slopes, ties=ties)

    def _values(self, rows: tuple[Expression, ...], point: Floats, *, slopes: bool, ties: Ties = ()) -> Floats:
        balances = self._model.balances
        values_of, slopes_of = _functions(rows, (*balances.states, balances.input), balances.parameters, ties)
        arguments = [*point.tolist(), *self._model.parameters.values()]
        if slopes:
            return np.array(slopes_of(arguments)).reshape(len(point), -1).T
        return np.array(values_of(arguments))

    def _jacobian(self, point: Floats) -> Floats:
        """[[A, B], [C, D]] at a steady state. Terms that cancel there give zero, not what rounding leaves of them."""
        nudge = _NUDGE * np.random.default_rng(0).uniform(-1, 1, len(point))
        slopes, *nudged = (
            self._evaluate(self._model.output, point * (1 + side * nudge), slopes=True) for side in (0, -1, 1)
        )
        return np.where(_RESIDUE_GROWTH * np.abs(slopes) < np.abs(nudged).min(axis=0), 0.0, slopes)

    def _solve(self, held: str, value: float, start: Floats, *, over_a_kink: bool = False) -> Floats | None:
        """A steady state may lie right on a jump, as standstill does with friction, where no iteration can end."""
        found = self._newton(held, value, start, over_a_kink=over_a_kink)
        if found is not None or over_a_kink:
            return found
        surfaces = jump_surfaces(self._rows(held), (*self._model.states, self._model.input))
        for ties in dict.fromkeys([surfaces, *((each,) for each in surfaces[:_MOST_SINGLE_TIES])]):
            while ties and (found := self._newton(held, value, start, ties=ties)) is not None:
                found = np.where(
                    np.abs(found) < _SOLVED * np.where(start != 0, np.abs(start), np.abs(start).max()), 0.0, found
                )
                sizes = np.abs(self._values(ties, found, slopes=True)) @ np.maximum(np.abs(found), np.abs(start))
                met = np.abs(self._values(ties, found, slopes=False)) <= _STALLED * sizes
                if met.all():
                    return found
                ties = tuple(compress(ties, met))
        return None

    def _newton(
        self, held: str, value: float, start: Floats, *, over_a_kink: bool = False, ties: Ties = ()
    ) -> Floats | None:
        """Newton's method with a line search, which is blind to the units of states and equations.

        No line search passes a kink of unbounded slope, such as a weir's crest, so `over_a_kink` takes the first
        step whole. The jumps with the surfaces in `ties` have the values that they have on those.
        """
        target, point = np.append(np.zeros(len(start) - 1), value), start
        for count in range(_NEWTON_STEPS):
            slopes = self._evaluate(held, point, slopes=True, ties=ties)
            errors = self._evaluate(held, point, ties=ties) - target
            if not (np.isfinite(slopes).all() and np.isfinite(errors).all()):
                return None
            rows = np.abs(slopes * np.where(point != 0, np.abs(point), 1e-30)).max(axis=1)
            rows = np.where(rows > 1e-25, rows, np.abs(slopes).max(axis=1) + _TINY)
            if np.all(np.abs(errors) <= _SOLVED * (rows + np.abs(target))) or not errors.any():
                return point
            columns = np.abs(slopes / rows[:, None]).max(axis=0) + _TINY
            inverse = np.linalg.pinv(slopes / rows[:, None] / columns, rcond=_ROUNDING) / rows
            step = inverse @ errors
            if over_a_kink and count == 0:
                point = point - step / columns
                continue
            for share in 0.5 ** np.arange(_HALVINGS):
                trial = point - share * step / columns
                remaining = inverse @ (self._evaluate(held, trial, ties=ties) - target)
                if np.linalg.norm(remaining) < (1 - share / 4) * np.linalg.norm(step):
                    break
            else:
                return point if np.all(np.abs(errors) <= _STALLED * (rows + np.abs(target))) else None
            # What is left of a state whose true value is zero would otherwise never settle.
            point = np.where(np.abs(trial) < _ROUNDING * np.abs(point), 0.0, trial)
        return None

    def _point(self, vector: Floats) -> OperatingPoint:
        model = self._model
        poles = np.linalg.eigvals(self._jacobian(vector)[:-1, :-1])
        states = dict(zip(model.states, vector[:-1].tolist(), strict=True))
        pv = float(self._evaluate(model.output, vector)[-1])
        return OperatingPoint(states, float(vector[-1]), pv, bool(np.all(poles.real < -1e-13 * np.abs(poles).max())))

    def _solutions(self, held: str, value: float, guess: Floats) -> list[Floats]:
        """The distinct solutions found from seeded starts round the guess, nearest first."""
        rng = np.random.default_rng(0)
        found: list[Floats] = []
        scale = np.where(guess != 0, np.abs(guess), 1.0)
        for attempt in range(_OTHER_STARTS):
            spread = 0.0 if attempt == 0 else _SPREADS[attempt % len(_SPREADS)]
            noise = spread * rng.standard_normal(len(guess))
            with np.errstate(all="ignore"):
                point = self._solve(held, value, np.where(guess != 0, guess * np.exp(noise), noise))
            if point is not None and all(np.abs((point - other) / scale).max() > _SAME for other in found):
                found.append(point)
        return sorted(found, key=lambda point: math.hypot(*(point - guess) / scale))

    @cached_property
    def nominal(self) -> OperatingPoint:
        model = self._model
        guess = np.array([model.guess.get(name, 1.0 if model.guess else 0.0) for name in (*model.states, model.input)])
        held = model.hold
        if held not in model.guess and model.input in model.guess and not {*model.states} <= model.guess.keys():
            held = model.input
        value = model.guess.get(held, float(self._evaluate(held, guess)[-1]))
        with np.errstate(all="ignore"):
            direct = self._solve(held, value, guess)
        if direct is None or np.abs(direct - guess).max() > 0:
            near = direct is not None and np.all(np.abs(direct - guess) <= _AS_GUESSED * np.abs(guess))
            direct = direct if near else next(iter(self._solutions(held, value, guess)), None)
        if direct is None:
            if not np.isfinite(self._evaluate(held, guess)).all():
                cause = "The equations have no value at the operating point's guess, with these parameters."
            elif not np.isfinite(self._evaluate(held, guess, slopes=True)).all():
                cause = (
                    "The equations are infinitely steep at the operating point's guess, as a square root is at zero."
                )
            elif held:
                cause = f"No steady state was found near the operating point with {held} = {format_number(value, 6)}."
            else:
                cause = "No steady state was found near the operating point."
            raise DeclinedError(
                cause,
                "Give a better guess for every state and the input under [operating_point], or hold another quantity.",
            )
        return self._point(direct)

    def others(self, held: str) -> list[OperatingPoint]:
        """Further steady states with the nominal value of `held`, of like sign and size. Some may be missed."""
        nominal = self.nominal.vector
        found = self._solutions(held, float(self._evaluate(held, nominal)[-1]), nominal)[1:]
        if held == self._model.input and self.linearised(self.nominal).integrators:
            return []  # an integrator rests anywhere
        found = [np.where(np.abs(point) < 1e-12 * np.abs(nominal), 0.0, point) for point in found]
        largest = _LIKE_SIZE * np.where(nominal == 0, 1.0, np.abs(nominal))
        return [self._point(point) for point in found if np.all((point * nominal >= 0) & (np.abs(point) <= largest))]

    def exist(self) -> bool:
        """Whether the plant can rest at its operating point, and at another output next to it."""
        try:
            nominal = self.nominal
        except DeclinedError:
            return False
        step = _NEIGHBOUR * (abs(nominal.pv) or 1.0)
        with np.errstate(all="ignore"):
            found = (self._solve(self._model.output, nominal.pv + way, nominal.vector) for way in (step, -step))
            return any(point is not None for point in found)

    def at(self, pv: float | None) -> OperatingPoint:
        """The steady state with this output, on the branch through the operating point."""
        if pv is None or pv == self.nominal.pv:
            return self.nominal
        if pv not in self._by_pv:
            # A point further out may lie on the branch's very end, as at an empty tank, and give no way back.
            low, high = sorted((self.nominal.pv, pv))
            on_the_way = [point for known, point in self._by_pv.items() if low <= known <= high]
            nearest = min([self.nominal, *on_the_way], key=lambda point: abs(point.pv - pv))
            self._by_pv[pv] = self._point(self._follow(nearest, pv))
        return self._by_pv[pv]

    def _follow(self, start: OperatingPoint, pv: float) -> Floats:
        output, point, reached, step = self._model.output, start.vector, start.pv, (pv - start.pv) / 4
        # The determinant changes sign at a fold, where one branch turns into another.
        side = np.linalg.slogdet(self._evaluate(output, point, slopes=True))[0]
        for _ in range(_BRANCH_STEPS):
            goal = pv if abs(step) >= abs(pv - reached) else reached + step
            with np.errstate(all="ignore"):
                trial = self._solve(output, goal, point)
                if trial is None and abs(step) < _KINK_STEP * abs(pv - start.pv):
                    trial = self._solve(output, goal, point, over_a_kink=True)
            if trial is None or np.linalg.slogdet(self._evaluate(output, trial, slopes=True))[0] != side:
                step /= 4
                if abs(step) < _SMALLEST_BRANCH_STEP * abs(pv - start.pv):
                    break
            elif goal == pv:
                return trial
            else:
                point, reached, step = trial, goal, 1.5 * step
        raise DeclinedError(
            f"The plant has no steady state at {output} = {format_number(pv, 6)}: going there from the operating "
            f"point, the last is near {format_number(reached, 5)}.",
            "Choose a move within reach.",
        )

    def linearised(self, point: OperatingPoint) -> TransferFunction:
        """The transfer function for small changes round a steady state."""
        model = self._model
        if not model.input:
            raise InputError("The model is autonomous.", 'Name its input and output, as in input = "D".')
        if point not in self._linear:
            whole = self._jacobian(point.vector)
            try:
                plant = from_state_space(whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1], whole[-1:, -1:])
            except InputError:
                raise DeclinedError(
                    f"At {model.output} = {format_number(point.pv, 6)}, a small change in {model.input} "
                    f"does not move {model.output}.",
                    "Check the equations, or choose another operating point.",
                ) from None
            linear = TransferFunction(plant.numerator, plant.denominator, model.delay, model.time_unit)
            self._linear[point] = require_workable(linear)
        return self._linear[point]

    def state_space(self, point: OperatingPoint) -> tuple[Floats, Floats, Floats]:
        """A, B and C of the linearisation."""
        whole = self._jacobian(point.vector)
        return whole[:-1, :-1], whole[:-1, -1:], whole[-1:, :-1]

    def state_sizes(self, point: OperatingPoint, frequency: float, op_size: float) -> Floats:
        """How far each state swings with an input of this size and frequency."""
        a, b, _ = self.state_space(point)
        shifted = frequency * (1j + math.pi / 10) * np.eye(len(a)) - a
        return np.asarray(op_size * np.abs(np.linalg.solve(shifted, b[:, 0])) + 1e-12 * op_size)
