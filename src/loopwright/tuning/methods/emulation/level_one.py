"""Level 1: ranges for the settings, from the classical rules."""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from loopwright.analysis.margins import ultimate_point
from loopwright.controllers.pid import PID
from loopwright.core.errors import DeclinedError
from loopwright.identification.simulated_tests import relay_test, step_test
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.tuning.methods import rules
from loopwright.tuning.methods.options import EmulationOptions, SpeedOptions
from loopwright.tuning.methods.programmable import HIGHER_ORDER_FACTOR
from loopwright.tuning.optima.robust_optimum import best_fixed
from loopwright.tuning.options import bound_sizes
from loopwright.tuning.problems.problem import Problem, once_per_problem
from loopwright.wording import nonlinear as words

# A bound with one end open reaches at least this factor beyond its other end.
_OPEN_END = 100


@dataclass(frozen=True)
class Ranges:
    """`bounds` hold the sizes of kc, ti and td, and `settings` what each rule gave."""

    bounds: dict[str, tuple[float, float]]
    settings: dict[str, PID]
    notes: list[str]


def classical_ranges(
    problem: Problem, type: str, tau_cl: float, options: EmulationOptions, *, with_optimum: bool = False
) -> Ranges:
    """The span of the rules' settings, perhaps with those of the optimal design, widened by the factors alpha."""
    notes: list[str] = []
    settings = _by_model_rules(problem, type, tau_cl, _rule_models(problem, options, notes))
    if ultimate := _ultimate_point(problem, options, notes):
        (gain, period), (kc, ti, td) = ultimate, rules.ULTIMATE_FACTORS[type]
        settings["ziegler-nichols-ultimate"] = PID.from_standard(kc * gain, ti * period, td * period)
    if with_optimum or not settings:
        notes.append(words.ranges_widened() if settings else words.no_rule_applies())
        settings["optimal"] = best_fixed(problem, type, "load")

    sizes = np.abs([pid.standard for pid in settings.values()])
    bounds, given = {}, bound_sizes(problem.specification.bounds, problem.design_model.control_sign)
    if "kp" in given:
        given.setdefault("kc", given["kp"])
    for name, values in zip(("kc", "ti", "td")[: len(type)], sizes.T, strict=False):
        usable = values[(values > 0) & (values < math.inf)]
        low, high = (usable.min(), usable.max()) if len(usable) else (tau_cl / 10, tau_cl)
        low, high = options.alpha[0] * float(low), options.alpha[1] * float(high)
        asked_low, asked_high = given.get(name, (low, high))
        bounds[name] = (
            asked_low or min(low, asked_high / _OPEN_END),
            asked_high if asked_high < math.inf else max(high, _OPEN_END * asked_low),
        )
    return Ranges(bounds, settings, notes)


@once_per_problem
def _step_model(problem: Problem) -> TransferFunction:
    return step_test(_tested_plant(problem), *problem.operating_range.moves[0])


def _tested_plant(problem: Problem) -> NonlinearModel:
    return problem.operating_range.model.changed(delay=problem.design_model.delay)


def _rule_models(problem: Problem, options: EmulationOptions, notes: list[str]) -> dict[str, TransferFunction]:
    """The linearisation and the model from a simulated step test, by what ends the names of their settings."""
    models = {} if options.level_one == "step" else {"": problem.design_model}
    if options.level_one in (None, "step"):
        try:
            models["-step"] = _step_model(problem)
            notes.append(words.step_test(str(models["-step"])))
        except DeclinedError:
            if options.level_one:
                raise
    return models


def _by_model_rules(problem: Problem, type: str, tau_cl: float, models: dict[str, TransferFunction]) -> dict[str, PID]:
    plant, settings = problem.design_model, {}
    # The rules aim at a first-order response, so they get a longer time to match one of higher order.
    speed = SpeedOptions(tau_cl * HIGHER_ORDER_FACTOR if plant.relative_order > 1 else tau_cl)
    for (suffix, model), rule in itertools.product(models.items(), (rules.imc, rules.simc)):
        with suppress(DeclinedError):
            pid = rule(problem.designed_for(model), "pi" if type == "p" else type, speed).controller
            if isinstance(pid, PID) and pid.kp * plant.control_sign > 0:
                settings[rule.__name__ + suffix] = pid
    return settings


def _ultimate_point(problem: Problem, options: EmulationOptions, notes: list[str]) -> tuple[float, float] | None:
    ultimate = ultimate_point(problem.design_model)
    if ultimate is None:
        notes.append(words.no_ultimate_gain())
    elif options.level_one == "relay":
        ultimate = relay_test(_tested_plant(problem), *problem.operating_range.moves[0], *ultimate)
        notes.append(words.relay_test(*ultimate))
    return ultimate
