"""The last step: what to type into the controller."""

from typing import Any

from loopwright.controllers.pid import PID
from loopwright.export.exporting import Export, export_design
from loopwright.report import summary
from loopwright.report.settings import Row, setting_rows
from loopwright.tuning.result import Result
from loopwright.vendors.catalogue import vendor_named
from loopwright.vendors.settings import VendorSettings
from loopwright.wording.exports import from_the_tuning
from loopwright.wording.vendors import action_in_words
from loopwright.wording.workbench import needs_code
from loopwright.workbench.calls import Outcome
from loopwright.workbench.faceplates import Faceplate
from loopwright.workbench.requests import Job
from loopwright.workbench.time_axes import TimeAxis


def faceplate_of(job: Job, result: Result) -> Faceplate:
    unit, vendor = result.model.time_unit, job.tuning.vendor
    return Faceplate(result.problem.target.block_of(vendor) if vendor else None, TimeAxis(unit, job.times or unit))


def installation(outcome: Outcome, faceplate: Faceplate) -> dict[str, Any]:
    """The `settings` as rows, any `schedule` that goes with them, and what to check when they are entered."""
    vendor = outcome.export_to or outcome.keywords["vendor"]
    if outcome.export_to or (vendor and outcome.design.whole.control_structure.wiring):
        return _exported(outcome, vendor, faceplate)
    if settings := outcome.result.vendor_settings:
        said = outcome.result.warnings
        further = [warning for warning in summary.all_warnings(outcome.result) if warning not in said]
        return _in_block(settings) | {"block_warnings": further, "changes": outcome.design.claims.changes}
    return {"settings": _plain_rows(outcome, faceplate)}


def _in_block(settings: VendorSettings) -> dict[str, Any]:
    # The first note gives the action, which the rows have already.
    rows = [*settings.rows(), ("For", settings.title)]
    return {"settings": rows, "block_notes": settings.notes[1:]}


def _exported(outcome: Outcome, vendor: str, faceplate: Faceplate) -> dict[str, Any]:
    if outcome.needs_code:
        return {"settings": _plain_rows(outcome, faceplate), "block_warnings": [needs_code(vendor_named(vendor).title)]}
    export = export_design(outcome.result, vendor, id=outcome.design.id)
    schedule = {"title": export.table.title, "cells": export.table.cells()} if export.table else None
    blocks = _in_block(export.settings) if export.settings else _in_several_blocks(export)
    return blocks | {
        "changes": outcome.design.claims.changes,
        "schedule": schedule,
        "block_warnings": _new(export, outcome),
    }


def _new(export: Export, outcome: Outcome) -> list[str]:
    """An export repeats the warnings of the tuning, which the page shows already."""
    repeated = set(map(from_the_tuning, outcome.result.warnings))
    return [warning for warning in export.warnings if warning not in repeated]


def _in_several_blocks(export: Export) -> dict[str, Any]:
    first = next(iter(export.blocks.values()))
    return {"settings": [*summary.vendor_rows(export.blocks), ("For", first.title)], "block_notes": first.notes[1:]}


def _plain_rows(outcome: Outcome, faceplate: Faceplate) -> list[Row]:
    controller, times = outcome.design.controller, faceplate.times
    rows = summary.settings(outcome.result, outcome.design)
    if isinstance(controller, PID):
        rescaled = dict(setting_rows(controller.rescaled(times.own, times.shown), times.shown))
        rows = [(name, rescaled.get(name, text)) for name, text in rows]
    if controller.action == "signed":
        return rows
    return [*rows, ("Action", action_in_words(controller.action))]
