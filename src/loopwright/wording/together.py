"""The findings and the phrases about loops that work together: interacting loops, split range and override."""

import math
from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
from loopwright.wording.audience import option

type Pairing = Sequence[Sequence[str]] | None


def _number(value: float) -> str:
    return format_number(value, 3)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def _pairs(pairs: Sequence[Sequence[str]]) -> str:
    return listed([f"{pv} with {op}" for pv, op in pairs])


def _better(best: Pairing) -> str:
    return f"Pair {_pairs(best)}." if best else "No pairing of these signals can work. Choose another OP or PV."


# Refusals, each as its cause and its remedy


def singular(condition: float) -> tuple[str, str]:
    how = "singular" if condition == math.inf else f"nearly singular (condition number {_number(condition)} at best)"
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


def no_path(pv: str, op: str, best: Pairing) -> tuple[str, str]:
    return f"{quoted(op)} does not move {quoted(pv)} by itself, so they make no loop.", _better(best)


def pairing_refused(loops: Sequence[str], best: Pairing) -> tuple[str, str]:
    return pairing_cannot_work(loops, None).partition(" No pairing")[0], _better(best)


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
        f"The logged OP runs from {_number(seen[0])} to {_number(seen[1])}, and its whole range is not known.",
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
    return f"It is worth its upkeep: its IAE is {_percent(saving)} below that of the simplest design, {simplest}."


def simplest_will_do(saving: float, best: str) -> str:
    cut = f"only {_percent(saving)}" if saving >= 0.01 else "less than 1 %"
    return f"The more involved design {best} would cut the IAE by {cut}."


def best_of(method: str, count: int) -> str:
    return (
        f"It has the least IAE of {count} designs." if count > 1 else f"These settings come from the {method} method."
    )


def unstable_together() -> str:
    return "The loops are UNSTABLE with these settings."


def stable_together(grade: str, ms: float, mt: float, *, holds_in_manual: bool) -> str:
    verdict = f"The loops are stable and {grade}, with Ms up to {_number(ms)} and Mt up to {_number(mt)}"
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
    return f"stable with any in manual; Ms is at most {_number(ms)}, with {listed(loops)} in manual"


def crossings_figure(count: int, gap: float) -> str:
    band = {True: f", through a gap of {gap:g}", False: f", through an overlap of {-gap:g}"}[gap > 0] if gap else ""
    times = {0: "in no trial", 1: "at most once in a trial"}.get(count, f"up to {count} times in a trial")
    return f"the OP crosses the split {times}{band}"


def excess_figure(excess: float, unguarded: float | None = None) -> str:
    passed, without = (f"passed by {_number(each)}" if each else "not passed" for each in (excess, unguarded))
    return passed if unguarded is None else f"{passed}; without the override, {without}"


def handover_figure(times: Sequence[float], op_step: float, unit: str) -> str:
    if not times:
        return "none: the main controller keeps the OP"
    events = [
        f"{'back' if index % 2 else 'to the override'} at {_number(t)} {unit}" for index, t in enumerate(times[:4])
    ]
    bump = f"the OP steps by up to {_number(op_step)} there" if op_step else "no bump in the OP"
    return f"{', '.join(events)}{' and so on' if len(times) > 4 else ''}; {bump}"


def splitter_title(output_span: float | None) -> str:
    scale = f", from 0 to {output_span:g}," if output_span else ""
    return f"Splitter: the block's output{scale} at which each actuator is closed and fully open"


def decoupler_title(*, in_percent: bool) -> str:
    unit = "% of one OP's span per % of the other's" if in_percent else "OP units"
    return f"Decoupler, gain (lead s + 1)/(lag s + 1) exp(-delay s), with the gain in {unit}"


# Interacting loops


@finding("interaction")
def interaction(relative_gain: float) -> str:
    if relative_gain <= 0:
        return f"The loops interact strongly: a relative gain is {_number(relative_gain)}."
    if abs(relative_gain - 1) < 0.1:
        return "The loops hardly interact at steady state, but they do at the speeds at which they work."
    how = "strongly" if max(relative_gain, 1 / relative_gain) > 1.8 else "moderately"
    return (
        f"The loops interact {how}: one has a relative gain of {_number(relative_gain)}, so its steady gain is that "
        "many times as large with the others in manual as in auto."
    )


@finding("weak-interaction")
def weak_interaction() -> str:
    return (
        "The interaction is too weak to matter for stability: no loop's action comes back to it through the others by "
        "more than a tenth. The loops can be tuned one by one, although a move of one may still upset another."
    )


@finding("other-pairing")
def other_pairing(pairs: Sequence[Sequence[str]]) -> str:
    return f"Pairing {_pairs(pairs)} has relative gains nearer to 1, and may do better."


@finding("pairing-cannot-work")
def pairing_cannot_work(loops: Sequence[str], best: Pairing) -> str:
    return (
        f"This pairing cannot work: Niederlinski's index of {listed(loops)} is not positive. A loop's gain changes its "
        f"sign when another is put into manual or meets a limit, and that loop then runs away. {_better(best)}"
    )


@finding("ill-conditioned")
def ill_conditioned(relative_gain: float) -> str:
    return (
        f"A relative gain of {_number(relative_gain)} means that the OPs do nearly the same thing. An error of "
        f"{format_number(100 / relative_gain, 2)} % in one gain can make the loops run away slowly, whatever the "
        "tuning."
    )


@finding("tuned-together")
def tuned_together(max_sensitivity: float) -> str:
    return (
        "The loops are tuned together, for the least IAE of all PVs after a load at each OP. Each keeps Ms and Mt "
        f"within {max_sensitivity:g} while the others are closed."
    )


@finding("tuned-together")
def tuned_alone() -> str:
    return "Each loop has the best settings for itself, as if the others were in manual."


@finding("tuned-together")
def by_blt(factor: float) -> str:
    return f"These are Ziegler and Nichols's settings, detuned by a factor of {_number(factor)} as in Luyben (1986)."


@finding("tuned-together")
def against_alone(peak: float | None, max_sensitivity: float) -> str:
    if peak is None:
        return "Tuned one by one, the loops would be UNSTABLE together."
    return f"Tuned one by one for {max_sensitivity:g}, the loops would together have an Ms or Mt of {_number(peak)}."


@finding("tuned-together")
def against_blt(cost_ratio: float, peak: float) -> str:
    return f"The IAE is {format_number(cost_ratio, 2)} times that of Luyben's BLT, whose Ms or Mt is {_number(peak)}."


@finding("speed-assumed-for-loop")
def speed_assumed(loop: str, delay: float, time_unit: str) -> str:
    return (
        f"The model would allow any gain in the loop {loop}, so its speed is set by assuming {_number(delay)} "
        f"{time_unit} of dead time. Add the real valve's and sensor's delay to the model."
    )


@finding("half-scan")
def all_sampled(scan: float, time_unit: str) -> str:
    return f"All figures are those of controllers that run once every {_number(scan)} {time_unit}."


@finding("weak-in-manual")
def weak_in_manual(loops: Sequence[str], ms: float | None) -> str:
    effect = "are UNSTABLE" if ms is None else f"have an Ms of {_number(ms)}"
    return f"With {listed(loops)} in manual, or at a limit, the remaining loops {effect}."


@finding("fragile-together")
def fragile_together(peak: float) -> str:
    return (
        f"Together the loops magnify some upsets {_number(peak)} times (the peak singular value of S or T), so small "
        "errors in several paths at once can make them oscillate."
    )


@finding("trial-fails")
def trial_fails(title: str, outcome: str) -> str:
    return f"The trial “{title}” fails: {outcome}."


@finding("group-overshoots")
def move_overshoots(pv: str, overshoot_percent: float) -> str:
    return f"A set-point step of {pv} overshoots by {overshoot_percent:.0f} %. Ramp the set point if that matters."


@finding("group-overshoots")
def reset_slowed(share: float) -> str:
    return f"The integral action is cut to {_percent(share)} of the best for loads, so that the moves overshoot less."


@finding("group-emulation")
def emulates(tau_cl: Sequence[float], time_unit: str, mismatch: float) -> str:
    return (
        "The PIDs emulate a controller that reads every state and moves each PV alone, with time constants of "
        f"{listed([_number(tau) for tau in tau_cl])} {time_unit}. Their PVs differ from its own by "
        f"{_percent(mismatch)} of its error."
    )


@finding("group-emulation")
def reference_not_followed(mismatch: float) -> str:
    return (
        f"PIDs that each see one PV cannot follow the reference closely: they differ by {_percent(mismatch)}. Ask for "
        f"a slower one with {option('tau_cl')}, or try {option('decouple')}."
    )


@finding("decoupler-gain")
def decoupler_gain(error_percents: Sequence[int], shares: Sequence[float | None], load_ratio: float) -> str:
    exact = "all" if shares[0] is None else _percent(shares[0])
    erring = (
        f"at {error} % " + ("the loops are UNSTABLE" if share is None else f"it leaves {_percent(share)}")
        for error, share in zip(error_percents[1:], shares[1:], strict=True)
    )
    return (
        f"The decoupler leaves {exact} of the upset that a set-point move gives the other loops. With an error in the "
        f"model, {'; '.join(erring)}. The IAE after loads at the OPs is {_percent(load_ratio)} of that without it."
    )


@finding("decoupler-does-not-pay")
def decoupler_does_not_pay(share: float, plain: str) -> str:
    return f"The decoupler leaves {_percent(share)} of the crosstalk, so {plain} does about as well with fewer blocks."


@finding("decoupler-does-not-pay")
def no_decoupler() -> str:
    return "No decoupler was found that helps and keeps the limits, so these settings have none."


@finding("decoupler-fragile")
def decoupler_fragile(error_percent: int) -> str:
    return f"With the decoupler, errors of {error_percent} % in the model can make the loops unstable."


@finding("group-wiring")
def decoupler_wiring() -> str:
    return (
        "Pass each OP, as it was sent, through its element of the decoupler into the feedforward input of the other "
        "PID block, which adds it before the limits. The gains carry their signs. Do not run these PID settings "
        "without the decoupler."
    )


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
    return f"In the overlap the two actuators' gains add up, so the gain is cut to {_percent(factor)}."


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
        f"In the move the limit of {format_number(limit)} is passed by {_number(excess)} before the override holds it. "
        "If it is a hard limit, set the override that much inside it. An override is no safety function."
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
