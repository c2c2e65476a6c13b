"""What a planned test assumes, what may spoil it, and the instructions on its sheet."""

from collections.abc import Mapping, Sequence

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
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


@finding("plan-assumes")
def coupling_assumed(percent: float) -> str:
    return f"Each OP is taken to move the other PVs by {percent:g} % of what their own OPs do."


@finding("plan-assumes")
def swings_assumed() -> str:
    return f"Where a PV has no swing, the limit follows from steps of a usual size. Give it with {option('swing')}."


@finding("plan-assumes")
def noises_assumed() -> str:
    return f"A PV's noise is taken to be a hundredth of its swing. Give its standard deviation with {option('noise')}."


@finding("log-enough")
def enough(*, is_upset: bool = False, in_auto: bool = False) -> str:
    said = "This log is enough to tune from."
    if is_upset and in_auto:
        return (
            f"{said} But upsets moved the PV too, and in auto they can bias a model by more than its intervals show. "
            "A test in manual would give surer settings."
        )
    upsets = "Upsets moved the PV too, so tuning will warn about the fit, but a longer test would change little."
    return f"{said} {upsets}" if is_upset else said


@finding("plan-assumes")
def may_stop_early() -> str:
    check = "drop the log so far under “Is there enough yet?”" if on_page() else "plan again from the log so far"
    return f"The length allows for the worst case. After each step back, {check}, and stop once it is enough."


@finding("log-not-enough")
def not_enough(cause: str) -> str:
    return f"This log is not enough yet. {cause}"


def doubtful() -> str:
    return (
        "The settings that it gives are graded doubtful. If an upset spoiled a part of the log, leave that "
        f"out with {option('start')} and {option('end')}. Otherwise go on with the test."
    )


def path_open(op: str, pv: str) -> str:
    return f"It does not show how far {quoted(op)} moves {quoted(pv)}."


@finding("log-enough")
def enough_but_cautious() -> str:
    return (
        "This log can be tuned as it is, and a longer test would change little. Upsets are large beside its steps, so "
        "tuning will warn about the fit, and give cautious settings. Only larger steps would give faster ones."
    )


def loosely_fixed() -> str:
    return "The models that fit it would give loops that behave quite differently. Go on with the test."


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
def wanders(test: str, by: float, needed: float) -> str:
    other = "or test in auto" if test == "manual" else "or detune the controller first"
    return (
        f"In {test}, this PV wanders by about {format_number(by, 2)} by itself. That would hide steps of this size, "
        f"and may break the swing. Ask for a swing of about {format_number(needed, 2)}, {other}."
    )


@finding("plan-is-a-guess")
def rings_already(peak: float) -> str:
    return (
        f"These settings ring, with an Ms or Mt of {format_number(peak, 2)}. On a slightly stronger process the PV "
        "may pass the swing. Test in manual or lower the gain first, and else watch each step."
    )


@finding("small-steps")
def small_steps(percent: float) -> str:
    return f"The OP moves by only {format_number(percent, 2)} % of its span. A valve that sticks may not follow that."


@finding("swing-too-small")
def steps_too_small(pv: str) -> str:
    return (
        f"The swings leave such small steps for the loop of {quoted(pv)} that noise, or a valve that sticks, may hide "
        "them. Ask for larger swings."
    )


def instructions_for_several(test: str, interval: float, limits: Mapping[str, float]) -> list[tuple[str, str]]:
    signals, moved = ("PV, SP and OP", "set point") if test == "auto" else ("PV and OP", "OP")
    mode = "Leave all the controllers in auto" if test == "auto" else "Put all the controllers into manual"
    distances = listed([f"{pv} goes {format_number(limit, 3)}" for pv, limit in limits.items()], "or")
    return [
        ("Before", f"Wait until the PVs are steady, and no upset is due. {mode}, and note each PV and {moved}."),
        ("Log", f"every {signals} in one file, every {format_number(interval)} s or faster, with compression off."),
        (
            "Abort",
            f"If {distances} from where it started, or an OP meets a limit, put the {moved} back and return the "
            "loops to normal. Keep the log.",
        ),
    ]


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


def baseline() -> tuple[str, str]:
    return (
        "Also",
        "To measure the improvement later, keep a long log in auto under the old settings. A historian's export will "
        "do, above all if it has steps of the set point.",
    )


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


def swing_taken_by(stepped: str, limiting: str) -> DeclinedError:
    return DeclinedError(
        f"Steps that keep {quoted(limiting)} within its swing would be lost in the noise of {quoted(stepped)}.",
        f"Ask for a larger swing of {quoted(limiting)}. If the noise is less than is assumed, give {option('noise')}.",
    )
