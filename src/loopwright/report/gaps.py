"""A line through a log must not bridge the times for which the log has nothing."""

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.findings import code_of
from loopwright.logs.log import Log
from loopwright.report.charts import Spec

# A gap is this many times the usual step. That is a high quantile, since tags may be stamped a moment apart.
_LONG, _USUAL = 5, 0.8


def gaps_in(time: Floats, values: Floats, *, on_change: bool = False) -> Floats:
    """The middle of each gap. A signal that is stored on change rests between its rows, so only bad values count."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < 3:
        return np.empty(0)
    steps = np.diff(time[rows])
    is_gap = steps > _LONG * np.quantile(steps, _USUAL, method="lower")
    if on_change:
        is_gap &= np.diff(rows) > 1
    return np.asarray((time[rows[:-1]] + steps / 2)[is_gap])


def gaps_of(log: Log) -> tuple[Floats, Floats]:
    """Those of the PV, and those of the signals that are held from row to row."""
    on_change = "gaps" not in map(code_of, log.notes)
    return gaps_in(log.time, log.pv.values, on_change=on_change), gaps_in(log.time, log.time, on_change=on_change)


def broken_at(gaps: Floats, trace: Spec) -> Spec:
    """The trace with a point that has no value in each gap."""
    x, y = np.array(trace["x"], dtype=float), np.array(trace["y"], dtype=object)
    places, first = np.unique(np.searchsorted(x, gaps), return_index=True)
    within = (places > 0) & (places < len(x))
    places, times = places[within], gaps[first][within]
    return trace | {"x": np.insert(x, places, times).tolist(), "y": np.insert(y, places, np.array(None)).tolist()}
