"""A control structure as one record: its blocks, where its margins are held, and the loads that it is tuned for.

Each kind of block gives its equations and its frequency response. All else is worked out from the record.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

from loopwright.core.arrays import Complexes
from loopwright.diagram.blocks import MEASUREMENT, OP, PLANT_INPUT, PV, SETPOINT, SP, Block, State, qualified
from loopwright.expressions.graph import ZERO, Expression, Name

if TYPE_CHECKING:
    from loopwright.controllers.equations import Equations
    from loopwright.controllers.pid import PID
    from loopwright.loops.signal_flow import Spectrum

# A PID's further ports. It is wound back by what the tracked signal lacks of the output that it last sent.
FEEDFORWARD, TRACK, SENT = map(Name, ("feedforward", "track", "sent"))
ACHIEVED = "achieved set point"

# The response from one signal to another, by the names of the two.
type Links = Mapping[tuple[str, str], Callable[[Spectrum], Complexes | float]]


class Ports(NamedTuple):
    """What a PID has as a block. If it is `tracked`, it gives the set point that it achieves at a limit.

    One that `waits` behind a "min" or a "max" selector starts as it would be after a long time out of use.
    """

    limited: bool = True
    feedforward: bool = False
    track: bool = False
    tracked: bool = False
    waits: str = ""


class Part(Protocol):
    """One block of a controller. Its `name` stands before those of its settings, in code and in bounds."""

    @property
    def name(self) -> str: ...

    @property
    def parameters(self) -> Mapping[str, float]:
        """The value of each of its settings."""

    @property
    def links(self) -> Links:
        """Its responses to small changes, inside all limits."""

    @property
    def times(self) -> tuple[float, ...]:
        """The times at which those responses bend."""

    def block(self, *, tracked: bool) -> Block:
        """Its equations, with no numbers. Return the same object for all settings, so that it is compiled once."""


def achieved_by(name: str) -> str:
    """The signal that a PID sends back to the block that gives its set point."""
    return qualified(name, ACHIEVED)


@dataclass(frozen=True)
class PIDPart:
    """A PID, which is tunable, and the signals at its ports.

    Attributes
    ----------
    feedforward : str, optional
        It is added to the output before the limits.
    track : str, optional
        The external reset: what becomes of the output further on. The integral is wound back towards it.
    rests_at : str
        The measured signal that the output equals at rest, if the output is not the OP.
    scan : float, optional
        Its own scan, if that is shorter than the one of the other blocks.
    waits : {"", "min", "max"}
        The selector behind which it is out of use at rest.
    """

    name: str
    pid: PID
    sp: str = SP
    pv: str = PV
    op: str = OP
    feedforward: str | None = None
    track: str | None = None
    rests_at: str = OP
    scan: float | None = None
    waits: str = ""

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.pid.parameters

    @property
    def times(self) -> tuple[float, ...]:
        pid = self.pid
        return pid.tf, *(abs(a / b) for a, b in ((pid.kp, pid.ki), (pid.kd, pid.kp)) if b)

    @property
    def links(self) -> Links:
        """While nothing is at a limit, the tracked signal is the output, and so it has no link."""
        links: dict[tuple[str, str], Callable[[Spectrum], Complexes | float]] = {
            (self.pv, self.op): partial(self._response, -1.0, -1.0, -1.0),
            (self.sp, self.op): partial(self._response, self.pid.b, 1.0, self.pid.c),
        }
        if self.feedforward:
            links[self.feedforward, self.op] = lambda at: at.hold(self.scan)
        return links

    def _response(self, in_p: float, in_i: float, in_d: float, at: Spectrum) -> Complexes:
        """To a signal that has these weights in the three terms."""
        pid, s, hold = self.pid, at.s(self.scan), at.hold(self.scan)
        response = in_p * pid.kp + in_i * pid.ki / s
        if pid.filter == "output":
            response = (response + in_d * pid.kd * s) / (pid.tf * s + 1)
        elif pid.kd and in_d:
            response += in_d * pid.kd * s / (pid.tf * s + 1)
        return response if isinstance(hold, float) else response * hold

    def block(self, *, tracked: bool) -> Block:
        limited = self.op == OP or self.pid.limits is not None
        ports = Ports(limited, bool(self.feedforward), bool(self.track), tracked, self.waits)
        equations = self.pid.equations_with(ports)
        return _pid_block(equations, self.name, self.sp, self.pv, self.op, self.feedforward, self.track)


@cache
def _pid_block(
    equations: Equations, name: str, sp: str, pv: str, op: str, feedforward: str | None, track: str | None
) -> Block:
    inputs = {SETPOINT.name: sp, MEASUREMENT.name: pv}
    if feedforward:
        inputs[FEEDFORWARD.name] = feedforward
    if track:
        inputs |= {TRACK.name: track, SENT.name: op}
    outputs = {op: equations.output} | {qualified(name, signal): value for signal, value in equations.signals.items()}
    return Block(name or "pid", inputs, outputs, equations.states, dict.fromkeys(equations.parameters, math.nan))


@dataclass(frozen=True)
class LeadLagPart:
    """gain (lead s + 1)/(lag s + 1). A setting that is None is left out, and without a lag it is a gain alone.

    One that runs `by_clock` also counts the time in which a runtime had no good sample.
    """

    name: str
    input: str
    output: str
    gain: float | None = None
    lead: float | None = None
    lag: float = 0.0
    by_clock: bool = False

    @property
    def parameters(self) -> Mapping[str, float]:
        settings = {"gain": self.gain, "lead": self.lead, "lag": self.lag}
        return {name: float(value) for name, value in settings.items() if value is not None}

    @property
    def times(self) -> tuple[float, ...]:
        return self.lead or 0.0, self.lag

    @property
    def links(self) -> Links:
        gain, lead, lag = 1.0 if self.gain is None else self.gain, self.lead or 0.0, self.lag
        return {
            (self.input, self.output): lambda at: (gain * lead * at.s() + gain if lead else gain) / (lag * at.s() + 1)
        }

    def block(self, *, tracked: bool) -> Block:
        return _lead_lag_block(self.name, self.input, self.output, tuple(self.parameters), self.lag > 0, self.by_clock)


@cache
def _lead_lag_block(
    name: str, input: str, output: str, settings: tuple[str, ...], dynamic: bool, by_clock: bool
) -> Block:
    given, lagged, lag = Name("input"), Name("lagged"), Name("lag")
    shaped: Expression = given
    if dynamic:
        shaped = lagged + Name("lead") / lag * (given - lagged) if "lead" in settings else lagged
    states = (State(lagged.name, (given - lagged) / lag, given, by_clock=by_clock),) if dynamic else ()
    result = Name("gain") * shaped if "gain" in settings else shaped
    return Block(name, {given.name: input}, {output: result}, states, dict.fromkeys(settings, math.nan))


@dataclass(frozen=True)
class DelayPart:
    """A dead time. It may share its name with another block, whose settings then include ``delay``."""

    name: str
    input: str
    output: str
    delay: float

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"delay": float(self.delay)}

    @property
    def times(self) -> tuple[float, ...]:
        return (self.delay,)

    @property
    def links(self) -> Links:
        return {(self.input, self.output): lambda at: at.delay_line(self.delay)}

    def block(self, *, tracked: bool) -> Block:
        return _delay_block(self.name, self.input, self.output)


@cache
def _delay_block(name: str, input: str, output: str) -> Block:
    """Its dead time is a setting, and so not a number yet."""
    ports, outputs = {"input": input}, {output: Name("input")}
    return Block(f"{name} delay", ports, outputs, parameters={"delay": math.nan}, dead_times={"input": math.nan})


@dataclass(frozen=True)
class SumPart:
    """Some signals, less some others."""

    output: str
    added: tuple[str, ...]
    subtracted: tuple[str, ...] = ()
    name = ""
    times = ()

    @property
    def parameters(self) -> Mapping[str, float]:
        return {}

    @property
    def links(self) -> Links:
        added: Links = {(signal, self.output): lambda at: 1.0 for signal in self.added}
        return {**added, **{(signal, self.output): lambda at: -1.0 for signal in self.subtracted}}

    def block(self, *, tracked: bool) -> Block:
        return _sum_block(self)


@cache
def _sum_block(part: SumPart) -> Block:
    total = sum(map(Name, part.added), ZERO) - sum(map(Name, part.subtracted), ZERO)
    ports = {signal: signal for signal in (*part.added, *part.subtracted)}
    return Block(f"sum for {part.output}", ports, {part.output: total})


class BreakPoint(NamedTuple):
    """A signal at which margins are held, with the signals `opened` cut, as when their block is in manual.

    A result lists it under its `name`, unless that is empty. `if_unstable` is the warning for a loop that is unstable
    only with those signals cut.
    """

    name: str
    signal: str
    title: str = ""
    opened: frozenset[str] = frozenset()
    if_unstable: str = ""


# A predictor's loop is broken outside its own loop through its model.
AT_THE_OP = (BreakPoint("op", PLANT_INPUT, "At the OP"),)


class Listing(NamedTuple):
    """The settings of blocks other than PIDs, as a user enters them.

    `gain` is in the PID's output units to the power `output_power`. `titles` are those of its table for a block with
    the OP's own units, and for one that scales them.
    """

    label: str
    gain: float
    times: Mapping[str, float]
    titles: tuple[str, str]
    gain_heading: str = "gain"
    output_power: int = 1
    remark: str = ""


@dataclass(frozen=True)
class ControlStructure:
    """All that the rest of the product knows of a structure. The defaults are those of a single loop.

    Attributes
    ----------
    parts : tuple of Part
        The blocks. At the start each sets its states from those before it. A controller that is one law, and no PID,
        has none.
    breaks : tuple of BreakPoint
        The margins at the first stand for the design.
    loads : tuple of str
        The inputs of the process whose steps it is tuned for.
    listings : tuple of Listing
    wiring : tuple of str
        What to connect between a vendor's blocks.
    shown : tuple of str
        The signals that code gives beside the OP.
    """

    parts: tuple[Part, ...] = ()
    breaks: tuple[BreakPoint, ...] = (BreakPoint("", PLANT_INPUT),)
    loads: tuple[str, ...] = (PLANT_INPUT,)
    listings: tuple[Listing, ...] = ()
    wiring: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()

    @cached_property
    def links(self) -> Links:
        return {link: response for part in self.parts for link, response in part.links.items()}

    @cached_property
    def tunable(self) -> tuple[PIDPart, ...]:
        """The PIDs, from the set point towards the OP."""
        return tuple(part for part in self.parts if isinstance(part, PIDPart))

    @property
    def main(self) -> PIDPart:
        """The PID that has the loop's set point."""
        return next(part for part in self.tunable if part.sp == SP)

    @property
    def has_only_pids(self) -> bool:
        """Whether ordinary PID blocks can run it."""
        return 0 < len(self.tunable) == len(self.parts)

    @property
    def own_scan(self) -> float | None:
        """That of the blocks which run faster than the others."""
        return min((part.scan for part in self.tunable if part.scan), default=None)

    def range_of(self, signal: str) -> tuple[float, float] | None:
        """That of a signal between two blocks, or of the measurement that follows it."""
        return next((part.pid.limits for part in self.tunable if signal in (part.op, part.rests_at)), None)

    def as_block(self, name: str, **ports: str | float | None) -> tuple[Part, ...]:
        """Its parts within a larger structure, where its PID has this name and these fields of a `PIDPart`."""
        main = self.main
        return tuple(replace(main, name=name, **ports) if part is main else part for part in self.parts)  # type: ignore[arg-type]
