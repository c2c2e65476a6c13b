"""What a loop's diagnosis leaves for the comparison with its neighbours: a few kilobytes, which JSON can hold."""

import base64
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import BaseModel

from loopwright.core.arrays import Floats
from loopwright.diagnosis.signals import block_means, without_drift

if TYPE_CHECKING:
    from loopwright.diagnosis.examination import Examination
    from loopwright.diagnosis.timeline import LoopTimeline

_ROWS_PER_CYCLE, _MOST_CYCLES = 14, 120
_MOST_MARKS = 256
# A movement that is no regular cycle is compared only if a window holds this many of its swings.
_FEWEST_SWINGS = 12


class PackedSamples(BaseModel):
    """Evenly spaced values, on a scale of their own. `start` and `step` are seconds on the clock that loops share."""

    start: float
    step: float
    packed: str

    @classmethod
    def of(cls, start: float, step: float, values: Floats) -> Self:
        scaled = (values / (np.abs(values).max() or 1.0)).astype("<f2")
        return cls(start=start, step=step, packed=base64.b64encode(scaled.tobytes()).decode())

    @property
    def values(self) -> Floats:
        return np.frombuffer(base64.b64decode(self.packed), "<f2").astype(float)


class Clues(BaseModel):
    """`swing` ends the loop's cycle, or else its main movement, of `period` seconds. The moves are between marks."""

    sure: bool = False
    period: float | None = None
    grounds: str = ""
    harmonics: float = 0.0
    swing: PackedSamples | None = None
    op_moves: PackedSamples | None = None
    sp_moves: PackedSamples | None = None


def clues_of(timeline: LoopTimeline, clock_ahead: float) -> Clues:
    """`clock_ahead` is what the shared clock showed at the log's end, less the log's own time."""
    seen, whole = timeline.latest.seen, timeline.whole.record
    clues, time = Clues(sure=bool(seen.sticks) and seen.surely_sticks), whole.time + clock_ahead
    step = 2.0 ** np.ceil(np.log2(max(np.ptp(time) / _MOST_MARKS, 2 * whole.interval)))
    marks = step * np.arange(np.ceil(time[0] / step) + 1, np.floor(time[-1] / step))
    if len(marks) > 1:
        clues.op_moves = PackedSamples.of(marks[0], step, np.diff(np.interp(marks, time, whole.op)))
        if whole.sp is not None and whole.follows_a_master:
            clues.sp_moves = PackedSamples.of(marks[0], step, np.diff(np.interp(marks, time, whole.sp)))
    if cycle := seen.cycle:
        clues.period, clues.grounds, clues.harmonics = cycle.period, cycle.grounds, cycle.harmonics
    elif seen.episodes and seen.typical.cycle.count >= _FEWEST_SWINGS:
        clues.period = seen.typical.cycle.period * seen.record.interval
    if clues.period:
        clues.swing = _swing(seen, clues.period, clock_ahead)
    return clues


def _swing(seen: Examination, period: float, clock_ahead: float) -> PackedSamples:
    record, states = seen.record, seen.states
    usable = record.known & ~(states.stopped | states.frozen)
    end = record.time[usable][-1]
    even = np.arange(max(record.time[0], end - _MOST_CYCLES * period), end, record.interval)
    values = -record.pv if seen.cycle and seen.cycle.cause == "setpoint" else record.error
    rows = period / record.interval
    size = max(1, int(rows / _ROWS_PER_CYCLE))
    swing = block_means(without_drift(np.interp(even, record.time[usable], values[usable]), 2 * rows), size)
    start, reach = even[0] + clock_ahead + (size - 1) / 2 * record.interval, 1.5 * np.quantile(np.abs(swing), 0.95)
    return PackedSamples.of(start, size * record.interval, swing.clip(-reach, reach))
