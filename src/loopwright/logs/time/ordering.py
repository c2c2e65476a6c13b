"""Rows put in the order of time: newest first, midnight, clock changes, repeats and strays."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Integers, Mask
from loopwright.core.errors import InputError
from loopwright.logs.remarks import Remarks
from loopwright.logs.time.stamps import DAY, HOUR, Times
from loopwright.wording import logs_time as words
from loopwright.wording.audience import option

_SUNDAY = 6
# Where more of the stamps repeat than this share, that is the logger's habit and marks no step.
_RARE = 0.2
_MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10)
_MONTHS_OF_SETTING_BACK = (3, 4, 9, 10, 11)
_HOURS_PASSED_TWICE = (23, 0, 1, 2, 3)


@dataclass(frozen=True, eq=False)
class Axis:
    """The table's rows at `positions` were taken at `seconds`, which never decrease."""

    positions: Integers
    seconds: Floats


class ClockChange(NamedTuple):
    """From when the clock has shown `hour_end`, `jump` seconds are added. It is first seen in `row`."""

    hour_end: float
    jump: float
    row: int


def runs_backward(seconds: Floats) -> bool:
    steps = np.diff(seconds[np.isfinite(seconds)])
    return bool((steps < 0).sum() > (steps > 0).sum())


def put_in_order(
    times: Times,
    positions: Integers,
    rows: Integers,
    content: Floats,
    remarks: Remarks,
    changes: list[ClockChange] | None = None,
) -> Axis:
    """`positions` have readable times. `content` is equal for rows of the table that hold the same values.

    `changes` are those of the clock, where all the tags of a table have settled them together.
    """
    if runs_backward(times.seconds[positions]):
        remarks.note(words.newest_first())
        positions = positions[::-1]
    seconds = times.seconds[positions]
    if times.kind != "elapsed":
        seconds = _unwrap(seconds, times, remarks)
        if changes is not None:
            seconds = _counted_on(seconds, changes)
        elif times.offsets is None:
            seconds = _undo_clock_changes(seconds, rows[positions], times.kind == "date", remarks)
    if (stray := _strays(seconds)).any():
        remarks.note(words.stray_times(int(stray.sum()), int(rows[positions[stray]][0])))
        positions, seconds = positions[~stray], seconds[~stray]
    if (np.diff(seconds) < 0).any():
        order = _sort(seconds, rows[positions], content[positions], remarks)
        positions, seconds = positions[order], seconds[order]
    return Axis(positions, seconds)


def on_same_day(axis: Axis, reference: Axis, period: float) -> Axis:
    """Of two tags timed by the clock alone, one may begin before midnight and the other after."""
    apart = (reference.seconds[[0, -1]] - axis.seconds[[0, -1]]).mean()
    if abs(reference.seconds[0] - axis.seconds[0]) < period / 2:
        return axis
    return Axis(axis.positions, axis.seconds + period * round(apart / period))


def with_clock_changes_of(reference: Axis, shown: Floats, axis: Axis) -> tuple[Axis, bool]:
    """A tag with few rows shows no jump when the clock changes, so it follows a busier one.

    `shown` is the clock's reading in each of the reference's rows. Also returns whether a row of
    `axis` lies in the hour that was passed twice.
    """
    shifts = HOUR * np.floor((reference.seconds - shown) / HOUR + 1e-6)
    seconds, doubtful = axis.seconds.copy(), False
    for at in np.flatnonzero(np.abs(np.diff(shifts)) == HOUR):
        jump = shifts[at + 1] - shifts[at]
        last_before = HOUR * np.ceil(shown[at] / HOUR)
        seconds[axis.seconds >= last_before] += jump
        doubtful |= jump > 0 and bool(((axis.seconds >= last_before - HOUR) & (axis.seconds < last_before)).any())
    return Axis(axis.positions, np.maximum.accumulate(seconds)), doubtful


def clock_changes_among(times: Times, tags: list[Integers], rows: Integers, remarks: Remarks) -> list[ClockChange]:
    """The changes of a clock that dates several tags. A compressed tag has too few rows to show them by itself."""
    found: dict[float, ClockChange] = {}
    for positions in tags:
        positions = positions[np.isfinite(times.seconds[positions])]
        if runs_backward(times.seconds[positions]):
            positions = positions[::-1]
        seconds = times.seconds[positions]
        for at in np.flatnonzero(_set_back(seconds, dated=True)) + 1:
            hour_end = float(HOUR * (seconds[at] // HOUR + 1))
            found.setdefault(hour_end, ClockChange(hour_end, HOUR, int(rows[positions[at]])))
    moments = np.unique(times.seconds[np.isfinite(times.seconds)])
    for moment in moments[1:][_set_forward(moments)]:
        hour_end = float(HOUR * (moment // HOUR))
        found[hour_end] = ClockChange(hour_end, -HOUR, int(rows[np.argmax(times.seconds == moment)]))
    for change in found.values():
        if change.jump > 0:
            remarks.note(words.clock_set_back(change.row))
        else:
            remarks.warn(words.clock_set_forward(change.row))
    return list(found.values())


def _counted_on(seconds: Floats, changes: list[ClockChange]) -> Floats:
    """Rows in an hour that was passed twice belong to its first pass, until the time steps back."""
    counted = seconds.copy()
    for change in changes:
        later = seconds >= change.hour_end
        twice = np.flatnonzero((seconds >= change.hour_end - HOUR) & ~later)
        if change.jump > 0 and len(twice):
            later[twice[1:]] = np.cumsum(np.diff(seconds[twice]) < 0) > 0
        counted[later] += change.jump
    return counted


def _added_after(steps: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(steps)])


def _unwrap(seconds: Floats, times: Times, remarks: Remarks) -> Floats:
    before, after = seconds[:-1] % DAY // HOUR, seconds[1:] % DAY // HOUR
    noon = (before == 12) & (after == 1) & (np.diff(seconds) < 0)
    hours = seconds % DAY // HOUR
    if noon.any() and times.period == DAY and hours.min() >= 1 and hours.max() <= 12:
        remarks.note(words.twelve_hour_clock())
        return np.unwrap(seconds, period=DAY / 2)
    if times.kind != "clock":
        return seconds
    wraps = np.diff(seconds) < -times.period / 2
    if wraps.any() and times.period == DAY:
        remarks.note(words.across_midnight())
    return seconds + _added_after(np.where(wraps, times.period, 0.0))


def _on_sunday(seconds: float, months: tuple[int, ...]) -> bool:
    day = date(1970, 1, 1) + timedelta(days=float(np.clip(seconds // DAY, 0, 1e6)))
    return day.weekday() == _SUNDAY and day.month in months


def _usual_step(seconds: Floats) -> float:
    steps = np.diff(seconds)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


def _slack(usual_step: float) -> float:
    """How far from the full hour the rows on either side of a clock change may lie."""
    return min(max(3 * usual_step, 300), HOUR / 2)


def _set_back(seconds: Floats, *, dated: bool) -> Mask:
    """The steps at which the clock went back. Sparse rows may show that anywhere in the hour, on the right night."""
    steps = np.diff(seconds)
    back = np.zeros(len(steps), dtype=bool)
    backward = np.flatnonzero((steps < 0) & (steps >= -HOUR))
    # Shuffled rows step back all the time.
    if not len(backward) or not (steps > 0).any() or (steps < 0).sum() > 3 + len(steps) // 100:
        return back
    slack = _slack(_usual_step(seconds))
    for at in backward:
        before, after = seconds[at], seconds[at + 1]
        on_the_hour = max(after % HOUR, -before % HOUR, steps[at] + HOUR) <= slack
        in_hour = before // HOUR == after // HOUR and -steps[at] > HOUR / 6
        right_night = dated and in_hour and _on_sunday(after + HOUR, _MONTHS_OF_SETTING_BACK)
        back[at] = after % DAY // HOUR in _HOURS_PASSED_TWICE and (on_the_hour or right_night)
    return back


def _set_forward(seconds: Floats) -> Mask:
    """The steps over an hour that the clock skipped. The times are dates."""
    steps, usual = np.diff(seconds), _usual_step(seconds)
    ahead = (steps > HOUR) & (usual <= HOUR / 4)
    if not ahead.any():
        return np.asarray(ahead)
    # Rows that are stored on change have silences of their own.
    silence = min(max(3 * usual, float(np.quantile(steps[~ahead], 0.999))), 0.75 * HOUR)
    ahead &= steps <= HOUR + silence
    for at in np.flatnonzero(ahead):
        before, after = seconds[at], seconds[at + 1]
        on_the_hour = max(after % HOUR, -before % HOUR) <= _slack(silence / 3) and after % DAY // HOUR in (1, 2, 3, 4)
        ahead[at] = on_the_hour and _on_sunday(after, _MONTHS_OF_CLOCK_CHANGES)
    return np.asarray(ahead)


def _undo_clock_changes(seconds: Floats, rows: Integers, dated: bool, remarks: Remarks) -> Floats:
    back = _set_back(seconds, dated=dated)
    ahead = _set_forward(seconds) if dated else np.zeros_like(back)
    if back.any():
        remarks.note(words.clock_set_back(int(rows[1:][back][0])))
    if ahead.any():
        remarks.warn(words.clock_set_forward(int(rows[1:][ahead][0])))
    return seconds + _added_after(np.select([back, ahead], [HOUR, -HOUR], 0.0))


def _strays(seconds: Floats) -> Mask:
    """Single rows whose time is wrong: far outside the rest, or not that of the place they fill."""
    if len(seconds) < 20:
        return np.zeros(len(seconds), bool)
    low, high = np.partition(seconds, [1, -2])[[1, -2]]
    reach = 50 * (high - low)
    stray: Mask = np.asarray(((seconds < low - reach) | (seconds > high + reach)) & (reach > 0))
    steps = np.diff(seconds)
    if 0 < (steps < 0).sum() < 0.05 * len(steps):
        usual, across = np.median(steps), seconds[2:] - seconds[:-2]
        stray[1:-1] |= (np.abs(across - 2 * usual) < 0.5 * usual) & (np.abs(steps[:-1]) > 4 * usual)
    return stray


def _sort(seconds: Floats, rows: Integers, content: Floats, remarks: Remarks) -> Integers:
    """Rows that are merely out of place are sorted; two records over the same time are refused."""
    steps = np.diff(seconds)
    run = _added_after((steps < 0).astype(float))
    order = np.argsort(seconds, kind="stable")
    ordered_steps = np.diff(seconds[order])
    copies = (ordered_steps == 0) & (np.diff(content[order]) == 0)
    originals = order[np.concatenate([[True], ~copies])]
    crossings = np.count_nonzero(np.diff(run[originals]))
    # Blocks that were only swapped cross once or twice each; overlapping ones at every row.
    if crossings > 4 * run[-1] + 2:
        at = int(steps.argmin())
        raise InputError(
            f"The time goes back by {-steps[at]:.6g} s at row {rows[at + 1]}, and the rows then cover "
            "the same time again with other values.",
            f"Keep one test in the file, or give {option('interval')} if the rows are in order and evenly spaced.",
        )
    remarks.note(words.rows_sorted(int(run[-1])))
    return order


def with_opening_step(seconds: Floats, signals: list[Floats]) -> Floats:
    """The first row moved one sample back, if it shares its stamp with the step that follows it.

    Later in a log the row before the stamp shows the old value, so only there would the step be lost.
    """
    after = int(np.searchsorted(seconds, seconds[0], "right"))
    steps = np.diff(seconds)
    if after == 1 or after >= len(steps) or np.mean(steps[after:] == 0) > _RARE:
        return seconds
    if not any(abs(values[after - 1] - values[0]) > 0 and values[after] == values[after - 1] for values in signals):
        return seconds
    return np.concatenate([[seconds[0] - np.median(steps[steps > 0])], seconds[1:]])


def spread_coarse_stamps(axis: Axis, signals: list[Floats], remarks: Remarks) -> Axis:
    """Where stamps are coarser than the sampling (a spreadsheet drops the seconds), space the rows evenly."""
    starts = np.flatnonzero(np.concatenate([[True], np.diff(axis.seconds) > 0]))
    counts = np.diff(np.append(starts, len(axis.seconds)))
    if len(starts) < 3 or len(starts) > 0.9 * len(axis.seconds):
        return axis
    inner, steps = counts[1:-1], np.diff(axis.seconds[starts])
    usual, tick = float(np.median(inner)), float(np.median(steps))
    regular = np.mean(np.abs(inner - usual) <= max(1, 0.1 * usual)) >= 0.9 and np.mean(steps < 1.5 * tick) >= 0.9
    if not regular:
        return axis
    changes = max((np.abs(np.diff(values[axis.positions])) > 0 for values in signals), key=np.count_nonzero)
    within = np.diff(axis.seconds) == 0
    written_twice = changes[within].mean() <= 0.3 * changes[~within].mean()
    once_per_tag = usual <= len(signals) and changes.sum() <= 1.05 * len(starts)
    if written_twice or once_per_tag:
        return axis
    full = counts.astype(float)
    full[[0, -1]] = np.maximum(full[[0, -1]], usual)
    place = np.arange(len(axis.seconds), dtype=float) - np.repeat(starts, counts)
    place[: counts[0]] += full[0] - counts[0]
    spans = np.minimum(np.append(steps, tick), tick)
    remarks.note(words.rows_spread(float(inner.mean()), tick))
    return Axis(axis.positions, axis.seconds + place * np.repeat(spans / full, counts))
