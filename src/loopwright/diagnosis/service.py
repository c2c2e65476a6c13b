"""When the plant behind a loop was stopped. Nothing that the loop does then is a fault of the loop."""

import numpy as np

from loopwright.core.arrays import Mask
from loopwright.diagnosis.signals import EvenRecord, spans_of
from loopwright.identification.evidence.residuals import median_deviation

_FEWEST_ROWS = 60
# As shares of the PV's working level: a reading of nothing, and a collapse.
_NOTHING, _COLLAPSE = 0.03, 0.4
# In deviations of the working error.
_FAR, _BACK = 15, 3
# Shares of the OP's working value, below which the valve is shut.
_SHUT = 0.02
_LONGEST_START = 1500


def stopped_rows(record: EvenRecord, manual: Mask, saturated: Mask) -> Mask:
    """Spells without control in which the valve was shut by hand, or the PV fell away; and the start after each."""
    idle, stopped = manual | saturated, np.zeros(len(record), dtype=bool)
    working = record.known & ~idle
    if working.sum() < _FEWEST_ROWS:
        return _never_ran(record, manual)
    level, opening = float(np.median(record.pv[working])), float(np.median(record.op[working]))
    error = record.pv - (level if record.sp is None else record.sp)
    spread = median_deviation(error[working] - np.median(error[working]))
    shut = manual & (np.abs(record.op) <= _SHUT * abs(opening))
    # A PV near zero says nothing where the loop works near zero too.
    has_zero = level > _FAR * spread and np.quantile(record.pv[working], 0.05) > _COLLAPSE * level
    dead = has_zero & (np.abs(record.pv) <= _NOTHING * level)
    sunk = has_zero & idle & (record.pv < (1 - _COLLAPSE) * level)
    for first, stop in spans_of(shut | dead | sunk, _FEWEST_ROWS):
        late = record.pv[(first + stop) // 2 : stop]
        is_far = abs(np.median(late) - level) > _FAR * spread
        # A plant that is heating up, or a test, is on its way somewhere.
        has_settled = np.ptp(np.quantile(late, [0.1, 0.9])) < 0.2 * abs(np.median(late) - level)
        if is_far and has_settled and (idle | dead)[first:stop].mean() > 0.5:
            calm = (np.abs(error) <= _BACK * spread) & ~idle
            reach = min(stop - first, _LONGEST_START)
            stopped[first - _until(calm[:first][::-1], reach) : stop + _start_up(calm[stop:], reach)] = True
    return stopped


def _until(calm: Mask, reach: int) -> int:
    return int(np.argmax(calm[:reach])) if calm[:reach].any() else 0


def _start_up(calm: Mask, reach: int) -> int:
    """The rows until the loop has stayed near its set point for as long as it took to get there."""
    for first, stop in spans_of(calm[:reach], 10):
        if stop - first >= first / 2:
            return first
    return _until(calm, reach)


def _never_ran(record: EvenRecord, manual: Mask) -> Mask:
    """A loop that is in manual throughout, with its valve shut and a reading of nothing beside its set point."""
    level = 0.0 if record.sp is None else float(np.median(record.sp))
    is_dead = level > 0 and np.all(np.abs(record.pv) <= _NOTHING * level) and not record.op.any()
    return manual & bool(is_dead)
