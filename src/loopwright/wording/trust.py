"""The second opinion in words. A check that does not pass gives what it found, and then what would settle it."""

from loopwright.core.errors import DeclinedError
from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import option
from loopwright.wording.planning import plan_it

Doubt = tuple[str, str]

_STEP_TEST = (
    "With the loop in manual and the PV steady, step the OP far enough to move the PV by ten times its noise, let it "
    "settle, and step back."
)
_FAST_TEST = (
    "Step the OP sharply up and down a few times, in manual, by twice as much as in this log, and sample at least ten "
    "times within the PV's response."
)
MEANINGS = {
    "good": "An independent check of the log agrees with the model.",
    "fair": "An independent check of the log agrees with the model, but the test has faults; read the warnings.",
    "doubtful": "The test leaves real doubt about the model; read the warnings.",
}


def bump_test() -> str:
    return _STEP_TEST


# By the code of the warning, where a plain step test would not settle it.
OWN_TESTS = {
    "step-from-off": "With the loop in manual, set the OP near its working level and let the PV settle. Then step "
    "the OP up, let the PV settle, and step back.",
    "lag-may-vary": "Log one test with small, slow moves and one with large, fast ones. Tune on each, and check its "
    "settings on the other.",
}


# The checks of a model.


def explains(percent: float) -> str:
    return f"The OP's own share of the model explains {percent:.0f} % of the PV's variance, in both halves of the test."


def explains_little(percent: float) -> Doubt:
    return (
        f"The OP's own share of the model explains only {percent:.0f} % of the PV's variance.",
        f"{_STEP_TEST} Or choose a quieter part with {option('start')} and {option('end')}.",
    )


def leaves_the_range(factor: float) -> Doubt:
    return (
        f"By the model, the OP would have moved the PV {format_number(factor, 2)} times as far as it went.",
        _STEP_TEST,
    )


def halves_disagree(first: float, second: float) -> Doubt:
    return (
        f"The two halves of the test disagree: the first asks for {format_number(first, 2)} times the model's gain, "
        f"and the second for {format_number(second, 2)} times.",
        _STEP_TEST,
    )


def rests_on_many_rows() -> str:
    return "The model does not rest on a few rows."


def rests_on_few_rows(count: int) -> Doubt:
    return (
        f"The model rests on {count} rows of the log: without them it explains little.",
        "Hold each move for longer, and sample at least ten times within the PV's response.",
    )


def rests_on_few_counts(count: int) -> Doubt:
    return (
        f"The PV changes no more than {count} times where it was fitted. A coarse reading flips so for any cause.",
        "Make a move that changes the PV by ten steps of its resolution or more, or log it with more digits.",
    )


def ringing_unexplained(period: float) -> Doubt:
    return (
        f"The loop rings with a period of {format_number(period, 2)} s after a set-point step, and with the same "
        "settings the model would not. So it lacks some of the lag or the gain that the process has at that speed.",
        _FAST_TEST,
    )


def moves_it_little(percent: float) -> Doubt:
    return (
        f"By the model, the OP's one or two moves made only {percent:.0f} % of the PV's movement. That may be chance.",
        _STEP_TEST,
    )


def answer_mostly_unseen(delay: float) -> Doubt:
    return (
        f"By the model's dead time of {format_number(delay, 3)} s, the log ends before the PV can answer most of the "
        "OP's moves. The match may be a coincidence.",
        _STEP_TEST,
    )


def runs_into_a_stop() -> Doubt:
    return (
        "The PV gathers speed and then stops dead, as at the end of its travel. The model takes that for settling.",
        f"Leave out the rows from there on with {option('end')}, or make a smaller step and step back in time.",
    )


def keeps_meeting_a_stop() -> Doubt:
    return (
        "The PV spends much of the test at one end of its range, as at a stop, and the model does not follow it well. "
        "Away from the stop the process may never come to rest.",
        "Make smaller moves that keep the PV clear of its stops, or step the set point in auto.",
    )


def overshoot_unseen() -> Doubt:
    return (
        "The model overshoots, but the log ends before the PV would turn back. An OP that was cut before the end, or "
        "a load, looks the same.",
        f"Check that the OP stayed as the log has it, or leave the last rows out with {option('end')}. {_STEP_TEST}",
    )


def controller_agrees() -> str:
    return "The controller that visibly held the loop has the same action."


def controller_disagrees(*, rises: bool) -> Doubt:
    return (
        f"The log shows a controller holding the loop with {'reverse' if rises else 'direct'} action, and the model "
        "needs the opposite. It describes that controller and not the process.",
        f"{_STEP_TEST} Or step the set point in auto, and log it too.",
    )


def not_in_manual() -> Doubt:
    return (
        f"The loop was not in manual, whatever {option('test')} says: on nearly every row the OP is a controller's "
        "answer to the PV. Such a log shows the controller and not the process.",
        f"{_STEP_TEST} Or step the set point in auto, and log it too.",
    )


def op_lacks_its_sign() -> Doubt:
    return (
        "The OP rises from zero to drive the PV up, and also to drive it down. So it is logged without its sign, as a "
        "motor's PWM often is.",
        f"Log the OP with its sign. Or choose one move with {option('start')} and {option('end')}, in the direction "
        "that your controller counts as positive.",
    )


def cause_unclear() -> Doubt:
    return (
        "The OP and the PV move together within one row, so either may be the cause of the other. If a controller "
        "moved the OP, the model has the wrong action.",
        f"If the loop was in manual, say so with {option('test', 'manual')}. Otherwise make a test. {_STEP_TEST}",
    )


def clocks_disagree(lead: float) -> Doubt:
    return (
        f"The PV answers about {format_number(lead, 2)} s before the OP moves, so their clocks disagree and the dead "
        "time is unknown.",
        "Log both from one source, or correct the time stamps.",
    )


def time_unit_doubtful() -> Doubt:
    return (
        "The log's times may not be seconds, and every time in the settings depends on that.",
        f"Give the unit with {option('time_unit')}, or the time between rows with {option('interval')}.",
    )


def fitted_as_in_auto() -> Doubt:
    return (
        "The first model described the controller and not the process, so the log was fitted again as a test in auto, "
        "with that controller's action.",
        _STEP_TEST,
    )


def fitted_without_wild_op(low: float, high: float) -> Doubt:
    return (
        f"The log gave a model only once the OP was kept to {format_number(low)} to {format_number(high)}, which a few "
        "rows go far beyond.",
        f"Check that the OP is limited so, and leave those rows out with {option('start')} and {option('end')}.",
    )


def fitted_with_earlier_op() -> Doubt:
    return (
        "The OP shows its answer to each set-point step a row late, and the log gave a model only once the OP was "
        "moved a row earlier.",
        f"Log the OP after the controller has worked it out. Or make a test. {_STEP_TEST}",
    )


def fitted_with_another_structure(structure: str) -> Doubt:
    return f"The likeliest model ({structure}) failed a check, so this is the next best.", _STEP_TEST


def only_a_part(start: float, end: float) -> Doubt:
    return (
        f"No model explains the whole log well, so only {format_number(start, 6)} to {format_number(end, 6)} s was "
        "fitted. The process may behave otherwise at other levels.",
        _STEP_TEST,
    )


# The checks of settings.


def stable_on_flexible_model(ms: float) -> str:
    return f"The settings have an Ms of {format_number(ms, 3)} on a second model of high order."


def fragile_on_flexible_model(ms: float | None, frequency: float, time_unit: str) -> Doubt:
    """`ms` is None if they are unstable."""
    how = "are unstable" if ms is None else f"have an Ms of {format_number(ms, 3)}"
    return (
        f"The settings {how} on a second model of high order. It differs from the fitted one at "
        f"{format_number(frequency, 2)} rad/{time_unit}.",
        _FAST_TEST,
    )


def near_those_in_use() -> str:
    return "The gains are not far above those that visibly held the loop."


def hot_and_confirmed(factor: float) -> str:
    return (
        f"The gains are up to {format_number(factor, 2)} times those in use, and the log shows the process that fast."
    )


def hot_and_unconfirmed(factor: float) -> Doubt:
    return (
        f"The settings have up to {format_number(factor, 2)} times the gains that visibly held the loop, and the log "
        "does not show how the process answers so fast a controller.",
        _FAST_TEST,
    )


def held_back(objection: str) -> str:
    return f"The best settings for the model had to be detuned. {objection}"


def set_by_second_opinion() -> str:
    return "Set by the second opinion: the log does not vouch for a higher gain."


def detuned_for_check(design_id: str, factor: float) -> str:
    return f"It is {design_id} with the gain cut to {100 * factor:.0f} % and Ti stretched to match."


# What becomes of the checks.


@finding("second-opinion")
def doubted(check: str, message: str) -> str:
    return f"Second opinion ({check}): {message}"


def most_missed(missed_percent: float) -> DeclinedError:
    return DeclinedError(
        f"The best model misses {missed_percent:.0f} % of the PV's movement, so no settings are offered from it.",
        f"Make a bump test, or choose a quieter part with {option('start')} and {option('end')}. {plan_it()}",
    )


def weak_and_poor() -> DeclinedError:
    return DeclinedError(
        "The response may be chance, and the model also fits poorly, so no settings are offered from it.",
        f"Check that the valve moves, and repeat the test with larger steps. {plan_it()}",
    )


def failed(check: str, message: str, remedy: str) -> DeclinedError:
    return DeclinedError(f"The second opinion's {check} check fails. {message}", _with_a_plan(remedy))


def _with_a_plan(remedy: str) -> str:
    return f"{remedy} {plan_it()}" if _STEP_TEST in remedy or _FAST_TEST in remedy else remedy
