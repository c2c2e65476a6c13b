"""Whether the valve sticks, and by how much, from the parts of a record in which the loop was working."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.progress import announce
from loopwright.diagnosis.features import block_size, features_of, swing_of
from loopwright.diagnosis.network import CauseScores, cause_scores, stiction_evidence, trained
from loopwright.diagnosis.oscillation import Cycle, is_daily, main_cycle
from loopwright.diagnosis.signals import EvenRecord, block_means
from loopwright.diagnosis.states import LoopStates
from loopwright.diagnosis.valve_fit import LinearPredictor, ValveFit
from loopwright.identification.evidence.residuals import runs_of

STICKING = 0.5
FEWEST_SAMPLES = 60
# The network was trained on records of about this size.
_WINDOW_ROWS, _WINDOW_CYCLES = 1500, 25
_MOST_WINDOWS, _MOST_SIZED = 8, 3
# One upset must not outweigh a long history: a window's error counts up to this many times the usual one.
_MOST_WEIGHT, _MANY_WINDOWS = 2.0, 5
_LONGEST_LOOK, _MOST_PIECES = 3000, 3
# A longer stay at a limit ends a part. A cycle that only touches the limit is still one cycle.
_LONG_AT_LIMIT = 0.15
# Rows between two steps of the set point, of which one part in so many is left for settling.
_LONG_HOLD, _SETTLING = 150, 6
_SIZES = np.linspace(0.05, 1.2, 24)
_JUMPS = (0.0, 0.15, 0.3, 0.5, 0.75, 1.0)
_TELLING_GAIN = 0.1
_FEWEST_STEPS, _MOST_TESTS = 5, 24
_STEP_TEST_ROWS, _STEP_TEST_GAIN = 200, 0.25


@dataclass(frozen=True, eq=False)
class Episode:
    """A part of the record that is judged by itself. `weight` grows with its length and with its error."""

    record: EvenRecord
    cycle: Cycle
    features: dict[str, float]
    weight: float

    @cached_property
    def scores(self) -> CauseScores:
        return cause_scores(self.features, trained())

    @cached_property
    def evidence(self) -> float:
        return stiction_evidence(self.features, trained())


def working_parts(record: EvenRecord, states: LoopStates) -> list[EvenRecord]:
    lengths = runs_of(states.saturated.astype(np.int64))[1]
    long = np.repeat(lengths > _LONG_AT_LIMIT * min(len(record), 10 * _WINDOW_ROWS), lengths)
    usable = record.known & ~states.manual & ~states.frozen & ~states.stopped & ~(states.saturated & long)
    return [part for part in record.parts(usable, FEWEST_SAMPLES) if _moves(part)]


def _moves(record: EvenRecord) -> bool:
    return bool(np.ptp(record.op) > 0 and np.ptp(record.pv) > 0 and np.ptp(record.error) > 0)


def _between_steps(part: EvenRecord) -> list[EvenRecord]:
    """The settled pieces between steps of the set point, if they cycle: large steps would hide that."""
    if part.sp is None or np.ptp(part.sp) == 0:
        return [part]
    holds = zip(*runs_of(part.sp), strict=True)
    settled = [part.part(slice(at + rows // _SETTLING, at + rows)) for at, rows in holds if rows >= _LONG_HOLD]
    tried = settled[:: len(settled) // _MOST_PIECES + 1]
    cycling = sum(len(piece) for piece in tried if _moves(piece) and _overall_cycle(piece.error).is_sustained)
    share = cycling / max(sum(map(len, tried)), 1) * sum(map(len, settled)) / len(part)
    return settled if share >= 1 / 4 else [part]


def _overall_cycle(error: Floats) -> Cycle:
    """That of a long part's end, if it is sustained there; or else that of the whole, averaged down."""
    cycle = main_cycle(error[-_LONGEST_LOOK:])
    if len(error) <= _LONGEST_LOOK or cycle.is_sustained:
        return cycle
    size = len(error) // _LONGEST_LOOK + 1
    slow = main_cycle(block_means(error, size))
    return replace(slow, period=slow.period * size)


def _window_rows(part: EvenRecord) -> int:
    period = _overall_cycle(part.error).period if len(part) > _WINDOW_ROWS else 0
    return max(_WINDOW_ROWS, 0 if is_daily(period * part.interval) else round(_WINDOW_CYCLES * period))


def episodes_of(parts: list[EvenRecord]) -> list[Episode]:
    pieces = list(filter(_moves, chain.from_iterable(map(_between_steps, parts))))
    longest = _window_rows(max(pieces, key=len)) if pieces else 0
    windows = [window for piece in pieces for window in piece.windows(longest) if _moves(window)]
    windows = [windows[at] for at in _evenly_chosen([len(window) for window in windows])]
    sizes = np.array([window.error.std() for window in windows])
    if len(windows) >= _MANY_WINDOWS:
        sizes = np.minimum(sizes, _MOST_WEIGHT * np.median(sizes))
    episodes = []
    for window, size in zip(windows, sizes, strict=True):
        announce("Looking for a sticking valve")
        cycle = main_cycle(window.error)
        episodes.append(Episode(window, cycle, features_of(window, cycle), len(window) * float(size)))
    return episodes


def _evenly_chosen(lengths: list[int]) -> list[int]:
    """The windows that lie at even steps of the time."""
    if len(lengths) <= _MOST_WINDOWS:
        return list(range(len(lengths)))
    marks = (np.arange(_MOST_WINDOWS) + 0.5) / _MOST_WINDOWS * sum(lengths)
    return sorted(set(np.searchsorted(np.cumsum(lengths), marks).tolist()))


def pooled_scores(episodes: list[Episode]) -> CauseScores:
    scores = np.average([each.scores for each in episodes], axis=0, weights=[each.weight for each in episodes])
    return CauseScores(*scores.tolist())


def pooled_evidence(episodes: list[Episode]) -> float:
    return float(np.average([each.evidence for each in episodes], weights=[each.weight for each in episodes]))


def valve_size(episodes: list[Episode]) -> ValveFit | None:
    """The middle one of the valves that fit the plainest episodes; None if no valve explains much."""
    fits = []
    for episode in sorted(episodes, key=lambda episode: -episode.evidence)[:_MOST_SIZED]:
        record, period = episode.record, episode.cycle.period
        if episode.evidence >= STICKING:
            size = block_size(len(record), period)
            predictor = LinearPredictor(block_means(record.pv, size), block_means(record.op, size))
            fits.append(predictor.best_valve(swing_of(record.op, period) * _SIZES, _JUMPS))
    telling = sorted((fit for fit in fits if fit.gain >= _TELLING_GAIN), key=lambda fit: fit.band)
    return telling[len(telling) // 2] if telling else None


def valve_in_steps(record: EvenRecord, states: LoopStates) -> ValveFit | None:
    """The valve that a staircase of steps in manual shows, if it plainly shows one."""
    for part in record.parts(states.manual & record.known & ~states.frozen, FEWEST_SAMPLES)[:_MOST_TESTS]:
        moves = np.diff(part.op)[np.diff(part.op) != 0]
        if len(moves) < _FEWEST_STEPS or np.count_nonzero(np.diff(np.sign(moves))) < 2:
            continue
        size = max(1, min(len(part) // _STEP_TEST_ROWS, len(part) // (4 * len(moves))))
        predictor = LinearPredictor(block_means(part.pv, size), block_means(part.op, size))
        fit = predictor.best_valve(np.ptp(part.op) * _SIZES / 2, _JUMPS)
        if fit.gain >= max(_STEP_TEST_GAIN, 2 * predictor.curvature_gain()):
            return fit
    return None
