"""What is wrong with a loop, from the stretch of its log that is on the page."""

from typing import Any

from loopwright.batch.chronicle import on_calendar
from loopwright.core.text import format_number
from loopwright.wording.audience import CONTROLS
from loopwright.wording.diagnosis import stretch_options
from loopwright.wording.planning import plan_it
from loopwright.workbench.files import file_name
from loopwright.workbench.process_views import source_of
from loopwright.workbench.remarks import remarks
from loopwright.workbench.requests import Job
from loopwright.workbench.store import Store
from loopwright.workbench.time_axes import LogClock, clock_of

_MOST_OFFERED = 3


def _fit_label(start: float, end: float, clock: LogClock | None) -> str:
    if clock and clock.dated:
        return f"Fit the test of {on_calendar(float(clock.shown(start))):%Y-%m-%d %H:%M}"
    return f"Fit from {format_number(start, 6)} to {format_number(end, 6)} s"


def diagnosis(store: Store, job: Job) -> dict[str, Any]:
    """The verdict and its evidence, with a button for each stretch that can be tuned from."""
    from loopwright.diagnosis.diagnose import diagnose
    from loopwright.report.diagnosis import evidence_plots, period_rows, rows

    log = store.log(source_of(job))
    found = diagnose(log)
    clock, advice = clock_of(store.recording(source_of(job).reading)), found.advice
    offers: list[dict[str, Any]] = [
        {"label": _fit_label(start, end, clock), "values": {"start": start, "end": end}}
        for start, end in found.stretches[-_MOST_OFFERED:]
    ]
    if found.stretches:
        advice = advice.replace(stretch_options(*found.stretches[-1]), "a stretch that is offered below")
    if plan_it() in advice:
        offers.insert(0, {"label": CONTROLS["plan"], "control": "plan"})
    return {
        "verdict": found.verdict,
        "headline": found.headline,
        "rows": [*period_rows(found), *(row for row in rows(found) if row[0] != "To tune from")],
        "remarks": [advice],
        "offers": offers,
        "plots": [vars(plot) for plot in evidence_plots(found)],
        **remarks(found.warnings, (note for note in found.notes if note not in log.notes)),
    }


def diagnosis_report(store: Store, job: Job) -> dict[str, Any]:
    from loopwright.diagnosis.diagnose import diagnose
    from loopwright.report.diagnosis import diagnosis_page

    text = diagnosis_page(diagnose(store.log(source_of(job))), subject=job.loop_name)
    return {"name": file_name(job, "-diagnosis.html"), "text": text}
