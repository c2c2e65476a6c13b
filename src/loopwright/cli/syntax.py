"""How values are typed on the command line, and reading them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from loopwright.core.errors import InputError
from loopwright.core.text import quoted
from loopwright.tuning.declaration import Syntax


def pair(flag: str, text: str, *, open_ended: bool = False) -> tuple[float, float]:
    """LOW:HIGH. If it is `open_ended`, either end may be left out."""
    try:
        first, second = text.split(":")
        if open_ended:
            return float(first or "-inf"), float(second or "inf")
        if math.isfinite(float(first) + float(second)):
            return float(first), float(second)
    except ValueError:
        pass
    raise InputError(
        f"{flag} has {quoted(text)} where a range belongs.",
        "Give two numbers with a colon between them, as in --move 50:55 or --bound kc=0.5:4.",
    )


def optional_pair(flag: str, text: str | None) -> tuple[float, float] | None:
    return pair(flag, text) if text else None


def named_ranges(flag: str, texts: list[str] | None) -> dict[str, tuple[float, float]]:
    """NAME=LOW:HIGH, repeated or with commas between."""
    parts = (item.partition("=") for text in texts or () for item in text.split(","))
    return {name.strip(): pair(f"{flag} {name}", ends, open_ended=True) for name, _, ends in parts}


def named_numbers(flag: str, text: str) -> dict[str, float]:
    """NAME=VALUE, with commas between."""
    try:
        items = (item.split("=") for item in text.split(",") if item.strip())
        return {name.strip(): float(value) for name, value in items}
    except ValueError:
        raise InputError(f"{flag} has {quoted(text)}.", "Write names and numbers, as in CA=0.6,T=400.") from None


def number_or_named(flag: str, text: str | None) -> float | dict[str, float] | None:
    if text is None or "=" in text:
        return named_numbers(flag, text) if text else None
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{flag} has {quoted(text)}.", "Give a number, or one for each PV, as in top=1,bottom=2."
        ) from None


def _named_lists(flag: str, texts: list[str]) -> dict[str, list[float]]:
    lists = {}
    for text in texts:
        name, _, values = text.partition("=")
        try:
            lists[name.strip()] = [float(value) for value in values.split(",")]
        except ValueError:
            raise InputError(f"{flag} has {quoted(text)}.", f"Write as in {flag} order=2,4,6.") from None
    return lists


def _named_shares(flag: str, texts: list[str]) -> dict[str, float]:
    percentages = named_numbers(flag, ",".join(texts).replace("%", ""))
    return {name: percent / 100 for name, percent in percentages.items()}


def _controller(flag: str, path: Path) -> object:
    from loopwright.controllers.custom import load_controller

    return load_controller(path)


def _as_given(flag: str, value: object) -> object:
    return value


class Reader(NamedTuple):
    """The type that Typer gives an option's value, and the function that makes the library's value of that."""

    type: Any
    read: Callable[[str, Any], object] = _as_given
    repeatable: bool = False


READERS: dict[Syntax, Reader] = {
    "number": Reader(float | None),
    "whole number": Reader(int | None),
    "word": Reader(str | None),
    "switch": Reader(bool | None),
    "range": Reader(str | None, optional_pair),
    "numbers": Reader(list[float] | None, repeatable=True),
    "ranges": Reader(list[str] | None, lambda flag, texts: tuple(pair(flag, text) for text in texts), repeatable=True),
    "named ranges": Reader(list[str] | None, named_ranges, repeatable=True),
    "named lists": Reader(list[str] | None, _named_lists, repeatable=True),
    "named percentages": Reader(list[str] | None, _named_shares, repeatable=True),
    "sets of named numbers": Reader(
        list[str] | None, lambda flag, texts: tuple(named_numbers(flag, text) for text in texts), repeatable=True
    ),
    "controller file": Reader(Path | None, _controller),
    "method or design file": Reader(str | None),
}
