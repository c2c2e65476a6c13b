"""The commands that plan a test and verify new settings."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import typer

import loopwright as lw
from loopwright.cli import output, sources, syntax
from loopwright.cli.options import (
    DesignFile,
    DesignId,
    EachSettings,
    LogOptions,
    OutputOptions,
    Panel,
    grouped,
    option,
)
from loopwright.cli.together import GroupOptions, Pairs, reading_of, settings_of
from loopwright.core.checks import require_choice
from loopwright.core.documents import to_json
from loopwright.core.errors import InputError
from loopwright.examples.sources import path_of

_test = partial(option, panel="The test")


@grouped
def plan(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A rough model, a log, or the kind of loop: flow, pressure, level, temperature and more.",
            show_default=False,
        ),
    ],
    swing: Annotated[
        str | None,
        _test("--swing", "SIZE", "How far the PV may go from its start, either way. For several: top=1,bottom=0.5."),
    ] = None,
    noise: Annotated[
        str | None, _test("--noise", "SIZE", "The standard deviation of the PV's noise; or of each.")
    ] = None,
    pid: EachSettings = None,
    loop: Annotated[str | None, _test("--loop", "KIND", "The kind of loop, for a log that gives no model.")] = None,
    scan: Annotated[float | None, _test("--scan", "SECONDS", "The shortest interval that can be logged.")] = None,
    inner: Annotated[str | None, _test("--inner", "SOURCE", "A cascade's part from the OP to the inner PV.")] = None,
    pair: Pairs = None,
    *,
    log: LogOptions,
    results: OutputOptions,
) -> None:
    """Plan the shortest test that will fix the settings, or say whether a log is enough.

    Examples
    --------
      loopwright plan temperature --swing 3
      loopwright plan "2*exp(-3*s)/(10*s+1)" --swing 4 --noise 0.1 --report sheet.html
      loopwright plan routine.csv --swing 2 --test auto --pid kc=1,ti=30
      loopwright plan heater --pair T1=Q1 --pair T2=Q2 --swing T1=10,T2=8
    """
    output.check_destinations(results, source, inner)
    with output.progress():
        from loopwright.report.commissioning import print_plan

        group = GroupOptions(pair)
        process = _process(source, replace(log, test=None), group, loop)
        found = lw.plan(
            process,
            swing=syntax.number_or_named("--swing", swing),
            noise=syntax.number_or_named("--noise", noise),
            test=log.test,
            pid=settings_of(pid, process, group),
            loop=loop,
            scan=scan,
            inner=sources.load(inner, LogOptions(time_unit=log.time_unit)) if inner else None,
            pair=pair or None,
        )
        text = to_json(found.to_dict())
        output.write_document(text, output.report_of(found), results)
    output.show_document(text, partial(print_plan, found), results)


def _process(source: str, log: LogOptions, group: GroupOptions, loop: str | None) -> Any:
    """A log is left for `plan` to fit, since one that gives no model is no error there."""
    from loopwright.commissioning.rough_model import TYPICAL, is_a_kind
    from loopwright.identification.sources import is_log

    if is_a_kind(source):
        return source
    if group.pair and is_log(source):
        from loopwright.commissioning.rough_matrix import rough_matrix
        from loopwright.tuning.together.request import GroupRequest

        require_choice("loop", loop, TYPICAL)
        return rough_matrix(path_of(source) or source, GroupRequest(group.pair), loop, **reading_of(log, group))
    is_fit_guided = log.model or log.action or log.op_before is not None
    return sources.read_log(source, log) if is_log(source) and not is_fit_guided else sources.load(source, log)


@grouped
def verify(
    source: Annotated[str, typer.Argument(metavar="LOG", help="A log in auto, after the change.", show_default=False)],
    design: DesignFile = None,
    id: DesignId = None,
    before: Annotated[
        str | None, option("--before", "LOG", "A log from before the change, with the same columns.", Panel.COMMON)
    ] = None,
    *,
    log: LogOptions,
    results: OutputOptions,
) -> None:
    """Say whether a loop does what was predicted, and how much better it is.

    Examples
    --------
      loopwright verify after.csv --design design.json
      loopwright verify after.csv --design design.json --before before.csv --report proof.html
    """
    output.check_destinations(results, source, before, str(design or ""))
    if design is None:
        raise InputError("The design is missing.", "Give --design FILE, saved by tune or check.")
    with output.progress():
        from loopwright.report.commissioning import print_verification

        # A window belongs to the log that is verified.
        earlier = sources.read_log(before, replace(log, start=None, end=None)) if before else None
        found = lw.verify(sources.read_log(source, log), design, id=id, before=earlier)
        text = to_json(found.to_dict())
        output.write_document(text, output.report_of(found), results)
    output.show_document(text, partial(print_verification, found), results)
