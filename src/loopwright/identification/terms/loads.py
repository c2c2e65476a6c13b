"""Terms for what moves the PV whatever the OP does."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.residuals import unexplained
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.evidence.trend import baseline_slope
from loopwright.identification.models.forms import UNDERDAMPED, Structure, free_responses, response_time
from loopwright.identification.models.parameters import (
    DAMPING,
    DELAY,
    FREQUENCY,
    GAIN,
    LOAD_TIME,
    TIME_SCALE,
    Bounds,
    Values,
)
from loopwright.identification.terms.term import PARAMETER_PRICE, SLIGHT, NuisanceTerm, TermEffect, TermProposal
from loopwright.logs.remarks import Remarks
from loopwright.wording import identification as words

if TYPE_CHECKING:
    from loopwright.identification.fitting.regression import Estimate

_LOAD_TIMES = 24
# A slow term may move the PV by this share of its range before the log must show it apart from the OP.
_MINOR_SHARE = 0.5
# A load step may be this large beside the OP's travel: in steps, and where the OP answers loads too.
_LARGEST_LOAD, _LARGEST_LOAD_IF_BUSY = 0.8, 1.5
# A sine within this factor of the model's own ringing is that ringing.
_NEAR_RESONANCE = 1.3


@dataclass(frozen=True)
class _SlowLoad(NuisanceTerm):
    """One that could mimic any slow error, so the PV must be seen to move before the OP does."""

    is_load: ClassVar[bool] = True
    mimics_a_response: ClassVar[bool] = True

    @staticmethod
    def _shows(segments: list[Segment]) -> bool:
        """Beside a single step it could mimic the response too, so it must then be unmistakable."""
        return any(s.starts_in_motion or baseline_slope(s, unmistakable=len(s.op.times) == 1) for s in segments)

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """A steady drift, less a lagged integrator of the wrong sign, has the very shape of a step response."""
        segment, pv_range = effect.segment, np.ptp(effect.segment.pv)
        if segment.busy or not stepwise or np.ptp(effect.pv) < _MINOR_SHARE * pv_range:
            return False
        return not self._is_shown_apart(effect)

    def _is_shown_apart(self, effect: TermEffect) -> bool:
        return _explains_the_baseline(effect) and bool(np.ptp(effect.op_share) <= 2.5 * np.ptp(effect.segment.pv))


def _explains_the_baseline(effect: TermEffect) -> bool:
    """Whether the PV plainly moves before the OP does, about as this term has it move."""
    segment = effect.segment
    if not (seen := baseline_slope(segment, unmistakable=True)):
        return False
    last = int(np.searchsorted(segment.time, segment.op.times[0], side="right")) - 1
    return bool(0.5 < (effect.pv[last] - effect.pv[0]) / (segment.time[last] - segment.time[0]) / seen < 2)


@dataclass(frozen=True)
class Drift(_SlowLoad):
    """A steady drift of the PV."""

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        if not plain.structure.integrating and cls._shows(plain.regression.segments):
            yield TermProposal(cls())

    def carries_over_to(self, structure: Structure) -> bool:
        return not structure.integrating

    def columns(self, structure: Structure, values: Values, segment: Segment) -> list[Floats]:
        return [segment.time - segment.time[0]]

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        if self.share_of_range(estimate) > SLIGHT:
            remarks.note(words.drift())


@dataclass(frozen=True)
class Imbalance(Drift):
    """The drift of an integrator, which is seldom exactly in balance. It is a part of every fit that can show it."""

    @staticmethod
    def can_show(segment: Segment) -> bool:
        """Whether a slope of the PV's own could be told from the slope that the OP gives it."""
        if len(segment.op.separately) != 1 or len(segment.op.times) > 12 or baseline_slope(segment):
            return True
        return bool(segment.op.times[0] - segment.time[0] > 0.1 * np.ptp(segment.time))

    def price(self, segments: list[Segment]) -> float:
        return PARAMETER_PRICE / 3

    def carries_over_to(self, structure: Structure) -> bool:
        return False

    def _is_shown_apart(self, effect: TermEffect) -> bool:
        """An integrator's further moves can show a slope that its baseline does not."""
        return len(effect.segment.op.separately) != 1 or _explains_the_baseline(effect)


@dataclass(frozen=True)
class UnsettledStart(_SlowLoad):
    """What is left of moves before the segment."""

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        if not experiment.starts_at_rest and cls._shows(plain.regression.segments):
            yield TermProposal(cls())

    def price(self, segments: list[Segment]) -> float:
        return PARAMETER_PRICE / 3 if any(segment.starts_in_motion for segment in segments) else 2 * PARAMETER_PRICE

    def columns(self, structure: Structure, values: Values, segment: Segment) -> list[Floats]:
        return free_responses(values, segment.time)

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        if self.share_of_range(estimate) > SLIGHT / 4:
            remarks.note(words.unsettled_start())


@dataclass(frozen=True)
class LoadStep(NuisanceTerm):
    """One step of the load at the process's input, at `load_time`. `move_times` are the test's planned steps."""

    move_times: tuple[float, ...] = field(default=(), compare=False)
    is_load: ClassVar[bool] = True
    blames_a_cause: ClassVar[bool] = True

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        # What a nonlinear process leaves over would pass for a load.
        if not any(term.varies_the_gain for term in plain.terms):
            time = np.concatenate([segment.time for segment in plain.regression.segments])
            times = time[np.linspace(0, len(time) - 1, _LOAD_TIMES + 2).astype(int)[1:-1]]
            steps = experiment.events if experiment.stepwise or experiment.setpoint_moves else experiment.events[:0]
            term = cls(tuple(experiment.log.time[steps].tolist()))
            yield TermProposal(term, tuple({LOAD_TIME: each} for each in times.tolist()))

    def price(self, segments: list[Segment]) -> float:
        return 4 * PARAMETER_PRICE

    def bounds(self, segments: list[Segment]) -> Bounds:
        return {LOAD_TIME: (float(segments[0].time[0]), float(segments[-1].time[-1]))}

    def columns(self, structure: Structure, values: Values, segment: Segment) -> list[Floats]:
        if not segment.time[0] <= values[LOAD_TIME] <= segment.time[-1]:
            return [np.zeros(len(segment.time))]
        return [structure.response({**values, DELAY: 0.0}, Moves.step(values[LOAD_TIME]), segment.time)]

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """It rivals the OP's own moves; or it comes with the answer to one, and is only another shape of that."""
        values, segment = effect.values, effect.segment
        size = abs(effect.sizes[0] / values[GAIN]) / float(np.ptp(segment.op.values))
        if size > (_LARGEST_LOAD if stepwise else _LARGEST_LOAD_IF_BUSY):
            return True
        lags = response_time(values) - values[DELAY]
        steps = [move for moves in (segment.op, *segment.disturbances) for move in moves.separately]
        # With one step of the set point, nothing else shows the gain.
        if len(self.move_times) == 1 and not stepwise and abs(values[LOAD_TIME] - self.move_times[0]) < lags / 2:
            return True
        since = np.array([values[LOAD_TIME] - move.times[0] - values[DELAY] for move in steps if len(move.times) <= 2])
        return bool(np.any((since > -lags / 10) & (since < lags / 2)))

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        """A step within the answer to a move is more likely that move's own gain or shape than a coincidence."""
        values = estimate.values
        time, lags = values[LOAD_TIME], response_time(values) - values[DELAY]
        if time - estimate.regression.segments[0].time[0] < lags / 10:
            remarks.note(words.unsettled_start())
            return
        dying_away = max(lags, values.get(TIME_SCALE, 0.0) / values.get(DAMPING, 1.0))
        moves = [move for move in self.move_times if -lags / 2 < time - move - values[DELAY] < 2 * dying_away]
        report = remarks.warn if self.share_of_range(estimate) > SLIGHT else remarks.note
        report(words.move_differs(moves[-1]) if moves else words.load_change(time))


@dataclass(frozen=True)
class Oscillation(NuisanceTerm):
    """A sine wave on the PV, as a neighbouring loop causes. `frequency` is in radians a second."""

    is_load: ClassVar[bool] = True
    blames_a_cause: ClassVar[bool] = True
    mimics_a_response: ClassVar[bool] = True

    @classmethod
    def proposals(cls, plain: Estimate, experiment: Experiment) -> Iterator[TermProposal]:
        if not any(term.varies_the_gain for term in plain.terms) and (frequencies := strongest_frequencies(plain)):
            yield TermProposal(cls(), tuple({FREQUENCY: each} for each in frequencies))

    def price(self, segments: list[Segment]) -> float:
        return 5 * PARAMETER_PRICE

    def bounds(self, segments: list[Segment]) -> Bounds:
        longest = max(segments, key=lambda segment: np.ptp(segment.time))
        one_cycle = 2 * np.pi / float(np.ptp(longest.time))
        return {FREQUENCY: (2 * one_cycle, max(len(longest.time) / 3, 3) * one_cycle)}

    def columns(self, structure: Structure, values: Values, segment: Segment) -> list[Floats]:
        angle = values[FREQUENCY] * (segment.time - segment.time[len(segment.time) // 2])
        return [np.sin(angle), np.cos(angle)]

    def outvotes(self, effect: TermEffect, *, stepwise: bool) -> bool:
        """It is most of the PV; or it is the plant's own ringing; or the OP's share has much of the same wave."""
        values, time = effect.values, effect.segment.time
        if np.ptp(effect.pv) > 0.8 * np.ptp(effect.segment.pv):
            return True
        rings = values.get(DAMPING, 1.0) < UNDERDAMPED / 2
        if rings and abs(math.log(values[FREQUENCY] * values[TIME_SCALE])) < math.log(_NEAR_RESONANCE):
            return True
        waves = np.array([np.sin(values[FREQUENCY] * time), np.cos(values[FREQUENCY] * time), np.ones(len(time))])
        return bool(unexplained(effect.op_share, waves).var() < 0.7 * effect.op_share.var())

    def swing_at_start(self, effect: TermEffect) -> float:
        return float(effect.pv[0])

    def remark(self, estimate: Estimate, remarks: Remarks) -> None:
        share = self.share_of_range(estimate)
        report = remarks.warn if share > SLIGHT else remarks.note
        report(words.oscillation(share * estimate.regression.movement / 2, 2 * math.pi / estimate.values[FREQUENCY]))


def strongest_frequencies(estimate: Estimate) -> list[float]:
    """Peaks in the spectrum of the simulation's errors, where one stands out."""
    simulated = estimate.simulated()
    segments = simulated.regression.segments
    pairs = zip(segments, simulated.regression.split(simulated.errors), strict=True)
    segment, errors = max(pairs, key=lambda pair: np.ptp(pair[0].time))
    time = np.linspace(segment.time[0], segment.time[-1], len(errors))
    power = np.abs(np.fft.rfft(np.interp(time, segment.time, errors), 8 * len(time))) ** 2
    frequencies = 2 * np.pi * np.fft.rfftfreq(8 * len(time), time[1] - time[0])
    low, high = Oscillation().bounds(segments)[FREQUENCY]
    peaks = 1 + np.flatnonzero((power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]))
    peaks = peaks[(frequencies[peaks] >= low) & (frequencies[peaks] <= high) & (power[peaks] > 0.01 * power.sum())]
    return [float(frequencies[peak]) for peak in sorted(peaks, key=lambda peak: -power[peak])[:2]]


LOADS: tuple[type[NuisanceTerm], ...] = (UnsettledStart, Drift, LoadStep, Oscillation)
