"""The form of PID that a search may use: the product's own, or that of a vendor's block."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from loopwright.controllers.pid import FILTER_RATIO, PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.plants.units import SECONDS_PER
from loopwright.vendors.block import VendorBlock


@dataclass(frozen=True)
class Form:
    """The derivative's lag is `filter_share` × Td + `filter_time`. `weights` are the choices of b, if it is not free.

    The search's variables are the logarithms of Kc, Kc/Ti and Kc Td, in the series form if `series`.
    A search on the real moves may also take the `other_weights` b and c, of which None stands for any; and with
    `free_tracking` any tracking time.
    """

    filter_share: float = 1 / FILTER_RATIO
    filter_time: float = 0.0
    series: bool = False
    weights: tuple[float, ...] | None = None
    c: float = 0.0
    other_weights: tuple[tuple[float | None, float | None], ...] = ()
    free_tracking: bool = False

    @classmethod
    def of(cls, block: VendorBlock, time_unit: str) -> Form:
        vendor = block.vendor
        share, seconds = vendor.lag(block.scan or 0.0)
        c = min(each.c or 0.0 for each in vendor.safe_weights)
        choices = [each.b for each in vendor.safe_weights if (each.c or 0.0) == c]
        weights = None if None in choices else tuple(sorted(float(b or 0.0) for b in choices))
        others = tuple((each.b, each.c) for each in vendor.safe_weights if each.c != c and vendor.form != "series")
        if block.kept is not None:
            others = ()
            b, c = block.weights_in(block.kept)
            weights, seconds = (float(b),), block.lag_in(block.kept, 0.0)
            share = block.lag_in(block.kept, 1.0) - seconds
        return cls(share, seconds / SECONDS_PER[time_unit], vendor.form == "series", weights, c, others)

    @property
    def numbers(self) -> tuple[float, float, float]:
        """For the kernels."""
        return self.filter_share, self.filter_time, float(self.series)

    def controller(self, log_gains: Floats, sign: float, b: float = 1.0) -> PID:
        kp, ki, kd = [sign * math.exp(value) for value in log_gains.tolist()] + [0.0] * (3 - len(log_gains))
        lag = self.filter_share * kd / kp + self.filter_time if kd else 0.0
        if not (self.series and kd):
            return PID(kp, ki, kd, lag, b=b, c=self.c if kd else 0.0)
        pid = PID.from_series(kp, kp / ki, kd / kp, tf=lag)
        return replace(pid, b=b * kp / pid.kp)

    def imposed(self, pid: PID) -> PID:
        """The same gains with this form's filter, and with its first weights."""
        lag = self.filter_share * abs(pid.kd / pid.kp) + self.filter_time if pid.kd and pid.kp else pid.tf
        return replace(pid, tf=lag, b=self.weights[0] if self.weights else pid.b, c=self.c if pid.kd else 0.0)

    def log_gains(self, pid: PID) -> Floats:
        kc, ti, td = pid.series if self.series else pid.standard
        return np.log([abs(gain) for gain in (kc, kc / ti, kc * td) if gain])

    def log_settings(self, pid: PID) -> Floats:
        """The logarithms of Kc, Ti and any Td, which are the coordinates of the searches over several PIDs."""
        try:
            kc, ki, *kd = self.log_gains(pid).tolist()
        except DeclinedError:  # detuning has left it without a series form
            kc, ki, *kd = np.log(np.abs([pid.kp, pid.ki, pid.kd])).tolist()
        return np.array([kc, kc - ki, *(each - kc for each in kd)])

    def with_settings(self, log_settings: Sequence[float], sign: float) -> PID:
        """The PID at those coordinates, with as much of the set point in its proportional term as the form allows."""
        kc, ti, *td = log_settings
        return self.controller(np.array([kc, kc - ti, *(kc + each for each in td)]), sign, max(self.weights or (1.0,)))

    def weighted(self, pid: PID, b: float) -> PID:
        """With the block's own weight b."""
        return replace(pid, b=b * pid.series.kc / pid.kp if self.series else b)


# The exported code takes any weights and any tracking time.
OWN_FORM = Form(other_weights=((None, None),), free_tracking=True)
