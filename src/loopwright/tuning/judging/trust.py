"""The second opinion on settings. Every result that rests on a log passes through here."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from loopwright.analysis.closed_loop import closed_loop
from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Complexes, Floats
from loopwright.core.findings import values_of
from loopwright.diagram.blocks import OP
from loopwright.identification.fit import Fit
from loopwright.logs.log import Log
from loopwright.loops.open_loop import OpenLoop
from loopwright.plants.opinion import Check, Opinion
from loopwright.second_opinion.settings import review_settings
from loopwright.second_opinion.trust import Trust, misses_most, warnings_of
from loopwright.tuning.design import Design
from loopwright.tuning.judging.loop_faults import valve_warnings
from loopwright.tuning.judging.recommendation import Recommendation, detuned_until
from loopwright.tuning.problems.problem import Problem
from loopwright.wording import trust as words

if TYPE_CHECKING:
    from loopwright.tuning.result import Result

# A model on which the settings that visibly held the loop have a higher Ms is at odds with the log.
_WORKING_MS = 4.0
_FIRST_STEP = 0.5
# The flexible model gives the least disagreement that the log allows. Where that matters, this much gain is left spare.
_SPARE_GAIN = 1.5


def require_sound_model(problem: Problem) -> None:
    """Fitted equations are given to their author even if they fail a check. No settings are made from them."""
    for opinion in _opinions(problem).values():
        if failure := opinion.failure:
            raise words.failed(failure.name, failure.message, failure.remedy)
    for fit in problem.fits:
        if fit.experiment == "closed-loop" and misses_most(fit.warnings):
            raise words.most_missed(max(values_of(warning).get("missed_percent", 0) for warning in fit.warnings))
        if {"weak-response", "poor-fit"} <= {finding.code for finding in fit.findings}:
            raise words.weak_and_poor()
        if doubt := _doubted_twice(fit):
            raise words.failed(doubt.name, doubt.message, doubt.remedy)


def _doubted_twice(fit: Fit) -> Check | None:
    """In auto, a poor fit whose prediction is doubted too is refused if the process never comes to rest.

    A missed lag then makes even a low gain unstable.
    """
    comes_to_rest = fit.model.settles and not fit.model.integrators
    is_poor = any(finding.code == "poor-fit" for finding in fit.findings)
    if fit.trust is None or fit.experiment == "open-loop" or comes_to_rest or not is_poor:
        return None
    return next((check for check in fit.trust.checks if (check.name, check.outcome) == ("prediction", "doubt")), None)


def log_of(problem: Problem) -> Log | None:
    """The log that shows the valve, if the problem came from one."""
    return next((fit.log for fit in problem.fits), None)


def vouched_for(problem: Problem, choice: Recommendation) -> Recommendation:
    """The recommended PID, detuned as far as the second opinion needs. Other controllers are only checked."""
    design = choice.design
    objection = _objection(problem, design.controller) if design.fixed else None
    if objection is None:
        return choice
    if objection.name == "settings-in-use" and not _explains_the_settings_in_use(problem):
        raise words.failed(objection.name, objection.message, objection.remedy)

    def is_sound(controller: PID) -> bool:
        allowed = max(problem.specification.max_worst_sensitivity, design.worst_ms or 0.0)
        tried = (controller, controller.detuned(_SPARE_GAIN)) if objection.name == "flexible-model" else (controller,)
        return (
            not any(_objection(problem, each) for each in tried)
            and problem.process.worst_case(controller)[0] <= allowed
        )

    gentler = detuned_until(problem, design, is_sound, words.set_by_second_opinion())
    if gentler is None:
        return choice
    doubt = objection._replace(outcome="doubt", message=words.held_back(objection.message))
    gentler = replace(gentler, claims=replace(gentler.claims, held_back_by=doubt))
    return Recommendation(gentler, words.detuned_for_check(design.id, gentler.details["detuning"]))


def with_trust(result: Result) -> Result:
    """The result with its grade. Raises DeclinedError if new settings fail a check."""
    problem, design = result.problem, result.subject
    opinions = _opinions(problem)
    if not opinions:
        return result
    own = list(_checks_of(problem, design)) if design and design.stable else []
    is_new = design is not None and design is not result.present
    for check in own:
        if is_new and check.outcome == "failed":
            raise words.failed(check.name, check.message, check.remedy)
    of_model = (check for opinion in opinions.values() for check in opinion.checks)
    faults = (*valve_warnings(next(iter(problem.fits), None)), *problem.process.uncertainty.warnings)
    trust = Trust.of((*of_model, *own), faults)
    if design and is_new and trust.grade == "doubtful":
        trust = replace(trust, first_step=_first_step(problem, design))
    return replace(result, trust=trust, warnings=(*result.warnings, *warnings_of(own)))


def _opinions(problem: Problem) -> dict[str, Opinion]:
    """By the break point at which the loop's gain is proportional to that fitted model."""
    if problem.extended and problem.extended.opinions:
        return dict(problem.extended.opinions)
    evidence = problem.process.nominal.linear.evidence
    return {"op": evidence.opinion} if evidence and evidence.opinion else {}


def _checks_of(problem: Problem, design: Design) -> Iterator[Check]:
    held_back, controller = design.claims.held_back_by, design.controller
    for name, opinion in _opinions(problem).items():
        loop = design.loops[name].loop.response if name in design.loops else _loop_of(problem, controller)
        on_the_op = next((part.pid for part in controller.control_structure.tunable if part.op == OP), controller)
        for check in review_settings(opinion, loop, _gains(on_the_op) if name == "op" else None, _unit(problem)):
            yield held_back if held_back and held_back.name == check.name else check


def _objection(problem: Problem, controller: Controller) -> Check | None:
    """The first check that a single loop's controller does not pass."""
    for opinion in _opinions(problem).values():
        for check in review_settings(opinion, _loop_of(problem, controller), _gains(controller), _unit(problem)):
            if check.outcome != "passed":
                return check
    return None


def _loop_of(problem: Problem, controller: Controller) -> Callable[[Floats], Complexes]:
    """At the plant's input, and continuous, as the flexible model is."""
    if not controller.equations.plant_states and not controller.equations.delay_lines:
        return OpenLoop.of(problem.design_model, controller).response
    curves = closed_loop(problem.plant_for(controller)[0], controller, pv=problem.process.load_pv).curves
    return next(iter(curves.values())).loop.response


def _gains(controller: Controller) -> tuple[float, float] | None:
    pid = controller.at_rest()
    return (abs(pid.kp), abs(pid.ki)) if pid else None


def _unit(problem: Problem) -> str:
    return problem.process.time_unit


def _explains_the_settings_in_use(problem: Problem) -> bool:
    model = problem.process.nominal.linear
    kp, ki, kd = (model.control_sign * gain for gain in _opinions(problem)["op"].gains_in_use)
    in_use = PID(kp, ki, kd, problem.process.uncertainty.scan if kd else 0.0)
    return problem.process.sampling.ms(model, in_use) < _WORKING_MS


def _first_step(problem: Problem, design: Design) -> PID | None:
    """Half the gain, unless that is less robust, as it is on a process that runs away."""
    if not isinstance(design.controller, PID):
        return None
    gentler = problem.target.as_run(design.controller.detuned(_FIRST_STEP))
    allowed = max(problem.specification.max_worst_sensitivity, design.worst_ms or 0.0)
    return gentler if problem.process.worst_case(gentler)[0] <= allowed else None
