"""Say whether a recording is enough to tune from, while it grows."""

import multiprocessing
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from loopwright.core.errors import LoopwrightError
from loopwright.core.files import named_stream
from loopwright.wording import planning as words
from loopwright.wording.audience import speaking_to

# Seconds between looks. A look that takes long is followed by a rest of so many times as long.
PAUSE, _RESTS = 20.0, 4
_POLL = 0.2


def verdict_on(path: Path) -> str:
    """What `plan` says of the file's whole lines. It is empty while the file cannot be opened."""
    from loopwright.commissioning.rough_model import is_enough
    from loopwright.identification.identify import identify
    from loopwright.logs.reader import read_log

    try:
        content = path.read_bytes()
    except OSError:
        return ""
    with speaking_to("command"):
        try:
            log = read_log(named_stream(path.name, content[: content.rfind(b"\n") + 1]))
            return is_enough(identify(log))[1]
        except LoopwrightError as refusal:
            return words.not_enough(refusal.cause)


@contextmanager
def watching(path: Path, tell: Callable[[str], None]) -> Iterator[None]:
    """Tell each new verdict. The fits run in another process, so that they never delay a reading."""
    stop = threading.Event()
    watcher = threading.Thread(target=_watch, args=(path, tell, stop), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        stop.set()
        watcher.join()


def _watch(path: Path, tell: Callable[[str], None], stop: threading.Event) -> None:
    if stop.wait(PAUSE):
        return
    told = ""
    # Ctrl+C is for the recorder. Leaving the block ends the worker at once.
    with multiprocessing.get_context("spawn").Pool(1, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        while not stop.is_set():
            began, look = time.monotonic(), pool.apply_async(verdict_on, (path,))
            while not (look.ready() or stop.wait(_POLL)):
                pass
            with suppress(Exception):  # no fault of a fit may end a plant test
                verdict = look.get(0)
                if verdict and (gist := re.sub(r"[-\d.,]+", "", verdict)) != told:
                    tell(verdict)
                    told = gist
            stop.wait(max(PAUSE, _RESTS * (time.monotonic() - began)))
