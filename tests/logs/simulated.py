"""Simulated plant tests with known values, and the means to write them as files."""

from datetime import datetime, timedelta

import numpy as np

ROWS = 120
TIME = 2.0 * np.arange(ROWS)
OP = np.where(TIME < 40, 40.0, 55.5)
_RESPONSE = 31 * -np.expm1(-np.maximum(TIME - 44, 0) / 40)
PV = np.round(20 + _RESPONSE + np.random.default_rng(1).normal(0, 0.1, ROWS), 2)


def response_to(op):
    """A first-order process with a gain of 2, a lag of ten samples and a little noise."""
    pv = np.full(ROWS, 2.0 * op[0])
    for i in range(1, ROWS):
        pv[i] = pv[i - 1] + 0.1 * (2 * op[i - 1] - pv[i - 1])
    return np.round(pv + np.random.default_rng(8).normal(0, 0.03, ROWS), 2)


def closed_loop():
    """SP, PV and OP of a PI loop with two set-point steps."""
    noise = np.random.default_rng(2).normal(0, 0.05, ROWS)
    sp = np.select([TIME < 30, TIME < 140], [50.0, 60.0], 54.0)
    pv, op, state, integral = np.zeros(ROWS), np.zeros(ROWS), 50.0, 30.0
    for i in range(ROWS):
        pv[i] = round(state + noise[i], 2)
        integral += 0.1 * (sp[i] - pv[i])
        op[i] = round(integral + 0.6 * (sp[i] - pv[i]), 2)
        state += 0.15 * (50 + 2 * (op[i] - 30) - state)
    return sp, pv, op


LOOP_SP, LOOP_PV, LOOP_OP = closed_loop()


def stamps(layout="%Y-%m-%d %H:%M:%S", start=datetime(2024, 3, 14, 11, 58), seconds=TIME):
    return [(start + timedelta(seconds=float(t))).strftime(layout) for t in seconds]


def lines(header, *columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    return rows if header is None else [header, *rows]


def text(rows):
    return ("\n".join(rows) + "\n").encode()


def csv(header, *columns, separator=","):
    return text(lines(header, *columns, separator=separator))


def commas(values):
    return [str(value).replace(".", ",") for value in values]


def replaced(values, where, cell):
    cells = np.array(values, dtype=object)
    cells[where] = cell
    return cells


def assert_reads(log, time=TIME, pv=PV, op=OP, sp=None):
    np.testing.assert_allclose(log.time, time, rtol=0, atol=1e-6)
    np.testing.assert_allclose(log.pv.values, pv, rtol=1e-12)
    np.testing.assert_allclose(log.op.values, op, rtol=1e-12)
    if sp is None:
        assert log.sp is None
    else:
        np.testing.assert_allclose(log.sp.values, sp, rtol=1e-12)


def noted(log, words):
    return any(words in note for note in log.notes)


def codes(sentences):
    return [sentence.code for sentence in sentences]


def assert_clean(log, **expected):
    assert_reads(log, **expected)
    assert not log.warnings
