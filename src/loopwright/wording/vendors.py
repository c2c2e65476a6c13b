"""What a vendor's block assumes, and where it differs from the design."""

from collections.abc import Sequence
from typing import Literal

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
from loopwright.wording.audience import on_command_line, option

Role = Literal["PV", "OP"]
_RANGE_KEYWORDS = {"PV": "pv_range", "OP": "op_range"}


@finding("pv-span-assumed")
def pv_span_assumed(vendor: str) -> str:
    return (
        f"{vendor} works in per cent of the PV's span, which is not known. Give {option('pv_range', form='LOW:HIGH')}. "
        "In a gain that is read or saved without it, it is assumed to be 0 to 100; for any other span that is WRONG."
    )


@finding("op-span-assumed")
def op_span_assumed() -> str:
    return (
        f"The OP's span is not known. Give {option('op_range', form='LOW:HIGH')}. "
        "In a gain that is read or saved without it, it is assumed to be 0 to 100."
    )


def needs_spans(keywords: Sequence[str]) -> str:
    return f"needs {' and '.join(map(option, keywords))}"


@finding("scan-doubtful")
def scan_longer_than_logged(scan: float, seen: float) -> str:
    return (
        f"The scan is given as {format_number(scan)} s, but in the log the controller moves the OP every "
        f"{format_number(seen, 3)} s. {_scan_advice()}"
    )


@finding("scan-doubtful")
def scan_longer_than_response(scan: float, response_time: float) -> str:
    return (
        f"The scan is given as {format_number(scan)} s, but the logged process responds within about "
        f"{format_number(response_time, 2)} s. {_scan_advice()}"
    )


def _scan_advice() -> str:
    return f"{option('scan')} is in seconds, not milliseconds. If it is wrong, these settings are wrong too."


@finding("structure-changed")
def changes_needed(
    changes: Sequence[str], overshoots: tuple[float, float] | None, ms: tuple[float, float] | None
) -> str:
    """Each pair has the figure with the changes, and the one without. Without any figure the loop does not settle."""
    effects = []
    if overshoots:
        effects.append(f"a set-point step overshoots by {overshoots[1]:.0f} % instead of {overshoots[0]:.0f} %")
    if ms:
        effects.append(f"Ms is {format_number(ms[1], 3)} instead of {format_number(ms[0], 3)}")
    return (
        f"Besides the gain and the times, change {listed(changes)}. If that is left undone, "
        f"{' and '.join(effects) or 'the loop does NOT SETTLE'}. "
        f"To tune without such changes, use {option('keep_structure')}."
    )


@finding("action-assumed")
def action_assumed(switch: str, action: str) -> str:
    return f"{switch} is not given, so the action is taken to be {action}."


@finding("vendor-unconfirmed")
def unconfirmed(vendor: str, doubt: str) -> str:
    return f"Not confirmed for {vendor} from the vendor's own text: {doubt}. Check your manual."


@finding("block-differs")
def filter_differs(block_filter: float, design_filter: float) -> str:
    own = f"is {format_number(block_filter, 3)} s" if block_filter else "is missing"
    return f"The block's derivative filter {own}, and the design's is {format_number(design_filter, 3)} s."


@finding("block-differs")
def weight_differs(block_b: float, design_b: float) -> str:
    effect = "overshoot more" if block_b > design_b else "be slower"
    return (
        f"The set-point weight b becomes {format_number(block_b, 2)}, not {format_number(design_b, 2)}, "
        f"so steps will {effect}."
    )


@finding("block-differs")
def derivative_differs(block_c: float, design_c: float) -> str:
    if block_c > design_c:
        return "The block's derivative acts on the error, so a set-point step will kick the OP."
    return "The block's derivative does not act on the set point, as the design's does."


@finding("block-differs")
def gains_differ(controller: str) -> str:
    return f"The block's form or resolution makes the controller {controller}."


@finding("block-differs")
def tune_for_the_block() -> str:
    return f"tune {option('vendor')} designs for the block as it really is."


@finding("structure-changed")
def structure_changed(switches: Sequence[str], b: float, c: float | None) -> str:
    """`c` is None without a derivative."""
    terms = f"P acts on {_weighted(b)}" if c is None else f"P acts on {_weighted(b)}, and D on {_weighted(c)}"
    return (
        f"These settings change the block's usual structure ({', '.join(switches)}): {terms}. "
        "Set that too, since the gains alone give another response to the set point."
    )


@finding("block-stalls")
def stalls_with_p_on_pv(vendor: str) -> str:
    return (
        f"With P on the PV and output limits, {vendor} can STALL short of the set point for good, "
        f"since it clamps the integral alone. Keep P on the error: tune with {option('vendor')}."
    )


@finding("move-differs-on-block")
def overshoots_on_block(start: float, end: float, overshoot_percent: float) -> str:
    return (
        f"In this block's own algorithm the move from {_ends((start, end))} overshoots by {overshoot_percent:.0f} %. "
        f"Tune with {option('vendor')}."
    )


@finding("move-differs-on-block")
def move_unsettled(start: float, end: float) -> str:
    return (
        f"In this block's own algorithm the move from {_ends((start, end))} does not settle. "
        f"Tune with {option('vendor')}."
    )


@finding("setup-not-modelled")
def setup_not_modelled(name: str, given: str, assumed: str) -> str:
    return f"{name} is {quoted(given)}, but the block is taken to run with {assumed}."


@finding("setup-not-modelled")
def scan_not_judged(typed_scan: float) -> str:
    return (
        f"The settings give a scan of {format_number(typed_scan)} s, which is not the one that they are judged with. "
        f"Give it as {option('scan')} too."
    )


@finding("vendor-note")
def direction(action: str) -> str:
    return f"With these settings {_direction(action)}."


def action_in_words(action: str) -> str:
    return f"{action}: {_direction(action)}"


def _direction(action: str) -> str:
    return f"the OP {'falls' if action == 'reverse' else 'rises'} when the PV rises"


def _weighted(weight: float) -> str:
    return {0.0: "the PV", 1.0: "the error"}.get(weight, f"{format_number(weight, 2)} SP - PV")


@finding("vendor-algorithm")
def algorithm_known(summary: str) -> str:
    return f"The block {summary}. Moves between the OP's limits are predicted with that."


@finding("vendor-algorithm-unknown")
def algorithm_unknown() -> str:
    return "The block's anti-windup is not known, so a move that reaches a limit may differ from the prediction."


@finding("integral-capped")
def integral_capped(name: str, share: float) -> str:
    return (
        f"The range from {name} holds the integral to {format_number(100 * share, 3)} % of the output, "
        "a little above what this set point needs. Widen it for a higher set point or a heavy load, "
        "or the PV will settle short."
    )


@finding("vendor-note")
def also_set(names: Sequence[str], keyword: str) -> str:
    return f"Set {' and '.join(names)} too. Give {option(keyword)} to have that printed."


@finding("vendor-note")
def plain_names(names: Sequence[str]) -> str:
    return (
        f"The block may have other names for these, or no setting at all: {', '.join(names)}. "
        "The gains hold only if it agrees with them. A span is in the units of the log or model."
    )


@finding("vendor-note")
def gain_in_own_units() -> str:
    return "The gain is in the OP and PV units of the log or model; the block must use the same."


@finding("vendor-note")
def catalogue_note(note: str) -> str:
    """A note of a vendor's entry, in which {scan} stands for that option."""
    return note.replace("{scan}", option("scan"))


@finding("vendor-note")
def source(source: str) -> str:
    return f"Source: {source}."


def needs_fixed_pid(vendor: str, kind: str) -> DeclinedError:
    if on_command_line():
        remedy = f"Export it with {option('to', 'c')}, st or python, or choose a fixed design with {option('id')}."
    else:
        remedy = "Export it as code, as `generate_code` does, or choose a fixed design."
    return DeclinedError(f"{vendor} runs a fixed PID, and this controller is of the kind {kind}.", remedy)


def unstable_on_block(scan: float | None) -> DeclinedError:
    causes = f"form, filter and scan of {format_number(scan)} s" if scan else "form and filter"
    return DeclinedError(
        f"With this block's {causes} the loop would be unstable.",
        f"Give the real scan with {option('scan')}, and tune with that and {option('vendor')}.",
    )


def stalls_in_move(vendor: str, start: float, end: float, final_pv: float) -> DeclinedError:
    return DeclinedError(
        f"In {vendor} the move from {_ends((start, end))} would stall for good at {format_number(final_pv, 3)}.",
        f"Tune with {option('vendor')}, which designs for the block's own anti-windup.",
    )


def time_against_scan(vendor: str, name: str, seconds: float, limit: float, scan: float) -> DeclinedError:
    too_short = seconds < limit
    return DeclinedError(
        f"{name} would be {format_number(seconds)} s, and with a scan of {format_number(scan)} s {vendor} takes "
        f"{'at least' if too_short else 'at most'} {format_number(limit)} s.",
        f"{'Shorten' if too_short else 'Lengthen'} {option('scan')}, or use a design without that term.",
    )


def span_needed(vendor: str, role: Role, seen: tuple[float, float]) -> InputError:
    return InputError(
        f"The gain of {vendor} depends on the {role}'s span, and that is not 0 to 100 %: the logged {role} runs "
        f"from {_ends(seen)}.",
        f"Give the whole span in the units of the log, with {option(_RANGE_KEYWORDS[role], form='LOW:HIGH')}.",
    )


def span_too_narrow(role: Role, given: tuple[float, float], seen: tuple[float, float]) -> InputError:
    return InputError(
        f"{option(_RANGE_KEYWORDS[role])} is {_ends(given)}, but the logged {role} runs from {_ends(seen)}.",
        f"Give the {role}'s whole span in the units of the log.",
    )


def span_not_percent(given: tuple[float, float]) -> InputError:
    return InputError(
        f"{option('op_range')} is {_ends(given)}, but the OP was logged in %.",
        "Give the span in the units of the log, which is 0:100, whatever signal the controller sends.",
    )


def _ends(ends: tuple[float, float]) -> str:
    return f"{format_number(ends[0])} to {format_number(ends[1])}"


@finding("anti-windup-unknown")
def anti_windup_unknown(title: str) -> str:
    return (
        f"What {title} does at a limit of its output is not known here, so back-calculation stands for it. "
        "A step that drives the OP to a limit may go differently."
    )
