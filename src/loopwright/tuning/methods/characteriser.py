"""A curve between a fixed PID and the OP, which gives the loop the same gain throughout the moves."""

import math

import numpy as np

from loopwright.controllers.characterised import CharacterisedPID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.tuning.method import MethodOptions
from loopwright.tuning.methods import over_the_range
from loopwright.tuning.methods.over_the_range import gains_over_range, local_optimum
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.proposal import Proposal
from loopwright.wording import nonlinear as words
from loopwright.wording.audience import option

# Control systems' characteriser blocks commonly take 21 points, of which two are the OP's limits.
_MOST_LINES = 18
# The plant's gain may change by this factor along one line of the curve, if there are lines enough.
_CHANGE_A_LINE = 1.1
# An OP this near its limit, as a share of its span, counts as on it.
_ON_THE_LIMIT = 1e-6


def characteriser(problem: Problem, type: str, options: MethodOptions) -> Proposal:
    """The curve's slope is the reciprocal of the plant's gain at the crossover, as a function of the steady OP."""
    operating_range = over_the_range.nonlinear_range(problem, type)
    model, gains = operating_range.model, gains_over_range(problem, type)
    pvs = list(gains)
    steady_ops = np.array([model.steady_states.at(pv).op for pv in pvs])
    steps = np.diff(steady_ops) * np.sign(steady_ops[-1] - steady_ops[0])
    if steps.min() <= _ON_THE_LIMIT * np.abs(steady_ops).max() / len(pvs):
        raise DeclinedError(
            "The steady OP does not rise or fall steadily over the move, so no curve of the OP can follow the plant.",
            f"Use {option('method', 'gain-schedule')}, which follows the PV.",
        )
    order = np.argsort(steady_ops)
    demands, ops = _curve(steady_ops[order], np.array(list(gains.values()))[order], model.input_limits)
    pv = operating_range.point.pv
    local = local_optimum(problem, type, pv)

    def through_curve(gain: float, stretch: float, weight: float) -> CharacterisedPID:
        settings = gain * local.kp, gain * local.ki / stretch, gain * local.kd, local.tf, weight
        return CharacterisedPID(*settings, tuple(demands), tuple(ops), tuple(pvs), tuple(steady_ops), pv)

    # With this factor the PID and the curve together are the local optimum, on average over the lines.
    unit = through_curve(1.0, 1.0, 1.0)
    loop_gains = [unit.slope_at(op) * gain for op, gain in zip(steady_ops, gains.values(), strict=True)]
    scale = float(np.interp(pv, pvs, list(gains.values())) / np.median(loop_gains))
    controller = over_the_range.trimmed(problem, type, lambda gain, *rest: through_curve(scale * gain, *rest), pvs)
    note = words.curve_made(len(ops), max(gains.values()) / min(gains.values()))
    return over_the_range.with_gain_over_fixed(problem, Proposal(type, controller, notes=(note,)))


def characteriser_if_worth_a_try(problem: Problem, type: str, options: MethodOptions) -> Proposal | None:
    return over_the_range.if_worth_a_try(problem, type, lambda: characteriser(problem, type, options))


def _curve(ops: Floats, gains: Floats, limits: tuple[float, float] | None) -> tuple[Floats, Floats]:
    """The PID's outputs and the OPs at the curve's points. Both run over one range: the limits, if there are any."""
    travel = np.append(0.0, np.cumsum(np.abs(np.diff(np.log(gains))) + 1e-9))
    lines = int(np.clip(math.ceil(travel[-1] / math.log(_CHANGE_A_LINE)), 1, _MOST_LINES))
    points = np.interp(np.linspace(0, travel[-1], lines + 1), travel, ops)
    at_points = np.exp(np.interp(points, ops, np.log(gains)))
    slopes = np.sqrt(at_points[1:] * at_points[:-1])
    if limits and np.isfinite(limits).all():
        # Beyond the moves the gain is taken to stay as it is at their ends.
        margin = _ON_THE_LIMIT * (limits[1] - limits[0])
        if limits[0] < points[0] - margin:
            points, slopes = np.append(limits[0], points), np.append(at_points[0], slopes)
        if limits[1] > points[-1] + margin:
            points, slopes = np.append(points, limits[1]), np.append(slopes, at_points[-1])
    demands = np.append(0.0, np.cumsum(slopes * np.diff(points)))
    return points[0] + demands / demands[-1] * (points[-1] - points[0]), points
