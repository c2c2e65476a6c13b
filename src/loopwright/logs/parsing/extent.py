"""Where the data rows of a grid begin and end."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from loopwright.core.errors import InputError
from loopwright.logs.cells.arrays import spread
from loopwright.logs.cells.shapes import VALUES, Shape, shape_of
from loopwright.logs.cells.table import Grid
from loopwright.logs.naming import vocabulary
from loopwright.logs.naming.names import is_time_name, key_of
from loopwright.logs.parsing.delimited import HEAD_ROWS

_SURE_RUN = 8
_FOOTER_ROWS = 50


@dataclass(frozen=True)
class Extent:
    """Data lies in positions `start:stop`. `width` counts the columns up to the last that holds values."""

    start: int
    stop: int
    width: int
    value_columns: tuple[int, ...]


@dataclass(frozen=True)
class _RowPattern:
    """Which columns hold values, and the one that is filled most surely: as a rule, the time."""

    value_columns: tuple[int, ...]
    key_column: int
    key_shape: Shape

    def fits(self, row: list[str]) -> bool:
        key = row[self.key_column]
        if shape_of(key) is self.key_shape:
            return True
        if key_of(key) in vocabulary.SUMMARY_NAMES:
            return False
        values = sum(shape_of(row[j]) in VALUES for j in self.value_columns)
        if values and shape_of(key) is Shape.NO_VALUE:
            return True
        return values >= max(2, len(self.value_columns) - 1) and not is_time_name(key)

    def is_heading(self, row: list[str]) -> bool:
        words = sum(shape_of(row[j]) is Shape.WORD for j in self.value_columns)
        return not self.fits(row) and (2 * words > len(self.value_columns) or is_time_name(row[self.key_column]))


def find_extent(grid: Grid) -> Extent:
    count = len(grid.rows)
    pattern = _row_pattern(grid.texts(spread(count, 200)))
    head = grid.head(HEAD_ROWS)
    fitting = [pattern.fits(row) for row in head]
    if not any(fitting):
        raise _no_data()
    start = _first_long_run(fitting)
    # Data rows that a remark cuts off from the rest still belong to it.
    for position in range(start - 1, -1, -1):
        if pattern.is_heading(head[position]):
            break
        if fitting[position] and sum(map(bool, head[position])) > 1:
            start = position
    tail = grid.texts(np.arange(max(start, count - _FOOTER_ROWS), count))
    own = {cell for row in head[:start] for cell in row if cell}
    other_table = next((n for n, row in enumerate(tail) if _starts_other_table(pattern, row, own)), len(tail))
    if 4 * (len(tail) - other_table) > count - start:
        other_table = len(tail)
    ends = (n + 1 for n in reversed(range(other_table)) if _ends_data(pattern, tail[n]))
    footer = len(tail) - next(ends, len(tail))
    return Extent(start, count - footer, pattern.value_columns[-1] + 1, pattern.value_columns)


def _starts_other_table(pattern: _RowPattern, row: list[str], own_header: set[str]) -> bool:
    words = [row[j] for j in pattern.value_columns]
    worded = all(shape_of(word) is Shape.WORD for word in words) and len(set(words)) == len(words) > 2
    return worded and not own_header.issuperset(words)


def _ends_data(pattern: _RowPattern, row: list[str]) -> bool:
    return pattern.fits(row) and shape_of(row[pattern.key_column]) is not Shape.WORD


def _row_pattern(rows: list[list[str]]) -> _RowPattern:
    shapes = [[shape_of(cell) for cell in row] for row in rows]
    scores = [sum(shape in VALUES for shape in row) for row in shapes]
    if not any(scores):
        raise _no_data()
    # Lines of a preamble hold one value each, and in a short file they outnumber the data.
    least = 2 if sum(score >= 2 for score in scores) >= 2 else 1
    data = [row for row, score in zip(shapes, scores, strict=True) if score >= least]
    tallies = [Counter(column) for column in zip(*data, strict=True)]
    values = [tally[Shape.NUMBER] + tally[Shape.TIME] for tally in tallies]
    columns = tuple(j for j, tally in enumerate(tallies) if values[j] and 4 * values[j] > tally[Shape.WORD])
    if not columns:
        raise _no_data()
    full = [j for j in columns if values[j] >= 0.8 * max(values[k] for k in columns)]
    stamped = [j for j in full if tallies[j][Shape.TIME] > tallies[j][Shape.NUMBER]]
    return _RowPattern(columns, *((stamped[0], Shape.TIME) if stamped else (full[0], Shape.NUMBER)))


def _first_long_run(fitting: list[bool]) -> int:
    runs = [list(run) for fits, run in groupby(range(len(fitting)), fitting.__getitem__) if fits]
    return max(runs, key=lambda run: min(len(run), _SURE_RUN))[0]


def _no_data() -> InputError:
    return InputError(
        f"The log has no rows of numbers that begin within its first {HEAD_ROWS} rows.",
        "Export a table with one sample a row: the time, the PV and the OP.",
    )
