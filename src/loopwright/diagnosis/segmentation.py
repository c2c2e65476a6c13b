"""A sequence of blocks joined into a few runs that differ, from the bottom up.

Each block is an array of sums, so that a run's array is the sum of its blocks'.
"""

from collections.abc import Callable
from itertools import accumulate

import numpy as np

from loopwright.core.arrays import Floats

MOST_BLOCKS = 120


def first_blocks(
    blocks: Floats, cost: Callable[[Floats], float], differ: Callable[[Floats, Floats], bool], shortest: int
) -> list[int]:
    """The block with which each run but the first begins.

    Of the neighbours that do not `differ`, those are joined whose `cost` rises least. A run of fewer than `shortest`
    blocks differs from none.
    """
    sums, lengths = list(blocks), [1] * len(blocks)
    costs = [cost(each) for each in sums]

    def rise(at: int) -> float:
        if min(lengths[at : at + 2]) >= shortest and differ(sums[at], sums[at + 1]):
            return np.inf
        return cost(sums[at] + sums[at + 1]) - costs[at] - costs[at + 1]

    rises = [rise(at) for at in range(len(sums) - 1)]
    while rises and min(rises) < np.inf:
        at = rises.index(min(rises))
        sums[at] = sums[at] + sums.pop(at + 1)
        lengths[at] += lengths.pop(at + 1)
        costs[at] += costs.pop(at + 1) + rises.pop(at)
        for pair in range(max(at - 1, 0), min(at + 1, len(rises))):
            rises[pair] = rise(pair)
    return list(accumulate(lengths[:-1]))


def turning_row(advantage: Floats) -> int:
    """How many rows come before a change. `advantage` is what each row gains by being put before it."""
    return int(np.argmax(np.append(0.0, np.cumsum(advantage))))
