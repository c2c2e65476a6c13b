"""The set-point weight that tracks fastest within the overshoot limit."""

from dataclasses import replace

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import trapezoid_weights
from loopwright.plants.linear import TransferFunction
from loopwright.simulation.scenario import Scenario, Step
from loopwright.tuning.runs import JUDGING, Runner
from loopwright.tuning.search.form import Form

OVERSHOOT_LIMIT = 0.05
_WEIGHTS = np.arange(101) / 100
# Room for a peak that lies between two points of the grid.
_GRID_ERROR = 1e-4
_EFFORT = replace(JUDGING, tolerance=1e-6, most_steps=5000)
# The points in each step of the integrator at which the responses are compared, for few steps and for many.
_POINTS, _POINTS_IF_MANY, _MANY_STEPS = 12, 2, 2000


def best_weight(plant: TransferFunction, controller: PID, form: Form, scan: float) -> float:
    """The weight b with the least IAE within the limit; failing that, with the least overshoot."""
    weights = np.array(form.weights) if form.weights else _WEIGHTS
    if not controller.ki or len(weights) == 1:
        return float(weights[-1])
    run = Runner(scan).prepared(plant, controller, Scenario(setpoint=(Step(1.0),)), _EFFORT)
    responses = [run(form.weighted(controller, weight)) for weight in (0.0, 1.0)]
    if any(response.outcome != "complete" for response in responses):
        return float(weights[-1])
    edges = np.union1d(*(response.step_times for response in responses))
    fractions = np.linspace(0, 1 - 1e-6, _POINTS_IF_MANY if scan and len(edges) > _MANY_STEPS else _POINTS)
    times = (edges[:-1, None] + np.diff(edges)[:, None] * fractions).ravel()
    without, full = (response.at(times).pv - 1 for response in responses)
    # The response is linear in b, so two runs give them all.
    excess = without + weights[:, None] * (full - without)
    overshoot, iae = excess.max(axis=1), np.abs(excess) @ trapezoid_weights(times)
    limit = OVERSHOOT_LIMIT - _GRID_ERROR
    allowed = overshoot <= (limit if overshoot.min() <= limit else overshoot.min() + _GRID_ERROR)
    return float(weights[allowed][iae[allowed].argmin()])
