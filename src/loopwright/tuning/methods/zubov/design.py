"""Kazantzis, Kravaris, Tseronis and Wright (2002): the least quadratic cost on the nonlinear plant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from loopwright.analysis.zubov import default_effort_weight
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.loops.breaking import require_states
from loopwright.tuning.method import decline
from loopwright.tuning.methods.options import ZubovOptions
from loopwright.tuning.methods.zubov.families import Family, family_of
from loopwright.tuning.methods.zubov.search import Attempt, SeriesSearch, SeriesSolution
from loopwright.tuning.optima.family_search import best_on_ladder
from loopwright.tuning.optima.peak_limits import PeakLimit, PeakLimits
from loopwright.tuning.optima.robust_optimum import best_fixed
from loopwright.tuning.options import Move
from loopwright.tuning.problems.operating_range import require_reachable
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.tuning.proposal import Claims, Proposal, SweepPoint
from loopwright.tuning.search.form import Form
from loopwright.tuning.search.optimum import WEAKEST_INTEGRAL
from loopwright.wording import nonlinear as words
from loopwright.wording.audience import option
from loopwright.wording.methods import bound as bound_phrase
from loopwright.wording.methods import set_by

# A bound is active within this distance, and a setting is at an extreme within that of the search's box.
_ON_A_BOUND, _NEAR_THE_EDGE = 1e-4, 0.5
# On each rung of the ladder of weights, the OP is this much cheaper than on the one below.
_CHEAPER = 20.0
# The logarithm of Ti/Td from which a PID starts, where the optimal design has no derivative.
_SHORT_TD = 4.0
# Below this Td/Ti a derivative does nothing.
_IDLE_TD = 1e-4


def zubov(problem: Problem, type: str, options: ZubovOptions) -> Proposal:
    """As in the paper Ms is free, unless the user bounds it or the loop is sampled."""
    specification = problem.specification
    # The cost knows nothing of a scan, so only a bound on Ms keeps a sampled loop stable.
    return _zubov(problem, type, options, specification.max_sensitivity if problem.target.scan else specification.ms)


def robust_zubov(problem: Problem, type: str, options: ZubovOptions) -> Proposal:
    """The same design if it keeps the usual bound on Ms, and else one that is held to it for a fair comparison."""
    specification = problem.specification
    if specification.ms or problem.target.scan:
        return zubov(problem, type, options)
    if not _has_free_weight(problem, type, options):
        with suppress(DeclinedError):
            free = zubov(problem, type, options)
            if _peak_limits(problem, specification.max_sensitivity).least_slack(free.controller) >= 0:
                return free
    return replace(_zubov(problem, type, options, specification.max_sensitivity), qualifier="robust")


def _has_free_weight(problem: Problem, type: str, options: ZubovOptions) -> bool:
    """Whether the weight on the OP can be chosen for the least cost. Something else must then limit the gain."""
    if options.effort_weight is not None or options.sweeps or type not in ("pi", "pid"):
        return False
    return problem.process.is_nonlinear and problem.process.limits_the_gain(type)


def _best_weight(
    problem: Problem, type: str, options: ZubovOptions, peak: float, usual: float
) -> tuple[float, list[Floats]]:
    """And its settings, as a start. They are found on the linearisation, which is quick, each from the last."""
    last: list[Floats] = []

    def at_rung(rung: int) -> tuple[tuple[float, list[Floats]], Controller]:
        weight = float(f"{usual / _CHEAPER**rung:.1g}")
        search = pose(problem, type, problem.operating_range.moves, replace(options, effort_weight=weight), peak, last)
        last[:] = [search.linear_optimum.point]
        return (weight, list(last)), search.family.controller(last[0])

    return best_on_ladder(at_rung, problem) or (usual, [])


def _zubov(problem: Problem, type: str, options: ZubovOptions, peak: float | None) -> Proposal:
    model = problem.process.nominal.linear
    weight = default_effort_weight(model) if options.effort_weight is None else options.effort_weight
    starts: list[Floats] = []
    if peak and _has_free_weight(problem, type, options):
        weight, starts = _best_weight(problem, type, options, peak, weight)
    options = replace(options, effort_weight=weight)
    search = pose(problem, type, problem.operating_range.moves, options, peak, starts)
    solution, family = search.solve(options.order), search.family
    chosen = solution.chosen
    if type in ("pi", "pid") and chosen.point[1] < family.box[1][0] + _NEAR_THE_EDGE:
        return _with_some_integral(problem, type, options, peak)
    active = [bound for bound, slack in search.slack(chosen.point).items() if slack < _ON_A_BOUND]
    errors = {attempt.order: attempt.error for attempt in solution.rejected}
    notes = [words.zubov_cost(weight, chosen.order, chosen.cost, chosen.simulated_cost, errors)]
    notes += [words.pade_in_series()] if model.delay and chosen.order else []
    notes += [set_by([bound_phrase(*bound)]) for bound in active]
    if not search.costs[0].integrates:
        notes.append(words.no_integral_action(has_bias=type != "state"))
    warnings = _series_warnings(solution, options.order)
    edges = (min(x - low, high - x) for x, (low, high) in zip(chosen.point, family.box, strict=True))
    if not active and min(edges) < _NEAR_THE_EDGE:
        warnings.append(words.setting_at_extreme())
    details = _attempt_details(family, chosen) | {
        "effort_weight": weight,
        "active_bounds": [str(bound) for bound in active],
        "rejected": [_attempt_details(family, attempt) for attempt in solution.rejected],
    }
    sweeps = {
        name: tuple(_sweep_point(problem, type, options, peak, name, value) for value in values)
        for name, values in options.sweeps.items()
    }
    claims = Claims("setpoint", chosen.cost, sweeps=sweeps)
    return Proposal(
        type,
        _without_idle_derivative(family.controller(chosen.point), problem.target.scan),
        claims,
        details,
        tuple(notes),
        tuple(warnings),
    )


def _with_some_integral(problem: Problem, type: str, options: ZubovOptions, peak: float | None) -> Proposal:
    """The cost has no load in it, so on a plant that integrates it is least with no integral action."""
    specification = problem.specification
    if specification.bounds.keys() & {"ti", "ki"}:
        raise DeclinedError(
            "The best integral gain is zero: the plant integrates, and the cost has no load in it.",
            f"Give the longest integral time with {option('bounds', form='ti=:TIME')}, or use "
            f"{option('method', 'optimal')}.",
        )
    longest = float(f"{best_fixed(problem, type, 'load').standard.ti / WEAKEST_INTEGRAL:.2g}")
    bounded = replace(
        problem, specification=replace(specification, bounds={**specification.bounds, "ti": (0.0, longest)})
    )
    found = _zubov(bounded, type, options, peak)
    return replace(found, notes=(*found.notes, words.integral_kept(longest, problem.process.time_unit)))


def pose(
    problem: Problem,
    type: str,
    moves: tuple[Move, ...],
    options: ZubovOptions,
    peak: float | None = None,
    starts: Sequence[Floats] = (),
) -> SeriesSearch:
    """The search for these moves. `peak`, if given, bounds Ms and Mt. `starts` replace the family's own."""
    model, ends = problem.operating_range.model, [end for move in moves for end in move]
    for end in ends:
        require_reachable(model, end)
    if options.controller:
        require_states(model, options.controller)
    family = family_of(problem, type, ends, options)
    if model.delay and family.controller(family.starts[0]).equations.plant_states:
        decline("behind a dead time, the states that a controller reads say too little of what the OP has yet to do")
    robustness = _peak_limits(problem, peak) if peak else None
    if not starts and peak and type in ("pi", "pid") and not options.controller:
        starts = _stable_starts(problem, type)
    family = replace(family, starts=list(starts) or family.starts)
    return SeriesSearch(model, family, moves, options.effort_weight or 0.0, robustness)


def _stable_starts(problem: Problem, type: str) -> list[Floats]:
    """The optimal design and a detuned one, if there is any. The grid of a bounded search is blind to instability."""
    try:
        log_gains = Form().log_gains(best_fixed(problem, type, "load"))
    except DeclinedError:
        return []
    if len(log_gains) < len(type):
        log_gains = np.append(log_gains, 2 * log_gains[0] - log_gains[1] - _SHORT_TD)
    return [log_gains, log_gains - np.log([2, 4, 2])[: len(log_gains)]]


@once_per_problem
def _peak_limits(problem: Problem, peak: float) -> PeakLimits:
    """Those of the PID, on the equations, since a controller may read their states."""
    operating_range = problem.operating_range
    model = operating_range.model.changed(delay=problem.design_model.delay)
    peaks = dict.fromkeys(operating_range.hardest, max(peak, problem.specification.max_worst_sensitivity))
    peaks[operating_range.point.pv] = peak
    return PeakLimits(tuple(PeakLimit(model, *each) for each in peaks.items()), problem.process.sampling)


def _without_idle_derivative(controller: Controller, scan: float) -> Controller:
    """A derivative that the search all but switched off serves only to shorten the usual tracking time."""
    if not (isinstance(controller, PID) and 0 < abs(controller.kd * controller.ki) < _IDLE_TD * controller.kp**2):
        return controller
    return replace(controller, kd=0.0, tf=0.0, tracking_time=max(controller.parameters["tracking_time"], scan))


def _series_warnings(solution: SeriesSolution, asked_order: int | None) -> list[str]:
    chosen = solution.chosen
    if solution.least_cost:
        extra_cost = max(chosen.simulated_cost / solution.least_cost - 1, 0)
        return [words.series_inexact(chosen.order, chosen.error, extra_cost)]
    return [words.series_diverges(asked_order)] if asked_order and not chosen.order else []


def _attempt_details(family: Family, attempt: Attempt) -> dict[str, object]:
    return {
        "cost": attempt.cost,
        "simulated_cost": attempt.simulated_cost,
        "solved_by": "series" if attempt.order else "simulation",
        "order": attempt.order,
        "settings": family.settings(attempt.point),
    }


def _sweep_point(
    problem: Problem, type: str, options: ZubovOptions, peak: float | None, name: str, value: float
) -> SweepPoint:
    moves = problem.operating_range.moves
    if name == "step":
        # A step's size is counted back from the end of the first move.
        end = moves[0][1]
        moves = ((end - value, end),)
    elif name == "order":
        options = replace(options, order=int(value))
    else:
        options = replace(options, effort_weight=value)
    try:
        search = pose(problem, type, moves, options, peak)
        found = search.solve(options.order).chosen
    except DeclinedError as error:
        return SweepPoint(value, declined=error.cause)
    return SweepPoint(value, search.family.settings(found.point), found.cost, found.simulated_cost, found.order)
