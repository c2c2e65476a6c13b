"""Faults in when a log was written. Each hides dead time, and a dead time that is too short is dangerous."""

from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.core.text import figure
from loopwright.identification.experiment import Experiment
from loopwright.identification.regression import Estimate
from loopwright.identification.residuals import noise_level, quantum
from loopwright.identification.structures import response_time

_MOST_ROWS = 4000
# A smooth curve that is cut into chords bends by about 8 tolerances at each cut.
_TRUE_CORNER = 30.0


class Doubt(NamedTuple):
    """`seconds` is how much longer than the fitted one the dead time may be."""

    seconds: float
    warning: str


def timing_doubts(estimate: Estimate, experiment: Experiment, measured: Mask) -> list[Doubt]:
    """`measured` marks the rows on which the log itself has a PV."""
    # Interpolation starts the PV early too, and then the OP is not to blame.
    blurred = _interpolated_pv(estimate, experiment) or _early_response(estimate, experiment)
    return [doubt for doubt in (_unseen_moves(estimate, experiment, measured), blurred) if doubt]


def _unseen_moves(estimate: Estimate, experiment: Experiment, measured: Mask) -> Doubt | None:
    """A move in a gap is dated at the gap's end. In a log stored on change, gaps mean nothing."""
    log = experiment.log
    times = log.time[measured]
    steps = np.diff(times)
    if not experiment.stepwise or np.mean(steps > 1.6 * log.interval) > 0.05:
        return None
    after = np.searchsorted(times, log.time[experiment.events])
    after = after[(after > 0) & (after < len(times))]
    fitted = [(times[after] > s.time[0]) & (times[after] <= s.time[-1]) for s in estimate.regression.stretches]
    gaps = steps[after - 1][np.any(fitted, axis=0)]
    if len(gaps) == 0 or gaps.mean() < 2 * log.interval:
        return None
    return Doubt(
        float(gaps.mean()),
        f"The OP moved during a gap of {figure(gaps.max(), 3)} s in the log, so the dead time may be longer than "
        "fitted. Tuning allows for that; a test without the gap would allow faster settings.",
    )


def _interpolated_pv(estimate: Estimate, experiment: Experiment) -> Doubt | None:
    log, first = experiment.log, max(0, int(experiment.events[0]) - _MOST_ROWS // 10)
    rows = first + np.flatnonzero(np.isfinite(log.pv.values[first : first + _MOST_ROWS]))
    time, pv = log.time[rows], log.pv.values[rows]
    # An integrator without noise is made of straight lines too, and its model then fits exactly.
    if len(rows) < 30 or estimate.rms < 1e-3 * np.ptp(pv):
        return None
    tolerance = max(1.01 * quantum(pv), 1e-4 * float(np.ptp(pv)))
    corners = _corners(time, pv, tolerance)
    lengths, slopes = np.diff(time[corners]), np.diff(pv[corners]) / np.diff(time[corners])
    shorter = np.minimum(lengths[1:], lengths[:-1])
    sharp = (np.abs(np.diff(slopes)) * shorter > _TRUE_CORNER * tolerance) & (shorter > 4.5 * log.interval)
    if sharp.sum() < 2 or np.sum(lengths[lengths > 4.5 * log.interval]) < 0.8 * lengths.sum():
        return None
    spacing = float(np.median(shorter[sharp]))
    return Doubt(
        0.6 * spacing,
        f"The PV runs in straight lines between points about {figure(spacing, 2)} s apart: a historian has compressed "
        "or interpolated it, which hides dead time and noise. Tuning allows for that; log the raw PV if you can.",
    )


def _corners(time: Floats, values: Floats, tolerance: float) -> list[int]:
    """The ends of the longest chords that stay within the tolerance: the swinging door of a historian."""
    corners, low, high = [0], -np.inf, np.inf
    for row in range(1, len(time)):
        slope = (values[row] - values[corners[-1]]) / (time[row] - time[corners[-1]])
        if not low <= slope <= high:
            corners.append(row - 1)
            low, high = -np.inf, np.inf
        rise, run = values[row] - values[corners[-1]], time[row] - time[corners[-1]]
        low, high = max(low, (rise - tolerance) / run), min(high, (rise + tolerance) / run)
    return [*corners, len(time) - 1]


def _early_response(estimate: Estimate, experiment: Experiment) -> Doubt | None:
    """A PV that leaves a quiet baseline before the OP moves shows an OP that was logged late."""
    values, lead = estimate.values, 0.0
    reach = max(response_time(values), 30 * experiment.log.interval)
    if not experiment.stepwise or values["delay"] > reach / 4:
        return None
    for stretch, errors in zip(estimate.regression.stretches, estimate.regression.split(estimate.errors), strict=True):
        noise = noise_level(errors, quantum(stretch.pv))
        for move in stretch.op.separately:
            ahead = move.times[0] - stretch.time
            quiet, late = errors[(ahead > reach / 2) & (ahead <= reach)], (ahead > 0) & (ahead <= reach / 2)
            if len(quiet) < 5 or quiet.std() > 2 * noise:
                continue
            moved = (errors[late] - quiet.mean()) * np.sign(values["gain"] * move.levels[0])
            early = np.cumprod(moved[::-1] > 3 * noise).sum()
            if early >= 3 and moved[-1] > max(5 * noise, 0.02 * np.ptp(stretch.pv)):
                lead = max(lead, float(ahead[late][-early]))
    if not lead:
        return None
    return Doubt(
        max(3 * lead, reach / 4),
        f"The PV answers about {figure(lead, 2)} s before the OP moves: the OP was logged late or slowly, or the "
        "clocks differ. The true dead time is unknown, and tuning can only guess at it. "
        "Log both at the same rate.",
    )
