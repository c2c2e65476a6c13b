"""The logs of a test with several OPs: laid end to end, cleaned, and checked for moves that tell the OPs apart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from loopwright.core.arrays import Floats, Integers, frozen
from loopwright.core.errors import DeclinedError
from loopwright.identification.evidence.cleaning import with_clean_pv, without_blank_rows
from loopwright.identification.evidence.experiment import Experiment, recognise, shows_feedback
from loopwright.identification.evidence.residuals import coefficients
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.informative import FEWEST_SAMPLES, blind_gaps
from loopwright.identification.spans import usual_op_span
from loopwright.logs.log import Log, Signal
from loopwright.logs.modes import steps_between_holds
from loopwright.wording import identification_refusals as refusals
from loopwright.wording import matrix_fitting as words

# One log follows another after this many of its intervals.
_ROWS_BETWEEN_LOGS = 20
# An OP is tied to others if they leave less than this share of its variance. Controllers move OPs much alike even in
# a good test, so theirs must be tied more closely.
_TIED, _TIED_IN_AUTO = 0.02, 0.001
# One OP may follow another through lags of these shares of the log.
_FOLLOWING_LAGS = (0.003, 0.01)
_FEWEST_RESTING_ROWS, _MOST_RESTING_ROWS = 5, 30
# An OP jitters if it turns on more than this share of the rows.
_JITTERS = 0.3


@dataclass(frozen=True, eq=False)
class MatrixTrial:
    """`logs` has one for each PV, with the first OP as its `op` and the others as its `disturbances`.

    `spans` are the runs of rows that can each be fitted as one piece. `experiments` say how each OP was moved, and
    `outliers` how many readings of each PV were left out. `test` is what the user knows of the controllers' mode.
    """

    logs: list[Log]
    spans: list[slice]
    experiments: list[Experiment]
    outliers: list[int]
    test: str | None

    @property
    def time(self) -> Floats:
        return self.logs[0].time

    @property
    def inputs(self) -> tuple[Signal, ...]:
        return inputs_of(self.logs[0])

    @property
    def in_auto(self) -> bool:
        return any(experiment.kind == "closed-loop" for experiment in self.experiments)

    @cached_property
    def travels(self) -> Floats:
        """How far each OP went within one piece."""
        return np.array([max(np.ptp(op.values[span]) for span in self.spans) for op in self.inputs])

    @cached_property
    def op_spans(self) -> Floats:
        return np.array([usual_op_span(op) for op in self.inputs])

    def moves(self, op: int, span: slice) -> Moves:
        """A controller's OP jitters with the noise, so the process rested at its mean and not at its first value."""
        values, events = self.inputs[op].values[span], self._events - span.start
        first_move = int(events[events > 0].min(initial=len(values)))
        quiet = values[: min(first_move, _MOST_RESTING_ROWS)]
        jitters = len(quiet) >= _FEWEST_RESTING_ROWS and np.mean(np.diff(np.sign(np.diff(quiet))) != 0) > _JITTERS
        return Moves.of(self.time[span], values, float(quiet.mean()) if jitters else None)

    @cached_property
    def _events(self) -> Integers:
        return np.concatenate([experiment.events for experiment in self.experiments])

    def segments(self, row: int) -> list[Segment]:
        log = self.logs[row]
        pieces = []
        for span in self.spans:
            op, *others = (self.moves(index, span) for index in range(len(self.inputs)))
            rows = span.start + np.flatnonzero(np.isfinite(log.pv.values[span]))
            pieces.append(Segment(rows, log.time[rows], log.pv.values[rows], op, tuple(others)))
        if not (usable := [piece for piece in pieces if len(piece.time) >= FEWEST_SAMPLES]):
            raise words.about(log.pv.name, refusals.too_few_samples(int(np.isfinite(log.pv.values).sum())))
        return usable

    def rest(self) -> dict[str, float]:
        """Each signal before the first move. A test that is under way from the start rests at its mean."""
        first = int(self._events.min())
        is_under_way = first < _FEWEST_RESTING_ROWS and any(not each.stepwise for each in self.experiments)
        signals = (*self.inputs, *(log.pv for log in self.logs))
        rest = {}
        for signal in signals:
            known = np.isfinite(signal.values)
            values = signal.values[known]
            before = values[: max(int(known[:first].sum()), 1)]
            rest[signal.name] = float(values.mean() if is_under_way else np.median(before))
        return rest


def inputs_of(log: Log) -> tuple[Signal, ...]:
    return log.op, *log.disturbances


def with_inputs(log: Log, inputs: Sequence[Signal]) -> Log:
    return replace(log, op=inputs[0], disturbances=tuple(inputs[1:]))


def seen_from(log: Log, op: int) -> Log:
    """With that input as the OP, and the others as disturbances."""
    inputs = list(inputs_of(log))
    return with_inputs(log, [inputs.pop(op), *inputs])


def trial_of(files: Sequence[Sequence[Log]], test: str | None) -> MatrixTrial:
    """`files` holds, for each file, a log for each PV. Raises DeclinedError if some OP has no moves of its own."""
    cleaned = [[_cleaned(log) for log in logs] for logs in files]
    rows = list(zip(*cleaned, strict=True))
    logs = [_joined([log for log, _ in row]) for row in rows]
    logs = [with_inputs(log, inputs_of(logs[0])) for log in logs]
    spans = _spans(logs, np.cumsum([len(each[0].time) for each in files]).tolist())
    for op in inputs_of(logs[0]):
        if not any(len(np.unique(op.values[span][:-_FEWEST_RESTING_ROWS])) > 1 for span in spans):
            raise words.op_is_never_moved(op.name)
    for log in logs:
        if np.nanmin(log.pv.values) == np.nanmax(log.pv.values):
            raise words.about(log.pv.name, refusals.frozen_pv(float(np.nanmin(log.pv.values))))
    experiments = [_experiment(logs, spans, op, test) for op in range(len(inputs_of(logs[0])))]
    trial = MatrixTrial(logs, spans, experiments, [sum(count for _, count in row) for row in rows], test)
    require_separate_moves(trial)
    return trial


def _cleaned(log: Log) -> tuple[Log, int]:
    ops = [without_blank_rows(replace(log, op=op)).op for op in inputs_of(log)]
    clean, outliers = with_clean_pv(log)
    return with_inputs(clean, ops), outliers


def _joined(logs: Sequence[Log]) -> Log:
    if len(logs) == 1:
        return logs[0]
    times = [logs[0].time]
    for log in logs[1:]:
        times.append(log.time - log.time[0] + times[-1][-1] + _ROWS_BETWEEN_LOGS * log.interval)

    def joined(signals: Sequence[Signal]) -> Signal:
        return replace(signals[0], values=frozen(np.concatenate([signal.values for signal in signals])))

    # Where a log has no set point in use, that loop was in manual or stayed where it was.
    named = next((log.sp for log in logs if log.sp), None)
    setpoints = [
        log.sp or replace(named, values=np.full(len(log.time), log.idle_sp or np.nanmedian(log.pv.values)))
        for log in logs
        if named
    ]
    whole = replace(
        logs[0],
        source=", ".join(log.source for log in logs),
        time=frozen(np.concatenate(times)),
        pv=joined([log.pv for log in logs]),
        sp=joined(setpoints) if setpoints else None,
        notes=tuple(dict.fromkeys(note for log in logs for note in log.notes)),
        warnings=tuple(dict.fromkeys(warning for log in logs for warning in log.warnings)),
        manual=None,
    )
    return with_inputs(whole, [joined(each) for each in zip(*map(inputs_of, logs), strict=True)])


def _spans(logs: list[Log], ends_of_files: list[int]) -> list[slice]:
    """A piece ends with its file, or at a gap within which an OP moved."""
    edges = {0, *ends_of_files}
    for log in logs:
        for op in inputs_of(log):
            gaps = blind_gaps(replace(log, op=op), np.isfinite(log.pv.values), stepwise=True)
            edges |= set(np.flatnonzero(gaps).tolist())
    return [slice(start, stop) for start, stop in pairwise(sorted(edges))]


def _experiment(logs: list[Log], spans: list[slice], op: int, test: str | None) -> Experiment:
    """How one OP was moved, judged beside the PV that its controller watches, if it has one."""
    own = op % len(logs)
    views = [_without_jumps(seen_from(log, op), spans) for log in (logs[own], *logs[:own], *logs[own + 1 :])]
    watched = None if test == "manual" else next(filter(shows_feedback, views), None)
    log = watched or views[0]
    try:
        experiment = recognise(log, None, test)
    except DeclinedError:
        # A noisy controller's moves can dwarf the steps that were made while it was in manual.
        if not len(steps := steps_between_holds(log.op.values)):
            raise words.op_only_follows(log.op.name, log.pv.name) from None
        experiment = Experiment(log, "closed-loop", False, True, log.op.values, steps, np.ones(len(log.time), bool))
    # Unlike a single loop's fit, this one keeps the rows in auto round a step in manual.
    return replace(experiment, kind="closed-loop") if watched and not experiment.usable.all() else experiment


def _without_jumps(log: Log, spans: list[slice]) -> Log:
    """A change between two pieces is no move of the test."""

    def carried_on(signal: Signal) -> Signal:
        values = signal.values.copy()
        for span in spans[1:]:
            values[span] += values[span.start - 1] - values[span.start]
        return replace(signal, values=frozen(values))

    return replace(log, op=carried_on(log.op), sp=log.sp and carried_on(log.sp))


def require_separate_moves(trial: MatrixTrial) -> None:
    """The paths from two OPs can be told apart only by what one does and the other does not."""
    from scipy.signal import lfilter

    decays = [math.exp(-1 / (share * len(trial.time))) for share in _FOLLOWING_LAGS]

    def copies(values: Floats) -> Floats:
        moved = values - values[0]
        rows = np.array([moved, *(lfilter([1 - decay], [1, -decay], moved) for decay in decays)])
        return np.asarray(rows - rows.mean(axis=1, keepdims=True))

    inputs = trial.inputs
    signals = [np.hstack([copies(op.values[span]) for span in trial.spans]) for op in inputs]

    def left_by(op: int, others: Sequence[int]) -> float:
        target, columns = signals[op][:1], np.vstack([signals[other] for other in others])
        return float(np.var(target - coefficients(columns, target) @ columns) / np.var(target))

    least = _TIED_IN_AUTO if trial.in_auto else _TIED
    for op in reversed(range(len(inputs))):
        others = [other for other in range(len(inputs)) if other != op]
        if others and left_by(op, others) < least:
            for other in list(others):
                fewer = [each for each in others if each != other]
                others = fewer if fewer and left_by(op, fewer) < least else others
            raise words.ops_move_together([inputs[each].name for each in sorted((*others, op))])
