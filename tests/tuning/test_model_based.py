from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright import Change, Scenario, Step
from loopwright.controllers.model_based import INPUT_ERROR, OUTPUT_ERROR
from loopwright.tuning.model_form import model_form

FULL, REDUCED = lw.load_model("wright-reactor"), lw.load_model("wright-reactor-reduced")
ONE = lw.ModelBasedPID(*model_form(REDUCED, 335), 2, 900, pv=335)
TWO = replace(ONE, tau_hidden=(1800, 1800), pv=360)


@pytest.mark.parametrize(
    ("pv", "n", "by_y", "by_dy"),
    [
        (335, 355.540, 0.7791, 7039.5),
        (345, 359.699, 0.0084, 6861.4),
        (355, 354.698, -1.0661, 6613.1),
        (360, 347.716, -1.7441, 6456.5),
    ],
)
def test_m_and_n_of_the_jacketed_reactor(pv, n, by_y, by_dy):
    found = ONE.coefficients(pv)
    assert (found[0], found[1], found[3]) == pytest.approx((1_513_400, n, by_dy), rel=1e-5)
    assert found[2] == pytest.approx(by_y, abs=6e-5)


def test_the_peak_of_n():
    assert ONE.coefficients(345.085)[2] > 0 > ONE.coefficients(345.095)[2]


@pytest.mark.parametrize(
    ("name", "output", "move", "options"),
    [
        ("wright-batch", None, (330, 340), {"tau_cl": 900, "dof": 1}),
        ("wright-batch", None, (345, 365), {"tau_cl": 900, "dof": 2}),
        ("ph-neutralisation", None, (5, 8), {"tau_cl": 40}),
        ("wright-reactor-reduced", None, (335, 340), {"tau_cl": 900, "tau_filter": 300}),
        ("wright-reactor-reduced", None, (335, 344), {"tau_cl": 900, "tau_filter": 0}),
        ("wright-reactor-reduced", None, (355, 360), {"tau_cl": 900, "tau_filter": 0, "tau_hidden": (1800, 1200)}),
        ("mhaskar-reactor", "CA", (0.52, 0.48), {"tau_cl": 0.5, "tau_filter": 0.2}),
    ],
)
def test_an_exact_model_gives_the_promised_response(name, output, move, options):
    result = lw.tune(lw.load_model(name).changed(output=output), method="model-based", moves=[move], **options)
    tau, lag = options["tau_cl"], options.get("tau_filter", 0)
    time = np.linspace(0.01, 8, 50) * tau
    left = (tau * np.exp(-time / tau) - (lag * np.exp(-time / lag) if lag else 0)) / (tau - lag)
    for (start, end), response in result.recommended.move_responses.items():
        assert (end - response.at(time).pv) / (end - start) == pytest.approx(left, abs=1e-5)
    assert len(result.recommended.move_responses) == 2


@pytest.mark.parametrize(
    ("text", "expected"), [("2/(5s+1)", (5 / 6, 5, 0)), ("-2/(4s^2+2.4s+1)", (-0.4, 2.4, 4 / 2.4))]
)
def test_on_a_linear_plant_it_is_imc(text, expected):
    own, linear = lw.tune(text, method="model-based", tau_cl=3, tau_filter=0).designs
    assert linear.controller.standard == pytest.approx(expected)
    assert own.load.iae == pytest.approx(linear.load.iae, rel=1e-5)


@pytest.mark.parametrize("text", ["2/(5s-1)", "2/((5s-1)(s+1))"])
def test_two_degrees_of_freedom_equal_their_linear_pid(text):
    own, linear = lw.tune(text, method="model-based", tau_cl=1, tau_hidden=2, tau_filter=0.05).designs
    assert (own.ms, own.setpoint.iae, own.load.iae) == pytest.approx(
        (linear.ms, linear.setpoint.iae, linear.load.iae), rel=1e-5
    )


def test_a_fall_in_flow():
    time, fall = np.linspace(0, 40_000, 2000), Change("F", 0.00032)
    two = lw.simulate(FULL, TWO, Scenario(initial_pv=360, changes=fall, horizon=40_000), keep_states=True)
    assert (two.peak_error, np.abs(two.signals(time)[OUTPUT_ERROR]).max()) == pytest.approx((6.35, 33.9), rel=3e-3)
    one = lw.simulate(
        FULL, replace(ONE, pv=345, bumpless=False), Scenario(initial_pv=345, changes=fall, horizon=40_000)
    )
    assert one.peak_error == pytest.approx(1.66, rel=5e-3)


@pytest.mark.parametrize(
    ("controller", "pv", "mismatch"), [(ONE, 345, 359.739 - 359.699), (TWO, 360, 347.910 - 347.716)]
)
def test_the_start_is_bumpless_even_where_no_model_state_fits(controller, pv, mismatch):
    response = lw.simulate(
        FULL, replace(controller, tau_filter=9), Scenario(initial_pv=pv, horizon=20_000), keep_states=True
    )
    assert response.metrics.op_peak < 1e-6
    assert response.signals([20_000])[INPUT_ERROR] == pytest.approx(mismatch, abs=1e-3)


@pytest.mark.parametrize("hidden", [(), (1800, 1800)])
def test_no_windup_at_a_limit(hidden):
    controller = replace(ONE, tau_hidden=hidden, tau_filter=30, limits=(340, 364))
    metrics = lw.simulate(REDUCED, controller, Scenario(Step(5), initial_pv=335)).metrics
    assert metrics.op_peak == pytest.approx(364 - 355.54, abs=0.01)
    assert (metrics.overshoot_percent < 5, metrics.final_error) == (True, 0)


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (REDUCED, {"moves": [(355, 360)], "dof": 1}, "not open-loop stable.*dof=2"),
        (FULL, {"moves": [(355, 360)], "dof": 1}, "not open-loop stable.*dof=2"),
        (lw.load_model("conical-tank"), {"type": "pid"}, "order 1 gives a PI"),
        (
            lw.NonlinearModel({"x": "(u - x)/(x - 1.5)"}, input="u", output="x", operating_point={"x": 2}),
            {"moves": [(2, 1.1)]},
            "M vanishes|no steady state",
        ),
    ],
)
def test_refusals(model, options, cause):
    with pytest.raises(lw.DeclinedError, match=cause):
        lw.tune(model, method="model-based", tau_cl=1, **options)


@pytest.mark.parametrize("dof", [1, 2])
def test_design_simulate_and_monitor_as_a_user_would(run, tmp_path, dof):
    design, log = tmp_path / "design.json", tmp_path / "log.csv"
    tuned = run(
        "tune",
        "wright-reactor-reduced",
        "--method",
        "model-based",
        "--plant",
        "wright-reactor",
        "--tau-cl",
        900,
        "--dof",
        dof,
        "--move",
        "335:340",
        "--save",
        design,
    )
    assert "M 1513400" in tuned.words
    scenario = [
        "simulate",
        "wright-reactor",
        "--design",
        design,
        "--horizon",
        40_000,
        "--noise",
        0.01,
        "--scan",
        10,
        "--csv",
        log,
    ]
    run(*scenario, "--move", "340:340")
    assert run("monitor", log, "--design", design, "--json").json["alarm"] is False
    run(*scenario, "--move", "340:340", "--change", "F=-20%@20000", "--report", tmp_path / "run.html")
    found = run("monitor", log, "--design", design, "--json", "--report", tmp_path / "monitor.html").json
    assert 20_000 < found["first_alarm"] < 22_000
    # With one degree of freedom the PV is still creeping back at the end, so u - N(y, 0) is not judged yet.
    assert bool(found["signals"][INPUT_ERROR]["alarms"]) == (dof == 2)


@pytest.mark.parametrize("name", ["wright-batch", "wright-batch-jacket"])
def test_monitoring_a_log_gives_the_controllers_own_signal_and_ignores_a_healthy_move(name):
    model = lw.load_model(name)
    controller = lw.tune(model, method="model-based", tau_cl=600, dof=2, tau_filter=1).recommended.controller
    time = np.arange(0, 30_000, 10.0)
    scenario = Scenario(Step(6, at=9000, ramp=1500), changes=Change("heat", 50_000, at=20_000), horizon=30_000)
    response = lw.simulate(model, controller, scenario, keep_states=True)
    trace = response.at(time)
    text = "time,PV,OP\n" + "".join(f"{t},{pv},{op}\n" for t, pv, op in zip(time, trace.pv, trace.op, strict=True))
    found = lw.monitor(lw.read_log(text.encode()), controller)
    assert found.signals[OUTPUT_ERROR].values == pytest.approx(response.signals(time)[OUTPUT_ERROR], abs=0.05)
    assert 20_000 < found.first_alarm < 21_000


def test_monitoring_refuses_an_unknown_time_unit():
    text = "time,PV,OP\n" + "".join(f"{10 * row},{335 + row / 100},{355 + row // 50}\n" for row in range(100))
    with pytest.raises(lw.InputError, match="Unknown time unit"):
        lw.monitor(lw.read_log(text.encode()), ONE, time_unit="fortnight")
