"""An unbroken piece of a log, in the form that fitting needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.core.arrays import Floats, Integers, Mask
from loopwright.core.progress import may_stop
from loopwright.identification.evidence.kernels import lag_response
from loopwright.logs.log import Log

_BUSY = 6
_MOST_SEPARATE_MOVES = 12


@dataclass(frozen=True, eq=False)
class Moves:
    """A held signal: the times at which it moves, and its levels relative to `origin`, where it started."""

    times: Floats
    levels: Floats
    origin: float = 0.0

    @classmethod
    def of(cls, time: Floats, values: Floats, before: float | None = None) -> Moves:
        origin = float(values[0] if before is None else before)
        moved = np.diff(values, prepend=origin) != 0
        return cls(time[moved], values[moved] - origin, origin)

    @classmethod
    def step(cls, time: float) -> Moves:
        return cls(np.array([time], dtype=float), np.ones(1))

    @cached_property
    def values(self) -> Floats:
        """The origin and each later level, in the signal's own terms."""
        return np.asarray(self.origin + np.append(0.0, self.levels))

    def clipped(self, low: float, high: float) -> Moves:
        values = self.values.clip(low, high)
        return Moves(self.times, values[1:] - values[0], float(values[0]))

    def lagged(self, time: Floats, delay: float, first: float, second: float = 0.0) -> Floats:
        """The response through 1/(second s² + first s + 1), and its slope."""
        may_stop()
        out = np.empty((2, len(time)))
        lag_response(time, self.times, self.levels, float(delay), float(first), float(second), 0.0, 0.0, out)
        return out

    def anticipated(self, time: Floats, delay: float, growth_time: float) -> Floats:
        """The bounded response through 1/(growth_time s - 1), which is that of a lag with time running backwards."""
        last = self.levels[-1] if len(self.levels) else 0.0
        backwards = Moves(-self.times[::-1], np.append(0.0, self.levels)[-2::-1] - last)
        return np.asarray(-last - backwards.lagged(-time[::-1], -delay, growth_time)[0, ::-1])

    @cached_property
    def _areas(self) -> Floats:
        return np.append(0.0, np.cumsum(self.levels[:-1] * np.diff(self.times)))

    def integral(self, time: Floats) -> Floats:
        if len(self.times) == 0:
            return np.zeros(len(time))
        return np.asarray(
            np.interp(time, self.times, self._areas) + self.levels[-1] * np.maximum(time - self.times[-1], 0)
        )

    @cached_property
    def separately(self) -> tuple[Moves, ...]:
        """Each large move by itself, with the small ones that follow it. Empty if there are too many."""
        steps = np.diff(self.levels, prepend=0.0)
        groups = np.cumsum(np.abs(steps) >= 0.15 * np.abs(steps).max(initial=0)).clip(1)
        if len(groups) == 0 or groups[-1] > _MOST_SEPARATE_MOVES:
            return ()
        return tuple(Moves(self.times[groups == g], np.cumsum(steps[groups == g])) for g in range(1, groups[-1] + 1))

    def condensed(self, edges: Floats) -> Moves:
        """No more moves than are worth keeping for samples that lie between these edges."""
        count = np.searchsorted(self.times, edges[-1])
        if count <= 2 * len(edges):
            return Moves(self.times[:count], self.levels[:count], self.origin)
        return Moves(edges[:-1].copy(), np.diff(self.integral(edges)) / np.diff(edges), self.origin)


@dataclass(frozen=True, eq=False)
class Segment:
    """Measured PV samples, with the inputs that drove them. `rows` index the log.

    No model is expected to match the PV more closely than `tolerance`. `weights` scale the errors of prediction.
    """

    rows: Integers
    time: Floats
    pv: Floats
    op: Moves
    disturbances: tuple[Moves, ...]
    tolerance: float = 0.0
    weights: Floats | None = None

    @classmethod
    def of(cls, log: Log, span: slice, usable: Mask, op_before: float | None) -> Segment:
        rows = span.start + np.flatnonzero(usable[span])
        return cls(
            rows,
            log.time[rows],
            log.pv.values[rows],
            Moves.of(log.time[span], log.op.values[span], op_before if span.start == 0 else None),
            tuple(Moves.of(log.time[span], signal.values[span]) for signal in log.disturbances),
        )

    @cached_property
    def busy(self) -> bool:
        """Whether the OP swings so often that it was surely moving before the segment too."""
        levels = np.append(0.0, self.op.levels)
        return bool(np.count_nonzero(np.diff(levels > (levels.min() + levels.max()) / 2)) >= _BUSY)

    @cached_property
    def starts_in_motion(self) -> bool:
        """Whether the OP is already on the move in the first rows, so that its first value is no state of rest."""
        early = len(self.op.times) and self.op.times[0] <= self.time[min(5, len(self.time) - 1)]
        return bool(early and (self.busy or len(self.op.times) > 0.2 * len(self.time)))

    def centred(self) -> Segment:
        """A busy segment as if it had started from rest at the OP's mean level."""
        if not self.busy or self.op.times[0] <= self.time[0]:
            return self
        mean = self.op.integral(self.time[-1:])[0] / np.ptp(self.time)
        return replace(self, op=Moves(np.append(self.time[0], self.op.times), np.append(0.0, self.op.levels) - mean))

    def keeping(self, kept: Mask | Integers | slice) -> Segment:
        return replace(self, rows=self.rows[kept], time=self.time[kept], pv=self.pv[kept])

    def averaged(self, block: int) -> Segment:
        whole = len(self.time) // block * block
        time, pv = (values[:whole].reshape(-1, block).mean(axis=1) for values in (self.time, self.pv))
        edges = np.append(self.time[: whole - 1 : block], self.time[whole - 1])
        op, *disturbances = (moves.condensed(edges) for moves in (self.op, *self.disturbances))
        return Segment(self.rows[:whole:block], time, pv, op, tuple(disturbances))


def condense(segments: list[Segment], size: int, longest_block: float) -> list[Segment]:
    """About `size` samples: block averages as far as the dynamics allow, and then the earliest part."""
    total = sum(len(segment.time) for segment in segments)
    if total <= size:
        return segments
    block = max(1, min(math.ceil(total / size), int(longest_block), min(len(s.time) for s in segments) // 20))
    kept, room = [], size * block
    for segment in segments:
        if room >= 20 * block:
            start = max(0, int(np.searchsorted(segment.time, segment.op.times[0])) - room // 4)
            kept.append(segment.keeping(slice(start, start + room)).averaged(block))
            room -= len(kept[-1].time) * block
    return kept
