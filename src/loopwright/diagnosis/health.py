"""Faults that show without a model: limits, manual, the sensor, and offset."""

import math
from collections.abc import Iterator

import numpy as np

from loopwright.core.arrays import Mask
from loopwright.diagnosis.signals import EvenRecord
from loopwright.diagnosis.states import LoopStates
from loopwright.identification.evidence.compression import find_compression
from loopwright.identification.evidence.residuals import median_deviation, quantum
from loopwright.identification.evidence.segment import Segment
from loopwright.logs.log import Log
from loopwright.wording import diagnosis as words

# Shares of the time.
_OFTEN_SATURATED, _OFTEN_MANUAL, _OFTEN_FROZEN = 0.1, 0.1, 0.02
# A step of the PV, in its own deviations.
_COARSE = 0.6
# Noise is a fault if it is most of the error, and either shakes the OP or is large beside the reading.
_MOSTLY_NOISE, _SHAKEN_OP, _NOISY_READING = 0.7, 0.01, 0.05
_OFFSET_PARTS = 6
# A loop that hunts between the counts of its sensor keeps to this many, for this share of the time.
_FEW_COUNTS, _MOSTLY = 3, 0.97
_MOST_ROWS = 8000


def state_faults(record: EvenRecord, states: LoopStates, counted: Mask) -> Iterator[str]:
    def share(flags: Mask) -> float:
        return float(flags[counted].mean()) if counted.any() else 0.0

    if share(states.frozen) >= _OFTEN_FROZEN:
        yield words.sensor_frozen(100 * share(states.frozen), float(record.time[states.frozen][0]))
    # Behind a frozen sensor the OP winds to its limit, which is no fault of its own.
    if (saturated := share(states.saturated & ~states.frozen)) >= _OFTEN_SATURATED:
        limits = [float(record.op[rows][0]) for rows in (states.at_low, states.at_high) if rows.any()]
        yield words.op_saturated(100 * saturated, limits)
    if share(states.manual) >= _OFTEN_MANUAL:
        yield words.in_manual(100 * share(states.manual), states.mode_logged)


def spans_few_counts(working: EvenRecord) -> bool:
    """Whether the PV moves only between neighbouring counts of its sensor."""
    moves = np.abs(np.diff(working.pv))
    counts = np.sort(np.unique(working.pv, return_counts=True)[1])
    if counts[-_FEW_COUNTS:].sum() < _MOSTLY * len(working) or not moves.any():
        return False
    return bool(np.median(moves[moves > 0]) < 1.5 * quantum(working.pv))


def noise_of(record: EvenRecord) -> float:
    """The deviation of the PV's white noise, from second differences, which a smooth movement hardly reaches."""
    return median_deviation(np.diff(record.pv, 2)) / math.sqrt(6)


def sensor_faults(log: Log, working: EvenRecord) -> Iterator[str]:
    first, stop = np.searchsorted(log.time, working.time[[0, -1]])
    measured = np.isfinite(log.pv.values)
    step = quantum(log.pv.values[measured])
    levels = len(np.unique(log.pv.values[measured]))
    if step >= _COARSE * working.pv.std() and levels < measured.sum() / 10:
        yield words.sensor_coarse(step, levels)
    elif _is_noisy(log, working):
        yield words.sensor_noisy(noise_of(working), float(np.abs(np.diff(working.op)).mean()))
    rows = slice(int(first), min(int(stop) + 1, int(first) + _MOST_ROWS))
    if measured[rows].sum() > 1 and (compression := find_compression([Segment.of(log, rows, measured, None)])):
        yield words.history_compressed(compression.spacing)


def _is_noisy(log: Log, working: EvenRecord) -> bool:
    noise = noise_of(working)
    if noise < _MOSTLY_NOISE * working.error.std():
        return False
    span = _op_span(log)
    shaken = span is not None and np.abs(np.diff(working.op)).mean() > _SHAKEN_OP * span
    return bool(shaken or (working.pv.min() > 0 and noise > _NOISY_READING * working.pv.mean()))


def _op_span(log: Log) -> float | None:
    """Known from the format, or 100 for an OP that looks like per cent."""
    if log.op.span:
        return log.op.span[1] - log.op.span[0]
    return 100.0 if log.op.values.min() >= 0 and 10 < log.op.values.max() <= 100 else None


def offset_of(log: Log, working: EvenRecord) -> float | None:
    """The PV's mean distance above the set point, if it stays on one side throughout."""
    setpoint = log.idle_sp if working.sp is None else working.sp
    if setpoint is None:
        return None
    above = working.pv - setpoint
    means = np.array([part.mean() for part in np.array_split(above, _OFFSET_PARTS)])
    is_steady = np.min(means * np.sign(above.mean())) > 0.5 * above.std()
    is_large = abs(above.mean()) > max(above.std(), quantum(working.pv))
    return float(above.mean()) if is_steady and is_large else None
