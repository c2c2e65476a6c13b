import json

import pytest

import loopwright as lw
from loopwright.report.traces import csv_text


@pytest.mark.parametrize(
    ("source", "method"),
    [("2exp(-3s)/((5s+1)(s+1))", method) for method in ("optimal", "lqr", "error-squared-rule")]
    + [("conical-tank", "model-based"), ("wright-batch-jacket", "model-based")],
)
def test_a_saved_design_of_every_kind_runs_as_it_was_judged(run, tmp_path, source, method):
    run("tune", source, "--method", method, "--save", tmp_path / "design.json")
    saved = json.loads((tmp_path / "design.json").read_text())
    judged = next(design for design in saved["designs"] if design["id"] == saved["recommended"])
    assert run("simulate", source, "--design", tmp_path / "design.json", "--json").json["metrics"][
        "iae"
    ] == pytest.approx(judged["setpoint"]["iae"], rel=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        "",
        "[]",
        '{"format": 9}',
        '{"format": 1, "designs": [{"id": "a", "controller": {"kind": "pid", "kp": "x"}}]}',
        '{"format": 1, "designs": [{"id": "a", "controller": {"kind": "model-based", "m": "open(1)"}}]}',
    ],
)
def test_a_bad_design_file_gets_a_message(tmp_path, content):
    (tmp_path / "design.json").write_text(content)
    with pytest.raises(lw.InputError, match=r"design\.json"):
        lw.load_design(tmp_path / "design.json")


def test_simulate_reports_a_runaway_and_writes_what_it_has(run, tmp_path):
    outcome = run("simulate", "conical-tank", "--pid", "kc=1,ti=100", "--load", -80, "--csv", tmp_path / "run.csv")
    assert "FAILED" in outcome.output or "DIVERGED" in outcome.output
    assert (tmp_path / "run.csv").read_text().startswith("time (min),SP,PV,OP,level\n0,1,1,40,1\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", "conical-tank"], "--design"),
        (["simulate", "conical-tank", "--pid", "kp=1", "--change", "drian=1"], "Did you mean drain"),
        (["simulate", "conical-tank", "--pid", "kp=1", "--initial", "h=1"], "no state"),
        (["simulate", "1/(s+1)", "--pid", "kp=1", "--change", "k=1"], "no named parameters"),
        (["tune", "conical-tank", "--move", "1:9"], "outside its limits"),
        (["tune", "mhaskar-reactor", "--pv", "CB"], "Did you mean CA"),
        (["monitor", "simulated-heater-bump"], "--design"),
    ],
)
def test_errors(run, arguments, cause):
    outcome = run(*arguments)
    assert outcome.status in (2, 3)
    assert cause in outcome.error


def test_headings_never_become_formulas():
    assert csv_text({"=1+1": [1.0], "a,b": [float("nan")]}) == '\'=1+1,"a,b"\n1,\n'
