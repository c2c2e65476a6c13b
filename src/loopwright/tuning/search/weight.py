"""The set-point weight that tracks fastest within the overshoot limit."""

from dataclasses import replace

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.plants.linear import TransferFunction
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import Simulator

OVERSHOOT_LIMIT = 0.05
_WEIGHTS = np.arange(101) / 100
# Room for a peak that lies between two points of the grid.
_GRID_ERROR = 1e-4


def with_best_weight(plant: TransferFunction, controller: PID) -> PID:
    """The weight b in [0, 1] with the least IAE within the limit; failing that, with the least overshoot."""
    if not controller.ki:
        return controller
    simulator = Simulator(plant, controller, Scenario(setpoint=(Step(1.0),)), 1e-6, most_steps=5000)
    responses = [simulator.run(replace(controller, b=weight)) for weight in (0.0, 1.0)]
    if any(response.outcome != "complete" for response in responses):
        return controller
    edges = np.union1d(*(response.step_times for response in responses))
    times = (edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1 - 1e-6, 12)).ravel()
    without, full = (response.at(times).pv - 1 for response in responses)
    # The response is linear in b, so two runs give them all.
    excess = without + _WEIGHTS[:, None] * (full - without)
    overshoot, iae = excess.max(axis=1), np.trapezoid(np.abs(excess), times)
    limit = OVERSHOOT_LIMIT - _GRID_ERROR
    allowed = overshoot <= (limit if overshoot.min() <= limit else overshoot.min() + _GRID_ERROR)
    return replace(controller, b=float(_WEIGHTS[allowed][iae[allowed].argmin()]))
