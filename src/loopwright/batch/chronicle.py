"""A loop's periods, changes and settings through all its exports."""

import json
import math
import sqlite3
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from loopwright.batch.figures import HOUR
from loopwright.diagnosis.effects import CYCLING, effect_of

_EPOCH = datetime(1970, 1, 1)  # the site's clock has no zone
# Settings from two exports differ if the gain or the integral time does by this factor.
_RETUNED = 1.4
# Hours on either side of a seam, over which the error is compared.
_COMPARED_HOURS = 7 * 24
# Seconds. Two exports may date one change a little apart.
_SAME_CHANGE = 6 * HOUR


@dataclass(frozen=True)
class SitePeriod:
    """A time with one verdict. `kc` and `ti` are the settings that the log shows, as in a diagnosis, or None."""

    start: datetime
    end: datetime
    verdict: str
    kc: float | None
    ti: float | None


@dataclass(frozen=True)
class SiteChange:
    """`kind` is "settings" or "behaviour", and `effect` is "better", "worse" or "unclear"."""

    time: datetime
    kind: str
    effect: str


@dataclass(frozen=True)
class SiteSettings:
    """The gain in OP per PV unit, and the integral time in seconds, from `start` on."""

    start: datetime
    kc: float
    ti: float | None


def on_calendar(seconds: float) -> datetime:
    return _EPOCH + timedelta(seconds=round(seconds))


class Chronicle:
    """Where exports overlap, each counts up to the middle of the overlap. One that lies within another is left out."""

    def __init__(self, database: sqlite3.Connection, loop: str, until: float = math.inf) -> None:
        self._database, self._loop = database, loop
        query = "SELECT * FROM exports WHERE loop = ? AND end <= ? ORDER BY start, end DESC, id DESC"
        exports: list[Any] = []
        for export in database.execute(query, [loop, until]):
            if not exports or export["end"] > exports[-1]["end"]:
                exports.append(export)
        seams = [-math.inf, *((one["end"] + other["start"]) / 2 for one, other in pairwise(exports)), math.inf]
        self.periods: list[SitePeriod] = []
        self.changes: list[SiteChange] = []
        for export, (start, end) in zip(exports, pairwise(seams), strict=False):
            self._add(export, start, end)

    def _add(self, export: sqlite3.Row, start: float, end: float) -> None:
        query = "SELECT * FROM periods WHERE export = ? AND end > ? AND start < ? ORDER BY start"
        revised = {export["own_verdict"]: json.loads(export["line"]).get("verdict")}
        periods = [
            SitePeriod(
                on_calendar(max(row["start"], start)),
                on_calendar(min(row["end"], end)),
                revised.get(row["verdict"], row["verdict"]),
                row["kc"],
                row["ti_s"],
            )
            for row in self._database.execute(query, [export["id"], start, end])
        ]
        query = "SELECT * FROM changes WHERE export = ? AND time >= ? AND time < ? ORDER BY time"
        rows = self._database.execute(query, [export["id"], start, end])
        changes = [SiteChange(on_calendar(row["time"]), row["kind"], row["effect"]) for row in rows]
        if self.changes and changes and (changes[0].time - self.changes[-1].time).total_seconds() < _SAME_CHANGE:
            del changes[0]
        elif seam := self._change_at_seam(periods, start):
            self.changes.append(seam)
        elif self.periods and periods and _continues(self.periods[-1], periods[0]):
            periods[0] = replace(periods[0], start=self.periods.pop().start)
        self.periods += periods
        self.changes += changes

    def _change_at_seam(self, periods: list[SitePeriod], seam: float) -> SiteChange | None:
        """One that neither export could see, since each lies on one side of it."""
        before, after = (
            next((each for each in side if each.verdict not in ("out-of-service", "cannot-tell")), None)
            for side in (self.periods[::-1], periods)
        )
        if before is None or after is None:
            return None
        retuned = _differ(before, after)
        is_same = before.verdict == after.verdict or {before.verdict, after.verdict} <= set(CYCLING)
        if is_same and not retuned:
            return None
        old, new = (self._error(seam / HOUR + shift) for shift in (-_COMPARED_HOURS, 0))
        effect = effect_of(before.verdict, after.verdict, new / old if old and new else None)
        return SiteChange(after.start, "settings" if retuned else "behaviour", effect)

    def _error(self, first_hour: float) -> float | None:
        query = "SELECT sum(absolute_error) / sum(in_control_s) FROM hours WHERE loop = ? AND hour >= ? AND hour < ?"
        found = self._database.execute(query, [self._loop, first_hour, first_hour + _COMPARED_HOURS]).fetchone()[0]
        return None if found is None else float(found)

    @property
    def settings(self) -> list[SiteSettings]:
        retunes = [change.time for change in self.changes if change.kind == "settings"]
        found: list[SiteSettings] = []
        for period in self.periods:
            if period.kc is None:
                continue
            if found and not any(found[-1].start < time <= period.start for time in retunes):
                found[-1] = SiteSettings(found[-1].start, period.kc, period.ti)
            else:
                found.append(SiteSettings(period.start, period.kc, period.ti))
        return found

    @property
    def since(self) -> datetime | None:
        """From when the latest verdict has held; None if no other came before it."""
        in_service = [period for period in self.periods if period.verdict != "out-of-service"]
        for before, after in reversed(list(pairwise(in_service))):
            if before.verdict != after.verdict and not {before.verdict, after.verdict} <= set(CYCLING):
                return after.start
        return None


def _continues(before: SitePeriod, after: SitePeriod) -> bool:
    return before.verdict == after.verdict and (after.start - before.end).total_seconds() <= HOUR


def _differ(before: SitePeriod, after: SitePeriod) -> bool:
    pairs = ((before.kc, after.kc), (before.ti, after.ti))
    return any(not 1 / _RETUNED < new / old < _RETUNED for old, new in pairs if old and new)
