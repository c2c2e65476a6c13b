"""What the PV plainly does, read off the trend without a model."""

import math

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.experiment import Experiment
from loopwright.identification.residuals import noise_level, quantum
from loopwright.identification.stretch import Stretch

_FEWEST_ROWS = 6
# In standard errors.
_PLAIN = 4.0
# The correlation of PV and SP from which the loop is seen to work.
_TRACKS = 0.6
_MOST_EVENTS = 20


def _plain_slope(time: Floats, pv: Floats, noise: float) -> float:
    """The slope of a straight line through the PV, or 0 if noise could have made it."""
    if len(time) < _FEWEST_ROWS:
        return 0.0
    centred = time - time.mean()
    slope = float(centred @ pv / (centred @ centred))
    return slope if abs(slope) * math.sqrt(centred @ centred) > _PLAIN * noise else 0.0


def _noise_of(stretch: Stretch) -> float:
    return max(noise_level(np.diff(stretch.pv)) / math.sqrt(2), quantum(stretch.pv) / 2)


def baseline_slope(stretch: Stretch) -> float:
    """How fast the PV moves before the OP does; 0 if that is not plain."""
    before = stretch.time <= stretch.op.times[0]
    if before.sum() < _FEWEST_ROWS or np.ptp(stretch.pv[before]) < 0.01 * np.ptp(stretch.pv):
        return 0.0
    return _plain_slope(stretch.time[before], stretch.pv[before], _noise_of(stretch))


def sign_after_moves(stretches: list[Stretch]) -> float:
    """The sign of the gain, if the PV plainly goes one way after the OP's moves and never the other way; else 0.

    A move counts if the PV both goes that way and leaves the course that it was on.
    """
    votes = set()
    for stretch in stretches:
        moves, noise = stretch.op.separately, _noise_of(stretch)
        edges = [stretch.time[0], *(move.times[0] for move in moves), stretch.time[-1]]
        for move, earlier, start, end in zip(moves, edges, edges[1:], edges[2:], strict=False):
            before = (stretch.time >= max(earlier, start - (end - start) / 2)) & (stretch.time <= start)
            late = (stretch.time > end - (end - start) / 4) & (stretch.time <= end)
            if not (before.any() and late.any()):
                continue
            change = float(np.median(stretch.pv[late]) - np.median(stretch.pv[before][-3:]))
            course = _plain_slope(stretch.time[before], stretch.pv[before], noise) * (end - start)
            least = max(_PLAIN * noise, 0.15 * float(np.ptp(stretch.pv)))
            if min(abs(change), abs(change - course)) > least and change * (change - course) > 0:
                votes.add(float(np.sign(change * move.levels[0])))
    return votes.pop() if len(votes) == 1 else 0.0


def follows_setpoint(experiment: Experiment, stretches: list[Stretch]) -> bool:
    if not experiment.setpoint_moves:
        return False
    rows = np.concatenate([stretch.rows for stretch in stretches])
    setpoint, pv = experiment.driver[rows], experiment.log.pv.values[rows]
    return bool(np.ptp(setpoint) and np.ptp(pv) and np.corrcoef(setpoint, pv)[0, 1] > _TRACKS)


def sign_of_controller(experiment: Experiment, stretches: list[Stretch]) -> float:
    """The sign of the gain, from the way that a working controller first answers its set point; else 0."""
    if not follows_setpoint(experiment, stretches):
        return 0.0
    op, pv, setpoint = experiment.log.op.values, experiment.log.pv.values, experiment.driver
    events = experiment.events[:_MOST_EVENTS]
    votes = []
    for event, following in zip(events, [*events[1:], len(op)], strict=True):
        step = setpoint[event] - setpoint[event - 1]
        arrived = np.flatnonzero((pv[event:following] - setpoint[event - 1]) / step > 0.3)
        end = event + max(int(arrived[0]) if len(arrived) else following - event, 1)
        before = op[max(0, event - 5) : event]
        answer = float(op[event:end].mean() - before.mean())
        if abs(answer) > 2 * before.std():
            votes.append(np.sign(answer * step))
    return float(np.sign(sum(votes))) if votes and abs(np.mean(votes)) > 0.6 else 0.0
