"""The stretches of a history in which the PV plainly answers a step, so that a model can be fitted to them."""

from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.diagnosis.signals import EvenRecord
from loopwright.diagnosis.states import LoopStates
from loopwright.identification.evidence.residuals import runs_of
from loopwright.identification.evidence.segment import Moves, Segment, condense
from loopwright.identification.fitting.starting_values import DelayScan
from loopwright.identification.models.forms import FOPDT, response_time
from loopwright.identification.models.parameters import LAG

_MOST_STEPS, _MOST_STRETCHES = 8, 5
_ROWS_BEFORE, _ROWS_AFTER = 5, 30
# The share of a stretch's variance that a first-order answer to the step may leave.
_UNEXPLAINED = 0.1
_RESPONSE_TIMES = 12
_SHRINK = 4


def stretches_to_tune_from(record: EvenRecord, states: LoopStates) -> list[tuple[float, float]]:
    """The first and last second of each, in the order of time."""
    sound = record.known & ~states.frozen & ~states.stopped
    drivers = [(record.op, sound & states.manual)]
    if record.sp is not None:
        drivers.append((record.sp, sound & ~states.manual))
    found = []
    for driver, usable in drivers:
        # Each run has one value of the driver, and is wholly usable or not at all.
        starts, lengths = runs_of(np.where(usable, driver, np.inf))
        sizes = np.abs(driver[starts] - driver[starts - 1])
        possible = usable[starts] & usable[starts - 1] & (starts > 0) & (lengths >= _ROWS_AFTER)
        sizes[~possible | (np.roll(lengths, 1) < _ROWS_BEFORE)] = 0
        for run in np.argsort(-sizes, kind="stable")[: min(_MOST_STEPS, np.count_nonzero(sizes))]:
            rows = _answered(record, driver, int(starts[run]), int(lengths[run - 1]), int(lengths[run]))
            if rows and _is_free(states.saturated[rows]):
                found.append((float(record.time[rows.start]), float(record.time[rows.stop - 1])))
    return sorted(found[:_MOST_STRETCHES])


def _is_free(saturated: Mask) -> bool:
    return bool(saturated.mean() < 0.5)


def _answered(record: EvenRecord, driver: Floats, step: int, before: int, after: int) -> slice | None:
    """The rows round a step that it explains. Long after it the loads take over, so ever fewer rows are tried."""
    while after >= _ROWS_AFTER:
        rows = slice(step - min(before, after // 3), step + after)
        part = record.part(rows)
        if np.ptp(part.pv) == 0:
            return None
        segment = Segment.of(part.as_log(), slice(0, len(part)), np.ones(len(part), dtype=bool), None)
        scan = DelayScan(condense([replace(segment, op=Moves.of(part.time, driver[rows]))], 500, 10)[0])
        guess = scan.best(FOPDT, [{LAG: lag} for lag in scan.lags(4)])
        if guess.unexplained < _UNEXPLAINED:
            needed = max(round(_RESPONSE_TIMES * response_time(guess.values) / record.interval), 5 * _ROWS_AFTER)
            after = min(after, needed)
            return slice(step - min(before, after // 3), step + after)
        after //= _SHRINK
    return None
