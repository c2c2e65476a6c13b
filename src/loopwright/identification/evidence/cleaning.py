"""Where a log differs from what the process did: a PV that is held or at its limit, and a measured OP."""

import math
from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats, Mask, frozen
from loopwright.identification.evidence.experiment import shows_feedback
from loopwright.identification.evidence.residuals import (
    median_deviation,
    noise_level,
    quantum,
    robust_deviation,
    running_median,
    runs_of,
    wild_values,
)
from loopwright.logs.log import Log
from loopwright.wording import identification as words

_PEGGED_ROWS = 15
_FEWEST_UPDATES = 15
_FEWEST_LEVEL_ROWS = 8
# More rows of zeros than this share are real.
_FEW_BLANK_ROWS = 0.01
# A first or last reading is false if it is this many times further from its neighbour than the next few are apart.
_ISOLATED, _NEIGHBOURS = 8.0, 6


def cleaned(log: Log) -> tuple[Log, int]:
    """The log without what the process never did or felt, and the number of wild values that were left out.

    Each other change adds a note or a warning to the log.
    """
    log, outliers = with_clean_pv(log)
    return _without_op_noise(_before_overflow(log)), outliers


def with_clean_pv(log: Log) -> tuple[Log, int]:
    """The part of `cleaned` that holds however many OPs move the PV."""
    log = without_repeats(without_blank_rows(log))
    wild = np.isfinite(log.pv.values)
    wild[wild] = wild_values(log.pv.values[wild])
    return without_clipping(_without_pv_rows(log, wild)), int(wild.sum())


def _without_pv_rows(log: Log, rows: Mask) -> Log:
    return replace(log, pv=replace(log.pv, values=frozen(np.where(rows, np.nan, log.pv.values))))


def without_blank_rows(log: Log) -> Log:
    """Loggers write zeros, or stale values, as they start and stop and when a reading is lost."""
    pv, op = log.pv.values, log.op.values.copy()
    zeros = (pv == 0) & (op == 0)
    blank = zeros & ~np.roll(zeros, 1) & ~np.roll(zeros, -1)
    blank[0] = False  # that is how a test from standstill begins
    if blank.sum() > max(2, _FEW_BLANK_ROWS * len(pv)):
        blank[:] = False
    op[blank] = op[np.flatnonzero(blank) - 1]
    op[-1] = op[-2]  # the log ends before the last OP can act
    measured = np.flatnonzero(np.isfinite(pv) & ~blank)
    for rows in (measured, measured[::-1]) if len(measured) > 2 * _NEIGHBOURS else ():
        changes = np.abs(np.diff(pv[rows]))
        usual = max(changes[1:_NEIGHBOURS].max(), robust_deviation(changes), quantum(pv[rows[1:]]) / 2)
        blank[rows[0]] = changes[0] > _ISOLATED * usual and np.ptp(pv[rows[1:]]) > 0
    notes = (words.blank_rows(int(blank.sum())),) if blank.any() else ()
    return replace(_without_pv_rows(log, blank), op=replace(log.op, values=frozen(op)), notes=(*log.notes, *notes))


def without_repeats(log: Log) -> Log:
    """A PV that is updated at a steady rate, and held in between, is measured only at the updates."""
    measured = np.flatnonzero(np.isfinite(log.pv.values))
    pv = log.pv.values[measured]
    starts, lengths = runs_of(pv)
    usual = np.median(lengths)
    if len(starts) < _FEWEST_UPDATES or usual < 2:
        return log
    regular = np.mean(np.abs(lengths - usual) <= usual / 5) >= 0.7
    # A coarse PV on a ramp has even runs too, but moves by one count at a time.
    if not regular or np.mean(np.abs(np.diff(pv[starts])) > 1.5 * quantum(pv)) < 0.3:
        return log
    since_update = np.arange(len(pv)) - np.repeat(starts, lengths)
    updates = (since_update % round(usual) == 0) & (np.repeat(lengths, lengths) - since_update > usual / 2)
    repeated = np.zeros(len(log.time), dtype=bool)
    repeated[measured[~updates]] = True
    thinned = _without_pv_rows(log, repeated)
    note = words.held_pv(thinned.interval)
    return replace(thinned, notes=(*log.notes, note))


def without_clipping(log: Log) -> Log:
    """A PV that arrives at its extreme on the move and then stands dead still is at the end of its range."""
    measured = np.flatnonzero(np.isfinite(log.pv.values))
    pv = log.pv.values[measured]
    starts, lengths = runs_of(pv)
    pegged = np.isin(pv[starts], [pv.min(), pv.max()]) & (lengths >= _PEGGED_ROWS) & (starts > 0)
    others = pv[~np.repeat(pegged, lengths)]
    if not pegged.any() or len(others) <= 20 or np.mean(lengths[~pegged]) >= 1.5:
        return log
    noisy = np.mean(np.diff(np.sign(np.diff(others))) != 0) > 0.2
    # Without noise, a PV that settles by itself also ends on one value, but it slows down first.
    arrival = starts[pegged][0]
    fast = np.quantile(np.abs(np.diff(others)), 0.9)
    abrupt = arrival > 5 and abs(pv[arrival - 1] - pv[arrival - 5]) / 4 > 0.2 * fast
    if not (noisy or abrupt):
        return log
    rows = np.zeros(len(log.time), dtype=bool)
    rows[measured[np.repeat(pegged, lengths)]] = True
    warning = words.clipped_pv(float(pv[arrival]), float(100 * rows.sum() / len(pv)))
    return replace(_without_pv_rows(log, rows), warnings=(*log.warnings, warning))


def _before_overflow(log: Log) -> Log:
    """A PV that runs into 0 or 100 at full speed, with the OP held, is a tank that has run dry or over.

    The process then loses its state too, so the rest of the log is left out with it.
    """
    measured = np.flatnonzero(np.isfinite(log.pv.values))
    pv, op = log.pv.values[measured], log.op.values[measured]
    if len(pv) < 4 * _PEGGED_ROWS:
        return log
    smooth, margin = running_median(pv), 3 * noise_level(np.diff(pv), quantum(pv))
    ends_reached = [end for end in (0.0, 100.0) if min(abs(pv.min() - end), abs(pv.max() - end)) < 2 * margin]
    for end in ends_reached:
        there = np.abs(smooth - end) < margin
        for start, length in zip(*runs_of(there.astype(np.int64)), strict=True):
            if not there[start] or start < 2 * _PEGGED_ROWS or length < max(_PEGGED_ROWS, len(pv) / 10):
                continue
            held = runs_of(op[:start])[1][-1]
            earlier, later = np.abs(np.diff(smooth[[start - 1 - held // 2, start - 1 - held // 4, start - 1]]))
            if held >= 2 * _PEGGED_ROWS and later > max(0.7 * earlier, 3 * margin):
                warning = words.tank_full_or_empty(end, float(log.time[measured[start]]))
                rest = np.arange(len(log.time)) >= measured[start]
                return replace(_without_pv_rows(log, rest), warnings=(*log.warnings, warning))
    return log


def _without_op_noise(log: Log) -> Log:
    """An OP that was measured, such as a valve's position, has noise that the process never felt."""
    op = log.op.values
    changes = np.diff(op)
    noise = max(median_deviation(changes) / math.sqrt(2), quantum(op) / 2)
    if len(op) < 4 * _FEWEST_LEVEL_ROWS or np.mean(changes != 0) < 0.2 or np.ptp(op) < 12 * noise:
        return log
    levels = _held_levels(op, noise)
    level = np.isfinite(levels)
    if level.mean() < 0.85 or np.ptp(levels[level]) < 0.5 * np.ptp(op):
        return log
    if shows_feedback(_without_pv_rows(log, ~level)):
        return log  # a controller's answer to the PV's noise does reach the process
    note = words.noisy_op(noise)
    steps = frozen(np.where(level, levels, op))
    return replace(log, op=replace(log.op, values=steps), notes=(*log.notes, note))


def _held_levels(op: Floats, noise: float) -> Floats:
    """The level on each row where the OP has nothing but noise on it, and NaN on the other rows."""
    smooth = np.pad(running_median(op), 2, mode="edge")
    moving = np.abs(smooth[4:] - smooth[:-4]) > 3 * noise
    levels = np.full(len(op), np.nan)
    for start, length in zip(*runs_of(moving.astype(np.int64)), strict=True):
        part = op[start : start + length]
        if moving[start] or length < 3 or part.std() > 1.5 * noise:
            continue
        halves = np.array_split(part, 2)
        if abs(halves[0].mean() - halves[1].mean()) < noise * max(0.5, 8 / math.sqrt(length)):
            # The rows beside a step count as moving, so the level reaches a little beyond its run.
            near = slice(max(start - 3, 0), start + length + 3)
            level = float(part.mean())
            levels[near] = np.where(np.abs(op[near] - level) < 4 * noise, level, levels[near])
            levels[start : start + length] = level
    return levels
