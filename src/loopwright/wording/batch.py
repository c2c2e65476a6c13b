"""The findings of a batch."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
from loopwright.wording.diagnosis import LABELS

_SOURCE_GROUNDS = {
    "valve": "Its valve shows the plainest signs of sticking.",
    "tuning": "Its own log ties the cycle to its settings.",
    "sensor": "It hunts between the steps of its sensor.",
    "harmonics": "Its cycle has the strongest harmonics, which each process on the way weakens.",
    "lead": "The cycle swells and fades there first.",
    "": "Put the first of them in manual for a few periods, and see whether the others calm down.",
}
# How far the work on a loop has come, or its latest verification.
STAGES = {
    "begun": "in progress",
    "planned": "test planned",
    "kept": "settings to verify",
    "as-predicted": "verified",
    "settings-differ": "entered differently",
    "process-differs": "process differs",
    "cannot-tell": "not yet proved",
}
# A site's line for a loop whose new settings were verified after its last export.
RETUNED = {"kind": "healthy", "cause": "retuned", "since": "", "next": "Add a new export"}
_NOT_READ = {"needs-columns": "name its columns", "failed": "failed", "declined": "declined"}


@finding("unused-columns")
def unused_columns(unused: Sequence[str], known: Sequence[str]) -> str:
    return f"These columns are not used: {', '.join(map(quoted, unused))}. The known ones are: {', '.join(known)}."


@finding("unused-columns")
def unused_cells(column: str, rows: Sequence[int], choices: Sequence[str]) -> str:
    where = f"row {rows[0]}" if len(rows) == 1 else f"{len(rows):,} rows, from row {rows[0]} on"
    form = "steps such as 0:100,480:0" if column == "op_steps" else "a number above zero"
    wanted = f"one of: {', '.join(choices)}" if choices else form
    return f"The column {quoted(column)} is not used in {where}. To count as an option, a cell must be {wanted}."


@finding("cluster-lost")
def cluster_lost(cause: str) -> str:
    return f"{cause} The finished loops are kept. Mend the cluster, and run the same command to go on."


def shared_cycle(names: Sequence[str], period: float | None, source: str | None) -> str:
    start = f"Start with {source}." if source else "The source is not clear."
    every = f", about every {format_number(period, 2)} s" if period else ""
    return f"{listed(names)} swing in step{every}. {start}"


def source_grounds(grounds: str) -> str:
    return _SOURCE_GROUNDS[grounds]


def revised_headline(source: str | None) -> str:
    if source:
        return f"The loop oscillates, probably driven by {source}."
    return "The loop oscillates with others. The logs cannot tell where that starts."


def cause(row: Mapping[str, Any]) -> str:
    """A line of the summary in a few words."""
    if not row["verdict"]:
        return _NOT_READ.get(row["status"], row["status"])
    text = LABELS.get(row["verdict"], row["verdict"])
    if row["source"] == row["name"]:
        text += ", and upsets others"
    elif row["source"] and row["verdict"] == "outside":
        text = f"cycles, driven by {row['source']}"
    if row["present"] in ("unstable", "fragile"):
        return f"{row['present']} settings" + ("" if row["verdict"] in ("no-fault", "manual") else f"; {text}")
    return "a test in manual" if (row["verdict"], row["status"]) == ("manual", "tuned") else text


def retuning(row: Mapping[str, Any]) -> str:
    if row["status"] != "tuned":
        return ""
    if row["stiction"] and row["verdict"] == "valve":
        return "see to the valve first"
    gain = row["improvement_percent"]
    text = "new settings" if gain is None else f"{abs(gain):.0f} % {'better' if gain >= 0 else 'slower'}"
    return f"{text}, doubtful" if row["trust"] == "doubtful" else text


def day(time: datetime) -> str:
    return f"{time:%Y-%m-%d}"


def latest_change(row: Mapping[str, Any]) -> str:
    when = change(row["change_kind"], datetime.fromisoformat(row["change_time"]))
    return f"{row['name']} {when}, and is {row['change']} since."


def change(kind: str, time: datetime) -> str:
    return f"{'was retuned' if kind == 'settings' else 'changed'} on {day(time)} at {time:%H:%M}"


def own_change(kind: str, time: datetime, effect: str) -> str:
    outcome = "with no clear effect" if effect == "unclear" else f"and is {effect} since"
    return f"It {change(kind, time)}, {outcome}."


def site_tally(loops: int, needy: int) -> str:
    need = "needs" if needy == 1 else "need"
    return f"{loops:,} {'loop' if loops == 1 else 'loops'}, of which {needy or 'none'} {need} attention"


@finding("note-not-kept")
def note_not_kept(cause: str) -> str:
    return f"A note or an importance was not kept. {cause}"


@finding("inner-pv-unread")
def inner_pv_unread(cause: str) -> str:
    return f"It is tuned as a single loop, since its inner_pv cannot be read. {cause}"
