"""What the page downloads, and what it opens again: a design file, or a project with its log."""

import base64
import json
import re
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, JsonValue, ValidationError

from loopwright.core.documents import to_json
from loopwright.core.errors import DeclinedError, InputError
from loopwright.examples.sources import is_ultimate_point
from loopwright.identification.model_fit import ModelFit
from loopwright.plants.linear import TransferFunction
from loopwright.plants.model_file import FORMAT, model_text
from loopwright.plants.plant import as_plant
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.saving.design_file import design_in
from loopwright.workbench.calls import outcome_of, present_of
from loopwright.workbench.process_views import source_of
from loopwright.workbench.requests import Job
from loopwright.workbench.store import Store

_LONGEST_NAME = 60


class _Project(BaseModel):
    """`work` is the page's state, and `log` the file that it was loaded from, in Base64."""

    model_config = ConfigDict(val_json_bytes="base64")

    loopwright_project: Literal[1]
    work: dict[str, JsonValue]
    log_name: str = "log"
    log: bytes | None = None


def file_name(job: Job, ending: str) -> str:
    """The loop's name, in characters that every system allows, with this ending."""
    stem = re.sub(r"[^\w-]+", "-", job.loop_name).strip("-")[:_LONGEST_NAME]
    return f"{stem}{ending}" if stem else ending.lstrip("-")


def file(store: Store, job: Job) -> dict[str, Any]:
    from loopwright.export.exporting import export_design
    from loopwright.export.languages import LANGUAGES
    from loopwright.report.html import report_text
    from loopwright.report.record import beside_present

    if job.file == "project":
        return {"name": file_name(job, "-project.json"), "text": _project_text(store, job)}
    if job.file == "model":
        return {"name": file_name(job, "-model.toml"), "text": model_file_text(store, job)}
    outcome = outcome_of(store, source_of(job), job.tuning)
    if job.file == "report":
        result = outcome.result
        if job.tuning.edited:
            result = beside_present(result, present_of(store, source_of(job), job.tuning))
        return {"name": file_name(job, "-report.html"), "text": report_text(result, subject=job.loop_name)}
    if job.file == "design":
        return {"name": file_name(job, "-design.json"), "text": to_json(outcome.result.to_dict())}
    if not outcome.design.stable:
        raise DeclinedError("This loop is unstable, so no code is written for it.", "Tune it first.")
    tuning = job.tuning
    code = export_design(outcome.result, job.file, id=outcome.design.id, op_range=tuning.op_range, scan=tuning.scan)
    name = file_name(job, f"-controller{LANGUAGES[job.file].suffixes[0]}")
    return {"name": name, "text": code.text, "warnings": code.warnings}


def model_file_text(store: Store, job: Job) -> str:
    source = source_of(job)
    if source.has_two_parts:
        raise InputError("A cascade has two models, and a model file holds one.", "The design file has both.")
    if source.kind == "model":
        return source.text
    found = store.plant(source)
    if source.kind == "tf" and is_ultimate_point(source.text):
        import tomlkit

        # The text gives the plausible models again, and an evidence table is only for a log.
        head = {"format": FORMAT, "name": job.loop_name, "time_unit": source.time_unit}
        return tomlkit.dumps(head | {"transfer_function": source.text})
    if isinstance(found, ModelFit):
        found = outcome_of(store, source, job.tuning).result.fit or found
    if isinstance(found, ModelFit):
        return found.file_text()
    plant = as_plant(found)
    assert isinstance(plant, TransferFunction)
    return model_text(plant, name=job.loop_name, op_name="OP", pv_name="PV")


def _project_text(store: Store, job: Job) -> str:
    project: dict[str, Any] = {"loopwright_project": 1, "work": job.work or {}}
    if reading := source_of(job).reading:
        name, content = store.upload(reading)
        project |= {"log_name": name, "log": base64.b64encode(content).decode()}
    return json.dumps(project, indent=1)


def opened_project(store: Store, job: Job) -> dict[str, Any]:
    """The page's state from a project that was uploaded, and the key under which its log is now held."""
    try:
        project = _Project.model_validate_json(store.upload(source_of(job).reading)[1])
    except ValidationError:
        raise InputError(
            "The project file is damaged, or comes from a later release.", "Load the log itself, or another copy."
        ) from None
    return {"work": project.work, "upload": None if project.log is None else store.add(project.log_name, project.log)}


def reopened(store: Store, job: Job) -> dict[str, Any]:
    """What the page needs to show a saved design again."""
    saved = design_in(job.tuning.saved or "", "the design file")
    if saved.plant is None:
        raise InputError("The design file does not hold its plant.", "Give a file that was saved by tune.")
    if saved.measurements or saved.feedforwards:
        raise InputError(
            "The design file of a cascade or a feedforward cannot be shown here.", "Open its project, or load its log."
        )
    # The page adds the controller's scan again.
    half_scan = (saved.vendor_scan or 0.0) / 2 / SECONDS_PER[saved.time_unit]
    return {
        "text": saved.plant.delayed(-min(half_scan, saved.plant.delay)).exact_text(),
        "time_unit": saved.time_unit,
        "nonlinear": saved.output is not None,
        "fitted": saved.logged is not None,
        "pv_range": saved.pv_range,
        "op_range": saved.op_range,
        "vendor": saved.vendor,
        "move": saved.move,
        "real_move": saved.output is not None or saved.op_start is not None,
        "op_start": saved.op_start,
        "scan": saved.vendor_scan,
    }
