"""The findings about loops that interact: their pairing, their tuning together, and decoupling."""

from collections.abc import Sequence

from loopwright.core.findings import finding
from loopwright.core.text import format_number, listed, quoted
from loopwright.wording.audience import option
from loopwright.wording.together import as_percent, three_digits

type Pairing = Sequence[Sequence[str]] | None


def _pairs(pairs: Sequence[Sequence[str]]) -> str:
    return listed([f"{pv} with {op}" for pv, op in pairs])


def _better(best: Pairing) -> str:
    return f"Pair {_pairs(best)}." if best else "No pairing of these signals can work. Choose another OP or PV."


def no_path(pv: str, op: str, best: Pairing) -> tuple[str, str]:
    return f"{quoted(op)} does not move {quoted(pv)} by itself, so they make no loop.", _better(best)


def pairing_refused(loops: Sequence[str], best: Pairing) -> tuple[str, str]:
    return pairing_cannot_work(loops, None).partition(" No pairing")[0], _better(best)


@finding("interaction")
def interaction(relative_gain: float) -> str:
    if relative_gain <= 0:
        return f"The loops interact strongly: a relative gain is {three_digits(relative_gain)}."
    if abs(relative_gain - 1) < 0.1:
        return "The loops hardly interact at steady state, but they do at the speeds at which they work."
    how = "strongly" if max(relative_gain, 1 / relative_gain) > 1.8 else "moderately"
    return (
        f"The loops interact {how}: one has a relative gain of {three_digits(relative_gain)}, so its steady gain is "
        "that many times as large with the others in manual as in auto."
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
        f"A relative gain of {three_digits(relative_gain)} means that the OPs do nearly the same thing. An error of "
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
    return (
        f"These are Ziegler and Nichols's settings, detuned by a factor of {three_digits(factor)} as in Luyben (1986)."
    )


@finding("tuned-together")
def against_alone(peak: float | None, max_sensitivity: float) -> str:
    if peak is None:
        return "Tuned one by one, the loops would be UNSTABLE together."
    return (
        f"Tuned one by one for {max_sensitivity:g}, the loops would together have an Ms or Mt of {three_digits(peak)}."
    )


@finding("tuned-together")
def against_blt(cost_ratio: float, peak: float) -> str:
    return (
        f"The IAE is {format_number(cost_ratio, 2)} times that of Luyben's BLT, whose Ms or Mt is {three_digits(peak)}."
    )


@finding("speed-assumed-for-loop")
def speed_assumed(loop: str, delay: float, time_unit: str) -> str:
    return (
        f"The model would allow any gain in the loop {loop}, so its speed is set by assuming {three_digits(delay)} "
        f"{time_unit} of dead time. Add the real valve's and sensor's delay to the model."
    )


@finding("half-scan")
def all_sampled(scan: float, time_unit: str) -> str:
    return f"All figures are those of controllers that run once every {three_digits(scan)} {time_unit}."


@finding("weak-in-manual")
def weak_in_manual(loops: Sequence[str], ms: float | None) -> str:
    effect = "are UNSTABLE" if ms is None else f"have an Ms of {three_digits(ms)}"
    return f"With {listed(loops)} in manual, or at a limit, the remaining loops {effect}."


@finding("fragile-together")
def fragile_together(peak: float) -> str:
    return (
        f"Together the loops magnify some upsets {three_digits(peak)} times (the peak singular value of S or T), so "
        "small errors in several paths at once can make them oscillate."
    )


@finding("trial-fails")
def trial_fails(title: str, outcome: str) -> str:
    return f"The trial “{title}” fails: {outcome}."


@finding("group-overshoots")
def move_overshoots(pv: str, overshoot_percent: float) -> str:
    return f"A set-point step of {pv} overshoots by {overshoot_percent:.0f} %. Ramp the set point if that matters."


@finding("group-overshoots")
def reset_slowed(share: float) -> str:
    return f"The integral action is cut to {as_percent(share)} of the best for loads, so that the moves overshoot less."


@finding("group-emulation")
def emulates(tau_cl: Sequence[float], time_unit: str, mismatch: float) -> str:
    return (
        "The PIDs emulate a controller that reads every state and moves each PV alone, with time constants of "
        f"{listed([three_digits(tau) for tau in tau_cl])} {time_unit}. Their PVs differ from its own by "
        f"{as_percent(mismatch)} of its error."
    )


@finding("group-emulation")
def reference_not_followed(mismatch: float) -> str:
    return (
        f"PIDs that each see one PV cannot follow the reference closely: they differ by {as_percent(mismatch)}. Ask "
        f"for a slower one with {option('tau_cl')}, or try {option('decouple')}."
    )


@finding("decoupler-gain")
def decoupler_gain(error_percents: Sequence[int], shares: Sequence[float | None], load_ratio: float) -> str:
    exact = "all" if shares[0] is None else as_percent(shares[0])
    erring = (
        f"at {error} % " + ("the loops are UNSTABLE" if share is None else f"it leaves {as_percent(share)}")
        for error, share in zip(error_percents[1:], shares[1:], strict=True)
    )
    return (
        f"The decoupler leaves {exact} of the upset that a set-point move gives the other loops. With an error in the "
        f"model, {'; '.join(erring)}. The IAE after loads at the OPs is {as_percent(load_ratio)} of that without it."
    )


@finding("decoupler-does-not-pay")
def decoupler_does_not_pay(share: float, plain: str) -> str:
    return (
        f"The decoupler leaves {as_percent(share)} of the crosstalk, so {plain} does about as well with fewer blocks."
    )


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
