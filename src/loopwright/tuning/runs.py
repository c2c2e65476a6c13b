"""Responses of a loop as it is installed: sampled, between its limits, in the target's own algorithm."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from loopwright.analysis.closed_loop import closed_loop
from loopwright.controllers.controller import Controller
from loopwright.diagram.parts import Law
from loopwright.loops.signal_flow import Scans
from loopwright.plants.plant import Plant
from loopwright.simulation.response import SETTLING_BAND, Response
from loopwright.simulation.scenario import MOST_SAMPLES, Scenario
from loopwright.simulation.simulator import Simulator

Run = Callable[[Controller], Response]

# A run to rest takes about this many times the settling time, and has two steps to a scan if there is dead time.
_STEPS_PER_SETTLING_SCAN = 16
# From this phase of a scan at the crossover, in radians, the sampling shows in a response.
_LONG_SCAN = 0.05
# A block's own anti-windup may take this many times as long to settle as back-calculation does.
_OWN_SETTLING = 3


@dataclass(frozen=True)
class Effort:
    """How closely a response is worked out.

    Each scan is a step of the integrator. A loop that needs more than `scans` scans to settle is run as continuous,
    with half a scan of dead time. That differs by about the scan's phase at the crossover, so where this phase is
    large the limit is `scans_if_long`.
    """

    tolerance: float
    most_steps: int
    scans: int
    scans_if_long: int


# Its steps are enough for a loop that rings for a thousand periods.
JUDGING = Effort(1e-7, 15_000, 1000, 25_000)
SEARCHING = Effort(1e-5, 2000, 60, 400)
# A sampled run is at rest only once each of its scans is quiet, so it is not pressed as far.
_SAMPLED_TOLERANCE = 1e-5


def _as_it_is(controller: Controller) -> Law:
    return controller


@dataclass(frozen=True)
class Runner:
    """It runs controllers once a `scan`, or continuously if that is zero. Its plants include half a scan of dead time.

    `law_for` gives the algorithm that a vendor's block makes of a controller.
    """

    scan: float = 0.0
    law_for: Callable[[Controller], Law] = _as_it_is

    def run(self, plant: Plant, controller: Controller, scenario: Scenario, effort: Effort = JUDGING) -> Response:
        """One response."""
        if self.law_for(controller) is not controller:
            response = self._in_own_algorithm(plant, controller, scenario, effort)(controller)
            if horizon := ripple_horizon(response):
                return self.run(plant, controller, replace(scenario, horizon=horizon), effort)
            return response
        continuous = self._continuous(plant, controller, scenario, effort)
        response = continuous.run(controller)
        if not getattr(plant, "has_equations", True):
            effort = replace(effort, scans=effort.scans_if_long)  # an FMU has no continuous run to prefer
        sampled = self._sampled(plant, controller, response, effort) if self.scan else None
        if sampled is None:
            return response
        found = sampled(controller)
        if response.outcome == "complete" and (horizon := ripple_horizon(found)):
            # It has arrived, and ran out of steps on a slow tail. That gets all the steps there are, or is cut off.
            found = _held(plant, controller, found.scenario, effort, MOST_SAMPLES).run(controller)
            if found.outcome == "unsettled":
                return self.run(plant, controller, replace(scenario, horizon=horizon), effort)
        return found

    def prepared(self, plant: Plant, typical: Controller, scenario: Scenario, effort: Effort) -> Run:
        """A function that gives the responses of many controllers like `typical`, all worked out in the same way."""
        if self.law_for(typical) is not typical:
            return self._in_own_algorithm(plant, typical, scenario, effort)
        continuous = self._continuous(plant, typical, scenario, effort)
        sampled = self._sampled(plant, typical, continuous.run(typical), effort) if self.scan else None
        return sampled or continuous.run

    def _continuous(self, plant: Plant, typical: Controller, scenario: Scenario, effort: Effort) -> Simulator:
        return Simulator(plant, typical, scenario, effort.tolerance, most_steps=effort.most_steps, hold=self.scan)

    def _phase(self, plant: Plant, typical: Controller, scenario: Scenario) -> float:
        """How long the scan is for a loop: its phase in radians at the highest gain crossover."""
        return self.scan * closed_loop(plant, typical, pv=scenario.initial_pv).highest_crossover

    def _sampled(self, plant: Plant, typical: Controller, continuous: Response, effort: Effort) -> Run | None:
        """None where the scan is too short to be worth its steps."""
        scenario, scan = continuous.scenario, self.scan
        scans = (scenario.horizon or continuous.active_time) / Scans.of(typical.control_structure, scan).shortest
        if scans > effort.scans:
            is_long = self._phase(plant, typical, scenario) > _LONG_SCAN
            if not is_long or scans > effort.scans_if_long:
                return None
        return _held(plant, typical, replace(scenario, scan=scan), effort, scans).run

    def _in_own_algorithm(self, plant: Plant, typical: Controller, scenario: Scenario, effort: Effort) -> Run:
        """A block's sampled algorithm has no continuous form, so a very short scan is lengthened instead."""
        simulator = self._continuous(plant, typical, scenario, effort)
        if self.scan:
            scans = (scenario.horizon or _OWN_SETTLING * simulator.run(typical).active_time) / self.scan
            phase = self._phase(plant, typical, scenario)
            stretch = max(min(scans / effort.scans_if_long, _LONG_SCAN / phase if phase else math.inf), 1.0)
            simulator = _held(plant, typical, replace(scenario, scan=stretch * self.scan), effort, scans / stretch)
        return lambda controller: simulator.run(self.law_for(controller))


def ripple_horizon(response: Response) -> float | None:
    """How long to judge a loop that has arrived, but which a dead band or a slow tail keeps from coming to rest."""
    if response.outcome != "unsettled" or response.scenario.horizon:
        return None
    size = abs(sum(step.size for step in response.scenario.setpoint)) or response.peak_error
    trace = response.at(response.step_times)
    away = response.step_times[np.abs(trace.setpoint - trace.pv) > SETTLING_BAND * size]
    horizon = _OWN_SETTLING * float(away.max(initial=0.0))
    return horizon if horizon < response.end else None


def _held(plant: Plant, typical: Controller, scenario: Scenario, effort: Effort, scans: float) -> Simulator:
    """A sampled simulation, whose hold takes the place of the plant's half a scan of dead time."""
    most_steps = min(max(effort.most_steps, round(2 * _STEPS_PER_SETTLING_SCAN * scans)), 2 * MOST_SAMPLES)
    bare = _without_delay(plant, min((scenario.scan or 0.0) / 2, plant.delay))
    return Simulator(bare, typical, scenario, max(effort.tolerance, _SAMPLED_TOLERANCE), most_steps=most_steps)


@lru_cache(maxsize=16)
def _without_delay(plant: Plant, delay: float) -> Plant:
    return plant.delayed(-delay)
