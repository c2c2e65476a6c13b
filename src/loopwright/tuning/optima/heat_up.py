"""The search for a heat-up: a move from cold, at full output for most of its way, in a block whose algorithm is known.

The IAE of such a move is nearly all fixed by the heater's power, so the cost is the time spent away from the set point.
A block's switches and holds make that cost rough, so the search takes no derivatives.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.progress import announce
from loopwright.simulation.response import Response
from loopwright.tuning.optima.installed_runs import overshoot_of
from loopwright.tuning.optima.installed_search import Installed
from loopwright.tuning.optima.robust_optimum import Solution, broken_constraint
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.runs import SEARCHING, Runner
from loopwright.tuning.search.descent import INFEASIBLE_COST, limits_near, until_sound
from loopwright.tuning.search.optimum import ON_A_LIMIT, Optimum
from loopwright.tuning.search.requirements import GRID_ACCURACY, RobustnessConstraint

# The PV has arrived when it is within this share of the move.
ARRIVAL_BAND = 0.005
# An overshoot of one band costs as much as arriving this share later.
_OVERSHOOT_CHARGE = 0.05
# The power of the load's IAE in the cost, which keeps the integral action from being given up for little.
_LOAD_SHARE = 0.03
_SAMPLES, _SHARPNESS = 2000, 4
# A trial lasts this many times as long as the linear optimum takes to settle with back-calculation.
_HORIZON = 3.5
# The starts, as factors on the linear optimum's Kc, Ki and Kd.
_FACTORS = ((1.25, 1.0, 0.75, 0.5), (1.0, 0.5, 0.25, 0.1), (1.0, 0.65))
_FIRST_STEPS = (0.25, -0.1)
_BUDGET = 60
# Where the PV lands depends on the scan in which the output leaves its limit, so the real scan is kept for longer.
_EFFORT = replace(SEARCHING, scans_if_long=1500)
_GRID_DENSITY = 200
_MOST_ROUNDS = 4


def heat_up_cost(responses: list[Response], ki: float) -> float:
    """The time that the moves spend away from their set points, with charges for overshoot and for slow loads."""
    if any(response.outcome != "complete" for response in responses) or not ki:
        return math.exp(INFEASIBLE_COST)
    overshoot = max(0.0, *map(overshoot_of, responses))
    time = math.fsum(map(_time_away, responses))
    # After a load step, the integral of the error is 1/ki.
    return float(time * (1 + _OVERSHOOT_CHARGE * overshoot / ARRIVAL_BAND) / abs(ki) ** _LOAD_SHARE)


def _time_away(response: Response) -> float:
    """An error of one band counts half, so that the cost has no steps."""
    band = ARRIVAL_BAND * sum(step.size for step in response.scenario.setpoint)
    until = response.scenario.horizon or min(response.end, 2 * _HORIZON * response.active_time)
    trace = response.at(np.linspace(0, until, _SAMPLES))
    errors = np.abs(trace.setpoint - trace.pv) / band
    away = errors**_SHARPNESS / (1 + errors**_SHARPNESS)
    # A PV that is still far off when a trial ends would stay away for longer.
    return until * float(away.mean()) * max(float(errors[-_SAMPLES // 10 :].max()), 1.0)


def best_heat_up(problem: Problem, linear: Solution) -> Installed | None:
    """The least cost within all the limits of the linear optimum. None if no settings do the moves."""

    def again(found: Installed, broken: RobustnessConstraint) -> Installed | None:
        return _HeatUpSearch(problem, replace(linear, requirements=found.solution.requirements.holding(broken))).best()

    def broken_by(found: Installed) -> RobustnessConstraint | None:
        return broken_constraint(problem, found.solution.optimum.controller, 1)

    return until_sound(_HeatUpSearch(problem, linear).best(), broken_by, again, _MOST_ROUNDS)


class _HeatUpSearch:
    """A point holds the logarithms of the gains. The set-point weight is one of the block's few."""

    def __init__(self, problem: Problem, linear: Solution) -> None:
        self._problem, self._linear, self._trials = problem, linear, 0
        self._first = problem.target.form.log_gains(linear.optimum.controller)
        self._slack = limits_near(linear.requirements, self._first, _GRID_DENSITY)
        plant, typical = problem.process.judged.simulated, problem.limited(linear.optimum.controller)
        self._runs = []
        for move in problem.judged_moves:
            scenario = problem.move_scenario(move)
            horizon = scenario.horizon or _HORIZON * Runner().run(plant, typical, scenario, SEARCHING).active_time
            self._runs.append(problem.runner.prepared(plant, typical, replace(scenario, horizon=horizon), _EFFORT))

    def _controller(self, point: Floats, weight: float) -> PID:
        return self._linear.requirements.controller(point, weight)

    def _cost(self, point: Floats, weight: float) -> float:
        """Its logarithm. Beyond a limit it slopes back towards that limit."""
        excess = -float(self._slack(point, 0.0).min())
        if excess > GRID_ACCURACY / 4:
            return INFEASIBLE_COST + excess
        self._trials += 1
        announce(f"Tuning the heat-up: trying settings ({self._trials})")
        controller = self._controller(point, weight)
        return math.log(heat_up_cost([run(self._problem.limited(controller)) for run in self._runs], controller.ki))

    def best(self) -> Installed | None:
        from scipy.optimize import minimize

        terms, requirements = len(self._first), self._linear.requirements
        points = [self._first + np.log(factors) for factors in itertools.product(*_FACTORS[:terms])]
        starts = itertools.product(points, self._problem.target.form.weights or (1.0,))
        point, weight = min(starts, key=lambda start: self._cost(*start))
        for step in _FIRST_STEPS:
            options = {"initial_simplex": np.vstack([point, point - step * np.eye(terms)]), "maxfev": _BUDGET}
            options |= {"xatol": 0.01, "fatol": 1e-3}
            found = minimize(self._cost, point, (weight,), "Nelder-Mead", options=options)  # type: ignore[call-overload]
            point = found.x
        slack = requirements.robustness_slack(point) | requirements.slack(point)
        if found.fun >= INFEASIBLE_COST or min(slack.values()) < -2 * GRID_ACCURACY:
            return None
        problem, controller = self._problem, self._controller(point, weight)
        plant, limited = problem.process.judged.simulated, problem.limited(controller)
        moves = [problem.runner.run(plant, limited, problem.move_scenario(move)) for move in problem.judged_moves]
        if any(response.outcome != "complete" for response in moves):
            return None
        active = tuple(constraint for constraint, left in slack.items() if left < ON_A_LIMIT)
        solution = replace(self._linear, optimum=Optimum(controller, heat_up_cost(moves, controller.ki), active))
        return Installed(solution, max(map(overshoot_of, moves)), held_by_overshoot=False)
