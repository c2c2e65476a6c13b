"""A structure whose further blocks do nothing is the single loop: on random plants, slow and badly scaled ones too."""

import numpy as np
import pytest

import loopwright as lw
from loopwright.analysis.closed_loop import closed_loop
from loopwright.plants.compound import InSeries

from optimal_random import random_plant

# On the last, the OP is small beside the PV.
SEEDS = [*range(11), 148]
MARGINS = ("ms", "mt", "gain_margin", "phase_margin_deg")
METRICS = ("iae", "ise", "peak_error", "op_peak")


def random_loop(seed):
    """A plant with its gain and its times anywhere over many decades, a PID that holds it, and its crossover."""
    rng = np.random.default_rng(seed)
    while True:
        plant, unit, gain = random_plant(rng)
        kc, ti, td = 10 ** rng.uniform([-1.3, -0.3, -1.5], [0.8, 3, 0.3])
        form = {"b": rng.uniform(), "filter": rng.choice(["derivative", "output"]).item()}
        pid = lw.PID.from_standard(plant.control_sign * kc / abs(gain), ti * unit, rng.choice([0, td]) * unit, **form)
        margins = lw.margins(plant, pid)
        if plant.relative_order and margins.peak < 5:
            return plant, pid, max(margins.gain_crossovers)


def assert_alike(found, expected, names, tolerance):
    assert {name: getattr(found, name) for name in names} == pytest.approx(
        {name: getattr(expected, name) for name in names}, rel=tolerance
    )


def assert_same_runs(plant, pid, structure, tolerance):
    for scenario in (lw.Scenario(setpoint=lw.Step(1)), lw.Scenario(load=lw.Step(1))):
        expected, found = lw.simulate(plant, pid, scenario), lw.simulate(plant, structure, scenario)
        assert (found.outcome, expected.outcome) == ("complete", "complete")
        assert_alike(found.metrics, expected.metrics, METRICS, tolerance)


@pytest.mark.parametrize(
    ("plant", "pid", "kind", "iae"),
    [
        ("exp(-0.01s)/((100s+1)(s+1))", lw.PID(5, 0.05), "load", 20),
        ("exp(-s)/(1000s+1)", lw.PID(300, 0.3), "load", 1 / 0.3),
        ("exp(-s)/s", lw.PID(0.5, 0.0005), "setpoint", 4.16),
    ],
)
def test_a_long_tail_behind_a_short_dead_time_is_followed_to_its_end(plant, pid, kind, iae):
    response = lw.simulate(plant, lw.FeedforwardPID(pid, lw.Feedforward(0)), lw.Scenario(**{kind: lw.Step(1)}))
    assert response.metrics.iae == pytest.approx(iae, rel=2e-3)
    assert len(response.step_times) < 500


@pytest.mark.parametrize("seed", SEEDS)
def test_a_feedforward_of_zero_is_the_pid(seed):
    plant, pid, _ = random_loop(seed)
    structure = lw.FeedforwardPID(pid, lw.Feedforward(0))
    assert_alike(lw.margins(plant, structure), lw.margins(plant, pid), (*MARGINS, "noise_gain"), 1e-3)
    assert_same_runs(plant, pid, structure, 1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_so_it_is_once_a_scan_and_between_limits(seed):
    plant, pid, crossover = random_loop(seed)
    free = lw.simulate(plant, pid)
    pid, scan = pid.with_limits((-0.8 * free.metrics.op_peak, 0.8 * free.metrics.op_peak)), 0.1 / crossover
    scenario, times = lw.Scenario(lw.Step(1), scan=scan, horizon=300 * scan), scan * (np.arange(300) + 0.5)
    expected, found = (lw.simulate(plant, each, scenario) for each in (pid, lw.FeedforwardPID(pid, lw.Feedforward(0))))
    assert found.outcome == expected.outcome
    assert found.at(times).pv == pytest.approx(expected.at(times).pv, rel=1e-4, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("share", [0, 1e-7])
def test_a_predictor_without_dead_time_is_its_pi(seed, share):
    plant, pid, crossover = random_loop(seed)
    pi = lw.PID(pid.kp, pid.ki, b=pid.b)
    if lw.margins(plant, pi).peak > 10:
        plant = lw.tf([1 / pid.kp], [1 / crossover, 1])
    predictor = lw.SmithPredictor(pi.kp, pi.ki, 1 / pi.kp, 1 / crossover, share / crossover, b=pi.b)
    assert_alike(lw.margins(plant, predictor), lw.margins(plant, pi), ("ms", "mt", "phase_margin_deg"), 1e-3)
    assert_same_runs(plant, pi, predictor, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_very_fast_inner_loop_leaves_the_outer_one(seed):
    plant, pid, crossover = random_loop(seed)
    rng = np.random.default_rng(seed)
    gain, lag = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4), 1e-6 * min(1 / crossover, *plant.time_scales)
    inner = lw.tf([gain], [lag, 1], delay=lag / 10)
    cascade = lw.Cascade(pid, lw.PID.from_standard(2 / gain, lag))
    margins = closed_loop(InSeries(inner, plant), cascade).margins["outer"]
    assert_alike(margins, lw.margins(plant, pid), ("ms", "mt", "phase_margin_deg"), 1e-3)
    # A load on the outer part is the single loop's load.
    for ours, theirs in (("setpoint", "setpoint"), ("upset", "load")):
        found = lw.simulate(plant, cascade, lw.Scenario(**{ours: lw.Step(1)}), inner=inner)
        expected = lw.simulate(plant, pid, lw.Scenario(**{theirs: lw.Step(1)}))
        assert found.outcome == "complete"
        assert_alike(found.metrics, expected.metrics, METRICS[:3], 1e-3)


def test_a_stable_cascade_with_a_tiny_dead_time_settles_and_gets_its_derivative():
    result = lw.tune("1/((300s+1)(30s+1))", inner="exp(-0.2s)/(3s+1)")
    pi, pid = result["cascade-pi"], result["cascade-pid"]
    assert (result.recommended, result.warnings) == (pid, ())
    assert pid.load.iae < 0.02 * pi.load.iae
    for design in (pi, pid):
        # The integral of the error after a load on the outer part is one over the outer ki.
        assert 0.9999 <= design.upset.iae * design.controller.outer.ki < 1.6
