"""The one driver of runs. It plans a run of any controller on any plant, and chooses the kernel that makes it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from loopwright.controllers.controller import Controller
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.pid_text import as_controller
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.errors import InputError
from loopwright.diagram.blocks import PLANT_INPUT, PV
from loopwright.diagram.parts import Law
from loopwright.plants.compound import several, upsets_of, with_disturbances, with_inner
from loopwright.plants.linear import TransferFunction
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.plant import Plant, PlantLike, as_plant, several_loops_in
from loopwright.plants.signals import short_name
from loopwright.simulation.loop_kernel import LoopKernel, single_pace
from loopwright.simulation.plan import DEFAULT_TOLERANCE, TIGHTEST_TOLERANCE, RunPlan
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario, Step

if TYPE_CHECKING:
    from loopwright.simulation.system_kernel import SystemKernel


def simulate(
    plant: PlantLike | MultivariablePlant,
    controller: Controller | str,
    scenario: Scenario | None = None,
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    keep_states: bool = False,
    inner: PlantLike | None = None,
    inner_pv: str | None = None,
    disturbance_model: PlantLike | Sequence[PlantLike] | None = None,
) -> Response:
    """Simulate a closed loop, with exact dead time.

    Parameters
    ----------
    plant : TransferFunction, NonlinearModel, Fit, path or str
        Text is a transfer function, a model file or a bundled model's name. A python-control or SciPy system will do
        too. A `Multiloop`, `SplitRange` or `Override` needs the whole process, such as its result's ``model``.
    controller : Controller or str
        For example ``"kc=2,ti=20"``. Its times are in the plant's time unit. One without limits takes the
        ``input_limits`` of a nonlinear model.
    scenario : Scenario, optional
        By default a unit step of the set point, run until the loop is at rest.
    tolerance : float, optional
        The error allowed in each step, relative to the size of the response. At least 1e-11 is used.
    keep_states : bool, optional
        Keep the states too, for `Response.signals`.
    inner : TransferFunction or str, optional
        For a cascade, the part from the OP to the inner PV. `plant` then starts at the inner PV.
    inner_pv : str, optional
        For a cascade on a nonlinear model, the state that is the inner PV.
    disturbance_model : TransferFunction or str, or a list of them, optional
        From each measured disturbance to the PV. The scenario's ``upset`` moves the first.

    Returns
    -------
    Response
        A run that diverges or does not settle is reported in ``outcome``; it is not raised. For loops that
        work together it is the first loop's, and its ``loops`` has that of each by the name of its PV.

    Raises
    ------
    InputError
        If the plant or the controller cannot be read, the scenario names what the plant does not have, or the initial
        OP lies outside the limits.
    DeclinedError
        If a nonlinear model has no steady state to start from.

    Examples
    --------
    >>> import loopwright as lw
    >>> response = lw.simulate("2*exp(-3*s)/(10*s+1)", "kc=0.8,ti=10")
    >>> response.outcome, round(response.metrics.iae, 1)
    ('complete', 6.6)
    """
    require_positive("The tolerance", tolerance)
    scenario = scenario or Scenario(setpoint=(Step(1.0),))
    tolerance = max(tolerance, TIGHTEST_TOLERANCE)
    if isinstance(controller, LoopGroup):
        from loopwright.simulation.group_run import simulate_group

        return simulate_group(several_loops_in(plant), controller, scenario, tolerance)
    whole = with_disturbances(with_inner(as_plant(plant), inner, inner_pv), several(disturbance_model))
    if scenario.setpoints:
        raise InputError("Set points are named for loops that interact, and this is one loop.", "Use `setpoint`.")
    law = within_limits(as_controller(controller, whole.time_unit), whole)
    return Simulator(whole, law, with_horizon_for_noise(whole, law, scenario), tolerance).run(
        law, keep_states=keep_states
    )


def with_horizon_for_noise(plant: Plant, controller: Controller, scenario: Scenario) -> Scenario:
    """A noisy loop never comes to rest, so the same loop without noise sets the horizon."""
    if not scenario.noise or scenario.horizon:
        return scenario
    steps = scenario.setpoint if scenario.disturbs else (Step(scenario.noise),)
    quiet = Simulator(plant, controller, replace(scenario, noise=0.0, setpoint=steps)).run(controller)
    return replace(scenario, horizon=2 * quiet.active_time)


def within_limits(controller: Controller, plant: Plant) -> Controller:
    """The controller, within both its own limits and those of the model's input."""
    return within(controller, plant.input_limits)


def within(controller: Controller, limits: tuple[float, float] | None) -> Controller:
    """The controller with the tighter of its own limits and these, at each end."""
    if limits is None or controller.limits is None:
        return controller.with_limits(limits or controller.limits)
    low, high = max(limits[0], controller.limits[0]), min(limits[1], controller.limits[1])
    if low >= high:
        raise InputError(
            f"The controller's limits, {controller.limits[0]:g} to {controller.limits[1]:g}, lie outside those of the "
            f"plant's input, {limits[0]:g} to {limits[1]:g}.",
            "Check that both are in the same units.",
        )
    return controller.with_limits((low, high))


class Simulator:
    """One plant and scenario, prepared for many runs with settings like those of `typical`.

    A continuous run may stand for one at a scan, whose `hold` the plant then includes as half a scan of dead time.
    """

    def __init__(
        self,
        plant: Plant,
        typical: Controller,
        scenario: Scenario,
        tolerance: float = DEFAULT_TOLERANCE,
        *,
        longest_step: float = math.inf,
        most_steps: int | None = None,
        hold: float = 0.0,
    ) -> None:
        rest, upsets = plant.at_rest(scenario.initial_pv, scenario.initial_op), _upsets(plant, scenario)
        pv, scenario = scenario.initial_pv, replace(scenario, initial_pv=rest[PV], initial_op=rest[PLANT_INPUT])
        self._kernel: LoopKernel | SystemKernel
        if isinstance(plant, TransferFunction | NonlinearModel) and not typical.is_wired:
            _require_names(plant, scenario)
            plan = RunPlan.of(scenario, upsets, single_pace(plant, typical, pv), tolerance, most_steps)
            own = getattr(plant, "own_kernel", None)  # an FMU can only be stepped
            self._kernel = own(plan, hold) if own else LoopKernel(plant, plan, longest_step)
        else:
            from loopwright.simulation import system_kernel  # its compiled code is loaded only where it is needed

            pace, sizes = system_kernel.wired_pace(plant, typical, scenario, upsets, hold)
            plan = RunPlan.of(scenario, upsets, pace, tolerance, most_steps)
            self._kernel = system_kernel.SystemKernel(plant, plan, rest, sizes, hold)

    def run(self, controller: Law, *, keep_states: bool = False) -> Response:
        """The response with one controller."""
        return self._kernel.run(controller, keep_states)

    def integrals(self, controllers: Sequence[Law]) -> Floats:
        """Rows of IAE, ISE and ITAE for controllers of one structure. NaN if a run fails."""
        return self._kernel.integrals(controllers)


def _require_names(plant: TransferFunction | NonlinearModel, scenario: Scenario) -> None:
    if isinstance(plant, NonlinearModel):
        for change in scenario.changes:
            plant.parameter_named(change.name)
    elif scenario.changes or scenario.initial_states:
        raise InputError("A transfer function has no named parameters or states.", "Use a load, or a nonlinear model.")


def _upsets(plant: Plant, scenario: Scenario) -> dict[str, tuple[Step, ...]]:
    """The scenario's further steps, by the plant's signals."""
    if not (scenario.upset or scenario.upsets):
        return {}
    signals = {short_name(signal): signal for signal in upsets_of(plant.paths(scenario.initial_pv))}
    if not signals:
        raise InputError("The upset has no way to the PV.", "Give the disturbance's model, or the inner part.")
    found = {next(iter(signals.values())): scenario.upset}
    for name, steps in scenario.upsets.items():
        require_choice("upset", name, signals)
        found[signals[name]] = (*found.get(signals[name], ()), *steps)
    return found
