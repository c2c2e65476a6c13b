"""How far a plant may be from its model, or a step from its design size, before the loop is lost."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from loopwright.analysis.closed_loop import margins
from loopwright.analysis.margins import delay_margin_down
from loopwright.analysis.stability import Nyquist
from loopwright.controllers.controller import Controller
from loopwright.loops.open_loop import OpenLoop
from loopwright.plants.linear import TransferFunction
from loopwright.plants.plant import Plant
from loopwright.simulation.reach import beyond_reach
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import Simulator, within_limits

Range = tuple[float | None, float | None]

_FARTHEST = 1000.0
# A response that needs more steps than this rings for hundreds of periods.
_STEPS_TO_SETTLE = 2500


def stable_ranges(plant: TransferFunction, controller: Controller) -> dict[str, Range]:
    """For each alone: the factors on the gain and on the longest lag, and the dead times, that stay stable.

    An end is None where there is no limit. The result is empty for a loop that is unstable already.
    """
    found = margins(plant, controller)
    if not found.stable:
        return {}
    loop = OpenLoop.of(plant, controller)
    shortening = delay_margin_down(loop, found.gain_crossovers)
    ranges: dict[str, Range] = {
        "gain": (found.gain_margin_down, found.gain_margin),
        "delay": (
            plant.delay - shortening if shortening < plant.delay else None,
            None if found.delay_margin is None else plant.delay + found.delay_margin,
        ),
    }
    lags = plant.poles[plant.poles != 0]
    if len(lags):
        scaled = np.flatnonzero(np.isin(loop.poles, [lags[0], lags[0].conjugate()]))[: 2 if lags[0].imag else 1]

        def stable_with(factor: float) -> bool:
            poles = loop.poles.copy()
            poles[scaled] /= factor
            return Nyquist(replace(loop, gain=loop.gain / factor ** len(scaled), poles=poles)).stable

        ranges["lag"] = (_edge(stable_with, 1 / 1.6, 12), _edge(stable_with, 1.6, 12))
    return ranges


def largest_settling_step(
    plant: Plant, controller: Controller, size: float, start: float | None, *, load: bool, within_reach: bool = False
) -> float | None:
    """The size of step, either way from `start`, up to which the loop settles. It is searched from `size`.

    None if no limit was found. With `within_reach`, steps that no OP within the limits could hold do not count.
    """
    controller = within_limits(controller, plant)

    # By the sign of a step, the least factor that was found to be out of reach. Finding that out can be slow.
    out_of_reach = dict.fromkeys((1,) if isinstance(plant, TransferFunction) else (1, -1), math.inf)

    def settles(factor: float) -> bool:
        for sign in (sign for sign, least in out_of_reach.items() if factor < least):
            step = (Step(sign * size * factor),)
            scenario = Scenario(() if load else step, step if load else (), initial_pv=start)
            response = Simulator(plant, controller, scenario, 1e-4, most_steps=_STEPS_TO_SETTLE).run(controller)
            if response.outcome == "complete":
                continue
            if not (within_reach and beyond_reach(plant, controller, response)):
                return False
            out_of_reach[sign] = factor
        return True

    # A run that fails on equations is slow, so there the edge is found less closely, to about 6 %.
    ratio, halvings = (1.3, 5) if isinstance(plant, TransferFunction) else (1.6, 3)
    if not settles(1.0):
        return abs(size) * (_edge(lambda factor: not settles(factor), 1 / ratio, halvings) or 0.0)
    factor = _edge(settles, ratio, halvings)
    return None if factor is None else abs(size) * factor


def _edge(holds: Callable[[float], bool], ratio: float, halvings: int) -> float | None:
    """The last factor at which a condition holds, going out from 1 by `ratio` and then bisecting."""
    inside = 1.0
    while holds(inside * ratio):
        inside *= ratio
        if not 1 / _FARTHEST < inside < _FARTHEST:
            return None
    for _ in range(halvings):
        ratio = math.sqrt(ratio)
        inside *= ratio if holds(inside * ratio) else 1.0
    return inside
