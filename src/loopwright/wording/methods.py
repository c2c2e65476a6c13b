"""What each method says of its design: what set it, what it gains, and what to beware of."""

import math
from collections.abc import Mapping, Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number
from loopwright.wording.audience import option

_STEP_KINDS = {"load": "load", "setpoint": "set-point step"}
# From this ratio of the largest OP moves, a programmable controller is said to work harder.
_MUCH_HARDER = 2.0


def set_by(limits: Sequence[str]) -> str:
    """The limits that hold a design back, each as a phrase."""
    return f"Set by {'; and by '.join(limits)}."


def bound(setting: str, side: str, value: float | None = None) -> str:
    phrase = f"the {side} bound on {setting}"
    return phrase if value is None else f"{phrase}, {format_number(value)}"


def default_speed(delay: float, time_unit: str) -> str:
    return (
        "the default speed: nothing in this model limits the gain, so it is tuned as if it had a dead time of "
        f"{format_number(delay, 3)} {time_unit}. Give the real dead time, or {option('scan')}"
    )


# The optimal search


def search_limits(
    *, max_sensitivity: float, worst_ms: float, jitter_percent: float, weakest_integral: float, from_log: bool
) -> dict[str, str]:
    """A phrase for each limit that can hold the search back, by its name in a design's details."""
    dead_time_source = "the log and the scan cannot rule out" if from_log else "the scan adds"
    return {
        "none": "no limit: a higher gain would give a larger IAE",
        "noise": f"the noise limit: the OP jitters by {format_number(jitter_percent)} % of its span",
        "integral-floor": f"keeping {weakest_integral:.0%} of the integral action that is best for loads",
        "bound-td/ti": "keeping Td at or below Ti",
        "trusted-gains": "the gains in use, of which the log vouches for twice at most",
        "scan": "the scan, which is long for this plant",
        "derivative-filter": "keeping the margins with any derivative filter from Td/20 to Td/5",
        "operating-range": f"the operating range: Ms is at most {worst_ms:g} over the moves",
        "uncertainty": f"the model's uncertainty: Ms is at most {worst_ms:g} on every plausible model",
        "robustness": f"the robustness limit, Ms and Mt at most {max_sensitivity:g}",
        "dead-time-allowance": f"the dead time that {dead_time_source}",
    }


def overshoot_not_held(limit_percent: float, least_percent: float) -> str:
    return (
        f"No set-point weight holds the overshoot to {limit_percent:g} %; the least is {least_percent:.0f} %. "
        f"{option('method', 'low-overshoot')} gives up a little load performance to get there."
    )


def real_overshoot_limit(limit_percent: float, error_percent: float) -> str:
    return f"the overshoot, to be within {limit_percent:g} % even with settings that are {error_percent:g} % off"


def tuned_on_real_moves(goal: str | None, *, nonlinear: bool) -> str:
    where = "on the nonlinear equations, with each move made both ways" if nonlinear else "between the OP's limits"
    costs = {"load": "load IAE", "setpoint": "set-point IAE", None: "product of the set-point and load IAEs"}
    return f"It is tuned {where}, for the least {costs[goal]}."


def tuned_for_heat_up(band_percent: float) -> str:
    return (
        f"It is tuned in the block's own algorithm, to come within {band_percent:g} % of the move soonest and stay "
        f"there. For the best recovery from loads instead, use {option('goal', 'load')}."
    )


def heat_up_unlimited() -> str:
    return "no limit: a higher gain would not improve the heat-up"


def derivative_left_out() -> str:
    return "Derivative action does not help on this plant, so there is none."


def no_pid_found() -> str:
    return "No PID was found that completes the moves, so this is the best PI. A derivative may still help."


def without_weight(overshoot_percent: float | None) -> str:
    if overshoot_percent is None:
        return "If the controller has no set-point weight (b = 1), the step does not settle."
    overshoot = format_number(overshoot_percent, 2)
    return f"If the controller has no set-point weight (b = 1), the step overshoots by {overshoot} %."


def without_shaping(c: float, has_tracking_time: bool, overshoot_percent: float | None) -> str:
    uses = {"a set-point weight in the derivative": c, "a tracking time of its own": has_tracking_time}
    effect = (
        "does not settle" if overshoot_percent is None else f"overshoots by {format_number(overshoot_percent, 2)} %"
    )
    return (
        f"It uses {' and '.join(filter(uses.get, uses))}. "
        f"Without that the move {effect}; tune {option('vendor')} your block instead."
    )


def usable_ti() -> str:
    return "a floor on Ti, which keeps Kc and Ti large enough to enter"


def only_integral(ki: float, time_unit: str) -> str:
    return (
        f"This is in effect pure integral action, with Ki {format_number(ki, 3)} per {time_unit}: proportional action "
        "would only cost robustness here. Enter it so, if the block has an integral-only form."
    )


@finding("limits-out-of-reach")
def limits_loosened(ms: float | None, jitter_percent: float | None, present_ms: float | None) -> str:
    """Each figure is None if it does not apply."""
    needs = [f"an Ms or Mt of up to {ms:g}"] if ms else []
    needs += [f"up to {format_number(jitter_percent, 2)} % of jitter on the OP"] if jitter_percent else []
    beside = f" The present settings have an Ms of {format_number(present_ms, 3)}." if present_ms else ""
    return (
        f"No settings keep the usual limits on this process. These are the most robust that were found, and need "
        f"{' and '.join(needs)}.{beside} Less dead time, a shorter scan or less noise would help most."
    )


def out_of_reach(
    type: str, max_sensitivity: float, least: float | None, needed: float | None, *, limited: bool, try_pid: bool
) -> tuple[str, str]:
    """The cause and the remedy where no settings keep the limits. `least` is None if none is even stable."""
    subject, remedies = f"No {type.upper()}", []
    if limited:
        subject += " within the limits on its settings and on noise"
        remedies.append(f"Widen {option('bounds')} or {option('op_jitter')}.")
    if try_pid:
        remedies.append(f"Try {option('type', 'pid')}.")
    if least is None:
        remedies.append("Check the model; a plant that is this unstable needs less dead time or another controller.")
        return f"{subject} was found that makes this plant stable with any useful margin.", " ".join(remedies)
    remedies.append(f"Give {option('ms', needed)} or more, if a loop with so little margin is acceptable.")
    cause = f"{subject} keeps Ms and Mt within {max_sensitivity:g} on this plant; the least found is {least:.2f}."
    return cause, " ".join(remedies)


# Rules and averaging control


@finding("outside-rule-range")
def outside_rule_range(ratio: float, low: float, high: float) -> str:
    valid = f"{low:g} to {high:g}" if high < math.inf else f"{low:g} and more"
    return f"Outside the rule's range: dead time over lag is {format_number(ratio, 2)}, and the rule is for {valid}."


@finding("swing-exceeded")
def swing_exceeded(load: float, reached: float, allowed: float) -> str:
    return (
        f"Even at the highest robust gain a load of {format_number(load)} moves the level by "
        f"{format_number(reached, 3)}, which is more than the allowed {format_number(allowed)} ({option('swing')})."
    )


def set_by_swing(load: float, swing: float) -> str:
    return (
        f"Set by the allowed swing: a load of {format_number(load)} in OP units ({option('load')}) may move the level "
        f"by {format_number(swing)} ({option('swing')})."
    )


# Programmable controllers


def benefit(
    type: str,
    goal: str,
    criterion: str,
    max_sensitivity: float,
    *,
    saving_percent: float | None,
    saving_at_half_size: float | None,
    op_ratio: float | None,
) -> str:
    """How a programmable controller compares with the best fixed one."""
    sentences = []
    if saving_percent is not None:
        at_half = "" if saving_at_half_size is None else f", and for half the step {_compared(saving_at_half_size)} it"
        sentences.append(
            f"Its {'load' if goal == 'load' else 'set-point'} {criterion.upper()} is {_compared(saving_percent)} that "
            f"of the best fixed {type.upper()} within Ms {max_sensitivity:g}{at_half}."
        )
    if op_ratio and op_ratio >= _MUCH_HARDER:
        sentences.append(f"Its largest OP move is {op_ratio:.0f} times as big; an OP limit would cut the benefit.")
    return " ".join([*sentences, "It needs a programmable controller."])


def _compared(saving_percent: float) -> str:
    if abs(saving_percent) < 0.5:
        return "the same as"
    return f"{abs(saving_percent):.0f} % {'below' if saving_percent > 0 else 'above'}"


def lqr_parameters(damping: float, wn_delay: float, searched_within: float | None, reduced_model: str | None) -> str:
    parts = [f"Damping {format_number(damping, 3)} and wn*L {format_number(wn_delay, 3)}"]
    if searched_within:
        parts.append(f"chosen for the least IAE within the limits (Ms {searched_within:g})")
    if reduced_model:
        parts.append(f"on the reduced model {reduced_model}")
    return f"{', '.join(parts)}."


def lqr_weights(*, semidefinite: bool) -> str:
    return "Q is positive semi-definite." if semidefinite else "Q is indefinite: this places poles, and is no true LQR."


def lqr_final_gains() -> str:
    return "These are the final gains of the LQR schedule."


def stable_ranges(ranges: Mapping[str, tuple[float | None, float | None]], time_unit: str) -> str:
    spans = [f"{name} {_span(ranges[name], prefix='x')}" for name in ("gain", "lag") if name in ranges]
    spans.append(f"dead time {_span(ranges['delay'], suffix=f' {time_unit}')}")
    return f"It stays stable with any one of: {', '.join(spans)}."


def _span(ends: tuple[float | None, float | None], prefix: str = "", suffix: str = "") -> str:
    low, high = (None if end is None else f"{prefix}{format_number(end, 3)}{suffix}" for end in ends)
    if low and high:
        return f"{low} to {high}"
    if high:
        return f"up to {high}"
    return f"down to {low}" if low else "any"


@finding("outside-rule-range")
def tables_for_another_structure() -> str:
    return "The tables were fitted to the integrand structure, and do badly with this one."


def settling_steps(goal: str, size: float, largest_step: float | None, largest_load: float | None) -> str:
    step, load = ("any size tried" if each is None else format_number(each, 3) for each in (largest_step, largest_load))
    return (
        f"It is made for a {_STEP_KINDS[goal]} of {format_number(size)} "
        f"({option('load' if goal == 'load' else 'moves')}), and settles after set-point steps up to {step} and loads "
        f"up to {load}."
    )


def margins_at_largest_error(error: float, ms: float | None, gain_margin: float | None) -> str:
    verdict = "the loop would be unstable"
    if ms is not None:
        verdict = f"Ms is {format_number(ms, 3)} and the gain margin {format_number(gain_margin, 3)}"
    return (
        "The margins shown are for small errors. "
        f"With the gains held at the largest error, {format_number(error, 3)}, {verdict}."
    )


@finding("large-steps-unstable")
def large_steps_unstable(goal: str, limit: float, design_size: float) -> str:
    return (
        f"The gain grows with the error: a {_STEP_KINDS[goal]} above {format_number(limit, 3)}, "
        f"only {format_number(limit / design_size, 2)} times the design size, does not settle."
    )


@finding("margins-vary")
def margins_vary() -> str:
    return "This structure multiplies the stored integral too, so its margins change as the OP moves from its start."
