"""Fits and tunings in the terminal."""

from rich.table import Table
from rich.text import Text

from loopwright.identification.fit import Fit
from loopwright.report import summary
from loopwright.report.process_rows import model_rows, source_rows
from loopwright.report.terminal_page import Page
from loopwright.second_opinion.trust import Trust
from loopwright.tuning.result import Result
from loopwright.wording.audience import option

_COLUMNS = {
    "Kc": "Kc",
    "Ti": "Ti",
    "Td": "Td",
    "Ms": "Ms",
    "Load IAE": "Load\nIAE",
    "SP IAE": "SP\nIAE",
    "Overshoot %": "Over-\nshoot",
}
_TRUST_STYLES = {"good": "bold green", "fair": "bold yellow", "doubtful": "bold red"}


def print_fit(fit: Fit) -> None:
    page = Page()
    print_trust(page, fit.trust)
    page.say("Model", "bold")
    page.rows(model_rows(fit))
    if fit.present:
        page.rows([("Present settings", f"{fit.present}  (estimated)")])
    page.bullets("Warnings", fit.warnings, "yellow")
    page.bullets("Notes", fit.notes)


def print_result(result: Result, *, everything: bool = False) -> None:
    """The settings, what to expect, the model and the warnings. `everything` adds the comparison and the details."""
    page = Page()
    if lead := summary.valve_first(result):
        page.say(lead, "bold red")
        page.console.print()
    print_trust(page, result.trust, result)
    _print_verdict(page, result)
    page.heading("Process")
    page.rows(source_rows(result.problem, brief=not everything))
    if everything and result.trust:
        page.heading("Second opinion")
        page.rows(summary.check_rows(result.trust))
    asked_to_compare = everything or bool(result.named) or not result.subject
    if asked_to_compare and (len(result.designs) > 1 or not result.subject):
        _print_comparison(page, result)
    for title, rows in summary.sweep_tables(result):
        page.heading(title)
        page.grid(rows)
    if asked_to_compare:
        _print_other_methods(page, result, everything)
    page.bullets("Notes", summary.all_notes(result))
    if result.recommended and not asked_to_compare:
        page.console.print()
        page.say(f"{option('all')} compares the other methods.", "dim")


def print_trust(page: Page, trust: Trust | None, result: Result | None = None) -> None:
    if trust:
        page.say(summary.trust_line(trust), _TRUST_STYLES[trust.grade])
        page.rows(summary.trust_rows(trust, result))
        page.console.print()


def _print_verdict(page: Page, result: Result) -> None:
    design = result.subject
    if design is None:
        page.say(result.reason, "bold red")
        page.bullets("Warnings", result.warnings, "yellow")
        return
    page.say(summary.headline(result, design), "bold")
    page.rows(summary.settings(result, design))
    page.console.print()
    page.say(result.reason, "" if design.stable else "bold red")
    for sentence in filter(None, [*design.notes, summary.against_present(result)]):
        page.say(sentence)
    page.bullets("Warnings", summary.all_warnings(result), "yellow")
    if design.stable:
        page.heading("What to expect")
        page.rows(summary.performance(result, design))


def _print_other_methods(page: Page, result: Result, everything: bool) -> None:
    page.bullets(f"With a programmable controller (ask for one with {option('method')})", summary.programmable(result))
    designed = {design.method for design in result.designs}
    skipped = [
        f"{id}: {cause}" for id, cause in result.skipped.items() if everything or id.rsplit("-", 1)[0] not in designed
    ]
    page.bullets("Not designed", skipped)


def _print_comparison(page: Page, result: Result) -> None:
    page.heading(f"Comparison (standard form, times in {result.model.time_unit}, overshoot in %)")
    table = Table(box=None, padding=(0, 0, 0, 1), header_style="dim")
    table.add_column("", no_wrap=True, justify="right")
    table.add_column("Design", no_wrap=True)
    for title in _COLUMNS.values():
        table.add_column(title, justify="right", no_wrap=True, min_width=5)
    used = set()
    for design in result.designs:
        marks, row = summary.flags(result, design), summary.comparison_row(design)
        used |= set(marks)
        style = "" if design.stable else "red"
        if design is result.recommended:
            style = "bold"
        table.add_row(*map(Text, [marks, design.id, *(row[name] for name in _COLUMNS)]), style=style)
    # Never squeezed to the window: a cut-off number would be a wrong number.
    page.table(table, width=200)
    legend = [f"{mark} {meaning}" for mark, meaning in summary.FLAGS.items() if mark in used]
    page.rows([("", "; ".join(legend))], 0, "dim")
