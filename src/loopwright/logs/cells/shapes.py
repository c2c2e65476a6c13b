"""What one cell looks like: a number, a time, a word or nothing."""

import re
from enum import Enum
from functools import lru_cache

from loopwright.logs.naming.vocabulary import UNIT

_DIGITS = r"(?:\d{1,3}(?:[.,'’ \xa0\u202f]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d*)?|[.,]\d+)"
NUMBER = rf"[-+−]?{_DIGITS}(?:[eE][-+]?\d+)?"
NUMBER_WITH_UNIT = re.compile(rf"{NUMBER}\s?({UNIT})")

_MONTH = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?\d\d(?:\d\d)?|\d{4}年\d\d?月\d\d?日"
    rf"|\d{{1,4}}[-/. ]{{0,2}}{_MONTH}[-/, ]{{0,2}}\d{{2,4}}|{_MONTH}[-/ ]+\d\d?[-/, ]+\d{{2,4}})"
)
_CLOCK = r"\d{1,4}:\d\d?(?::\d\d?)?(?:[.,;:]\d+)?"
_DOTTED_CLOCK = r"\d\d?[-.]\d\d[-.]\d\d(?:[.,]\d+)?"
_SUFFIX = r"(?:\s?[ap]\.?\s?m\.?)?(?:\s?[a-z]{1,5})?(?:\s?[-+]\d\d?(?::?\d\d)?)?(?:\s?[a-z]{3,5}|\[[\w/]+\])?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}[.,]*\s)?"
_TIME = re.compile(
    rf"{_WEEKDAY}{_DATE}(?:(?:[T_:-]|,?\s+(?:- )?)(?:{_CLOCK}|{_DOTTED_CLOCK}){_SUFFIX})?"
    rf"|(?:\d+ days?,? |\d{{8}}[ T_])?{_CLOCK}{_SUFFIX}(?:\s{_DATE})?"
    rf"|{_WEEKDAY}{_MONTH} +\d\d? {_CLOCK}{_SUFFIX} \d{{4}}"
    r"|\d{8}[T_ ]\d{6}(?:[.,]\d+)?Z?",
    re.IGNORECASE,
)
_NUMBER = re.compile(NUMBER)
_NO_VALUE = re.compile(
    r"(?i)bad\b.*|null|none|nan|nat|#?n/?a|#[\w/]+[!?]|-?inf(inity)?|i/o timeout|no ?data|shutdown|configure"
    r"|pt created|comm fail|\?+"
)
_LONGEST_VALUE = 64


class Shape(Enum):
    EMPTY = "empty"
    NUMBER = "number"
    TIME = "time"
    WORD = "word"
    NO_VALUE = "no value"


VALUES = (Shape.NUMBER, Shape.TIME)


def shape_of(cell: str) -> Shape:
    if not cell:
        return Shape.EMPTY
    if len(cell) > _LONGEST_VALUE:
        return Shape.WORD
    return _shape_of_short(cell)


@lru_cache(maxsize=4096)
def _shape_of_short(cell: str) -> Shape:
    """The first rows of a file are looked at again for each layout that is tried."""
    if _NUMBER.fullmatch(cell) or NUMBER_WITH_UNIT.fullmatch(cell):
        return Shape.NUMBER
    if _NO_VALUE.fullmatch(cell):
        return Shape.NO_VALUE
    return Shape.TIME if _TIME.fullmatch(cell) else Shape.WORD


def mostly(shape: Shape, texts: list[str]) -> bool:
    return 2 * sum(shape_of(text) is shape for text in texts) > len(texts)
