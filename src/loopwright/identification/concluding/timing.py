"""Faults in when a log was written. Each hides dead time, and a dead time that is too short is dangerous."""

from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Mask
from loopwright.identification.evidence.compression import Compression
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.residuals import noise_level, quantum, robust_deviation
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.models.forms import response_time
from loopwright.identification.models.parameters import DELAY, GAIN
from loopwright.wording import identification as words

# In standard deviations of the errors of prediction.
_SIGNIFICANT_INNOVATION = 5.0
# In intervals. Many longer steps show a log that is stored on change, which single lost rows do not.
_BEYOND_A_LOST_ROW = 2.5


class DelayUncertainty(NamedTuple):
    """`seconds` is how much longer than the fitted one the dead time may be."""

    seconds: float
    warning: str


def delay_uncertainties(
    estimate: Estimate, experiment: Experiment, measured: Mask, compression: Compression | None
) -> list[DelayUncertainty]:
    """`measured` marks the rows on which the log itself has a PV."""
    # Interpolation starts the PV early too, and then the OP is not to blame.
    blurred = _compressed(compression, estimate) if compression else _early_response(estimate, experiment)
    return [found for found in (_unseen_moves(estimate, experiment, measured), blurred) if found]


def _unseen_moves(estimate: Estimate, experiment: Experiment, measured: Mask) -> DelayUncertainty | None:
    """A move in a gap is dated at the gap's end. In a log stored on change, gaps mean nothing."""
    log = experiment.log
    times = log.time[measured]
    steps = np.diff(times)
    if not experiment.stepwise or np.mean(steps > _BEYOND_A_LOST_ROW * log.interval) > 0.05:
        return None
    after = np.searchsorted(times, log.time[experiment.events])
    after = after[(after > 0) & (after < len(times))]
    fitted = [(times[after] > s.time[0]) & (times[after] <= s.time[-1]) for s in estimate.regression.segments]
    gaps = steps[after - 1][np.any(fitted, axis=0)]
    if len(gaps) == 0 or gaps.mean() < 2 * log.interval:
        return None
    return DelayUncertainty(
        float(gaps.mean()),
        words.move_in_gap(float(gaps.max())),
    )


def _compressed(compression: Compression, estimate: Estimate) -> DelayUncertainty:
    """A historian's straight lines start the PV early, unless only its stored points were fitted."""
    warning = words.compressed_pv(compression.spacing)
    if compression.segments:
        return DelayUncertainty(0.0, warning)
    # An error in the PV shifts the response by the time that the response takes to cover it.
    simulated = estimate.simulated()
    pairs = zip(simulated.regression.segments, simulated.op_shares, strict=True)
    steepest = max(float(np.abs(np.diff(share) / np.diff(segment.time)).max()) for segment, share in pairs)
    return DelayUncertainty(min(0.6 * compression.spacing, float(np.abs(simulated.errors).max()) / steepest), warning)


def _early_response(estimate: Estimate, experiment: Experiment) -> DelayUncertainty | None:
    """A PV that leaves a quiet baseline before the OP moves shows an OP that was logged late."""
    values, lead = estimate.values, 0.0
    reach = max(response_time(values), 30 * experiment.log.interval)
    if not experiment.stepwise or values[DELAY] > reach / 4:
        return None
    regression = estimate.regression
    simulated, predicted = regression.split(estimate.simulated().errors), regression.split(estimate.errors)
    for segment, errors, innovations in zip(regression.segments, simulated, predicted, strict=True):
        noise = noise_level(errors, quantum(segment.pv))
        for move in segment.op.separately:
            ahead = move.times[0] - segment.time
            quiet, late = errors[(ahead > reach / 2) & (ahead <= reach)], (ahead > 0) & (ahead <= reach / 2)
            if len(quiet) < 5 or quiet.std() > 2 * noise:
                continue
            direction = np.sign(values[GAIN] * move.levels[0])
            moved = (errors[late] - quiet.mean()) * direction
            early = np.cumprod(moved[::-1] > 3 * noise).sum()
            if early < 3 or moved[-1] < max(5 * noise, 0.02 * np.ptp(segment.pv)):
                continue
            # A load that wanders throughout the log moves the PV ahead of the OP too, but with ordinary innovations.
            usual = robust_deviation(np.convolve(innovations, np.ones(early), "valid"))
            if direction * innovations[late][-early:].sum() > _SIGNIFICANT_INNOVATION * usual:
                lead = max(lead, float(ahead[late][-early]))
    if not lead:
        return None
    return DelayUncertainty(
        max(3 * lead, reach / 4),
        words.op_logged_late(lead),
    )
