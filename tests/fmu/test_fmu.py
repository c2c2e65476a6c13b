"""FMUs that are built here, against the same plants as equations, and against closed forms."""

import gc
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import step

import loopwright as lw
from loopwright import Change, Scenario, Step
from loopwright.fmu.step_fit import StepFit

from fmu_building import CAN_BUILD, build

needs_gcc_and_fmpy = pytest.mark.skipif(not CAN_BUILD, reason="building an FMU needs gcc and FMPy on Linux")
TANK_RATES = ["(x[1] - 0.5*sqrt(fmax(x[0], 0)) + d)/10", "(0.02*u - x[1])/2"]
TANK = lw.NonlinearModel(
    {"h": "(q - 0.5*sqrt(h) + d)/10", "q": "(0.02*u - q)/2"},
    input="u",
    output="h",
    parameters={"d": 0},
    operating_point={"h": 1, "q": 0.5, "u": 25},
    input_limits=(0, 100),
)
FREQUENCIES = np.geomspace(1e-3, 1, 7)


@pytest.fixture(scope="module")
def tank_file(tmp_path_factory):
    """It starts empty, with its valve shut, and it prints."""
    folder = tmp_path_factory.mktemp("tank")
    return build(
        folder, TANK_RATES, [0, 0], limits=(0, 100), solver_step=0.5, saves=False, extra='if (t == 0) puts("hi");'
    )


@pytest.fixture(scope="module", params=["co-simulation", "model exchange"])
def tank(request, tank_file, tmp_path_factory):
    if request.param == "co-simulation":
        return lw.load_fmu(tank_file, op="u")
    path = build(tmp_path_factory.mktemp("tank"), TANK_RATES, [0, 0], limits=(0, 100), kind="me", version=3)
    return lw.load_fmu(path, op="u", pv="x0")


def alike(found, wanted, within):
    return found.frequency_response(FREQUENCIES) == pytest.approx(wanted.frequency_response(FREQUENCIES), rel=within)


@needs_gcc_and_fmpy
class TestATank:
    @pytest.mark.parametrize("level", [0.5, 9])
    def test_steady_states_and_local_models(self, tank, level):
        assert tank.steady_states.at(level).op == pytest.approx(25 * level**0.5, rel=1e-5)
        assert alike(tank.linearise(level), lw.tf(f"{0.08 * level**0.5}/(({40 * level**0.5}s+1)(2s+1))"), 1e-3)

    def test_a_level_beyond_the_valve_is_declined(self, tank):
        with pytest.raises(lw.DeclinedError, match="reach"):
            lw.check(tank, "kc=60,ti=15", moves=[(1, 20)], scan=1)

    @pytest.mark.parametrize(
        "controller", [lw.PID(60, 4, 50, 0.2, b=0.5), lw.TimeVaryingPID(60, 4, 1, 0.8, 1)], ids=str
    )
    @pytest.mark.parametrize("delay", [0, 1.3])
    def test_a_run_is_that_of_the_equations(self, tank, controller, delay):
        scenario = Scenario(
            [Step(2, at=2.5), Step(-1, at=60, ramp=10)],
            Step(10, at=90.2),
            changes=Change("d", 0.1, at=120),
            noise=0.01,
            scan=1,
            horizon=160,
            initial_pv=1,
        )
        found, wanted = (lw.simulate(plant.delayed(delay), controller, scenario) for plant in (tank, TANK))
        times = np.arange(160.0)
        assert found.at(times).pv == pytest.approx(wanted.at(times).pv, abs=1e-4)
        assert found.at(times).op == pytest.approx(wanted.at(times).op, abs=0.01)
        assert found.metrics.iae == pytest.approx(wanted.metrics.iae, rel=2e-3)

    def test_a_continuous_controller_is_sampled_fast(self, tank):
        found, wanted = (lw.check(plant, "kc=60,ti=15", moves=[(1, 3)]) for plant in (tank, TANK))
        assert found.present.setpoint.iae == pytest.approx(wanted.present.setpoint.iae, rel=0.02)
        assert {"native-code", "fmu-without-scan"} <= {finding.code for finding in found.findings}

    @pytest.mark.parametrize("method", ["zubov", "model-based", "emulation"])
    def test_what_needs_equations_says_so(self, tank, method):
        with pytest.raises(lw.DeclinedError, match="needs the plant's equations"):
            lw.tune(tank, method=method, type="pi", moves=[(1, 3)], scan=1)


@pytest.mark.slow
@needs_gcc_and_fmpy
def test_the_command_tunes_as_on_the_equations(run, tank_file, tmp_path):
    asked = ["--move", "1:1.2", "--scan", 1, "--type", "pi", "--method", "optimal"]
    outcome = run("tune", tank_file, "--op", "u", "--pv", "y", *asked, "--save", tmp_path / "design.json")
    assert (outcome.status, "native code" in " ".join(outcome.output.split())) == (0, True)
    found = lw.load_design(tmp_path / "design.json")[0]
    same_point = TANK.guessing({"h": 1.2, "q": 0.5, "u": 25}, "h")
    wanted = lw.tune(same_point, moves=[(1, 1.2)], scan=1, type="pi", method="optimal").recommended.controller
    assert (found.kp, found.ki) == pytest.approx((wanted.kp, wanted.ki), rel=0.02)
    assert ".fmu" not in json.dumps(json.loads((tmp_path / "design.json").read_text()))


@needs_gcc_and_fmpy
def test_a_level_with_a_dead_time_inside_and_a_fixed_step(tmp_path):
    rates = ["0.002*(x[1] - 40)", "(u - x[1])/4"]
    path = build(tmp_path, rates, [2, 30], op=30, limits=(0, 100), version=3, fixed_step=0.25, solver_step=1, delay=3)
    level = lw.load_fmu(path, op="u")
    wanted = lw.tf("0.002*exp(-3s)/(s(4s+1))")
    assert level.steady_states.at(3).op == pytest.approx(40)
    assert alike(level.linearise(3), wanted, 0.01)
    scenario = Scenario(Step(0.1), scan=1, initial_pv=3, initial_op=40)
    found, true = (lw.simulate(plant, "kc=30,ti=60", scenario).metrics.iae for plant in (level, wanted))
    assert found == pytest.approx(true, rel=2e-3)
    with pytest.raises(lw.InputError, match=r"only steps of 0\.25"):
        lw.simulate(level, "kc=30,ti=60", Scenario(Step(0.1), scan=0.1))


@needs_gcc_and_fmpy
def test_an_fmu_without_a_solver_gets_short_steps(tmp_path):
    plant = lw.load_fmu(build(tmp_path, ["(x[1] - x[0])/10", "(2*u - x[1])/2"], [0, 0]), op="u")
    assert alike(plant.linearise(), lw.tf("2/((10s+1)(2s+1))"), 0.05)


@needs_gcc_and_fmpy
def test_an_unstable_plant_with_an_event(tmp_path):
    path = build(tmp_path, ["x[0] + u - (on ? 0.5 : 0)"], [0], kind="me", indicator="x[0] - 0.7", saves=False)
    plant = lw.load_fmu(path, op="u")
    model = lw.NonlinearModel({"y": "y + u - if(y > 0.7, 0.5, 0)"}, input="u", output="y")
    assert (str(plant.linearise(1)), plant.steady_states.at(1).op) == ("1/(s-1)", pytest.approx(-0.5))
    times, scenario = np.arange(0, 5, 0.1), Scenario(Step(1), scan=0.1, horizon=5)
    found, wanted = (lw.simulate(each, "kc=4,ti=2", scenario).at(times).pv for each in (plant, model))
    assert found == pytest.approx(wanted, abs=1e-5)


@pytest.mark.slow
@needs_gcc_and_fmpy
@pytest.mark.parametrize(("fault", "message"), [("abort();", "crashed .aborted"), ("for (;;);", "hangs")])
def test_a_crash_or_a_hang_is_an_error_and_leaves_nothing_behind(tmp_path, monkeypatch, fault, message):
    plant = lw.load_fmu(build(tmp_path, ["u - x[0]"], [0], extra=f"if (t > 0.1) {fault}"), op="u", timeout=1.5)
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(scratch))
    for _ in range(2):
        with pytest.raises(lw.InputError, match=message):
            lw.tune(plant)
    gc.collect()
    assert list(scratch.iterdir()) == []


@needs_gcc_and_fmpy
def test_only_a_named_source_is_run(run, tank_file, tmp_path, monkeypatch):
    monkeypatch.setattr("loopwright.fmu.process.FMUProcess.call", lambda *_: pytest.fail("the FMU was run"))
    for call in (lw.tune, lambda path: lw.simulate(path, "kc=1"), lambda path: lw.tune("1/(s+1)", inner=path)):
        with pytest.raises(lw.InputError, match="native code"):
            call(str(tank_file))
    with pytest.raises(lw.InputError, match="zip archive"):
        lw.tune(io.BytesIO(tank_file.read_bytes()))
    assert run("batch", tank_file, "--out", tmp_path / "results").status != 0


@needs_gcc_and_fmpy
@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "Its real inputs are 'u' and 'd'"),
        ({"op": "y"}, "no real input 'y'"),
        ({"op": "u", "pv": "level"}, "no real variable 'level'"),
        ({"op": "u", "start_values": {"y": 1}}, "with a start value"),
    ],
)
def test_names_are_checked(tank_file, keywords, message):
    with pytest.raises(lw.InputError, match=message):
        lw.load_fmu(tank_file, **keywords)


@needs_gcc_and_fmpy
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("linux64", "win64", "only for win64"),
        ('"2.0"', '"1.0"', "FMI 1|cannot be read"),
        ("<ModelVariables>", "<", "cannot be read"),
        ("modelDescription.xml", "other.xml", "is no FMU"),
        ('"input"', '"local"', "no real input"),
    ],
)
def test_a_file_that_cannot_serve_is_refused(tank_file, tmp_path, old, new, message):
    with zipfile.ZipFile(tank_file) as source, zipfile.ZipFile(tmp_path / "other.fmu", "w") as changed:
        for name in source.namelist():
            changed.writestr(name.replace(old, new), source.read(name).replace(old.encode(), new.encode()))
    with pytest.raises(lw.InputError, match=message):
        lw.load_fmu(Path(tmp_path / "other.fmu"), op="u")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "length"),
    [
        ("3*exp(-2s)/(10s+1)", 300),
        ("(-4s+1)/((10s+1)(3s+1))", 300),
        ("-1/((100s+1)(0.5s+1))", 3000),
        ("2/((4s^2+0.8s+1)(s+1))", 300),
        ("0.01*exp(-s)/(s(5s+1))", 500),
        ("(2s+1)/(5s+1)", 150),
        ("exp(-0.3s)/(s+1)^4", 50),
    ],
)
def test_a_step_response_gives_its_transfer_function_back(text, length):
    plant = lw.tf(text)
    times = length * 1.02 ** np.arange(-600.0, 1)
    system = plant.numerator, plant.denominator
    response = np.array([step(system, T=[0, time - plant.delay])[1][1] if time > plant.delay else 0 for time in times])
    fit = StepFit(times, response, drifts=plant.integrators > 0)
    found = fit.model(fit.best(None))
    assert alike(found, plant, 0.01)
    assert found.integrators == plant.integrators
