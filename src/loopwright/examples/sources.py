"""Whether a text that the user gave names a file, a bundled example or neither. Nothing here imports NumPy."""

import re
from os import PathLike, fsdecode
from pathlib import Path

from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.examples import example_path

STANDARD_INPUT = "-"

# A name with a suffix; or two letters in a row that no formula has, and no bracket or operator.
_LIKE_A_PATH = re.compile(r".*\.[A-Za-z][A-Za-z0-9]{1,7}|[^()^*+]*[A-DF-RT-Za-df-rt-z]{2}[^()^*+]*")
# Two settings or more, of which one is ku or tu. One alone is a transfer function with a label, such as G = 4.
_ULTIMATE_POINT = re.compile(r"(?=[^=]*=[^=]*=).*\b[kt]u\s*=.*", re.IGNORECASE | re.DOTALL)


def is_ultimate_point(text: str) -> bool:
    """Whether a text gives an ultimate gain and period in place of a transfer function."""
    return bool(_ULTIMATE_POINT.fullmatch(text))


def path_of(source: str) -> Path | None:
    """The file or the bundled example that a text names, if it names one."""
    for text in (source, source.removeprefix(" ")):
        try:
            if text and Path(text).exists():
                return Path(text)
        except OSError, ValueError:  # a long transfer function is no valid file name
            break
    return example_path(source)


def find_file(source: str | PathLike[str]) -> Path | None:
    """The file that a source names, or None if it may be a transfer function. A path to no file is refused."""
    text = fsdecode(source)
    if path := path_of(text):
        return path
    if isinstance(source, PathLike) or (_LIKE_A_PATH.fullmatch(text) and not is_ultimate_point(text)):
        raise InputError(
            f"There is no file {quoted(text)}.",
            'Check the path, or give a transfer function such as "2*exp(-3*s)/(10*s+1)", or an ultimate gain and '
            'period such as "ku=4,tu=30". '
            "'loopwright examples' lists the bundled examples.",
        )
    return None


def is_model_file(path: Path) -> bool:
    """Whether a file holds a model. Any other is taken for a log."""
    return path.suffix.lower() in (".toml", ".fmu")
