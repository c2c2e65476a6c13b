"""What counts as robust and as fragile. Tunings, checks, batches and exports all grade a loop here."""

import math
from typing import Literal

Grade = Literal["robust", "aggressive", "fragile", "unstable"]

DEFAULT_MS = 1.6
# Above this peak of Ms or Mt, a modest change in the process makes the loop oscillate.
FRAGILE_MS = 2.0
# A real move, on nonlinear equations or between the OP's limits, may overshoot by this share.
REAL_OVERSHOOT_LIMIT = 0.10
# Plain tuning tries the nonlinear controllers if the plant's gain varies by this factor.
WORTH_A_TRY = 1.25
# A figure within this factor of its limit counts as keeping it. That covers a search, and rounding to three figures.
NEAR_THE_LIMIT = 1.01


def exceeds(value: float | None, limit: float) -> bool:
    """Whether a figure is beyond its limit by more than the accuracy of a search."""
    return value is not None and value > limit * NEAR_THE_LIMIT


def is_fragile(peak: float) -> bool:
    """`peak` is the larger of Ms and Mt."""
    return exceeds(peak, FRAGILE_MS)


def grade_of(peak: float, max_sensitivity: float = DEFAULT_MS) -> Grade:
    """A loop is robust within the user's own bound, unless that bound allows a fragile one."""
    if peak == math.inf:
        return "unstable"
    if is_fragile(peak):
        return "fragile"
    return "aggressive" if exceeds(peak, max_sensitivity) else "robust"
