import random
from dataclasses import replace

import numpy as np
import pytest
import tclab

import loopwright as lw
from loopwright.analysis.sampling import Sampling

from independent import load_iae, peaks, rightmost_root
from optimal_batch import PLANTS, judge
from simulated_logs import as_log, open_loop, pid_law, steps

LAG = "2exp(-3s)/(10s+1)"


def optimum(plant, type="pid", **options):
    return lw.tune(plant, method="optimal", type=type, **options).recommended


@pytest.mark.parametrize("entry", PLANTS[::7], ids=lambda entry: entry["name"])
@pytest.mark.parametrize("kind", ["pi", "pid"])
def test_process_batch(entry, kind):
    _, peak, iae, ms_error, iae_error = judge(entry, kind)
    assert peak <= 1.005
    assert iae <= 1.01
    assert ms_error < 0.003
    assert iae_error < 0.005


@pytest.mark.parametrize(("gain", "unit"), [(-1e-6, 1e5), (3e5, 1e-4)])
@pytest.mark.parametrize("entry", PLANTS[10::30], ids=lambda entry: entry["name"])
def test_scale_and_sign_do_not_matter(entry, gain, unit):
    design = optimum(f"{gain}*" + entry["text"].replace("s", f"({unit}*s)"))
    assert design.load.iae == pytest.approx(entry["pid"]["iae"] * abs(gain) * unit, rel=0.01)
    assert design.controller.action == ("reverse" if gain > 0 else "direct")


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", ["exp(-0.1s)/(s-1)", "exp(-0.3s)/(s^2+0.05s+1)", "(1-3s)/(s(s+1)^2)", "exp(-0.1s)/s^2"]
)
def test_no_neighbour_is_better_on_awkward_plants(text):
    plant, rng = lw.tf(text), np.random.default_rng(0)
    design = optimum(plant)
    assert rightmost_root(plant, design.controller) < 0
    assert max(peaks(plant, design.controller)) <= 1.608
    for factors in np.exp(rng.normal(0, 0.1, (40, 3))):
        other = lw.PID.from_standard(*(factors * design.controller.standard))
        refiltered = lw.margins(plant, replace(other, tf=other.standard.td / 5)).ms or np.inf
        if lw.margins(plant, other).peak <= 1.6 and refiltered <= 2.16:
            assert load_iae(plant, other, 8 * design.load.settling_time, 2**14) > 0.995 * design.load.iae


def test_the_weight_is_the_fastest_within_the_overshoot_limit():
    design = optimum(LAG, "pi")
    assert design.setpoint.overshoot_percent <= 5
    for b in np.linspace(0, 1, 21):
        other = lw.simulate(lw.tf(LAG), replace(design.controller, b=b)).metrics
        assert other.overshoot_percent > 5 or other.iae >= design.setpoint.iae * (1 - 1e-6)


@pytest.mark.parametrize("text", [LAG, "exp(-s)/s"])
def test_goals(text):
    load, tracking = optimum(text), optimum(text, goal="setpoint")
    assert tracking.setpoint.iae < 0.8 * load.setpoint.iae
    assert tracking.setpoint.overshoot_percent <= 5
    assert tracking.margins.peak <= 1.603
    assert load.load.iae < tracking.load.iae < np.inf
    assert tracking.details["cost"] == pytest.approx(tracking.setpoint.iae)


def test_recommendation():
    result = lw.tune(LAG)
    assert result.recommended.id == "low-overshoot-pid"
    assert result.recommended.setpoint.overshoot_percent <= 5 < result["optimal-pid"].setpoint.overshoot_percent
    assert result.recommended.load.iae < 1.05 * result["optimal-pid"].load.iae
    assert lw.tune("exp(-s)/(0.1s+1)").recommended.id == "optimal-pi"


def test_an_unstable_design_is_flagged_and_never_recommended():
    result = lw.tune(LAG, method=["ziegler-nichols", "imc"], plant="4exp(-5s)/(10s+1)")
    assert not result["ziegler-nichols-pid"].stable
    assert result["ziegler-nichols-pid"].to_dict()["ms"] is None
    assert result.recommended.method == "imc"
    assert lw.tune(LAG, method="ziegler-nichols", plant="4exp(-5s)/(10s+1)").recommended is None


@pytest.mark.parametrize("text", ["1/(10s+1)", "-3/s", "2", "1/(s-1)", "(2s+1)/(s+1)", "1/(s+1)^2"])
def test_a_model_with_no_natural_limit_gets_a_stated_speed(text):
    design = lw.tune(text).recommended
    assert design.details["limits"] == ["default-speed"]
    assert "default speed" in design.notes[0]
    assert design.margins.peak <= 1.603
    assert abs(design.controller.kp * lw.tf(text).gain) < 15


def test_bounds_noise_and_scan_each_set_the_answer():
    bounded = optimum(LAG, bounds={"kc": (0.1, 0.5), "td": (0, 0.4)})
    assert bounded.controller.kp == pytest.approx(0.5, rel=1e-3)
    assert bounded.controller.standard.td <= 0.4004
    assert "bound-kc" in bounded.details["limits"]
    quiet = optimum(LAG, noise=1.0, scan=0.1, op_range=(0, 50))
    assert (quiet.op_jitter_percent, quiet.details["limits"][0]) == (pytest.approx(1, rel=2e-3), "noise")
    # Half of this scan makes the dead time 1, for which the continuous optimum is 0.97204. The sampled one is near it.
    sampled = optimum(lw.tf("exp(-0.9s)/(10s+1)", time_unit="min"), "pi", scan=12)
    assert sampled.ms == pytest.approx(1.6, rel=1e-3)
    assert sampled.load.iae == pytest.approx(0.97204, rel=1e-2)


def test_p_controller_has_the_highest_admissible_gain():
    assert optimum("exp(-s)", "p").controller.kp == pytest.approx(1 - 1 / 1.6, rel=1e-3)


def test_an_impossible_bound_names_a_possible_one():
    with pytest.raises(lw.DeclinedError, match=r"ms=2\.9 "):
        lw.tune("exp(-0.6s)/(s-1)")
    assert lw.tune("exp(-0.6s)/(s-1)", ms=2.9).recommended.margins.peak <= 2.905


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.0, 0.01, 0.3])
def test_a_log_without_dead_time_gives_gains_that_survive_its_scan(noise):
    op = steps(400, (40, 5))
    pv = open_loop({"gain": 2.0, "lag": 30.0, "delay": 0.0}, op) + noise * np.random.default_rng(0).standard_normal(400)
    result = lw.tune(as_log(pv, op))
    assert result.judged_on.delay >= 1.5
    assert lw.margins(lw.tf("2exp(-1.5s)/(30s+1)"), result.recommended.controller).ms < 1.7
    assert result.recommended.op_jitter_percent <= 1.005
    assert lw.tune(result.model).recommended.controller == result.recommended.controller


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "ziegler-nichols"])
def test_the_recommendation_is_detuned_for_every_plausible_model(method):
    op = steps(800, (40, 5), (400, 10))
    pv = open_loop({"gain": 1.0, "lag": 30.0, "delay": 10.0}, steps(800, (40, 3), (400, 15)))
    result = lw.tune(as_log(pv + 0.02 * np.random.default_rng(0).standard_normal(800), op), method=method)
    assert 1.8 < result.recommended.worst_ms <= 2
    assert "uncertainty" in result.recommended.notes[0]
    assert lw.margins(lw.tf("2.4exp(-10.5s)/(30s+1)"), result.recommended.controller).ms < 2.15


def test_bump_test_and_control_on_the_simulated_tclab_rig(run, tmp_path, capsys):
    random.seed(0)
    rig, rows = tclab.TCLabModel(synced=False), ["time,Q1,T1"]
    rig.update(0)
    for second in range(900):
        rig.update(second)
        rows.append(f"{second},{rig.Q1(50 * (second >= 30))},{rig.T1}")
    (tmp_path / "bump.csv").write_text("\n".join(rows))
    rig = tclab.TCLabModel(synced=False)
    capsys.readouterr()
    result = run("tune", tmp_path / "bump.csv", "--pv", "T1", "--op", "Q1", "--json").json
    pid = next(design for design in result["designs"] if design["id"] == result["recommended"])["controller"]

    # The heater starts at 0 %, which is 50 below the middle of its range.
    law, temperatures = pid_law(pid["kp"], pid["ki"], pid["kd"], pid["tf"] or 1, pid["b"], limit=50), []
    for second in range(2000):
        rig.update(second)
        temperatures.append(rig.T1)
        rig.Q1(50 + law(0.0 if second < 1000 else 8.0, temperatures[-1] - 45))
    assert max(temperatures[1000:]) < 53 + 0.1 * 8
    assert np.mean(temperatures[-300:]) == pytest.approx(53, abs=0.1)


@pytest.mark.parametrize(("text", "scan"), [("1/(s+1)", 1.0), ("exp(-0.1s)/(0.3s+1)", 1.0), (LAG, 10.0)])
def test_a_long_scan_is_safe_as_the_controller_really_runs(text, scan):
    pid = lw.tune(text, method="optimal", scan=scan).recommended.controller
    response = lw.simulate(text, pid, lw.Scenario(lw.Step(1), scan=scan))
    assert response.metrics.overshoot_percent < 15
    assert "is UNSTABLE" in lw.check("1/(s+1)", "kc=1.407,ti=0.821,td=0.168", scan=1).reason


def test_sampled_ms_against_the_z_transform():
    z, pole = np.exp(1j * np.linspace(0.01, np.pi, 2000)), np.exp(-1)
    loop = (1 - pole) / (z - pole) * (0.6 + 0.7 * z / (z - 1))
    assert Sampling(1.0).ms(lw.tf("exp(-0.5s)/(s+1)"), lw.PID(0.6, 0.7)) == pytest.approx(
        np.abs(1 / (1 + loop)).max(), rel=3e-3
    )


@pytest.mark.parametrize("sign", [1, -1])
def test_a_derivative_does_not_evade_a_bound_on_the_gain(sign):
    kc, ti, td = optimum(f"{sign}*{LAG}", bounds={"kc": (None, 0.1)}).controller.standard
    assert 0 < sign * kc <= 0.1001
    assert td <= 1.001 * ti


@pytest.mark.parametrize(("text", "ms"), [(LAG, 5), (LAG, 10), ("exp(-0.1s)/(s^2+1)", 1.7)])
def test_loose_bounds_and_undamped_plants(text, ms):
    design = optimum(text, ms=ms)
    assert design.margins.peak <= 1.002 * ms
    assert (
        design.load.iae < lw.check(text, "kp=1.2,ki=1.05,kd=1.6" if ms < 2 else "kc=1.1,ti=5.3,td=1.2").present.load.iae
    )
