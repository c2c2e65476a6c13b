"""Every design of a group is judged here, by the common analysis and the common integrator."""

import math
from collections.abc import Iterator
from dataclasses import replace

from loopwright.analysis.group_loops import ClosedGroup, closed_group
from loopwright.controllers.group import LoopGroup
from loopwright.core.progress import announce
from loopwright.simulation.group_run import GroupResponse, run_group
from loopwright.simulation.response import OUTCOMES
from loopwright.simulation.scenario import MOST_SAMPLES
from loopwright.tuning.grades import REAL_OVERSHOOT_LIMIT, exceeds, is_fragile
from loopwright.tuning.together.design import GroupDesign, GroupProposal
from loopwright.tuning.together.problem import GroupProblem, GroupTrial
from loopwright.tuning.together.search import as_multiloop
from loopwright.tuning.together.terms import GroupCandidate, MatrixSteps, cost_of
from loopwright.wording import interacting as interacting_words
from loopwright.wording import tuning as tuning_words
from loopwright.wording.structures import about

TOLERANCE = 1e-5
_MOST_STEPS = 6000
# A run is sampled if that takes at most this many steps; or the second number, if the scan's phase at the highest
# crossover is above the third. Otherwise half a scan of dead time stands for the sampling.
_STEPS_IF_SHORT, _STEPS_IF_LONG, _LONG_SCAN = 600, 20_000, 0.05
# A sampled run is followed for this many times as long as the continuous one has something to see.
_SETTLING_TIMES = 3.0
_JITTER_TOLERANCE = 1.05
_LARGE_OVERSHOOT_PERCENT = 25.0
# What is tried against overshoot, in turn: shares of the set-point weight, and of the integral gain.
_CALMING = ((0.5, 1.0), (0.0, 1.0), (0.0, 0.85), (0.0, 0.7), (0.0, 0.55))


def evaluate(problem: GroupProblem, proposal: GroupProposal) -> GroupDesign:
    """The proposal with its margins and its cost. Its trials are run by `with_trials`."""
    controller, linear = proposal.controller, problem.judged.linear
    closed = closed_group(linear, controller, problem.scan)
    design = GroupDesign(
        id="-".join(filter(None, (proposal.method, proposal.variant))),
        method=proposal.method,
        controller=controller,
        margins=max(closed.margins.values(), key=lambda margins: margins.peak),
        worst_ms=None,
        op_jitter_percent=None,
        details=proposal.details,
        notes=proposal.notes,
        warnings=proposal.warnings,
        move_responses={},
        load_response=None,
        loop_margins=closed.margins,
        loops=closed.curves,
        upkeep=proposal.upkeep,
    )
    if not design.stable:
        return design
    others = () if problem.other_plant else problem.model_set
    worst = max((closed_group(model, controller, problem.scan).ms for model in others), default=None)
    worst = worst and max(worst, closed.ms)
    design = replace(
        design, worst_ms=worst, op_jitter_percent=_jitter(problem, closed), cost=_cost(problem, controller)
    )
    return problem.appraised(design, closed)


def steps_of(problem: GroupProblem, controller: LoopGroup) -> MatrixSteps:
    seen = problem.seen(problem.judged.linear)
    wiring = as_multiloop(seen, GroupCandidate(controller, problem.effective(controller)))
    return MatrixSteps.fitted(seen, wiring, problem.scan)


def _cost(problem: GroupProblem, controller: LoopGroup) -> float | None:
    """Without integral action an offset stays, and there is no IAE."""
    pids = problem.effective(controller)
    if not all(pid.ki for pid in pids):
        return None
    iaes = steps_of(problem, controller).load_iaes(pids)
    return cost_of(iaes, problem.loads / problem.scales[:, None], summed=problem.act_together)[0]


def _jitter(problem: GroupProblem, closed: ClosedGroup) -> float | None:
    """The largest of any actuator, in per cent of its span."""
    if not any(problem.noise):
        return None
    plant = problem.plant
    deviations = closed.op_deviations(problem.noise, problem.first.process.uncertainty.scan)
    known = (plant.spans.get(name) for name in plant.inputs)
    spans = (ends[1] - ends[0] if ends else own for ends, own in zip(known, problem.op_spans, strict=False))
    return max(100 * deviation / span for deviation, span in zip(deviations, spans, strict=True))


def run_trial(problem: GroupProblem, controller: LoopGroup, trial: GroupTrial, crossover: float = 0.0) -> GroupResponse:
    """As it is installed. `crossover` is the highest of its loops."""
    plant, scan, scenario = problem.judged, problem.scan, trial.scenario
    controller = controller.with_limits(None) if trial.small else controller
    response = run_group(plant, controller, scenario, TOLERANCE, hold=scan, most_steps=_MOST_STEPS)
    if not scan or response.outcome != "complete":
        return response
    horizon = scenario.horizon or _SETTLING_TIMES * response.active_time
    arrivals = {round(path.delay / scan - 0.5, 6) % 1 for *_, path in plant.linear.paths()} | {0.0}
    steps = horizon / scan * len(arrivals)
    if steps > (_STEPS_IF_LONG if scan * crossover > _LONG_SCAN else _STEPS_IF_SHORT):
        return response
    sampled = replace(scenario, scan=scan, horizon=horizon)
    return run_group(plant.delayed(-scan / 2), controller, sampled, TOLERANCE, most_steps=MOST_SAMPLES)


def with_trials(problem: GroupProblem, design: GroupDesign) -> GroupDesign:
    if design.runs or not design.stable:
        return design
    crossover = max(max(margins.gain_crossovers, default=0.0) for margins in design.loop_margins.values())
    trials, runs = problem.trials(design.controller), []
    for index, trial in enumerate(trials):
        announce(f"Simulating: {design.id}", index / len(trials))
        runs.append((trial, run_trial(problem, design.controller, trial, crossover)))
    failures = (interacting_words.trial_fails(t.title, OUTCOMES[r.outcome]) for t, r in runs if r.outcome != "complete")
    moved = next(response for trial, response in runs if trial.kind == "setpoint")
    start = moved.scenario.initial_pv or 0.0
    design = replace(
        design,
        runs=tuple(runs),
        move_responses={(start, start + sum(step.size for step in moved.scenario.setpoint[:1])): moved},
        load_response=next(response for trial, response in runs if trial.kind == "load"),
        warnings=(*design.warnings, *failures),
    )
    return problem.after_trials(design)


def overshoots(design: GroupDesign) -> dict[str, float]:
    """In per cent, for each PV whose real move overshoots by more than the limit."""
    found: dict[str, float] = {}
    for trial, response in design.runs:
        if trial.loop and not trial.small:
            overshoot = response.loops[trial.loop].metrics.overshoot_percent or 0.0
            found[trial.loop] = max(overshoot, found.get(trial.loop, 0.0))
    return {name: each for name, each in found.items() if exceeds(each, 100 * REAL_OVERSHOOT_LIMIT)}


def calmed(problem: GroupProblem, design: GroupDesign) -> GroupDesign:
    """A limit or a curve in a real move adds overshoot. A lower weight takes it away, or else a slower reset."""
    best, pids, variant = design, design.controller.pids, design.id.removeprefix(f"{design.method}-")
    too_much = overshoots(design)
    names = [name for name in too_much if name in pids] or list(pids)
    for weight_share, reset_share in _CALMING if too_much else ():
        gentler = {
            n: replace(pids[n], b=round(weight_share * pids[n].b, 2), ki=reset_share * pids[n].ki) for n in names
        }
        notes = (*design.notes, *([interacting_words.reset_slowed(reset_share)] if reset_share < 1 else []))
        controller = problem.as_run(design.controller.with_pids(gentler))
        trial = evaluate(
            problem, GroupProposal(design.method, variant, controller, design.upkeep, notes, (), design.details)
        )
        if controller == best.controller or exceeds(
            trial.peak, max(design.peak, problem.specification.max_sensitivity)
        ):
            continue
        trial = with_trials(problem, trial)
        if trial.settles and not overshoots(trial):
            return trial
        best = trial if trial.settles and reset_share == 1 else best
    return best


def doubts_about(problem: GroupProblem, design: GroupDesign) -> Iterator[str]:
    """The warnings for a design that is recommended or checked."""
    specification = problem.specification
    small = {t.loop: r.loops[t.loop].metrics.overshoot_percent or 0.0 for t, r in design.runs if t.loop and t.small}
    large = {name: percent for name, percent in small.items() if percent > _LARGE_OVERSHOOT_PERCENT}
    yield from (
        interacting_words.move_overshoots(name, percent) for name, percent in (large | overshoots(design)).items()
    )
    yield from design.warnings
    fragile = {name: each for name, each in design.loop_margins.items() if each.stable and is_fragile(each.peak)}
    for name, margins in fragile.items():
        yield about(f"Loop {name}", tuning_words.fragile(margins.ms or math.inf, margins.mt or math.inf), name)
    if not fragile and exceeds(design.worst_ms, specification.max_worst_sensitivity):
        from_log = problem.first.process.from_log
        yield tuning_words.fragile_within_uncertainty(
            design.worst_ms or 0.0, from_log=from_log, from_ultimate_point=False
        )
    limit = max(loop.specification.jitter_limit for loop in problem.loops.values())
    if design.op_jitter_percent and design.op_jitter_percent > _JITTER_TOLERANCE * limit:
        yield tuning_words.op_jitter(design.op_jitter_percent)
