"""A table to a recording: each signal's values at their times."""

from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats, Integers, frozen
from loopwright.core.errors import InputError
from loopwright.core.progress import announce
from loopwright.core.text import quoted
from loopwright.logs.cells.arrays import is_empty, spread
from loopwright.logs.cells.numbers import NumberReader
from loopwright.logs.cells.table import Table
from loopwright.logs.layout.blocks import Block, Series, find_blocks, without_markers
from loopwright.logs.options import Options
from loopwright.logs.recording import Calendar, Channel, Recording
from loopwright.logs.remarks import Remarks
from loopwright.logs.time.columns import (
    TimeColumn,
    find_time_columns,
    read_times,
    runs_evenly,
    with_joined_clock,
)
from loopwright.logs.time.ordering import (
    Axis,
    on_same_day,
    put_in_order,
    runs_backward,
    spread_coarse_stamps,
    with_clock_changes_of,
)
from loopwright.logs.time.stamps import HOUR, Times
from loopwright.logs.time.units import usual_step
from loopwright.logs.wording import counted, listed

_LONG_TABLE = 100_000
_CALENDAR_POINTS = 50_000


def to_recording(source: str, table: Table, options: Options, remarks: Remarks) -> Recording:
    table = without_markers(table)
    if len(table.rows) < 2:
        raise InputError(
            f"The log has {counted(len(table.rows), 'row')} of data.",
            "Export the whole test, one sample a row.",
        )
    if len(table.rows) > _LONG_TABLE:
        announce(f"Converting {len(table.rows):,} rows")
    return _Builder(with_joined_clock(table), options, remarks).build(source)


class _Builder:
    def __init__(self, table: Table, options: Options, remarks: Remarks) -> None:
        self.table = table
        self.options = options
        self.remarks = remarks
        self.numbers = NumberReader(table, options.decimal, remarks)
        self._times: dict[int, tuple[str, Times]] = {}
        self._contents: dict[tuple[int, ...], Floats] = {}

    def build(self, source: str) -> Recording:
        time_columns = find_time_columns(self.table, self.numbers, self.options, self.remarks)
        blocks = find_blocks(self.table, time_columns, self.numbers, self.remarks)
        timed = [(block, *self._time_block(block)) for block in blocks]
        timed = [entry for entry in timed if len(entry[3].positions)]
        if not timed:
            raise InputError("No row has both a time and a value.", "Check the export, or name the time with --time.")
        _, _, times, longest = max(timed, key=lambda entry: len(entry[3].positions))
        timed = [(b, name, own, self._in_step(b, own, axis, times, longest)) for b, name, own, axis in timed]
        origin = 0.0 if times.kind == "elapsed" else min(float(axis.seconds[0]) for *_, axis in timed)
        channels = []
        for block, time_name, _, axis in timed:
            # Seconds since 1970 are exact to a microsecond in double precision, and no further.
            seconds = axis.seconds if times.kind == "elapsed" else np.round(axis.seconds - origin, 6)
            last = np.append(np.diff(seconds) > 0, True)
            if not last.all():
                self.remarks.note("repeated-stamps", "Some time stamps are repeated; the last value at each was kept.")
            row_times = frozen(seconds[last])
            channels += [self._channel(s, axis.positions, seconds, row_times, time_name) for s in block.series]
        calendar = _calendar(times, longest, origin)
        return Recording(source, tuple(channels), calendar, tuple(self.remarks.notes), tuple(self.remarks.warnings))

    def _in_step(self, block: Block, own: Times, axis: Axis, times: Times, longest: Axis) -> Axis:
        """Midnight and clock changes, counted for every tag as for the one with most rows."""
        if axis is longest or times.kind == "elapsed":
            return axis
        if times.kind == "clock":
            return on_same_day(axis, longest, times.period)
        corrected = np.abs(axis.seconds - own.seconds[axis.positions]).max() > HOUR / 2
        if corrected or times.offsets is not None:
            return axis
        axis, doubtful = with_clock_changes_of(longest, times.seconds[longest.positions], axis)
        if doubtful:
            self.remarks.warn(
                "repeated-hour",
                f"{quoted(block.series[0].name)} has values in the hour that the clock passed twice; they "
                "were put in its first pass. Check that, or export the log in UTC.",
            )
        return axis

    def _read_times(self, columns: list[TimeColumn], remarks: Remarks) -> tuple[str, Times]:
        key = columns[0].column.number
        if key not in self._times:
            self._times[key] = read_times(columns, self.table, self.numbers, self.options, remarks)
        return self._times[key]

    def _time_block(self, block: Block) -> tuple[str, Times, Axis]:
        if interval := self.options.interval or self.table.interval:
            return self._evenly_spaced(block, float(interval))
        if not block.times:
            names = [f"{series.number} {quoted(series.name)}" for series in block.series]
            raise InputError(
                f"The log has no time column that can be recognised among {listed(names)}.",
                "Give the seconds between rows with --interval, or name the time column with --time.",
            )
        name, times = self._read_times(block.times, self.remarks)
        positions = self._with_readable_time(block, name, times)
        if not len(positions):
            return name, times, Axis(positions, np.empty(0))
        content = self._content(block)
        axis = put_in_order(times, positions, self.table.rows, content, self.remarks)
        full = [p.values for s in block.series if (p := self.numbers.read(s.column)).empty[positions].mean() < 0.1]
        if full:
            axis = spread_coarse_stamps(axis, full, self.remarks)
            self._check_resolution(name, axis, len(block.series))
        return name, times, axis

    def _check_resolution(self, name: str, axis: Axis, signal_count: int) -> None:
        rows, stamps = len(axis.seconds), 1 + np.count_nonzero(np.diff(axis.seconds))
        if rows <= max(3, signal_count) * stamps:
            return
        cause = f"The time in {quoted(name)} has only {counted(int(stamps), 'distinct value')} for {rows:,} rows."
        remedy = "If the rows are evenly spaced, give --interval; or name a finer time column with --time."
        if stamps < 5 and signal_count > 1:
            raise InputError(cause, remedy)
        self.remarks.warn("coarse-stamps", f"{cause} {remedy}")

    def _evenly_spaced(self, block: Block, interval: float) -> tuple[str, Times, Axis]:
        positions = block.positions
        if block.times:
            try:
                name, own = self._read_times(block.times, Remarks())
            except InputError:
                name, own = (
                    block.times[0].column.name,
                    Times(np.full(len(self.table.rows), np.nan), "elapsed"),
                )
            stamps = own.seconds[positions]
            if runs_backward(stamps):
                self.remarks.note("newest-first", "The newest row comes first; the order was reversed.")
                positions = positions[::-1]
            step = usual_step(stamps[np.isfinite(stamps)])
            if step and abs(step / interval - 1) > 0.05:
                self.remarks.warn(
                    "interval-disagrees",
                    f"--interval {interval:g} was used, but {quoted(name)} steps by about {step:.4g} s.",
                )
            else:
                self.remarks.note("interval-used", f"--interval was used in place of the time in {quoted(name)}.")
        seconds = interval * np.arange(len(positions), dtype=float)
        return f"every {interval:g} s", Times(seconds, "elapsed"), Axis(positions, seconds)

    def _with_readable_time(self, block: Block, name: str, times: Times) -> Integers:
        positions = block.positions
        readable = np.isfinite(times.seconds[positions])
        if readable.all():
            return positions
        has_value = np.zeros(len(positions), bool)
        for series in block.series:
            has_value |= np.isfinite(self.numbers.read(series.column).values[positions])
        lost = positions[has_value & ~readable]
        if len(lost):
            cells = block.times[-1].column.cells
            text = "empty" if is_empty(cells)[lost[0]] else quoted(cells[int(lost[0])].as_py())
            place = f"the first is row {self.table.rows[lost[0]]}: {text}"
            if len(lost) > max(3, 0.2 * has_value.sum()):
                raise InputError(
                    f"The time in {quoted(name)} cannot be read in {counted(len(lost), 'row')} ({place}).",
                    "Name the right column with --time, write the times like 2024-03-05 14:30:00, or give --interval.",
                )
            self.remarks.note(
                "unreadable-times", f"Left out {counted(len(lost), 'row')} without a readable time ({place})."
            )
        return positions[readable]

    def _content(self, block: Block) -> Floats:
        """One number a row, equal for rows whose signals are equal."""
        key = tuple(series.column.number for series in block.series)
        if key not in self._contents:
            content = np.zeros(len(self.table.rows))
            for weight, series in enumerate(block.series, 2):
                values = self.numbers.read(series.column).values
                if not runs_evenly(values[:2000]):
                    content += np.sqrt(weight) * np.nan_to_num(values)
            self._contents[key] = content
        return self._contents[key]

    def _channel(
        self, series: Series, positions: Integers, seconds: Floats, row_times: Floats, time_name: str
    ) -> Channel:
        parsed = self.numbers.read(series.column)
        values = parsed.values[positions]
        flagged = np.zeros(len(values), bool) if series.flagged is None else series.flagged[positions]
        values[flagged] = np.nan
        stored = np.flatnonzero(~parsed.empty[positions] | flagged)
        stored = stored[np.diff(seconds[stored], append=np.inf) > 0]
        time = row_times if len(stored) == len(row_times) else frozen(seconds[stored])
        unit = series.unit or parsed.unit
        channel = Channel(series.number, series.name, unit, time, frozen(values[stored]), time_name, row_times)
        if not len(bad := stored[np.isnan(values[stored])]):
            return channel
        at = int(positions[bad[0]])
        what = "bad quality" if flagged[bad[0]] else quoted(series.column.cells[at].cast("string").as_py())
        return replace(channel, first_bad=f"row {self.table.rows[at]}: {what}")


def _calendar(times: Times, axis: Axis, origin: float) -> Calendar | None:
    if times.kind == "elapsed":
        return None
    points = spread(len(axis.positions), _CALENDAR_POINTS)
    rows = axis.positions[points]
    shown = times.seconds[rows] + (0 if times.offsets is None else times.offsets[rows])
    # Rows that were spread between coarse stamps lie after what their stamp shows.
    shown += np.round(axis.seconds[points] - times.seconds[rows], 3) % HOUR
    dated = times.kind == "date"
    origin_utc = origin if dated and times.offsets is not None else None
    return Calendar(axis.seconds[points] - origin, shown, dated, origin_utc, times.other_readings)
