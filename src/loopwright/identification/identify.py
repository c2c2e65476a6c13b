"""From a log to a model that says how far it can be trusted."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from loopwright.core.checks import require_choice, require_finite
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.identification import refusals, verdict
from loopwright.identification.clipping import without_clipping
from loopwright.identification.compression import find_compression
from loopwright.identification.conclusions import conclude
from loopwright.identification.diagnostics import missed_share
from loopwright.identification.experiment import TESTS, Experiment, recognise
from loopwright.identification.fit import Fit
from loopwright.identification.informative import (
    FEWEST_SAMPLES,
    closed_loop_delay,
    informative_stretches,
    promising_windows,
)
from loopwright.identification.model_set import Study
from loopwright.identification.plain_sight import is_lost_in_the_loads, sign_of_controller
from loopwright.identification.ranking import CLOSE_SCORE, best_of_each_structure, score
from loopwright.identification.regression import Estimate
from loopwright.identification.residuals import noise_level, spikes
from loopwright.identification.search import Search, with_best_noise
from loopwright.identification.stretch import Stretch, condense
from loopwright.identification.structures import Structure, structure_named
from loopwright.identification.weighting import search_models, with_tolerance
from loopwright.logs.log import Log

ACTIONS = {"reverse": 1.0, "direct": -1.0}

_SEARCH_SAMPLES = {"open-loop": 2000, "closed-loop": 8000}
_FINAL_SAMPLES = 20_000
_BLOCKS_A_RESPONSE = 40
# An OP that only wanders is a test only if a model of it misses less than this share of the PV's movement.
_CREDIBLE = 0.45
_MOST_POLISHED = 3


def identify(
    log: Log | Any,
    *,
    model: str | None = None,
    op_before: float | None = None,
    test: str | None = None,
    action: str | None = None,
) -> Fit:
    """Fit a model with dead time to the log of a plant test.

    Parameters
    ----------
    log : Log, or anything that `read_log` takes
    model : str, optional
        A structure to force, such as ``"fopdt"`` or ``"integrating"``. By default the data choose.
    op_before : float, optional
        The OP at which the process rested just before the first row.
    test : {"manual", "auto"}, optional
        The controller's mode during the test. By default it is read from the log.
    action : {"reverse", "direct"}, optional
        The action that the controller needs: reverse if the PV rises with the OP. Only such models are fitted.

    Returns
    -------
    Fit
        The model with its intervals and findings. Give it to `tune`.

    Raises
    ------
    DeclinedError
        If the log cannot support a model.
    """
    if not isinstance(log, Log):
        from loopwright.logs.reader import read_log

        log = read_log(log)
    forced = structure_named(model) if model else None
    require_finite("--op-before", op_before)
    require_choice("kind of test", test, TESTS)
    require_choice("action", action, ACTIONS)
    announce("Fitting models to the log")
    try:
        return _identified(log, forced, op_before, test, action)
    except DeclinedError as refusal:
        if window := _workable_window(log, forced, test, action):
            raise refusals.with_a_stretch_to_try(refusal, window.time[0], window.time[-1]) from None
        raise


def _workable_window(log: Log, forced: Structure | None, test: str | None, action: str | None) -> Log | None:
    """A part of a declined log that gives a good fit by itself."""
    for window in promising_windows(log):
        with suppress(DeclinedError):
            findings = _identified(window, forced, None, test, action).findings
            if not {finding.code for finding in findings} & {"weak-response", "poor-fit"}:
                return window
    return None


def _identified(
    log: Log, forced: Structure | None, op_before: float | None, test: str | None, action: str | None
) -> Fit:
    _require_samples(log)
    measured = np.isfinite(log.pv.values)
    experiment = recognise(without_clipping(log), op_before, test)
    log = experiment.log
    stretches, response, left_out = informative_stretches(experiment)
    if not stretches:
        raise refusals.nothing_after_the_move(log)
    if experiment.kind == "closed-loop":
        experiment = replace(experiment, delay_guess=closed_loop_delay(experiment))
    rows_a_response = response / log.interval if response else _rows_between_events(experiment)
    longest_block = rows_a_response / _BLOCKS_A_RESPONSE
    sign = ACTIONS[action] if action else sign_of_controller(experiment, stretches)
    compression = find_compression(stretches)
    interpolated = compression is not None and compression.stretches is None

    def searched(samples: list[Stretch], known_sign: float) -> Search:
        return search_models(
            _condensed(samples, experiment, longest_block), experiment, known_sign, forced, interpolated=interpolated
        )

    samples = (compression and compression.stretches) or stretches
    search = searched(samples, sign)
    if not compression and search.found:
        samples = _without_spikes(stretches, min(search.found, key=score))
        if removed := _count(stretches) - _count(samples):
            stretches, left_out, search = samples, left_out + removed, searched(samples, sign)

    _require_response(search, action)
    if action and verdict.contradicts(searched(samples, 0.0), search):
        raise refusals.no_response(log, action)
    if not (agreed := verdict.agreed_sign(search)):
        raise refusals.unclear_action(log)
    if agreed != min(search.found, key=score).sign:
        search = searched(samples, agreed)
    evidence = _require_response(search, action)
    candidates = [estimate for estimate in search.found if estimate.sign == agreed]
    candidates = _polished(
        candidates,
        with_tolerance(condense(samples, _FINAL_SAMPLES, longest_block), search.stretches[0].tolerance),
        search,
    )
    announce("Estimating the uncertainty")
    return conclude(
        Study(experiment, stretches, samples, candidates, forced, evidence, compression, left_out, measured)
    )


def _condensed(stretches: list[Stretch], experiment: Experiment, longest_block: float) -> list[Stretch]:
    """Averages would mix the controller's answer to the noise into the noise, so a test in auto keeps more rows."""
    return condense(stretches, _SEARCH_SAMPLES[experiment.kind], longest_block)


def _count(stretches: list[Stretch]) -> int:
    return sum(len(stretch.time) for stretch in stretches)


def _require_samples(log: Log) -> None:
    pv = log.pv.values[np.isfinite(log.pv.values)]
    if len(pv) < FEWEST_SAMPLES:
        raise refusals.too_few_samples(log, len(pv))
    if np.ptp(pv) == 0:
        raise refusals.frozen_pv(log, float(pv[0]))


def _rows_between_events(experiment: Experiment) -> float:
    """A stand-in for the response time of a PV that never levels off."""
    driver = experiment.driver
    swings = int(np.count_nonzero(np.diff(driver > (driver.max() + driver.min()) / 2)))
    return len(driver) / max(swings, 1) / (1 if experiment.stepwise else 4)


def _without_spikes(stretches: list[Stretch], estimate: Estimate) -> list[Stretch]:
    simulated = estimate.simulated(stretches)
    parts = simulated.regression.split(simulated.errors)
    return [stretch.keeping(~spikes(part, stretch.pv)) for stretch, part in zip(stretches, parts, strict=True)]


def _require_response(search: Search, action: str | None) -> float:
    """The evidence that the PV answers the OP."""
    experiment, log = search.experiment, search.experiment.log
    leader = min(search.found, key=score, default=None)
    if experiment.setpoint_moves and experiment.deliberate and is_lost_in_the_loads(experiment, search.stretches):
        raise refusals.small_setpoint_move(log, float(np.ptp(experiment.driver)))
    if not experiment.deliberate:
        # Feedback would bias a plain fit towards the controller's inverse, so it has a say only in manual.
        fits = [leader] if leader and experiment.kind == "closed-loop" else [*search.found, *search.simple]
        best = min((fit.simulated() for fit in fits), key=lambda simulated: simulated.rms)
        if (missed := missed_share(best, noise_level(best.errors))) > _CREDIBLE:
            raise refusals.unexplained_movement(log, missed)
    if not experiment.stepwise and verdict.only_one_frequency(leader or search.simple[0]):
        raise refusals.one_frequency(log)
    evidence = verdict.response_evidence(leader, search) if leader else -np.inf
    if evidence >= verdict.RESPONDS:
        return evidence
    if experiment.setpoint_moves and not action:
        raise refusals.small_setpoint_move(log, float(np.ptp(experiment.driver)))
    raise refusals.no_response(log, action)


def _polished(candidates: list[Estimate], stretches: list[Stretch], search: Search) -> list[Estimate]:
    """Refit the contenders on all the data, where the search saw only a condensed part. Best first."""
    candidates = sorted(candidates, key=score)
    if _count(stretches) <= _count(search.stretches) or search.experiment.kind == "closed-loop":
        return candidates
    announce("Refining the fit on the whole log")
    close = [estimate for estimate in candidates if score(estimate) < score(candidates[0]) + 2 * CLOSE_SCORE]
    leaders = best_of_each_structure(candidates)
    contenders = [*close[:_MOST_POLISHED], *leaders[:_MOST_POLISHED]]
    polished = []
    for estimate in dict.fromkeys((*contenders, *leaders)):
        regression = replace(estimate.regression, stretches=stretches)
        refit = with_best_noise(regression, estimate.values)
        if estimate in contenders or estimate.structure is search.forced:
            solved = regression.solve(refit.values)
            refit = solved if solved.sign == estimate.sign and search.allows(solved) else refit
        polished.append(refit)
    return sorted(polished, key=score)
