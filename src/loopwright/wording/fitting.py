"""Fits of a model's equations, and of a static curve, to logs."""

from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
from loopwright.wording.audience import option


def _names(names: Sequence[str]) -> str:
    return listed(map(quoted, names))


def no_trial_runs() -> tuple[str, str]:
    return (
        "The equations cannot be run through the log with any of the values that were tried: they leave their domain, "
        "as under the root of a negative number, or they run away.",
        "Give better first values or ranges, and check the model's units against the log's. Where a tank may run dry, "
        "write sqrt(max(h, 0)).",
    )


def explains_nothing(missed_percent: float) -> tuple[str, str]:
    return (
        f"The equations do not describe this log: at their best they miss {missed_percent:.0f} % of the PV's movement.",
        f"Check {option('pv')} and {option('op')}, the model's time unit, and its signs and units. Fit more "
        f"parameters, or give wider ranges with {option('fit', form='NAME=LOW:HIGH')}.",
    )


@finding("parameters-tied")
def parameters_tied(names: Sequence[str]) -> str:
    return (
        f"The data cannot tell {_names(names)} apart: a change in one is made up for by the rest, so their separate "
        "values mean little. Fix one from other knowledge, measure another signal, or test over a wider range."
    )


@finding("parameter-undetermined")
def parameter_undetermined(name: str) -> str:
    return f"The data hardly determine {quoted(name)}. Fix it from other knowledge, or make a test in which it matters."


@finding("parameter-on-bound")
def parameter_on_bound(name: str, bound: float, *, given: bool) -> str:
    cause = "" if given else " Without a range, a parameter keeps its sign and stays near its first value."
    return (
        f"{quoted(name)} sits on its bound, {format_number(bound)}, so the data would take it further, and the other "
        f"values make up for that.{cause} Check the equations, or widen the range with "
        f"{option('fit', form='NAME=LOW:HIGH')}."
    )


@finding("rival-parameters")
def rival_parameters(names: Sequence[str]) -> str:
    return (
        f"Quite different values of {_names(names)} fit the data just as well. Give ranges that rule out the wrong "
        f"ones with {option('fit', form='NAME=LOW:HIGH')}."
    )


@finding("equations-miss")
def equations_miss(output: str, missed_percent: float) -> str:
    return (
        f"The fit is poor: beyond the noise, the equations miss {missed_percent:.0f} % of the movement of "
        f"{quoted(output)}, so the values and their intervals are doubtful. Look at the plot ({option('report')}) for "
        "a missing term, an offset, a dead time or a changing load."
    )


@finding("dead-time-missing")
def dead_time_missing(delay: float, unit: str, rms: float, present_rms: float) -> str:
    return (
        f"A dead time of {format_number(delay, 3)} {unit} fits clearly better than the model's (rms "
        f"{format_number(rms, 3)} against {format_number(present_rms, 3)}). Tuning allows for it. Add "
        f"{option('fit', 'delay')}, or the lag that the equations lack."
    )


@finding("nothing-fitted")
def nothing_fitted() -> str:
    return (
        "No parameter was named, so the model's values were kept and only its initial states were fitted. Name some "
        f"with {option('fit', form='NAME')}."
    )


@finding("start-at-rest")
def start_at_rest(log: str) -> str:
    return f"The process was taken to be at rest at the start of {quoted(log)}."


@finding("fitted-by-prediction")
def fitted_by_prediction() -> str:
    return (
        "The model is unstable by itself, so its states were corrected from the measurements on every row. The errors "
        "are those of predicting one row ahead, and are smaller than those of a simulation."
    )


@finding("fitted-in-auto")
def fitted_in_auto() -> str:
    return (
        "The set point moves, so the test was in auto. The model is driven by the logged OP. A sudden change "
        "of a load that was not measured biases such a fit."
    )


@finding("slow-errors")
def slow_errors_allowed_for() -> str:
    return (
        "The errors wander slowly, as a load that was not measured makes them. The fit allows for that, so it follows "
        "the answers to the moves more closely than the PV's level."
    )


@finding("op-between-rows")
def op_between_rows(*, smooth: bool) -> str:
    return (
        f"The OP was taken to run {'smoothly' if smooth else 'straight'} from each row to the next, and not to be held."
    )


@finding("inputs-at-mean")
def inputs_at_mean(names: Sequence[str], means: Sequence[float]) -> str:
    values = listed(f"{name} = {format_number(mean)}" for name, mean in zip(names, means, strict=True))
    return f"The fitted model keeps each measured input at its mean over the logs: {values}."


@finding("operating-point-moved")
def operating_point_moved(output: str, pv: float) -> str:
    return f"The model's operating point was moved into the tested range, to {output} = {format_number(pv)}."


@finding("no-steady-state")
def no_steady_state() -> str:
    return (
        "The fitted model has no steady state at which its input moves its output, so it cannot be tuned as it is. "
        "Its transfer function is taken on the move, in the middle of the log."
    )


@finding("validation-poor")
def validation_poor(rms: float, fitted_rms: float) -> str:
    return (
        f"The model is much worse on the log that was not fitted: rms {format_number(rms, 3)} against "
        f"{format_number(fitted_rms, 3)}. The load or the process differs between the logs, or the model does not hold "
        "over the second one's range."
    )


@finding("validation-fails")
def validation_fails(log: str) -> str:
    return f"The model cannot be run through {quoted(log)}: it leaves its equations' domain, or runs away."


@finding("linear-is-better")
def linear_is_better(rms: float, linear_rms: float) -> str:
    return (
        f"On the log that was not fitted, a linear model does better than these equations: rms "
        f"{format_number(linear_rms, 3)} against {format_number(rms, 3)}."
    )


@finding("static-curve")
def static_curve(rms: float, linear_rms: float) -> str:
    return (
        f"A static curve followed by lags fits clearly better than a linear model: rms {format_number(rms, 3)} against "
        f"{format_number(linear_rms, 3)}. Tuning uses the curve when it is given a move within the tested range "
        f"({option('moves', form='FROM:TO')}) or a method for nonlinear plants, such as "
        f"{option('method', 'characteriser')}. Otherwise the settings hold at the highest gain."
    )


@finding("beyond-the-test")
def beyond_the_test(pv: float, low: float, high: float) -> str:
    return (
        f"The move reaches {format_number(pv)}, but the model was fitted only between {format_number(low)} and "
        f"{format_number(high)}. Beyond that, nothing has tested its equations."
    )
