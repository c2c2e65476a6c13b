"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

FORMAT = 1


def document(**content: Any) -> dict[str, Any]:
    """The content under its format number, with every undefined or infinite figure as None."""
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
