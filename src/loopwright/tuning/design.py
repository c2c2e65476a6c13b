"""A controller, and how it fares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from loopwright.analysis.margins import Margins, margins
from loopwright.controllers.equations import Controller
from loopwright.controllers.pid import PID
from loopwright.core.text import figure
from loopwright.simulation.response import Metrics, Response
from loopwright.simulation.scenario import Scenario, Step
from loopwright.simulation.simulator import simulate
from loopwright.tuning.problem import Problem


@dataclass(frozen=True)
class Proposal:
    """What a method hands to the evaluator. `variant` follows the method's name in the design's id.

    `companions` are further designs that come with it.
    """

    variant: str
    controller: Controller
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    companions: tuple[Proposal, ...] = ()


@dataclass(frozen=True, eq=False)
class Design:
    """`worst_ms` is the largest Ms over a log's plausible models, infinite if one of them is unstable.

    `op_jitter_percent` is the standard deviation that PV noise gives the OP, in per cent of its span.
    """

    id: str
    method: str
    controller: Controller
    margins: Margins
    worst_ms: float | None
    op_jitter_percent: float | None
    details: Mapping[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    setpoint_response: Response | None
    load_response: Response | None

    @property
    def stable(self) -> bool:
        return self.margins.stable

    @property
    def fixed(self) -> bool:
        """Whether an ordinary PID block can run it."""
        return isinstance(self.controller, PID)

    @property
    def ms(self) -> float | None:
        return self.margins.ms

    @property
    def mt(self) -> float | None:
        return self.margins.mt

    @property
    def setpoint(self) -> Metrics:
        return self.setpoint_response.metrics if self.setpoint_response else Metrics()

    @property
    def load(self) -> Metrics:
        return self.load_response.metrics if self.load_response else Metrics()

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "method": self.method,
            "controller": self.controller.to_dict(),
            **asdict(self.margins),
            "worst_ms": self.worst_ms,
            "op_jitter_percent": self.op_jitter_percent,
            "setpoint": asdict(self.setpoint),
            "load": asdict(self.load),
            "details": dict(self.details),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }

    def __repr__(self) -> str:
        verdict = f"Ms {figure(self.ms, 3)}, load IAE {figure(self.load.iae)}" if self.stable else "UNSTABLE"
        return f"{self.id}: {self.controller} ({verdict})"


def evaluate(problem: Problem, method: str, proposal: Proposal) -> Design:
    """Every design is judged here, on the same plant and scenarios, whichever method made it."""
    controller, plant, options = proposal.controller, problem.judged_on, problem.options
    robustness = margins(plant, controller)
    setpoint = load = None
    warnings = proposal.warnings
    if robustness.stable:
        start, end = options.move
        setpoint = simulate(
            plant, controller, Scenario((Step(end - start),), horizon=options.horizon, initial_pv=start)
        )
        load = simulate(plant, controller, Scenario(load=(Step(options.load or 1.0),), horizon=options.horizon))
        for kind, size, response in (("set-point step", end - start, setpoint), ("load", options.load or 1.0, load)):
            if response.outcome != "complete":
                warnings += (
                    f"The loop is stable for small errors, but does not settle after a {kind} of {figure(size)}.",
                )
    return Design(
        id="-".join(filter(None, (method, proposal.variant))),
        method=method,
        controller=controller,
        margins=robustness,
        worst_ms=problem.worst_case(controller)[0] if problem.plausible and robustness.stable else None,
        op_jitter_percent=problem.op_jitter(controller) if robustness.stable else None,
        details=proposal.details,
        notes=proposal.notes,
        warnings=warnings,
        setpoint_response=setpoint,
        load_response=load,
    )
