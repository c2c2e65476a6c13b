"""The tags of a tall table, in which a column says whose value each row holds."""

import numpy as np

from loopwright.core.arrays import Integers
from loopwright.logs.cells.arrays import Cells, as_integers, as_text, categories, is_text, joined, sample
from loopwright.logs.cells.shapes import Shape, mostly
from loopwright.logs.cells.table import Column
from loopwright.logs.limits import check_shape
from loopwright.logs.naming import vocabulary
from loopwright.logs.naming.names import key_of, meaning_of
from loopwright.logs.time.columns import TimeColumn

_MOST_LABELS = 6


def holds_words(column: Column) -> bool:
    return is_text(column.cells) and mostly(Shape.WORD, sample(column.cells, 60))


def tag_columns(labels: list[Column], times: list[TimeColumn], *, one_value: bool) -> list[Column]:
    """Those that tell signals apart, from left to right. A mode or a remark does not."""
    labels = [
        column
        for column in labels
        if key_of(column.heading) in vocabulary.TAG_NAMES or not meaning_of(column.heading).auxiliary
    ]
    if not labels:
        return []
    # Called a tag before merely holding words, names before numeric identifiers, the finest first.
    labels.sort(
        key=lambda c: (key_of(c.heading) in vocabulary.TAG_NAMES, holds_words(c), _count(c.cells)),
        reverse=True,
    )
    chosen = labels[:1] if one_value else []
    moments = _codes(max((time.column.cells for time in times), key=_count)) if times else None
    for column in labels[len(chosen) : _MOST_LABELS]:
        # A loop and a parameter may stand in two columns; each then separates rows of the same time.
        if moments is not None and _count(column.cells) <= 200 and _separates(column, chosen, moments):
            chosen.append(column)
    return sorted(chosen, key=lambda column: column.number)


def tag_cells(chosen: list[Column]) -> Cells:
    """Each row's tag."""
    cells = as_text(chosen[0].cells)
    for column in chosen[1:]:
        cells = joined(cells, ".", as_text(column.cells))
    return cells


def tags_in(chosen: list[Column]) -> list[tuple[str, Integers]]:
    """Each tag's name and rows."""
    cells = tag_cells(chosen)
    check_shape(1, _count(cells))
    names, tag_of = categories(cells)
    groups = np.split(np.argsort(tag_of, kind="stable"), np.cumsum(np.bincount(tag_of))[:-1])
    prefix = "" if any(map(holds_words, chosen)) else "tag "
    headings = ("", *(column.heading for column in chosen))
    return [(prefix + name, rows) for name, rows in zip(names, groups, strict=True) if name not in headings]


def _count(cells: Cells) -> int:
    return len(cells.unique())


def _codes(cells: Cells) -> Integers:
    return as_integers(cells.dictionary_encode(null_encoding="encode").indices)


def _separates(column: Column, chosen: list[Column], moments: Integers) -> bool:
    keys = moments
    for other in chosen:
        keys = np.unique(keys * len(keys) + _codes(other.cells), return_inverse=True)[1]
    before = int(keys.max()) + 1
    return before < 0.7 * len(keys) and len(np.unique(keys * len(keys) + _codes(column.cells))) > 1.4 * before
