"""Diagnosis of loops whose faults are known, because they are simulated here."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import loopwright as lw
from loopwright.diagram.parts import controller_block, plant_block
from loopwright.diagram.valve import valve_block
from loopwright.diagram.wiring import connect
from loopwright.simulation.system_simulator import simulate_system
from loopwright.wording.identification import poor_fit

LABELLED = Path(__file__).parents[3] / "shared" / "routine-loops"
ROWS = 1500


def loop(kc=0.4, ti=5, lag=4, delay=2, band=0, jump=0, load=0.0, sp=0.3, level=False, top=50, noise=0.04, hand=()):
    """A PI loop in plain Python, logged every 5 s. `hand` holds the rows in manual."""
    rng = np.random.default_rng(3)
    sp = sp + np.zeros(ROWS)
    load = load + lfilter([0.01], [1, -0.97], rng.standard_normal(ROWS))
    pv, op, stems, state, integral = np.zeros(ROWS), np.zeros(ROWS), [0.0] * (delay + 1), 0.0, 0.0
    for k in range(ROWS):
        pv[k] = state + noise * rng.standard_normal()
        if k in hand:
            op[k] = op[k - 1]
        else:
            integral = min(integral + kc / ti * (sp[k] - pv[k]), top)
            op[k] = min(kc * (sp[k] - pv[k]) + integral, top)
        pull = op[k] - stems[-1]
        stems.append(op[k] - np.sign(pull) * (band - jump) / 2 if abs(pull) > (band + jump) / 2 else stems[-1])
        drive = stems[-1 - delay] + load[k]
        state += drive / lag if level else (drive - state) * (1 - np.exp(-1 / lag))
    return pd.DataFrame({"time (s)": 5 * np.arange(ROWS), "SP": 50 + sp, "PV": 50 + pv, "OP": 50 + op})


def codes(found):
    return [finding.code for finding in found.findings if finding.severity == "warning"]


def test_the_valve_block_against_a_plain_loop():
    system = connect(
        controller_block(lw.PID(0.4, 0.08), scan=1),
        valve_block(2, 1, scan=1, initial_op=0),
        plant_block(lw.tf("exp(-2s)/(4s+1)"), op="position"),
        inputs={"sp": 0.0},
    )
    run = simulate_system(system, {"sp": [lw.Step(0.3)]}, 400)
    pv, integral, stems, expected = 0.0, 0.0, [0.0] * 3, []
    for _ in range(400):
        expected.append(pv)
        integral += 0.08 * (0.3 - pv)
        op = 0.4 * (0.3 - pv) + integral
        stems.append(op - 0.5 * np.sign(op - stems[-1]) if abs(op - stems[-1]) > 1.5 else stems[-1])
        pv += (stems[-3] - pv) * (1 - np.exp(-0.25))
    assert np.ptp(expected[200:]) > 0.9
    assert run.at("pv", np.arange(400)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "settings", [{"band": 2, "jump": 1}, {"band": 3, "jump": 1, "level": True, "lag": 30, "kc": 2, "ti": 40}]
)
def test_a_sticking_valve_is_found_and_sized_in_any_units(settings):
    frame = loop(**settings)
    found = lw.diagnose(frame)
    assert (found.verdict, found.stiction, found.oscillating) == ("valve", True, True)
    assert found.stiction_band == pytest.approx(settings["band"], rel=0.25)
    other = lw.diagnose(frame.assign(PV=frame.PV * 1e-4, SP=frame.SP * 1e-4, OP=-frame.OP))
    assert other.stiction_score == pytest.approx(found.stiction_score, abs=0.02)
    assert lw.diagnose(frame.drop(columns="SP")[300:900:2]).stiction


def test_backlash_shows_without_a_cycle():
    wander = lfilter([0.004], [1, -1.94, 0.941], np.random.default_rng(1).standard_normal(ROWS))
    found = lw.diagnose(loop(band=2, sp=2 * wander))
    assert (found.stiction, found.stiction_band) == (True, pytest.approx(2, rel=0.25))
    assert "backlash" in found.headline


def test_linear_cycles_are_not_blamed_on_the_valve():
    outside = lw.diagnose(loop(load=np.sin(2 * np.pi * np.arange(ROWS) / 70)))
    assert (outside.stiction, outside.verdict, outside.period) == (False, "outside", pytest.approx(350, rel=0.03))
    tight = lw.diagnose(loop(kc=2.5))
    assert (tight.stiction, tight.verdict) == (False, "tuning")
    assert lw.diagnose(loop(sp=np.sin(2 * np.pi * np.arange(ROWS) / 200))).cycle.cause == "setpoint"


def test_a_healthy_loop_has_no_fault():
    found = lw.diagnose(loop())
    assert (found.verdict, found.stiction, found.oscillating, found.warnings) == ("no-fault", False, False, ())
    assert found.noise == pytest.approx(0.04, rel=0.1)


def test_the_harris_index_against_its_closed_form(run, tmp_path):
    error = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal(20_000))
    frame = pd.DataFrame({"time (s)": 2 * np.arange(len(error)), "SP": 50, "PV": 50 - error, "OP": 40 + error})
    frame.to_csv(tmp_path / "log.csv", index=False)
    for delay in (0, 4):
        found = run("diagnose", tmp_path / "log.csv", "--delay", delay, "--json").json["diagnosis"]
        assert (found["harris"], found["harris_delay"]) == (pytest.approx(1 - 0.8 ** (delay + 2), abs=0.02), delay)
    assert found["op_travel"] == pytest.approx(np.abs(np.diff(error)).mean() * 1800)


def test_plain_faults():
    healthy, slow = loop(), lfilter([0.05], [1, -0.995], np.random.default_rng(2).standard_normal(ROWS))
    frozen = healthy.assign(PV=healthy.PV.mask(healthy.index > 1200, healthy.PV[1200]))
    stored = np.arange(0, ROWS, 12)
    for frame, code in (
        (loop(load=-1.0 * (np.arange(ROWS) > 1000), top=0.8), "op-saturated"),
        (loop(hand=range(500, 1000)), "in-manual"),
        (frozen, "sensor-frozen"),
        (healthy.assign(PV=healthy.PV.round(1)), "sensor-coarse"),
        (loop(noise=4), "sensor-noisy"),
        (healthy.assign(PV=np.interp(healthy.index, stored, healthy.PV[stored])), "history-compressed"),
        (loop(ti=1e9, sp=2), "lasting-offset"),
        (loop(kc=0.05, ti=3, load=slow), "loop-sluggish"),
    ):
        assert code in codes(lw.diagnose(frame)), code
    assert lw.diagnose(frozen).frozen_percent == pytest.approx(20, abs=1)


@pytest.mark.parametrize("words", [("AUTO", "MAN"), ("Cas", "IMan"), (1, 0), (16, 8), (False, True)])
def test_the_mode_is_read_however_it_is_written(words):
    frame = loop(hand=range(300, 600))
    frame["Mode"] = np.where((frame.index >= 300) & (frame.index < 600), words[1], words[0])
    log = lw.read_log(frame.to_csv(index=False).encode())
    assert log.manual == ((1500, 3000),)
    assert lw.diagnose(log).manual_percent == pytest.approx(20)


def test_too_little_is_said_to_be_too_little():
    found = lw.diagnose(loop(band=2, jump=1)[:40])
    assert (found.verdict, found.stiction, found.oscillating, found.harris) == ("cannot-tell", None, None, None)
    for column in ("PV", "OP"):
        assert lw.diagnose(loop().assign(**{column: 50.0})).stiction is None


def test_a_log_without_times_has_no_period(run, tmp_path):
    loop(band=2, jump=1).drop(columns="time (s)").to_csv(tmp_path / "log.csv", index=False)
    found = run("diagnose", tmp_path / "log.csv", "--json").json["diagnosis"]
    assert (found["stiction"], found["oscillating"], found["period"]) == (True, True, None)
    assert "rows" in lw.diagnose(tmp_path / "log.csv").warnings[1]


def test_a_stretch_that_is_offered_can_be_fitted():
    frame = loop(sp=3.0 * (np.arange(ROWS) > 900))
    ((start, end),) = lw.diagnose(frame).stretches
    assert start < 4505 < end
    assert lw.identify(lw.read_log(frame, start=start, end=end)).gain == pytest.approx(1, rel=0.1)


def test_tune_puts_the_valve_first_and_points_to_the_diagnosis(run, tmp_path):
    refused = run("tune", "simulated-sticking-valve")
    assert (refused.status, "Declined: Mend the valve" in refused.error) == (3, True)
    with pytest.raises(lw.DeclinedError, match=r"^The log holds only routine.*`diagnose`"):
        lw.tune(loop())
    steps = 8.0 * (np.arange(ROWS) // 500 == 1) + 0.3
    loop(band=2, jump=1, sp=steps).to_csv(tmp_path / "sticky.csv", index=False)
    assert run("tune", tmp_path / "sticky.csv", "--method", "simc").words.startswith(("Mend the", "Check the"))
    assert "valve-sticks" not in codes(lw.tune(loop(sp=steps), method="simc"))


def test_no_settings_come_from_a_model_that_misses_most_of_a_test_in_auto():
    fit = lw.identify("simulated-level-in-auto")
    assert lw.tune(replace(fit, warnings=(poor_fit(45),)), method="simc").recommended
    with pytest.raises(lw.DeclinedError, match="60 %"):
        lw.tune(replace(fit, warnings=(poor_fit(60),)), method="simc")


@pytest.mark.slow
@pytest.mark.skipif(not LABELLED.exists(), reason="the labelled loops are not part of the project")
def test_labelled_loops():
    """The weights have seen these, so this guards against a regression and measures nothing."""
    table = pd.DataFrame(json.loads((LABELLED / "index.json").read_text()))
    table["said"] = [lw.diagnose(LABELLED / file).stiction is True for file in table.file]
    loops = table.groupby("loop")[["stiction", "said"]].mean() > 0.5
    assert (loops.said == loops.stiction).mean() >= 0.85
    assert loops.said[~loops.stiction].mean() <= 0.15
