"""The PID controller. All conversions between its forms are here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypedDict, Unpack

import numpy as np

from loopwright.controllers.action import action_of
from loopwright.controllers.controller import NO_LIMITS, Controller, settings_text
from loopwright.controllers.equations import HELD_OUTPUT, MEASUREMENT, SETPOINT, Equations, State
from loopwright.controllers.schema import saved_fields
from loopwright.controllers.structure import ACHIEVED, FEEDFORWARD, SENT, TRACK, ControlStructure, PIDPart, Ports
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_choice, require_finite, require_positive, require_range
from loopwright.core.errors import DeclinedError, InputError
from loopwright.expressions.graph import ZERO, Expression, Name, call
from loopwright.plants.units import SECONDS_PER

FILTER_RATIO = 10.0
# A simulation cannot differentiate exactly, so it gives an unfiltered derivative this ratio.
_IDEAL_FILTER_RATIO = 1e6

# A lone integrator has no time of its own. With this in place of kp, it is stopped at a limit almost at once.
_LONE_INTEGRATOR_KP = 1e-3
_DISCRIMINANT_ROUNDING = 1e-12

Filter = Literal["derivative", "output"]
_NO_PORTS = Ports()


class FormKeywords(TypedDict, total=False):
    """The fields of a `PID` that are the same in every form."""

    filter: Filter
    b: float
    c: float
    limits: tuple[float, float] | None
    tracking_time: float | None


class Settings(NamedTuple):
    """A PID's settings in the standard or the series form.

    Attributes
    ----------
    kc : float
        The gain, in OP units per PV unit.
    ti, td : float
        The integral time (infinite for none) and the derivative time, in the controller's time unit.
    """

    kc: float
    ti: float
    td: float


@dataclass(frozen=True)
class PID(Controller):
    """A PID controller in parallel form: u = kp (b r - y) + ki ∫(r - y) + kd s (c r - y) / (tf s + 1).

    Here r is the set point, y the PV and u the OP. Times are in the plant's time unit. Positive gains are reverse
    acting, and negative ones direct acting.

    Parameters
    ----------
    kp : float
        The proportional gain, in OP units per PV unit.
    ki : float, optional
        The integral gain: kp's unit per time.
    kd : float, optional
        The derivative gain: kp's unit times time.
    tf : float, optional
        The filter's time; zero for an ideal derivative.
    filter : {"derivative", "output"}, optional
        Whether the lag `tf` acts on the derivative alone, or on all of u.
    b, c : float, optional
        The set point's weights in the proportional and derivative terms; by default 1 and 0.
    limits : (float, float), optional
        The lowest and highest OP.
    tracking_time : float, optional
        The time with which the integral is wound back at a limit: by default √(Ti Td), or Ti for a PI
        (Åström and Hägglund 2006).

    Raises
    ------
    InputError
        If every gain is zero, a number is not finite, a time is negative, or the limits are in the wrong order.

    Examples
    --------
    >>> pid = PID(kp=2, ki=0.1)
    >>> print(pid.type, pid.action, pid.standard)
    pi reverse Settings(kc=2.0, ti=20.0, td=0.0)
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    tf: float = 0.0
    filter: Filter = "derivative"
    b: float = 1.0
    c: float = 0.0
    limits: tuple[float, float] | None = None
    tracking_time: float | None = None

    kind: ClassVar[str] = "pid"

    def __post_init__(self) -> None:
        for name in ("kp", "ki", "kd", "tf", "b", "c"):
            require_finite(name, getattr(self, name))
            object.__setattr__(self, name, float(getattr(self, name)) + 0.0)
        require_positive("The filter time tf", self.tf, or_zero=True)
        require_positive("The tracking time", self.tracking_time)
        require_choice("filter", self.filter, ("derivative", "output"))
        require_range("The output", self.limits)
        if self.kp == self.ki == self.kd == 0:
            raise InputError("Every gain of the controller is zero.", "Give at least one gain.")

    @classmethod
    def from_standard(
        cls, kc: float, ti: float = math.inf, td: float = 0.0, *, tf: float | None = None, **rest: Unpack[FormKeywords]
    ) -> PID:
        """Make a PID from the standard (ISA) form, kc (1 + 1/(ti s) + td s/(tf s + 1)).

        Parameters
        ----------
        kc : float
            The gain, in OP units per PV unit. It is negative for direct action.
        ti, td : float, optional
            The integral and derivative times, in the plant's time unit. By default those terms are off.
        tf : float, optional
            The filter's time; by default td/10.
        **rest
            ``filter``, ``b``, ``c``, ``limits`` and ``tracking_time``, as for `PID`.

        Examples
        --------
        >>> print(PID.from_standard(2, ti=20, td=3))
        kp=2,ki=0.1,kd=6,tf=0.3,b=1
        """
        _require_times(ti, td)
        return cls(kc, kc / ti, kc * td, td / FILTER_RATIO if tf is None else tf, **rest)

    @classmethod
    def from_series(
        cls, kc: float, ti: float = math.inf, td: float = 0.0, *, tf: float | None = None, **rest: Unpack[FormKeywords]
    ) -> PID:
        """Make a PID from the series form, kc (1 + 1/(ti s)) (td s + 1)/(tf s + 1).

        Parameters
        ----------
        kc : float
            The gain, in OP units per PV unit. It is negative for direct action.
        ti, td : float, optional
            The integral and derivative times, in the plant's time unit. By default those terms are off.
        tf : float, optional
            The filter's time; by default td/10.
        **rest
            ``filter``, ``b``, ``c``, ``limits`` and ``tracking_time``, as for `PID`.

        Examples
        --------
        >>> print(PID.from_series(2, ti=20, td=3, tf=0))
        kp=2.3,ki=0.1,kd=6,tf=0,b=1
        """
        _require_times(ti, td)
        tf = td / FILTER_RATIO if tf is None else tf
        kp, ki, kd = kc * (1 + td / ti), kc / ti, kc * td
        if rest.get("filter") != "output":
            kp -= ki * tf
            kd -= kp * tf
        return cls(kp, ki, kd, tf, **rest)

    @property
    def standard(self) -> Settings:
        """The settings ``(kc, ti, td)`` for kc (1 + 1/(ti s) + td s/(tf s + 1)).

        Raises
        ------
        DeclinedError
            If kp is zero, or the gains differ in sign.
        """
        if self.kp == 0 or self.kp * self.ki < 0 or self.kp * self.kd < 0:
            raise DeclinedError(
                "These gains have no standard form: kp is zero, or the gains differ in sign.",
                "Use the parallel form.",
            )
        return Settings(self.kp, self.kp / self.ki if self.ki else math.inf, self.kd / self.kp + 0.0)

    @property
    def series(self) -> Settings:
        """The settings ``(kc, ti, td)`` for kc (1 + 1/(ti s)) (td s + 1)/(tf s + 1), with the same feedback.

        Raises
        ------
        DeclinedError
            If the controller's zeros are complex, or it has no standard form.
        """
        lag = self.tf if self.filter == "derivative" and self.kd else 0.0
        kc, ti, td = PID(self.kp + self.ki * lag, self.ki, self.kd + self.kp * lag).standard
        discriminant = 1 - 4 * td / ti
        if discriminant < -_DISCRIMINANT_ROUNDING:
            raise DeclinedError(
                "These settings have no series form: the controller's zeros are complex.",
                "Use the standard form, or a design with Ti of at least about 4.5 Td.",
            )
        share = (1 + math.sqrt(max(discriminant, 0.0))) / 2
        return Settings(kc * share, ti * share, td / share)

    @property
    def type(self) -> str:
        """The terms in use: "p", "pi", "pid" and so on."""
        gains = {"p": self.kp, "i": self.ki, "d": self.kd}
        return "".join(term for term, gain in gains.items() if gain != 0)

    @property
    def action(self) -> str:
        """Whether the OP falls ("reverse") or rises ("direct") when the PV rises."""
        return action_of(self.ki or self.kp or self.kd)

    @property
    def has_ideal_derivative(self) -> bool:
        """Whether it takes a derivative without a filter."""
        return self.kd != 0 and self.tf == 0

    def at_rest(self) -> PID:
        """Give this controller itself, whose gains are fixed."""
        return self

    def rescaled(self, time_unit: str, to: str) -> PID:
        """Give the same controller with its times in another unit.

        Parameters
        ----------
        time_unit, to : {"ms", "s", "min", "h", "d"}
            The unit that its times are in, and the unit wanted.

        Examples
        --------
        >>> print(PID(2, 0.1).rescaled("s", "min"))
        kp=2,ki=6,b=1
        """
        factor = SECONDS_PER[time_unit] / SECONDS_PER[to]
        tracking = None if self.tracking_time is None else self.tracking_time * factor
        return replace(self, ki=self.ki / factor, kd=self.kd * factor, tf=self.tf * factor, tracking_time=tracking)

    def with_derivative_filter(self) -> PID:
        """The same feedback, with the lag on the derivative alone."""
        if self.filter == "derivative":
            return self
        kp = self.kp - self.ki * self.tf
        return replace(self, kp=kp, kd=self.kd - kp * self.tf, filter="derivative")

    def detuned(self, factor: float) -> PID:
        """Kc times `factor`, and Ti over it: lowering the gain alone can make an integrating loop swing."""
        return replace(self, kp=self.kp * factor, ki=self.ki * factor**2, kd=self.kd * factor)

    @property
    def equations(self) -> Equations:
        """The states and the output, in named `parameters`."""
        return self.equations_with(_NO_PORTS)

    def equations_with(self, ports: Ports) -> Equations:
        """Give the equations of this PID as one block among others, with the further ports that it has there."""
        filtered = self.kd != 0 or (self.filter == "output" and self.tf > 0)
        return _equations(self.ki != 0, self.filter if filtered else None, ports)

    @property
    def control_structure(self) -> ControlStructure:
        """A single loop with this PID as its one block."""
        return ControlStructure((PIDPart("", self),))

    def with_pids(self, pids: Mapping[str, Controller]) -> Controller:
        """Give the controller that takes the place of this one, whose name as a block is empty."""
        return pids.get("", self)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each name in `equations`, with the default filter and tracking time filled in."""
        return {
            "kp": self.kp,
            "ki": self.ki,
            "kd": self.kd,
            "tf": self.tf or self._derivative_time / _IDEAL_FILTER_RATIO,
            "b": self.b,
            "c": self.c,
            **self._limit_parameters,
            "tracking_time": self.tracking_time or self._default_tracking_time,
        }

    @property
    def _derivative_time(self) -> float:
        if self.kp:
            return abs(self.kd / self.kp)
        return math.sqrt(abs(self.kd / self.ki)) if self.ki else 1.0

    @property
    def _default_tracking_time(self) -> float:
        if self.ki and self.kd:
            return math.sqrt(abs(self.kd / self.ki))
        return abs((self.kp or _LONE_INTEGRATOR_KP) / self.ki) if self.ki else 1.0

    def feedback_polynomials(self) -> tuple[Floats, Floats]:
        """Give the numerator and denominator of C(s) in u = -C(s) y, highest power first."""
        return self._polynomials

    @cached_property
    def _polynomials(self) -> tuple[Floats, Floats]:
        if self.has_ideal_derivative:  # which has no state equations
            if self.ki:
                return np.array([self.kd, self.kp, self.ki]), np.array([1.0, 0.0])
            return np.array([self.kd, self.kp]), np.ones(1)
        return self.equations.feedback_polynomials(self.parameters | NO_LIMITS)

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Make a PID from what `to_dict` gave. ``ki`` must be there, or a damaged file would open as a P controller."""
        return cls(**saved_fields(cls, saved, required=["ki"]))

    def __str__(self) -> str:
        """Give the settings as they can be typed."""
        always = ("kp", "b", "tf") if self.kd else ("kp", "b")
        settings = {name: getattr(self, name) for name in ("kp", "ki", "kd", "tf", "b", "c", "tracking_time")}
        text = settings_text({name: value for name, value in settings.items() if value or name in always})
        return f"{text},filter=output" if self.filter == "output" else text


def _require_times(ti: float, td: float) -> None:
    if not ti > 0:
        raise InputError(f"The integral time is {ti:g}.", "Give a time above zero, or leave ti out for none.")
    require_positive("The derivative time", td, or_zero=True)


@cache
def _equations(integrating: bool, filtered: Filter | None, ports: Ports) -> Equations:
    names = ("kp", "ki", "kd", "tf", "b", "c", "low", "high", "tracking_time")
    kp, ki, kd, tf, b, c, low, high, tracking_time = map(Name, names)
    integral, lagged = Name("integral"), Name("lagged")
    proportional = kp * (b * SETPOINT - MEASUREMENT)
    differentiated = c * SETPOINT - MEASUREMENT
    feedforward = FEEDFORWARD if ports.feedforward else ZERO
    held = HELD_OUTPUT - feedforward

    demand: Expression = proportional + integral
    states = []
    if filtered == "derivative":
        states.append(State(lagged.name, (differentiated - lagged) / tf, differentiated, "pv", by_clock=True))
        demand = demand + kd / tf * (differentiated - lagged)
    elif filtered == "output":
        # (P + I + kd s e)/(tf s + 1) = (kd/tf) e + (P + I - (kd/tf) e)/(tf s + 1)
        direct = kd / tf * differentiated
        states.append(State(lagged.name, (demand - direct - lagged) / tf, held - direct, "op", by_clock=True))
        demand = direct + lagged
    demand = demand + feedforward
    output = call("clip", demand, low, high) if ports.limited else demand
    excess = output - demand if ports.limited else ZERO
    shortfall = TRACK - SENT if ports.track else ZERO
    # Without integral action this state stands still, and is the bias.
    rate = ki * (SETPOINT - MEASUREMENT) + (excess + shortfall) / tracking_time if integrating else ZERO
    if ports.waits:
        # Its reset then balances its error. Beyond its set point it starts level with the output, and takes over.
        distance = ki * tracking_time * (SETPOINT - MEASUREMENT)
        held = held + call("max" if ports.waits == "min" else "min", distance, ZERO)
    states.append(State(integral.name, rate, held - proportional, "op"))
    # With the output held at a limit, the set point that is achieved comes to the PV.
    achieved = SETPOINT + (excess + shortfall) / (ki * tracking_time if integrating else kp)
    settings = tuple(name for name in names if ports.limited or name not in NO_LIMITS)
    return Equations(settings, tuple(states), output, {ACHIEVED: achieved} if ports.tracked else {})
