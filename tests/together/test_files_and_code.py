"""Loops that work together through the command: their files, reports, vendor settings and code."""

import ctypes
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import loopwright as lw
from loopwright.examples import example_text

COLUMN = lw.Multiloop(
    [("top", "reflux", lw.PID(0.5, 0.1, limits=(0, 4))), ("bottom", "steam", lw.PID(-0.1, -0.012, limits=(0, 4)))],
    [("steam", "reflux", lw.Feedforward(1.477, 16.7, 21, 2)), ("reflux", "steam", lw.Feedforward(0.34, 14.4, 10.9, 4))],
)
SPLIT = ("exp(-2s)/(10s+1)", "--split-range", "-3*exp(-s)/(4s+1)")
OVERRIDE = ("2*exp(-3s)/(20s+1)", "--override", "1.5*exp(-2s)/(8s+1)", "--limit", 10)


def recommended(content):
    return next(design for design in content["designs"] if design["id"] == content["recommended"])


@pytest.mark.parametrize(
    "source", [("wood-berry", "--decouple"), SPLIT, OVERRIDE], ids=["multiloop", "split", "override"]
)
def test_each_is_tuned_saved_reported_simulated_and_exported(run, tmp_path, source):
    saved, report = tmp_path / "design.json", tmp_path / "report.html"
    shown = run("tune", *source, "--type", "pi", "--op-range", "0:100", "--save", saved, "--report", report)
    content = json.loads(saved.read_text())
    design, (controller, _) = recommended(content), lw.load_design(saved)
    assert (shown.status, content["format"]) == (0, 1)
    assert json.loads(json.dumps(controller.to_dict())) == design["controller"]
    assert "Nyquist curves" in report.read_text(encoding="utf-8")
    parts = [word for word in source if word != "--decouple"]
    assert run("simulate", *parts, "--design", saved, "--report", report, "--json").json["outcome"] == "complete"
    assert run("simulate", "1/(s+1)", "--design", saved).status == 2
    for command in (
        ("region", "conical-tank"),
        ("verify", "simulated-level-in-auto"),
        ("monitor", "simulated-level-in-auto"),
    ):
        assert run(*command, "--design", saved).status in (2, 3)
    blocks = run("export", saved, "--to", "rockwell-pide-independent", "--pv-range", "0:50", "--json").json
    name, pid = next(iter(controller.pids.items()))
    assert blocks["settings"][name or "main"]["PGain"] == pytest.approx(abs(pid.kp) / 2, rel=1e-3)
    for language in ("c", "python", "st", "scl"):
        assert run("export", saved, "--to", language).status == 0
    one = ("--loop", "top") if isinstance(controller, lw.Multiloop) else ()
    for language in ("plcopen", "l5x"):
        assert run("export", saved, "--to", language, *one).output.startswith("<?xml")


def test_the_json_has_the_names_of_the_design(run):
    found = run("check", "wood-berry", "--pid", "kc=0.375,ti=8.29", "--pid", "kc=-0.075,ti=23.6", "--json").json
    controller = found["designs"][0]["controller"]
    assert (controller["kind"], controller["decoupler"]) == ("multiloop", None)
    loops = [(each["pv"], each["op"], each["controller"]["kp"]) for each in controller["loops"]]
    assert loops == [("top", "reflux", 0.375), ("bottom", "steam", -0.075)]
    assert found["interaction"]["rga"][0] == pytest.approx([2.009, -1.009], abs=1e-3)
    settings = ("--pid", "kc=0.375,ti=8.29", "--pid", "kc=-0.075,ti=23.6")
    simulated = run("simulate", "wood-berry", *settings, "--load", "steam=1", "--json").json
    judged = found["designs"][0]["trials"][3]["loops"]["bottom"]
    assert simulated["loops"]["bottom"]["iae"] == pytest.approx(judged["iae"], rel=1e-3)


def sampled_run(plant, controller, setpoint, scan, scans, **start):
    """The product's own run, at each scan: the signals of every loop, and any further ones."""
    run = lw.simulate(plant, controller, lw.Scenario(lw.Step(setpoint), scan=scan, horizon=scan * scans, **start))
    times = scan * np.arange(scans)
    return [loop.at(times + 1e-9) for loop in run.loops.values()], run.signals(times + 1e-9)


def test_generated_code_for_decoupled_loops_sends_what_was_simulated(tmp_path):
    (top, bottom), _ = sampled_run("wood-berry", COLUMN, 5, 0.25, 200)
    expected, measured = np.column_stack([top.op, bottom.op]), np.column_stack([top.pv, bottom.pv])
    assert expected.max() == 4
    scope = {}
    exec(lw.export_design(COLUMN, "python", time_unit="min").text, scope)
    running = scope["Controller"]([2, 2])
    assert np.array([running.update([5, 0], pvs, 15) for pvs in measured]) == pytest.approx(expected, abs=1e-3)
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    source = tmp_path / "loops.c"
    source.write_text(
        lw.export_design(COLUMN, "c", time_unit="min").text
        + "void run(const double *pvs, double *ops, int n) { static controller_t c; double sp[] = {5, 0}, u[] = {2, 2};"
        + " controller_start(&c, u); for (int k = 0; k < n; k++) controller_update(&c, sp, pvs + 2*k, 15, ops + 2*k); }"
    )
    flags = ("-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC")
    subprocess.run(["gcc", *flags, source, "-o", tmp_path / "loops.so", "-lm"], check=True)
    sent = np.zeros_like(measured)
    ctypes.CDLL(tmp_path / "loops.so").run(*(ctypes.c_void_p(each.ctypes.data) for each in (measured, sent)), len(sent))
    assert sent == pytest.approx(expected, abs=1e-3)


def test_generated_code_for_a_split_range_and_an_override_sends_what_was_simulated():
    split = lw.SplitRange(lw.PID(2, 0.2), 40, gap=4, below=lw.PID(0.5, 0.15))
    plant = lw.TransferMatrix([["exp(-2s)/(10s+1)", "-2*exp(-s)/(4s+1)"]])
    (loop,), signals = sampled_run(plant, split, -60, 0.5, 100, initial_op=55)
    running = lw.Runtime(split, output=55)
    sent = [(running.update(-60, pv, 0.5), *running.signals.values()) for pv in loop.pv]
    assert np.array(sent) == pytest.approx(np.column_stack([loop.op, *signals.values()]), abs=1e-4)
    assert signals["second_actuator"][-1] > 10

    override = lw.Override(lw.PID(1, 0.1), lw.PID(1, 0.12), 10, "low")
    plant = lw.TransferMatrix([["2*exp(-3s)/(20s+1)"], ["1.5*exp(-2s)/(8s+1)"]])
    (loop,), signals = sampled_run(plant, override, 20, 0.5, 200)
    running = lw.Runtime(override, output=0)
    sent = [running.update(20, pv, 0.5, [limited]) for pv, limited in zip(loop.pv, signals["y2"], strict=True)]
    assert sent == pytest.approx(loop.op, abs=1e-4)
    assert signals["y2"][-1] == pytest.approx(10, abs=0.01)


def test_a_decouplers_gain_is_scaled_by_the_spans_of_both_ops():
    spans = {"reflux": (0, 4), "steam": (0, 2), "top": (90, 100), "bottom": (0, 5)}
    exported = lw.export_design(COLUMN, "deltav", time_unit="min", span=spans)
    assert [row["gain"] for row in exported.table.rows] == pytest.approx([1.477 * 2 / 4, 0.34 * 4 / 2])
    assert [row["delay (s)"] for row in exported.table.rows] == [120, 240]
    assert [block.settings["GAIN"] for block in exported.blocks.values()] == pytest.approx([0.5 * 10 / 4, 0.1 * 5 / 2])
    assert "needs `span`" in lw.export_design(COLUMN, "deltav", time_unit="min").text


def test_an_export_declines_a_scan_that_would_be_unstable():
    checked = lw.check("wood-berry", COLUMN)
    with pytest.raises(lw.DeclinedError, match="unstable"):
        lw.export_design(checked, "c", scan=600)


def test_names_stay_text_in_code_and_in_reports(tmp_path):
    names = ['*/ x """ *) <b>', "=1+1"]
    plant = lw.TransferMatrix([["1/(5s+1)", "0.4/(9s+1)"], [0, "1/(5s+1)"]], outputs=names)
    checked = lw.check(plant, ["kc=1,ti=5"] * 2)
    lw.write_report(checked, tmp_path / "report.html")
    assert names[0] not in (tmp_path / "report.html").read_text(encoding="utf-8")
    for language in ("c", "python", "st"):
        assert "*/ x" not in lw.export_design(checked, language).text


def test_a_log_gives_a_model_file_that_tunes_as_the_log_does(run, tmp_path):
    time = np.arange(900.0)
    ops = [10.0 * ((time >= 30) & (time < 450)), 10.0 * ((time >= 250) & (time < 680))]

    def path(op, gain, delay, lag):
        jumps = np.flatnonzero(np.diff(op)) + 1
        return sum(gain * (op[k] - op[k - 1]) * -np.expm1(-(time - k - delay).clip(0) / lag) for k in jumps)

    rows, noise = [[(2, 5, 30), (1, 12, 50)], [(0.8, 9, 45), (1.5, 4, 25)]], np.random.default_rng(0).normal
    pvs = [40 + path(ops[0], *row[0]) + path(ops[1], *row[1]) + noise(0, 0.05, len(time)) for row in rows]
    table = {"time (s)": time, "Q1 (%)": 30 + ops[0], "Q2 (%)": 30 + ops[1], "T1": pvs[0], "T2": pvs[1]}
    pd.DataFrame(table).to_csv(log := tmp_path / "zones.csv", index=False)
    pairs, model = ("--pair", "T1=Q1", "--pair", "T2=Q2"), tmp_path / "zones.toml"
    assert run("identify", log, *pairs, "--save", model, "--report", tmp_path / "fit.html").status == 0
    direct, saved = (run("tune", *source, "--type", "pi", "--json").json for source in ((log, *pairs), (model,)))
    assert recommended(saved)["controller"] == recommended(direct)["controller"]
    assert (direct["trust"]["grade"], saved["trust"]["grade"]) == ("good", "good")
    assert direct["interaction"]["rga"][0][0] == pytest.approx(3 / 2.2, rel=0.02)

    pd.DataFrame(table | {"Q2 (%)": 2 * ops[0]}).to_csv(log, index=False)
    declined = run("tune", log, *pairs)
    assert (declined.status, "together" in declined.error) == (3, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('outputs = ["top", "bottom"]', 'outputs = ["top"]', "1 rows of 2 entries"),
        ('outputs = ["top", "bottom"]', 'outputs = ["top", "steam"]', "used twice"),
        ('outputs = ["top", "bottom"]', "", "needs inputs, outputs"),
        ("(21*s+1)", "(21*s+1", "From 'steam' to 'top'"),
        ('time_unit = "min"', "output_scales = [1]", "1 output scales"),
        ('time_unit = "min"', "input_limits = [[0, 1]]", "has 1 ranges"),
    ],
)
def test_a_fault_in_a_model_file_is_named(run, tmp_path, old, new, cause):
    (tmp_path / "model.toml").write_text(example_text("wood-berry.toml").replace(old, new))
    refused = run("tune", tmp_path / "model.toml")
    assert (refused.status, cause in refused.error) == (2, True), refused.error


def test_python_controls_matrix_is_a_source():
    control = pytest.importorskip("control")
    system = control.tf([[[1], [0.5]], [[0], [2]]], [[[5, 1], [9, 1]], [[1], [4, 1]]])
    assert str(lw.check(system, ["kc=1,ti=5"] * 2).model.entries[1][0]) == "None"
