"""Confidence intervals by profiling, widened for correlated errors.

Each end of an interval is a whole model: the best one with that parameter pushed as far as the data allow.
"""

import math

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.regression import Bounds, Estimate
from loopwright.identification.residuals import independent_samples
from loopwright.identification.structures import Values, response_time

# A parameter that the data let grow or shrink by this factor is not bounded by them.
_UNBOUNDED = math.log(30)


def profile(estimate: Estimate) -> dict[str, tuple[Values | None, Values | None]]:
    """The models at both ends of each parameter's 95 % interval; None where the data set no end."""
    from scipy.special import stdtrit

    names = list(estimate.values)
    slopes = _slopes(estimate, names)
    sizes = np.linalg.norm(slopes, axis=1) + 1e-150
    slopes /= sizes[:, None]
    inverse = np.linalg.inv(slopes @ slopes.T + 1e-12 * np.eye(len(names)))
    noise_gains = _noise_power(estimate, slopes, inverse @ slopes)
    freedom = max(independent_samples(estimate.errors) - len(names), 3.0)
    quantile = float(stdtrit(freedom, 0.975))
    ends = {}
    for index, name in enumerate(names):
        if " " not in name:
            allowance = quantile**2 * max(noise_gains[index], 1e-300)
            direction = inverse[index] / sizes * sizes[index] / inverse[index, index]
            reach = math.sqrt(allowance * inverse[index, index]) / sizes[index]
            path = dict(zip(names, direction.tolist(), strict=True))
            ends[name] = (_end(estimate, name, path, -reach, allowance), _end(estimate, name, path, reach, allowance))
    return ends


def _is_linear(name: str) -> bool:
    return name.startswith(("delay", "lead", "gain "))


def _moved(values: Values, steps: Values) -> dict[str, float]:
    """Dead times, leads and the gains of disturbances move by their step; the rest by its exponential."""
    moved = dict(values)
    for name, step in steps.items():
        moved[name] = values[name] + step if _is_linear(name) else values[name] * math.exp(np.clip(step, -8, 8))
    return moved


def _slopes(estimate: Estimate, names: list[str]) -> Floats:
    regression, values = estimate.regression, estimate.values

    def prediction(at: Values) -> Floats:
        gains = np.array([at[name] for name in regression.gain_names])
        columns = [[gains @ np.array(regression.responses(at, s)) - s.pv + s.pv[0]] for s in regression.stretches]
        return np.asarray(regression.cleared(at, columns)[0])

    centre, time = prediction(values), max(response_time(values), regression.interval)
    steps = [1e-5 * (abs(values[n]) or 1.0 if n.startswith("gain ") else time if _is_linear(n) else 1) for n in names]
    return np.array(
        [(prediction(_moved(values, {n: step})) - centre) / step for n, step in zip(names, steps, strict=True)]
    )


def _noise_power(estimate: Estimate, slopes: Floats, influences: Floats) -> Floats:
    """For each parameter, the variance of the white noise that would disturb it as much as the errors do.

    The errors' spectrum is fitted as white noise plus first-order lags of it. The fit has absorbed
    part of the noise at the frequencies where it is flexible, and that share is restored.
    """
    from scipy.optimize import nnls

    errors = estimate.errors
    count = len(errors)
    flexible = np.linalg.qr(
        np.vstack([slopes, np.ones(count), np.arange(count)][: 2 + estimate.regression.background.drift]).T
    )[0]
    survival = 1 - np.sum(np.abs(np.fft.rfft(flexible, axis=0)) ** 2, axis=1) / count
    power = np.abs(np.fft.rfft(errors)) ** 2 / count
    frequencies = 2 * np.pi * np.fft.rfftfreq(count)
    corners = np.geomspace(frequencies[1], 2.0, 12)
    shapes = np.vstack([np.ones(len(frequencies)), 1 / (1 + (2 * np.sin(frequencies / 2) / corners[:, None]) ** 2)])

    edges = np.unique(np.geomspace(1, len(power) - 1, 40).astype(int))
    weight = np.add.reduceat(survival.clip(0.02), edges)
    observed = np.add.reduceat(power, edges) / weight + 1e-300
    columns = (np.add.reduceat(shapes * survival.clip(0.02), edges, axis=1) / weight).T
    scale = observed.mean()
    expected = np.maximum.accumulate(observed[::-1])[::-1] / scale
    for _ in range(8):  # reweighting leads to the maximum of Whittle's likelihood
        rows = np.sqrt(weight) / expected
        amounts = nnls(columns * rows[:, None], observed / scale * rows, maxiter=1000)[0]
        expected = np.sqrt(expected * np.maximum(columns @ amounts, 1e-30))
    spectrum = scale * amounts @ shapes
    exposure = np.abs(np.fft.rfft(influences)) ** 2
    return np.asarray(
        np.maximum(exposure @ spectrum / (exposure.sum(axis=1) + 1e-300), min(estimate.rms**2, spectrum[1]))
    )


def _end(estimate: Estimate, name: str, path: Values, step: float, allowance: float) -> Values | None:
    """Push one parameter, refitting the others, until the squared errors have grown by `allowance`."""
    regression, centre = estimate.regression, estimate.values[name]
    low, high = regression.bounds(name)
    if name == "gain":
        farthest = _UNBOUNDED
    elif _is_linear(name):
        farthest = high - centre if step > 0 else centre - low
    else:
        farthest = max(_UNBOUNDED, math.log(regression.duration / centre)) if step > 0 else _UNBOUNDED
    first_try = max(response_time(estimate.values), regression.interval) if _is_linear(name) else 1.0
    sign, distance = math.copysign(1, step), min(abs(step), farthest, first_try)
    inside, outside, last_inside = 0.0, math.inf, estimate.values
    for _ in range(12):
        start = _moved(last_inside, {other: slope * sign * (distance - inside) for other, slope in path.items()})
        start = {
            n: v
            if n.startswith("gain") or (n == name and not _is_linear(n))
            else float(np.clip(v, *regression.bounds(n)))
            for n, v in start.items()
        }
        errors, values = regression.errors(start, keep_gain=name == "gain")
        growth = (float(errors @ errors) - estimate.squares) / allowance
        if growth > 1.1 or distance < 0.99 * abs(step) or inside:
            refit = regression.solve(start, hold=name, narrowed=_lag_order(estimate, name, start[name]))
            values, growth = refit.values, (refit.squares - estimate.squares) / allowance
        if 0.9 <= growth <= 1.15:
            return values
        if growth < 1:
            if distance >= farthest:
                return values if name == "delay" and sign < 0 else None
            inside, last_inside = distance, values
        else:
            outside = distance
        distance = min(distance / math.sqrt(max(growth, 0.1)), farthest)
        if not inside < distance < outside:
            distance = (inside + min(outside, farthest)) / 2
    return values


def _lag_order(estimate: Estimate, name: str, value: float) -> Bounds:
    """Keep two lags from swapping names while one of them is pushed."""
    low, high = estimate.regression.bounds("lag")
    if name == "lag":
        return {"second_lag": (min(low, value / 2), value)}
    return {"lag": (value, high)} if name == "second_lag" else {}
