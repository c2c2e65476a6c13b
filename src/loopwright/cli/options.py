"""The command line's options. Those that several commands share come in groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class Panel(StrEnum):
    """The parts of the help that several commands share."""

    COMMON = "Common options"
    RESULTS = "Results"
    LOG = "Reading a log"
    LOOP = "The loop and its limits"
    DESIGN = "Design"
    STRUCTURES = "Cascade, feedforward and predictor"
    TOGETHER = "Interacting loops, split range and override"
    EQUATIONS = "Fitting your own equations"
    METHODS = "Options of single methods"


def option(name: str, metavar: str, help: str, panel: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


_log = functools.partial(option, panel=Panel.LOG)
_fitting = functools.partial(option, panel=Panel.EQUATIONS)
_output = functools.partial(option, panel=Panel.RESULTS)


Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A log (- for standard input), a model file, an FMU, an example's name, or a transfer function such as "
        '"2*exp(-3*s)/(10*s+1)".',
        show_default=False,
    ),
]
Settings = Annotated[
    str | None,
    option(
        "--pid",
        "SETTINGS",
        'The present settings: kc=2,ti=20,td=0 or kp=2,ki=0.1 or gain=2,reset=2min; with a vendor, "P=2 I=120 D=0".',
        Panel.COMMON,
    ),
]
EachSettings = Annotated[
    list[str] | None,
    option(
        "--pid",
        "SETTINGS",
        'The present settings: kc=2,ti=20,td=0 or kp=2,ki=0.1 or gain=2,reset=2min; with a vendor, "P=2 I=120 D=0". '
        "Repeat it for each of several loops.",
        Panel.COMMON,
    ),
]
FromVendor = Annotated[
    str | None, option("--from", "VENDOR", "--pid is in this vendor's names and units.", Panel.COMMON)
]
DesignFile = Annotated[Path | None, option("--design", "FILE.json", "A result saved by tune or check.", Panel.COMMON)]
DesignId = Annotated[
    str | None, option("--id", "NAME", "Which design in that file. Default: the recommended.", Panel.COMMON)
]


@dataclass(frozen=True)
class LogOptions:
    time: Annotated[str | None, _log("--time", "COLUMN", "The time: a name, or a number from 1.")] = None
    pv: Annotated[str | None, option("--pv", "COLUMN", "The measurement; or a model's output.", Panel.COMMON)] = None
    op: Annotated[str | None, option("--op", "COLUMN", "The controller's output; or an FMU's input.", Panel.COMMON)] = (
        None
    )
    sp: Annotated[str | None, _log("--sp", "COLUMN", "The set point, or 'none'.")] = None
    disturbance: Annotated[list[str] | None, _log("--disturbance", "COLUMN", "A measured upset. Repeatable.")] = None
    interval: Annotated[float | None, _log("--interval", "SECONDS", "Time between rows, if the log has none.")] = None
    op_before: Annotated[float | None, _log("--op-before", "VALUE", "The OP just before the first row.")] = None
    op_steps: Annotated[
        str | None, _log("--op-steps", "TIME:VALUE,...", "The OP, if it was not logged. Seconds from the first row.")
    ] = None
    model: Annotated[
        str | None,
        _log("--model", "NAME", "A structure (fopdt, sopdt, static-curve and more), or equations: FILE.toml."),
    ] = None
    test: Annotated[str | None, _log("--test", "manual|auto", "The mode during the test. Default: from the log.")] = (
        None
    )
    action: Annotated[
        str | None, _log("--action", "reverse|direct", "Reverse if the PV rises with the OP. Default: from the log.")
    ] = None
    start: Annotated[str | None, _log("--start", "TIME", "Fit from here: seconds, or a time stamp.")] = None
    end: Annotated[str | None, _log("--end", "TIME", "Fit up to here.")] = None
    time_unit: Annotated[
        str | None, _log("--time-unit", "UNIT", "ms, s, min, h or d: of a time column, or of a typed model.")
    ] = None
    date_order: Annotated[str | None, _log("--date-order", "ORDER", "day-first or month-first.")] = None
    decimal: Annotated[str | None, _log("--decimal", "MARK", "point or comma.")] = None
    sheet: Annotated[str | None, _log("--sheet", "NAME", "The sheet of a workbook, or the test in a SysId file.")] = (
        None
    )
    encoding: Annotated[str | None, _log("--encoding", "NAME", "The text encoding, such as cp1251.")] = None


@dataclass(frozen=True)
class FitOptions:
    fit: Annotated[
        list[str] | None, _fitting("--fit", "NAME[=LOW:HIGH]", "A parameter of --model to fit, or delay. Repeatable.")
    ] = None
    measured: Annotated[
        list[str] | None, _fitting("--measured", "NAME=COLUMN", "A further input or output of --model. Repeatable.")
    ] = None
    validate: Annotated[str | None, _fitting("--validate", "LOG", "Score the model on a log that is not fitted.")] = (
        None
    )
    between: Annotated[
        str | None, _fitting("--between", "hold|linear|spline", "How the OP runs between rows, for --model FILE.")
    ] = None


@dataclass(frozen=True)
class OutputOptions:
    json: Annotated[bool, _output("--json", "", "Print the result as JSON.")] = False
    report: Annotated[Path | None, _output("--report", "FILE.html", "Write a report with plots.")] = None
    save: Annotated[Path | None, _output("--save", "FILE", "Save the result as .json, or a fit's model as .toml.")] = (
        None
    )


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and hand the command the dataclasses."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        p.name: p.annotation for p in parameters if is_dataclass(p.annotation) and p.name != "declared"
    }
    flat = [
        field.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for p in parameters
        for field in (inspect.signature(p.annotation).parameters.values() if p.name in groups else [p])
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        made = {name: group(**{f.name: given.pop(f.name) for f in fields(group)}) for name, group in groups.items()}
        command(**given, **made)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run
