"""Terms for what happens to the OP on its way to the process."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from loopwright.core.arrays import Floats, Integers, Mask
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.kernels import backlash_response
from loopwright.identification.evidence.residuals import running_median, runs_of
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.fit import LocalGain
from loopwright.identification.loop_kind import may_have_valve
from loopwright.identification.models.forms import Structure, response_time
from loopwright.identification.models.parameters import BACKLASH, DEAD_ZONE, GAIN, SLACK, Bounds, Start, Values
from loopwright.identification.spans import usual_op_span
from loopwright.identification.terms.term import PARAMETER_PRICE, SLIGHT, NuisanceTerm, TermEffect, TermProposal
from loopwright.logs.remarks import Remarks
from loopwright.wording import identification as words

if TYPE_CHECKING:
    from loopwright.identification.fitting.regression import Estimate

_CUSTOMARY_LIMITS = (1.0, 10.0, 100.0, 255.0, 1023.0)
# As a share of the OP's span.
_WIDEST_BACKLASH = 0.1
_MOVES_TO_TELL_GAINS_FROM_UPSETS = 5
_MOST_PIECES = 24
_PIECES_OF_A_SMOOTH_OP = 4
# Gains that differ by less than this factor are not worth a warning.
_GAIN_RATIO = 1.25
# Shares of the OP's travel. It is off below the first, and was ramped if it rose by the second before the PV answered.
_OFF, _RAMPED = 0.05, 0.2
# The PV has answered once it has moved by this share of its range.
_ANSWERED = 0.03
_STILL_ROWS = 10


def _op_values(estimate: Estimate) -> Floats:
    return np.concatenate([segment.op.values for segment in estimate.regression.segments])


@dataclass(frozen=True)
class LateRecord(NuisanceTerm):
    """The OP acts one row before it is logged, so that the PV answers within the same row."""

    interval: float

    def price(self, segments: list[Segment]) -> float:
        return PARAMETER_PRICE

    def drive(self, values: Values, moves: Moves) -> Moves:
        return Moves(moves.times - self.interval, moves.levels, moves.origin)

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        remarks.note(words.answers_within_row())


@dataclass(frozen=True)
class Backlash(NuisanceTerm):
    """Play between the OP and the valve, `backlash` wide in the OP's units.

    `slack` is 1 if the play lies in the way of a first rise, and 0 if of a first fall. It is chosen, not fitted.
    """

    widest: float
    acts_on_op: ClassVar[bool] = True

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        """The OP must reverse. Between two levels, play only lowers the gain, once the first moves have taken it up."""
        values, directions = _op_values(plain), np.sign(np.diff(plain.regression.segments[0].op.values))
        can_show = np.ptp(directions) == 2 and (len(np.unique(values)) > 2 or len(directions) <= 4)
        if can_show and may_have_valve(experiment.log):
            widest = min(0.7 * float(np.ptp(values)), _WIDEST_BACKLASH * usual_op_span(experiment.log.op))
            starts = (
                {BACKLASH: widest * share, SLACK: slack} for share in (0.03, 0.1, 0.3, 0.7) for slack in (0.0, 1.0)
            )
            yield TermProposal(cls(widest), tuple(starts))

    def price(self, segments: list[Segment]) -> float:
        """Over many moves it can mimic a lag or a curved gain, while true backlash then shows overwhelmingly."""
        return PARAMETER_PRICE * (4 if any(len(segment.op.times) > 6 for segment in segments) else 2)

    def bounds(self, segments: list[Segment]) -> Bounds:
        return {BACKLASH: (0.0, self.widest), SLACK: (0.0, 1.0)}

    def drive(self, values: Values, moves: Moves) -> Moves:
        stem = np.empty(len(moves.levels))
        backlash_response(moves.levels, values[BACKLASH], values[SLACK], stem)
        return Moves(moves.times, stem, moves.origin)

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """Play that would be wider than any valve's stands for something else."""
        return effect.values[BACKLASH] > 0.98 * self.widest

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        width = estimate.values[BACKLASH]
        usual_move = max(float(np.median(np.abs(np.diff(s.op.values)))) for s in estimate.regression.segments)
        report = remarks.warn if width > 2 * SLIGHT * usual_move else remarks.note
        report(words.backlash(width))


@dataclass(frozen=True)
class FeltRange(NuisanceTerm):
    """The process feels the OP only within a range. That changes every fit, so it has a search of its own."""

    acts_on_op: ClassVar[bool] = True

    @property
    def start(self) -> Start:
        """For its own parameters."""
        return {}

    def ends(self, values: Values) -> tuple[float, float]:
        raise NotImplementedError

    def price(self, segments: list[Segment]) -> float:
        return 5 * PARAMETER_PRICE

    def drive(self, values: Values, moves: Moves) -> Moves:
        return moves.clipped(*self.ends(values))


@dataclass(frozen=True)
class DriveLimit(FeltRange):
    """The OP was logged before it was limited to this range."""

    low: float
    high: float

    @classmethod
    def possible_in(cls, experiment: Experiment) -> Iterator[DriveLimit]:
        """Customary limits that the OP passes for a while, if it may be a controller's demand before its limiter."""
        op = experiment.log.op.values
        largest, usual = float(np.abs(op).max()), float(np.quantile(np.abs(op[op != 0]), 0.25) if op.any() else 0.0)
        if experiment.kind == "open-loop" or np.mean(np.abs(op) >= 0.999 * largest) > 0.01:
            return
        for limit in _CUSTOMARY_LIMITS:
            if usual < limit < largest / 1.2:
                yield cls(-limit, limit)
                if op.min() < 0 < np.median(op):
                    yield cls(0.0, limit)

    def ends(self, values: Values) -> tuple[float, float]:
        return self.low, self.high

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        remarks.warn(words.op_beyond_limit(self.low, self.high))


@dataclass(frozen=True)
class DeadZone(FeltRange):
    """A fan or a pump that is ramped up from off does nothing at first, which would pass for a long dead time.

    The zone ends at the share `dead_zone` of `reached`, which is the OP at which the PV was first seen to answer.
    """

    reached: float

    @classmethod
    def possible_in(cls, experiment: Experiment) -> Iterator[DeadZone]:
        log = experiment.log
        rows, op = np.flatnonzero(np.isfinite(log.pv.values)), log.op.values
        if experiment.stepwise or abs(op.min()) > _OFF * np.ptp(op):
            return
        pv, is_off = running_median(log.pv.values[rows]), np.abs(op) <= _OFF * np.ptp(op)
        waits = list(_waits_at_standstill(pv, rows, is_off))
        if is_off[0]:
            waits.append((experiment.events[0], rows[np.argmax(np.abs(pv - pv[0]) > _ANSWERED * np.ptp(pv))]))
        # The controller's first kick is no part of the ramp.
        reached = [
            float(op[answered])
            for first, answered in waits
            if answered > first and op[answered] - op[first + (answered - first) // 5] > _RAMPED * np.ptp(op)
        ]
        if reached:
            yield cls(max(reached))

    @property
    def start(self) -> Start:
        return {DEAD_ZONE: 0.8}

    def bounds(self, segments: list[Segment]) -> Bounds:
        return {DEAD_ZONE: (0.0, 1.0)}

    def ends(self, values: Values) -> tuple[float, float]:
        return values[DEAD_ZONE] * self.reached, math.inf

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        remarks.warn(words.dead_zone(self.ends(estimate.values)[0]))


def _waits_at_standstill(pv: Floats, rows: Integers, is_off: Mask) -> Iterator[tuple[int, int]]:
    """Wherever the drive has stopped again: the row on which the OP leaves off, and that on which the PV answers."""
    for end in (pv.min(), pv.max()):
        stands = np.abs(pv - end) <= _ANSWERED * np.ptp(pv)
        for start, length in zip(*runs_of(stands.astype(np.int64)), strict=True):
            if stands[start] and length >= _STILL_ROWS and start > 0 and start + length < len(pv):
                answered = int(rows[start + length])
                off = np.flatnonzero(is_off[:answered])
                if len(off) and off[-1] > rows[start] - length:
                    yield int(off[-1]) + 1, answered


@dataclass(frozen=True)
class _SeparateGains(NuisanceTerm):
    """Each part of the OP's travel has a gain of its own. The model's gain is their mean, weighted by size."""

    acts_on_op: ClassVar[bool] = True
    varies_the_gain: ClassVar[bool] = True

    @staticmethod
    def _may_be_upsets(segments: list[Segment]) -> bool:
        """With a measured disturbance and few moves, separate gains would take over its effect."""
        moves = sum(len(segment.op.separately) for segment in segments)
        return bool(segments[0].disturbances) and 0 < moves < _MOVES_TO_TELL_GAINS_FROM_UPSETS

    def _parts(self, op: Moves) -> list[tuple[Moves, float]]:
        """Moves that add up to the OP's, each with its size."""
        raise NotImplementedError

    def _levels(self, op: Moves) -> Floats:
        """The OP at the ends of the parts."""
        raise NotImplementedError

    def price(self, segments: list[Segment]) -> float:
        return PARAMETER_PRICE * (1.5 + sum(len(self._parts(segment.op)[1:]) for segment in segments))

    def columns(self, structure: Structure, values: Values, segment: Segment) -> list[Floats]:
        each = [structure.response(values, moves, segment.time) / size for moves, size in self._parts(segment.op)]
        return [response - each[0] for response in each[1:]]

    def local_gains(self, effect: TermEffect) -> list[LocalGain]:
        op, sizes = effect.segment.op, effect.sizes
        if not (widths := [size for _, size in self._parts(op)]):
            return []
        gains, levels = effect.values[GAIN] + np.append(-sizes.sum(), sizes) / widths, self._levels(op)
        return [LocalGain(*map(float, each)) for each in zip(levels, levels[1:], gains, strict=False)]

    def _least_share(self, effect: TermEffect) -> float:
        return min((local.gain / effect.values[GAIN] for local in self.local_gains(effect)), default=1.0)

    def _extremes(self, estimate: Estimate) -> tuple[LocalGain, LocalGain] | None:
        """The least and the largest gain, if they differ by enough to matter."""
        gains = sorted(estimate.local_gains, key=lambda local: local.gain * estimate.sign)
        differ = gains and gains[-1].gain * estimate.sign > _GAIN_RATIO * gains[0].gain * estimate.sign
        return (gains[0], gains[-1]) if differ else None


@dataclass(frozen=True)
class MoveGains(_SeparateGains):
    """A gain for each move, as a sticking valve gives."""

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        segments, fewest = plain.regression.segments, 3 if plain.structure.integrating else 2
        moves = max(len(segment.op.separately) for segment in segments)
        if experiment.stepwise and moves >= fewest and not cls._may_be_upsets(segments):
            yield TermProposal(cls())

    def _parts(self, op: Moves) -> list[tuple[Moves, float]]:
        return [(moves, abs(float(moves.levels[0]))) for moves in op.separately]

    def _levels(self, op: Moves) -> Floats:
        return np.asarray(op.origin + np.cumsum([0.0, *(move.levels[-1] for move in op.separately)]))

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """A move shows a gain of its own only if it is held until the PV has answered it, and none goes backwards."""
        segment = effect.segment
        holds = np.diff([*(move.times[0] for move in segment.op.separately), segment.time[-1]])
        return bool(np.any(holds < 2 * response_time(effect.values))) or self._least_share(effect) < -0.1

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        if extremes := self._extremes(estimate):
            remarks.warn(words.gain_differs(extremes[0].gain, extremes[1].gain))


@dataclass(frozen=True)
class LevelGains(_SeparateGains):
    """A gain for each range of the OP."""

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        """Under feedback the OP leaves its usual level only in passing, which shows little of the gain elsewhere."""
        has_levels = len(np.unique(_op_values(plain))) > 2
        if has_levels and experiment.kind == "open-loop" and not cls._may_be_upsets(plain.regression.segments):
            yield TermProposal(cls())

    def _levels(self, op: Moves) -> Floats:
        """The levels that the OP was held at, or else equal parts of its range."""
        low, high = op.values.min(), op.values.max()
        if 1 < len(op.times) <= 10 * _MOST_PIECES:
            holds = np.diff(op.times)
            held = np.concatenate([[True], holds > np.quantile(holds, 0.9) / 4, [True]])
            levels = np.unique([low, *op.values[held], high])
            if len(levels) <= _MOST_PIECES + 1 and np.diff(levels).min(initial=np.inf) > 0.02 * (high - low):
                return levels
        return np.linspace(low, high, _PIECES_OF_A_SMOOTH_OP + 1)

    def _parts(self, op: Moves) -> list[tuple[Moves, float]]:
        return [(op.clipped(low, high), float(high - low)) for low, high in pairwise(self._levels(op)) if high > low]

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """A valve's curve may be flat, but does not turn back."""
        return self._least_share(effect) < -0.25

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        if extremes := self._extremes(estimate):
            low, high = extremes
            remarks.warn(words.gain_varies(low.gain, (low.start, low.end), high.gain, (high.start, high.end)))


ACTUATOR_FAULTS: tuple[type[NuisanceTerm], ...] = (Backlash, MoveGains, LevelGains)
