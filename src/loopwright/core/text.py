"""Numbers and users' text as they appear in messages."""

import math
import re
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_QUOTE = 80


def format_number(value: float | None, digits: int = 4) -> str:
    """A number rounded for reading, without an exponent in the range that people type."""
    if value is None or math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if 1e-6 <= abs(rounded) < 1e7:
        decimals = max(0, digits - 1 - math.floor(math.log10(abs(rounded))))
        text = f"{rounded:.{decimals}f}"
        return text.rstrip("0").rstrip(".") if decimals else text
    return f"{rounded:.{digits}g}"


def format_duration(seconds: float) -> str:
    """A rough length of time, in seconds, minutes or hours."""
    size, unit = next((pair for pair in ((3600, "h"), (60, "min")) if seconds >= 2 * pair[0]), (1, "s"))
    return f"{format_number(seconds / size, 2 if seconds < 100 * size else 3)} {unit}"


def printable(text: object) -> str:
    """The text without control or escape characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(text) if c.isprintable() or c.isspace())


def inert_cell(text: str) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe, also after a semicolon."""
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(text))


def quoted(text: object) -> str:
    """Long text loses its middle, since a path's end matters as much as its start."""
    shown, half = str(text), _LONGEST_QUOTE // 2
    if len(shown) > _LONGEST_QUOTE:
        shown = f"{shown[:half]}...{shown[-half:]}"
    return f"'{printable(shown)}'"


def did_you_mean(given: str, known: Iterable[str]) -> str:
    """A sentence and a space, or nothing if no known name is close."""
    by_case = {name.lower(): name for name in known}
    begun = [name for name in by_case if len(given) > 3 and name.startswith(given.lower())]
    close = begun or get_close_matches(given.lower(), by_case, n=1, cutoff=0.5)
    return f"Did you mean {by_case[close[0]]}? " if close else ""


def choose_from(given: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not one of `known`."""
    names = list(known)
    return f"{did_you_mean(given, names)}Choose from: {', '.join(names)}."


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """The items as a phrase: "a", "a and b", or "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} {conjunction} {last}" if others else last
