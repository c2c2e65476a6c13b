"""What moves the PV at random: white noise, coloured noise, and a load that wanders.

The wander is a random walk through a lag. Sizes are relative to the white noise, whose own size is projected out.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.kernels import whiten
from loopwright.identification.models.parameters import (
    COLOUR,
    COLOUR_LAG,
    NOISE_PARAMETERS,
    WANDER,
    WANDER_LAG,
    Bounds,
    Start,
    Values,
)


@dataclass(frozen=True)
class NoiseModel:
    """For samples `interval` apart that span `duration`. A wander that may not be `smooth` is a plain random walk."""

    interval: float
    duration: float
    smooth: bool = True

    @cached_property
    def _middle_time(self) -> float:
        return math.sqrt(self.interval * self.duration)

    def whiten(self, values: Values, time: Floats, rows: Floats) -> float:
        """Whiten the rows in place, and return the log-determinant of the covariance. Without `wander` it is white."""
        if WANDER not in values:
            return 0.0
        # `wander` is the size at a middling time scale, which the data fix whatever the lag.
        lag, middle = values[WANDER_LAG], self._middle_time
        intensity = values[WANDER] ** 2 * (1 + (lag / middle) ** 2) / middle
        states = np.zeros((len(rows), 3))
        return whiten(time, rows, intensity, lag, values[COLOUR] ** 2, values[COLOUR_LAG], states)

    @cached_property
    def bounds(self) -> Bounds:
        return {
            WANDER: (1e-3, 1e4),
            WANDER_LAG: (self.interval / 5, self.duration if self.smooth else self.interval),
            COLOUR: (0.02, 1e3),
            COLOUR_LAG: (self.interval / 3, self.duration),
        }

    def starts(self) -> list[Start]:
        return [
            {WANDER: wander, WANDER_LAG: lag, COLOUR: colour, COLOUR_LAG: 3 * self.interval}
            for wander in (0.05, 0.7, 6.0, 50.0)
            for lag in ((self.interval, 2 * self._middle_time) if self.smooth else (self.interval,))
            for colour in (0.15, 2.0)
        ]


def without_noise(values: Values) -> Start:
    return {name: value for name, value in values.items() if name not in NOISE_PARAMETERS}


def noise_of(values: Values) -> Start:
    return {name: values[name] for name in NOISE_PARAMETERS if name in values}
