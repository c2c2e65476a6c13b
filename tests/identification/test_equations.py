"""Fitting a model's own equations. Every log is simulated by SciPy or by tclab, from equations written out again."""

import random
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import loopwright as lw

from fitting_study import CASES, Case, noisy_log, outcomes, simulated

TANKS = Path(__file__).parents[3] / "shared" / "cascaded-tanks"
CONICAL = CASES[0]
HEATER = """\
# My heater
format = 1
time_unit = "min"
input = "power"
output = "probe"

[parameters]
gain = 1.0  # degC per %
"τ" = 1
sensor_lag = 0.1
ambient = 20

[derivatives]
block = "(gain*power + ambient - block)/τ"
probe = "(block - probe)/sensor_lag"  # a thermowell

[operating_point]
probe = 45
block = 45
power = 25
""".replace('"τ"', "τ")
TRUE = {"gain": 0.6, "τ": 2.5, "sensor_lag": 0.4}


def heater_rates(x, u, p):
    power, ambient = u.real, u.imag or 20
    return [(p["gain"] * power + ambient - x[0]) / p["τ"], (x[0] - x[1]) / p["sensor_lag"]]


def heater_log(seed=0, delay=0.0, start=(38.0, 38.0), ambient=None, values=TRUE, noise=0.05):
    """Steps at irregular times, with a gap."""
    rng = np.random.default_rng(seed)
    time = np.delete(np.cumsum(rng.uniform(2, 6, 420)), np.s_[200:220])
    op = np.repeat([30, *rng.uniform(10, 70, 7)], 50)
    drive = op if ambient is None else op + 1j * ambient
    states = simulated(Case("", (), heater_rates, None, start, (), 0, 60, 0), values, time, drive, delay)
    block, probe = (states + noise * rng.standard_normal(states.shape)).T
    return pd.DataFrame({"time (s)": time, "power": op, "probe": probe, "TI-7": block})


@pytest.fixture
def heater(tmp_path):
    (tmp_path / "heater.toml").write_text(HEATER, encoding="utf-8")
    return tmp_path / "heater.toml"


def codes(result):
    return {finding.code for finding in result.findings if finding.severity == "warning"}


@pytest.mark.slow
def test_intervals_hold_the_true_parameters():
    covered, errors = np.vstack([outcomes(case, range(2)) for case in CASES]).T
    assert covered.mean() >= 0.85
    assert errors.max() < 0.03


def test_several_logs_a_dead_time_and_a_start_away_from_rest(heater):
    logs = [heater_log(1, 13.0), heater_log(2, 13.0, start=(60.0, 25.0))]
    fit = lw.identify(logs, model=heater, fit={"gain": None, "τ": (1, 10), "sensor_lag": (0.01, 1), "delay": None})
    assert fit.parameters == pytest.approx(TRUE | {"delay": 13 / 60}, rel=0.05)
    assert fit.delay == pytest.approx(13, rel=0.05)
    assert fit.lags == pytest.approx((150, 24), rel=0.05)
    assert fit.initial_states[1] == pytest.approx({"block": 60, "probe": 25}, rel=0.02)
    assert fit.rms == pytest.approx(0.05, rel=0.1)
    assert codes(fit) == set()


def test_a_measured_input_and_a_sparse_measured_output(run, heater, tmp_path):
    ambient = np.repeat([20.0, 26, 17, 23, 20], 80)
    log = heater_log(3, ambient=ambient).assign(room=ambient)
    log.loc[log.index % 10 != 0, "TI-7"] = np.nan
    log.to_csv(tmp_path / "log.csv", index=False)
    options = ["--fit", "gain,τ", "--fit", "sensor_lag=0.01:", "--measured", "ambient=room", "--measured", "block=TI-7"]
    fit = run("identify", tmp_path / "log.csv", "--model", heater, *options, "--json").json["fit"]
    assert fit["parameters"] == pytest.approx(TRUE, rel=0.02)
    assert {each["name"]: each["rms"] for each in fit["signals"]} == pytest.approx({"probe": 0.05, "block": 0.05}, 0.3)


def test_what_the_data_cannot_tell_is_named():
    rates = {"h": "(a*b*u/100 - drain*sqrt(h))/(pi*h^2/4)"}
    values = {"a": 2, "b": 0.4, "drain": 0.5, "idle": 1}
    model = lw.NonlinearModel(rates, input="u", output="h", parameters=values, time_unit="min")
    log, truth = noisy_log(CONICAL, 0)
    fit = lw.identify(log.set_axis(["time (s)", "u", "h"], axis=1), model=model, fit=list(values))
    found = {finding.code: finding.values for finding in fit.findings if finding.severity == "warning"}
    assert found == {"parameters-tied": {"names": ["a", "b"]}, "parameter-undetermined": {"name": "idle"}}
    assert fit.parameters["a"] * fit.parameters["b"] == pytest.approx(truth["most_flow"], rel=0.02)
    assert (fit.intervals["a"], fit.correlations["a"]["b"]) == ((None, None), pytest.approx(-1, abs=1e-3))
    assert fit.intervals["drain"] == pytest.approx((truth["drain"],) * 2, rel=0.04)


def test_a_bound_and_a_missing_dead_time_are_named(heater):
    fit = lw.identify(heater_log(), model=heater, fit={"gain": (0.65, 2), "τ": None})
    assert "parameter-on-bound" in codes(fit)
    assert fit.parameters["gain"] == pytest.approx(0.65)
    late = lw.identify(heater_log(delay=40.0), model=heater, fit=list(TRUE))
    assert "dead-time-missing" in codes(late)
    assert late.model.evidence.delay_uncertainty == pytest.approx(44, abs=3)


def test_spikes_and_a_pegged_sensor_do_not_bend_the_fit(heater):
    log = heater_log(4)
    log["probe"] = log["probe"].clip(upper=log["probe"].quantile(0.8))
    log.loc[[30, 90, 260], "probe"] -= [5, 3000, 4]
    assert lw.identify(log, model=heater, fit=list(TRUE)).parameters == pytest.approx(TRUE, rel=0.03)


def test_a_stiff_model(heater):
    values = TRUE | {"sensor_lag": 1e-5}
    model = lw.load_model(heater).changed(parameters={"sensor_lag": 1e-5})
    fit = lw.identify(heater_log(values=values, noise=1e-4), model=model, fit=["gain", "τ"])
    assert fit.parameters == pytest.approx({"gain": 0.6, "τ": 2.5}, rel=1e-4)


def test_an_unstable_plant_tested_in_auto():
    rng, x, integral, rows = np.random.default_rng(0), 0.0, 0.0, []
    for second in range(600):
        sp, pv = (0.0, 1.0, -0.5)[second // 200], x + 0.01 * rng.standard_normal()
        integral += 0.1 * (sp - pv)
        op = 2 * (sp - pv) + integral
        rows.append((second, sp, pv, op))
        x = odeint(lambda x, _, u=op: 0.08 * np.sin(x) + 0.15 * u, x, [0, 1])[-1, 0]
    model = lw.NonlinearModel({"PV": "a*sin(PV) + b*OP"}, input="OP", output="PV", parameters={"a": 0.05, "b": 0.2})
    fit = lw.identify(pd.DataFrame(rows, columns=["time", "SP", "PV", "OP"]), model=model, fit=["a", "b"])
    assert fit.parameters == pytest.approx({"a": 0.08, "b": 0.15}, rel=0.05)
    assert fit.experiment == "closed-loop"


def test_trials_outside_the_domain_are_passed_over():
    log, truth = noisy_log(CONICAL, 1)
    draining = lw.load_model("conical-tank").changed(parameters={"most_flow": 0.2, "drain": 1.0})
    fit = lw.identify(log, model=draining, fit=CONICAL.fitted)
    assert fit.parameters == pytest.approx(truth, rel=0.02)
    hopeless = lw.NonlinearModel({"level": "sqrt(-k - valve)"}, input="valve", output="level", parameters={"k": 1})
    with pytest.raises(lw.DeclinedError, match="leave their domain"):
        lw.identify(log, model=hopeless, fit="k")


@pytest.mark.slow
def test_validation_scores_another_log(run, heater, tmp_path):
    logs = {"a": heater_log(5), "b": heater_log(6), "changed": heater_log(6, values=TRUE | {"gain": 0.75})}
    for name, log in logs.items():
        log.drop(columns="TI-7").to_csv(tmp_path / f"{name}.csv", index=False)
    line = ["identify", tmp_path / "a.csv", "--validate", tmp_path / "b.csv", "--json"]
    own = run(*line, "--model", heater, "--fit", ",".join(TRUE), "--report", tmp_path / "fit.html").json
    assert own["fit"]["validation"]["rms"] == pytest.approx(0.05, rel=0.2)
    assert own["fit"]["validation"]["linear_rms"] == pytest.approx(0.05, rel=0.3)  # since the heater is linear
    assert "Validation on b.csv" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert run(*line).json["fit"]["validation"]["rms"] == pytest.approx(0.05, rel=0.3)
    assert codes(lw.identify(logs["a"], model=heater, fit=list(TRUE), validate=logs["changed"])) == {"validation-poor"}


@pytest.mark.slow
def test_the_saved_file_keeps_comments_and_uncertainty(run, heater, tmp_path):
    heater_log(7, 6.0, noise=0.5).drop(columns="TI-7").to_csv(tmp_path / "log.csv", index=False)
    fitting = ["--fit", "gain,τ,sensor_lag,delay"]
    saved, again = tmp_path / "fitted.toml", tmp_path / "again.toml"
    fit = run("identify", tmp_path / "log.csv", "--model", heater, *fitting, "--save", saved, "--json").json["fit"]
    text, model = saved.read_text(encoding="utf-8"), lw.load_model(saved)
    assert all(comment in text for comment in ("# My heater", "# degC per %", "# a thermowell"))
    assert model.parameters | {"delay": model.delay} == pytest.approx(fit["parameters"] | {"ambient": 20})
    assert run("identify", tmp_path / "log.csv", "--model", saved, *fitting, "--save", again).status == 0
    assert again.read_text(encoding="utf-8").count("[evidence]") == 1
    assert run("identify", tmp_path / "log.csv", "--model", heater, *fitting, "--save", heater).status == 2

    tuning = ["--method", "optimal", "--type", "pi", "--json"]
    (direct, *_), (from_file, *_) = (
        run("tune", *source, *tuning).json["designs"]
        for source in ([tmp_path / "log.csv", "--model", heater, *fitting], [saved])
    )
    for gain in ("kp", "ki"):
        assert direct["controller"][gain] == pytest.approx(from_file["controller"][gain], rel=1e-3)
    pid, known = lw.PID(direct["controller"]["kp"], direct["controller"]["ki"]), model.calibration.uncertainty
    plants = [other.linearise().delayed(known.delay_uncertainty + known.scan / 2) for other in model.plausible]
    assert direct["ms"] < max(lw.margins(plant, pid).ms for plant in plants) == pytest.approx(direct["worst_ms"], 0.02)


def test_a_model_made_in_python_is_saved_too(tmp_path):
    model = lw.NonlinearModel(
        {"level": "(k*valve/100 - 0.33*sqrt(level))/(pi*level^2/4)"},
        input="valve",
        output="level",
        parameters={"k": 1},
        time_unit="min",
    )
    lw.identify("simulated-tank-steps", model=model, fit="k").save(tmp_path / "m.toml")
    assert tomllib.loads((tmp_path / "m.toml").read_text())["parameters"]["k"] == pytest.approx(0.9, rel=0.01)
    result = lw.tune(tmp_path / "m.toml", method="simc", moves=(1, 2))
    assert "beyond-the-test" in codes(result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--model conical-tank --fit drian", "Did you mean drain?"),
        ("--model conical-tank --fit drain=2:1", "lower end first"),
        ("--model conical-tank --fit drain=x", "where a range belongs"),
        ("--model conical-tank --fit drain --measured drain=valve", "valve"),
        ("--model conical-tank --measured nonsense=3", "does not have"),
        ("--model lag-and-dead-time --fit k", "no named parameters"),
        ("--fit drain", "your own equations"),
        ("simulated-tank-steps", "Several logs"),
        ("--validate nonsense.csv", "nonsense.csv"),
    ],
)
def test_a_wrong_call_is_refused(run, options, words):
    refused = run("identify", "simulated-tank-steps", *options.split())
    assert (refused.status, words in " ".join(refused.error.split())) == (2, True), refused.error


def test_from_a_log_of_the_tclab_rig_to_a_controller_that_does_as_predicted():
    tclab = pytest.importorskip("tclab")
    random.seed(0)

    def on_the_rig(law, seconds):
        rig, rows = tclab.TCLabModel(synced=False), []
        for second in range(seconds):
            rig.update(second)
            pv = rig.T1
            rows.append((second, pv, rig.Q1(law(second, pv))))
        return pd.DataFrame(rows, columns=["time (s)", "T1", "Q1"])

    balance = lw.NonlinearModel(
        {"heater": "power*Q1 - loss*(heater - room)", "T1": "(heater - T1)/sensor_lag"},
        input="Q1",
        output="T1",
        parameters={"power": 0.02, "loss": 0.02, "sensor_lag": 100, "room": 20},
        operating_point={"T1": 40, "heater": 40, "Q1": 30},
        input_limits=(0, 100),
    )
    test = on_the_rig(lambda second, _: (0, 60, 60, 20, 80, 80, 40)[(second + 270) // 300], 1800)
    fit = lw.identify(test, model=balance, fit={"power": None, "loss": None, "sensor_lag": (60, 400), "room": None})
    assert fit.parameters["sensor_lag"] == pytest.approx(140, rel=0.03)
    design = lw.tune(fit, method="model-based", tau_cl=60, tau_filter=10, moves=(35, 45), scan=1).recommended
    assert isinstance(design.controller, lw.ModelBasedPID)

    start, settled = fit.equations.steady_states.at(35).op, 1600
    runtime = lw.Runtime(design.controller, output=start)

    def law(second, pv):
        if second < settled / 2:
            return start
        return runtime.update(35 if second < settled else 45, pv, dt=1)

    measured = on_the_rig(law, settled + 600)["T1"].to_numpy()[settled:]
    predicted = design.move_responses[35, 45].at(np.arange(600.0)).pv
    assert np.sqrt(np.mean((measured - predicted) ** 2)) < 0.25  # the rig reads in steps of 0.32


@pytest.mark.slow
@pytest.mark.skipif(not TANKS.is_dir(), reason="the measured records are not here")
def test_the_cascaded_tanks():
    fit = lw.identify(TANKS / "estimation.csv", model="cascaded-tanks", validate=TANKS / "validation.csv")
    assert fit.validation.start == 200
    assert fit.validation.rms <= 0.25 < 0.5 < fit.validation.linear_rms
