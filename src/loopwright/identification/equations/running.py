"""A model's equations, compiled, and their runs through one record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.expressions.algebra import differentiate, differentiate_along, fold, names_in
from loopwright.expressions.graph import ONE, ZERO, Call, Expression, Name, call
from loopwright.expressions.source import python_function
from loopwright.identification.equations.between import op_pieces
from loopwright.identification.equations.records import LogRecord
from loopwright.identification.equations.stepping import OUT_OF_STEPS, Course, Stepping, run_through
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.units import SECONDS_PER
from loopwright.simulation.callbacks import FIRST, elements, values_address
from loopwright.simulation.one_step import Stepper

# Steps allowed for each interval of a record. A model that needs more explicit ones is stiff.
_EXPLICIT_STEPS, _IMPLICIT_STEPS, _SPARE_STEPS = 16, 60, 5000
# A state's error is judged against its value plus this share of its usual size.
_FLOOR = 1e-3
# A rough run of a stiff model does not follow its fast modes, which implicit steps damp in any case.
ROUGH_TOLERANCE, _ROUGH_SHARE = 1e-4, 0.25


class CompiledEquations:
    """The rates of those states that some outputs depend on, and the outputs."""

    def __init__(self, model: NonlinearModel, further_outputs: Sequence[str] = ()) -> None:
        written = model.written
        self.model, self.parameters = model, written.parameters
        self.outputs = [written.quantities[name] for name in (model.output, *further_outputs)]
        rates = dict(zip(written.states, written.rates, strict=True))
        self.used = names_in(*self.outputs)
        for _ in rates:
            self.used |= names_in(*(rate for state, rate in rates.items() if state in self.used))
        self.states = tuple(state for state in rates if state in self.used)
        self.rates = [rates[state] for state in self.states]
        layers = {state: Name(f"layer {index}") for index, state in enumerate(self.states)}
        self._stepped_rates = _with_sloping_signs(self.rates, layers)
        self.has_signs = not names_in(*self._stepped_rates).isdisjoint(each.name for each in layers.values())
        parameters = [*self.parameters, *(each.name for each in layers.values())]
        self._variables = elements("x", self.states) | elements("p", parameters) | {model.input: FIRST}
        self.address = values_address([*self._stepped_rates, *self.outputs], self._variables)
        self._names = (*self.states, model.input, *self.parameters)
        self._rates = python_function(self.rates, self._names)

    @cached_property
    def slopes_address(self) -> int:
        return values_address(_slopes(self._stepped_rates, self.states), self._variables)

    def rates_at(self, states: Floats, op: float, parameters: Floats) -> Floats:
        return np.array(self._rates([*states.tolist(), op, *parameters.tolist()]))

    def linearised(self, states: Floats, op: float, parameters: Floats) -> Floats:
        """[[A, B], [C, D]] at any point, with zero for a slope that has no value."""
        slopes = python_function(_slopes([*self.rates, *self.outputs], (*self.states, self.model.input)), self._names)
        values = np.nan_to_num(slopes([*states.tolist(), op, *parameters.tolist()]), posinf=0.0, neginf=0.0)
        return values.reshape(len(states) + 1, -1).T


def _with_sloping_signs(rates: Sequence[Expression], layers: Mapping[str, Name]) -> list[Expression]:
    """Each sign of the states passes from -1 to 1 across a thin layer, whose width for each state is a parameter.

    Friction then holds a body within the layer, where a true sign would make the steps chatter. And the errors get
    a slope for the instant at which the body turns.
    """

    def sloping(node: Call, parts: list[Expression]) -> Expression:
        width: Expression = ZERO
        if node.function == "sign":
            for state in sorted(names_in(*node.arguments) & layers.keys()):
                width += call("abs", differentiate(node.arguments[0], state)) * layers[state]
        return call(node.function, *parts) if width == ZERO else call("clip", parts[0] / (width + 1e-300), -1, 1)

    return fold(rates, lambda leaf: leaf, sloping)


def _slopes(rows: Sequence[Expression], names: Sequence[str]) -> list[Expression]:
    return [slope for name in names for slope in differentiate_along(rows, {name: ONE})]


class Trial(NamedTuple):
    """All the parameters, the states at the start of a record, and the dead time in the model's unit."""

    parameters: Floats
    states: Floats
    delay: float


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The outputs and then the states on each measured row, and what a run needs to repeat the steps."""

    signals: Floats
    course: Course
    delayed: Mask
    delay: float
    shares: Floats
    slopes_address: int


class Accuracy(NamedTuple):
    """The usual size of each state, the widths across which a sign of it changes, and a step's relative error."""

    sizes: Floats
    layers: Floats
    tolerance: float = 1e-6


class RecordRunner:
    """Runs of a model through one record. Threads may share it."""

    def __init__(
        self, equations: CompiledEquations, record: LogRecord, accuracy: Accuracy, gains: Floats | None = None
    ):
        self.equations, self.record, self.accuracy, self.gains = equations, record, accuracy, gains
        self.rows: Mask = np.asarray(np.isfinite(record.measured).any(axis=1))
        self.measured = np.ascontiguousarray(record.measured[self.rows])
        self.slots = np.array([equations.parameters.index(name) for name in record.inputs], dtype=np.int64)
        self.inputs = np.array([*record.inputs.values()]).reshape(-1, len(record.time)).T
        self.time = (record.time - record.time[0]) / SECONDS_PER[equations.model.time_unit]
        self._stops = np.flatnonzero(self.rows | np.diff(self.inputs, axis=0, prepend=np.nan).any(axis=1))
        self._stops = np.union1d(self._stops, [0])
        self._moves, self._pieces = op_pieces(record, self.time)
        self._latest: tuple[float, Course, Mask] | None = None

    def parameters_on(self, row: int, parameters: Floats) -> Floats:
        """The parameters, with the measured inputs at their values on a row of the record."""
        values = parameters.copy()
        values[self.slots] = self.inputs[row]
        return values

    def run(self, trial: Trial) -> Trajectory | None:
        """None if the run leaves the equations' domain, or cannot be finished."""
        course, delayed = self._course(trial.delay)
        address = 0
        shares = np.empty(_EXPLICIT_STEPS * len(course.times) + _SPARE_STEPS)
        steps, signals = self._through(course, trial, address, shares, repeat=False)
        if steps == OUT_OF_STEPS:
            address = self.equations.slopes_address
            shares = np.empty(_IMPLICIT_STEPS * len(course.times) + _SPARE_STEPS)
            steps, signals = self._through(course, trial, address, shares, repeat=False)
        return Trajectory(signals, course, delayed, trial.delay, shares[:steps], address) if steps >= 0 else None

    def repeat(self, trial: Trial, like: Trajectory) -> Floats | None:
        """The signals of a trial next to an earlier one, on the same steps."""
        course = like.course
        if trial.delay != like.delay:
            course = course._replace(times=np.where(like.delayed, trial.delay - like.delay, 0.0) + course.times)
        steps, signals = self._through(course, trial, like.slopes_address, like.shares, repeat=True)
        return signals if steps >= 0 else None

    def _through(
        self, course: Course, trial: Trial, slopes_address: int, shares: Floats, *, repeat: bool
    ) -> tuple[int, Floats]:
        size, count = len(trial.states), self.measured.shape[1]
        stepper = Stepper.at(
            self.equations.address, np.append(trial.parameters, self.accuracy.layers), trial.states, count
        )
        signals = np.empty((len(self.measured), count + size))
        sizes, _, tolerance = self.accuracy
        least_share = _ROUGH_SHARE if slopes_address and tolerance == ROUGH_TOLERANCE else 0.0
        how = Stepping(slopes_address, tolerance, least_share, _FLOOR * sizes, shares, repeat)
        return run_through(course, stepper, how, signals), signals

    def _course(self, delay: float) -> tuple[Course, Mask]:
        """The record's rows merged with the times at which its OP's moves arrive; and which of them are those."""
        if (latest := self._latest) and latest[0] == delay:
            return latest[1:]
        stops, arrivals = self._stops, self.time[self._moves] + delay
        times = np.concatenate([self.time[stops], arrivals[arrivals < self.time[stops[-1]]]])
        order = np.argsort(times, kind="stable")  # a row is measured before a move at the same time arrives
        delayed = order >= len(stops)
        latest_row = stops[np.cumsum(~delayed) - 1]
        course = Course(
            times=times[order],
            pieces=self._pieces,
            piece=np.cumsum(delayed),
            began=np.maximum.accumulate(np.where(delayed, np.arange(len(times)), 0)),
            inputs=np.ascontiguousarray(self.inputs[latest_row]),
            input_slots=self.slots,
            rows=np.where(self.rows[latest_row] & ~delayed, np.cumsum(self.rows)[latest_row] - 1, -1),
            measured=self.measured,
            gains=np.empty((0, 0)) if self.gains is None else np.ascontiguousarray(self.gains),
        )
        self._latest = (delay, course, delayed)
        return course, delayed
