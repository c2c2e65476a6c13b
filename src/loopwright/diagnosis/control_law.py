"""The controller's settings through a history, and when they were changed.

The change of the OP's mean from one span of rows to the next is regressed on what a PID would make it of. Short spans
show the gain, and long ones the integral. Noise and compression bias such a fit by about the share that it leaves
unexplained, so two laws count as different only where each does clearly worse than that on the other's rows.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, Integers, Mask
from loopwright.diagnosis.segmentation import MOST_BLOCKS, first_blocks, turning_row
from loopwright.diagnosis.signals import EvenRecord, chord_rows

# Spans in rows at least, and in the straight lines that a compressed OP is made of.
_SPANS, _SPANS_IN_CHORDS = np.array([1, 5, 25]), np.array([1.5, 3, 6])
_IDENTITY = np.eye(4)
_FEWEST_ROWS = 150
_SHORTEST_RUN = 2
# The other law's excess error must pass a share of the OP's changes, a multiple of what bias gives, and chance.
_LEAST_EXCESS, _BIAS, _CHANCE = 0.015, 2.5, 30.0
# Where no quick comparison comes this near to a difference, none is searched for.
_SUSPICIOUS = 0.5
_MOST_UNEXPLAINED, _CONVINCING = 0.5, 0.1
_LEAST_RATIO, _FAR_BETTER = 1.15, 5.0
_MOST_RETUNES = 8


class ControlLaw(NamedTuple):
    """`kc` is in OP per PV unit, and negative if direct acting. `ti` is in seconds, and None without an integral."""

    kc: float
    ti: float | None


class ControlLaws:
    """`free` marks the rows on which the controller was in control, and within its limits."""

    def __init__(self, record: EvenRecord, free: Mask) -> None:
        self._record, error = record, record.error
        sp = np.zeros(len(record)) if record.sp is None else record.sp
        moved = np.diff(sp, prepend=sp[0]) != 0
        if not record.follows_a_master:
            # The kick at a step depends on weights that a stretch without steps cannot show.
            free, sp = free & ~moved & ~np.roll(moved, 1) & ~np.roll(moved, -1), 0 * sp
        self._breaks = np.cumsum(~free)
        slope = np.diff(record.pv, prepend=record.pv[0])
        integral = np.cumsum(np.where(free, error, 0.0)) - np.where(free, error, 0.0) / 2
        terms = np.array([error, integral, sp, slope, record.op])
        self._totals = np.cumsum(terms - terms[:, :1], axis=1)
        self._edges = np.linspace(0, len(record), np.clip(len(record) // _FEWEST_ROWS, 1, MOST_BLOCKS) + 1).astype(int)
        chord = chord_rows(record.op, free)
        spans = np.minimum(_SPANS_IN_CHORDS * (chord - 1), self._edges[1] / 6)
        self._spans = np.maximum(spans.astype(np.int64), _SPANS)
        self._is_blurred = self._spans[-1] < _SPANS_IN_CHORDS[1] * chord
        self._blocks = np.array([self._sums(*pair) for pair in pairwise(self._edges)])

    def _changes(self, first: int, stop: int, span: int) -> Floats:
        """Of each term's mean, from one span to the next, which ends on each row; zero where control was not free."""
        changes, start = np.zeros((len(self._totals), stop - first)), max(first, 2 * span)
        if start < stop:
            now, middle, before = (slice(start - back, stop - back) for back in (0, span, 2 * span))
            totals, unbroken = self._totals, self._breaks[now] == self._breaks[before]
            changes[:, start - first :] = (totals[:, now] - 2 * totals[:, middle] + totals[:, before]) * unbroken
        return changes

    def _sums(self, first: int, stop: int) -> Floats:
        """For each span: the products of the changes, scaled so that a wild block counts as a calm one does."""
        sums = []
        for span in self._spans:
            changes = self._changes(first, stop, span)
            products = changes @ changes.T
            # A block that one upset dominates counts as few rows.
            rows = min(
                np.count_nonzero(changes[-1]), 3 * products[-1, -1] ** 2 / (np.sum((changes[-1] ** 2) ** 2) or 1.0)
            )
            sums.append(products * rows / (products[-1, -1] or 1.0))
        return np.array(sums)

    def retunes(self) -> list[int]:
        """The first row under each new law."""
        if self._is_blurred:
            return []
        edges, blocks = self._edges, self._blocks
        kept = np.flatnonzero(blocks[:, :, -1, -1].max(axis=1) >= _FEWEST_ROWS / 5)
        if self._record.sp is None or len(kept) < 2 * _SHORTEST_RUN or not _may_change(blocks[kept], self._spans):
            return []
        starts = first_blocks(blocks[kept], _cost, self._differ, _SHORTEST_RUN)
        # Settings that change all the time are a schedule or a nonlinear law.
        if len(starts) > _MOST_RETUNES:
            return []
        runs = [each.sum(axis=0) for each in np.split(blocks[kept], starts)]
        rows = []
        for start, (before, after) in zip(starts, pairwise(runs), strict=True):
            first, stop = edges[kept[start - _SHORTEST_RUN]], edges[kept[start + _SHORTEST_RUN - 1] + 1]
            rows.append(int(first) + self._moment(int(first), int(stop), before, after))
        return sorted(set(rows))

    def _differ(self, one: Floats, other: Floats) -> bool:
        return bool(_contrast(one, other, self._spans).max() > 1)

    def _moment(self, first: int, stop: int, before: Floats, after: Floats) -> int:
        """Each row votes for the law that explains it better, on the spans that tell the two apart."""
        advantage, telling = np.zeros(stop - first), _contrast(before, after, self._spans)
        for at in np.flatnonzero(telling >= min(1.0, telling.max())):
            changes = self._changes(first, stop, self._spans[at])
            old, new = ((changes[-1] - _weights(each)[at] @ changes[:-1]) ** 2 for each in (before, after))
            advantage += np.roll((new - old) / (new + old + 1e-300), -self._spans[at]) * telling[at]
        return turning_row(advantage)

    def law(self, first: int, stop: int) -> ControlLaw | None:
        """None unless a PID explains the blocks within these rows."""
        sums = self._blocks[(self._edges[:-1] >= first) & (self._edges[1:] <= stop)].sum(axis=0)
        if self._record.sp is None or sums[0, -1, -1] < _FEWEST_ROWS / 2:
            return None
        weights = _weights(sums)
        unexplained = np.where(sums[:, -1, -1] > 10 * self._spans, _left(sums, weights) / (sums[:, -1, -1] + 1e-300), 1)
        best = int(unexplained.argmin())
        kc, ki = weights[best, :2]
        shares = weights[best, :2] ** 2 * np.diagonal(sums[best])[:2] / sums[best, -1, -1]
        # An integral that is quicker than the log's rows cannot be told from the gain.
        if unexplained[best] > _CONVINCING or abs(kc) < abs(ki) or (kc * ki < 0 and shares[1] > _LEAST_EXCESS):
            return None
        has_integral = kc * ki > 0 and shares[1] > 1e-4
        return ControlLaw(float(kc), float(kc / ki * self._record.interval) if has_integral else None)


def _weights(sums: Floats) -> Floats:
    products = sums[..., :-1, :-1]
    ridge = (1e-6 * products + 1e-200) * _IDENTITY
    return np.asarray(np.linalg.solve(products + ridge, sums[..., :-1, -1:])[..., 0])


def _left(sums: Floats, weights: Floats) -> Floats:
    """For each span, the squares that these weights leave."""
    explained = 2 * sums[..., :-1, -1] - (sums[..., :-1, :-1] @ weights[..., None])[..., 0]
    return np.asarray(np.maximum(sums[..., -1, -1] - (weights * explained).sum(axis=-1), 0))


def _cost(sums: Floats) -> float:
    return float(sums[:, -1, -1].sum() - (_weights(sums) * sums[:, :-1, -1]).sum())


def _contrast(one: Floats, other: Floats, spans: Integers) -> Floats:
    """For each span, how plainly the two laws differ. Above 1 they do."""
    ours, theirs, sides, misfits = _weights(one), _weights(other), [], []
    for sums, own, foreign in ((one, ours, theirs), (other, theirs, ours)):
        total, left = sums[..., -1, -1] + 1e-300, _left(sums, own)
        misfits.append(left / total)
        bias = _BIAS * left / np.maximum(total - left, 1e-9 * total)
        needed = _LEAST_EXCESS * total + left * (bias + _CHANCE * spans / np.maximum(total, 1))
        is_telling = (left < _MOST_UNEXPLAINED * total) & (total >= _FEWEST_ROWS)
        sides.append(np.where(is_telling, (_left(sums, foreign) - left) / needed, 0))
    sizes = np.abs([ours[..., :2], theirs[..., :2]])
    apart, misfit = (sizes.max(axis=0) > _LEAST_RATIO * sizes.min(axis=0)).any(axis=-1), np.maximum(*misfits)
    # A span as long as a cycle sees little of it. One that fits far better and finds the laws alike overrules it.
    alike = np.where(apart, np.inf, misfit).min(axis=-1, keepdims=True)
    return np.where(apart & (misfit < _FAR_BETTER * alike), np.minimum(*sides), 0.0)


def _may_change(blocks: Floats, spans: Integers) -> bool:
    """Each block against the next but one, and all that come before it against the rest."""
    before = np.cumsum(blocks, axis=0)[:-1]
    after = np.cumsum(blocks[::-1], axis=0)[::-1][1:]
    return bool(
        max(_contrast(blocks[:-2], blocks[2:], spans).max(), _contrast(before, after, spans).max()) > _SUSPICIOUS
    )
