"""The PI or PID of He, Wang and Lee (2000), whose gains follow a schedule for one dead time after each step."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from loopwright.controllers.action import action_of
from loopwright.controllers.controller import Controller
from loopwright.controllers.equations import HELD_OUTPUT, MEASUREMENT, SETPOINT, Equations, State
from loopwright.controllers.pid import FILTER_RATIO, PID
from loopwright.core.arrays import Floats
from loopwright.core.checks import require_finite, require_positive, require_range
from loopwright.core.errors import InputError
from loopwright.expressions.algebra import evaluate_all
from loopwright.expressions.graph import ONE, ZERO, Expression, Name, call

_SAVED_POINTS = 21
# The dead time over the time in which the integral is stopped at a limit.
_TRACKING_RATIO = 10
# At critical damping the closed form is a limit, which this floor reaches to twelve digits.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class TimeVaryingPID(Controller):
    """A PI or PID whose gains follow a schedule for one dead time after each set-point step (He, Wang and Lee 2000).

    It is the LQR design for the plant rate exp(-delay s) / ((s + pole)(second_lag s + 1)). The PI's gains are
    [Ki, Kp] = -F exp(Ac t) exp(A (delay - t)), with t the time since the step, up to the dead time. There
    A = [[0, 1], [0, -pole]], F = -[frequency², 2 damping frequency - pole]/rate, and Ac = A - [0, -rate]' F.
    Each step restarts the schedule on the changes from that moment, so the PI's output jumps by no more than Kp(0)
    times the step. Times are in the plant's time unit.

    Parameters
    ----------
    rate : float
        The plant's gain over its lag, in PV units per OP unit and time.
    pole : float
        One over its lag; zero for an integrating plant, and negative for an unstable one.
    delay : float
        Its dead time.
    damping, frequency : float
        The damping ratio and natural frequency (radians per time) that F gives the loop without dead time.
    second_lag : float, optional
        A second lag, which is cancelled by a lead after the PI, filtered by a tenth of it.
    limits : (float, float), optional
        The lowest and highest OP.

    Raises
    ------
    InputError
        If the rate is zero, or the dead time, damping or frequency is not positive.

    Examples
    --------
    >>> controller = TimeVaryingPID(rate=0.2, pole=0.1, delay=3, damping=0.8, frequency=0.4)
    >>> round(controller.at(0).ki, 3), controller.final.type
    (0.8, 'pi')
    """

    rate: float
    pole: float
    delay: float
    damping: float
    frequency: float
    second_lag: float = 0.0
    limits: tuple[float, float] | None = None

    kind: ClassVar[str] = "time-varying-pid"

    def __post_init__(self) -> None:
        for name in ("delay", "damping", "frequency"):
            require_positive(name, getattr(self, name))
        require_positive("second_lag", self.second_lag, or_zero=True)
        require_finite("pole", self.pole)
        require_finite("rate", self.rate)
        require_range("The output", self.limits)
        if self.rate == 0:
            raise InputError("The plant's rate is zero.", "Give its gain divided by its lag.")

    @property
    def weights(self) -> tuple[float, float]:
        """The diagonal of the Q that gives this design when R = 1 (the paper's Eq. 26)."""
        error_weight = (4 * self.damping**2 - 2) * self.frequency**2 - self.pole**2
        return self.frequency**4 / self.rate**2, error_weight / self.rate**2

    def at(self, time: float) -> PID:
        """The gains at this time after a set-point step, as a fixed controller."""
        values = self._schedule_parameters | {"clock": time}
        kp, ki = evaluate_all(_gains(self.damping > 1, self.pole == 0), values)
        lead = self.second_lag
        if not lead:
            return PID(kp, ki, limits=self.limits)
        return PID(kp + ki * lead, ki, kp * lead, lead / FILTER_RATIO, "output", c=1.0, limits=self.limits)

    @cached_property
    def final(self) -> PID:
        """The fixed controller that holds from one dead time after a set-point step."""
        return self.at(self.delay)

    @property
    def action(self) -> str:
        """Whether the OP falls ("reverse") or rises ("direct") when the PV rises."""
        return action_of(self.rate)

    def at_rest(self) -> PID:
        """Give `final`, which holds from one dead time after a set-point step."""
        return self.final

    @property
    def equations(self) -> Equations:
        """The states and the output, in named `parameters`."""
        return _equations(self.damping > 1, self.pole == 0, self.second_lag > 0)

    @cached_property
    def _schedule_parameters(self) -> dict[str, float]:
        return {
            "first_ki": self.frequency**2 / self.rate,
            "free_kp": (2 * self.damping * self.frequency - self.pole) / self.rate,
            "decay": self.damping * self.frequency,
            "frequency": self.frequency,
            "spread": self.frequency * max(math.sqrt(abs(1 - self.damping**2)), _LEAST_SPREAD),
            "pole": self.pole,
            "delay": self.delay,
        }

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each name in `equations`."""
        lead = {"lead": self.second_lag, "tf": self.second_lag / FILTER_RATIO}
        tracking = {"tracking_time": self.delay / _TRACKING_RATIO}
        return self._schedule_parameters | lead | self._limit_parameters | tracking

    def feedback_polynomials(self) -> tuple[Floats, Floats]:
        """Give the numerator and denominator of C(s) for the `final` gains."""
        return self.final.feedback_polynomials()

    def schedule(self, points: int = _SAVED_POINTS) -> dict[str, list[float]]:
        """Give lists of ``time``, ``kp``, ``ki`` and ``kd``, at so many even points over the dead time."""
        times = np.linspace(0, self.delay, points).tolist()
        gains = [self.at(time) for time in times]
        return {"time": times, **{name: [getattr(pid, name) for pid in gains] for name in ("kp", "ki", "kd")}}

    def to_dict(self) -> dict[str, Any]:
        """Give the design, its `schedule` and its `final` gains, as a saved design holds them."""
        design = ("rate", "pole", "delay", "damping", "frequency", "second_lag")
        own = {"kind": self.kind, **{name: getattr(self, name) for name in design}, "schedule": self.schedule()}
        return self.final.to_dict() | own

    def __str__(self) -> str:
        return f"time-varying, ending at {self.final}"


_SCHEDULE_NAMES = ("first_ki", "free_kp", "decay", "frequency", "spread", "pole", "delay")
_OUTPUT_NAMES = ("lead", "tf", "low", "high", "tracking_time")


@cache
def _gains(overdamped: bool, integrating: bool) -> tuple[Expression, Expression]:
    """Kp and Ki, with both matrix exponentials written out."""
    first_ki, free_kp, decay, frequency, spread, pole, delay = map(Name, _SCHEDULE_NAMES)
    time = call("clip", Name("clock"), 0, delay)
    if overdamped:
        slow, fast = call("exp", (spread - decay) * time), call("exp", -(spread + decay) * time)
        even, odd = (slow + fast) / 2, (slow - fast) / (2 * spread)
    else:
        envelope = call("exp", -decay * time)
        even, odd = envelope * call("cos", spread * time), envelope * call("sin", spread * time) / spread
    ki = first_ki * even + (decay * first_ki - frequency * frequency * free_kp) * odd
    on_error = free_kp * even + (first_ki - decay * free_kp) * odd
    if integrating:
        return ki * (delay - time) + on_error, ki
    remaining = call("exp", -pole * (delay - time))
    return ki * (1 - remaining) / pole + on_error * remaining, ki


@cache
def _equations(overdamped: bool, integrating: bool, has_lead: bool) -> Equations:
    first_ki, delay = Name("first_ki"), Name("delay")
    lead, tf, low, high, tracking_time = map(Name, _OUTPUT_NAMES)
    bias, integral, old_error, lagged = map(Name, ("bias", "integral", "old_error", "lagged"))
    kp, ki = _gains(overdamped, integrating)
    error = SETPOINT - MEASUREMENT
    # The schedule acts on what has changed since its restart. The bias keeps all that came before.
    pi = bias + kp * (error - old_error) + ki / first_ki * integral
    demand = lagged + lead / tf * (pi - lagged) if has_lead else pi
    output = call("clip", demand, low, high)
    # At a limit the integral is only stopped. Winding it back against the large early gain would reverse the output
    # once that gain has fallen.
    pace = call("abs", first_ki * error)
    brake = call("clip", (output - demand) / tracking_time, -pace, pace)
    states = [
        State("clock", ONE, delay, "time", on_step=ZERO, by_clock=True),
        State(old_error.name, ZERO, error, "pv", on_step=error),
        State(integral.name, first_ki * error + brake, ZERO, "op", on_step=ZERO),
        State(bias.name, ZERO, HELD_OUTPUT, "op", on_step=pi),
    ]
    if has_lead:
        states.insert(3, State(lagged.name, (pi - lagged) / tf, HELD_OUTPUT, "op", by_clock=True))
    return Equations(_SCHEDULE_NAMES + _OUTPUT_NAMES, tuple(states), output)
