"""Decouplers that a control system can build from feedforward blocks, and what they gain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from loopwright.analysis.group_loops import InteractingLoops
from loopwright.analysis.interaction import steady_gains
from loopwright.controllers.feedforward import Feedforward
from loopwright.controllers.multiloop import Crossfeed, Multiloop
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.text import quoted
from loopwright.plants.linear import TransferFunction
from loopwright.plants.matrix import TransferMatrix
from loopwright.tuning.together.design import GroupDesign
from loopwright.tuning.together.terms import MatrixSteps
from loopwright.wording import interacting as interacting_words
from loopwright.wording.audience import option

if TYPE_CHECKING:
    from loopwright.tuning.together.problem import GroupProblem

# A decoupled design keeps the wider bound on Ms with errors of this share in the model.
HELD_ERROR = 0.1
# The factor by which each form must beat the simplest to be worth its blocks.
UPKEEP = {"static": 1.0, "lead-lag": 1.1}
_ERRORS = (0.0, 0.1, 0.2, 0.3)
# More loops than this would need dozens of lead-lag blocks.
_MOST_LOOPS_FOR_LEAD_LAG = 3
# An element is left out if its path moves the PV by less than this share of what the PV's own OP does.
_NEGLIGIBLE = 0.03
# A static element has a filter of this share of its loop's shortest time, since the OPs feed each other.
_FILTER_SHARE = 0.2
_MOST_LEAD = 4.0
# What passes at once round the decoupler's own loops must die away by this factor each time.
_MOST_FEEDTHROUGH = 0.8
# A decoupler pays if it takes away this share of the crosstalk.
_PAYS = 0.3


def forms_for(plant: TransferMatrix) -> list[str]:
    return list(UPKEEP) if len(plant.outputs) <= _MOST_LOOPS_FOR_LEAD_LAG else ["static"]


def decoupler(problem: GroupProblem, form: str) -> tuple[Crossfeed, ...]:
    """Each element is as near as its form can be to minus one path over its row's own, which cancels that path."""
    plant = problem.plant.linear
    steady, feeds = steady_gains(plant), {}
    for row, column, path in plant.paths():
        own = cast(TransferFunction, plant.entries[row][row])
        if path.integrators > own.integrators:
            raise DeclinedError(
                f"{quoted(plant.inputs[column])} makes {quoted(plant.outputs[row])} drift, and its own OP does not.",
                f"Leave {option('decouple')} out.",
            )
        gain = float(f"{-(steady[row, column] / steady[row, row]).real:.4g}")
        if row != column and abs(gain) * problem.loads[column] > _NEGLIGIBLE * problem.loads[row]:
            least_lag = max(_FILTER_SHARE * min(own.time_scales, default=plant.time_scales[-1]), problem.scan)
            static = Feedforward(gain, lag=float(f"{least_lag:.2g}"))
            feeds[row, column] = static if form == "static" else _lead_lag(static, path, own, problem.scan)
    if not feeds:
        raise DeclinedError("The loops hardly disturb each other.", f"Leave {option('decouple')} out.")
    at_once = np.zeros(steady.shape)
    for place, each in feeds.items():
        at_once[place] = abs(each.gain) * each.lead / each.lag
    share = min(_MOST_FEEDTHROUGH / max(np.abs(np.linalg.eigvals(at_once)).max(), 1e-9), 1.0)
    return tuple(
        Crossfeed(plant.inputs[column], plant.inputs[row], replace(each, lead=float(f"{share * each.lead:.3g}")))
        for (row, column), each in feeds.items()
    )


def _lead_lag(static: Feedforward, path: TransferFunction, own: TransferFunction, scan: float) -> Feedforward:
    """The least squares of what is left of the path, up to the frequency that the dead times allow a loop."""
    from scipy.optimize import least_squares

    times = (*path.time_scales, *own.time_scales) or (static.lag,)
    longest = max(times)
    frequencies = np.geomspace(0.1 / longest, 1 / (own.delay or min(times)), 40)
    s, through_own = 1j * frequencies, own.frequency_response(frequencies)
    wanted = -path.frequency_response(frequencies) / through_own
    weights = np.abs(through_own * s**own.integrators / own.gain) ** 0.5 / abs(static.gain)

    def left(point: Floats) -> Floats:
        ratio, lag, delay = point * (1, longest, longest)
        error = weights * (static.gain * (ratio * lag * s + 1) / (lag * s + 1) * np.exp(-s * (delay + scan)) - wanted)
        return np.concatenate([error.real, error.imag])

    low, high = (0.0, static.lag / longest, 0.0), (_MOST_LEAD, 10 + static.lag / longest, 10.0)
    lags = [max(each.time_scales, default=static.lag) for each in (own, path)]
    first = np.clip([lags[0] / lags[1], lags[1] / longest, (path.delay - own.delay - scan) / longest], low, high)
    ratio, lag, delay = least_squares(left, first, bounds=(low, high)).x * (1, longest, longest)
    delay = delay if delay > max(scan, 1e-2 * min(times)) else 0.0
    return Feedforward(
        static.gain, *(float(f"{time:.3g}") for time in (ratio * lag if ratio > 0.02 else 0, lag, delay))
    )


def with_errors(plant: TransferMatrix, error: float) -> list[TransferMatrix]:
    """With the ratio of each cross path to its row's own off by this share, in gain and in dead time, both ways."""

    def erring(way: float) -> TransferMatrix:
        def changed(row: int, column: int, path: TransferFunction) -> TransferFunction:
            own = way if row == column else -way
            return (1 - own / 2) * path.without_uncertainty().delayed(own / 2 * path.delay)

        return plant.mapped(changed)

    return [erring(way) for way in (error, -error)] if error else [plant]


def with_gain(problem: GroupProblem, chosen: GroupDesign, designs: Sequence[GroupDesign]) -> GroupDesign:
    """With what the decoupler gains over the best design without one, on the model and as that errs."""
    decoupled = cast(Multiloop, chosen.controller)
    plain = [d for d in designs if d.cost and d.method == chosen.method and not cast(Multiloop, d.controller).decoupler]
    if not decoupled.decoupler:
        return replace(chosen, warnings=(*chosen.warnings, interacting_words.no_decoupler()))
    if not (plain and chosen.cost):
        return chosen
    rival = next((design for design in plain if chosen.id.startswith(f"{design.id}-")), plain[0])
    shares = {}
    for error in _ERRORS:
        models = with_errors(problem.judged.linear, error)
        ours, theirs = (
            [_crosstalk(problem, m, cast(Multiloop, d.controller)) for m in models] for d in (chosen, rival)
        )
        shares[error] = max(own / other if own < math.inf else own for own, other in zip(ours, theirs, strict=True))
    percents = [round(100 * error) for error in shares]
    left = [share if share < math.inf else None for share in shares.values()]
    loads = chosen.cost / (rival.cost or math.nan)
    warnings = [interacting_words.decoupler_does_not_pay(shares[0.0], rival.id)] if shares[0.0] > 1 - _PAYS else []
    warnings += [interacting_words.decoupler_fragile(percents[left.index(None)])] if None in left[:-1] else []
    gain = {"without": rival.id, "load_cost": loads, "model_error_percent": percents, "crosstalk": left}
    return replace(
        chosen,
        details={**chosen.details, "decoupler_gain": gain},
        notes=(interacting_words.decoupler_gain(percents, left, loads), *chosen.notes),
        warnings=(*chosen.warnings, *warnings),
    )


def _crosstalk(problem: GroupProblem, model: TransferMatrix, controller: Multiloop) -> float:
    if not InteractingLoops(model, controller, problem.scan).contour.stable:
        return math.inf
    iaes = MatrixSteps.fitted(model, controller, problem.scan).setpoint_iaes(list(controller.pids.values()))
    scaled = iaes * problem.scales / problem.scales[:, None]
    return float(scaled.sum() - scaled.trace())
