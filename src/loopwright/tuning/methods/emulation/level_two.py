"""Level 2: the settings within their ranges whose responses are nearest to the reference's."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.progress import announce
from loopwright.identification.evidence.segment import Moves
from loopwright.tuning.methods.emulation.references import Case
from loopwright.tuning.search.descent import descend
from loopwright.tuning.search.requirements import GRID_ACCURACY

# What stands in for a response that ran away, in multiples of the reference's own movement.
_LOST = 100.0
_BUDGET = 120
# A filter of this share of Td changes the loop little, though it acts on the whole output.
_LIGHT_FILTER = 0.101
# The step for slopes is well above the noise that error control leaves in a simulation.
_STEP = 1e-4

Differences = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Match:
    """A point holds the logarithms of the settings in `bounds`. The filter is `tf` where it is not one of them."""

    cases: list[Case]
    bounds: dict[str, tuple[float, float]]
    sign: float
    tf: float
    weight: float
    limits: tuple[float, float] | None

    def controller(self, point: Floats) -> PID:
        settings = {"tf": self.tf, **dict(zip(self.bounds, np.exp(point).tolist(), strict=True))}
        kc, filtered = self.sign * settings.pop("kc"), settings["tf"] > 0
        shape = {"filter": "output", "c": 1.0} if filtered else {"c": 1.0 if "td" in settings else 0.0}
        return PID.from_standard(kc, **settings, **shape, limits=self.limits)

    @property
    def signed_bounds(self) -> dict[str, list[float]]:
        signs = {"kc": self.sign}
        return {name: sorted(end * signs.get(name, 1) for end in ends) for name, ends in self.bounds.items()}

    def mismatch(self, point: Floats) -> float:
        """How far the PV is from the reference's, relative to the reference's own error."""
        own_error = sum(float(c.weights @ (c.reference.setpoint - c.reference.pv) ** 2) for c in self.cases)
        pv_part = replace(self, weight=0.0).differences(point)
        return math.sqrt(pv_part @ pv_part / own_error)

    def point(self, controller: PID, filter_share: float = 1 / 3) -> Floats:
        """The nearest point to a controller, with a filter of this share of Td."""
        known = {**controller.standard._asdict(), "tf": filter_share * controller.standard.td}
        return np.log([np.clip(abs(known[name]), *ends) for name, ends in self.bounds.items()])

    def differences(self, point: Floats) -> Floats:
        """The full problem's: their squares sum to the cost."""
        controller, parts = self.controller(point), []
        for case, (pv_weights, op_weights, pv_far, op_far) in zip(self.cases, self._weighting, strict=True):
            wanted = case.reference
            actual = case.simulator.run(controller).at(wanted.time)
            parts += [
                pv_weights * _within(actual.pv - wanted.pv, pv_far),
                op_weights * _within(actual.op - wanted.op, op_far),
            ]
        return np.concatenate(parts)

    @cached_property
    def _weighting(self) -> list[tuple[Floats, Floats, float, float]]:
        """For each case, the factors on the differences in the PV and in the OP, and the largest that each may be."""
        found: list[tuple[Floats, Floats, float, float]] = []
        for case in self.cases:
            wanted, root = case.reference, np.sqrt(case.weights)
            op_movement = np.ptp(wanted.op) + abs(wanted.op[0] - case.initial_op)
            found.append((root, math.sqrt(self.weight) * root, _LOST * np.ptp(wanted.pv), _LOST * op_movement))
        return found

    def shortcut_differences(self, point: Floats) -> Floats:
        """Remark 9's: the PID is fed the reference's error, and only the outputs are compared."""
        pid, parts = self.controller(point), []
        for case in self.cases:
            time, error = case.reference.time, case.reference.setpoint - case.reference.pv
            integral = np.append(0.0, np.cumsum(np.diff(time) * (error[1:] + error[:-1]) / 2))
            output = pid.kp * error + pid.ki * integral
            if pid.tf:
                direct = pid.kd / pid.tf * error
                rest = output - direct
                output = direct + Moves(time[:-1].copy(), (rest[1:] + rest[:-1]) / 2).lagged(time, 0.0, pid.tf)[0]
            elif pid.kd:
                output = output + pid.kd * np.gradient(error, time)
            sent = np.clip(case.initial_op + output, *(self.limits or (-math.inf, math.inf)))
            parts.append(np.sqrt(case.weights) * (sent - case.reference.op))
        return np.concatenate(parts)

    def least_squares(self, differences: Differences, start: Floats) -> Floats:
        """The point within the ranges with the least sum of squares, whatever its robustness."""
        from scipy.optimize import least_squares

        ends, scaled = np.log(list(self.bounds.values())), _scaled(differences, start)

        @lru_cache(maxsize=1)
        def condensed(point: tuple[float, ...]) -> Floats:
            """A few rows with the same sums of products as the thousands of slopes and differences, which come last."""
            here = scaled(np.array(point))
            rows = np.array([*((scaled(point + step) - here) / _STEP for step in _STEP * np.eye(len(point))), here])
            squares, axes = np.linalg.eigh(rows @ rows.T)
            return np.asarray(np.sqrt(squares.clip(0))[:, None] * axes.T)

        def residuals(point: Floats) -> Floats:
            return condensed(tuple(point))[:, -1]

        def slopes(point: Floats) -> Floats:
            return condensed(tuple(point))[:, :-1]

        found = least_squares(residuals, start, slopes, ends.T.tolist(), "dogbox", 1e-9, 1e-6, 1e-12, max_nfev=25)
        return np.asarray(found.x)

    def within_limits(
        self,
        differences: Differences,
        start: Floats,
        point: Floats,
        slack: Callable[..., list[float]],
        robust: PID | None = None,
    ) -> Floats | None:
        """A constrained search from `point`, which least squares found from `start`. None if it finds nothing.

        A `robust` design of another form is one more start.
        """
        ends, scaled = np.log(list(self.bounds.values())), _scaled(differences, start)

        def assess(point: Floats) -> Floats:
            left = slack(self.controller(point), quickly=True)
            # Far outside the limits the loop rings or runs away, which is slow to simulate and tells nothing.
            return np.array([_LOST if min(left) < -2 else math.log(np.sum(scaled(point) ** 2) + 1e-300), *left])

        # A descent needs to start from a stable loop, so the gain is cut until it has one.
        gentler = (
            np.clip(base - cut * np.eye(len(base))[0], *ends.T)
            for cut in np.arange(0, 4, 0.4)
            for base in (point, start)
        )
        others = [self.point(robust, _LIGHT_FILTER)] if robust else []
        first, least = point, -math.inf
        for each in itertools.chain(others, gentler):
            if (left := min(slack(self.controller(each)))) > least:
                first, least = each, left
            if least >= 0:
                break
        point, cost = descend(assess, first, list(map(tuple, ends)), _BUDGET)
        return point if cost < math.inf and min(slack(self.controller(point))) > -2 * GRID_ACCURACY else None


def _within(differences: Floats, far: float) -> Floats:
    """A run that ended early has no values, and is as far off as any can be."""
    return np.asarray(np.maximum(np.fmin(differences, far), -far))


def _scaled(differences: Differences, start: Floats) -> Differences:
    """The differences relative to their size at the start. Each call is announced."""
    size, runs = float(np.linalg.norm(differences(start))) + 1e-300, itertools.count(1)

    def scaled(point: Floats) -> Floats:
        announce(f"Emulation: trying settings ({next(runs)})")
        return differences(point) / size

    return scaled
