"""Which design to install, and why."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from loopwright.controllers.pid import PID
from loopwright.simulation.response import Response
from loopwright.tuning.design import Design
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT, exceeds
from loopwright.tuning.judging.evaluation import evaluate
from loopwright.tuning.optima.heat_up import heat_up_cost
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.proposal import Proposal
from loopwright.tuning.search.weight import OVERSHOOT_LIMIT
from loopwright.wording import reasons

Merit = Literal["load", "setpoint", "both", "heat-up"]

# Derivative action has to cut the IAE by this share to be worth its noise and its upkeep.
DERIVATIVE_PAYS = 0.25
# A model's own equations are taken at their word, so less is asked there.
_DERIVATIVE_PAYS_ON_EQUATIONS = 0.05
# A programmable controller has to cut it by this share.
_PROGRAMMING_PAYS = 0.05
# A design that overshoots counts as having this much more IAE.
_OVERSHOOT_PENALTY = 1.1
# A search runs a short scan as continuous, so the sampled overshoot may pass its limit by this factor.
_SAMPLED_OVERSHOOT_SLACK = 1.1
# Detuning cuts the gain by this factor at a time, down to about a hundredth.
_DETUNING_STEP = 0.93
_MOST_DETUNING_STEPS = 59
# A last error below this share of the largest is taken for a slow tail.
_SLOW_TAIL = 1e-3


class Recommendation(NamedTuple):
    design: Design
    reason: str


def recommend(problem: Problem, designs: Sequence[Design], *, named: bool) -> Recommendation | None:
    """A design that settles, which may be a detuned copy of one in the list. None if there is no such design.

    It is a fixed PI or PID, unless the user `named` the methods.
    """
    settling = [design for design in designs if design.settles and not _unstable_in_a_move(problem, design)]
    programmable = [design for design in settling if named and not design.in_pid_blocks]
    their_methods = {design.method for design in programmable}
    fixed = [design for design in settling if design.in_pid_blocks and design.method not in their_methods]
    choice = _best_fixed(problem, fixed, named=named) if fixed else None
    if programmable and (better := _programmable_if_it_pays(problem, programmable, choice)):
        return better
    return _detuned_if_fragile(problem, choice) if choice else None


def cost_of(problem: Problem, design: Design, merit: Merit | None = None) -> float:
    """The IAE, or the offset where there is one; for several kinds of step, the geometric mean. Unknown is infinite."""
    merit = merit or _merit(problem)
    if merit == "heat-up":
        return heat_up_cost(list(design.move_responses.values()), design.controller.parameters["ki"])
    tracking = math.fsum(_cost(response) for response in design.move_responses.values()) or math.inf
    loads = load_costs(problem, design)
    load = math.prod(loads) ** (1 / len(loads))
    return {"setpoint": tracking, "load": load, "both": math.sqrt(tracking * load)}[merit]


def load_costs(problem: Problem, design: Design) -> list[float]:
    """After the load at the OP, and after each other load that the process has."""
    further = (design.upset_responses.get(name) for name in (problem.extended.loads if problem.extended else ()))
    return list(map(_cost, (design.load_response, *further)))


def _cost(response: Response | None) -> float:
    """A slow tail is no offset, and as one it would make the most sluggish design look the best."""
    if response is None or response.outcome != "complete":
        return math.inf
    offset = abs(response.metrics.final_error or 0.0)
    is_offset = response.metrics.iae is None and offset > _SLOW_TAIL * response.peak_error
    return (offset if is_offset else response.integrals[0]) or math.inf


def saving_of(problem: Problem, design: Design, rival: Design, merit: Merit | None = None) -> float | None:
    """The share of the rival's cost that a design saves. None if either cost is unknown."""
    ours, theirs = cost_of(problem, design, merit), cost_of(problem, rival, merit)
    return 1 - ours / theirs if max(ours, theirs) < math.inf else None


def _merit(problem: Problem) -> Merit:
    """A second measurement is there for loads."""
    if problem.is_heat_up and not problem.measurements:
        return "heat-up"
    return problem.specification.goal or ("both" if problem.has_real_moves and not problem.measurements else "load")


def _programmable_if_it_pays(
    problem: Problem, designs: list[Design], fixed: Recommendation | None
) -> Recommendation | None:
    best = min(designs, key=lambda design: cost_of(problem, design, design.claims.goal))
    if fixed is None:
        return Recommendation(best, reasons.asked_for(best.method, among_several=len(designs) > 1))
    goal, claimed = best.claims.goal, best.claims.saving_percent
    if cost_of(problem, best, goal) == math.inf or (claimed or 0) < 0 or not within_limits(problem, best):
        return None
    if (saving := saving_of(problem, best, fixed.design, goal)) is None:
        return Recommendation(best, reasons.not_compared(fixed.design.id))
    if saving < _PROGRAMMING_PAYS:
        return None
    return Recommendation(best, reasons.programming_pays(best.method, saving, fixed.design.id))


def _best_fixed(problem: Problem, designs: list[Design], *, named: bool) -> Recommendation:
    specification = problem.specification
    for design in designs:
        if design.made_by.for_loop and (design.made_by.for_loop == specification.loop or len(designs) == 1):
            return Recommendation(design, reasons.made_for_loop(design.made_by.for_loop))
    contenders = _contenders(problem, designs, named=named)
    pi = _least_costly(problem, [design for design in contenders if not _has_derivative(design)])
    pid = _least_costly(problem, [design for design in contenders if _has_derivative(design)])
    if pi and pid:
        return _pi_or_pid(problem, pi, pid)
    if pi and any(design.claims.derivative_useless for design in contenders):
        return Recommendation(pi, reasons.derivative_useless())
    limits = reasons.limits(specification.max_sensitivity, noise=problem.noise_limit is not None)
    if (best := pi or pid) is None:
        return Recommendation(min(designs, key=lambda design: design.margins.peak), reasons.most_robust(limits))
    if len(designs) == 1:
        return Recommendation(best, reasons.only_design(limits))
    return Recommendation(best, reasons.least_costly(_merit(problem), limits, offset=best.load.iae is None))


def _contenders(problem: Problem, designs: list[Design], *, named: bool) -> list[Design]:
    """The designs that keep the limits, without the rules of thumb where a search has done the same work."""
    within = [design for design in designs if within_limits(problem, design)]
    searched = [design for design in designs if design.made_by.optimal_within_limits]
    if not searched or problem.process.other_plant is not None:
        return within
    # A search that had to give up the limit on overshoot gives way to one that kept it.
    held = [design for design in searched if not exceeds(design.largest_overshoot_percent, 100 * REAL_OVERSHOOT_LIMIT)]
    return (held or searched) if problem.has_real_moves else searched


def _pi_or_pid(problem: Problem, pi: Design, pid: Design) -> Recommendation:
    if objection := problem.objection_to_derivative:
        return Recommendation(pi, reasons.derivative_ruled_out(objection))
    if not problem.process.limits_the_gain("pi"):
        return Recommendation(pi, reasons.pi_as_fast())
    if (saving := saving_of(problem, pid, pi)) is None:
        known, unknown = (pid, pi) if cost_of(problem, pid) < math.inf else (pi, pid)
        return Recommendation(known, reasons.not_compared(unknown.id))
    asks_less = (problem.process.is_nonlinear or problem.is_heat_up) and not problem.measurements
    if saving >= (_DERIVATIVE_PAYS_ON_EQUATIONS if asks_less else DERIVATIVE_PAYS):
        return Recommendation(pid, reasons.derivative_pays(_merit(problem), saving))
    return Recommendation(pi, reasons.derivative_gains_little(_merit(problem), saving))


def _unstable_in_a_move(problem: Problem, design: Design) -> bool:
    return problem.process.judged.operating_range is not None and design.worst_ms == math.inf


def _has_derivative(design: Design) -> bool:
    return design.controller.control_structure.main.pid.kd != 0


def within_limits(problem: Problem, design: Design) -> bool:
    specification = problem.specification
    if problem.process.is_nonlinear and exceeds(design.worst_ms, specification.max_worst_sensitivity):
        return False
    if exceeds(design.op_jitter_percent, specification.jitter_limit):
        return False
    return not exceeds(design.peak, specification.max_sensitivity)


def _least_costly(problem: Problem, designs: list[Design]) -> Design | None:
    limit = REAL_OVERSHOOT_LIMIT if problem.has_real_moves else OVERSHOOT_LIMIT
    if problem.process.sampling.scan:
        limit *= _SAMPLED_OVERSHOOT_SLACK

    def penalised(design: Design) -> float:
        overshoots = design.largest_overshoot_percent > 100 * limit
        return cost_of(problem, design) * (_OVERSHOOT_PENALTY if overshoots else 1)

    return min(designs, key=penalised, default=None)


def _detuned_if_fragile(problem: Problem, choice: Recommendation) -> Recommendation | None:
    """Lower the gain until Ms is within its limit on every plausible model. Searched designs already are."""
    design, allowed = choice.design, problem.specification.max_worst_sensitivity
    worst_ms = design.worst_ms or 0.0
    if not problem.process.from_log or worst_ms <= allowed or not design.fixed:
        return choice
    note = reasons.detuned_note(allowed)
    gentler = detuned_until(problem, design, lambda pid: problem.process.worst_case(pid)[0] <= allowed, note)
    if gentler is None:
        return None
    return Recommendation(gentler, reasons.detuned(design.id, gentler.details["detuning"], worst_ms))


def detuned_until(problem: Problem, design: Design, is_sound: Callable[[PID], bool], note: str) -> Design | None:
    """The PID with the highest gain that is sound, judged. None if there is none, or if it is not stable."""
    assert isinstance(design.controller, PID)
    for step in range(1, _MOST_DETUNING_STEPS + 1):
        factor = _DETUNING_STEP**step
        gentler = problem.target.as_run(design.controller.detuned(factor))
        if is_sound(gentler):
            variant = design.id.removeprefix(f"{design.method}-").removesuffix("-detuned") + "-detuned"
            proposal = Proposal(variant, gentler, details={"detuning": factor}, notes=(note,))
            detuned = evaluate(problem, design.made_by, proposal)
            return detuned if detuned.stable else None
    return None
