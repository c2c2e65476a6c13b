"""What a method hands to the evaluator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from loopwright.controllers.controller import Controller
from loopwright.plants.opinion import Check
from loopwright.simulation.response import Trace
from loopwright.tuning.options import Goal
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.entries import Value


@dataclass(frozen=True)
class SweepPoint:
    """The design at one value of a sweep. `order` is that of its series, or None if its cost was simulated."""

    value: float
    settings: Mapping[str, float] = field(default_factory=dict)
    cost: float | None = None
    simulated_cost: float | None = None
    order: int | None = None
    declined: str | None = None

    def to_dict(self) -> dict[str, Any]:
        if self.declined:
            return {"value": self.value, "declined": self.declined}
        found = {name: getattr(self, name) for name in ("value", "cost", "simulated_cost", "order", "settings")}
        return found | {"solved_by": "series" if self.order else "simulation"}


class Typed(NamedTuple):
    """Settings under the names of a vendor's block."""

    block: VendorBlock
    settings: Mapping[str, Value]


@dataclass(frozen=True)
class Claims:
    """What a method says of its own design, as far as the recommendation and the reports depend on it.

    Attributes
    ----------
    goal : {"load", "setpoint"}, optional
        The kind of step that the design was made for.
    cost : float, optional
        The objective that a search reached.
    saving_percent : float, optional
        How far a programmable design's cost is below that of the best fixed one.
    in_range : bool, optional
        Whether the plant lies in the range for which a rule is valid.
    overshoots : bool
        Whether no set-point weight holds the overshoot within its limit.
    derivative_useless : bool
        Whether a search for a PID found the best one to have no derivative.
    estimated : bool
        Whether the settings were recovered from a log.
    by_product : bool
        Whether the design is only a part of another one, and so of little interest by itself.
    sweeps : mapping
        The design repeated over the values of each swept quantity.
    held_back_by : Check, optional
        The check of the second opinion for which the design was detuned.
    typed : Typed, optional
        Present settings as the user gave them in a vendor's terms.
    changes : tuple of str
        The vendor's settings, beyond the gain and the times, that the design changes.
    """

    goal: Goal | None = None
    cost: float | None = None
    saving_percent: float | None = None
    in_range: bool | None = None
    overshoots: bool = False
    derivative_useless: bool = False
    estimated: bool = False
    by_product: bool = False
    sweeps: Mapping[str, tuple[SweepPoint, ...]] = field(default_factory=dict)
    held_back_by: Check | None = None
    typed: Typed | None = None
    changes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Those that are made, as a design's `details` list them."""
        stated = {name: getattr(self, name) for name in ("goal", "cost", "saving_percent", "in_range")}
        found = {name: value for name, value in stated.items() if value is not None}
        found |= {name: True for name in ("overshoots", "estimated") if getattr(self, name)}
        if self.sweeps:
            found["sweeps"] = {name: [point.to_dict() for point in points] for name, points in self.sweeps.items()}
        return found


@dataclass(frozen=True)
class Proposal:
    """A controller that a method proposes, before it is judged.

    Attributes
    ----------
    variant : str
        What follows the method's name in the design's id; usually the type, such as ``"pi"``.
    controller : Controller
    claims : Claims
    details : mapping
        Further figures for the user, as plain data. They go into the JSON, and no other code reads them.
    notes, warnings : tuple of str
    companions : tuple of Proposal
        Further designs that come with it.
    reference : Trace, optional
        The response that it was made to follow.
    qualifier : str
        What ends the id of a design that differs from the one that the method gives when it is named.
    """

    variant: str
    controller: Controller
    claims: Claims = Claims()
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    companions: tuple[Proposal, ...] = ()
    reference: Trace | None = None
    qualifier: str = ""
