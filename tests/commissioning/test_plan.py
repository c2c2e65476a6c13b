"""A planned test is run on a simulation of its own, on processes that differ from the rough model."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from commissioning_study import model_of, planned_case, run_loop
from scipy.signal import lfilter

import loopwright as lw

LAG, LEVEL = (2.0, 60.0, 5.0, 8.0), (-0.01, math.inf, 0.0, 10.0)


@pytest.mark.parametrize("process", [LAG, LEVEL], ids=["lag", "level"])
def test_the_swing_is_kept_and_used_on_every_extreme_of_the_rough_model(process):
    plan, peaks = lw.plan(model_of(process), swing=3, noise=0.02), []
    for gain, lags, delay in itertools.product((0.5, 2), repeat=3):
        true = np.array(process) * (gain, lags, lags, delay)
        log = run_loop(true, 1.0, plan.duration, plan.steps, np.random.default_rng(0), 0.0)
        peaks.append(np.abs(log["PV"] - 50).max())
    assert 2.6 < max(peaks) < 3
    assert sum(size for _, size in plan.steps) == pytest.approx(0)


def test_the_expected_swing_is_that_of_the_closed_form():
    plan = lw.plan("2*exp(-3*s)/(10*s+1)", swing=4, noise=0.01)
    (up, size), (down, _), (back, _) = plan.steps
    reached = 2 * size * -math.expm1(-(down - up) / 10)
    lowest = -2 * size + (reached + 2 * size) * math.exp(-(back - down) / 10)
    assert plan.pv_swing == pytest.approx(max(reached, -lowest), rel=0.01)


def test_a_level_comes_back_to_its_start():
    plan = lw.plan(model_of(LEVEL), swing=5)
    assert sum(size * (plan.duration - time) for time, size in plan.steps) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("case", [0, 12])
def test_the_planned_test_gives_good_settings(case):
    plan, kept, ratio = planned_case(np.random.default_rng([1, case]))
    assert (plan.test, kept, ratio < 1.3) == ("auto" if case else "manual", True, True)


def test_more_noise_needs_a_longer_test_and_too_much_is_said():
    quiet, noisy = (lw.plan(model_of(LAG), swing=2, noise=noise) for noise in (0.01, 0.08))
    assert noisy.duration > 2 * quiet.duration
    assert "swing-too-small" in {each.code for each in lw.plan(model_of(LAG), swing=2, noise=0.3, scan=5).findings}
    with pytest.raises(lw.DeclinedError, match="lost in noise"):
        lw.plan(model_of(LAG), swing=1, noise=0.3)


def test_an_unstable_process_is_tested_only_in_auto():
    unstable = "exp(-0.1*s)/(5*s-1)"
    with pytest.raises(lw.DeclinedError, match="runs away"):
        lw.plan(unstable, swing=1, test="manual")
    with pytest.raises(lw.InputError, match="present settings"):
        lw.plan(unstable, swing=1)
    plan = lw.plan(unstable, swing=1, pid="kc=10,ti=3")
    assert (plan.test, plan.pv_swing < 1) == ("auto", True)


def test_a_loop_that_rings_keeps_its_swing_in_auto_on_a_process_that_rings_more():
    pid = lw.PID.from_standard(2.2, 22.0)
    plan = lw.plan(model_of(LAG), swing=8, noise=0.05, pid=pid)
    log = run_loop((2.14, 57.0, 5.0, 8.5), 0.5, plan.duration, plan.steps, np.random.default_rng(1), 0.05, pid=pid)
    assert plan.warnings[0].startswith("These settings ring")
    assert 5 < (log["PV"] - 50).abs().max() < 8


def test_a_growing_log_becomes_enough():
    plan = lw.plan(model_of(LAG), swing=6, noise=0.05)
    log = run_loop(LAG, plan.interval, plan.duration, plan.steps, np.random.default_rng(3), 0.05)
    early = log[log["time (s)"] < plan.steps[0][0] + 6]
    assert lw.plan(early, loop="temperature").enough is False
    assert lw.plan(log).enough is True
    with pytest.raises(lw.InputError, match="kind of loop"):
        lw.plan(early)


def test_a_cascade_is_logged_as_fast_as_its_inner_loop_needs():
    alone, cascade = (lw.plan("exp(-30*s)/(300*s+1)", swing=3, inner=inner) for inner in (None, "exp(-2*s)/(5*s+1)"))
    assert cascade.interval <= 2 / 10 < alone.interval


@pytest.mark.slow
def test_a_pv_that_wanders_asks_for_a_swing_that_shows_the_steps():
    def log_of(steps, duration, seed, load):
        """The load has that standard deviation, and forgets its past in ten lags."""
        rng, log = np.random.default_rng(seed), run_loop(LAG, 2.0, duration, steps, np.random.default_rng(0), 0.02)
        pole, lag = np.exp(-2 / (10 * LAG[1])), np.exp(-2 / LAG[1])
        loads = lfilter([load * np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=len(log)))
        return log.assign(PV=log["PV"] + lfilter([LAG[0] * (1 - lag)], [1, -lag], loads))

    steps = [(LAG[1] * (2 + 6 * count), 8 * (-1) ** count) for count in range(10)]
    calm, restless = (lw.identify(log_of(steps, 65 * LAG[1], 1, load)) for load in (0.0, 0.6))
    swing = 2.5 * abs(LAG[0])
    assert "swing-too-small" not in [each.code for each in lw.plan(calm, swing=swing).findings]
    (warning,) = (each for each in lw.plan(restless, swing=swing).findings if each.code == "swing-too-small")
    assert warning.values["by"] == pytest.approx(2 * 0.6 * abs(LAG[0]), rel=0.35)

    plan = lw.plan(restless, swing=warning.values["needed"])
    test = log_of(plan.steps, plan.duration, 2, 0.6)
    assert (plan.warnings, np.abs(test["PV"] - 50).max() < plan.abort_at, lw.plan(test).enough) == ((), True, True)


def test_a_refusal_that_asks_for_a_test_points_to_plan(run):
    assert "give this log to loopwright plan" in " ".join(run("tune", "simulated-sticking-valve").error.split())


def test_a_cycle_in_a_slow_log_is_not_taken_for_noise():
    rng, rows = np.random.default_rng(0), np.arange(2000)
    error = 2 * np.sin(2 * np.pi * rows / 4.8) + rng.normal(0, 0.1, len(rows))
    log = pd.DataFrame({"time (s)": 60 * rows, "TIC1.SP": 80.0, "TIC1.PV": 80 + error, "TIC1.OP": 45 - 3 * error})
    planned = lw.plan(log, swing=8)
    assert (planned.enough, planned.abort_at, "swing-too-small" in [each.code for each in planned.findings]) == (
        False,
        8,
        False,
    )
