"""How well a loop holds its set point: the Harris index, sluggishness, and the work that the valve does."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from loopwright.core.arrays import Floats
from loopwright.diagnosis.oscillation import DAY
from loopwright.diagnosis.signals import EvenRecord, autocorrelation, block_means, standardised

_ORDER = 20
_ROWS_PER_TERM = 10
_MOST_ROWS = 20_000
_LONGEST_DELAY = 60
# A delay is taken only if it fits better than a shorter one by this much, in deviance.
_CLEARLY_BETTER = 6.0
_POOR_INDEX = 0.3
_SLOW_DEAD_TIMES = 10
_INTEGRAL_LED = 0.6
# Under sound settings, the errors from a smooth load last for a few integral times.
_SLOW_INTEGRAL_TIMES = 7
_DAILY = 0.25


class Travel(NamedTuple):
    """Both are for an hour. `distance` is in OP units."""

    distance: float
    reversals: float


def travel_of(record: EvenRecord) -> Travel:
    moves = np.diff(record.op)[record.known[1:] & record.known[:-1]]
    moves, hours = moves[moves != 0], max(len(moves), 1) * record.interval / 3600
    return Travel(float(np.abs(moves).sum() / hours), float(np.count_nonzero(np.diff(np.sign(moves))) / hours))


def _mean_square_left(target: Floats, columns: Floats) -> float:
    weights = np.linalg.lstsq(columns.T @ columns, columns.T @ target, rcond=1e-12)[0]
    return float(np.mean((target - columns @ weights) ** 2))


def likely_delay(record: EvenRecord) -> int:
    """The rows of dead time, beyond the first, with which the OP best predicts the PV. Feedback makes it rough."""
    pv, op = standardised(record.pv[:_MOST_ROWS]), standardised(record.op[:_MOST_ROWS])
    # No controller ends an error within the dead time, so that cannot be much longer than errors last.
    lasting = int(np.argmax(autocorrelation(record.error[:_MOST_ROWS]) < 0))
    longest = min(_LONGEST_DELAY, len(pv) // _ROWS_PER_TERM, 2 * lasting + 1)
    pvs, ops = (sliding_window_view(values, longest + 2)[:, ::-1] for values in (pv, op))
    columns = np.column_stack([pvs[:, :4], np.ones(len(pvs)), ops[:, 1:]])
    products, own = columns.T @ columns / len(pvs), min(4, pvs.shape[1]) + 1
    left = []
    for lag in range(longest):
        used = [*range(1, own), own + lag, own + lag + 1]
        weights = np.linalg.lstsq(products[np.ix_(used, used)], products[used, 0], rcond=1e-12)[0]
        left.append(max(products[0, 0] - weights @ products[used, 0], 0.0))
    deviance = len(pvs) * np.log(np.array(left) + 1e-12)
    return int(np.argmax(deviance <= deviance.min() + _CLEARLY_BETTER))


def harris_index(error: Floats, delay: int) -> float | None:
    """The share of the mean square error that no controller could have removed, with `delay` rows of dead time.

    It is what the error's own past cannot predict that far ahead (Desborough and Harris 1992).
    """
    order = min(_ORDER, (len(error) - delay) // _ROWS_PER_TERM)
    if order < 2 or not error.std():
        return None
    history = sliding_window_view(standardised(error), order + delay + 1)
    history = history[:: len(history) // (10 * _MOST_ROWS) + 1]
    left = _mean_square_left(history[:, -1], history[:, :order]) * len(history) / (len(history) - order)
    return min(left * float(error.var() / np.mean(error**2)), 1.0)


def slow_recovery(record: EvenRecord, delay: int, harris: float) -> float | None:
    """The seconds that errors last, if that is far longer than the dead time and the integral alone removes them.

    A level that is left to swing on purpose is under proportional control, and so does not count.
    """
    correlation = autocorrelation(record.error)
    lasting = int(np.argmax(correlation < correlation[1] / np.e))
    if harris > _POOR_INDEX or not _SLOW_DEAD_TIMES * (delay + 1) <= lasting <= len(record) / 10:
        return None
    if correlation[round(DAY / record.interval) :][:1].sum() > _DAILY:
        return None  # the errors last because the weather does
    error, op = (block_means(values, lasting // 4) for values in (record.error, record.op))
    led = abs(np.mean(standardised(np.diff(op)) * standardised(error[1:] + error[:-1])))
    terms = np.column_stack([np.diff(error), (error[1:] + error[:-1]) / 2 * (lasting // 4)])
    kc, ki = np.linalg.lstsq(terms, np.diff(op))[0]
    is_slow = led >= _INTEGRAL_LED and lasting * abs(ki) >= _SLOW_INTEGRAL_TIMES * abs(kc)
    return lasting * record.interval if is_slow else None
