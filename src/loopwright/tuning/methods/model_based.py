"""Wright, Kravaris and Kazantzis (2001): a nonlinear PI or PID, derived from the model."""

import math
from collections.abc import Iterator

import numpy as np

from loopwright.controllers.model_based import ModelBasedPID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.text import format_number
from loopwright.tuning.method import decline
from loopwright.tuning.methods.model_based_speed import SpeedFamily
from loopwright.tuning.methods.options import ModelBasedOptions
from loopwright.tuning.methods.programmable import default_tau_cl
from loopwright.tuning.model_form import exact_form
from loopwright.tuning.optima.family_search import BestMember
from loopwright.tuning.problems.operating_range import OperatingRange
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.tuning.proposal import Claims, Proposal
from loopwright.tuning.reduction.fitted import fitted_inverse_time
from loopwright.tuning.reduction.reduced import ReducedModel, reduced_model
from loopwright.tuning.reduction.survey import RangeSurvey
from loopwright.wording import nonlinear as words
from loopwright.wording import reduction as reduction_words

_ORDERS = {"pi": 1, "pid": 2}
_TYPES = {order: type for type, order in _ORDERS.items()}
_CHECKED_POINTS = 41

# A dead time below this share of the closed loop's time, such as that of a quick scan, hardly shows.
_NEGLIGIBLE_DELAY = 0.05


def model_based(problem: Problem, type: str, options: ModelBasedOptions) -> Proposal:
    """The PI of a first-order model, or the PID of a second-order one, with its linear equivalent."""
    if type not in _ORDERS:
        decline("it gives a PI or a PID")
    found = _design_or_refusal(problem, options)
    if isinstance(found, DeclinedError):
        raise found
    controller, reduced = found
    if controller.order != _ORDERS[type]:
        kind = "reduced model" if reduced else "model"
        decline(f"a {kind} of order {controller.order} gives a {_TYPES[controller.order].upper()}")

    model = problem.operating_range.model
    notes = [words.model_based_response(controller.tau_cl, model.time_unit, given=options.tau_cl is not None)]
    details: dict[str, object] = {"saving_percent": None, "linearisation": _linearisation(controller)}
    if reduced:
        details["reduction"] = figures = reduced.figures(controller.tau_cl)
        notes.append(reduction_words.model_reduced(**figures))
    if controller.model_delay or controller.inverse_time:
        notes.append(
            words.predictor_used(
                controller.model_delay, model.time_unit, inverse_response=bool(controller.inverse_time)
            )
        )
    # A closed-loop time that was tuned allows for the dead time already.
    is_felt = options.tau_cl and problem.design_model.delay > _NEGLIGIBLE_DELAY * options.tau_cl
    is_ignored = is_felt and not controller.model_delay
    warnings = (words.dead_time_ignored(problem.design_model.delay, model.time_unit),) if is_ignored else ()
    linear_note = words.model_based_linearised(controller.pv)
    linear = Proposal(f"linear-{type}", controller.equivalent_pid(), notes=(linear_note,))
    return Proposal(type, controller, Claims("setpoint"), details, tuple(notes), warnings, (linear,))


@once_per_problem
def _design_or_refusal(
    problem: Problem, options: ModelBasedOptions
) -> tuple[ModelBasedPID, ReducedModel | None] | DeclinedError:
    """The model decides between PI and PID, so the work is done once for both."""
    try:
        return _design(problem, options)
    except DeclinedError as refusal:
        return refusal


def _design(problem: Problem, options: ModelBasedOptions) -> tuple[ModelBasedPID, ReducedModel | None]:
    """On the first model with which no move overshoots, and else on that with which they overshoot least."""
    found: list[tuple[BestMember[ModelBasedPID], ReducedModel | None]] = []
    unstable: Floats | None = None
    try:
        for family, reduced in _families(problem, options):
            if options.tau_cl:
                return family.given(options.tau_cl), reduced
            unstable = family.unstable
            if best := family.best(default_tau_cl(problem)):
                found.append((best, reduced))
                if not (best.rank.excess or best.was_slowed):
                    break
    except DeclinedError:
        if not found:
            raise
    if found:
        best, reduced = min(found, key=lambda pair: pair[0].rank)
        return best.controller, reduced
    if unstable is None:
        raise DeclinedError(*reduction_words.no_reduced_model(problem.specification.type))
    first_unstable = float(unstable[0]) if len(unstable) else None
    raise DeclinedError(*reduction_words.no_robust_speed(problem.operating_range.model.output, first_unstable))


def _families(problem: Problem, options: ModelBasedOptions) -> Iterator[tuple[SpeedFamily, ReducedModel | None]]:
    """The exact form first. It can leave its own domain in a large move, which a reduced one cannot."""
    operating_range = problem.operating_range
    order, form = len(operating_range.model.states), exact_form(operating_range.model, operating_range.point.pv)
    if form and not (order == 2 and problem.specification.type == "pi"):
        unstable = _unstable_outputs(operating_range, ModelBasedPID(*form, order, 1.0))
        yield SpeedFamily(problem, form, order, unstable, options), None
    survey = RangeSurvey.of(operating_range)
    usual_tau_cl, inverse_time = _usual_tau_cl(problem, options), fitted_inverse_time(survey)
    for order in _orders(problem):
        if reduced := reduced_model(survey, order, usual_tau_cl):
            yield SpeedFamily(problem, reduced.form, order, survey.unstable_outputs, options, inverse_time), reduced


def _usual_tau_cl(problem: Problem, options: ModelBasedOptions) -> float:
    """The speed for which a model is reduced. It is the user's only if no fixed controller gives one."""
    try:
        return default_tau_cl(problem)
    except DeclinedError:
        if options.tau_cl is None:
            raise
        return options.tau_cl


def _orders(problem: Problem) -> Iterator[int]:
    """The orders to try for a reduced model, the more fitting one first."""
    if asked := problem.specification.type:
        yield _ORDERS[asked]
    else:
        plant = problem.design_model
        slowest = min(plant.poles, key=abs, default=0j)
        rings = abs(slowest.imag) > abs(slowest.real) and plant.settles
        yield from (2, 1) if plant.relative_order > 1 or rings else (1, 2)


def _unstable_outputs(operating_range: OperatingRange, controller: ModelBasedPID) -> Floats:
    """The outputs within the moves at which the plant is not stable. It declines if M vanishes there."""
    span = np.linspace(operating_range.ends[0], operating_range.ends[-1], _CHECKED_POINTS)
    inertia, _, by_y, by_dy = np.array([controller.coefficients(y) for y in span.tolist()]).T
    if not (np.isfinite(inertia).all() and np.min(inertia * np.sign(inertia[0])) > 1e-6 * np.abs(inertia).max()):
        raise DeclinedError(
            f"M vanishes, or has no finite value, between {format_number(span[0])} and {format_number(span[-1])}: "
            "there the controller would lose its hold on the plant.",
            "Choose a move that stays on one side of that point.",
        )
    unstable = by_y / inertia <= 0
    if controller.order == 2:
        unstable |= by_dy / inertia <= 0
    return np.asarray(span[unstable])


def _linearisation(controller: ModelBasedPID) -> dict[str, float | None]:
    inertia, _, by_y, by_dy = controller.coefficients(controller.pv)
    linear = {"gain": 1 / by_y if by_y else None, "time_constant": None, "damping": None}
    if by_y * inertia > 0:
        linear["time_constant"] = (inertia / by_y) ** (1 / controller.order)
        if controller.order == 2:
            linear["damping"] = by_dy / (2 * math.copysign(math.sqrt(inertia * by_y), by_y))
    return linear
