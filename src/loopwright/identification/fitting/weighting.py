"""How much say the rows of a log have. A first search shows how far the log departs from the model and its noise."""

import math
from dataclasses import replace

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.residuals import noise_level, robust_deviation
from loopwright.identification.evidence.segment import Segment
from loopwright.identification.fitting.ranking import score
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.fitting.search import ModelSearch, with_best_noise
from loopwright.identification.models.forms import Structure
from loopwright.identification.models.noise_model import without_noise
from loopwright.identification.terms.actuator import DeadZone, DriveLimit

# No model is expected to match a plant more closely than this share of the PV's range. Without such a tolerance a
# very clean log would be fitted for its finest wiggles, and any further parameter would seem to pay.
FINEST = 1.5e-3
# Nor is it trusted with details finer than this share of what it misses. Many moves average a load out, so what is
# left then is the model's own fault, and counts in full.
SHARE_OF_MISFIT = 0.2
_SHARE_OF_MISFIT_IF_RICH = 1.0
# Over a few rows, errors of this many times their usual size are a burst. Up to the second size they count in full.
_BURST, _ORDINARY = 3.5, 1.8
_BURST_ROWS = 7
_REWEIGHTINGS = 4


def is_rich(segments: list[Segment]) -> bool:
    return any(segment.busy or len(segment.op.separately) > 5 for segment in segments)


def with_tolerance(segments: list[Segment], tolerance: float) -> list[Segment]:
    return [replace(segment, tolerance=tolerance) for segment in segments]


def search_models(
    segments: list[Segment],
    experiment: Experiment,
    sign: float,
    forced: Structure | None,
    *,
    interpolated: bool,
    rich: bool,
) -> ModelSearch:
    """`interpolated` says that the rows are a historian's straight lines, whose details mean nothing.

    `rich` says that the whole test has many moves, though the segments may hold only its first part.
    """
    segments = with_tolerance(segments, FINEST * max(float(np.ptp(segment.pv)) for segment in segments))
    limits = (None, *DriveLimit.possible_in(experiment), *DeadZone.possible_in(experiment))
    searches = [ModelSearch(segments, experiment, sign, forced, limit).run() for limit in limits]
    search = min(searches, key=lambda each: score(each.leader) if each.leader else math.inf)
    if (leader := search.leader) is None:
        return search
    if experiment.kind == "closed-loop" and not interpolated:
        weighted = _against_bursts(leader)
    else:
        weighted = _against_misfit(search, leader, in_full=interpolated or rich)
    return ModelSearch(weighted, experiment, sign, forced, search.limit).run() if weighted else search


def _against_misfit(search: ModelSearch, leader: Estimate, *, in_full: bool) -> list[Segment] | None:
    """A wider tolerance, if the log calls for one."""
    asked = min((fit for fit in search.found if fit.structure is search.forced), key=score, default=leader)
    plain = asked.regression.solve(without_noise(asked.values))
    # What a forced structure misses, and a better one does not, is the model's own fault too.
    overruled = asked.structure is not leader.structure
    if not overruled:
        plain = min(plain, *search.simple, key=lambda fit: fit.rms)
    noise, segments = noise_level(np.diff(plain.errors)) / math.sqrt(2), search.segments
    share = _SHARE_OF_MISFIT_IF_RICH if in_full or overruled else SHARE_OF_MISFIT
    tolerance = share * math.sqrt(max(plain.rms**2 - noise**2, 0.0))
    return with_tolerance(segments, tolerance) if tolerance > max(noise, 1.5 * segments[0].tolerance) else None


def _against_bursts(leader: Estimate) -> list[Segment] | None:
    """Less weight for the rows round the rare large innovations that load changes bring, if there are such."""
    plain = leader.regression
    if _burst_sizes(leader).max() < _BURST:
        return None
    for _ in range(_REWEIGHTINGS):
        sizes = _burst_sizes(plain.at(leader.values, keep_gain=True))
        segments = [
            replace(segment, weights=_ORDINARY / np.maximum(part, _ORDINARY))
            for segment, part in zip(plain.segments, plain.split(sizes), strict=True)
        ]
        regression = replace(plain, segments=segments)
        leader = regression.solve(with_best_noise(regression, leader.values).values)
    return segments


def _burst_sizes(estimate: Estimate) -> Floats:
    """The size of the errors of prediction round each row, relative to their usual size."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d

    errors = estimate.errors
    usual = math.hypot(robust_deviation(errors), math.sqrt(estimate.floor_squares / len(errors)))
    squares = maximum_filter1d(uniform_filter1d(errors**2, _BURST_ROWS), _BURST_ROWS)
    return np.asarray(np.sqrt(squares.clip(0)) / usual)
