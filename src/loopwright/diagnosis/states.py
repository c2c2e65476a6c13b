"""When a loop was not really in control: in manual, at a limit, with a frozen sensor, or out of service."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.core.errors import DeclinedError
from loopwright.diagnosis.service import stopped_rows
from loopwright.diagnosis.signals import EvenRecord
from loopwright.identification.evidence.experiment import recognise
from loopwright.identification.evidence.residuals import quantum, runs_of
from loopwright.logs.log import Log

# A signal is held if it rests for this many rows, and for this many of its usual rests.
_HELD_ROWS, _HELD_RESTS = 40, 25
_FEW_MOVES = 12
# Shares of the rows on which the OP moves.
_SELDOM, _BUSY = 0.04, 0.3
# A move of a test, as a share of the OP's range. A rounded OP under control creeps by less.
_BOLD = 0.1
_MANY_LEVELS = 15
_USUAL_LIMITS = (0.0, 100.0)
_ROWS_AT_LIMIT = 3
_LIVELY_ROWS, _LIVELY_TURNS, _LIVELY_LEVELS = 12, 3, 5
_LONG_FREEZE = 400


@dataclass(frozen=True, eq=False)
class LoopStates:
    """One flag for each row of the record. Unless `mode_logged`, `manual` only says that the OP was held.

    A row that is `stopped` has none of the other flags.
    """

    manual: Mask
    at_low: Mask
    at_high: Mask
    frozen: Mask
    stopped: Mask
    mode_logged: bool

    def part(self, rows: slice) -> LoopStates:
        flags = ("manual", "at_low", "at_high", "frozen", "stopped")
        return replace(self, **{name: getattr(self, name)[rows] for name in flags})

    @property
    def saturated(self) -> Mask:
        return self.at_low | self.at_high


def states_of(log: Log, record: EvenRecord) -> LoopStates:
    at_low, at_high = (_at_limit(record.op, float(end), log.op.span) for end in (record.op.min(), record.op.max()))
    if np.ptp(record.op) == 0:
        at_low, at_high = at_low & (record.op <= 0), at_high & (record.op > 0)
    if log.manual is not None:
        edges = np.array(log.manual).ravel()
        manual = np.searchsorted(edges, record.time, side="right") % 2 == 1
    elif _is_stepped_by_hand(record.op) or _is_test_in_manual(log):
        manual = np.ones(len(record), dtype=bool) if np.ptp(record.op) else ~(at_low | at_high)
    else:
        manual = _held(record.op) & ~at_low & ~at_high
    frozen = _frozen(record.pv)
    if log.manual is None and not frozen.all():
        manual = manual & ~frozen
    # Without a mode, a valve that is shut by hand looks like one at its limit.
    shut = at_low & (log.manual is None)
    stopped = stopped_rows(record, manual | shut, at_low | at_high | _held(record.op))
    running, free = ~stopped, ~stopped & ~manual
    return LoopStates(
        manual & running, at_low & free, at_high & free, frozen & running, stopped, log.manual is not None
    )


def _is_stepped_by_hand(op: Floats) -> bool:
    """Few moves, or seldom and at uneven times; a controller with a long scan moves at even ones."""
    holds = runs_of(op)[1]
    if len(holds) <= _FEW_MOVES:
        return True
    hunts = np.mean(np.diff(np.sign(np.diff(op)[np.diff(op) != 0])) != 0) > 0.3 and np.ptp(op) < 5 * quantum(op)
    return bool(len(holds) < _SELDOM * len(op) and np.median(holds) >= _HELD_ROWS / 2 and not hunts)


def _is_test_in_manual(log: Log) -> bool:
    """Such as a binary sequence, whose ends are no limits."""
    moves = np.abs(np.diff(log.op.values))
    if np.mean(moves > 0) > _BUSY or np.median(moves[moves > 0]) < _BOLD * np.ptp(log.op.values):
        return False
    try:
        test = recognise(log, None, None)
    except DeclinedError:
        return False
    return test.kind == "open-loop" and test.stepwise and test.deliberate and bool(test.usable.all())


def _held(values: Floats) -> Mask:
    lengths = runs_of(values)[1]
    return np.repeat(lengths >= max(_HELD_ROWS, _HELD_RESTS * np.median(lengths)), lengths)


def _at_limit(op: Floats, end: float, span: tuple[float, float] | None) -> Mask:
    """The rows on which the OP rests at this end of its travel, unless rounding explains that."""
    lengths = runs_of(op)[1]
    resting = np.repeat(lengths >= max(_ROWS_AT_LIMIT, 4 * np.median(lengths)), lengths) & (op == end)
    if end in (span or _USUAL_LIMITS):
        return np.asarray(op == end)
    return resting if len(np.unique(op)) >= _MANY_LEVELS else np.zeros(len(op), dtype=bool)


def _frozen(pv: Floats) -> Mask:
    """A PV that stops dead while it was noisy. One that glides to rest, or is coarsely rounded, is not frozen."""
    starts, lengths = runs_of(pv)
    frozen = _held(pv) | (len(starts) == 1)
    for start, length in zip(starts[frozen[starts]], lengths[frozen[starts]], strict=True):
        beside = pv[start - _LIVELY_ROWS : start] if start >= _LIVELY_ROWS else pv[start + length :][:_LIVELY_ROWS]
        if len(starts) == 1 or _is_lively(beside):
            continue
        frozen[start : start + length] = False
        if length >= _LONG_FREEZE and (first := _start_of_chord(pv, start, length)) is not None:
            frozen[first : start + length] = True
    return np.asarray(frozen)


def _is_lively(pv: Floats) -> bool:
    steps = np.diff(pv)
    turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
    return bool(turns >= _LIVELY_TURNS and len(np.unique(pv)) >= _LIVELY_LEVELS)


def _start_of_chord(pv: Floats, start: int, length: int) -> int | None:
    """Where a lively PV stopped, if compression has smoothed it, and has drawn a nearly level line from there."""
    before = pv[max(start - 2 * length, 0) : start]
    if len(before) < _HELD_ROWS:
        return None
    usual = np.quantile(np.abs(np.diff(pv)), 0.75)
    moving = np.flatnonzero(np.abs(np.diff(before)) > usual / 4)
    if not len(moving) or moving[-1] < _HELD_ROWS:
        return None
    beside = before[: moving[-1] + 1][-_LONG_FREEZE // 2 :]
    # A PV that glides to an end of its range has come to rest there.
    is_inside = min(pv[start] - pv.min(), pv.max() - pv[start]) > np.ptp(beside) / 100
    is_level = is_inside and abs(before[moving[-1] + 1] - pv[start]) < np.ptp(beside)
    is_fine = len(np.unique(beside)) >= _MANY_LEVELS
    return start - len(before) + int(moving[-1]) + 1 if is_level and is_fine and _is_lively(beside) else None
