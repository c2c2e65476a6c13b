"""Decide over the set of fits: does the PV answer the OP at all, and which way?"""

import math

import numpy as np

from loopwright.identification.plain_sight import follows_setpoint, sign_after_moves
from loopwright.identification.ranking import CLOSE_SCORE, score, unexplained_share
from loopwright.identification.regression import Estimate, Regression
from loopwright.identification.residuals import unexplained
from loopwright.identification.search import Search, with_best_noise
from loopwright.identification.structures import FOPDT, INTEGRATING_LAG, PARAMETERS, response_time
from loopwright.identification.terms import Drift, Oscillation, UnsettledStart

# A fit's lead over pure noise, in score. Chance seldom reaches the first, and all but never the second.
RESPONDS = 6.0
RESPONDS_CLEARLY = 18.0
# A PV that wanders by itself hardly ever leaves as little of its variance to a first-order fit.
_NEARLY_ALL = 0.015
# A simple fit has a say in the sign if it leaves no more than this share of the variance.
_TELLING = 0.25


def response_evidence(estimate: Estimate, search: Search) -> float:
    """How far the fit's score is ahead of the best account of the PV in which the OP does nothing."""
    if follows_setpoint(search.experiment, search.stretches):
        return math.inf  # only the OP can have made the PV follow its set point
    regression, values = estimate.regression, estimate.values
    structure = INTEGRATING_LAG if estimate.structure.integrating else FOPDT
    loads = tuple(term for term in estimate.terms if isinstance(term, Drift | Oscillation | UnsettledStart))
    kept = {name: value for name, value in values.items() if " " in name or name == "frequency"}
    kept |= {"gain": 0.0, "delay": 0.0, "lag": max(response_time(values) - values["delay"], regression.interval)}
    scores = []
    for terms in dict.fromkeys((loads, tuple(term for term in loads if isinstance(term, Oscillation)))):
        idle = Regression(regression.stretches, structure, terms)
        fitted = idle.solve(with_best_noise(idle, kept, keep_gain=True).values, hold=PARAMETERS)
        scores.append(fitted.deviance + sum(term.price(idle.stretches) for term in terms))
    evidence = min(scores) - score(estimate)
    plain = [fit for fit in search.simple if fit.sign == estimate.sign and not fit.terms]
    if search.experiment.deliberate and any(unexplained_share(fit) < _NEARLY_ALL for fit in plain):
        return max(evidence, RESPONDS_CLEARLY)
    return evidence


def agreed_sign(search: Search) -> float:
    """The sign of the gain on which the fits and the trend agree; 0 if they do not.

    Where the simple fits and the trend agree, they outvote a richer fit of the other sign.
    """
    if search.sign:
        return search.sign
    leader = min(search.found, key=score)
    contested = any(fit.sign != leader.sign and score(fit) < score(leader) + CLOSE_SCORE for fit in search.found)
    simple, trend = _sign_of_simple_fits(search), 0.0
    if search.experiment.stepwise and search.experiment.deliberate:
        trend = sign_after_moves(search.stretches)
    if simple and simple == trend:
        return simple
    against = -leader.sign in (simple, trend)
    supported = leader.sign in (simple, trend)
    return 0.0 if ((against or contested) and not supported) or (against and contested) else leader.sign


def _sign_of_simple_fits(search: Search) -> float:
    """That of the best simple fit, if it is good and no fit of the other sign comes near it."""
    allowed = [fit for fit in search.simple if search.allows(fit)]
    best = min(allowed, key=lambda fit: fit.rms, default=None)
    if best is None or unexplained_share(best) > _TELLING:
        return 0.0
    return 0.0 if any(fit.sign != best.sign and fit.rms < 1.5 * best.rms for fit in allowed) else best.sign


def only_one_frequency(estimate: Estimate) -> bool:
    """Whether OP and PV are both a plain sinusoid, with no transient to show the dynamics."""
    stretch = estimate.regression.stretches[0]
    if not stretch.busy or len(stretch.op.times) < 20:
        return False
    op = stretch.op.levels[(np.searchsorted(stretch.op.times, stretch.time, side="right") - 1).clip(0)]
    rises = stretch.time[1:][np.diff((op > op.mean()).astype(int)) > 0]
    if len(rises) < 2:
        return False
    time = stretch.time - stretch.time.mean()
    angle = 2 * np.pi * time / np.diff(rises).mean()
    # The terms in time absorb a small error in the period.
    waves = np.array(
        [np.ones(len(time)), time, *(wave(angle) * time**power for wave in (np.sin, np.cos) for power in range(3))]
    )
    pv_left, op_left = (np.std(unexplained(signal, waves)) for signal in (stretch.pv, op))
    return bool(op_left < 0.1 * np.std(op) and pv_left < 1.1 * estimate.simulated().rms + 2e-3 * np.std(stretch.pv))
