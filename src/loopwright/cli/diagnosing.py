"""The command that says what is wrong with a loop."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import typer

from loopwright.cli import output, sources
from loopwright.cli.options import LogOptions, OutputOptions, grouped, option
from loopwright.core.documents import to_json
from loopwright.examples.sources import STANDARD_INPUT
from loopwright.logs.errors import NoTimeError


@grouped
def diagnose(
    source: Annotated[str, typer.Argument(metavar="LOG", help="A log, or - for standard input.", show_default=False)],
    log: LogOptions,
    results: OutputOptions,
    delay: Annotated[
        float | None, option("--delay", "SECONDS", "The dead time, for the Harris index. Default: estimated.", "Loop")
    ] = None,
) -> None:
    """Say what is wrong with a loop, from a log of routine operation.

    Examples
    --------
      loopwright diagnose routine.csv --report diagnosis.html
      loopwright diagnose simulated-sticking-valve
    """
    output.check_destinations(results, source)
    with output.progress():
        from loopwright.diagnosis.diagnose import diagnosis_of
        from loopwright.report.diagnosis import print_diagnosis

        try:
            found = diagnosis_of(sources.read_log(source, log), delay)
        except NoTimeError:
            if source == STANDARD_INPUT:
                raise
            found = diagnosis_of(sources.read_log(source, replace(log, interval=1.0)), delay, timed=False)
        text = to_json(found.to_dict())
        output.write_document(text, output.report_of(found), results)
    output.show_document(text, partial(print_diagnosis, found), results)
