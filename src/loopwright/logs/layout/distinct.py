"""Long columns of text, read by their distinct cells. A historian's values repeat, and its words even more."""

from contextlib import suppress
from dataclasses import replace

from loopwright.core.errors import InputError
from loopwright.logs.cells.arrays import as_integers, is_text
from loopwright.logs.cells.numbers import NumberReader, Numbers
from loopwright.logs.cells.table import Column, DataTable
from loopwright.logs.remarks import Remarks

_LONG_COLUMN = 20_000


class DistinctNumbers(NumberReader):
    """Gives what a `NumberReader` gives, sooner."""

    def __init__(self, table: DataTable, decimal: str | None, remarks: Remarks) -> None:
        super().__init__(table, decimal, remarks)
        self._of_distinct = NumberReader(table, decimal, remarks)
        self._spread: dict[int, Numbers] = {}

    def read(self, column: Column) -> Numbers:
        if column.number not in self._spread:
            self._spread[column.number] = self._by_distinct_cells(column) or super().read(column)
        return self._spread[column.number]

    def _by_distinct_cells(self, column: Column) -> Numbers | None:
        cells = column.cells
        if len(cells) < _LONG_COLUMN or not is_text(cells) or cells.null_count:
            return None
        if len(cells[:_LONG_COLUMN].unique()) > _LONG_COLUMN / 2:
            return None
        encoded = cells.dictionary_encode()
        with suppress(InputError):  # the whole column is then read, so that the refusal names the right row
            few = self._of_distinct.read(replace(column, cells=encoded.dictionary))
            codes = as_integers(encoded.indices)
            return replace(few, values=few.values[codes], empty=few.empty[codes])
        return None
