"""Controllers of loops that work together: several PIDs on a process with several inputs or outputs."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from loopwright.controllers.controller import Controller
from loopwright.controllers.pid import PID
from loopwright.core.errors import InputError
from loopwright.diagram.blocks import OP
from loopwright.plants.matrix import MultivariablePlant
from loopwright.plants.signals import numbered

# The names of the signals where there is only one of each.
THE_PV, THE_OP = "PV", "OP"


class Station(NamedTuple):
    """One law that runs by itself, with its own manual mode. It has the set point, PV and OP of its place in line.

    `reads` gives the signal behind each further measurement of the law. `name` is empty for the only one.
    """

    name: str
    law: Controller
    reads: Mapping[str, str] = {}


def last_op(index: int) -> str:
    """The signal of a station's OP as another station reads it, which is one scan late."""
    return f"last {numbered(OP, index)}"


class LoopGroup(Controller):
    """What the analysis, the simulation, the reports and the exports need of each such controller."""

    @property
    @abstractmethod
    def pids(self) -> dict[str, PID]:
        """The settings of each PID block, or each set of settings, by its name."""

    @abstractmethod
    def with_pids(self, pids: Mapping[str, Controller]) -> Self:
        """Give a copy with other settings under some of those names."""

    @abstractmethod
    def arranged[Kind: MultivariablePlant](self, plant: Kind) -> Kind:
        """Give the process with its outputs and inputs in this controller's order. Refuse one that does not fit."""

    @abstractmethod
    def signals_of(self, name: str) -> tuple[str, str]:
        """Give the names of the PV and the OP of one PID, whose spans scale it in a vendor's block."""

    @property
    @abstractmethod
    def wiring(self) -> tuple[str, ...]:
        """What to connect between a vendor's blocks."""

    @property
    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """Those of `check` whose values it holds itself."""

    @property
    def stations(self) -> tuple[Station, ...]:
        """The laws that run, in the order of their PVs."""
        return (Station("", self),)

    @property
    def actuators(self) -> tuple[str, ...]:
        """The signal that drives each input of the process."""
        return tuple(numbered(OP, index) for index in range(len(self.stations)))

    @property
    def is_wired(self) -> bool:
        """Always, since it has several blocks."""
        return True

    @property
    def has_ideal_derivative(self) -> bool:
        """Whether any of its PIDs takes a derivative without a filter."""
        return any(pid.has_ideal_derivative for pid in self.pids.values())

    @property
    def action(self) -> str:
        """Each PID has its own, so this is "signed"."""
        return "signed"

    def at_start(self, plant: MultivariablePlant, first_op: float | None) -> tuple[list[float], list[float]]:
        """Give each station's OP at rest, and each input of the process. What is not known is in mid-range."""
        middles = (sum(station.law.limits or (0.0, 0.0)) / 2 for station in self.stations)
        ops = [plant.rest.get(name, middle) for name, middle in zip(plant.inputs, middles, strict=True)]
        ops = ops if first_op is None else [first_op, *ops[1:]]
        return ops, ops

    def __str__(self) -> str:
        """Give the settings of each PID as they can be typed."""
        return " ".join(f"{name} {pid}" for name, pid in self.pids.items())


def require_shape(plant: MultivariablePlant, shape: Sequence[int], needs: str) -> None:
    """`shape` has the numbers of outputs and inputs. `needs` is the option that gives the rest of the process."""
    if [len(plant.outputs), len(plant.inputs)] != list(shape):
        raise InputError("The controller is for a process with other signals than this one.", f"Give {needs}.")
