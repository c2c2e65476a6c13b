"""The user's text and the reader's figures, made fit for a message."""

from collections.abc import Sequence

_LONGEST_QUOTE = 70


def printable(text: object) -> str:
    """The text without control or escape characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "" for c in str(text))


def quoted(text: object) -> str:
    shown = printable(str(text)[: 4 * _LONGEST_QUOTE])
    return f"'{shown}'" if len(shown) <= _LONGEST_QUOTE else f"'{shown[:_LONGEST_QUOTE]}...'"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Sequence[str], most: int = 40, separator: str = ", ") -> str:
    rest = [f"and {len(items) - most} more"] if len(items) > most else []
    return separator.join([*items[:most], *rest])
