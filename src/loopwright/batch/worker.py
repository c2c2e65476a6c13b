"""The work on one loop. It takes bytes and returns text, so a worker needs no shared disk."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

from loopwright.batch.loops import CHOOSING, FITTING, OF_A_CASCADE, READING
from loopwright.controllers.action import action_of
from loopwright.core.documents import plain, to_json
from loopwright.core.errors import DeclinedError, InputError, LoopwrightError
from loopwright.core.files import named_stream
from loopwright.core.findings import code_of
from loopwright.core.progress import Deadline, StoppedError, stoppable
from loopwright.wording.audience import speaking_to
from loopwright.wording.batch import inner_pv_unread
from loopwright.wording.diagnosis import led_by_valve
from loopwright.wording.structures import outer_loop_only
from loopwright.wording.tuning import present_unread

if TYPE_CHECKING:
    from loopwright.batch.exports import PartLayout
    from loopwright.batch.figures import Chapter
    from loopwright.diagnosis.timeline import LoopTimeline
    from loopwright.identification.fit import Fit
    from loopwright.logs.log import Log
    from loopwright.logs.recording import Calendar, Recording
    from loopwright.tuning.result import Result

LONGEST_LOOP = 300.0
_INSTRUMENT_TAG = re.compile(r"(?<![A-Za-z])[A-Z]{2,5}[-_ ]?\d{3}")


@dataclass(frozen=True)
class Task:
    """`content` is the file, or with a `layout` the loop's part of an export. `tag` is its name in the history."""

    name: str
    file: str
    content: bytes
    options: Mapping[str, Any]
    layout: PartLayout | None = None
    tag: str = ""


@dataclass(frozen=True)
class Finished:
    """`row` is its line of the summary. `final` is False where another try might go better."""

    row: Mapping[str, Any]
    report: str = ""
    design: str = ""
    final: bool = True
    diagnosis: str = ""
    chapter: Chapter | None = None


def to_retry(message: str) -> Finished:
    return Finished({"status": "failed", "message": message}, final=False)


def tune_loop(task: Task) -> Finished:
    """A loop that cannot be tuned keeps its diagnosis. A file of several loops gives only their names, as `pvs`."""
    from loopwright.diagnosis.diagnose import timeline_of
    from loopwright.identification.two_parts import valve_loop
    from loopwright.logs.errors import UnnamedColumnsError

    options, seen = dict(task.options), Finished({})
    reading, fitting, cascade = (
        {key: options.pop(key) for key in keys if key in options} for keys in (READING, FITTING, OF_A_CASCADE)
    )
    try:
        with stoppable(Deadline(LONGEST_LOOP)), speaking_to("command"):
            log, calendar, warnings = _read(task, reading, cascade.get("inner_pv"))
            if isinstance(log, list):
                return Finished({"status": "needs-columns", "pvs": log})
            timeline = timeline_of(valve_loop(log) if log.disturbances else log)
            seen = _diagnosed(timeline, calendar, task)
            if options.pop("no_tune", False):
                finished = Finished({"status": "diagnosed", "message": " ".join(warnings)})
            else:
                finished = _fitted_and_tuned(task.name, log, timeline, _Wishes(fitting, cascade, options), warnings)
    except UnnamedColumnsError as error:
        finished = Finished({"status": "needs-columns", "message": str(error)})
    except LoopwrightError as error:
        status = "declined" if isinstance(error, DeclinedError) else "failed"
        finished = Finished({"status": status, "message": str(error)})
    except StoppedError:
        finished = to_retry(f"It took over {LONGEST_LOOP:g} s. Cut the log to the test with start and end.")
    except Exception as error:
        finished = to_retry(f"loopwright failed on this loop ({type(error).__name__}: {error}).")
    return replace(finished, row={**finished.row, **seen.row}, diagnosis=seen.diagnosis, chapter=seen.chapter)


class _Wishes(NamedTuple):
    fitting: dict[str, Any]
    cascade: dict[str, Any]
    tuning: dict[str, Any]


def _fitted_and_tuned(name: str, log: Log, timeline: LoopTimeline, wishes: _Wishes, warnings: list[str]) -> Finished:
    """A valve that sticks at the log's end comes before the settings, and before a refusal."""
    from loopwright.diagnosis.pooling import log_to_tune_from, pooled, with_latest_settings
    from loopwright.report.html import report_text

    latest, options = timeline.latest.seen, wishes.tuning
    valve = [latest.valve_finding()] if latest.spoils_tuning else []
    try:
        inner, fit, doubts = _fitted(log if log.disturbances else log_to_tune_from(timeline), wishes.fitting)
        if inner:
            options |= {key: value for key, value in wishes.cascade.items() if key != "inner_pv"} | {"inner": inner}
        tests = pooled(fit if log.disturbances else with_latest_settings(fit, timeline))
        result = _tuned(tests.fit, options)
    except DeclinedError as refusal:
        if valve and not refusal.cause.startswith(("Mend the valve", "Check the valve")):
            raise led_by_valve(refusal, valve[0]) from None
        raise
    others = [each for each in result.warnings if not (valve and code_of(each) == code_of(valve[0]))]
    result = replace(result, warnings=(*valve, *warnings, *doubts, *others))
    row: dict[str, Any] = _row(result) | {"tests": tests.count, "gain_spread": tests.spread}
    if valve and not row["message"].startswith(valve[0]):
        row["message"] = " ".join([*valve, row["message"].replace(f" {valve[0]}", "")])
    report = report_text(result, brief=True, script="../plotly.js", subject=name)
    return Finished(plain(row), report, to_json(result.to_dict()))


def _read(
    task: Task, reading: dict[str, Any], inner_pv: str | None
) -> tuple[Log | list[str], Calendar | None, list[str]]:
    """The log, with any inner PV; or the PVs of its loops, if none of several is named. Then its clock and warnings."""
    from loopwright.identification.two_parts import inner_roles
    from loopwright.logs.loops import loop_pvs
    from loopwright.logs.reader import log_of

    choice = {key: reading.pop(key) for key in CHOOSING if key in reading}
    try:
        recording = _recording(task.file, task.content, tuple(reading.items()), task.layout)
    except InputError:
        if not task.layout and choice.keys().isdisjoint(("pv", "op", "sp")) and (pvs := _pvs_by_name(task, reading)):
            return pvs, None, []
        raise
    read = partial(log_of, recording, date_order=reading.get("date_order"))
    warnings: list[str] = []
    if inner_pv:
        try:
            return (
                read(**inner_roles(lambda: read(pv=inner_pv)) | choice, disturbances=[inner_pv]),
                recording.calendar,
                [],
            )
        except InputError as error:
            # A list for an earlier release may have this column for notes of its own.
            warnings.append(inner_pv_unread(str(error)))
    if choice.keys().isdisjoint(("pv", "op", "sp")) and len(pvs := loop_pvs(recording)) > 1:
        return pvs, None, warnings
    return read(**choice), recording.calendar, warnings


def _pvs_by_name(task: Task, reading: dict[str, Any]) -> list[str]:
    """The loops of an export that cannot be read as a whole. Most of them may be sound."""
    from loopwright.batch.exports import split_export

    if (export := split_export(named_stream(task.file, task.content), reading)) is None:
        return []
    export.close()
    return list(export.loops)


def _fitted(log: Log, fitting: dict[str, Any]) -> tuple[Fit | None, Fit, list[str]]:
    """The fit of a cascade's inner part, if there is one; that of the rest; and any warning."""
    from loopwright.identification.identify import identify
    from loopwright.identification.two_parts import InnerLoopInAutoError, identify_parts

    try:
        return (
            (*identify_parts(log, fitting.get("test")), [])
            if log.disturbances
            else (None, identify(log, **fitting), [])
        )
    except InnerLoopInAutoError as found:
        return None, identify(found.outer_log, **fitting), [outer_loop_only(found.cause)]


@lru_cache(maxsize=1)
def _recording(file: str, content: bytes, reading: tuple[tuple[str, Any], ...], layout: PartLayout | None) -> Recording:
    """Loops that share a whole file come one after another, and it is parsed once."""
    from loopwright.logs.options import ReadOptions
    from loopwright.logs.reader import read_recording

    if layout:
        return layout.recording(file, content, ReadOptions(**dict(reading)))
    return read_recording(named_stream(file, content), **dict(reading))


def _diagnosed(timeline: LoopTimeline, calendar: Calendar | None, task: Task) -> Finished:
    import numpy as np

    from loopwright.batch.chronicle import on_calendar
    from loopwright.batch.figures import chapter_of, shown, trend_of
    from loopwright.diagnosis.clues import clues_of
    from loopwright.diagnosis.diagnose import concluded
    from loopwright.report.diagnosis import diagnosis_page

    found, whole = concluded(timeline), timeline.whole
    chapter, end, pv = chapter_of(whole, found, calendar), whole.record.time[-1:], found.log.pv.name
    tag = task.tag or (pv if chapter.hours and _INSTRUMENT_TAG.search(pv) else task.name)
    row = {
        "verdict": found.verdict,
        "diagnosis": found.headline,
        "stiction": found.stiction,
        "stiction_score": found.stiction_score,
        "period_s": found.period,
        "op_swing": found.cycle.op_amplitude if found.cycle else None,
        "harris": found.harris,
        "present_kc": found.periods[-1].kc,
        "present_ti_s": found.periods[-1].ti,
        "tag": tag.encode(errors="replace").decode(),
        "start": chapter.start,
        "end": chapter.end,
        "trend": trend_of(whole),
        "clues": clues_of(timeline, float((shown(calendar, end) - end)[0])).model_dump(),
    }
    if found.since is not None and chapter.end is not None:
        row["since"] = on_calendar(shown(calendar, np.array([found.since]))[0]).isoformat(" ", "minutes")
    page = diagnosis_page(found, "../plotly.js", task.name, whole.record)
    return Finished(plain(row), diagnosis=page, chapter=chapter)


def _tuned(fit: Fit, options: dict[str, Any]) -> Result:
    """Faulty present settings cost only the comparison with them."""
    from loopwright.controllers import signs
    from loopwright.controllers.pid_text import read_settings
    from loopwright.tuning.tune import tune

    pid, action, vendor = options.pop("pid", None), options.pop("action", None), options.get("vendor")
    inner_pid, options["loop"] = options.pop("inner_pid", None), options.pop("kind", None)  # "loop" is the loop's name
    try:
        present = {"pid": pid, "inner_pid": inner_pid} if inner_pid else {"pid": pid}
        if pid and not vendor:
            present["pid"] = signs.in_service(read_settings(pid), action or action_of(fit.model.control_sign))
        if inner_pid and not vendor:
            present["inner_pid"] = signs.in_service(read_settings(inner_pid), options["inner"].action)
        if "inner" in options and bool(pid) != bool(inner_pid):
            raise InputError("A cascade's present settings are those of both loops.", "Give pid and inner_pid.")
        return tune(fit, compare=False, pid_vendor=vendor, **present, **options)
    except InputError as error:
        if pid is None and inner_pid is None:
            raise
        result = tune(fit, compare=False, **options)
        return replace(result, warnings=(present_unread(str(error)), *result.warnings))


def _row(result: Result) -> dict[str, Any]:
    from loopwright.report.summary import vendor_rows
    from loopwright.tuning.grades import grade_of

    new, old = result.recommended, result.present
    row: dict[str, Any] = {"status": "tuned" if new else "declined", "model": str(result.model)}
    row["message"] = " ".join(result.warnings if new and new is not old else (result.reason, *result.warnings))
    if result.trust:
        row["trust"] = result.trust.grade
    if old:
        grade = grade_of(old.peak)
        row |= {
            "present": grade if grade in ("unstable", "fragile") else "sound",
            "present_ms": old.ms,
            "present_from": "log" if old.claims.estimated else "table",
        }
    if new and new.in_pid_blocks:
        structure = new.controller.control_structure
        for part in structure.tunable:
            pid, prefix = part.pid, "" if part is structure.main else f"{part.name}_"
            settings = {"type": pid.type.upper(), "action": pid.action, "b": pid.b}
            settings |= dict(zip(("kc", "ti_s", "td_s"), pid.standard, strict=True))
            row |= {prefix + name: value for name, value in settings.items()}
        row["ms"] = new.ms
        if old and old.load.iae and new.load.iae:
            row["improvement_percent"] = 100 * (1 - new.load.iae / old.load.iae)
        if block := result.problem.target.block:
            rows = vendor_rows(result.vendor_blocks)
            row |= {
                "vendor": block.vendor.title,
                "vendor_settings": "; ".join(f"{name} = {value}" for name, value in rows),
            }
    return row
