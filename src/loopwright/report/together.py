"""Loops that work together, in words and rows. The terminal and the HTML report show the same ones."""

import math
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from loopwright.analysis.margins import margins_text
from loopwright.controllers.group import LoopGroup
from loopwright.controllers.multiloop import Multiloop
from loopwright.controllers.override import Override
from loopwright.controllers.split_range import SplitRange
from loopwright.core.findings import code_of
from loopwright.core.text import format_number, listed
from loopwright.export.groups import tables_beside
from loopwright.identification.fit import Fit
from loopwright.plants.matrix import TransferMatrix
from loopwright.report import record, summary
from loopwright.report.matrix_fits import matrix_fit_rows
from loopwright.report.process_rows import model_rows
from loopwright.report.settings import Row, pid_rows
from loopwright.report.terminal import print_trust
from loopwright.report.terminal_page import Page
from loopwright.tuning.grades import exceeds
from loopwright.tuning.together.design import GroupDesign
from loopwright.tuning.together.result import GroupResult

_FLAGS = {
    "*": summary.FLAGS["*"],
    "!": summary.FLAGS["!"],
    "m": "unstable with some loops in manual",
    "x": "fails a trial",
}
_NAMES = {"alone": "Each alone", "blt": "BLT", "pi": "PI", "pid": "PID", "optimal": "Optimal", "emulation": "Emulation"}
# A smaller share of a run's largest error is rounding, on a path that is not there.
_ROUNDING = 1e-12


def legend_name(result: GroupResult, design: GroupDesign) -> str:
    if design is result.present or design is result.recommended:
        return summary.legend_name(result, design)
    return " ".join(_NAMES.get(word, word) for word in design.id.split("-"))


def describe(controller: LoopGroup) -> str:
    types = listed(dict.fromkeys(pid.type.upper() for pid in controller.pids.values()))
    if isinstance(controller, Multiloop):
        return f"{len(controller.loops)} {types} loops{', with a decoupler' if controller.decoupler else ''}"
    if isinstance(controller, SplitRange):
        return f"{types} in split range{', with a set for each side' if controller.below else ''}"
    return f"a {controller.pids['main'].type.upper()} with a {controller.pids['override'].type.upper()} as its override"


def headline(result: GroupResult, design: GroupDesign) -> str:
    if design is result.recommended and design is result.present:
        return f"Keep the present settings: {describe(design.controller)}"
    return f"{'Recommended' if design is result.recommended else 'Checked'}: {describe(design.controller)}"


def _title_of(controller: LoopGroup, name: str) -> str:
    if isinstance(controller, Multiloop):
        return f"Loop {name}"
    if isinstance(controller, SplitRange):
        return f"{name.capitalize()} the split" if name else "Controller"
    return f"{name.capitalize()} loop"


def settings(result: GroupResult, design: GroupDesign) -> list[Row]:
    controller, unit, rows = design.controller, result.model.time_unit, list[Row]()
    for name, pid in controller.pids.items():
        pv, op = controller.signals_of(name)
        moves = "falls" if pid.action == "reverse" else "rises"
        rows.append((_title_of(controller, name), f"{pid.action} acting ({op} {moves} when {pv} rises)"))
        own = result.vendor_blocks[name].rows()[:-1] if result.vendor_blocks else pid_rows(pid, unit)
        rows += [(f"  {label}", text) for label, text in own]
    if result.vendor_blocks:
        blocks = result.blocks_of(design)
        for table in tables_beside(controller, blocks, unit):
            label, (names, *cells) = table.title.replace(":", ",").split(",")[0], table.cells()
            rows += [(label, "   ".join(map(" ".join, zip(names, row, strict=True)))) for row in cells]
            rows.append(("", table.title.removeprefix(label).lstrip(":, ")))
        return [*rows, *_override_rows(controller), ("For", next(iter(blocks.values())).vendor.title)]
    spans = "multiply by PV span / OP span if the controller works in % of span"
    return [*rows, *_between_the_pids(controller, unit), ("Gain units", f"OP units per PV unit; {spans}")]


def _override_rows(controller: LoopGroup) -> list[Row]:
    if not isinstance(controller, Override):
        return []
    return [("Selector", f"{controller.selects}; the override's set point is {format_number(controller.limit, 6)}")]


def _between_the_pids(controller: LoopGroup, unit: str) -> list[Row]:
    if isinstance(controller, SplitRange):
        rows = [("Split", f"at an OP of {format_number(controller.split)}")]
        for name, (closed, open) in zip(("first", "second"), controller.strokes, strict=True):
            rows.append((f"  {name} actuator", f"closed at {format_number(closed)}, open at {format_number(open)}"))
        return rows
    rows = _override_rows(controller)
    for source, target, each in controller.decoupler if isinstance(controller, Multiloop) else ():
        times = (f"{name} {format_number(time)} {unit}" for name, time in vars(each).items() if name != "gain" and time)
        rows.append(("Decoupler", "   ".join([f"{source} to {target}:", f"gain {format_number(each.gain)}", *times])))
    return rows


def performance(result: GroupResult, design: GroupDesign) -> list[Row]:
    if not design.stable:
        return []
    unit, rows = result.model.time_unit, list[Row]()
    for name, margins in design.loop_margins.items():
        peaks = f"Ms {format_number(margins.ms, 3)}, Mt {format_number(margins.mt, 3)}"
        rows.append((f"Loop {name}", f"{peaks}; {margins_text(margins, unit)}"))
    if design.worst_ms:
        where = "over the moves" if result.group.is_nonlinear else "over the plausible models"
        rows.append(
            ("Worst Ms", f"{format_number(design.worst_ms, 3) if design.worst_ms < math.inf else 'UNSTABLE'} {where}")
        )
    rows += design.figures
    # An override's trials are about its limit, and its figures say what came of them.
    for trial, response in () if isinstance(design.controller, Override) else design.runs:
        peaks_of = {name: loop.peak_error for name, loop in response.loops.items() if name != trial.loop}
        if response.outcome != "complete" or len(response.loops) == 1:
            rows.append((trial.title, summary.response_text(response.metrics, unit)))
            continue
        felt = _ROUNDING * max(loop.peak_error or 0.0 for loop in response.loops.values())
        others = ", ".join(
            f"{name} {format_number(peak if peak is None or peak > felt else 0, 3)}" for name, peak in peaks_of.items()
        )
        own = (
            f"{summary.response_text(response.loops[trial.loop].metrics, unit)}; upsets"
            if trial.loop
            else "peak errors"
        )
        rows.append((trial.title, f"{own} {others}"))
    if design.op_jitter_percent is not None:
        rows.append(("OP jitter", f"up to {format_number(design.op_jitter_percent, 2)} % of span"))
    return rows


def matrix_rows(plant: TransferMatrix) -> list[Row]:
    return [(f"{plant.inputs[j]} to {plant.outputs[i]}", str(path)) for i, j, path in plant.paths()]


def process_rows(result: GroupResult, *, brief: bool = False) -> list[Row]:
    group, plant = result.group, result.model
    rows = [
        ("Model", f"{group.plant}{', linearised' if plant is not group.plant else ''}  (time in {plant.time_unit})")
    ]
    if plant.rest:
        rows.append(("At rest", ", ".join(f"{name} {format_number(value, 5)}" for name, value in plant.rest.items())))
    is_one_fit = any(not isinstance(fit, Fit) for fit in group.fits) and result.interaction
    rows += [] if is_one_fit else matrix_rows(plant)
    for fit in group.fits:
        rows += model_rows(fit, brief=brief) if isinstance(fit, Fit) else matrix_fit_rows(fit, brief=brief)
    return rows


def interaction_table(result: GroupResult) -> list[list[str]]:
    """The relative gains, under the names of the OPs. Each loop's own is in brackets."""
    found = result.interaction
    if found is None:
        return []
    rows = [["", *found.ops]]
    for pv, gains in zip(found.pvs, found.rga.tolist(), strict=True):
        cells = (
            (format_number(round(gain, 3), 3), (pv, op) in found.pairs)
            for op, gain in zip(found.ops, gains, strict=True)
        )
        rows.append([pv, *(f"[{text}]" if is_paired else text for text, is_paired in cells)])
    return rows


def interaction_title(result: GroupResult) -> str:
    assert result.interaction
    index = format_number(result.interaction.niederlinski, 3)
    return f"Relative gains (each loop's own in brackets); Niederlinski's index {index}"


def flags(result: GroupResult, design: GroupDesign) -> str:
    marks = {
        "*": design is result.recommended,
        "!": exceeds(design.peak, result.group.specification.max_sensitivity),
        "m": design.ms_in_manual == math.inf,
        "x": design.stable and not design.settles,
    }
    return "".join(mark for mark, applies in marks.items() if applies)


def comparison_row(result: GroupResult, design: GroupDesign) -> dict[str, str]:
    """The gains are sizes, for each PID in turn. With many loops, a report has only the figures."""
    own = [summary.comparison_row(replace(design, controller=pid)) for pid in design.controller.pids.values()]  # type: ignore[arg-type]
    row = {name: ", ".join(each[name] for each in own) for name in ("Kc", "Ti", "Td") if len(own) <= 3}
    if isinstance(design.controller, SplitRange):
        row["Split"] = format_number(design.controller.split)
    row |= {
        "Ms or Mt": f"{design.peak:.2f}" if design.stable else "UNSTABLE",
        "Load IAE": format_number(design.cost, 3),
    }
    if result.interaction:
        row |= {"SP IAE": format_number(design.setpoint_cost, 3), "Crosstalk": format_number(design.crosstalk, 3)}
    return row


def against_present(result: GroupResult) -> str | None:
    old, new = result.present, result.recommended
    if not (isinstance(old, GroupDesign) and new and old.stable) or old is new:
        return None
    cost = f", and the load IAE from {format_number(old.cost, 3)} to {format_number(new.cost, 3)}" if old.cost else ""
    return f"Against the present settings, the largest Ms or Mt goes from {old.peak:.2f} to {new.peak:.2f}{cost}."


def all_warnings(result: GroupResult) -> list[str]:
    of_blocks = (warning for block in result.vendor_blocks.values() for warning in block.warnings)
    return list(dict.fromkeys([*result.warnings, *of_blocks]))


def all_notes(result: GroupResult) -> list[str]:
    wiring = result.subject.controller.wiring if result.subject else ()
    of_blocks = (note for block in result.vendor_blocks.values() for note in block.notes[1:])
    return list(dict.fromkeys([*wiring, *result.notes, *of_blocks]))


def print_group(result: GroupResult, *, everything: bool = False) -> None:
    page, design = Page(), result.subject
    print_trust(page, result.trust)
    if design:
        page.say(headline(result, design), "bold")
        page.rows(settings(result, design))
        page.console.print()
    page.say(result.reason, "" if design and design.stable else "bold red")
    for sentence in filter(None, [*(design.notes if design else ()), against_present(result)]):
        page.say(sentence)
    page.bullets("Warnings", all_warnings(result), "yellow")
    if design and design.stable:
        page.heading("What to expect")
        page.rows(performance(result, design))
    page.heading("Process")
    page.rows(process_rows(result, brief=not everything))
    if table := interaction_table(result):
        page.heading(interaction_title(result))
        page.grid(table)
    if everything and result.trust:
        page.heading("Second opinion")
        page.rows(summary.check_rows(result.trust))
    if len(result.designs) > 1:
        _print_comparison(page, result)
    page.bullets(
        "Not designed", [f"{id}: {cause}" for id, cause in result.skipped.items() if everything or result.named]
    )
    page.bullets("Notes", all_notes(result))


def _print_comparison(page: Page, result: GroupResult) -> None:
    rows = [(flags(result, design), design.id, comparison_row(result, design)) for design in result.designs]
    page.heading(f"Comparison (standard form, times in {result.model.time_unit})")
    page.grid([["Design", *rows[0][2]], *([f"{marks} {id}", *row.values()] for marks, id, row in rows)])
    used = {mark for marks, *_ in rows for mark in marks}
    page.rows([("", "; ".join(f"{mark} {meaning}" for mark, meaning in _FLAGS.items() if mark in used))], 0, "dim")


def report_content(result: GroupResult, name: str) -> dict[str, Any]:
    """What the template of a single loop's report takes, but for the plots and the trust."""
    design, scan = result.subject, result.group.request.installation.scan_seconds
    logs = [PurePath(fit.log.source).name for fit in result.group.fits if isinstance(fit, Fit)]
    subject = name or (listed(logs) if logs else str(result.group.plant))
    rows = [(each, flags(result, each), comparison_row(result, each)) for each in result.designs]
    table = interaction_table(result)
    return {
        "title": f"{'Check' if design and not result.recommended else 'Tuning'} of {subject}",
        "headline": headline(result, design) if design else "No recommendation",
        "record": [
            record.date_row(),
            ("Source", subject),
            ("Scan", f"{format_number(scan)} s" if scan else "not given"),
        ],
        "for_a_vendor": True,
        "valve": next((warning for warning in result.warnings if code_of(warning) == "valve-sticks"), None),
        "safe": bool(design and design.stable),
        "settings": settings(result, design) if design else [],
        "reason": result.reason,
        "remarks": list(filter(None, [*(design.notes if design else ()), against_present(result)])),
        "performance": performance(result, design) if design else [],
        "warnings": all_warnings(result),
        "process": process_rows(result),
        "tables": [(interaction_title(result), table)] if table else [],
        "comparison": rows,
        "columns": list(rows[0][2]),
        "time_unit": result.model.time_unit,
        "flags": _FLAGS,
        "skipped": result.skipped,
        "notes": all_notes(result),
    }
