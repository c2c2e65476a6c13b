"""The `loopwright` command: a thin shell over the library, which it imports only once a command runs."""

import atexit
import errno
import gc
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from loopwright.core.errors import InputError, LoopwrightError
from loopwright.core.text import printable
from loopwright.wording.audience import speaking_to

# A transfer function with a leading minus would otherwise be taken for an option.
_NEGATIVE_EXPRESSION = re.compile(r"-\s*([0-9.(\[]|e\^|exp\b|s\b)", re.IGNORECASE)
_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Importing the libraries makes a million lasting objects. Searching those for garbage, then and at the exit,
        # would take a fifth of a short run.
        gc.set_threshold(400_000, 30, 100)
        atexit.register(gc.freeze)
    from loopwright.cli.commands import make_app

    # The matrices here are tiny, and waking a pool of threads for each costs more than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    words = sys.argv[1:] if arguments is None else arguments
    words = [f" {word}" if _NEGATIVE_EXPRESSION.match(word) and "s" in word.lower() else word for word in words]
    try:
        with speaking_to("command"), _output_written():
            make_app(words[0] if words else "")(words, prog_name="loopwright", windows_expand_args=False)
    except LoopwrightError as error:
        label = "Error" if error.exit_status == 2 else "Declined"
        print(f"{label}: {_lines(error.cause)}\n{_lines(error.remedy)}", file=sys.stderr)
        sys.exit(error.exit_status)


@contextmanager
def _output_written() -> Iterator[None]:
    """Output that is sent to a full disk fails only when it is flushed, which would be after the exit."""
    try:
        try:
            yield
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except OSError as error:
        if error.errno not in _CANNOT_WRITE:
            raise
        # Python would otherwise try again at the exit.
        sys.stdout = io.StringIO()
        if error.errno == errno.EPIPE:  # the reader, such as head, has had enough
            sys.exit(1)
        raise InputError(
            f"Cannot write the output: {error.strerror}.", "Make room on the disk, or send the output elsewhere."
        ) from None


def _lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))
