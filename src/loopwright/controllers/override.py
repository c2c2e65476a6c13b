"""Override control: a second PID takes the OP through a selector, to keep another variable within a limit."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Literal, Self

from loopwright.controllers.controller import NO_LIMITS, Controller
from loopwright.controllers.group import THE_OP, THE_PV, LoopGroup, Station, require_shape
from loopwright.controllers.network import Network
from loopwright.controllers.pid import PID
from loopwright.controllers.structure import ControlStructure, Links, PIDPart
from loopwright.core.checks import require_choice, require_finite
from loopwright.core.errors import InputError
from loopwright.diagram.blocks import OP, Block, plant_name
from loopwright.expressions.graph import Name, call
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.signals import loop_signals
from loopwright.wording.audience import option
from loopwright.wording.together import override_wiring

MAIN_DEMAND, OVERRIDE_DEMAND = "main_demand", "override_demand"
LIMITED = "limited"
_LIMITED, _LIMIT = plant_name(LIMITED), "limit"
_SELECTORS = {"low": "min", "high": "max"}


@dataclass(frozen=True)
class _LimitPart:
    """The override's set point, which is one of its settings."""

    limit: float
    name = "override"
    times = ()

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"limit": self.limit}

    @property
    def links(self) -> Links:
        return {}

    def block(self, *, tracked: bool) -> Block:
        return _LIMIT_BLOCK


_LIMIT_BLOCK = Block("limit setting", {}, {_LIMIT: Name("limit")}, parameters={"limit": math.nan})


@dataclass(frozen=True)
class _SelectorPart:
    """For small changes at rest it passes the main demand."""

    function: str
    limits: tuple[float, float] | None
    name = ""
    times = ()

    @property
    def parameters(self) -> Mapping[str, float]:
        return dict(zip(NO_LIMITS, self.limits or NO_LIMITS.values(), strict=True))

    @property
    def links(self) -> Links:
        return {(MAIN_DEMAND, OP): lambda at: 1.0}

    def block(self, *, tracked: bool) -> Block:
        return _selector_block(self.function)


@cache
def _selector_block(function: str) -> Block:
    selected = call("clip", call(function, Name("main"), Name("other")), Name("low"), Name("high"))
    ports = {"main": MAIN_DEMAND, "other": OVERRIDE_DEMAND}
    return Block("selector", ports, {OP: selected}, parameters=dict.fromkeys(NO_LIMITS, math.nan))


@dataclass(frozen=True)
class Override(LoopGroup, Network):
    """Two PIDs on one OP. A selector passes the second one's demand while that keeps its variable within a limit.

    Each integral follows the OP that is sent (external reset), so neither winds up. The PID that is out of use stands
    away from the OP by its gain times its error, and takes over as that error reaches zero.

    Parameters
    ----------
    main : PID
        It holds the PV at its set point.
    override : PID
        It reads the limited variable, as ``limited``. Its gains are in OP units per unit of that variable.
    limit : float
        The override's set point.
    selects : {"low", "high"}
        Which of the two demands is sent.
    limits : (float, float), optional
        The lowest and highest OP.

    Raises
    ------
    InputError
        If either PID lacks proportional or integral action, which the external reset needs.

    Examples
    --------
    >>> import loopwright as lw
    >>> running = lw.Runtime(lw.Override(lw.PID(2, 0.1), lw.PID(1, 0.1), limit=80, selects="low"), output=40)
    >>> [round(running.update(60, 50, dt=0.001, states={"limited": pressure})) for pressure in (75, 82)]
    [45, 38]
    """

    main: PID
    override: PID
    limit: float
    selects: Literal["low", "high"]
    limits: tuple[float, float] | None = None

    kind: ClassVar[str] = "override"

    def __post_init__(self) -> None:
        require_choice("selector", self.selects, _SELECTORS)
        require_finite("The limit", self.limit)
        object.__setattr__(self, "limits", self.limits or self.main.limits)
        for name, pid in self.pids.items():
            if not pid.kp * pid.ki > 0:
                raise InputError(f"The {name} controller is no PI or PID.", "Give it a gain and an integral time.")
            object.__setattr__(self, name, replace(pid, limits=None, tracking_time=pid.kp / pid.ki))
        super().__post_init__()

    @cached_property
    def control_structure(self) -> ControlStructure:
        """Both PIDs track the selector's output."""
        function = _SELECTORS[self.selects]
        parts = (
            _LimitPart(float(self.limit)),
            PIDPart("main", self.main, op=MAIN_DEMAND, track=OP),
            PIDPart("override", self.override, sp=_LIMIT, pv=_LIMITED, op=OVERRIDE_DEMAND, track=OP, waits=function),
            _SelectorPart(function, self.limits),
        )
        return ControlStructure(parts, shown=(MAIN_DEMAND, OVERRIDE_DEMAND))

    @property
    def pids(self) -> dict[str, PID]:
        """The two PIDs, as "main" and "override"."""
        return {"main": self.main, "override": self.override}

    def with_pids(self, pids: Mapping[str, Controller]) -> Self:
        """Give a copy with other settings for "main" or "override"."""
        return self._changed(**pids)

    def arranged[Kind: MultivariablePlant](self, plant: Kind) -> Kind:
        """Give the process itself, whose outputs must be the PV and the limited variable."""
        require_shape(plant, (2, 1), f"the path to the limited variable with {option('override')}")
        return plant

    def signals_of(self, name: str) -> tuple[str, str]:
        """Give the names of the variable that this PID reads, and of the OP."""
        return (THE_PV if name == "main" else LIMITED), THE_OP

    @property
    def keywords(self) -> dict[str, Any]:
        """Its limit."""
        return {"limit": self.limit}

    @property
    def stations(self) -> tuple[Station, ...]:
        """One law, which reads the second output too."""
        return (Station("", self, {_LIMITED: loop_signals(1)[1]}),)

    @property
    def wiring(self) -> tuple[str, ...]:
        """The selector and the external reset."""
        return (override_wiring(self.selects, self.limit),)

    def __str__(self) -> str:
        """Give the settings of both PIDs as they can be typed, and the limit."""
        return f"{super().__str__()} limit={self.limit:g} {self.selects} selector"
