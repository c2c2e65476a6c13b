"""Signals that are not what the process saw or did, and options that must not force a wrong model."""

import numpy as np
import pytest

import loopwright as lw

from simulated_logs import as_log, closed_loop, open_loop, pid_law, steps

LAG = {"gain": 2.0, "lag": 30.0, "delay": 5.0}


def noise(count, size=0.1, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def codes(result):
    return [finding.code for finding in result.findings]


def test_a_held_pv_sets_the_scan():
    op = steps(900, (95, 8), (505, 0))
    result = lw.tune(as_log(np.repeat((open_loop(LAG, op) + noise(900))[::10], 10), op), compare=False)
    assert ("held-pv" in codes(result), result.problem.target.scan, result.warnings) == (True, 10, ())
    assert result.fit.delay + sum(result.fit.lags) == pytest.approx(35, rel=0.04)
    assert lw.margins("2exp(-10s)/(30s+1)", result.recommended.controller).peak < 1.7


def test_a_coarse_pv_on_a_ramp_is_not_taken_for_a_held_one():
    op = steps(900, (100, 5), (500, 0))
    fit = lw.identify(as_log(np.round(open_loop({"gain": 0.04, "delay": 5.0, "integrating": True}, op)), op))
    assert ("held-pv" in codes(fit), fit.gain) == (False, pytest.approx(0.04, rel=0.02))


def test_noise_on_a_measured_op_is_taken_off():
    op = steps(400, (80, 6))
    fit = lw.identify(as_log(open_loop(LAG, op) + noise(400), op + noise(400, 0.3, seed=1)))
    assert ("noisy-op" in codes(fit), fit.warnings) == (True, ())
    assert (fit.gain, fit.delay + sum(fit.lags)) == pytest.approx((2, 35), rel=0.04)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tank_that_runs_over_or_dry(sign):
    op = sign * steps(600, (60, 30), (400, -20))
    level = np.zeros(600)
    for row in range(4, 600):
        level[row] = np.clip(level[row - 1] + 0.01 * op[row - 4], -50, 50)
    fit = lw.identify(as_log(level + noise(600, 0.2), op))
    assert ("clipped-pv" in codes(fit), fit.gain) == (True, pytest.approx(0.01, rel=0.03))


def test_a_step_during_a_warm_up_is_flagged():
    pv = 35 * (1 - np.exp(-np.arange(500) / 300)) + noise(500, 0.05)
    assert "no-baseline" in codes(lw.identify(as_log(pv, steps(500, (3, 60)))))


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [1, 3])
def test_a_pv_that_only_follows_the_day_is_declined(cycles):
    pv = -2 * np.cos(2 * np.pi * cycles * np.arange(1440) / 1440) + noise(1440, 0.05)
    with pytest.raises(lw.DeclinedError):
        lw.identify(as_log(pv, steps(1440, (330, 20))))


@pytest.mark.parametrize("curve", [lambda op: np.maximum(op - 25, 0), lambda op: 2 * np.expm1(op / 25)])
def test_a_gain_that_starts_small_is_not_taken_for_dead_time(curve):
    op = np.repeat(np.arange(0.0, 90, 10), 60)
    fit = lw.identify(as_log(open_loop({"gain": 1.0, "lag": 5.0, "delay": 2.0}, curve(op)) + noise(540), op))
    assert ("gain-varies" in codes(fit), fit.delay + sum(fit.lags)) == (True, pytest.approx(7, rel=0.05))


def test_a_loop_that_rings_keeps_the_model_that_reproduces_it():
    truth, setpoint = {"gain": 2.0, "lag": 120.0, "second_lag": 15.0, "delay": 6.0}, steps(1500, (50, 30), (800, 0))
    fit = lw.identify(as_log(*closed_loop(truth, pid_law(6.0, 0.1, limit=40), setpoint, noise(1500)), setpoint))
    assert (fit.gain, *fit.lags) == pytest.approx((2, 120, 15), rel=0.05)


def test_a_zero_cannot_smuggle_in_the_wrong_action():
    op = np.clip((np.arange(700) - 100) / 20, 0, None)
    with pytest.raises(lw.DeclinedError, match="needs reverse action"):
        lw.identify(as_log(open_loop(LAG, op) + noise(700), op), action="direct")


def test_a_relay_may_be_called_a_test_in_auto():
    level = 5.0

    def relay(setpoint, pv):
        nonlocal level
        if abs(pv) > 0.3:
            level = -5.0 * np.sign(pv)
        return level

    pv, op = closed_loop(LAG, relay, np.zeros(500), noise(500, 0.02))
    fit = lw.identify(as_log(pv, op, np.zeros(500)), test="auto")
    assert (fit.experiment, fit.gain / fit.lags[0]) == ("closed-loop", pytest.approx(2 / 30, rel=0.05))


def test_unsigned_present_gains_on_a_direct_acting_loop_get_a_hint():
    assert "wrong-sign" in codes(lw.tune("-2exp(-5s)/(30s+1)", pid="kc=1,ti=30", method="simc"))
