"""A region is claimed only for the controller that will run."""

import numpy as np
import pytest

import loopwright as lw

UNSTABLE = 'input = "u"\noutput = "x"\ninput_limits = [-1, 1]\n[derivatives]\nx = "x + u"\n[operating_point]\nx = 0.9\n'
TUNING = ["--type", "pi", "--method", "optimal", "--op-range", "-1:1", "--move", "0.88:0.9"]
TUNING += ["--bound", "kc=5:12", "--bound", "ti=0.1:0.3"]


def runs_away(pid, start, end, scan=0.02):
    """With the integral clamped by itself, as simple-pid has it."""
    x, integral = start, -start
    for _ in range(1000):
        integral = np.clip(integral + pid.ki * (end - x) * scan, -1, 1)
        op = np.clip(pid.kp * (end - x) + integral, -1, 1)
        x = (x + op) * np.exp(scan) - op
    return abs(x - end) > 1


@pytest.fixture
def model_file(tmp_path):
    (tmp_path / "unstable.toml").write_text(UNSTABLE)
    return tmp_path / "unstable.toml"


def test_a_vendors_block_gets_its_own_steps_and_no_proof(run, model_file, tmp_path):
    design = tmp_path / "design.json"
    assert run("tune", model_file, *TUNING, "--for", "simple-pid", "--scan", 0.02, "--save", design).status == 0
    pid = lw.load_design(design)[0]
    found = run("region", model_file, "--design", design, "--move", "0.75:0.93", "--json").json
    steps = found["region"]["simulated_steps"]
    assert (found["region"]["proved"], steps["move_outcome"] == "complete") == (False, False)
    lowest = 0.93 - steps["up"]
    assert (runs_away(pid, lowest, 0.93), runs_away(pid, lowest - 0.005, 0.93)) == (False, True)
    named = run(
        "region", model_file, "--pid", str(pid), "--for", "simple-pid", "--scan", 0.02, "--move", "0.75:0.93", "--json"
    )
    assert named.json["region"]["simulated_steps"]["up"] == pytest.approx(steps["up"], abs=0.002)


def test_a_block_whose_anti_windup_is_unknown_says_so(run, model_file, tmp_path):
    model = lw.load_model(model_file)
    found = lw.region(model, "kc=8,ti=0.3", vendor="deltav")
    assert (found.proved, "is not known" in found.warnings[0]) == (False, True)
    with pytest.raises(lw.DeclinedError, match="own algorithm"):
        lw.region(model, "kc=8,ti=0.3", vendor="deltav", order=4)
    result = lw.check(model, "kc=8,ti=0.3", vendor="deltav", pv_range=(0, 1), moves=(0.89, 0.9))
    assert result.moves_proved is None
    result.save(tmp_path / "design.json")
    for move, meets_a_limit in (("0.899:0.9", False), ("0.9:0.3", True)):
        simulated = run("simulate", model_file, "--design", tmp_path / "design.json", "--move", move)
        assert ("is not known" in simulated.words) == meets_a_limit


@pytest.mark.parametrize(
    "controller",
    [
        lw.GainSchedule((0.0, 0.5, 0.9), (8, 2.5, 5), (2, 0.6, 1), b=1),
        lw.CharacterisedPID(3, 3, demands=(-1, -0.2, 1), ops=(-1, -0.6, 1), steady_pvs=(-1, 1), steady_ops=(1, -1)),
        lw.ModelBasedPID.from_dict({"m": "1", "n": "-0.8*y", "order": 1, "tau_cl": 0.5, "tau_hidden": [0.4]}),
    ],
    ids=lambda controller: controller.kind,
)
def test_the_exported_code_recovers_from_every_proved_step(controller):
    model = lw.NonlinearModel({"x": "x + u"}, input="u", output="x", input_limits=(-1, 1), operating_point={"x": 0.7})
    found = lw.region(model, controller, order=2)
    assert found.proved
    for start in found.setpoint_range:
        running, x = lw.Runtime(found.controller, output=-start), start
        running.update(start, start, 0.01)
        for _ in range(3000):
            op = running.update(0.7, x, 0.01)
            x = (x + op) * np.exp(0.01) - op
        assert x == pytest.approx(0.7, abs=1e-3)
