"""A large delimited file as a stream of tables, so that it is never in memory as a whole."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from loopwright.core.errors import InputError
from loopwright.core.progress import announce
from loopwright.core.text import printable, quoted
from loopwright.logs.cells.table import DataTable
from loopwright.logs.formats import catalogue
from loopwright.logs.parsing.decoding import to_utf8
from loopwright.logs.parsing.delimited import split_text
from loopwright.logs.parsing.header import to_table
from loopwright.logs.remarks import Remarks
from loopwright.wording.logs import ragged_rows

_BLOCK_BYTES = 4_000_000
_HEAD_BYTES = 200_000
_PROBES, _PROBE_BYTES = 200, 2000
_LEAD = 600
_WIDE_LINE_ENDS = {"utf-16-le": b"\n\0", "utf-16-be": b"\0\n"}
_PADDING = ' \t"\xa0'


class TextBlocks:
    """`sample` is a table of the first rows and of some from all over the file, which shows the layout."""

    def __init__(self, path: Path, encoding: str | None, remarks: Remarks) -> None:
        """Raises InputError unless the file is plain delimited text with a cell for each heading."""
        self._path, self._remarks, self._size = path, remarks, path.stat().st_size
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            self._encoding = _marked_encoding(head) or encoding
            self._line_end = _WIDE_LINE_ENDS.get(self._encoding or "", b"\n" if b"\n" in head else b"\r")
            lines = [self._utf8(head).rpartition(b"\n")[0]]
            for start in range(_HEAD_BYTES, self._size, 4 * (self._size // _PROBES // 4 + 1)):
                file.seek(start)
                lines.append(self._utf8(file.read(_PROBE_BYTES)).partition(b"\n")[2].rpartition(b"\n")[0])
        text = b"\n".join(filter(None, lines)) + b"\n"
        grid = split_text(text)
        self.sample, self._separator = to_table(grid, Remarks()), grid.separator
        special = any(each.recognises(text) for each in catalogue.TEXT)
        special = special or any(each.recognises(grid) for each in catalogue.GRID)
        regrouped = len(self.sample.columns) != len(grid.columns)
        if special or regrouped or grid.turned or self._separator == " " or not len(self.sample.rows):
            raise InputError(f"{quoted(path)} is no plain table.", "Export it as CSV.")

    def _utf8(self, data: bytes) -> bytes:
        if self._encoding:
            try:
                data = data.decode(self._encoding, "replace").encode()
            except LookupError:
                return to_utf8(data, self._encoding, self._remarks)
        return to_utf8(data, None, self._remarks)

    def _texts(self) -> Iterator[bytes]:
        """Whole lines, as UTF-8."""
        line_end, rest = self._line_end, b""
        with self._path.open("rb") as file:
            while data := file.read(_BLOCK_BYTES):
                announce(f"Reading {printable(self._path.name)}", file.tell() / self._size)
                whole, found, rest = (rest + data).rpartition(line_end)
                if len(rest) > _BLOCK_BYTES:
                    raise InputError(f"{quoted(self._path)} has a line of megabytes.", "Export one sample a row.")
                if found:
                    yield self._utf8(whole + found)
        if rest.strip():
            yield self._utf8(rest) + b"\n"

    def __iter__(self) -> Iterator[DataTable]:
        row, texts = int(self.sample.rows[0]), self._texts()
        lost, first_lost = 0, 0
        for text in chain([next(texts).split(b"\n", row - 1)[-1]], texts):
            lines = text.count(b"\n")
            table, ragged = self._table(text, lines)
            if ragged:
                lost, first_lost = lost + len(ragged), first_lost or ragged[0] + row - 1
            yield replace(table, rows=table.rows + row - 1)
            row += lines
        if lost:
            self._remarks.note(ragged_rows(lost, first_lost))

    def _table(self, text: bytes, lines: int) -> tuple[DataTable, list[int]]:
        """The block's whole rows, numbered from 1, and the numbers of the others."""
        columns = self.sample.columns
        names = [str(column.number) for column in columns]
        with suppress(pa.ArrowInvalid):  # Arrow is quick, but takes no ragged rows
            parsed = csv.read_csv(
                pa.BufferReader(text),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
                csv.ParseOptions(delimiter=self._separator),
                csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            if parsed.num_rows == lines:
                cells = (pc.utf8_trim(each.combine_chunks(), _PADDING) for each in parsed.columns)
                filled = [replace(column, cells=each) for column, each in zip(columns, cells, strict=True)]
                return DataTable(filled, np.arange(1, lines + 1)), []
        # Plain rows in front keep a short block from being split in another way.
        lead = self._separator.join(["1"] * len(columns)).encode() + b"\n"
        grid = split_text(lead * _LEAD + text)
        if grid.separator != self._separator:
            raise InputError(f"The rows of {quoted(self._path)} change their separator.", "Keep one table in it.")
        filled = [replace(column, cells=each) for column, each in zip(columns, grid.columns, strict=False)]
        own, whole = grid.rows > _LEAD, grid.widths == len(columns)
        return DataTable(filled, grid.rows - _LEAD).where(own & whole), (grid.rows[own & ~whole] - _LEAD).tolist()


def _marked_encoding(head: bytes) -> str | None:
    """Only the first block has a byte order mark."""
    return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(head[:2])
