"""When a loop began to behave in another way: the size of its error, octave by octave, shifts and stays there."""

from itertools import pairwise

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.diagnosis.segmentation import MOST_BLOCKS, first_blocks, turning_row
from loopwright.diagnosis.signals import EvenRecord, moving_mean

_FEWEST_ROWS = 300
_SHORTEST_RUN = 3
_WIDTHS = (1, 3, 9, 27, 81, 243)
# A shift is by this factor at least, and by this many standard errors.
_LEAST_RATIO, _CHANCE = 1.7, 6.0
_MOST_SHIFTS = 4


def shifts(record: EvenRecord, usable: Mask) -> list[int]:
    """The first row of each new behaviour. One that comes and goes all the time is a single behaviour."""
    rows = np.flatnonzero(usable)
    count = min(len(rows) // _FEWEST_ROWS, MOST_BLOCKS)
    if count < 2 * _SHORTEST_RUN or not np.ptp(record.error[rows]):
        return []
    bands = _band_sizes(record.error[rows])
    edges = np.linspace(0, len(rows), count + 1).astype(int)
    sizes = np.log(np.add.reduceat(bands, edges[:-1], axis=1) / np.diff(edges)).T
    blocks = np.stack([np.ones_like(sizes), sizes, sizes**2], axis=1)
    shortest = _SHORTEST_RUN
    while len(starts := first_blocks(blocks, _cost, _differ, shortest)) > _MOST_SHIFTS:
        shortest *= 2
    levels = [np.exp(np.median(each, axis=0))[:, None] for each in np.split(sizes, starts)]
    found = []
    for start, (before, after) in zip(starts, pairwise(levels), strict=True):
        near = slice(edges[start - _SHORTEST_RUN], edges[start + _SHORTEST_RUN])
        # The likelihood of exponential sizes. A wide band has fewer independent rows.
        gain = bands[:, near] * (1 / after - 1 / before) + np.log(after / before)
        advantage = (gain.clip(-3, 3) / np.sqrt(_WIDTHS[:-1])[:, None]).sum(axis=0)
        found.append(int(rows[min(near.start + turning_row(advantage), len(rows) - 1)]))
    return sorted(set(found))


def _band_sizes(error: Floats) -> Floats:
    smooth = [moving_mean(error, width) for width in _WIDTHS]
    return np.abs(np.diff(smooth, axis=0)) + 0.02 * np.abs(error - np.median(error)).mean()


def _squares(sums: Floats) -> Floats:
    return np.asarray((sums[2] - sums[1] ** 2 / sums[0]).clip(0))


def _cost(sums: Floats) -> float:
    return float(_squares(sums).sum())


def _differ(one: Floats, other: Floats) -> bool:
    shift = np.abs(one[1] / one[0] - other[1] / other[0])
    scatter = np.sqrt((_squares(one) + _squares(other)) / (one[0] + other[0] - 2))
    chance = _CHANCE * scatter * np.sqrt(1 / one[0] + 1 / other[0])
    return bool(np.any(shift > np.maximum(np.log(_LEAST_RATIO), chance)))
