"""From the best fit of one row to its paths: which are proven, how closely each is known, and the second opinion."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, frozen
from loopwright.identification.concluding.model_set import FINEST_GAIN, interval_of, widened
from loopwright.identification.evidence.residuals import noise_level, quantum
from loopwright.identification.fit import Interval
from loopwright.identification.fitting import diagnostics
from loopwright.identification.fitting.ranking import PLAUSIBLE_SCORE
from loopwright.identification.fitting.regression import Estimate, Regression
from loopwright.identification.fitting.search import has_white_errors
from loopwright.identification.fitting.uncertainty import covariance_at_limit, profile
from loopwright.identification.fitting.verdict import RESPONDS
from loopwright.identification.matrix.row import Row
from loopwright.identification.matrix.row_search import RowSearch
from loopwright.identification.matrix.trial import MatrixTrial, seen_from
from loopwright.identification.models.forms import lag_polynomial, response_time
from loopwright.identification.models.noise_model import without_noise
from loopwright.identification.models.parameters import (
    DELAY,
    FREQUENCY,
    GAIN,
    LAG,
    LEAD,
    MODEL_PARAMETERS,
    NOISE_PARAMETERS,
    WANDER,
    WANDER_LAG,
    Start,
)
from loopwright.logs.remarks import Remarks
from loopwright.plants.linear import TransferFunction
from loopwright.second_opinion.stretch import Claim
from loopwright.wording import identification as words
from loopwright.wording import matrix_fitting as matrix_words

Status = Literal["proven", "unproven", "absent"]
# The paths into one PV, by the index of their OP.
Plants = dict[int, TransferFunction]

# A path that does not show may have lags of these multiples of the strongest path's.
_HIDDEN_LAGS = (1.0, 0.3, 2.5)
# A path is absent if it can have at most this share of the strongest one's effect: with the moves of the test, and
# with moves over each OP's span, which the log shows only roughly.
_NEGLIGIBLE, _NEGLIGIBLE_BY_SPAN = 0.1, 0.2
# The other paths never make up for the loss of this much score.
_BEYOND_DOUBT = 300.0
_LOOSE_GAIN = 0.2
# A model cannot have a gain of zero.
_NEXT_TO_NOTHING = 1e-6
# The wander grows by this factor at a time, until it has cost this much deviance.
_GROWTH, _MOST_GROWTHS, _MORE_WANDER = 1.25, 40, 3.0


class PathEstimate(NamedTuple):
    """`alternatives` are whole rows: at the ends of this path's intervals, and with another structure for it."""

    status: Status
    model: TransferFunction
    intervals: dict[str, Interval]
    alternatives: list[Plants]


@dataclass(frozen=True, eq=False)
class RowFit:
    """The fit of the PV with this `index`. The second opinion does not find the `doubted` paths in the log."""

    trial: MatrixTrial
    index: int
    search: RowSearch
    row: Row
    doubted: frozenset[int] = frozenset()

    @classmethod
    def of(cls, trial: MatrixTrial, index: int) -> RowFit:
        """Raises DeclinedError if the PV is not seen to answer any OP."""
        search = RowSearch(trial.segments(index), trial.experiments)
        found = cls(trial, index, search, search.run())
        if not found.row.forms or all(path.status != "proven" for path in found.paths):
            raise matrix_words.pv_answers_no_op(found.name)
        return found

    @property
    def name(self) -> str:
        return self.trial.logs[self.index].pv.name

    @cached_property
    def plants(self) -> Plants:
        """Those that were fitted."""
        return self.row.regression.plants(self.row.values)

    @cached_property
    def paths(self) -> list[PathEstimate]:
        """One for each OP."""
        ops = range(len(self.trial.inputs))
        return [self._fitted(op) if op in self.row.forms else self._unseen(op) for op in ops]

    @cached_property
    def white(self) -> bool:
        return has_white_errors(self.row.estimate)

    @cached_property
    def cautious(self) -> Row:
        """The fit with as much wander as the log allows. Intervals come from it.

        The paths take up part of any wander, so the likeliest one is too small, and often none at all.
        """
        row, regression = self.row, self.row.regression
        walk = {WANDER_LAG: regression.interval, WANDER: regression.bounds(WANDER)[0]}
        # The lag of a wander that hardly shows is arbitrary.
        start = min(
            Row.at(regression, row.values | walk), row, key=lambda each: each.score + _MORE_WANDER * (each is row)
        )
        for _ in range(_MOST_GROWTHS):
            more = Row.at(regression, start.values | {WANDER: _GROWTH * start.values[WANDER]})
            if more.score > row.score + _MORE_WANDER:
                break
            start = more
        return Row(regression, regression.solve(start.values, hold=NOISE_PARAMETERS, most_steps=8))

    def _fitted(self, op: int) -> PathEstimate:
        focused, values = self.cautious.focused_on(op), self.row.path(op)
        ends = profile(focused.estimate, white=self.white, free_wander=False)
        if op in self.doubted or ends[GAIN][0] is None or not self._is_needed(op):
            return self._bounded(op, [self.cautious])
        rivals = self._rivals(op)
        intervals = {name: interval_of(name, ends[name], values[name]) for name in MODEL_PARAMETERS if name in values}
        gains = [each.path(op)[GAIN] * (1 + side * FINEST_GAIN) for each in (self.row, *rivals) for side in (-1, 1)]
        intervals[GAIN] = widened(intervals[GAIN], *gains)
        # A move is logged up to one row late, so the true dead time may be that much longer.
        delays = [values[DELAY] + self.row_of_doubt, *(rival.path(op)[DELAY] for rival in rivals)]
        intervals[DELAY] = widened(intervals[DELAY], *delays)
        alternatives = [focused.regression.plants(end) for pair in ends.values() for end in pair if end]
        alternatives += [rival.regression.plants(rival.values) for rival in rivals]
        return PathEstimate("proven", self.plants[op], {n.name: each for n, each in intervals.items()}, alternatives)

    def _is_needed(self, op: int) -> bool:
        without = self.row.without_path(op)
        if without.score < self.row.score + _BEYOND_DOUBT:
            without = without.solved(most_steps=8)
        return without.score > self.row.score + RESPONDS

    def _rivals(self, op: int) -> list[Row]:
        """Other structures for this path that the data do not rule out, beside the other paths as they are now."""
        row, rivals = self.row, []
        for (own, form), earlier in self.search.rivals.items():
            same_kind = form.integrating == row.regression.structure.integrating
            if own == op and same_kind and form is not row.forms[op]:
                rival = row.with_path(op, form, earlier.path(op))
                if rival.score < row.score + PLAUSIBLE_SCORE and rival.path(op)[GAIN] * row.path(op)[GAIN] > 0:
                    rivals.append(rival)
        return rivals

    def _unseen(self, op: int) -> PathEstimate:
        """The largest gain that could hide in the log, with dynamics like those of the strongest path."""
        row, form = self.cautious, self.row.regression.structure
        strongest = row.path(row.regression.leading)
        lag = max(lag_polynomial(strongest)[0], row.regression.interval)
        shapes: list[Start] = [{LAG: factor * lag, DELAY: strongest[DELAY]} for factor in _HIDDEN_LAGS]
        if form.integrating:
            shapes = [{DELAY: response_time(strongest)}]
        shapes = [shape | {DELAY: min(shape[DELAY], row.regression.observed_after(op) / 2)} for shape in shapes]
        return self._bounded(op, [row.with_path(op, form, shape) for shape in shapes])

    def _bounded(self, op: int, rows: list[Row]) -> PathEstimate:
        """A path whose gain may be zero. The first of the rows gives its model."""
        ends: list[tuple[float, Plants]] = []
        for row in rows:
            gain, shape = row.regression.name(op, GAIN), {row.regression.name(op, n) for n in row.path(op)}
            spread = covariance_at_limit(row.estimate, white=self.white, hold=shape - {gain})
            for side in (-1, 1):
                values = spread.moved({gain: side})
                ends.append((values[gain], row.regression.plants(values)))
        others = {other: plant for other, plant in self.plants.items() if other != op}
        ends.append(
            (0.0, others | {op: _NEXT_TO_NOTHING * rows[0].forms[op].plant(rows[0].path(op) | {GAIN: ends[0][0]})})
        )
        (low, lowest), (high, highest) = (pick(ends, key=lambda end: end[0]) for pick in (min, max))
        intervals: dict[str, Interval] = {name.name: (0.0, None) for name in rows[0].path(op) if name is not LEAD}
        intervals[GAIN.name] = (low, high)
        path = rows[0].path(op)
        model = rows[0].forms[op].plant(path | {GAIN: path[GAIN] or _NEXT_TO_NOTHING * (high - low)})
        status: Status = "absent" if self._is_negligible(op, max(-low, high)) else "unproven"
        return PathEstimate(status, model, intervals, [lowest, highest])

    def is_slight(self, op: int) -> bool:
        """Whether the path can have only a small part of the strongest one's effect."""
        low, high = self.paths[op].intervals[GAIN.name]
        return low is not None and high is not None and self._is_negligible(op, max(-low, high))

    def _is_negligible(self, op: int, gain: float) -> bool:
        def is_within(share: float, moves: Floats) -> bool:
            strongest = max(abs(plant.gain) * moves[other] for other, plant in self.plants.items())
            return bool(gain * moves[op] < share * strongest)

        return is_within(_NEGLIGIBLE, self.trial.travels) and is_within(_NEGLIGIBLE_BY_SPAN, self.trial.op_spans)

    @cached_property
    def row_of_doubt(self) -> float:
        return float(np.median(np.diff(self.trial.time)))

    @cached_property
    def simulated(self) -> Estimate:
        """On every usable row, with the errors of simulation."""
        regression = replace(self.row.regression, segments=self.search.segments)
        values = without_noise(self.row.values)
        columns = [
            [segment.pv - sum(self.row.share(op, segment) for op in self.row.forms)] for segment in regression.segments
        ]
        return Estimate(regression, values, Regression.projected(regression, values, columns)[0][0], 0.0)

    @cached_property
    def noise(self) -> float:
        return noise_level(self.simulated.errors, quantum(self.search.segments[0].pv))

    @cached_property
    def predicted(self) -> Floats:
        """On each row of the logs, with any load that was fitted. NaN on the rows that were not used."""
        values, segments = np.full(len(self.trial.time), np.nan), self.search.segments
        rows, pv = (np.concatenate(parts) for parts in zip(*((s.rows, s.pv) for s in segments), strict=True))
        values[rows] = pv - self.simulated.errors
        return frozen(values)

    def claims(self) -> dict[int, Claim]:
        """What the fit says of each proven path, in the second opinion's terms."""
        log, values = self.trial.logs[self.index], self.row.values
        spans = tuple((float(segment.time[0]), float(segment.time[-1])) for segment in self.search.segments)
        sines = (values[FREQUENCY],) if FREQUENCY in values else ()
        claims = {}
        for op in self.plants:
            if self.paths[op].status == "proven":
                others = [other for other in self.plants if other != op]
                view = replace(seen_from(log, op), disturbances=tuple(self.trial.inputs[other] for other in others))
                paths = tuple(self.plants[other] for other in others)
                claims[op] = Claim(view, self.plants[op], spans, disturbances=paths, sines=sines)
        return claims

    def remarks(self) -> Remarks:
        """What was found of this PV, each with its name."""
        remarks, log, leading = Remarks(), self.trial.logs[self.index], self.row.regression.leading
        outliers = self.trial.outliers[self.index] + self.search.outliers
        warnings = (
            diagnostics.noisy_sensor(outliers, self.simulated.regression.count),
            diagnostics.slow_sampling(self.row.focused_on(leading).estimate, log.interval),
        )
        for warning in filter(None, warnings):
            remarks.warn(warning)
        if outliers:
            remarks.note(words.outliers(outliers))
        for term in self.row.regression.terms:
            term.remark(self.row.alone(leading, where_it_moves=False), remarks)
        for found in (remarks.warnings, remarks.notes):
            found[:] = [matrix_words.of_pv(self.name, each) for each in found]
        if misfit := diagnostics.misfit(self.simulated, self.noise):
            remarks.warn(matrix_words.misfit_of(self.name, misfit))
        for op, path in enumerate(self.paths):
            if path.status == "proven" and self._is_loose(op):
                low, high = path.intervals[GAIN.name]
                remarks.warn(matrix_words.path_loose(self.trial.inputs[op].name, self.name, low, high))
        return remarks

    def _is_loose(self, op: int) -> bool:
        """By enough to matter beside the strongest path."""
        low, high = self.paths[op].intervals[GAIN.name]
        if low is None or high is None:
            return True
        return high - low > 2 * _LOOSE_GAIN * abs(self.plants[op].gain) and not self._is_negligible(
            op, (high - low) / 2
        )
