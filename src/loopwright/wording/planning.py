"""What a planned test assumes, what may spoil it, and the instructions on its sheet."""

from collections.abc import Sequence

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed
from loopwright.wording.audience import on_command_line, on_page, option


def plan_it() -> str:
    """It follows any advice to make a test."""
    if on_page():
        return f"For the size and length of the steps, press {option('plan')}."
    call = "loopwright plan" if on_command_line() else "`plan`"
    return f"For the size and length of the steps, give this log to {call}."


@finding("plan-assumes")
def typical_loop(kind: str, model: str) -> str:
    return f"It is for a typical {kind} loop: {model}, in seconds and with both signals in per cent of their spans."


@finding("plan-assumes")
def swing_assumed(step_percent: float) -> str:
    return (
        f"The OP moves by {step_percent:g} % of its span. Give the swing that operations allow with {option('swing')}."
    )


@finding("plan-assumes")
def noise_assumed(noise: float) -> str:
    return (
        f"The PV's noise is taken to be {format_number(noise, 2)}. Give its standard deviation with {option('noise')}."
    )


@finding("plan-assumes")
def cascade() -> str:
    return "Put both controllers of the cascade into manual, step the inner one's OP, and log the inner PV too."


@finding("log-enough")
def enough() -> str:
    return "This log already fixes the settings, so it can be tuned as it is."


@finding("log-not-enough")
def not_enough(cause: str) -> str:
    return f"This log is not enough yet. {cause}"


def doubtful() -> str:
    return "The settings that it gives are graded doubtful."


def cautious() -> str:
    return (
        "It can be tuned, but upsets are large beside the steps, so the settings will be cautious. "
        "Larger steps would help more than a longer test."
    )


def loosely_fixed() -> str:
    return "The models that fit it would give loops that behave quite differently."


@finding("plan-is-a-guess")
def watch_the_first_step() -> str:
    return (
        "Your loop may be ten times faster, slower or stronger than a typical one. Watch the first step. If the PV "
        "hardly moves or has not begun to level off, plan again from the log of that step."
    )


@finding("swing-too-small")
def swing_too_small(needed: float) -> str:
    return (
        "With this noise even a long test may not fix the settings within this swing. "
        f"Ask for about {format_number(needed, 2)}, or log faster."
    )


@finding("swing-too-small")
def wanders(by: float, needed: float) -> str:
    return (
        f"In manual, this PV wanders by about {format_number(by, 2)} by itself. That would hide steps of this size, "
        f"and may break the swing. Ask for a swing of about {format_number(needed, 2)}, or test in auto."
    )


@finding("small-steps")
def small_steps(percent: float) -> str:
    return f"The OP moves by only {format_number(percent, 2)} % of its span. A valve that sticks may not follow that."


def instructions(test: str, interval: float, abort_at: float, unit: str = "") -> list[tuple[str, str]]:
    signals, moved = ("PV, SP and OP", "set point") if test == "auto" else ("PV and OP", "OP")
    distance = f"{format_number(abort_at, 3)} {unit}".rstrip()
    mode = "Leave the controller in auto" if test == "auto" else "Put the controller into manual"
    return [
        ("Before", f"Wait until the PV is steady, and no upset is due. {mode}, and note the PV and the {moved}."),
        ("Log", f"{signals} every {format_number(interval)} s or faster, with compression and filters off."),
        (
            "Abort",
            f"If the PV goes {distance} from where it started, or the OP meets a limit, put the "
            f"{moved} back and return the loop to normal. Keep the log, which may still be enough.",
        ),
    ]


def kind_unknown(cause: str, kinds: Sequence[str]) -> InputError:
    return InputError(
        f"The log gives no model, and its names do not tell the kind of loop. {cause}",
        f"Give {option('loop')} as {listed(kinds, 'or')}.",
    )


def unstable_in_manual() -> DeclinedError:
    how = "and give the present settings" if on_page() else f"with {option('test', 'auto')} and {option('pid')}"
    return DeclinedError("This process runs away in manual.", f"Test it in auto, {how}.")


def settings_needed() -> InputError:
    how = f"under {option('pid')}" if on_page() else f"with {option('pid', 'kc=2,ti=20')}"
    return InputError("A test in auto needs the controller's present settings.", f"Give them {how}.")


def loop_rings() -> DeclinedError:
    return DeclinedError(
        "With these settings the loop is unstable on this model, or nearly so.",
        "Check the model and the settings, detune the controller first, or test in manual.",
    )


def swing_in_noise(swing: float, noise: float) -> DeclinedError:
    return DeclinedError(
        f"A swing of {format_number(swing)} is lost in noise of {format_number(noise, 2)}.",
        f"Ask for a swing of {format_number(15 * noise, 2)} or more.",
    )
