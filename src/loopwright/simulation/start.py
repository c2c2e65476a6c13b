"""Either kind of plant at the start of a run, in the form that the integrator takes."""

from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError
from loopwright.core.text import choose_from, quoted
from loopwright.diagram.parts import realisation
from loopwright.expressions.algebra import names_in
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.simulation.callbacks import plant_callbacks
from loopwright.simulation.scenario import Scenario

_NO_CALLBACK = 0


class Realisation(NamedTuple):
    """`names` are those of the states, where they have any, and `scales` their usual sizes.

    `lags_input` says that the input reaches the output only through the states. A linear plant has no callbacks:
    its parameters are the OP and the PV at rest, and then the rows of [[A, B], [C, D]].
    """

    output_address: int
    rates_address: int
    parameters: Floats
    states: Floats
    scales: Floats
    names: tuple[str, ...]
    lags_input: bool


def at_start(plant: TransferFunction | NonlinearModel, scenario: Scenario) -> tuple[TransferFunction, float, float]:
    """The linearisation, the PV and the OP."""
    if isinstance(plant, TransferFunction):
        if scenario.changes or scenario.initial_states:
            raise InputError(
                "A transfer function has no named parameters or states.", "Use a load, or a nonlinear model."
            )
        return plant, float(scenario.initial_pv or 0.0), float(scenario.initial_op or 0.0)
    point = plant.steady_states.at(scenario.initial_pv)
    return plant.steady_states.linearised(point), float(scenario.initial_pv or point.pv), point.op


def realise(
    plant: TransferFunction | NonlinearModel, scenario: Scenario, frequency: float, op_size: float
) -> Realisation:
    if isinstance(plant, TransferFunction):
        at_rest = [scenario.initial_op or 0.0, scenario.initial_pv or 0.0]
        return Realisation(
            _NO_CALLBACK,
            _NO_CALLBACK,
            np.concatenate([at_rest, realisation(plant, frequency).ravel()]),
            np.zeros(plant.order),
            np.full(plant.order, op_size),
            (),
            plant.relative_order > 0,
        )
    for change in scenario.changes:
        plant.parameter_named(change.name)
    for name in scenario.initial_states.keys() - plant.states:
        raise InputError(f"The model has no state {quoted(name)}.", choose_from(name, plant.states))
    point = plant.steady_states.at(scenario.initial_pv)
    callbacks, parameters = plant_callbacks(plant.balances, plant.output), [*plant.parameters.values()]
    return Realisation(
        callbacks.output,
        callbacks.rates,
        np.array([*parameters, *callbacks.allowances([*point.vector.tolist(), *parameters]), 0.0]),
        np.array([*{**point.states, **scenario.initial_states}.values()], dtype=float),
        plant.steady_states.state_sizes(point, frequency, op_size),
        plant.states,
        plant.input not in names_in(plant.balances.quantities[plant.output]),
    )
