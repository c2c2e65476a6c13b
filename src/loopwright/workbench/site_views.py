"""The opening screen, and a site: its loops by need, and each loop's past."""

import json
import shutil
import tempfile
from collections import defaultdict
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from loopwright.batch import sketches
from loopwright.batch.exports import LARGE_BYTES, split_export
from loopwright.batch.history import FILE_NAME, SiteHistory
from loopwright.batch.loops import OWN_WORK
from loopwright.batch.overview import error_trend
from loopwright.batch.ranking import need_of
from loopwright.batch.run import run_batch
from loopwright.batch.site import Site, SiteLoop, open_site
from loopwright.core.errors import InputError
from loopwright.core.progress import announce
from loopwright.logs.loops import loop_pvs
from loopwright.wording import batch as words
from loopwright.wording.diagnosis import LABELS, settings_text
from loopwright.wording.workbench import NEXT_STEPS, without_flags
from loopwright.workbench.example_site import NAME, example_export
from loopwright.workbench.loop_folder import KeptLoop, add_file, writing_in
from loopwright.workbench.process_views import source_of
from loopwright.workbench.requests import Job
from loopwright.workbench.store import Store


def home(store: Store, job: Job) -> dict[str, Any]:
    workspace = store.workspace
    loops = [
        {"id": folder.id, "name": loop.name, "site": loop.tag and folder.site, "changed": loop.changed[:-3]}
        | _progress(loop)
        for folder, loop in workspace.loops()
        if loop.work
    ]
    sites = [{"name": name, **_tally(folder)} for name, folder in workspace.sites().items()]
    return {"folder": str(workspace.root), "one_site": workspace.is_a_site, "sites": sites, "loops": loops}


def _tally(folder: Path) -> dict[str, Any]:
    try:
        loops = open_site(folder).loops()
    except InputError as error:
        return {"about": error.cause}
    return {"about": words.site_tally(len(loops), sum(bool(need_of(loop.summary)) for loop in loops))}


def _progress(loop: KeptLoop) -> dict[str, str]:
    """How far the job has come."""
    if loop.settings and (checks := loop.settings[-1].checks):
        return {"stage": words.STAGES[checks[-1].verdict], "verdict": checks[-1].verdict, "verified": checks[-1].made}
    if loop.settings:
        return {"stage": words.STAGES["kept"]}
    return {"stage": words.STAGES["planned" if (loop.work or {}).get("plan") else "begun"] if loop.work else ""}


def contents(store: Store, job: Job) -> dict[str, Any]:
    """The PVs of the loops in an upload. A file that cannot be read has none, and its trend gives the reason."""
    reading = source_of(job).reading
    name, content = store.upload(reading)
    announce("Reading the file")
    if len(content) <= LARGE_BYTES:
        with suppress(InputError):
            return {"loops": loop_pvs(store.recording(reading))}
    with tempfile.TemporaryDirectory() as folder, suppress(InputError):
        if export := split_export(add_file(Path(folder), name, content), {}):
            with closing(export):
                return {"loops": list(export.loops)}
    return {"loops": []}


def site(store: Store, job: Job) -> dict[str, Any]:
    name = job.place.site or ""
    folder = store.workspace.site(name)
    history = SiteHistory(folder, create=False)
    found = Site(history)
    if job.place.tag and job.place.importance is not None:
        found.set_importance(job.place.tag, job.place.importance)
    loops = found.loops()
    worked_on = {loop.tag: _progress(loop) for each, loop in store.workspace.loops() if each.site == name}
    with history.opened() as database:
        trends = {loop.name: error_trend(database, loop.name) for loop in loops}
    rows = [
        _line(loop) | {"sketch": sketches.trend(trends[loop.name].values)} | worked_on.get(loop.name, {})
        for loop in loops
    ]
    for row in rows:
        last = trends[row["tag"]].last
        is_news = last is not None and row.get("verified", "") > last.isoformat(" ")
        if (row["kind"], row.get("verdict")) == ("tuning", "as-predicted") and is_news:
            row |= words.RETUNED
    ends = [end for trend in trends.values() for end in (trend.first, trend.last) if end]
    changed = [loop.summary for loop in loops if loop.summary.get("change") in ("better", "worse")]
    return {
        "name": name,
        "about": words.site_tally(len(rows), sum(row["kind"] != "healthy" for row in rows)),
        "period": f"{words.day(min(ends))} to {words.day(max(ends))}" if ends else "",
        "loops": rows,
        "changes": [
            {"effect": line["change"], "text": words.latest_change(line)}
            for line in sorted(changed, key=lambda line: line["change_time"], reverse=True)
        ],
        "cycles": _shared_cycles(loops),
        "unread": _unread(folder),
    }


def _line(loop: SiteLoop) -> dict[str, Any]:
    summary: dict[str, Any] = defaultdict(type(None), loop.summary)
    need = need_of(summary)
    kind, step = NEXT_STEPS.get(need or "", ("healthy", ""))
    if need == "outside" and loop.source:
        step = f"See to {loop.source}"
    return {
        "tag": loop.name,
        "cause": words.cause(summary),
        "kind": kind,
        "next": step or words.retuning(summary),
        "since": words.day(loop.since) if loop.since else "",
        "importance": loop.importance,
        "note": loop.note,
    }


def _shared_cycles(loops: list[SiteLoop]) -> list[str]:
    by_source = defaultdict(list)
    for loop in loops:
        if loop.source:
            by_source[loop.source].append(loop)
    return [
        words.shared_cycle([loop.name for loop in group], group[0].summary.get("period_s"), source)
        for source, group in by_source.items()
        if len(group) > 1
    ]


def _unread(folder: Path) -> list[str]:
    """A loop that could not be read is not in the history. The latest summary has the reason."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        lines = json.loads((folder / "summary.json").read_bytes())["loops"]
        return [f"{line['name']}: {without_flags(line['message'])}" for line in lines if not line["verdict"]]
    return []


def history_of(folder: Path, tag: str) -> dict[str, Any]:
    """A loop's verdict, and its periods with their places along its trend, from 0 to 100."""
    history = SiteHistory(folder, create=False)
    found = Site(history)
    loop = found.loop(tag)
    with history.opened() as database:
        values, first, last = error_trend(database, tag)
    reply = _line(loop) | {"verdict": loop.verdict, "headline": loop.headline, "sketch": sketches.trend(values)}
    reply |= {"periods": [], "changes": []}
    if not (first and last):
        return reply

    def place(time: datetime) -> float:
        return min(max(100 * (time - first) / (last - first), 0.0), 100.0)

    periods = [
        {
            "left": place(period.start),
            "right": place(period.end),
            "kind": NEXT_STEPS.get(period.verdict, ("healthy",))[0] if period.verdict != "out-of-service" else "idle",
            "cells": [
                f"{period.start:%Y-%m-%d %H:%M}",
                LABELS.get(period.verdict, period.verdict),
                settings_text(period.kc, period.ti, unscaled=True),
            ],
        }
        for period in found.periods(tag)
    ]
    changes = [
        {"at": place(each.time), "effect": each.effect, "text": words.own_change(each.kind, each.time, each.effect)}
        for each in found.changes(tag)
    ]
    for latest in found.settings(tag)[-1:]:
        reply["present"] = f"kc={latest.kc:.3g}" + (f",ti={latest.ti:.3g}s" if latest.ti else "")
    return reply | {"ends": [words.day(first), words.day(last)], "periods": periods, "changes": changes}


def add_export(store: Store, job: Job) -> dict[str, Any]:
    """Diagnose every loop of an upload, and add it to a site's history. The export is kept with the site."""
    place, reading, workspace = job.place, source_of(job).reading, store.workspace
    name, content = store.upload(reading)
    assert reading
    with workspace.importing():
        folder = workspace.new_site(place.site or "") if place.is_new else workspace.site(place.site or "")
        path = add_file(folder / OWN_WORK / "exports", name, content)
        run_batch(path, folder, reading.model_dump(exclude={"upload"}, exclude_none=True), no_tune=True)
    return {"site": folder.name}


def copy_site(store: Store, job: Job) -> dict[str, Any]:
    """A new site from the history of a results folder that lies elsewhere."""
    content = store.upload(source_of(job).reading)[1]
    with tempfile.TemporaryDirectory() as scratch:
        path = add_file(Path(scratch), FILE_NAME, content)
        try:
            for loop in open_site(scratch).loops():
                _line(loop)
        except InputError, ValueError, LookupError, TypeError:
            raise InputError(
                "That is no site's history, or it is damaged, or from a later release.",
                f"Choose the output folder of a batch, which has a file {FILE_NAME}.",
            ) from None
        folder = store.workspace.new_site(job.place.site or "")
        with writing_in(folder):
            shutil.copyfile(path, folder / FILE_NAME)
    return {"site": folder.name}


def example(store: Store, job: Job) -> dict[str, Any]:
    return {"name": NAME, "upload": store.add(NAME, example_export())}
