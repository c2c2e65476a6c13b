"""The report: one HTML file that needs no network."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopwright.commissioning.plan import Plan
from loopwright.commissioning.verification import Verification
from loopwright.core.files import write_whole
from loopwright.diagnosis.result import Diagnosis
from loopwright.identification.fit import Fit
from loopwright.identification.matrix_fit import MatrixFit
from loopwright.report import plots, record, summary
from loopwright.report.matrix_fits import matrix_fit_content, matrix_fit_plot
from loopwright.report.model_fits import further_plots
from loopwright.report.process_rows import log_name, model_rows, source_rows
from loopwright.report.rendering import render
from loopwright.report.structure_plots import structure_plots
from loopwright.second_opinion.trust import Trust
from loopwright.tuning.result import Result

if TYPE_CHECKING:
    from loopwright.analysis.regions.region import Region


def write_report(
    result: Result | Fit | MatrixFit | Region | Diagnosis | Plan | Verification, path: str | PathLike[str]
) -> None:
    """Write a report with plots, as one HTML file that needs no network.

    Parameters
    ----------
    result : Result, Fit, MatrixFit, Region, Diagnosis, Plan or Verification
        What `tune`, `check`, `identify`, `region`, `diagnose`, `plan` or `verify` returned.
    path : str or path
        The file, which is written whole or not at all.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> import tempfile
    >>> import loopwright as lw
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     lw.write_report(lw.check("2/(10*s+1)", "kc=0.8,ti=10"), f"{folder}/report.html")
    """
    write_whole(Path(path), report_text(result))


def report_text(
    result: Result | Fit | MatrixFit | Region | Diagnosis | Plan | Verification,
    *,
    brief: bool = False,
    script: str | None = None,
    subject: str = "",
) -> str:
    """A brief report leaves out the trade-off curve, which takes longer than the tuning."""
    if isinstance(result, Result) and result.is_of_a_group:
        return render("report.html", script, **group_content(result, subject))
    if isinstance(result, Result | Fit):
        return render(
            "report.html",
            script,
            **(_fit_content(result) if isinstance(result, Fit) else _result_content(result, brief, subject)),
        )
    if isinstance(result, MatrixFit):
        return render("report.html", script, **matrix_fit_content(result), trust=_trust_content(result.trust))
    if isinstance(result, Diagnosis):
        from loopwright.report.diagnosis import diagnosis_page

        return diagnosis_page(result, script, subject)
    if isinstance(result, Plan | Verification):
        from loopwright.report.commissioning import plan_page, verification_page

        return plan_page(result) if isinstance(result, Plan) else verification_page(result)
    from loopwright.report import regions

    title = f"Stability region of {result.model.name or 'the model'}"
    content = {
        "headline": regions.headline(result),
        "rows": [*regions.rows(result), record.date_row()],
        "plots": regions.region_plots(result),
    }
    return render("region.html", title=title, region=result, **content)


def _trust_content(trust: Trust | None, result: Result | None = None) -> dict[str, Any] | None:
    if trust is None:
        return None
    rows, checks = summary.trust_rows(trust, result), summary.check_rows(trust)
    return {"grade": trust.grade, "line": summary.trust_line(trust), "rows": rows, "checks": checks}


def group_content(result: Any, name: str) -> dict[str, Any]:
    """All that is shown of loops that work together, in a report or on the page."""
    from loopwright.report import together, together_plots

    fits = [plots.fit_plot(fit) if isinstance(fit, Fit) else matrix_fit_plot(fit) for fit in result.group.fits]
    drawn = [*together_plots.group_plots(result), *fits]
    return together.report_content(result, name) | {"trust": _trust_content(result.trust), "plots": drawn}


def _fit_content(fit: Fit) -> dict[str, Any]:
    return {
        "title": f"Model of {log_name(fit)}",
        "record": [record.date_row()],
        "trust": _trust_content(fit.trust),
        "process": model_rows(fit),
        "fit_plot": plots.fit_plot(fit),
        "plots": further_plots(fit),
        "warnings": fit.warnings,
        "notes": fit.notes,
    }


def _result_content(result: Result, brief: bool, name: str) -> dict[str, Any]:
    design, full = result.subject, result.problem.extended
    is_single_pid = not (result.problem.specification.beyond_pid or result.problem.measurements)
    checked = design and not result.recommended
    rows = [(d, summary.flags(result, d), summary.comparison_row(d)) for d in result.designs]
    return {
        "title": f"{'Check' if checked else 'Tuning'} of {name or record.loop_name(result)}",
        "headline": summary.headline(result, design) if design else "No recommendation",
        "record": record.identity_rows(result, name),
        "change": record.change_rows(result),
        "for_a_vendor": bool(result.vendor_blocks),
        "folded": not result.named,
        "valve": summary.valve_first(result),
        "trust": _trust_content(result.trust, result),
        "safe": bool(design and design.stable),
        "settings": summary.settings(result, design) if design else [],
        "reason": result.reason,
        "remarks": list(filter(None, [*(design.notes if design else ()), summary.against_present(result)])),
        "performance": summary.performance(result, design) if design else [],
        "warnings": summary.all_warnings(result),
        "process": source_rows(result.problem),
        "fit_plot": result.fit and plots.fit_plot(result.fit),
        "plots": [
            *further_plots(result.fit),
            *(plots.fit_plot(fit) for fit in (full.fits if full else ())),
            *plots.response_plots(result),
            *structure_plots(result),
            plots.nyquist_plot(result),
            *([] if brief or not is_single_pid else [plots.trade_off_plot(result)]),
            *plots.schedule_plots(result),
            *plots.sweep_plots(result),
        ],
        "comparison": rows,
        "columns": [name for name in rows[0][2] if name != "Jitter %" or result.problem.noise_limit],
        "time_unit": result.model.time_unit,
        "flags": summary.FLAGS,
        "programmable": summary.programmable(result),
        "skipped": result.skipped,
        "notes": summary.all_notes(result),
    }
