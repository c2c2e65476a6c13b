"""What the best nonlinear controller would gain over the recommended PID, by the figures that are reported."""

import math
from collections.abc import Sequence

from loopwright.tuning.design import Design
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT, WORTH_A_TRY, exceeds
from loopwright.tuning.judging.recommendation import cost_of, within_limits
from loopwright.tuning.problems.problem import Problem
from loopwright.wording import nonlinear as words

# A nonlinear controller is worth programming if it cuts the cost by this share.
_PAYS = 0.1


def _has_rivals(problem: Problem) -> bool:
    """Whether a nonlinear controller could take the place of the PI or PID that is asked for."""
    if not problem.process.is_nonlinear or problem.measurements or problem.target.block or problem.target.kept:
        return False
    return set(problem.specification.types) <= {"pi", "pid"}


def _gain_spread(problem: Problem) -> float:
    from loopwright.tuning.methods.over_the_range import gain_spread  # a linear plant does not need it

    return gain_spread(problem)


def is_worth_advice(problem: Problem) -> bool:
    """Whether the plant changes enough over the moves for the nonlinear controllers to be tried."""
    return _has_rivals(problem) and _gain_spread(problem) >= WORTH_A_TRY


def nonlinear_advice(problem: Problem, fixed: Design | None, designs: Sequence[Design]) -> list[str]:
    """One line, or none if no nonlinear controller could be installed."""
    if fixed is None or not _has_rivals(problem):
        return []
    overshoot = max(100 * REAL_OVERSHOOT_LIMIT, fixed.largest_overshoot_percent)
    rivals = [
        design
        for design in designs
        if design.made_by.advises
        and not design.fixed
        and design.settles
        and within_limits(problem, design)
        and not exceeds(design.largest_overshoot_percent, overshoot)
        and cost_of(problem, design) < math.inf
    ]
    if not rivals:
        return [words.no_nonlinear_rival() if is_worth_advice(problem) else words.nearly_linear(_gain_spread(problem))]
    if cost_of(problem, fixed) == math.inf:
        return []
    best = min(rivals, key=lambda design: cost_of(problem, design))
    cost, moves, load = (
        cost_of(problem, best, merit) / cost_of(problem, fixed, merit) for merit in (None, "setpoint", "load")
    )
    if cost > 1 - _PAYS:
        return [words.nonlinear_does_not_pay(best.id, cost)]
    return [words.nonlinear_pays(best.method, best.id, cost, moves, load)]
