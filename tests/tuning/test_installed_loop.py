"""What is promised is what runs: sampled, between limits, on the real equations."""

from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright.plants.model_file import read_model
from loopwright.tuning.methods import optimal

from installed_loop import exported_move, text_of
from nonlinear_tuning import CASES, OUTSIDE, load

LAG = "2*exp(-3*s)/(10*s+1)"
needs_outside_models = pytest.mark.skipif(not OUTSIDE.exists(), reason="the models in ../shared/faults are absent")

# A simulated reactor that ignites: its heat of reaction grows faster with temperature than its cooling does.
IGNITING = """
input = "coolant"
output = "T"
time_unit = "min"
input_limits = [240, 360]
[definitions]
rate = "exp(24.4 - 8500/T)*C"
[derivatives]
C = "0.9*(1 - C) - rate"
T = "0.9*(345 - T) + 200*rate + 2.2*(coolant - T)"
[operating_point]
C = 0.9
T = 325
coolant = 305
"""
# A simulated valve whose gain grows eightfold over the move.
CURVED = """
input = "op"
output = "flow"
delay = 1
input_limits = [0, 100]
[derivatives]
flow = "(2*exp(op/25) - flow)/6"
[operating_point]
flow = 30
op = 65
"""


def codes(result):
    return [found.code for found in result.findings]


def assert_runs_as_reported(text, model, result, scan, design=None):
    for move, response in (design or result.recommended).move_responses.items():
        iae, overshoot = exported_move(text, model, result, move, scan, design)
        assert iae == pytest.approx(response.metrics.iae, rel=0.03)
        assert overshoot == pytest.approx(response.metrics.overshoot_percent, abs=0.5)


@pytest.mark.parametrize(
    "name",
    [
        "conical-tank",
        "van-de-vusse",
        *(pytest.param(name, marks=needs_outside_models) for name in ("quadruple-tank", "bioreactor", "levitation")),
    ],
)
def test_the_exported_code_does_what_was_reported(name):
    (move, scan), model = CASES[name], load(name)
    result = lw.tune(model, moves=move, scan=scan, compare=False)
    design = result.recommended
    assert (design.margins.peak < 1.61, design.worst_ms < 2.01, design.largest_overshoot_percent < 10) == (True,) * 3
    assert_runs_as_reported(text_of(name), model, result, scan)


@needs_outside_models
def test_an_output_filter_does_not_drain_the_tank():
    model = load("quadruple-tank")
    result = lw.check(model, "kp=4,ki=1,kd=0.7,tf=0.003,c=1,filter=output", moves=(12.4, 16), scan=1)
    assert_runs_as_reported(text_of("quadruple-tank"), model, result, 1, result.present)


@needs_outside_models
def test_the_exothermic_reactor_is_not_sent_running_away():
    design = lw.tune(load("exothermic-cstr"), method="optimal", type="pi", moves=(324, 385), scan=1).recommended
    assert design.setpoint_response.trace().pv.max() < 385 + 6.1


@pytest.mark.parametrize(("options", "limit"), [({}, 10), ({"method": "low-overshoot"}, 5), ({"goal": "setpoint"}, 5)])
def test_overshoot_is_held_on_the_real_move_with_settings_that_are_off(options, limit):
    model, move = read_model(IGNITING), (322, 380)
    pid = lw.tune(model, type="pi", moves=move, scan=2, **{"method": "optimal"} | options).recommended.controller
    kc, ti, _ = pid.standard
    for gain, time in np.array([(1, 1), (1.03, 0.97), (0.97, 0.97), (0.97, 1.03)]):
        off = lw.PID.from_standard(gain * kc, time * ti, b=round(pid.b, 2), tracking_time=pid.tracking_time)
        for start, end in (move, move[::-1]):
            response = lw.simulate(model, off, lw.Scenario(lw.Step(end - start), initial_pv=start, scan=1 / 30))
            assert response.metrics.overshoot_percent <= limit


@needs_outside_models
def test_the_search_leaves_a_weight_at_which_it_is_stuck():
    boost = lw.load_model(OUTSIDE.parent / "open" / "boost.toml")
    pid = lw.tune(boost, method="optimal", type="pid", moves=(20, 30), scan=5e-5).recommended.controller
    # Differential evolution finds 0.53.
    assert pid.b == pytest.approx(0.53, abs=0.05)


@needs_outside_models
def test_no_pid_with_its_derivative_on_the_error_beats_the_search():
    glucose = lw.load_model(OUTSIDE.parent / "open" / "bergman.toml")
    result = lw.tune(glucose, method=["optimal", "lqr"], type="pid", moves=(120, 90), scan=300)
    own, rival = (result[id] for id in ("optimal-pid", "lqr-pid-fixed"))
    assert own.setpoint.iae * own.load.iae < rival.setpoint.iae * rival.load.iae


def test_overshoot_that_cannot_be_held_is_said_first_with_a_safe_ramp():
    model, move = read_model(IGNITING), (322, 380)
    result = lw.tune(
        model, method="optimal", type="pi", moves=move, scan=2, bounds={"kc": (10, 12), "ti": (0.1, 0.2)}, ms=3
    )
    first = result.findings[0]
    assert (first.code, first.values["overshoot_percent"] > 10) == ("large-overshoot", True)
    for start, end in (move, move[::-1]):
        ramp = lw.Scenario(lw.Step(end - start, ramp=first.values["ramp"]), initial_pv=start, scan=1 / 30)
        assert lw.simulate(model, result.recommended.controller, ramp).metrics.overshoot_percent <= 10


def test_the_headline_is_the_sampled_loop():
    """This derivative is faster than the scan, which the continuous loop with half a scan does not show."""
    plant, pid = lw.tf("1/(s*(0.05*s+1))"), lw.PID.from_standard(1.0, 4, 0.6)
    assert lw.margins(plant.delayed(0.5), pid).ms < 3
    assert lw.check(plant, pid, scan=1).present.margins.peak > 5


def test_a_controller_of_your_own_is_tuned_as_it_is_sampled():
    own = lw.CustomController("f", {"i": "k*e/ti", "f": "(k*e + i - f)/lag"}, {"k": 1, "ti": 10}, {"lag": 0.05})
    plant = "1/((10*s+1)*(3*s+1))"
    design = lw.tune(plant, controller=own, scan=1).recommended
    response = lw.simulate(plant, design.controller, lw.Scenario(lw.Step(1), scan=1))
    assert (response.metrics.iae, design.ms < 1.61) == (pytest.approx(design.setpoint.iae, rel=1e-3), True)


def test_a_move_on_a_linear_model_is_made_between_the_limits(run, tmp_path):
    saved = tmp_path / "design.json"
    arguments = "--move", "10:70", "--op-range", "0:50", "--op-start", 5, "--scan", 0.5, "--save", saved, "--json"
    result = run("tune", LAG, "--method", "optimal", "--type", "pi", *arguments).json
    (design,) = result["designs"]
    assert (design["controller"]["limits"], design["setpoint"]["op_peak"] <= 45) == ([0, 50], True)
    again = run("simulate", LAG, "--design", saved, "--move", "10:70", "--json").json
    assert again["metrics"]["iae"] == pytest.approx(design["setpoint"]["iae"], rel=1e-3)

    # At its limit the OP gives 90 (1 - exp(-t/10)), which no controller can beat.
    fast = lw.check("2/(10*s+1)", "kc=50,ti=10", moves=(10, 70), op_range=(0, 50), op_start=5).present
    assert fast.setpoint_response.at([5]).pv[0] == pytest.approx(10 + 90 * (1 - np.exp(-0.5)))


def test_the_op_starts_as_in_the_log_or_at_mid_range():
    fit = lw.identify("simulated-heater-bump")
    for source, expected in ((fit, fit.log.op.values[0]), (LAG, 50)):
        result = lw.tune(source, method="simc", moves=(40, 45), op_range=(0, 100))
        assert result.to_dict()["scenario"]["op_start"] == expected


def test_a_move_that_the_op_cannot_reach_says_so():
    result = lw.tune(LAG, method="simc", moves=(0, 150), op_range=(0, 100))
    found = next(found for found in result.findings if found.code == "move-out-of-reach")
    assert (found.values["needed_op"], list(result.recommended.move_responses)) == (125, [(0, 90)])
    with pytest.raises(lw.DeclinedError, match="starts at its limit"):
        lw.tune(LAG, moves=(50, 40), op_range=(0, 100), op_start=0)
    with pytest.raises(lw.InputError, match="outside the OP's range"):
        lw.tune(LAG, moves=(50, 40), op_range=(0, 100), op_start=120)
    assert "option-unused" in codes(lw.tune(LAG, method="simc", op_start=5))


def test_the_tighter_of_two_limits_holds():
    tank = lw.load_model("conical-tank").changed(input_limits=(20, 60))
    pid = lw.PID(500, 100, limits=(30, 200))
    up, down = (lw.simulate(tank, pid, lw.Scenario(lw.Step(size))).trace().op for size in (0.3, -0.2))
    assert (up.max(), down.min()) == pytest.approx((60, 30), rel=1e-5)
    with pytest.raises(lw.InputError, match="same units"):
        lw.simulate(tank, replace(pid, limits=(0, 1)))


def test_a_slow_tail_is_no_failure_to_settle():
    design = lw.check("1/(s+1)^2 + 0.01/(3000*s+1)", "kc=2,ti=4000", scan=0.2).present
    assert (design.setpoint_response.outcome, design.load_response.outcome) == ("complete", "complete")


@pytest.fixture(scope="module", params=["gain-schedule", "characteriser"])
def following(request):
    model = read_model(CURVED)
    return model, lw.tune(model, method=request.param, type="pi", moves=(10, 80), scan=0.5)


def test_a_table_gives_the_same_loop_all_over_the_range(following):
    model, result = following
    own = result.recommended.controller
    fixed = lw.tune(model, method="optimal", type="pi", moves=(10, 80), scan=0.5).recommended.controller

    def load_iae(controller, pv):
        return lw.simulate(model, controller, lw.Scenario(load=lw.Step(0.1), initial_pv=pv, scan=0.5)).metrics.iae

    # A load is in OP units, so at equal loop gain its IAE is in proportion to the plant's gain, which is pv/25.
    per_gain = [load_iae(own, pv) / pv for pv in (10.5, 17, 33, 55, 79)]
    assert max(per_gain) < 1.2 * min(per_gain)
    assert load_iae(fixed, 10) / load_iae(own, 10) == pytest.approx(
        result.recommended.details["load_iae_factor"], rel=0.1
    )
    assert result.recommended.worst_ms < 1.61
    assert result.recommended.largest_overshoot_percent < 10


def test_a_table_is_saved_exported_and_bumpless(following, tmp_path):
    model, result = following
    result.save(saved := tmp_path / "design.json")
    controller = lw.load_design(saved)[0]
    assert controller == result.recommended.controller
    assert_runs_as_reported(CURVED, model, result, 0.5)
    for pv, op in ((12, 44.8), (70, 88.9)):
        assert lw.Runtime(controller, output=op).update(pv, pv, 0.5) == pytest.approx(op)

    exported = lw.export_design(saved, "deltav", pv_range=(0, 200))
    rows = exported.to_dict()["table"]["rows"]
    if isinstance(controller, lw.GainSchedule):
        assert [row["GAIN"] for row in rows] == pytest.approx(2 * np.array(controller.kc))
    else:
        assert (rows[0], rows[-1]) == ({"PID output": 0, "OP": 0}, pytest.approx({"PID output": 100, "OP": 100}))
        assert exported.settings.settings["GAIN"] == pytest.approx(2 * controller.kp)
    assert all(lw.export_design(saved, language).text for language in ("c", "st", "scl", "plcopen", "l5x"))


def test_a_curve_follows_a_gain_that_rises_and_falls_a_hundredfold():
    design = lw.tune("ph-neutralisation", method="characteriser", type="pi", moves=(5, 9), scan=2).recommended
    assert (len(design.controller.ops) <= 21, design.worst_ms < 1.61) == (True, True)


def test_plain_tuning_says_when_a_table_would_pay():
    model = read_model(CURVED)
    assert "plant-varies" in codes(lw.tune(model, type="pi", moves=(10, 80), compare=False, advise=True))
    assert "fixed-is-enough" in codes(lw.tune(model, type="pi", moves=(30, 36), compare=False, advise=True))
    with pytest.raises(lw.DeclinedError, match="same everywhere"):
        lw.tune(LAG, method="gain-schedule")


@pytest.mark.parametrize("scan", [None, 1])
def test_a_tank_upstream_that_runs_dry_does_not_stop_the_tuning(scan):
    rates = {"g": "2*(0.02*u - sqrt(g))", "h": "sqrt(g) - 0.8*sqrt(h)"}
    point = {"h": 1, "g": 0.64, "u": 40}
    tanks = lw.NonlinearModel(
        rates, input="u", output="h", input_limits=(0, 100), operating_point=point, delay=0.2, time_unit="min"
    )
    best = lw.tune(tanks, moves=(0.2, 2), scan=scan, compare=False).recommended
    by_hand = lw.check(tanks, "kc=38,ti=3.5,b=0", moves=(0.2, 2), scan=scan).present
    assert (best.setpoint.iae < by_hand.setpoint.iae, best.load.iae < by_hand.load.iae) == (True, True)
    assert best.controller.type == "pid"


def heater(valve_lag):
    flow = {"q": f"(0.01*u - q)/{valve_lag}"} if valve_lag else {}
    rates = {"H": f"2*({'q' if valve_lag else '0.01*u'} - 0.05*sqrt(H))", "T": "(H - T)/8", **flow}
    point = {"T": 50, "H": 50, "u": 35} | dict.fromkeys(flow, 0.35)
    return lw.NonlinearModel(rates, input="u", output="T", input_limits=(0, 100), operating_point=point)


def test_an_instant_lag_does_not_change_the_pid():
    stiff, plain = (lw.tune(heater(lag), moves=(45, 70), compare=False).recommended for lag in (1e-4, 0))
    assert (stiff.controller.type, plain.controller.type) == ("pid", "pid")
    assert stiff.controller.standard == pytest.approx(plain.controller.standard, rel=0.03)


def test_a_pid_search_that_fails_does_not_call_the_derivative_useless(monkeypatch):
    search = optimal.best_installed

    def only_pi(problem, linear, aim):
        return None if linear.optimum.controller.kd else search(problem, linear, aim)

    monkeypatch.setattr(optimal, "best_installed", only_pi)
    result = lw.tune(heater(0), moves=(45, 70), type="pid", compare=False)
    said = " ".join([result.reason, *result.recommended.notes])
    assert ("No PID was found" in said, "gain nothing" in said, "does not help" in said) == (True, False, False)
