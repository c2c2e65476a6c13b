"""Where one OP changes from one actuator to another, and whether a gap or an overlap lies between them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from loopwright.core.arrays import Floats, frozen
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.matrix.row import Row
from loopwright.identification.matrix.row_search import RowSearch
from loopwright.identification.matrix.trial import MatrixTrial, with_inputs
from loopwright.identification.models.forms import FOPDT
from loopwright.identification.spans import plain_op_range, usual_op_span
from loopwright.identification.terms.term import PARAMETER_PRICE
from loopwright.logs.log import Signal
from loopwright.wording import matrix_fitting as words

# Each side must have at least this share of the OP's travel.
_LEAST_SIDE = 0.05
# An unusual split, or a gap, must gain this much score. A curved gain on one side would give a little.
_WORTH_IT = 4 * PARAMETER_PRICE
_ROUGH_GRID, _GRID, _ROUNDS = 5, 13, 3
# How the two edges move.
_ALONG, _APART = (1, 1), (-1, 1)
# A smaller share of the OP's travel is no gap.
_NARROWEST = 0.01
# The first step of the search for both edges, as a share of the travel, and its most fits.
_FIRST_STEP, _MOST_FITS = 0.08, 60


class Edges(NamedTuple):
    """One actuator moves while the OP is below `low`, and the other while it is above `high`."""

    low: float
    high: float

    @property
    def split(self) -> float:
        return (self.low + self.high) / 2

    @property
    def gap(self) -> float:
        return self.high - self.low


def with_two_sides(trial: MatrixTrial, edges: Edges) -> MatrixTrial:
    """The test of one OP, as one of two."""
    op = trial.inputs[0]
    below = replace(op, name=words.side_name(op.name, below=True), values=frozen(np.minimum(op.values, edges.low)))
    above = replace(op, name=words.side_name(op.name, below=False), values=frozen(np.maximum(op.values, edges.high)))
    return replace(trial, logs=[with_inputs(trial.logs[0], [below, above])], experiments=trial.experiments * 2)


def find_edges(trial: MatrixTrial, split: float | None) -> Edges:
    """A customary split stands unless another fits clearly better. Only a gap is sought round one that is given."""
    op = trial.inputs[0]
    least, most = float(op.values.min()), float(op.values.max())
    margin = _LEAST_SIDE * (most - least)
    inner = (least + margin, most - margin)
    if split is not None and not inner[0] <= split <= inner[1]:
        raise words.one_side_only(op.name, split, least, most)
    if len(np.unique(op.values)) < 3:
        raise words.two_levels_only(op.name)
    customary = [split] if split is not None else [each for each in _customary(op) if inner[0] <= each <= inner[1]]
    # A rough fit at each of a few splits keeps the search out of a wrong valley.
    grid = [] if split is not None else np.linspace(*inner, _ROUGH_GRID + 2)[1:-1].tolist()
    rough = min((*customary, *grid), key=lambda at: _search(trial, at).plain(FOPDT).score)
    row = _search(trial, rough).run()
    if len(row.forms) < 2:
        row = _search(trial, rough).plain(FOPDT)
    finder = _EdgeSearch(trial, row, inner)
    # Each has the score that it must gain.
    found: list[tuple[tuple[Edges, Row], float]] = []
    for at in customary:
        there = finder.fitted_at(Edges(at, at))
        found += [(there, 0.0), (finder.moved(there, _APART), _WORTH_IT)]
    if split is None:
        free = finder.moved(finder.fitted_at(Edges(rough, rough)), _ALONG)
        found += [(free, _WORTH_IT), (finder.polished(finder.moved(free, _APART, _ALONG)), 2 * _WORTH_IT)]
    (edges, best), _ = min(found, key=lambda each: each[0][1].score + each[1])
    if not customary and best.score > finder.undivided().score - _WORTH_IT:
        raise words.one_side_only(op.name, _customary(op)[0], least, most)
    return edges if abs(edges.gap) > _NARROWEST * (most - least) else Edges(edges.split, edges.split)


def _customary(op: Signal) -> list[float]:
    if op.values.min() < 0 < op.values.max():
        return [0.0]
    low, high = plain_op_range(op) or (0.0, usual_op_span(op))
    return [(low + high) / 2]


def _search(trial: MatrixTrial, split: float) -> RowSearch:
    sides = with_two_sides(trial, Edges(split, split))
    return RowSearch(sides.segments(0), sides.experiments)


class _EdgeSearch:
    """Moves the edges, with the structures of one fit."""

    def __init__(self, trial: MatrixTrial, row: Row, inner: tuple[float, float]) -> None:
        self._row, self._inner = row, inner
        log, self._ops = trial.logs[0], []
        # The splits that leave each side idle.
        self._beyond = ((float(log.op.values.min()), 0), (float(log.op.values.max()), 1))
        for segment in row.regression.segments:
            span = next(each for each in trial.spans if each.start <= segment.rows[0] < each.stop)
            self._ops.append(Moves.of(log.time[span], log.op.values[span]))

    def _at(self, edges: Edges, like: Row) -> Row:
        def parted(segment: Segment, op: Moves) -> Segment:
            sides = op.clipped(-np.inf, edges.low), op.clipped(edges.high, np.inf)
            below, above = (side.condensed(segment.time) for side in sides)
            return replace(segment, op=below, disturbances=(above,))

        segments = list(map(parted, self._row.regression.segments, self._ops, strict=True))
        return Row.at(replace(like.regression, segments=segments), like.values)

    def fitted_at(self, edges: Edges) -> tuple[Edges, Row]:
        return edges, self._at(edges, self._row).solved()

    def polished(self, start: tuple[Edges, Row]) -> tuple[Edges, Row]:
        """Both edges at once. Their best values lie in a narrow valley that runs along no fixed direction."""
        from scipy.optimize import minimize

        (least, most), found = self._inner, [start]

        def score(point: Floats) -> float:
            edges, (_, best) = Edges(*point.clip(least, most).tolist()), min(found, key=lambda pair: pair[1].score)
            found.append((edges, self._at(edges, best).solved(most_steps=4)))
            return found[-1][1].score

        simplex = np.add(start[0], _FIRST_STEP * (most - least) * np.array([[0, 0], [-1, 0], [0, 1]]))
        options: Any = {
            "initial_simplex": simplex,
            "maxfev": _MOST_FITS,
            "xatol": _NARROWEST * (most - least),
            "fatol": 1.0,
        }
        minimize(score, simplex[0], method="Nelder-Mead", options=options)
        return min(found, key=lambda pair: pair[1].score)

    def undivided(self) -> Row:
        """With one actuator over the OP's whole travel, of whichever side's structure suits it."""
        sides = (self._at(Edges(at, at), self._row).without_path(idle) for at, idle in self._beyond)
        return min((side.solved() for side in sides), key=lambda side: side.score)

    def moved(self, start: tuple[Edges, Row], *directions: tuple[int, int]) -> tuple[Edges, Row]:
        """Along each direction in turn on ever finer grids, with the lags and dead times refitted in between."""
        (edges, row), (least, most) = start, self._inner
        reach = most - least
        for _ in range(_ROUNDS):
            for low, high in directions:
                steps = np.linspace(-reach / 2, reach / 2, _GRID).tolist()
                tried = [Edges(edges.low + low * step, edges.high + high * step) for step in steps]
                fits = [(each, self._at(each, row)) for each in tried if least <= min(each) and max(each) <= most]
                nearest = sorted((pair for pair in fits if pair[0] != edges), key=lambda pair: pair[1].score)[:1]
                solved = [(each, fit.solved(most_steps=6)) for each, fit in nearest]
                edges, row = min([(edges, row), *solved], key=lambda pair: pair[1].score)
            reach /= 4
        return edges, row
