"""A loop's signals on an even grid of time, and the filters that the diagnosis applies to them."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from loopwright.core.arrays import Complexes, Floats, Mask
from loopwright.diagnosis import stored
from loopwright.identification.evidence.residuals import quantum, wild_values
from loopwright.logs.log import Log, Signal
from loopwright.logs.recording import last_before

# In sample intervals. Across a longer silence nothing is interpolated.
_LONGEST_GAP = 10
_ROWS_FOR_QUANTUM = 20_000
# A set point that changes on a smaller share of the rows is moved by hand.
_STEPPED = 0.1


@dataclass(frozen=True, eq=False)
class EvenRecord:
    """`sp` is None if the log has none. `known` is False where the PV is only a guess across a gap."""

    time: Floats
    pv: Floats
    op: Floats
    sp: Floats | None
    known: Mask
    interval: float

    def __len__(self) -> int:
        return len(self.time)

    @property
    def error(self) -> Floats:
        """The set point less the PV. Without a set point, the PV's mean stands in for it."""
        return (self.pv.mean() if self.sp is None else self.sp) - self.pv

    @property
    def follows_a_master(self) -> bool:
        """Whether the set point moves all the time, and not only by hand."""
        return self.sp is not None and bool(np.mean(np.diff(self.sp) != 0) >= _STEPPED)

    def part(self, rows: slice) -> EvenRecord:
        sp = None if self.sp is None else self.sp[rows]
        return replace(self, time=self.time[rows], pv=self.pv[rows], op=self.op[rows], sp=sp, known=self.known[rows])

    def as_log(self) -> Log:
        return Log("", self.time, "", Signal("PV", "", self.pv), Signal("OP", "", self.op))

    def parts(self, usable: Mask, shortest: int) -> list[EvenRecord]:
        """The unbroken runs of usable rows."""
        return [self.part(slice(first, stop)) for first, stop in spans_of(usable, shortest)]

    def windows(self, longest: int) -> list[EvenRecord]:
        """Equal parts, as few as can be."""
        edges = np.linspace(0, len(self), -(-len(self) // longest) + 1).astype(int)
        return [self.part(slice(first, stop)) for first, stop in pairwise(edges)]


def spans_of(flags: Mask, shortest: float) -> list[tuple[int, int]]:
    """The first row of each long enough run of set flags, and the row after its last."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    return [(first, stop) for first, stop in edges[np.diff(edges)[:, 0] >= shortest].tolist()]


def evenly_sampled(log: Log) -> EvenRecord:
    """The log without wild values. A long gap takes one row, so that the size follows that of the log."""
    measured = np.isfinite(log.pv.values)
    measured[measured] = ~wild_values(log.pv.values[measured])
    times, pv = log.time[measured], log.pv.values[measured]
    if {log.pv.name, log.op.name} & stored.stored_on_change(log) and not _is_regular(times, log):
        return _from_stored_points(log, measured)
    steps = np.diff(times)
    # A historian that stores on change has bursts of short steps, which should not set the grid.
    interval = max(float(np.median(steps)), float(steps[steps <= np.quantile(steps, 0.99)].mean()) / 2)
    gaps = np.flatnonzero(steps > max(_LONGEST_GAP * interval, 3 * float(np.quantile(steps, 0.95))))
    starts, ends = times[np.append(0, gaps + 1)], times[np.append(gaps, -1)]
    counts = np.floor((ends - starts) / interval + 1e-6).astype(int) + 2
    time = np.concatenate([start + interval * np.arange(count) for start, count in zip(starts, counts, strict=True)])
    known = np.ones(len(time), dtype=bool)
    known[np.cumsum(counts) - 1] = False
    time, known = time[:-1], known[:-1]
    held = last_before(log.time, time + interval / 100)

    def on_grid(values: Floats) -> Floats:
        is_stepped = np.mean(np.diff(values) != 0) < 0.5
        return values[held] if is_stepped else np.interp(time, log.time, values)

    sp = on_grid(log.sp.values) if log.sp else None
    return EvenRecord(time, np.interp(time, times, pv), on_grid(log.op.values), sp, known, interval)


def _is_regular(times: Floats, log: Log) -> bool:
    steps = np.diff(times)
    return log.pv.name not in stored.stored_on_change(log) and bool(np.mean(steps < 1.4 * np.median(steps)) >= 0.98)


def _from_stored_points(log: Log, measured: Mask) -> EvenRecord:
    interval = stored.scan_of(log.time)
    time = log.time[0] + interval * np.arange(np.floor(np.ptp(log.time) / interval + 1e-6) + 1)
    pv, known = stored.redrawn_pv(log, measured, time)
    sp = stored.redrawn(log.time, log.sp.values, time, steps=True) if log.sp else None
    op = stored.redrawn(log.time, log.op.values, time)
    if log.manual:
        by_hand = np.searchsorted(np.ravel(log.manual), time, side="right") % 2 == 1
        op = np.where(by_hand, log.op.values[last_before(log.time, time + interval / 100)], op)
    return EvenRecord(time, pv, op, sp, known, interval)


def chord_rows(op: Floats, free: Mask) -> float:
    """The rows from one bend of the OP to the next. Over fewer, compression or rounding hides what the OP did."""
    bends = np.abs(np.diff(op, 2))[free[2:]] > 2.01 * quantum(op[:_ROWS_FOR_QUANTUM]) + 1e-9 * np.ptp(op)
    return len(bends) / max(int(bends.sum()), 1)


def moving_mean(values: Floats, width: float) -> Floats:
    """Centred, over an odd number of rows near `width`, and over fewer at the ends."""
    count = len(values)
    half, rows = min(int(width // 2), count), np.arange(count)
    sums = np.cumsum(values - values[0])
    sums = np.concatenate([np.zeros(half + 1), sums, np.full(half, sums[-1])])
    counts = np.minimum(rows + half + 1, count) - np.maximum(rows - half, 0)
    return np.asarray(values[0] + (sums[2 * half + 1 :] - sums[:count]) / counts)


def without_drift(values: Floats, period: float) -> Floats:
    """What moves at the period or faster. A mean over whole periods leaves a cycle's shape as it is."""
    return values - moving_mean(moving_mean(values, 2 * period), period)


def block_means[Values: (Floats, Complexes)](values: Values, size: int) -> Values:
    return np.asarray(values[: len(values) // size * size].reshape(-1, size).mean(axis=1))


def standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))


def autocorrelation(values: Floats) -> Floats:
    size = 1 << (2 * len(values) - 1).bit_length()
    products = np.fft.irfft(np.abs(np.fft.rfft(values - values.mean(), size)) ** 2)[: len(values)]
    return np.asarray(products / (products[0] or 1.0))


def periodogram(values: Floats) -> tuple[Floats, Floats]:
    """Frequencies in cycles a row, and the power at each."""
    size = 1 << (2 * len(values) - 1).bit_length()
    rows = np.arange(len(values))
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(rows + 1, len(values) - rows) / (0.1 * len(values)), 1)) ** 2
    return np.fft.rfftfreq(size)[1:].astype(float), np.abs(np.fft.rfft((values - values.mean()) * taper, size))[1:] ** 2
