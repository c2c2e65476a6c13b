"""The result of fitting nonlinear equations, the user's own or a static curve with lags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopwright.core.arrays import Floats
from loopwright.core.files import write_whole
from loopwright.core.text import format_number, printable
from loopwright.identification.fit import Fit
from loopwright.logs.log import Log

if TYPE_CHECKING:
    from loopwright.plants.nonlinear import NonlinearModel

EQUATIONS, STATIC_CURVE = "equations", "static-curve"


@dataclass(frozen=True, eq=False)
class FittedSignal:
    """One measured output of one log, beside the model's.

    Attributes
    ----------
    name : str
        The model's name for it.
    log : Log
    time, measured, fitted : ndarray
        On the rows that were fitted. The time is in seconds.
    rms : float
        The root-mean-square error, in the signal's units.
    """

    name: str
    log: Log = field(repr=False)
    time: Floats = field(repr=False)
    measured: Floats = field(repr=False)
    fitted: Floats = field(repr=False)
    rms: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ModelFit(Fit):
    """A `Fit` of nonlinear equations: the user's own, or a static curve followed by lags. Give it to `tune`.

    Its `structure` is "equations" or "static-curve". `parameters` and `intervals` have the names and the units of
    the equations, and `model` is a linearisation in seconds. `log` is the first log, and `rms` is over all of them.

    Attributes
    ----------
    equations : NonlinearModel
        With the fitted values and their uncertainty, in its own time unit.
    correlations : mapping of str to mapping of str to float
        The correlation between the estimates of each two parameters.
    initial_states : tuple of mapping of str to float
        The fitted states at the start of each log.
    signals : tuple of FittedSignal
        Each measured output of each log, beside the model's.
    between : {"hold", "linear", "spline"}
        How the OP was taken to run between its rows.
    curve : tuple of (float, float)
        For a static curve, its points: an OP, and the PV at which the process comes to rest with it.
    linear : Fit or None
        For a static curve, the linear fit that it was chosen over.

    Examples
    --------
    >>> import loopwright as lw
    >>> fit = lw.identify("simulated-tank-steps", model="conical-tank", fit=["most_flow", "drain"])
    >>> round(fit.parameters["drain"], 2), fit.equations.time_unit
    (0.33, 'min')
    """

    equations: NonlinearModel
    correlations: Mapping[str, Mapping[str, float]]
    initial_states: tuple[Mapping[str, float], ...]
    signals: tuple[FittedSignal, ...]
    curve: tuple[tuple[float, float], ...] = ()
    linear: Fit | None = None
    between: str = "hold"

    @property
    def plant(self) -> NonlinearModel:
        """What `tune` and `simulate` work on: the fitted equations."""
        return self.equations

    @property
    def gain(self) -> float:
        """The gain of `model` in PV units per OP unit: at the operating point, or a static curve's mean slope."""
        return self.model.gain

    @property
    def delay(self) -> float:
        """The dead time, in seconds."""
        return self.model.delay

    @property
    def lags(self) -> tuple[float, ...]:
        """The real time constants of `model` in seconds, longest first."""
        stable = (pole.real for pole in self.model.poles.tolist() if not pole.imag and pole.real < 0)
        return tuple(sorted((-1 / pole for pole in stable), reverse=True))

    @property
    def description(self) -> str:
        """The kind of model, in words."""
        return "static curve followed by lags" if self.curve else self.equations.name or "the model's equations"

    def file_text(self) -> str:
        """The model file: the one that was given, with its comments, the fitted values and their uncertainty."""
        from loopwright.plants.fitted_file import fitted_text

        return fitted_text(self.equations, self.intervals)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fitted model to a TOML file, which `load_model` and `tune` read.

        Raises
        ------
        InputError
            If the file cannot be written.
        """
        write_whole(Path(path), self.file_text())

    def to_dict(self) -> dict[str, Any]:
        """The fit as plain data: what a JSON result has under "fit"."""
        return super().to_dict() | {
            "time_unit": self.equations.time_unit,
            "correlations": {name: dict(row) for name, row in self.correlations.items()},
            "initial_states": [dict(states) for states in self.initial_states],
            "signals": [{"log": each.log.source, "name": each.name, "rms": each.rms} for each in self.signals],
            "between": self.between,
            "curve": [list(point) for point in self.curve],
        }

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {format_number(value)}" for name, value in self.parameters.items())
        lines = [printable(f"{self.description}: {values}  (rms error {format_number(self.rms, 3)})")]
        return "\n".join(lines + [f"Warning: {printable(warning)}" for warning in self.warnings])


def fit_to_use(fit: Fit, moves: Sequence[Sequence[float]] = (), *, nonlinear: bool = False) -> Fit:
    """A static curve serves moves within its range, and what needs a nonlinear plant. Else its linear fit does."""
    if not isinstance(fit, ModelFit) or fit.linear is None or nonlinear:
        return fit
    low, high = sorted((fit.curve[0][1], fit.curve[-1][1]))
    return fit if moves and all(low <= end <= high for move in moves for end in move) else fit.linear
