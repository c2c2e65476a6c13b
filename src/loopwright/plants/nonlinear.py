"""Nonlinear plants: balances in named states, with one input and one output."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from loopwright.core.checks import require_positive, require_range
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import did_you_mean, listed, quoted
from loopwright.diagram.blocks import PLANT_INPUT, PV, Block
from loopwright.diagram.parts import model_block
from loopwright.expressions.algebra import names_in
from loopwright.expressions.graph import ZERO, Name
from loopwright.plants import drift
from loopwright.plants.calibration import Calibration
from loopwright.plants.errors import ModelKeyError, at_key
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import as_range
from loopwright.plants.signals import PLANT, parameter_signal
from loopwright.plants.state_equations import TOP_KEYS, Formula, Key, Symbolic, by_name, named_numbers, state_equations
from loopwright.plants.state_equations import StateEquations as StateEquations
from loopwright.plants.steady_states import OperatingPoint, SteadyStates
from loopwright.plants.units import time_unit_named


class NonlinearModel:
    """A plant given by its balances: a rate for each state, with one input (the OP) and one output (the PV).

    The arguments are the keys of a model file. A formula is text or a SymPy expression, and a name text or a symbol.

    Parameters
    ----------
    derivatives : mapping
        The formula for each state's rate, per `time_unit`.
    input, output : str, optional
        The OP's name, and the state or definition that is the PV. Leave both out for an autonomous system.
    parameters : mapping, optional
        Named numbers, or formulas in other parameters, which then follow any change of those.
    definitions : mapping, optional
        Named formulas, in any order.
    operating_point : mapping, optional
        A guess at the states and the input at rest. The nearest steady state is solved for.
    hold : str, optional
        The quantity that keeps its guessed value in that solution; by default the output.
    delay : float, optional
        Dead time at the input, in `time_unit`.
    input_limits : (float, float), optional
        The lowest and highest OP.
    move : (float, float), optional
        The set-point move to tune for by default, from and to, in PV units.
    name : str, optional
        A title for reports.
    time_unit : {"ms", "s", "min", "h", "d"}, optional
        The unit of time in the equations.
    tables : mapping, optional
        Lookup tables by name, each as ``{"x": [...], "y": [...]}`` with x rising. Formulas call them as functions.
        They are linear between their points, and hold their end values beyond them.

    Attributes
    ----------
    name, time_unit, delay, input_limits, move, parameters, output, hold
        As given, with the defaults filled in. `parameters` leaves out those that depend on others.
    calibration : Calibration or None
        What is uncertain about a model that was fitted to logs.
    to_fit : mapping
        The names that `identify` fits by default, each with its range or None: a model file's ``[fit]`` table.

    Raises
    ------
    InputError
        If a formula cannot be read, a name is unknown or defined twice, or the definitions are circular.

    Examples
    --------
    >>> tank = NonlinearModel({"h": "(q - 0.5*sqrt(h))/2"}, input="q", output="h", operating_point={"h": 4})
    >>> print(tank.operating_point.op, tank.linearise())
    1.0 8/(16*s+1)
    """

    # An FMU has none.
    has_equations = True

    def __init__(
        self,
        derivatives: Mapping[Key, Formula],
        *,
        input: str | Symbolic | None = None,
        output: str | Symbolic | None = None,
        parameters: Mapping[Key, Formula] | None = None,
        definitions: Mapping[Key, Formula] | None = None,
        operating_point: Mapping[Key, float] | None = None,
        hold: str | Symbolic | None = None,
        delay: float = 0.0,
        input_limits: tuple[float, float] | None = None,
        move: tuple[float, float] | None = None,
        name: str = "",
        time_unit: str = "s",
        tables: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
    ) -> None:
        require_positive("The dead time", delay, or_zero=True)
        with at_key("input_limits"):
            require_range("input_limits", input_limits)
        with at_key("time_unit"):
            self.time_unit = time_unit_named(time_unit)
        if (input is None) != (output is None):
            raise InputError(
                "The model has only one of input and output.", "Give both, or neither for an autonomous system."
            )
        self.name, self.delay = name, float(delay)
        self.calibration: Calibration | None = None
        self.to_fit: Mapping[str, tuple[float, float] | None] = {}
        # What the model was made from, so that a fit can write its file.
        self.file_text = ""
        self.arguments: dict[str, Any] = {
            "name": name,
            "time_unit": self.time_unit,
            "input": input,
            "output": output,
            "hold": hold,
            "delay": delay,
            "input_limits": input_limits,
            "move": move,
            "parameters": parameters,
            "tables": tables,
            "definitions": definitions,
            "derivatives": derivatives,
            "operating_point": operating_point,
        }
        self.input_limits = as_range(input_limits) if input_limits else None
        self.move = as_range(move) if move else None
        self._written, self.parameters = state_equations(
            by_name(derivatives),
            by_name(definitions),
            by_name(parameters),
            by_name(tables),
            "" if input is None else str(input),
        )
        self.output = "" if output is None else self._quantity("output", str(output))
        self.hold = self.output if hold is None else self._quantity("hold", str(hold))
        self.guess = named_numbers("operating_point", operating_point)
        for key in self.guess:
            with at_key("operating_point", key):
                if key in TOP_KEYS and key not in self._written.quantities:
                    raise InputError(f"{key} stands inside [operating_point].", "Move it above the first table.")
                self._quantity("operating_point key", key)

    @classmethod
    def from_linear(cls, plant: TransferFunction) -> NonlinearModel:
        """The same plant, in the states z, z', z'' and so on of denominator(s) z = u."""
        states = [Name(f"z{order}") for order in range(plant.order)]
        if not states:
            raise InputError("The plant has no lag.", "This method needs a model with at least one state.")
        denominator = plant.denominator[::-1]
        highest = (Name("u") - sum((c * z for c, z in zip(denominator, states, strict=False)), ZERO)) / denominator[-1]
        output = sum((c * z for c, z in zip(plant.numerator[::-1], [*states, highest], strict=False)), ZERO)
        rates = {z.name: rate for z, rate in zip(states, [*states[1:], highest], strict=True)}
        return cls(
            rates, input="u", output="y", definitions={"y": output}, delay=plant.delay, time_unit=plant.time_unit
        )

    def _quantity(self, role: str, name: str) -> str:
        if name not in self._written.quantities:
            raise ModelKeyError(
                f"The {role} {quoted(name)} is not a state, a definition or the input.",
                f"{did_you_mean(name, self._written.quantities)}The states are: {', '.join(self._written.states)}.",
                (role,),
            )
        return name

    @cached_property
    def balances(self) -> StateEquations:
        """The state equations, without the `drifting_states`."""
        written = self._written
        if not self.output:
            return written
        needed = (written.quantities[self.output], written.quantities[self.hold])
        suspects = drift.suspects(dict(zip(written.states, written.rates, strict=True)), needed)
        if not suspects:
            return written
        return next(filter(self._can_rest, [written, *map(written.without, suspects)]), written)

    def _can_rest(self, balances: StateEquations) -> bool:
        trial = copy.copy(self)
        trial.balances = balances
        return SteadyStates(trial).exist()

    @property
    def written(self) -> StateEquations:
        """The state equations as they were given, with any `drifting_states`."""
        return self._written

    @property
    def states(self) -> tuple[str, ...]:
        """The states' names, in order, without the `drifting_states`."""
        return self.balances.states

    @property
    def drifting_states(self) -> tuple[str, ...]:
        """The states that are left out, since they never come to rest and the output does not depend on them."""
        return tuple(state for state in self._written.states if state not in self.states)

    @property
    def input(self) -> str:
        """The OP's name; empty for an autonomous system."""
        return self._written.input

    @cached_property
    def steady_states(self) -> SteadyStates:
        """The solver of its steady states: ``steady_states.at(pv)`` gives the one with that output."""
        return SteadyStates(self)

    @property
    def operating_point(self) -> OperatingPoint:
        """The steady state nearest to the model's guess."""
        return self.steady_states.nominal

    def linearise(self, pv: float | None = None) -> TransferFunction:
        """Give the transfer function for small changes round a steady state.

        Parameters
        ----------
        pv : float, optional
            The output at that steady state; by default the operating point's.

        Raises
        ------
        DeclinedError
            If there is no such steady state, or the input does not move the output there.

        Examples
        --------
        >>> tank = NonlinearModel({"h": "(q - 0.5*sqrt(h))/2"}, input="q", output="h", operating_point={"h": 4})
        >>> print(tank.linearise(pv=1))
        4/(8*s+1)
        """
        return self.steady_states.linearised(self.steady_states.at(pv))

    def paths(self, pv: float | None = None) -> dict[tuple[str, str], TransferFunction]:
        """Give the linearisation at `pv` as the one path of a process, under the names of its two signals."""
        return self.linearise(pv).paths()

    def at_rest(self, pv: float | None, op: float | None) -> dict[str, float]:
        """Give its two signals at the steady state with this `pv`. The OP follows from that, so `op` is ignored."""
        point = self.steady_states.at(pv)
        return {PV: float(pv or point.pv), PLANT_INPUT: point.op}

    def blocks(self, rest: Mapping[str, float], pv: str) -> list[Block]:
        """Give its equations for a diagram, with its signals at `rest` and its output as the signal `pv`."""
        driven = {name: parameter_signal(name) for name in self.parameters if parameter_signal(name) in rest}
        return [model_block(self, PLANT, op=PLANT_INPUT, pv=pv, initial_pv=rest[PV], driven=driven)]

    def delayed(self, extra: float) -> NonlinearModel:
        """Give a copy with `extra` more dead time, in its time unit."""
        return self.changed(delay=self.delay + extra)

    def changed(
        self,
        *,
        parameters: Mapping[str, float] | None = None,
        output: str | None = None,
        delay: float | None = None,
        input_limits: tuple[float, float] | None = None,
    ) -> NonlinearModel:
        """Give a copy with some things changed. What is left out stays as it is.

        Parameters
        ----------
        parameters : mapping of str to float, optional
            New values for some of the parameters.
        output : str, optional
            Another state or definition as the PV. The default move is then dropped.
        delay : float, optional
            The whole dead time, in the model's time unit.
        input_limits : (float, float), optional
            The lowest and highest OP.

        Examples
        --------
        >>> lag = NonlinearModel({"y": "k*u - y"}, input="u", output="y", parameters={"k": 1})
        >>> print(lag.changed(parameters={"k": 3}, delay=2).linearise())
        3*exp(-2*s)/(s+1)
        """
        other = copy.copy(self)
        other.balances = self.balances
        other.parameters = self.parameters | {self.parameter_named(name): v for name, v in (parameters or {}).items()}
        other.delay = self.delay if delay is None else delay
        other.input_limits = input_limits or self.input_limits
        if output is not None and output != self.output:
            other.output, other.move = self._quantity("output", output), None
            del other.balances
            if known := self.calibration:
                other.calibration = replace(known, uncertainty=replace(known.uncertainty, noise=0.0, logged=None))
        if (other.parameters, other.delay, other.output) == (self.parameters, self.delay, self.output):
            other.steady_states = self.steady_states
        else:
            other.__dict__.pop("steady_states", None)
        return other

    def guessing(self, operating_point: Mapping[str, float], hold: str) -> NonlinearModel:
        """Give a copy with another guess at its operating point, at which the quantity `hold` keeps its value."""
        other = copy.copy(self)
        other.guess, other.hold = dict(operating_point), hold
        for cached in ("steady_states", "balances"):
            other.__dict__.pop(cached, None)
        return other

    def calibrated(self, calibration: Calibration) -> NonlinearModel:
        """Give a copy that carries the uncertainty of a fit."""
        other = copy.copy(self)
        other.calibration = calibration
        return other

    @cached_property
    def plausible(self) -> tuple[NonlinearModel, ...]:
        """The model with each other set of parameters that fits its logs. There are none unless it was fitted."""
        variants = self.calibration.variants if self.calibration else ()
        return tuple(
            self.changed(parameters=v.parameters, delay=max(self.delay + v.extra_delay, 0.0)) for v in variants
        )

    def plausible_linearisations(self, pv: float | None = None) -> list[TransferFunction]:
        """Give the transfer function of each `plausible` model that can rest at this output, or at the model's own."""
        found = []
        for other in self.plausible:
            with suppress(DeclinedError):
                found.append(other.linearise(self.operating_point.pv if pv is None else pv))
        return found

    def __copy__(self) -> NonlinearModel:
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__)
        other.__dict__.pop("plausible", None)  # a copy is made to be changed
        return other

    def parameter_named(self, name: str) -> str:
        """Give the name back if it is a parameter's, and otherwise raise an `InputError` that lists them."""
        if formula := self._written.derived.get(name):
            raise InputError(
                f"The parameter {quoted(name)} is a formula, which follows {listed(sorted(names_in(formula)))}.",
                "Change what it follows, or make it a number in the model.",
            )
        if name not in self.parameters:
            known = f"The parameters are: {', '.join(self.parameters)}." if self.parameters else "It has none."
            raise InputError(f"The model has no parameter {quoted(name)}.", did_you_mean(name, self.parameters) + known)
        return name

    def __repr__(self) -> str:
        ends = f", from {self.input} to {self.output}" if self.input else ""
        return f"{self.name or 'Nonlinear model'} (states {', '.join(self.states)}{ends})"
