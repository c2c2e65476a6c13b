"""The batch's summary as files, with the loops that most need attention first."""

import csv
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from loopwright.batch import sketches
from loopwright.batch.overview import COLUMNS, Overview
from loopwright.batch.ranking import RISKY, STATUSES, need_of
from loopwright.core.documents import to_json
from loopwright.core.files import write_whole
from loopwright.core.text import format_number, inert_cell
from loopwright.report.rendering import plotly_script, render
from loopwright.wording import batch as words
from loopwright.wording.diagnosis import LABELS, settings_text

_SITE_CARD = re.compile(r"(?<=<!--site-->).*?(?=<!--/site-->)", re.DOTALL)
# Beyond so many loops, those that need nothing are folded away.
_MANY_LOOPS = 30


def shared_cycles(rows: Sequence[Mapping[str, Any]]) -> list[str]:
    """A sentence for each group of loops that cycle together."""
    sentences = []
    for number in sorted({row["group"] for row in rows if row["group"]}):
        group = [row for row in rows if row["group"] == number]
        period = next(filter(None, (row["period_s"] for row in group)), None)
        sentences.append(words.shared_cycle([row["name"] for row in group], period, group[0]["source"]))
    return sentences


def tally(rows: Sequence[Mapping[str, Any]], reused: int = 0) -> str:
    counts = Counter(row["status"] for row in rows)
    parts = ", ".join(f"{counts[status]:,} {text}" for status, text in STATUSES.items() if counts[status])
    sentences = [f"{len(rows):,} {'loops' if len(rows) > 1 else 'loop'}: {parts}."]
    if risky := sum(row["present"] in RISKY for row in rows):
        sentences.append(f"Present settings that are fragile or unstable: {risky:,}.")
    if faulty := sum(need_of(row) not in (None, *RISKY) for row in rows):
        sentences.append(f"Loops whose log shows a fault: {faulty:,}.")
    if reused:
        sentences.append(f"Unchanged since the last run: {reused:,}.")
    return " ".join(sentences)


def _cell(value: str | float | None) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, int | float) else inert_cell(value or "")


def write(summary: Mapping[str, Any], overview: Overview, folder: Path) -> None:
    text = io.StringIO()
    cells = (map(_cell, row.values()) for row in summary["loops"])
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *cells])
    # The mark makes Excel read the file as UTF-8.
    write_whole(folder / "summary.csv", "\ufeff" + text.getvalue())
    write_whole(folder / "summary.json", to_json(summary))
    write_whole(folder / "plotly.js", plotly_script())
    write_whole(folder / "summary.html", _page(summary, overview))
    for row in overview.rows:
        if row.get("clues"):
            _tell_of_neighbours(folder / row["diagnosis_report"], row)


def _page(summary: Mapping[str, Any], overview: Overview) -> str:
    rows = [row | line | {"need": need_of(row)} for row, line in zip(overview.rows, summary["loops"], strict=True)]
    is_quiet = [len(rows) > _MANY_LOOPS and not row["need"] and bool(row["verdict"]) for row in rows]
    changes = [(each, row) for row in rows for each in {one.effect: one for one in row.get("changes", ())}.values()]
    return render(
        "batch.html",
        "",
        title="Loops that need attention",
        tally=tally(summary["loops"]),
        warnings=summary["warnings"],
        loops=[row for row, quiet in zip(rows, is_quiet, strict=True) if not quiet],
        quiet_loops=[row for row, quiet in zip(rows, is_quiet, strict=True) if quiet],
        tuned=any(row["status"] == "tuned" for row in rows),
        changes=sorted(changes, key=lambda pair: pair[0].time, reverse=True),
        groups=zip(overview.groups, shared_cycles(summary["loops"]), strict=True),
        by_name={row["name"]: row for row in rows},
        labels=LABELS,
        words=words,
        sketches=sketches,
        settings_text=settings_text,
        format_number=format_number,
    )


def _tell_of_neighbours(path: Path, row: Mapping[str, Any]) -> None:
    """A loop's own page was made before the others were known."""
    page = path.read_text(encoding="utf-8")
    card = render("neighbours.html", "", row=row).strip()
    if (told := _SITE_CARD.sub(lambda _: card, page, count=1)) != page:
        write_whole(path, told)
