"""Whether a signal cycles, and how regularly: from its autocorrelation, after Thornhill, Huang and Zhang (2003)."""

from dataclasses import dataclass, replace

import numpy as np

from loopwright.core.arrays import Complexes, Floats
from loopwright.diagnosis.signals import autocorrelation, block_means, moving_mean, periodogram, without_drift

# Power is pooled over this ratio of frequencies to either side, since a real cycle's period wanders.
_BAND = 1.15
_FEWEST_CYCLES = 2.8
_SHORTEST_PERIOD = 2.5
_CROSSINGS = 8
# A cycle's autocorrelation swings by at least this much, and by a multiple of what chance gives a short record.
_REPEATS, _CHANCE = 0.3, 1.05
_NOTICEABLE_SHARE, _LARGE_SHARE = 0.15, 0.35
_MOST_PEAKS = 3
DAY, _NEARLY = 86_400.0, 0.12
_LOCKED_CYCLES = 6
# A cycle whose period drifts keeps its height, and each period is near the last. Noise scatters twice as much.
_EVEN, _EVEN_BY_CHANCE = 0.4, 0.55
_FEWEST_SWINGS = 4
# So many regular cycles count with half the usual share, as beneath a large drift.
_MANY_CYCLES = 30


@dataclass(frozen=True)
class Cycle:
    """A signal's movement round one period, which is in rows.

    `repetition` is 1 if each cycle is like the last and 0 for noise. `regularity` is the mean period over three times
    its deviation. `share` is of the signal's variance, and `amplitude` is that of a sine with as much.
    `scatter` is how much the heights of its swings vary, and the lengths of neighbouring cycles, as a share of them.
    """

    period: float
    repetition: float
    regularity: float
    share: float
    amplitude: float
    count: float
    scatter: float

    @property
    def is_sustained(self) -> bool:
        needed = max(_REPEATS, _CHANCE / np.sqrt(self.count))
        enough = self.count >= _FEWEST_CYCLES and self.share >= _NOTICEABLE_SHARE
        return bool(enough and self.repetition >= needed and self.regularity >= 1)

    @property
    def is_beyond_doubt(self) -> bool:
        return self.count >= _MANY_CYCLES or self.repetition >= 2 * _REPEATS

    @property
    def is_evident(self) -> bool:
        """Sustained; or with a period that drifts, or too brief for the autocorrelation, but with even swings."""
        is_even = self.scatter <= _EVEN - _EVEN_BY_CHANCE / self.count
        is_lasting = self.count >= _MANY_CYCLES and replace(self, share=2 * self.share).is_sustained
        return (
            self.is_sustained or is_lasting or (is_even and self.share >= _LARGE_SHARE and self.count >= _FEWEST_CYCLES)
        )


def is_daily(seconds: float) -> bool:
    """The swing of day and night is the weather's, and no cycle of the loop."""
    return abs(seconds / DAY - 1) <= _NEARLY


def strongest_periods(values: Floats) -> list[float]:
    """The periods, in rows, at which the spectrum stands highest, with neither drift nor white noise favoured."""
    frequency, power = periodogram(values)
    sums = np.append(0.0, np.cumsum(power))
    centres = np.geomspace(1 / len(values), 1 / _SHORTEST_PERIOD, 150)
    first, stop = np.searchsorted(frequency, centres / _BAND), np.searchsorted(frequency, centres * _BAND) + 1
    height = (sums[np.minimum(stop, len(power))] - sums[first]) / (stop - first) * centres**0.6
    periods: list[float] = []
    while len(periods) < _MOST_PEAKS and height.max() >= 0:
        at = int(height.argmax())
        band = slice(first[at], stop[at])
        periods.append(float(1 / np.average(frequency[band], weights=(power[band] / (power.max() or 1)) ** 2 + 1e-30)))
        height[np.abs(np.log(centres / centres[at])) < np.log(2)] = -1
    return periods


def cycle_at(values: Floats, period: float) -> Cycle:
    # The band is wide, since a narrow filter makes a cycle out of noise.
    band = moving_mean(without_drift(values, 1.5 * period), period / 8)
    correlation = autocorrelation(band)
    lags = np.arange(len(band))
    correlation = correlation / np.maximum(1 - lags / len(band), 0.5)
    trough = correlation[(lags >= 0.3 * period) & (lags <= 0.75 * period)].min(initial=0)
    peak = correlation[(lags >= 0.75 * period) & (lags <= 1.3 * period)].max(initial=0)
    before = np.flatnonzero(np.diff(correlation[: int(0.85 * len(band))] > 0))[:_CROSSINGS]
    crossings = before + correlation[before] / (correlation[before] - correlation[before + 1])
    periods, regularity = 2 * np.diff(crossings), 0.0
    if len(periods) >= 3 and abs(np.log(periods.mean() / period)) < np.log(1.3):
        regularity = float(periods.mean() / max(3 * periods.std(), periods.mean() / 100))
    share = min(float(band.var() / (values.var() or 1.0)), 1.0)
    repetition = min(float(min(peak, -1.5 * trough)), 1.0)
    amplitude = float(np.sqrt(2) * band.std())
    return Cycle(period, repetition, regularity, share, amplitude, len(values) / period, _scatter(band))


def _scatter(band: Floats) -> float:
    """A swing runs from one side of the noise to the other."""
    outside = np.flatnonzero(np.abs(band) > 0.4 * band.std())
    starts = outside[1:][np.diff(band[outside] > 0)]
    if len(starts) <= _FEWEST_SWINGS:
        return np.inf
    peaks = np.maximum.reduceat(np.abs(band), starts)[:-1]
    heights, periods = peaks[1:] + peaks[:-1], starts[2:] - starts[:-2]
    drift = np.mean(np.abs(np.log(periods[2:] / periods[:-2])))
    return float(max(1.5 * heights.std() / heights.mean(), drift))


def tone(values: Floats, period: float, order: int = 1) -> Complexes:
    """The signal's part near a multiple of the cycle's frequency, as a turning vector of its amplitude."""
    size = 1 << (len(values) + round(4 * period)).bit_length()
    nearness = np.minimum(np.abs(np.fft.fftfreq(size) * period - order) / 0.6, 1)
    spectrum = np.fft.fft(values - values.mean(), size) * np.cos(np.pi / 2 * nearness) ** 2
    return np.asarray(2 * np.fft.ifft(spectrum)[: len(values)])


def harmonic_share(values: Floats, period: float) -> float:
    """The size of the overtones that keep step with the cycle, over the cycle's own: a third for a square wave.

    Each process that a cycle passes through weakens them, so they are strongest where it starts. What chance would
    give is taken off.
    """
    cycle, locked = tone(values, period), 0.0
    strength = np.abs(cycle) + 1e-300
    for order in (2, 3):
        if period > 2.2 * order:
            overtone = tone(values, period, order)
            # The overtones' phases wander with the shares of the time at each level, so each few cycles count alone.
            size = min(round(_LOCKED_CYCLES * period), len(values))
            along = np.mean(np.abs(block_means(overtone * np.conj(cycle / strength) ** order * strength, size)) ** 2)
            chance = 2 * np.mean(np.abs(overtone) ** 2) * np.mean(strength**2) * period / size
            locked += max(float(along - chance), 0.0)
    return float(np.sqrt(locked) / (np.mean(strength**2) or 1.0))


def main_cycle(values: Floats) -> Cycle:
    """The strongest cycle that is sustained; failing that, the strongest movement."""
    cycles = []
    for period in strongest_periods(values):
        cycles.append(cycle_at(values, period))
        if cycles[-1].is_sustained:
            return cycles[-1]
    if evident := [cycle for cycle in cycles if cycle.is_evident]:
        return evident[0]
    # A slow drift stands high in the spectrum, but says nothing of the valve if a faster movement is as large.
    for cycle in cycles:
        if cycle.count >= _FEWEST_CYCLES and cycle.share >= _LARGE_SHARE:
            return cycle
    return cycles[0]
