"""The command line's options. Those that several commands share come in groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, metavar: str, help: str, panel: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


_log = functools.partial(option, panel="Reading a log")
_loop = functools.partial(option, panel="The loop and its limits")
_design = functools.partial(option, panel="Design")
_nonlinear = functools.partial(option, panel="Model-based design, emulation and Zubov tuning")
_output = functools.partial(option, panel="Results")


Source = Annotated[
    str,
    typer.Argument(
        metavar="SOURCE",
        help="A log (- for standard input), a model file, an example's name, or a transfer function such as "
        '"2*exp(-3*s)/(10*s+1)".',
        show_default=False,
    ),
]
Settings = Annotated[
    str | None, option("--pid", "SETTINGS", "The present settings: kp=2,ki=0.1,kd=0 or kc=2,ti=20,td=0.", "Design")
]
FromVendor = Annotated[str | None, option("--from", "VENDOR", "--pid is in this vendor's names and units.", "Design")]
DesignFile = Annotated[Path | None, option("--design", "FILE.json", "A result saved by tune or check.", "Design")]
DesignId = Annotated[
    str | None, option("--id", "NAME", "Which design in that file. Default: the recommended.", "Design")
]


@dataclass(frozen=True)
class LogOptions:
    time: Annotated[str | None, _log("--time", "COLUMN", "The time: a name, or a number from 1.")] = None
    pv: Annotated[str | None, _log("--pv", "COLUMN", "The measurement; or a model's output.")] = None
    op: Annotated[str | None, _log("--op", "COLUMN", "The controller's output.")] = None
    sp: Annotated[str | None, _log("--sp", "COLUMN", "The set point, or 'none'.")] = None
    disturbance: Annotated[list[str] | None, _log("--disturbance", "COLUMN", "A measured upset. Repeatable.")] = None
    interval: Annotated[float | None, _log("--interval", "SECONDS", "Time between rows, if the log has none.")] = None
    op_before: Annotated[float | None, _log("--op-before", "VALUE", "The OP just before the first row.")] = None
    model: Annotated[
        str | None, _log("--model", "NAME", "Force a structure: fopdt, sopdt, integrating, unstable and more.")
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
class LoopOptions:
    ms: Annotated[float | None, _loop("--ms", "PEAK", "Bound on Ms and Mt: 1.2 gentle, 1.6 default, 2 aggressive.")] = (
        None
    )
    scan: Annotated[float | None, _loop("--scan", "SECONDS", "The controller's scan. Default: the log's.")] = None
    op_range: Annotated[str | None, _loop("--op-range", "LOW:HIGH", "The OP's range. Default: from the log.")] = None
    pv_range: Annotated[str | None, _loop("--pv-range", "LOW:HIGH", "The PV's span, for --for and --from.")] = None
    vendor: Annotated[str | None, _loop("--for", "VENDOR", "The block that will run it; 'export' lists them.")] = None
    pid_vendor: FromVendor = None
    loop: Annotated[
        str | None,
        _loop(
            "--loop",
            "KIND",
            "flow, pressure, level, surge-level, temperature, heater or composition. Default: guessed.",
        ),
    ] = None
    swing: Annotated[
        float | None, _loop("--swing", "SIZE", "How far a surge level may move. Default: 20 % of its span.")
    ] = None
    op_jitter: Annotated[
        float | None, _loop("--op-jitter", "PERCENT", "OP noise allowed, in % of span. Default: 1; 5 for a heater.")
    ] = None
    noise: Annotated[
        float | None, _loop("--noise", "SIZE", "The PV noise's standard deviation. Default: the log's.")
    ] = None
    move: Annotated[list[str] | None, _loop("--move", "FROM:TO", "The set-point step. Default: 0:1.")] = None
    load: Annotated[float | None, _loop("--load", "SIZE", "The load step, in OP units. Default: 1.")] = None
    horizon: Annotated[float | None, _loop("--horizon", "TIME", "How long to simulate. Default: until settled.")] = None


@dataclass(frozen=True)
class DesignOptions:
    method: Annotated[
        list[str] | None,
        _design("--method", "NAME", "optimal, simc, lqr, emulation and more. Repeatable. Default: all."),
    ] = None
    type: Annotated[
        str | None, _design("--type", "p|pi|pid|state", "Default: PI and PID, and the better is chosen.")
    ] = None
    goal: Annotated[str | None, _design("--goal", "load|setpoint", "What to optimise. Default: load.")] = None
    bound: Annotated[
        list[str] | None, _design("--bound", "NAME=LOW:HIGH", "A range for kc, ti, td, kp, ki, kd or tf. Repeatable.")
    ] = None
    plant: Annotated[str | None, _design("--plant", "SOURCE", "Judge the designs on this plant instead.")] = None
    tau_cl: Annotated[
        float | None, _design("--tau-cl", "TIME", "The closed loop's time constant, where a method has one.")
    ] = None
    damping: Annotated[float | None, _design("--damping", "RATIO", "For lqr and emulation.")] = None
    wn_delay: Annotated[float | None, _design("--wn-delay", "NUMBER", "For lqr: frequency times dead time.")] = None
    structure: Annotated[
        str, _design("--structure", "NAME", "For error-squared: integrand (default), proportional, sum.")
    ] = "integrand"
    criterion: Annotated[str, _design("--criterion", "NAME", "For error-squared: itae (default), iae or ise.")] = "itae"

    dof: Annotated[
        int | None, _nonlinear("--dof", "1|2", "Degrees of freedom. Default: 2 if the plant is unstable.")
    ] = None
    tau_hidden: Annotated[
        list[float] | None, _nonlinear("--tau-hidden", "TIME", "How fast model error dies away, for --dof 2.")
    ] = None
    tau_filter: Annotated[float | None, _nonlinear("--tau-filter", "TIME", "The derivative's filter; 0 for none.")] = (
        None
    )
    effort_weight: Annotated[float | None, _nonlinear("--effort-weight", "W", "The weight on the OP in the cost.")] = (
        None
    )
    approximate: Annotated[bool, _nonlinear("--approximate", "", "Match the OP only, without closing the loop.")] = (
        False
    )
    alpha: Annotated[str, _nonlinear("--alpha", "LOW:HIGH", "Factors on the rules' settings. Default: 0.5:2.")] = (
        "0.5:2"
    )
    level_one: Annotated[str | None, _nonlinear("--level-one", "TEST", "linearisation, step or relay.")] = None
    reference: Annotated[str | None, _nonlinear("--reference", "METHOD|FILE", "Another controller to emulate.")] = None
    initial: Annotated[list[str] | None, _nonlinear("--initial", "NAME=VALUE,...", "A further start. Repeatable.")] = (
        None
    )
    uncertain: Annotated[
        list[str] | None, _nonlinear("--uncertain", "NAME=PERCENT", "A parameter's spread. Repeatable.")
    ] = None
    samples: Annotated[int, _nonlinear("--samples", "COUNT", "Of the uncertain parameters. Default: 8.")] = 8
    order: Annotated[int | None, _nonlinear("--order", "N", "Of Zubov's series. Default: raised as needed.")] = None
    controller: Annotated[
        Path | None, _nonlinear("--controller", "FILE.toml", "Tune a controller of your own equations.")
    ] = None
    sweep: Annotated[
        list[str] | None, _nonlinear("--sweep", "NAME=A,B,...", "Repeat for values of step, effort-weight or order.")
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
    groups: dict[str, Any] = {p.name: p.annotation for p in parameters if is_dataclass(p.annotation)}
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
