"""What a loop's answers to steps of its set point say of its damping and its speed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.diagnosis.signals import EvenRecord
from loopwright.identification.evidence.residuals import median_deviation, runs_of

_ROWS_BEFORE, _FEWEST_AFTER = 10, 30
# A slow recovery, in rows and in dead times.
_SLOW_ROWS, _SLOW_DEAD_TIMES = 20, 12
# Of the OP's whole move: the most that a sluggish controller makes at once.
_SMALL_KICK = 0.3
# The share of the recovery that may be the process's own lag.
_PROCESS_SHARE = 0.3


class _Answer(NamedTuple):
    """The PV's and the OP's moves from just before a step, each over the step's size."""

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
            pv, op = ((values[step:][: lengths[run]] - values[before].mean()) / size for values in (part.pv, part.op))
            yield _Answer(float(size), pv, op)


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


def creeping_recovery(parts: list[EvenRecord], delay: int) -> float | None:
    """The seconds in which the PV covers 63 % of a step, if the controller makes it far slower than the process is.

    Such a controller moves the OP little at once, and the PV then follows the creeping OP closely.
    """
    answers = list(_answers(parts, _FEWEST_AFTER))
    if not answers:
        return None
    rows = int(np.median([len(each.pv) for each in answers]))
    answers = [each for each in answers if len(each.pv) >= rows]
    weights = np.array([each.size**2 for each in answers])
    pv, op = np.average([(each.pv[:rows], each.op[:rows]) for each in answers], axis=0, weights=weights)
    recovery = int(np.argmax(pv >= 1 - 1 / np.e))
    wander = np.median([median_deviation(part.error) for part in parts]) / np.sqrt(weights.sum())
    if recovery < max(_SLOW_ROWS, _SLOW_DEAD_TIMES * (delay + 1)) or wander > 0.3:
        return None
    reached = slice(recovery, 3 * recovery)
    gain = pv[reached].mean() / (op[reached].mean() or np.inf)
    lag = np.sum(gain * op[:recovery] - pv[:recovery]) / (1 - 1 / np.e)
    creeps = 0 <= gain * op[:3].mean() + 0.01 < _SMALL_KICK and lag < _PROCESS_SHARE * recovery
    return recovery * parts[0].interval if creeps else None
