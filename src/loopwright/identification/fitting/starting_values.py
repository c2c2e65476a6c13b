"""Starting values for one structure, from a scan of the log or from the fit of another structure.

The scan tries every dead time at once, by correlation, for each of a range of lags.
"""

import math
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.fitting.regression import Estimate
from loopwright.identification.models.forms import (
    FOPDT,
    INTEGRATING_LAG,
    INTEGRATING_ZERO,
    SOPDT,
    SOPDT_ZERO,
    Structure,
    as_lags,
    lag_polynomial,
)
from loopwright.identification.models.parameters import (
    DAMPING,
    DELAY,
    GAIN,
    GROWTH_TIME,
    LAG,
    LEAD,
    MODEL_PARAMETERS,
    SECOND_LAG,
    TIME_SCALE,
    Start,
)

_MOST_POINTS = 4096


def scanned_starts(structure: Structure, scan: DelayScan) -> list[Start]:
    """Shapes that no simpler fit leads to: ringing, overshoot and inverse response."""
    lags = scan.lags(3)
    shapes = {
        SOPDT: [{TIME_SCALE: time, DAMPING: 0.2} for time in scan.lags(8) if time < scan.duration / 6],
        SOPDT_ZERO: [{TIME_SCALE: lag, DAMPING: 1.2, LEAD: lead * lag} for lag in lags[1:-2] for lead in (-2, 5)],
        INTEGRATING_LAG: [{LAG: lag} for lag in lags[:-1]],
        INTEGRATING_ZERO: [{LAG: lag, LEAD: -1.5 * lag} for lag in lags[1:-2]],
    }.get(structure)
    return [scan.best(structure, shapes).values] if shapes else []


def related_starts(structure: Structure, relative: Estimate, interval: float) -> list[Start]:
    """Starts that answer the OP much as the relative does at first, with some of its dead time traded for a lag."""
    values = {name: value for name, value in relative.values.items() if name in MODEL_PARAMETERS}
    slow, small = _slow_and_small_lags(relative)
    late = values[DELAY] + small + max(-values.get(LEAD, 0.0), 0.0)
    # A search cannot revive a lag that has shrunk to nothing.
    vanished = 0 < small < late / 10
    if relative.structure is structure and not vanished:
        return [values]
    small_lags = [max(late / 2, interval / 2)] + ([small] if small and not vanished else [])
    pairs = [{LAG: lag, DELAY: max(late - lag, 0.0)} for lag in small_lags]
    # An inverse response looks like dead time at first.
    inverse = [
        {LAG: max(lag * late, interval), LEAD: -lead * late, DELAY: (1 - lag - lead) * late}
        for lag, lead in ((0.2, 0.2), (0.3, 0.5), (0.5, 0.4))
    ]

    if LEAD in values and small:
        inverse.append({LAG: small, LEAD: values[LEAD], DELAY: values[DELAY]})

    if structure.unstable:
        growth_times = (
            [values[GROWTH_TIME]]
            if GROWTH_TIME in values
            else [slow, 8 * late + 4 * interval, 40 * late + 20 * interval]
        )
        lagged = pairs if structure.parameter_count > 3 else [{DELAY: late}]
        return [start | {GROWTH_TIME: max(time, 2 * interval)} for start in lagged for time in growth_times]
    if structure.integrating:
        if structure is INTEGRATING_ZERO:
            return inverse
        return pairs if structure is INTEGRATING_LAG else [{DELAY: late}]
    if structure is FOPDT:
        return [{LAG: slow + small / 2, DELAY: late - small / 2}]
    second_order = [_as_second_order(slow, pair) for pair in pairs]
    second_order.append(_as_second_order(0.6 * slow, {LAG: 0.5 * slow, DELAY: max(late - 0.1 * slow, 0.0)}))
    if DAMPING in values and not vanished:
        second_order.append({name: values[name] for name in (TIME_SCALE, DAMPING, DELAY)})
    if structure is SOPDT:
        return second_order
    # A fast response with a slow creep after it, where the relative has followed either part.
    creeping = [
        _as_second_order(longer, {LAG: longer / 10, LEAD: longer / 2, DELAY: min(late, slow / 10)})
        for longer in (2 * slow, 10 * slow)
    ]
    # A small jump, as when water first reaches an empty tank's gauge, passes for less dead time.
    jumping = [
        _as_second_order(slow, {LAG: interval, LEAD: interval + (later - 1) * late, DELAY: later * late})
        for later in (2, 3)
    ]
    inverse = [_as_second_order(slow, start) for start in inverse]
    ringing = (
        [second_order[-1] | {LEAD: side * values[TIME_SCALE] / 3} for side in (-1, 1)] if DAMPING in values else []
    )
    return inverse + creeping + jumping + ringing


def _slow_and_small_lags(estimate: Estimate) -> tuple[float, float]:
    """A pole at or beyond the origin counts as a lag as long as the log."""
    values = as_lags(estimate.values)
    if not estimate.structure.self_regulating:
        return estimate.regression.duration, values.get(LAG, 0.0)
    if DAMPING in values:
        half = max(lag_polynomial(values)[0], values[TIME_SCALE]) / 2
        return half, half
    return values[LAG], values.get(SECOND_LAG, 0.0)


def _as_second_order(slow: float, start: Start) -> Start:
    time_scale = math.sqrt(slow * start[LAG])
    rest = {name: value for name, value in start.items() if name != LAG}
    return rest | {TIME_SCALE: time_scale, DAMPING: (slow + start[LAG]) / (2 * time_scale)}


class Guess(NamedTuple):
    """`unexplained` is the share of the PV's variance that is left."""

    unexplained: float
    values: Start


class DelayScan:
    """With `drift`, a straight line is taken off the PV. With `sudden`, all slow movement is, as a load's would be."""

    def __init__(self, segment: Segment, *, drift: bool = False, sudden: bool = False) -> None:
        self._moves, self._sudden = segment.op, sudden
        count = min(max(len(segment.time), 64), _MOST_POINTS)
        self._time = np.linspace(segment.time[0], segment.time[-1], count)
        self.interval, self.duration = self._time[1] - self._time[0], self._time[-1] - self._time[0]
        basis = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 2 if drift else 1))[0].T
        pv = self._filtered(np.interp(self._time, segment.time, segment.pv - segment.pv[0]))
        pv -= (basis @ pv) @ basis
        self._variance = max(float(pv @ pv), 1e-300)
        self._size = 1 << (2 * count - 1).bit_length()
        self._spectra = np.fft.rfft(np.vstack([pv, basis]), self._size)
        self._shifts = max(1, int(0.8 * np.count_nonzero(self._time > segment.op.times[0])))

    def lags(self, per_decade: float) -> Floats:
        low, high = self.interval / 2, 2 * self.duration
        return np.geomspace(low, high, int(np.log10(high / low) * per_decade) + 2)

    def best(self, structure: Structure, shapes: list[Start]) -> Guess:
        return self.best_of_each_sign(structure, shapes)[0]

    def best_of_each_sign(self, structure: Structure, shapes: list[Start]) -> list[Guess]:
        """The better one first."""
        by_sign = zip(*(self._guesses(structure, shape) for shape in shapes), strict=True)
        bests = (min(guesses, key=lambda guess: guess.unexplained) for guesses in by_sign)
        return sorted(bests, key=lambda guess: guess.unexplained)

    def _filtered(self, signal: Floats) -> Floats:
        if not self._sudden:
            return signal
        lag = max(self.duration / 50, 2 * self.interval)
        return np.asarray(signal - Moves(self._time, signal).lagged(self._time, 0.0, lag)[0])

    def _guesses(self, structure: Structure, shape: Start) -> list[Guess]:
        response = self._filtered(structure.response({**shape, DELAY: 0.0}, self._moves, self._time))
        products = np.fft.irfft(self._spectra * np.fft.rfft(response, self._size).conj())[:, : self._shifts]
        whole = np.cumsum(response**2)[::-1][: self._shifts]
        energy = np.maximum(whole - np.sum(products[1:] ** 2, axis=0), 1e-9 * whole[0] + 1e-300)
        unexplained = np.maximum(1 - products[0] ** 2 / energy / self._variance, 1e-9)
        # A periodic test fits as well half a period later with the opposite sign: prefer the earlier.
        unexplained *= 1 + 0.2 * np.arange(self._shifts) / self._shifts
        guesses = []
        for sign in (1, -1):
            signed = np.where(sign * products[0] > 0, unexplained, 2.0)
            shift = int(signed.argmin())
            values = {GAIN: float(products[0, shift] / energy[shift]), **shape, DELAY: float(shift * self.interval)}
            guesses.append(Guess(float(signed[shift]), values))
        return guesses
