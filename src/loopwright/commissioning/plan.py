"""A plant test as it is to be run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from loopwright.core.documents import document, plain
from loopwright.core.findings import Finding, findings_of
from loopwright.core.notebook import PlottedInNotebooks
from loopwright.core.text import format_number, printable
from loopwright.simulation.response import Trace


@dataclass(frozen=True, eq=False)
class Plan(PlottedInNotebooks):
    """The steps of a plant test, as `plan` returns them. Times are in seconds.

    Attributes
    ----------
    test : {"manual", "auto"}
        The controller's mode. The steps move the OP in manual, and the set point in auto.
    steps : tuple of (float, float)
        When to make each step, from the start of the log, and its size. They add up to zero.
    duration : float
        When to stop logging.
    interval : float
        The longest time between the log's rows.
    pv_swing : float
        How far the PV is expected to go from where it starts.
    abort_at : float
        The distance of the PV from its start at which to undo the step.
    enough : bool or None
        For a log as the source, whether it already fixes the settings. The plan is then not needed.
    expected : Trace
        The signals on the rough model, as changes from the start.
    warnings, notes : tuple of str

    Examples
    --------
    >>> import loopwright as lw
    >>> planned = lw.plan("2*exp(-3*s)/(10*s+1)", swing=4, noise=0.05)
    >>> sum(size for _, size in planned.steps), planned.abort_at
    (0.0, 4.0)
    """

    test: Literal["manual", "auto"]
    steps: tuple[tuple[float, float], ...]
    duration: float
    interval: float
    pv_swing: float
    abort_at: float
    enough: bool | None
    expected: Trace = field(repr=False)
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes, each with its stable code."""
        return findings_of(self.warnings, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Give the plan as strict JSON data."""
        names = ("test", "steps", "duration", "interval", "pv_swing", "abort_at", "enough")
        plan = {name: getattr(self, name) for name in names}
        return document(plan=plan, warnings=self.warnings, notes=self.notes, findings=self.findings)

    def __repr__(self) -> str:
        steps = ", ".join(f"{size:+g} at {time:g} s" for time, size in self.steps)
        return f"In {self.test}: {steps}; log every {format_number(self.interval)} s until {self.duration:g} s"


@dataclass(frozen=True, eq=False, repr=False)
class GroupPlan(Plan):
    """The test of loops that interact. `steps` are those of all; the other figures of one PV are the first loop's.

    Attributes
    ----------
    pairs : tuple of (str, str)
        The PV and the OP of each loop, in the order in which they are stepped.
    loops : mapping of str to Plan
        By the name of each PV, its loop's own steps, and its swing, limit and signals over the whole test.
    """

    pairs: tuple[tuple[str, str], ...]
    loops: Mapping[str, Plan]

    def to_dict(self) -> dict[str, Any]:
        """Give the plan as strict JSON data."""
        content = super().to_dict()
        own = (
            {"steps": each.steps, "pv_swing": each.pv_swing, "abort_at": each.abort_at} for each in self.loops.values()
        )
        loops = [{"pv": pv, "op": op, **part} for (pv, op), part in zip(self.pairs, own, strict=True)]
        return content | {"plan": content["plan"] | {"loops": plain(loops)}}

    def __repr__(self) -> str:
        return "\n".join(f"{printable(pv)}. {part!r}" for pv, part in self.loops.items())
