"""Three days of a small simulated site, as a historian would export them."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Floats

NAME = "simulated-site.csv"
_STEP, _ROWS, _FIRST = 30, 3 * 2880, datetime(2026, 6, 1)


class _Loop(NamedTuple):
    """Times are in rows. `band` is that of a sticking valve, and `later_kc` the gain from halfway on."""

    level: float
    lag: float
    delay: int
    kc: float
    ti: float
    wander: float
    band: float = 0.0
    later_kc: float | None = None
    upset_by: str | None = None


_LOOPS = {
    "FIC101": _Loop(48, 1, 0, 0.2, 2, 0.1, band=2),
    "PIC102": _Loop(32, 3, 1, 0.5, 5, 0.1, upset_by="FIC101"),
    "TIC103": _Loop(85, 10, 4, 1, 10, 0.5, later_kc=3.15),
    "TIC104": _Loop(64, 10, 4, 3.15, 10, 0.5, later_kc=1),
    "PIC105": _Loop(41, 6, 1, 1.5, 6, 0.4),
    "FIC106": _Loop(57, 1, 0, 0.3, 1.5, 0.4),
}


def _run(loop: _Loop, loads: Floats, noise: Floats) -> tuple[list[float], list[float]]:
    """The PV's distance from its set point, and the OP's from 50."""
    pv, op, stem = [0.0], [0.0], [0.0] * (loop.delay + 1)
    state, share = 0.5, 1 - math.exp(-1 / loop.lag)
    for row in range(1, _ROWS):
        state += share * (stem[-1 - loop.delay] + loads[row] - state)
        pv.append(state + noise[row])
        kc = loop.later_kc if loop.later_kc and row > _ROWS / 2 else loop.kc
        op.append(op[-1] - kc * (pv[-1] - pv[-2] + pv[-1] / loop.ti))
        pull = op[-1] - stem[-1]
        stem.append(op[-1] - math.copysign(loop.band / 5, pull) if abs(pull) >= 0.8 * loop.band else stem[-1])
    return pv, op


def example_export() -> bytes:
    from scipy.signal import lfilter

    random, columns = np.random.default_rng(0), dict[str, Floats]()
    for tag, loop in _LOOPS.items():
        loads = lfilter([0.2 * loop.wander], [1, -0.98], random.standard_normal(_ROWS)) + loop.band / 4
        if loop.upset_by:
            loads += columns[f"{loop.upset_by}.PV"] - columns[f"{loop.upset_by}.SP"]
        pv, op = _run(loop, loads, 0.03 * random.standard_normal(_ROWS))
        signals = {"SP": np.full(_ROWS, loop.level), "PV": np.add(pv, loop.level), "OP": np.add(op, 50)}
        columns |= {f"{tag}.{role}": values for role, values in signals.items()}
    lines = [
        f"{_FIRST + timedelta(seconds=_STEP * index)}," + ",".join(f"{value:.3f}" for value in row)
        for index, row in enumerate(np.column_stack(list(columns.values())).tolist())
    ]
    return "\n".join([",".join(["Time", *columns]), *lines, ""]).encode()
