"""The controller that a log shows at work, found without any model of the process.

A controller that holds its loop has the right action. The inverse of that controller fits the log well, and has the
wrong one.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.logs.log import Log
from loopwright.second_opinion.stretch import without_spikes

_MOST_ROWS = 20_000
# Changes are taken over these numbers of rows. A log that is slower than its controller needs the longer ones.
_SPANS = (1, 4, 16)
# The lags, in rows, that stand for a derivative's filter.
_FILTER_ROWS = (0.5, 1, 2, 4, 8, 16)
_FEWEST_CHANGES = 30
# The share of the OP's changes that the PV's terms must explain, beyond what the set point does.
_CONVINCING = 0.8
# A term is there if leaving it out raises what is unexplained by this factor.
_NEEDED = 1.3
# An OP that stays put for this many rows is in manual or at a limit.
_IDLE_ROWS = 25
_ALL_ALONG = 0.9
_FEWEST_SWITCHES = 6
# The share of the rows on which an on-off controller may be on the wrong side of its switching points.
_MOST_LAPSES = 0.03
# In a start-up the OP is at its limit for this many rows, after which under this share of the error is left.
_AT_LIMIT_ROWS, _ON_ITS_WAY = 5, 0.95


class Feedback(NamedTuple):
    """`sign` is that of the process gain which the controller suits. `gains` are the sizes of its kp, ki and kd.

    An on-off controller has no gains, and a start-up shows none. `alone` says that nothing else moved the OP: the
    controller was at work all along, at a set point that never moved.
    """

    sign: float
    gains: tuple[float, ...] = ()
    alone: bool = False


class _Rows(NamedTuple):
    """The rows that have a PV. `sp` is None if the log has none."""

    time: Floats
    op: Floats
    pv: Floats
    sp: Floats | None


def feedback_in(log: Log) -> Feedback | None:
    """None if no controller plainly moved the OP."""
    rows = _rows_of(log)
    return _on_off(rows) or _linear_law(rows) or _start_up(rows)


def is_on_off_control(log: Log) -> bool:
    """Whether a thermostat or a relay moved the OP. A square wave also switches at fixed levels: the PV's extremes."""
    return _on_off(_rows_of(log), widest=0.5) is not None


def lacks_its_sign(log: Log) -> bool:
    """Whether the OP rises from zero for every step of the set point, up or down, and the PV follows both ways.

    A motor's PWM does so when its direction is on another pin.
    """
    rows = _rows_of(log)
    if rows.sp is None or rows.op.min() != 0:
        return False
    changes = np.diff(rows.sp, prepend=rows.sp[0])
    steps = np.flatnonzero(np.abs(changes) > np.ptp(rows.sp) / 10)
    driven = set()
    for start, end in pairwise([*steps.tolist(), len(changes)]):
        progress = (rows.pv[start:end] - rows.pv[start - 1]) / changes[start]
        on_its_way = slice(start, start + int(np.argmax(progress > 0.5)))
        at_rest = not rows.op[max(start - _AT_LIMIT_ROWS, 0) : max(start - 1, 1)].any()
        if at_rest and len(pushed := rows.op[on_its_way]) and np.median(pushed) > rows.op.max() / 5:
            driven.add(np.sign(changes[start]))
    return len(driven) == 2


def same_row_correlation(log: Log) -> float:
    """Between the changes of the OP and those of the PV on the same row or the one before, whichever is stronger.

    It is 0 for an OP that mostly holds still, and where the PV's change on the next row is related more closely.
    """
    rows = _rows_of(log)
    op, pv = np.diff(rows.op), np.diff(rows.pv)
    if np.count_nonzero(op) < max(_FEWEST_CHANGES, len(op) / 4):
        return 0.0
    before, same, after = (float(op[1:-1] @ pv[shift : len(pv) - 2 + shift]) for shift in range(3))
    strongest = max(before, same, key=abs)
    return strongest / float(np.linalg.norm(op) * np.linalg.norm(pv) + 1e-300) if abs(strongest) > abs(after) else 0.0


def _rows_of(log: Log) -> _Rows:
    rows = np.flatnonzero(np.isfinite(log.pv.values))[:_MOST_ROWS]
    op = log.op.values[rows]
    sp = log.sp.values[rows] if log.sp else None
    return _Rows(log.time[rows], op, without_spikes(log.pv.values[rows], op), sp)


def _on_off(rows: _Rows, widest: float = np.inf) -> Feedback | None:
    """An OP of two levels that switches where the PV crosses fixed values, within the `widest` share of its range."""
    low, high = np.quantile(rows.op, [0.02, 0.98])
    is_on = rows.op > (low + high) / 2
    switches = 1 + np.flatnonzero(np.diff(is_on))
    between = np.abs(rows.op - np.where(is_on, high, low)) > 0.05 * (high - low)
    if len(switches) < _FEWEST_SWITCHES or between.mean() > 0.1:
        return None
    deviation = rows.pv if rows.sp is None else rows.pv - rows.sp
    # A process that answers within the row leaps between two levels too. A PV under on-off control does not.
    if np.median(np.abs(rows.pv[switches] - rows.pv[switches - 1])) > np.ptp(rows.pv) / 3:
        return None
    for sign in (1.0, -1.0):
        level = sign * deviation
        switched_on, switched_off = (np.median(level[switches[is_on[switches] == on]]) for on in (True, False))
        lapses = np.where(is_on, level > switched_off, level < switched_on)
        if 0 < switched_off - switched_on < widest * np.ptp(level) and lapses.mean() < _MOST_LAPSES:
            return Feedback(sign)
    return None


def _start_up(rows: _Rows) -> Feedback | None:
    """The OP begins at a limit, and eases off as the PV closes in on its set point. A P controller shows no more."""
    held, half = int(np.argmax(rows.op != rows.op[0])), len(rows.op) // 2
    if rows.sp is None or not _AT_LIMIT_ROWS <= held < half or rows.op[0] not in (rows.op.min(), rows.op.max()):
        return None
    error = rows.sp - rows.pv
    if np.ptp(rows.sp) > 0 or error[0] == 0 or np.count_nonzero(np.diff(rows.op)) < _FEWEST_CHANGES:
        return None
    closes_in = error[held] / error[0] < _ON_ITS_WAY and abs(np.median(error[half:]) / error[0]) < 0.5
    eases_off = abs(rows.op[held] - rows.op[0]) < np.ptp(rows.op) / 4
    push = rows.op[0] - np.median(rows.op[half:])
    return Feedback(float(np.sign(push * error[0]))) if closes_in and eases_off and push else None


class _Law(NamedTuple):
    explained: float
    feedback: Feedback


def _linear_law(rows: _Rows) -> Feedback | None:
    laws = [law for span in _SPANS if (law := _law_over(rows, span))]
    return max(laws, key=lambda law: law.explained).feedback if laws else None


def _law_over(rows: _Rows, span: int) -> _Law | None:
    """Regress the OP's changes on the terms of a PID.

    The inverse of a fast process is a proportional law too. So a controller must also integrate, or answer its set
    point as it answers the PV.
    """
    active = _active(rows, span)
    if active.sum() < _FEWEST_CHANGES * np.sqrt(span):
        return None
    steps = np.diff(rows.time, prepend=2 * rows.time[0] - rows.time[1])
    sp = np.full(len(steps), rows.pv.mean()) if rows.sp is None else rows.sp
    pv_slope, sp_slope = (np.diff(signal, prepend=signal[0]) / steps for signal in (-rows.pv, sp))
    # The time stands for the part of the integral that an unknown set point adds.
    signals = np.array([rows.op, -rows.pv, np.cumsum((sp - rows.pv) * steps), pv_slope, sp_slope, sp, rows.time])
    op, *terms = (signals[:, span:] - signals[:, :-span])[:, active]
    proportional, integral, derivative, *others = range(len(terms) - (rows.sp is not None))

    def fitted(*used: int) -> tuple[Floats, float]:
        return _robust_fit(np.array([terms[index] for index in (*used, *others)]), op)

    weights, left = fitted(proportional, integral, derivative)
    kp, ki, kd, _, on_setpoint = weights[:5]
    explained = 1 - left / (fitted()[1] + 1e-300)
    integrates = kp * ki > 0 and fitted(proportional, derivative)[1] > _NEEDED * left
    tracks = terms[4].any() and kp != 0 and 0.5 < on_setpoint / kp < 1.5
    if explained < _CONVINCING or not (integrates or tracks):
        return None
    sign = float(np.sign(kp))
    # The tail of a derivative's filter passes for gain, which would make hot settings seem near those in use.
    filtered = _filtered(pv_slope)
    with_tail, left_with_tail = _robust_fit(
        np.array([*terms[: len(weights)], *(filtered[:, span:] - filtered[:, :-span])[:, active]]), op
    )
    if _NEEDED * left_with_tail < left and 0 < with_tail[proportional] / kp < 1:
        kp, ki, kd = *with_tail[:2], with_tail[derivative] + with_tail[len(weights) :].sum()
    alone = bool(active.mean() > _ALL_ALONG and np.ptp(sp) == 0)
    return _Law(explained, Feedback(sign, tuple(max(float(sign * gain), 0.0) for gain in (kp, ki, kd)), alone))


def _filtered(slope: Floats) -> Floats:
    """Through each of a range of lags. Together they can stand for any lag between them."""
    tails = (np.exp(-np.arange(10 * rows) / rows) for rows in _FILTER_ROWS)
    return np.array([np.convolve(slope, tail / tail.sum())[: len(slope)] for tail in tails])


def _active(rows: _Rows, span: int) -> Mask:
    """The changes over which the OP was free to move, and the set point did not merely copy the PV."""
    starts = np.flatnonzero(np.append(True, np.diff(rows.op) != 0))
    lengths = np.diff(starts, append=len(rows.op))
    idle = np.repeat(lengths >= _IDLE_ROWS, lengths) | np.isin(rows.op, [rows.op.min(), rows.op.max()])
    if rows.sp is not None and np.mean(rows.sp == rows.pv) > 0.5:
        idle |= rows.sp == rows.pv
    counts = np.append(0, np.cumsum(idle))
    return np.asarray(counts[span + 1 :] == counts[: -span - 1])


def _robust_fit(columns: Floats, target: Floats) -> tuple[Floats, float]:
    """The weights and the mean square that is left, without the rows that fit worst, such as changes of mode."""
    sizes = np.linalg.norm(columns, axis=1) + 1e-300
    scaled, kept = (columns / sizes[:, None]).T, np.ones(len(target), dtype=bool)
    for _ in range(2):
        weights = np.linalg.lstsq(scaled[kept], target[kept])[0]
        errors = np.abs(target - scaled @ weights)
        kept = errors <= np.quantile(errors, 0.98)
    return weights / sizes, float(np.mean(errors[kept] ** 2))
