"""The finished loops, seen beside each other and beside their own past."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from loopwright.batch.chronicle import Chronicle, SiteChange, on_calendar
from loopwright.batch.figures import HOUR, TREND_POINTS, binned_error
from loopwright.batch.history import SiteHistory
from loopwright.batch.ranking import urgency
from loopwright.diagnosis.clues import Clues
from loopwright.diagnosis.neighbours import CycleGroup, Neighbour, cycle_groups, masters_of, revised_verdicts
from loopwright.wording import batch as words

COLUMNS = (
    *("rank", "name", "file", "status", "present", "present_ms", "present_from", "improvement_percent"),
    *("type", "action", "kc", "ti_s", "td_s", "b", "ms", "vendor", "vendor_settings"),
    *("model", "message", "report", "design"),
    *("verdict", "diagnosis", "stiction", "stiction_score", "period_s", "op_swing", "group", "harris"),
    *("diagnosis_report", "trust"),
    *("inner_type", "inner_action", "inner_kc", "inner_ti_s", "inner_td_s", "inner_b"),
    *("source", "master", "since", "change", "change_kind", "change_time", "present_kc", "present_ti_s"),
    *("tests", "gain_spread", "tag", "importance", "note"),
)
# Seconds before a log's end. An older change is no news, and the trend reaches back three times as far.
_NEWS = 31 * 24 * HOUR


@dataclass(frozen=True)
class Overview:
    """`rows` are ranked, and have keys beyond the summary's columns, for its page."""

    rows: list[dict[str, Any]]
    groups: list[CycleGroup]

    @property
    def lines(self) -> list[dict[str, Any]]:
        return [{column: row.get(column) for column in COLUMNS} for row in self.rows]


def overview_of(finished: Iterable[Mapping[str, Any]], history: SiteHistory) -> Overview:
    """The history learns each loop's line too."""
    rows = {row["name"]: dict(row) for row in sorted(finished, key=lambda row: row["name"])}
    groups = _compare(rows)
    kept = [row for row in rows.values() if row.get("tag")]
    history.revise(_lines(kept))
    with history.opened() as database:
        for row in kept:
            row |= _from_history(database, row)
    ranked = sorted(rows.values(), key=urgency)
    for rank, row in enumerate(ranked, 1):
        row["rank"] = rank
    history.revise(_lines(kept))
    return Overview(ranked, groups)


def _lines(rows: list[dict[str, Any]]) -> dict[tuple[str, str], dict[str, Any]]:
    return {(row["tag"], row["fingerprint"]): {column: row.get(column) for column in COLUMNS} for row in rows}


def _compare(rows: dict[str, dict[str, Any]]) -> list[CycleGroup]:
    loops = [
        Neighbour(
            name,
            row["verdict"],
            bool(row["period_s"]),
            row["stiction_score"] or 0.0,
            Clues.model_validate(row["clues"]),
        )
        for name, row in rows.items()
        if row.get("clues")
    ]
    masters = masters_of(loops)
    groups = cycle_groups(loops, masters)
    for slave, master in masters.items():
        rows[slave]["master"] = master
    for number, group in enumerate(groups, 1):
        for loop in group.members:
            rows[loop.name] |= {"group": number, "source": group.source.name if group.source else None}
    slaves = {master: slave for slave, master in masters.items()}
    for name, verdict in revised_verdicts(loops, groups, masters).items():
        source = rows[name].get("source") or (slaves.get(name) if verdict == "outside" else None)
        rows[name] |= {"verdict": verdict, "stiction": False, "source": source, "revised": True}
        rows[name]["diagnosis"] = words.revised_headline(source)
    return groups


def _from_history(database: Any, row: Mapping[str, Any]) -> dict[str, Any]:
    found = dict(database.execute("SELECT importance, note FROM loops WHERE name = ?", [row["tag"]]).fetchone())
    if (end := row.get("end")) is None:
        return found
    past = Chronicle(database, row["tag"], end + 1)
    news = [change for change in past.changes if change.time > on_calendar(end - _NEWS)]
    found |= {"since": _stamp(past.since) or row.get("since"), "changes": news}
    if news:
        found |= {"change": news[-1].effect, "change_kind": news[-1].kind, "change_time": _stamp(news[-1].time)}
    query = "SELECT hour, in_control_s, absolute_error FROM hours WHERE loop = ? AND hour BETWEEN ? AND ?"
    hours = np.array(list(map(tuple, database.execute(query, [row["tag"], (end - 3 * _NEWS) / HOUR, end / HOUR]))))
    start = row["start"]
    if len(hours) >= TREND_POINTS and hours[:, 0].min() < math.floor(start / HOUR):
        start, found["trend"] = hours[:, 0].min() * HOUR, binned_error(*hours.T)
    first, last = on_calendar(start), on_calendar(end)
    return found | {"first": first, "last": last, "marks": _marks(past.changes, first, last)}


class ErrorTrend(NamedTuple):
    """The mean absolute error in equal parts of the time from `first` to `last`."""

    values: list[float | None]
    first: datetime | None
    last: datetime | None


def error_trend(database: Any, tag: str) -> ErrorTrend:
    """Over the last months of a loop's history. It is empty if its logs have no dates."""
    query = """SELECT hour, in_control_s, absolute_error FROM hours
        WHERE loop = :tag AND hour >= (SELECT max(hour) FROM hours WHERE loop = :tag) - :reach"""
    hours = np.array(list(map(tuple, database.execute(query, {"tag": tag, "reach": 3 * _NEWS / HOUR}))))
    if not len(hours):
        return ErrorTrend([], None, None)
    first, last = hours[:, 0].min(), hours[:, 0].max() + 1
    return ErrorTrend(binned_error(*hours.T), on_calendar(first * HOUR), on_calendar(last * HOUR - 1))


def _marks(changes: list[SiteChange], first: datetime, last: datetime) -> list[tuple[float, str]]:
    """Where each change lies along the trend, from 0 to 1, with its effect."""
    return [((each.time - first) / (last - first), each.effect) for each in changes if first < each.time < last]


def _stamp(time: datetime | None) -> str | None:
    return time.isoformat(" ", "minutes") if time else None
