"""The optimal controller within the input's limits, as a reference to emulate (Mhaskar et al. 2005, Remark 7).

It minimises ∫ e² + ρ (u - final u)² dt on the nonlinear model, by the iterative LQR of Li and Todorov (2004) with the
clamp of Tassa et al. (2014). Its trial runs have feedback, so an unstable plant is no harder than a stable one.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.expressions.algebra import differentiate
from loopwright.expressions.source import python_function
from loopwright.plants.nonlinear import NonlinearModel, StateEquations
from loopwright.simulation.response import Trace

_STEPS, _MOST_ROUNDS = 60, 20
_SHARES_OF_A_STEP = (1.0, 0.4, 0.15, 0.04)
_CONVERGED = 2e-3
# The first step, in closed-loop times; and the run's length, in the slowest times of the optimal linear loop.
_FIRST_STEP, _LENGTH = 0.1, 8.0
# The run is made this many times as long, in turn, until its error ends below a share of the largest.
_STRETCHES, _ARRIVED = (1.0, 4.0, 16.0, 64.0), 0.02
# A mode that takes more than this many closed-loop times is left to itself.
_SLOWEST = 10.0


class _Run(NamedTuple):
    """For each step: the states and the input; and the rows [A B] of that step, above [C D] of the output."""

    points: Floats
    slopes: Floats
    errors: Floats
    cost: float


@lru_cache(maxsize=16)
def _rates_and_slopes(balances: StateEquations, output: str) -> Callable[[Sequence[float]], list[float]]:
    """A row for each rate and then the output, which holds its slopes by the states and the input, and its value."""
    names = (*balances.states, balances.input)
    rows = (
        [*(differentiate(row, name) for name in names), row] for row in (*balances.rates, balances.quantities[output])
    )
    return python_function([entry for row in rows for entry in row], (*names, *balances.parameters))


@dataclass(frozen=True, eq=False)
class _Move:
    """From the states `start` to `rest`, which holds the final states and input. `steps` are lengths of time."""

    model: NonlinearModel
    start: Floats
    rest: Floats
    setpoint: float
    weight: float
    steps: Floats

    def _stepped(self, point: Floats, step: float) -> tuple[Floats, Floats, float]:
        """The next states, the slopes and the error. The step is exact for the linearised rates, however stiff."""
        from scipy.linalg import expm

        balances, count = self.model.balances, len(self.start)
        values = [*point.tolist(), *(self.model.parameters[name] for name in balances.parameters)]
        rows = np.reshape(_rates_and_slopes(balances, self.model.output)(values), (count + 1, -1))
        flow = np.zeros((count + 2, count + 2))
        flow[:count] = step * rows[:count]
        flow = expm(flow) if np.isfinite(flow).all() else np.full_like(flow, math.nan)
        return (
            point[:count] + flow[:count, -1],
            np.vstack([flow[:count, :-1], rows[-1, :-1]]),
            rows[-1, -1] - self.setpoint,
        )

    def at_rest(self) -> _Run:
        slopes = np.array([self._stepped(self.rest, step)[1] for step in self.steps.tolist()])
        return _Run(np.tile(self.rest, (len(slopes), 1)), slopes, np.zeros(len(slopes)), math.inf)

    def run(self, near: _Run, changes: Floats, gains: Floats) -> _Run:
        """With the inputs of `near`, their changes, and feedback on the distance from its states."""
        (low, high), states = self.model.input_limits or (-math.inf, math.inf), self.start
        points, slopes, errors = np.empty_like(near.points), np.empty_like(near.slopes), np.empty_like(near.errors)
        for index, step in enumerate(self.steps.tolist()):
            op = near.points[index, -1] + changes[index] + gains[index] @ (states - near.points[index, :-1])
            points[index] = *states, min(max(op, low), high)
            states, slopes[index], errors[index] = self._stepped(points[index], step)
            if not np.isfinite(states).all():
                return near._replace(cost=math.inf)
        cost = self.steps @ (errors**2 + self.weight * (points[:, -1] - self.rest[-1]) ** 2)
        return _Run(points, slopes, errors, float(cost))

    def policy(self, near: _Run) -> tuple[Floats, Floats]:
        """The changes of the inputs, and the feedback gains, that are best on the linearisation along a run."""
        (low, high), count = self.model.input_limits or (-math.inf, math.inf), len(self.start)
        changes, gains = np.zeros(len(self.steps)), np.zeros((len(self.steps), count))
        value_slope, value_curvature = np.zeros(count), np.zeros((count, count))
        for index in reversed(range(len(self.steps))):
            step, op, flow, output = (
                self.steps[index],
                near.points[index, -1],
                near.slopes[index, :-1],
                near.slopes[index, -1],
            )
            slope = flow.T @ value_slope + step * near.errors[index] * output
            curvature = flow.T @ value_curvature @ flow + step * np.outer(output, output)
            slope[-1] += step * self.weight * (op - self.rest[-1])
            curvature[-1, -1] += step * self.weight
            wanted = -slope[-1] / curvature[-1, -1]
            changes[index] = min(max(wanted, low - op), high - op)
            if changes[index] == wanted:
                gains[index] = -curvature[-1, :-1] / curvature[-1, -1]
            closed = np.vstack([np.eye(count), gains[index]])
            value_slope = closed.T @ (slope + curvature[:, -1] * changes[index])
            value_curvature = closed.T @ curvature @ closed
        return changes, gains

    def best(self) -> _Run:
        found = self.at_rest()
        for _ in range(_MOST_ROUNDS):
            changes, gains = self.policy(found)
            # The first run has only its feedback, of which a gentler share may be needed.
            is_first = found.cost == math.inf
            trials = (
                self.run(found, share * changes, gains * (share if is_first else 1)) for share in _SHARES_OF_A_STEP
            )
            better = next((trial for trial in trials if trial.cost < found.cost), found)
            found, cost = better, found.cost
            if not found.cost < (1 - _CONVERGED) * cost:
                break
        return found


def optimal_response(model: NonlinearModel, start: Floats, setpoint: float, tau_cl: float) -> Trace | None:
    """The signals from these states, without the dead time. None if no input was found that reaches the set point.

    With ρ as the plant's squared gain at the frequency 1/tau_cl, that is about where the optimal loop crosses over.
    """
    linear, rest = model.linearise(setpoint), model.steady_states.at(setpoint).vector
    weight = float(abs(linear.frequency_response([1 / tau_cl])[0])) ** 2
    roots = np.abs(linear.zeros) if len(linear.zeros) else np.array([math.inf])
    slowest = tau_cl * float(np.clip(1 / (tau_cl * roots.min() + 1e-300), 1.0, _SLOWEST))
    first = _FIRST_STEP * min(tau_cl, max(linear.time_scales[: linear.order] or (tau_cl,)))
    for stretch in _STRETCHES:
        length = _LENGTH * slowest * stretch
        # The steps grow, but their first half is nearly even, since a limit may hold the input for long.
        edges = length * np.linspace(0, 1, _STEPS + 1) ** max(math.log(length / first, _STEPS), 1.0)
        with np.errstate(all="ignore"):
            run = _Move(model, start, rest, setpoint, weight, np.diff(edges)).best()
        if run.cost < math.inf and abs(run.errors[-_STEPS // 10 :]).max() <= _ARRIVED * abs(run.errors).max():
            return Trace(edges[:-1], np.full(_STEPS, setpoint), setpoint + run.errors, run.points[:, -1])
    return None
