"""The outcome of a tuning or a check."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from loopwright.controllers.group import LoopGroup
from loopwright.core.documents import document, to_json
from loopwright.core.files import write_whole
from loopwright.core.findings import Finding, findings_of
from loopwright.core.notebook import PlottedInNotebooks
from loopwright.core.progress import announce
from loopwright.core.text import printable
from loopwright.diagram.blocks import PLANT_INPUT
from loopwright.identification.fit import Fit
from loopwright.plants.linear import TransferFunction
from loopwright.plants.signals import short_name
from loopwright.second_opinion.trust import Trust
from loopwright.tuning.design import Design
from loopwright.tuning.method import GIVEN
from loopwright.tuning.problems.problem import Problem
from loopwright.tuning.saving.design_ids import by_id
from loopwright.tuning.saving.earlier_ids import earlier_ids, listed_designs
from loopwright.vendors.settings import VendorSettings, written_blocks

_MOST_PROOFS = 4


@dataclass(frozen=True, eq=False)
class Result(PlottedInNotebooks):
    """The designs of a tuning or a check, with the one that is recommended and why.

    It is also a collection of its designs: ``result["simc-pi"]`` finds one by its id, ``"simc-pi" in result`` tests
    for it, and iterating gives each `Design` in turn.

    Attributes
    ----------
    designs : tuple of Design
        Every design that was made, and last the present settings, if they are known.
    recommended : Design or None
        None after a check, and when no design is stable and completes its moves.
    reason : str
        Why that design is recommended. After a check it is the verdict.
    skipped : mapping of str to str
        The reason for each design that could not be made, by the id that it would have had.
    notes : tuple of str
        The assumptions that were made.
    warnings : tuple of str
        What to check before the settings are installed.
    problem : Problem
        The process, specification and target, for the product's own use.
    named : tuple of str
        The methods that were asked for by name.
    trust : Trust or None
        How far the result can be trusted: its `grade`, the `checks`, and with doubt a gentler `first_step` and the
        `next_test`. None if the model was not fitted to a log.

    Examples
    --------
    >>> import loopwright as lw
    >>> result = lw.tune("2*exp(-3*s)/(10*s+1)", method=["optimal", "simc"], type="pi")
    >>> [design.id for design in result], "amigo-pi" in result
    (['optimal-pi', 'simc-pi'], False)
    >>> result.recommended is result["optimal-pi"]
    True
    """

    designs: tuple[Design, ...]
    recommended: Design | None
    reason: str
    skipped: Mapping[str, str]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    problem: Problem = field(repr=False)
    named: tuple[str, ...] = ()
    trust: Trust | None = None

    @property
    def model(self) -> TransferFunction:
        """The process as it was given or fitted. For a nonlinear model it is the linearisation."""
        return self.problem.process.nominal.linear

    @property
    def judged_on(self) -> TransferFunction:
        """The linear plant that the margins refer to: the model with its added dead time, or the other plant."""
        return self.problem.process.judged.linear

    @property
    def fit(self) -> Fit | None:
        """The fit of the log, if the source was one."""
        return self.problem.process.fit

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings, and the notes on the log and on the tuning, each with its stable code."""
        return findings_of(self.warnings, (*self.notes, *(self.fit.notes if self.fit else ())))

    @property
    def is_of_a_group(self) -> bool:
        """Whether it is about loops that work together: interacting loops, a split range or an override."""
        return isinstance(self.designs[0].controller, LoopGroup)

    @property
    def present(self) -> Design | None:
        """The settings that were given, or recovered from the log."""
        return next((design for design in self.designs if design.method == GIVEN.name), None)

    @property
    def subject(self) -> Design | None:
        """The design that the result is about: the recommended one, or the one that was checked."""
        return self.recommended or (self.present if len(self.designs) == 1 else None)

    @cached_property
    def vendor_blocks(self) -> dict[str, VendorSettings]:
        """Each PID of the recommended or checked design in its vendor's terms, by its name, such as ``"inner"``.

        The name of a lone PID is empty. There are none if no vendor was named.
        """
        design, block = self.subject, self.problem.target.block
        if not (design and block):
            return {}
        typed_for = design.claims.typed.block.vendor if design.claims.typed else None
        return written_blocks(design.controller, block, self.model.time_unit, typed_for=typed_for)

    @property
    def vendor_settings(self) -> VendorSettings | None:
        """The recommended or checked design in the terms of its vendor. None without one, or if it has several PIDs."""
        return self.vendor_blocks.get("")

    @cached_property
    def moves_proved(self) -> bool | None:
        """Whether a quick proof puts every move inside a stability region of the recommended or checked loop.

        False does not say that a move fails. It is None where no quick proof applies: on a linear plant, with dead
        time, with more than four states, or in a vendor's block between limits.
        """
        design, judged = self.recommended or self.present, self.problem.process.judged.operating_range
        if not (design and design.stable and judged) or judged.model.delay or design.loops:
            return None
        if self.problem.target.block and design.controller.limits:
            return None
        from loopwright.analysis.regions.finding import proves_move

        announce("Looking for a stability region round the move")
        found = [proves_move(judged.model, design.controller, move) for move in judged.moves[:_MOST_PROOFS]]
        return None if None in found or len(judged.moves) > _MOST_PROOFS else all(found)

    @property
    def _by_id(self) -> dict[str, Design]:
        return {id: each.design for id, each in earlier_ids(self).items()} | by_id(self.designs)

    def __getitem__(self, id: str) -> Design:
        """The design with this id, or with this id in an earlier release, such as ``"error-squared-pi"``."""
        if found := self._by_id.get(id):
            return found
        reason = self.skipped.get(id) or f"The designs are: {', '.join(design.id for design in self.designs)}."
        raise KeyError(f"There is no design {id!r}. {reason}")

    def __contains__(self, design: object) -> bool:
        """Whether the result has this design, or one with this id."""
        return design in self._by_id if isinstance(design, str) else design in self.designs

    def __iter__(self) -> Iterator[Design]:
        """Each design in turn."""
        return iter(self.designs)

    def __len__(self) -> int:
        """The number of designs."""
        return len(self.designs)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, with the keys of the JSON that docs/reference.md describes."""
        return self.saved_content() | {"moves_proved": self.moves_proved}

    def saved_content(self) -> dict[str, Any]:
        """All of that but the proof of its moves, which takes time and which nothing reads back."""
        return _design_content(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as a JSON design file, which `load_design` and `export_design` read.

        Parameters
        ----------
        path : str or path
            The file, which is written whole or not at all.
        """
        write_whole(Path(path), to_json(self.to_dict()))

    def __str__(self) -> str:
        """The settings that matter, why, and every warning. `repr` also lists the other designs."""
        return self._described([self.present] if self.present else [])

    def __repr__(self) -> str:
        return self._described(self.designs)

    def _described(self, designs: Sequence[Design]) -> str:
        lines = [f"Trust: {self.trust.grade}. {self.trust.reason}"] if self.trust else []
        lines += [f"Recommended {self.recommended!r}"] if self.recommended else []
        lines += [self.reason, f"Model: {self.model}", *(f"  {design!r}" for design in designs)]
        if len(designs) < len(self.designs) > 1:
            lines.append(f"{len(self.designs)} designs were compared; iterate over the result to see them.")
        return "\n".join(lines + [f"Warning: {printable(warning)}" for warning in self.warnings])


def _design_content(result: Result) -> dict[str, Any]:
    process, specification, target = result.problem.process, result.problem.specification, result.problem.target
    content: dict[str, Any] = {"model": result.model.to_dict()}
    if operating_range := process.nominal.operating_range:
        content["model"] |= operating_range.description
    if result.fit:
        content["fit"] = result.fit.to_dict()
    content["judged_on"] = result.judged_on.to_dict()
    if extended := result.problem.extended:
        paths = extended.judged.paths(process.load_pv)
        content["measurements"] = {
            short_name(name): paths[PLANT_INPUT, name].to_dict() for name in extended.measurements
        }
        content |= extended.content
    content["scenario"] = {
        "move": specification.move,
        "load": specification.load_size,
        "horizon": specification.horizon,
        "scan": process.uncertainty.scan,
        "controller_scan": target.installation.scan_seconds,
        "vendor": target.installation.vendor,
        "pv_range": (target.block or target.installation).pv_range,
        "op_range": target.op_range,
        "op_start": result.problem.op_start,
        "heat_up_op": target.heat_up_op,
        "loop": specification.loop,
        "logged": target.logged._asdict() if target.logged else None,
    }
    content |= {"recommended": result.recommended.id if result.recommended else None, "reason": result.reason}
    content["trust"] = result.trust and result.trust.to_dict()
    if result.vendor_settings:
        content["vendor"] = result.vendor_settings.to_dict()
    elif result.vendor_blocks:
        content["vendor_blocks"] = {name: block.to_dict() for name, block in result.vendor_blocks.items()}
    return document(
        **content,
        designs=list(listed_designs(result)),
        skipped=dict(result.skipped),
        notes=result.notes,
        model_warnings=process.uncertainty.warnings,
        warnings=result.warnings,
        findings=result.findings,
    )
