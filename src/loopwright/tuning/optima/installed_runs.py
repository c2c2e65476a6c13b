"""The cost of a controller on the loop as it will run: the real equations and moves, sampled, between the limits."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario
from loopwright.simulation.simulator import Simulator
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT
from loopwright.tuning.options import Goal
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.tuning.problems.process import PlantModel
from loopwright.tuning.runs import SEARCHING, Run
from loopwright.tuning.search.descent import INFEASIBLE_COST

# How far the moves count against the load. With loads as the goal they only settle the set-point weight.
TRACKING_SHARES: dict[Goal | None, float] = {None: 0.5, "setpoint": 1.0, "load": 0.02}
# A search aims at this share of the limit on overshoot, which leaves room for settings that are a little off.
OVERSHOOT_AIM = 0.8
# What stands for the overshoot of a loop that fails or is not worth running.
FAILED_OVERSHOOT = 20.0
# A load that does not settle counts as a move with this overshoot: worse than most, but better than no design.
_UNSETTLED_LOAD = 1.0
# Runs end after these multiples of a typical settling time, so they need more scans than that time has.
PATIENCE, PATIENCE_FOR_STARTS = 2.5, 4.0
_EFFORT = replace(SEARCHING, scans=4 * SEARCHING.scans, scans_if_long=4 * SEARCHING.scans_if_long)


class Rank(NamedTuple):
    """Lower is better: first in the overshoot beyond its limit, and then in the logarithm of the cost."""

    excess: float
    log_cost: float


FAILS = Rank(math.inf, math.inf)


def overshoot_of(response: Response) -> float:
    """How far the PV passes the new set point, as a share of the move. A run that fails has a large one."""
    if response.outcome != "complete":
        return FAILED_OVERSHOOT
    start, size = response.scenario.initial_pv or 0.0, sum(step.size for step in response.scenario.setpoint)
    return min(float(((response.pv_turning_points[:, 2] - start) / size).max()) - 1, FAILED_OVERSHOOT)


def meets_a_limit(response: Response, controller: Controller) -> bool:
    """Whether the OP reaches one of the controller's limits."""
    (low, high), ops = controller.limits or (-math.inf, math.inf), response.at(response.step_times).op
    return bool(ops.min() <= low or ops.max() >= high)


@once_per_problem
def on_own_model(problem: Problem) -> Problem:
    """A design that is to be judged on another plant must not be tuned on that plant."""
    if problem.process.other_plant is None:
        return problem
    own = replace(
        problem.operating_range, model=problem.operating_range.model.changed(delay=problem.design_model.delay)
    )
    judged = PlantModel(problem.design_model, own)
    return replace(problem, process=replace(problem.process, judged=judged, other_plant=None))


class InstalledRuns:
    """The moves and the load, for controllers like `typical`. They end after `patience` times its settling time."""

    def __init__(self, problem: Problem, typical: Controller, patience: float = PATIENCE) -> None:
        self._problem = problem

        def prepared(controller: Controller, scenario: Scenario) -> Run:
            plant = problem.process.judged.simulated
            first = Simulator(plant, controller, scenario, SEARCHING.tolerance, most_steps=SEARCHING.most_steps)
            if not scenario.horizon and (response := first.run(controller)).outcome == "complete":
                scenario = replace(scenario, horizon=patience * response.active_time or None)
            return problem.runner.prepared(plant, controller, scenario, _EFFORT)

        self._moves = [prepared(problem.limited(typical), problem.move_scenario(move)) for move in problem.judged_moves]
        self._load = prepared(problem.for_loads(typical), problem.load_scenario(problem.specification.load_size))

    def overshoots(self, controller: Controller) -> list[float]:
        return [overshoot_of(run(self._problem.limited(controller))) for run in self._moves]

    def meets_a_limit(self, controller: Controller) -> bool:
        """Whether a move drives the OP to one of its limits."""
        limited = self._problem.limited(controller)
        return any(meets_a_limit(run(limited), limited) for run in self._moves)

    def performance(self, controller: Controller, tracking_share: float) -> tuple[float, list[float]]:
        """The logarithm of the cost, and the overshoot of each move.

        The cost is the IAE of the moves to the power `tracking_share`, times that of the load to the rest of 1.
        """
        problem = self._problem
        moves = [run(problem.limited(controller)) for run in self._moves]
        overshoots = [overshoot_of(response) for response in moves]
        if any(response.outcome != "complete" for response in moves):
            return INFEASIBLE_COST, overshoots
        cost = tracking_share * math.log(sum(map(self._iae, moves)))
        if tracking_share == 1:
            return cost, overshoots
        load = self._load(problem.for_loads(controller))
        if isinstance(controller, PID):
            # Integral action fixes the integral of the error, which a run that was cut short falls below.
            least = 0.99 * abs(problem.specification.load_size / controller.ki)
            return cost + (1 - tracking_share) * math.log(max(self._iae(load), least)), overshoots
        # No settings help against a load that is beyond the OP's reach, which leaves the loop stuck.
        if load.outcome not in ("complete", "stuck"):
            return cost, [*overshoots[:-1], max(overshoots[-1], _UNSETTLED_LOAD)]
        return cost + (1 - tracking_share) * math.log(self._iae(load)), overshoots

    def rank(self, controller: Controller) -> Rank:
        cost, overshoots = self.performance(controller, TRACKING_SHARES[self._problem.specification.goal])
        return FAILS if cost >= INFEASIBLE_COST else Rank(max(max(overshoots) - REAL_OVERSHOOT_LIMIT, 0.0), cost)

    def _iae(self, response: Response) -> float:
        """What is left of the error when the search cuts a run short is taken to last as long again."""
        if self._problem.specification.horizon or not response.scenario.horizon:
            return response.integrals[0]
        last = response.at([response.end])
        return response.integrals[0] + float(np.nan_to_num(abs(last.setpoint - last.pv))[0]) * response.end
