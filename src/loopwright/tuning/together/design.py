"""A design of loops that work together, before and after it is judged."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from loopwright.controllers.group import LoopGroup
from loopwright.core.text import format_number
from loopwright.simulation.group_run import GroupResponse
from loopwright.tuning.design import Design
from loopwright.tuning.together.problem import GroupTrial


class GroupProposal(NamedTuple):
    """`upkeep` is the factor by which its cost must be below that of the simplest design to be worth having.

    It is None for a design that is only there for comparison.
    """

    method: str
    variant: str
    controller: LoopGroup
    upkeep: float | None = 1.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = {}


@dataclass(frozen=True, eq=False, repr=False)
class GroupDesign(Design):
    """A `Design` of loops that work together.

    `loop_margins` has each loop's own, and `margins` repeats those of the least robust. `setpoint` and `load` are the
    figures of the first trial of each kind.

    Attributes
    ----------
    cost : float or None
        The objective, which is an IAE after loads. None if the design is unstable.
    setpoint_cost, crosstalk : float or None
        For interacting loops, the same after set-point steps; and the part of it in the loops that were not moved.
    ms_in_manual : float or None
        For interacting loops, the largest Ms of those left in auto when any are put into manual.
    runs : tuple of (GroupTrial, GroupResponse)
        Each trial with its response. With more than three loops, only the leading designs have them.
    figures : tuple of (str, str)
        What a report says of it, beyond its margins.
    upkeep : float or None
        For the product's own use, as in its proposal.
    """

    controller: LoopGroup
    cost: float | None = None
    setpoint_cost: float | None = None
    crosstalk: float | None = None
    ms_in_manual: float | None = None
    runs: tuple[tuple[GroupTrial, GroupResponse], ...] = ()
    figures: tuple[tuple[str, str], ...] = ()
    upkeep: float | None = field(default=None)

    @property
    def settles(self) -> bool:
        """Whether it is stable, and comes to rest in every trial that was run."""
        return self.stable and all(response.outcome == "complete" for _, response in self.runs)

    @property
    def in_pid_blocks(self) -> bool:
        """Always, since each structure is made of a control system's ordinary blocks."""
        return True

    @property
    def whole(self) -> LoopGroup:
        """The controller, which holds any decoupler."""
        return self.controller

    def to_dict(self) -> dict[str, Any]:
        """The design as it stands in a result's JSON, with the figures of each PV in each trial."""
        figures = {name: getattr(self, name) for name in ("cost", "setpoint_cost", "crosstalk", "ms_in_manual")}
        trials = [
            {
                "title": trial.title,
                "kind": trial.kind,
                "outcome": response.outcome,
                "loops": {name: asdict(loop.metrics) for name, loop in response.loops.items()},
            }
            for trial, response in self.runs
        ]
        details = {name: value for name, value in figures.items() if value is not None} | dict(self.details)
        return super().to_dict() | {"details": details, "trials": trials}

    def __repr__(self) -> str:
        state = f"Ms {format_number(self.ms, 3)}, cost {format_number(self.cost)}" if self.stable else "UNSTABLE"
        return f"{self.id}: {self.controller} ({state})"
