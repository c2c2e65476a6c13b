"""What the methods share that follow a plant over its range: local optima, and the last trim on the real moves."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.controllers.tables import MOST_POINTS
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.plants.linear import TransferFunction
from loopwright.tuning.grades import WORTH_A_TRY
from loopwright.tuning.method import decline
from loopwright.tuning.methods.optimal import on_real_moves
from loopwright.tuning.optima.family_search import TunableFamily, best_member
from loopwright.tuning.optima.installed_runs import on_own_model
from loopwright.tuning.optima.robust_optimum import best_fixed
from loopwright.tuning.problems.operating_range import OperatingRange
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.tuning.proposal import Proposal
from loopwright.wording import nonlinear as words
from loopwright.wording.audience import option

# The plant is looked at in this many evenly spaced places, and in more where its gain changes by more than this factor.
_EVEN_PLACES, _FINEST_RATIO = 9, 1.06
# The trim's room: the logarithms of the gain's divisor and of a factor on Ti, and the set-point weight.
_ROOM = [(math.log(0.25), math.log(100)), (math.log(0.25), math.log(30)), (0.0, 1.0)]
_STARTS = ((0.0, 0.0, 1.0), (0.0, 0.0, 0.4), (0.0, math.log(2.5), 0.7))
# A table's gain jumps at its points, where halving would never end. No gap is halved below this share of the moves.
_NARROWEST = 1e-3


def nonlinear_range(problem: Problem, type: str) -> OperatingRange:
    """The model and its moves, if the problem is one for these methods."""
    if type == "p":
        decline("it gives no P controller")
    return problem.process.nominal.operating_range or decline("a linear model is the same everywhere")


def local_plant(problem: Problem, pv: float) -> TransferFunction:
    """The linearisation at a PV, with the dead time that the design model has."""
    process = problem.process
    return problem.operating_range.model.linearise(pv).delayed(
        process.design_model.delay - process.nominal.linear.delay
    )


@once_per_problem
def gains_over_range(problem: Problem, type: str) -> dict[float, float]:
    """The size of the plant's gain at the loop's crossover, at rising PVs that follow its changes closely."""
    ends, design_model = problem.operating_range.ends, problem.design_model
    fixed = best_fixed(problem, type, "load")
    frequency = max(problem.process.sampling.curve(design_model, fixed).gain_crossovers, default=1.0)

    def gain_at(pv: float) -> float:
        plant = local_plant(problem, pv)
        if plant.control_sign != design_model.control_sign:
            raise DeclinedError(
                f"The plant's gain changes sign within the move, near {pv:.4g}.", "Choose a move on one side of that."
            )
        return float(abs(plant.frequency_response([frequency])[0]))

    gains = {pv: gain_at(pv) for pv in np.linspace(ends[0], ends[-1], _EVEN_PLACES).tolist()}
    while len(gains) < MOST_POINTS:
        places = sorted(gains)
        changes = np.abs(np.diff(np.log([gains[pv] for pv in places])))
        changes[np.diff(places) < _NARROWEST * (ends[-1] - ends[0])] = 0.0
        if changes.max() <= math.log(_FINEST_RATIO):
            break
        widest = int(changes.argmax())
        middle = (places[widest] + places[widest + 1]) / 2
        gains[middle] = gain_at(middle)
    return dict(sorted(gains.items()))


@once_per_problem
def local_optimum(problem: Problem, type: str, pv: float) -> PID:
    """The best fixed controller for loads, if the plant were everywhere as it is at this PV."""
    announce(f"Designing for the PV {pv:.4g}")
    linear = replace(problem.operating_range.model.linearise(pv), evidence=problem.process.nominal.linear.evidence)
    installation = replace(problem.target.installation, op_range=problem.target.op_range, op_start=None)
    local = Problem.pose(linear, replace(problem.specification, moves=(), goal=None), installation)
    try:
        return best_fixed(replace(local, process=replace(local.process, is_linearisation=True)), type, "load")
    except DeclinedError as error:
        output = problem.operating_range.model.output
        raise DeclinedError(f"At {output} = {pv:.4g}: {error.cause}", error.remedy) from None


@once_per_problem
def gain_spread(problem: Problem) -> float:
    """The factor by which the plant's gain at the loop's crossover varies over the moves. Infinite if not known."""
    try:
        gains = gains_over_range(problem, trial_type(problem)).values()
    except DeclinedError:
        return math.inf
    return max(gains) / min(gains)


def trial_type(problem: Problem) -> str:
    """The one type that plain tuning tries."""
    types = problem.specification.types
    return types[0] if problem.objection_to_derivative else types[-1]


def trimmed[Kind: Controller](
    problem: Problem, type: str, family: Callable[[float, float, float], Kind], places: list[float]
) -> Kind:
    """The member of a family that keeps Ms and Mt within their bound at every place, and does best on the real moves.

    `family` takes a factor on the gain, a factor on the integral time, and the set-point weight.
    """

    def member(point: Floats) -> Kind:
        return family(math.exp(-point[0]), math.exp(point[1]), float(np.clip(point[2], 0, 1)))

    room = list(_ROOM)
    if not problem.process.limits_the_gain(type):
        # The local optima are tuned for a default speed, which nothing else would hold them to.
        room[:2] = [(0.0, high) for _, high in room[:2]]
    peaks = dict.fromkeys([problem.operating_range.point.pv, *places], problem.specification.max_sensitivity)
    best = best_member(on_own_model(problem), TunableFamily(member, _STARTS, room), peaks)
    if best is None:
        raise DeclinedError(
            "No settings were found that are robust throughout the move and complete it.",
            f"Try a smaller move, or a higher {option('ms')}.",
        )
    return best.controller.with_limits(problem.operating_range.model.input_limits)


def with_gain_over_fixed(problem: Problem, proposal: Proposal) -> Proposal:
    """The proposal with the place at which it cuts the load IAE most against the best fixed controller."""
    if not problem.process.limits_the_gain(proposal.variant):
        proposal = replace(proposal, notes=(*proposal.notes, words.default_speed_everywhere()))
    try:
        fixed = on_real_moves(problem, proposal.variant).controller.at_rest()
    except DeclinedError:
        return replace(proposal, notes=(words.no_fixed_rival(), *proposal.notes))
    assert fixed is not None
    # With integral action and little swinging, the load IAE is the load over the integral gain.
    local = {pv: proposal.controller.linearised_at(pv).at_rest() for pv in gains_over_range(problem, proposal.variant)}
    factors = {pv: pid.ki / fixed.ki for pv, pid in local.items() if pid}
    pv, output = max(factors, key=factors.__getitem__), problem.operating_range.model.output
    return replace(
        proposal,
        details={**proposal.details, "load_iae_factor": factors[pv], "best_at_pv": pv},
        notes=(words.gain_over_fixed(factors[pv], output, pv, min(factors.values())), *proposal.notes),
    )


def if_worth_a_try(problem: Problem, type: str, design: Callable[[], Proposal]) -> Proposal | None:
    """For plain tuning: one type only, on a plant whose gain varies."""
    return design() if type == trial_type(problem) != "p" and gain_spread(problem) >= WORTH_A_TRY else None
