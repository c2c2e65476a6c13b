"""Sharpen what a frequency grid has bracketed. All brackets are narrowed at once."""

from collections.abc import Callable

import numpy as np

from loopwright.core.arrays import Floats

Curve = Callable[[Floats], Floats]

# A round costs the same for a few points as for hundreds. So a few brackets get two fine rounds, and many four coarse.
_FEW_BRACKETS = 4
_FINE_ROUNDS, _COARSE_ROUNDS = [np.linspace(0, 1, 513)] * 2, [np.linspace(0, 1, 33)] * 4
_WIDER_FRACTIONS = np.linspace(-0.005, 1.005, 203)
_THREE = np.arange(3)
_MOST_MINIMA = 60
_MOST_ROUNDS = 7


def _rounds(brackets: int) -> list[Floats]:
    """The fractions of each bracket that are tried in each round."""
    return _FINE_ROUNDS if brackets <= _FEW_BRACKETS else _COARSE_ROUNDS


def crossings(curve: Curve, low: Floats, high: Floats, levels: Floats | float = 0.0) -> Floats:
    """Where the curve passes each level, given that it does so between `low` and `high`."""
    if not len(low):
        return low
    rows, levels = np.arange(len(low)), np.reshape(levels, (-1, 1))
    for fractions in _rounds(len(low)):
        points = low[:, None] + (high - low)[:, None] * fractions
        values = curve(points) - levels
        # Rounding can hide a crossing that lies on an end of the bracket; then the nearest cell has it.
        nearness = np.abs(values[:, 1:] + values[:, :-1])
        first = np.where(values[:, 1:] * values[:, :-1] <= 0, -1.0, nearness).argmin(axis=1)
        low, high = points[rows, first], points[rows, first + 1]
    before, after = np.abs(values[rows, first]), np.abs(values[rows, first + 1])
    return np.asarray(low + (high - low) * before / np.maximum(before + after, 1e-300))


def minima(curve: Curve, grid: Floats, values: Floats) -> Floats:
    """Where the curve's lowest local minima lie. `values` is the curve on the grid."""
    inner = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    if not len(inner):
        return grid[:0]
    inner = inner[np.argsort(values[inner])[:_MOST_MINIMA]]
    low, high, rows = grid[inner - 1], grid[inner + 1], np.arange(len(inner))
    for fractions in _rounds(len(inner)):
        points = low[:, None] + (high - low)[:, None] * fractions
        best = curve(points).argmin(axis=1).clip(1, len(fractions) - 2)
        low, high = points[rows, best - 1], points[rows, best + 1]
    return (low + high) / 2


def least(curve: Curve, grid: Floats) -> float:
    """The curve's lowest value. A bracket is dropped once it cannot hold a value that is lower by a billionth."""
    points, values = grid[None], curve(grid)[None]
    lowest = float(values.min())
    for _ in range(_MOST_ROUNDS):
        rows, columns = np.nonzero((values[:, 1:-1] < values[:, :-2]) & (values[:, 1:-1] <= values[:, 2:]))
        around = rows[:, None], columns[:, None] + _THREE
        (before, middle, after), (low, centre, high) = values[around].T, points[around].T
        # In a convex dip the curve stays above each side's line, drawn on through the other side.
        with np.errstate(all="ignore"):
            ratio = (high - centre) / (centre - low)
            drop = 2 * np.maximum((before - middle) * ratio, (after - middle) / ratio)
            (kept,) = np.nonzero(middle - drop < lowest * (1 - 1e-9))
        if len(kept) == 0:
            break
        if len(kept) > _MOST_MINIMA:
            kept = kept[np.argsort(middle[kept])[:_MOST_MINIMA]]
        low, high = low[kept, None], high[kept, None]
        values = curve(points := low + (high - low) * _WIDER_FRACTIONS)
        lowest = min(lowest, float(values.min()))
    return lowest


def extrema(curve: Curve, grid: Floats) -> Floats:
    values = curve(grid)
    return np.concatenate([minima(curve, grid, values), minima(lambda w: -curve(w), grid, -values)])
