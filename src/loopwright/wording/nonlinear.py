"""What the methods for nonlinear plants say of their designs, and what those gain over a fixed PID."""

import math
from collections.abc import Mapping

from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import option

# Model-based designs


def model_based_response(tau_cl: float, time_unit: str, *, given: bool) -> str:
    origin = f" ({option('tau_cl')})" if given else f", a default ({option('tau_cl')})"
    return (
        f"With an exact model the PV follows the set point with a time constant of {format_number(tau_cl)} "
        f"{time_unit}{origin}. It needs a programmable controller."
    )


@finding("dead-time-ignored")
def dead_time_ignored(delay: float, time_unit: str) -> str:
    return (
        f"With any allowance for sampling, the loop has a dead time of {format_number(delay, 2)} {time_unit}. This "
        "design has no predictor for it, so the PV will not follow the time constant exactly."
    )


def predictor_used(delay: float | None, time_unit: str, *, inverse_response: bool) -> str:
    after = {f"the dead time of {format_number(delay)} {time_unit}": delay, "the inverse response": inverse_response}
    hidden = " and ".join(filter(after.get, after))
    return f"It controls a prediction of the PV without {hidden}, which the PV itself still shows."


def model_based_linearised(pv: float) -> str:
    return f"It is the model-based design on the model linearised at {format_number(pv, 6)}."


# Emulation


def emulates(reference: str, tau_cl: float, mismatch: float) -> str:
    speed = option("tau_cl", float(format_number(tau_cl)))
    target = {
        "given": "the reference controller",
        "linearising": f"a linearising controller with {speed}",
        "optimal": f"the optimal controller within the OP's limits, with {speed}",
    }[reference]
    return f"It emulates {target}; the PV differs from that response by {100 * mismatch:.0f} % of its error."


def robustness_or_noise() -> str:
    return "the limit on Ms or on noise"


def step_test(model: str) -> str:
    return f"A simulated step test gave {model}."


def relay_test(gain: float, period: float) -> str:
    return (
        f"A simulated relay test gave an ultimate gain of {format_number(gain)} "
        f"and a period of {format_number(period)}."
    )


def no_ultimate_gain() -> str:
    return "The linearised plant has no ultimate gain, so the relay test and Ziegler-Nichols give no range."


def ranges_widened() -> str:
    return "No settings near those of the classical rules keep the limits, so the ranges take in the optimal design."


def no_rule_applies() -> str:
    return "No classical rule applies, so the range lies round the optimal design."


@finding("shortcut-invalid")
def shortcut_invalid(mismatch: float) -> str:
    return (
        "The shortcut is not valid here: in closed loop the PID's error is not the reference's. "
        f"Leave out {option('approximate')}."
    )


@finding("reference-not-followed")
def reference_not_followed(type: str, mismatch: float) -> str:
    return (
        f"No fixed {type.upper()} within these limits follows the reference. Ask for a slower response or a "
        f"smaller move, widen the bounds, or use a nonlinear controller ({option('method', 'model-based')})."
    )


# Zubov tuning


def _percent(share: float) -> str:
    return f"{format_number(100 * share, 2)} %"


def zubov_cost(
    effort_weight: float, order: int | None, series: float, simulated: float, errors: Mapping[int | None, float]
) -> str:
    """`order` is None if the cost was simulated. `errors` are those of the orders that were rejected."""
    cost = f"It minimises the integral of e² + {format_number(effort_weight)} u² ({option('effort_weight')})."
    faults = "; ".join(
        f"order {each} was off by {_percent(error)}"
        if error < math.inf
        else f"order {each} gave settings that fail the move"
        for each, error in errors.items()
    )
    if not order:
        return f"{cost} The series was not to be trusted ({faults}), so the search fell back to simulation."
    agreement = (
        f"The series of order {order} gives {format_number(series, 5)}, and a simulation {format_number(simulated, 5)}."
    )
    return f"{cost} {agreement} The order was raised because {faults}." if errors else f"{cost} {agreement}"


def pade_in_series() -> str:
    return "The series has a Padé fraction for the dead time. The simulation and the margins have it exactly."


def integral_kept(longest: float, time_unit: str) -> str:
    return (
        "The cost has no load in it, and would be least with no integral action. "
        f"So Ti is held to {format_number(longest)} {time_unit} at most, ten times what is best for loads."
    )


def no_integral_action(*, has_bias: bool) -> str:
    offset = "There is no integral action, so a load or a model error leaves an offset."
    return f"{offset} The cost takes the bias to move with the set point." if has_bias else offset


@finding("series-inexact")
def series_inexact(order: int | None, error: float, extra_cost: float) -> str:
    return (
        f"The series of order {order} is off by {_percent(error)} for this move. Its settings cost "
        f"{_percent(extra_cost)} more than the best; leave out {option('order')} to get those."
    )


@finding("series-inexact")
def series_diverges(order: int) -> str:
    return f"The series of order {order} diverges for this move, so the cost was simulated instead."


@finding("setting-at-extreme")
def setting_at_extreme() -> str:
    return (
        f"A setting ran to an extreme. Raise {option('effort_weight')}, give {option('bounds')}, "
        f"or use a simpler {option('type')}."
    )


# Gain schedules and characterisers


def schedule_made(points: int, max_sensitivity: float) -> str:
    return (
        f"Its {points} break points follow the optimum for loads, and keep Ms and Mt within {max_sensitivity:g} "
        "throughout the move."
    )


def curve_made(points: int, gain_ratio: float) -> str:
    return (
        f"Its curve of {points} points evens out a gain that varies {format_number(gain_ratio, 2)}-fold over the move."
    )


def gain_over_fixed(factor: float, output: str, pv: float, least_factor: float) -> str:
    return (
        f"Against the best fixed controller, it rejects loads {format_number(factor, 2)} times as fast at {output} = "
        f"{format_number(pv)}, and {format_number(least_factor, 2)} times as fast where it gains least."
    )


def default_speed_everywhere() -> str:
    return (
        "Nothing in this model limits the gain, so it is tuned for a default speed. "
        f"Give the real dead time, or {option('scan')}."
    )


def no_fixed_rival() -> str:
    return "No fixed controller keeps the limits throughout this move."


# The best nonlinear controller against the fixed one


@finding("plant-varies")
def nonlinear_pays(method: str, id: str, cost: float, moves: float, load: float) -> str:
    """The figures are shares of the fixed controller's."""
    return (
        f"The best nonlinear controller, {id} ({option('method', method)}), would cut the cost by "
        f"{100 * (1 - cost):.0f} %: it has {format_number(moves, 2)} times the set-point IAE and "
        f"{format_number(load, 2)} times the load IAE."
    )


@finding("fixed-is-enough")
def nonlinear_does_not_pay(id: str, cost: float) -> str:
    return f"No nonlinear controller pays here: the best, {id}, has {format_number(cost, 3)} times the cost."


@finding("fixed-is-enough")
def nearly_linear(spread: float) -> str:
    return (
        f"The plant's gain at the loop's speed varies by only {100 * (spread - 1):.0f} % over the move, "
        "so a nonlinear controller has little to gain."
    )


@finding("fixed-is-enough")
def no_nonlinear_rival() -> str:
    return "No nonlinear controller was found that keeps the limits which the fixed one keeps."
