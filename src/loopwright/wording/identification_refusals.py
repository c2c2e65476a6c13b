"""Why a log cannot support a model. Each refusal gives its cause and a remedy."""

from typing import Literal

from loopwright.core.errors import DeclinedError
from loopwright.core.text import format_number, quoted
from loopwright.wording.audience import option
from loopwright.wording.diagnosis import diagnose_instead
from loopwright.wording.planning import plan_it


def _bump_test() -> str:
    return (
        "Run a bump test: put the loop in manual, wait until the PV is steady, step the OP far enough to move "
        f"the PV by ten times its noise, let it settle, and step back. {plan_it()}"
    )


def too_few_samples(count: int) -> DeclinedError:
    return DeclinedError(
        f"The log has only {count} values of the PV.",
        "Log a longer test, or sample faster: a model needs some tens of samples over the response.",
    )


def frozen_pv(value: float) -> DeclinedError:
    return DeclinedError(
        f"The PV does not respond: it is {format_number(value)} on every row.",
        f"Check the column ({option('pv')}) and the transmitter. {_bump_test()}",
    )


def op_never_moves(name: str, value: float) -> DeclinedError:
    return DeclinedError(
        f"The OP, {quoted(name)}, never moves: it is {format_number(value)} on every row.",
        f"If it was stepped just before the log began, give its earlier value with {option('op_before')}. "
        f"Otherwise choose another column with {option('op')}, or log a test in which the OP is stepped.",
    )


def routine_operation(interval: float) -> DeclinedError:
    return DeclinedError(
        "The log holds only routine operation: the OP moves with the PV, as under feedback, and no set-point "
        "change or manual step shows. A fit would give the inverse of the controller, not the process.",
        f"{diagnose_instead()} {_bump_test()} Or step the set point in auto, and log it too ({option('sp')}). "
        "Sample at least ten times "
        f"within the PV's response; this log has a sample every {format_number(interval)} s. If the loop was in "
        f"manual after all, say so with {option('test', 'manual')}.",
    )


def unexplained_movement(missed: float) -> DeclinedError:
    return DeclinedError(
        f"The log has no plain test moves, and the best model of the OP misses {min(100 * missed, 100):.0f} % of the "
        "PV's movement. That is usual for routine operation in auto.",
        f"{diagnose_instead()} {_bump_test()} "
        f"If this was a planned test in manual, say so with {option('test', 'manual')}.",
    )


def nothing_after_the_move() -> DeclinedError:
    return DeclinedError(
        "The log shows too little of the PV after the OP moved: it ends or has a gap there.",
        "Log the test without a break, until the PV has settled.",
    )


def no_response(action: str | None) -> DeclinedError:
    way = f" in the way that {action} action needs" if action else ""
    check = f"Check {option('action')}, the columns" if action else "Check the columns"
    return DeclinedError(
        f"The PV does not respond to the OP{way} by more than its own noise and drift.",
        f"{check} ({option('pv')}, {option('op')}) and that the valve moves. {_bump_test()}",
    )


def other_action(shown: str) -> DeclinedError:
    way = "rises" if shown == "reverse" else "falls"
    return DeclinedError(
        f"The log contradicts {option('action')}: the PV plainly {way} when the OP rises, which needs {shown} action.",
        f"Leave {option('action')} out, "
        "or check the columns and whether the logged OP is inverted on its way to the valve.",
    )


def small_setpoint_move(size: float) -> DeclinedError:
    return DeclinedError(
        f"The set point moves by {format_number(size, 3)}, which is too little beside the PV's noise and loads "
        "to show the process.",
        f"Step the set point by several times as much, and back. {_bump_test()}",
    )


def one_frequency() -> DeclinedError:
    return DeclinedError(
        "The log holds one steady sine wave. That fixes a gain and a phase, which many models share.",
        f"Log the sine from rest, or add a second frequency. {_bump_test()}",
    )


def unclear_action() -> DeclinedError:
    return DeclinedError(
        "The log does not show whether the PV rises or falls with the OP: models of both signs fit it.",
        f"If you know, give {option('action', 'reverse')} (the PV rises with the OP) "
        f"or {option('action', 'direct')} (it falls). "
        f"Otherwise repeat the test. {_bump_test()}",
    )


def not_fixed(parameter: Literal["gain", "delay"], structure: str, *, forced: bool) -> DeclinedError:
    what = "dead time" if parameter == "delay" else "gain, or even its sign,"
    return DeclinedError(
        f"The test does not fix the {what} of the {structure} model: very different values fit the log equally well.",
        f"Leave {option('model')} out, so that the data choose the structure." if forced else _bump_test(),
    )


def contradicts_the_log() -> DeclinedError:
    return DeclinedError(
        "Every model that fits contradicts the log: with the settings in use it would be unstable or nearly so, and "
        "the loop is calm.",
        f"Unmeasured load changes may be the cause; leave them out with {option('start')} and {option('end')}. "
        f"{_bump_test()}",
    )


def with_columns(refusal: DeclinedError, pv: str, op: str, sp: str | None) -> DeclinedError:
    """The refusal with the columns that were taken, since a wrong one is a common cause."""
    columns = f"PV {quoted(pv)}, OP {quoted(op)}"
    if sp is not None:
        columns += f", SP {quoted(sp)}"
    return DeclinedError(f"{refusal.cause} The columns taken were {columns}.", refusal.remedy)


def with_a_part_to_try(refusal: DeclinedError, start: float, end: float) -> DeclinedError:
    """The refusal with the seconds between which the log can be fitted."""
    part = f"{option('start', format_number(start, 7))} {option('end', format_number(end, 7))}"
    return DeclinedError(refusal.cause, f"One part can be fitted: give {part}. {refusal.remedy}")
