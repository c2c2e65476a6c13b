"""The options of the bundled methods. They stand apart from the numerics, so that the command's help is quick."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any

from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError
from loopwright.tuning.declaration import Option, between, not_negative, one_of, positive
from loopwright.tuning.method import MethodOptions
from loopwright.wording.audience import option

if TYPE_CHECKING:
    from loopwright.controllers.controller import Controller
    from loopwright.controllers.custom import CustomController

# In the order of a response's integrals.
CRITERIA = ("iae", "ise", "itae")
_SWEEPS = ("step", "effort-weight", "order")
_MOST_SWEPT = 50
_MOST_SAMPLES = 200
_WIDEST_ALPHA = 1e6

_near_one = between(0.01, 20, "; the usual ones are near 1")


def _structure(keyword: str, name: str) -> str:
    from loopwright.controllers.error_squared import LAWS

    require_choice("structure", name, LAWS)
    return name


def _degrees_of_freedom(keyword: str, dof: int) -> int:
    if dof not in (1, 2):
        raise InputError(f"{option(keyword)} is {dof}.", "Give 1 or 2.")
    return dof


def _times(keyword: str, given: Any) -> tuple[float, ...]:
    times = given if hasattr(given, "__len__") else [given]
    return tuple(positive(keyword, float(time)) for time in times)


def _factors(keyword: str, factors: tuple[float, float]) -> tuple[float, float]:
    low, high = factors
    if not 0 < low <= 1 <= high < _WIDEST_ALPHA or low == high:
        raise InputError(
            f"{option(keyword)} does not enclose 1.", "Give a factor below 1 and one above, such as 0.5 and 2."
        )
    return float(low), float(high)


def _shares(keyword: str, shares: Mapping[str, float]) -> Mapping[str, float]:
    if not all(0 < share < 1 for share in shares.values()):
        raise InputError("The uncertainty is out of range.", "Give more than 0 and less than 100 %.")
    return shares


def _order(keyword: str, order: float) -> int:
    from loopwright.analysis.zubov import HIGHEST_ORDER

    if not 2 <= order <= HIGHEST_ORDER or order != int(order):
        raise InputError(f"The order is {order:g}.", f"Give a whole number from 2 to {HIGHEST_ORDER}.")
    return int(order)


def _sweeps(keyword: str, sweeps: Mapping[str, Sequence[float]]) -> Mapping[str, Sequence[float]]:
    for name, values in sweeps.items():
        require_choice("sweep", name, _SWEEPS)
        if not 0 < len(values) <= _MOST_SWEPT or not all(map(math.isfinite, values)):
            raise InputError(f"The sweep of {name} has {len(values)} values.", f"Give 1 to {_MOST_SWEPT} finite ones.")
        if not all(abs(value) > 1e-12 if name == "step" else value >= 0 for value in values):
            raise InputError(f"The sweep of {name} has a step of zero, or a negative value.", "Leave it out.")
    for order in sweeps.get("order", ()):
        _order(keyword, order)
    return sweeps


# Options that several methods share.
TauCl = Annotated[
    float | None, Option("TIME", "The closed loop's time constant, in the model's time unit.", check=positive)
]
Damping = Annotated[float | None, Option("RATIO", "The damping of the response that is aimed at.", check=_near_one)]
TauFilter = Annotated[
    float | None, Option("TIME", "The derivative's filter, in the model's time unit; 0 for none.", check=not_negative)
]
EffortWeight = Annotated[
    float | None, Option("W", "The weight on the OP's square in the cost, against 1 on the PV's.", check=not_negative)
]


@dataclass(frozen=True)
class SpeedOptions(MethodOptions):
    """Of the rules that aim at a closed-loop time constant."""

    tau_cl: TauCl = None


@dataclass(frozen=True)
class LqrOptions(MethodOptions):
    damping: Damping = None
    wn_delay: Annotated[float | None, Option("NUMBER", "Natural frequency times dead time.", check=_near_one)] = None


@dataclass(frozen=True)
class ErrorSquaredOptions(MethodOptions):
    structure: Annotated[str, Option("NAME", "integrand (default), proportional or sum.", "word", _structure)] = (
        "integrand"
    )
    criterion: Annotated[str, Option("NAME", "itae (default), iae or ise.", "word", one_of("criterion", CRITERIA))] = (
        "itae"
    )


@dataclass(frozen=True)
class ModelBasedOptions(MethodOptions):
    tau_cl: TauCl = None
    dof: Annotated[
        int | None,
        Option("1|2", "Degrees of freedom. Default: whichever does better.", "whole number", _degrees_of_freedom),
    ] = None
    tau_hidden: Annotated[
        tuple[float, ...],
        Option("TIME", "How fast model error dies away with two degrees of freedom.", "numbers", _times),
    ] = ()
    tau_filter: TauFilter = None


@dataclass(frozen=True)
class EmulationOptions(MethodOptions):
    tau_cl: TauCl = None
    damping: Damping = None
    tau_filter: TauFilter = None
    effort_weight: EffortWeight = None
    approximate: Annotated[bool, Option("", "Match the OP only, without closing the loop.", "switch")] = False
    alpha: Annotated[
        tuple[float, float], Option("LOW:HIGH", "Factors on the rules' settings. Default: 0.5 to 2.", "range", _factors)
    ] = (0.5, 2.0)
    level_one: Annotated[
        str | None,
        Option(
            "TEST",
            "Where the ranges come from: linearisation, step or relay.",
            "word",
            one_of("source for level one", ("linearisation", "step", "relay")),
        ),
    ] = None
    reference: Annotated[
        Controller | str | None,
        Option("METHOD|FILE", "Another controller to emulate, or the method that makes it.", "method or design file"),
    ] = None
    initial: Annotated[
        tuple[Mapping[str, float], ...],
        Option("NAME=VALUE,...", "A further start, as values of states.", "sets of named numbers"),
    ] = ()
    uncertain: Annotated[
        Mapping[str, float], Option("NAME=PERCENT", "A parameter's spread either way.", "named percentages", _shares)
    ] = field(default_factory=dict)
    samples: Annotated[
        int,
        Option("COUNT", "Of the uncertain parameters. Default: 8.", "whole number", between(1, _MOST_SAMPLES, "")),
    ] = 8


@dataclass(frozen=True)
class ZubovOptions(MethodOptions):
    tau_filter: TauFilter = None
    effort_weight: EffortWeight = None
    order: Annotated[
        int | None,
        Option("N", "Of the series. Default: raised as needed.", "whole number", _order, needs_its_method_named=True),
    ] = None
    controller: Annotated[
        CustomController | None, Option("FILE.toml", "Tune a controller of your own equations.", "controller file")
    ] = None
    sweeps: Annotated[
        Mapping[str, Sequence[float]],
        Option(
            "NAME=A,B,...",
            "Repeat the design for values of step, effort-weight or order.",
            "named lists",
            _sweeps,
            needs_its_method_named=True,
        ),
    ] = field(default_factory=dict)

    @property
    def implied_type(self) -> str | None:
        return "custom" if self.controller else None
