"""The result of identification."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from loopwright.controllers.action import action_of
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.findings import Finding, findings_of
from loopwright.core.notebook import PlottedInNotebooks
from loopwright.core.text import format_number, printable
from loopwright.identification.evidence.experiment import Kind
from loopwright.identification.models.forms import STRUCTURES
from loopwright.identification.spans import logged_ranges
from loopwright.logs.log import Log
from loopwright.plants.linear import TransferFunction
from loopwright.plants.logged import Logged
from loopwright.second_opinion.trust import Trust

if TYPE_CHECKING:
    from loopwright.plants.plant import Plant

Interval = tuple[float | None, float | None]
_OPTIONAL = ("time_scale", "damping", "lead", "growth_time")


@dataclass(frozen=True)
class Alternative:
    """The best fit of a structure that was not chosen.

    Attributes
    ----------
    structure : str
        Its name, which `identify` takes as `model`.
    model : TransferFunction
        In seconds.
    rms : float
        The root-mean-square error, in PV units.
    score : float
        How far its information criterion lies behind the chosen fit's. Above 6 it is clearly worse.
    """

    structure: str
    model: TransferFunction
    rms: float
    score: float


@dataclass(frozen=True)
class DisturbancePath:
    """How a measured disturbance moves the PV: a lag with dead time, which integrates too if the plant does.

    Attributes
    ----------
    name : str
        The disturbance's column.
    gain : float
        In PV units per unit of the disturbance; and per second, if the plant integrates.
    lag, delay : float
        The time constant and the dead time, in seconds.
    intervals : mapping of str to (float or None, float or None)
        The 95 % interval of `gain`, `lag` and `delay`, with None for an end that the data do not set.
    noise : float
        The standard deviation of the disturbance's own noise.
    op_correlation : float
        From 0 to 1: how closely it and the OP follow each other in this log.
    trusted : bool
        Whether the log shows the path well enough for a feedforward.
    """

    name: str
    gain: float
    lag: float
    delay: float
    intervals: Mapping[str, Interval] = field(default_factory=dict, compare=False)
    noise: float = 0.0
    op_correlation: float = 0.0
    trusted: bool = True


@dataclass(frozen=True)
class LocalGain:
    """The gain of a nonlinear process over one part of the OP's travel.

    Attributes
    ----------
    start, end : float
        The OP at the ends of that part.
    gain : float
        In the unit of `Fit.gain`.
    """

    start: float
    end: float
    gain: float


@dataclass(frozen=True, eq=False)
class Validation:
    """How a model does on a log that it was not fitted to. The log's first rows set the state, and are not scored.

    Attributes
    ----------
    rms : float or None
        The root-mean-square error of the simulated PV, in PV units. None if the model cannot be run through the log.
    linear_rms : float or None
        For a nonlinear model, the same for the linear model that simulates the fitted logs best.
    start : float
        The time of the first row that is scored, in seconds.
    log : Log
    simulated, linear : ndarray
        The PV of each model on each row of the log, and NaN where there is none.
    """

    rms: float | None
    linear_rms: float | None
    start: float
    log: Log = field(repr=False)
    simulated: Floats = field(repr=False)
    linear: Floats = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain data."""
        return {"rms": self.rms, "linear_rms": self.linear_rms, "start": self.start, "log": self.log.source}


@dataclass(frozen=True, eq=False)
class Fit(PlottedInNotebooks):
    """A model of a logged process, with how far it can be trusted, as `identify` returns it. Give it to `tune`.

    Times are in seconds, and everything else is in the log's units.

    Attributes
    ----------
    structure : str
        The kind of model, such as "fopdt", "sopdt" or "integrating".
    model : TransferFunction
        From the OP to the PV. It carries the fit's uncertainty, which `tune` allows for.
    parameters : mapping of str to float
        `gain` and `delay`; and as the structure needs, `lag`, `second_lag`, `time_scale` and `damping` (of an
        underdamped pair), `lead` (of a zero) and `growth_time` (of an unstable pole).
    intervals : mapping of str to (float or None, float or None)
        The 95 % interval of each parameter, with None for an end that the data do not set.
    rms : float
        The root-mean-square difference between the PV and `fitted`.
    noise : float
        The standard deviation of the PV's noise.
    experiment : {"open-loop", "closed-loop"}
        Whether the test was made in manual or in auto.
    stretches : tuple of (float, float)
        The first and the last time of each part of the log that was fitted.
    alternatives : tuple of Alternative
        The best fit of each other structure, best first.
    disturbances : tuple of DisturbancePath
        One for each measured disturbance of the log.
    present : PID or None
        The controller's settings during the test, where a log in auto shows them.
    notes : tuple of str
        What was assumed in reading and fitting the log.
    warnings : tuple of str
        What to check before the model is trusted.
    log : Log
        The log as it was fitted, without any held or clipped values of the PV.
    fitted : ndarray
        The model's PV on each row of the log, with any drift, load or oscillation that was fitted. NaN on the rows
        that were not used.
    op_share : ndarray or None
        The same with only what the OP accounts for.
    backlash : float or None
        The valve's play in OP units, if it shows.
    local_gains : tuple of LocalGain
        The gains of a nonlinear process, if they show.
    validation : Validation or None
        The score on another log, if one was given.

    Examples
    --------
    >>> import loopwright as lw
    >>> fit = lw.identify("simulated-heater-bump", model="fopdt")
    >>> fit.description, list(fit.parameters)
    ('first order with dead time', ['gain', 'lag', 'delay'])
    >>> low, high = fit.intervals["gain"]
    >>> low < fit.gain < high
    True
    """

    structure: str
    model: TransferFunction
    parameters: Mapping[str, float]
    intervals: Mapping[str, Interval]
    rms: float
    noise: float
    experiment: Kind
    stretches: tuple[tuple[float, float], ...]
    alternatives: tuple[Alternative, ...]
    disturbances: tuple[DisturbancePath, ...]
    present: PID | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    log: Log = field(repr=False)
    fitted: Floats = field(repr=False)
    op_share: Floats | None = field(default=None, repr=False)
    backlash: float | None = None
    local_gains: tuple[LocalGain, ...] = ()
    validation: Validation | None = None

    @property
    def plant(self) -> Plant:
        """What `tune` and `simulate` work on: for a linear fit, its `model`."""
        return self.model

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes, each with its stable code."""
        return findings_of(self.warnings, self.notes)

    @property
    def trust(self) -> Trust | None:
        """How far the model can be trusted, by a check that is separate from the fit: a `grade` and its `checks`."""
        known = self.model.evidence
        return Trust.of(known.opinion.checks, self.warnings) if known and known.opinion else None

    @property
    def action(self) -> str:
        """The controller's action: "reverse" if the PV rises with the OP, and "direct" if it falls."""
        return action_of(self.model.control_sign)

    @property
    def gain(self) -> float:
        """The gain in PV units per OP unit; for an integrating process, the PV's slope a second per OP unit."""
        return self.parameters["gain"]

    @property
    def delay(self) -> float:
        """The dead time, in seconds."""
        return self.parameters["delay"]

    @property
    def lags(self) -> tuple[float, ...]:
        """The real time constants in seconds, longest first; none for an underdamped pair."""
        return tuple(self.parameters[name] for name in ("lag", "second_lag") if name in self.parameters)

    @property
    def description(self) -> str:
        """The structure in words, such as "first order with dead time"."""
        description = STRUCTURES[self.structure].description
        return f"underdamped {description}" if "damping" in self.parameters else description

    @cached_property
    def logged(self) -> Logged:
        """The ranges that the PV and the OP covered in the log, and what it shows of the OP's full range."""
        uncertainty = self.model.evidence
        return uncertainty.logged if uncertainty and uncertainty.logged else logged_ranges(self.log)

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data: what a JSON result has under "fit"."""
        log = self.log
        return {
            "structure": self.structure,
            "gain": self.gain,
            "lags": list(self.lags),
            "delay": self.delay,
            "rms": self.rms,
            **{name: self.parameters[name] for name in _OPTIONAL if name in self.parameters},
            "parameters": dict(self.parameters),
            "validation": self.validation and self.validation.to_dict(),
            "action": self.action,
            "backlash": self.backlash,
            "local_gains": [vars(gain) for gain in self.local_gains],
            "intervals": {name: list(ends) for name, ends in self.intervals.items()},
            "noise": self.noise,
            "experiment": self.experiment,
            "interval": log.interval,
            "rows": len(log.time),
            "logged": self.logged._asdict(),
            "columns": {"time": log.time_name, "pv": log.pv.name, "op": log.op.name, "sp": log.sp and log.sp.name},
            "stretches": [list(stretch) for stretch in self.stretches],
            "alternatives": [
                {"structure": a.structure, "model": a.model.to_dict(), "rms": a.rms, "score": a.score}
                for a in self.alternatives
            ],
            "disturbances": [vars(path) for path in self.disturbances],
            "present": self.present and self.present.to_dict(),
            "trust": self.trust and self.trust.to_dict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        lines = [f"{self.model}  ({self.description}; seconds; rms error {format_number(self.rms, 3)})"]
        return "\n".join(lines + [f"Warning: {printable(warning)}" for warning in self.warnings])
