"""The simplest transfer function that follows a clean step response, at early times as closely as at late ones."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from loopwright.core.arrays import Complexes, Floats
from loopwright.plants.linear import TransferFunction

_MOST_POLES, _MOST_POINTS = 7, 240
# A relative error that is good enough, and the factor by which more terms must cut a larger one.
_CLOSE, _PAYS = 1e-3, 0.6
# An error counts against the response so far, plus this share of its largest value.
_FLOOR = 2e-3
# A pole that bends a ramp by less than this over the test is an integrator.
_STRAIGHT = 0.02
_REACH = math.log(1e8)


class ModelShape(NamedTuple):
    """A model's structure. Its `numbers` are the dead time and the logarithms of the lags, for a test of length 1.

    Lags come in pairs, as a time and a damping. A response that `drifts` has a last pole of either sign.
    """

    lags: int
    zeros: int
    drifts: bool
    numbers: Floats
    error: float = math.inf

    def poles(self, numbers: Floats) -> Complexes:
        logs, found = numbers[1 : 1 + self.lags], []
        for time, damping in np.exp(logs[: self.lags // 2 * 2].reshape(-1, 2)).tolist():
            fast = -(damping + np.sqrt(complex(damping**2 - 1) or 1e-9))
            found += [fast / time, 1 / (fast * time)]
        found += [-math.exp(-logs[-1])] if self.lags % 2 else []
        return np.array([*found, *([numbers[-1] or 1e-12] if self.drifts else [])], dtype=complex)


def relative_error(found: Floats, wanted: Floats, floor: float) -> Floats:
    size = np.maximum.accumulate(np.abs(wanted))
    return np.asarray((found - wanted) / (size + floor * size[-1]))


class StepFit:
    """`response` is that to a unit step at time zero. It `drifts` if it has not settled by the last time."""

    def __init__(self, times: Floats, response: Floats, drifts: bool) -> None:
        size = np.maximum.accumulate(np.abs(response))
        self._length, self._size, self._drifts = float(times[-1]), float(size[-1]), drifts
        # Of a stretch in which the FMU's own solver has not stepped, only the start is up to date.
        moved = np.diff(response, prepend=np.inf) != 0
        first = int(np.argmax(size > _FLOOR / 20 * size[-1]))
        moved[:first], moved[np.flatnonzero(moved)[-1] :] = True, True
        kept = np.flatnonzero(moved & (times >= times[first] / 2))
        kept = kept[:: len(kept) // _MOST_POINTS + 1]
        self._times, self._response = times[kept] / self._length, response[kept] / self._size
        self._weights = 1 / (size[kept] / self._size + _FLOOR)
        self._onset = float(times[max(first - 1, 0)]) / self._length if first else 0.0
        self._latest = float(times[np.argmax(size > 0.05 * size[-1])]) / self._length
        self._middle = float(times[np.argmax(size > 0.6 * size[-1])]) / self._length

    def _solved(self, shape: ModelShape, numbers: Floats) -> tuple[Floats, Floats]:
        """The numerator, lowest power first, and the weighted errors."""
        poles, times = shape.poles(numbers), np.maximum(self._times - numbers[0], 0.0)
        slopes = (poles[:, None] - poles + np.eye(len(poles))).prod(axis=1)
        with np.errstate(all="ignore"):
            modes = np.expm1(np.outer(times, poles)) / (poles * slopes)
            columns = (modes @ poles[:, None] ** np.arange(shape.zeros + 1)).real
            if shape.zeros == len(poles):
                columns[:, -1] += times > 0
            columns *= self._weights[:, None]
            sizes = np.linalg.norm(columns, axis=0)
        if not (np.isfinite(sizes).all() and sizes.all()):
            return np.zeros(shape.zeros + 1), np.ones(len(times))
        wanted = self._response * self._weights
        numerator = np.linalg.lstsq(columns / sizes, wanted)[0] / sizes
        return numerator, columns @ numerator - wanted

    def _refined(self, shape: ModelShape, *, delayed: bool = True) -> ModelShape:
        low = np.array([0.0, *[-_REACH] * shape.lags, *[-30.0] * shape.drifts])
        high = np.array([self._latest, *[_REACH] * shape.lags, *[30.0] * shape.drifts])
        start, free = np.clip(shape.numbers, low, high), slice(0 if delayed else 1, None)
        numbers = np.append(start[0] if delayed else 0.0, start[1:])

        def errors(values: Floats) -> Floats:
            numbers[free] = values
            return self._solved(shape, numbers)[1]

        values = start[free]
        if len(values):
            scales = np.append(self._latest, np.ones(len(start) - 1))[free]
            values = least_squares(
                errors, values, bounds=(low[free], high[free]), x_scale=scales, max_nfev=40, ftol=1e-4
            ).x
        error = float(np.sqrt(np.mean(errors(values) ** 2)))
        return shape._replace(numbers=numbers, error=error)

    def _grown(self, shape: ModelShape) -> ModelShape:
        """With one more lag, tried at several speeds."""
        delay, logs, drift = shape.numbers[0], shape.numbers[1 : 1 + shape.lags], shape.numbers[1 + shape.lags :]
        starts = []
        for lag in np.geomspace(self._latest / 3, self._middle * 1.1, 3).tolist():
            if shape.lags % 2:
                other = math.exp(logs[-1])
                time = math.sqrt(lag * other)
                new = [*logs[:-1], math.log(time), math.log((lag + other) / (2 * time) * 0.95)]
            else:
                new = [*logs, math.log(lag)]
            starts.append(np.array([min(delay, self._onset), *new, *drift]))
        order = shape.lags + 1 + shape.drifts
        zeros = order if self._passes_through else order - 1
        trials = [ModelShape(shape.lags + 1, each, shape.drifts, start) for start in starts for each in {0, zeros}]
        found = sorted(map(self._refined, trials), key=lambda each: each.error)
        return min(found[0], self._refined(found[0]._replace(zeros=zeros)), key=lambda each: each.error)

    @property
    def _passes_through(self) -> bool:
        """Whether the response starts with a jump."""
        moving = np.abs(self._response[self._response != 0])
        return bool(moving[0] > 10 * _FLOOR and moving[0] > 0.9 * moving[min(5, len(moving) - 1)])

    def _simplest(self) -> ModelShape:
        best = latest = self._refined(ModelShape(0, 0, self._drifts, np.array([self._onset, *[0.0] * self._drifts])))
        while best.error > _CLOSE and latest.lags + latest.drifts < _MOST_POLES and latest.lags < best.lags + 3:
            latest = self._grown(latest)
            best = latest if latest.error < _PAYS ** (latest.lags - best.lags) * best.error else best
        allowed = max(best.error / _PAYS, _CLOSE)
        for zeros in range(best.zeros):
            if (fewer := self._refined(best._replace(zeros=zeros))).error <= allowed:
                best = fewer
                break
        prompt = self._refined(best, delayed=False)
        return prompt if prompt.error <= allowed else best

    def best(self, like: tuple[ModelShape, float] | None) -> ModelShape:
        """`like` is the shape at a nearby point and the length of its test. It stays if it does as well here."""
        if like and like[0].drifts == self._drifts:
            shape, ratio = like[0], like[1] / self._length
            numbers, times = shape.numbers.copy(), slice(1, 1 + shape.lags, 2)
            numbers[0] *= ratio
            numbers[times] += math.log(ratio)
            numbers[1 + shape.lags :] /= ratio
            found = self._refined(shape._replace(numbers=numbers), delayed=bool(numbers[0]))
            if found.error <= 2 * max(shape.error, _CLOSE):
                return found._replace(error=shape.error)
        return self._simplest()

    def model(self, shape: ModelShape) -> TransferFunction:
        numbers = shape.numbers.copy()
        poles, numerator = shape.poles(numbers), self._solved(shape, numbers)[0]
        if shape.drifts and abs(numbers[-1]) < _STRAIGHT:
            poles[-1] = 0.0
        numerator = self._size * numerator * self._length ** (np.arange(len(numerator)) - len(poles))
        denominator = np.atleast_1d(np.poly(poles / self._length)).real
        return TransferFunction(
            tuple(numerator[::-1].tolist()), tuple(denominator.tolist()), float(numbers[0]) * self._length
        )

    def largest_error(self, shape: ModelShape) -> float:
        """As a share of the response's largest value."""
        return float(np.abs(self._solved(shape, shape.numbers)[1] / self._weights).max())
