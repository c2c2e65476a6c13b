"""Which cells make up each signal: a column of a wide table, or a tag's rows in a tall one."""

import re
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from loopwright.core.arrays import Integers, Mask
from loopwright.logs.cells.arrays import is_empty, is_text, matches
from loopwright.logs.cells.numbers import NumberReader
from loopwright.logs.cells.quality import flagged_rows
from loopwright.logs.cells.table import Column, DataTable
from loopwright.logs.layout.tags import holds_words, tag_columns, tags_in
from loopwright.logs.limits import check_shape
from loopwright.logs.naming import vocabulary
from loopwright.logs.naming.names import key_of, meaning_of, split_unit, words_of
from loopwright.logs.remarks import Remarks
from loopwright.logs.time.columns import TimeColumn

_BARE_TIME_NAMES = vocabulary.TIME_WORDS | vocabulary.TIME_NAMES | {""}
_FEW_TAGS = 16


@dataclass(frozen=True, eq=False)
class SignalColumn:
    """A signal's name and the column of its values. `flagged` marks the rows that `judges` give a bad quality."""

    number: int
    name: str
    unit: str
    column: Column
    flagged: Mask | None = None
    judges: tuple[Column, ...] = ()


@dataclass(frozen=True, eq=False)
class SignalBlock:
    """Signals that share their rows and their time columns. In a tall table, `labels` hold the tags."""

    times: list[TimeColumn]
    positions: Integers
    series: list[SignalColumn]
    labels: tuple[Column, ...] = ()


def without_markers(table: DataTable) -> DataTable:
    """WinCC writes rows like $RT_OFF$ among the tags."""
    for column in table.columns:
        if key_of(column.heading) == "varname" and is_text(column.cells):
            return table.where(~matches(column.cells, r"^\$RT_"))
    return table


def find_blocks(
    table: DataTable, times: list[TimeColumn], numbers: NumberReader, remarks: Remarks
) -> list[SignalBlock]:
    timing = {time.column.number for time in times}
    columns = [c for c in table.columns if c.number not in timing and (c.heading or not is_empty(c.cells).all())]
    return _tall(columns, times, numbers, remarks) or _wide(table, columns, times, numbers, remarks)


def _holds_numbers(column: Column, numbers: NumberReader) -> bool:
    return bool(np.isfinite(numbers.read(column).values).any())


def _is_label(column: Column, numbers: NumberReader) -> bool:
    """A signal that is mostly "Bad" holds words too, but some numbers among them."""
    if key_of(column.heading) in vocabulary.TAG_NAMES:
        return True
    return holds_words(column) and not meaning_of(column.heading).role and not _holds_numbers(column, numbers)


def _is_measured(column: Column, times: list[TimeColumn], numbers: NumberReader) -> bool:
    """Whether a column called "sensor" or the like holds readings. Tags' numbers are few, or share their times."""
    if holds_words(column) or not _holds_numbers(column, numbers):
        return False
    moments = max((len(time.column.cells.unique()) for time in times), default=len(column.cells))
    return len(column.cells.unique()) > _FEW_TAGS and moments > len(column.cells) / 2


def _tall(columns: list[Column], times: list[TimeColumn], numbers: NumberReader, remarks: Remarks) -> list[SignalBlock]:
    values = [column for column in columns if key_of(column.heading) in vocabulary.VALUE_NAMES]
    labels = [c for c in columns if c not in values and _is_label(c, numbers)]
    if not values:
        labels = [c for c in labels if not _is_measured(c, times, numbers)]
    if len(values) > 1 or not labels:
        return []
    doubts = Remarks()
    flags = {c: flagged for c in columns if (flagged := flagged_rows(c, doubts, tall=True)) is not None}
    units = [column for column in labels if key_of(column.heading) in vocabulary.UNIT_NAMES]
    numeric = [c for c in columns if c not in (*flags, *labels) and _holds_numbers(c, numbers)]
    if values:
        numeric = [c for c in numeric if c in values or meaning_of(c.heading).word]
    chosen = tag_columns([c for c in labels if c not in flags and c not in units], times, one_value=len(numeric) == 1)
    if not chosen or not numeric:
        return []
    tags = tags_in(chosen)
    check_shape(1, len(tags) * len(numeric))
    remarks.warnings += doubts.warnings
    flagged = np.any(list(flags.values()), axis=0) if flags else None
    blocks: list[SignalBlock] = []
    for name, positions in tags:
        unit = str(units[0].cells[int(positions[0])].as_py() or "") if units else split_unit(name)[1]
        first = len(blocks) * len(numeric) + 1
        series = [
            SignalColumn(first + j, name if len(numeric) == 1 else f"{name}.{column.name}", unit, column, flagged)
            for j, column in enumerate(numeric)
        ]
        blocks.append(SignalBlock(times, positions, series, tuple(chosen)))
    return blocks


def _wide(
    table: DataTable, columns: list[Column], times: list[TimeColumn], numbers: NumberReader, remarks: Remarks
) -> list[SignalBlock]:
    flags = {c: flagged for c in columns if (flagged := flagged_rows(c, remarks, tall=False)) is not None}
    signals = [c for c in columns if c not in flags and (c.heading or _holds_numbers(c, numbers))]
    series = {column: SignalColumn(column.number, column.name, "", column) for column in signals}
    for quality, flagged in flags.items():
        for column in _judged_by(quality, signals, alone=len(flags) == 1):
            earlier = series[column]
            either = flagged if earlier.flagged is None else flagged | earlier.flagged
            series[column] = replace(earlier, flagged=either, judges=(*earlier.judges, quality))
    everything = np.arange(len(table.rows))
    numeric = [column for column in signals if _holds_numbers(column, numbers)]
    groups = _time_groups(times, numeric)
    if len(groups) < 2:
        return [SignalBlock(times, everything, list(series.values()))]
    starts = np.array([group[0].column.number for group in groups])
    owners = np.searchsorted(starts, [column.number for column in signals])
    if starts[0] < numeric[0].number:
        owners -= 1  # each time stands before its signals, not after them
    owners = np.clip(owners, 0, len(groups) - 1)
    return [
        SignalBlock(
            group,
            everything,
            [series[column] for column, owner in zip(signals, owners, strict=True) if owner == at],
        )
        for at, group in enumerate(groups)
        if at in owners
    ]


def _judged_by(quality: Column, signals: list[Column], *, alone: bool) -> list[Column]:
    stem = [word for word in words_of(quality.heading) if word not in vocabulary.QUALITY_WORDS]
    named = [c for c in signals if stem and [w for w in words_of(split_unit(c.heading)[0]) if w != "value"] == stem]
    if stem and not named and "status" in words_of(quality.heading):
        return []  # "Pump status" speaks of a device, not of the column before it.
    if named:
        return named
    before = [column for column in signals if column.number < quality.number]
    at_an_end = len(before) in (0, len(signals))
    return signals if alone and not stem and at_an_end else before[-1:]


def _time_groups(times: list[TimeColumn], signals: list[Column]) -> list[list[TimeColumn]]:
    """Runs of time columns with no signal between them, if there is a time of one kind for each run."""
    numbers = [column.number for column in signals]
    groups = [list(run) for _, run in groupby(times, lambda time: np.searchsorted(numbers, time.column.number))]
    kinds = {frozenset(time.kind for time in group) for group in groups}
    # "Time" beside "Batch time" is no pair of pens: pens all bear their tag's name, or none does.
    bare = {re.sub(r"\d", "", key_of(group[0].column.heading)) in _BARE_TIME_NAMES for group in groups}
    return groups if len(kinds) == len(bare) == 1 and kinds != {frozenset(["date"])} else [times]
