"""A static curve followed by lags, from tests at several levels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import loopwright as lw

from simulated_logs import open_loop

SHARED = Path(__file__).parents[3] / "shared"
LEVELS = [20, 35, 50, 65, 80, 65, 50, 35, 20]


def valve(op):
    return 100 * 30 ** (np.asarray(op) / 100 - 1)


def staircase(curve, levels=LEVELS, backlash=0.0, seed=0):
    op = np.repeat(levels, 60).astype(float)
    stem = op.copy()
    for row in range(1, len(op)):
        stem[row] = np.clip(stem[row - 1], op[row] - backlash / 2, op[row] + backlash / 2)
    pv = curve(op[0]) + open_loop({"gain": 1.0, "lag": 8.0, "delay": 2.0}, curve(stem) - curve(op[0]))
    noise = 0.05 * np.random.default_rng(seed).standard_normal(len(op))
    return pd.DataFrame({"time (s)": np.arange(len(op)), "OP (%)": op, "PV": pv + noise})


@pytest.fixture(scope="module")
def fit():
    return lw.identify(staircase(valve), validate=staircase(valve, [30, 72, 45, 25, 60], seed=1))


def test_an_equal_percentage_valve_is_found(fit):
    ops, pvs = np.transpose(fit.curve)
    assert fit.structure == "static-curve"
    assert pvs == pytest.approx(valve(ops), rel=0.02)
    assert (fit.lags[0], fit.delay) == pytest.approx((8, 2), rel=0.05)
    assert fit.validation.rms < 0.2 < 2 < fit.validation.linear_rms
    assert fit.to_dict().keys() >= fit.linear.to_dict().keys()


@pytest.mark.slow
def test_a_characteriser_from_the_log_alone_holds_on_the_true_valve(fit, tmp_path):
    fit.save(tmp_path / "valve.toml")
    assert lw.load_model(tmp_path / "valve.toml").steady_states.at(float(valve(58))).op == pytest.approx(58, abs=0.3)
    design = lw.tune(fit, method="characteriser", type="pi").recommended
    for op in (32, 55, 77):
        plant = lw.tf(f"{valve(op) * np.log(30) / 100}*exp(-2.5s)/(8s+1)")
        assert 1.3 < lw.margins(plant, design.controller.linearised_at(float(valve(op)))).ms < 1.7


def test_tuning_takes_the_curve_only_for_a_move_on_it(fit):
    plain, low = (lw.tune(fit, method="optimal", type="pi", **more) for more in ({}, {"moves": (8, 12)}))
    assert plain.fit is fit.linear
    assert low.fit is fit
    assert low.recommended.controller.kp > 2 * plain.recommended.controller.kp


@pytest.mark.slow
def test_backlash_is_not_taken_for_bends():
    levels = [20, 50, 35, 80, 60, 70, 25, 45, 30, 75, 55, 65]
    found = lw.identify(staircase(valve, levels, backlash=6.0))
    ops, pvs = np.transpose(found.curve)
    assert found.backlash == pytest.approx(6, rel=0.1)
    assert pvs == pytest.approx(valve(ops), rel=0.04)
    assert lw.identify(staircase(lambda op: 0.8 * op, levels, backlash=6.0)).structure != "static-curve"


def test_a_linear_process_stays_linear_unless_a_curve_is_asked_for():
    log = staircase(lambda op: 90 - 0.8 * op)
    assert lw.identify(log).structure == "fopdt"
    ops, pvs = np.transpose(lw.identify(log, model="static-curve").curve)
    assert pvs == pytest.approx(90 - 0.8 * ops, abs=0.05)


@pytest.mark.slow
@pytest.mark.skipif(not SHARED.is_dir(), reason="those logs are not here")
def test_the_valve_staircase_and_a_measured_tank():
    ops, pvs = np.transpose(lw.identify(SHARED / "faults" / "logs" / "valve-staircase.csv").curve)
    assert pvs == pytest.approx(7 * np.tanh(2.5 * ops / 100) / np.tanh(2.5), abs=0.02)
    tank = lw.identify(SHARED / "logs" / "labvolt-tank-level-random-steps.csv")
    assert tank.rms < tank.linear.rms / 2
