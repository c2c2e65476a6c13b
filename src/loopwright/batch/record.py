"""The schema of the record that a batch keeps for each finished loop."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

from loopwright.diagnosis.clues import Clues


class SummaryRow(BaseModel):
    """A loop's line of the summary, as far as the ranking and the links depend on it. Other columns pass through."""

    model_config = ConfigDict(extra="allow", strict=True)

    status: Literal["tuned", "diagnosed", "declined", "needs-columns", "failed"]
    message: str = ""
    present: Literal["sound", "fragile", "unstable"] | None = None
    present_ms: float | None = None
    improvement_percent: float | None = None
    verdict: str | None = None
    stiction_score: float | None = None
    period_s: float | None = None
    op_swing: float | None = None
    pvs: list[str] | None = None
    diagnosis_report: str | None = None
    report: str | None = None
    design: str | None = None
    tag: str | None = None
    start: float | None = None
    end: float | None = None
    trend: list[float | None] | None = None
    clues: Clues | None = None


class Record(BaseModel):
    """`fingerprint` is a hash of the log, the options and the release that gave the row."""

    format: int
    fingerprint: str
    row: SummaryRow
