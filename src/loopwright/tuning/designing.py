"""Which methods run, and running them. Limits that a logged process cannot meet are loosened."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product

from loopwright.controllers.controller import Controller
from loopwright.core.errors import DeclinedError, InputError
from loopwright.core.progress import announce
from loopwright.plants.units import SECONDS_PER
from loopwright.tuning.design import Design
from loopwright.tuning.judging.advice import is_worth_advice
from loopwright.tuning.judging.evaluation import as_installed, evaluate
from loopwright.tuning.method import Method, MethodOptions, NotApplicableError
from loopwright.tuning.methods.catalogue import METHODS, method_named
from loopwright.tuning.optima.robust_optimum import least_bound
from loopwright.tuning.options import bound_sizes
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.request import Request
from loopwright.vendors.block import BeyondRangeError
from loopwright.wording.methods import limits_loosened
from loopwright.wording.structures import other_measurements

# The jitter, in per cent of the OP's span, that is allowed where the log shows no controller that causes more.
_MOST_JITTER = 5.0
# The bound on Ms grows by these factors in turn, until it can be kept on every plausible model too.
_WIDER = (1.0, 1.1, 1.25, 1.5)
# Settings with a higher Ms are of no use, unless those in use are no better.
_USELESS_MS = 6.0
_INSIDE = 1.002


@dataclass
class Attempts:
    """The designs that were made, the refusals by the id that each would have had, and every method that took part."""

    designs: list[Design] = field(default_factory=list)
    refusals: dict[str, DeclinedError] = field(default_factory=dict)
    methods: list[Method] = field(default_factory=list)


def runs_by_default(method: Method, problem: Problem, *, compare: bool, advise: bool = False) -> bool:
    """Whether a method runs when the user names none. Without `compare`, only those that may be recommended do."""
    if method.compared_with or method.measures != problem.measurements:
        return False
    if method.for_loop:
        return method.for_loop == problem.specification.loop
    if method.for_nonlinear and not problem.process.is_nonlinear:
        return False
    if method.programmable and (problem.target.block or problem.target.kept):
        return False
    return compare or method.recommendable or (advise and method.advises and is_worth_advice(problem))


def run_methods(problem: Problem, request: Request, *, compare: bool, advise: bool = False) -> Attempts:
    """Design with each method for each type, and judge the designs. Raises DeclinedError if there is none."""
    by_default = (method for method in METHODS if runs_by_default(method, problem, compare=compare, advise=advise))
    methods = list(request.named or by_default)
    for method in methods:
        if method.measures != problem.measurements:
            raise InputError(*other_measurements(method.name, needs_more=bool(method.measures)))
    if not methods:
        raise DeclinedError("No method reads this process's further measurements.", "Leave them out.")
    attempts, types = Attempts(methods=list(methods)), problem.specification.types
    options = {method: _with_controllers(problem, request, method, attempts) for method in methods}
    for step, (method, type) in enumerate(product(methods, types)):
        announce(f"Designing: {method.name}", step / (len(methods) * len(types)))
        try:
            attempts.designs += list(_designs(problem, method, type, options[method], named=bool(request.named)))
        except DeclinedError as refusal:
            attempts.refusals[f"{method.name}-{type}"] = refusal
        # Where the search finds nothing within the limits, a rule of thumb is no substitute.
        if not request.named and type == types[-1] and not attempts.designs:
            break
    if not attempts.designs:
        raise _most_telling(list(attempts.refusals.values()), methods[0])
    return attempts


def rivals_of(problem: Problem, request: Request, *, compare: bool) -> list[Design]:
    """The designs that the named methods are compared with, of every type. Without `compare`, only fixed ones."""
    if problem.measurements:
        return list(_single_loops(problem))
    names = dict.fromkeys(name for method in request.named for name in method.compared_with)
    rivals = [rival for rival in map(method_named, names) if rival not in request.named]
    designs: list[Design] = []
    for rival, type in product(rivals, ("pi", "pid")):
        if compare or not rival.programmable:
            announce(f"Comparing: {rival.name}")
            with suppress(DeclinedError):
                designs += _designs(problem, rival, type, request.options_of(rival), named=False)
    return designs


def _single_loops(problem: Problem) -> Iterator[Design]:
    """What a structure with more measurements has to beat: the best for small loads, as it is itself."""
    from loopwright.tuning.methods.optimal import on_linear_model

    announce("Designing: one loop, for comparison")
    search = next(method for method in METHODS if method.optimal_within_limits)
    for type in ("pi",) if problem.objection_to_derivative else problem.specification.types:
        with suppress(DeclinedError):
            proposal = as_installed(problem, replace(on_linear_model(problem, type), qualifier="single"))
            yield evaluate(problem, search, proposal)


def _designs(problem: Problem, method: Method, type: str, options: MethodOptions, *, named: bool) -> Iterator[Design]:
    design = method.design if named else method.design_by_default or method.design
    if proposal := design(problem, type, options):
        try:
            proposal = as_installed(problem, proposal)
        except BeyondRangeError:
            bounded = None
            with suppress(DeclinedError):
                bounded = design(_within_ranges(problem), type, options) if method.honours_limits else None
            if bounded is None:
                raise
            proposal = as_installed(problem, bounded)
        for each in (proposal, *proposal.companions):
            yield evaluate(problem, method, each)


def _within_ranges(problem: Problem) -> Problem:
    """With bounds a little inside the ranges of the vendor's block, so that rounding cannot leave them."""
    assert problem.target.block
    seconds, sign = SECONDS_PER[problem.process.time_unit], problem.design_model.control_sign
    bounds = dict(problem.specification.bounds) | bound_sizes(problem.specification.bounds, sign)
    for name, (low, high) in problem.target.block.ranges.items():
        unit = {"ti": seconds, "td": seconds, "kd": seconds, "ki": 1 / seconds}.get(name, 1.0)
        least, most = bounds.get(name, (0.0, math.inf))
        bounds[name] = (max(least, low / unit * _INSIDE), min(most, high / unit / _INSIDE))
    return replace(problem, specification=replace(problem.specification, bounds=bounds))


def _most_telling(refusals: list[DeclinedError], first_method: Method) -> DeclinedError:
    """A failure says more than that a method is not meant for a type. A search's last type is its most capable."""
    failures = [refusal for refusal in refusals if not isinstance(refusal, NotApplicableError)] or refusals
    return failures[-1] if first_method.optimal_within_limits else failures[0]


def _with_controllers(problem: Problem, request: Request, method: Method, attempts: Attempts) -> MethodOptions:
    """The method's options. Where one names another method, that method's controller takes its place."""
    options = request.options_of(method)
    for keyword, declaration in options.declared().items():
        if declaration.syntax == "method or design file" and isinstance(name := getattr(options, keyword), str):
            other = method_named(name)
            attempts.methods.append(other)
            plain = replace(request.options_of(other), **{keyword: None}) if other is method else None
            options = replace(options, **{keyword: _controller_of(problem, other, plain or request.options_of(other))})
    return options


def _controller_of(problem: Problem, method: Method, options: MethodOptions) -> Controller:
    """The method's PID, or else its PI. The user's type and bounds are for the final design, not for this one."""
    unbounded = replace(problem, specification=replace(problem.specification, bounds={}, type=None))
    try:
        return method.design(unbounded, "pid", options).controller
    except DeclinedError:
        return method.design(unbounded, "pi", options).controller


def attempts_within_reach(
    problem: Problem, request: Request, present: Design | None, *, compare: bool, advise: bool
) -> tuple[Problem, Attempts]:
    """The designs, and the problem that they solve. Limits that the user has stated are never loosened."""
    try:
        return problem, run_methods(problem, request, compare=compare, advise=advise)
    except DeclinedError:
        asked = request.specification
        if not problem.process.from_log or problem.process.is_nonlinear or asked.ms or asked.bounds:
            raise
        for looser in _loosened(problem, present):
            with suppress(DeclinedError):
                return looser, run_methods(looser, request, compare=compare, advise=advise)
        raise


def _loosened(problem: Problem, present: Design | None) -> Iterator[Problem]:
    """Nothing if the fitted model itself allows the usual limits, since it is then the test that falls short."""
    specification, type = problem.specification, problem.specification.types[-1]
    bound = least_bound(problem, type)
    if bound is not None and bound <= specification.max_sensitivity * _WIDER[1] and problem.design_model.settles:
        return
    present_ms, jitter = present.ms if present else None, None
    if specification.op_jitter is None:
        jitter = max(_MOST_JITTER, (present.op_jitter_percent or 0.0) if present else 0.0)
        noisier = replace(problem, specification=replace(specification, op_jitter=jitter))
        noisier_bound = least_bound(noisier, type)
        if noisier_bound is not None and (bound is None or noisier_bound < bound):
            specification, bound = noisier.specification, noisier_bound
        else:
            jitter = None
    for factor in _WIDER if bound else ():
        ms = round(max(factor * (bound or 0.0), specification.max_sensitivity), 2)
        if ms <= max(_USELESS_MS, present_ms or 0.0):
            warning = limits_loosened(ms, jitter, present_ms)
            yield replace(problem, specification=replace(specification, ms=ms), warnings=(warning, *problem.warnings))
