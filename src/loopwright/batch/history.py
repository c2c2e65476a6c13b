"""A site's history, in one SQLite file of the results folder.

Each export's findings are kept as they were made, and `chronicle` joins them when they are read. So neither the order
of the exports nor their overlaps matter. A loop's export is added in one transaction.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from loopwright.batch.figures import Chapter
from loopwright.core.errors import InputError
from loopwright.core.text import quoted

FILE_NAME = "history.sqlite"
FORMAT = 1
_PATIENCE = 30.0
_TABLES = (
    "about (format INTEGER NOT NULL)",
    "loops (name TEXT PRIMARY KEY, importance REAL NOT NULL DEFAULT 1, note TEXT NOT NULL DEFAULT '')",
    """exports (id INTEGER PRIMARY KEY, loop TEXT NOT NULL REFERENCES loops, fingerprint TEXT NOT NULL,
        listed_as TEXT NOT NULL, start REAL, end REAL, own_verdict TEXT, line TEXT NOT NULL)""",
    """periods (export INTEGER NOT NULL REFERENCES exports ON DELETE CASCADE,
        start REAL NOT NULL, end REAL NOT NULL, verdict TEXT NOT NULL, kc REAL, ti_s REAL)""",
    """changes (export INTEGER NOT NULL REFERENCES exports ON DELETE CASCADE,
        time REAL NOT NULL, kind TEXT NOT NULL, effect TEXT NOT NULL)""",
    """hours (loop TEXT NOT NULL REFERENCES loops, hour INTEGER NOT NULL, logged_s REAL, in_control_s REAL,
        manual_s REAL, saturated_s REAL, frozen_s REAL, stopped_s REAL, absolute_error REAL, op_travel REAL,
        PRIMARY KEY (loop, hour)) WITHOUT ROWID""",
)
_FURTHER = (
    "INDEX exports_of_loop ON exports (loop)",
    "INDEX periods_of_export ON periods (export)",
    "INDEX changes_of_export ON changes (export)",
    """VIEW days AS SELECT loop, date(hour * 3600, 'unixepoch') AS day, sum(logged_s) / 3600 AS hours,
        100 * sum(manual_s) / sum(logged_s) AS manual_percent,
        100 * sum(saturated_s) / sum(logged_s) AS saturated_percent,
        100 * sum(frozen_s) / sum(logged_s) AS frozen_percent,
        100 * sum(stopped_s) / sum(logged_s) AS stopped_percent,
        sum(absolute_error) / sum(in_control_s) AS mean_error,
        3600 * sum(op_travel) / sum(in_control_s) AS op_travel
        FROM hours WHERE logged_s > 0 GROUP BY loop, day""",
)
# Of two exports that cover an hour, the one that has more of it counts; and else the first.
_ADD_HOUR = """INSERT OR REPLACE INTO hours SELECT :loop, :hour, :logged_s, :in_control_s, :manual_s, :saturated_s,
    :frozen_s, :stopped_s, :absolute_error, :op_travel
    WHERE NOT EXISTS (SELECT 1 FROM hours WHERE loop = :loop AND hour = :hour AND logged_s >= :logged_s)"""


class SiteHistory:
    """Each call has a connection of its own, so threads and other programs may use the file meanwhile."""

    def __init__(self, folder: Path, *, create: bool) -> None:
        self.path = folder / FILE_NAME
        if not create and not self.path.is_file():
            raise InputError(f"{quoted(folder)} holds no history.", "Give the output folder of a batch.")
        with self.opened(writing=create) as database:
            if create and not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                for statement in (*(f"TABLE {table}" for table in _TABLES), *_FURTHER):
                    database.execute(f"CREATE {statement}")
                database.execute("INSERT INTO about VALUES (?)", [FORMAT])
                database.execute(f"PRAGMA user_version = {FORMAT}")
            if (found := database.execute("SELECT max(format) FROM about").fetchone()[0]) != FORMAT:
                raise InputError(
                    f"{quoted(self.path)} has format {found}, and this release reads format {FORMAT}.",
                    "Upgrade loopwright, or use another folder.",
                )

    @contextmanager
    def opened(self, *, writing: bool = False) -> Iterator[sqlite3.Connection]:
        """One transaction."""
        try:
            with closing(sqlite3.connect(self.path, timeout=_PATIENCE, isolation_level=None)) as database:
                database.row_factory = sqlite3.Row
                database.execute("PRAGMA foreign_keys = ON")
                database.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                yield database
                database.execute("COMMIT")
        except sqlite3.Error as error:
            raise InputError(
                f"Cannot use the history {quoted(self.path)}: {error}.",
                "Close any program that holds it. If it is damaged, restore a copy, or move it away to begin anew.",
            ) from None

    def holds(self, loop: str, fingerprint: str) -> bool:
        with self.opened() as database:
            found = database.execute("SELECT 1 FROM exports WHERE loop = ? AND fingerprint = ?", [loop, fingerprint])
            return found.fetchone() is not None

    def add(self, loop: str, fingerprint: str, chapter: Chapter, line: Mapping[str, Any]) -> None:
        """It takes the place of an export over the very same time that the summary listed under the same name."""
        with self.opened(writing=True) as database:
            span = [loop, line["name"].encode(errors="replace").decode(), chapter.start, chapter.end]
            database.execute("INSERT OR IGNORE INTO loops (name) VALUES (?)", [loop])
            same = "DELETE FROM exports WHERE loop = ? AND listed_as = ? AND start IS ? AND end IS ?"
            if database.execute(same, span).rowcount:
                inner = [loop, *(chapter.hours[at].hour for at in (0, -1))] if chapter.hours else [loop, 0, 0]
                database.execute("DELETE FROM hours WHERE loop = ? AND hour > ? AND hour < ?", inner)
            export = database.execute(
                "INSERT INTO exports (loop, listed_as, start, end, fingerprint, own_verdict, line) "
                "VALUES (?, ?, ?, ?, ?, ?, ?)",
                [*span, fingerprint, line.get("verdict"), json.dumps(line)],
            ).lastrowid
            database.executemany(
                "INSERT INTO periods VALUES (?, ?, ?, ?, ?, ?)", ((export, *each) for each in chapter.periods)
            )
            database.executemany(
                "INSERT INTO changes VALUES (?, ?, ?, ?)", ((export, *each) for each in chapter.changes)
            )
            database.executemany(_ADD_HOUR, ({"loop": loop, **each._asdict()} for each in chapter.hours))

    def revise(self, lines: Mapping[tuple[str, str], Mapping[str, Any]]) -> None:
        """Keep the summary's line for each loop and fingerprint, as it stands once the loops have been compared."""
        with self.opened(writing=True) as database:
            database.executemany(
                "UPDATE exports SET line = ? WHERE loop = ? AND fingerprint = ?",
                ((json.dumps(line), *key) for key, line in lines.items()),
            )
