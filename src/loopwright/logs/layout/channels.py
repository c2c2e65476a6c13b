"""One table to channels: each signal's values at their times."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.core.arrays import Floats, Integers, frozen
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.logs.cells.arrays import is_empty
from loopwright.logs.cells.table import DataTable
from loopwright.logs.errors import NoTimeError
from loopwright.logs.layout.blocks import SignalBlock, SignalColumn, find_blocks
from loopwright.logs.layout.distinct import DistinctNumbers
from loopwright.logs.modes import is_mode_name, mode_numbers
from loopwright.logs.naming.names import meaning_of
from loopwright.logs.options import ReadOptions
from loopwright.logs.recording import Channel
from loopwright.logs.remarks import Remarks
from loopwright.logs.time.columns import (
    TimeColumn,
    find_time_columns,
    read_times,
    runs_evenly,
)
from loopwright.logs.time.ordering import (
    Axis,
    ClockChange,
    clock_changes_among,
    put_in_order,
    runs_backward,
    spread_coarse_stamps,
    with_opening_step,
)
from loopwright.logs.time.stamps import Times
from loopwright.logs.time.units import usual_step
from loopwright.logs.traits import ON_OFF
from loopwright.wording import logs_time as words
from loopwright.wording.audience import option
from loopwright.wording.logs_phrases import listed

# A long export is compressed if some tag is nearly silent beside one of this many rows.
_MANY_ROWS = 1000
_NEARLY_ALL = 0.98


def _is_polled(time: Floats) -> bool:
    """Whether a tag is stored at every scan, or at every so many."""
    steps = np.diff(time)
    return len(steps) > 2 and bool(np.mean(np.abs(steps / np.median(steps) - 1) < 0.4) >= _NEARLY_ALL)


@dataclass(frozen=True, eq=False)
class TimedBlock:
    """A block whose rows are in the order of time."""

    reader: TableReader
    block: SignalBlock
    time_name: str
    times: Times
    axis: Axis


class TableReader:
    """Finds a table's signals and times, and makes their channels once the origin of time is settled.

    Only the table that `leads` remarks on the unit of time: the long steps of a sparse one would raise false doubts.
    """

    def __init__(self, table: DataTable, options: ReadOptions, remarks: Remarks, *, leads: bool) -> None:
        self.leads = leads
        self.table = table
        self.options = options
        self.remarks = remarks
        self.numbers = DistinctNumbers(table, options.decimal, remarks)
        self._times: dict[int, tuple[str, Times]] = {}
        self._contents: dict[tuple[int, ...], Floats] = {}
        self._modes: dict[int, Floats | None] = {}
        self._is_compressed = False

    def timed_blocks(self) -> list[TimedBlock]:
        time_columns = find_time_columns(self.table, self.numbers, self.options, self.remarks)
        blocks = find_blocks(self.table, time_columns, self.numbers, self.remarks)
        counts = [len(block.positions) for block in blocks if block.labels]
        self._is_compressed = bool(counts) and max(counts) > _MANY_ROWS and min(counts) < max(counts) / 10
        changes = self._shared_clock_changes(blocks)
        return [TimedBlock(self, block, *self._time_block(block, changes)) for block in blocks]

    def _shared_clock_changes(self, blocks: list[SignalBlock]) -> list[ClockChange] | None:
        """None unless the blocks are tags with dates in local time."""
        if len(blocks) < 2 or not (blocks[0].labels and blocks[0].times):
            return None
        if self.options.interval or self.table.interval:
            return None
        times = self._read_times(blocks[0].times, self.remarks if self.leads else Remarks())[1]
        if times.kind != "date" or times.offsets is not None:
            return None
        return clock_changes_among(times, [block.positions for block in blocks], self.table.rows, self.remarks)

    def channels(self, timed: TimedBlock, seconds: Floats) -> list[Channel]:
        """`seconds` are the block's times on the recording's axis."""
        positions, series = timed.axis.positions, timed.block.series
        if len(seconds) > 1 and seconds[0] == seconds[1]:
            seconds = with_opening_step(seconds, [self.numbers.read(s.column).values[positions] for s in series])
            if seconds[0] < seconds[1]:
                self.remarks.note(words.step_within_stamp())
        last = np.append(np.diff(seconds) > 0, True)
        if not last.all():
            self.remarks.note(words.repeated_stamps())
        row_times = frozen(seconds[last])
        return [self._channel(each, positions, seconds, row_times, timed.time_name) for each in series]

    def _read_times(self, columns: list[TimeColumn], remarks: Remarks) -> tuple[str, Times]:
        key = columns[0].column.number
        if key not in self._times:
            self._times[key] = read_times(columns, self.table, self.numbers, self.options, remarks)
        return self._times[key]

    def _time_block(self, block: SignalBlock, changes: list[ClockChange] | None) -> tuple[str, Times, Axis]:
        if interval := self.options.interval or self.table.interval:
            return self._evenly_spaced(block, float(interval))
        if not block.times:
            names = [f"{series.number} {quoted(series.name)}" for series in block.series]
            raise NoTimeError(
                f"The log has no time column that can be recognised among {listed(names)}.",
                f"Give the seconds between rows with {option('interval')}, "
                f"or name the time column with {option('time')}.",
            )
        name, times = self._read_times(block.times, self.remarks if self.leads else Remarks())
        positions = self._with_readable_time(block, name, times)
        if not len(positions):
            return name, times, Axis(positions, np.empty(0))
        content = self._content(block)
        axis = put_in_order(times, positions, self.table.rows, content, self.remarks, changes)
        parsed = (self.numbers.read(series.column) for series in block.series)
        full = [numbers.values for numbers in parsed if numbers.empty[positions].mean() < 0.1]
        if full:
            axis = spread_coarse_stamps(axis, full, self.remarks)
            self._check_resolution(name, axis, len(block.series))
        return name, times, axis

    def _check_resolution(self, name: str, axis: Axis, signal_count: int) -> None:
        rows, stamps = len(axis.seconds), 1 + int(np.count_nonzero(np.diff(axis.seconds)))
        if rows <= max(3, signal_count) * stamps:
            return
        if stamps < 5 and signal_count > 1:
            raise words.too_few_stamps(name, stamps, rows)
        self.remarks.warn(words.coarse_stamps(name, stamps, rows))

    def _evenly_spaced(self, block: SignalBlock, interval: float) -> tuple[str, Times, Axis]:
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
                self.remarks.note(words.newest_first())
                positions = positions[::-1]
            step = usual_step(stamps[np.isfinite(stamps)])
            if step and abs(step / interval - 1) > 0.05:
                self.remarks.warn(words.interval_disagrees(interval, name, step))
            else:
                self.remarks.note(words.interval_used(name))
        seconds = interval * np.arange(len(positions), dtype=float)
        return f"every {interval:g} s", Times(seconds, "elapsed"), Axis(positions, seconds)

    def _with_readable_time(self, block: SignalBlock, name: str, times: Times) -> Integers:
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
            first = int(lost[0])
            row, cell = int(self.table.rows[first]), None if is_empty(cells)[first] else str(cells[first].as_py())
            if len(lost) > max(3, 0.2 * has_value.sum()):
                raise words.too_many_unreadable_times(name, len(lost), row, cell)
            self.remarks.note(words.unreadable_times(len(lost), row, cell))
        return positions[readable]

    def _content(self, block: SignalBlock) -> Floats:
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
        self, series: SignalColumn, positions: Integers, seconds: Floats, row_times: Floats, time_name: str
    ) -> Channel:
        parsed = self.numbers.read(series.column)
        values = parsed.values[positions]
        modes = None
        if is_mode_name(series.name) and np.isnan(values).all():
            if series.column.number not in self._modes:
                self._modes[series.column.number] = mode_numbers(series.column.cells)
            modes = self._modes[series.column.number]
        if modes is not None:
            values = modes[positions]
        flagged = np.zeros(len(values), bool) if series.flagged is None else series.flagged[positions]
        values[flagged] = np.nan
        stored = np.flatnonzero(~parsed.empty[positions] | flagged)
        stored = stored[np.diff(seconds[stored], append=np.inf) > 0]
        time = row_times if len(stored) == len(row_times) else frozen(seconds[stored])
        unit = series.unit or parsed.unit
        traits = replace(series.column.traits, span=ON_OFF) if parsed.is_switch else series.column.traits
        traits = replace(traits, is_mode=modes is not None)
        # A PV is left to the alignment, which would otherwise drop the corners at which it repeats a value.
        if self._is_compressed and meaning_of(series.name).role != "pv" and not _is_polled(time):
            traits = replace(traits, on_change=True)
        channel = Channel(
            series.number, series.name, unit, time, frozen(values[stored]), time_name, row_times, traits=traits
        )
        if not len(bad := stored[np.isnan(values[stored])]):
            return channel
        at = int(positions[bad[0]])
        what = "bad quality" if flagged[bad[0]] else quoted(series.column.cells[at].cast("string").as_py())
        return replace(channel, first_bad=f"row {self.table.rows[at]}: {what}")
