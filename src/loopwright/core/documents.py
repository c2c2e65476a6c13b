"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

from loopwright.core.findings import findings_of

FORMAT = 1


def document(**content: Any) -> dict[str, Any]:
    """The content under its format number, with every undefined or infinite figure as None.

    Where there are `warnings`, they and any `notes` are listed again as `findings`, with their codes.
    """
    if "warnings" in content:
        findings = content.get("findings", findings_of(content["warnings"], content.get("notes", ())))
        content["findings"] = [vars(finding) for finding in findings]
    return {"format": FORMAT, **plain(content)}


def to_json(content: Mapping[str, Any]) -> str:
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    """The value in the types of JSON, with None for every number that is not finite."""
    if hasattr(value, "tolist"):
        is_curve = getattr(value, "ndim", 0) == 1 and getattr(value, "dtype", None) == "float64"
        value = value.tolist()
        if is_curve:
            return [number if math.isfinite(number) else None for number in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
