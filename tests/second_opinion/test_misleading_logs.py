"""Logs that mislead the fit. They may be declined or doubted, and must never get a wrong model that is trusted."""

from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright.identification.evidence.experiment import recognise
from loopwright.identification.informative import informative_segments, promising_windows
from loopwright.wording.identification import poor_fit, weak_response

from simulated_logs import as_log, closed_loop, open_loop, pid_law, steps


def noise(count, size):
    return size * np.random.default_rng(0).standard_normal(count)


def trusted_settings(log, **options):
    try:
        result = lw.tune(lw.identify(log, **options), compare=False)
    except lw.DeclinedError:
        return None
    return None if result.trust.grade == "doubtful" else result.recommended.controller


def test_a_pwm_that_is_logged_without_its_direction():
    op = steps(500, (40, 70), (50, 0), (120, -30), (143, 0), (260, 70), (275, 0), (380, -30), (415, 0))
    pv = open_loop({"gain": 1.0, "lag": 1.0, "delay": 0.5, "integrating": True}, op) + noise(500, 0.5)
    assert trusted_settings(as_log(pv, np.abs(op))) is None


def test_a_relay_that_also_shifts_the_sensors_reading():
    op = np.append(np.ones(170), np.random.default_rng(1).random(230) < 0.8)
    pv = open_loop({"gain": 14.0, "lag": 85.0, "second_lag": 25.0, "delay": 4.0}, op) + 0.45 * op + noise(400, 0.1)
    settings = lw.tune(lw.identify(as_log(pv, op), op_before=40), compare=False).recommended.controller
    assert lw.margins("14*exp(-4.5s)/((85s+1)(25s+1))", settings).peak < 2.5


def test_a_controller_that_starts_anew_below_a_dead_zone_at_each_set_point():
    setpoint, sent, law = steps(500, (20, 50), (260, 25)), [], None

    def drive(setpoint, pv):
        nonlocal law
        if len(sent) in (0, 260):
            law = pid_law(1.5, 0.08)
        sent.append(max(law(setpoint, pv), 0.0))
        return max(sent[-1] - 90, 0.0)

    pv, _ = closed_loop({"gain": 0.45, "lag": 5.0, "delay": 3.0}, drive, setpoint, noise(500, 0.3))
    settings = trusted_settings(as_log(pv, np.array(sent) - 40, setpoint))
    assert settings is None or lw.margins("0.45*exp(-3.5s)/(5s+1)", settings).peak < 2.5


def test_a_dead_zone_is_found_where_the_drive_has_stopped_in_the_middle_of_a_log():
    setpoint, sent, law = steps(700, (0, 40), (100, 0), (160, 50), (450, 30)), [], pid_law(0.5, 0.04)

    def drive(setpoint, pv):
        nonlocal law
        if len(sent) in range(100, 161):
            law = pid_law(0.5, 0.04)
        sent.append(0.0 if setpoint == 0 else law(setpoint, pv) + (170 if len(sent) < 100 else 0))
        return max(sent[-1] - 90, 0.0)

    pv, _ = closed_loop({"gain": 0.45, "lag": 5.0, "delay": 2.0}, drive, setpoint, noise(700, 0.2))
    fit = lw.identify(as_log(pv[40:], np.array(sent)[40:] - 40, setpoint[40:]))
    found = {finding.code: finding.values for finding in fit.findings}
    assert fit.gain == pytest.approx(0.45, rel=0.1)
    assert list(found["dead-zone"].values()) == [pytest.approx(90, abs=8)]


def test_a_long_log_is_not_cut_before_the_pv_has_reached_most_of_its_set_points():
    rows = np.arange(6000)
    setpoint = steps(6000, (300, 80), (1500, -90), (2700, 50), (3900, -40), (5100, 45))
    pv = np.zeros(6000)
    for row, step in zip(np.flatnonzero(np.diff(setpoint)) + 1, np.diff(setpoint)[np.diff(setpoint) != 0], strict=True):
        pv += step * (1 - np.exp(-(rows - row).clip(0) / (4 if abs(step) == np.abs(np.diff(setpoint)).max() else 150)))
    experiment = recognise(as_log(pv + noise(6000, 0.1), 2 * pv + (setpoint - pv), setpoint), None, None)
    ends = [segment.rows[-1] for segment in informative_segments(experiment).segments]
    assert np.median(np.abs(setpoint - pv)[ends]) < 15


def test_a_spike_does_not_cost_a_clean_move_its_place_among_the_parts_to_try():
    op = steps(900, (100, 10), (350, 0), (600, 10))
    pv = open_loop({"gain": 1.0, "lag": 15.0, "delay": 3.0}, op) + noise(900, 0.05)
    clean, spiked = (promising_windows(as_log(each, op)) for each in (pv, pv + 60 * (np.arange(900) == 200)))
    assert {part.time[0] for part in spiked} == {part.time[0] for part in clean}
    assert len(clean) == 3


@pytest.mark.slow
def test_a_resonance_that_moves_with_the_level_is_not_smeared_by_feedback():
    setpoint = np.repeat([0.8, 1.0, 0.35, 1.3, 1.0, 0.35, 0.8], 200)
    angle, speed, thrust, integral, pv, op = 0.8, 0.0, np.sin(0.8), 1.34, [], []
    for target, error in zip(setpoint, noise(1400, 0.001), strict=True):  # a pendulum that a fan lifts
        pv.append(angle + error)
        integral += 0.04 * (target - pv[-1])
        op.append(max(integral - 0.6 * speed + 0.1 * (target - 0.8), 0.0))
        for _ in range(10):
            thrust += 0.05 * (0.4 * op[-1] ** 2 - thrust)
            speed += 0.018 * (thrust - np.sin(angle) - 0.1 * speed)
            angle += 0.018 * speed
    fit = lw.identify(as_log(np.array(pv), np.array(op), setpoint))
    # The pendulum swings with 1/(0.18 sqrt(cos(angle))) rows a radian, and the fan's lag is two rows.
    assert fit.parameters["time_scale"] == pytest.approx(1 / (0.18 * np.sqrt(np.cos(0.9))), rel=0.2)
    assert fit.delay < 2.5


def test_a_step_before_the_log_is_not_lost_with_a_false_first_reading():
    pv = open_loop({"gain": 0.6, "lag": 60.0, "delay": 4.0}, np.full(300, 30.0)) + noise(300, 0.1)
    pv[0] = -50
    log = as_log(pv, np.full(300, 30.0), time=np.append(0.0, np.arange(2.0, 301)))
    assert lw.identify(log, op_before=40).gain == pytest.approx(0.6, rel=0.05)


def test_a_set_point_that_was_not_logged_shows_where_the_op_is_at_its_limit():
    heater, setpoint = {"gain": 1.0, "lag": 140.0, "delay": 8.0}, steps(900, (60, 20), (400, -20))
    pv, op = closed_loop(heater, pid_law(3.0, 0.3, b=0.0, limit=30), setpoint, noise(900, 0.2))
    assert lw.identify(as_log(pv, op)).gain == pytest.approx(1.0, rel=0.15)


def test_a_load_that_overwhelms_the_op_is_no_set_point_move():
    heater, load = {"gain": 1.0, "lag": 140.0, "delay": 8.0}, steps(900, (400, -50))
    pv, op = closed_loop(heater, pid_law(3.0, 0.3, b=0.0, limit=30), np.zeros(900), noise(900, 0.2), load)
    with pytest.raises(lw.DeclinedError, match="routine"):
        lw.identify(as_log(pv, op))


def test_a_response_that_may_be_chance_and_fits_poorly_gets_no_settings():
    fit = lw.identify("simulated-heater-bump")
    assert lw.tune(replace(fit, warnings=(weak_response(),)), compare=False).recommended
    with pytest.raises(lw.DeclinedError, match="may be chance"):
        lw.tune(replace(fit, warnings=(weak_response(), poor_fit(20.0))), compare=False)
