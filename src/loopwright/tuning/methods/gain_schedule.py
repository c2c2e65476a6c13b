"""A table of PID settings over the range of the moves, from the optimum at each of its break points."""

import math
from dataclasses import replace

import numpy as np

from loopwright.controllers.gain_schedule import GainSchedule
from loopwright.controllers.pid import PID
from loopwright.tuning.method import MethodOptions
from loopwright.tuning.methods import over_the_range
from loopwright.tuning.methods.over_the_range import gains_over_range, local_optimum
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.proposal import Proposal
from loopwright.wording import nonlinear as words

_MOST_POINTS = 12
# A further break point is added until the loop's gain is everywhere within this factor of what its neighbours have.
_CLOSE_ENOUGH = 1.1
# Break points stay this share of the range apart, or they would crowd round each jump in a lookup table's slope.
_LEAST_SPACING = 0.02
# Where the optimum has no derivative, a PID's table gets this share of Ti, which does next to nothing.
_LEAST_TD = 1e-3


def gain_schedule(problem: Problem, type: str, options: MethodOptions) -> Proposal:
    """Break points are added where straight lines between the others miss the plant most."""
    over_the_range.nonlinear_range(problem, type)
    gains = gains_over_range(problem, type)
    places = list(gains)
    optima = {pv: local_optimum(problem, type, pv) for pv in (places[0], places[len(places) // 2], places[-1])}
    while len(optima) < _MOST_POINTS and (pv := _worst_place(optima, gains)) is not None:
        optima[pv] = local_optimum(problem, type, pv)
    table = _schedule(_without_idle_middle(dict(sorted(optima.items()))), problem.operating_range.point.pv)

    def family(gain: float, stretch: float, weight: float) -> GainSchedule:
        kc, ti = (np.array(table.kc) * gain).tolist(), (np.array(table.ti) * stretch).tolist()
        return replace(table, kc=tuple(kc), ti=tuple(ti), b=weight)

    schedule = over_the_range.trimmed(problem, type, family, places)
    note = words.schedule_made(len(schedule.points), problem.specification.max_sensitivity)
    return over_the_range.with_gain_over_fixed(problem, Proposal(type, schedule, notes=(note,)))


def gain_schedule_if_worth_a_try(problem: Problem, type: str, options: MethodOptions) -> Proposal | None:
    return over_the_range.if_worth_a_try(problem, type, lambda: gain_schedule(problem, type, options))


def _worst_place(optima: dict[float, PID], gains: dict[float, float]) -> float | None:
    """Where the loop's gain with the interpolated Kc is farthest from that at the break points. None if it is close."""
    points = sorted(optima)
    kc = [abs(optima[pv].kp) for pv in points]
    loop_gains = np.log([size * gains[pv] for pv, size in zip(points, kc, strict=True)])
    misses = {
        pv: abs(math.log(float(np.interp(pv, points, kc)) * gain) - float(np.interp(pv, points, loop_gains)))
        for pv, gain in gains.items()
        if min(abs(pv - point) for point in points) >= _LEAST_SPACING * (points[-1] - points[0])
    }
    worst = max(misses, key=misses.__getitem__, default=None)
    return worst if worst is not None and misses[worst] > math.log(_CLOSE_ENOUGH) else None


def _without_idle_middle(optima: dict[float, PID]) -> dict[float, PID]:
    """Of three points, the middle one goes if the line between the others gives its settings anyway."""
    if len(optima) != 3:
        return optima
    first, middle, last = optima
    ends = {first: optima[first], last: optima[last]}
    between, own = _schedule(ends, middle).at_rest(), optima[middle]
    ratios = np.log([between.kp / own.kp, between.ki / own.ki])
    return ends if np.abs(ratios).max() < math.log(_CLOSE_ENOUGH) else optima


def _schedule(optima: dict[float, PID], pv: float) -> GainSchedule:
    kc, ti, td = np.transpose([pid.standard for pid in optima.values()])
    derivative = tuple(np.maximum(td, _LEAST_TD * ti)) if td.any() else ()
    return GainSchedule(tuple(optima), tuple(kc), tuple(ti), derivative, pv=pv)
