"""Which cells make up each signal: a column of a wide table, or a tag's rows in a tall one."""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import pyarrow as pa

from loopwright.core.arrays import Integers, Mask
from loopwright.logs import vocabulary
from loopwright.logs.cells import categories, is_empty, is_text, matches, sample
from loopwright.logs.limits import check_shape
from loopwright.logs.names import key_of, split_unit, words_of
from loopwright.logs.numbers import NumberReader
from loopwright.logs.options import Remarks
from loopwright.logs.quality import flagged_rows
from loopwright.logs.shapes import Shape, mostly
from loopwright.logs.table import Column, Table
from loopwright.logs.time_columns import TimeColumn


@dataclass(frozen=True, eq=False)
class Series:
    """A signal's name and the column of its values. `flagged` marks the rows of bad quality."""

    number: int
    name: str
    unit: str
    column: Column
    flagged: Mask | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """Signals that share their rows and their time columns."""

    times: list[TimeColumn]
    positions: Integers
    series: list[Series]


def without_markers(table: Table) -> Table:
    """WinCC writes rows like $RT_OFF$ among the tags."""
    for column in table.columns:
        if key_of(column.heading) == "varname" and is_text(column.cells):
            return table.where(~matches(column.cells, r"^\$RT_"))
    return table


def find_blocks(
    table: Table, times: list[TimeColumn], numbers: NumberReader, remarks: Remarks
) -> list[Block]:
    timing = {time.column.number for time in times}
    columns = [
        c for c in table.columns if c.number not in timing and (c.heading or not is_empty(c.cells).all())
    ]
    return _tall(columns, times, numbers, remarks) or _wide(table, columns, times, numbers, remarks)


def _holds_numbers(column: Column, numbers: NumberReader) -> bool:
    return bool(np.isfinite(numbers.read(column).values).any())


def _holds_words(column: Column) -> bool:
    return is_text(column.cells) and mostly(Shape.WORD, sample(column.cells, 60))


def _tall(
    columns: list[Column], times: list[TimeColumn], numbers: NumberReader, remarks: Remarks
) -> list[Block]:
    values = [column for column in columns if key_of(column.heading) in vocabulary.VALUE_NAMES]
    tags = [column for column in columns if key_of(column.heading) in vocabulary.TAG_NAMES]
    if not values:
        tags = [column for column in tags if _holds_words(column)]
    worded = [column for column in columns if _holds_words(column) and column not in values]
    if len(values) > 1 or not (tags or worded):
        return []
    flags = {c: flagged for c in columns if (flagged := flagged_rows(c, remarks, tall=True)) is not None}
    units = [column for column in worded if key_of(column.heading) in vocabulary.UNIT_NAMES]
    tags = tags or [column for column in worded if column not in flags and column not in units]
    tags = [column for column in tags if len(column.cells.unique()) > 1 or values]
    if not tags:
        return []
    # Names before numeric identifiers, and of those the one that tells most tags apart.
    tag = max(tags, key=lambda column: (column in worded, len(column.cells.unique())))
    if not values:
        values = [c for c in columns if c not in (*flags, *worded, tag) and _holds_numbers(c, numbers)]
        if len(values) != 1 and not _share_times(tag, times):
            return []
    names, tag_of = categories(tag.cells.cast(pa.string()).fill_null(""))
    check_shape(1, len(names) * len(values))
    flagged = np.any(list(flags.values()), axis=0) if flags else None
    groups = np.split(np.argsort(tag_of, kind="stable"), np.cumsum(np.bincount(tag_of))[:-1])
    blocks: list[Block] = []
    for name, positions in zip(names, groups, strict=True):
        if not name or name == tag.heading:
            continue
        unit = units[0].cells[int(positions[0])].as_py() if units else split_unit(name)[1]
        name = name if tag in worded else f"tag {name}"
        first = len(blocks) * len(values) + 1
        series = [
            Series(first + j, name if len(values) == 1 else f"{name}.{column.name}", unit, column, flagged)
            for j, column in enumerate(values)
        ]
        blocks.append(Block(times, positions, series))
    return blocks


def _share_times(tag: Column, times: list[TimeColumn]) -> bool:
    """Loops stacked in one table repeat their times; a column of modes or phases does not."""
    if key_of(tag.heading) not in vocabulary.TAG_NAMES or not times:
        return False
    return bool(max(len(time.column.cells.unique()) for time in times) < 0.7 * len(tag.cells))


def _wide(
    table: Table, columns: list[Column], times: list[TimeColumn], numbers: NumberReader, remarks: Remarks
) -> list[Block]:
    flags = {c: flagged for c in columns if (flagged := flagged_rows(c, remarks, tall=False)) is not None}
    signals = [c for c in columns if c not in flags and (c.heading or _holds_numbers(c, numbers))]
    series = {column: Series(column.number, column.name, "", column) for column in signals}
    for quality, flagged in flags.items():
        for column in _judged_by(quality, signals, alone=len(flags) == 1):
            earlier = series[column].flagged
            series[column] = replace(
                series[column], flagged=flagged if earlier is None else flagged | earlier
            )
    everything = np.arange(len(table.rows))
    numeric = [column for column in signals if _holds_numbers(column, numbers)]
    groups = _time_groups(times, numeric)
    if len(groups) < 2:
        return [Block(times, everything, list(series.values()))]
    starts = np.array([group[0].column.number for group in groups])
    times_lead = starts[0] < numeric[0].number
    owners = np.searchsorted(starts, [column.number for column in signals]) - times_lead
    owners = np.clip(owners, 0, len(groups) - 1)
    return [
        Block(
            group,
            everything,
            [series[column] for column, owner in zip(signals, owners, strict=True) if owner == at],
        )
        for at, group in enumerate(groups)
        if at in owners
    ]


def _judged_by(quality: Column, signals: list[Column], *, alone: bool) -> list[Column]:
    stem = [word for word in words_of(quality.heading) if word not in vocabulary.QUALITY_WORDS]
    named = [
        c for c in signals if stem and [w for w in words_of(split_unit(c.heading)[0]) if w != "value"] == stem
    ]
    before = [column for column in signals if column.number < quality.number]
    return named or (signals if alone and not stem and len(before) in (0, len(signals)) else before[-1:])


def _time_groups(times: list[TimeColumn], signals: list[Column]) -> list[list[TimeColumn]]:
    """Runs of time columns with no signal between them, if there is a time of one kind for each run."""
    numbers = [column.number for column in signals]
    groups = [
        list(run) for _, run in groupby(times, lambda time: np.searchsorted(numbers, time.column.number))
    ]
    kinds = {frozenset(time.kind for time in group) for group in groups}
    return groups if len(kinds) == 1 and kinds != {frozenset(["date"])} else [times]
