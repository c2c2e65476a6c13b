"""The list of methods. A method turns a problem and a controller type into a proposal, or declines."""

from collections.abc import Callable

from loopwright.core.checks import require_choice
from loopwright.tuning.design import Proposal
from loopwright.tuning.methods import averaging, emulation, error_squared, lqr, model_based, optimal, rules, zubov
from loopwright.tuning.problem import Problem

METHODS: dict[str, Callable[[Problem, str], Proposal]] = {
    "optimal": optimal.optimal,
    "low-overshoot": optimal.low_overshoot,
    "averaging": averaging.averaging,
    "emulation": emulation.emulation,
    "model-based": model_based.model_based,
    "zubov": zubov.zubov,
    "simc": rules.simc,
    "amigo": rules.amigo,
    "imc": rules.imc,
    "gain-phase-margin": rules.gain_phase_margin,
    "itae-load": rules.itae_load,
    "itae-setpoint": rules.itae_setpoint,
    "tyreus-luyben": rules.tyreus_luyben,
    "cohen-coon": rules.cohen_coon,
    "ziegler-nichols": rules.ziegler_nichols,
    "ziegler-nichols-ultimate": rules.ziegler_nichols_ultimate,
    "lqr": lqr.lqr,
    "error-squared": error_squared.error_squared,
    "error-squared-rule": error_squared.error_squared_rule,
}

# On a linear model these add little to the others, so there they run only when asked for.
FOR_NONLINEAR = ("emulation", "model-based", "zubov")

PROGRAMMABLE = ("model-based", "lqr", "error-squared", "error-squared-rule")

_ALIASES = {
    "lambda": "imc",
    "gpm": "gain-phase-margin",
    "zn": "ziegler-nichols",
    "ziegler-nichols-step": "ziegler-nichols",
}


def method_named(text: str) -> str:
    name = text.strip().lower().replace("_", "-")
    name = _ALIASES.get(name, name)
    require_choice("method", name, METHODS)
    return name
