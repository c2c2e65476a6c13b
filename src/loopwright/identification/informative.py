"""The segments of a log that are worth fitting."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Integers, Mask
from loopwright.identification.evidence.experiment import Experiment
from loopwright.identification.evidence.residuals import running_median, runs_of, wild_values
from loopwright.identification.evidence.segment import Moves, Segment, condense
from loopwright.identification.fitting.starting_values import DelayScan, Guess
from loopwright.identification.models.forms import FOPDT, SOPDT, response_time
from loopwright.identification.models.parameters import DAMPING, GAIN, LAG, TIME_SCALE
from loopwright.logs.log import Log, Signal

FEWEST_SAMPLES = 12
_MOST_SEGMENTS = 12
# The share of a window's variance that a first guess may leave.
_PROMISING = 0.15
# A segment runs for this many response times after a move.
_REACH = 12
# Cutting pays only if the log has many rows, and most of them go.
_LONG_LOG = 3000
_WORTH_CUTTING = 0.25
# The PV has arrived within this share of a set-point step. It is often late if it is after this share of the steps.
_ARRIVED, _OFTEN, _MOST_DOUBLINGS = 0.25, 0.34, 3


class Selection(NamedTuple):
    """`response_time` is rough, and None if the PV never levels off."""

    segments: list[Segment]
    response_time: float | None


def informative_segments(experiment: Experiment) -> Selection:
    """The unbroken pieces of the log in which the PV can be seen to answer a move, in the order of time."""
    log, op_before = experiment.log, experiment.op_before
    measured = np.isfinite(log.pv.values)
    usable = experiment.usable
    response = _response_time(log, experiment, measured & usable, op_before)
    if response is not None and usable.sum() > _LONG_LOG:
        reach = _until_arrival(experiment, _REACH * max(response, 5 * log.interval))
        near = _near_events(log, experiment, reach) & usable
        if near.sum() < _WORTH_CUTTING * usable.sum():
            usable = near

    # Rows between the same two gaps share a number, and those that are not usable have -1.
    pieces = np.where(usable, np.cumsum(blind_gaps(log, measured, experiment.stepwise)), -1)
    spans = [slice(start, start + length) for start, length in zip(*runs_of(pieces), strict=True) if usable[start]]
    spans.sort(key=lambda span: -(np.ptp(experiment.driver[span]) ** 2) * (span.stop - span.start))
    segments = (Segment.of(log, span, measured, op_before) for span in spans[: 4 * _MOST_SEGMENTS])
    answered = [segment for segment in segments if _can_show_response(segment)]
    kept = sorted(answered[:_MOST_SEGMENTS], key=lambda segment: segment.time[0])
    return Selection(kept, response)


def promising_windows(log: Log, op_before: float | None = None) -> list[Log]:
    """Short parts of the log in which the PV seems to answer a step of the set point or the OP, best first.

    With `op_before` the log begins with a step, such as a heat-up.
    """
    scored, measured = [], np.isfinite(log.pv.values)
    if measured.sum() >= FEWEST_SAMPLES:
        measured[measured.copy()] = ~wild_values(log.pv.values[measured])
    for signal in filter(None, (log.sp, log.op)):
        starts, lengths = runs_of(signal.values)
        before = op_before if signal is log.op and op_before is not None else float(signal.values[0])
        sizes = np.abs(np.diff(signal.values[starts], prepend=before))
        sizes[lengths < 3 * FEWEST_SAMPLES] = 0
        if signal is log.op and log.sp is not None:
            sizes[_is_saturation(log.op.values, log.sp.values, starts)] = 0
        for run in np.argsort(-sizes, kind="stable")[:_MOST_SEGMENTS]:
            baseline = min(lengths[run - 1], lengths[run] // 3) if run else 0
            rows = slice(starts[run] - baseline, starts[run] + lengths[run])
            if sizes[run] <= 0.1 * np.ptp(signal.values) or rows.stop - rows.start > 0.7 * len(log.time):
                continue
            moves = Moves.of(log.time[rows], signal.values[rows], None if run else before)
            window = replace(Segment.of(log, rows, measured, None), op=moves)
            if _can_show_response(window) and (left := _least_unexplained(window)) < _PROMISING:
                scored.append((left, rows))
    return [_part_of(log, rows) for _, rows in sorted(scored, key=lambda pair: pair[0])]


def _is_saturation(op: Floats, sp: Floats, starts: Integers) -> Mask:
    """Runs at the OP's limit that follow a set-point step. They are a controller's doing, and over within instants."""
    moved = sp[starts] != sp[(starts - FEWEST_SAMPLES).clip(0)]
    return np.asarray(moved & np.isin(op[starts], [op.min(), op.max()]))


def _first_order_guess(window: Segment) -> Guess:
    scan = DelayScan(condense([window], 2000, 10)[0])
    return scan.best(FOPDT, [{LAG: lag} for lag in scan.lags(4)])


def _least_unexplained(window: Segment) -> float:
    """By a lag, or by a response that rings, as that of a loop to its set point may."""
    scan = DelayScan(condense([window], 2000, 10)[0])
    ringing = [{TIME_SCALE: time, DAMPING: 0.25} for time in scan.lags(8) if time < scan.duration / 6]
    return min(_first_order_guess(window).unexplained, scan.best(SOPDT, ringing).unexplained if ringing else 1.0)


def _part_of(log: Log, rows: slice) -> Log:
    def part(signal: Signal) -> Signal:
        return replace(signal, values=signal.values[rows])

    sp, disturbances = part(log.sp) if log.sp else None, tuple(map(part, log.disturbances))
    return replace(log, time=log.time[rows], pv=part(log.pv), op=part(log.op), sp=sp, disturbances=disturbances)


def _can_show_response(segment: Segment) -> bool:
    """Whether there are enough samples, and some of them follow a move."""
    return len(segment.time) >= FEWEST_SAMPLES and bool(np.any(segment.op.times < segment.time[-5]))


def _until_arrival(experiment: Experiment, reach: float) -> float:
    """A longer reach if the PV is often still far from its new set point. The largest move may be a quick one."""
    if not experiment.setpoint_moves:
        return reach
    log, events = experiment.log, experiment.events
    measured = np.isfinite(log.pv.values)
    errors = np.abs(experiment.driver - log.pv.values)[measured]
    steps = np.abs(experiment.driver[events] - experiment.driver[events - 1])
    for _ in range(_MOST_DOUBLINGS):
        left = np.interp(log.time[events] + reach, log.time[measured], running_median(errors))
        if np.mean(left > _ARRIVED * steps) < _OFTEN:
            break
        reach *= 2
    return reach


def _near_events(log: Log, experiment: Experiment, reach: float) -> Mask:
    events = np.concatenate([[-np.inf], log.time[experiment.events], [np.inf]])
    following = np.searchsorted(events, log.time, side="right")
    return np.asarray((log.time - events[following - 1] <= reach) | (events[following] - log.time <= reach / 4))


def blind_gaps(log: Log, measured: Mask, stepwise: bool) -> Mask:
    """Rows after a gap across which OP and PV both moved, so that nobody knows when the OP did."""
    rows = np.flatnonzero(measured)
    pv, op = log.pv.values[rows], log.op.values
    long = np.diff(log.time[rows]) > 10 * log.interval
    moved = (op[rows[1:]] != op[rows[1:] - 1]) | (not stepwise)
    gaps = np.zeros(len(measured), dtype=bool)
    gaps[rows[1:]] = long & moved & (np.abs(np.diff(pv)) > 0.1 * np.ptp(pv))
    return gaps


def _response_time(log: Log, experiment: Experiment, usable: Mask, op_before: float | None) -> float | None:
    """Fit ever longer windows after the largest move, until two agree that the PV has levelled off."""
    driver, events = experiment.driver, experiment.events
    sizes = np.abs(driver[events] - driver[np.maximum(events - 1, 0)])
    event = int(events[np.argmax(sizes >= 0.9 * sizes.max())])
    earlier, length = None, 60
    while length < 2 * (len(driver) - event):
        span = slice(max(0, event - length // 4), event + length)
        length *= 2
        window = Segment.of(log, span, usable, op_before)
        if experiment.kind == "closed-loop":
            window = replace(window, op=Moves.of(log.time[span], driver[span]))
        if not _can_show_response(window):
            continue
        scan = DelayScan(condense([window], 1000, length)[0])
        guess = scan.best(FOPDT, [{LAG: lag} for lag in scan.lags(4)])
        found = guess.values if guess.unexplained < 0.6 and scan.duration > 5 * response_time(guess.values) else None
        if found and earlier and abs(found[GAIN] - earlier[GAIN]) < 0.25 * abs(found[GAIN]):
            return response_time(found)
        earlier = found
    return None
