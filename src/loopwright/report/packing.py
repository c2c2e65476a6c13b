"""A figure in a small share of its size, for the thousands of pages that a batch writes. `base.html` unpacks it."""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np

from loopwright.report.charts import Spec

# A line keeps at least this many levels over the bulk of its values, which is many times a screen's pixels.
_LEVELS = 10_000
# The bulk lies between these percentiles, so that an outlier does not coarsen the rest.
_BULK = (5, 95)
_SHORT = 50
# A browser counts exactly up to 2^53.
_MOST_COUNTS = 1e15


def packed(figure: Spec) -> str:
    """The figure as compressed JSON in Base64, with each long list of coordinates as its changes in whole counts."""
    traces = [_packed_trace(trace, figure["layout"]) for trace in figure["data"]]
    text = json.dumps(figure | {"data": traces}, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()


def _packed_trace(trace: Spec, layout: Spec) -> Spec:
    """On a logarithmic axis the small values matter as much as the large, so those lists stay as they are."""
    # Stacked plots share the x axis. A trace names its y axis as "y2", which the layout calls "yaxis2".
    axes = {"x": "xaxis", "y": "yaxis" + trace.get("yaxis", "y").removeprefix("y")}
    linear = [name for name, axis in axes.items() if name in trace and layout.get(axis, {}).get("type") != "log"]
    return trace | {name: _as_changes(trace[name]) for name in linear}


def _as_changes(coordinates: list[float | None]) -> Any:
    """A count is ten to the `exponent`. A gap stays None."""
    if len(coordinates) < _SHORT:
        return coordinates
    values = np.array(coordinates, dtype=float)
    present = np.isfinite(values)
    known = values[present]
    if len(known) == 0 or (spread := np.ptp(np.percentile(known, _BULK)) or np.ptp(known)) == 0:
        return coordinates
    exponent = math.floor(math.log10(max(spread / _LEVELS, 10 * np.abs(known).max() / _MOST_COUNTS, 1e-300)))
    changes = np.full(len(values), None)
    changes[present] = np.diff(np.round(known / 10.0**exponent), prepend=0).astype(np.int64)
    return {"exponent": exponent, "changes": changes.tolist()}
