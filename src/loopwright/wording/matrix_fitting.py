"""The findings and refusals of a fit with several OPs, and of one with a split range."""

from collections.abc import Sequence

from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import Coded, code_of, finding, values_of
from loopwright.core.text import format_number, quoted
from loopwright.wording.audience import option

_IN_TURN = "Step each OP by itself, up and back, and let the PVs settle after each step."


def of_pv(pv: str, sentence: str) -> Coded:
    """A single loop's finding, said of one PV among several."""
    return Coded(code_of(sentence), f"For {quoted(pv)}: {sentence}", {**values_of(sentence), "pv": pv})


def misfit_of(pv: str, misfit: Coded) -> Coded:
    """A single loop's finding of a poor fit, with advice that suits several."""
    message = (
        f"Beyond the noise, the model of {quoted(pv)} misses {misfit.values['missed_percent']:.0f} % of its movement. "
        "The intervals allow for that. Suspect a changing load, a sticking valve or nonlinearity. Look at the plot, "
        f"or fit a cleaner part with {option('start')} and {option('end')}."
    )
    return Coded(misfit.code, message, {**misfit.values, "pv": pv})


def about(pv: str, refusal: DeclinedError) -> DeclinedError:
    """A single loop's refusal, said of one PV among several."""
    return DeclinedError(f"For {quoted(pv)}: {refusal.cause}", refusal.remedy)


def side_name(op: str, *, below: bool) -> str:
    return f"{op} {'below' if below else 'above'} the split"


def _between(low: float | None, high: float | None) -> str:
    if low is None or high is None:
        return "has no bound on its size"
    return f"lies between {format_number(low, 3)} and {format_number(high, 3)}"


@finding("path-absent")
def path_absent(op: str, pv: str, low: float | None, high: float | None) -> str:
    return f"{quoted(op)} is not seen to move {quoted(pv)}, so that path is left out. Its gain {_between(low, high)}."


@finding("path-unproven")
def path_unproven(op: str, pv: str, low: float | None, high: float | None) -> str:
    return (
        f"The test does not settle whether {quoted(op)} moves {quoted(pv)}. That path's gain {_between(low, high)}. "
        f"A larger step of {quoted(op)}, held for longer, would settle it."
    )


@finding("path-loose")
def path_loose(op: str, pv: str, low: float | None, high: float | None) -> str:
    return (
        f"The gain from {quoted(op)} to {quoted(pv)} is only loosely known: it {_between(low, high)}. Step "
        f"{quoted(op)} further, and hold it until {quoted(pv)} has settled."
    )


@finding("matrix-may-be-singular")
def may_be_singular() -> str:
    return (
        "Within what the test allows, the OPs may have the same effect on the PVs, so that the PVs cannot all be held "
        "at once. Add a move in which the OPs go so that their effects nearly cancel, and make it a large one."
    )


@finding("test-in-auto")
def made_partly_in_auto() -> str:
    return "A loop was in auto, so the noise was modelled too, to keep the feedback from biasing the fit."


@finding("split-found")
def split_found(split: float) -> str:
    return f"The split was taken to be at an OP of {format_number(split, 3)}. If it is not, give {option('split')}."


@finding("split-gap")
def gap_found(low: float, high: float) -> str:
    first, last = (format_number(end, 3) for end in sorted((low, high)))
    if low < high:
        return f"Neither actuator moves the PV while the OP is between {first} and {last}."
    return f"Both actuators move the PV while the OP is between {first} and {last}."


def no_log() -> InputError:
    return InputError("There is no log.", "Give at least one.")


def wrong_number_of_columns(keyword: str, count: int, fewest: int, most: int) -> InputError:
    return InputError(
        f"{option(keyword)} names {count} of the log's columns.", f"Give from {fewest} to {most} columns."
    )


def not_for_several_loops(keyword: str) -> InputError:
    return InputError(
        f"{option(keyword)} does not apply to a fit with several OPs.",
        f"Leave it out, and name the columns with {option('pvs')} and {option('ops')}.",
    )


def column_given_twice(name: str) -> InputError:
    return InputError(f"{quoted(name)} is given twice.", "Give each PV and each OP a column of its own.")


def column_without_numbers(name: str, keyword: str) -> InputError:
    return InputError(
        f"{quoted(name)} holds no usable number.",
        f"Give {option(keyword)} another column, or check the export and {option('decimal')}.",
    )


def op_is_never_moved(op: str) -> DeclinedError:
    return DeclinedError(
        f"The OP {quoted(op)} never moves, so nothing shows what it does.",
        "Add a log in which it is stepped, or check that this is the right column.",
    )


def op_only_follows(op: str, pv: str) -> DeclinedError:
    return DeclinedError(
        f"The OP {quoted(op)} moves only as its controller answers {quoted(pv)}. No step of its own or of its set "
        "point shows, so its paths cannot be told from those of the other OPs.",
        "Add a log in which it is stepped in manual, or in which its set point is stepped and logged.",
    )


def ops_move_together(ops: Sequence[str]) -> DeclinedError:
    names = f"{', '.join(map(quoted, ops[:-1]))} and {quoted(ops[-1])}"
    return DeclinedError(
        f"The OPs {names} always move together, so the log cannot tell what each of them does.", _IN_TURN
    )


def pv_answers_no_op(pv: str) -> DeclinedError:
    return DeclinedError(
        f"{quoted(pv)} is not seen to answer any one of the OPs.",
        f"Check that it is the right column, and that it was logged on the same clock as the OPs. {_IN_TURN} Each "
        "step should move a PV by ten times its noise.",
    )


def op_moves_no_pv(op: str) -> DeclinedError:
    return DeclinedError(
        f"{quoted(op)} is not seen to move any PV.",
        "Check that it is the right column and that its actuator works. Then step it by itself, far enough to move a "
        "PV by ten times its noise.",
    )


def one_side_only(op: str, split: float, least: float, most: float) -> DeclinedError:
    return DeclinedError(
        f"{quoted(op)} runs from {format_number(least)} to {format_number(most)}, so the log does not show both sides "
        f"of a split at {format_number(split)}.",
        "Log a test with steps on each side of the split.",
    )


def two_levels_only(op: str) -> DeclinedError:
    return DeclinedError(
        f"{quoted(op)} has only two levels, so every move works both actuators at once, or only one of them.",
        "Log a test with steps that stay on each side of the split.",
    )
