"""A batch: what has to be done, doing it, and keeping each result as it comes."""

import hashlib
import json
import os
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from loopwright.batch import executors, summary
from loopwright.batch.exports import Exports, PartLayout
from loopwright.batch.history import SiteHistory
from loopwright.batch.loops import MARKER, OWN_WORK, Loop, find_loops, reading_of, with_distinct_names
from loopwright.batch.origins import remember_origins
from loopwright.batch.overview import COLUMNS, overview_of
from loopwright.batch.record import Record
from loopwright.batch.site import Site
from loopwright.batch.worker import Finished, Task, to_retry, tune_loop
from loopwright.core.documents import FORMAT, document, to_json
from loopwright.core.errors import InputError
from loopwright.core.files import write_whole
from loopwright.core.machine import cores
from loopwright.core.progress import announce
from loopwright.core.text import quoted
from loopwright.logs.limits import check_bytes
from loopwright.wording.audience import option
from loopwright.wording.batch import cluster_lost, note_not_kept

_SIGNALS = ("pv", "op", "sp", "inner_pv")


def run_batch(
    source: Path,
    output: Path,
    defaults: Mapping[str, Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    no_tune: bool = False,
    notes: Mapping[str, str] | None = None,
    importance: Mapping[str, float] | None = None,
) -> dict[str, Any]:
    """The summary, which is also written into `output`. Loops whose log and options have not changed are not redone.

    `notes` and `importance` go into the history, by each loop's name there.
    """
    opener = partial(executors.cluster, scheduler) if scheduler else partial(executors.local, workers or cores())
    with closing(Exports()) as exports:
        loops, warnings = find_loops(source, {**defaults, "no_tune": True} if no_tune else defaults, exports)
        folder = _Folder(output, [source, *(loop.path for loop in loops)])
        batch = _Batch(folder, opener, exports, "Diagnosing" if no_tune else "Tuning")
        batch.run(loops)
        batch.run(batch.loops_within(loops))
    remember_origins(output, batch.in_history)
    if batch.lost:
        warnings.append(cluster_lost(batch.lost))
    warnings += _annotate(Site(folder.history), notes or {}, importance or {})
    overview = overview_of(batch.rows.values(), folder.history)
    found = document(loops=overview.lines, reused=batch.reused, warnings=warnings)
    summary.write(found, overview, output)
    return found


def _annotate(site: Site, notes: Mapping[str, str], importance: Mapping[str, float]) -> Iterator[str]:
    """A slip in a name must not cost the summary."""
    changes = [partial(site.set_note, *each) for each in notes.items()]
    for change in changes + [partial(site.set_importance, *each) for each in importance.items()]:
        try:
            change()
        except InputError as error:
            yield note_not_kept(str(error))


class _Batch:
    """`rows` holds each finished loop's line by its name. `lost` says how the cluster went, if it did."""

    def __init__(self, folder: _Folder, opener: executors.Opener, exports: Exports, doing: str) -> None:
        self.rows: dict[str, Mapping[str, Any]] = {}
        self.in_history: list[tuple[Loop, Mapping[str, Any]]] = []
        self.reused, self.lost = 0, ""
        self._folder, self._opener, self._total = folder, opener, 0
        self._exports, self._doing = exports, doing

    def run(self, loops: list[Loop]) -> None:
        self._total = len(self.rows) + len(loops)
        waiting = self._unfinished(loops)
        try:
            if not self.lost and (first := next(waiting, None)):
                self._work(chain([first], waiting))
        except executors.ClusterLostError as error:
            self.lost = str(error)
        deque(waiting, 0)  # the results of an earlier run are still taken up
        for loop in loops:
            if loop.name not in self.rows:
                self._keep(loop, self._folder.store(loop, "", to_retry(f"Not done. {self.lost}")))

    def loops_within(self, loops: list[Loop]) -> list[Loop]:
        """Those of each file that proved to hold several. They take the place of its row."""
        found = []
        for loop in loops:
            if pvs := self.rows[loop.name].get("pvs"):
                del self.rows[loop.name]
                found += [
                    replace(loop, name=f"{loop.name} {pv}", options={**loop.options, "pv": pv}, tag=pv) for pv in pvs
                ]
        return with_distinct_names(found, self.rows)

    def _keep(self, loop: Loop, row: Mapping[str, Any]) -> None:
        self.rows[loop.name] = {"name": loop.name, "file": loop.file, **row}
        if row.get("tag"):
            self.in_history.append((loop, row))
        announce(f"{self._doing}: {len(self.rows):,} of {self._total:,} loops", len(self.rows) / self._total)

    def _unfinished(self, loops: list[Loop]) -> Iterator[tuple[Loop, str, Task]]:
        release = version("loopwright")
        for loop in loops:
            try:
                if pvs := self._pvs_of_large_export(loop):
                    self._keep(loop, {"status": "needs-columns", "pvs": pvs})
                    continue
                content, layout = self._content(loop)
                task = Task(loop.name, loop.file, content, loop.options, layout, loop.tag)
            except InputError as error:
                self._keep(loop, self._folder.store(loop, "", to_retry(loop.fault or str(error))))
                continue
            if known := self._folder.known(loop, mark := _fingerprint(task, release)):
                self.reused += 0 if known.get("pvs") else 1
                self._keep(loop, known)
            else:
                yield loop, mark, task

    def _pvs_of_large_export(self, loop: Loop) -> list[str]:
        """A small one is recognised by its worker."""
        if loop.fault or not loop.options.keys().isdisjoint(_SIGNALS) or not self._exports.is_large(loop.path):
            return []
        export = self._exports.of(loop.path, reading_of(loop.options))
        return list(export.loops) if export else []

    def _content(self, loop: Loop) -> tuple[bytes, PartLayout | None]:
        """The loop's part of an export, if that has every signal that is asked for; or else the whole file."""
        pv = loop.options.get("pv")
        if not loop.fault and pv and (loop.tag == pv or self._exports.is_large(loop.path)):
            export = self._exports.of(loop.path, reading_of(loop.options))
            names = export.loops.get(pv, []) if export else []
            if export and all(loop.options[key] in names for key in _SIGNALS if key in loop.options):
                return export.part(names)
        return _whole_file(loop), None

    def _work(self, items: Iterator[tuple[Loop, str, Task]]) -> None:
        def start(executor: Executor, item: tuple[Loop, str, Task]) -> Future[Finished]:
            return executor.submit(tune_loop, item[2])

        with closing(executors.completed(self._opener, start, items)) as outcomes:
            for (loop, mark, _), outcome in outcomes:
                if isinstance(outcome, BaseException):
                    outcome = to_retry(
                        f"Its worker was lost twice ({type(outcome).__name__}), perhaps for lack of memory."
                    )
                self._keep(loop, self._folder.store(loop, mark, outcome))


def _whole_file(loop: Loop) -> bytes:
    if loop.fault:
        raise InputError(loop.fault, "")
    try:
        check_bytes(loop.path.stat().st_size)
        if not loop.path.is_file():
            raise OSError(0, "it is not a file")
        return loop.path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read {quoted(loop.file)}: {getattr(error, 'strerror', error)}.", "Check the path."
        ) from None


def _fingerprint(task: Task, release: str) -> str:
    about = json.dumps([release, task.name, task.file, task.options], sort_keys=True)
    return hashlib.sha256(about.encode() + task.content).hexdigest()


class _Folder:
    """A loop's record is written last, so one that exists vouches for its pages, its design and its history."""

    def __init__(self, path: Path, inputs: list[Path]) -> None:
        self._path = path
        try:
            if path.exists() and any(path.iterdir()) and not (path / MARKER).exists():
                raise InputError(
                    f"{quoted(path)} holds other files.",
                    f"Give {option('output')} a new folder, or that of an earlier batch.",
                )
            home = Path(os.path.realpath(path))
            places = (Path(os.path.realpath(each)) for each in inputs if "\0" not in str(each))
            if any(each.is_relative_to(home) and not each.is_relative_to(home / OWN_WORK) for each in places):
                raise InputError(
                    f"An input lies in {quoted(path)}, where results are written.", f"Give another {option('output')}."
                )
            (path / MARKER).mkdir(parents=True, exist_ok=True)
            (path / "loops").mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use the folder {quoted(path)}: {error.strerror}.", f"Give another {option('output')}."
            ) from None
        self.history = SiteHistory(path, create=True)

    def _record(self, loop: Loop) -> Path:
        return self._path / MARKER / f"{loop.stem}.json"

    def known(self, loop: Loop, fingerprint: str) -> Mapping[str, Any] | None:
        with suppress(OSError, ValueError):  # a damaged record only means that its loop is tuned again
            record = Record.model_validate_json(self._record(loop).read_bytes())
            names = (record.row.report, record.row.design, record.row.diagnosis_report)
            whole = all((self._path / name).is_file() for name in names if name)
            whole = whole and (not record.row.tag or self.history.holds(record.row.tag, fingerprint))
            if record.format == FORMAT and record.fingerprint == fingerprint and whole:
                return record.row.model_dump(exclude_unset=True)
        return None

    def store(self, loop: Loop, fingerprint: str, finished: Finished) -> Mapping[str, Any]:
        row = dict(finished.row)
        self._record(loop).unlink(missing_ok=True)
        for key, suffix, text in (
            ("report", "html", finished.report),
            ("design", "json", finished.design),
            ("diagnosis_report", "diagnosis.html", finished.diagnosis),
        ):
            name = f"loops/{loop.stem}.{suffix}"
            if text:
                write_whole(self._path / name, text)
                row[key] = name
            else:  # settings from an older log must not stay beside a failure
                (self._path / name).unlink(missing_ok=True)
        if finished.chapter:
            row["fingerprint"] = fingerprint
            line = {key: value for key, value in row.items() if key in COLUMNS}
            self.history.add(row["tag"], fingerprint, finished.chapter, {"name": loop.name, **line})
        if finished.final:
            write_whole(self._record(loop), to_json(document(fingerprint=fingerprint, row=row)))
        return row
