"""The responses that the PID is to emulate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats, trapezoid_weights
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.diagram.parts import Law
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.simulation.response import SETTLING_BAND, Response, Trace
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import Simulator, within_limits
from loopwright.tuning.methods.emulation.linearising import LinearisingFeedback
from loopwright.tuning.methods.emulation.optimal_control import optimal_response
from loopwright.tuning.methods.options import EmulationOptions
from loopwright.tuning.problems.operating_range import OperatingRange
from loopwright.tuning.problems.problem import Problem
from loopwright.wording.audience import option

TOLERANCE = 1e-7
_EVEN_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Case:
    """One plant and scenario, with the reference's signals on a grid and that grid's quadrature weights.

    An optimal reference is no controller that could be run, and so has no `response`.
    """

    simulator: Simulator
    response: Response | None
    reference: Trace
    weights: Floats
    initial_op: float


def reference_cases(problem: Problem, typical: PID, tau_cl: float, options: EmulationOptions) -> list[Case]:
    """Every move and initial state, on the model and on each sample of its uncertain parameters.

    The reference is the user's, or else the linearising controller, or the optimal one where that fails.
    """
    operating_range = problem.operating_range
    model = operating_range.model.changed(delay=problem.design_model.delay)
    scenarios = [Scenario((Step(end - start),), initial_pv=start) for start, end in operating_range.moves]
    scenarios += [Scenario(initial_pv=operating_range.point.pv, initial_states=states) for states in options.initial]
    plants = [model, *(_samples(model, options) or _plausible(replace(operating_range, model=model), options))]
    references = _References(typical, tau_cl, problem.specification.horizon)

    def cases(make: Callable[[NonlinearModel, Scenario], Case]) -> list[Case]:
        found: list[Case] = []
        for plant, scenario in product(plants, scenarios):
            announce(f"Emulation: reference response {len(found) + 1} of {len(plants) * len(scenarios)}")
            found.append(make(plant, scenario))
        return found

    if isinstance(other := options.reference, Controller):
        return cases(lambda plant, scenario: references.run(plant, scenario, within_limits(other, plant), 0.0))
    if _can_be_linearised(model, operating_range.ends, is_asked_for=bool(options.tau_cl or options.damping)):
        with suppress(DeclinedError):
            return cases(partial(references.linearising, options.damping or 1.0))
    return cases(references.optimal)


def _can_be_linearised(model: NonlinearModel, ends: list[float], *, is_asked_for: bool) -> bool:
    """Unstable zero dynamics would run away. Behind a long dead time, it would only slow the plant down."""
    plants = [model.linearise(pv) for pv in ends]
    if any(plant.zeros.real.max(initial=-1.0) >= 0 for plant in plants):
        return False
    return is_asked_for or any(not plant.settles or model.delay < 1 / np.abs(plant.poles).min() for plant in plants)


@dataclass(frozen=True)
class _References:
    """With a perfect predictor, dead time only shifts the response of the linearising or the optimal controller."""

    typical: PID
    tau_cl: float
    horizon: float | None

    def linearising(self, damping: float, plant: NonlinearModel, scenario: Scenario) -> Case:
        return self.run(plant, scenario, LinearisingFeedback.of(plant, self.tau_cl, damping), plant.delay)

    def run(self, plant: NonlinearModel, scenario: Scenario, law: Law, shift: float) -> Case:
        driven, whole = plant.delayed(-shift), replace(scenario, horizon=self.horizon)
        response = Simulator(driven, self.typical, whole, TOLERANCE, most_steps=5000).run(law)
        if response.outcome != "complete":
            raise _unsettled()
        return self._case(plant, scenario, response.at, response.active_time, shift, response)

    def optimal(self, plant: NonlinearModel, scenario: Scenario) -> Case:
        pv = scenario.initial_pv or 0.0
        states = {**plant.steady_states.at(pv).states, **scenario.initial_states}
        setpoint = pv + sum(step.size for step in scenario.setpoint)
        found = optimal_response(plant, np.array([states[name] for name in plant.states]), setpoint, self.tau_cl)
        if found is None:
            raise _unsettled()

        def at(time: Floats) -> Trace:
            # Each input is held over its step, so it is the value in the middle of that.
            middles = found.time + np.gradient(found.time) / 2
            ops = np.interp(time, middles, found.op)
            return Trace(time, np.full(len(time), setpoint), np.interp(time, found.time, found.pv), ops)

        errors = np.abs(found.pv - setpoint)
        return self._case(
            plant, scenario, at, found.time[errors >= SETTLING_BAND * errors.max()][-1], plant.delay, None
        )

    def _case(
        self,
        plant: NonlinearModel,
        scenario: Scenario,
        at: Callable[[Floats], Trace],
        active_time: float,
        shift: float,
        response: Response | None,
    ) -> Case:
        horizon = self.horizon or shift + 3 * max(active_time, 2 * self.tau_cl)
        early = np.geomspace(1e-6, 0.02, 200) * horizon
        time = np.unique(
            np.concatenate([np.linspace(0, horizon, _EVEN_POINTS), early, shift + early]).clip(max=horizon)
        )
        reference = at(time)._replace(pv=at(np.maximum(time - shift, 0)).pv)
        simulator = Simulator(plant, self.typical, replace(scenario, horizon=horizon), TOLERANCE, most_steps=600)
        initial_op = plant.steady_states.at(scenario.initial_pv).op
        return Case(simulator, response, reference, trapezoid_weights(time), initial_op)


def _unsettled() -> DeclinedError:
    return DeclinedError(
        "The reference controller itself does not settle on this plant.",
        f"Ask for a slower response with {option('tau_cl')}, a smaller move, or another {option('reference')}.",
    )


def _plausible(operating_range: OperatingRange, options: EmulationOptions) -> list[NonlinearModel]:
    """Of a fitted model's plausible parameters, those that matter most to the loop and can make the moves."""
    found = []
    for other in operating_range.extremes_at(operating_range.point.pv):
        with suppress(DeclinedError):
            found.append(OperatingRange.of(other, operating_range.moves).model)
    return found[: options.samples]


def _samples(model: NonlinearModel, options: EmulationOptions) -> list[NonlinearModel]:
    """A seeded Latin hypercube over the parameters' ranges."""
    if not options.uncertain:
        return []
    uncertain, count, rng = options.uncertain, options.samples, np.random.default_rng(0)
    values = {
        name: model.parameters[model.parameter_named(name)]
        * (1 + share * (2 * (rng.permutation(count) + 0.5) / count - 1))
        for name, share in uncertain.items()
    }
    return [model.changed(parameters={name: float(v[i]) for name, v in values.items()}) for i in range(count)]
