"""The folder in which the workbench keeps its work.

A request only ever picks from what is listed here, and a name that the user gives is reduced to plain characters.
So no request can reach a file outside.

    FOLDER/workbench/loops/LOOP/      a loop that belongs to no site
    FOLDER/SITE/                      a batch's results, with history.sqlite
    FOLDER/SITE/workbench/loops/LOOP/ a loop of that site
    FOLDER/SITE/workbench/exports/    the exports that were dropped on the page
"""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from loopwright.batch.history import FILE_NAME
from loopwright.batch.loops import MARKER, OWN_WORK
from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.workbench.loop_folder import LOOP_FILE, KeptLoop, LoopFolder, plain_name, writing_in

USUAL_FOLDER = "loopwright-work"


class WorkFolder:
    """Nothing is made until there is something to keep. If `root` holds a batch's results, that is the only site."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{quoted(root)} is not a folder.", "Give a folder for the work, or a batch's results.")
        # Held while a loop's file is read, changed and written.
        self.lock = threading.RLock()
        self._importing = threading.Lock()

    @property
    def is_a_site(self) -> bool:
        return (self.root / FILE_NAME).is_file()

    def sites(self) -> dict[str, Path]:
        if self.is_a_site:
            return {self.root.name: self.root}
        return {path.parent.name: path.parent for path in sorted(self.root.glob(f"*/{FILE_NAME}"))}

    def site(self, name: str) -> Path:
        if (folder := self.sites().get(name)) is None:
            raise InputError(f"There is no site {quoted(name)} in {quoted(self.root)}.", "Choose one from the list.")
        return folder

    def new_site(self, name: str) -> Path:
        if self.is_a_site:
            raise InputError("This workbench was started on one site.", "Add to that site, or start it without one.")
        folder = self.root / plain_name(name, "site")
        is_taken = folder.exists() and not (folder / MARKER).is_dir()
        if is_taken or (folder / FILE_NAME).exists() or folder.name.casefold() == OWN_WORK:
            raise InputError(f"The name {quoted(folder.name)} is taken.", "Give another, or add to that site.")
        with writing_in(folder):
            (folder / MARKER).mkdir(parents=True, exist_ok=True)
        return folder

    @contextmanager
    def importing(self) -> Iterator[None]:
        if not self._importing.acquire(blocking=False):
            raise InputError("Another export is being read.", "Wait until it is done.")
        try:
            yield
        finally:
            self._importing.release()

    def _loop_folders(self) -> Iterator[LoopFolder]:
        homes = {self.root: None} | {folder: name for name, folder in self.sites().items()}
        for home, site in homes.items():
            for path in (home / OWN_WORK / "loops").glob(f"*/{LOOP_FILE}"):
                yield LoopFolder(path.parent, site)

    def loops(self) -> list[tuple[LoopFolder, KeptLoop]]:
        """The latest work first. A damaged loop is left out here, and refused when it is opened."""
        found = []
        for folder in self._loop_folders():
            with suppress(InputError):
                found.append((folder, folder.read()))
        return sorted(found, key=lambda pair: pair[1].changed, reverse=True)

    def loop(self, id: str | None) -> LoopFolder:
        if (folder := next((each for each in self._loop_folders() if each.id == id), None)) is None:
            raise InputError(f"That loop is no longer in {quoted(self.root)}.", "Choose one from the list.")
        return folder

    def new_loop(self, name: str, site: str | None = None) -> LoopFolder:
        stem = "-".join(re.findall("[A-Za-z0-9]+", name))[:40] or "loop"
        home = self.site(site) if site else self.root
        return LoopFolder(home / OWN_WORK / "loops" / f"{stem}-{uuid4().hex[:8]}", site)

    def log(self, key: str) -> tuple[str, bytes] | None:
        """The name and content of a log that some loop keeps."""
        for folder, loop in self.loops():
            for log in loop.logs:
                if log.key == key:
                    return log.name, folder.content_of(log.file)
        return None
