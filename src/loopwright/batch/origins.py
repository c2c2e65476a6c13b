"""Where each loop's latest log lies, so that the workbench can open it from the results."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from loopwright.batch.exports import split_export
from loopwright.batch.loops import MARKER, Loop, reading_of
from loopwright.core.files import read_bytes, write_whole

_ROLES = ("pv", "op", "sp")
# What these say of a file does not hold for a table that was cut out of it.
_OF_THE_FILE = ("sheet", "encoding")


class LogOrigin(BaseModel):
    """`path` is relative to the results folder where it can be. `end` is the log's last second on the site's clock."""

    path: str
    options: dict[str, str | float]
    end: float | None

    def log(self, folder: Path, largest: int) -> tuple[str, bytes, dict[str, str | float]]:
        """The name and content of a file with the loop's signals, and the options for reading it."""
        path, pv = folder / self.path, str(self.options.get("pv", ""))
        if pv and (export := split_export(path, reading_of(self.options))):
            with closing(export):
                names = export.loops.get(pv, [])
                if all(self.options[role] in names for role in _ROLES if role in self.options):
                    options = {key: value for key, value in self.options.items() if key not in _OF_THE_FILE}
                    if str(options.get("time")).isdecimal():
                        del options["time"]
                    return f"{pv} in {path.stem}.csv", export.part_as_text(names), options
        return path.name, read_bytes(path, largest), self.options


class _Origins(BaseModel):
    format: Literal[1] = 1
    logs: dict[str, LogOrigin] = {}


def _file(folder: Path) -> Path:
    return folder / MARKER / "origins.json"


def _read(folder: Path) -> _Origins:
    with suppress(OSError, ValueError):  # without the list, a loop opens with its history alone
        return _Origins.model_validate_json(_file(folder).read_bytes())
    return _Origins()


def _exists(folder: Path, origin: LogOrigin) -> bool:
    return os.path.isfile(folder / origin.path)  # noqa: PTH113  # this one never raises


def origin_of(folder: Path, tag: str) -> LogOrigin | None:
    """None if the batch did not note one, or the file has gone."""
    origin = _read(folder).logs.get(tag)
    return origin if origin and _exists(folder, origin) else None


def remember_origins(folder: Path, finished: Iterable[tuple[Loop, Mapping[str, Any]]]) -> None:
    """Exports may come in any order, so an older one does not take the place of a newer one."""
    origins = _read(folder)
    for loop, row in finished:
        old, end = origins.logs.get(row["tag"]), row.get("end")
        if not (old and old.end and end and old.end > end and _exists(folder, old)):
            options = reading_of(loop.options) | {k: v for k, v in loop.options.items() if k in (*_ROLES, "op_steps")}
            origins.logs[row["tag"]] = LogOrigin(path=_seen_from(folder, loop.path), options=options, end=end)
    write_whole(_file(folder), origins.model_dump_json())


def _seen_from(folder: Path, path: Path) -> str:
    """So that the logs and the results can be moved together."""
    try:
        found = os.path.relpath(path.resolve(), folder.resolve())
    except ValueError:  # another drive
        found = str(path.resolve())
    return Path(found).as_posix().encode(errors="replace").decode()
