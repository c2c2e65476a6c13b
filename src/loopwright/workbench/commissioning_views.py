"""The steps round the tuning: the plan of a test before it, and the verification after it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from loopwright.commissioning.plan import Plan
from loopwright.commissioning.planner import plan_for
from loopwright.commissioning.rough_model import TYPICAL, RoughModel, is_enough, rough_model
from loopwright.commissioning.verification import Verification
from loopwright.commissioning.verifying import verify as verify_log
from loopwright.controllers.pid import PID
from loopwright.core.documents import to_json
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import code_of
from loopwright.export.exporting import saved_design
from loopwright.identification.fit import Fit
from loopwright.plants.plant import as_plant
from loopwright.report import commissioning as report
from loopwright.report.charts import Plot
from loopwright.wording import planning, workbench
from loopwright.wording.audience import option
from loopwright.workbench.faceplates import Faceplate
from loopwright.workbench.files import file_name
from loopwright.workbench.loop_folder import KeptCheck
from loopwright.workbench.loop_views import kept_settings_of
from loopwright.workbench.process_views import source_of, tag_in
from loopwright.workbench.remarks import remarks
from loopwright.workbench.requests import Job
from loopwright.workbench.store import Store
from loopwright.workbench.time_axes import TimeAxis

# The page says these in a place of their own.
_ABOUT_ENOUGH = ("log-enough", "log-not-enough")


def _rough(store: Store, job: Job) -> RoughModel:
    key = ("rough", job.source, job.planning.loop, job.planning.is_fitted)
    return store.results.get(key, lambda: _known_of_the_loop(store, job))


def _known_of_the_loop(store: Store, job: Job) -> RoughModel:
    source, kind = job.source, job.planning.loop
    if source is None:
        if kind not in TYPICAL:
            raise InputError("Nothing is known of this loop yet.", f"Choose the {option('loop')}.")
        return rough_model(kind, None)
    if source.kind == "log" and not job.planning.is_fitted:
        return rough_model(store.log(source), kind)
    return rough_model(store.plant(source), None)


def _planned(store: Store, job: Job) -> tuple[Plan, report.Units]:
    """The plan without its words on whether the log is enough, since the sheet outlives that log."""
    source, asked = job.source, job.planning
    inner = store.surroundings(source).get("inner") if source and asked.is_fitted else None
    options = asked.model_dump(exclude={"loop", "is_fitted"})
    found = plan_for(_rough(store, job), inner=inner and as_plant(inner), **options)
    found = replace(found, enough=None, notes=tuple(n for n in found.notes if code_of(n) not in _ABOUT_ENOUGH))
    if source is None:
        return found, report.Units("% of its span", "%")
    log = store.log(source) if source.kind == "log" else None
    return found, report.Units(log.pv.unit, log.op.unit) if log else report.Units()


def plan(store: Store, job: Job) -> dict[str, Any]:
    found, units = _planned(store, job)
    plot = report.plan_plot(found)
    return {
        "headline": report.plan_headline(found),
        "rows": report.plan_rows(found, units),
        "steps": report.step_table(found, units),
        "plots": [_in_time_unit(plot, job)],
        "enough": next((note for note in _rough(store, job).notes if code_of(note) == "log-enough"), None),
        "unit": units.pv,
        **remarks(found.warnings, found.notes),
    }


def plan_sheet(store: Store, job: Job) -> dict[str, Any]:
    found, units = _planned(store, job)
    return {"name": file_name(job, "-test.html"), "text": report.plan_page(found, job.loop_name, units)}


def enough(store: Store, job: Job) -> dict[str, Any]:
    """Whether the log that is on the page fixes the settings."""
    try:
        fit = store.unadjusted(source_of(job))
        if not isinstance(fit, Fit):
            raise InputError("Only a log can be enough, or not.", "Load the test's log.")
        suffices, text = is_enough(fit)
    except DeclinedError as refusal:
        suffices, text = False, planning.not_enough(refusal.cause)
    return {"enough": suffices, "text": text}


def _in_time_unit(plot: Plot, job: Job) -> dict[str, Any]:
    return vars(plot) | {"figure": TimeAxis("s", job.times or "s").redrawn(plot.figure)}


def _design_file(store: Store, job: Job) -> Path:
    folder, _, kept = kept_settings_of(store, job)
    return folder.path / kept.design_file


def _verified(store: Store, job: Job) -> Verification:
    source, design = source_of(job), _design_file(store, job)

    def run() -> Verification:
        found = verify_log(store.log(source), design, before=store.log(job.before) if job.before else None)
        own, shown = tag_in(job.loop_name), tag_in(found.log.pv.name)
        if own and shown and own != shown:
            return replace(found, warnings=(workbench.another_loop(shown, own), *found.warnings))
        return found

    return store.results.get(("verified", source, job.before, design, job.loop_name), run)


def _faceplate(store: Store, job: Job) -> Faceplate:
    saved = saved_design(_design_file(store, job), None)
    return Faceplate(saved.block(saved.vendor_scan), TimeAxis("s", job.times or "s"))


def _settings_table(found: Verification, faceplate: Faceplate) -> list[list[str]]:
    """In the block's own terms, so that a slip is seen as it was typed. Without a block, in the standard form."""
    if faceplate.block is None:
        return report.settings_table(found)
    rows = [["", *faceplate.headings], ["Designed", *faceplate.terms(found.designed)]]
    if found.in_use:
        seen = faceplate.terms(report.as_seen(found.in_use, found.designed), rough=True)
        if set(seen) == {"-"}:
            if found.agreement["settings"] != "same":
                return report.settings_table(found)
            # An estimate can lie just beyond what a series block can hold, where its two times are equal.
            seen = ["as designed"] * len(seen)
        rows.append(["The log shows", *report.with_unseen(seen, found.in_use, found.designed)])
    if refined := _refined(found):
        rows.append(["Refined", *faceplate.terms(refined)])
    return rows


def _refined(found: Verification) -> PID | None:
    design = found.refined.recommended if found.refined else None
    return design.controller if design and isinstance(design.controller, PID) else None


def verify(store: Store, job: Job) -> dict[str, Any]:
    """The loop keeps the verdict with the settings that were verified."""
    found, reading = _verified(store, job), source_of(job).reading
    assert reading
    with store.workspace.lock:
        folder, loop, kept = kept_settings_of(store, job)
        check = KeptCheck(key=reading.upload, verdict=found.verdict, headline=found.headline)
        if (check.key, check.headline) not in ((each.key, each.headline) for each in kept.checks):
            others = [each for each in kept.checks if each.key != check.key]
            # The last one gives the loop's stage, which a log that only confirms the settings does not take back.
            only_confirms = found.verdict == "cannot-tell" and found.agreement["settings"] == "same"
            stays = only_confirms and others and others[-1].verdict == "as-predicted"
            kept.checks = [*others[:-1], check, others[-1]] if stays else [*others, check]
            folder.write(loop)
    return {
        "verdict": found.verdict,
        "headline": found.headline,
        "advice": found.advice,
        "tiles": report.verification_tiles(found),
        "table": _settings_table(found, _faceplate(store, job)),
        "plots": [_in_time_unit(plot, job) for plot in report.verification_plots(found)],
        "refined": to_json(found.refined.to_dict()) if found.refined else None,
        "settings": [each.model_dump() for each in loop.settings],
        **remarks(found.warnings, found.notes),
    }


def verification_report(store: Store, job: Job) -> dict[str, Any]:
    found = _verified(store, job)
    text = report.verification_page(found, job.loop_name, _settings_table(found, _faceplate(store, job)))
    return {"name": file_name(job, "-before-and-after.html"), "text": text}
