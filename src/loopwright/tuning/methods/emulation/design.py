"""Mhaskar, El-Farra and Christofides (2005): the fixed PID that best emulates a nonlinear controller."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import FILTER_RATIO, PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.tuning.method import decline
from loopwright.tuning.methods.emulation.level_one import Ranges, classical_ranges
from loopwright.tuning.methods.emulation.level_two import Match
from loopwright.tuning.methods.emulation.references import reference_cases
from loopwright.tuning.methods.options import EmulationOptions
from loopwright.tuning.methods.programmable import default_tau_cl
from loopwright.tuning.optima.family_search import best_on_ladder
from loopwright.tuning.optima.peak_limits import PeakLimit, PeakLimits
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.tuning.proposal import Claims, Proposal
from loopwright.tuning.search.requirements import SettingBound
from loopwright.wording import nonlinear as words
from loopwright.wording.audience import option
from loopwright.wording.methods import bound as bound_phrase
from loopwright.wording.methods import set_by

# Without a bound on Ms the only demand is stability, and this peak stands for its edge.
_BARELY_STABLE = 20.0
# Beyond this mismatch of the PV, relative to the reference's own error, the PID does not follow.
_FOLLOWS = 0.25
# Each rung of the ladder of references is this much faster than the one below.
_FASTER = 2.0
# A setting or a limit is active within these distances, in logarithms.
_ON_A_BOUND, _ON_A_LIMIT = 1e-3, 2e-3


def emulation(problem: Problem, type: str, options: EmulationOptions) -> Proposal:
    """As in the paper, the loop only has to be stable, unless the user bounds Ms."""
    if problem.specification.ms:
        return robust_emulation(problem, type, options)
    return _emulation(problem, type, options, _BARELY_STABLE, _first_tau_cl(problem, type, options))


def robust_emulation(problem: Problem, type: str, options: EmulationOptions) -> Proposal:
    """Within the PID's limits, with the reference's speed chosen for the least cost, so that it compares fairly."""
    peak, usual = problem.specification.max_sensitivity, _first_tau_cl(problem, type, options)
    qualifier = "" if problem.specification.ms else "robust"

    @cache
    def at_rung(rung: int) -> tuple[Proposal, Controller]:
        found = _emulation(
            problem, type, options, peak, float(f"{usual / _FASTER**rung:.2g}") if rung else usual, qualifier
        )
        return replace(found, qualifier=qualifier) if rung else found, found.controller

    process = problem.process
    is_free = process.is_nonlinear and process.limits_the_gain(type) and not (options.tau_cl or options.reference)
    return (is_free and type != "p" and best_on_ladder(at_rung, problem)) or at_rung(0)[0]


def _first_tau_cl(problem: Problem, type: str, options: EmulationOptions) -> float:
    plant = problem.design_model
    if type == "pid" and not problem.specification.type and plant.relative_order < 2 and not plant.delay:
        decline(f"a plant of relative order 1 gets the PI, unless {option('type', 'pid')} is given")
    return options.tau_cl or default_tau_cl(problem)


def _emulation(
    problem: Problem, type: str, options: EmulationOptions, peak: float, tau_cl: float, qualifier: str = ""
) -> Proposal:
    """The design gets the `qualifier` only if the bound `peak` on Ms has changed it."""
    ranges = classical_ranges(problem, type, tau_cl, options)
    try:
        return _matched(problem, type, options, peak, tau_cl, qualifier, ranges)
    except _OutOfRangeError:
        # The rules know nothing of an unstable plant, or of one that changes much.
        wider = classical_ranges(problem, type, tau_cl, options, with_optimum=True)
        return _matched(problem, type, options, peak, tau_cl, qualifier, wider)


class _OutOfRangeError(DeclinedError):
    """No settings within the ranges keep the limits."""


def _matched(
    problem: Problem, type: str, options: EmulationOptions, peak: float, tau_cl: float, qualifier: str, ranges: Ranges
) -> Proposal:
    match = pose(problem, type, tau_cl, ranges, options)
    # In the contest with the PID, a lighter filter than the PID's would be an unfair gain.
    is_filter_held = bool(qualifier) and options.tau_filter is None and "tf" not in problem.specification.bounds
    slack = partial(_slack, problem, peak, is_filter_held)
    differences = match.shortcut_differences if options.approximate else match.differences
    start = _start(match, ranges, approximate=options.approximate)
    free = match.least_squares(differences, start)
    limited = min(slack(match.controller(free))) < 0
    robust = ranges.settings.get("optimal")
    point = match.within_limits(differences, start, free, slack, robust) if limited else free
    if point is None:
        demand = "is stable" if peak == _BARELY_STABLE else f"is stable with Ms and Mt at most {peak:g}"
        raise _OutOfRangeError(
            f"No {type.upper()} within the ranges {demand}.",
            f"Widen the ranges with {option('alpha')} or {option('bounds')}, or ask for a slower response with "
            f"{option('tau_cl')}.",
        )

    controller, mismatch, active = match.controller(point), match.mismatch(point), _active_bounds(match, point)
    limits = [bound_phrase(*bound, value) for bound, value in active.items()]
    if min(slack(controller)) < _ON_A_LIMIT:
        limits.append(words.robustness_or_noise())
    reference_kind = "given" if options.reference else "linearising" if match.cases[0].response else "optimal"
    notes = [words.emulates(reference_kind, tau_cl, mismatch)]
    if limits:
        notes.append(set_by(limits))
    warnings: tuple[str, ...] = ()
    if mismatch > _FOLLOWS:
        warnings = (
            words.shortcut_invalid(mismatch) if options.approximate else words.reference_not_followed(type, mismatch),
        )
    full = match.differences(point)
    minimised = match.shortcut_differences(point) if options.approximate else full
    details = {
        "full_cost": float(full @ full),
        "effort_weight": match.weight,
        "tau_cl": tau_cl,
        "reference": reference_kind,
        "mismatch": mismatch,
        "bounds": match.signed_bounds,
        "active_bounds": [str(bound) for bound in active],
        "rules": {name: pid.standard._asdict() for name, pid in ranges.settings.items()},
    }
    claims, reference = Claims(cost=float(minimised @ minimised)), match.cases[0].reference
    return Proposal(
        type,
        controller,
        claims,
        details,
        (*notes, *ranges.notes),
        warnings,
        reference=reference,
        qualifier=qualifier if limited else "",
    )


@once_per_problem
def _peak_limits(problem: Problem, peak: float) -> PeakLimits:
    """`peak` on the design model, and the wider bound on each of the others that the process may be."""
    process, wider = problem.process, max(peak, problem.specification.max_worst_sensitivity)
    others = (PeakLimit(model, None, wider) for model in process.uncertainty.model_set)
    return PeakLimits((PeakLimit(process.design_model, None, peak), *others), process.sampling)


def _slack(
    problem: Problem, peak: float, is_filter_held: bool, controller: PID, *, quickly: bool = False
) -> list[float]:
    """The logarithmic distance to each limit on robustness and noise."""
    process, specification, limits = problem.process, problem.specification, _peak_limits(problem, peak)
    slack = limits.quick_slack(controller) if quickly else [limits.least_slack(controller)]
    if process.uncertainty.noise and (jitter := process.op_jitter(controller)):
        slack.append(math.log(specification.jitter_limit / jitter))
    if is_filter_held and controller.kd:
        slack.append(math.log(FILTER_RATIO * controller.tf * controller.kp / controller.kd))
    return slack


def _start(match: Match, ranges: Ranges, *, approximate: bool) -> Floats:
    """The first rule's settings for the shortcut. For the full problem, the best of all rules and the shortcut."""
    rules = [match.point(pid) for pid in ranges.settings.values()]
    if approximate:
        return rules[0]
    starts = [match.least_squares(match.shortcut_differences, rules[0]), *rules]
    return min(starts, key=lambda point: float(np.sum(match.differences(point) ** 2)))


def _active_bounds(match: Match, point: Floats) -> dict[SettingBound, float]:
    active = {}
    for (name, (low, high)), log_size in zip(match.bounds.items(), point, strict=True):
        for bound, end in ((SettingBound(name, "low"), low), (SettingBound(name, "high"), high)):
            if abs(log_size - math.log(end)) < _ON_A_BOUND:
                active[bound] = end
    return active


def pose(problem: Problem, type: str, tau_cl: float, ranges: Ranges, options: EmulationOptions) -> Match:
    """Level 2's problem: the reference responses, and the ranges with one for the filter."""
    bounds = dict(ranges.bounds)
    if type == "pid" and options.tau_filter is None:
        low, high = problem.specification.bounds.get("tf", (0.0, math.inf))
        bounds["tf"] = (
            low if low > 0 else min(bounds["td"][0], high) / 10,
            high if high < math.inf else max(bounds["td"][1], 10 * low),
        )
    cases = reference_cases(problem, next(iter(ranges.settings.values())), tau_cl, options)
    weight = options.effort_weight
    if weight is None:
        # The largest swings of PV and OP then count alike, whatever their units.
        first = cases[0].reference
        weight = float(np.abs(first.setpoint - first.pv).max() / np.abs(first.op - cases[0].initial_op).max()) ** 2
    limits = problem.operating_range.model.input_limits
    return Match(cases, bounds, problem.design_model.control_sign, options.tau_filter or 0.0, weight, limits)
