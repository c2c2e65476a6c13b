"""A file's tables to one recording, with a common origin of time."""

from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.errors import InputError
from loopwright.core.progress import announce
from loopwright.logs.cells.arrays import spread
from loopwright.logs.cells.table import DataTable
from loopwright.logs.layout.blocks import without_markers
from loopwright.logs.layout.channels import TableReader, TimedBlock
from loopwright.logs.limits import check_shape
from loopwright.logs.naming.lookup import find
from loopwright.logs.options import ReadOptions
from loopwright.logs.recording import Calendar, Channel, Recording
from loopwright.logs.remarks import Remarks
from loopwright.logs.time.columns import with_joined_clock
from loopwright.logs.time.ordering import Axis, on_same_day, with_clock_changes_of
from loopwright.logs.time.stamps import HOUR, Times
from loopwright.wording import logs_time as words
from loopwright.wording.audience import option
from loopwright.wording.logs_phrases import counted

_LONG_TABLE = 100_000
_CALENDAR_POINTS = 50_000
# In sample intervals: a slow logger's ordinary silence is no stop.
_SHORTEST_STOP = 10


def to_recording(source: str, tables: list[DataTable], options: ReadOptions, remarks: Remarks) -> Recording:
    """Find each table's signals and times, bring all onto the clock of the longest, and make the channels."""
    tables = [without_markers(table) for table in tables]
    _check_size(tables)
    tables = [with_joined_clock(table) for table in tables if len(table.rows)]
    fullest = max(tables, key=lambda table: len(table.rows))
    readers = [
        TableReader(each, _options_for(each, tables, options), remarks, leads=each is fullest) for each in tables
    ]
    blocks = [timed for reader in readers for timed in reader.timed_blocks() if len(timed.axis.positions)]
    if not blocks:
        raise InputError(
            "No row has both a time and a value.", f"Check the export, or name the time with {option('time')}."
        )
    longest = max(blocks, key=lambda timed: len(timed.axis.positions))
    if len(tables) > 1:
        blocks = _on_same_clock(blocks, longest, remarks)
    blocks = [replace(timed, axis=_in_step(timed, longest, remarks)) for timed in blocks]
    elapsed = longest.times.kind == "elapsed"
    origin = 0.0 if elapsed else min(float(timed.axis.seconds[0]) for timed in blocks)

    def seconds(timed: TimedBlock) -> Floats:
        # Seconds since 1970 are exact to a microsecond in double precision, and no further.
        return timed.axis.seconds if elapsed else np.round(timed.axis.seconds - origin, 6)

    channels = [channel for timed in blocks for channel in timed.reader.channels(timed, seconds(timed))]
    return Recording(
        source,
        _numbered_apart(channels),
        _calendar(longest.times, longest.axis, origin),
        tuple(remarks.notes),
        tuple(remarks.warnings),
        _breaks(seconds(longest), longest.reader.table.longest_pause),
    )


def _check_size(tables: list[DataTable]) -> None:
    check_shape(1, len(tables))
    rows = max((len(table.rows) for table in tables), default=0)
    if rows < 2:
        raise InputError(f"The log has {counted(rows, 'row')} of data.", "Export the whole test, one sample a row.")
    check_shape(rows, 1)
    if rows > _LONG_TABLE:
        announce(f"Converting {rows:,} rows")


def _options_for(table: DataTable, tables: list[DataTable], options: ReadOptions) -> ReadOptions:
    """Of several tables, `options.time` concerns only those that have its column."""
    if len(tables) == 1:
        return options
    if options.interval is not None and any(column.traits.on_change for column in table.columns):
        raise InputError(
            "The signals of this log are stored on change, so its rows are not evenly spaced.",
            f"Leave out {option('interval')}.",
        )
    if options.time is None:
        return options
    columns = {column.number: column for each in tables for column in each.columns}
    if any(column.heading == options.time for column in table.columns):
        return options
    same_name = [column for column in columns.values() if column.heading == options.time]
    wanted = same_name[0] if same_name else find(list(columns.values()), options.time, "time")
    if any(column.number == wanted.number for column in table.columns):
        return replace(options, time=wanted.number)
    return replace(options, time=None)


def _on_same_clock(blocks: list[TimedBlock], longest: TimedBlock, remarks: Remarks) -> list[TimedBlock]:
    """Elapsed seconds cannot be set beside dates."""
    others = [timed for timed in blocks if timed.times.kind != longest.times.kind]
    if names := [series.name for timed in others for series in timed.block.series]:
        remarks.note(words.signals_on_another_clock(names))
    return [timed for timed in blocks if timed not in others]


def _in_step(timed: TimedBlock, longest: TimedBlock, remarks: Remarks) -> Axis:
    """Midnight and clock changes, counted for every tag as for the one with most rows."""
    axis, times = timed.axis, longest.times
    if timed is longest or times.kind == "elapsed":
        return axis
    if times.kind == "clock":
        return on_same_day(axis, longest.axis, times.period)
    corrected = np.abs(axis.seconds - timed.times.seconds[axis.positions]).max() > HOUR / 2
    if times.offsets is not None:
        return axis
    shown = timed.times.seconds[axis.positions]
    own = Axis(axis.positions, shown) if corrected else axis
    followed, doubtful = with_clock_changes_of(longest.axis, times.seconds[longest.axis.positions], own)
    if doubtful and not (np.diff(shown) < 0).any():
        remarks.warn(words.repeated_hour(timed.block.series[0].name))
    return axis if corrected else followed


def _numbered_apart(channels: list[Channel]) -> tuple[Channel, ...]:
    """The tags of every tall table count from 1."""
    if len({channel.number for channel in channels}) == len(channels):
        return tuple(channels)
    return tuple(replace(channel, number=number) for number, channel in enumerate(channels, 1))


def _breaks(seconds: Floats, longest_pause: float | None) -> tuple[float, ...]:
    if longest_pause is None or len(seconds) < 2:
        return ()
    steps = np.diff(seconds)
    return tuple(seconds[1:][steps > max(longest_pause, _SHORTEST_STOP * float(np.median(steps)))].tolist())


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
