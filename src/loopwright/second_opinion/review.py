"""The checks of a fitted model, each with its limits."""

from collections.abc import Iterator

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.findings import code_of
from loopwright.logs.log import Log
from loopwright.plants.linear import TransferFunction
from loopwright.plants.opinion import Check, Opinion, Outcome
from loopwright.second_opinion.clocks import lead_in
from loopwright.second_opinion.controller import Feedback, feedback_in, lacks_its_sign, same_row_correlation
from loopwright.second_opinion.flexible import flexible_response
from loopwright.second_opinion.prediction import FEW_ROWS, Prediction, prediction_of
from loopwright.second_opinion.ringing import unexplained_ringing
from loopwright.second_opinion.stretch import FEW_MOVES, Claim, Stretch, moving_mean, stretches_of
from loopwright.wording import trust as words

# Shares of the PV's variance. Below the first a model is refused, and below the second it is doubted.
_LEAST_EXPLAINED, _WELL_EXPLAINED = 0.55, 0.8
_LEAST_IF_UNPLANNED = 0.75
# In manual, the OP's share may cover this many times the PV's range.
_MOST_TRAVEL = 3.0
# After only a move or two, it must cover at least this share of that range.
_LEAST_REACH = 0.1
# Each half of a test must ask for a gain within this factor of the model's.
_HALF_GAIN_RATIO = 4.0
# The share of the OP's movement that may come too late, by the model's dead time, for the log to show its answer.
_MOST_UNANSWERED = 0.6
# An OP that changes on fewer than this share of the rows was moved by plan.
_HELD = 0.2
# A binary sequence has this many levels, with the one that it starts from.
_FEW_LEVELS = 3
# A model that has answered within this many rows could as well be a controller's inverse, if OP and PV are this
# closely correlated.
_INSTANT_ROWS, _TOGETHER = 1.5, 0.5
# A PV gathers speed if a late part of its way takes less than this share of the time that an early part took.
_SPEEDS_UP = 0.65
# The end of the PV's range is this share of it. At a stop the PV is there this many times as often as the model is.
_END, _PILED_UP = 0.15, 4.0
# With less damping than this a step overshoots by a tenth.
_OVERSHOOTS = 0.6
# The reader's warnings that say that the log's times may not be seconds.
_DOUBTFUL_TIME = {"time-unit-doubtful", "time-column-doubtful"}


def review(claim: Claim, *, in_manual: bool = False, action_given: bool = False) -> Opinion:
    """The keywords are what the user has said. They settle only what the log leaves open."""
    stretches, feedback = stretches_of(claim), feedback_in(claim.log)
    prediction = prediction_of(stretches)
    checks = (
        *check_action(claim, feedback, in_manual=in_manual, action_given=action_given),
        *(() if feedback and feedback.gains else check_clocks(claim)),
        check_prediction(
            claim, prediction, in_auto=feedback is not None, planned=in_manual or has_planned_moves(claim.log)
        ),
        check_support(claim, stretches, prediction, in_auto=feedback is not None or _setpoint_leads(claim.log)),
        *_ringing(claim, feedback),
        *check_time_unit(claim.log),
    )
    holds_the_loop = feedback is not None and feedback.sign == claim.model.control_sign
    return Opinion(
        checks, flexible_response(stretches, claim.model), feedback.gains if feedback and holds_the_loop else ()
    )


def check_action(claim: Claim, feedback: Feedback | None, *, in_manual: bool, action_given: bool) -> Iterator[Check]:
    model, log = claim.model, claim.log
    is_instant = model.settles and sum(model.time_scales) < _INSTANT_ROWS * log.interval
    cause_known = in_manual or action_given
    if lacks_its_sign(log):
        yield Check("action", "failed", *words.op_lacks_its_sign())
    elif feedback and feedback.alone and in_manual:
        yield Check("action", "failed", *words.not_in_manual())
    elif feedback and feedback.sign == model.control_sign:
        yield Check("action", "passed", words.controller_agrees())
    elif feedback:
        yield Check("action", "failed", *words.controller_disagrees(rises=feedback.sign > 0))
    elif not cause_known and is_instant and model.control_sign * same_row_correlation(log) > _TOGETHER:
        yield Check("action", "failed", *words.cause_unclear())


def check_clocks(claim: Claim) -> Iterator[Check]:
    if lead := lead_in(claim.log, claim.op_before):
        outcome: Outcome = "doubt" if lead.sign == claim.model.control_sign else "failed"
        yield Check("clocks", outcome, *words.clocks_disagree(lead.seconds))


def check_prediction(claim: Claim, prediction: Prediction, *, in_auto: bool, planned: bool) -> Check:
    """Slow loads may hide the response to planned moves. Without such moves, a match in one band may be chance."""
    explained = prediction.best if planned else min(prediction.best, prediction.overall)
    if explained < (_LEAST_EXPLAINED if planned else _LEAST_IF_UNPLANNED):
        return Check("prediction", "failed", *words.explains_little(100 * max(explained, 0.0)))
    # In auto the OP also travels to cancel loads, which never show in the PV.
    if prediction.travel > _MOST_TRAVEL and not (in_auto or _setpoint_leads(claim.log)):
        return Check("prediction", "failed", *words.leaves_the_range(prediction.travel))
    if explained < _WELL_EXPLAINED:
        return Check("prediction", "doubt", *words.explains_little(100 * explained))
    if not all(1 / _HALF_GAIN_RATIO < gain < _HALF_GAIN_RATIO for gain in prediction.half_gains):
        return Check("prediction", "doubt", *words.halves_disagree(*prediction.half_gains))
    return Check("prediction", "passed", words.explains(100 * explained))


def check_support(claim: Claim, stretches: list[Stretch], prediction: Prediction, *, in_auto: bool) -> Check:
    moves = [np.abs(np.diff(stretch.op, prepend=0.0)) for stretch in stretches]
    unanswered = sum(each[::-1][: int(claim.model.delay / stretches[0].step)].sum() for each in moves)
    if unanswered > _MOST_UNANSWERED * sum(each.sum() for each in moves):
        return Check("support", "failed", *words.answer_mostly_unseen(claim.model.delay))
    if prediction.reach < _LEAST_REACH and sum(np.count_nonzero(each) for each in moves) <= FEW_MOVES:
        return Check("support", "failed", *words.moves_it_little(100 * prediction.reach))
    if prediction.lost_with_few_rows > 1 - _LEAST_EXPLAINED:
        return Check("support", "failed", *words.rests_on_few_rows(FEW_ROWS))
    if _changes_of_pv(claim) <= FEW_ROWS:
        return Check("support", "failed", *words.rests_on_few_counts(FEW_ROWS))
    comes_to_rest = claim.model.settles and not claim.model.integrators
    if comes_to_rest and any(map(_runs_into_a_stop, stretches)):
        return Check("support", "failed", *words.runs_into_a_stop())
    # In auto the PV piles up at its set point.
    if (
        comes_to_rest
        and not in_auto
        and prediction.best < _WELL_EXPLAINED
        and any(map(_keeps_meeting_a_stop, stretches))
    ):
        return Check("support", "failed", *words.keeps_meeting_a_stop())
    if comes_to_rest and all(_ends_before_its_peak(claim.model, stretch) for stretch in stretches):
        return Check("support", "doubt", *words.overshoot_unseen())
    return Check("support", "passed", words.rests_on_many_rows())


def _ends_before_its_peak(model: TransferFunction, stretch: Stretch) -> bool:
    """The model overshoots after the only step, but the log ends before the PV would have turned back."""
    moves, slowest = np.flatnonzero(np.diff(stretch.op, prepend=0.0)), max(model.poles, key=np.real, default=-1.0)
    if not 0 < len(moves) <= FEW_MOVES or -slowest.real > _OVERSHOOTS * abs(slowest):
        return False
    return bool(model.delay + np.pi / abs(slowest.imag) > (len(stretch.op) - moves[0]) * stretch.step)


def _keeps_meeting_a_stop(stretch: Stretch) -> bool:
    """The PV piles up at one end of its range, and the model's PV does not. A stop passes for self-regulation."""

    def shares_at_the_ends(signal: Floats) -> Floats:
        low, high = np.quantile(signal, [0.01, 0.99])
        return np.array([np.mean(signal < low + _END * (high - low)), np.mean(signal > high - _END * (high - low))])

    seen, modelled = (shares_at_the_ends(each[stretch.measured]) for each in (stretch.pv, stretch.share))
    return bool(np.any((seen > 2 * _END) & (seen > _PILED_UP * modelled)))


def _runs_into_a_stop(stretch: Stretch) -> bool:
    """After the only step the PV gathers speed, and then stands still. One that settles by itself slows down first."""
    moves = np.flatnonzero(np.diff(stretch.op, prepend=0.0))
    if len(moves) == 0 or moves[-1] - moves[0] > 2 * FEW_MOVES:
        return False
    change = moving_mean(stretch.pv, 3)[moves[0] :] - np.median(stretch.pv[: moves[0] + 1])
    share = change / (change[np.abs(change).argmax()] or 1.0)
    arrived = int(np.argmax(share > 0.9))
    # The last row below each level, since noise reaches a level before the PV does.
    rows = [np.flatnonzero(share[:arrived] < level).max(initial=0) for level in (0.1, 0.3, 0.7)]
    slow_start, fast_end = rows[1] - rows[0], arrived - 1 - rows[2]
    stays = arrived < 0.8 * len(share) and share[arrived:].min() > 0.8
    return bool(stays and slow_start >= 2 * FEW_ROWS and fast_end < _SPEEDS_UP * slow_start)


def _ringing(claim: Claim, feedback: Feedback | None) -> Iterator[Check]:
    if seen := unexplained_ringing(claim.log, feedback, claim.model):
        yield Check("ringing", "doubt", *words.ringing_unexplained(2 * np.pi / seen.frequency))


def _changes_of_pv(claim: Claim) -> int:
    time, pv = claim.log.time, claim.log.pv.values
    parts = (pv[(time >= start) & (time <= end) & np.isfinite(pv)] for start, end in claim.stretches)
    return sum(int(np.count_nonzero(np.diff(part))) for part in parts)


def check_time_unit(log: Log) -> Iterator[Check]:
    if any(code_of(warning) in _DOUBTFUL_TIME for warning in log.warnings):
        yield Check("time-unit", "doubt", *words.time_unit_doubtful())


def has_planned_moves(log: Log) -> bool:
    return _setpoint_leads(log) or _is_stepped(log.op.values)


def _is_stepped(op: Floats) -> bool:
    """A coarse OP under feedback changes on few rows too, but it goes to and fro between its rests."""
    changes = np.diff(op)
    rows = np.flatnonzero(changes)
    if len(rows) >= _HELD * len(changes):
        return False
    after_a_rest = np.flatnonzero(np.diff(rows, prepend=-np.inf) * _HELD >= 1)
    from_rest_to_rest = np.abs(np.add.reduceat(changes[rows], after_a_rest)).sum()
    return bool(from_rest_to_rest >= np.abs(changes).sum() / 2 or len(np.unique(op)) <= _FEW_LEVELS)


def _setpoint_leads(log: Log) -> bool:
    """Whether the set point is stepped, or else moves about as far as the PV does."""
    if log.sp is None or np.ptp(log.sp.values) == 0:
        return False
    is_stepped = np.mean(np.diff(log.sp.values) != 0) < _HELD
    return bool(is_stepped or np.nanstd(log.sp.values - log.pv.values) < 0.7 * np.nanstd(log.pv.values))
