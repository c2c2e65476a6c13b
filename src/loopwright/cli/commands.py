"""The commands."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

import loopwright as lw
from loopwright.cli import batching, commissioning, diagnosing, exporting, output, recording, regions, running, sources
from loopwright.cli.declared import Declared, with_flags
from loopwright.cli.help import CommandWithHelp, RootWithHelp
from loopwright.cli.options import (
    EachSettings,
    FitOptions,
    LogOptions,
    OutputOptions,
    Panel,
    Source,
    grouped,
    option,
)
from loopwright.cli.structures import StructureOptions, StructureToTune, load_process, time_unit_of
from loopwright.cli.together import (
    GroupOptions,
    GroupToTune,
    Pairs,
    fit_columns,
    group_keywords,
    is_a_group,
    settings_of,
)
from loopwright.core.checks import require_extra
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import printable, quoted
from loopwright.examples import EXAMPLES, copy_examples
from loopwright.tuning.request import all_options, check_options


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"loopwright {lw.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """From a plant test or a process model to PID settings you can trust.

    Examples
    --------
      loopwright serve                             the workbench, in a browser
      loopwright tune bump.csv                     settings from a plant test
      loopwright tune simulated-heater-bump        the same, on a bundled log
      loopwright tune --help                       more examples, and the options
    """


@grouped
def tune(
    source: Source,
    method: Annotated[
        list[str] | None,
        option(
            "--method", "NAME", "optimal, simc, lqr, emulation and more. Repeatable. Default: the best.", Panel.DESIGN
        ),
    ] = None,
    pid: EachSettings = None,
    speed: Annotated[
        str | None,
        option(
            "--lambda",
            "TIME",
            "Lambda tuning: the closed loop's time constant, with its unit: 90s or 2min.",
            Panel.COMMON,
        ),
    ] = None,
    plant: Annotated[str | None, option("--plant", "SOURCE", "Judge the designs on this plant.", Panel.DESIGN)] = None,
    *,
    declared: Declared,
    structure: StructureToTune,
    group: GroupToTune,
    log: LogOptions,
    fitting: FitOptions,
    results: OutputOptions,
    everything: Annotated[
        bool, option("--all", "", "Compare all the methods, and show every detail.", Panel.RESULTS)
    ] = False,
) -> None:
    """Recommend settings from a log or a model.

    Examples
    --------
      loopwright tune bump.csv --report report.html
      loopwright tune bump.csv --pid kc=1,ti=30
      loopwright tune bump.csv --lambda 2min
      loopwright tune bump.csv --for deltav --pv-range 0:200 --scan 1
      loopwright tune "2*exp(-3*s)/(10*s+1)" --type pi --ms 1.4 --all
      loopwright tune "ku=4,tu=30,gain=2"
      loopwright tune conical-tank --move 0.8:1.4 --scan 2
      loopwright tune wood-berry --decouple
    """
    from loopwright.cli.first_run import compiling_for

    inputs = (source, plant, log.model, fitting.validate, *structure.sources, *group.sources)
    output.check_destinations(results, *inputs, *declared.files.values())
    with output.progress(), compiling_for(source):
        process = load_process(source, log, structure, fitting, group)
        time_unit = time_unit_of(process)
        keywords = sources.tuning_keywords(declared, time_unit)
        if speed and is_a_group(process, group):
            raise InputError("--lambda is for a single loop.", "Set the speed of several loops with --ms.")
        keywords["method"] = [name for names in method or () for name in names.split(",")]
        result = lw.tune(
            process,
            pid=settings_of(pid, process, group),
            plant=sources.other_plant(plant, time_unit, log.pv) if plant else None,
            action=log.action,
            compare=everything or results != OutputOptions(),
            advise=True,
            test=log.test if isinstance(process, lw.Log) else None,
            **structure.keywords(),
            **group_keywords(group, source, process, log),
            **(sources.with_lambda(keywords, speed, time_unit) if speed else keywords),
        )
        output.write_files(result, results)
    output.show(result, results, everything=everything)
    if not result.recommended:
        raise DeclinedError(
            result.reason,
            "See the warnings. Try a smaller --move, a lower --ms, or --method optimal on the plant itself.",
        )


@grouped
def check(
    source: Source,
    declared: Declared,
    structure: StructureOptions,
    group: GroupOptions,
    log: LogOptions,
    results: OutputOptions,
    pid: EachSettings = None,
) -> None:
    """Judge given settings: stability, margins and responses.

    Examples
    --------
      loopwright check bump.csv --pid kc=1,ti=30
      loopwright check bump.csv --for siemens-pid-compact --pid "P=2 I=120 D=0"
    """
    output.check_destinations(results, source, *structure.sources, *group.sources)
    with output.progress():
        process = load_process(source, log, structure, group=group)
        test = log.test if isinstance(process, lw.Log) else None
        keywords = structure.keywords() | group_keywords(group, source, process, log) | declared.keywords()
        result = lw.check(process, settings_of(pid, process, group), action=log.action, test=test, **keywords)
        output.write_files(result, results)
    output.show(result, results)


@grouped
def identify(
    source: Annotated[
        list[str],
        typer.Argument(
            metavar="LOG", help="A log, or - for standard input. Equations and --pair take several.", show_default=False
        ),
    ],
    log: LogOptions,
    fitting: FitOptions,
    results: OutputOptions,
    pair: Pairs = None,
) -> None:
    """Fit a model or your own equations to a log, and say how far the fit can be trusted.

    Examples
    --------
      loopwright identify bump.csv --report fit.html --save model.toml
      loopwright identify bump.csv --model sopdt --start 600 --end 4000
      loopwright identify steps.csv --model tank.toml --fit drain --save fitted.toml
      loopwright identify column.csv --pair top=reflux --pair bottom=steam
    """
    output.check_destinations(results, *source, log.model, fitting.validate, model_allowed=True)
    if pair and fitting == FitOptions():
        with output.progress():
            matrix = fit_columns(source, log, GroupOptions(pair))
        if matrix:
            output.deliver_matrix_fit(matrix, Path(source[0]).name, results)
            return
    if pair:
        raise InputError("--pair names the loops of a log, which are fitted as transfer functions.", "Leave it out.")
    with output.progress():
        fit = sources.load(source[0], log, fitting, source[1:])
        if not isinstance(fit, lw.Fit):
            raise InputError(
                f"{quoted(source[0])} is a model already.", "Give identify a log, or give the model to tune."
            )
        output.write_files(fit, results)
    output.show(fit, results)


def serve(
    folder: Annotated[
        Path | None, typer.Argument(help="Where work is kept, or a batch's results. Default: ~/loopwright-work.")
    ] = None,
    port: Annotated[int, typer.Option(metavar="NUMBER", help="Default: 8050. 0 picks a free one.")] = 8050,
    browser: Annotated[bool, typer.Option(help="Whether to open the page. Default: yes.")] = True,
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS", help="Default: 127.0.0.1. Another address lets other machines in, with no password."
        ),
    ] = "127.0.0.1",
) -> None:
    """Open the workbench in a browser.

    Examples
    --------
      loopwright serve
      loopwright serve results --port 9000 --no-browser
    """
    require_extra("web", "fastapi", "uvicorn")
    from loopwright.workbench import server

    server.serve(host, port, folder, open_browser=browser)


@grouped
def reproduce(
    results: OutputOptions,
    paper: Annotated[
        str | None, typer.Argument(help="he, koo, wright, mhaskar or kazantzis. Default: all.", show_default=False)
    ] = None,
) -> None:
    """Recompute a paper's tables and figures, beside the published values.

    Examples
    --------
      loopwright reproduce he
      loopwright reproduce koo --report koo.html
    """
    from loopwright import reproduction

    output.check_destinations(results)
    with output.progress():
        found = [reproduction.reproduce(name) for name in ([paper] if paper else reproduction.PAPERS)]
    output.deliver_reproductions(found, results)


def examples(
    folder: Annotated[Path | None, typer.Argument(help="Copy them into this folder.", show_default=False)] = None,
) -> None:
    """List the bundled examples, or copy them out.

    Examples
    --------
      loopwright examples
      loopwright examples logs
    """
    if folder:
        copy_examples(folder)
    for file, description in EXAMPLES.items():
        print(f"{printable(str(folder / file)) if folder else Path(file).stem:28} {description}")
    if not folder:
        print("\nUse a name as SOURCE, or copy the files out with: loopwright examples FOLDER")


def make_app(wanted: str = "") -> typer.Typer:
    """The command, with a flag for every option of the methods that are in the catalogue now.

    Reading every subcommand's options is slow, so where `wanted` names one, it is the only one.
    """
    app = typer.Typer(cls=RootWithHelp, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    commands: list[Callable[..., None]] = [
        with_flags(tune, all_options()),
        with_flags(check, check_options()),
        identify,
        diagnosing.diagnose,
        commissioning.plan,
        commissioning.verify,
        recording.record,
        running.simulate,
        running.monitor,
        regions.region,
        exporting.export,
        batching.batch,
        serve,
        reproduce,
        examples,
    ]
    for command in [each for each in commands if each.__name__ == wanted] or commands:
        app.command(cls=CommandWithHelp)(command)
    return app
