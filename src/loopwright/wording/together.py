"""The findings and the phrases about loops that work together: interacting loops, split range and override."""

import math
from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
from loopwright.wording.audience import option


def three_digits(value: float) -> str:
    return format_number(value, 3)


def as_percent(share: float) -> str:
    return f"{100 * share:.0f} %"


# Refusals, each as its cause and its remedy


def singular(condition: float) -> tuple[str, str]:
    how = (
        "singular" if condition == math.inf else f"nearly singular (condition number {three_digits(condition)} at best)"
    )
    return (
        f"The matrix of steady gains is {how}: the OPs all move the PVs in the same proportion, so the PVs cannot be "
        "held apart.",
        "Check the gains and their signs. Otherwise control one PV fewer, or choose another OP.",
    )


def badly_scaled(op: str, ratio: float) -> tuple[str, str]:
    return (
        f"The matrix is badly scaled: a unit of {quoted(op)} moves the PVs {format_number(ratio, 2)} times less than a "
        "unit of another OP, so its loop would count for nothing.",
        "Give the range of every OP, as input_limits in the model file or with "
        f"{option('span', form='NAME=LOW:HIGH')}.",
    )


def no_pairing() -> tuple[str, str]:
    return (
        "No pairing can work: in each, some loop's gain changes its sign when others are put into manual.",
        "Choose another OP or PV, or use a multivariable controller.",
    )


def no_settings(type: str, max_sensitivity: float) -> tuple[str, str]:
    return (
        f"No {type.upper()} settings keep Ms {max_sensitivity:g} and the other limits in all the loops.",
        f"Raise {option('ms')}, or widen any bounds.",
    )


def none_stable() -> str:
    return "No design is stable."


def shared_unstable_pole() -> tuple[str, str]:
    return (
        "Several paths have the same unstable pole. As separate transfer functions each would run away by itself.",
        "Write the process as equations, in a model file with a [derivatives] table.",
    )


def needs_linear_parts() -> tuple[str, str]:
    return (
        "A split range takes two linear paths, and an override takes those or a variable of one nonlinear model.",
        "Give each path as a transfer function or a log.",
    )


def split_op_range_needed(seen: Sequence[float]) -> tuple[str, str]:
    return (
        f"The logged OP runs from {three_digits(seen[0])} to {three_digits(seen[1])}, and its whole range is not "
        "known.",
        f"Give it with {option('op_range', form='LOW:HIGH')}.",
    )


def override_opens_unstable_loop() -> tuple[str, str]:
    return (
        "The PV runs away when it is left alone, and an override would leave it alone.",
        "Limit the set point instead, with a slower controller above this one.",
    )


def limit_at_rest(limit: float) -> tuple[str, str]:
    return (
        f"The limit of {limit:g} is where the variable rests, so it is not clear which side is allowed.",
        f"Give the value at rest with {option('override_start')}.",
    )


# The reasons for a choice, and the verdicts


def worth_its_upkeep(saving: float, simplest: str) -> str:
    return f"It is worth its upkeep: its IAE is {as_percent(saving)} below that of the simplest design, {simplest}."


def simplest_will_do(saving: float, best: str) -> str:
    cut = f"only {as_percent(saving)}" if saving >= 0.01 else "less than 1 %"
    return f"The more involved design {best} would cut the IAE by {cut}."


def best_of(method: str, count: int) -> str:
    return (
        f"It has the least IAE of {count} designs." if count > 1 else f"These settings come from the {method} method."
    )


def unstable_together() -> str:
    return "The loops are UNSTABLE with these settings."


def stable_together(grade: str, ms: float, mt: float, *, holds_in_manual: bool) -> str:
    verdict = f"The loops are stable and {grade}, with Ms up to {three_digits(ms)} and Mt up to {three_digits(mt)}"
    return f"{verdict}." if holds_in_manual else f"{verdict}, but UNSTABLE with some of them in manual."


# The titles of trials, and the figures in a report


def setpoint_trial(pv: str, size: float) -> str:
    return f"SP of {pv} {size:+g}"


def load_trial(op: str, size: float) -> str:
    return f"Load at {op} {size:+g}"


def move_trial(start: float, end: float) -> str:
    return f"SP {start:g} to {end:g}"


def crossing_trial(actuator: str, size: float) -> str:
    return f"SP {size:+g}, to {actuator}"


def excursion_trial(size: float, stay: float) -> str:
    return f"SP {size:+g}, back at {stay:g}"


def load_at_the_limit_trial(size: float, at: float) -> str:
    return f"Load {size:+g} at {at:g}"


def in_manual_figure(loops: Sequence[str], ms: float) -> str:
    if ms == math.inf:
        return f"UNSTABLE with {listed(loops)} in manual"
    return f"stable with any in manual; Ms is at most {three_digits(ms)}, with {listed(loops)} in manual"


def crossings_figure(count: int, gap: float) -> str:
    band = {True: f", through a gap of {gap:g}", False: f", through an overlap of {-gap:g}"}[gap > 0] if gap else ""
    times = {0: "in no trial", 1: "at most once in a trial"}.get(count, f"up to {count} times in a trial")
    return f"the OP crosses the split {times}{band}"


def excess_figure(excess: float, unguarded: float | None = None) -> str:
    passed, without = (f"passed by {three_digits(each)}" if each else "not passed" for each in (excess, unguarded))
    return passed if unguarded is None else f"{passed}; without the override, {without}"


def handover_figure(times: Sequence[float], op_step: float, unit: str) -> str:
    if not times:
        return "none: the main controller keeps the OP"
    events = [
        f"{'back' if index % 2 else 'to the override'} at {three_digits(t)} {unit}" for index, t in enumerate(times[:4])
    ]
    bump = f"the OP steps by up to {three_digits(op_step)} there" if op_step else "no bump in the OP"
    return f"{', '.join(events)}{' and so on' if len(times) > 4 else ''}; {bump}"


def splitter_title(output_span: float | None) -> str:
    scale = f", from 0 to {output_span:g}," if output_span else ""
    return f"Splitter: the block's output{scale} at which each actuator is closed and fully open"


def decoupler_title(*, in_percent: bool) -> str:
    unit = "% of one OP's span per % of the other's" if in_percent else "OP units"
    return f"Decoupler, gain (lead s + 1)/(lag s + 1) exp(-delay s), with the gain in {unit}"


# Split range


@finding("actuators")
def actuators_opposed() -> str:
    return "The actuators push opposite ways. Both are closed at the split; the first opens above it, the second below."


@finding("actuators")
def actuators_in_turn() -> str:
    return "The actuators push the same way. The first opens fully below the split, and the second opens above it."


@finding("actuators")
def sides_named(op_range: Sequence[float]) -> str:
    return (
        f"The OP is taken to run from {op_range[0]:g} to {op_range[1]:g}. The first actuator is the one above the "
        "split. The second is shown as opening when the OP falls; if it closes instead, the settings are the same."
    )


@finding("split-tuning")
def split_tuned(max_sensitivity: float, *, chosen: bool, two_sets: bool) -> str:
    what = "The split and the settings give" if chosen else "The settings give"
    what = "A set for each side gives" if two_sets else what
    return f"{what} the least IAE after loads on both sides, with Ms and Mt within {max_sensitivity:g} on each."


@finding("split-tuning")
def overlap_detuning(factor: float) -> str:
    return f"In the overlap the two actuators' gains add up, so the gain is cut to {as_percent(factor)}."


@finding("group-wiring")
def splitter_wiring(first: Sequence[float], second: Sequence[float]) -> str:
    one, other = (f"{format_number(closed)} to {format_number(open)}" for closed, open in (first, second))
    return (
        f"Set the splitter so that the first actuator goes from closed to open as the OP goes from {one}, and the "
        f"second as it goes from {other}. The gains hold for this split only."
    )


@finding("group-wiring")
def sets_wiring(split: float) -> str:
    return (
        f"Schedule the gain and the integral time on the OP: one set above {format_number(split)}, and one below. The "
        "block must change its settings without a bump."
    )


# Override


@finding("override-limit")
def limit_taken_as(start: float, limit: float, selects: str, *, assumed: bool) -> str:
    side = "an upper" if limit > start else "a lower"
    origin = f" Give its real value with {option('override_start')}." if assumed else ""
    return (
        f"The limited variable rests at {format_number(start)}, so {format_number(limit)} is {side} limit, and a "
        f"{selects} selector is needed.{origin}"
    )


@finding("override-tuning")
def override_tuned(max_sensitivity: float) -> str:
    return (
        f"Each controller is tuned for loads while it has the OP, with Ms and Mt within {max_sensitivity:g}. The "
        "override's reset is slowed where that would carry its variable past the limit. Both integrals follow the OP "
        "that is sent, so neither winds up."
    )


@finding("limit-passed")
def limit_passed(excess: float, limit: float) -> str:
    return (
        f"In the move the limit of {format_number(limit)} is passed by {three_digits(excess)} before the override "
        "holds it. If it is a hard limit, set the override that much inside it. An override is no safety function."
    )


@finding("selector-chatters")
def selector_chatters(count: int) -> str:
    return f"The OP changes hands {count} times in one trial, so the two controllers fight near the limit."


@finding("group-wiring")
def override_wiring(selects: str, limit: float) -> str:
    return (
        f"Give the override the set point {format_number(limit)}, and pass both outputs to a {selects} selector. "
        "Connect "
        "the selected OP to the external reset (back-calculation or tracking) input of both blocks. Without that they "
        "wind up."
    )
