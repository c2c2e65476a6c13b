"""What a loop's answers to steps of its set point say of its damping and its speed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.diagnosis.signals import EvenRecord, block_means, moving_mean
from loopwright.identification.evidence.residuals import median_deviation, runs_of

_ROWS_BEFORE, _FEWEST_AFTER = 10, 30
# A slow recovery. Flows are tuned to take a minute or two, however quick their valves.
_SLOW_ROWS, _SLOW_SECONDS, _SLOW_DEAD_TIMES = 20, 300.0, 12
# Beyond this, the rough estimate of the dead time has no say.
_SURELY_SLOW_ROWS = 100
# Of the OP's late move: the most that a sluggish controller makes at once, and in the first half of the recovery.
_SMALL_KICK, _EARLY_SHARE = 0.3, 0.65
# A recovery of which such a share is dead time is as fast as can be.
_DEAD_SHARES = (0.25, 0.5)
_BETTER_FIT = 1.15
# Of a step: a loop rings if it overshoots by the first and swings back by the second, as one with an Ms near 3 does.
_OVERSHOOTS, _SWINGS_BACK = 0.35, 0.18
_BEYOND_CHANCE = 3.5
# The peak comes within this many times the time of arrival, and the swing back within as many times that of the peak.
_PEAK_WITHIN = 3
_MOST_POINTS = 400


class _Answer(NamedTuple):
    """The PV's move from the old set point, and the OP's from just before the step, each over the step's size."""

    size: float
    pv: Floats
    op: Floats


def _answers(parts: list[EvenRecord], rows: int) -> Iterator[_Answer]:
    """For each step after which the set point rests for this many rows."""
    for part in parts:
        if part.sp is None:
            continue
        starts, lengths = runs_of(part.sp)
        for run in np.flatnonzero((lengths[1:] >= rows) & (lengths[:-1] >= _ROWS_BEFORE)) + 1:
            step = starts[run]
            size, before = part.sp[step] - part.sp[step - 1], slice(step - _ROWS_BEFORE, step - 1)
            after = slice(step, step + lengths[run])
            # The error just before the step is a load's, and passes.
            pv, op = part.pv[after] - part.sp[step - 1], part.op[after] - part.op[before].mean()
            yield _Answer(float(size), pv / size, op / size)


def ringing(parts: list[EvenRecord], period: float, amplitude: float) -> tuple[float, float] | None:
    """How much of a step is left swinging with this period, in rows, and what a cycle of this size gives by chance."""
    first, stop = round(0.75 * period), round(2.75 * period)
    if not (answers := list(_answers(parts, stop))):
        return None
    weights = np.array([each.size**2 for each in answers])
    mean = np.average([each.pv[first:stop] for each in answers], axis=0, weights=weights)
    rows = np.arange(stop - first)
    swing = mean - np.polyval(np.polyfit(rows, mean, 1), rows)
    return 2 * abs(np.mean(swing * np.exp(2j * np.pi * rows / period))), amplitude / float(np.sqrt(weights.sum()))


def _mean_answer(parts: list[EvenRecord]) -> _Answer | None:
    """Of the steps that are held longest. Its `size` is that of one step which would show as much."""
    answers = list(_answers(parts, _FEWEST_AFTER))
    if not answers:
        return None
    lengths = np.array([len(each.pv) for each in answers])
    rows = int(lengths[lengths >= np.median(lengths) / 2].min())
    answers = [each for each in answers if len(each.pv) >= rows]
    weights = np.array([each.size**2 for each in answers])
    pv, op = np.average([(each.pv[:rows], each.op[:rows]) for each in answers], axis=0, weights=weights)
    return _Answer(float(np.sqrt(weights.sum())), pv, op)


def ringing_overshoot(parts: list[EvenRecord]) -> float | None:
    """The overshoot of the steps, as a share, if the PV then swings far back as well.

    A level under sound settings overshoots too, but does not swing back.
    """
    if (answer := _mean_answer(parts)) is None or not np.any(answer.pv >= 1):
        return None
    arrival = int(np.argmax(answer.pv >= 1)) + 1
    error = moving_mean(answer.pv, 2 * (arrival // 8) + 1) - 1
    peak = int(error[: _PEAK_WITHIN * arrival].argmax())
    overshoot, back = float(error[peak]), -float(error[peak : _PEAK_WITHIN * (peak + 1)].min())
    usual = median_deviation(np.concatenate([part.error for part in parts])) / answer.size
    return overshoot if overshoot > _OVERSHOOTS and back > max(_SWINGS_BACK, _BEYOND_CHANCE * usual) else None


def creeping_recovery(parts: list[EvenRecord], delay: int) -> float | None:
    """The seconds in which the PV covers 63 % of a step, if the controller makes it far slower than the process is.

    Such a controller moves the OP little at once and then creeps, and the PV follows with no dead time to speak of.
    """
    if (answer := _mean_answer(parts)) is None:
        return None
    pv, op, rows = answer.pv, answer.op, len(answer.pv)
    size = rows // _MOST_POINTS + 1
    recovery, misfit = _first_order(block_means(pv, size), 0.0)
    delayed = min(_first_order(block_means(pv, size), share)[1] for share in _DEAD_SHARES)
    hurried = np.mean((block_means(pv, size) - 1 + np.exp(-4 * np.arange(rows // size) / recovery)) ** 2)
    slow = round(recovery * size)
    dead_times = min(_SLOW_DEAD_TIMES * (delay + 1), _SURELY_SLOW_ROWS)
    if not max(_SLOW_ROWS, _SLOW_SECONDS / parts[0].interval, dead_times) <= slow:
        return None
    if misfit > _BETTER_FIT * delayed or hurried < _BETTER_FIT * misfit:
        return None
    seen = min(slow, rows // 2)
    late = op[seen : 3 * slow].mean() or np.inf
    creeps = -0.01 <= op[:3].mean() / late < _SMALL_KICK and op[: seen // 2].mean() / late < _EARLY_SHARE
    return min(slow, rows) * parts[0].interval if creeps else None


def _first_order(answer: Floats, dead_share: float) -> tuple[float, float]:
    """The rows to 63 % of the lag that fits best, with this share of them dead, and its mean square error."""
    times = np.geomspace(1, 2 * len(answer), 80)[:, None]
    lagged = np.maximum(np.arange(len(answer)) / times - dead_share, 0) / (1 - dead_share)
    misfits = np.mean((answer - 1 + np.exp(-lagged)) ** 2, axis=1)
    return float(times[misfits.argmin(), 0]), float(misfits.min())
