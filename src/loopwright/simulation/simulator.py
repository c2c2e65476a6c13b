"""Simulate a closed loop: choose scales and horizon, and run the compiled integrator."""

import math
from dataclasses import replace

import numpy as np

from loopwright.controllers.equations import Controller
from loopwright.controllers.open_loop import OpenLoop
from loopwright.core.checks import require_positive
from loopwright.core.errors import InputError
from loopwright.plants.linear import TransferFunction
from loopwright.simulation import integrator
from loopwright.simulation.callbacks import (
    controller_address,
    linear_plant_address,
    linear_plant_parameters,
    restart_address,
)
from loopwright.simulation.collocation import Loop, Workspace
from loopwright.simulation.record import COLUMNS
from loopwright.simulation.response import Outcome, Response
from loopwright.simulation.scenario import Scenario, Step

DEFAULT_TOLERANCE = 1e-7
MOST_STEPS = 1_000_000
# A continuous loop that is still moving after this many steps is in a limit cycle.
MOST_STEPS_TO_REST = 60_000
_MOST_DOUBLINGS = 24

_OUTCOMES: dict[int, Outcome] = {
    integrator.AT_REST: "complete",
    integrator.HORIZON_REACHED: "unsettled",
    integrator.DIVERGED: "diverged",
    integrator.RECORD_FULL: "unsettled",
    integrator.STALLED: "failed",
}


def simulate(
    plant: TransferFunction,
    controller: Controller,
    scenario: Scenario | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Response:
    """The closed loop's response; by default to a unit step of the set point."""
    require_positive("The tolerance", tolerance)
    scenario = scenario or Scenario(setpoint=(Step(1.0),))
    if scenario.noise and scenario.horizon is None:
        # A noisy loop never comes to rest, so the same loop without noise sets the horizon.
        steps = scenario.setpoint if scenario.setpoint or scenario.load else (Step(1.0),)
        quiet = simulate(plant, controller, replace(scenario, noise=0.0, setpoint=steps))
        scenario = replace(scenario, horizon=2 * quiet.active_time)
    return Simulator(plant, controller, scenario, max(tolerance, 1e-11)).run(controller)


class Simulator:
    """One plant and scenario, prepared for many runs with settings like those of `typical`."""

    def __init__(
        self,
        plant: TransferFunction,
        typical: Controller,
        scenario: Scenario,
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        longest_step: float = math.inf,
        most_steps: int | None = None,
    ) -> None:
        self._plant, self._scenario = plant, scenario
        self._tolerance, self._longest_step = tolerance, longest_step
        open_ended = scenario.horizon is None and scenario.scan is None
        self._most_steps = most_steps or (MOST_STEPS_TO_REST if open_ended else MOST_STEPS)
        self._schedule = scenario.schedule()

        loop = OpenLoop.of(plant, typical)
        slowest, fastest = loop.corners
        frequencies = loop.smooth_grid(slowest / 10, fastest * 10, per_decade=6)
        log_gain = loop.log_gain(frequencies)
        crossover = frequencies[:-1][np.diff(log_gain > 0)].max(initial=slowest)
        pv_per_load = math.exp(np.max(OpenLoop.of(plant).log_gain(frequencies) - np.logaddexp(0, log_gain)))
        moves = sum(abs(s.size) for s in scenario.setpoint) + pv_per_load * sum(abs(s.size) for s in scenario.load)
        self._pv_scale = float(moves + scenario.noise) or 1.0
        self._op_scale = self._pv_scale / pv_per_load
        self._scales = {"op": self._op_scale, "pv": self._pv_scale, "time": 1 / float(crossover)}
        self._plant_parameters = linear_plant_parameters(plant, crossover, scenario.initial_op, scenario.initial_pv)
        # Steps grow freely in a continuous run, so it can afford to outlast even the slowest mode.
        wait = 4 * (scenario.scan + 1 / crossover) if scenario.scan else 10 / slowest
        self._horizon = float(scenario.horizon or 2 * scenario.last_change + 4 * plant.delay + wait)

    def run(self, controller: Controller) -> Response:
        scenario, order = self._scenario, self._plant.order
        equations, parameters = controller.equations, controller.parameters
        if not parameters.get("low", -math.inf) <= scenario.initial_op <= parameters.get("high", math.inf):
            raise InputError(
                f"The initial OP of {scenario.initial_op:g} lies outside the controller's limits.",
                "Set the scenario's initial_op to a value within them.",
            )
        resting = equations.resting_states(parameters, scenario.initial_pv, scenario.initial_op)
        states = np.array([*[0.0] * order, *resting.values()])
        units = ["op"] * order + [state.unit for state in equations.states]
        loop = Loop(
            plant=linear_plant_address(),
            plant_parameters=self._plant_parameters,
            plant_order=order,
            controller=controller_address(equations, scenario.scan is not None),
            restart=restart_address(equations),
            controller_parameters=np.array([*map(parameters.get, equations.parameters), scenario.scan or 0.0]),
            size=order if scenario.scan else len(states),
            delay=self._plant.delay,
            scan=float(scenario.scan or 0.0),
            state_scales=np.array([self._scales[unit] for unit in units]),
            pv_scale=self._pv_scale,
            op_scale=self._op_scale,
            initial_pv=float(scenario.initial_pv),
            initial_op=float(scenario.initial_op),
            tolerance=float(self._tolerance),
        )
        doublings = 0 if scenario.horizon else _MOST_DOUBLINGS
        for capacity in (min(2000, self._most_steps), self._most_steps):
            record = np.empty((capacity, COLUMNS))
            outcome, steps = integrator.integrate(
                loop,
                Workspace.allocate(states),
                self._schedule,
                self._horizon,
                doublings,
                float(self._longest_step),
                record,
                np.empty((capacity, 2)),
            )
            if outcome != integrator.RECORD_FULL or capacity == self._most_steps:
                break
        finished = scenario.horizon and outcome == integrator.HORIZON_REACHED
        return Response(scenario, "complete" if finished else _OUTCOMES[outcome], self._pv_scale, record[:steps].copy())
