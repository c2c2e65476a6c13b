"""The command that tunes many loops."""

import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from loopwright.cli import output, syntax
from loopwright.cli.options import LogOptions, grouped, option
from loopwright.core.documents import to_json
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.text import format_number, printable, quoted
from loopwright.wording.batch import latest_change

_SHOWN = 10


@grouped
def batch(
    source: Annotated[
        Path, typer.Argument(help="A folder of logs, a table of loops, or a historian's export.", show_default=False)
    ],
    log: LogOptions,
    folder: Annotated[
        Path,
        typer.Option("-o", "--output", "--out", metavar="FOLDER", help="For the results.", rich_help_panel="Batch"),
    ] = Path("batch-results"),
    workers: Annotated[int | None, option("--workers", "COUNT", "Default: one for each core.", "Batch")] = None,
    scheduler: Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this Dask cluster.", "Batch")] = None,
    json: Annotated[bool, option("--json", "", "Print the summary as JSON.", "Batch")] = False,
    no_tune: Annotated[bool, option("--no-tune", "", "Only diagnose, which is far quicker.", "Batch")] = False,
    note: Annotated[
        list[str] | None, option("--note", "LOOP=TEXT", "Keep a note with a loop. Repeatable.", "History")
    ] = None,
    importance: Annotated[
        list[str] | None,
        option("--importance", "LOOP=NUMBER", "Rank a loop sooner or later. Default: 1. Repeatable.", "History"),
    ] = None,
    ms: Annotated[float | None, option("--ms", "PEAK", "Bound on Ms and Mt. Default: 1.6.", "Every loop")] = None,
    type: Annotated[str | None, option("--type", "pi|pid", "Default: the better.", "Every loop")] = None,
    scan: Annotated[float | None, option("--scan", "SECONDS", "Default: each log's.", "Every loop")] = None,
    vendor: Annotated[str | None, option("--for", "VENDOR", "The block that runs the loops.", "Every loop")] = None,
    pv_range: Annotated[str | None, option("--pv-range", "LOW:HIGH", "The PV's span.", "Every loop")] = None,
    op_range: Annotated[str | None, option("--op-range", "LOW:HIGH", "The OP's span.", "Every loop")] = None,
) -> None:
    """Diagnose and tune many loops, and rank them by need. Run it again to resume.

    Examples
    --------
      loopwright batch logs --output results
      loopwright batch month.csv --output site --no-tune
    """
    from loopwright.batch.run import run_batch
    from loopwright.batch.summary import shared_cycles, tally
    from loopwright.report.terminal_page import Page
    from loopwright.vendors.catalogue import vendor_named

    if log.disturbance or (workers is not None and (workers < 1 or scheduler)):
        raise InputError(
            "batch takes no --disturbance, and --workers is 1 or more, without --scheduler.", "Correct that."
        )
    if vendor:
        vendor_named(vendor)
    spans = {
        "pv_range": syntax.optional_pair("--pv-range", pv_range),
        "op_range": syntax.optional_pair("--op-range", op_range),
    }
    given = asdict(log) | spans | {"ms": ms, "type": type and type.lower(), "scan": scan, "vendor": vendor}
    notes, weights = _by_loop("--note", note), _by_loop("--importance", importance)
    try:
        with output.progress():
            defaults = {name: value for name, value in given.items() if value is not None}
            found = run_batch(
                source,
                folder,
                defaults,
                workers=workers,
                scheduler=scheduler,
                no_tune=no_tune,
                notes=notes,
                importance={name: _importance(text) for name, text in weights.items()},
            )
    except KeyboardInterrupt:
        print("Interrupted. The finished loops are kept; run the same command to go on.", file=sys.stderr)
        raise typer.Exit(130) from None
    rows = found["loops"]
    if json:
        sys.stdout.write(to_json(found))
    else:
        page = Page()
        page.say(tally(rows, found["reused"]), "bold")
        headings = ["Loop", "Diagnosis", "Since", "Status", "Present settings", "Better by %"]
        page.grid([cells[:3] if no_tune else cells for cells in (headings, *map(_line, rows[:_SHOWN]))])
        changed = [row for row in rows if row["change"] in ("better", "worse")]
        page.bullets("Changes", [latest_change(row) for row in changed[:_SHOWN]])
        page.bullets("Shared oscillations", shared_cycles(rows)[:_SHOWN])
        unread = [row for row in rows if row["status"] != "tuned" and not _is_diagnosed(row)]
        page.bullets(
            "Not diagnosed" if no_tune else "Not tuned", [f"{row['name']}: {row['message']}" for row in unread][:_SHOWN]
        )
        page.bullets("Warnings", found["warnings"], "yellow")
        print(f"\nOpen {printable(folder / 'summary.html')}")
    _require_an_answer(found)


def _by_loop(flag: str, given: list[str] | None) -> dict[str, str]:
    for text in given or ():
        if "=" not in text:
            raise InputError(f"{flag} {quoted(text)} names no loop.", f"Write it like {flag} FIC101.PV=2.")
    return {name.strip(): value.strip() for name, _, value in (text.partition("=") for text in given or ())}


def _importance(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"An importance cannot be {quoted(text)}.", "Give a number from 0 up; 1 is usual.")


def _require_an_answer(found: Mapping[str, Any]) -> None:
    for finding in found.get("findings", ()):
        if finding["code"] == "cluster-lost":
            raise DeclinedError("The batch is not complete.", finding["message"])
    if not any(row["status"] == "tuned" or _is_diagnosed(row) for row in found["loops"]):
        raise DeclinedError("No loop could be tuned or diagnosed.", "The summary gives the reason for each.")


def _is_diagnosed(row: Mapping[str, Any]) -> bool:
    """A test that was declined is in manual too, and its refusal says more."""
    if row["status"] == "diagnosed":
        return True
    return row["status"] == "declined" and row["verdict"] not in (None, "cannot-tell", "manual")


def _line(row: Mapping[str, Any]) -> list[str]:
    gain = format_number(row["improvement_percent"], 2)
    return [row["name"][-40:], row["verdict"] or "-", row["since"] or "-", row["status"], row["present"] or "-", gain]
