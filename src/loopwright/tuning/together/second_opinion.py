"""The second opinion on a group. Every result that rests on a log passes through here."""

from collections.abc import Iterator
from dataclasses import replace

from loopwright.identification.fit import Fit
from loopwright.plants.opinion import Check, Opinion
from loopwright.second_opinion.settings import review_settings
from loopwright.second_opinion.trust import Trust, warnings_of
from loopwright.tuning.judging import trust
from loopwright.tuning.judging.loop_faults import valve_warnings
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.together.design import GroupDesign, GroupProposal
from loopwright.tuning.together.judging import evaluate, with_trials
from loopwright.tuning.together.problem import GroupProblem
from loopwright.tuning.together.result import GroupResult
from loopwright.tuning.together.search import detuned
from loopwright.wording import trust as words
from loopwright.wording.structures import about

_DETUNING_STEP, _MOST_DETUNINGS = 0.8, 12


def _opinions(problem: GroupProblem) -> list[Opinion]:
    plant = problem.plant.linear
    found = [path.evidence.opinion for *_, path in plant.paths() if path.evidence and path.evidence.opinion]
    return list(dict.fromkeys([*(plant.evidence.opinions.values() if plant.evidence else ()), *found]))


def require_sound_model(problem: GroupProblem) -> None:
    for failure in filter(None, (opinion.failure for opinion in _opinions(problem))):
        raise words.failed(failure.name, failure.message, failure.remedy)
    for fit in problem.fits:
        if isinstance(fit, Fit):
            trust.require_sound_model(Problem.pose(fit))


def model_warnings(problem: GroupProblem) -> list[str]:
    """Those of the tests behind the model."""
    plant = problem.plant.linear
    found = [warning for fit in problem.fits if isinstance(fit, Fit) for warning in valve_warnings(fit)]
    if plant.evidence:
        return [*found, *plant.evidence.warnings]
    for name, loop in problem.loops.items():
        found += [about(f"Loop {name}", warning, name) for warning in loop.process.uncertainty.warnings]
    return found


def _checks_of(problem: GroupProblem, design: GroupDesign) -> Iterator[tuple[str, Check]]:
    """Each loop's curve against the flexible model of its own path."""
    for (name, loop), pid in zip(problem.loops.items(), problem.effective(design.controller), strict=True):
        if opinion := loop.process.uncertainty.opinion:
            gains, response = (abs(pid.kp), abs(pid.ki)), design.loops[name].loop.response
            for check in review_settings(opinion, response, gains, problem.plant.time_unit):
                yield name, check._replace(message=f"Loop {name}: {check.message}")


def vouched_for(problem: GroupProblem, design: GroupDesign) -> GroupDesign:
    """The design, with each loop detuned as far as the second opinion needs. Otherwise it is left to be refused."""
    gentler, variant = design, design.id.removeprefix(f"{design.method}-")
    objections = [check for _, check in _checks_of(problem, design) if check.outcome != "passed"]
    for _ in range(_MOST_DETUNINGS if objections else 0):
        doubted = {name for name, check in _checks_of(problem, gentler) if check.outcome != "passed"}
        if not doubted:
            held_back = objections[0]._replace(outcome="doubt", message=words.held_back(objections[0].message))
            return with_trials(problem, replace(gentler, claims=replace(gentler.claims, held_back_by=held_back)))
        pids = gentler.controller.pids
        factors = [_DETUNING_STEP if name in doubted or name not in problem.loops else 1.0 for name in pids]
        controller = problem.as_run(detuned(gentler.controller, factors))
        notes = (words.set_by_second_opinion(),)
        gentler = evaluate(problem, GroupProposal(design.method, variant, controller, design.upkeep, notes))
        if not gentler.stable:
            break
    return design


def with_trust(result: GroupResult) -> GroupResult:
    """The result with its grade. Raises DeclinedError if new settings fail a check."""
    problem, design, opinions = result.group, result.subject, _opinions(result.group)
    if not opinions:
        return result
    own = [check for _, check in _checks_of(problem, design)] if design and design.stable else []
    for check in own:
        if design is not result.present and check.outcome == "failed":
            raise words.failed(check.name, check.message, check.remedy)
    own += filter(None, [design.claims.held_back_by if design else None])
    of_model = dict.fromkeys(check for opinion in opinions for check in opinion.checks)
    grade = Trust.of((*of_model, *own), model_warnings(problem))
    return replace(result, trust=grade, warnings=(*result.warnings, *warnings_of(own)))
