"""Where a nonlinear plant is to be run: the design point, the moves, and what the plant is like there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from loopwright.core.errors import DeclinedError
from loopwright.core.text import figure
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.plants.steady_states import OperatingPoint

Move = tuple[float, float]

_GAIN_POINTS = 5


@dataclass(frozen=True, eq=False)
class Operation:
    model: NonlinearModel
    moves: tuple[Move, ...]

    @classmethod
    def of(cls, model: NonlinearModel, moves: tuple[Move, ...]) -> Operation:
        model.linearise()
        operation = cls(model, moves or (model.move or _default_move(model),))
        for pv in operation.ends:
            require_reachable(model, pv)
        return operation

    @property
    def ends(self) -> list[float]:
        return sorted({end for move in self.moves for end in move})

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
        sweep = map(steady.at, np.linspace(self.ends[0], self.ends[-1], _GAIN_POINTS).tolist())
        return {
            "name": model.name,
            "input": model.input,
            "output": model.output,
            "input_limits": model.input_limits,
            "operating_point": vars(point),
            "other_steady_states": [vars(other) for other in others],
            "relative_order": linear.relative_order,
            "zero_dynamics": "none"
            if len(linear.zeros) == 0
            else "stable"
            if linear.zeros.real.max() < 0
            else "unstable",
            "range": [{"pv": p.pv, "op": p.op, "gain": steady.linearised(p).gain, "stable": p.stable} for p in sweep],
        }


def require_reachable(model: NonlinearModel, pv: float) -> None:
    op, limits = model.steady_states.at(pv).op, model.input_limits
    if limits and not limits[0] <= op <= limits[1]:
        raise DeclinedError(
            f"Holding {model.output} at {figure(pv, 6)} needs {model.input} = {figure(op)}, outside its limits of "
            f"{figure(limits[0])} to {figure(limits[1])}.",
            "Choose a move within reach.",
        )


def _default_move(model: NonlinearModel) -> Move:
    """What 5 % of the input's range or value would do, but at most a tenth of the output, and within reach."""
    point, linear, limits = model.operating_point, model.linearise(), model.input_limits
    push = 0.05 * (limits[1] - limits[0] if limits and np.isfinite(limits).all() else abs(point.op))
    sizes = [size for size in (abs(linear.gain) * push * (not linear.integrators), 0.1 * abs(point.pv)) if size > 1e-9]
    for share in (1, -1, 0.2, -0.2, 0.04, -0.04):
        target = point.pv + float(f"{share * min(sizes, default=0.1):.1g}")
        try:
            require_reachable(model, target)
        except DeclinedError:
            continue
        return point.pv, target
    raise DeclinedError("The plant cannot be moved from its operating point.", "Check it and the input's limits.")
