"""What a loop's diagnosis leaves for the comparison with its neighbours: a few kilobytes, which JSON can hold."""

import base64
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import BaseModel

from loopwright.core.arrays import Floats
from loopwright.diagnosis.signals import block_means, without_drift

if TYPE_CHECKING:
    from loopwright.diagnosis.timeline import Timeline

_ROWS_PER_CYCLE, _MOST_CYCLES = 14, 120
_MOST_MARKS = 256


class Samples(BaseModel):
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
    """`swing` is the end of the loop's cycle. The moves are from each mark of the clock to the next."""

    sure: bool = False
    grounds: str = ""
    harmonics: float = 0.0
    swing: Samples | None = None
    op_moves: Samples | None = None
    sp_moves: Samples | None = None


def clues_of(timeline: Timeline, clock_ahead: float) -> Clues:
    """`clock_ahead` is what the shared clock showed at the log's end, less the log's own time."""
    seen, whole = timeline.latest.seen, timeline.whole.record
    clues, time = Clues(sure=bool(seen.sticks) and seen.surely_sticks), whole.time + clock_ahead
    step = 2.0 ** np.ceil(np.log2(max(np.ptp(time) / _MOST_MARKS, 2 * whole.interval)))
    marks = step * np.arange(np.ceil(time[0] / step) + 1, np.floor(time[-1] / step))
    if len(marks) > 1:
        clues.op_moves = Samples.of(marks[0], step, np.diff(np.interp(marks, time, whole.op)))
        if whole.sp is not None and whole.follows_a_master:
            clues.sp_moves = Samples.of(marks[0], step, np.diff(np.interp(marks, time, whole.sp)))
    if cycle := seen.cycle:
        record, states = seen.record, seen.states
        period, usable = cycle.period / record.interval, record.known & ~(states.stopped | states.frozen)
        last = int(np.flatnonzero(usable)[-1])
        even = np.arange(
            max(record.time[0], record.time[last] - _MOST_CYCLES * cycle.period), record.time[last], record.interval
        )
        values = -record.pv if cycle.cause == "setpoint" else record.error
        values = np.interp(even, record.time[usable], values[usable])
        size = max(1, int(period / _ROWS_PER_CYCLE))
        swing = block_means(without_drift(values, 2 * period), size).clip(-3 * cycle.amplitude, 3 * cycle.amplitude)
        start = even[0] + clock_ahead + (size - 1) / 2 * record.interval
        clues.swing = Samples.of(start, size * record.interval, swing)
        clues.grounds, clues.harmonics = cycle.grounds, cycle.harmonics
    return clues
