"""Signals of which a historian has stored only some points, drawn again between those.

Compression keeps the corners of a curve, so points that lie close are joined by lines. Across a silence that is
unusually long for its signal, the value is held.
"""

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.core.findings import code_of, values_of
from loopwright.logs.log import Log
from loopwright.logs.recording import last_before

# A signal with fewer values than this is stepped or switched.
_MANY_LEVELS = 20
# A long silence, in the signal's usual ones and in its longer ones.
_LONG_USUAL, _LONG_RARE = 25, 4
# The grid has at most this many rows for each of the log.
_MOST_FILLING = 8


def stored_on_change(log: Log) -> set[str]:
    """The names of the signals that the reader has held between their stored points."""
    return {values_of(note)["name"] for note in log.notes if code_of(note) == "stored-on-change"}


def scan_of(times: Floats) -> float:
    """The interval at which the signals seem to have been sampled, before they were compressed."""
    steps = np.diff(times)
    return max(float(np.median(steps)), float(steps.mean()) / _MOST_FILLING)


def _long_silence(times: Floats) -> float:
    steps = np.diff(times)
    return max(_LONG_USUAL * float(np.median(steps)), _LONG_RARE * float(np.quantile(steps, 0.99)))


def redrawn(times: Floats, held: Floats, grid: Floats, *, steps: bool = False) -> Floats:
    """A signal that is held from row to row, at the grid's times. With `steps`, bold moves stay steps."""
    stored = np.flatnonzero(np.append(True, held[1:] != held[:-1]))
    times, values = times[stored], held[stored]
    before = last_before(times, grid + 1e-6)
    if len(np.unique(values)) < _MANY_LEVELS:
        return np.asarray(values[before])
    moves = np.abs(np.diff(values, append=values[-1]))
    is_held = np.diff(times, append=np.inf) > _long_silence(times)
    if steps and np.median(np.diff(times)) > _LONG_USUAL * (grid[1] - grid[0]):
        is_held |= moves > 0
    return np.where(is_held[before], values[before], np.interp(grid, times, values))


def redrawn_pv(log: Log, measured: Mask, grid: Floats) -> tuple[Floats, Mask]:
    """The PV at the grid's times, and where it is known. Only `measured` rows count."""
    times, values = log.time[measured], log.pv.values[measured]
    if log.pv.name in stored_on_change(log):
        return redrawn(times, values, grid), np.isfinite(log.pv.values)[last_before(log.time, grid + 1e-6)]
    # Here a row without a value may be bad or merely not stored. A value that is stored again has not changed.
    long = np.diff(times, append=times[-1]) > _long_silence(times)
    unchanged = long & (np.diff(values, append=np.nan) == 0)
    unchanged |= long & np.roll(unchanged, -1)
    before = last_before(times, grid + 1e-6)
    following = np.append(values[1:], values[-1])[before]
    return np.where(unchanged[before], following, np.interp(grid, times, values)), ~(long & ~unchanged)[before]
