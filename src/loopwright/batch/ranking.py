"""Which loops most need attention."""

from collections.abc import Mapping
from typing import Any

RISKY = ("unstable", "fragile")
STATUSES = {
    "tuned": "tuned",
    "diagnosed": "diagnosed",
    "declined": "declined",
    "needs-columns": "with columns to name",
    "failed": "failed",
}
# Verdicts and grades of the present settings, most urgent first. The Harris index has no say, since that of a
# healthy level is near zero.
_NEEDS = (
    *("unstable", "frozen-sensor", "valve", "saturation", "tuning", "oscillation", "fragile", "outside"),
    *("offset", "sluggish", "sensor", "manual"),
)


def need_of(row: Mapping[str, Any]) -> str | None:
    """The loop's most urgent fault. Being in manual is none, where the log is a test."""
    verdict = None if (row.get("verdict"), row["status"]) == ("manual", "tuned") else row.get("verdict")
    return next((need for need in _NEEDS if need in (verdict, row.get("present"))), None)


def urgency(row: Mapping[str, Any]) -> tuple[bool, float, int, float, str]:
    """Loops with a fault, by their importance and by its kind and size; then the rest, by what retuning would gain."""
    importance = 1.0 if row.get("importance") is None else row["importance"]
    if need := need_of(row):
        size = {"valve": "stiction_score", **dict.fromkeys(RISKY, "present_ms")}.get(need, "op_swing")
        return not importance, -importance, _NEEDS.index(need), -(row.get(size) or 0.0), row["name"]
    if (gain := row.get("improvement_percent")) is not None:
        return not importance, 0.0, len(_NEEDS), -gain * importance, row["name"]
    return not importance, 0.0, len(_NEEDS) + 1 + list(STATUSES).index(row["status"]), -importance, row["name"]
