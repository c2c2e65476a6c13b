"""The action is right or the log is declined, and no planned test is taken for routine operation."""

import numpy as np
import pytest

import loopwright as lw

import awkward_tests
from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, steps

LAG = {"gain": 2.0, "lag": 40.0, "delay": 7.3}


def noise(count, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_baseline_that_rises_by_chance_does_not_reverse_the_action(seed):
    # A steady drift with a negative, lagged integrator has the very shape of this response.
    op = steps(1080, (10, 5))
    pv = open_loop({"gain": 1.2, "lag": 180.0, "delay": 0.0}, op) + 0.5 * np.arange(1080) / 1080
    pv += 0.03 * coloured(np.random.default_rng(seed), 1080, 3) + 0.01 * np.minimum(np.arange(1080) - 10, 0)
    fit = lw.identify(as_log(pv, op))
    assert (fit.action, fit.gain / fit.lags[0]) == ("reverse", pytest.approx(1.2 / 180, rel=0.15))


@pytest.mark.slow
def test_a_smooth_nonlinear_heat_up_is_a_response():
    log, _ = awkward_tests.make(awkward_tests.batch_heater, 50)
    assert lw.identify(log).action == "reverse"


@pytest.mark.slow
@pytest.mark.parametrize("rows", [200, 3000])
def test_a_tank_that_fills_until_it_overflows_is_a_response(rows):
    op = steps(rows, (2, 50))
    fit = lw.identify(as_log(np.minimum(np.cumsum(op) * 2.6 / rows, 60) + noise(rows, 0.2), op))
    slope = fit.gain / (fit.lags[0] if fit.structure in ("fopdt", "sopdt") else 1)
    assert (fit.action, slope) == ("reverse", pytest.approx(2.6 / rows, rel=0.4))
    assert fit.warnings


def test_a_level_that_keeps_falling_after_a_step_up_is_reverse_acting():
    op = steps(600, (200, 5))
    pv = open_loop({"gain": 0.004, "delay": 4.0, "integrating": True}, op) - 0.03 * np.arange(600) + noise(600, 0.05)
    fit = lw.identify(as_log(pv, op))
    assert (fit.action, fit.gain) == ("reverse", pytest.approx(0.004, rel=0.05))


@pytest.mark.slow
def test_an_action_that_the_log_contradicts_is_declined():
    op = steps(700, (50, 5), (380, 0))
    log = as_log(open_loop(LAG, op) + noise(700, 0.05), op)
    assert lw.identify(log, action="reverse").gain == pytest.approx(2, rel=0.02)
    with pytest.raises(lw.DeclinedError, match="contradicts `action`"):
        lw.tune(log, action="direct")
    with pytest.raises(lw.InputError, match="needs reverse action"):
        lw.tune("2/(s+1)", action="direct")


def test_a_staircase_gives_the_gain_at_each_level():
    op = np.repeat([*range(0, 60, 10), *range(60, -1, -10)], 50).astype(float)
    flow = 7 * np.tanh(op / 40)
    fit = lw.identify(as_log(open_loop({"gain": 1.0, "lag": 3.0, "delay": 1.0}, flow) + noise(len(op), 0.02), op))
    assert [local.gain for local in fit.local_gains] == pytest.approx(np.diff(flow[:350:50]) / 10, abs=0.003)
    assert "gain-varies" in [finding.code for finding in fit.findings]
    steepest = lw.tf(f"{flow[50] / 10}*exp(-1.5s)/(3s+1)")
    assert lw.margins(steepest, lw.tune(fit, compare=False).recommended.controller).peak < 2


def test_a_random_op_whose_pv_answers_within_the_row_is_a_test():
    op = np.append(np.zeros(50), np.random.default_rng(0).uniform(-5, 5, 951))
    pv = open_loop({"gain": -2.0, "lag": 3.0, "delay": 0.0}, op)[1:] + noise(1000, 0.05)
    fit = lw.identify(as_log(pv, op[:-1]))
    assert (fit.experiment, fit.gain, fit.lags[0]) == ("open-loop", *(pytest.approx(x, rel=0.03) for x in (-2, 3)))


@pytest.mark.parametrize("op", [5 * np.sin((np.arange(300) / 50) ** 2), np.clip(np.arange(300) / 10 - 5, 0, 10)])
def test_a_simulation_without_noise_is_not_taken_for_feedback(op):
    fit = lw.identify(as_log(open_loop({"gain": 2.0, "lag": 3.0, "delay": 0.0}, op), op))
    assert (fit.experiment, fit.gain) == ("open-loop", pytest.approx(2, rel=0.01))


def test_a_smooth_op_is_a_test_though_the_pv_is_clipped():
    time = np.arange(1000)
    op = sum(np.sin(time / period + period) for period in (9, 17, 31, 55, 90))
    pv = open_loop({"gain": 2.0, "lag": 40.0, "second_lag": 15.0, "delay": 2.0}, op) + noise(1000, 0.02)
    fit = lw.identify(as_log(np.minimum(pv, 0.8 * pv.max()), op))
    assert (fit.experiment, fit.gain) == ("open-loop", pytest.approx(2, rel=0.03))


def test_the_user_can_say_that_the_loop_was_in_manual():
    # A fast process that answers within the row looks like a proportional controller.
    op = np.append(0, 5 * coloured(np.random.default_rng(0), 900, 30))
    pv, op = open_loop({"gain": 2.0, "lag": 0.5, "delay": 0.0}, op)[1:] + noise(900, 0.05), op[:-1]
    with pytest.raises(lw.DeclinedError, match='test="manual"'):
        lw.identify(as_log(pv, op))
    fit = lw.identify(as_log(pv, op), test="manual")
    assert (fit.experiment, fit.gain) == ("open-loop", pytest.approx(2, rel=0.03))
    with pytest.raises(lw.DeclinedError, match="routine operation"):
        lw.identify(as_log(pv, op), test="auto")
    with pytest.raises(lw.InputError, match="Choose from: manual, auto"):
        lw.identify(as_log(pv, op), test="hand")


def test_a_refusal_names_the_columns_and_a_part_that_works():
    op = steps(1500, (100, 5), (400, 0), (700, 4), (800, -3), (1000, 2), (1200, -4))
    pv = open_loop(LAG, op) + noise(1500, 0.05)
    pv[420:] = 150 * coloured(np.random.default_rng(1), 1080, 5)
    with pytest.raises(lw.DeclinedError, match=r"columns taken were PV 'PV', OP 'OP'.*start=\"0\" end=\"399\""):
        lw.identify(as_log(pv, op))


def test_a_set_point_step_that_is_lost_in_the_loads_is_admitted():
    setpoint = steps(900, (300, 0.3))
    load = 3 * coloured(np.random.default_rng(0), 900, 30)
    with pytest.raises(lw.DeclinedError, match=r"set point moves by 0\.3, which is too little"):
        lw.identify(as_log(*closed_loop(LAG, pid_law(0.3, 0.01), setpoint, noise(900, 0.02), load), setpoint))
