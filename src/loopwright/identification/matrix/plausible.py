"""A few whole matrices that the logs cannot rule out, chosen to be hard on a design in different ways."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.identification.fitting.uncertainty import covariance_at_limit
from loopwright.identification.matrix.row_fit import Plants, RowFit
from loopwright.identification.models.parameters import DELAY, GAIN, LAG, TIME_SCALE, Parameter

# Interaction that runs only one way leaves the relative gains as they are, so it counts too, with this weight.
_ONE_WAY = 0.05


def plausible_matrices(rows: Sequence[RowFit], nominal: Sequence[Plants]) -> list[list[Plants]]:
    """Each has a mapping for each row. Only the paths of `nominal` are in it.

    They have the most and the least interaction, the highest and the lowest gains, the fastest and the latest answers,
    and the unproven paths at each of their bounds.
    """
    gains = gains_of(nominal, len(rows[0].paths))
    slopes = _slopes_of_interaction(gains, rows[0].trial.travels)
    matrices = [_pushed_together(rows, side * slopes) for side in (1, -1)]
    by_size: list[dict[Parameter, float]] = [{GAIN: 1}, {GAIN: -1}, {GAIN: 1, LAG: -1, TIME_SCALE: -1}, {DELAY: 1}]
    matrices += [[_pushed(row, weights) for row in rows] for weights in by_size]
    if any(row.paths[op].status == "unproven" for row in rows for op in nominal[row.index]):
        # Bounds that add to the interaction, and those that take from it.
        matrices += [[_with_unproven_at_bounds(row, side * slopes[row.index]) for row in rows] for side in (1, -1)]
    return [
        [{op: plants.get(op, own[op]) for op in own} for plants, own in zip(matrix, nominal, strict=True)]
        for matrix in matrices
    ]


def gains_of(matrix: Sequence[Plants], ops: int) -> Floats:
    return np.array([[plants[op].gain if op in plants else 0.0 for op in range(ops)] for plants in matrix])


def _slopes_of_interaction(gains: Floats, travels: Floats) -> Floats:
    """With respect to each gain. Interaction is the distance of the relative gains from the nearest pairing."""
    from scipy.optimize import linear_sum_assignment

    scales = np.abs(gains * travels).max(axis=1, keepdims=True) / travels

    def relative(scaled: Floats) -> Floats:
        return np.asarray(scaled * np.linalg.pinv(scaled).T)

    centre = gains / scales
    paired = np.zeros(gains.shape)
    paired[linear_sum_assignment(np.abs(relative(centre) - 1) - np.abs(relative(centre)))] = 1

    def interaction(scaled: Floats) -> float:
        return float(np.abs(relative(scaled) - paired).sum() + _ONE_WAY * np.sum(np.abs(scaled) * (1 - 2 * paired)))

    return _gradient(interaction, centre) / scales


def _gradient(function: Callable[[Floats], float], point: Floats) -> Floats:
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([(function(point + step) - function(point - step)) / 2e-6 for step in steps]).reshape(point.shape)


def _pushed_together(rows: Sequence[RowFit], slopes: Floats) -> list[Plants]:
    """To the end of the 95 % interval of one function of all gains. The rows' errors are independent."""
    spreads = [covariance_at_limit(row.cautious.estimate, white=row.white) for row in rows]
    weights = [
        {row.row.regression.name(op, GAIN): float(slopes[row.index, op]) for op in row.row.forms} for row in rows
    ]
    reaches = [spread.reach(each) for spread, each in zip(spreads, weights, strict=True)]
    return [
        row.row.regression.plants(spread.moved(each, reach / (math.hypot(*reaches) or 1.0)))
        for row, spread, each, reach in zip(rows, spreads, weights, reaches, strict=True)
    ]


def _pushed(row: RowFit, weights: dict[Parameter, float]) -> Plants:
    """`weights` are on the relative change of each parameter, and count for each path by its effect."""
    fit, combined = row.cautious, {}
    for op in fit.forms:
        path = fit.path(op)
        for name in weights.keys() & path.keys():
            size = fit.regression.step_size(fit.regression.name(op, name), fit.values) if name is DELAY else path[name]
            combined[fit.regression.name(op, name)] = weights[name] * fit.effect(op) / size
    return fit.regression.plants(covariance_at_limit(fit.estimate, white=row.white).moved(combined))


def _with_unproven_at_bounds(row: RowFit, slopes: Floats) -> Plants:
    plants = dict(row.plants)
    for op, path in enumerate(row.paths):
        if path.status == "unproven":
            plants[op] = path.alternatives[int(slopes[op] > 0)].get(op, path.model)
    return plants
