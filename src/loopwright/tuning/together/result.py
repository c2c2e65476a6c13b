"""The outcome of a tuning or a check of loops that work together."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, cast

from loopwright.analysis.interaction import Interaction
from loopwright.core.documents import document
from loopwright.core.findings import Finding, findings_of
from loopwright.plants.matrix import TransferMatrix
from loopwright.tuning.design import Design
from loopwright.tuning.result import Result
from loopwright.tuning.together.design import GroupDesign
from loopwright.tuning.together.problem import GroupProblem
from loopwright.vendors.block import VendorBlock
from loopwright.vendors.settings import VendorSettings, written_each


@dataclass(frozen=True, eq=False, repr=False)
class GroupResult(Result):
    """A `Result` whose designs are `GroupDesign`, and whose `model` is a `TransferMatrix`.

    Attributes
    ----------
    group : GroupProblem
        For the product's own use. `problem` is that of its first loop.
    """

    designs: tuple[GroupDesign, ...]
    recommended: GroupDesign | None
    group: GroupProblem = field(kw_only=True)

    @property
    def model(self) -> TransferMatrix:  # type: ignore[override]
        """The process as it was given or fitted, in the order of the loops. A nonlinear one is linearised."""
        return self.group.plant.linear

    @property
    def judged_on(self) -> TransferMatrix:  # type: ignore[override]
        """The matrix that the margins refer to: the model with its added dead time, or the other plant."""
        return self.group.judged.linear

    @property
    def interaction(self) -> Interaction | None:
        """The relative gains and Niederlinski's index. None for a split range or an override."""
        return cast(Interaction | None, getattr(self.group, "interaction", None))

    @property
    def subject(self) -> GroupDesign | None:
        """The design that the result is about: the recommended one, or the one that was checked."""
        return cast(GroupDesign | None, super().subject)

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and the notes, each with its stable code."""
        return findings_of(self.warnings, self.notes)

    @cached_property
    def vendor_blocks(self) -> dict[str, VendorSettings]:
        """Each PID of the recommended or checked design in its vendor's terms, by its name."""
        if self.subject is None or not (blocks := self.blocks_of(self.subject)):
            return {}
        return written_each(self.subject.controller.pids, blocks, self.model.time_unit)

    def blocks_of(self, design: GroupDesign) -> dict[str, VendorBlock]:
        """Give the vendor's block for each PID of a design. There are none if no vendor was named."""
        blocks = ((name, self.group.loop_of(name).target.block) for name in design.controller.pids)
        return {name: block for name, block in blocks if block}

    @cached_property
    def moves_proved(self) -> None:
        """No region is sought for several loops."""
        return None

    @property
    def _by_id(self) -> dict[str, Design]:
        return {design.id: design for design in self.designs}

    def saved_content(self) -> dict[str, Any]:
        """All of the JSON that anything reads back, which here is all of it."""
        group, installation = self.group, self.group.request.installation
        names = dict.fromkeys(name for design in self.designs for name in design.controller.pids)
        blocks: Mapping[str, Any] = {name: _block_content(group, name) for name in names}
        scenario = {
            "horizon": group.specification.horizon,
            "scan": group.first.process.uncertainty.scan,
            "controller_scan": installation.scan_seconds,
            "vendor": installation.vendor,
        }
        further: dict[str, Any] = {"fits": [fit.to_dict() for fit in group.fits]} if group.fits else {}
        if self.vendor_blocks:
            further["vendor_blocks"] = {name: block.to_dict() for name, block in self.vendor_blocks.items()}
        return document(
            model=self.model.to_dict(),
            group={"judged_on": self.judged_on.to_dict(), "blocks": blocks},
            **group.content,
            scenario=scenario,
            recommended=self.recommended.id if self.recommended else None,
            reason=self.reason,
            trust=self.trust and self.trust.to_dict(),
            **further,
            designs=[design.to_dict() for design in self.designs],
            skipped=dict(self.skipped),
            notes=self.notes,
            model_warnings=group.warnings,
            warnings=self.warnings,
            findings=self.findings,
        )


def _block_content(group: GroupProblem, name: str) -> dict[str, Any]:
    target = group.loop_of(name).target
    spans = {"pv_range": (target.block or target.installation).pv_range, "op_range": target.op_range}
    return spans | {"logged": target.logged._asdict() if target.logged else None}
