"""Design for a group, judge every design alike, hold the choice against the second opinion, and recommend one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from loopwright.controllers.group import LoopGroup
from loopwright.controllers.pid import PID
from loopwright.core.checks import require_choice
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.findings import code_of
from loopwright.core.text import listed
from loopwright.plants.compound import several
from loopwright.tuning.design import Design
from loopwright.tuning.grades import exceeds, grade_of
from loopwright.tuning.judging.changes import keeping_the_structure
from loopwright.tuning.method import GIVEN
from loopwright.tuning.methods.catalogue import METHODS
from loopwright.tuning.present import present_design
from loopwright.tuning.together import second_opinion
from loopwright.tuning.together.design import GroupDesign, GroupProposal
from loopwright.tuning.together.judging import calmed, doubts_about, evaluate, with_trials
from loopwright.tuning.together.problem import GroupProblem
from loopwright.tuning.together.result import GroupResult
from loopwright.tuning.together.search import MS_IN_MANUAL
from loopwright.wording import interacting as interacting_words
from loopwright.wording import reasons
from loopwright.wording import together as words
from loopwright.wording import tuning as tuning_words
from loopwright.wording.audience import option
from loopwright.wording.structures import about, own_algorithm_not_judged

# With more loops than this, only the recommended and the present design are simulated.
_MOST_LOOPS_ALL_RUN = 3
# A retuning has to cut the cost by this share to be worth the visit.
_WORTHWHILE = 0.03
# What a loop by itself says of its moves, or of its speed, does not hold for the group.
_OF_ONE_LOOP = {"move-fails", "half-scan", "op-start"}


def tune_group(problem: GroupProblem, methods: Sequence[str], settings: Any, *, compare: bool) -> GroupResult:
    """`settings` are the present ones, if there are any."""
    for name in methods:
        require_choice("method for these loops", name, problem.methods)
    second_opinion.require_sound_model(problem)
    own = _each_loop(problem, settings, in_target=False)
    if problem.request.installation.keep_structure:
        loops = {name: keeping_the_structure(loop, own.get(name)) for name, loop in problem.loops.items()}
        problem = replace(problem, loops=loops)
    present, skipped = _present(problem, settings, own), dict[str, str]()
    designs = [evaluate(problem, each) for each in problem.proposals(methods or problem.methods[:1], skipped)]
    ranked = _ranked([design for design in designs if design.upkeep and design.cost])
    if not ranked:
        causes = [*skipped.values(), words.none_stable()]
        raise DeclinedError(causes[0], f"Check the model and the pairing, or raise {option('ms')}.")
    chosen, reason = None, reasons.nothing_settles()
    for design in ranked:
        tried = designs[designs.index(design)] = with_trials(problem, design)
        if tried.settles:
            chosen = problem.compared(second_opinion.vouched_for(problem, calmed(problem, tried)), designs)
            designs[designs.index(tried)], reason = chosen, _reason(problem, design, ranked)
            break
    if compare and len(problem.loops) <= _MOST_LOOPS_ALL_RUN:
        designs = [with_trials(problem, design) for design in designs]
    if present and chosen and not methods and (keep := _reason_to_keep(problem, present, chosen)):
        chosen, reason = present, keep
    warnings = [*doubts_about(problem, chosen)] if chosen else [w for design in designs for w in design.warnings]
    warnings += problem.request.unused_warnings([method for method in METHODS if method.name in methods])
    if present and not present.stable:
        warnings += [tuning_words.present_unstable(), *present.warnings]
    return _result(problem, [*designs, *filter(None, [present])], chosen, reason, skipped, warnings, tuple(methods))


def check_group(problem: GroupProblem, settings: Any) -> GroupResult:
    design = _present(problem, settings, _each_loop(problem, settings, in_target=True))
    if design is None:
        raise InputError("There are no settings to check.", _how_to_give(problem))
    if design.ms is None or design.mt is None:
        verdict = words.unstable_together()
    elif not design.settles:
        verdict = reasons.fails_the_move()
    else:
        ms, mt = (max(getattr(each, name) for each in design.loop_margins.values()) for name in ("ms", "mt"))
        grade = grade_of(design.peak, problem.specification.max_sensitivity)
        verdict = words.stable_together(grade, ms, mt, holds_in_manual=design.ms_in_manual != float("inf"))
    warnings = [*doubts_about(problem, design), *problem.request.unused_warnings(())]
    return _result(problem, [design], None, verdict, {}, warnings, ())


def _result(
    problem: GroupProblem,
    designs: list[GroupDesign],
    chosen: GroupDesign | None,
    reason: str,
    skipped: Mapping[str, str],
    warnings: list[str],
    named: tuple[str, ...],
) -> GroupResult:
    problem = replace(problem, warnings=(*problem.warnings, *second_opinion.model_warnings(problem)))
    block = problem.first.target.block
    warnings = [*problem.warnings, *warnings, *_of_each_loop(problem, lambda loop: loop.target.warnings)]
    if block and block.vendor.algorithm and any(not trial.small for design in designs for trial, _ in design.runs):
        warnings.append(own_algorithm_not_judged(block.vendor.title))
    notes = [*problem.notes, *_of_each_loop(problem, lambda loop: loop.notes)]
    notes += [note for fit in problem.fits for note in fit.notes]
    notes += [interacting_words.all_sampled(problem.scan, problem.plant.time_unit)] if problem.scan else []
    said = tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(warnings))
    result = GroupResult(tuple(designs), chosen, reason, skipped, *said, problem.first, named, group=problem)
    return second_opinion.with_trust(result)


def _of_each_loop(problem: GroupProblem, sentences: Any) -> Iterator[str]:
    """Each behind its loop's name, unless every loop has it."""
    found = {
        name: [s for s in sentences(loop) if code_of(s) not in _OF_ONE_LOOP] for name, loop in problem.loops.items()
    }
    for name, own in found.items():
        yield from (s if all(s in each for each in found.values()) else about(f"Loop {name}", s, name) for s in own)


def _how_to_give(problem: GroupProblem) -> str:
    return f"Give {option('pid')} for each PID, in this order: {listed(problem.settings_names)}."


def _each_loop(problem: GroupProblem, settings: Any, *, in_target: bool) -> dict[str, Design]:
    """The settings that were given for each PID, read as for its loop by itself."""
    if settings is None or isinstance(settings, LoopGroup):
        return {}
    names = problem.settings_names
    for name in settings if isinstance(settings, Mapping) else ():
        require_choice("loop", name, names)
    given = (
        [settings[name] for name in names if name in settings] if isinstance(settings, Mapping) else several(settings)
    )
    if not problem.fewest_settings <= len(given) <= len(names) or not all(isinstance(s, PID | str) for s in given):
        raise InputError(f"There are settings for {len(given)} of {len(names)} PIDs.", _how_to_give(problem))
    found = (
        (name, present_design(problem.loop_of(name), each, in_target=in_target))
        for name, each in zip(names, given, strict=False)
    )
    return {name: design for name, design in found if design}


def _present(problem: GroupProblem, settings: Any, own: Mapping[str, Design]) -> GroupDesign | None:
    if isinstance(settings, LoopGroup):
        controller = problem.fitted_in(settings)
    elif own:
        controller = problem.with_settings([design.controller for design in own.values()])  # type: ignore[misc]
    else:
        return None
    doubts = (about(f"Loop {name}", w, name) for name, design in own.items() for w in design.warnings)
    warnings = tuple(warning for warning in doubts if code_of(warning) not in _OF_ONE_LOOP)
    design = with_trials(problem, evaluate(problem, GroupProposal(GIVEN.name, "", controller, None, warnings=warnings)))
    # Where the pairing turns a loop's gain round, the sign that is wrong for it alone is right for them all.
    kept = (warning for warning in design.warnings if not (design.stable and code_of(warning) == "wrong-sign"))
    return replace(design, warnings=tuple(kept))


def _merit(design: GroupDesign) -> float:
    """A decoupler is there for set points as well as for loads."""
    cost = design.cost or float("inf")
    return float((cost * (design.setpoint_cost or cost)) ** 0.5) if _is_decoupled(design) else cost


def _is_decoupled(design: GroupDesign) -> bool:
    return bool(getattr(design.controller, "decoupler", ()))


def _ranked(designs: list[GroupDesign]) -> list[GroupDesign]:
    """A decoupler is designed only if it is asked for, and so comes first."""
    return sorted(designs, key=lambda design: (not _is_decoupled(design), _merit(design) * (design.upkeep or 1.0)))


def _reason(problem: GroupProblem, chosen: GroupDesign, ranked: list[GroupDesign]) -> str:
    alike = [design for design in ranked if _is_decoupled(design) == _is_decoupled(chosen)]
    best, simplest = min(alike, key=_merit), min(alike, key=lambda design: (design.upkeep, _merit(design)))
    if simplest is not chosen and _merit(chosen) < _merit(simplest):
        return words.worth_its_upkeep(1 - _merit(chosen) / _merit(simplest), simplest.id)
    if _merit(best) < _merit(chosen):
        return words.simplest_will_do(1 - _merit(best) / _merit(chosen), best.id)
    return words.best_of(chosen.method, len(alike))


def _reason_to_keep(problem: GroupProblem, present: GroupDesign, new: GroupDesign) -> str | None:
    specification = problem.specification
    is_sound = present.settles and not (
        exceeds(present.peak, specification.max_sensitivity)
        or exceeds(present.worst_ms, specification.max_worst_sensitivity)
        or exceeds(present.ms_in_manual, MS_IN_MANUAL)
        or exceeds(present.op_jitter_percent, specification.jitter_limit)
        or [*doubts_about(problem, present)]
    )
    if not (is_sound and present.cost and new.cost) or specification.bounds or specification.type or _is_decoupled(new):
        return None
    ratio = new.cost / present.cost
    return None if ratio < 1 - _WORTHWHILE else tuning_words.keep_present(present.ms or 0.0, ratio, heat_up=False)
