"""The loops of a batch, from a folder of logs or from a table."""

from __future__ import annotations

import csv
import hashlib
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopwright.core.errors import InputError
from loopwright.core.files import read_bytes
from loopwright.core.text import quoted
from loopwright.wording.batch import unused_cells, unused_columns

if TYPE_CHECKING:
    from loopwright.batch.exports import Exports
    from loopwright.logs.remarks import Remarks

MOST_LOOPS = 100_000
LOG_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".dat", ".log", ".lvm", ".trace", ".json", ".jsonl", ".ndjson"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".mat", ".tdms", ".h5", ".hdf5"),
)
# A folder with this entry holds results, not logs.
MARKER = ".loopwright-batch"
# The workbench keeps its own files under this name, also within a results folder.
OWN_WORK = "workbench"
READING = (
    "time",
    "pv",
    "op",
    "sp",
    "start",
    "end",
    "time_unit",
    "date_order",
    "decimal",
    "sheet",
    "encoding",
    "interval",
    "op_steps",
)
CHOOSING = ("pv", "op", "sp", "start", "end", "op_steps")
FITTING = ("model", "op_before", "test")
OF_A_CASCADE = ("inner_pv", "inner_range", "inner_type", "inner_scan", "inner_pid")
_NUMBERS = ("interval", "op_before", "ms", "scan", "noise", "op_jitter", "swing", "inner_scan")
_RANGES = ("pv_range", "op_range", "inner_range")
_GAINS = ("kc", "ti", "td", "kp", "ki", "kd", "pb")
_ENDS = ("pv_low", "pv_high", "op_low", "op_high")
_COLUMNS = tuple(
    dict.fromkeys(
        (
            "file",
            "name",
            "pid",
            "action",
            "vendor",
            "type",
            "kind",
            *READING,
            *FITTING,
            *_NUMBERS,
            *_RANGES,
            *_ENDS,
            *_GAINS,
            *OF_A_CASCADE,
        )
    )
)
_OP_STEPS = re.compile(r"[-+.\deE ]+:[-+.\deE ]+([,;][-+.\deE ]+:[-+.\deE ]+)*")
# A list for an earlier release may use these headings for notes of its own, so they never make it fail.
# Every new column belongs here, and in `_words_for`.
_ADDED_LATER = ("kind", "test", "swing", "op_steps", *OF_A_CASCADE)
_SPELLINGS = {
    "log": "file",
    "path": "file",
    "loop": "name",
    "tag": "name",
    "present": "pid",
    "settings": "pid",
    "for": "vendor",
    "pv_span": "pv_range",
    "op_span": "op_range",
}
_LARGEST_TABLE = 50_000_000
_POINT_FOR_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")


@dataclass(frozen=True)
class Loop:
    """`file` is as the user wrote it. `fault` says what is wrong with its row of the table, if anything is.

    `tag` is its name in the site's history, where the user or an export has given it one.
    """

    name: str
    file: str
    path: Path
    options: Mapping[str, Any]
    fault: str = ""
    tag: str = ""

    @property
    def stem(self) -> str:
        """Of its result files: safe on any system, and different for each name."""
        plain = "-".join(re.findall("[A-Za-z0-9]+", self.name))[:60]
        return f"{plain or 'loop'}-{hashlib.sha256(self.name.encode(errors='replace')).hexdigest()[:8]}"


def reading_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that bear on how a file is read, before any signal is chosen."""
    return {key: options[key] for key in READING if key in options and key not in CHOOSING}


def find_loops(
    source: Path, defaults: Mapping[str, Any], exports: Exports | None = None
) -> tuple[list[Loop], list[str]]:
    """The loops, and warnings about the table. `exports` keeps an export that has been sorted by loop."""
    if source.is_dir():
        loops, warnings = list(_in_folder(source, defaults)), list[str]()
    else:
        loops, warnings = _in_file(source, defaults, exports)
    if not 0 < len(loops) <= MOST_LOOPS:
        raise InputError(
            f"{quoted(source)} has {len(loops):,} loops.",
            f"Give 1 to {MOST_LOOPS:,}: rows of a table, or files that end in {', '.join(LOG_SUFFIXES)}.",
        )
    return with_distinct_names(loops, ()), warnings


def with_distinct_names(loops: list[Loop], others: Iterable[str]) -> list[Loop]:
    taken, renamed = set(others), []
    for loop in loops:
        name, count = loop.name, 1
        while name in taken:
            name = f"{loop.name} ({(count := count + 1)})"
        taken.add(name)
        renamed.append(replace(loop, name=name, tag=name if loop.tag == loop.name else loop.tag))
    return renamed


def _in_file(path: Path, defaults: Mapping[str, Any], exports: Exports | None) -> tuple[list[Loop], list[str]]:
    """A table of loops; or else an export that holds several."""
    from loopwright.logs.loops import loop_pvs
    from loopwright.logs.reader import read_recording

    is_large = exports is not None and exports.is_large(path)
    export = exports.of(path, reading_of(defaults)) if exports and is_large else None
    if export is None:
        try:
            return _in_table(path, defaults)
        except InputError as error:
            no_table = error
        export = exports.of(path, reading_of(defaults)) if exports else None
    if export:
        pvs = list(export.loops)
    else:
        try:
            pvs = loop_pvs(read_recording(path, **reading_of(defaults)))
        except InputError as unread:
            if unread.cause == no_table.cause:
                raise no_table from None
            raise InputError(f"{no_table.cause} Nor can it be read as an export: {unread}", no_table.remedy) from None
        if len(pvs) < 2:
            raise no_table
    if "pv" in defaults:
        pvs = [defaults["pv"]]
    return [Loop(pv, path.name, path, {**defaults, "pv": pv}, tag=pv) for pv in pvs], []


def _in_folder(folder: Path, defaults: Mapping[str, Any]) -> Iterator[Loop]:
    results = [marker.parent for marker in folder.rglob(MARKER)]
    for path in sorted(folder.rglob("*")):
        relative = path.relative_to(folder)
        hidden = any(part.startswith((".", "~$")) for part in relative.parts)
        if (
            path.suffix.lower() in LOG_SUFFIXES
            and not hidden
            and not path.is_dir()
            and not any(map(path.is_relative_to, results))
            and not _is_saved_result(path)
        ):
            yield Loop(relative.as_posix(), relative.as_posix(), path, defaults)


def _is_saved_result(path: Path) -> bool:
    """Designs are often saved beside their logs."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return bool(re.match(rb'\s*\{\s*"format":\s*\d', file.read(100)))
    except OSError:
        return False  # Its row of the summary will give the reason.


def _in_table(path: Path, defaults: Mapping[str, Any]) -> tuple[list[Loop], list[str]]:
    from loopwright.logs.remarks import Remarks

    remarks = Remarks()
    rows = [(number, cells) for number, cells in _rows(path, remarks) if any(cells) and not cells[0].startswith("#")]
    keyed = [[_key(cell) for cell in cells] for _, cells in rows[:20]]
    first = next((index for index, keys in enumerate(keyed) if "file" in keys), None)
    if first is None:
        raise InputError(
            f"{quoted(path)} has no column named file.",
            "Give a folder of logs, a table with a row for each loop, or an export with tags like FIC1.PV and FIC1.OP. "
            "For one log, use: loopwright tune",
        )
    keys, used = keyed[first], _used_columns(keyed[first], path)
    unused = [key for key in keys if key and key not in used]
    warnings: list[str] = [unused_columns(unused, _COLUMNS)] if unused else []
    loops = []
    notes: dict[str, list[int]] = {}
    for number, cells in rows[first + 1 :]:
        given = {key: cell for key, cell in zip(keys, cells, strict=False) if cell and key in used}
        for key in _ADDED_LATER:
            if key in given and not _is_option(key, given[key]):
                del given[key]
                notes.setdefault(key, []).append(number)
        file = given.pop("file", "")
        tag = given.pop("name", "")
        name = tag or " ".join(filter(None, (file, given.get("pv")))) or f"row {number}"
        loop = Loop(name, file, path.parent / file.replace("\\", "/"), defaults, tag=tag)
        try:
            if any(cells[len(keys) :]):
                raise InputError(
                    "It has more cells than there are headings.", "Put quotes round a cell that has commas."
                )
            if not file:
                raise InputError("It names no file.", "Fill it in.")
            loops.append(replace(loop, options={**defaults, **_options(given)}))
        except InputError as error:
            loops.append(replace(loop, fault=f"Row {number} of the table: {error}"))
    warnings += [unused_cells(key, numbers, _words_for(key)) for key, numbers in notes.items()]
    return loops, warnings + remarks.warnings


def _used_columns(keys: list[str], path: Path) -> set[str]:
    """A heading that is doubled or has a unit is refused, unless a release took it for the user's own."""
    original = set(_COLUMNS) - set(_ADDED_LATER)
    for key in keys:
        if key in original and keys.count(key) > 1:
            raise InputError(f"{quoted(path)} has the column {key} twice.", "Keep one.")
        if (bare := re.sub(r"_?[(\[].*", "", key)) != key and bare in original:
            raise InputError(
                f"The heading {quoted(key)} has a unit.", f"Name it {bare}, and give the values in the manual's unit."
            )
    return {key for key in _COLUMNS if keys.count(key) == 1}


def _words_for(key: str) -> tuple[str, ...]:
    """What a cell of a later column may say. It is empty for a column that holds no words."""
    from loopwright.identification.evidence.experiment import TESTS
    from loopwright.tuning.options import LOOP_KINDS

    return {
        "kind": LOOP_KINDS,
        "test": TESTS,
        "inner_type": ("pi", "pid"),
    }.get(key, ())


def _is_option(key: str, cell: str) -> bool:
    if words := _words_for(key):
        return cell in words
    if key == "op_steps":
        return _OP_STEPS.fullmatch(cell) is not None
    # Only its log shows whether a cell names a column. If it names none, the loop is tuned without it.
    if key == "inner_pv":
        return True
    if key == "inner_pid":
        return "=" in cell
    try:
        if key == "inner_range":
            return bool(_options({key: cell}))
        return 0 < _number(key, cell) < math.inf
    except InputError:
        return False


def _key(heading: str) -> str:
    key = "_".join(re.split(r"[\s_-]+", heading.strip(" -").lower()))
    return _SPELLINGS.get(key, key)


def _rows(path: Path, remarks: Remarks) -> Iterator[tuple[int, list[str]]]:
    from loopwright.logs.parsing.decoding import to_utf8
    from loopwright.logs.sources import WORKBOOKS

    content = read_bytes(path, _LARGEST_TABLE)
    if content.startswith(WORKBOOKS):
        import numpy as np

        from loopwright.logs.formats.workbooks import workbook_grid

        grid = workbook_grid(content, 1, remarks)
        yield from zip(grid.rows.tolist(), grid.texts(np.arange(len(grid.rows))), strict=True)
        return
    text = re.sub(r"\r\n?", "\n", to_utf8(content, None, remarks).decode(errors="replace"))
    lines = text.split("\n", 20)[:20]
    separator = max(
        ",;\t|",
        key=lambda mark: max(sum(_key(cell.strip('" ')) in _COLUMNS for cell in line.split(mark)) for line in lines),
    )
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(
            f"Line {reader.line_num} of {quoted(path)} cannot be read: {error}.", "Check its quotes."
        ) from None
    if any(re.fullmatch(r"-?\d+,\d+", cell) for _, cells in rows for cell in cells) or separator == ";":
        for number, cell in ((n, cell) for n, cells in rows for cell in cells if _POINT_FOR_THOUSANDS.fullmatch(cell)):
            raise InputError(
                f"In line {number} of {quoted(path)}, the point in {cell} could mark decimals or thousands.",
                f"Write {cell}0 or {cell.replace('.', '')}.",
            )
    yield from rows


def _options(given: dict[str, str]) -> dict[str, Any]:
    options: dict[str, Any] = {key: _number(key, cell) if key in _NUMBERS else cell for key, cell in given.items()}
    for key in _RANGES:
        ends = [options.pop(key.replace("range", side), None) for side in ("low", "high")]
        if key in options or any(ends):
            parts = re.split(r":|\s+to\s+|\.\.|(?<=\d)\s*[-–]\s*(?=\d)", options[key]) if key in options else ends
            if len(parts) != 2 or None in parts:
                raise InputError(
                    f"{key} lacks an end.", "Write it as 0:200, or in two columns such as pv_low and pv_high."
                )
            options[key] = tuple(_number(key, part) for part in parts)
    numbers = {key: _number(key, options.pop(key)) for key in _GAINS if key in options}
    if gains := [f"{key}={value}" for key, value in numbers.items() if (key, value) != ("ti", 0)]:
        options["pid"] = ",".join(filter(None, [options.get("pid"), *gains]))
    return options | {key: options[key].lower() for key in ("type", "action") if key in options}


def _number(key: str, cell: str) -> float:
    try:
        if re.fullmatch(r"\s*-?[1-9]\d{0,2},\d{3}\s*", cell):
            raise ValueError  # a decimal comma, or a mark for thousands
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        raise InputError(
            f"{key} is {quoted(cell)}, which is not a clear number.", "Write it with a point for decimals."
        ) from None
