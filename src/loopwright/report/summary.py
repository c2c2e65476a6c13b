"""A result in words and rows. The terminal and the HTML report show the same ones."""

import math
import re
from collections.abc import Mapping

from loopwright.analysis.margins import margins_text
from loopwright.core.findings import code_of
from loopwright.core.text import format_number
from loopwright.export.tables import VendorTable, tables_of
from loopwright.plants.signals import short_name
from loopwright.report.settings import Row as Row
from loopwright.report.settings import describe, setting_rows
from loopwright.second_opinion.trust import Trust
from loopwright.simulation.response import Metrics
from loopwright.tuning.design import Design
from loopwright.tuning.grades import exceeds
from loopwright.tuning.method import GIVEN
from loopwright.tuning.proposal import SweepPoint
from loopwright.tuning.result import Result
from loopwright.vendors.settings import VendorSettings, written

# It stands for a method where the user has edited the settings.
EDITED = "edited"
CHANGE_MARK = "<- change this too"
FLAGS = {
    "*": "recommended",
    "!": "beyond the limit on Ms or Mt",
    "~": "beyond the limit on OP jitter",
    "?": "outside the rule's range",
    "+": "needs a programmable controller; its gains at rest are shown",
    "x": "fails on a move",
}
_REGION_VERDICTS = {
    True: "the move lies inside a proved one",
    False: "the move lies outside what is quick to prove; 'loopwright region' tries harder",
}
_ACRONYMS = ("p", "pi", "pid", "simc", "amigo", "imc", "itae", "lqr")
_NAMES = {"single": "as one loop", "nichols": "Nichols", "coon": "Coon", "luyben": "Luyben"}


def valve_first(result: Result) -> str | None:
    """The finding that goes before any settings."""
    return next((warning for warning in result.warnings if code_of(warning) == "valve-sticks"), None)


def trust_line(trust: Trust) -> str:
    return f"Trust: {trust.grade}. {trust.reason}"


def trust_rows(trust: Trust, result: Result | None = None) -> list[Row]:
    """What to do about a doubt. The first step is in the same terms as the result's settings."""
    rows = []
    if result and (step := trust.first_step):
        unit, block = result.model.time_unit, result.problem.target.block
        terms = written(step, block, unit).rows() if block else setting_rows(step, unit)[:1]
        settings_text = "; ".join(f"{name} = {value}" for name, value in terms) if block else terms[0][1]
        rows.append(
            ("Gentler first step", f"{settings_text}. Go on only if the loop answers a small step as predicted.")
        )
    return [*rows, ("To settle it", trust.next_test)] if trust.next_test else rows


def check_rows(trust: Trust) -> list[Row]:
    return [(check.name, f"{check.outcome.capitalize()}. {check.message}") for check in trust.checks]


def legend_name(result: Result, design: Design) -> str:
    """A design in plain words, such as "SIMC PI"."""
    if design is result.present:
        return "Present" if result.recommended else "Checked"
    if design.method == EDITED:
        return "Your settings"
    words = design.id.split("-")
    name = " ".join(word.upper() if word in _ACRONYMS else _NAMES.get(word, word) for word in words)
    return "Recommended" if design is result.recommended else name[0].upper() + name[1:]


def headline(result: Result, design: Design) -> str:
    if design.method == EDITED:
        return f"Your own settings: {describe(design.controller)}"
    if design is result.recommended and design is result.present:
        return f"Keep the present settings: {describe(design.controller)}"
    return f"{'Recommended' if design is result.recommended else 'Checked'}: {describe(design.controller)}"


def settings(result: Result, design: Design) -> list[Row]:
    if block := result.problem.target.block:
        tables = tables_of(design.whole, block, result.model.time_unit)
        beside = [row for table in tables for row in table_rows(table)]
        rows = vendor_rows(result.vendor_blocks)
        rows = [(name, f"{text}   {CHANGE_MARK}" if name in design.claims.changes else text) for name, text in rows]
        return [*rows, *beside, ("For", block.vendor.title)]
    op, pv = (result.fit.log.op.unit, result.fit.log.pv.unit) if result.fit else ("", "")
    spans = "multiply by PV span / OP span if the controller works in % of span"
    rows = setting_rows(design.whole, result.model.time_unit)
    if design.controller.action == "signed":
        return rows
    rows.append(("Gain units", f"{op or 'OP units'} per {pv or 'PV unit'}; {spans}"))
    if design.controller.action == "direct":
        rows.append(("Sign", "the gains are negative where the controller has no action switch"))
    return rows


def vendor_rows(blocks: Mapping[str, VendorSettings]) -> list[Row]:
    """Each behind the name of its block, if that has one."""
    return [
        (f"{name.capitalize()} {label}".lstrip(), text)
        for name, block in blocks.items()
        for label, text in block.rows()
    ]


def table_rows(table: VendorTable) -> list[Row]:
    """A table of one row, under the first words of its title."""
    label, meaning = re.split("[,:] ", table.title, maxsplit=1)
    return [(label, "   ".join(map(" ".join, zip(*table.cells(), strict=True)))), ("", meaning)]


def performance(result: Result, design: Design) -> list[Row]:
    if not design.stable:
        return []
    margins, unit = design.margins, result.model.time_unit
    worst = ""
    if design.worst_ms:
        shown = format_number(design.worst_ms, 3) if design.worst_ms < math.inf else "UNSTABLE"
        where = "over the plausible models" if result.problem.process.is_uncertain else "over the move"
        worst = f"; worst Ms {where} {shown}"
    rows = [
        ("Robustness", f"Ms {format_number(margins.ms, 3)}, Mt {format_number(margins.mt, 3)}{worst}"),
        ("Margins", margins_text(margins, unit)),
    ]
    if design.delay_margin_down:
        rows[-1] = ("Margins", f"{rows[-1][1]} or -{format_number(design.delay_margin_down, 3)} {unit}")
    elif design.controller.equations.delay_lines:
        rows[-1] = ("Margins", f"{rows[-1][1]}, and stable with any less")
    for point in design.controller.control_structure.breaks[1:]:
        other = design.loop_margins[point.name]
        peaks = f"Ms {format_number(other.ms, 3)}, Mt {format_number(other.mt, 3)}; {margins_text(other, unit)}"
        rows.append((point.title, peaks if other.stable else "UNSTABLE"))
    rows += [(label, response_text(metrics, unit)) for label, metrics in _steps(result, design)]
    if design is (result.recommended or result.present) and result.moves_proved is not None:
        rows.append(("Stability region", _REGION_VERDICTS[result.moves_proved]))
    if design.controller.equations.plant_states and not design.loops:
        return rows
    if design.op_jitter_percent is not None:
        rows.append(("OP jitter", f"{format_number(design.op_jitter_percent, 2)} % of span"))
    else:
        rows.append(("Noise gain", format_number(margins.noise_gain, 3) if margins.noise_gain else "unbounded"))
    return rows


def _steps(result: Result, design: Design) -> list[tuple[str, Metrics]]:
    specification = result.problem.specification
    steps = [
        (
            f"SP {format_number(start, 5)} to {format_number(end, 5)}" if specification.moves else "SP step of 1",
            response.metrics,
        )
        for (start, end), response in design.move_responses.items()
    ]
    steps.append((f"Load step of {format_number(specification.load_size)}", design.load))
    for signal, upset in result.problem.extended.upsets.items() if result.problem.extended else ():
        if response := design.upset_responses.get(short_name(signal)):
            steps.append((f"{upset.title} of {format_number(upset.size)}", response.metrics))
        if response is design.upset_response:
            steps += [(f"  {name.lower()}", other.metrics) for name, other in design.upset_references.items()]
    return steps


def response_text(metrics: Metrics, unit: str) -> str:
    if metrics.peak_error is None:
        return "DOES NOT SETTLE at the set point"
    peak, settling = f"peak error {format_number(metrics.peak_error, 3)}", "does not settle"
    if metrics.overshoot_percent is not None:
        peak = f"overshoot {metrics.overshoot_percent:.0f} %"
    if metrics.settling_time is not None:
        settling = f"settles in {format_number(metrics.settling_time, 3)} {unit}"
    if metrics.iae is None:
        return f"{peak}, {settling}, offset {format_number(metrics.final_error, 3)}"
    return f"{peak}, {settling}, IAE {format_number(metrics.iae, 3)}"


def flags(result: Result, design: Design) -> str:
    specification = result.problem.specification
    marks = {
        "*": design is result.recommended,
        "!": exceeds(design.peak, specification.max_sensitivity),
        "~": exceeds(design.op_jitter_percent, specification.jitter_limit),
        "?": design.claims.in_range is False,
        "+": not design.in_pid_blocks,
        "x": design.stable and not design.settles,
    }
    return "".join(mark for mark, applies in marks.items() if applies)


def comparison_row(design: Design) -> dict[str, str]:
    """Gains are sizes here, as in `settings`. Over several moves, the IAE is the mean and the overshoot the largest."""
    controller, margins = design.controller.at_rest(), design.margins
    kc = ti = td = b = "-"
    if controller:
        b = format_number(round(controller.b, 2), 2)
        kc = format_number(abs(controller.kp), 3) if controller.kp else f"Ki {format_number(abs(controller.ki), 3)}"
        ti = format_number(controller.kp / controller.ki, 3) if controller.kp and controller.ki else "-"
        td = format_number(controller.kd / controller.kp, 3) if controller.kp and controller.kd else "-"
    moves = [response.metrics for response in design.move_responses.values()]
    overshoots = [metrics.overshoot_percent for metrics in moves]
    overshoot = None if None in overshoots or not moves else design.largest_overshoot_percent
    iaes = [metrics.iae or math.nan for metrics in moves]
    mean_iae = sum(iaes) / len(iaes) if iaes and math.isfinite(sum(iaes)) else None
    return {
        "Kc": kc,
        "Ti": ti,
        "Td": td,
        "b": b,
        "Ms": f"{margins.ms:.2f}" if margins.ms else "UNSTABLE",
        "Mt": f"{margins.mt:.2f}" if margins.mt else "-",
        "Gain margin": format_number(margins.gain_margin, 3)
        if margins.gain_margin or not design.stable
        else "no limit",
        "Phase margin": "-" if margins.phase_margin_deg is None else f"{margins.phase_margin_deg:.0f}",
        "Load IAE": format_number(design.load.iae, 3),
        "SP IAE": format_number(mean_iae, 3),
        "Overshoot %": "-" if overshoot is None else f"{overshoot:.0f}",
        "Jitter %": format_number(design.op_jitter_percent, 2),
    }


def against_present(result: Result) -> str | None:
    old, new = result.present, result.recommended
    if not (old and new and old.stable) or old is new:
        return None
    changes = [f"Ms goes from {format_number(old.ms, 3)} to {format_number(new.ms, 3)}"]
    if old.load.iae and new.load.iae:
        changes.append(f"the load IAE from {format_number(old.load.iae, 3)} to {format_number(new.load.iae, 3)}")
    origin = " (estimated from the log)" if old.claims.estimated else ""
    return f"Against the present settings{origin}, {' and '.join(changes)}."


def programmable(result: Result) -> list[str]:
    """What each design that needs programming would gain."""
    others = [design for design in result.designs if not design.in_pid_blocks and design is not result.recommended]
    return [f"{design.id}: {' '.join(design.notes[:1] + design.warnings[:1])}" for design in others if design.notes]


def sweep_tables(result: Result) -> list[tuple[str, list[list[str]]]]:
    """A title and rows for each sweep; the first row is the heading."""
    tables = []
    for design in result.designs:
        for name, points in design.claims.sweeps.items():
            settings = swept_settings(points)
            rows = [[name, *settings, "cost", "simulated", "solved by"]]
            rows += [_sweep_row(point, settings) for point in points]
            tables.append((f"{design.id} against the {name.replace('-', ' ')}", rows))
    return tables


def swept_settings(points: tuple[SweepPoint, ...]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.settings))


def _sweep_row(point: SweepPoint, settings: list[str]) -> list[str]:
    numbers = (point.value, *map(point.settings.get, settings), point.cost, point.simulated_cost)
    solved_by = f"order {point.order}" if point.order else "simulation"
    return [*(format_number(number, 5) for number in numbers), (point.declined or solved_by)[:70]]


def all_warnings(result: Result) -> list[str]:
    """With those on the vendor's block. A tuning has its own on a changed structure, and typed settings need none."""
    design = result.subject
    is_covered = design and (design.claims.typed or design.made_by is not GIVEN)
    of_blocks = (warning for block in result.vendor_blocks.values() for warning in block.warnings)
    further = (warning for warning in of_blocks if not (is_covered and code_of(warning) == "structure-changed"))
    return list(dict.fromkeys([*result.warnings, *further]))


def all_notes(result: Result) -> list[str]:
    present = (
        result.present.notes + result.present.warnings
        if result.recommended not in (None, result.present) and result.present
        else ()
    )
    vendor = dict.fromkeys(note for block in result.vendor_blocks.values() for note in block.notes[1:])
    wiring = result.subject.whole.control_structure.wiring if result.subject and result.vendor_blocks else ()
    notes = [*wiring, *vendor, *result.notes, *present, *(result.fit.notes if result.fit else ())]
    return [note for note in notes if note not in result.warnings]
