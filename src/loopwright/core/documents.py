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
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
