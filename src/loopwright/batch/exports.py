"""A historian's export of many loops, wide or long, cut into a table for each loop.

The cells wait in a temporary file. So memory follows the largest loop, and a bad tag is read only with its own loop.
"""

import csv
import io
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from loopwright.batch.blocks import TextBlocks
from loopwright.core.arrays import Integers
from loopwright.core.errors import InputError
from loopwright.logs.cells.arrays import Cells, as_integers, categories, take
from loopwright.logs.cells.table import Column, DataTable
from loopwright.logs.layout.assembly import to_recording
from loopwright.logs.layout.blocks import SignalBlock, find_blocks, without_markers
from loopwright.logs.layout.distinct import DistinctNumbers
from loopwright.logs.layout.tags import tag_cells
from loopwright.logs.limits import check_bytes
from loopwright.logs.modes import is_mode_name
from loopwright.logs.naming.names import Kinship, kinship, meaning_of
from loopwright.logs.options import ReadOptions
from loopwright.logs.recording import Recording
from loopwright.logs.remarks import Remarks
from loopwright.logs.sources import load_tables
from loopwright.logs.time.columns import find_time_columns, with_joined_clock
from loopwright.logs.traits import Traits

# A file of this size is read in blocks.
LARGE_BYTES = 8_000_000
MOST_BYTES = 20_000_000_000
_MOST_TAGS = 400_000


@dataclass(frozen=True)
class PartLayout:
    """What a worker needs beside the cells: each column's number, heading, unit and traits, and how the file read."""

    columns: tuple[tuple[int, str, str, Traits], ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def recording(self, file: str, content: bytes, options: ReadOptions) -> Recording:
        rows, *cells = (each.combine_chunks() for each in pa.ipc.open_stream(content).read_all().columns)
        pairs = zip(self.columns, cells, strict=True)
        columns = [Column(number, heading, unit, each, traits) for (number, heading, unit, traits), each in pairs]
        remarks = Remarks(list(self.notes), list(self.warnings))
        return to_recording(file, [DataTable(columns, as_integers(rows))], options, remarks)


class SiteExport:
    """`loops` gives the names of each loop's signals, by the name of its PV."""

    def __init__(self, blocks: Iterable[DataTable], layout: list[SignalBlock], remarks: Remarks) -> None:
        self._layout, self._remarks = layout, remarks
        self._labels = [column.number for column in layout[0].labels]
        self._store = tempfile.TemporaryFile()  # noqa: SIM115  # `close` closes it
        # Where each piece lies: of a tag's rows in a long export, and of a column (0 for the row numbers) in a wide.
        self._pieces: dict[str | int, list[tuple[int, int, pa.Schema]]] = defaultdict(list)
        for table in blocks:
            self._columns = self._keep_tags(table) if self._labels else self._keep_columns(table)
        names = map(str, self._pieces) if self._labels else (s.name for block in layout for s in block.series)
        self.loops = _loops_among(list(names))

    def close(self) -> None:
        self._store.close()

    def _put(self, key: str | int, piece: pa.RecordBatch, schema: pa.Schema) -> None:
        content = piece.serialize()
        self._pieces[key].append((self._store.tell(), content.size, schema))
        self._store.write(content)

    def _get(self, key: str | int) -> pa.Table:
        pieces = []
        for start, size, schema in self._pieces[key]:
            self._store.seek(start)
            pieces.append(pa.ipc.read_record_batch(pa.py_buffer(self._store.read(size)), schema))
        return pa.Table.from_batches(pieces)

    def _keep_columns(self, table: DataTable) -> list[Column]:
        for number, cells in [(0, _as_cells(table.rows)), *((each.number, each.cells) for each in table.columns)]:
            piece = pa.record_batch([cells], names=[str(number)])
            self._put(number, piece, piece.schema)
        return table.columns

    def _keep_tags(self, table: DataTable) -> list[Column]:
        labels = [column for column in table.columns if column.number in self._labels]
        tags = labels[0] if len(labels) == 1 else replace(labels[0], heading="Tag", cells=tag_cells(labels))
        columns = [tags if c is labels[0] else c for c in table.columns if c not in labels[1:]]
        names, tag_of = categories(tag_cells([tags]))
        order, counts = np.argsort(tag_of, kind="stable"), np.bincount(tag_of, minlength=len(names))
        cells = [_as_cells(table.rows[order]), *(take(column.cells, order) for column in columns)]
        rows = pa.record_batch(cells, names=list(map(str, range(len(cells)))))
        schema = rows.schema
        for name, count, stop in zip(names, counts.tolist(), np.cumsum(counts).tolist(), strict=True):
            self._put(name, rows.slice(stop - count, count), schema)
        if len(self._pieces) > _MOST_TAGS:
            raise InputError(f"The export has over {_MOST_TAGS:,} tags.", "Export only the tags of loops.")
        return columns

    def part(self, names: list[str]) -> tuple[bytes, PartLayout]:
        """The table of these signals alone, with the file's own numbers for its rows and columns."""
        table, columns = self._table(names)
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table.combine_chunks())
        headings = tuple((each.number, each.heading, each.unit, each.traits) for each in columns)
        layout = PartLayout(headings, tuple(self._remarks.notes), tuple(self._remarks.warnings))
        return sink.getvalue().to_pybytes(), layout

    def part_as_text(self, names: list[str]) -> bytes:
        """The same table as a CSV file, with its cells as the export has them."""
        from pyarrow import csv as arrow_csv

        table, columns = self._table(names)
        head, sink = io.StringIO(), pa.BufferOutputStream()
        rows = [[each.heading for each in columns]]
        if any(each.unit not in each.heading for each in columns):
            rows.append([each.unit for each in columns])
        csv.writer(head, lineterminator="\n").writerows(rows)
        arrow_csv.write_csv(table.remove_column(0), sink, arrow_csv.WriteOptions(include_header=False))
        return head.getvalue().encode(errors="replace") + bytes(sink.getvalue())

    def _table(self, names: list[str]) -> tuple[pa.Table, list[Column]]:
        """Its first column has the row numbers."""
        columns = self._columns
        if self._labels:
            keys: list[Any] = names
        else:
            wanted = _columns_for(names, self._layout)
            columns = [column for column in columns if column.number in wanted]
            keys = [0, *(column.number for column in columns)]
        check_bytes(sum(size for key in keys for _, size, _ in self._pieces[key]), "This loop's part of the export")
        tables = list(map(self._get, keys))
        if self._labels:
            return pa.concat_tables(tables), columns
        return pa.table([each.column(0) for each in tables], names=list(map(str, keys))), columns


class Exports:
    """The exports of a batch, each sorted once."""

    def __init__(self) -> None:
        self._sorted: dict[tuple[Path, str], SiteExport | None] = {}

    @staticmethod
    def is_large(path: Path) -> bool:
        with suppress(OSError, ValueError):
            return path.is_file() and path.stat().st_size > LARGE_BYTES
        return False

    def of(self, path: Path, reading: Mapping[str, Any]) -> SiteExport | None:
        key = path, repr(sorted(reading.items()))
        if key not in self._sorted:
            self._sorted[key] = split_export(path, reading)
        return self._sorted[key]

    def close(self) -> None:
        for export in filter(None, self._sorted.values()):
            export.close()


def split_export(source: Path | IO[bytes], reading: Mapping[str, Any]) -> SiteExport | None:
    """None unless the file is one table that holds several loops. `reading` has keywords of `read_recording`."""
    blocks: Iterable[DataTable]
    try:
        options, remarks = ReadOptions(**reading), Remarks()
        if isinstance(source, Path) and (streamed := _streamed(source, options, remarks)):
            sample, blocks = streamed.sample, streamed
        else:
            blocks = load_tables(source, options, remarks)[1]
            if len(blocks) != 1 or blocks[0].interval or blocks[0].longest_pause:
                return None
            sample = blocks[0]
        layout = _layout_of(without_markers(sample), options)
    except InputError, OSError, ValueError:
        return None  # reading it as a log gives the reason
    pvs = {series.name for block in layout for series in block.series if meaning_of(series.name).role == "pv"}
    if len(pvs) < 2 or (layout[0].labels and len(layout[0].series) > 1):
        return None
    if isinstance(source, Path):
        check_bytes(source.stat().st_size, "The export", MOST_BYTES)
    try:
        export = SiteExport(blocks, layout, remarks)
    except OSError as error:
        raise InputError(
            f"Cannot sort the export by loop: {error.strerror}.", "Make room for a copy in the temporary folder."
        ) from None
    if len(export.loops) < 2:
        export.close()
        return None
    return export


def _streamed(path: Path, options: ReadOptions, remarks: Remarks) -> TextBlocks | None:
    if path.stat().st_size > LARGE_BYTES and options.sheet is None:
        with suppress(InputError):
            return TextBlocks(path, options.encoding, remarks)
    return None


def _layout_of(table: DataTable, options: ReadOptions) -> list[SignalBlock]:
    """Empty for a format that names its own loops, and for a clock that is spread over columns."""
    if len(table.rows) < 2 or any(column.traits.loop for column in table.columns):
        return []
    if len(with_joined_clock(table).columns) < len(table.columns):
        return []
    numbers = DistinctNumbers(table, options.decimal, Remarks())
    return find_blocks(table, find_time_columns(table, numbers, options, Remarks()), numbers, Remarks())


def _as_cells(rows: Integers) -> Cells:
    return pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(np.ascontiguousarray(rows, np.int64))])


def _loops_among(names: list[str]) -> dict[str, list[str]]:
    """Each PV that has an OP of the same tag, with every signal that may be its set point or its mode."""
    meanings = {name: meaning_of(name) for name in names}
    by_stem: dict[frozenset[str], dict[str, str]] = defaultdict(dict)
    for name, meaning in meanings.items():
        if not meaning.auxiliary:
            by_stem[meaning.stem].setdefault(meaning.role, name)
    pvs = {stem: roles["pv"] for stem, roles in by_stem.items() if "pv" in roles and "op" in roles}
    by_number = defaultdict(list)
    for stem, pv in pvs.items():
        for number in meanings[pv].numbers or ("",):
            by_number[number].append(stem)
    loops: dict[str, list[str]] = {pv: [] for pv in pvs.values()}
    for name, meaning in meanings.items():
        if meaning.stem in pvs:
            loops[pvs[meaning.stem]].append(name)
        elif meaning.role == "sp" or is_mode_name(name):
            near = {stem for number in (*meaning.numbers, "") for stem in by_number[number]}
            for stem in near if meaning.numbers else pvs:
                if kinship(meaning, meanings[pvs[stem]]) != Kinship.OTHER_LOOP:
                    loops[pvs[stem]].append(name)
    return loops


def _columns_for(names: list[str], layout: list[SignalBlock]) -> set[int]:
    """In a wide table: the numbers of the signals' own columns, and of those with their times and their quality."""
    numbers = set()
    for block in layout:
        for series in block.series:
            if series.name in names:
                numbers |= {each.number for each in (series.column, *series.judges)}
                numbers |= {time.column.number for time in block.times}
    return numbers
