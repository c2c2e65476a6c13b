"""How fits are compared: by likelihood, less a price for each part that a plainer fit does without."""

import math
from collections.abc import Iterable

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.plain_sight import baseline_slope
from loopwright.identification.regression import Estimate, Shares
from loopwright.identification.residuals import unexplained
from loopwright.identification.stretch import Stretch
from loopwright.identification.structures import Values, as_lags, response_time
from loopwright.identification.terms import (
    PARAMETER_PRICE,
    Backlash,
    Drift,
    Imbalance,
    LoadStep,
    MoveGains,
    Oscillation,
    SeparateGains,
    Term,
    UnsettledStart,
)

# Fits whose scores are this near the best one's are not told apart by the data. Up to the second distance they
# are not ruled out.
CLOSE_SCORE, PLAUSIBLE_SCORE = 6.0, 10.0
UNDERDAMPED = 0.7
# A lead of this many response times makes a PV that always returns, which is the mark of integral action.
_LONGEST_LEAD = 10.0
# A side term may move the PV by this share of its range before the log must show it apart from the OP.
_MINOR_SHARE = 0.5


def is_unusual(estimate: Estimate) -> bool:
    """Whether it has a zero, rings or runs away. Few plants do, and a load can make any of them seem to."""
    values = estimate.values
    return "lead" in values or values.get("damping", 1.0) < UNDERDAMPED or estimate.structure.unstable


def score(estimate: Estimate) -> float:
    """Lower is better. A difference is like one of the Bayesian information criterion."""
    parameters = estimate.structure.parameter_count + 1.5 * is_unusual(estimate)
    terms = sum(term.price(estimate.regression.stretches) for term in estimate.terms)
    # A dead time that is long beside the lags has many more chances to line a move up with some other event.
    delay = estimate.values["delay"]
    lags = response_time(estimate.values) - delay + 5 * estimate.regression.interval
    return estimate.deviance + PARAMETER_PRICE * parameters + terms + 2 * math.log1p(delay / lags)


def best_of_each_structure(estimates: Iterable[Estimate]) -> list[Estimate]:
    """Best first."""
    firsts: dict[str, Estimate] = {}
    for estimate in sorted(estimates, key=score):
        firsts.setdefault(estimate.structure.name, estimate)
    return list(firsts.values())


def is_far_fetched(estimate: Estimate, *, stepwise: bool) -> bool:
    """Whether the fit rests on something that the test cannot show, or lets a side term outvote the OP."""
    regression, values = estimate.regression, estimate.values
    if values["gain"] == 0 or values.get("lead", 0.0) > _LONGEST_LEAD * response_time(values):
        return True
    seen = regression.observed - values["delay"]
    if values.get("damping", 1.0) < UNDERDAMPED and 5 * values["time_scale"] > seen:
        return True
    # A zero that only speeds up the first instants is what feedback or a nonlinearity leaves in a linear fit.
    if "lead" in values and (
        0 < values["lead"] < _shortest_lag(values) or _shortest_lag(values) < regression.interval / 2
    ):
        return True
    if -values.get("lead", 0.0) > regression.duration / 2:
        return True  # within the log, that is a plainer model of the opposite sign
    if not estimate.terms:
        return False
    return any(
        _outvotes(term, values, stretch, shares, stepwise)
        for stretch, shares in zip(regression.stretches, estimate.shares, strict=True)
        for term in estimate.terms
    )


def unexplained_share(estimate: Estimate) -> float:
    """The variance that a simulation leaves, as a share of the PV's own."""
    movement = np.concatenate([stretch.pv - stretch.pv.mean() for stretch in estimate.regression.stretches])
    return estimate.simulated().rms ** 2 / (float(np.mean(movement**2)) + 1e-300)


def explains_only_a_detail(estimate: Estimate, simple: Estimate) -> bool:
    """Whether it credits the OP with some late event, and leaves to chance the movement that a simple fit explains."""
    if estimate.values["delay"] <= response_time(simple.values) or simple.regression.stretches[0].busy:
        return False
    return unexplained_share(estimate) > max(0.25, 10 * unexplained_share(simple))


def _shortest_lag(values: Values) -> float:
    lags = as_lags(values)
    return min(lags[name] for name in ("lag", "second_lag", "time_scale") if name in lags)


def _outvotes(term: Term, values: Values, stretch: Stretch, shares: Shares, stepwise: bool) -> bool:
    share, pv_range = shares.by_term[term], float(np.ptp(stretch.pv))
    match term:
        case Drift() | UnsettledStart():
            if stretch.busy or not stepwise or np.ptp(share) < _MINOR_SHARE * pv_range:
                return False
            if _explains_the_baseline(share, stretch):
                return not isinstance(term, Imbalance) and bool(np.ptp(shares.op) > 2.5 * pv_range)
            # Only an integrator's further moves can show a slope that its baseline does not.
            return not (isinstance(term, Imbalance) and len(stretch.op.separately) != 1)
        case Oscillation():
            angle = values["frequency"] * stretch.time
            left = unexplained(shares.op, np.array([np.sin(angle), np.cos(angle), np.ones(len(angle))]))
            return bool(np.ptp(share) > 0.8 * pv_range or left.var() < 0.7 * shares.op.var())
        case LoadStep():
            size = abs(shares.sizes[term][0] / values["gain"]) / float(np.ptp(stretch.op.values))
            return size > (0.8 if stepwise else 1.5) or _hides_in_a_response(values, stretch)
        case Backlash(widest):
            return values["backlash"] > 0.98 * widest
        case SeparateGains():
            gains = term.gains(values["gain"], stretch.op, shares.sizes[term]) / values["gain"]
            if isinstance(term, MoveGains):
                # A move shows a gain of its own only if it is held until the PV has answered it.
                holds = np.diff([*(move.times[0] for move in stretch.op.separately), stretch.time[-1]])
                return bool(np.any(holds < 2 * response_time(values)) or np.any(gains < -0.1))
            return bool(np.any(gains < -0.25))
    return False


def _explains_the_baseline(share: Floats, stretch: Stretch) -> bool:
    """Whether the PV plainly moves before the OP does, about as this term has it move."""
    if not (seen := baseline_slope(stretch, unmistakable=True)):
        return False
    last = int(np.searchsorted(stretch.time, stretch.op.times[0], side="right")) - 1
    return bool(0.5 < (share[last] - share[0]) / (stretch.time[last] - stretch.time[0]) / seen < 2)


def _hides_in_a_response(values: Values, stretch: Stretch) -> bool:
    """A load that comes with the answer to a move is just another shape of that answer."""
    lags = response_time(values) - values["delay"]
    steps = [move for moves in (stretch.op, *stretch.disturbances) for move in moves.separately if len(move.times) <= 2]
    since = np.array([values["load_time"] - move.times[0] - values["delay"] for move in steps])
    return bool(np.any((since > -lags / 10) & (since < lags / 2)))
