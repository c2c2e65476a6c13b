"""What one export adds to a loop's history. Times are seconds from 1970, as the site's own clock showed them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.diagnosis.result import Diagnosis
from loopwright.logs.recording import Calendar, last_before

if TYPE_CHECKING:
    from loopwright.diagnosis.examination import Examination

HOUR = 3600
TREND_POINTS = 60


class HourFigures(NamedTuple):
    """Sums over one hour of the clock, which add up to any longer time. The error is summed while in control."""

    hour: int
    logged_s: float
    in_control_s: float
    manual_s: float
    saturated_s: float
    frozen_s: float
    stopped_s: float
    absolute_error: float
    op_travel: float


@dataclass(frozen=True)
class Chapter:
    """`start` and `end` are None for a log without dates, of which only the verdict is kept."""

    start: float | None
    end: float | None
    hours: list[HourFigures]
    periods: list[tuple[float, float, str, float | None, float | None]]
    changes: list[tuple[float, str, str]]


def shown(calendar: Calendar | None, seconds: Floats) -> Floats:
    """What the file's clock showed at these times of the log."""
    if calendar is None:
        return seconds
    return np.asarray(seconds + (calendar.shown - calendar.time)[last_before(calendar.time, seconds)])


def chapter_of(whole: Examination, found: Diagnosis, calendar: Calendar | None) -> Chapter:
    if calendar is None or not calendar.dated:
        return Chapter(None, None, [], [], [])

    def clock(seconds: float) -> float:
        return float(shown(calendar, np.array([seconds]))[0].round(3))

    hours, hour_of = np.unique(shown(calendar, whole.record.time) // HOUR, return_inverse=True)
    sums = np.array([np.bincount(hour_of, weights=values) for values in _summed(whole)]).T
    return Chapter(
        clock(found.periods[0].start),
        clock(found.periods[-1].end),
        [HourFigures(int(hour), *each) for hour, each in zip(hours, sums.tolist(), strict=True)],
        [(clock(each.start), clock(each.end), each.verdict, each.kc, each.ti) for each in found.periods],
        [(clock(each.time), each.kind, each.effect) for each in found.changes],
    )


def _summed(whole: Examination) -> list[Floats]:
    """For each row, what it adds to each of an hour's figures."""
    record, states = whole.record, whole.states
    in_control = record.known & ~(states.manual | states.frozen | states.stopped)
    flags = (record.known, in_control, states.manual, states.saturated, states.frozen, states.stopped)
    error = np.where(in_control, np.abs(record.error), 0.0) * record.interval
    travel = np.abs(np.diff(record.op, prepend=record.op[0])) * in_control
    return [*((each & record.known) * record.interval for each in flags), error, travel]


def trend_of(whole: Examination) -> list[float | None]:
    """The mean absolute error in equal parts of the log; None where the loop was not in control."""
    summed = _summed(whole)
    return binned_error(whole.record.time, summed[1], summed[-2])


def binned_error(times: Floats, in_control: Floats, error: Floats) -> list[float | None]:
    count = min(TREND_POINTS, len(times))
    seconds, sums = (np.histogram(times, count, weights=each)[0] for each in (in_control, error))
    enough = seconds > seconds.max() / 5
    return [
        float(f"{each / time:.3g}") if kept else None for each, time, kept in zip(sums, seconds, enough, strict=True)
    ]
