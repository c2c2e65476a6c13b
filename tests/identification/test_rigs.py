"""Motors, drives and laboratory rigs; and settings that an engineer would enter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import loopwright as lw
from loopwright.identification import vetting
from loopwright.identification.evidence.experiment import recognise
from loopwright.identification.evidence.segment import Segment
from loopwright.identification.fitting.regression import Regression
from loopwright.identification.informative import promising_windows
from loopwright.identification.models.forms import FOPDT
from loopwright.identification.models.parameters import DELAY, LAG
from loopwright.identification.prior import PriorKnowledge
from loopwright.identification.terms.actuator import DriveLimit

from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, steps


def noise(count, size, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def codes(result):
    return [finding.code for finding in result.findings]


@pytest.mark.slow
def test_ringing_that_follows_each_move_belongs_to_the_plant():
    op = np.repeat([0.0, 2, -2, 6, 1, 5, -3, 3], 150)
    truth = {"gain": 1.0, "time_scale": 5.5, "damping": 0.06, "delay": 2.0}
    result = lw.tune(as_log(open_loop(truth, op + op**2 / 20) + noise(1200, 0.02), op), compare=False)
    assert "oscillation" not in codes(result)
    assert result.fit.parameters["time_scale"] == pytest.approx(5.5, rel=0.03)
    assert result.fit.parameters["damping"] == pytest.approx(0.06, rel=0.3)
    assert lw.margins("1.6*exp(-2.5s)/(30.25s^2+0.66s+1)", result.recommended.controller).peak < 2.2


@pytest.mark.slow
def test_a_jump_followed_by_a_lag():
    op = steps(600, (10, 7)) + np.append(np.zeros(10), np.exp(-np.arange(590) / 80))
    truth = {"gain": 0.75, "lag": 66.0, "second_lag": 0.1, "lead": 33.0, "delay": 0.0}
    fit = lw.identify(as_log(open_loop(truth, op) + noise(600, 0.15), op))
    assert (fit.gain, fit.lags[0], fit.parameters["lead"]) == pytest.approx((0.75, 66, 33), rel=0.12)


@pytest.mark.slow
def test_a_nearly_double_integrator_under_a_wandering_load():
    truth, setpoint = (
        {"gain": 0.7, "lag": 33.0, "delay": 2.0, "integrating": True},
        np.repeat([0.0, 20, -20, 30, 0], 400),
    )
    load = 0.3 * coloured(np.random.default_rng(1), 2000, 400)
    pv, op = closed_loop(truth, pid_law(0.3, 0.001, 4.5, 5.0), setpoint, noise(2000, 0.5), load)
    result = lw.tune(as_log(pv, op, setpoint), compare=False)
    true_plant = lw.tf("0.7*exp(-2s)/(s(33s+1))")
    assert result.model.frequency_response(0.1) == pytest.approx(true_plant.frequency_response(0.1), rel=0.1)
    assert result.recommended.controller.type == "pid"
    assert lw.margins(true_plant.delayed(0.5), result.recommended.controller).peak < 2


@pytest.mark.slow
def test_where_no_pid_keeps_the_limits_the_most_robust_is_set_beside_the_present_one():
    # A negative lag is an unstable pole: this is -0.63 exp(-0.4 s)/((4.2 s - 1)(3.9 s + 1)).
    truth, setpoint = {"gain": 0.63, "lag": -4.2, "second_lag": 3.9, "delay": 0.4}, np.repeat([0.0, -1, 0, 1], 400)
    log = as_log(*closed_loop(truth, pid_law(-3.5, -0.03, -17.5, 0.01), setpoint, noise(1600, 0.02)), setpoint)
    fit = lw.identify(log)
    result = lw.tune(fit, compare=False)
    true_plant = lw.tf("-0.63*exp(-0.9s)/((4.2s-1)(3.9s+1))")
    new, old = (lw.margins(true_plant, design.controller).ms for design in (result.recommended, result.present))
    assert new < 1.15 * old
    assert "limits-out-of-reach" in codes(result)
    with pytest.raises(lw.DeclinedError):
        lw.tune(fit, ms=1.6, compare=False)


def test_a_kc_that_would_vanish_is_kept_large_enough_to_enter_and_called_integral_action():
    design = lw.tune("exp(-0.1s)/(0.0123s^2+0.0133s+1)", type="pi", scan=0.01, compare=False).recommended
    assert design.controller.standard.ti >= 0.0099
    assert any("pure integral action" in note for note in design.notes)
    assert design.controller.kp < 0.05 * design.controller.ki / min(design.margins.gain_crossovers)


def test_a_bound_on_the_integral_gain_does_not_make_kc_collapse():
    pid = lw.tune("1.6*exp(-2.5s)/(0.7s+1)", type="pi", scan=1, bounds={"ki": (0, 0.04)}, compare=False)
    assert pid.recommended.controller.standard.ti >= 0.999


def test_a_step_just_before_a_first_row_that_is_already_on_its_way():
    time = np.arange(1.0, 101)
    fit = lw.identify(as_log(10 * (1 - np.exp(-time / 4)), np.ones(100), time=time), op_before=31)
    low, high = fit.intervals["gain"]
    assert "outliers" not in codes(fit)
    assert low < 1 <= high < 1.3


@pytest.mark.slow
def test_a_start_up_in_auto_is_a_test_though_its_set_point_never_moves():
    truth, setpoint = {"gain": 1.0, "lag": 300.0, "second_lag": 25.0, "delay": 8.0}, np.full(1500, 25.0)
    pv, op = closed_loop(truth, pid_law(8.0, 0.08, limit=50), setpoint, noise(1500, 0.05))
    result = lw.tune(as_log(pv, op, setpoint), compare=False)
    assert 1.2 < lw.margins("exp(-8.5s)/((300s+1)(25s+1))", result.recommended.controller).peak < 2


@pytest.mark.slow
def test_a_measured_op_of_two_levels_is_a_test_in_manual():
    op = 30 * open_loop({"gain": 1.0, "lag": 1.0, "delay": 0.0}, np.repeat([0.0, 1, 0, 1, 0], 200))
    pv = open_loop({"gain": -0.08, "time_scale": 19.0, "damping": 0.35, "delay": 0.0}, op)
    fit = lw.identify(as_log((5 * pv + noise(1000, 0.2)).round() / 5, (op + noise(1000, 0.4, 1)).round()))
    assert (fit.experiment, "op-saturated" in codes(fit)) == ("open-loop", False)


@pytest.mark.slow
@pytest.mark.parametrize(("op_name", "level"), [("TIC1.OP", 40), ("flow SP", 40), ("demand", 180)])
def test_a_cascade_whose_inner_loop_was_in_auto_gets_only_outer_settings(op_name, level):
    op = steps(1200, (100, 10), (650, 0))
    flow = open_loop({"gain": 1.0, "lag": 5.0, "delay": 2.0}, op)
    pv = open_loop({"gain": 0.3, "lag": 100.0, "delay": 15.0}, flow) + noise(1200, 0.03)
    columns = {"time (s)": np.arange(1200), "TIC1.PV": 150 + pv, op_name: level + op}
    frame = pd.DataFrame(columns | {"FIC1.PV": level + flow + noise(1200, 0.3, 1)})
    log = lw.read_log(frame, pv="TIC1.PV", op=op_name, sp="none", disturbances=["FIC1.PV"])
    result = lw.tune(log, inner_pv="FIC1.PV", compare=False)
    assert (result.recommended.controller.kind, "outer-loop-only" in codes(result)) == ("pid", True)
    assert 1.4 < lw.margins("0.3*exp(-18s)/((100s+1)(5s+1))", result.recommended.controller).peak < 1.8


@pytest.mark.slow
def test_a_ramp_from_off_through_a_dead_zone_is_no_long_dead_time():
    truth = {"gain": 0.8, "time_scale": 6.0, "damping": 0.12, "delay": 3.0}
    law, sent, setpoint = pid_law(0.5, 0.03, 3.5), [], steps(450, (40, 15))

    def fan(setpoint, pv):
        sent.append(law(setpoint, pv))
        return max(sent[-1] - 22, 0.0)

    pv, _ = closed_loop(truth, fan, setpoint, noise(450, 0.02))
    result = lw.tune(as_log(pv, np.array(sent) - 40, setpoint), compare=False)
    assert next(f.values["op"] for f in result.findings if f.code == "dead-zone") == pytest.approx(22, rel=0.1)
    assert lw.margins("0.8*exp(-3.5s)/(36s^2+1.44s+1)", result.recommended.controller).peak < 2.2


def test_a_long_dead_time_after_a_start_from_off_is_no_dead_zone():
    truth, setpoint = {"gain": 0.8, "lag": 15.0, "delay": 30.0}, steps(450, (40, 15))
    pv, op = closed_loop(truth, pid_law(0.3, 0.02), setpoint, noise(450, 0.05))
    fit = lw.identify(as_log(pv, op - 40, setpoint))
    assert ("dead-zone" in codes(fit), fit.delay) == (False, pytest.approx(30, rel=0.05))


def test_a_false_first_reading_of_a_coarse_sensor_does_not_buy_a_fast_lag():
    op = steps(800, (2, 60), (120, -40), (200, 60), (260, -40), (560, 60))
    pv = open_loop({"gain": 0.11, "lag": 200.0, "second_lag": 25.0, "delay": 8.0}, op).round()
    pv[0] += 6
    fit = lw.identify(as_log(pv, op))
    assert "false-readings" in codes(fit)
    assert fit.intervals["gain"][0] < 0.11 < fit.intervals["gain"][1]


@pytest.mark.parametrize(("damping", "is_doubted"), [(0.12, False), (0.45, True)])
def test_one_step_is_enough_for_ringing_but_not_for_one_overshoot(damping, is_doubted):
    op = steps(400, (40, 10))
    pv = open_loop({"gain": 0.8, "time_scale": 9.0, "damping": damping, "delay": 4.0}, op) + noise(400, 0.03)
    assert ("overshoot-from-one-step" in codes(lw.identify(as_log(pv, op)))) == is_doubted


@pytest.mark.slow
def test_an_encoders_spike_at_the_step_is_no_overshoot():
    op, since = steps(300, (100, 60)), np.arange(300) - 100
    speed = (since >= 0) * (11.5 - 4.3 * np.exp(-(since - 2).clip(0) / 7) + noise(300, 0.25))
    pv = np.round(speed / 0.727) * 0.727
    pv[100:102] = 16.0, 16.7
    assert lw.identify(as_log(pv, op)).gain == pytest.approx(11.5 / 60, rel=0.05)


def test_a_load_that_adds_up_steeply_is_no_noise():
    level, setpoint = {"gain": 0.05, "lag": 0.5, "delay": 0.6, "integrating": True}, steps(600, (100, 10), (350, 0))
    load = 15 * np.sin(np.arange(600) / 150)
    pv, op = closed_loop(level, pid_law(6.0, 0.6), setpoint, noise(600, 0.02), load)
    assert lw.identify(as_log(pv, op, setpoint), model="integrating-lag").noise < 0.2


MOTOR = {"gain": 4.4, "lag": 2.9, "delay": 0.3, "integrating": True}
POSITIONS = steps(225, (1, 90), (75, 180), (150, 270))


def test_a_second_attempt_moves_an_op_that_is_logged_a_row_late():
    pv, op = closed_loop(MOTOR, pid_law(0.13, 0.015, 0.7, 0.1, limit=5), POSITIONS, noise(225, 0.2))
    prior = PriorKnowledge(None, None, None, None)
    (fit,) = vetting._fit_with_earlier_op(as_log(pv, np.append(0.0, op[:-1]), POSITIONS), prior)
    assert (fit.gain, fit.lags[0]) == pytest.approx((4.4, 2.9), rel=0.15)
    assert not list(vetting._fit_with_earlier_op(as_log(pv, op, POSITIONS), prior))


def test_a_poor_and_doubted_fit_of_a_position_loop_gives_no_settings():
    law, sent = pid_law(0.13, 0.015, 0.7, 0.1, limit=5), []

    def curved_drive(setpoint, pv):
        sent.append(law(setpoint, pv))
        return 1.6 * np.tanh(sent[-1] / 1.2) + 0.4 * sent[-1]

    pv, _ = closed_loop(MOTOR, curved_drive, POSITIONS, noise(225, 0.2))
    with pytest.raises(lw.DeclinedError, match="prediction check fails"):
        lw.tune(as_log(pv, np.append(0.0, sent[:-1]), POSITIONS), compare=False)


def test_a_start_that_the_bounds_exclude_is_moved_within_them():
    op = steps(200, (20, 10))
    log = as_log(open_loop({"gain": 2.0, "lag": 20.0, "delay": 3.0}, op) + noise(200, 0.05), op)
    regression = Regression([Segment.of(log, slice(0, 200), np.ones(200, dtype=bool), None)], FOPDT)
    # A lag that must stay above the other one can be asked to pass its own upper bound.
    found = regression.solve({LAG: 10.0, DELAY: 3.0}, narrowed={LAG: (21.0, 20.0)})
    assert found.values[LAG] == pytest.approx(21, rel=0.01)


def test_an_op_that_is_mostly_off_is_not_taken_to_pass_a_limit_of_one():
    op = np.append(np.zeros(500), 40 + noise(300, 8))
    experiment = recognise(as_log(noise(800, 0.1), op - 40), None, "manual")
    assert not list(DriveLimit.possible_in(replace(experiment, kind="closed-loop")))


@pytest.mark.parametrize(("setpoint_moves", "windows"), [(True, 0), (False, 1)])
def test_the_instants_of_saturation_after_a_set_point_step_are_no_part_to_fit(setpoint_moves, windows):
    op = steps(1000, (100, 60), (150, 0))
    op[150:] += np.abs(noise(850, 3))
    pv = open_loop({"gain": 0.01, "delay": 2.0, "integrating": True}, op) + noise(1000, 0.1)
    assert len(promising_windows(as_log(pv, op, steps(1000, (100, 30 * setpoint_moves))))) == windows


def test_a_small_jump_is_not_taken_for_less_dead_time():
    op, rng = np.full(2000, 30.0), np.random.default_rng(5)
    level = open_loop({"gain": 0.68, "lag": 800.0, "second_lag": 310.0, "lead": 440.0, "delay": 15.0}, op)
    level += 0.4 * (np.arange(2000) >= 15) + 0.04 * rng.standard_normal(2000) + 0.03 * coloured(rng, 2000, 100)
    fit = lw.identify(as_log(level, op), op_before=40)
    assert max(model.delay for model in fit.model.evidence.model_set) == pytest.approx(15, abs=1.5)
