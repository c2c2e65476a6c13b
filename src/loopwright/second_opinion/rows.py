"""The checks of one PV that several OPs move. Each path is checked as a single loop is, without the others' shares."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import frozen
from loopwright.logs.modes import steps_between_holds
from loopwright.plants.opinion import Check, Opinion
from loopwright.second_opinion import review
from loopwright.second_opinion.controller import Feedback, feedback_in
from loopwright.second_opinion.flexible import flexible_response
from loopwright.second_opinion.prediction import prediction_of
from loopwright.second_opinion.stretch import Claim, Stretch, share_of_disturbances, stretches_of

# A path that explains less than this of what the others leave of the PV may be a load that came at the right time.
_BORNE_OUT = 0.3


class RowOpinion(NamedTuple):
    """`whole` has the flexible model of the strongest path. `paths` has the same checks with that of each path.

    A path that the log does not bear out by itself is left out of `paths`.
    """

    whole: Opinion
    paths: dict[int, Opinion]


def review_row(claims: Mapping[int, Claim], signs_in_auto: Mapping[int, float], *, in_manual: bool) -> RowOpinion:
    """`claims` has one for each path, with the row's other paths as its disturbances.

    `signs_in_auto` are those of each path's gain while all other loops are in auto, where that is defined.
    """
    stretches = {op: stretches_of(claim) for op, claim in claims.items()}
    feedbacks = {op: feedback_in(claim.log) for op, claim in claims.items()}
    strongest = max(claims, key=lambda op: max(np.ptp(stretch.share) for stretch in stretches[op]))
    claim, in_auto = claims[strongest], any(feedbacks.values())
    moved = {op: [each for each in stretches[op] if each.op.any()] or stretches[op] for op in claims}
    predictions = {op: prediction_of(moved[op]) for op in claims}
    planned = in_manual or any(
        review.has_planned_moves(each.log) or len(steps_between_holds(each.log.op.values)) for each in claims.values()
    )
    alone = _alone(claim)
    checks = [
        *(
            check
            for op, each in claims.items()
            for check in _action(each, feedbacks[op], signs_in_auto.get(op), in_manual=in_manual)
        ),
        *(() if in_auto else review.check_clocks(alone)),
        review.check_prediction(
            claim, prediction_of(_with_every_share(claim, stretches[strongest])), in_auto=in_auto, planned=planned
        ),
        review.check_support(claim, moved[strongest], predictions[strongest], in_auto=in_auto),
        *review.check_time_unit(claim.log),
    ]
    paths = {
        op: Opinion(
            tuple(dict.fromkeys(checks)), flexible_response(stretches[op], each.model), _gains(each, feedbacks[op])
        )
        for op, each in claims.items()
        if op == strongest or predictions[op].best >= _BORNE_OUT
    }
    return RowOpinion(paths[strongest], paths)


def _action(claim: Claim, feedback: Feedback | None, sign_in_auto: float | None, *, in_manual: bool) -> list[Check]:
    """The other loops can turn a gain round, and a controller that suits the turned gain holds its loop too."""
    if feedback and feedback.sign == sign_in_auto != claim.model.control_sign:
        claim = replace(claim, model=-1 * claim.model)
    return list(review.check_action(claim, feedback, in_manual=in_manual, action_given=False))


def _gains(claim: Claim, feedback: Feedback | None) -> tuple[float, ...]:
    return feedback.gains if feedback and feedback.sign == claim.model.control_sign else ()


def _alone(claim: Claim) -> Claim:
    """With the PV as it would have been without the other OPs."""
    log = claim.log
    pv = replace(log.pv, values=frozen(log.pv.values - share_of_disturbances(claim)))
    return replace(claim, log=replace(log, pv=pv, disturbances=()), disturbances=())


def _with_every_share(claim: Claim, stretches: list[Stretch]) -> list[Stretch]:
    """The PV as it was, beside what all OPs did. Two large shares that cancel must not vouch for each other."""
    whole = stretches_of(replace(claim, disturbances=()))
    return [
        replace(own, pv=raw.pv, share=own.share + np.where(own.measured, raw.pv - own.pv, 0.0))
        for own, raw in zip(stretches, whole, strict=True)
    ]
