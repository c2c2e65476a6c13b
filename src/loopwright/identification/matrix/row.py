"""The regression of one PV on several OPs, with a model of its own for each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.fitting.ranking import price_of_model
from loopwright.identification.fitting.regression import Estimate, Regression
from loopwright.identification.models.forms import UNDERDAMPED, Structure, response_time
from loopwright.identification.models.noise_model import NoiseModel
from loopwright.identification.models.parameters import (
    DAMPING,
    GAIN,
    LAG,
    MODEL_PARAMETERS,
    TIME_SCALE,
    Parameter,
    PathParameters,
    Start,
    Values,
)
from loopwright.plants.linear import TransferFunction

# While slopes are taken, only one path changes at a time.
_REMEMBERED_RESPONSES = 8
# The standard deviation that is expected among the logarithms of a row's response times.
_SPREAD_OF_TIMES = 0.8
_FAR_TOO_SLOW = 5.0
# As a share of the log. A longer one would only bend a ramp to follow a drift.
_LONGEST_LAG_OF_AN_INTEGRATOR = 0.1


@cache
def _of_path(op: int, name: Parameter) -> Parameter:
    return replace(name, name=f"{name.name} from OP {op + 1}")


def moves_of(segment: Segment, op: int) -> Moves:
    return (segment.op, *segment.disturbances)[op]


@dataclass(frozen=True, eq=False)
class RowRegression(Regression):
    """`forms` has the structure of each path that is fitted, by the index of its OP among the segments' inputs.

    `structure` says only whether the PV integrates. Loads act through the lags of the `leading` path. The path in
    `focus` has the parameters of a single loop, so that whatever serves a single loop's fit serves it too.
    `smooth_loads` says whether a load may wander smoothly, and so mimic a slow path.
    """

    forms: Mapping[int, Structure] = field(default_factory=dict)
    leading: int = 0
    focus: int | None = None
    smooth_loads: bool = True

    @cached_property
    def noise_model(self) -> NoiseModel:
        return NoiseModel(self.interval, self.duration, self.smooth_loads)

    def name(self, op: int, name: Parameter) -> Parameter:
        return name if op == self.focus else _of_path(op, name)

    @cached_property
    def _names(self) -> dict[int, list[tuple[Parameter, Parameter]]]:
        return {op: [(name, self.name(op, name)) for name in MODEL_PARAMETERS] for op in self.forms}

    @cached_property
    def _owners(self) -> dict[Parameter, tuple[int, Parameter]]:
        return {own: (op, name) for op, names in self._names.items() for name, own in names}

    def path(self, values: Values, op: int) -> Start:
        """One path's values, under a single loop's names."""
        return {name: values[own] for name, own in self._names[op] if own in values}

    def shared(self, values: Values) -> Start:
        """Those of the noise and the loads."""
        return {name: value for name, value in values.items() if name not in self._owners}

    def plants(self, values: Values) -> dict[int, TransferFunction]:
        paths = {op: self.path(values, op) for op in self.forms}
        return {op: self.forms[op].plant(path) for op, path in paths.items() if path[GAIN]}

    @cached_property
    def observed(self) -> float:
        return max(map(self.observed_after, range(1 + len(self.segments[0].disturbances))))

    def observed_after(self, op: int) -> float:
        """The longest time for which the PV is seen after this OP's first move."""
        firsts = ((segment, moves_of(segment, op).times[:1]) for segment in self.segments)
        return max((float(s.time[-1] - first[0]) for s, first in firsts if len(first)), default=self.interval)

    @cached_property
    def paths(self) -> list[PathParameters]:
        return []

    @cached_property
    def _order(self) -> list[int]:
        return sorted(self.forms, key=lambda op: (op != self.focus, op))

    @cached_property
    def gains(self) -> list[Parameter]:
        return [self.name(op, GAIN) for op in self._order]

    def bounds(self, name: Parameter) -> tuple[float, float]:
        plain = self._owners[name][1] if name in self._owners else name
        low, high = super().bounds(plain)
        return low, min(
            high, _LONGEST_LAG_OF_AN_INTEGRATOR * self.duration
        ) if plain is LAG and self.structure.integrating else high

    def step_size(self, name: Parameter, values: Values) -> float:
        if not self.forms:
            return self.duration / 4
        op, plain = self._owners.get(name, (self.leading, name))
        return super().step_size(plain, self.path(values, op))

    @cached_property
    def _response(self) -> Callable[[Segment, int, tuple[tuple[Parameter, float], ...]], Floats]:
        forms = self.forms

        @lru_cache(maxsize=_REMEMBERED_RESPONSES * len(forms) * len(self.segments))
        def response(segment: Segment, op: int, shape: tuple[tuple[Parameter, float], ...]) -> Floats:
            return forms[op].response(dict(shape), moves_of(segment, op), segment.time)

        return response

    def response(self, values: Values, segment: Segment, op: int) -> Floats:
        """To one OP, for a gain of 1."""
        shape = tuple((name, values[own]) for name, own in self._names[op] if name is not GAIN and own in values)
        return self._response(segment, op, shape)

    def responses(self, values: Values, segment: Segment) -> list[Floats]:
        return [self.response(values, segment, op) for op in self._order]

    def projected(self, values: Values, columns: list[list[Floats]]) -> tuple[Floats, float]:
        """With a slight preference for paths that do not ring, and are about as fast as each other.

        It decides only what the data do not, such as whether a weak path has a vast gain and a lag to match.
        """
        signals, floor_squares = super().projected(values, columns)
        if len(self.forms) < 2 or self.structure.integrating:
            return signals, floor_squares
        paths = [self.path(values, op) for op in self.forms]
        times = [math.log(response_time(path) + self.interval) for path in paths]
        mean = sum(times) / len(times)
        oddities = [time - mean for time in times]
        for path in (each for each in paths if each.get(DAMPING, 1.0) < UNDERDAMPED):
            # Ringing that is too slow to be seen twice in the log is only a way to bend a curve.
            unseen = min(4 * math.pi * path[TIME_SCALE] / self.duration, _FAR_TOO_SLOW)
            oddities.append(math.log(path[DAMPING] / UNDERDAMPED) * (1 + unseen**2))
        scale = math.sqrt(1 + sum(each**2 for each in oddities) / _SPREAD_OF_TIMES**2 / self.count)
        return scale * signals, floor_squares * scale**2

    def nuisance_terms(self, values: Values, segment: Segment) -> list[Floats]:
        columns = []
        if self.terms and self.forms:
            structure, own = self.forms[self.leading], self.shared(values) | self.path(values, self.leading)
            columns = [column for term in self.terms for column in term.columns(structure, own, segment)]
        return [*columns, np.ones(len(segment.time))]


@dataclass(frozen=True, eq=False)
class Row:
    """One fit of a row."""

    regression: RowRegression
    estimate: Estimate

    @classmethod
    def at(cls, regression: RowRegression, values: Values) -> Row:
        return cls(regression, regression.at(values))

    @property
    def values(self) -> Start:
        return self.estimate.values

    @property
    def forms(self) -> Mapping[int, Structure]:
        return self.regression.forms

    def path(self, op: int) -> Start:
        return self.regression.path(self.values, op)

    @cached_property
    def score(self) -> float:
        """As that of a single loop's fit, with a price for each path."""
        regression = self.regression
        paths = sum(price_of_model(form, self.path(op), regression.interval) for op, form in self.forms.items())
        return self.estimate.deviance + paths + sum(term.price(regression.segments) for term in regression.terms)

    def solved(self, only: int | None = None, most_steps: int = 15) -> Row:
        """At the nearest optimum. With `only`, the other paths keep their lags and dead times."""
        others = [] if only is None else [op for op in self.forms if op != only]
        hold = {_of_path(op, name) for op in others for name in MODEL_PARAMETERS}
        return Row(self.regression, self.regression.solve(self.values, hold=hold, most_steps=most_steps))

    def with_path(self, op: int, form: Structure, shape: Values) -> Row:
        """The gains are fitted anew."""
        leading = self.regression.leading if self.forms else op
        regression = replace(self.regression, forms={**self.forms, op: form}, leading=leading)
        return Row.at(regression, self._without(op) | {_of_path(op, name): value for name, value in shape.items()})

    def without_path(self, op: int) -> Row:
        forms = {other: form for other, form in self.forms.items() if other != op}
        leading = self.regression.leading if op != self.regression.leading else max(forms, key=self.effect, default=0)
        return Row.at(replace(self.regression, forms=forms, leading=leading), self._without(op))

    def _without(self, op: int) -> Start:
        own = {_of_path(op, name) for name in MODEL_PARAMETERS}
        return {name: value for name, value in self.values.items() if name not in own}

    def focused_on(self, op: int) -> Row:
        """The same fit, with that path's parameters under a single loop's names."""
        regression = replace(self.regression, focus=op, structure=self.forms[op])
        return Row(regression, replace(self.estimate, regression=regression, values=self._without(op) | self.path(op)))

    def alone(self, op: int, *, where_it_moves: bool = True) -> Estimate:
        """A single loop's fit of one path, to the PV without what the other OPs did. The leading path has the loads."""
        regression, segments = self.regression, []
        for segment in regression.segments:
            if len(moves_of(segment, op).times) or not where_it_moves:
                others = sum(self.share(other, segment) for other in self.forms if other != op)
                segments.append(replace(segment, pv=segment.pv - others, op=moves_of(segment, op), disturbances=()))
        single = Regression(segments, self.forms[op], regression.terms if op == regression.leading else ())
        return single.at(regression.shared(self.values) | self.path(op), keep_gain=True)

    def share(self, op: int, segment: Segment) -> Floats:
        """What one OP adds to the PV."""
        return self.path(op)[GAIN] * self.regression.response(self.values, segment, op)

    def effect(self, op: int) -> float:
        """How far one OP moves the PV in the test."""
        return max(float(np.ptp(self.share(op, segment))) for segment in self.regression.segments)
