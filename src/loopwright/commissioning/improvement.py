"""How much smaller the control error has become, from a log before a change and one after it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.logs.log import Log

_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20
# In the loop's own times: how long a set-point step is followed at most and at least, and the length of a block.
_FOLLOWED, _LEAST_FOLLOWED, _BLOCK = 60.0, 6.0, 15.0
# The share of a step's window, at its end, that counts as settled.
_LAST_PART = 0.3
# A set-point change is a step if it is this many times the PV's noise.
_CLEAR_STEP = 8.0


@dataclass(frozen=True)
class Improvement:
    """How much smaller the control error is after a change than before it.

    Attributes
    ----------
    percent : float
        The fall of the error. It is negative if the loop has become worse.
    low, high : float
        The ends of its 95 % interval.
    basis : {"setpoint-steps", "routine"}
        What is compared: the IAE of a set-point step for each unit of its size, or the mean size of the error
        away from such steps.
    before, after : float
        That figure in each log: in seconds for steps, and otherwise in PV units.
    """

    percent: float
    low: float
    high: float
    basis: Literal["setpoint-steps", "routine"]
    before: float
    after: float


@dataclass(frozen=True, eq=False)
class _Errors:
    """A log's error in auto, and the times and sizes of its set-point steps."""

    time: Floats
    errors: Floats
    step_times: Floats
    step_sizes: Floats

    @classmethod
    def of(cls, log: Log) -> _Errors | None:
        if log.sp is None and log.idle_sp is None:
            return None
        sp = log.sp.values if log.sp else np.full(len(log.time), log.idle_sp)
        kept = np.isfinite(log.pv.values)
        for start, end in log.manual or ():
            kept &= (log.time < start) | (log.time > end)
        if kept.sum() < 10 * _FEWEST_BLOCKS:
            return None
        time, sp, pv = log.time[kept], sp[kept], log.pv.values[kept]
        noise, changes = float(np.median(np.abs(np.diff(pv)))), np.abs(np.diff(sp))
        steps = np.flatnonzero(changes > max(_CLEAR_STEP * noise, 0.1 * changes.max()))
        return cls(time, sp - pv, time[steps + 1], changes[steps])

    @property
    def holds(self) -> Floats:
        return np.diff(self.step_times, append=self.time[-1])

    def step_costs(self, window: float, loop_time: float) -> tuple[Floats, float]:
        """The IAE of each step that is held that long, over its size; and the share that upsets may make of their mean.

        The error just before a step, and at the end of its window, shows how large the upsets and the noise are.
        """
        costs, doubts = [], []
        for start, size in zip(
            self.step_times[self.holds >= window], self.step_sizes[self.holds >= window], strict=True
        ):
            previous = self.step_times[self.step_times < start].max(initial=-math.inf)
            answer = self._slow_errors(start, start + window, loop_time)
            before = self._slow_errors(max(start - window, previous + window), start, loop_time)
            unrest = np.append(before, answer[-max(round(_LAST_PART * len(answer)), 1) :])
            costs.append(float(np.abs(answer).mean()) * window / size)
            doubts.append(math.sqrt(np.mean(unrest**2)) * window / size)
        return np.array(costs), math.hypot(*doubts) / sum(costs)

    def _slow_errors(self, start: float, end: float, loop_time: float) -> Floats:
        """Means over half the loop's own time, which keep most of the noise out."""
        inside = self.errors[(self.time >= start) & (self.time < end)]
        count = min(round(2 * (end - start) / loop_time), len(inside))
        return np.array([part.mean() for part in np.array_split(inside, count)]) if count > 0 else np.zeros(0)

    def block_means(self, loop_time: float) -> Floats:
        """Of the rows that no set-point step has just moved."""
        last = np.append(-math.inf, self.step_times)[np.searchsorted(self.step_times, self.time, side="right")]
        quiet = np.abs(self.errors[self.time - last > _FOLLOWED * loop_time])
        count = min(
            int(len(quiet) * float(np.median(np.diff(self.time))) / (_BLOCK * loop_time)), _MOST_BLOCKS, len(quiet)
        )
        return np.array([block.mean() for block in np.array_split(quiet, count)]) if count else np.zeros(0)


def improvement(before: Log, after: Log, loop_time: float) -> Improvement | None:
    """By set-point steps if both logs have some, and else by routine operation. None if neither can be compared.

    `loop_time` is one over the loop's crossover frequency, in seconds.
    """
    old, new = _Errors.of(before), _Errors.of(after)
    if old is None or new is None:
        return None
    window = min(_FOLLOWED * loop_time, *(float(each.holds.max(initial=0.0)) for each in (old, new))) * 0.9
    if window >= _LEAST_FOLLOWED * loop_time:
        (old_costs, old_floor), (new_costs, new_floor) = (each.step_costs(window, loop_time) for each in (old, new))
        return _compared(old_costs, new_costs, "setpoint-steps", math.hypot(old_floor, new_floor))
    old_means, new_means = old.block_means(loop_time), new.block_means(loop_time)
    if min(len(old_means), len(new_means)) < _FEWEST_BLOCKS or not (old_means.any() and new_means.any()):
        return None
    return _compared(old_means, new_means, "routine", 0.0)


def least_times(loop_time: float) -> tuple[float, float]:
    """How long `improvement` needs a set-point step to be held, and a log without one to be, with room to spare."""
    return 1.25 * _LEAST_FOLLOWED * loop_time, (_FEWEST_BLOCKS + 1) * _BLOCK * loop_time


def _compared(old: Floats, new: Floats, basis: Literal["setpoint-steps", "routine"], least_doubt: float) -> Improvement:
    """The ratio of two means, with Student's interval for its logarithm. One sample has only the `least_doubt`."""
    from scipy.stats import t

    repeated = [each for each in (old, new) if len(each) > 1]
    freedom = sum(len(each) - 1 for each in repeated)
    doubt = least_doubt
    if freedom:
        spread = sum(float(np.sum((each / each.mean() - 1) ** 2)) for each in repeated) / freedom
        doubt = max(doubt, float(t.ppf(0.975, freedom)) * math.sqrt(spread * (1 / len(old) + 1 / len(new))))
    before, after = float(old.mean()), float(new.mean())
    percent, low, high = (100 * (1 - after / before * math.exp(min(shift, 50))) for shift in (0.0, doubt, -doubt))
    return Improvement(percent, low, high, basis, before, after)
