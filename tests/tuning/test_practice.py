"""Settings that a practitioner would accept: by the kind of loop, beside the present ones, and in known spans."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright.identification.loop_kind import loop_named_by
from loopwright.logs.log import Log, Signal
from loopwright.plants.model_file import model_text

from simulated_logs import as_log, open_loop, steps

LAG = "2exp(-3s)/(10s+1)"
HEATER = {"gain": 300.0, "lag": 85.0, "second_lag": 8.0, "delay": 1.0}


def log_of(truth, low, high, *, pv_name="PV", op_name="OP", pv_rest=20.0, op_unit="", noise=0.05):
    op = steps(700, (50, high - low), (380, 0))
    pv = pv_rest + open_loop(truth, op) + noise * np.random.default_rng(0).standard_normal(700)
    return Log("simulated", np.arange(700.0), "time", Signal(pv_name, "", pv), Signal(op_name, op_unit, low + op))


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.parametrize(
    ("pv", "op", "kind"),
    [
        ("FIC101.PV", "FIC101.OP", "flow"),
        ("21-LIC-3 PV", "OUT", "level"),
        ("2111PDIC10321", "OP", "pressure"),
        ("TT_204", "Steam valve", "temperature"),
        ("AIC7.PV", "AIC7.MV", "composition"),
        ("extruder.temp", "extruder.pwm", "heater"),
        ("KettleTemperature", "heater_power", "heater"),
        ("Surge drum level", "FV1", "surge-level"),
        ("Flow temperature", "OP", ""),
        ("Output1", "Input1", ""),
        ("split1", "flat2", ""),
    ],
)
def test_the_kind_of_loop_is_read_from_the_names(pv, op, kind):
    values = np.zeros(2)
    assert loop_named_by(Log("", values, "", Signal(pv, "", values), Signal(op, "", values))) == kind


@pytest.mark.parametrize(
    ("plant", "loop", "type"),
    [
        ("exp(-0.5s)/((3s+1)(s+1))", None, "pid"),
        ("exp(-0.5s)/((3s+1)(s+1))", "flow", "pi"),
        ("exp(-0.5s)/((3s+1)(s+1))", "pressure", "pi"),
        ("exp(-5s)/((60s+1)(10s+1))", "pressure", "pid"),
    ],
)
def test_flow_and_liquid_pressure_get_no_derivative(plant, loop, type):
    assert lw.tune(plant, loop=loop, compare=False).recommended.controller.type == type


def test_a_guessed_kind_is_stated_and_can_be_overruled():
    log = log_of({"gain": 1.0, "lag": 30.0, "second_lag": 10.0, "delay": 2.0}, 40, 50, pv_name="FIC7.PV", noise=0.01)
    guessed, told = lw.tune(log, compare=False), lw.tune(log, loop="temperature", compare=False)
    assert (guessed.recommended.controller.type, told.recommended.controller.type) == ("pi", "pid")
    assert "taken for a flow loop" in guessed.notes[0]
    assert "derivative-unwise" in codes(lw.tune(log, type="pid", compare=False))


def test_a_heater_may_jitter_more_than_a_valve():
    fit = lw.identify(log_of(HEATER, 0.1, 0.5, pv_name="temp", op_name="pwm", noise=0.2))
    jitters = [
        lw.tune(fit, compare=False, **options).recommended.op_jitter_percent
        for options in ({}, {"loop": "temperature"}, {"op_jitter": 2})
    ]
    assert jitters == pytest.approx([5, 1, 2], rel=0.01)


@pytest.mark.parametrize("sign", [1, -1])
def test_averaging_control_against_its_closed_form(sign):
    # A critically damped PI on an integrator lets a load d move the level by 2 d/(e Kc).
    design = lw.tune(f"{sign}*0.002*exp(-s)/s", loop="surge-level", swing=15, load=10).recommended
    kc, ti, _ = design.controller.standard
    assert (design.id, design.load.peak_error) == ("averaging-pi", pytest.approx(15, rel=1e-3))
    assert (kc, ti) == pytest.approx((sign * 20 / (15 * math.e), 4 / (0.002 * abs(kc))), rel=0.005)


def test_a_swing_that_cannot_be_held_is_flagged():
    assert "swing-exceeded" in codes(lw.tune("0.02*exp(-30s)/s", loop="surge-level", swing=1, load=10))


def test_tight_control_of_a_surge_level_is_flagged():
    assert "surge-passed-on" in codes(lw.tune("0.002*exp(-5s)/s", loop="surge-level", method="simc"))


def test_the_margins_do_not_rest_on_the_filter():
    for text in ("exp(-0.3s)/(s^2+0.05s+1)", "exp(-0.1s)/s^2", "exp(-s)/((300s+1)(50s+1))"):
        pid = lw.tune(text, method="optimal", type="pid").recommended.controller
        for ratio in (5, 8, 20):
            assert lw.margins(text, replace(pid, tf=pid.standard.td / ratio)).ms <= 2.16


def test_td_passes_ti_only_for_a_typed_resonance_or_the_users_bound():
    def ratio(plant, **options):
        _, ti, td = lw.tune(plant, method="optimal", type="pid", **options).recommended.controller.standard
        return td / ti

    assert ratio("exp(-0.3s)/(s^2+0.05s+1)") > 1.2
    assert ratio("exp(-3s)/(s+1)^2", bounds={"kc": (None, 0.02)}) <= 1.001
    assert ratio("exp(-3s)/(s+1)^2", bounds={"kc": (None, 0.02), "td": (5, 50)}) > 1.2


@pytest.mark.slow
def test_robust_present_settings_that_do_better_are_kept(run, tmp_path):
    # The default limit on jitter holds the new gain below the one in use.
    options = ["--noise", 2.2, "--scan", 0.2, "--pid", "kc=0.7,ti=8"]
    saved = tmp_path / "design.json"
    outcome = run("tune", LAG, *options, "--save", saved)
    assert "Keep the present settings" in outcome.words
    assert "keep them" in outcome.words
    assert lw.load_design(saved)[0].standard[:2] == pytest.approx((0.7, 8))
    assert run("tune", LAG, *options, "--op-jitter", 1, "--json").json["recommended"] != "present"
    named = run("tune", LAG, *options, "--method", "optimal", "--json").json
    assert "keep-present" in [finding["code"] for finding in named["findings"]]


@pytest.mark.parametrize("present", ["kc=0.2,ti=20", "kc=2,ti=5"])
def test_sluggish_or_fragile_present_settings_are_not_kept(present):
    assert lw.tune(LAG, pid=present, compare=False).recommended.id != "present"


def test_dead_time_is_not_blamed_where_noise_holds_the_gain():
    log = log_of(HEATER | {"delay": 0.0}, 0.1, 0.5, noise=1.0)
    assert lw.tune(log, method="optimal", type="pi").recommended.details["limits"] == ["noise", "robustness"]


def test_a_compressed_log_gets_a_derivative_only_with_the_noise_given():
    op = steps(900, (100, 8), (500, 0))
    pv = open_loop({"gain": 2.0, "lag": 60.0, "second_lag": 25.0, "delay": 3.0}, op)
    pv = np.interp(np.arange(900), np.arange(0, 900, 12), (pv + np.random.default_rng(0).normal(0, 0.03, 900))[::12])
    fit = lw.identify(as_log(pv.round(3), op))
    assert lw.tune(fit, compare=False).recommended.controller.type == "pi"
    assert lw.tune(fit, noise=0.03, compare=False).recommended.controller.type == "pid"


def test_a_plain_span_is_inferred_wherever_the_gain_is_scaled(run, tmp_path):
    fit = lw.identify(log_of(HEATER, 0.1, 0.5, pv_name="temp", op_name="pwm"))
    keywords = {"vendor": "klipper", "method": "optimal", "type": "pi"}
    result = lw.tune(fit, **keywords)
    expected = 255 * result.recommended.controller.kp
    assert (result.vendor_settings.settings["pid_Kp"], result.warnings) == (pytest.approx(expected), ())
    (tmp_path / "model.toml").write_text(model_text(fit.model, name="", op_name="", pv_name=""), encoding="utf-8")
    reopened = lw.tune(lw.load_model(tmp_path / "model.toml"), **keywords)
    assert reopened.vendor_settings.settings == pytest.approx(result.vendor_settings.settings)
    reopened.save(tmp_path / "design.json")
    exported = run("export", tmp_path / "design.json", "--to", "klipper", "--json").json
    assert exported["settings"]["pid_Kp"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("log", "vendor", "flag"),
    [
        (log_of(HEATER | {"gain": 5.0}, 20, 60, pv_rest=114.0), "deltav", "--pv-range"),
        (log_of(HEATER, 0.1, 0.5), "klipper", "--op-range"),
        (log_of(HEATER | {"gain": 0.5}, 100, 400), "marlin", "--op-range"),
        (log_of(HEATER | {"gain": 5.0}, 2, 6, op_unit="V"), "marlin", "--op-range"),
    ],
)
def test_a_span_that_the_log_contradicts_is_asked_for(run, tmp_path, log, vendor, flag):
    fit = lw.identify(log)
    with pytest.raises(lw.InputError, match=flag[2:].replace("-", "_")):
        lw.tune(fit, vendor=vendor)
    lw.tune(fit, method="simc").save(saved := tmp_path / "design.json")
    refused = run("export", saved, "--to", vendor)
    assert (refused.status, refused.output, flag in refused.error) == (2, "", True)
    assert json.loads(run("export", saved, "--to", vendor, flag, "0:1000", "--json").output)["settings"]
