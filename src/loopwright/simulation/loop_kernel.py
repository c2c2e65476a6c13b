"""One law round one plant, as the arrays that the fast integrator takes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.controllers.equations import Equations
from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError
from loopwright.core.progress import may_stop
from loopwright.core.text import choose_from, quoted
from loopwright.diagram.parts import Law, realisation
from loopwright.expressions.algebra import names_in
from loopwright.expressions.switches import Switched
from loopwright.loops.breaking import loop_at_plant_input
from loopwright.loops.open_loop import OpenLoop
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.simulation import integrator, radau
from loopwright.simulation.callbacks import PlantCallbacks, controller_address, plant_callbacks, restart_address
from loopwright.simulation.collocation import SIGNALS, CompiledLoop
from loopwright.simulation.plan import USUAL_STEPS, Pace, RunPlan, crossover_of, op_limits, reach_of, require_within
from loopwright.simulation.radau import STAGES, Workspace
from loopwright.simulation.record import COLUMNS, scratch
from loopwright.simulation.response import Response, StateRecord
from loopwright.simulation.scenario import Scenario
from loopwright.simulation.switching import Switches

_NO_CALLBACKS = PlantCallbacks(0, 0, 0, Switched([], [], 0, 0, []), lambda _: [])
_NO_RESULTS = (0.0,) * integrator.RESULTS


class Realisation(NamedTuple):
    """`names` are those of the states, where they have any, and `scales` their usual sizes.

    `lags_input` says that the input reaches the output only through the states. A linear plant has no callbacks:
    its parameters are the OP and the PV at rest, and then the rows of [[A, B], [C, D]].
    """

    callbacks: PlantCallbacks
    parameters: Floats
    states: Floats
    scales: Floats
    names: tuple[str, ...]
    lags_input: bool


def _realise(
    plant: TransferFunction | NonlinearModel, scenario: Scenario, frequency: float, op_size: float
) -> Realisation:
    if isinstance(plant, TransferFunction):
        at_rest = [scenario.initial_op or 0.0, scenario.initial_pv or 0.0]
        return Realisation(
            _NO_CALLBACKS,
            np.concatenate([at_rest, realisation(plant, frequency).ravel()]),
            np.zeros(plant.order),
            np.full(plant.order, op_size),
            (),
            plant.relative_order > 0,
        )
    for name in scenario.initial_states.keys() - plant.states:
        raise InputError(f"The model has no state {quoted(name)}.", choose_from(name, plant.states))
    point = plant.steady_states.at(scenario.initial_pv)
    callbacks, parameters = plant_callbacks(plant.balances, plant.output), [*plant.parameters.values()]
    allowances, modes = callbacks.allowances([*point.vector.tolist(), *parameters]), callbacks.switches.modes
    return Realisation(
        callbacks,
        np.array([*parameters, *allowances] + [0.0] * len(modes)),
        np.array([*{**point.states, **scenario.initial_states}.values()], dtype=float),
        plant.steady_states.state_sizes(point, frequency, op_size),
        plant.states,
        plant.input not in names_in(plant.balances.quantities[plant.output]),
    )


def single_pace(plant: TransferFunction | NonlinearModel, typical: Controller, pv: float | None) -> Pace:
    linear = plant.linearise(pv)
    return _pace(OpenLoop.of(*loop_at_plant_input(plant, typical, pv)), OpenLoop.of(linear))


@lru_cache(maxsize=64)
def _pace(loop: OpenLoop, plant: OpenLoop) -> Pace:
    slowest, fastest = loop.corners
    frequencies = loop.smooth_grid(slowest / 10, fastest * 10, per_decade=6)
    log_gain = loop.log_gain(frequencies)
    crossover = crossover_of(frequencies, log_gain, slowest)
    integrates = bool(np.any(np.abs(loop.poles[len(plant.poles) :]) < 1e-9 * crossover))
    return Pace(slowest, crossover, reach_of(plant.log_gain(frequencies), log_gain), {}, plant.delay, integrates)


class LoopKernel:
    """It is compiled once, since plant and controller reach it as function pointers."""

    def __init__(self, plant: TransferFunction | NonlinearModel, plan: RunPlan, longest_step: float) -> None:
        scenario, crossover = plan.scenario, plan.pace.crossover
        self._plan, self._longest_step = plan, longest_step
        self._pv, self._op = scenario.initial_pv or 0.0, scenario.initial_op or 0.0
        self._scales = {
            "pv": plan.pv_scale,
            "op": plan.op_scale,
            "time": 1 / crossover,
            "slope": plan.pv_scale * crossover,
        }
        self._plant = _realise(plant, scenario, crossover, plan.op_scale)
        self._resting: list[float] = []
        parameters: dict[str, float] = {}
        if isinstance(plant, NonlinearModel):
            self._resting, parameters = [*plant.steady_states.at(self._pv).states.values()], plant.parameters
        self._schedule = scenario.schedule(parameters)
        # Arrays that earlier runs have finished with. Each thread takes its own.
        self._idle: dict[Equations, list[integrator.Parts]] = {}

    def run(self, controller: Law, keep_states: bool) -> Response:
        """The response with one controller. A short record is tried first."""
        for capacity in (min(USUAL_STEPS, self._plan.most_steps), self._plan.most_steps):
            found, record, nodes = self._integrate([controller], capacity, keep_states)
            results = found[0].tolist()
            if results[integrator.OUTCOME] != radau.RECORD_FULL or capacity == self._plan.most_steps:
                break
        steps, kept = int(results[integrator.STEPS]), None
        if keep_states:
            kept = StateRecord(self._plant.names, controller.equations, controller.parameters, nodes[:steps].copy())
        outcome = self._plan.outcome(results[integrator.OUTCOME], results[integrator.LAST_ERROR])
        integrals = results[integrator.IAE], results[integrator.ISE], results[integrator.ITAE]
        limits = op_limits(controller.parameters)
        return Response(
            self._plan.scenario, outcome, integrals, self._scales["pv"], record[:steps].copy(), kept, _op_limits=limits
        )

    def integrals(self, controllers: Sequence[Law]) -> Floats:
        """Rows of IAE, ISE and ITAE for controllers of one structure, in one call of the kernel. NaN if a run fails."""
        found = self._integrate(controllers, self._plan.most_steps, False)[0]
        outcomes = map(
            self._plan.outcome,
            found[:, integrator.OUTCOME].tolist(),
            found[:, integrator.LAST_ERROR].tolist(),
            strict=True,
        )
        found[[outcome != "complete" for outcome in outcomes]] = math.nan
        return found[:, integrator.IAE :]

    def _runs(self, controllers: Sequence[Law]) -> Floats:
        """The rows that the kernel takes."""
        equations, cells = controllers[0].equations, []
        names, resting_states = equations.parameters, equations.resting_function
        at_rest = [self._pv, self._op, *self._resting]
        start = [self._plan.scenario.scan or 0.0, *self._plant.states.tolist()]
        for controller in controllers:
            parameters = controller.parameters
            require_within("OP", self._op, op_limits(parameters))
            settings = [float(parameters[name]) for name in names]
            cells += [*settings, *start, *resting_states(settings + at_rest), *_NO_RESULTS]
        return np.fromiter(cells, float, len(cells)).reshape(len(controllers), -1)

    def _arrays(self, equations: Equations) -> integrator.Parts:
        scenario, plant = self._plan.scenario, self._plant
        size = len(plant.states) + len(equations.states)
        loop = CompiledLoop(
            plant_output=plant.callbacks.output,
            plant_rates=plant.callbacks.rates,
            plant_parameters=plant.parameters.copy(),
            plant_order=len(plant.states),
            controller=controller_address(equations, scenario.scan is not None),
            restart=restart_address(equations),
            controller_parameters=np.empty(len(equations.parameters) + 1),
            size=len(plant.states) if scenario.scan else size,
            delay=self._plan.pace.delay,
            scan=float(scenario.scan or 0.0),
            direct=plant.lags_input and not (self._plan.pace.delay or scenario.scan),
            state_scales=np.array([*plant.scales.tolist(), *(self._scales[state.unit] for state in equations.states)]),
            pv_scale=self._scales["pv"],
            op_scale=self._scales["op"],
            time_scale=self._scales["time"],
            initial_pv=self._pv,
            initial_op=self._op,
            tolerance=self._plan.tolerance,
        )
        scales, callbacks = np.append(plant.scales, loop.op_scale), plant.callbacks
        switches = Switches.allocate(callbacks.surfaces, callbacks.switches, len(plant.parameters), scales)
        return tuple(loop), tuple(Workspace.allocate(size, SIGNALS)), tuple(switches) if switches.address else None

    def _integrate(self, controllers: Sequence[Law], capacity: int, keep_states: bool) -> tuple[Floats, Floats, Floats]:
        may_stop()
        equations, runs = controllers[0].equations, self._runs(controllers)
        idle = self._idle.setdefault(equations, [])
        try:
            parts = idle.pop()
        except IndexError:
            parts = self._arrays(equations)
        record = np.empty((capacity, COLUMNS))
        nodes = np.empty((capacity if keep_states else 0, STAGES + 1, len(self._plant.states) + len(equations.states)))
        integrator.integrate(
            *parts,
            self._schedule,
            self._plan.horizon,
            self._plan.doublings,
            float(self._longest_step),
            record,
            nodes,
            np.empty((capacity, 2)),
            runs,
            scratch(),
        )
        idle.append(parts)
        return runs[:, -integrator.RESULTS :], record, nodes
