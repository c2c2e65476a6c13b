"""How a logged OP runs between its rows."""

import numpy as np

from loopwright.core.arrays import Floats, Integers
from loopwright.identification.equations.records import HOLD, LINEAR, LogRecord

# An OP that changes on more than this share of the rows may be a sampled signal, and not a held one.
_BUSY = 0.5


def is_busy(record: LogRecord) -> bool:
    return bool(np.mean(np.diff(record.log.op.values) != 0) > _BUSY)


def op_pieces(record: LogRecord, time: Floats) -> tuple[Integers, Floats]:
    """The rows on which a new piece begins, and the pieces as cubics in `time`. The first is the OP before the log."""
    if record.between == HOLD:
        rows = np.flatnonzero(np.diff(record.op, prepend=record.first_op))
    else:
        rows = np.flatnonzero(np.isin(record.time, record.log.time))
    pieces = np.zeros((len(rows) + 1, 4))
    pieces[:, 0] = np.append(record.first_op, record.op[rows])
    if record.between == LINEAR:
        pieces[1:-1, 1] = np.diff(record.op[rows]) / np.diff(time[rows])
    elif record.between != HOLD and len(rows) > 1:
        from scipy.interpolate import CubicSpline

        pieces[1:-1] = CubicSpline(time[rows], record.op[rows]).c[::-1].T
    return rows, pieces
