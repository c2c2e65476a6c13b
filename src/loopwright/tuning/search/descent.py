"""The local stage: SLSQP on the logarithms of the gains, in a trust region."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import compress

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.loops.open_loop import OpenLoop
from loopwright.tuning.search.requirements import GRID_ACCURACY, Requirements
from loopwright.tuning.search.sweep import Sweep

# The cost first, then values that must not be negative.
Assessment = Callable[[Floats], Floats]

# It stands for the logarithm of the cost of a loop that fails, or is not worth running.
INFEASIBLE_COST = 100.0

# A bounded step cannot leap over the unstable region into gains that only look admissible.
_TRUST = math.log(2.5)
_MOST_ROUNDS = 10
_DIFFERENCE = 2e-4
# The cost is often linear in the log gains, and SLSQP then stalls just outside a limit. A quadratic
# charge on the excess cures that, and does not move the optimum.
_STIFFNESS = 20.0
# Charging for the excess keeps a point just over a limit from beating one on it.
_EXCESS_CHARGE = 30
_TOLERANCE = GRID_ACCURACY / 4


class _StalledError(Exception):
    """SLSQP is at the limit of what differences of simulations can resolve."""


def limits_near(requirements: Requirements, log_gains: Floats, density: int) -> Callable[[Floats, float], Floats]:
    """The slack under every limit, as a function of log gains and of the log of a factor on the Ms bounds."""
    slowest, fastest = OpenLoop.of(requirements.plant, requirements.controller(log_gains)).corners
    sweeps = [
        (
            Sweep(g.plant, requirements.form_under(g), slowest / 300, fastest * 300, density, requirements.sampling),
            math.log(g.peak),
        )
        for g in requirements.robustness
    ]

    def slack(point: Floats, relaxation: float) -> Floats:
        peaks = [bound + relaxation - sweep.log_peaks(point) for sweep, bound in sweeps]
        return np.concatenate([*peaks, list(requirements.slack(point).values())])

    return slack


class _Assessments:
    """The values and slopes at each point, worked out once, and the best admissible point so far."""

    def __init__(
        self, assess: Assessment, start: Floats, budget: float, tolerance: float, slopes: Assessment | None
    ) -> None:
        self._assess, self._budget, self._tolerance, self._slopes_at = assess, budget, tolerance, slopes
        self._values: dict[bytes, Floats] = {}
        self._slopes: dict[bytes, Floats] = {}
        self.best, self.best_cost = start, math.inf

    @property
    def spent(self) -> bool:
        return (len(self._values) + len(self._slopes)) * len(self.best) > 2 * self._budget

    def values(self, point: Floats) -> Floats:
        key = point.tobytes()
        if key not in self._values:
            found = self._values[key] = self._assess(point)
            excess = max(0.0, -found[1:].min())
            charged = float(found[0] + _EXCESS_CHARGE * excess)
            if excess < self._tolerance and charged < self.best_cost:
                self.best, self.best_cost = point.copy(), charged
        return self._values[key]

    def slopes(self, point: Floats) -> Floats:
        key = point.tobytes()
        if key not in self._slopes and self._slopes_at:
            self._slopes[key] = self._slopes_at(point)
        elif key not in self._slopes:
            moved = [self._assess(point + step) for step in _DIFFERENCE * np.eye(len(point))]
            self._slopes[key] = (np.array(moved) - self.values(point)).T / _DIFFERENCE
        return self._slopes[key]


def descend(
    assess: Assessment,
    start: Floats,
    limits: list[tuple[float, float]],
    budget: float = math.inf,
    tolerance: float = _TOLERANCE,
    slopes: Assessment | None = None,
) -> tuple[Floats, float]:
    """The best admissible point found from `start`, and its cost; infinite if there was none.

    It stops after about `budget` assessments, and admits a point that is within `tolerance` of each limit.
    A coordinate whose `limits` leave it no room costs none. `slopes` gives those of each value along each coordinate,
    where they are known better than by differences.
    """
    free = np.array([high > low for low, high in limits])

    if free.all() or not free.any():
        return _descend(_Assessments(assess, start, budget, tolerance, slopes), limits)

    def whole(part: Floats) -> Floats:
        point = np.array([low for low, _ in limits], dtype=float)
        point[free] = part
        return point

    room = list(compress(limits, free))
    own_slopes = (lambda part: slopes(whole(part))[:, free]) if slopes else None
    known = _Assessments(lambda part: assess(whole(part)), start[free], budget, tolerance, own_slopes)
    part, cost = _descend(known, room)
    return whole(part), cost


def _descend(known: _Assessments, limits: list[tuple[float, float]]) -> tuple[Floats, float]:
    from scipy.optimize import minimize

    values, slopes = known.values, known.slopes

    def charged(point: Floats) -> float:
        found = values(point)
        excess = np.minimum(found[1:], 0.0)
        return float(found[0] + _STIFFNESS * (excess @ excess) / 2)

    def charged_slopes(point: Floats) -> Floats:
        found = slopes(point)
        return np.asarray(found[0] + _STIFFNESS * np.minimum(values(point)[1:], 0.0) @ found[1:])

    def stop_if_stalled(reached: Floats) -> None:
        path.append(reached.copy())
        if known.spent or (len(path) > 3 and np.abs(path[-1] - path[-3]).max() < _DIFFERENCE):
            raise _StalledError

    point = known.best
    for _ in range(_MOST_ROUNDS):
        before, path = known.best_cost, [point]
        box = [(max(x - _TRUST, low), min(x + _TRUST, high)) for x, (low, high) in zip(point, limits, strict=True)]
        with suppress(_StalledError):
            result = minimize(  # type: ignore[call-overload]
                charged,
                point,
                jac=charged_slopes,
                bounds=box,
                constraints={"type": "ineq", "fun": lambda x: values(x)[1:], "jac": lambda x: slopes(x)[1:]},
                method="SLSQP",
                callback=stop_if_stalled,
                options={"maxiter": 30, "ftol": 1e-5},
            )
            if result.success and np.abs(result.x - point).max() < 0.999 * _TRUST:
                break
        if before - known.best_cost < 1e-4 or known.spent:
            break
        point = known.best if known.best_cost < math.inf else path[-1]
    return known.best, known.best_cost


def until_sound[Found, Limit](
    found: Found | None,
    broken_by: Callable[[Found], Limit | None],
    again: Callable[[Found, Limit], Found | None],
    rounds: int,
) -> Found | None:
    """Add the limit that an optimum breaks, and search again, until it breaks none. None if that fails.

    Most limits never matter, and a search that held them all from the start would be slow.
    """
    for _ in range(rounds):
        if found is None or (broken := broken_by(found)) is None:
            return found
        found = again(found, broken)
    return None
