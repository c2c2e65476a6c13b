"""The set-point steps that recover in simulation. This proves nothing, but it takes any loop."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.core.errors import LoopwrightError
from loopwright.core.progress import announce
from loopwright.diagram.parts import Law
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import Simulator

RECOVERS, BEYOND_REACH, NO_STEADY_STATE, NOT_TRIED = "complete", "beyond-reach", "no-steady-state", "not-tried"
# The starts that are tried on each side, as shares of the way to the furthest.
_SHARES = (0.004, 0.015, 0.04, *np.linspace(0.1, 1, 10).tolist())
_EDGE_BISECTIONS, _FAILURE_BISECTIONS = 14, 6
_MOST_DOUBLINGS = 8
# Starts stay this share short of an edge, such as an empty tank, at which the equations may be singular.
_CLEARANCE = 1e-3
_TOLERANCE = 1e-6
_MOST_STEPS, _MOST_SCANS = 30_000, 200_000


@dataclass(frozen=True)
class SimulatedSteps:
    """The set-point steps that recovered in simulation, each from rest and ending at `setpoint`. It is no proof.

    Thirteen steps are tried each way, and the first failure is closed in on. One between those could be missed.

    Attributes
    ----------
    setpoint : float
        Where the steps end, in PV units.
    lowest, highest : float
        The furthest starts from which the loop recovered, as it did from all those tried between them.
    below, above : str
        What lies just beyond each: ``"beyond-reach"`` of the actuator, ``"no-steady-state"``, ``"not-tried"``, or
        how the run failed, as in `Response.outcome`.
    move_outcome : str or None
        The same for the move that was asked for, or ``"complete"`` if it recovered. None without a move.
    scan : float or None
        The controller's scan, in the model's time unit. None where it is continuous.

    Examples
    --------
    >>> import loopwright as lw
    >>> steps = lw.region("exp(-s)/(5*s+1)", lw.PID(1, 0.2, limits=(-2, 3))).simulated
    >>> round(steps.lowest, 1), round(steps.highest, 1), steps.above
    (-2.0, 3.0, 'beyond-reach')
    """

    setpoint: float
    lowest: float
    highest: float
    below: str
    above: str
    move_outcome: str | None
    scan: float | None

    def to_dict(self) -> dict[str, Any]:
        """Give the sizes of the steps up and down, and what bounds each, as plain data."""
        return {
            "proved": False,
            "up": self.setpoint - self.lowest,
            "down": self.highest - self.setpoint,
            "up_limited_by": self.below,
            "down_limited_by": self.above,
            "move_outcome": self.move_outcome,
            "scan": self.scan,
        }


def simulated_steps(
    model: NonlinearModel,
    controller: Controller,
    setpoint: float,
    *,
    start: float | None = None,
    scan: float | None = None,
    covering: tuple[float, float] | None = None,
    algorithm: Law | None = None,
) -> SimulatedSteps:
    """`start` is that of a move. The search goes at least as far as it, and as the range that it is `covering`.

    The `algorithm` is what runs, where that is not the controller itself.
    """
    trials = _Trials(model, controller, algorithm or controller, setpoint, scan)
    start = None if start == setpoint else start
    wanted = [each - setpoint for each in (start, *(covering or ())) if each is not None]
    found = []
    for way in (-1.0, 1.0):
        announce("Simulating set-point steps")
        distance = max([abs(setpoint) or 1.0, *(way * each / (1 - 2 * _CLEARANCE) for each in wanted)])
        found.append(trials.furthest(way * distance, start))
    (lowest, below), (highest, above) = found
    outcome = None if start is None else trials.outcome(start)
    return SimulatedSteps(setpoint, lowest, highest, below, above, outcome, scan)


class _Trials:
    """Steps to one set point, from rest at others."""

    def __init__(
        self, model: NonlinearModel, controller: Controller, law: Law, setpoint: float, scan: float | None
    ) -> None:
        self._law = law
        self._model, self._controller, self._setpoint, self._scan = model, controller, setpoint, scan
        self._low, self._high = controller.limits or (-math.inf, math.inf)

    def obstacle(self, start: float) -> str | None:
        """Why the plant cannot rest there, if it cannot."""
        try:
            if not self._low <= self._model.steady_states.at(start).op <= self._high:
                return BEYOND_REACH
            self._model.linearise(start)
        except LoopwrightError:
            return NO_STEADY_STATE
        return None

    def outcome(self, start: float) -> str:
        if obstacle := self.obstacle(start):
            return obstacle
        step = self._setpoint - start
        scenario = Scenario(setpoint=(Step(step),), initial_pv=start, scan=self._scan)
        most_steps = _MOST_SCANS if self._scan else _MOST_STEPS
        simulator = Simulator(self._model, self._controller, scenario, _TOLERANCE, most_steps=most_steps)
        response = simulator.run(self._law)
        # Without integral action a loop may rest anywhere, and must at least have come nearer.
        if response.outcome == RECOVERS and not abs(response.at(response.end).pv.item() - self._setpoint) < abs(step):
            return "stuck"
        return response.outcome

    def furthest(self, distance: float, also: float | None) -> tuple[float, str]:
        """The last start that recovers on the side of this signed distance, and what lies beyond it."""
        distance, beyond = self._room(distance)
        shares = list(_SHARES) if distance else []
        if also is not None and distance and 0 < (share := (also - self._setpoint) / distance) < 1:
            shares = sorted([*shares, share])
        good = self._setpoint
        for start in (self._setpoint + share * distance for share in shares):
            if (outcome := self.outcome(start)) != RECOVERS:
                return self._closed_in(good, start, outcome)
            good = start
        return good, beyond

    def _closed_in(self, good: float, bad: float, outcome: str) -> tuple[float, str]:
        for _ in range(_FAILURE_BISECTIONS):
            middle = (good + bad) / 2
            if (found := self.outcome(middle)) == RECOVERS:
                good = middle
            else:
                bad, outcome = middle, found
        return good, outcome

    def _room(self, distance: float) -> tuple[float, str]:
        """How far the plant can rest from the set point. Where the OP's limits set that, they are looked for."""
        if math.isfinite(self._high - self._low):
            further = (distance * 2**doublings for doublings in range(_MOST_DOUBLINGS))
            distance = next((each for each in further if self.obstacle(self._setpoint + each)), distance)
        obstacle, good = self.obstacle(self._setpoint + distance), 0.0
        if obstacle is None:
            return distance * (1 - _CLEARANCE), NOT_TRIED
        for _ in range(_EDGE_BISECTIONS):
            middle = (good + distance) / 2
            if found := self.obstacle(self._setpoint + middle):
                distance, obstacle = middle, found
            else:
                good = middle
        return good * (1 - _CLEARANCE), obstacle
