"""Layouts whose header is a block of labelled rows, which the general rules cannot know."""

import re

from loopwright.core.errors import InputError
from loopwright.logs.cells.arrays import is_empty, matches
from loopwright.logs.cells.shapes import Shape, shape_of
from loopwright.logs.cells.table import Column, Grid, Table
from loopwright.logs.formats.delimited import HEAD_ROWS


def vendor_table(grid: Grid) -> Table | None:
    labels: list[str] = grid.columns[0][:HEAD_ROWS].to_pylist()
    if labels[0] == "LabVIEW Measurement" and "X_Value" in labels:
        return _labview(grid, labels.index("X_Value"))
    if "Name" in labels and ("SampleTime[ms]" in labels or "Starttime of export" in labels):
        return _twincat(grid, labels)
    return None


def _labview(grid: Grid, names_at: int) -> Table:
    block = {row[0]: row for row in grid.head(names_at + 1)}
    blank = [""] * len(grid.columns)
    units = block.get("Y_Unit_Label", blank)
    body = slice(names_at + 1, None)
    times = grid.columns[0][body]
    # Each further segment repeats the header block, whose rows begin with a word.
    data = ~matches(times, r"^[A-Za-z*]")
    timed = not is_empty(times)[data].all()
    columns = [
        Column(j + 1, name, "s" if name == "X_Value" else units[j], grid.columns[j][body])
        for j, name in enumerate(block["X_Value"])
        if (timed or j) and name != "Comment"
    ]
    interval = None if timed else _labview_interval(block.get("Delta_X", blank))
    return Table(columns, grid.rows[body], interval).where(data)


def _labview_interval(row: list[str]) -> float | None:
    try:
        steps = {float(cell.replace(",", ".")) for cell in row[1:] if cell}
    except ValueError:
        return None
    if len(steps) > 1:
        raise InputError(
            "The channels of this LabVIEW file have different Delta_X and no time columns.",
            "Save it with one X column for each channel.",
        )
    return next((step for step in steps if 1e-12 < step < 1e9), None)


def _twincat(grid: Grid, labels: list[str]) -> Table | None:
    start = next((at for at, label in enumerate(labels) if shape_of(label) is Shape.NUMBER), 0)
    block = {row[0]: row for row in grid.head(start)}
    if "Name" not in block:
        return None
    units = block.get("Unit", [""] * len(grid.columns))
    columns = []
    for j, (name, unit) in enumerate(zip(block["Name"], units, strict=True)):
        heading, unit = ("Time", "ms") if name == "Name" else (name, re.sub(r"\s*\(.*\)$", "", unit))
        columns.append(Column(j + 1, heading, unit, grid.columns[j][start:]))
    return Table(columns, grid.rows[start:]).where(~matches(columns[0].cells, "^EOF$"))
