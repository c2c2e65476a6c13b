"""The largest input that is read. Anything larger is refused before it is parsed."""

from loopwright.core.errors import InputError

MAX_BYTES = 500_000_000
# JSON is parsed into Python objects, which take ten times the memory of the text.
MAX_JSON_BYTES = 100_000_000
MAX_ROWS = 10_000_000
MAX_COLUMNS = 2_000
MAX_CELLS = 100_000_000
MAX_SHEET_CELLS = 20_000_000

_REMEDY = "Export only the loop's tags, over the time of the test."


def check_bytes(count: int, what: str = "The log", limit: int | None = None) -> None:
    limit = limit or MAX_BYTES
    if count > limit:
        raise InputError(f"{what} is larger than the limit of {limit // 1_000_000} MB.", _REMEDY)


def check_shape(rows: int, columns: int, max_cells: int = MAX_CELLS) -> None:
    sizes = (
        ("rows", rows, MAX_ROWS),
        ("columns", columns, MAX_COLUMNS),
        ("cells", rows * columns, max_cells),
    )
    for what, count, limit in sizes:
        if count > limit:
            raise InputError(f"The log has {count:,} {what}, and the limit is {limit:,}.", _REMEDY)
