"""An ultimate gain and period as the source, against plants whose own ultimate points are worked out here."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import loopwright as lw

# Gain, lags, integrators and dead time.
PLANTS = {
    "nearly all dead time": (1, [0.02], 0, 1),
    "dead time and lag": (-2, [3], 0, 3),
    "long lag": (0.5, [200], 0, 2),
    "three lags": (1, [1, 1, 1], 0, 0),
    "eight lags": (3, [1] * 8, 0, 0),
    "two lags": (1, [10, 10], 0, 1),
    "level": (0.01, [], 1, 5),
    "level with a lag": (-0.1, [9], 1, 1),
}


def ultimate_point(gain, lags, integrators, delay):
    w = brentq(lambda w: w * delay + sum(math.atan(w * lag) for lag in lags) - math.pi * (1 - integrators / 2), 0, 1e3)
    return w**integrators * math.prod(math.hypot(1, w * lag) for lag in lags) / gain, 2 * math.pi / w


def true_ms(plant, pid, tu):
    """Infinite if 1 + L winds round zero."""
    gain, lags, integrators, delay = plant
    s = 2j * math.pi / tu * np.concatenate([np.geomspace(1e-4, 2, 2000), np.linspace(2, 200, 8000)])
    process = gain * np.exp(-delay * s) / s**integrators / math.prod(lag * s + 1 for lag in lags)
    distance = 1 + process * (pid.kp + pid.ki / s + pid.kd * s / (pid.tf * s + 1))
    return 1 / np.abs(distance).min() if abs(np.unwrap(np.angle(distance))[-1]) < math.pi else math.inf


@pytest.mark.parametrize("text", ["ku=4,tu=30", "Ku = 4; Tu = 30; gain = 0.26", "tu=30 ku=4 gain=900"])
def test_every_plausible_model_has_the_point(text):
    model = lw.tf(text)
    for each in (model, *model.evidence.model_set):
        assert 4 * each.frequency_response(2 * math.pi / 30) == pytest.approx(-1, abs=1e-12)
        assert [lw.margins(each, lw.PID(kp)).stable for kp in (3.999, 4.001)] == [True, False]


def test_with_its_gain_a_lag_with_dead_time_comes_back():
    ku, tu = ultimate_point(*PLANTS["dead time and lag"])
    model = lw.tf(f"ku={ku},tu={tu},gain=-2")
    assert (model.gain, *model.denominator, model.delay) == pytest.approx((-2, 3, 1, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "with_gain"), [(name, known) for name in PLANTS for known in (False, True)[: 2 - PLANTS[name][2]]]
)
def test_the_settings_are_robust_on_the_true_plant(name, with_gain):
    plant = PLANTS[name]
    ku, tu = ultimate_point(*plant)
    result = lw.tune(f"ku={ku},tu={tu}" + (f",gain={plant[0]}" if with_gain else ""), compare=False)
    assert true_ms(plant, result.recommended.controller, tu) < 2.05
    assert result.recommended.controller.action == ("reverse" if plant[0] > 0 else "direct")
    assert ("process-gain-assumed" in [found.code for found in result.findings]) == (not with_gain)
    assert not [found for found in result.findings if " log " in found.message]


@pytest.mark.parametrize("method", ["zn", "ziegler-nichols-ultimate"])
@pytest.mark.parametrize("source", ["ku=4,tu=30", "ku=4,tu=30,gain=20"])
def test_ziegler_and_nichols_give_their_table(source, method):
    for type, table in {"p": (2, math.inf, 0), "pi": (1.8, 25, 0), "pid": (2.4, 15, 3.75)}.items():
        assert lw.tune(source, method=method, type=type).recommended.controller.standard == pytest.approx(table)


def test_the_command_checks_settings_against_the_other_processes(run):
    found = run("check", "ku=-4,tu=0.5", "--time-unit", "min", "--pid", "kp=-1.2,ki=-2.6", "--json").json
    assert (found["model"]["time_unit"], found["designs"][0]["ms"] < 1.7) == ("min", True)
    fragile = next(each for each in found["findings"] if each["code"] == "fragile-within-uncertainty")
    assert "same ultimate gain" in fragile["message"]


def test_the_workbench_takes_it_and_its_model_file_keeps_the_other_processes(tmp_path):
    from loopwright.workbench import files, process_views, tuning_views
    from loopwright.workbench.requests import Job
    from loopwright.workbench.store import Store

    store, job = Store(), Job(ticket="", source={"kind": "tf", "text": "ku=4,tu=30", "time_unit": "min"}, file="model")
    assert "assume a process gain of 1" in str(process_views.model(store, job))
    assert "tune ku=4,tu=30 --time-unit min" in tuning_views.design(store, job)["command"]
    (tmp_path / "model.toml").write_text(files.file(store, job)["text"])
    assert lw.load_model(tmp_path / "model.toml").evidence == lw.tf("ku=4,tu=30", time_unit="min").evidence


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ku=4,tu=30,gain=0.25", "ku times gain is 1"),
        ("ku=-4,tu=30,gain=2", "opposite signs"),
        ("ku=0,tu=30", "ku is 0"),
        ("ku=4,tu=-30", "tu is -30"),
        ("ku=nan,tu=30", "ku is nan"),
        ("ku=4,tu=30s", "cannot be read"),
        ("ku=4,5,tu=30", "cannot be read"),
        ("ku=4,gain=2", "lacks tu"),
        ("ku=4,pu=30", "Unknown figure"),
        ("ku=4,tu=30,ku=5", "ku twice"),
        ("ku=4", "ku=4,tu=30"),
    ],
)
def test_faults_are_named(run, text, cause):
    ended = run("tune", text)
    assert (ended.status, cause in " ".join(ended.error.split())) == (2, True)


def test_a_label_is_still_a_label():
    assert lw.tf("ku = 4/(s+1)") == lw.tf("4/(s+1)")
