"""What a diagnosis found."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from loopwright.core.documents import document
from loopwright.core.findings import Finding, findings_of
from loopwright.core.notebook import PlottedInNotebooks
from loopwright.logs.log import Log

Verdict = Literal[
    "frozen-sensor",
    "valve",
    "saturation",
    "tuning",
    "outside",
    "oscillation",
    "manual",
    "offset",
    "sluggish",
    "sensor",
    "cannot-tell",
    "no-fault",
    "out-of-service",
]
ChangeEffect = Literal["better", "worse", "unclear"]
OscillationCause = Literal["valve", "tuning", "outside", "setpoint", "sensor", "unknown"]


@dataclass(frozen=True)
class LoopCycle:
    """A loop's oscillation.

    Attributes
    ----------
    period : float
        In seconds.
    amplitude, op_amplitude : float
        Half the swing of the error and of the OP, each in its own units.
    regularity : float
        The mean period over three times its standard deviation. Above 1 a cycle is regular.
    time_percent : float
        How much of the time in control it went on.
    cause : {"valve", "tuning", "outside", "setpoint", "sensor", "unknown"}
        The likely one.
    grounds : str
        What the cause rests on: "retune", "manual", "steps", "setpoint", "integral", "counts" or "shape". Without a
        cause it is empty, or "too-slow" if the log has too few rows to a period.
    harmonics : float
        The size of the overtones that keep step with the cycle, over its own. A square wave has a third.
    op_lag_deg : float
        How far the OP trails the error: 0 under proportional action alone, and 90 under integral action.
    """

    period: float
    amplitude: float
    op_amplitude: float
    regularity: float
    time_percent: float
    cause: OscillationCause
    grounds: str = ""
    harmonics: float = 0.0
    op_lag_deg: float = 0.0


@dataclass(frozen=True)
class LoopPeriod:
    """A part of a history that has one verdict.

    Attributes
    ----------
    start, end : float
        In seconds.
    verdict : str
        As that of a `Diagnosis`.
    kc, ti : float or None
        The gain and the integral time that the log shows in use: in OP per PV unit, negative if direct acting, and
        in seconds. They are rough where the log is compressed or slow.
    """

    start: float
    end: float
    verdict: Verdict
    kc: float | None = None
    ti: float | None = None


@dataclass(frozen=True)
class LoopChange:
    """A lasting change in a loop.

    Attributes
    ----------
    time : float
        In seconds.
    kind : {"settings", "behaviour"}
        Whether the controller was retuned, or the loop changed under the same settings.
    effect : {"better", "worse", "unclear"}
    """

    time: float
    kind: Literal["settings", "behaviour"]
    effect: ChangeEffect


@dataclass(frozen=True, eq=False)
class Diagnosis(PlottedInNotebooks):
    """What is wrong with a loop, as `diagnose` returns it. None stands for "cannot tell".

    Attributes
    ----------
    verdict : str
        The fault to see to first: "frozen-sensor", "valve", "saturation", "tuning", "outside" (a cycle from outside
        the loop), "oscillation" (of unknown cause), "manual", "offset", "sluggish" or "sensor"; or else "cannot-tell",
        "no-fault" or "out-of-service". It is that of the latest period in service, as the figures below are.
    headline, advice : str
        The verdict in words, and what to do next.
    stiction : bool or None
        Whether the valve sticks or has backlash.
    stiction_score : float or None
        The strength of the evidence for that while the loop was in control, from 0 to 1.
    stiction_band : float or None
        How far the OP must turn back before the valve moves, in OP units.
    oscillating : bool or None
    cycle : LoopCycle or None
        The oscillation's period, size, regularity and likely cause.
    harris : float or None
        The least mean square error that the dead time allows, over the actual one. At 1 no controller does better.
    harris_delay : float or None
        The dead time that the index assumes, in seconds.
    saturated_percent, manual_percent, frozen_percent : float
        Shares of the whole log's time. Time out of service counts as none of them.
    op_travel, op_reversals : float
        The OP's travel in its own units, and its changes of direction, each for an hour.
    noise, offset : float or None
        The standard deviation of the PV's noise, and its lasting distance above the set point, in PV units.
    stretches : tuple of (float, float)
        The first and last second of each part of the log that looks good enough to tune from.
    warnings, notes : tuple of str
        The faults, gravest first, and what was assumed.
    log : Log
    timed : bool
        False if the log has no times, so that a row stands for a second in every figure.
    periods : tuple of LoopPeriod
        The log from start to end, cut wherever the loop stopped, stayed in manual, was retuned or changed.
    changes : tuple of LoopChange
    since : float or None
        The second from which the verdict has held, if the log shows another before it.

    Examples
    --------
    >>> import loopwright as lw
    >>> found = lw.diagnose("simulated-sticking-valve")
    >>> found.verdict, found.oscillating, found.findings[0].code
    ('valve', True, 'valve-sticks')
    """

    verdict: Verdict
    headline: str
    advice: str
    stiction: bool | None
    stiction_score: float | None
    stiction_band: float | None
    oscillating: bool | None
    cycle: LoopCycle | None
    harris: float | None
    harris_delay: float | None
    saturated_percent: float
    manual_percent: float
    frozen_percent: float
    op_travel: float
    op_reversals: float
    noise: float | None
    offset: float | None
    stretches: tuple[tuple[float, float], ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    log: Log = field(repr=False)
    timed: bool = True
    periods: tuple[LoopPeriod, ...] = ()
    changes: tuple[LoopChange, ...] = ()
    since: float | None = None

    @property
    def period(self) -> float | None:
        """The oscillation's period in seconds; None if there is none, or if the log has no times."""
        return self.cycle.period if self.cycle and self.timed else None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes, each with its stable code and its figures."""
        return findings_of(self.warnings, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """The JSON result."""
        figures = {name: value for name, value in vars(self).items() if name not in ("warnings", "notes", "log")}
        figures |= {"period": self.period, "cycle": asdict(self.cycle) if self.cycle else None}
        figures |= {"periods": list(map(asdict, self.periods)), "changes": list(map(asdict, self.changes))}
        return document(diagnosis=figures, warnings=self.warnings, notes=self.notes)

    def __repr__(self) -> str:
        return f"<Diagnosis: {self.headline}>"

    def __str__(self) -> str:
        return "\n".join([self.headline, *(f"- {warning}" for warning in self.warnings), self.advice])
