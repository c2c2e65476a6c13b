"""What is said about a design must hold on the nonlinear plant, and over the whole move."""

import math
from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright import Change, Scenario, Step
from loopwright.tuning.judging.recommendation import cost_of, saving_of

PH, TANK = lw.load_model("ph-neutralisation"), lw.load_model("conical-tank")


@pytest.mark.slow
def test_a_loop_that_ends_at_its_limit_has_failed():
    hump = lw.NonlinearModel(
        {"x": "u*(2 - u) - x"}, input="u", output="x", input_limits=(0, 2), operating_point={"x": 0.5, "u": 0.3}
    )
    result = lw.check(hump, "kc=3,ti=0.5", moves=[(0.5, 0.98)])
    assert result.present.setpoint_response.outcome == "stuck"
    assert "FAILS" in result.reason
    best = lw.tune(hump, moves=[(0.5, 0.95)]).recommended
    assert [r.metrics.final_error for r in best.move_responses.values()] == [0, 0]
    # Beyond u = 1 the gain changes sign, and the loop would run to its limit.
    assert best.setpoint_response.trace().pv[-1] == pytest.approx(0.95, abs=0.01)
    assert best.setpoint_response.at([1e6]).op[0] == pytest.approx(1 - np.sqrt(0.05), rel=1e-3)


def test_the_gain_between_the_ends_of_a_move_counts():
    design = lw.tune(PH.changed(delay=0.2), method="optimal", type="pi", moves=[(4, 6), (6, 9.5)]).recommended
    peaks = [lw.margins(PH.changed(delay=0.2).linearise(pv), design.controller).ms for pv in np.linspace(4, 9.5, 56)]
    assert max(peaks) <= 2.02
    acidic = PH.changed(delay=0.2)
    acidic.guess = {"pH": 4, "excess": 1e-4, "base_flow": 8}
    assert "unstable somewhere" in " ".join(lw.check(acidic, "kc=10,ti=5", moves=[(4, 9.5)]).warnings)


def test_claims_come_from_the_nonlinear_plant():
    result = lw.tune(
        TANK.changed(delay=0.2), method=["error-squared", "optimal"], type="pi", goal="setpoint", moves=[(1, 1.5)]
    )
    own, fixed = result["error-squared-pi"], result["optimal-pi"]
    assert own.details["saving_percent"] == pytest.approx(100 * (1 - own.setpoint.itae / fixed.setpoint.itae), abs=0.1)
    assert own.details["largest_step"] < 1  # the tank is empty a step of 1 down


def test_the_overshoot_without_a_weight_is_that_of_the_worse_direction():
    plant, move = TANK.changed(delay=0.2), (1.3, 1.0)
    for moves in (move, move[::-1]):
        design = lw.tune(plant, method="optimal", type="pi", moves=moves).recommended
        responses = lw.check(plant, replace(design.controller, b=1), moves=moves).present.move_responses.values()
        less, more = sorted(response.metrics.overshoot_percent for response in responses)
        assert more > less + 1
        assert design.details["overshoot_percent_unweighted"] == pytest.approx(more, rel=1e-4)


def test_a_step_beyond_the_actuator_is_not_blamed_on_the_growing_gain():
    heater = lw.NonlinearModel(
        {"x": "(u - x)/10"}, input="u", output="x", input_limits=(0, 100), delay=1, operating_point={"x": 2, "u": 2}
    )
    design = lw.tune(heater, method="error-squared-rule", moves=(2, 90)).recommended
    assert design.details["largest_step"] < 3
    assert "large-steps-unstable" not in [warning.code for warning in design.warnings]


def test_lqr_does_not_reverse_after_saturating():
    plant = lw.tf("0.05exp(-s)/s")
    controller = replace(lw.tune(plant, method="lqr").recommended.controller, limits=(-1, 1))
    response = lw.simulate(plant, controller)
    assert response.trace().op.min() > -0.1
    assert response.metrics.iae < 13  # a ramp at the limit alone gives 11


def test_op_range_and_the_default_load_follow_the_plant():
    with pytest.raises(lw.DeclinedError, match="outside its limits"):
        lw.tune(TANK, op_range=(0, 45), moves=[(1, 1.4)])
    small = lw.NonlinearModel(
        {"h": "q - 0.01*sqrt(h)"}, input="q", output="h", input_limits=(0, 0.03), operating_point={"h": 1}
    )
    result = lw.tune(small, method="optimal", type="pi")
    assert result.to_dict()["scenario"]["load"] == 0.001
    assert result.recommended.load.final_error == 0


def test_monitoring_a_log_that_begins_on_the_move():
    controller = lw.tune(TANK, method="model-based", tau_cl=5).recommended.controller
    time = np.arange(1, 200, 0.1)
    trace = lw.simulate(TANK, controller, Scenario(Step(0.4), changes=Change("drain", 0.3, at=120), horizon=200)).at(
        time
    )
    text = "time (min),PV,OP\n" + "".join(
        f"{t},{pv},{op}\n" for t, pv, op in zip(time, trace.pv, trace.op, strict=True)
    )
    watched = lw.monitor(lw.read_log(text.encode()), controller, time_unit="min").signals["output_model_error"]
    assert np.ptp(watched.band) < 0.03
    assert 120 < watched.alarms[0][0] / 60 < 122


def test_a_design_that_is_unstable_within_a_move_is_not_recommended():
    # The gain peaks halfway through the move, and is a tenth of that at both ends.
    plant = lw.NonlinearModel(
        {"x": "(u + 9*tanh(u) - x)/5", "y": "(x - y)/2"}, input="u", output="y", operating_point={"y": -15}, delay=1
    )
    result = lw.tune(plant, method="simc", type="pi", moves=[(-15, 15)])
    (design,) = result.designs
    assert (design.settles, design.worst_ms, result.recommended) == (True, math.inf, None)


def test_an_unknown_cost_is_never_the_least():
    result = lw.tune("2*exp(-3*s)/(10*s+1)", method="optimal")
    unknown = replace(result["optimal-pid"], load_response=None)
    assert cost_of(result.problem, unknown) == math.inf
    assert saving_of(result.problem, unknown, result["optimal-pi"]) is None


def test_a_gain_schedule_looks_past_an_instant_lag():
    def schedule(lags):
        return lw.tune(
            lw.NonlinearModel(
                {"h": "(q - sqrt(h))/(2*h)", **lags},
                input="q",
                output="y",
                operating_point={"y": 4},
                input_limits=(0, 5),
            ),
            method="gain-schedule",
            type="pid",
            moves=[(2, 6)],
        ).designs[0]

    without, instant = schedule({"y": "h - y"}), schedule({"x": "h - x", "y": "(x - y)/1e-5"})
    assert instant.setpoint.iae == pytest.approx(without.setpoint.iae, rel=0.05)
