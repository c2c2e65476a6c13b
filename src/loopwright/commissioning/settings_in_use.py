"""The settings that a log in auto shows, each with the range that the log cannot rule out."""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats, Mask
from loopwright.logs.log import Log

_MOST_ROWS, _FEWEST_ACTIVE = 50_000, 30
# Both sides of the law are smoothed over this share of the loop's own time. A log that is slower than the scan
# misses the noise that the OP answered, and that lies at higher frequencies.
_SMOOTHING = 0.4
# The factors on the design's derivative filter that are tried, with zero for no derivative.
# A slip in Td takes the filter with it.
_FILTER_FACTORS = (0.0, 1.0, 0.4, 2.5, 8.0, 60.0)
# Each way in which a law departs from the design must cut what is unexplained by this factor.
_CLEARLY_BETTER = 2.5
# Without a derivative in the design, one is looked for with a filter of this share of the loop's own time.
_USUAL_FILTER = 0.05
_FILTER_SETTLES = 6.0
# A law that leaves less than this share of the OP's movement is taken from all of it. Otherwise the PV's noise would
# bias it, and it is taken only from what the set point caused, of which it must leave less than the second share.
_WELL_EXPLAINED, _UNEXPLAINED = 0.02, 0.1
# The lags through which the set point's changes stand for what they caused, in the loop's own times.
_ECHOES = (0.1, 0.3, 0.7, 1.5, 3.0, 7.0, 20.0)
_STANDARD_ERRORS = 2.5
# A log with this many scans between its rows is slower than the controller.
_SLOWER = 1.3
# No law is taken to fit more closely than this share of the OP's movement, however exact the log.
_FINEST = 2e-3


class SettingEstimate(NamedTuple):
    """A value, and how far from it the truth may be."""

    value: float
    doubt: float

    def allows(self, low: float, high: float) -> bool:
        """Whether some value between these is possible."""
        return self.value + self.doubt >= min(low, high) and self.value - self.doubt <= max(low, high)

    def lies_within(self, low: float, high: float) -> bool:
        return min(low, high) <= self.value - self.doubt and self.value + self.doubt <= max(low, high)

    def over(self, divisor: float) -> SettingEstimate:
        return SettingEstimate(self.value / divisor, self.doubt / abs(divisor))


@dataclass(frozen=True)
class SettingsInUse:
    """The parallel gains, in seconds, and the set point's weight `b`, which only a move of the set point shows.

    The log `is_exact` if they explain nearly all of its OP, as they do where it holds every scan.
    """

    kp: SettingEstimate
    ki: SettingEstimate
    kd: SettingEstimate
    b: SettingEstimate
    is_exact: bool

    @property
    def shows_weight(self) -> bool:
        """Whether the log tells a weight of 0 from one of 1."""
        return self.b.doubt < 0.5


class _Law(NamedTuple):
    """The derivative's filter over the design's, its set-point weight, and the rows by which the OP is stamped late."""

    filter_factor: float
    c: float
    late: int

    def distance_from(self, other: _Law) -> int:
        return sum(own != theirs for own, theirs in zip(self, other, strict=True))


def settings_in_use(log: Log, design: PID, scan: float, loop_time: float) -> SettingsInUse | None:
    """Regress the OP's changes on the terms of a PID like the design. None if no PID explains them.

    `loop_time` is one over the loop's crossover frequency. The OP may be stamped a row early or late.
    """
    rows = np.flatnonzero(np.isfinite(log.pv.values))[-_MOST_ROWS:]
    time, pv, op = log.time[rows], log.pv.values[rows], log.op.values[rows]
    sp = log.sp.values[rows] if log.sp else np.full(len(rows), log.idle_sp or 0.0)
    active, interval = _active(log, time, op), log.interval
    if active.sum() < _FEWEST_ACTIVE:
        return None
    # The derivative's filter had a state of its own at the first row, which must die away.
    first_move = time[np.argmax(sp != sp[0])] if np.ptp(sp) else time[len(time) // 2]
    active &= time[1:] >= min(time[0] + _FILTER_SETTLES * design.tf, first_move)
    error, steps = sp - pv, np.diff(time)
    # A block integrates the newest error of each scan, so between rows that are further apart it takes their mean.
    newest = (1 + np.minimum((scan or interval) / steps, 1)) / 2
    terms = [np.diff(error), steps * (newest * error[1:] + (1 - newest) * error[:-1]), np.diff(sp)]
    unknown_setpoint = [] if log.sp or log.idle_sp is not None else [steps]
    smoothing = max(_SMOOTHING * loop_time / interval, 1.0)

    def columns(law: _Law) -> Floats:
        lag = law.filter_factor * (design.tf or _USUAL_FILTER * loop_time)
        slopes = [np.diff(_slope(law.c * sp - pv, interval, lag))] if lag else [np.zeros(len(steps))]
        free = np.roll(active, -law.late)
        free[[0, -1]] = False
        return _smoothed(
            np.array([np.roll(np.diff(op), -law.late), *terms, *slopes, *unknown_setpoint]) * free, smoothing
        )

    designed = _Law(1.0 if design.kd else 0.0, design.c, 0)
    others = itertools.starmap(_Law, itertools.product(_FILTER_FACTORS, {design.c, 0.0, 1.0}, (0, 1, -1)))
    fits = {law: _regression(columns(law)) for law in (designed, *others)}
    law = min(fits, key=lambda law: max(fits[law][0], _FINEST**2) * _CLEARLY_BETTER ** law.distance_from(designed))
    (unexplained, estimates), is_exact = fits[law], fits[law][0] < _WELL_EXPLAINED
    if not is_exact:
        if not np.ptp(sp):
            return None
        echoes = [_smoothed(np.diff(sp), share * loop_time / interval) for share in _ECHOES]
        caused = np.linalg.qr(_smoothed(np.array([np.diff(sp), *echoes]) * active, smoothing).T)[0]
        unexplained, estimates = _regression(columns(law), caused, independent=active.sum() / (2 * smoothing))
        if not unexplained < _UNEXPLAINED:
            return None
    kp, ki, on_setpoint, kd, *_ = estimates
    kd = kd if law.filter_factor else SettingEstimate(0.0, 0.0)
    if not kp.value:
        return None
    # Blocks differ in which scan's error they integrate, and that passes for a little proportional action.
    kp = kp._replace(doubt=kp.doubt + abs(ki.value) * (scan or interval))
    if not scan or interval > _SLOWER * scan:
        ki = ki._replace(doubt=ki.doubt + abs(design.ki) * _noise_share(error, smoothing))
    share = on_setpoint.over(kp.value)
    b = SettingEstimate(1 + share.value, share.doubt + abs(share.value * kp.doubt / kp.value))
    return SettingsInUse(kp, ki, kd, b, is_exact)


def _noise_share(error: Floats, smoothing: float) -> float:
    """Of the smoothed error's square. A slow log has only some of the noise that was integrated, so ki seems less."""
    noise = float(np.median(np.abs(np.diff(error))))
    passed = np.sum(_smoothed(np.eye(1, len(error))[0], smoothing) ** 2)
    return min(float(noise**2 * passed / (np.var(_smoothed(error, smoothing)) + 1e-300)), 1.0)


def _active(log: Log, time: Floats, op: Floats) -> Mask:
    """For each change between rows, whether the controller was free to act: in auto, off its limits, with no gap."""
    idle = np.zeros(len(op), dtype=bool)
    for limit in (op.min(initial=math.inf), op.max(initial=-math.inf)):
        at_limit = op == limit
        # The OP's extreme is no limit unless it rests there.
        idle |= at_limit & bool(np.any(at_limit[1:] & at_limit[:-1]))
    for start, end in log.manual or ():
        idle |= (time >= start) & (time <= end)
    return np.asarray(~(idle[1:] | idle[:-1]) & (np.diff(time) < 3 * log.interval))


def _slope(signal: Floats, interval: float, lag: float) -> Floats:
    """s/(lag s + 1) by backward differences."""
    from scipy.signal import lfilter

    return np.asarray(lfilter([1.0, -1.0], [lag + interval, -lag], signal - signal[0]))


def _smoothed(columns: Floats, rows: float) -> Floats:
    """Through two lags of this many rows."""
    from scipy.signal import lfilter

    kept = math.exp(-1 / rows)
    return np.asarray(lfilter([1.0], [1.0, -2 * kept, kept**2], columns))


def _regression(
    columns: Floats, caused: Floats | None = None, independent: float = 1.0
) -> tuple[float, list[SettingEstimate]]:
    """The share of the first row that the others leave unexplained, and their weights.

    With `caused`, only what lies in the span of its columns is fitted, which are instrumental variables. The errors
    then count as this many `independent` ones. Otherwise a doubt is how far a weight can move before they double.
    """
    sizes = np.linalg.norm(columns, axis=1)
    whole = columns / np.where(sizes > 0, sizes, 1.0)[:, None]
    target, *terms = whole if caused is None else whole @ caused
    inverse = np.linalg.inv(np.dot(terms, np.transpose(terms)) + 1e-12 * np.eye(len(terms)))
    weights = inverse @ np.dot(terms, target)
    unexplained = float(np.sum((target - weights @ terms) ** 2) / (target @ target)) if target.any() else 1.0
    errors = float(np.sum((whole[0] - weights @ whole[1:]) ** 2))
    doubts = np.sqrt(max(errors * min(_STANDARD_ERRORS**2 / independent, 1.0), _FINEST**2) * np.diag(inverse))
    return unexplained, [
        SettingEstimate(float(weight * sizes[0] / size), float(doubt * sizes[0] / size))
        if size
        else SettingEstimate(0.0, math.inf)
        for weight, doubt, size in zip(weights, doubts, sizes[1:], strict=True)
    ]
