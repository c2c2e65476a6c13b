"""What a log made after a change says of the design that was installed."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from loopwright.commissioning.improvement import Improvement
from loopwright.commissioning.settings_in_use import SettingsInUse
from loopwright.commissioning.slips import Agreement
from loopwright.controllers.pid import PID
from loopwright.core.documents import document
from loopwright.core.findings import Finding, findings_of
from loopwright.core.notebook import PlottedInNotebooks
from loopwright.identification.fit import Fit
from loopwright.logs.log import Log
from loopwright.simulation.response import Trace
from loopwright.tuning.result import Result

Outcome = Literal["as-predicted", "settings-differ", "process-differs", "cannot-tell"]


@dataclass(frozen=True, eq=False)
class Verification(PlottedInNotebooks):
    """Whether a loop does what its design predicted, as `verify` returns it. Times are in seconds.

    Attributes
    ----------
    verdict : {"as-predicted", "settings-differ", "process-differs", "cannot-tell"}
        Settings that differ come first, since they are the easier to mend.
    headline, advice : str
        The verdict in words, and what to do next.
    agreement : mapping
        For ``"settings"`` and ``"process"``: ``"same"``, ``"differs"`` or ``"unknown"``.
    slip : str or None
        The likely slip in entering the settings, such as ``"seconds-in-minutes"``.
    designed : PID
        The design's settings.
    in_use : SettingsInUse or None
        What the log shows of ``kp``, ``ki``, ``kd`` and ``b``, each as a ``value`` and a ``doubt``.
    fit : Fit or None
        The process as the log shows it.
    predicted : Trace or None
        What the design's model does with the logged set point. None if the set point never moves.
    improvement : Improvement or None
        Against the earlier log: its ``percent``, with ``low`` and ``high`` as a 95 % interval.
    refined : Result or None
        A new tuning on this log, which is also robust on the earlier one if the process has not changed.
    log, before : Log
    warnings, notes : tuple of str

    Examples
    --------
    >>> import loopwright as lw
    >>> found = lw.verify("simulated-level-in-auto", lw.tune("simulated-level-in-auto", compare=False, type="pi"))
    >>> found.verdict, found.slip
    ('settings-differ', 'not-entered')
    """

    verdict: Outcome
    headline: str
    advice: str
    agreement: Mapping[str, Agreement]
    slip: str | None
    designed: PID
    in_use: SettingsInUse | None
    fit: Fit | None
    predicted: Trace | None = field(repr=False)
    improvement: Improvement | None
    refined: Result | None = field(repr=False)
    log: Log
    before: Log | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The warnings and notes, each with its stable code."""
        return findings_of(self.warnings, self.notes)

    def to_dict(self) -> dict[str, Any]:
        """Give the verification as strict JSON data."""
        refined = self.refined.recommended if self.refined else None
        in_use = self.in_use and {name: getattr(self.in_use, name)._asdict() for name in ("kp", "ki", "kd", "b")}
        verification = {
            "verdict": self.verdict,
            "headline": self.headline,
            "advice": self.advice,
            **self.agreement,
            "slip": self.slip,
            "designed": self.designed.to_dict(),
            "in_use": in_use,
            "model": self.fit and self.fit.model.to_dict(),
            "improvement_percent": self.improvement and self.improvement.percent,
            "improvement": self.improvement and asdict(self.improvement),
            "refined": refined and refined.controller.to_dict(),
        }
        return document(verification=verification, warnings=self.warnings, notes=self.notes, findings=self.findings)

    def __repr__(self) -> str:
        return f"{self.verdict}: {self.headline}"
