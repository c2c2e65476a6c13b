"""The findings of a tuning or a check: its assumptions, and the doubts about a design."""

import math
from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed
from loopwright.wording.audience import option
from loopwright.wording.reasons import OBJECTIONS_TO_DERIVATIVE

# New settings with more than this times the present IAE are said to be worse.
_CLEARLY_WORSE = 1.1


@finding("loop-kind")
def loop_kind(loop: str, *, fast: bool, guessed: bool) -> str:
    consequences = {
        "flow": ", so it gets no derivative action",
        "pressure": " on a liquid, so it gets no derivative action" if fast else " on a gas",
        "level": f", to be held tightly; for a tank that should absorb surges, give {option('loop', 'surge-level')}",
        "surge-level": ", whose level may swing to keep the outflow smooth",
        "heater": ", which has no valve to wear",
    }
    kind = f"a {loop} loop{consequences.get(loop, '')}"
    if guessed:
        return f"From its names and dynamics the loop is taken for {kind}. If that is wrong, give {option('loop')}."
    return f"The loop is tuned as {kind}."


@finding("dead-time-allowance")
def dead_time_allowance(used: float, longest: float, scan: float, time_unit: str) -> str:
    return (
        f"Dead time used: {format_number(used, 3)} {time_unit}. The log cannot rule out {format_number(longest, 3)} "
        f"{time_unit}, and half a scan of {format_number(scan, 3)} {time_unit} adds to it ({option('scan')})."
    )


@finding("half-scan")
def sampled(scan: float, time_unit: str) -> str:
    return (
        f"All figures are those of the controller as it runs, once every {format_number(scan, 3)} {time_unit}. "
        "The rules of thumb allow for that with half a scan of dead time."
    )


@finding("op-start")
def op_start(op: float, op_range: Sequence[float], origin: str) -> str:
    low, high = map(format_number, op_range)
    start = f"The move is made with the OP between {low} and {high}, from rest at an OP of {format_number(op)}"
    origins = {
        "log": "as at the start of the log",
        "mid-range": "which is mid-range",
        "cold": "with the heater off",
        "room": "which holds that temperature in a room at 25 °C",
    }
    return f"{start}, {origins[origin]} ({option('op_start')})." if origin in origins else f"{start}."


@finding("option-unused")
def op_start_unused(*, nonlinear: bool) -> str:
    if nonlinear:
        return f"{option('op_start')} had no effect: a nonlinear model's OP follows from its PV."
    return f"{option('op_start')} had no effect: it needs {option('moves')} and {option('op_range')}."


@finding("move-out-of-reach")
def move_out_of_reach(
    start: float, end: float, needed_op: float, op: float, op_range: Sequence[float], judged_end: float
) -> str:
    low, high = map(format_number, op_range)
    return (
        f"The OP cannot reach the move from {format_number(start, 6)} to {format_number(end, 6)}: starting at "
        f"{format_number(op)}, it would have to end at {format_number(needed_op)}, and its limits are {low} and "
        f"{high}. The figures are for a move to {format_number(judged_end)}. Check {option('op_start')} and "
        f"{option('op_range')}."
    )


@finding("gains-capped")
def gains_capped() -> str:
    return f"The model misses part of the log, so the gains are held to twice those in use ({option('bounds')})."


@finding("noise-limit")
def noise_limit(noise: float, jitter_percent: float, op_span: float, *, span_given: bool) -> str:
    span = format_number(op_span) if span_given else f"taken as {format_number(op_span)} ({option('op_range')})"
    return (
        f"PV noise is {format_number(noise, 2)} (standard deviation). The OP may jitter by "
        f"{format_number(jitter_percent)} % ({option('op_jitter')}) of its span, which is {span}."
    )


@finding("other-plant")
def other_plant(plant: str) -> str:
    return f"The designs are judged on another plant: {plant}."


@finding("opposite-plant")
def opposite_plant() -> str:
    return f"The gain of {option('plant')} has the opposite sign to the model's."


@finding("option-unused")
def option_unused(keyword: str, methods: Sequence[str]) -> str:
    return f"{option(keyword)} had no effect: it is for {listed(methods)}, and no such method was run."


@finding("move-fails")
def move_fails(start: float, end: float, outcome: str) -> str:
    move = f"the move from {format_number(start, 6)} to {format_number(end, 6)}"
    return f"The loop is stable for small errors, but after {move} {outcome}."


@finding("move-fails")
def load_fails(load: float, outcome: str) -> str:
    return (
        f"The loop is stable for small errors, but after a load of {format_number(load)} ({option('load')}) {outcome}."
    )


@finding("design-fails")
def design_fails(design: str, failure: str | None) -> str:
    return f"{design} is not recommended. {failure or 'It is unstable.'}"


@finding("long-scan")
def long_scan(sampled_ms: float) -> str:
    verdict = f"is stable, with an Ms of {format_number(sampled_ms, 3)}" if sampled_ms < math.inf else "is UNSTABLE"
    return (
        "The scan is long for this loop, so the figures shown are rough. Run with backward differences, the "
        f"sampled loop {verdict}."
    )


@finding("fragile")
def fragile(ms: float, mt: float) -> str:
    return (
        f"The loop is fragile: Ms is {format_number(ms, 3)} and Mt {format_number(mt, 3)}. Above 2, a modest "
        "change in the process makes it oscillate."
    )


@finding("fragile-within-uncertainty")
def fragile_within_uncertainty(worst_ms: float, *, from_log: bool, from_ultimate_point: bool) -> str:
    where = "on a model that the log cannot rule out" if from_log else "somewhere within the move"
    if from_ultimate_point:
        where = "on another process that has the same ultimate gain and period"
    return f"The loop is {'fragile' if worst_ms < math.inf else 'unstable'} {where}."


@finding("large-overshoot")
def large_overshoot(
    overshoot_percent: float, limit_percent: float, ramp: float | None, time_unit: str, *, searched: bool
) -> str:
    fact = f"The move overshoots by {overshoot_percent:.0f} %"
    if searched:
        fact += f": no settings within the limits hold it to {limit_percent:g} %"
    if ramp is None:
        return f"{fact}. No ramp of the set point was found that cures it, so make smaller moves."
    return (
        f"{fact}. Ramp the set point over {format_number(ramp, 2)} {time_unit} or more, which holds it to "
        f"{limit_percent:g} %."
    )


@finding("stand-in-overshoots")
def stand_in_overshoots(id: str, same_as: str, overshoot_percent: float, limit_percent: float, method: str) -> str:
    return (
        f"{id} is the same design as {same_as} here, and overshoots by {overshoot_percent:.0f} %. "
        f"To hold that to {limit_percent:g} %, give {option('method', method)}."
    )


@finding("limits-not-applied")
def limits_not_applied(method: str) -> str:
    return f"The {method} method is not held to {option('bounds')} or {option('ms')}; check its settings and margins."


@finding("block-raises-ms")
def block_raises_peak(peak: float) -> str:
    return f"The block's form or resolution raises Ms or Mt to {format_number(peak, 3)}."


@finding("op-jitter")
def op_jitter(jitter_percent: float) -> str:
    return f"Noise will make the OP jitter by {format_number(jitter_percent, 2)} % of its span."


@finding("derivative-unwise")
def derivative_unwise(objection: str) -> str:
    return f"A PI would be the usual choice, since {OBJECTIONS_TO_DERIVATIVE[objection]}."


@finding("surge-passed-on")
def surge_passed_on(method: str) -> str:
    return f"These settings hold the level tightly, which passes surges on. {option('method', method)} absorbs them."


@finding("keep-present")
def keep_present(ms: float, cost_ratio: float, *, heat_up: bool) -> str:
    gain, ratio = "do about as well", format_number(cost_ratio, 2)
    if cost_ratio > _CLEARLY_WORSE:
        gain = f"take {ratio} times as long to arrive" if heat_up else f"have {ratio} times their IAE"
    return (
        f"The present settings are robust, with Ms {format_number(ms, 3)}, and the best new ones within the limits "
        f"would {gain}: keep them."
    )


@finding("present-estimated")
def present_estimated() -> str:
    return "The present settings were estimated from the log; check them against the controller."


@finding("present-unstable")
def present_unstable(*, only_just: bool = False) -> str:
    if only_just:
        return (
            "The present settings are at the limit of stability. They are just beyond it on this model, which is too "
            "close to call: the real loop may only ring."
        )
    return "The present settings are unstable on this model."


@finding("present-unread")
def present_unread(error: str) -> str:
    return f"The present settings were not read: {error}"


@finding("filter-assumed")
def filter_assumed(tf: float) -> str:
    return f"The derivative filter was taken as Td/10 = {format_number(tf, 3)}; give another with tf=."


@finding("reset-unit-assumed")
def reset_unit_assumed(unit: str) -> str:
    return (
        f"The reset and rate were read as times in {unit}. If yours are not, add their unit, as in reset=2min; "
        "for repeats per minute give the reciprocal."
    )


@finding("present-in-vendor-terms")
def present_in_vendor_terms(title: str) -> str:
    return f"The present settings were read in the names and units of: {title}."


@finding("wrong-sign")
def wrong_sign(action: str) -> str:
    return (
        f"The gains have the wrong sign for this plant, which needs {action} action. "
        f"If the controller is already set so, add action={action} to the settings."
    )


@finding("action-assumed")
def action_assumed() -> str:
    return "Positive gains are taken as reverse acting. For direct action add action=direct."
