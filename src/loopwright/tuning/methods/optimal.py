"""The fixed PI and PID with the least IAE that the limits on robustness and noise allow."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import cast

from loopwright.analysis.sampling import CONTINUOUS
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.errors import DeclinedError
from loopwright.simulation.plan import MOST_STEPS_TO_REST
from loopwright.simulation.response import Metrics
from loopwright.simulation.scenario import Scenario, Step
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT
from loopwright.tuning.method import MethodOptions
from loopwright.tuning.optima.heat_up import ARRIVAL_BAND, best_heat_up
from loopwright.tuning.optima.installed_runs import TRACKING_SHARES, overshoot_of
from loopwright.tuning.optima.installed_search import SETTING_ERROR, Aim, Installed, best_installed
from loopwright.tuning.optima.robust_optimum import Solution, best_fixed, for_loads, for_tracking, within_overshoot
from loopwright.tuning.options import Goal
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.tuning.proposal import Claims, Proposal
from loopwright.tuning.runs import JUDGING, Runner
from loopwright.tuning.search.optimum import WEAKEST_INTEGRAL
from loopwright.tuning.search.requirements import Constraint, NoiseLimit, RobustnessConstraint, SettingBound
from loopwright.tuning.search.weight import OVERSHOOT_LIMIT, best_weight
from loopwright.wording import methods as words
from loopwright.wording.audience import option

# The phase, in radians at the crossover, from which the allowance for dead time holds a design back.
_COSTLY_PHASE = 0.15
# A set-point weight above this is shown as 1.
_FULL_WEIGHT = 0.995
_TO_REST = replace(JUDGING, most_steps=MOST_STEPS_TO_REST)


def optimal(problem: Problem, type: str, options: MethodOptions) -> Proposal:
    """Least IAE for the goal."""
    return on_real_moves(problem, type)


@once_per_problem
def on_real_moves(problem: Problem, type: str) -> Proposal:
    """The optimum on the real moves where their size matters, and else that on the linear model."""
    linear, goal = on_linear_model(problem, type), problem.specification.goal
    limit = OVERSHOOT_LIMIT if goal == "setpoint" else REAL_OVERSHOOT_LIMIT
    if type == "p" or not _needs_installed_search(problem, linear, limit):
        return linear
    return _on_installed_loop(problem, type, Aim(TRACKING_SHARES[goal], limit))


def best_for_goal(problem: Problem, type: str, goal: Goal) -> PID:
    """The fixed controller that another method is measured against. Tracking means the real moves on the equations."""
    on_equations = goal == "setpoint" and _is_tuned_on_equations(problem)
    found = _installed(problem, type, Aim(TRACKING_SHARES[goal], OVERSHOOT_LIMIT)) if on_equations else None
    return found.solution.optimum.controller if found else best_fixed(problem, type, goal)


def low_overshoot(problem: Problem, type: str, options: MethodOptions) -> Proposal:
    """Least IAE among the controllers that also keep the set-point overshoot within the tighter limit."""
    if type == "p":
        raise DeclinedError("A P controller has no set-point weight to shape.", "Ask for a PI or PID.")
    if not _is_tuned_on_equations(problem):
        linear = _propose(problem, type, within_overshoot(problem, for_loads(problem, type), "load"), "load")
        if not _needs_installed_search(problem, linear, OVERSHOOT_LIMIT):
            return linear
    return _on_installed_loop(problem, type, Aim(TRACKING_SHARES[problem.specification.goal], OVERSHOOT_LIMIT))


def low_overshoot_if_needed(problem: Problem, type: str, options: MethodOptions) -> Proposal | None:
    """Only where the linear optimum overshoots. Someone who names the type gets that type's optimum as it is."""
    if problem.specification.type or problem.specification.goal == "setpoint":
        return None
    if problem.design_model.integrators > 0 and min(problem.target.form.weights or (0,)) == 1:
        # Without a set-point weight, only giving up the integral action stops an integrator's overshoot.
        return None
    try:
        linear = on_linear_model(problem, type)
    except DeclinedError:
        return None
    if not linear.claims.overshoots or _needs_installed_search(problem, linear, REAL_OVERSHOOT_LIMIT):
        return None
    return low_overshoot(problem, type, options)


@once_per_problem
def on_linear_model(problem: Problem, type: str) -> Proposal:
    """The optimum for small steps. For a load, the set-point weight is chosen afterwards."""
    if problem.specification.goal == "setpoint" and type != "p" and not _is_tuned_on_equations(problem):
        return _propose(problem, type, for_tracking(problem, type), "setpoint")
    proposal = _propose(problem, type, for_loads(problem, type), "load")
    overshoot = _on_design_model(problem, proposal.controller, "setpoint").overshoot_percent or 0.0
    if type == "p" or overshoot <= 100 * OVERSHOOT_LIMIT:
        return proposal
    # The design model errs on the late side, so a near miss on it is none on the plant.
    notes = (
        [words.overshoot_not_held(100 * OVERSHOOT_LIMIT, overshoot)] if overshoot > 100 * OVERSHOOT_LIMIT + 1 else []
    )
    return replace(proposal, notes=(*proposal.notes, *notes), claims=replace(proposal.claims, overshoots=True))


def _is_tuned_on_equations(problem: Problem) -> bool:
    """A design that is to be judged on another plant must not be tuned on that plant."""
    return problem.process.is_nonlinear and problem.process.other_plant is None


def _needs_installed_search(problem: Problem, linear: Proposal, overshoot_limit: float) -> bool:
    """Whether the linear model misses something: the equations, or a limit that the OP meets in a move."""
    if _is_tuned_on_equations(problem) or problem.is_heat_up:
        return True
    if problem.op_start is None or problem.process.other_plant is not None:
        return False
    controller = problem.limited(linear.controller)
    low, high = controller.limits or (-math.inf, math.inf)
    for move in problem.judged_moves:
        response = problem.runner.run(problem.process.judged.simulated, controller, problem.move_scenario(move))
        op = response.at(response.step_times).op
        meets_a_limit = op[1:].max() >= high or (op[1:].min() <= low < problem.op_start)
        if meets_a_limit or overshoot_of(response) > overshoot_limit:
            return True
    return False


@once_per_problem
def _installed(problem: Problem, type: str, aim: Aim) -> Installed | None:
    linear = for_loads(problem, type)
    found = best_heat_up(problem, linear) if problem.is_heat_up else best_installed(problem, linear, aim)
    if type == "pid" and not any(linear.requirements.bounds.get(name, (0,))[0] for name in ("kd", "td")):
        # A derivative can always be left out, and the search in logarithms cannot reach zero.
        with suppress(DeclinedError):
            pi = _installed(problem, "pi", aim)
            if pi and (found is None or found.fails):
                return replace(pi, stands_in=True)
            return min(filter(None, (pi, found)), key=lambda each: each.rank(aim), default=None)
    return found


def _on_installed_loop(problem: Problem, type: str, aim: Aim) -> Proposal:
    found = _installed(problem, type, aim)
    if found is None:
        raise DeclinedError(
            f"No {type.upper()} within the limits was found that completes the move.",
            f"Try a smaller move, a higher {option('ms')}, or {option('method', 'model-based')}.",
        )
    goal, optimum = problem.specification.goal, found.solution.optimum
    limits = _active_limits(problem, found.solution, goal)
    if found.held_by_overshoot:
        limits.pop("none", None)
        limits["overshoot"] = words.real_overshoot_limit(100 * aim.overshoot_limit, 100 * SETTING_ERROR)
    claims = Claims(goal, optimum.cost, overshoots=found.overshoot > aim.overshoot_limit)
    notes = (words.tuned_on_real_moves(goal, nonlinear=problem.process.is_nonlinear),)
    if problem.is_heat_up:
        notes = (words.tuned_for_heat_up(100 * ARRIVAL_BAND),)
        if "none" in limits:
            limits["none"] = words.heat_up_unlimited()
    proposal = Proposal(type, optimum.controller, claims, notes=notes)
    return _described(problem, type, found.solution, proposal, limits, stands_in=found.stands_in)


def _on_design_model(problem: Problem, controller: Controller, goal: Goal) -> Metrics:
    step = (Step(1.0),)
    scenario = Scenario(load=step) if goal == "load" else Scenario(setpoint=step)
    return Runner(problem.process.sampling.scan).run(problem.design_model, controller, scenario, _TO_REST).metrics


def _propose(problem: Problem, type: str, solution: Solution, goal: Goal) -> Proposal:
    controller, form, scan = solution.optimum.controller, problem.target.form, problem.process.sampling.scan
    if goal == "load":
        controller = form.weighted(controller, best_weight(problem.design_model, controller, form, scan))
    metrics = _on_design_model(problem, controller, goal)
    claims = Claims(goal, abs(metrics.final_error or 0.0) if type == "p" else metrics.iae)
    limits = _active_limits(problem, solution, goal)
    return _described(problem, type, solution, Proposal(type, controller, claims), limits)


def _described(
    problem: Problem,
    type: str,
    solution: Solution,
    proposal: Proposal,
    limits: dict[str, str],
    *,
    stands_in: bool = False,
) -> Proposal:
    """With the limits that set it, and what becomes of it in a controller that has no set-point weight."""
    controller = cast(PID, proposal.controller)
    claims = replace(proposal.claims, derivative_useless=type == "pid" and not (controller.kd or stands_in))
    details: dict[str, object] = {"cost": claims.cost, "goal": claims.goal or "both", "limits": list(limits)}
    notes = [*proposal.notes, words.set_by(list(limits.values()))]
    if claims.derivative_useless:
        notes.append(words.derivative_left_out())
    elif stands_in:
        notes.append(words.no_pid_found())
    if controller.b < _FULL_WEIGHT and not problem.target.block:
        overshoot = _largest_overshoot_percent(problem, replace(controller, b=1.0))
        details["overshoot_percent_unweighted"] = overshoot
        notes.append(words.without_weight(overshoot))
    if problem.process.is_nonlinear and not problem.target.block and (controller.c or controller.tracking_time):
        overshoot = _largest_overshoot_percent(problem, replace(controller, c=0.0, tracking_time=None))
        notes.append(words.without_shaping(controller.c, controller.tracking_time is not None, overshoot))
    if solution.only_integral:
        details["only_integral"] = True
        notes.append(words.only_integral(abs(controller.ki), problem.process.time_unit))
    if solution.assumed_delay:
        details["assumed_delay"] = solution.assumed_delay
    return replace(proposal, claims=claims, details=details, notes=tuple(notes))


def _largest_overshoot_percent(problem: Problem, controller: Controller) -> float | None:
    """Over all the judged moves. None if one of them does not settle."""
    largest = 0.0
    for move in problem.judged_moves:
        scenario = replace(problem.move_scenario(move), horizon=None)
        response = problem.runner.run(problem.process.judged.simulated, problem.limited(controller), scenario, _TO_REST)
        if response.metrics.overshoot_percent is None:
            return None
        largest = max(largest, response.metrics.overshoot_percent)
    return largest


def _active_limits(problem: Problem, solution: Solution, goal: Goal | None) -> dict[str, str]:
    """Each limit that holds the design back: its name in the JSON, and its words."""
    specification = problem.specification
    phrases = words.search_limits(
        max_sensitivity=specification.max_sensitivity,
        worst_ms=specification.max_worst_sensitivity,
        jitter_percent=specification.jitter_limit,
        weakest_integral=WEAKEST_INTEGRAL,
        from_log=problem.process.from_log,
    )
    phrases["default-speed"] = words.default_speed(solution.assumed_delay, problem.process.time_unit)
    phrases["usable-ti"] = words.usable_ti()
    limits = {}
    # A limit on noise or on a setting holds the gain down. Ms then only shapes the rest, so it is named after them.
    for constraint in sorted(solution.optimum.active, key=lambda each: isinstance(each, RobustnessConstraint)):
        name = _name_of(constraint, problem, solution, goal)
        if isinstance(constraint, SettingBound) and name not in phrases:
            limits[name] = words.bound(*constraint)
        else:
            limits[name] = phrases[name]
        if name == "robustness" and _allowance_is_costly(problem, solution):
            limits["dead-time-allowance"] = phrases["dead-time-allowance"]
    return limits or {"none": phrases["none"]}


def _name_of(constraint: Constraint, problem: Problem, solution: Solution, goal: Goal | None) -> str:
    match constraint:
        case NoiseLimit():
            return "noise"
        case SettingBound("ki", "low") if goal == "setpoint" and "ki" not in problem.specification.bounds:
            return "integral-floor"
        case SettingBound("ti", "low") if "ti" not in problem.specification.bounds:
            return "usable-ti"
        case SettingBound(setting) if setting == "td/ti" or not problem.gains_capped:
            return f"bound-{setting}"
        case SettingBound():
            return "trusted-gains"
        case RobustnessConstraint(source="sampling"):
            return "scan"
        case RobustnessConstraint(source="filter"):
            return "derivative-filter"
        case RobustnessConstraint(source="model set"):
            return "operating-range" if problem.process.is_nonlinear else "uncertainty"
    return "default-speed" if solution.assumed_delay else "robustness"


def _allowance_is_costly(problem: Problem, solution: Solution) -> bool:
    """Whether the dead time that was added to the model's own is what holds the gain down."""
    own_delay = problem.process.nominal.linear.delay
    added = problem.design_model.delay - own_delay
    if added <= own_delay:
        return False
    crossovers = CONTINUOUS.curve(problem.design_model, solution.optimum.controller).gain_crossovers
    return added * float(crossovers.max(initial=0)) > _COSTLY_PHASE
