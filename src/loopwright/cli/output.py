"""Progress, and the files and text that a command produces."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import loopwright as lw
from loopwright.cli.options import OutputOptions
from loopwright.core.documents import document, to_json
from loopwright.core.errors import InputError
from loopwright.core.files import same_file, write_whole
from loopwright.core.progress import COMPILING, listening
from loopwright.core.text import printable, quoted
from loopwright.examples.sources import path_of

if TYPE_CHECKING:
    from loopwright.reproduction.findings import Reproduction

_PATIENCE = 5.0


@contextmanager
def progress() -> Iterator[None]:
    """A bar in a terminal. Elsewhere, a line for the compilation and then one every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

        columns = SpinnerColumn(), BarColumn(20), TextColumn("{task.description}", markup=False)
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        task = bar.add_task("Starting", total=None)

        def show(stage: str, done: float | None) -> None:
            bar.update(task, description=printable(stage), completed=done, total=None if done is None else 1)

        with bar, listening(show):
            yield
        return
    last, told = time.monotonic(), set()

    def tell(stage: str, done: float | None) -> None:
        nonlocal last
        if stage not in told and (stage == COMPILING or time.monotonic() - last > _PATIENCE):
            print(f"{printable(stage)} ...", file=sys.stderr, flush=True)
            told.add(stage)
            last = time.monotonic()

    with listening(tell):
        yield


def check_destinations(
    options: OutputOptions, *sources: str | None, model_allowed: bool = False, csv: Path | None = None
) -> None:
    """Refuse before the work is done, and never write over an input or over something that may be a log."""
    inputs = [path for source in sources if source and (path := path_of(source))]
    saved = (".toml", ".json") if model_allowed else (".json",)
    for name, path, suffixes in (
        ("--report", options.report, (".html", ".htm")),
        ("--save", options.save, saved),
        ("--csv", csv, (".csv",)),
    ):
        if path is not None:
            check_destination(name, path, suffixes, inputs)


def check_destination(option: str, path: Path, suffixes: tuple[str, ...], inputs: list[Path]) -> None:
    if any(same_file(path, source) for source in inputs):
        raise InputError(f"{option} would write over the input {quoted(path)}.", "Choose another name.")
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{option} cannot write {quoted(path)}.", f"End the name with {' or '.join(suffixes)}.")
    if not path.absolute().parent.is_dir():
        raise InputError(f"The folder of {quoted(path)} does not exist.", "Make it first, or choose another.")


def write_files(result: lw.Result | lw.Fit, options: OutputOptions) -> None:
    if not isinstance(result, lw.Fit):
        _ = result.moves_proved  # worked out while progress is still shown
    if options.save:
        write_whole(options.save, _saved_text(result, options.save))
    if options.report:
        lw.write_report(result, options.report)


def show(result: lw.Result | lw.Fit, options: OutputOptions, *, everything: bool = False) -> None:
    if options.json:
        sys.stdout.write(_json_text(result))
        return
    from loopwright.report.terminal import print_fit, print_result

    if isinstance(result, lw.Fit):
        print_fit(result)
    elif result.is_of_a_group:
        from loopwright.report.together import print_group

        print_group(cast(Any, result), everything=everything)
    else:
        print_result(result, everything=everything)
    name_files(options.save, options.report)


def report_of(subject: Any) -> Callable[[Path], None]:
    """The writer of its report. The reports are imported only if that is called."""
    return lambda path: lw.write_report(subject, path)


def write_document(text: str, write_report: Callable[[Path], None], options: OutputOptions) -> None:
    """Write the files that were asked for: a result's JSON text, and its report."""
    if options.save:
        write_whole(options.save, text)
    if options.report:
        write_report(options.report)


def show_document(text: str, print_summary: Callable[[], None], options: OutputOptions) -> None:
    """Print a result's JSON text, or else its summary and the names of the files that were written."""
    if options.json:
        sys.stdout.write(text)
    else:
        print_summary()
        name_files(options.save, options.report)


def deliver_reproductions(found: list[Reproduction], options: OutputOptions) -> None:
    from loopwright.report.papers import print_reproductions, write_reproductions

    text = to_json(document(papers=[paper.to_dict() for paper in found]))
    write_document(text, partial(write_reproductions, found), options)
    show_document(text, partial(print_reproductions, found), options)


def deliver_matrix_fit(fit: lw.MatrixFit, name: str, options: OutputOptions) -> None:
    from loopwright.plants.model_file import matrix_text
    from loopwright.report.matrix_fits import print_matrix_fit

    plant = replace(fit.plant, name=f"Fitted to {name}")
    text = to_json(document(model=plant.to_dict(), fit=fit.to_dict(), warnings=fit.warnings, findings=fit.findings))
    is_model = options.save is not None and options.save.suffix.lower() == ".toml"
    write_document(matrix_text(plant) if is_model else text, report_of(fit), options)
    show_document(text, partial(print_matrix_fit, fit), options)


def name_files(*paths: Path | None) -> None:
    if written := [printable(path) for path in paths if path]:
        print(f"\nWrote {' and '.join(written)}")


def _json_text(result: lw.Result | lw.Fit) -> str:
    if isinstance(result, lw.Fit):
        return to_json(
            document(
                model=result.model.to_dict(), fit=result.to_dict(), warnings=result.warnings, findings=result.findings
            )
        )
    return to_json(result.to_dict())


def _saved_text(result: lw.Result | lw.Fit, path: Path) -> str:
    if isinstance(result, lw.ModelFit) and path.suffix.lower() == ".toml":
        return result.file_text()
    if isinstance(result, lw.Fit) and path.suffix.lower() == ".toml":
        from loopwright.plants.model_file import model_text

        log = result.log
        return model_text(
            result.model, name=f"Fitted to {Path(log.source).name}", op_name=log.op.name, pv_name=log.pv.name
        )
    return _json_text(result)
