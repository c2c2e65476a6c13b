"""A clean, immutable record of one loop."""

from dataclasses import dataclass

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.text import quoted
from loopwright.logs.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class Signal:
    """One column of a log.

    Attributes
    ----------
    name, unit : str
        The user's text. `unit` is empty when unknown.
    values : ndarray
        One for each of the log's times.
    span : (float, float), optional
        The full range, where the file's format fixes it: 0 to 1 for Klipper's pwm or a switch.
    """

    name: str
    unit: str
    values: Floats
    span: tuple[float, float] | None = None

    def __repr__(self) -> str:
        return f"<Signal {quoted(self.name)}, {counted(len(self.values), 'value')}>"


@dataclass(frozen=True, eq=False, repr=False)
class Log:
    """One loop's signals on a common, strictly increasing time axis in seconds.

    PV is NaN where it was not measured. The other signals are finite, and hold their value until
    the next row. `notes` say how the file was read; `warnings` say what the user should check.
    """

    source: str
    time: Floats
    time_name: str
    pv: Signal
    op: Signal
    sp: Signal | None = None
    disturbances: tuple[Signal, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def interval(self) -> float:
        """The usual time between two measurements of the PV."""
        return float(np.median(np.diff(self.time[np.isfinite(self.pv.values)])))

    def __repr__(self) -> str:
        roles = [("PV", self.pv), ("OP", self.op), ("SP", self.sp)]
        roles += [("disturbance", signal) for signal in self.disturbances]
        signals = ", ".join(f"{role} {quoted(signal.name)}" for role, signal in roles if signal)
        span = float(np.ptp(self.time)) if len(self.time) else 0.0
        return f"<Log {quoted(self.source)}: {counted(len(self.time), 'row')} over {span:.6g} s, {signals}>"
