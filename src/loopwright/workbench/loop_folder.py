"""One loop on disk: its logs, its settings with their models, its note, and the entries of the page.

Only `loop.json` is ever written again. A log or a design never takes the place of another.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, JsonValue, ValidationError

from loopwright.core.errors import InputError
from loopwright.core.files import read_bytes, write_whole
from loopwright.core.text import quoted

LOOP_FILE = "loop.json"
LARGEST_LOG = 200_000_000
_LONGEST_STEM = 80
_DEVICES = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)

# A name within the folder, even if someone has edited the file that holds it.
FileName = Annotated[str, Field(pattern=r"^[^./\\:\x00][^/\\:\x00]*$")]
LogRole = Literal["log", "routine", "test", "after"]


def now() -> str:
    return datetime.now().isoformat(" ", "seconds")


class KeptLog(BaseModel):
    """`key` is that of its upload. `origin` tells which export it was cut from, and `options` how it is read."""

    key: str
    name: str
    file: FileName
    role: LogRole = "log"
    added: str = Field(default_factory=now)
    origin: str = ""
    options: dict[str, str | float] = {}


class KeptCheck(BaseModel):
    """The outcome of a verification on the log with this `key`."""

    key: str
    verdict: str
    headline: str
    made: str = Field(default_factory=now)


class KeptSettings(BaseModel):
    """Settings as they were handed out. `rows` are those that the page showed, and `id` is a hash of the design."""

    id: str
    summary: str
    model: str
    rows: list[tuple[str, str]]
    design_file: FileName
    model_file: FileName | None = None
    made: str = Field(default_factory=now)
    checks: list[KeptCheck] = []


class KeptLoop(BaseModel):
    """`tag` is its name in a site's history, which then holds its note. `work` is the page's state."""

    format: Literal[1] = 1
    name: str
    tag: str | None = None
    note: str = ""
    revision: int = 0
    changed: str = Field(default_factory=now)
    logs: list[KeptLog] = []
    settings: list[KeptSettings] = []
    work: dict[str, JsonValue] | None = None


def plain_name(name: str, otherwise: str) -> str:
    """A name for a file or a folder that every system allows, and that leads nowhere else."""
    plain = re.sub(r"[^\w .-]+", "-", name).strip(" .-")
    plain = plain.encode()[-2 * _LONGEST_STEM :].decode(errors="ignore")[-_LONGEST_STEM:].strip(" .-")
    return f"_{plain}" if _DEVICES.fullmatch(plain) else plain or otherwise


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write in {quoted(folder)}: {error.strerror}.",
            "Make room there, or start the workbench with a folder that you can write to.",
        ) from None


def add_file(folder: Path, name: str, content: bytes) -> Path:
    """Under this name or a numbered one, and never over another file. A file that is already there is used again."""
    wanted = path = folder / plain_name(name, "log")
    with writing_in(folder):
        folder.mkdir(parents=True, exist_ok=True)
        count = 1
        while path.exists():
            if path.name != LOOP_FILE and path.stat().st_size == len(content) and path.read_bytes() == content:
                return path
            path = wanted.with_stem(f"{wanted.stem} ({(count := count + 1)})")
        draft = path.with_name(f".{path.name}.part")
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    return path


@dataclass(frozen=True)
class LoopFolder:
    """`site` is the name of the site in whose folder it lies."""

    path: Path
    site: str | None

    @property
    def id(self) -> str:
        return self.path.name

    def read(self) -> KeptLoop:
        try:
            return KeptLoop.model_validate_json(self.content_of(LOOP_FILE))
        except ValidationError:
            raise InputError(
                f"{quoted(self.path / LOOP_FILE)} is damaged, or comes from a later release.",
                "Its logs and designs are beside it, and can be opened by themselves.",
            ) from None

    def write(self, loop: KeptLoop) -> None:
        with writing_in(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
        write_whole(self.path / LOOP_FILE, loop.model_dump_json(indent=1))

    def content_of(self, file: str) -> bytes:
        return read_bytes(self.path / file, LARGEST_LOG)

    def add(self, name: str, content: bytes) -> str:
        """The name that the file has got."""
        return add_file(self.path, f"log-{name}" if plain_name(name, "").lower() == LOOP_FILE else name, content).name

    def set_aside(self) -> None:
        """Into the folder `removed`, from which it can be moved back."""
        removed = self.path.parents[1] / "removed"
        with writing_in(removed):
            removed.mkdir(exist_ok=True)
            self.path.rename(removed / self.id)
