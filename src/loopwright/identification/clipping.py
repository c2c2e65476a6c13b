"""A transmitter at the end of its range."""

from dataclasses import replace

import numpy as np

from loopwright.core.arrays import frozen
from loopwright.core.findings import Coded
from loopwright.core.text import figure
from loopwright.identification.residuals import runs_of
from loopwright.logs.log import Log

_PEGGED_ROWS = 15


def without_clipping(log: Log) -> Log:
    """A noisy PV that stands dead still at its extreme is a pegged transmitter, and those rows say nothing."""
    pv = log.pv.values
    starts, lengths = runs_of(pv)
    pegged = np.isin(pv[starts], [np.nanmin(pv), np.nanmax(pv)]) & (lengths >= _PEGGED_ROWS) & (starts > 0)
    others = pv[~np.repeat(pegged, lengths) & np.isfinite(pv)]
    noisy = (
        len(others) > 20 and np.mean(np.diff(np.sign(np.diff(others))) != 0) > 0.2 and np.mean(lengths[~pegged]) < 1.5
    )
    if not (pegged.any() and noisy):
        return log
    rows = np.repeat(pegged, lengths)
    warning = Coded(
        "clipped-pv",
        f"The PV is clipped at {figure(pv[rows][0])} for {100 * rows.mean():.0f} % of the log, as if the "
        "transmitter were at its limit. Those rows were left out; keep the test within its range.",
    )
    return replace(
        log, pv=replace(log.pv, values=frozen(np.where(rows, np.nan, pv))), warnings=(*log.warnings, warning)
    )
