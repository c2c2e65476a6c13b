"""A PID for each of several loops that interact, perhaps with a decoupler."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, cast

from loopwright.controllers.controller import Controller
from loopwright.controllers.equations import Equations
from loopwright.controllers.feedforward import Feedforward, with_feedforward
from loopwright.controllers.group import LoopGroup, Station, last_op
from loopwright.controllers.network import saved_block
from loopwright.controllers.pid import PID
from loopwright.controllers.schema import REMEDY
from loopwright.core.checks import require_choice
from loopwright.core.errors import InputError
from loopwright.plants.matrix import MultivariablePlant, require_signal_names
from loopwright.plants.signals import disturbance_signal
from loopwright.wording.interacting import decoupler_wiring


class PairedLoop(NamedTuple):
    """A PV, the OP that holds it, and the PID between them. The PID's gains carry their sign."""

    pv: str
    op: str
    controller: PID


class Crossfeed(NamedTuple):
    """One element of a decoupler: the OP `source` passes through a compensator, and is added to the OP `target`."""

    source: str
    target: str
    compensator: Feedforward


@dataclass(frozen=True)
class Multiloop(LoopGroup):
    """A PID for each of several loops that interact.

    A decoupler feeds each loop's OP forward to the others, which is the inverted form (Wade 1997). So each loop is an
    ordinary PID block with feedforward, and keeps its own limits, anti-windup and manual mode.

    Parameters
    ----------
    loops : sequence of (str, str, PID)
        The names of each loop's PV and OP, and its PID. Its limits are those of that OP.
    decoupler : sequence of (str, str, Feedforward), optional
        The names of the OP that is read and of the OP that is added to, and the compensator between them. An OP is
        read as it was sent at the last scan.

    Raises
    ------
    InputError
        If a name is used twice, or the decoupler names an OP that no loop has.

    Examples
    --------
    >>> import loopwright as lw
    >>> column = Multiloop([("top", "reflux", lw.PID(0.375, 0.0452)), ("bottom", "steam", lw.PID(-0.075, -0.00318))])
    >>> lw.check("wood-berry", column).present.stable
    True
    """

    loops: tuple[PairedLoop, ...]
    decoupler: tuple[Crossfeed, ...] = ()

    kind: ClassVar[str] = "multiloop"

    def __post_init__(self) -> None:
        object.__setattr__(self, "loops", tuple(PairedLoop(*loop) for loop in self.loops))
        object.__setattr__(self, "decoupler", tuple(Crossfeed(*each) for each in self.decoupler or ()))
        require_signal_names(self.ops, self.pvs, None, {}, {})
        if not all(isinstance(loop.controller, PID) for loop in self.loops):
            raise InputError("Each of the interacting loops has a PID.", "Give any feedforward as the decoupler.")
        for source, target, _ in self.decoupler:
            require_choice("OP", source, self.ops)
            require_choice("other OP", target, [op for op in self.ops if op != source])

    @classmethod
    def on(cls, plant: MultivariablePlant, pids: Iterable[PID]) -> Self:
        """Make it from a PID for each output of a process, which is paired with the input at the same place."""
        return cls(tuple(map(PairedLoop, plant.outputs, plant.inputs, pids, strict=True)))

    @property
    def pvs(self) -> list[str]:
        """The names of the PVs, in the order of the loops."""
        return [loop.pv for loop in self.loops]

    @property
    def ops(self) -> list[str]:
        """The names of the OPs, in the order of the loops."""
        return [loop.op for loop in self.loops]

    @property
    def equations(self) -> Equations:
        """It has no one law, and so this is refused."""
        raise InputError(
            "This controller has several loops, and one loop is needed here.",
            "It can be checked, simulated and exported. To run it in Python, run the law of each of its stations.",
        )

    @property
    def pids(self) -> dict[str, PID]:
        """Each loop's PID, by the name of its PV."""
        return {loop.pv: loop.controller for loop in self.loops}

    def with_pids(self, pids: Mapping[str, Controller]) -> Self:
        """Give a copy with other settings for the loops of these PVs."""
        loops = (loop._replace(controller=cast(PID, pids.get(loop.pv, loop.controller))) for loop in self.loops)
        return replace(self, loops=tuple(loops))

    def with_limits(self, limits: tuple[float, float] | None) -> Self:
        """Give a copy in which every OP stays within ``(low, high)``, or is unlimited for None."""
        return self.with_pids({name: pid.with_limits(limits) for name, pid in self.pids.items()})

    def arranged[Kind: MultivariablePlant](self, plant: Kind) -> Kind:
        """Give the process with the PV and the OP of each loop at that loop's place."""
        return plant.selected(self.pvs, self.ops)

    def signals_of(self, name: str) -> tuple[str, str]:
        """Give the names of the PV and the OP of the loop with this PV."""
        return name, self.ops[self.pvs.index(name)]

    @property
    def keywords(self) -> dict[str, Any]:
        """Its pairing."""
        return {"pair": [(loop.pv, loop.op) for loop in self.loops]}

    def feeding(self, op: str) -> list[Crossfeed]:
        """Give the elements of the decoupler that add to this OP, in the order in which its law reads them."""
        return [each for each in self.decoupler if each.target == op]

    @cached_property
    def stations(self) -> tuple[Station, ...]:
        """Each loop as a PID, which reads the other OPs as its measured disturbances if it is decoupled."""
        stations = []
        for pv, op, pid in self.loops:
            feeds = self.feeding(op)
            reads = {disturbance_signal(n): last_op(self.ops.index(each.source)) for n, each in enumerate(feeds)}
            stations.append(Station(pv, with_feedforward(pid, [each.compensator for each in feeds]), reads))
        return tuple(stations)

    @property
    def wiring(self) -> tuple[str, ...]:
        """How the decoupler is connected, if there is one."""
        return (decoupler_wiring(),) if self.decoupler else ()

    def to_dict(self) -> dict[str, Any]:
        """Give the kind, each loop, and the decoupler or None."""
        feeds = [{"from": source, "to": target, **asdict(each)} for source, target, each in self.decoupler]
        return {
            "kind": self.kind,
            "loops": [{"pv": pv, "op": op, "controller": pid.to_dict()} for pv, op, pid in self.loops],
            "decoupler": {"form": "inverted", "feedforwards": feeds} if feeds else None,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Make the controller from what `to_dict` gave."""
        try:
            loops = [PairedLoop(str(e["pv"]), str(e["op"]), saved_block(e, "controller")) for e in saved["loops"]]
            feeds: Sequence[Any] = saved["decoupler"]["feedforwards"] if saved.get("decoupler") else ()
            settings = ({key: each[key] for key in each.keys() - {"from", "to"}} for each in feeds)
            compensators = zip(feeds, map(Feedforward.from_dict, settings), strict=True)
            return cls(tuple(loops), tuple(Crossfeed(each["from"], each["to"], own) for each, own in compensators))
        except AttributeError, KeyError, TypeError:
            raise InputError("The controller lacks a part of its loops or of its decoupler.", REMEDY) from None
