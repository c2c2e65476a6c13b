"""The outcome of a tuning or a check."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from loopwright.core.documents import document, to_json
from loopwright.core.files import write_whole
from loopwright.core.findings import Finding, findings_of
from loopwright.core.progress import announce
from loopwright.core.text import printable
from loopwright.identification.fit import Fit
from loopwright.plants.linear import TransferFunction
from loopwright.tuning.design import Design
from loopwright.tuning.problem import Problem
from loopwright.vendors.settings import VendorSettings, written

PRESENT = "present"
_MOST_PROOFS = 4


@dataclass(frozen=True, eq=False)
class Result:
    """`recommended` is None after a check, and when no design is stable. `result["simc-pi"]` finds a design.

    `notes` state the assumptions. `skipped` gives the reason for each design that could not be made.
    For a nonlinear plant `model` is its linearisation.
    """

    designs: tuple[Design, ...]
    recommended: Design | None
    reason: str
    skipped: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    problem: Problem = field(repr=False)

    @property
    def model(self) -> TransferFunction:
        return self.problem.model

    @property
    def judged_on(self) -> TransferFunction:
        """The plant that the designs' figures refer to."""
        return self.problem.judged_on

    @property
    def fit(self) -> Fit | None:
        return self.problem.fit

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings, and the notes on the log and on the tuning, each with its stable code."""
        return findings_of(self.warnings, (*self.notes, *(self.fit.notes if self.fit else ())))

    @property
    def present(self) -> Design | None:
        """The settings that were given, or recovered from the log."""
        return next((design for design in self.designs if design.method == PRESENT), None)

    @cached_property
    def vendor_settings(self) -> VendorSettings | None:
        """The recommended or checked design, in the terms of the vendor that it is for."""
        design, block = self.recommended or (self.present if len(self.designs) == 1 else None), self.problem.block
        return written(design.controller, block, self.model.time_unit) if design and block else None

    @cached_property
    def moves_proved(self) -> bool | None:
        """Whether a quick proof puts every move inside a stability region of the recommended or checked loop.

        False does not say that a move fails. It is None where no quick proof applies: on a linear plant, with dead
        time, or with more than four states.
        """
        design, real = self.recommended or self.present, self.problem.real_operation
        if not (design and design.stable and real) or real.model.delay:
            return None
        from loopwright.analysis.regions.finding import proves_move

        announce("Looking for a stability region round the move")
        found = [proves_move(real.model, design.controller, move) for move in real.moves[:_MOST_PROOFS]]
        return None if None in found or len(real.moves) > _MOST_PROOFS else all(found)

    def __getitem__(self, id: str) -> Design:
        return {design.id: design for design in self.designs}[id]

    def to_dict(self) -> dict[str, Any]:
        options = self.problem.options
        return document(
            model=self.model.to_dict() | (self.problem.operation.description if self.problem.operation else {}),
            **({"fit": self.fit.to_dict()} if self.fit else {}),
            judged_on=self.judged_on.to_dict(),
            scenario={
                "move": options.move,
                "load": options.load or 1.0,
                "horizon": options.horizon,
                "scan": self.problem.evidence.scan,
                "controller_scan": options.scan,
                "vendor": options.vendor,
                "pv_range": options.pv_range,
                "op_range": self.problem.op_range,
                "loop": options.loop,
                "logged": self.problem.logged and self.problem.logged._asdict(),
            },
            recommended=self.recommended and self.recommended.id,
            reason=self.reason,
            moves_proved=self.moves_proved,
            **({"vendor": self.vendor_settings.to_dict()} if self.vendor_settings else {}),
            designs=[design.to_dict() for design in self.designs],
            skipped=dict(self.skipped),
            notes=self.notes,
            model_warnings=self.problem.evidence.warnings,
            warnings=self.warnings,
            findings=self.findings,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the JSON result."""
        write_whole(Path(path), to_json(self.to_dict()))

    def __repr__(self) -> str:
        lines = [f"Recommended {self.recommended!r}"] if self.recommended else []
        lines += [self.reason, f"Model: {self.model}", *(f"  {design!r}" for design in self.designs)]
        return "\n".join(lines + [f"Warning: {printable(warning)}" for warning in self.warnings])
