"""The command that takes a design into a controller."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import loopwright as lw
from loopwright.cli import output, syntax
from loopwright.cli.options import DesignId, FromVendor, Panel, Settings, option
from loopwright.core.documents import to_json
from loopwright.core.errors import InputError
from loopwright.core.files import write_whole
from loopwright.core.text import printable

if TYPE_CHECKING:
    from loopwright.export.tables import VendorTable


def export(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE.json]", help="A result saved by tune or check.", show_default=False)
    ] = None,
    to: Annotated[
        str | None, option("--to", "TARGET", "A vendor or a language. Leave out for the list.", "Target")
    ] = None,
    id: DesignId = None,
    pid: Settings = None,
    source: FromVendor = None,
    pv_range: Annotated[
        str | None, option("--pv-range", "LOW:HIGH", "The PV's span in the controller.", "Target")
    ] = None,
    op_range: Annotated[
        str | None, option("--op-range", "LOW:HIGH", "The OP's span; in code, its limits.", "Target")
    ] = None,
    inner_range: Annotated[
        str | None, option("--inner-range", "LOW:HIGH", "The span of a cascade's inner PV.", "Target")
    ] = None,
    span: Annotated[
        list[str] | None,
        option("--span", "NAME=LOW:HIGH", "The span of one signal among several. Repeatable.", "Target"),
    ] = None,
    loop: Annotated[str | None, option("--loop", "PV", "Only this one of several interacting loops.", "Code")] = None,
    scan: Annotated[float | None, option("--scan", "SECONDS", "How often the controller runs.", "Target")] = None,
    name: Annotated[str, option("--name", "NAME", "Of the C type or the function block.", "Code")] = "controller",
    precision: Annotated[str, option("--precision", "double|float", "Default: double.", "Code")] = "double",
    json: Annotated[bool, option("--json", "", "Print the result as JSON.", Panel.RESULTS)] = False,
    path: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="Write to a file.", rich_help_panel=Panel.RESULTS),
    ] = None,
) -> None:
    """Convert settings to a vendor's terms, or write the controller as code for a PLC, or in C or Python.

    Examples
    --------
      loopwright export
      loopwright export design.json --to deltav --pv-range 0:200 --op-range 0:100
      loopwright export design.json --to c --op-range 0:100 --scan 1 -o heater.h
    """
    if to is None and not (file or pid):
        _list_targets()
        return
    design = file or pid
    if to is None or design is None or (file and pid) or (source and pid is None):
        raise InputError(
            "export needs one design and a target.",
            "Give a saved FILE.json or --pid SETTINGS (with --from, if they are a vendor's), and --to TARGET.",
        )
    if path:
        suffixes = (".json",) if json else _suffixes(to.strip().lower())
        output.check_destination("-o", path, suffixes, [file] if file else [])
    exported = lw.export_design(
        design,
        to,
        id=id,
        pid_vendor=source,
        pv_range=syntax.optional_pair("--pv-range", pv_range),
        op_range=syntax.optional_pair("--op-range", op_range),
        scan=scan,
        name=name,
        precision=precision,
        inner_range=syntax.optional_pair("--inner-range", inner_range),
        span=syntax.named_ranges("--span", span),
        loop=loop,
    )
    if json or (path and path.suffix.lower() == ".json"):
        _deliver(to_json(exported.to_dict()), path, exported.warnings if path else ())
    elif path or exported.settings is None:
        _deliver(exported.text, path, exported.warnings)
    else:
        _print_settings(exported.settings, exported.table)


def _suffixes(target: str) -> tuple[str, ...]:
    from loopwright.export.languages import LANGUAGES

    return LANGUAGES[target].suffixes if target in LANGUAGES else (".json", ".txt")


def _list_targets() -> None:
    from loopwright.export.languages import LANGUAGES
    from loopwright.report.terminal_page import Page
    from loopwright.vendors.catalogue import VENDORS

    rows = [
        (name, f"{vendor.title} (partly unconfirmed)" if vendor.unconfirmed else vendor.title)
        for name, vendor in VENDORS.items()
    ]
    rows += [(name, f"Any controller as {form.title}") for name, form in LANGUAGES.items()]
    Page().rows(rows, 26)


def _print_settings(settings: lw.VendorSettings, table: VendorTable | None) -> None:
    from loopwright.report.terminal_page import Page

    page = Page()
    page.say(settings.title, "bold")
    page.rows(settings.rows(), 28)
    if table:
        page.heading(table.title)
        page.grid(table.cells())
    page.bullets("Warnings", settings.warnings, "yellow")
    page.bullets("Notes", settings.notes)


def _deliver(text: str, path: Path | None, warnings: tuple[str, ...]) -> None:
    if path:
        write_whole(path, text)
        output.name_files(path)
    else:
        sys.stdout.write(text)
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)
