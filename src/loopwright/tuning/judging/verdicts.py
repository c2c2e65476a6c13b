"""What the user should know about a design before installing it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from loopwright.simulation.scenario import Step
from loopwright.tuning.design import Design
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT, exceeds, grade_of, is_fragile
from loopwright.tuning.method import GIVEN
from loopwright.tuning.methods.catalogue import METHODS
from loopwright.tuning.optima.installed_runs import overshoot_of
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.problems.target import SAMPLING_SLACK
from loopwright.wording import reasons
from loopwright.wording import tuning as words
from loopwright.wording.structures import fragile_at, own_algorithm_not_judged, structure_overshoots

_LARGE_OVERSHOOT_PERCENT = 25.0
# The jitter is an estimate, so it is warned of only beyond this factor of its limit.
_JITTER_TOLERANCE = 1.05
# Ramps are tried from this share of the step's settling time, each longer than the last by this factor.
_SHORTEST_SHARE, _GROWTH = 0.05, 1.3
_MOST_RAMPS = 30
# A ramp is safe only if this many in a row are, since overshoot need not fall steadily as the ramp grows.
_IN_A_ROW = 4


def doubts_about(problem: Problem, design: Design) -> list[str]:
    """The warnings for a design that is recommended or checked."""
    return [
        *design.warnings,
        *_robustness_doubts(problem, design),
        *_inner_doubts(problem, design),
        *_limit_doubts(problem, design),
        *_practice_doubts(problem, design),
    ]


def overshoot_doubts(problem: Problem, design: Design) -> list[str]:
    """The warning that comes first: a real move overshoots, and the ramp that would prevent it."""
    if not (problem.has_real_moves and design.settles):
        return []
    overshoot = design.largest_overshoot_percent
    searched = design.made_by.optimal_within_limits or bool(design.loops and design.made_by is not GIVEN)
    if not exceeds(overshoot, 100 * REAL_OVERSHOOT_LIMIT if searched else _LARGE_OVERSHOOT_PERCENT):
        return []
    if design.loops:
        return [structure_overshoots(overshoot)]
    ramp, unit = safe_ramp(problem, design), problem.process.time_unit
    return [words.large_overshoot(overshoot, 100 * REAL_OVERSHOOT_LIMIT, ramp, unit, searched=searched)]


def verdict_on(problem: Problem, design: Design) -> str:
    """One sentence on settings that were checked."""
    if design.ms is None or design.mt is None:
        return reasons.unstable()
    if not design.settles:
        return reasons.fails_the_move()
    peak = design.peak
    if problem.process.is_nonlinear:
        peak = max(peak, design.worst_ms or 0.0)
    grade = grade_of(peak, problem.specification.max_sensitivity)
    has_offset = design.load.iae is None and bool(design.load.final_error)
    # The loop is stable where it rests, so being unstable elsewhere in the move makes it fragile.
    ms, mt = (
        max(getattr(each, name) or 0.0 for each in (design.margins, *design.loop_margins.values()))
        for name in ("ms", "mt")
    )
    return reasons.stable("fragile" if grade == "unstable" else grade, ms, mt, offset=has_offset)


def _robustness_doubts(problem: Problem, design: Design) -> Iterator[str]:
    specification = problem.specification
    if (sampled := problem.sampled_ms(design.controller)) and _sampling_matters(sampled, design, problem):
        yield words.long_scan(sampled)
    if design.ms and design.mt and is_fragile(design.margins.peak):
        yield words.fragile(design.ms, design.mt)
    elif design.worst_ms and design.worst_ms > specification.max_worst_sensitivity:
        process = problem.process
        yield words.fragile_within_uncertainty(
            design.worst_ms, from_log=process.from_log, from_ultimate_point=process.from_ultimate_point
        )


def _inner_doubts(problem: Problem, design: Design) -> Iterator[str]:
    """What the margins at the first break point do not show."""
    structure, block = design.controller.control_structure, problem.target.block
    for point in structure.breaks[1:] if design.stable else ():
        margins = design.loop_margins[point.name]
        if not margins.stable:
            yield point.if_unstable
        elif is_fragile(margins.peak):
            yield fragile_at(point.name, point.title, margins.peak)
    if block and block.vendor.algorithm and len(structure.parts) > 1:
        yield own_algorithm_not_judged(block.vendor.title)


def _sampling_matters(sampled_ms: float, design: Design, problem: Problem) -> bool:
    if design.ms is None:
        return sampled_ms < math.inf
    beyond_the_limit = exceeds(sampled_ms, SAMPLING_SLACK * problem.specification.max_sensitivity)
    return beyond_the_limit and sampled_ms > SAMPLING_SLACK * design.ms


def _limit_doubts(problem: Problem, design: Design) -> Iterator[str]:
    specification, method, peak = problem.specification, design.made_by, design.peak
    if method.honours_limits:
        if problem.target.block and exceeds(peak, specification.max_sensitivity):
            yield words.block_raises_peak(peak)
    elif method is not GIVEN and (specification.bounds or exceeds(peak, specification.ms or math.inf)):
        yield words.limits_not_applied(design.method)
    jitter = design.op_jitter_percent
    if jitter and jitter > _JITTER_TOLERANCE * specification.jitter_limit:
        yield words.op_jitter(jitter)


def _practice_doubts(problem: Problem, design: Design) -> Iterator[str]:
    if design.made_by is GIVEN:
        return
    has_derivative = design.in_pid_blocks and design.controller.control_structure.main.pid.kd
    if has_derivative and (objection := problem.objection_to_derivative):
        yield words.derivative_unwise(objection)
    if problem.specification.loop == "surge-level" and design.made_by.for_loop != "surge-level":
        yield words.surge_passed_on(next(method.name for method in METHODS if method.for_loop == "surge-level"))


def safe_ramp(problem: Problem, design: Design) -> float | None:
    """The shortest time, rounded up to two digits, over which every move keeps the limit. None if none was found."""
    plant = problem.process.judged.simulated

    def is_safe(ramp: float) -> bool:
        for start, end in design.move_responses:
            scenario = replace(
                problem.move_scenario((start, end)), setpoint=(Step(end - start, ramp=ramp),), horizon=None
            )
            if overshoot_of(problem.runner.run(plant, design.controller, scenario)) > REAL_OVERSHOOT_LIMIT:
                return False
        return True

    shortest = _SHORTEST_SHARE * max(response.active_time for response in design.move_responses.values())
    safe: list[float] = []
    for step in range(_MOST_RAMPS):
        ramp = _rounded_up(shortest * _GROWTH**step)
        safe = [*safe, ramp] if is_safe(ramp) else []
        if len(safe) == _IN_A_ROW:
            return safe[0]
    return None


def _rounded_up(time: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return math.ceil(time / unit) * unit
