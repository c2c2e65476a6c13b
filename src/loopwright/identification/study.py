"""From a log to the fits that it allows, once the test has shown a response and its sign."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from loopwright.analysis.sampling import CONTINUOUS
from loopwright.controllers.action import ACTIONS, action_of
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Integers, Mask
from loopwright.core.progress import announce
from loopwright.identification.evidence.cleaning import cleaned
from loopwright.identification.evidence.compression import Compression, find_compression
from loopwright.identification.evidence.experiment import Experiment, recognise
from loopwright.identification.evidence.present_settings import present_settings
from loopwright.identification.evidence.residuals import noise_level, spikes
from loopwright.identification.evidence.segment import Segment, condense
from loopwright.identification.evidence.trend import is_lost_in_the_loads, sign_of_controller
from loopwright.identification.fitting import verdict
from loopwright.identification.fitting.diagnostics import missed_share
from loopwright.identification.fitting.ranking import (
    CLOSE_SCORE,
    best_of_each_structure,
    score,
)
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.fitting.search import UNKNOWN_SIGN, ModelSearch, with_best_noise
from loopwright.identification.fitting.weighting import is_rich, search_models, with_tolerance
from loopwright.identification.informative import (
    FEWEST_SAMPLES,
    informative_segments,
)
from loopwright.identification.models.forms import Structure, response_time
from loopwright.identification.prior import PriorKnowledge
from loopwright.identification.terms.actuator import DriveLimit
from loopwright.logs.log import Log
from loopwright.plants.linear import TransferFunction
from loopwright.wording import identification_refusals as refusals

# The fewest and the most. Averages would mix the controller's answer to the noise into the noise, so a
# test in auto keeps more rows.
_SEARCH_SAMPLES = {"open-loop": (2000, 6000), "closed-loop": (8000, 8000)}
_FINAL_SAMPLES = 20_000
_BLOCKS_A_RESPONSE = 40
# An OP that only wanders is a test only if a model of it misses less than this share of the PV's movement.
_CREDIBLE = 0.45
_MOST_POLISHED = 3
_MANY_STEPS, _HELD_ROWS, _LEVELS_OF_A_BUMP = 5, 20, 3
# A loop with a higher Ms rings after every move, which a calm log would show.
_CALM_MS = 4.0
# The share of the PV's variance that a model may leave and still reproduce the log.
_REPRODUCES = 0.005


@dataclass(frozen=True, eq=False)
class Study:
    """What the search leaves. `candidates` are of the agreed sign, best first.

    `segments` have every usable row, and `samples` those that were fitted, which a compressed log has fewer of.
    `response_evidence` is the best fit's lead over pure noise, and `measured` marks the log's rows that have a PV.
    `op_limits` are those that the OP was found to meet after it was logged.
    """

    experiment: Experiment
    segments: list[Segment]
    samples: list[Segment]
    candidates: list[Estimate]
    forced: Structure | None
    response_evidence: float
    compression: Compression | None
    outliers: int
    measured: Mask
    op_limits: tuple[float, float] | None

    @property
    def overruled(self) -> bool:
        """Whether the user has forced another structure than the one that fits best."""
        return self.forced is not None and self.candidates[0].structure is not self.forced

    @cached_property
    def rows(self) -> Integers:
        """The log's rows that the segments hold."""
        return np.concatenate([segment.rows for segment in self.segments])

    @cached_property
    def spans(self) -> tuple[tuple[float, float], ...]:
        """The first and the last time of each segment."""
        return tuple((float(segment.time[0]), float(segment.time[-1])) for segment in self.segments)

    @cached_property
    def repeats_its_bump(self) -> bool:
        """Whether the OP steps back and forth so often that a slow load is told from the answers to it.

        Each step must be held until the PV has answered. After quicker ones, slow errors may be the OP's own doing.
        """
        experiment, log = self.experiment, self.experiment.log
        if experiment.kind == "closed-loop" or not experiment.stepwise or len(experiment.events) < _MANY_STEPS:
            return False
        shortest = float(np.diff(log.time[experiment.events]).min())
        is_held = shortest > max(response_time(self.candidates[0].values), _HELD_ROWS * log.interval)
        return is_held and len(np.unique(log.op.values[self.rows])) <= _LEVELS_OF_A_BUMP

    @cached_property
    def present(self) -> PID | None:
        """The settings in use, wherever in the log the loop was in auto."""
        experiment = self.experiment
        if experiment.kind == "open-loop" and experiment.usable.all():
            return None
        return present_settings(experiment.log, int(self.rows[0]), experiment.scan)

    @cached_property
    def calm(self) -> bool:
        """Whether the loop comes to rest, and its error changes sign no more than twice after each move."""
        log = self.experiment.log
        pv = log.pv.values[self.rows]
        last = log.pv.values[self.measured][-max(len(self.rows) // 10, 5) :]
        if log.sp is None or np.nanstd(last) >= 0.5 * np.std(pv):
            return False
        error = log.sp.values[self.rows] - pv
        signs = np.sign(error[np.abs(error) > 0.05 * np.ptp(pv)])
        return bool(np.count_nonzero(np.diff(signs)) <= 2 * len(self.experiment.events))

    def is_contradicted(self, estimate: Estimate) -> bool:
        """A model that reproduces the log, ringing and all, cannot be at odds with it."""
        plant = estimate.structure.plant(estimate.values)
        return not self.agrees_with(plant) and estimate.unexplained_share > _REPRODUCES

    def agrees_with(self, plant: TransferFunction) -> bool:
        """Settings that are visibly calm must be calm on the model."""
        if not (self.present and self.calm):
            return True
        return CONTINUOUS.ms(plant.delayed(self.experiment.scan / 2), self.present) < _CALM_MS


def study_of(log: Log, prior: PriorKnowledge) -> Study:
    """Find the fits that a log allows. Raises DeclinedError if it shows no response, or not the response's sign."""
    # Recognise the test, and cut out the parts that show it.
    _require_samples(log)
    clean, outliers = cleaned(log)
    _require_samples(clean)
    experiment = recognise(clean, prior.op_before, prior.test)
    segments, answer_time = informative_segments(experiment)
    if not segments:
        raise refusals.nothing_after_the_move()
    longest_block = _rows_a_response(experiment, answer_time) / _BLOCKS_A_RESPONSE
    compression = find_compression(segments)
    samples = compression.segments if compression and compression.segments else segments
    interpolated = compression is not None and compression.segments is None

    def search_of(samples: list[Segment], sign: float) -> ModelSearch:
        condensed = condense(samples, _search_size(samples, experiment, longest_block), longest_block)
        return search_models(
            condensed, experiment, sign, prior.structure, interpolated=interpolated, rich=is_rich(samples)
        )

    # Fit every structure; and again if the best fit shows up spikes.
    known_sign = ACTIONS[prior.action] if prior.action else sign_of_controller(experiment, segments)
    search = search_of(samples, known_sign)
    if search.leader and not compression:
        samples = _without_spikes(segments, search.leader)
        if removed := _count(segments) - _count(samples):
            segments = samples
            outliers += removed
            search = search_of(samples, known_sign)

    # Decide that the PV responds, and which way.
    if prior.action and verdict.contradicts(search_of(samples, UNKNOWN_SIGN), search):
        raise refusals.other_action(action_of(-known_sign))
    evidence = _require_response(search, prior.action)
    sign = verdict.clear_sign(search)
    if sign == UNKNOWN_SIGN:
        raise refusals.unclear_action()

    # Refine the fits of that sign on the rows that the search did not see.
    candidates = sorted((estimate for estimate in search.found if estimate.sign == sign), key=score)
    whole = with_tolerance(condense(samples, _FINAL_SAMPLES, longest_block), search.segments[0].tolerance)
    if experiment.kind == "open-loop" and _count(whole) > _count(search.segments):
        candidates = _polished(candidates, whole, search)
    return Study(
        experiment=experiment,
        segments=segments,
        samples=samples,
        candidates=candidates,
        forced=prior.structure,
        response_evidence=evidence,
        compression=compression,
        outliers=outliers,
        measured=np.isfinite(log.pv.values),
        op_limits=(search.limit.low, search.limit.high) if isinstance(search.limit, DriveLimit) else None,
    )


def _count(segments: list[Segment]) -> int:
    return sum(len(segment.time) for segment in segments)


def _search_size(samples: list[Segment], experiment: Experiment, longest_block: float) -> int:
    """More samples for a process too fast to average, since the first part of its test may show little."""
    fewest, most = _SEARCH_SAMPLES[experiment.kind]
    return int(np.clip(math.ceil(_count(samples) / max(int(longest_block), 1)), fewest, most))


def _require_samples(log: Log) -> None:
    pv = log.pv.values[np.isfinite(log.pv.values)]
    if len(pv) < FEWEST_SAMPLES:
        raise refusals.too_few_samples(len(pv))
    if np.ptp(pv) == 0:
        raise refusals.frozen_pv(float(pv[0]))


def _rows_a_response(experiment: Experiment, answer_time: float | None) -> float:
    """For a PV that never levels off, the rows between two moves stand in."""
    if answer_time:
        return answer_time / experiment.log.interval
    driver = experiment.driver
    swings = int(np.count_nonzero(np.diff(driver > (driver.max() + driver.min()) / 2)))
    return len(driver) / max(swings, 1) / (1 if experiment.stepwise else 4)


def _without_spikes(segments: list[Segment], estimate: Estimate) -> list[Segment]:
    simulated = estimate.simulated(segments)
    parts = simulated.regression.split(simulated.errors)
    return [segment.keeping(~spikes(part, segment.pv)) for segment, part in zip(segments, parts, strict=True)]


def _require_response(search: ModelSearch, action: str | None) -> float:
    """The evidence that the PV answers the OP."""
    experiment, leader = search.experiment, search.leader
    if experiment.setpoint_moves and experiment.deliberate and is_lost_in_the_loads(experiment, search.segments):
        raise refusals.small_setpoint_move(float(np.ptp(experiment.driver)))
    if not experiment.deliberate:
        # Feedback would bias a plain fit towards the controller's inverse, so it has a say only in manual.
        fits = [leader] if leader and experiment.kind == "closed-loop" else [*search.found, *search.simple]
        best = min((fit.simulated() for fit in fits), key=lambda simulated: simulated.rms)
        if (missed := missed_share(best, noise_level(best.errors))) > _CREDIBLE:
            raise refusals.unexplained_movement(missed)
    if not experiment.stepwise and verdict.only_one_frequency(leader or search.simple[0]):
        raise refusals.one_frequency()
    evidence = verdict.response_evidence(leader, search) if leader else -np.inf
    if evidence >= verdict.RESPONDS:
        return evidence
    stood_still = search.simple[0].regression.movement < np.ptp(experiment.driver) / 2
    if experiment.setpoint_moves and not (action or stood_still):
        raise refusals.small_setpoint_move(float(np.ptp(experiment.driver)))
    raise refusals.no_response(action)


def _polished(candidates: list[Estimate], segments: list[Segment], search: ModelSearch) -> list[Estimate]:
    """Refit the contenders on all the data, where the search saw only a condensed part. Best first."""
    announce("Refining the fit on the whole log")
    close = [estimate for estimate in candidates if score(estimate) < score(candidates[0]) + 2 * CLOSE_SCORE]
    leaders = best_of_each_structure(candidates)
    contenders = [*close[:_MOST_POLISHED], *leaders[:_MOST_POLISHED]]
    polished = []
    for estimate in dict.fromkeys((*contenders, *leaders)):
        regression = replace(estimate.regression, segments=segments)
        refit = with_best_noise(regression, estimate.values)
        if estimate in contenders or estimate.structure is search.forced:
            solved = regression.solve(refit.values)
            refit = solved if solved.sign == estimate.sign and search.allows(solved) else refit
        polished.append(refit)
    return sorted(polished, key=score)
