"""The search's inner loops over frequency. Finished designs are checked by the exact analysis."""

import math

from loopwright.core.arrays import Complexes, Floats, Integers
from loopwright.core.compilation import helper, kernel

# The range within which the squares of 1/|S| and 1/|T| are followed.
_NEAR, _FAR = 1e-12, 100.0


@helper
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@helper
def _shape(frequency: float, reset_rate: float, td: float, form: tuple[float, float, float, float]) -> complex:
    """The controller over its gain, on the imaginary axis. `form` is `Form.numbers`, and then half the scan.

    For a sampled controller the axis is that of w, where a backward difference is w/(1 + w scan/2).
    """
    filter_share, filter_time, series, half_scan = form
    lag = frequency * (filter_share * td + filter_time + half_scan) if td else 0.0
    proportional = 1 + reset_rate * half_scan
    if series:
        lead = frequency * (td + half_scan) if td else 0.0
        lead_lag = complex((1 + lead * lag) / (1 + lag * lag), (lead - lag) / (1 + lag * lag))
        return complex(proportional, -reset_rate / frequency) * lead_lag
    derivative = frequency * td / (1 + lag * lag)
    return complex(proportional + derivative * lag, derivative - reset_rate / frequency)


@kernel
def gain_windows(  # noqa: C901 (one compiled pass over the grid for each shape)
    frequencies: Floats,
    plant: Complexes,
    phase: Floats,
    resolved: int,
    start_turns: float,
    unstable_poles: int,
    peak: float,
    form: tuple[float, float, float, float],
    shapes: Floats,
    runs: Floats,
) -> None:
    """Narrow each shape's range of gain to the highest window in which the loop is stable within `peak`.

    A row of `shapes` is 1/ti, td, lowest gain, highest gain, and a lower bound on the load IAE that is
    written here. The gains that put one point of the Nyquist curve inside the Ms or the Mt circle solve a
    quadratic. Neighbouring points form a run, which the curve must pass wholly on one side.
    From index `resolved` on, the dead time turns faster than the grid, so the worst phase is assumed.
    """
    spread = 1 - 1 / (peak * peak)
    for row in range(len(shapes)):
        reset_rate, td, bottom, top = shapes[row, 0], shapes[row, 1], shapes[row, 2], shapes[row, 3]
        count, inside = 0, False
        for index in range(len(frequencies)):
            shape = _shape(frequencies[index], reset_rate, td, form)
            point = plant[index] * shape
            square = _square(point)
            if index >= resolved:
                top = min(top, (1 - 1 / peak) / math.sqrt(square))
                continue
            discriminant = point.real * point.real - square * spread
            was_inside, inside = inside, point.real < 0 and discriminant > 0
            if inside != was_inside or (inside and index == resolved - 1):
                turn = math.floor((phase[index] + math.atan2(shape.imag, shape.real)) / (2 * math.pi) + 0.5)
                if was_inside:
                    runs[count - 1, 2] += turn
                else:
                    runs[count, 0], runs[count, 1], runs[count, 2] = math.inf, 0.0, -turn
                    count += 1
            if inside:
                root = math.sqrt(discriminant)
                runs[count - 1, 0] = min(runs[count - 1, 0], (-point.real - root) / square)
                runs[count - 1, 1] = max(runs[count - 1, 1], (-point.real + root) / (square * spread))

        shape = _shape(frequencies[0], reset_rate, td, form)
        arc = math.floor((phase[0] + math.atan2(shape.imag, shape.real)) / (2 * math.pi) + 0.5) - start_turns
        best = best_floor = 0.0
        for candidate in range(count + 1):
            gain = top if candidate == count else runs[candidate, 0]
            if gain > top or gain <= best or gain < bottom or gain == math.inf:
                continue
            turns = arc if gain * gain * _square(plant[0] * shape) > 1 else 0.0
            floor = bottom
            for run in range(count):
                if gain > runs[run, 0]:
                    turns += runs[run, 2] if gain >= runs[run, 1] else math.nan
                    floor = max(floor, runs[run, 1])
            if unstable_poles == 2 * turns:
                best, best_floor = gain, floor

        # No Fourier transform exceeds the integral of its signal's size.
        bound = 1 / (best * reset_rate * best * reset_rate)
        for index in range(resolved if best > 0 else 0):
            distance = (1 + best * plant[index] * _shape(frequencies[index], reset_rate, td, form)) * frequencies[index]
            bound = max(bound, _square(plant[index]) / _square(distance))
        shapes[row, 2], shapes[row, 3], shapes[row, 4] = best_floor, best, math.sqrt(bound)


@kernel
def band_peaks(
    frequencies: Floats,
    plant: Complexes,
    resolved: int,
    bands: Integers,
    gain: float,
    reset_rate: float,
    td: float,
    form: tuple[float, float, float, float],
    values: Floats,
    peaks: Floats,
) -> None:
    """The logarithms of the largest |S| (row 0) and |T| (row 1) in each band. `bands` has where each one starts.

    Each point stands for the lowest value of a parabola over its own cell. That is continuous in the
    gains, as the optimiser needs; refining only the local minima would not be.
    """
    for index in range(len(frequencies)):
        point = gain * plant[index] * _shape(frequencies[index], reset_rate, td, form)
        square = _square(point)
        values[0, index] = 1 + square + 2 * (point.real if index < resolved else -math.sqrt(square))
        values[1, index] = values[0, index] / square
    for row in range(2):
        for band in range(len(bands) - 1):
            least = _FAR
            for index in range(bands[band], bands[band + 1]):
                value = values[row, index]
                # A parabola is never taken to be below half of its point.
                if 0 < index < resolved - 1 and value < min(_FAR, 2 * least):
                    before = frequencies[index] - frequencies[index - 1]
                    after = frequencies[index + 1] - frequencies[index]
                    falling = (value - values[row, index - 1]) / before
                    rising = (values[row, index + 1] - value) / after
                    slope = (falling * after + rising * before) / (before + after)
                    bend = (rising - falling) / (before + after)
                    offset = min(max(-slope / (2 * max(bend, 1e-300)), -before / 2), after / 2)
                    value = max(value + offset * (slope + bend * offset), value / 2)
                least = min(least, value)
            peaks[row, band] = math.log(max(least, _NEAR)) / -2
