"""No fit leaves this package without a second opinion. One that fails it is tried again, and then declined."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from loopwright.controllers.action import action_of
from loopwright.core.arrays import Floats, frozen
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.identification.concluding.conclusions import conclude
from loopwright.identification.evidence.residuals import running_median
from loopwright.identification.fit import Fit
from loopwright.identification.informative import FEWEST_SAMPLES, promising_windows
from loopwright.identification.model_fit import ModelFit
from loopwright.identification.models.forms import UNDERDAMPED
from loopwright.identification.prior import PriorKnowledge
from loopwright.identification.study import Study, study_of
from loopwright.logs.log import Log
from loopwright.plants.linear import Uncertainty
from loopwright.plants.opinion import Check, Opinion
from loopwright.plants.units import SECONDS_PER
from loopwright.second_opinion.clocks import lead_in
from loopwright.second_opinion.controller import feedback_in, is_on_off_control
from loopwright.second_opinion.review import review
from loopwright.second_opinion.ringing import unexplained_ringing
from loopwright.second_opinion.stretch import Claim
from loopwright.second_opinion.trust import warnings_of
from loopwright.wording import identification_refusals as refusals
from loopwright.wording import trust as words

# Doubts that are no fault of a second attempt.
_EXCUSED = ("second-attempt", "time-unit")
# The OP is taken to be garbled where it lies this many times its usual range beyond that range.
_USUAL_RANGE, _GARBLED = (0.03, 0.97), 2.0
# A controller's answer to a set-point step is this many times its change on the row before.
_KICK = 5.0
_FAR_LATER = 3.0
# Few parts of a log are tried for a fit, since one of many passes by chance. The settings are held on further ones, so
# that the log's worst level does not come and go with their order.
_FIRST_PARTS, _FURTHER_PARTS = slice(3), slice(3, 6)
# A second attempt with one of these warnings may rest on a chance match, or on a few instants of a long log.
_TOO_LITTLE_SEEN = ("weak-response", "never-levels-off")


def vetted_fit(log: Log, prior: PriorKnowledge) -> Fit:
    """A linear fit that passes every check, or at least fails none. Raises DeclinedError if there is no such fit."""
    try:
        study = study_of(log, prior)
        fit = _reviewed(study, prior)
    except DeclinedError as refusal:
        return _first_sound(_cleaned_fit(log, prior)) or _explain(refusal, log, prior)
    if (failure := _failure_of(fit)) is None:
        if not _predicts_poorly_in_auto(fit):
            return fit
        return _first_sound(_fit_with_earlier_op(log, prior)) or _from_its_best_part(fit, log, prior)
    announce("Fitting again, since a check has failed")
    if other := _first_sound(_second_attempts(log, study, prior, fit.structure, failure)):
        return other
    raise _with_columns(words.failed(failure.name, failure.message, failure.remedy), log)


def vetted_equations(fit: ModelFit, prior: PriorKnowledge) -> ModelFit:
    """With the opinion on its first log. It is returned even if it fails, since its author will want to see why."""
    claim = Claim(fit.log, fit.model, fit.stretches, prior.op_before, simulated=fit.fitted)
    opinion, calibration = _review(claim, prior), fit.equations.calibration
    assert calibration is not None
    in_own_unit = opinion.with_times_scaled(1 / SECONDS_PER[fit.equations.time_unit])
    calibration = replace(calibration, uncertainty=_with_opinion(calibration.uncertainty, in_own_unit))
    return replace(_judged(fit, opinion), equations=fit.equations.calibrated(calibration))


def _reviewed(study: Study, prior: PriorKnowledge, *doubts: Check) -> Fit:
    announce("Estimating the uncertainty")
    fit, claim = conclude(study)
    opinion = _review(claim, prior)
    if prior.test is None and is_on_off_control(claim.log):
        fit = replace(fit, experiment="closed-loop")  # it is fitted as steps are, which feedback hardly biases
    return _judged(fit, replace(opinion, checks=(*doubts, *opinion.checks)))


def _review(claim: Claim, prior: PriorKnowledge) -> Opinion:
    return review(claim, in_manual=prior.test == "manual", action_given=prior.action is not None)


def _judged[AnyFit: Fit](fit: AnyFit, opinion: Opinion) -> AnyFit:
    assert fit.model.evidence is not None
    model = replace(fit.model, evidence=_with_opinion(fit.model.evidence, opinion))
    return replace(fit, model=model, warnings=tuple(dict.fromkeys((*fit.warnings, *warnings_of(opinion.checks)))))


def _with_opinion(known: Uncertainty, opinion: Opinion) -> Uncertainty:
    warnings = tuple(dict.fromkeys((*known.warnings, *warnings_of(opinion.checks))))
    return replace(known, opinion=opinion, warnings=warnings)


def _failure_of(fit: Fit) -> Check | None:
    assert fit.trust is not None
    return next((check for check in fit.trust.checks if check.outcome == "failed"), None)


def _predicts_poorly_in_auto(fit: Fit) -> bool:
    """A resonance that moves with the level fits the whole log poorly, and as a far better damped one."""
    assert fit.trust is not None
    doubted = any(check.name == "prediction" and check.outcome == "doubt" for check in fit.trust.checks)
    rings = fit.parameters.get("damping", 1.0) < UNDERDAMPED
    is_smeared = rings and any(finding.code == "poor-fit" for finding in fit.findings)
    return (doubted or is_smeared) and fit.experiment == "closed-loop"


def _from_its_best_part(whole: Fit, log: Log, prior: PriorKnowledge) -> Fit:
    """Feedback turns a sensor's or a valve's faults at one level into a bias of the whole fit.

    So one clean move gives the better model. The settings must hold on those of the other moves and the whole log too.
    """
    windows = promising_windows(log, prior.op_before)
    if not (parts := _sound_parts(whole, log, prior, windows[_FIRST_PARTS])):
        return whole
    longest = max(len(part.log.time) for part in parts)
    best = min((part for part in parts if 2 * len(part.log.time) > longest), key=lambda part: part.rms)
    parts += _sound_parts(whole, log, prior, windows[_FURTHER_PARTS])
    known, of_the_whole = best.model.evidence, whole.model.evidence
    assert known is not None
    assert of_the_whole is not None
    # A process that does not settle needs a least gain too, so it has no room for the whole log's margins of safety.
    doubts = of_the_whole.model_set if best.model.settles else (whole.model.without_uncertainty(),)
    others = (*(part.model.without_uncertainty() for part in parts if part is not best), *doubts)
    # One move may leave it open whether the PV levels off. The others, and the whole log, can settle that.
    levels_off = not any(fit.model.integrators for fit in (whole, *parts))
    own = (model for model in known.model_set if not (levels_off and model.integrators))
    return replace(best, model=replace(best.model, evidence=replace(known, model_set=(*own, *others))))


def _sound_parts(whole: Fit, log: Log, prior: PriorKnowledge, windows: list[Log]) -> list[Fit]:
    parts = (part for part in _fits_of_windows(log, prior, windows) if _is_sound(part) and part.action == whole.action)
    # A move that starts within a dead zone seems to wait far longer than the PV takes to answer elsewhere.
    return [part for part in parts if part.delay <= _FAR_LATER * (sum(whole.model.time_scales) + log.interval)]


def _first_sound(attempts: Iterator[Fit]) -> Fit | None:
    return next(filter(_is_sound, attempts), None)


def _is_sound(attempt: Fit) -> bool:
    """Some fit of many passes by chance, so a second attempt must leave no doubt but that of being one."""
    assert attempt.trust is not None
    is_weak = any(finding.code in _TOO_LITTLE_SEEN for finding in attempt.findings)
    return not is_weak and all(
        check.outcome == "passed" for check in attempt.trust.checks if check.name not in _EXCUSED
    )


def _attempt(log: Log, prior: PriorKnowledge, doubt: words.Doubt) -> Iterator[Fit]:
    with suppress(DeclinedError):
        yield _reviewed(study_of(log, prior), prior, Check("second-attempt", "doubt", *doubt))


def _second_attempts(log: Log, study: Study, prior: PriorKnowledge, structure: str, failure: Check) -> Iterator[Fit]:
    """No other fit mends the clocks, or a doubt about cause and effect."""
    if failure.name == "action" and prior.action is None and (feedback := feedback_in(study.experiment.log)):
        in_auto = replace(prior, test="auto", action=action_of(feedback.sign))
        yield from _attempt(log, in_auto, words.fitted_as_in_auto())
    if failure.name in ("action", "clocks"):
        return
    yield from _cleaned_fit(log, prior)
    yield from _fit_with_earlier_op(log, prior)
    others = [estimate for estimate in study.candidates if estimate.structure.name != structure]
    if others and not prior.structure:
        doubt = Check("second-attempt", "doubt", *words.fitted_with_another_structure(structure))
        with suppress(DeclinedError):
            fit = _reviewed(replace(study, candidates=others), prior, doubt)
            # Half a cycle of the day passes for the answer to a step, though never closely.
            if all(finding.code != "poor-fit" for finding in fit.findings):
                yield fit
    yield from _fits_of_parts(log, prior)


def _cleaned_fit(log: Log, prior: PriorKnowledge) -> Iterator[Fit]:
    """With the OP kept to its usual range, if a few rows go far beyond that. Where the PV does too, they are real."""
    op, pv = log.op.values, log.pv.values[np.isfinite(log.pv.values)]
    if len(pv) >= FEWEST_SAMPLES and _goes_far_astray(op) and not _goes_far_astray(running_median(pv)):
        low, high = np.quantile(op, _USUAL_RANGE).tolist()
        cleaned = replace(log, op=replace(log.op, values=frozen(op.clip(low, high))))
        yield from _attempt(cleaned, prior, words.fitted_without_wild_op(low, high))


def _fit_with_earlier_op(log: Log, prior: PriorKnowledge) -> Iterator[Fit]:
    """A program that logs the OP of its last scan shows the answer to each set-point step one row late.

    A fast PV then seems to answer at once, and the lag that the settings must allow for is lost.
    """
    if log.sp is None:
        return
    steps, changes = np.abs(np.diff(log.sp.values[:-1])), np.abs(np.diff(log.op.values))
    rows = np.flatnonzero(steps > steps.max() / 2)
    if len(rows) and np.all(changes[rows + 1] > _KICK * changes[rows]):
        earlier = frozen(np.append(log.op.values[1:], log.op.values[-1]))
        yield from _attempt(replace(log, op=replace(log.op, values=earlier)), prior, words.fitted_with_earlier_op())


def _goes_far_astray(values: Floats) -> bool:
    low, high = np.quantile(values, _USUAL_RANGE).tolist()
    return bool(low < high and max(low - values.min(), values.max() - high) > _GARBLED * (high - low))


def _fits_of_parts(log: Log, prior: PriorKnowledge) -> Iterator[Fit]:
    return _fits_of_windows(log, prior, promising_windows(log, prior.op_before)[_FIRST_PARTS])


def _fits_of_windows(log: Log, prior: PriorKnowledge, windows: list[Log]) -> Iterator[Fit]:
    """A part may be calm where the rest of the log rings, and its model must explain that too."""
    feedback = feedback_in(log)
    for window in windows:
        known = prior if window.time[0] == log.time[0] else replace(prior, op_before=None)
        for fit in _attempt(window, known, words.only_a_part(window.time[0], window.time[-1])):
            if not unexplained_ringing(log, feedback, fit.model):
                yield fit


def _explain(refusal: DeclinedError, log: Log, prior: PriorKnowledge) -> NoReturn:
    """Raise the refusal with its likeliest cause, and with any part of the log that gives a good fit by itself."""
    if lead := lead_in(log, prior.op_before):
        raise _with_columns(words.failed("clocks", *words.clocks_disagree(lead.seconds)), log) from None
    refusal = _with_columns(refusal, log)
    if part := _first_sound(_fits_of_parts(log, prior)):
        refusal = refusals.with_a_part_to_try(refusal, part.log.time[0], part.log.time[-1])
    raise refusal from None


def _with_columns(refusal: DeclinedError, log: Log) -> DeclinedError:
    return refusals.with_columns(refusal, log.pv.name, log.op.name, log.sp.name if log.sp else None)
