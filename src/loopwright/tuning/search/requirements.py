"""What a searched controller must satisfy."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from loopwright.analysis.margins import sensitivity_peaks
from loopwright.analysis.noise import NoisePath
from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.plants.linear import TransferFunction
from loopwright.tuning.search.form import Form

# Each setting that can be bounded, as powers of (kp, ki, kd).
SETTINGS = {"kc": (1, 0, 0), "kp": (1, 0, 0), "ki": (0, 1, 0), "kd": (0, 0, 1), "ti": (1, -1, 0), "td": (-1, 0, 1)}
POWERS = SETTINGS | {"td/ti": (-2, 1, 1)}
TERMS = {"p": 1, "pi": 2, "pid": 3}
# How far a finished design may pass a limit, relatively: the accuracy of the search's grid.
SLACK = 1e-3


@dataclass(frozen=True)
class Guard:
    """A plant on which Ms and Mt must stay within `peak`. `sampling` marks one that stands for a long scan.

    With `filter_share` the controller is taken with a derivative filter of that share of Td, and not its own.
    """

    plant: TransferFunction
    peak: float
    sampling: bool = False
    filter_share: float | None = None


@dataclass(frozen=True)
class NoiseLimit:
    """The largest standard deviation of the OP for each unit of that of noise read once a `scan`."""

    gain: float
    scan: float


@dataclass(frozen=True)
class Requirements:
    """`bounds` hold the sizes of settings, without sign.

    Responses are judged on the first guard's plant; set-point responses on `tracking_plant` if it is given.
    """

    guards: tuple[Guard, ...]
    noise: NoiseLimit | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    tracking_plant: TransferFunction | None = None
    form: Form = field(default_factory=Form)

    @property
    def plant(self) -> TransferFunction:
        return self.guards[0].plant

    def controller(self, log_gains: Floats, b: float = 1.0) -> PID:
        return self.form.controller(log_gains, self.plant.control_sign, b)

    def form_under(self, guard: Guard) -> Form:
        return self.form if guard.filter_share is None else replace(self.form, filter_share=guard.filter_share)

    @cached_property
    def _noise_path(self) -> NoisePath | None:
        return NoisePath(self.plant, self.noise.scan) if self.noise else None

    def room(self, log_gains: Floats) -> dict[str, float]:
        """The logarithmic distance to the noise limit and to each bound; negative beyond it."""
        room = {}
        if self.noise and self._noise_path:
            room["noise"] = math.log(self.noise.gain / self._noise_path.gain(self.controller(log_gains)))
        for name, (low, high) in self.bounds.items():
            powers, used = POWERS[name], len(log_gains)
            if not any(powers[used:]):
                value = float(np.dot(powers[:used], log_gains))
                if low > 0:
                    room[f"{name} low"] = value - math.log(low)
                if high < math.inf:
                    room[f"{name} high"] = math.log(high) - value
        return room

    def exact_room(self, log_gains: Floats) -> dict[str, float]:
        """`room`, and the distance to each guard's limit under its index."""
        peaks = {}
        for index, guard in enumerate(self.guards):
            controller = self.form_under(guard).controller(log_gains, self.plant.control_sign)
            peaks[str(index)] = math.log(guard.peak) - math.log(max(sensitivity_peaks(guard.plant, controller)))
        return peaks | self.room(log_gains)
