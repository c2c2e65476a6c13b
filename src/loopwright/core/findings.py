"""Warnings and notes, each with a stable code that scripts can test for."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Severity = Literal["note", "warning"]

# The code of a sentence that came without one, such as a warning in a model file that an earlier release saved.
UNCODED = "other"


class Coded(str):
    """A sentence for the user that knows its code. It is a `str`, as the items of `warnings` and `notes` must be."""

    code: str

    def __new__(cls, code: str, message: str) -> Coded:
        sentence = super().__new__(cls, message)
        sentence.code = code
        return sentence

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


@dataclass(frozen=True)
class Finding:
    """Something that the user should know about a log, a model or a design.

    Attributes
    ----------
    code : str
        The kind of finding, such as ``"poor-fit"``. Codes are stable, and docs/findings.md lists them.
    severity : {"note", "warning"}
        A note states an assumption. A warning is something to check before the settings are installed.
    message : str
        The finding in words, which may change between releases.
    """

    code: str
    severity: Severity
    message: str


def code_of(sentence: str) -> str:
    return sentence.code if isinstance(sentence, Coded) else UNCODED


def findings_of(warnings: Iterable[str], notes: Iterable[str]) -> tuple[Finding, ...]:
    """The warnings and then the notes, each once."""
    severities: dict[str, Severity] = dict.fromkeys(warnings, "warning")
    for note in notes:
        severities.setdefault(note, "note")
    return tuple(Finding(code_of(sentence), severity, str(sentence)) for sentence, severity in severities.items())
