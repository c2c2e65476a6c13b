"""Who reads a message. An option is a flag to the command, a keyword to the library and a control on the page."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Literal, NamedTuple

from loopwright.core.context import holding

Audience = Literal["library", "command", "page"]

_audience: ContextVar[Audience] = ContextVar("audience", default="library")

# The flags that are not their keyword with hyphens.
_FLAGS = {
    "bounds": "--bound",
    "disturbances": "--disturbance",
    "moves": "--move",
    "pid_vendor": "--from",
    "sweeps": "--sweep",
    "vendor": "--for",
}
# What the library does by a function of its own.
_FUNCTIONS = {"design": "load_design", "report": "write_report"}
# The labels of the workbench's controls.
CONTROLS = {
    "action": "Action",
    "date_order": "Dates",
    "decimal": "Decimal mark",
    "decouple": "Add a decoupler",
    "diagnose": "Diagnose this loop",
    "disturbance_model": "Disturbance model",
    "disturbances": "Cascade or feedforward",
    "encoding": "Encoding",
    "end": "Fit to",
    "fit": "Parameters to fit",
    "gap": "Gap",
    "goal": "Goal",
    "inner": "Inner model",
    "inner_pv": "Inner PV",
    "inner_range": "Inner PV span",
    "interval": "Seconds a row",
    "limit": "Limit",
    "load": "Load step",
    "loop": "Kind of loop",
    "method": "Method",
    "model": "Structure",
    "moves": "Move SP from",
    "ms": "Speed",
    "keep_structure": "Keep my block's structure",
    "noise": "PV noise",
    "op": "OP",
    "op_before": "OP before the log began",
    "op_jitter": "OP jitter allowed",
    "op_range": "OP span",
    "op_start": "OP before the move",
    "op_steps": "OP steps",
    "override": "Override",
    "override_start": "Limited variable at rest",
    "pair": "Pairing",
    "pid": "Present",
    "pid_vendor": "Controller",
    "plan": "Plan a test",
    "pv": "PV",
    "pv_range": "PV span",
    "report": "Report",
    "scan": "Scan",
    "sheet": "Sheet",
    "sp": "SP",
    "span": "Span",
    "split": "Split at OP",
    "split_range": "Split range",
    "start": "Fit from",
    "swing": "Swing allowed",
    "tau_cl": "Lambda",
    "test": "The test was in",
    "time": "Time column",
    "time_unit": "Time unit",
    "type": "Type",
    "upset": "Upset",
    "vendor": "Controller",
}


class Mention(NamedTuple):
    """A control of the page that a message names, with the value that it suggests and the words that name it."""

    keyword: str
    value: str | float | None
    words: str


_mentions: ContextVar[list[Mention] | None] = ContextVar("mentions", default=None)


def noting_controls(mentions: list[Mention]) -> AbstractContextManager[None]:
    """Add each control that is named within to this list, so that the page can offer it as a button."""
    return holding(_mentions, mentions)


def speaking_to(audience: Audience) -> AbstractContextManager[None]:
    """Word the messages that are made within for this audience. A shell sets it once, round all its work."""
    return holding(_audience, audience)


def on_command_line() -> bool:
    """Whether the reader typed a command, and so can be shown another one."""
    return _audience.get() == "command"


def on_page() -> bool:
    """Whether the reader has the workbench, which shows a log's columns by itself."""
    return _audience.get() == "page"


def flag_of(keyword: str) -> str:
    """The command's flag for a keyword of the library."""
    return _FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def option(keyword: str, value: str | float | None = None, *, form: str = "") -> str:
    """An option as the reader would give it, with a value if there is one.

    `form` shows how a value is typed on the command line, and only the command's reader sees it.

    >>> option("method", "optimal"), option("op_range", form="LOW:HIGH")
    ('method="optimal"', '`op_range`')
    >>> with speaking_to("command"):
    ...     option("method", "optimal"), option("op_range", form="LOW:HIGH")
    ('--method optimal', '--op-range LOW:HIGH')
    """
    audience = _audience.get()
    shown = value if value is None or isinstance(value, str) else f"{value:g}"
    if audience == "library":
        if value is None:
            return f"`{_FUNCTIONS.get(keyword, keyword)}`"
        return f'{keyword}="{shown}"' if isinstance(value, str) else f"{keyword}={shown}"
    if audience == "command":
        return f"{flag_of(keyword)} {shown or form}".rstrip()
    label = CONTROLS.get(keyword, keyword.replace("_", " "))
    words = f"“{label}”" if shown is None else f"“{label}: {shown}”"
    if keyword not in CONTROLS:
        return f"{words} (on the command line only)"
    if (mentions := _mentions.get()) is not None:
        mentions.append(Mention(keyword, value, words))
    return words
