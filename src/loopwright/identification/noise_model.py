"""What moves the PV at random: white noise, coloured noise, and a load that wanders.

The wander is a random walk through a lag. Sizes are relative to the white noise, whose own size is projected out.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.kernels import whiten
from loopwright.identification.structures import Values

NOISE_PARAMETERS = ("wander", "wander_lag", "colour", "colour_lag")


@dataclass(frozen=True)
class NoiseModel:
    """For samples `interval` apart that span `duration`."""

    interval: float
    duration: float

    @cached_property
    def _middle_time(self) -> float:
        return math.sqrt(self.interval * self.duration)

    def whiten(self, values: Values, time: Floats, rows: Floats) -> float:
        """Whiten the rows in place, and return the log-determinant of the covariance. Without `wander` it is white."""
        if "wander" not in values:
            return 0.0
        # `wander` is the size at a middling time scale, which the data fix whatever the lag.
        lag, middle = values["wander_lag"], self._middle_time
        intensity = values["wander"] ** 2 * (1 + (lag / middle) ** 2) / middle
        states = np.zeros((len(rows), 3))
        return whiten(time, rows, intensity, lag, values["colour"] ** 2, values["colour_lag"], states)

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        return {
            "wander": (1e-3, 1e4),
            "wander_lag": (self.interval / 5, self.duration),
            "colour": (0.02, 1e3),
            "colour_lag": (self.interval / 3, self.duration),
        }

    def starts(self) -> list[dict[str, float]]:
        return [
            {"wander": wander, "wander_lag": lag, "colour": colour, "colour_lag": 3 * self.interval}
            for wander in (0.05, 0.7, 6.0, 50.0)
            for lag in (self.interval, 2 * self._middle_time)
            for colour in (0.15, 2.0)
        ]


def without_noise(values: Values) -> dict[str, float]:
    return {name: value for name, value in values.items() if name not in NOISE_PARAMETERS}


def noise_of(values: Values) -> dict[str, float]:
    return {name: values[name] for name in NOISE_PARAMETERS if name in values}
