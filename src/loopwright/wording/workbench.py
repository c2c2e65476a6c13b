"""What only the workbench has to say."""

import re
from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_duration, format_number
from loopwright.wording.audience import CONTROLS, flag_of

CALMER_AS_A_PI = "a PI may move the valve less"
NOT_SETTLING = "does not settle"
# For each need of a loop: whose job it is, and what to do first.
NEXT_STEPS = {
    "unstable": ("tuning", "Retune it"),
    "fragile": ("tuning", "Retune it"),
    "tuning": ("tuning", "Test and retune it"),
    "sluggish": ("tuning", "Test and retune it"),
    "offset": ("tuning", "Check its integral action"),
    "frozen-sensor": ("repair", "Check the transmitter"),
    "sensor": ("repair", "Check the transmitter"),
    "valve": ("repair", "Have the valve mended"),
    "saturation": ("repair", "Check the valve's size and supply"),
    "oscillation": ("look", "Watch it in manual"),
    "outside": ("look", "Look upstream"),
    "manual": ("look", "Ask the operators why"),
}
_UNITS = {"degc": "°C", "deg c": "°C", "degf": "°F", "deg f": "°F"}
_FLAG = re.compile(r"(?<![^\s(])-{2}([a-z]{2}[a-z-]*)")


@finding("model-adjusted")
def model_adjusted(rms: float, fitted_rms: float, *, sign_changed: bool) -> str:
    sign = " Its gain has the OPPOSITE sign to the log's, which turns the action round." if sign_changed else ""
    return (
        f"The model was adjusted by hand, and is taken at its word.{sign} It misses the log by "
        f"{format_number(rms, 3)} rms, where the fitted one misses it by {format_number(fitted_rms, 3)}."
    )


@finding("log-not-in-design")
def log_not_in_design() -> str:
    return "A design file lacks its log, so this tuning allows for neither noise nor the model's uncertainty."


@finding("needs-code")
def needs_code(vendor: str) -> str:
    return f"{vendor} cannot run this controller, so its settings are not in that block's terms. Download it as code."


def another_loop(shown: str, own: str) -> str:
    return f"This log is of {shown}, and the loop is {own}. Check that it is the right file."


def without_flags(text: str) -> str:
    """A sentence that the command wrote into a file, with the page's controls in place of its flags."""
    labels = {flag_of(keyword): f"“{label}”" for keyword, label in CONTROLS.items()}
    return _FLAG.sub(lambda found: labels.get(found[0], f"“{found[1].replace('-', ' ')}”"), text)


def amount(value: float, unit: str) -> str:
    return f"{format_number(value, 2 if value < 10 else 3)} {_UNITS.get(unit.lower(), unit)}".rstrip()


def upset_name(size: float, percent: float | None) -> str:
    return f"{format_number(size)} in the OP" if percent is None else f"{format_number(percent, 2)} % of the OP"


def benefit(upset: str, texts: Sequence[object], peaks: Sequence[float | None]) -> str:
    """The peaks are that of the new settings, and then any of the present ones."""
    if not peaks[0]:
        return ""
    start = f"Upsets worth {upset} peak at {texts[0]}"
    if len(peaks) < 2 or not peaks[1]:
        return f"{start}."
    return f"{start}, as they do now." if texts[0] == texts[1] else f"{start} instead of {texts[1]}."


def other_benefit(term: str, new: str, old: str) -> str:
    """What leads where the peak after an upset gains nothing."""
    return {
        "recovery": f"After an upset the PV is back to normal in {new} instead of {old}.",
        "overshoot": f"A step of the set point overshoots by {new} instead of {old}.",
        "ms": f"The loop is further from instability, with an Ms of {new} instead of {old}.",
    }[term]


def steadied(sentence: str, *, only_just: bool) -> str:
    if only_just:
        return f"The present settings are at the limit of stability, and the new ones are not. {sentence}".rstrip()
    return f"On this model the present settings are unstable, and the new ones are stable. {sentence}".rstrip()


def proving_test(step: float, unit: str, hold_seconds: float) -> str:
    return (
        f"With the loop in auto, step the set point by about {amount(float(format_number(step, 1)), unit)} and back, "
        f"twice. Hold each step for {format_duration(hold_seconds)}. A smaller or a single step still shows the "
        "settings, but may not show the process."
    )
