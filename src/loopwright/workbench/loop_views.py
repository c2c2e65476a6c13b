"""Keeping a loop's work on disk, and opening it again."""

import hashlib
import json
from contextlib import suppress
from typing import Any

from loopwright.batch.origins import origin_of
from loopwright.batch.site import open_site
from loopwright.core.documents import to_json
from loopwright.core.errors import InputError
from loopwright.core.progress import announce
from loopwright.workbench import files
from loopwright.workbench.calls import outcome_of
from loopwright.workbench.installing import faceplate_of, installation
from loopwright.workbench.loop_folder import LARGEST_LOG, KeptLog, KeptLoop, KeptSettings, LoopFolder, now
from loopwright.workbench.process_views import source_of, tag_in
from loopwright.workbench.requests import Job, Reading
from loopwright.workbench.site_views import history_of
from loopwright.workbench.store import Store


def _listing(folder: LoopFolder, loop: KeptLoop) -> dict[str, Any]:
    about = {"id": folder.id, "site": folder.site if loop.tag else None, "folder": str(folder.path)}
    return about | loop.model_dump(include={"name", "tag", "revision", "logs", "settings"})


def opened_loop(store: Store, job: Job) -> dict[str, Any]:
    """By its id, or by its site and its tag. A site's loop gets the latest log that the site has of it."""
    place, workspace = job.place, store.workspace
    with workspace.lock:
        folder, loop = _found(store, place.site, place.tag) if place.site and place.tag else _by_id(store, place.loop)
        reply: dict[str, Any] = {"note": loop.note}
        if folder.site and loop.tag:
            site = workspace.site(folder.site)
            reply = {"note": open_site(site).loop(loop.tag).note, "history": history_of(site, loop.tag)}
            try:
                _add_latest_log(store, folder, loop)
            except InputError as error:
                reply["problem"] = {"cause": error.cause, "remedy": error.remedy}
    return reply | _listing(folder, loop) | {"work": loop.work}


def _by_id(store: Store, id: str | None) -> tuple[LoopFolder, KeptLoop]:
    folder = store.workspace.loop(id)
    return folder, folder.read()


def _found(store: Store, site: str, tag: str) -> tuple[LoopFolder, KeptLoop]:
    open_site(store.workspace.site(site)).loop(tag)
    for folder, loop in store.workspace.loops():
        if (folder.site, loop.tag) == (site, tag):
            return folder, loop
    loop = KeptLoop(name=tag_in(tag) or tag, tag=tag)
    folder = store.workspace.new_loop(loop.name, site)
    folder.write(loop)
    return folder, loop


def _add_latest_log(store: Store, folder: LoopFolder, loop: KeptLoop) -> None:
    site = store.workspace.site(folder.site or "")
    origin = origin_of(site, loop.tag or "")
    if origin is None or (mark := f"{origin.path} until {origin.end}") in (log.origin for log in loop.logs):
        return
    announce("Taking the loop out of the export")
    name, content, options = origin.log(site, LARGEST_LOG)
    key = store.add(name, content)
    log = KeptLog(key=key, name=name, file=folder.add(name, content), role="routine", origin=mark, options=options)
    loop.logs = [*(each for each in loop.logs if each.key != key), log]
    folder.write(loop)


def keep(store: Store, job: Job) -> dict[str, Any]:
    """Work that has changed on disk since the page read it is left alone, and the reply says `conflict`."""
    place, workspace = job.place, store.workspace
    with workspace.lock:
        if place.loop:
            folder, loop = _by_id(store, place.loop)
        else:
            folder, loop = workspace.new_loop(job.loop_name), KeptLoop(name=job.loop_name)
        if place.revision != loop.revision:
            return {"conflict": loop.revision}
        for key, role in place.logs:
            if key not in (log.key for log in loop.logs):
                name, content = store.upload(Reading(upload=key))
                loop.logs.append(KeptLog(key=key, name=name, file=folder.add(name, content), role=role))
        if place.note is not None and folder.site and loop.tag:
            open_site(workspace.site(folder.site)).set_note(loop.tag, place.note)
        elif place.note is not None:
            loop.note = place.note
        loop.name, loop.work = job.loop_name or loop.name, job.work
        loop.revision, loop.changed = loop.revision + 1, now()
        folder.write(loop)
    return _listing(folder, loop)


def keep_settings(store: Store, job: Job) -> dict[str, Any]:
    """The design that is on the page, with its model. The same design is kept once, as the latest."""
    outcome = outcome_of(store, source_of(job), job.tuning)
    if not outcome.design.stable:
        raise InputError("These settings are unstable, so they are not kept.", "Tune the loop first.")
    faceplate, design = faceplate_of(job, outcome.result), outcome.result.to_dict()
    rows = installation(outcome, faceplate)["settings"]
    terms = zip(faceplate.headings, faceplate.terms(outcome.design.controller), strict=True)
    mark = json.dumps([rows, design["model"], outcome.design.controller.to_dict()])
    id, model = hashlib.sha256(mark.encode()).hexdigest()[:12], None
    with suppress(InputError):  # the design file has both models of a cascade
        model = files.model_file_text(store, job)
    with store.workspace.lock:
        folder, loop = _by_id(store, job.place.loop)
        if (kept := next((each for each in loop.settings if each.id == id), None)) is None:
            day = now()[: len("2000-01-01")]
            kept = KeptSettings(
                id=id,
                summary=", ".join(f"{name} {value}" for name, value in terms if value != "-") or outcome.design.id,
                model=str(outcome.result.model),
                rows=rows,
                design_file=folder.add(f"{day}-design.json", to_json(design).encode(errors="replace")),
                model_file=model and folder.add(f"{day}-model.toml", model.encode(errors="replace")),
            )
        loop.settings = [*(each for each in loop.settings if each.id != id), kept]
        folder.write(loop)
    return {"settings": [each.model_dump() for each in loop.settings]}


def kept_settings_of(store: Store, job: Job) -> tuple[LoopFolder, KeptLoop, KeptSettings]:
    folder, loop = _by_id(store, job.place.loop)
    if (kept := next((each for each in loop.settings if each.id == job.place.settings), None)) is None:
        raise InputError("The loop does not hold those settings.", "Choose some from the list.")
    return folder, loop, kept


def kept_file(store: Store, job: Job) -> dict[str, Any]:
    """The design file or the model file of settings that were kept."""
    folder, _, kept = kept_settings_of(store, job)
    file = (job.file == "model" and kept.model_file) or kept.design_file
    return {"name": files.file_name(job, f"-{file}"), "text": folder.content_of(file).decode(errors="replace")}


def remove_loop(store: Store, job: Job) -> dict[str, Any]:
    with store.workspace.lock:
        store.workspace.loop(job.place.loop).set_aside()
    return {}
