"""Confidence intervals by the profile likelihood.

Each end of an interval is a whole model: the best one with that parameter pushed as far as the data allow.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.fitting.regression import Estimate, Regression
from loopwright.identification.models.forms import response_time
from loopwright.identification.models.parameters import (
    COLOUR_LAG,
    DELAY,
    GAIN,
    LAG,
    MODEL_PARAMETERS,
    NOISE_PARAMETERS,
    SECOND_LAG,
    SLACK,
    WANDER,
    WANDER_LAG,
    Bounds,
    Parameter,
    Start,
    Values,
)

Ends = tuple[Values | None, Values | None]

# A parameter that the data let grow or shrink by this factor is not bounded by them.
_UNBOUNDED = math.log(30)
# Correlated errors leave their own size uncertain, as this many independent samples would.
_FREEDOM_IF_CORRELATED = 5.0
_FAINT_WANDER = 0.15
# A straight step leaves a curved valley, so it may cost this many times the allowance before it is cut.
_FAR_BEYOND, _MOST_CUTS = 6.0, 12


def profile(estimate: Estimate, *, white: bool, free_wander: bool) -> dict[Parameter, Ends]:
    """The models at both ends of each parameter's 95 % interval; None where the data set no end.

    `white` says that the errors are uncorrelated. With `free_wander`, the load may grow as the gain is pushed.
    """
    names, sizes, inverse = _curvature(estimate)
    allowance = _allowance(estimate, len(names), white)
    ends = {}
    for index, name in enumerate(names):
        if name in MODEL_PARAMETERS:
            direction = inverse[index] / sizes * sizes[index] / inverse[index, index]
            reach = math.sqrt(allowance * inverse[index, index]) / sizes[index]
            path = dict(zip(names, direction.tolist(), strict=True))
            free = free_wander and name is GAIN
            low, high = (_end(estimate, name, path, step, allowance, free_wander=free) for step in (-reach, reach))
            if free and low is None:
                # The response has been accepted, so a wander that takes over all of it is no longer in question.
                low = _end(estimate, name, path, -reach, allowance, free_wander=False)
            ends[name] = (low, high)
    return ends


def linear_reaches(estimate: Estimate, *, white: bool) -> Start:
    """Half the width of each 95 % interval from the slopes alone: in logarithms, but for those that move by steps."""
    names, sizes, inverse = _curvature(estimate)
    reaches = np.sqrt(_allowance(estimate, len(names), white) * np.diag(inverse)) / sizes
    return dict(zip(names, reaches.tolist(), strict=True))


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of a fit's parameters, scaled to the ends of their 95 % intervals.

    Gains and dead times are taken as they are, and the others in logarithms. `allowance` is the growth of the squared
    errors at those ends.
    """

    estimate: Estimate
    names: list[Parameter]
    matrix: Floats
    allowance: float

    def _slopes(self, weights: Values) -> Floats:
        values, gains = self.estimate.values, self.estimate.regression.gains
        return np.array([weights.get(n, 0.0) * (1.0 if n.by_steps or n in gains else values[n]) for n in self.names])

    def reach(self, weights: Values) -> float:
        """Half the width of the interval of this weighted sum of parameters."""
        slopes = self._slopes(weights)
        return math.sqrt(max(float(slopes @ self.matrix @ slopes), 0.0))

    def moved(self, weights: Values, share: float = 1.0) -> Start:
        """The values at the upper end of that interval, or this share of the way there.

        Where the errors grow much faster than their slopes say, the step is cut until the data allow it.
        """
        estimate, regression = self.estimate, self.estimate.regression
        steps = share * self.matrix @ self._slopes(weights) / (self.reach(weights) or 1.0)
        for _ in range(_MOST_CUTS):
            values = dict(estimate.values)
            for name, step in zip(self.names, steps.tolist(), strict=True):
                if name in regression.gains:
                    values[name] += step
                else:
                    values[name] = float(np.clip(_moved(values, {name: step})[name], *regression.bounds(name)))
            errors = _errors(regression, values)
            if errors @ errors - estimate.errors @ estimate.errors < _FAR_BEYOND * self.allowance:
                return values
            steps = 0.7 * steps
        return dict(estimate.values)


def covariance_at_limit(estimate: Estimate, *, white: bool, hold: Collection[Parameter] = ()) -> Covariance:
    """From the slopes alone. The parameters in `hold` are taken to be known."""
    names, sizes, inverse = _curvature(estimate, hold)
    allowance = _allowance(estimate, len(names), white)
    gains = estimate.regression.gains
    scales = np.array([estimate.values[n] if n in gains and not n.by_steps else 1.0 for n in names]) / sizes
    scales[sizes < 1e-100] = 0.0  # it has no effect, and so stays as it is
    return Covariance(estimate, names, allowance * inverse * np.outer(scales, scales), allowance)


def _curvature(estimate: Estimate, hold: Collection[Parameter] = ()) -> tuple[list[Parameter], Floats, Floats]:
    """The parameters, the sizes of the prediction's slopes in them, and the inverse of those slopes' correlations."""
    names = [name for name in estimate.values if name not in (*NOISE_PARAMETERS, SLACK, *hold)]
    slopes = _slopes(estimate, names)
    sizes = np.linalg.norm(slopes, axis=1) + 1e-150
    slopes /= sizes[:, None]
    return names, sizes, np.asarray(np.linalg.inv(slopes @ slopes.T + 1e-12 * np.eye(len(names))))


def _allowance(estimate: Estimate, parameters: int, white: bool) -> float:
    """The growth of the squared errors at the end of an interval."""
    from scipy.special import stdtrit

    freedom = max(estimate.regression.count - parameters - 1, 3.0)
    quantile = float(stdtrit(freedom if white else min(freedom, _FREEDOM_IF_CORRELATED), 0.975))
    return quantile**2 * max(estimate.squares / freedom, 1e-300)


def _moved(values: Values, steps: Values) -> Start:
    """A parameter that moves by factors takes the exponential of its step."""
    moved = dict(values)
    for name, step in steps.items():
        moved[name] = values[name] + step if name.by_steps else values[name] * math.exp(np.clip(step, -8, 8))
    return moved


def _errors(regression: Regression, values: Values) -> Floats:
    """Of prediction, with every gain as it is given."""
    gains = np.array([values[name] for name in regression.gains])
    columns = [[gains @ np.array(regression.responses(values, s)) - s.pv + s.pv[0]] for s in regression.segments]
    return np.asarray(regression.projected(values, columns)[0][0])


def _slopes(estimate: Estimate, names: list[Parameter]) -> Floats:
    regression, values = estimate.regression, estimate.values

    def step_of(name: Parameter) -> float:
        if name.by_steps and name in regression.gains:
            return 1e-5 * (abs(values[name]) or 1.0)
        return 1e-5 * (regression.step_size(name, values) if name.by_steps else 1.0)

    centre = _errors(regression, values)
    moved = (_errors(regression, _moved(values, {name: step_of(name)})) for name in names)
    return np.array([(errors - centre) / step_of(name) for name, errors in zip(names, moved, strict=True)])


def _end(
    estimate: Estimate, name: Parameter, path: Values, step: float, allowance: float, *, free_wander: bool
) -> Values | None:
    """Push one parameter, refitting the others, until the squared errors have grown by `allowance`."""
    regression, centre = estimate.regression, estimate.values[name]
    if name is GAIN:
        farthest = _UNBOUNDED
    elif name.by_steps:
        low, high = regression.bounds(name)
        farthest = high - centre if step > 0 else centre - low
    else:
        farthest = max(_UNBOUNDED, math.log(regression.duration / centre)) if step > 0 else _UNBOUNDED
    first_try = max(response_time(estimate.values), regression.interval) if name.by_steps else 1.0
    sign, distance = math.copysign(1, step), min(abs(step), farthest, first_try)
    inside, outside, last_inside = 0.0, math.inf, estimate.values
    for _ in range(8):
        start = _moved(last_inside, {other: slope * sign * (distance - inside) for other, slope in path.items()})
        start = _within_bounds(start, estimate, pushed=name)
        pushed = regression.at(start, keep_gain=name is GAIN)
        values, growth = pushed.values, (pushed.squares - estimate.squares) / allowance
        if free_wander or growth > 1.2 or distance < 0.99 * abs(step) or inside:
            refit = _refit(estimate, name, start, free_wander)
            values, growth = refit.values, (refit.squares - estimate.squares) / allowance
        if 0.9 <= growth <= 1.3:
            return values
        if growth < 1:
            if distance >= farthest:
                return values if name is DELAY and sign < 0 else None
            inside, last_inside = distance, values
        else:
            outside = distance
        distance = min(distance / math.sqrt(max(growth, 0.1)), farthest)
        if not inside < distance < outside:
            distance = (inside + min(outside, farthest)) / 2
    return values


def _within_bounds(values: Values, estimate: Estimate, *, pushed: Parameter) -> Start:
    """Gains have no bounds, and a positive parameter that is being pushed may pass its own."""
    clipped = dict(values)
    for name, value in values.items():
        unbounded = name in estimate.regression.gains or (name is pushed and not name.by_steps)
        if not unbounded:
            clipped[name] = float(np.clip(value, *estimate.regression.bounds(name)))
    return clipped


def _refit(estimate: Estimate, name: Parameter, start: Values, free_wander: bool) -> Estimate:
    regression = estimate.regression
    if not free_wander:
        narrowed = _lag_order(estimate, name, start[name])
        return regression.solve(start, hold=(name, *NOISE_PARAMETERS), narrowed=narrowed, most_steps=10)
    # A wander too faint to be fitted can still take up part of the gain, so here its size is free too.
    faint = {WANDER: max(start[WANDER], _FAINT_WANDER)}
    if start[WANDER] < _FAINT_WANDER:
        faint[WANDER_LAG] = float(np.clip(response_time(start) - start[DELAY], *regression.bounds(WANDER_LAG)))
    first = min((regression.at({**start, **noise}, keep_gain=True) for noise in ({}, faint)), key=lambda e: e.squares)
    return regression.solve(first.values, hold=(name, WANDER_LAG, COLOUR_LAG), most_steps=15)


def _lag_order(estimate: Estimate, name: Parameter, value: float) -> Bounds:
    """Keep two lags from swapping names while one of them is pushed."""
    low, high = estimate.regression.bounds(LAG)
    if name is LAG:
        return {SECOND_LAG: (min(low, value / 2), value)}
    return {LAG: (value, high)} if name is SECOND_LAG else {}
