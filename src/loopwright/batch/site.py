"""A site's history, for programs: its loops by need, each loop's past, and the user's notes."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

from loopwright.batch.chronicle import Chronicle, SiteChange, SitePeriod, SiteSettings
from loopwright.batch.history import SiteHistory
from loopwright.batch.ranking import urgency
from loopwright.core.errors import InputError
from loopwright.core.text import quoted

_LONGEST_NOTE = 10_000
_LATEST = """SELECT name, importance, note,
    (SELECT line FROM exports WHERE loop = name ORDER BY end DESC, start, id DESC LIMIT 1) AS line FROM loops"""


@dataclass(frozen=True)
class SiteLoop:
    """A loop as its latest export shows it.

    Attributes
    ----------
    name : str
        Its name in the history, which is `tag` in the summary.
    verdict, headline : str
        As in a diagnosis, after the comparison with the other loops.
    since : datetime or None
        From when the verdict has held, if the history shows another before it.
    source : str or None
        The loop that its cycle most likely comes from.
    importance : float
    note : str
    summary : mapping
        Its line of summary.csv, by column.
    """

    name: str
    verdict: str
    headline: str
    since: datetime | None
    source: str | None
    importance: float
    note: str
    summary: Mapping[str, Any]


@dataclass(frozen=True)
class SiteDay:
    """A loop's figures for one day of the site's clock.

    Attributes
    ----------
    day : date
    hours : float
        How much of the day was logged.
    manual_percent, saturated_percent, frozen_percent, stopped_percent : float
        Shares of that time.
    mean_error, op_travel : float or None
        The mean absolute error in PV units, and the OP's travel in an hour. None if the loop was never in control.
    """

    day: date
    hours: float
    manual_percent: float
    saturated_percent: float
    frozen_percent: float
    stopped_percent: float
    mean_error: float | None
    op_travel: float | None


class Site:
    """The history in a batch's results folder, as `open_site` returns it.

    Every call reads or writes the file, so there is nothing to save or close. Times are those of the site's own clock.
    A loop whose logs have no dates has no days, periods, changes or settings. An unknown name raises `InputError`.

    Examples
    --------
    >>> site = open_site("results")  # doctest: +SKIP
    >>> site.set_note(site.loops()[0].name, "Valve ordered")  # doctest: +SKIP
    """

    def __init__(self, history: SiteHistory) -> None:
        self._history = history

    def loops(self) -> list[SiteLoop]:
        """Every loop that any export has held, those that most need attention first."""
        with self._history.opened() as database:
            rows = database.execute(_LATEST).fetchall()
        return sorted(map(_loop_of, rows), key=lambda loop: urgency(loop.summary))

    def loop(self, name: str) -> SiteLoop:
        """One loop by its name."""
        with self._history.opened() as database:
            row = database.execute(f"{_LATEST} WHERE name = ?", [_storable(name)]).fetchone()
        if row is None:
            names = ", ".join(quoted(loop.name) for loop in self.loops()[:5])
            raise InputError(f"The history has no loop {quoted(name)}.", f"Give a name such as {names}.")
        return _loop_of(row)

    def days(self, name: str) -> list[SiteDay]:
        """The loop's figures for each day that was logged."""
        self.loop(name)
        with self._history.opened() as database:
            rows = database.execute("SELECT * FROM days WHERE loop = ? ORDER BY day", [name]).fetchall()
        return [SiteDay(date.fromisoformat(day), *figures) for _, day, *figures in rows]

    def periods(self, name: str) -> list[SitePeriod]:
        """The loop's periods, each with its `start`, `end` and `verdict`, in the order of time."""
        return self._chronicle(name).periods

    def changes(self, name: str) -> list[SiteChange]:
        """The loop's changes, each with its `time`, `kind` and `effect`, in the order of time."""
        return self._chronicle(name).changes

    def settings(self, name: str) -> list[SiteSettings]:
        """The settings that the logs show in use, each with its `start`, `kc` and `ti`. The last are the latest."""
        return self._chronicle(name).settings

    def set_note(self, name: str, note: str) -> None:
        """Keep a text with the loop. An empty one removes it."""
        if not isinstance(note, str) or len(note) > _LONGEST_NOTE:
            raise InputError(f"A note is a text of at most {_LONGEST_NOTE:,} characters.", "Shorten it.")
        self._set("UPDATE loops SET note = ? WHERE name = ?", _storable(note), name)

    def set_importance(self, name: str, importance: float) -> None:
        """Faulty loops are ranked by this first. It is 1 at first, and 0 puts a loop last."""
        if not isinstance(importance, Real) or not 0 <= importance < math.inf:
            raise InputError(f"An importance cannot be {quoted(importance)}.", "Give a number from 0 up; 1 is usual.")
        self._set("UPDATE loops SET importance = ? WHERE name = ?", float(importance), name)

    def _set(self, statement: str, value: str | float, name: str) -> None:
        self.loop(name)
        with self._history.opened(writing=True) as database:
            database.execute(statement, [value, name])

    def _chronicle(self, name: str) -> Chronicle:
        self.loop(name)
        with self._history.opened() as database:
            return Chronicle(database, name)


def _storable(text: str) -> str:
    return str(text).encode(errors="replace").decode()


def _loop_of(row: Any) -> SiteLoop:
    line = json.loads(row["line"]) | {"importance": row["importance"], "note": row["note"]}
    since = datetime.fromisoformat(line["since"]) if line.get("since") else None
    return SiteLoop(
        row["name"], line["verdict"], line["diagnosis"], since, line.get("source"), row["importance"], row["note"], line
    )


def open_site(folder: str | PathLike[str]) -> Site:
    """Open the history that `loopwright batch` keeps in its results folder.

    Parameters
    ----------
    folder : path or str
        The batch's output folder.

    Returns
    -------
    Site
        The loops by need, each loop's days, periods, changes and settings, and the notes and importance.

    Raises
    ------
    InputError
        If the folder has no history, or one that is damaged or from a later release.

    Examples
    --------
    >>> [(loop.name, loop.verdict) for loop in open_site("results").loops()]  # doctest: +SKIP
    [('FIC102.PV', 'valve'), ('PIC110.PV', 'outside'), ('FIC101.PV', 'no-fault')]
    """
    return Site(SiteHistory(Path(folder), create=False))
