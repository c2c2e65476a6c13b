"""Loads, oscillations and faulty valves are fitted apart from the process, or widen its intervals."""

import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular

import loopwright as lw
from loopwright.identification.evidence.kernels import whiten
from loopwright.identification.evidence.segment import Moves, Segment
from loopwright.identification.models.parameters import DELAY, GAIN, LAG, LOAD_TIME
from loopwright.identification.terms.loads import LoadStep
from loopwright.identification.terms.term import TermEffect

from simulated_logs import as_log, closed_loop, open_loop, pid_law, steps

TRUTH = {"gain": 2.0, "lag": 60.0, "second_lag": 10.0, "delay": 6.0}
BUMP = steps(900, (100, 8), (500, 0))


def noise(count, size=0.05, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def warnings_of(result):
    return [finding.code for finding in result.findings if finding.severity == "warning"]


def assert_true_plant(fit, tolerance=0.03):
    assert (fit.gain, *fit.lags) == pytest.approx((2, 60, 10), rel=4 * tolerance)
    assert (fit.gain, fit.delay + sum(fit.lags)) == pytest.approx((2, 76), rel=tolerance)


def test_the_filter_matches_the_covariance_written_out():
    rng = np.random.default_rng(0)
    time, (intensity, lag, variance, memory) = np.cumsum(rng.uniform(0.2, 3, 40)), (0.7, 5.0, 2.0, 3.0)
    since, apart = time - time[0], np.abs(np.subtract.outer(time, time))
    decay = np.exp(-since / lag)
    # That of an integrated Ornstein-Uhlenbeck process.
    wander = 2 * np.minimum.outer(since, since) / lag - 1 + np.add.outer(decay, decay) - np.exp(-apart / lag)
    covariance = np.eye(40) + intensity * lag / 2 * wander + variance * np.exp(-apart / memory)
    rows, factor = rng.standard_normal((2, 40)), cholesky(covariance, lower=True)
    expected = solve_triangular(factor, rows.T, lower=True).T
    log_determinant = whiten(time, rows, intensity, lag, variance, memory, np.zeros((2, 3)))
    assert rows == pytest.approx(expected, abs=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1])


def test_the_bounded_response_of_an_unstable_pole():
    time = np.linspace(0, 50, 101)
    expected = -np.exp(np.minimum(time - 22.5, 0) / 8)
    assert Moves.step(20.0).anticipated(time, 2.5, 8.0) == pytest.approx(expected)


def test_a_neighbours_oscillation():
    op = steps(900, (200, 8))
    fit = lw.identify(as_log(open_loop(TRUTH, op) + 1.5 * np.sin(np.arange(900) / 35 + 1) + noise(900), op))
    assert_true_plant(fit)
    assert warnings_of(fit) == ["oscillation"]
    assert "period of 220 s" in fit.warnings[0]
    assert np.std(fit.op_share - open_loop(TRUTH, op)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("op", "row"), [(steps(900, (100, 8)), 260), (BUMP, 350), (BUMP, 700)])
def test_a_load_step(op, row):
    fit = lw.identify(as_log(open_loop(TRUTH, op + steps(900, (row, -2.5))) + noise(900), op))
    assert_true_plant(fit)
    assert warnings_of(fit) == ["load-change"]


@pytest.mark.slow
@pytest.mark.parametrize("moves", [[(30, 8), (250, 18)], [(30, 8), (180, 16), (340, 22)]])
@pytest.mark.parametrize("curvature", [0.012, 0.02])
def test_a_curved_gain_in_auto_is_no_load_change(moves, curvature):
    setpoint, law, sent = steps(500, *moves), pid_law(0.8, 0.07), []

    def drive(setpoint, pv):
        sent.append(law(setpoint, pv))
        return sent[-1] + curvature * sent[-1] ** 2

    pv, _ = closed_loop({"gain": 1.0, "lag": 15.0, "delay": 2.0}, drive, setpoint, noise(500, 0.1))
    found = set(warnings_of(lw.identify(as_log(pv, np.array(sent), setpoint))))
    assert found
    assert found <= {"move-differs", "unexplained-movement", "poor-fit"}


def test_a_load_cannot_come_with_the_only_step_of_the_set_point():
    setpoint = steps(300, (40, 5))
    pv, op = closed_loop({"gain": 1.0, "lag": 15.0, "delay": 2.0}, pid_law(0.8, 0.07), setpoint, noise(300))
    segment = Segment.of(as_log(pv, op, setpoint), slice(0, 300), np.ones(300, dtype=bool), None)

    def is_refused(load_time):
        effect = TermEffect({GAIN: 1.0, LAG: 15.0, DELAY: 2.0, LOAD_TIME: load_time}, segment, pv, pv, np.ones(1))
        return LoadStep((40.0,)).outvotes(effect, stepwise=False)

    assert is_refused(39.0)
    assert not is_refused(150.0)


@pytest.mark.slow
def test_a_wandering_load_widens_the_interval_and_spares_the_dead_time():
    held, widths = [], []
    for seed in range(8):
        load = np.cumsum(np.random.default_rng(seed).normal(0, 0.05, 900))
        fit = lw.identify(as_log(open_loop(TRUTH, BUMP + load) + noise(900, seed=seed), BUMP))
        low, high = fit.intervals["gain"]
        held.append(low <= 2 <= high)
        widths.append(high - low)
        assert "op-logged-late" not in warnings_of(fit)
        settings = lw.tune(fit, compare=False).recommended.controller
        assert 1.3 < lw.margins("2exp(-6.5s)/((60s+1)(10s+1))", settings).peak < 2
    assert sum(held) >= 7
    assert 0.15 < np.median(widths) < 1


def test_backlash():
    op, stem = steps(1300, (100, 4), (450, -4), (850, 0)), steps(1300, (100, 4), (450, -2.5), (850, 0))
    fit = lw.identify(as_log(open_loop(TRUTH, stem) + noise(1300), op))
    assert_true_plant(fit)
    assert (fit.backlash, warnings_of(fit)) == (pytest.approx(1.5, rel=0.05), ["backlash"])


def test_backlash_that_one_small_step_hides_is_allowed_for():
    fit = lw.identify(as_log(open_loop(TRUTH, steps(600, (100, 2.2))) + noise(600), steps(600, (100, 3.5))))
    assert warnings_of(fit) == ["small-moves"]
    assert fit.intervals["gain"][1] > 2
    settings = lw.tune(fit, compare=False).recommended.controller
    assert lw.margins("2exp(-6.5s)/((60s+1)(10s+1))", settings).peak < 2


def test_one_step_that_overshoots_is_doubted_and_td_stays_below_ti():
    op = steps(600, (100, 8))
    pv = open_loop({"gain": 2.0, "time_scale": 20.0, "damping": 0.3, "delay": 3.0}, op) + noise(600, 0.02)
    result = lw.tune(as_log(pv, op), method="optimal", type="pid")
    assert "overshoot-from-one-step" in warnings_of(result)
    _, ti, td = result.recommended.controller.standard
    assert td <= 1.001 * ti


def test_an_integrator_with_an_inverse_response():
    truth, op = {"gain": 0.005, "lag": 15.0, "lead": -25.0, "delay": 4.0}, steps(700, (80, 8), (280, -8), (480, 0))
    fit = lw.identify(as_log(open_loop(truth | {"integrating": True}, op) + noise(700), op))
    assert (fit.structure, fit.warnings) == ("integrating-zero", ())
    assert (fit.gain, fit.parameters["lead"]) == (pytest.approx(0.005, rel=0.02), pytest.approx(-25, rel=0.15))


@pytest.mark.slow
@pytest.mark.parametrize("rows", [900, 6000])
def test_a_process_that_runs_away(rows):
    # A negative lag is an unstable pole: this is 1.5 exp(-4 s)/((150 s - 1)(10 s + 1)).
    truth, setpoint = {"gain": -1.5, "lag": -150.0, "second_lag": 10.0, "delay": 4.0}, steps(rows, (100, 3), (500, 0))
    setpoint[2000::1] += 2 * (np.arange(len(setpoint[2000:])) // 700 % 2)
    result = lw.tune(as_log(*closed_loop(truth, pid_law(3.0, 0.02), setpoint, noise(rows)), setpoint), compare=False)
    fit = result.fit
    assert (fit.structure, fit.action, fit.warnings) == ("unstable-lag", "reverse", ())
    assert (fit.gain, fit.parameters["growth_time"]) == pytest.approx((1.5, 150), rel=0.03)
    assert "open-loop-unstable" in [finding.code for finding in fit.findings]
    assert lw.margins("1.5exp(-4.5s)/((150s-1)(10s+1))", result.recommended.controller).peak < 1.7


@pytest.mark.slow
def test_an_op_that_was_logged_before_its_limit():
    law, demands = pid_law(20.0, 0.0), []

    def limited(setpoint, pv):
        demands.append(law(setpoint, pv))
        return np.clip(demands[-1], -140, 60)  # the log adds 40

    setpoint = steps(600, (10, -45))
    pv, _ = closed_loop({"gain": 0.9, "lag": 400.0, "delay": 3.0}, limited, setpoint, noise(600, 0.1))
    fit = lw.identify(as_log(pv, np.array(demands), setpoint))
    assert fit.gain / fit.lags[0] == pytest.approx(0.9 / 400, rel=0.05)
    assert "op-beyond-limit" in warnings_of(fit)


def test_a_sensor_that_keeps_jumping():
    rng = np.random.default_rng(0)
    pv = open_loop(TRUTH, BUMP) + noise(900) + rng.normal(0, 3, 900) * (rng.random(900) < 0.15)
    fit = lw.identify(as_log(pv, BUMP))
    assert_true_plant(fit)
    assert "jumping-sensor" in warnings_of(fit)


def test_a_pv_that_is_stamped_one_sample_early():
    op = steps(301, (60, 8))
    pv = open_loop({"gain": 0.6, "lag": 7.0, "delay": 1.5}, op)[1:] + noise(300, 0.02)
    settings = lw.tune(as_log(pv, op[:-1]), compare=False).recommended.controller
    assert lw.margins("0.6exp(-2s)/(7s+1)", settings).peak < 1.7
