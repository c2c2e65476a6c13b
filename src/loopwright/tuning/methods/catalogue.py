"""The list of methods, in the order in which they run and are shown."""

from loopwright.core.checks import require_choice
from loopwright.plants.signals import INNER_PV
from loopwright.tuning.declaration import Option
from loopwright.tuning.method import Deferred, Method
from loopwright.tuning.methods.options import (
    EmulationOptions,
    ErrorSquaredOptions,
    LqrOptions,
    ModelBasedOptions,
    SpeedOptions,
    ZubovOptions,
)

METHODS: list[Method] = [
    Method(
        "optimal",
        Deferred("optimal", "optimal"),
        honours_limits=True,
        optimal_within_limits=True,
        recommendable=True,
    ),
    Method(
        "low-overshoot",
        Deferred("optimal", "low_overshoot"),
        design_by_default=Deferred("optimal", "low_overshoot_if_needed"),
        honours_limits=True,
        optimal_within_limits=True,
        recommendable=True,
    ),
    Method("averaging", Deferred("averaging", "averaging"), for_loop="surge-level", honours_limits=True),
    Method(
        "emulation",
        Deferred("emulation.design", "emulation"),
        EmulationOptions,
        design_by_default=Deferred("emulation.design", "robust_emulation"),
        for_nonlinear=True,
        honours_limits=True,
    ),
    Method(
        "model-based",
        Deferred("model_based", "model_based"),
        ModelBasedOptions,
        advises=True,
        for_nonlinear=True,
        programmable=True,
    ),
    Method(
        "gain-schedule",
        Deferred("gain_schedule", "gain_schedule"),
        design_by_default=Deferred("gain_schedule", "gain_schedule_if_worth_a_try"),
        advises=True,
        for_nonlinear=True,
        programmable=True,
        honours_limits=True,
    ),
    Method(
        "characteriser",
        Deferred("characteriser", "characteriser"),
        design_by_default=Deferred("characteriser", "characteriser_if_worth_a_try"),
        advises=True,
        for_nonlinear=True,
        programmable=True,
        honours_limits=True,
    ),
    Method(
        "zubov",
        Deferred("zubov.design", "zubov"),
        ZubovOptions,
        design_by_default=Deferred("zubov.design", "robust_zubov"),
        extra_types=("state", "custom"),
        for_nonlinear=True,
        honours_limits=True,
    ),
    Method("simc", Deferred("rules", "simc"), SpeedOptions, rule=True),
    Method("amigo", Deferred("rules", "amigo"), rule=True),
    Method("imc", Deferred("rules", "imc"), SpeedOptions, aliases=("lambda",), rule=True),
    Method("gain-phase-margin", Deferred("rules", "gain_phase_margin"), aliases=("gpm",), rule=True),
    Method("itae-load", Deferred("rules", "itae_load"), rule=True),
    Method("itae-setpoint", Deferred("rules", "itae_setpoint"), rule=True),
    Method("tyreus-luyben", Deferred("rules", "tyreus_luyben"), rule=True),
    Method("cohen-coon", Deferred("rules", "cohen_coon"), rule=True),
    Method("ziegler-nichols", Deferred("rules", "ziegler_nichols"), aliases=("zn", "ziegler-nichols-step"), rule=True),
    Method("ziegler-nichols-ultimate", Deferred("rules", "ziegler_nichols_ultimate"), rule=True),
    Method("lqr", Deferred("lqr", "lqr"), LqrOptions, programmable=True),
    Method(
        "error-squared",
        Deferred("error_squared", "error_squared"),
        ErrorSquaredOptions,
        design_by_default=Deferred("error_squared", "quick_error_squared"),
        programmable=True,
        honours_limits=True,
    ),
    Method(
        "error-squared-rule",
        Deferred("error_squared", "error_squared_rule"),
        ErrorSquaredOptions,
        programmable=True,
        rule=True,
    ),
    Method(
        "smith-predictor",
        Deferred("smith_predictor", "smith_predictor"),
        aliases=("smith",),
        programmable=True,
        honours_limits=True,
        compared_with=("optimal", "lqr", "error-squared"),
    ),
    Method(
        "cascade",
        Deferred("cascade", "cascade"),
        measures=(INNER_PV,),
        honours_limits=True,
        optimal_within_limits=True,
        recommendable=True,
    ),
]


def method_named(text: str) -> Method:
    """The method of this name or alias, in any case and with _ or - between its words."""
    name = text.strip().lower().replace("_", "-")
    for method in METHODS:
        if name in method.aliases:
            return method
    by_name = {method.name: method for method in METHODS}
    require_choice("method", name, by_name)
    return by_name[name]


def method_options() -> dict[str, Option]:
    """Every option of any method, by its keyword."""
    return {keyword: found for method in METHODS for keyword, found in method.options.declared().items()}


def users_of(keyword: str) -> list[str]:
    """The names of the methods that take an option."""
    return [method.name for method in METHODS if keyword in method.options.declared()]
