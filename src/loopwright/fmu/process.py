"""The process in which an FMU runs, as its parent sees it. A crash or a hang there is an error here."""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from typing import IO, Any

from loopwright.core.errors import InputError, LoopwrightError
from loopwright.core.progress import announce, may_stop
from loopwright.core.text import printable, quoted
from loopwright.fmu.description import Description, Variable
from loopwright.wording import fmu as words

_POLL_SECONDS = 0.2


class FMUProcess:
    """It starts at the first call, and ends with this object. Hold the `lock` over calls that belong together."""

    def __init__(
        self, about: Description, op: Variable, pv: Variable, starts: Mapping[str, float], timeout: float
    ) -> None:
        self.about, self.op, self.pv, self.starts, self.timeout = about, op, pv, starts, timeout
        self.lock = threading.RLock()
        self._child: subprocess.Popen[bytes] | None = None
        self._answers = queue.SimpleQueue[tuple[str, Any]]()
        self._failure: LoopwrightError | None = None

    def call(self, method: str, *arguments: object) -> Any:
        """Call a method of `Instance`."""
        with self.lock:
            if self._failure:
                raise self._failure
            try:
                if self._child is None:
                    self._start()
                return self._exchange((method, arguments), self.timeout)
            except BaseException as error:
                # An answer may be on its way, and would be taken for that of the next call.
                self._failure = error if isinstance(error, LoopwrightError) else words.interrupted()
                with suppress(AttributeError):
                    self._end()
                raise

    def _start(self) -> None:
        announce("Starting the FMU's native code, in a process of its own")
        folder = tempfile.mkdtemp(prefix="loopwright-fmu-")
        children: list[subprocess.Popen[bytes]] = []
        self._end = weakref.finalize(self, _clear_up, children, folder)
        try:
            with zipfile.ZipFile(self.about.path) as archive:
                archive.extractall(folder)
        except Exception as error:  # each method of compression has errors of its own
            raise InputError(
                f"{quoted(self.about.path.name)} cannot be unpacked: {printable(error)}.", "Export it again."
            ) from None
        # The FMU's files may not stand in for modules, and what it writes goes when it does.
        paths = os.pathsep.join(os.path.abspath(each) for each in sys.path if each)  # noqa: PTH100
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "loopwright.fmu.instance"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            cwd=folder,
            env=os.environ | {"PYTHONPATH": paths},
        )
        children.append(self._child)
        threading.Thread(target=_listen, args=(self._child.stdout, self._answers), daemon=True).start()
        self._exchange((folder, self.about, self.op, self.pv, dict(self.starts)), float("inf"))

    def _exchange(self, message: object, timeout: float) -> Any:
        assert self._child
        assert self._child.stdin
        with suppress(OSError):  # the listener tells of a process that has gone
            self._child.stdin.write(pickle.dumps(message))
            self._child.stdin.flush()
        progress, deadline = None, time.monotonic() + timeout
        while True:
            try:
                kind, content = self._answers.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                kind, content = "alive", progress
            if kind == "done":
                return content
            if kind != "alive":
                raise words.fails(content) if kind == "failed" else words.crashed(self._how_it_ended())
            may_stop()
            if content != progress:
                progress, deadline = content, time.monotonic() + timeout
            elif time.monotonic() > deadline:
                raise words.hangs(timeout)

    def _how_it_ended(self) -> str:
        assert self._child
        with suppress(subprocess.TimeoutExpired):
            code = self._child.wait(5)
            return (signal.strsignal(-code) or "a signal").lower() if code < 0 else f"exit status {code}"
        return "it closed its connection"


def _listen(stream: IO[bytes], answers: queue.SimpleQueue[tuple[str, Any]]) -> None:
    with stream, suppress(Exception):  # a message that is cut short raises errors of every type
        while True:
            answers.put(pickle.load(stream))
    answers.put(("gone", None))


def _clear_up(children: list[subprocess.Popen[bytes]], folder: str) -> None:
    for child in children:
        child.kill()
        child.wait()
        with suppress(OSError):
            child.stdin.close()  # type: ignore[union-attr]
    shutil.rmtree(folder, ignore_errors=True)
