"""Nonlinear plants with several inputs or outputs."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice, require_positive
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import format_number, listed, quoted
from loopwright.diagram.blocks import Block, State
from loopwright.diagram.wiring import connect
from loopwright.expressions.algebra import evaluate, names_in
from loopwright.expressions.graph import Expression, Name, Number
from loopwright.plants.conversion import from_state_space
from loopwright.plants.errors import at_key
from loopwright.plants.linear import TransferFunction, require_workable
from loopwright.plants.logged import Range, as_range
from loopwright.plants.matrix import MultivariablePlant, TransferMatrix, positions, require_signal_names
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.signals import PLANT, input_signal, loop_signals
from loopwright.plants.state_equations import Formula, by_name, named_numbers

# The name of the input by which the solver of a single loop's steady states is led to those of several.
_UNUSED = "unused_input"
# A new rest is approached in this many steps, so that it lies on the same branch.
_STEPS_TO_REST = 8


class MultivariableModel(MultivariablePlant):
    """A plant given by its balances, with several inputs (OPs) and outputs (PVs).

    The arguments are the keys of a model file, and are those of `NonlinearModel` but for the following.

    Parameters
    ----------
    derivatives : mapping
        The formula for each state's rate, per `time_unit`.
    inputs, outputs : sequence of str
        The OPs' names, and the states or definitions that are the PVs.
    operating_point : mapping, optional
        A guess at the states and the inputs at rest. The nearest steady state is solved for.
    hold : sequence of str, optional
        The quantities that keep their guessed values in that solution, one for each input. By default they are the
        outputs if the guess has them all, and otherwise the inputs.
    delay : float or sequence of float, optional
        Dead time at all inputs, or at each.
    spans : mapping of str to (float, float), optional
        The range of any input or output. That of an input is also its limits.
    output_scales : sequence of float, optional
        Errors of these sizes in the PVs count alike. By default each is the largest steady gain to its PV.
    **equations
        ``parameters``, ``definitions``, ``tables``, ``name`` and ``time_unit``.

    Raises
    ------
    InputError
        If a formula cannot be read, or a name is unknown or defined twice.

    Examples
    --------
    >>> rates = {"a": "p - sqrt(a) + 0.5*(b - a)", "b": "q - sqrt(b) + 0.5*(a - b)"}
    >>> tanks = MultivariableModel(rates, inputs=["p", "q"], outputs=["a", "b"], operating_point={"a": 4, "b": 1})
    >>> round(tanks.rest["p"], 6), round(tanks.linear["a", "q"].gain, 6)
    (3.5, 1.0)
    """

    def __init__(
        self,
        derivatives: Mapping[str, Formula],
        *,
        inputs: Sequence[str],
        outputs: Sequence[str],
        operating_point: Mapping[str, float] | None = None,
        hold: Sequence[str] | None = None,
        delay: float | Sequence[float] = 0.0,
        spans: Mapping[str, Range] | None = None,
        output_scales: Sequence[float] | None = None,
        **equations: Any,
    ) -> None:
        require_signal_names(inputs, outputs, output_scales, spans or {}, {})
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        self.output_scales = None if output_scales is None else tuple(map(float, output_scales))
        self.spans = {name: as_range(ends) for name, ends in (spans or {}).items()}
        delays = list(delay) if isinstance(delay, Sequence) else [delay] * len(inputs)
        if len(delays) != len(inputs):
            raise InputError(f"There are {len(delays)} dead times for {len(inputs)} inputs.", "Give one, or one each.")
        for each in delays:
            require_positive("The dead time", each, or_zero=True)
        self._delays = dict(zip(inputs, map(float, delays), strict=True))
        # The inputs stand as states that never move, which checks their names and makes each a quantity.
        for name in set(inputs) & by_name(derivatives).keys():
            raise InputError(f"{quoted(name)} is defined twice.", "A name is a state or an input, and not both.")
        guess = named_numbers("operating_point", operating_point)
        written = NonlinearModel(by_name(derivatives) | dict.fromkeys(inputs, 0.0), operating_point=guess, **equations)
        self.name, self.time_unit, self._parameters = written.name, written.time_unit, written.parameters
        balances = written.written
        self._rates = {s: rate for s, rate in zip(balances.states, balances.rates, strict=True) if s not in inputs}
        self._quantities = balances.quantities
        with at_key("outputs"):
            for name in outputs:
                require_choice("output", name, [each for each in self._quantities if each not in inputs])
        self._guess = {name: guess.get(name, 1.0 if guess else 0.0) for name in balances.states}
        with at_key("hold"):
            self._held = self._values_to_hold(hold, guess)

    @classmethod
    def with_second_output(cls, model: NonlinearModel, quantity: str) -> MultivariableModel:
        """Make it from a single loop's model, of which one more state or definition is measured."""
        require_choice("variable", quantity, [q for q in model.balances.quantities if q != model.input])
        point, balances = model.operating_point, model.balances
        return cls(
            dict(zip(balances.states, balances.rates, strict=True)),
            inputs=[model.input],
            outputs=[model.output, quantity],
            operating_point={**point.states, model.input: point.op},
            hold=[model.output],
            delay=model.delay,
            spans={model.input: limits} if (limits := model.input_limits) and np.isfinite(limits).all() else None,
            parameters=model.parameters,
            definitions={
                name: balances.quantities[name] for name in (model.output, quantity) if name not in balances.states
            },
            name=model.name,
            time_unit=model.time_unit,
        )

    def _values_to_hold(self, hold: Sequence[str] | None, guess: Mapping[str, float]) -> dict[str, float]:
        if hold is None:
            has_outputs = guess.keys() >= set(self.outputs) and len(self.outputs) == len(self.inputs)
            hold = self.outputs if has_outputs else self.inputs
        if len(set(hold)) != len(self.inputs):
            raise InputError(f"hold names {len(set(hold))} quantities.", "Name one for each input.")
        for name in hold:
            require_choice("quantity to hold", name, self._quantities)
        known = self._parameters | self._guess
        return {name: guess.get(name, evaluate(self._quantities[name], known)) for name in hold}

    @cached_property
    def _point(self) -> dict[str, float]:
        """The states and the inputs at rest. Each input is solved for as a state, whose rate is a held one's error."""
        errors = (Number(value) - self._quantities[name] for name, value in self._held.items())
        rates: dict[str, Expression] = self._rates | dict(zip(self._delays, errors, strict=True))
        whole = NonlinearModel(
            rates,
            input=_UNUSED,
            output=_UNUSED,
            parameters=self._parameters,
            operating_point=self._guess | {_UNUSED: 0.0},
        )
        whole.balances = whole.written
        try:
            return dict(whole.operating_point.states)
        except DeclinedError:
            held = listed([f"{name} = {format_number(value, 6)}" for name, value in self._held.items()])
            raise DeclinedError(
                f"No steady state was found with {held}.",
                "Give a better guess for every state and input under [operating_point], or choose values within reach.",
            ) from None

    @property
    def rest(self) -> dict[str, float]:  # type: ignore[override]
        """The value of each input and output at the steady state."""
        known = self._parameters | self._point
        return {name: evaluate(self._quantities[name], known) for name in (*self.inputs, *self.outputs)}

    @property
    def states(self) -> dict[str, float]:
        """The value of each state at the steady state."""
        return {name: self._point[name] for name in self._rates}

    @cached_property
    def linear(self) -> TransferMatrix:
        """The transfer functions for small changes round the steady state."""
        ports = [input_signal(index) for index in range(len(self.inputs))]
        at_rest = [self._point[name] for name in self.inputs]
        system = connect(*self._blocks({}), inputs=dict(zip(ports, at_rest, strict=True)))
        measured = [loop_signals(index)[1] for index in range(len(self.outputs))]
        whole = system.linearisation(ports, measured)(system.initial_values)
        if not np.isfinite(whole).all():
            raise DeclinedError("The equations are infinitely steep at the steady state.", "Choose another one.")
        order = len(system.moving_states)
        entries = [
            [self._path(whole, order, row, column) for column in range(len(self.inputs))]
            for row in range(len(self.outputs))
        ]
        described: dict[str, Any] = {key: getattr(self, key) for key in ("inputs", "outputs", "time_unit", "name")}
        return TransferMatrix(entries, **described, output_scales=self.output_scales, spans=self.spans, rest=self.rest)

    def _path(self, whole: Floats, order: int, row: int, column: int) -> TransferFunction | None:
        """It keeps only the states that lie between its two ends."""
        links = whole[:order, :order] != 0
        reached, seen = whole[:order, order + column] != 0, whole[order + row, :order] != 0
        for _ in range(order):
            reached, seen = reached | (links @ reached), seen | (seen @ links)
        kept = np.flatnonzero(reached & seen)
        part = whole[np.ix_([*kept, order + row], [*kept, order + column])]
        try:
            found = from_state_space(part[:-1, :-1], part[:-1, -1:], part[-1:, :-1], part[-1:, -1:])
        except InputError:  # its gain is zero
            return None
        delay = self._delays[self.inputs[column]]
        return require_workable(TransferFunction(found.numerator, found.denominator, delay, self.time_unit))

    def selected(self, outputs: Sequence[str], inputs: Sequence[str]) -> Self:
        """Give the same model with these outputs and inputs, in this order. Any other input stays at rest."""
        rows, _ = positions(self, outputs, inputs)
        if (tuple(outputs), tuple(inputs)) == (self.outputs, self.inputs):
            return self
        other = self._copy(keep_rest=True)
        other.inputs, other.outputs = tuple(inputs), tuple(outputs)
        other.output_scales = self.output_scales and tuple(self.output_scales[row] for row in rows)
        other.spans = {name: ends for name, ends in self.spans.items() if name in (*inputs, *outputs)}
        return other

    def resting_at(self, outputs: Mapping[str, float]) -> Self:
        """Give the same model at the steady state with these outputs. The other outputs keep their values.

        With fewer inputs than outputs, those that are named come first.
        """
        rest, other = self.rest, self
        if all(np.isclose(rest[name], value, rtol=1e-9, atol=0) for name, value in outputs.items()):
            return self
        held = list(dict.fromkeys([*outputs, *self.outputs, *self.inputs]))[: len(self.inputs)]
        idle = {name: self._point[name] for name in self._delays if name not in self.inputs}
        for share in np.linspace(0, 1, _STEPS_TO_REST + 1)[1:].tolist():
            guess, other = other._point, other._copy(keep_rest=False)
            other._guess = guess
            other._held = {name: rest[name] + share * (outputs.get(name, rest[name]) - rest[name]) for name in held}
            other._held |= idle
        _ = other._point
        return other

    def with_spans(self, spans: Mapping[str, Range]) -> Self:
        """Give the same model with these ranges for some of its inputs and outputs."""
        require_signal_names(self.inputs, self.outputs, None, spans, {})
        other = self._copy(keep_rest=True)
        other.spans = {**self.spans, **spans}
        return other

    def delayed(self, extra: float) -> Self:
        """Give the same model with more dead time at every input, or with as much less as each has."""
        other = self._copy(keep_rest=True)
        other._delays = {name: max(delay + extra, 0.0) for name, delay in self._delays.items()}
        return other

    def _copy(self, *, keep_rest: bool) -> Self:
        other = copy.copy(self)
        for cached in ("linear", "_point"):
            vars(other).pop(cached, None)
        if keep_rest:
            other._point = self._point
        return other

    def blocks(self, inputs_at_rest: Sequence[float]) -> list[Block]:
        """Give its equations for a diagram. Its inputs rest where its steady state has them."""
        return self._blocks({name: self._delays[name] for name in self.inputs})

    def _blocks(self, dead_times: Mapping[str, float]) -> list[Block]:
        measured = {loop_signals(index)[1]: self._quantities[name] for index, name in enumerate(self.outputs)}
        # A state that no PV depends on may drift for ever.
        needed = names_in(*measured.values())
        for _ in self._rates:
            needed |= names_in(*(rate for name, rate in self._rates.items() if name in needed))
        states = (State(name, rate, Number(self._point[name])) for name, rate in self._rates.items() if name in needed)
        idle = {name: self._point[name] for name in self._delays if name not in self.inputs}
        block = Block(
            PLANT,
            inputs={name: input_signal(index) for index, name in enumerate(self.inputs)},
            outputs=measured | {f"{PLANT} {name}": Name(name) for name in self._rates if name in needed},
            states=tuple(states),
            parameters=self._parameters | idle,
            at_rest={name: self._point[name] for name in self.inputs},
            dead_times=dead_times,
        )
        return [block]

    def __str__(self) -> str:
        """Give the name, or else the size."""
        return self.name or f"a nonlinear model with {len(self.inputs)} inputs and {len(self.outputs)} outputs"
