"""The search for the least error: seeded starts on all cores, and then the refinements of the best."""

import contextvars
import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.machine import cores
from loopwright.core.progress import announce, may_stop
from loopwright.identification.equations.between import is_busy
from loopwright.identification.equations.objective import Evaluation, Objective
from loopwright.identification.equations.posing import delay_unknown
from loopwright.identification.equations.records import BETWEEN, HOLD, LogRecord
from loopwright.identification.equations.running import ROUGH_TOLERANCE
from loopwright.identification.equations.spread import correlation_time
from loopwright.identification.evidence.residuals import spikes
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.units import SECONDS_PER
from loopwright.wording import fitting as words

STARTS = 12
_DRAWS_PER_START = 10
# The evaluations that each start gets, and that the best few of them then get.
_FIRST_ROUND, _SECOND_ROUND, _FINALISTS = 25, 120, 3
_ROUGH, _FINE = 1e-4, 1e-7
_WORTH_A_STEP, _PATIENCE = 1e-3, 6
_AT_BOUND = 1e-6
_MOST_SEARCH_ROWS = 2000
# Rows may be left out while the PV changes by less than this share of its spread from one to the next.
_SMOOTH = 0.3
# A minimum is followed up on the whole log if it costs at most this many times the best.
_CONTENDS = 2.0
# In the end a sign changes across this share of each state's swing.
_LAYER = 1e-3
_NEXT_TO_NOTHING, _TOO_SMALL = 1e-3, 3.0
# Starts agree if their costs are within this share of each other.
_AGREE = 0.02
# A start at rest is held this much more firmly than one row of the log is.
_REST_WEIGHT = 100.0
# What one more condition may add to the cost, in variances of the errors, and still agree with the log.
_CHANCE_COST = 5.0
_FEWEST_SPIKE_ROWS = 30


class _StalledError(Exception):
    """At a kink, as friction makes, the solver goes on with ever shorter steps."""


class BestFit(NamedTuple):
    """A problem, its best point, the other minima that were found, and the number of spikes left out."""

    objective: Objective
    best: Evaluation
    rivals: tuple[Floats, ...] = ()
    spikes: int = 0

    @property
    def model(self) -> NonlinearModel:
        """The model with the fitted values."""
        equations, trial = self.objective.equations, self.objective.trial(self.best.point, 0)
        values = dict(zip(equations.parameters, trial.parameters.tolist(), strict=True))
        return equations.model.changed(parameters=values, delay=trial.delay)


def descend(
    objective: Objective, point: Floats, most: int = _SECOND_ROUND, tolerance: float = _FINE
) -> Evaluation | None:
    """A local minimum from this point, or None if the point is a bad trial."""
    first = objective.evaluate(np.clip(point, *objective.bounds))
    if first is None:
        return None
    latest = best = first
    # A gain that is a small part of what chance adds is not worth a step.
    tolerance, costs = max(tolerance, _WORTH_A_STEP * chance_cost(objective, first) / (first.cost + 1e-300)), []

    # The solver's first step is as long as its start is far from zero, so it is given a start of a known size.
    origin = first.point - 1 / math.sqrt(len(point))

    def residuals(shifted: Floats) -> Floats:
        nonlocal latest, best
        may_stop()
        found = objective.evaluate(shifted + origin)
        if found is None:
            return np.full(len(first.residuals), np.inf)  # the solver then shortens its step
        latest, best = found, min(best, found, key=lambda each: each.cost)
        costs.append(best.cost)
        if len(costs) > _PATIENCE and costs[-1] > (1 - _PATIENCE * tolerance) * costs[-1 - _PATIENCE] < first.cost:
            raise _StalledError
        return found.residuals

    def jacobian(_: Floats) -> Floats:
        return objective.jacobian(latest)

    low, high = objective.bounds
    # A start that is moved off a bound may be a bad trial, which the solver refuses with a ValueError.
    with np.errstate(all="ignore"), suppress(_StalledError, ValueError, np.linalg.LinAlgError):
        least_squares(
            residuals,
            first.point - origin,
            jacobian,
            bounds=(low - origin, high - origin),
            max_nfev=most,
            ftol=tolerance,
            xtol=_FINE / 100,
            gtol=None,
        )
    # The solver stays strictly inside the bounds, which would make a dead time of zero one of 1e-14.
    snapped = np.select([best.point - low < _AT_BOUND, high - best.point < _AT_BOUND], [low, high], best.point)
    return best if np.array_equal(snapped, best.point) else objective.evaluate(snapped) or best


def search(
    objective: Objective, starts: int = STARTS, stage: str = "Fitting the equations", *, any_between: bool = False
) -> BestFit:
    """The best of the minima reached from the model's own values, and from the best of many random ones.

    With `any_between` the data also choose how the OP runs between rows.
    """
    rough = objective.accuracy._replace(tolerance=ROUGH_TOLERANCE)
    quick = objective.with_records(thinned).with_accuracy(rough)
    points = _starting_points(quick, starts)
    found = _each(lambda point: descend(quick, point, _FIRST_ROUND, _ROUGH), points, stage, (0.0, 0.6))
    finalists = _distinct(found)[:_FINALISTS]
    if len(finalists) > 1:
        found = _each(lambda point: descend(quick, point), [each.point for each in finalists], stage, (0.6, 0.7))
        finalists = [each for each in _distinct(found) if each.cost <= _CONTENDS * found[0].cost]
    points = [each.point for each in finalists]
    if finalists and starts > 1:
        objective, points = _resized(objective, finalists[0], points)
        rough = objective.accuracy._replace(tolerance=ROUGH_TOLERANCE)
    if any_between and points:
        objective, points[0] = _with_best_between(objective, points[0])
    if points and _is_as_good(objective.with_accuracy(rough), objective, points[0]):
        objective = objective.with_accuracy(rough)
    found = _each(lambda point: descend(objective, point), points, stage, (0.7, 1.0))
    if not found:
        raise DeclinedError(*words.no_trial_runs())
    return BestFit(objective, found[0], tuple(each.point for each in found[1:]))


def _resized(objective: Objective, best: Evaluation, points: list[Floats]) -> tuple[Objective, list[Floats]]:
    """Poor guesses give a state too small a size, which holds its first value back. The points keep their values."""
    swings = _swings(best, len(objective.sizes))
    sizes = np.where(swings > _TOO_SMALL * objective.sizes, swings, objective.sizes)
    legs = tuple(
        replace(
            leg,
            states=tuple(
                state if state.ranged else replace(state, size=size)
                for state, size in zip(leg.states, sizes.tolist(), strict=True)
            ),
        )
        for leg in objective.legs
    )
    resized = replace(objective, legs=legs).with_accuracy(objective.accuracy._replace(sizes=sizes))
    factors = [
        (old.size or 1.0) / (new.size or 1.0) for old, new in zip(objective.unknowns, resized.unknowns, strict=True)
    ]
    return resized, [point * factors for point in points]


def _swings(at: Evaluation, states: int) -> Floats:
    return np.asarray(np.vstack([run.signals[:, -states:] for run in at.runs]).std(axis=0))


def _is_as_good(rough: Objective, fine: Objective, point: Floats) -> bool:
    """Whether longer steps halve the work, and change the errors by next to nothing."""
    one, other = rough.evaluate(point), fine.evaluate(point)
    if one is None or other is None or 2 * len(one.runs[0].shares) > len(other.runs[0].shares):
        return False
    return bool(np.sum((one.residuals - other.residuals) ** 2) < _NEXT_TO_NOTHING * other.cost)


def _with_best_between(objective: Objective, point: Floats) -> tuple[Objective, Floats]:
    """A controller holds its output, so that stands unless the first rows clearly fit better otherwise."""
    opening = objective.with_records(_opening)
    fits: dict[str, Evaluation] = {}
    for between in BETWEEN:
        start = _best_first(fits.values())[0].point if fits else point
        if found := descend(opening.with_records(partial(replace, between=between)), start, _FIRST_ROUND, _ROUGH):
            fits[between] = found
    if HOLD not in fits:
        return objective, point
    chosen, best = min(fits.items(), key=lambda pair: pair[1].cost)
    if fits[HOLD].cost - best.cost <= _CHANCE_COST**2 * chance_cost(opening, best):
        return objective, point
    whole = objective.with_records(partial(replace, between=chosen))
    usable = [found for each in (point, best.point) if (found := whole.evaluate(each))]
    return (whole, _best_first(usable)[0].point) if usable else (objective, point)


def _distinct(found: list[Evaluation]) -> list[Evaluation]:
    return found[:1] + [later for sooner, later in pairwise(found) if _differ(sooner, later)]


def _differ(one: Evaluation, other: Evaluation) -> bool:
    return other.cost > (1 + _AGREE) * one.cost or np.abs(one.point - other.point).max() > _AGREE


def _each(
    work: Callable[[Floats], Evaluation | None], points: list[Floats], stage: str, shares: tuple[float, float]
) -> list[Evaluation]:
    """The results, best first. The kernel releases the interpreter's lock, so threads use every core."""
    found = []
    pool = ThreadPoolExecutor(cores())
    try:
        jobs = [pool.submit(contextvars.copy_context().run, work, point) for point in points]
        for done, job in enumerate(jobs):
            announce(stage, shares[0] + (shares[1] - shares[0]) * done / len(jobs))
            found.append(job.result())
    finally:
        pool.shutdown(cancel_futures=True)
    return _best_first(found)


def _best_first(found: Iterable[Evaluation | None]) -> list[Evaluation]:
    return sorted((each for each in found if each is not None), key=lambda each: each.cost)


def _opening(record: LogRecord) -> LogRecord:
    return record.only(np.arange(len(record.time)) < 2 * _MOST_SEARCH_ROWS)


def thinned(record: LogRecord) -> LogRecord:
    """A long log's starts are compared on some of its PVs. An OP's steps are kept, and a busy OP is averaged.

    If the PV is too fast for that, the log's first part stands for the whole.
    """
    known = np.isfinite(record.measured)
    rows, numbers = known.any(axis=1), np.cumsum(known.any(axis=1))
    if (stride := int(numbers[-1]) // _MOST_SEARCH_ROWS) <= 1:
        return record
    sparse = (known & (known.sum(axis=0) < _MOST_SEARCH_ROWS)).any(axis=1)
    if not is_busy(record):
        return record.only(sparse | (rows & (numbers % stride == 1)))
    pv = record.pv[known[:, 0]]
    while (
        stride > 1 and np.std(pv[stride:] - pv[:-stride]) > _SMOOTH * pv.std() and _opening_serves(record, stride // 2)
    ):
        stride //= 2
    if stride == 1:
        return record.only(numbers <= _MOST_SEARCH_ROWS)
    return record.coarse((numbers <= 2 * stride * _MOST_SEARCH_ROWS) & (sparse | (rows & (numbers % stride == 1))))


def _opening_serves(record: LogRecord, stride: int) -> bool:
    return bool(np.std(record.op[: stride * _MOST_SEARCH_ROWS]) > np.std(record.op) / 2)


def _starting_points(objective: Objective, starts: int) -> list[Floats]:
    own, shared = np.zeros(len(objective.unknowns)), len(objective.shared)
    points = [own] if objective.evaluate(own) else []
    if not shared or (points and starts == 1):
        return points
    rng, count = np.random.default_rng(0), _DRAWS_PER_START * starts
    low, high = np.array([unknown.starts for unknown in objective.shared]).T
    # A Latin hypercube, of which one half is drawn towards the model's own values.
    draws = low + (high - low) * (rng.permuted(np.tile(np.arange(count), (shared, 1)), axis=1).T + 0.5) / count
    draws[::2] *= rng.uniform(0.1, 0.6, (len(draws[::2]), 1))
    costs = []
    for draw in draws:
        may_stop()
        found = objective.evaluate(np.concatenate([draw, own[shared:]]))
        costs.append(found.cost if found else math.inf)
    best = [index for index in np.argsort(costs)[: starts - len(points)] if math.isfinite(costs[index])]
    return points + [np.concatenate([draws[index], own[shared:]]) for index in best]


def refined(solution: BestFit, *, free_start: bool = False) -> BestFit:
    """Without spikes, with each output weighed by its own errors, and from rest where the logs agree with that."""
    solution = _reweighted(_without_spikes(_with_sharp_signs(solution)))
    for index in range(0 if free_start else len(solution.objective.legs)):
        solution = _from_rest(solution, index)
    return solution


def _refitted(solution: BestFit, objective: Objective, most: int = _SECOND_ROUND) -> BestFit:
    found = descend(objective, solution.best.point, most)
    return solution._replace(objective=objective, best=found) if found else solution


def _with_sharp_signs(solution: BestFit) -> BestFit:
    """Only a fit shows how far the states swing."""
    objective, sizes = solution.objective, solution.objective.sizes
    if not (objective.equations.has_signs and objective.shared):
        return solution
    swings = _swings(solution.best, len(sizes))
    layers = _LAYER * np.where(swings > 0, swings, sizes)
    return _refitted(solution, objective.with_accuracy(objective.accuracy._replace(layers=layers)))


def _without_spikes(solution: BestFit) -> BestFit:
    objective, legs, count = solution.objective, [], 0
    for leg, run in zip(objective.legs, solution.best.runs, strict=True):
        record, known = leg.runner.record, leg.known[:, 0]
        rows, pv = np.flatnonzero(leg.runner.rows)[known], record.pv.copy()
        if len(rows) >= _FEWEST_SPIKE_ROWS:
            wild = rows[spikes(-leg.errors(run.signals)[known, 0], pv[rows])]
            pv[wild] = np.nan
            count += len(wild)
        legs.append(leg.on(record.with_pv(pv)))
    return _refitted(solution._replace(spikes=count), replace(objective, legs=tuple(legs))) if count else solution


def _reweighted(solution: BestFit) -> BestFit:
    """Maximum likelihood for outputs whose noises are unknown. The PV keeps its scale."""
    for _ in range(2 if len(solution.objective.spreads) > 1 else 0):
        objective = solution.objective
        rms = np.maximum(objective.rms(solution.best), _FINE * objective.spreads)
        solution = _refitted(solution, replace(objective, spreads=rms * objective.spreads[0] / rms[0]))
    return solution


def chance_cost(objective: Objective, at: Evaluation) -> float:
    """What one more condition adds to the cost by chance alone, allowing for errors that are alike from row to row."""
    errors = [at.residuals[rows] for rows in objective.error_series(at)]
    return float(sum(part @ part * correlation_time(part) for part in errors)) / sum(map(len, errors))


def _from_rest(solution: BestFit, index: int) -> BestFit:
    objective, best = solution.objective, solution.best
    leg, size = objective.legs[index], len(objective.sizes)
    runner, trial = leg.runner, objective.trial(best.point, index)
    slopes = objective.equations.linearised(
        trial.states, runner.record.first_op, runner.parameters_on(0, trial.parameters)
    )
    lags = 1 / np.maximum(np.abs(np.diag(slopes)[:size]), 1 / runner.time[-1])
    swings = np.maximum(best.runs[index].signals[:, -size:].std(axis=0), _ROUGH * objective.sizes)
    resting = replace(leg, rest_weights=_REST_WEIGHT * lags / swings)
    legs = (*objective.legs[:index], resting, *objective.legs[index + 1 :])
    is_known = runner.record.op_before is not None
    found = _refitted(solution, replace(objective, legs=legs), _SECOND_ROUND if is_known else _FIRST_ROUND)
    allowed = _CHANCE_COST * math.sqrt(size) * chance_cost(objective, best)
    return found if is_known or found.best.cost - best.cost <= allowed else solution


def longer_delay(solution: BestFit) -> tuple[float, float] | None:
    """A dead time in the model's unit, and the PV's error with it, if it is longer and clearly fits better."""
    objective, best = solution.objective, solution.best
    if any(is_busy(leg.runner.record) and len(leg.known) > 2 * _MOST_SEARCH_ROWS for leg in objective.legs):
        objective = objective.with_records(_opening)
        best = descend(objective, best.point, _FIRST_ROUND, _ROUGH) or best
    model, records = objective.equations.model, [leg.runner.record for leg in objective.legs]
    freed = replace(objective, delay=delay_unknown(model, records, None))
    found = descend(freed, np.insert(best.point, len(objective.parameters), 0.0), _FIRST_ROUND, _ROUGH)
    if found is None or best.cost - found.cost < max(_CHANCE_COST**2 * chance_cost(freed, found), _AGREE * best.cost):
        return None
    delay = freed.trial(found.point, 0).delay
    if delay - model.delay <= records[0].log.interval / SECONDS_PER[model.time_unit]:
        return None
    return delay, float(freed.rms(found)[0])
