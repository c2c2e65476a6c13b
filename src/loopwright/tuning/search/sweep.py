"""A plant's frequency response on the grid that a search uses."""

import math
from dataclasses import replace

import numpy as np

from loopwright.analysis.sampling import CONTINUOUS, Sampling
from loopwright.core.arrays import Floats
from loopwright.loops.open_loop import merged
from loopwright.loops.sampled_loop import SampledLoop
from loopwright.plants.linear import TransferFunction
from loopwright.tuning.search import kernels
from loopwright.tuning.search.form import Form

_BANDS = 24


class Sweep:
    """`density` is the number of points in a decade, and in each turn of the dead time's phase."""

    def __init__(
        self,
        plant: TransferFunction,
        form: Form,
        low: float,
        high: float,
        density: int,
        sampling: Sampling = CONTINUOUS,
    ) -> None:
        self._form = (*form.numbers, sampling.scan / 2)
        self._sign = plant.control_sign
        alone = sampling.loop(plant)
        # A trace of damping lets the grid follow the half turn that an undamped pole makes at infinity.
        poles = np.where(
            np.abs(alone.poles.real) < 1e-6 * np.abs(alone.poles), alone.poles - 2e-6 * np.abs(alone.poles), alone.poles
        )
        loop = self._loop = replace(alone, gain=alone.gain * plant.control_sign, poles=poles)
        frequencies = loop.smooth_grid(low, high, density)
        reach = math.inf
        if loop.delay:
            # The phase is followed past any resonance within reach, and taken at its worst beyond.
            period = 2 * math.pi / loop.delay
            turns = math.ceil(min(4 + 1.5 * plant.poles.imag.max(initial=0) / period, 40))
            turning = period * (np.arange(turns * density) + 0.5) / density
            frequencies = merged([frequencies, turning[turning < frequencies[-1]] if sampling.scan else turning])
            reach = turns * period
        self._frequencies = frequencies
        self._resolved = self._surveyed = int(np.searchsorted(frequencies, reach))
        if isinstance(loop, SampledLoop):
            self._frequencies = loop.warped(frequencies)
            # The curve ends on the real axis, where it has no side to pass -1 on.
            self._surveyed = min(self._resolved, len(frequencies) - 1)
        self._phase = loop.phase(frequencies)
        self._response = loop.response(frequencies)
        self._bands = np.ceil(np.arange(_BANDS + 1) * len(frequencies) / _BANDS).astype(np.int64)
        self._scratch = np.empty((2, len(frequencies)))

    def narrow_gains(self, shapes: Floats, peak: float) -> None:
        kernels.gain_windows(
            self._frequencies,
            self._response,
            self._phase,
            self._surveyed,
            self._loop.start_half_turns / 2,
            self._loop.unstable_poles,
            float(peak),
            self._form,
            shapes,
            np.empty((len(self._frequencies), 3)),
        )

    def log_peaks_with(self, numerator: Floats, denominator: Floats) -> tuple[float, float]:
        """The logarithms of the largest |S| and |T| with any rational controller, whose sign is that of the plant."""
        s = 1j * self._frequencies
        s /= 1 + self._form[-1] * s
        loop = self._response * self._sign * np.polyval(numerator, s) / np.polyval(denominator, s)
        loop[self._resolved :] = -np.abs(loop[self._resolved :])
        sensitivity = 1 / np.abs(1 + loop)
        return math.log(sensitivity.max()), math.log((np.abs(loop) * sensitivity).max())

    def log_peaks(self, log_gains: Floats) -> Floats:
        """The logarithms of the largest |S| and |T| in each band of frequency."""
        kp, ki, kd = [*map(math.exp, log_gains.tolist()), 0.0, 0.0][:3]
        peaks = np.empty((2, _BANDS))
        kernels.band_peaks(
            self._frequencies,
            self._response,
            self._resolved,
            self._bands,
            kp,
            ki / kp,
            kd / kp,
            self._form,
            self._scratch,
            peaks,
        )
        return peaks.ravel()
