"""The cost of a set-point move, ∫ e² + ρ (u - final u)² dt: from Zubov's series, and by simulation."""

import math
from functools import lru_cache
from itertools import count, islice

import numpy as np

from loopwright.analysis.dynamics import Dynamics, after_move, closed_loop
from loopwright.analysis.series.monomials import monomials
from loopwright.analysis.zubov import value_series
from loopwright.controllers.controller import Controller
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.expressions.algebra import substitute
from loopwright.expressions.graph import Name
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import Simulator
from loopwright.tuning.optima.installed_runs import meets_a_limit
from loopwright.tuning.options import Move

# Exact for the squares of the integrator's polynomials.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_SHORT_OF_A_KINK = 1e-6


@lru_cache(maxsize=8)
def _without_dead_time(model: NonlinearModel) -> NonlinearModel:
    """With two more states in place of its dead time L: (1 - L s/3)/(1 + 2 L s/3 + L² s²/6) before the input."""
    if not model.delay:
        return model
    balances, point = model.balances, model.operating_point
    unused = (
        name for name in map("delayed{}".format, count()) if name not in {*balances.quantities, *model.parameters}
    )
    lagged, slope, output = map(Name, islice(unused, 3))
    late = {model.input: lagged - slope / 3}
    rates = {state: substitute(rate, late) for state, rate in zip(balances.states, balances.rates, strict=True)}
    rates |= {
        lagged.name: slope / model.delay,
        slope.name: (6 * (Name(model.input) - lagged) - 4 * slope) / model.delay,
    }
    return NonlinearModel(
        rates,
        input=model.input,
        output=output.name,
        parameters=model.parameters,
        definitions={output.name: substitute(balances.quantities[model.output], late)},
        operating_point={**point.states, model.input: point.op, lagged.name: point.op, slope.name: 0.0},
        input_limits=model.input_limits,
        time_unit=model.time_unit,
    )


class MoveCost:
    """The cost of one move, which is infinite for settings that are not stable.

    A controller without integral action would leave an offset, at infinite cost. As in the paper, its bias is taken
    to move with the set point. The series holds on one side of each kink, and has a Padé fraction for a dead time.
    The simulation has the plant as it is.
    """

    def __init__(self, model: NonlinearModel, typical: Controller, move: Move, effort_weight: float) -> None:
        self._model, self._move, self._weight = model, move, effort_weight
        self._finite = _without_dead_time(model)
        try:
            self._like = closed_loop(self._finite, typical, move[1])
        except DeclinedError:
            # The move may end right on a kink. The series is then that of the side from which it comes.
            self._move = move[0], move[1] + _SHORT_OF_A_KINK * (move[0] - move[1])
            self._like = closed_loop(self._finite, typical, self._move[1])
        self.integrates = after_move(self._finite, typical, self._move, self._like) is not None
        self._simulator: Simulator | None = None

    @property
    def states(self) -> int:
        return len(self._like.rest)

    def _posed(self, controller: Controller) -> tuple[Dynamics, Floats] | None:
        """The stable loop, and its start."""
        start = closed_loop(self._finite, controller, self._move[0], self._like).rest
        if self.integrates:
            loop = after_move(self._finite, controller, self._move, self._like)
        else:
            loop = closed_loop(self._finite, controller, self._move[1], self._like)
            start[len(self._finite.states) :] = loop.rest[len(self._finite.states) :]
        return (loop, start) if loop and loop.hurwitz else None

    def series(self, controller: Controller, order: int) -> float:
        if (posed := self._posed(controller)) is None:
            return math.inf
        loop, start = posed
        # With the start about one unit away in each state, the coefficients are the terms of the sum.
        away = start - loop.rest
        pushed = np.abs(loop.jacobian) @ np.abs(away) / np.abs(np.linalg.eigvals(loop.jacobian)).max()
        scales = np.where(away != 0, np.abs(away), np.where(pushed > 0, pushed, 1.0))
        scales = np.maximum(scales, 1e-6 * pushed)
        terms = monomials(len(start), order).at(away / scales)
        return float(value_series(loop, np.diag(scales), order, self._weight) @ terms)

    def response(self, controller: Controller) -> Response:
        (start, end), steady = self._move, self._model.steady_states
        if self._simulator is None:
            scenario = (
                Scenario((Step(end - start),), initial_pv=start)
                if self.integrates
                else Scenario(initial_pv=end, initial_states=steady.at(start).states)
            )
            self._simulator = Simulator(self._model, controller, scenario, 1e-9, most_steps=5000)
        return self._simulator.run(controller)

    def meets_a_limit(self, controller: Controller) -> bool:
        return meets_a_limit(self.response(controller), controller)

    def simulated(self, controller: Controller) -> float:
        if self._posed(controller) is None or (response := self.response(controller)).outcome != "complete":
            return math.inf
        edges = response.step_times
        halves = np.diff(edges)[:, None] / 2
        trace = response.at((edges[:-1, None] + halves * (_NODES + 1)).ravel())
        error, effort = trace.setpoint - trace.pv, trace.op - self._model.steady_states.at(self._move[1]).op
        if abs(error[-1]) > 1e-4 * abs(self._move[1] - self._move[0]):
            return math.inf  # it has come to rest somewhere else
        return float((error**2 + self._weight * effort**2) @ (halves * _WEIGHTS).ravel())
