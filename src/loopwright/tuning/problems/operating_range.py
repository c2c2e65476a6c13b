"""Where a nonlinear plant is to be run: the design point, the moves, and what the plant is like there."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loopwright.core.errors import DeclinedError
from loopwright.core.text import format_number
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.steady_states import OperatingPoint
from loopwright.tuning.options import Move

_GAIN_POINTS = 5
_SURVEY_POINTS = 17
_BAND_POINTS = 3
# A default move changes the plant's frequency response by less than this factor.
_MILD = 1.5
_DEFAULT_PUSH, _LARGEST_DEFAULT_MOVE = 0.05, 0.1
_SHRINKING = (1, -1, 0.3, -0.3, 0.1, -0.1, 0.03, -0.03, 0.01, -0.01)


@dataclass(frozen=True, eq=False)
class OperatingRange:
    """A nonlinear model, and the set-point moves that it is to make."""

    model: NonlinearModel
    moves: tuple[Move, ...]

    @classmethod
    def of(cls, model: NonlinearModel, moves: tuple[Move, ...]) -> OperatingRange:
        model.linearise()
        if not moves:
            require_reachable(model, model.operating_point.pv)
        operation = cls(model, moves or (model.move or _default_move(model),))
        for pv in operation.ends:
            require_reachable(model, pv)
        return operation

    @property
    def ends(self) -> list[float]:
        return sorted({end for move in self.moves for end in move})

    @cached_property
    def hardest(self) -> list[float]:
        """The ends of the moves, and where between them the plant has its highest gains and its least stable pole."""

        def traits(pv: float) -> tuple[float, float, float]:
            plant = self.model.linearise(pv)
            return abs(plant.gain), abs(plant.numerator[0] / plant.denominator[0]), max(plant.poles.real, default=0.0)

        grid, found = np.linspace(self.ends[0], self.ends[-1], _SURVEY_POINTS), set(self.ends)
        for trait, values in enumerate(np.transpose([traits(pv) for pv in grid.tolist()])):
            best = int(values.argmax())
            if values[best] > max(values[0], values[-1]) + 1e-6 * abs(values[best]):
                found.add(
                    max(np.linspace(grid[best - 1], grid[best + 1], 9).tolist(), key=lambda pv: traits(pv)[trait])
                )
        return sorted(found)

    @cached_property
    def hardest_cases(self) -> list[tuple[NonlinearModel, float]]:
        """The model at each of the `hardest` points, and with those plausible parameters that are hardest there."""
        return [(model, pv) for pv in self.hardest for model in (self.model, *self.extremes_at(pv))]

    def extremes_at(self, pv: float) -> list[NonlinearModel]:
        """Of a fitted model's plausible ones, those that answer hardest or latest where a loop may cross over."""
        plants = {}
        for other in self.model.plausible:
            with suppress(DeclinedError):
                plants[other] = other.linearise(pv)
        if not plants or self.model.calibration is None:
            return []
        own, known = self.model.linearise(pv), self.model.calibration.uncertainty
        fastest = 1 / (own.delay + known.delay_uncertainty + known.scan)
        band = np.geomspace(min(1 / max(own.time_scales, default=1.0), fastest), fastest, _BAND_POINTS)
        ratios = np.array([plant.frequency_response(band) for plant in plants.values()]) / own.frequency_response(band)
        picked = {*np.abs(ratios).argmax(axis=0).tolist(), *np.angle(ratios).argmin(axis=0).tolist()}
        if own.poles.real.max() >= 0:  # such a plant also fails with too little gain
            picked |= set(np.abs(ratios).argmin(axis=0).tolist())
        return [model for index, model in enumerate(plants) if index in picked]

    @property
    def default_load(self) -> float:
        """One unit, unless that is a large part of what the input has to give."""
        op, limits = self.point.op, self.model.input_limits
        room = min(op - limits[0], limits[1] - op) if limits else abs(op)
        return float(f"{room / 10:.1g}") if 0 < room < 5 else 1.0

    @property
    def both_ways(self) -> list[Move]:
        return list(dict.fromkeys(each for start, end in self.moves for each in ((start, end), (end, start))))

    @property
    def point(self) -> OperatingPoint:
        """The model's operating point, or the nearest point to it within the moves."""
        return self.model.steady_states.at(float(np.clip(self.model.operating_point.pv, self.ends[0], self.ends[-1])))

    @cached_property
    def description(self) -> dict[str, Any]:
        model, steady, point = self.model, self.model.steady_states, self.point
        linear = steady.linearised(point)
        others = [other for held in dict.fromkeys((model.hold, model.input)) for other in steady.others(held)]
        low, high = model.input_limits or (-np.inf, np.inf)
        others = [other for other in others if low <= other.op <= high]
        sweep = map(steady.at, np.linspace(self.ends[0], self.ends[-1], _GAIN_POINTS).tolist())
        return {
            "name": model.name,
            "input": model.input,
            "output": model.output,
            "input_limits": model.input_limits,
            "operating_point": vars(point),
            "other_steady_states": [vars(other) for other in others],
            "relative_order": linear.relative_order,
            "zero_dynamics": _zero_dynamics(linear),
            "range": [{"pv": p.pv, "op": p.op, "gain": steady.linearised(p).gain, "stable": p.stable} for p in sweep],
        }


def _zero_dynamics(plant: TransferFunction) -> str:
    if len(plant.zeros) == 0:
        return "none"
    return "stable" if plant.zeros.real.max() < 0 else "unstable"


def require_reachable(model: NonlinearModel, pv: float) -> None:
    op, limits = model.steady_states.at(pv).op, model.input_limits
    if limits and not limits[0] <= op <= limits[1]:
        raise DeclinedError(
            f"Holding {model.output} at {format_number(pv, 6)} needs {model.input} = {format_number(op)}, outside its "
            f"limits of {format_number(limits[0])} to {format_number(limits[1])}.",
            "That is beyond the actuator's reach. Choose another move or operating point, or check the limits.",
        )


def _default_move(model: NonlinearModel) -> Move:
    """What 5 % of the input's range or value would do, but at most a tenth of the output.

    It shrinks until it is within reach, and the plant changes only mildly over it.
    """
    point, linear, limits = model.operating_point, model.linearise(), model.input_limits
    push = _DEFAULT_PUSH * (limits[1] - limits[0] if limits and np.isfinite(limits).all() else abs(point.op))
    by_push = 0.0 if linear.integrators else abs(linear.gain) * push
    sizes = [size for size in (by_push, _LARGEST_DEFAULT_MOVE * abs(point.pv)) if size > 1e-9]
    frequencies = 1 / np.array(linear.time_scales or [1.0])
    for share in _SHRINKING:
        target = point.pv + float(f"{share * min(sizes, default=0.1):.1g}")
        try:
            require_reachable(model, target)
            change = model.linearise(target).frequency_response(frequencies) / linear.frequency_response(frequencies)
        except DeclinedError:
            continue
        if np.abs(np.log(change)).max() < np.log(_MILD) or share in _SHRINKING[-2:]:
            return point.pv, target
    raise DeclinedError("The plant cannot be moved from its operating point.", "Check it and the input's limits.")
