"""Split range: one PID whose output is shared between two actuators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, ClassVar, Literal, NamedTuple, Self, cast

from loopwright.controllers.controller import Controller
from loopwright.controllers.equations import HELD_OUTPUT, Equations
from loopwright.controllers.group import THE_OP, THE_PV, LoopGroup, require_shape
from loopwright.controllers.network import saved_block
from loopwright.controllers.pid import PID
from loopwright.controllers.schema import saved_fields
from loopwright.core.checks import require_choice, require_finite
from loopwright.core.errors import InputError
from loopwright.core.text import format_number
from loopwright.expressions.algebra import substitute
from loopwright.expressions.graph import ZERO, Call, Expression, Name, call
from loopwright.plants.logged import PERCENT, Range
from loopwright.plants.matrix import MultivariablePlant
from loopwright.wording.audience import option
from loopwright.wording.together import sets_wiring, splitter_wiring

type Sequencing = Literal["opposed", "in-turn"]

ACTUATORS = ("first_actuator", "second_actuator")
# Where nothing says otherwise, the first actuator starts this far open, in per cent.
USUAL_OPENING = 20.0


class Stroke(NamedTuple):
    """The OPs at which an actuator is closed, and at which it is fully open."""

    closed: float
    open: float

    @property
    def slope(self) -> float:
        """In per cent of the stroke for each OP unit."""
        return 100 / (self.open - self.closed)

    def opening_at(self, op: float) -> float:
        return min(max(self.slope * (op - self.closed), 0.0), 100.0) + 0.0

    def op_at(self, opening: float) -> float:
        return self.closed + opening / self.slope


def strokes_of[Value: (float, Expression)](
    sequence: Sequencing, ends: Sequence[Value], split: Value, gap: Value
) -> tuple[tuple[Value, Value], tuple[Value, Value]]:
    """The first and the second actuator's OPs when closed and when open, as numbers or as formulas."""
    (low, high), under, over = ends, split - gap / 2, split + gap / 2
    return ((over, high), (under, low)) if sequence == "opposed" else ((low, under), (over, high))


@dataclass(frozen=True)
class SplitRange(LoopGroup):
    """One PID, whose OP moves one actuator below a split point and another above it. Each opens from 0 to 100 %.

    Parameters
    ----------
    pid : PID
        In units of the whole OP, and not of either actuator.
    split : float
        The OP at which one actuator gives way to the other.
    sequence : {"opposed", "in-turn"}, optional
        Opposed actuators, such as heating and cooling, are both closed at the split: the first opens above it, and
        the second below it. Actuators in turn push the same way: the first opens up to the split, and then the second.
    gap : float, optional
        The width, in OP units, of a band round the split in which neither moves. A negative gap is an overlap.
    below : PID, optional
        Another gain and integral time for OPs below the split. The change between the two sets makes no bump. The
        derivative time, the filter and the weights are those of `pid`.
    limits : (float, float), optional
        The lowest and highest OP; by default 0 and 100.

    Raises
    ------
    InputError
        If the split and its gap do not lie within the limits, or the two sets act in opposite ways.

    Examples
    --------
    >>> import loopwright as lw
    >>> running = lw.Runtime(lw.SplitRange(lw.PID(2), split=40), output=40)
    >>> running.update(setpoint=40, measurement=50, dt=1), running.signals
    (20.0, {'first_actuator': 0.0, 'second_actuator': 50.0})
    """

    pid: PID
    split: float
    sequence: Literal["opposed", "in-turn"] = "opposed"
    gap: float = 0.0
    below: PID | None = None
    limits: tuple[float, float] | None = None

    kind: ClassVar[str] = "split-range"

    def __post_init__(self) -> None:
        object.__setattr__(self, "limits", self.limits or self.pid.limits or PERCENT)
        object.__setattr__(self, "pid", self.pid.with_limits(None))
        super().__post_init__()
        require_choice("sequence", self.sequence, ("opposed", "in-turn"))
        low, high = self.op_range
        require_finite("The OP's range", high - low)
        if not low < self.split - abs(self.gap) / 2 <= self.split + abs(self.gap) / 2 < high:
            raise InputError(
                f"The split at {self.split:g}, with a gap of {self.gap:g}, does not lie within the OP's range of "
                f"{low:g} to {high:g}.",
                f"Give {option('split')} and {option('gap')} in the OP's units.",
            )
        if self.below:
            if not (self.below.kp * self.pid.kp > 0 and self.below.ki * self.pid.ki > 0):
                raise InputError("The two sets must be PIs or PIDs that act the same way.", "Check their signs.")
            ratio = self.below.kp / self.pid.kp
            object.__setattr__(
                self, "below", replace(self.pid, kp=self.below.kp, ki=self.below.ki, kd=ratio * self.pid.kd)
            )

    @property
    def op_range(self) -> Range:
        """The lowest and highest OP."""
        return self.limits or PERCENT

    @property
    def strokes(self) -> tuple[Stroke, Stroke]:
        """Those of the first and the second actuator."""
        first, second = strokes_of(self.sequence, self.op_range, float(self.split), float(self.gap))
        return Stroke(*first), Stroke(*second)

    @property
    def pid_of_each(self) -> tuple[PID, PID]:
        """The settings in use while the first actuator moves, and while the second does."""
        below = self.below or self.pid
        return (self.pid, below) if self.sequence == "opposed" else (below, self.pid)

    @property
    def equations(self) -> Equations:
        """Those of the PID, with the opening of each actuator as further signals."""
        return _equations(self.pid.equations, self.sequence, has_two_sets=self.below is not None)

    @property
    def parameters(self) -> dict[str, float]:
        """The PID's settings, the split and its gap, and any second set."""
        below = {"below_kp": self.below.kp, "below_ki": self.below.ki} if self.below else {}
        return self.pid.with_limits(self.limits).parameters | {"split": self.split, "gap": self.gap} | below

    def feedback_polynomials(self) -> Any:
        """Refuse, since each actuator makes another loop."""
        raise InputError("This controller moves two actuators.", f"Give the second with {option('split_range')}.")

    @property
    def pids(self) -> dict[str, PID]:
        """The one PID, whose name is empty; or the sets "above" and "below" the split."""
        return {"above": self.pid, "below": self.below} if self.below else {"": self.pid}

    def with_pids(self, pids: Mapping[str, Controller]) -> Self:
        """Give a copy with other settings under the names of `pids`."""
        return self._changed(pid=pids.get("above", pids.get("", self.pid)), below=pids.get("below", self.below))

    def with_limits(self, limits: tuple[float, float] | None) -> Self:
        """Give this controller itself: its limits are the ends of the actuators' strokes, and so part of its gains."""
        if limits not in (None, self.limits):
            low, high = map(format_number, self.op_range)
            raise InputError(f"This split range is for an OP from {low} to {high}.", "Tune it again for another.")
        return self

    def arranged[Kind: MultivariablePlant](self, plant: Kind) -> Kind:
        """Give the process itself, whose inputs must be the two actuators."""
        require_shape(plant, (1, 2), f"the second actuator's path with {option('split_range')}")
        return plant

    def signals_of(self, name: str) -> tuple[str, str]:
        """Give the names of the PV and of the whole OP."""
        return THE_PV, THE_OP

    @property
    def keywords(self) -> dict[str, Any]:
        """Its split, its gap and its range."""
        return {"split": self.split, "gap": self.gap, "span": {THE_OP: self.op_range}}

    @property
    def actuators(self) -> tuple[str, ...]:
        """The two openings."""
        return ACTUATORS

    def at_start(self, plant: MultivariablePlant, first_op: float | None) -> tuple[list[float], list[float]]:
        """Give the OP at rest, and each opening. By default the first actuator is a little open."""
        op = self.strokes[0].op_at(USUAL_OPENING) if first_op is None else first_op
        return [op], [stroke.opening_at(op) for stroke in self.strokes]

    @property
    def wiring(self) -> tuple[str, ...]:
        """The splitter's table, and how two sets are switched."""
        return splitter_wiring(*self.strokes), *([sets_wiring(self.split)] if self.below else [])

    def to_dict(self) -> dict[str, Any]:
        """Give the ``kind`` and every field that is not None, as a saved design holds them."""
        return {name: value.to_dict() if isinstance(value, PID) else value for name, value in super().to_dict().items()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Make the controller from what `to_dict` gave."""
        sets = {"pid": saved_block(saved, "pid"), "below": saved.get("below") and saved_block(saved, "below")}
        return cls(**saved_fields(cls, saved, known=sets))

    def __str__(self) -> str:
        """Give the settings as they can be typed, and the split."""
        return f"{super().__str__().strip()} split={self.split:g}"


@cache
def _equations(own: Equations, sequence: Sequencing, *, has_two_sets: bool) -> Equations:
    law = _with_two_sets(own) if has_two_sets else own
    low, high, split, gap = map(Name, ("low", "high", "split", "gap"))
    openings = {
        name: 100 * call("min", call("max", (law.output - closed) / (open - closed), ZERO), 1.0)
        for name, (closed, open) in zip(ACTUATORS, strokes_of(sequence, (low, high), split, gap), strict=True)
    }
    return replace(law, parameters=(*law.parameters, "split", "gap"), signals=openings)


def _with_two_sets(own: Equations) -> Equations:
    """Below the split the demand is scaled about that point, which is what a change of gain without a bump does."""
    kp, ki, low, high, split, below_kp, below_ki = map(
        Name, ("kp", "ki", "low", "high", "split", "below_kp", "below_ki")
    )
    demand, ratio = cast(Call, own.output).arguments[0], below_kp / kp

    def scaled(value: Expression, factor: Expression) -> Expression:
        return call("max", value, split) + factor * (call("min", value, split) - split)

    unscaled = {
        low.name: split + (low - split) / ratio,
        ki.name: ki + call("below", demand, split) * (below_ki / ratio - ki),
        HELD_OUTPUT.name: scaled(HELD_OUTPUT, kp / below_kp),
    }
    states = (
        replace(s, rate=substitute(s.rate, unscaled), at_rest=substitute(s.at_rest, unscaled)) for s in own.states
    )
    output = call("clip", scaled(demand, ratio), low, high)
    return Equations((*own.parameters, below_kp.name, below_ki.name), tuple(states), output)
