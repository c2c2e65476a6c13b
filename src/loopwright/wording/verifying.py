"""What a log made after a change says of the settings, the process and the improvement."""

from collections.abc import Sequence

from loopwright.core.errors import DeclinedError
from loopwright.core.findings import finding
from loopwright.core.text import format_duration, format_number, listed
from loopwright.wording.audience import option

_SETTINGS = {"kp": "gain", "ki": "integral action", "kd": "derivative action", "b": "set-point weight"}
_SLIPS = {
    "not-entered": "They are the earlier settings: the change was not entered, or was lost.",
    "weight": "The gains are right, so the block's set-point weight or structure was probably left as it was.",
    "derivative-left-out": "The derivative was probably left out, or is switched off.",
    "action": "The block's action is the wrong way round.",
    "seconds-in-minutes": "A time in seconds was probably typed into a field that takes minutes.",
    "minutes-in-seconds": "A time in minutes was probably typed into a field that takes seconds.",
    "decimal-point": "The integral time is off by a factor of about ten, so its decimal point is probably misplaced.",
    "integral-time": "The integral time is off by a factor of ten or more. Check its unit and its decimal point.",
    "repeats": "The integral time was probably typed into a field that takes repeats, or the other way round.",
    "band": "The gain was probably typed into a field that takes a proportional band, or the other way round.",
    "span": "The gain is off by the ratio of the spans, so the block probably scales the PV or the OP otherwise.",
    "gain": "The times are right and the gain is not. Check the gain, and the spans of the PV and the OP in the block.",
}
_STEP = "Step the set point by ten times the noise or more, wait until the PV settles, and log that."


def headline(verdict: str, *, settings_same: bool, process_same: bool) -> str:
    if verdict == "cannot-tell" and settings_same:
        return "The settings are those of the design, but this log cannot tell whether the process is."
    if verdict == "cannot-tell" and process_same:
        return "The process is that of the design, but this log cannot tell whether the settings are."
    return {
        "as-predicted": "The loop does what was predicted.",
        "settings-differ": "The settings in the controller are not those of the design.",
        "process-differs": "The process is not what the design was made for.",
        "cannot-tell": "This log cannot tell whether the loop does what was predicted.",
    }[verdict]


def advice(verdict: str, *, has_refined: bool, has_step: bool, scan_missed: float | None = None) -> str:
    """`scan_missed` is the controller's scan, if the log's rows are too far apart to show what it did."""
    if verdict == "cannot-tell" and scan_missed:
        return (
            f"Log a set-point step every {format_number(scan_missed)} s, as the controller runs, without compression."
        )
    if verdict == "cannot-tell" and has_step:
        return (
            "This log's steps are too few or too small beside the upsets and the noise. Step the set point back and "
            "forth twice more, by more if you may, wait each time until the PV settles, and verify the whole log."
        )
    if verdict == "process-differs":
        return "Install the refined settings, and verify those." if has_refined else "Test the loop, and tune it again."
    if verdict == "as-predicted" and has_refined:
        return "Keep the settings. The refined ones are a new tuning on this log, and need not be entered."
    return {
        "as-predicted": "Keep the settings.",
        "settings-differ": "Check each entry against the design, correct it, and verify again.",
        "cannot-tell": f"{_STEP} Log at the controller's scan if you can, without compression.",
    }[verdict]


@finding("settings-differ")
def settings_differ(settings: Sequence[str], slip: str | None) -> str:
    verb = "differs" if len(settings) == 1 else "differ"
    sentence = f"The {listed([_SETTINGS[name] for name in settings])} {verb} from the design."
    return f"{sentence} {_SLIPS[slip]}" if slip else sentence


@finding("settings-differ")
def unstable_as_entered() -> str:
    return "With the settings that are in use the loop is unstable on the design's model. Correct them at once."


@finding("process-differs")
def process_differs(gain_factor: float, later_seconds: float, ms: float | None) -> str:
    late = f"{format_number(abs(later_seconds), 2)} s {'later' if later_seconds > 0 else 'sooner'}"
    margin = f"have an Ms of {format_number(ms, 3)}" if ms else "are unstable"
    return (
        f"At the loop's speed the process answers {format_number(gain_factor, 2)} times as strongly as the design's "
        f"model, and {late}. On it the designed settings {margin}."
    )


@finding("departs-from-prediction")
def departs(percent_of_step: float) -> str:
    return (
        f"The PV departs from the prediction by {percent_of_step:.0f} % of the set point's step. "
        "The log does not show whether an upset, the settings or the process caused that."
    )


@finding("not-verified")
def step_before_the_log() -> str:
    return "The set point seems to have moved on or before the first row. Export the log from a while before the step."


@finding("not-verified")
def settings_unseen(*, has_law: bool) -> str:
    if has_law:
        return "The log fixes the settings too loosely to confirm them."
    return "No PID explains how the OP moves in this log. It may be in manual, at a limit, or logged too slowly."


@finding("not-verified")
def process_unseen(cause: str | None) -> str:
    return f"The log gives no model of the process. {cause}" if cause else "The log fixes the process too loosely."


@finding("not-verified")
def weight_unseen() -> str:
    return "The set-point weight does not show, since that needs a step which leaves the OP within its limits."


@finding("improvement-basis")
def improvement_basis(basis: str) -> str:
    if basis == "routine":
        return "The improvement compares the mean error in the two logs. It holds only if both met like upsets."
    return "The improvement compares the set-point steps in both logs, each for its size. More steps narrow its range."


@finding("improvement-basis")
def no_improvement_figure(hold_seconds: float, routine_seconds: float) -> str:
    return (
        "The two logs cannot be compared. Both must be in auto, each with a set-point step that is held for "
        f"{format_duration(hold_seconds)}, or each with {format_duration(routine_seconds)} at a steady set point."
    )


@finding("worse-than-before")
def worse_than_before(percent: float) -> str:
    return (
        f"The error is {percent:.0f} % larger than before. The new settings may be safer, but slower than they need "
        "be. If the error matters, tune again from a longer test, or for a higher Ms."
    )


def improvement_line(percent: float, low: float, high: float) -> str:
    change = f"{abs(percent):.0f} % {'less' if percent >= 0 else 'more'} error"
    if low * high > 0:
        return f"{change} (95 % interval: {min(abs(low), abs(high)):.0f} to {max(abs(low), abs(high)):.0f} %)"
    return f"{change} (95 % interval: {-low:.0f} % more to {high:.0f} % less, so no change is proved)"


def not_a_single_pid(kind: str) -> DeclinedError:
    return DeclinedError(
        f"Only a single fixed PID with a proportional term can be verified, and this design is of the kind {kind}.",
        f"Name another design with {option('id')}, or use monitor for a model-based one.",
    )
