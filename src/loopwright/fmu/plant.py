"""An FMU as a nonlinear plant whose equations are hidden."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NoReturn

from loopwright.core.checks import require_finite, require_positive, require_range
from loopwright.core.errors import InputError
from loopwright.core.text import did_you_mean, printable, quoted
from loopwright.fmu.description import describe
from loopwright.fmu.kernel import FMUKernel
from loopwright.fmu.process import FMUProcess
from loopwright.fmu.rests import FMURests
from loopwright.fmu.step_tests import TestedRests
from loopwright.plants.linear import TransferFunction, require_workable
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.steady_states import OperatingPoint, SteadyStates
from loopwright.plants.units import time_unit_named
from loopwright.simulation.plan import RunPlan
from loopwright.wording import fmu as words

_NO_LIMITS = (-math.inf, math.inf)


def load_fmu(
    path: str | PathLike[str],
    *,
    op: str | None = None,
    pv: str | None = None,
    start_values: Mapping[str, float] | None = None,
    time_unit: str = "s",
    timeout: float = 60.0,
) -> NonlinearModel:
    """Take a Functional Mock-up Unit, of FMI 2 or 3, as a plant for `tune`, `check` and `simulate`.

    An FMU is native code. It runs in a process of its own, but with your rights, so load only one that you trust.

    Parameters
    ----------
    path : str or path
        The file, for model exchange or for co-simulation.
    op, pv : str, optional
        The input that the controller moves, and the variable that it measures. By default they are the only real
        input and the only real output. An element of an array is named as in ``"u[1]"``.
    start_values : mapping, optional
        New values for real parameters and inputs, and for other variables that have a start value.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of the FMU's time.
    timeout : float, optional
        The seconds that one call of the FMU may take, after which it is taken to hang.

    Returns
    -------
    NonlinearModel
        It has steady states and linearisations. Whatever needs its equations raises `DeclinedError`. The
        ``input_limits`` are the input's ``min`` and ``max``.

    Raises
    ------
    InputError
        If the extra ``fmi`` is missing, the file is no FMU for this computer, or a name is unknown. Later calls raise
        it if the FMU crashes or hangs.

    Examples
    --------
    >>> import loopwright as lw
    >>> tank = lw.load_fmu("tank.fmu", op="valve", pv="level")  # doctest: +SKIP
    >>> lw.tune(tank, moves=[(1, 2)], scan=1).recommended.id  # doctest: +SKIP
    'optimal-pi'
    """
    require_positive("The timeout", timeout)
    about = describe(Path(path))
    settable = [name for name, variable in about.variables.items() if variable.start is not None]
    for name, value in (start_values or {}).items():
        if name not in settable:
            raise InputError(
                f"The FMU has no real variable {quoted(name)} with a start value.",
                f"{did_you_mean(name, settable)}Check the name.",
            )
        require_finite(f"The start value of {quoted(name)}", value)
    input, output = about.chosen("op", op, "input"), about.chosen("pv", pv, "output")
    require_range(f"The input {quoted(input.name)}", input.limits)
    return FMU(FMUProcess(about, input, output, dict(start_values or {}), timeout), time_unit_named(time_unit))


class FMU(NonlinearModel):
    """It serves where steady states, linearisations and runs are enough. A run can change its `parameters`."""

    has_equations = False

    def __init__(self, process: FMUProcess, time_unit: str) -> None:
        limits = process.op.limits
        self.name, self.time_unit, self.delay = process.about.name, time_unit, 0.0
        self.output = self.hold = printable(process.pv.name)
        self.input_limits, self.move = None if limits == _NO_LIMITS else limits, None
        self.calibration, self.to_fit, self.file_text, self.arguments, self.guess = None, {}, "", {}, {}
        self.parameters = {
            name: process.starts.get(name, each.start)
            for name, each in process.about.variables.items()
            if each.start is not None
            and each != process.op
            and (each.causality == "input" or each.variability == "tunable")
        }
        self.rests = FMURests(process, limits)

    @property
    def balances(self) -> NoReturn:
        raise words.needs_equations()

    written = balances

    @property
    def states(self) -> tuple[str, ...]:
        return ()

    drifting_states = states

    @property
    def input(self) -> str:
        return printable(self.rests.process.op.name)

    @cached_property
    def steady_states(self) -> SteadyStates:
        return _FMUSteadyStates(self)

    @property
    def note(self) -> str:
        return words.native_code(
            self.name, self.rests.process.about.kind, from_tests=isinstance(self.rests.finder, TestedRests)
        )

    def blocks(self, rest: Mapping[str, float], pv: str) -> NoReturn:
        raise words.needs_equations()

    def own_kernel(self, plan: RunPlan, hold: float) -> FMUKernel:
        """What a `Simulator` runs it with."""
        return FMUKernel(self.rests, self.delay, plan, hold)

    def changed(
        self,
        *,
        parameters: Mapping[str, float] | None = None,
        output: str | None = None,
        delay: float | None = None,
        input_limits: tuple[float, float] | None = None,
    ) -> FMU:
        process, other = self.rests.process, copy.copy(self)
        limits = input_limits or self.input_limits
        # Limits tell the tests where to look, if the FMU gives none.
        is_newly_limited = input_limits is not None and self.input_limits is None
        if parameters or output not in (None, self.output) or is_newly_limited:
            pv = process.about.chosen("pv", output, "output") if output else process.pv
            starts = {
                **process.starts,
                **{self.parameter_named(name): value for name, value in (parameters or {}).items()},
            }
            op = replace(process.op, limits=limits) if limits and is_newly_limited else process.op
            other = FMU(FMUProcess(process.about, op, pv, starts, process.timeout), self.time_unit)
        other.__dict__.pop("steady_states", None)
        other.delay, other.input_limits = self.delay if delay is None else delay, limits
        return other

    def parameter_named(self, name: str) -> str:
        if name not in self.parameters:
            raise InputError(
                f"The FMU has no further input or tunable parameter {quoted(name)}.",
                f"{did_you_mean(name, self.parameters)}Only those can change during a run.",
            )
        return name

    def __repr__(self) -> str:
        return f"{self.name} (an FMU, native code; {self.rests.process.about.kind}; from {self.input} to {self.output})"


class _FMUSteadyStates(SteadyStates):
    """Only the branch through the first steady state is known."""

    _model: FMU

    @property
    def nominal(self) -> OperatingPoint:
        return self._model.rests.at(None)

    def at(self, pv: float | None) -> OperatingPoint:
        return self._model.rests.at(pv)

    def others(self, held: str) -> list[OperatingPoint]:
        return []

    def linearised(self, point: OperatingPoint) -> TransferFunction:
        model = self._model
        if point not in self._linear:
            local = model.rests.model_of[point]
            self._linear[point] = require_workable(
                replace(local, delay=local.delay + model.delay, time_unit=model.time_unit)
            )
        return self._linear[point]
