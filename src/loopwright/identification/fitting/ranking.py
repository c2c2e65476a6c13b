"""How fits are compared: by likelihood, less a price for each part that a plainer fit does without.

Some fits are not considered at all. Each rule of `OBJECTIONS` names one kind, and the log that calls for it.
"""

import math
from collections.abc import Callable, Iterable

from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.models.forms import UNDERDAMPED, Structure, as_lags, response_time
from loopwright.identification.models.parameters import DAMPING, DELAY, LAG, LEAD, SECOND_LAG, TIME_SCALE, Values
from loopwright.identification.terms.term import PARAMETER_PRICE

# Fits whose scores are this near the best one's are not told apart by the data. Up to the second distance they
# are not ruled out.
CLOSE_SCORE, PLAUSIBLE_SCORE = 6.0, 10.0
# An unusual structure is priced as if it had this many more parameters.
_UNUSUAL_PARAMETERS = 1.5


def is_unusual(estimate: Estimate) -> bool:
    """Whether it has a zero, rings or runs away. Few plants do, and a load can make any of them seem to."""
    return _is_unusual(estimate.structure, estimate.values)


def _is_unusual(structure: Structure, values: Values) -> bool:
    return LEAD in values or values.get(DAMPING, 1.0) < UNDERDAMPED or structure.unstable


def score(estimate: Estimate) -> float:
    """Lower is better. A difference is like one of the Bayesian information criterion."""
    terms = sum(term.price(estimate.regression.segments) for term in estimate.terms)
    return estimate.deviance + price_of_model(estimate.structure, estimate.values, estimate.regression.interval) + terms


def price_of_model(structure: Structure, values: Values, interval: float) -> float:
    """The deviance that a model must gain, in a log with this interval."""
    parameters: float = structure.parameter_count
    if _is_unusual(structure, values):
        parameters += _UNUSUAL_PARAMETERS
    # A dead time that is long beside the lags has many more chances to line a move up with some other event.
    delay = values[DELAY]
    lags = response_time(values) - delay + 5 * interval
    return PARAMETER_PRICE * parameters + 2 * math.log1p(delay / lags)


def best_of_each_structure(estimates: Iterable[Estimate]) -> list[Estimate]:
    """Best first."""
    firsts: dict[str, Estimate] = {}
    for estimate in sorted(estimates, key=score):
        firsts.setdefault(estimate.structure.name, estimate)
    return list(firsts.values())


def _zero_of_the_first_instants(estimate: Estimate, experiment: Experiment) -> bool:
    """A zero that is faster than both lags, which a curved gain or a fast load leaves in a linear fit."""
    lags = as_lags(estimate.values)
    return LEAD in lags and 0 < lags[LEAD] < min(lags[name] for name in (LAG, SECOND_LAG, TIME_SCALE) if name in lags)


def _jump_under_feedback(estimate: Estimate, experiment: Experiment) -> bool:
    """A PV that jumps within a row. In auto, the controller's own jump passes for that."""
    lags = as_lags(estimate.values)
    if LEAD not in lags or (experiment.kind == "open-loop" and lags[LEAD] > 0):
        return False
    return min(lags[name] for name in (LAG, SECOND_LAG, TIME_SCALE) if name in lags) < estimate.regression.interval / 2


def _overshoots_for_a_row_or_two(estimate: Estimate, experiment: Experiment) -> bool:
    """An overshoot that is over within two rows, which is how an encoder's spike at the only step looks."""
    values = estimate.values
    lags = response_time(values) - values[DELAY]
    overshoots = values.get(LEAD, 0.0) > lags or values.get(DAMPING, 1.0) < UNDERDAMPED
    return overshoots and len(experiment.events) == 1 and lags < estimate.regression.interval


def _turns_after_the_log(estimate: Estimate, experiment: Experiment) -> bool:
    """An inverse response that outlasts half the log, and so gives a plain response the opposite action."""
    return -estimate.values.get(LEAD, 0.0) > estimate.regression.duration / 2


def _is_outvoted(estimate: Estimate, experiment: Experiment) -> bool:
    """A nuisance term does the OP's work. Each term says when it does."""
    pairs = ((term, effect) for term in estimate.terms for effect in estimate.effects_of(term))
    return any(term.outvotes(effect, stepwise=experiment.stepwise) for term, effect in pairs)


OBJECTIONS: tuple[Callable[[Estimate, Experiment], bool], ...] = (
    _zero_of_the_first_instants,
    _jump_under_feedback,
    _overshoots_for_a_row_or_two,
    _turns_after_the_log,
    _is_outvoted,
)


def is_far_fetched(estimate: Estimate, experiment: Experiment) -> bool:
    return estimate.sign == 0 or any(objection(estimate, experiment) for objection in OBJECTIONS)


def explains_only_a_detail(estimate: Estimate, simple: Estimate) -> bool:
    """It credits the OP with a late event, such as an overflow, and not with the rise that a simple fit explains."""
    if estimate.values[DELAY] <= response_time(simple.values) or simple.regression.segments[0].busy:
        return False
    return estimate.unexplained_share > max(0.25, 10 * simple.unexplained_share)
