"""What kind of test a log holds, whether it holds one at all, and the evidence that a controller moved the OP."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.core.arrays import Floats, Integers, Mask, frozen
from loopwright.identification.evidence.residuals import (
    coefficients,
    quantum,
    robust_deviation,
    runs_of,
    unexplained,
    without_glitches,
)
from loopwright.logs.log import Log
from loopwright.wording import identification_refusals as refusals

Kind = Literal["open-loop", "closed-loop"]
TESTS = ("manual", "auto")

_FEW_MOVES = 12
_HELD_ROWS = 10
_PART_ROWS = 400
_MOST_PARTS = 100
# A smaller innovation, relative to the PV's spread, is only the rounding of a simulation without noise.
_LEAST_INNOVATION = 1e-5


@dataclass(frozen=True, eq=False)
class Experiment:
    """`driver` is the signal that was moved, `events` the rows where, and `usable` where to fit.

    `deliberate` says that the moves are plainly a test. `log` is without the glitches of its OP and SP.
    `op_before` is the OP at which the process rested before the log, if the user gave it.
    """

    log: Log
    kind: Kind
    stepwise: bool
    deliberate: bool
    driver: Floats
    events: Integers
    usable: Mask
    op_before: float | None = None

    @property
    def starts_at_rest(self) -> bool:
        return self.op_before is not None

    @property
    def setpoint_moves(self) -> bool:
        return self.log.sp is not None and self.driver is self.log.sp.values

    @property
    def scan(self) -> float:
        """The controller's scan: the log's interval, unless the OP is seen to move only every few rows."""
        starts, lengths = runs_of(self.log.op.values)
        usual = np.median(lengths)
        if self.kind == "open-loop" or usual < 2 or np.mean(np.abs(lengths - usual) <= usual / 4) < 0.7:
            return self.log.interval
        return max(float(np.median(np.diff(self.log.time[starts]))), self.log.interval)


def recognise(log: Log, op_before: float | None, test: str | None) -> Experiment:
    """`test` is what the user knows of the controller's mode."""
    return replace(_recognised(log, op_before, test), op_before=op_before)


def _recognised(log: Log, op_before: float | None, test: str | None) -> Experiment:
    """In turn: steps of the OP, a manual test within auto, set-point moves, a wandering OP, and unlogged moves."""
    op = log.op.values
    moves = np.diff(op, prepend=op[0] if op_before is None else op_before)
    if not moves.any():
        raise refusals.op_never_moves(log.op.name, float(op[0]))
    everywhere = np.ones(len(op), dtype=bool)
    in_auto = None if test == "manual" else _setpoint_test(log)
    if not (test == "auto" and in_auto) and _is_stepwise(op, moves, under_control=in_auto is not None):
        deliberate = test is not None or not _switched_by_pv(moves, log.pv.values)
        kind: Kind = "closed-loop" if test == "auto" else "open-loop"
        return Experiment(log, kind, True, deliberate, op, _large(moves), everywhere)
    if test == "manual":
        return Experiment(log, "open-loop", False, True, op, _large(moves), everywhere)

    steps, manual = _manual_steps(op, moves, np.isfinite(log.pv.values))
    # The return to auto moves the set point too, but the test is what moves the PV most.
    if len(steps) and test != "auto" and not (in_auto and _spread(log.pv.values[manual]) < 2 * _largest_move(in_auto)):
        return Experiment(log, "open-loop", True, True, op, steps, manual)
    if in_auto:
        return in_auto
    if test != "auto" and not shows_feedback(log):
        return Experiment(log, "open-loop", False, False, op, _large(moves), everywhere)
    if len(kicks := unexplained_kicks(log)):
        return Experiment(log, "closed-loop", False, test == "auto", op, kicks, everywhere)
    if _starts_up(log) or _is_driven_to_a_new_level(log):
        return Experiment(log, "closed-loop", False, False, op, _large(moves), everywhere)
    raise refusals.routine_operation(log.interval)


def _starts_up(log: Log) -> bool:
    """Whether the OP begins at its limit, and brings the PV from far away to the level that it is then held at."""
    pv, op = log.pv.values[np.isfinite(log.pv.values)], log.op.values
    held = pv[len(pv) // 2 :]
    starts, lengths = runs_of(op)
    first = int(np.argmax(lengths >= _HELD_ROWS))
    at_limit = lengths[first] >= _HELD_ROWS > starts[first] and op[starts[first]] in (op.min(), op.max())
    return bool(at_limit and abs(np.median(pv[:3]) - held.mean()) > 2 * np.ptp(held))


def _is_driven_to_a_new_level(log: Log) -> bool:
    """Whether the OP stays at a limit while the PV goes far, the way that the controller pushes it.

    A set point that was not logged has then moved. A load that overwhelms the OP takes the PV the other way.
    """
    rows = np.flatnonzero(np.isfinite(log.pv.values))
    op, pv = log.op.values[rows], log.pv.values[rows]
    starts, lengths = runs_of(op)
    sign = -np.sign(np.diff(op) @ np.diff(pv))
    pushes = np.select([op[starts] == op.max(), op[starts] == op.min()], [sign, -sign]) * (lengths >= _HELD_ROWS)
    travels = pushes * (pv[starts + lengths - 1] - pv[starts]) / np.ptp(pv)
    return bool(log.sp is None and travels.max() > 0.5 and travels.min() > -0.2)


def _spread(pv: Floats) -> float:
    return float(np.nanmax(pv) - np.nanmin(pv))


def _largest_move(experiment: Experiment) -> float:
    """Of the set point, where a ramp counts as one move."""
    after = experiment.driver[experiment.events[0] - 1 :]
    return float(np.ptp(after))


def _large(moves: Floats) -> Integers:
    return np.flatnonzero(np.abs(moves) >= 0.1 * np.abs(moves).max())


def _is_stepwise(op: Floats, moves: Floats, *, under_control: bool) -> bool:
    """Steps, staircases, binary sequences and relays; not a coarsely rounded OP that hunts by single counts."""
    steps = moves[moves != 0]
    if len(steps) <= _FEW_MOVES or len(np.unique(op[np.flatnonzero(moves)[:-1]])) <= 2:
        return True
    holds, usual = runs_of(op)[1], np.median(np.abs(steps))
    if np.median(holds) >= 4 and usual > 0.12 * np.ptp(op) and usual > 1.5 * quantum(op):
        return True
    # A staircase holds each level about as long as the others, and may ramp between them. Under feedback some holds
    # are brief, and the OP turns on them.
    passing = (holds[-len(steps) : -1] < _HELD_ROWS // 2) & (np.diff(np.sign(steps)) == 0)
    levels = holds[-len(steps) : -1][~passing]
    if len(levels) == 0 or levels.sum() < 3 * passing.sum() or under_control:
        return False
    even = np.quantile(levels, 0.15) >= max(_HELD_ROWS, np.median(levels) / 2)
    return bool(even and np.abs(steps).sum() / len(levels) > 0.02 * np.ptp(op))


def _switched_by_pv(moves: Floats, pv: Floats) -> bool:
    """Whether the OP switches at fixed levels of the PV: a relay test, or just an on-off controller at work."""
    levels = [pv[(sign * moves > 0) & np.isfinite(pv)] for sign in (1, -1)]
    return all(2 * len(at) > _FEW_MOVES and np.std(at) < 0.5 * np.nanstd(pv) for at in levels)


def _setpoint_test(log: Log) -> Experiment | None:
    """None if the set point moves by no more than the noise, or merely tracks the PV."""
    if log.sp is None:
        return None
    sp, pv, op = frozen(without_glitches(log.sp.values)), log.pv.values, log.op.values
    changes = np.diff(sp, prepend=sp[0])
    measured = np.isfinite(pv)
    own_changes = np.where(~measured | (sp != pv), changes, 0.0)
    if (
        np.ptp(np.cumsum(own_changes)) <= robust_deviation(np.diff(pv[measured]))
        or np.mean(sp[measured] == pv[measured]) > 0.9
    ):
        return None
    # A spike in the OP is real if the set point has just moved; else the logger garbled a number.
    kicked = np.convolve(changes != 0, np.ones(5))[: len(sp)] > 0
    clean_op = np.where(kicked, op, without_glitches(op))
    log = replace(log, sp=replace(log.sp, values=sp), op=replace(log.op, values=frozen(clean_op)))
    # A set point that turns on every few rows comes from another controller, and is no planned test.
    turns = np.count_nonzero(np.diff(np.sign(own_changes[own_changes != 0])))
    planned = bool(turns <= max(_FEW_MOVES, len(sp) / 50) and np.mean(own_changes != 0) < 0.5)
    return Experiment(log, "closed-loop", False, planned, sp, _large(own_changes), np.ones(len(op), dtype=bool))


def _manual_steps(op: Floats, moves: Floats, measured: Mask) -> tuple[Integers, Mask]:
    """Steps from one held level to another within a log that is otherwise in auto, and the rows they span."""
    starts, lengths = runs_of(op)
    lengths_measured = np.add.reduceat(measured.astype(int), starts)
    held = lengths_measured >= _HELD_ROWS
    held[0] = True
    usual = float(np.median(np.abs(moves[moves != 0])))
    large = np.abs(moves[starts]) > max(3 * usual, 2.5 * quantum(op), 0.02 * np.ptp(op))
    stepped = large & (lengths_measured >= 3 * _HELD_ROWS) & np.append(True, held[:-1])
    usable = np.repeat(stepped | np.append(stepped[1:], False), lengths)
    return starts[stepped], usable


def shows_feedback(log: Log) -> bool:
    """Whether the PV's innovations reach the OP at once.

    An innovation is what the past cannot predict. In an open loop the OP is planned without regard to it,
    whatever the shape of the test. The log is judged in parts, so that one upset cannot hide the rest.
    """
    rows = np.flatnonzero(np.isfinite(log.pv.values))
    parts = np.array_split(rows, max(1, len(rows) // _PART_ROWS))
    parts = [part for part in parts if np.count_nonzero(np.diff(log.op.values[part])) >= min(12, len(part) // 2)]
    verdicts = [_is_under_feedback(*_histories(log, part)) for part in parts[:: len(parts) // _MOST_PARTS + 1]]
    return bool(verdicts) and bool(np.mean(verdicts) >= 0.4 or _holds_its_setpoint(log, rows))


def _holds_its_setpoint(log: Log, rows: Integers) -> bool:
    """Whether the PV averages its set point, and a PI law explains most of the OP's changes."""
    if log.sp is None:
        return False
    error, span = (log.sp.values - log.pv.values)[rows], 4
    if abs(error.mean()) >= 0.3 * error.std():
        return False
    op, *terms = (s[span:] - s[:-span] for s in (log.op.values[rows], error, np.cumsum(error)))
    return bool(np.var(unexplained(op, np.array(terms))) < 0.5 * np.var(op))


def _histories(log: Log, rows: Integers) -> tuple[Floats, Floats]:
    """OP and PV, each as rows of ever later copies; the last row is the present."""
    order = int(np.clip(len(rows) // 25, 2, 8))
    op, pv = (sliding_window_view(s[rows] - s[rows].mean(), order + 1).T for s in (log.op.values, log.pv.values))
    # Across a gap both signals jump at once, which is no feedback.
    spans = log.time[rows[order:]] - log.time[rows[:-order]]
    unbroken = spans <= 2 * np.median(spans)
    return op[:, unbroken], pv[:, unbroken]


def _is_under_feedback(op: Floats, pv: Floats) -> bool:
    """Whether the PV's latest innovations explain more of the OP's than chance would."""
    ones = np.ones((1, op.shape[1]))
    past = np.vstack([ones, op[:-1], pv[:-1]])
    op_innovations = unexplained(op[-1], np.vstack([ones, op[:-1]]))
    # Where a process answers within the row, the PV's innovation is what the present OP does not explain either.
    within_row = _answers_within_the_row(op, pv)
    pv_innovations = unexplained(pv[-1], np.vstack([past, op[-1]]) if within_row else past)
    if pv_innovations.std() < _LEAST_INNOVATION * pv[-1].std():
        return False
    recent = np.array([np.roll(pv_innovations, lag) for lag in range(4)])
    # Set-point steps that were not logged must not drown the evidence in the rows between them.
    ordinary = np.abs(op_innovations) <= np.quantile(np.abs(op_innovations), 0.97)
    left = min(
        np.var(unexplained(op_innovations[kept], recent[:, kept])) / (np.var(op_innovations[kept]) + 1e-300)
        for kept in (ordinary, slice(None))
    )
    return bool(1 - left > min(0.6, 30 / len(op_innovations)))


def _answers_within_the_row(op: Floats, pv: Floats) -> bool:
    """Whether the PV is a lag of the present OP. The inverse of a controller with a proportional term is not.

    A lag smooths: after a step it goes on in the same direction. A controller's inverse jumps and then falls back.
    """
    _, kept, now, before = coefficients(np.vstack([np.ones(op.shape[1]), pv[-2], op[-1], op[-2]]), pv[-1:])[0]
    return bool(0 < kept < 1 and now and kept + before / now > 0.25 and op[-1].std() < 3 * np.diff(op[-1]).std())


def unexplained_kicks(log: Log) -> Integers:
    """Rows on which the OP jumps though the PV does not: the mark of a set-point step that was not logged."""
    rows = np.flatnonzero(np.isfinite(log.pv.values))
    op, pv = log.op.values[rows], log.pv.values[rows]
    moves, changes = np.diff(op), np.abs(np.diff(pv))
    large = np.abs(moves) > max(10 * robust_deviation(moves), 0.1 * np.ptp(op), 2 * quantum(op))
    index = np.flatnonzero(large[:-3])
    calm = np.maximum(changes[index], changes[index - 1]) <= 4 * robust_deviation(changes) + quantum(pv)
    # After a real move the OP stays away for a while; after a glitch it is back on the next row.
    lasting = (op[index + 3] - op[index]) / moves[index] > 0.1
    return rows[index[calm & lasting & ~large[index - 1]] + 1]
