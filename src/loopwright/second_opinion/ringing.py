"""A loop that rings after a set-point step shows one of its poles. A model must ring likewise on the same settings."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.logs.log import Log
from loopwright.plants.linear import TransferFunction
from loopwright.second_opinion.controller import Feedback
from loopwright.second_opinion.stretch import moving_mean

_MOST_STEPS, _FEWEST_ROWS, _SMOOTHED_PARTS = 20, 60, 80
# So many swings must follow each other, each of at least this share of the step and this many times the noise.
_SWINGS, _LEAST_SHARE, _ABOVE_NOISE = 4, 0.05, 4.0
# Their lengths agree within this factor. A loop that swings on with less damping may have a sticking valve.
_EVEN, _LEAST_DAMPING = 1.6, 0.04
# The model's pole may lie within this factor of the frequency, and have this much more damping.
_NEAR, _MORE_DAMPING = 2.0, 0.2


class Ringing(NamedTuple):
    """In radians a second, and as a damping ratio."""

    frequency: float
    damping: float


def unexplained_ringing(log: Log, feedback: Feedback | None, model: TransferFunction) -> Ringing | None:
    """The ringing that the log shows, if the model does not ring so under the controller that held the loop."""
    if feedback is None or not feedback.gains or (seen := ringing_in(log)) is None:
        return None
    kp, ki, kd = (feedback.sign * gain for gain in feedback.gains)
    delay = model.delay + log.interval / 2
    pade = np.array([delay**2 / 12, delay / 2, 1.0])
    above = np.polymul(np.polymul([kd, kp, ki], model.numerator), pade * [1, -1, 1])
    poles = np.roots(np.polyadd(above, np.polymul(np.polymul([1, 0], model.denominator), pade)))
    near = poles[(poles.imag > seen.frequency / _NEAR) & (poles.imag < seen.frequency * _NEAR)]
    return None if np.any(-near.real / np.abs(near) < seen.damping + _MORE_DAMPING) else seen


def ringing_in(log: Log) -> Ringing | None:
    """After the first step of the set point that is followed by even swings which die away."""
    if log.sp is None:
        return None
    rows = np.isfinite(log.pv.values)
    time, pv, changes = log.time[rows], log.pv.values[rows], np.diff(log.sp.values[rows], prepend=log.sp.values[0])
    starts = np.flatnonzero(np.abs(changes) > np.ptp(log.sp.values) / 10).tolist()
    holds = [(start, end) for start, end in pairwise([*starts, len(pv)]) if end - start >= _FEWEST_ROWS]
    found = (_swings(time[start:end], pv[start:end] / changes[start]) for start, end in holds[:_MOST_STEPS])
    return next(filter(None, found), None)


def _swings(time: Floats, pv: Floats) -> Ringing | None:
    """`pv` is in units of the step."""
    smooth = moving_mean(pv, max(len(pv) // _SMOOTHED_PARTS, 1))
    late = smooth[-len(pv) // 4 :]
    away = smooth - np.median(late)
    rows = np.flatnonzero(np.abs(away) > max(_LEAST_SHARE, _ABOVE_NOISE * float(late.std())))
    # The first stretch is the way to the new level.
    swings = np.split(rows, 1 + np.flatnonzero(np.diff(away[rows] > 0)))[1 : 1 + _SWINGS]
    if len(swings) < _SWINGS:
        return None
    peaks = [swing[np.abs(away[swing]).argmax()] for swing in swings]
    lengths, sizes = np.diff(time[peaks]), np.abs(away[peaks])
    decay = -float(np.polyfit(np.arange(_SWINGS), np.log(sizes), 1)[0]) / math.pi
    if lengths.max() > _EVEN * lengths.min() or decay < _LEAST_DAMPING:
        return None
    return Ringing(math.pi / float(lengths.mean()), decay / math.hypot(1, decay))
