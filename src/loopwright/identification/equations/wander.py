"""A load that wanders, in a fit of equations. It has the noise model of the linear fits."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import Bounds, minimize

from loopwright.core.arrays import Floats
from loopwright.core.progress import announce, may_stop
from loopwright.identification.equations.objective import Evaluation, Objective
from loopwright.identification.equations.searching import BestFit, descend
from loopwright.identification.equations.spread import correlation_time
from loopwright.identification.evidence.residuals import coefficients
from loopwright.identification.models.parameters import NOISE_PARAMETERS, Values

# Errors are slow if they are alike over this many rows.
_SLOW_ROWS = 8.0
_FEWEST_ROWS, _MOST_ROWS = 50, 4000
# No equations are trusted with details finer than this share of what they miss.
_SHARE_OF_MISFIT = 0.2
_MOST_TRIALS, _MOST_STEPS, _SETTLED = 120, 30, 1e-5
# The logarithm of a factor on a parameter's value in the model.
_VANISHED = 4.0
# A rank correlation between the errors' size and the PV's speed.
_WITH_MOVES, _SMOOTHED_ROWS = 0.3, 5
# A simulation drifts if its errors are this many times the least possible, and this share of the PV's spread.
_DRIFTS, _NOTICEABLE, _HARDLY_WORSE = 2.0, 0.05, 1.05
# Of the errors of simulation beside those of prediction, in the order in which they are tried.
_WEIGHTS = np.geomspace(1e-8, 1.0, 50)


def with_wandering_load(solution: BestFit) -> BestFit:
    """Fitted again by errors of prediction, if the PV's errors of simulation are slow."""
    objective, best = solution.objective, solution.best
    errors = [best.residuals[rows] for rows, _ in objective.series_of(0, best)]
    is_predicted = objective.legs[0].runner.gains is not None
    is_slow = any(len(each) >= _FEWEST_ROWS and correlation_time(each) >= _SLOW_ROWS for each in errors)
    if is_predicted or not objective.shared or not is_slow:
        return solution
    announce("Allowing for a wandering load")
    signals = np.vstack([best.residuals, objective.jacobian(best).T])
    noises, sizes = [], []
    for output in range(len(objective.spreads)):
        series = [(signals[:, rows], time) for rows, time in objective.series_of(output, best)]
        noise, size = _noise_of(objective, series)
        noises.append(noise)
        sizes.append(size)
    whitened = replace(objective, noises=tuple(noises), spreads=objective.spreads * np.array(sizes) / sizes[0])
    # A load may have driven a lag to nothing, where it has no slope to come back by.
    starts = np.unique([best.point, np.where(np.abs(best.point) > _VANISHED, 0.0, best.point)], axis=0)
    found = [each for start in starts if (each := descend(whitened, start, _MOST_STEPS, _SETTLED))]
    chosen = min(found, key=lambda each: each.cost, default=None)
    if chosen is None or _errors_come_with_moves(whitened, chosen):
        return solution
    return solution._replace(objective=whitened, best=_without_drift(whitened, chosen, solution))


def _errors_come_with_moves(objective: Objective, at: Evaluation) -> bool:
    """A load takes no notice of the test. Errors that grow while the PV moves are the equations' own."""
    rows, _ = objective.series_of(0, at)[0]
    pv = at.runs[0].signals[objective.legs[0].known[:, 0], 0]
    sizes = np.abs([uniform_filter1d(at.residuals[rows], _SMOOTHED_ROWS), np.gradient(pv)])
    return bool(np.min(np.corrcoef(sizes.argsort().argsort())) > _WITH_MOVES)


def _without_drift(whitened: Objective, best: Evaluation, plain: BestFit) -> Evaluation:
    """An integrator adds up the least error of an offset. That drift is taken out if prediction hardly suffers."""
    simulated = plain.objective.evaluate(best.point)
    if simulated is None:
        return best
    allowed = max(_DRIFTS**2 * plain.best.cost, _NOTICEABLE**2 * len(simulated.residuals))
    if simulated.cost <= allowed:
        return best
    firm, loose = whitened.jacobian(best), plain.objective.jacobian(simulated)
    for weight in _WEIGHTS:
        step = np.linalg.lstsq(firm.T @ firm + weight * loose.T @ loose, -weight * loose.T @ simulated.residuals)[0]
        if np.sum((simulated.residuals + loose @ step) ** 2) <= allowed:
            found = whitened.evaluate(np.clip(best.point + step, *whitened.bounds))
            return found if found and found.cost <= _HARDLY_WORSE * best.cost else best
    return best


def _noise_of(objective: Objective, series: list[tuple[Floats, Floats]]) -> tuple[Values, float]:
    """The likeliest noise model and its white part's size, given each leg's errors above their slopes, and its times.

    The unknowns are free to follow, and their share of the errors is allowed for (restricted likelihood).
    """
    model, errors = objective.noise_model, np.concatenate([signals[0] for signals, _ in series])
    rms = max(math.sqrt(float(np.mean(errors**2))), 1e-12)
    if len(errors) < _FEWEST_ROWS:
        return {}, rms
    stride = math.ceil(len(errors) / _MOST_ROWS)
    floor = _SHARE_OF_MISFIT * rms * np.random.default_rng(0).choice([-1.0, 1.0], len(errors))
    used = np.any([np.any(signals, axis=1) for signals, _ in series], axis=0)
    series = [
        (np.vstack([signals[used], floor[: len(time)]])[:, ::stride], time[::stride].copy()) for signals, time in series
    ]

    def deviance_and_size(noise: Values) -> tuple[float, float]:
        may_stop()
        parts = [signals.copy() for signals, _ in series]
        spent = sum(model.whiten(noise, time, part) for part, (_, time) in zip(parts, series, strict=True))
        rows = np.hstack(parts)
        slopes, count = rows[1:-1], rows.shape[1] - len(rows) + 2
        left = rows[0] - coefficients(slopes, rows[:1])[0] @ slopes
        variance = float(left @ left + rows[-1] @ rows[-1]) / count
        gram = slopes @ slopes.T
        spent += float(np.linalg.slogdet(gram + 1e-9 * np.diag(gram.diagonal()))[1])
        return count * math.log(variance) + spent, math.sqrt(variance)

    def noise_at(logarithms: Floats) -> Values:
        return dict(zip(NOISE_PARAMETERS, np.exp(logarithms).tolist(), strict=True))

    def deviance_at(logarithms: Floats) -> float:
        return deviance_and_size(noise_at(logarithms))[0]

    start = min(model.starts(), key=deviance_and_size)
    ends = np.log([model.bounds[name] for name in NOISE_PARAMETERS])
    first = np.log([start[name] for name in NOISE_PARAMETERS]).clip(*ends.T)
    found = minimize(
        deviance_at,
        first,
        bounds=Bounds(*ends.T),
        method="L-BFGS-B",
        options={"maxfun": _MOST_TRIALS, "ftol": 1e-5, "eps": 1e-4},
    )
    return noise_at(found.x), deviance_and_size(noise_at(found.x))[1]
