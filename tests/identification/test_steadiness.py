"""What a logger or a user does to a log, without changing the process, does not change the advice."""

from functools import cache

import numpy as np
import pytest

import loopwright as lw

from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, steps

ROWS = 400
ALTERATIONS = (
    *("last OP is zero", "first reading is zero", "spike", "row of zeros"),
    *("end is cut", "rows are lost", "other units and sign"),
)


def random_log(seed):
    """The PV and the OP, the set point if the test is in auto, and the times. They are relative to 50 and 40."""
    rng = np.random.default_rng(seed)
    truth = {"gain": rng.choice([-1, 1]) * rng.uniform(0.5, 3), "lag": rng.uniform(8, 40), "delay": rng.uniform(2, 9)}
    truth["second_lag"] = truth["lag"] * rng.uniform(0.05, 0.4)
    noise = 0.04 * (rng.standard_normal(ROWS) + coloured(rng, ROWS, 20))
    plans = [steps(ROWS, (40, 8)), steps(ROWS, (30, 8), (220, 0)), np.repeat(rng.uniform(-8, 8, 10), ROWS // 10)]
    if seed % 4 < 3:
        return open_loop(truth, plans[seed % 4] - plans[seed % 4][0]) + noise, plans[seed % 4], None
    kp, setpoint = 0.6 / truth["gain"], steps(ROWS, (30, 6), (220, 0))
    return *closed_loop(truth, pid_law(kp, kp / truth["lag"]), setpoint, noise), setpoint


def altered(name, pv, op, sp):
    """The log, and the factor by which the controller's gain should change."""
    pv, op, rows = pv.copy(), op.copy(), np.arange(ROWS)
    scale = -1000 if name == "other units and sign" else 1
    if name == "last OP is zero":
        op[-1] = -40
    if name == "first reading is zero":
        pv[0] = -50
    if name == "spike":
        pv[ROWS * 2 // 3] += 4 * np.ptp(pv)
    if name == "row of zeros":
        pv[ROWS // 3], op[ROWS // 3] = -50, -40
    if name == "end is cut":
        rows = rows[:-12]
    if name == "rows are lost":
        rows = rows[rows % 20 != 13]
    return as_log(scale * pv[rows], op[rows], None if sp is None else scale * sp[rows], time=1.0 * rows), 1 / scale


@cache
def advice(seed, name):
    log, factor = altered(name, *random_log(seed))
    design = lw.tune(log, type="pi", compare=False).recommended
    return design.controller.kp / factor, design.controller.ki / factor


@pytest.mark.slow
@pytest.mark.parametrize("name", ALTERATIONS)
@pytest.mark.parametrize("seed", range(4))
def test_the_advice_stays(seed, name):
    assert advice(seed, name) == pytest.approx(advice(seed, "as logged"), rel=0.15)
