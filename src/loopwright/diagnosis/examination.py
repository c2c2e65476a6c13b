"""The analysis of a log or an era. Each figure is worked out when first asked for, so tuning pays for little."""

import copy
from functools import cached_property

import numpy as np

from loopwright.diagnosis import causes, health, stiction
from loopwright.diagnosis.oscillation import Cycle, cycle_at, harmonic_share, is_daily, main_cycle, tone
from loopwright.diagnosis.result import LoopCycle, OscillationCause
from loopwright.diagnosis.signals import EvenRecord, chord_rows, evenly_sampled
from loopwright.diagnosis.states import LoopStates, states_of
from loopwright.diagnosis.valve_fit import ValveFit
from loopwright.identification.evidence.residuals import runs_of
from loopwright.identification.loop_kind import loop_named_by
from loopwright.logs.log import Log
from loopwright.wording import diagnosis as words

# Of the time in control.
_OFTEN_CYCLING = 0.3
_LEAST_IN_CONTROL = 0.1
# Rows. A test that is partly in manual may hold the OP for no longer.
_BRIEF_MANUAL = 15
_SURE, _PLAIN = 0.85, 0.7
# An OP that is clipped for this share of a cycle distorts it as a valve would.
_CLIPPED = 0.25
# Bends of the OP in a period, and the share of harmonics in the error.
_FEW_BENDS, _PLAIN_SINE = 5, 0.05
_LONGEST_LOOK = 20_000


class Examination:
    """`parts` are the unbroken pieces in which the loop was in control, and `working` is the longest."""

    def __init__(self, log: Log, within: tuple[EvenRecord, LoopStates] | None = None) -> None:
        self.log = log
        self.record = within[0] if within else evenly_sampled(log)
        self.states = within[1] if within else states_of(log, self.record)
        self.parts = stiction.working_parts(self.record, self.states)
        self.working: EvenRecord | None = max(self.parts, key=len, default=None)
        self._came_with_retune = False

    def part(self, rows: slice) -> Examination:
        if (rows.start, rows.stop) == (0, len(self.record)):
            return self
        return Examination(self.log, (self.record.part(rows), self.states.part(rows)))

    def knowing_a_retune(self) -> Examination:
        """The same rows, whose cycle is known to have come or gone with new settings."""
        known = copy.copy(self)
        known._came_with_retune = True
        for name in ("cycle", "valve"):
            vars(known).pop(name, None)
        return known

    @cached_property
    def episodes(self) -> list[stiction.Episode]:
        return stiction.episodes_of(self.parts)

    @cached_property
    def valve_in_steps(self) -> ValveFit | None:
        return stiction.valve_in_steps(self.record, self.states)

    @cached_property
    def evidence(self) -> float | None:
        """For a sticking valve, from the loop in control; None if there is too little of that."""
        if not self.episodes or sum(map(len, self.parts)) < _LEAST_IN_CONTROL * np.sum(~self.states.stopped):
            return None
        return stiction.pooled_evidence(self.episodes)

    @property
    def sticks(self) -> bool | None:
        if self.valve_in_steps:
            return True
        if self.evidence is None:
            return None
        if self.evidence < stiction.STICKING or self._hunts_between_counts or self._is_drawn_by_compression:
            return False
        return self.surely_sticks or not (self._came_with_retune or self._is_clipped)

    @cached_property
    def surely_sticks(self) -> bool:
        """The valve's nonlinearity must itself be plain."""
        if self.valve_in_steps:
            return True
        return (self.evidence or 0) >= _SURE and stiction.pooled_scores(self.episodes).valve >= _PLAIN

    @cached_property
    def _is_clipped(self) -> bool:
        shares = [episode.features["op_at_limit"] for episode in self.episodes]
        return bool(np.average(shares, weights=[episode.weight for episode in self.episodes]) >= _CLIPPED)

    @cached_property
    def _is_drawn_by_compression(self) -> bool:
        """A few points to a period make a triangle of any OP. That says nothing where the PV is a plain sine."""
        record, period = self.typical.record, self.typical.cycle.period
        is_coarse = chord_rows(record.op, record.known) > max(period / _FEW_BENDS, _FEW_BENDS / 2)
        return is_coarse and harmonic_share(record.error, period) < _PLAIN_SINE

    @cached_property
    def typical(self) -> stiction.Episode:
        """The one with the middle period."""
        return _middle(sorted(self.episodes, key=lambda episode: episode.cycle.period))

    @cached_property
    def _hunts_between_counts(self) -> bool:
        """A sensor's steps make a square PV and a triangular OP, as a sticking valve does."""
        return self.working is not None and health.spans_few_counts(self.working)

    @property
    def spoils_tuning(self) -> bool:
        """Whether to put the valve before new settings. A healthy loop's answer to a few steps can look like it."""
        if not self.sticks or self.cycle:
            return bool(self.sticks)
        holds = runs_of(self.record.op)[1]
        if self.states.manual.any() or holds.max() >= _BRIEF_MANUAL:
            return False
        is_routine = self.record.sp is not None and (self.record.follows_a_master or not np.ptp(self.record.sp))
        return is_routine or self.surely_sticks

    @cached_property
    def valve(self) -> ValveFit | None:
        return (self.valve_in_steps or stiction.valve_size(self.episodes)) if self.sticks else None

    def valve_finding(self) -> str:
        return words.valve_sticks(self.surely_sticks, self.valve.band if self.valve else None)

    @cached_property
    def error_size(self) -> float | None:
        """The mean absolute error while in control, without the wildest hundredth."""
        if not self.parts:
            return None
        sizes = np.abs(np.concatenate([part.error for part in self.parts]))
        return float(np.minimum(sizes, np.quantile(sizes, 0.99)).mean())

    def amplitude_at(self, period: float) -> float:
        """Of the error in a typical window, round a period in seconds."""
        rows = period / self.record.interval
        return float(np.median([np.abs(tone(episode.record.error, rows)).mean() for episode in self.episodes]))

    @property
    def is_too_slow(self) -> bool:
        return self.cycle is not None and self.cycle.period < causes.FEWEST_ROWS * self.record.interval

    @cached_property
    def _cycling(self) -> list[stiction.Episode]:
        """By period."""
        evident = (episode for episode in self.episodes if episode.cycle.is_evident)
        own = (episode for episode in evident if not is_daily(episode.cycle.period * self.record.interval))
        return sorted(own, key=lambda episode: episode.cycle.period)

    @cached_property
    def cycle(self) -> LoopCycle | None:
        """That of the error; or failing that, one that the PV takes over from its set point."""
        cycling = self._cycling
        rows = max(sum(len(each.record) for each in self.episodes), 1)
        share = sum(len(each.record) for each in cycling) / rows
        # Some windows of a long log show a weak cycle by chance, so those count half.
        doubtful = sum(len(each.record) for each in cycling if not each.cycle.is_beyond_doubt) / rows
        if share - doubtful / 2 >= _OFTEN_CYCLING:
            typical = _middle(cycling)
            record, cycle, (cause, grounds) = typical.record, typical.cycle, self._cause(typical)
        elif handed_down := self._setpoint_cycle():
            (record, cycle), cause, grounds, share = handed_down, "setpoint", "setpoint", 1.0
        else:
            return None
        return LoopCycle(
            period=cycle.period * record.interval,
            amplitude=cycle.amplitude,
            op_amplitude=cycle_at(record.op, cycle.period).amplitude,
            regularity=cycle.regularity,
            time_percent=100 * share,
            cause=cause,
            grounds=grounds,
            harmonics=harmonic_share(record.pv if cause == "setpoint" else record.error, cycle.period),
            op_lag_deg=causes.op_lag(record, cycle.period),
        )

    def _setpoint_cycle(self) -> tuple[EvenRecord, Cycle] | None:
        if self.working is None or not self.working.follows_a_master:
            return None
        record = self.working.part(slice(-_LONGEST_LOOK, None))
        cycle = main_cycle(record.pv)
        if is_daily(cycle.period * record.interval) or not causes.setpoint_cycles(record, cycle.period):
            return None
        return record, cycle

    def _cause(self, typical: stiction.Episode) -> tuple[OscillationCause, str]:
        if self.sticks:
            return "valve", "shape"
        if self._hunts_between_counts:
            return "sensor", "counts"
        if self._came_with_retune:
            return "tuning", "retune"
        by_hand = self.states.manual & self.record.known & ~self.states.frozen
        return causes.cause_of(
            causes.CycleEvidence(
                typical.record,
                typical.cycle,
                stiction.pooled_scores(self._cycling),
                self.evidence or 0.0,
                self.parts,
                self.record.parts(by_hand, stiction.FEWEST_SAMPLES),
                is_level=loop_named_by(self.log).endswith("level"),
            )
        )


def _middle(episodes: list[stiction.Episode]) -> stiction.Episode:
    weights = np.cumsum([episode.weight for episode in episodes])
    return episodes[int(np.searchsorted(weights, weights[-1] / 2))]
