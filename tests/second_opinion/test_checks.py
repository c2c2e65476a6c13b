"""Each check is given a true model, which it must pass, and a wrong one that no fit's own rules would have refused."""

from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright.second_opinion.controller import feedback_in
from loopwright.second_opinion.review import review
from loopwright.second_opinion.settings import review_settings
from loopwright.second_opinion.stretch import Claim, stretches_of
from loopwright.second_opinion.trust import Trust
from loopwright.wording.identification import poor_fit

from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, polynomials, steps

LAG = {"gain": 2.0, "lag": 40.0, "delay": 7.3}
BUMP = steps(700, (50, 5), (380, 0))
SETPOINT = steps(900, (50, 3), (350, -1), (650, 2))


def noise(count, size=0.05, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def model_of(truth):
    return lw.tf(*map(list, polynomials(truth)), delay=truth["delay"])


def claim_of(log, truth, **more):
    return Claim(log, model_of(truth), ((log.time[0], log.time[-1]),), **more)


def outcomes(log, truth):
    return {check.name: check.outcome for check in review(claim_of(log, truth)).checks if check.outcome != "passed"}


def on_settings(log, truth, pid):
    def loop(frequencies):
        above, below = (np.polyval(side, 1j * frequencies) for side in pid.feedback_polynomials())
        return model_of(truth).delayed(0.5).frequency_response(frequencies) * above / below

    checks = review_settings(review(claim_of(log, truth)), loop, (abs(pid.kp), abs(pid.ki)), "s")
    return {check.name: check for check in checks}


@pytest.mark.parametrize(
    "truth",
    [
        LAG,
        {"gain": -0.5, "lag": 20.0, "second_lag": 20.0, "delay": 4.6},
        {"gain": 3.0, "time_scale": 12.0, "damping": 0.05, "delay": 0.0},
        {"gain": 1.5, "lag": 40.0, "second_lag": 12.0, "lead": -30.0, "delay": 5.5},
        {"gain": -0.02, "lag": 25.0, "delay": 6.2, "integrating": True},
    ],
)
def test_its_own_simulation_agrees_with_scipy(truth):
    log = as_log(open_loop(truth, BUMP), BUMP)
    (trace,) = stretches_of(claim_of(log, truth))
    assert np.ptp(trace.pv - trace.share) < 2e-3 * np.ptp(trace.pv)
    assert outcomes(log, truth) == {}


@pytest.mark.parametrize(
    "wrong", [{"gain": -2.0}, {"gain": 2e9}, {"gain": 0.2}, {"delay": 200.0}, {"gain": 0.05, "integrating": True}]
)
def test_a_model_that_does_not_predict_the_pv_fails(wrong):
    assert outcomes(as_log(open_loop(LAG, BUMP) + noise(700), BUMP), LAG | wrong)["prediction"] == "failed"


def test_slow_loads_and_spikes_do_not_count_against_a_true_model():
    op = np.repeat(np.random.default_rng(0).choice([-5.0, 5.0], 40), 60) * (np.arange(2400) > 59)
    pv = open_loop(LAG, op) + 25 * np.sin(np.arange(2400) / 500) + noise(2400)
    pv[[5, 700, 701, 1900]] = 900
    assert outcomes(as_log(pv, op), LAG) == {}


def test_a_response_in_only_one_half_is_doubted():
    op = steps(1400, (50, 5), (380, 0), (750, 5), (1080, 0))
    pv = open_loop(LAG, op * np.where(np.arange(1400) < 700, 1.9, 0.1)) + noise(1400)
    assert outcomes(as_log(pv, op), LAG)["prediction"] != "passed"


def test_a_model_that_rests_on_three_rows_fails():
    truth, op = {"gain": 2.0, "lag": 0.1, "delay": 0.0}, steps(60, (20, 5), (22, 0))
    assert outcomes(as_log(open_loop(truth, op) + noise(60, 0.3), op), truth)["support"] == "failed"


def test_an_overflow_is_not_taken_for_a_late_answer_of_the_other_sign():
    op = steps(200, (2, 50))
    log = as_log(np.minimum(np.cumsum(op) * 0.013, 60) + noise(200, 0.2), op)
    assert outcomes(log, {"gain": -2.4, "lag": 189.0, "delay": 91.4})["prediction"] == "failed"


def test_a_cycle_of_the_day_is_not_taken_for_a_resonance():
    log = as_log(-2 * np.cos(2 * np.pi * np.arange(1440) / 1440) + noise(1440), steps(1440, (330, 20)))
    assert outcomes(log, {"gain": -0.003, "time_scale": 228.4, "damping": 0.01, "delay": 431.3})["support"] == "failed"


def test_a_dead_time_that_outlasts_most_of_the_test_fails():
    op = np.append(np.zeros(5), np.repeat(np.random.default_rng(0).choice([-5.0, 5.0], 99), 10))
    truth = {"gain": 2.0, "lag": 5.0, "delay": 800.0}
    assert outcomes(as_log(open_loop(truth, op) + noise(995), op), truth) == {"support": "failed"}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("logged", [True, False])
def test_the_controller_is_found_in_routine_operation(sign, logged):
    load = coloured(np.random.default_rng(1), 1500, 80)
    law = pid_law(sign * 1.0, sign * 0.03)
    pv, op = closed_loop(LAG | {"gain": sign * 2.0}, law, np.zeros(1500), noise(1500), load)
    found = feedback_in(as_log(pv, op, np.zeros(1500) if logged else None))
    assert (found.sign, *found.gains[:2]) == (sign, pytest.approx(1, rel=0.02), pytest.approx(0.03, rel=0.02))


@pytest.mark.parametrize("filter_time", [0.5, 2.0, 6.0])
def test_a_filtered_derivative_does_not_pass_for_gain(filter_time):
    law = pid_law(0.5, 0.01, 10 * filter_time * 0.5, filter_time, b=0.0)
    pv, op = closed_loop(LAG | {"lag": 200.0}, law, SETPOINT, noise(900))
    assert feedback_in(as_log(pv, op, SETPOINT)).gains == pytest.approx((0.5, 0.01, 5 * filter_time), rel=0.06)


@pytest.mark.parametrize("hysteresis", [0.0, 0.4])
def test_an_on_off_controller_shows_the_action(hysteresis):
    level = 5.0

    def thermostat(setpoint, pv):
        nonlocal level
        if abs(pv) >= hysteresis:
            level = -5.0 * np.sign(pv)
        return level

    log = as_log(*closed_loop(LAG, thermostat, np.zeros(900), noise(900, 0.2)))
    assert feedback_in(log).sign == 1
    assert outcomes(log, {"gain": -0.1, "lag": 0.01, "delay": 0.0})["action"] == "failed"


@pytest.mark.parametrize("truth", [LAG, {"gain": 2.0, "lag": 0.3, "delay": 0.0}])
@pytest.mark.parametrize("op", [BUMP, 5 * np.sin(np.arange(700) / 20), 5 * coloured(np.random.default_rng(0), 700, 20)])
def test_a_test_in_manual_shows_no_controller_of_the_wrong_action(truth, op):
    found = feedback_in(as_log(open_loop(truth, op) + noise(700), op, np.zeros(700)))
    assert found is None or found.sign == 1


def test_an_instant_model_of_a_proportional_controller_fails_unless_the_user_vouches():
    pv = coloured(np.random.default_rng(0), 900, 10)
    claim = claim_of(as_log(pv, -2 * pv), {"gain": -0.5, "lag": 0.01, "delay": 0.0}, op_lead=1.0)
    assert review(claim).failure.name == "action"
    assert review(claim, in_manual=True).failure is None


@pytest.mark.parametrize(("sign", "delay", "outcome"), [(1, 0.0, "doubt"), (-1, 88.0, "failed")])
def test_a_pv_that_is_stamped_early(sign, delay, outcome):
    op, truth = 5.0 * (np.arange(820) // 100 % 2), {"gain": 2.0, "lag": 10.0, "delay": 0.0}
    log = as_log(open_loop(truth, op)[12:] + noise(808), op[:-12])
    (check,) = (
        c for c in review(claim_of(log, truth | {"gain": 2.0 * sign, "delay": delay})).checks if c.name == "clocks"
    )
    assert (check.outcome, float(check.message.split()[4])) == (outcome, pytest.approx(12, abs=1))


def test_a_true_long_dead_time_in_a_square_wave_is_no_fault_of_the_clocks():
    op, truth = 5.0 * (np.arange(820) // 100 % 2), {"gain": -2.0, "lag": 10.0, "delay": 85.0}
    assert outcomes(as_log(open_loop(truth, op) + noise(820), op), truth) == {}


def test_the_flexible_model_finds_a_resonance_that_the_fitted_one_lacks():
    op = np.append(np.zeros(20), np.repeat(np.random.default_rng(1).choice([-5.0, 5.0], 200), 10))
    smooth = {"gain": 2.0, "lag": 40.0, "delay": 2.0}
    ringing = {"gain": 0.1, "time_scale": 2.5, "damping": 0.05, "delay": 2.0}
    log = as_log(open_loop(smooth, op) + open_loop(ringing, op) + noise(len(op)), op)
    true_plant = lw.tf("(2/(40s+1) + 0.1/(6.25s^2+0.25s+1))*exp(-2.5s)")
    hot, mild = lw.PID.from_standard(3.5, 25), lw.PID.from_standard(0.4, 40)
    assert (lw.margins(true_plant, hot).stable, lw.margins(model_of(smooth), hot).ms < 1.7) == (False, True)
    assert on_settings(log, smooth, hot)["flexible-model"].outcome == "failed"
    found = on_settings(log, smooth, mild)["flexible-model"]
    assert found.outcome == "passed"
    assert float(found.message.split()[6]) == pytest.approx(lw.margins(true_plant, mild).ms, rel=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_the_flexible_model_is_not_misled_by_feedback_or_loads(seed):
    rng = np.random.default_rng(seed)
    pv, op = closed_loop(LAG, pid_law(1.2, 0.03), SETPOINT, noise(900, 0.1, seed), 0.5 * coloured(rng, 900, 30))
    found = on_settings(as_log(pv, op, SETPOINT), LAG, lw.PID.from_standard(1.2, 25))
    assert {check.outcome for check in found.values()} == {"passed"}


@pytest.mark.parametrize(("size", "outcome"), [(0.002, "passed"), (1.5, "failed")])
def test_settings_far_hotter_than_those_in_use_need_a_log_that_shows_that_speed(size, outcome):
    truth = {"gain": 2.0, "lag": 200.0, "delay": 2.0}
    pv, op = closed_loop(truth, pid_law(0.3, 0.002), SETPOINT, noise(900, size))
    assert (
        on_settings(as_log(pv, op, SETPOINT), truth, lw.PID.from_standard(15, 20))["settings-in-use"].outcome == outcome
    )


def test_a_doubtful_time_unit_is_a_doubt():
    time = np.cumsum(np.random.default_rng(0).integers(102, 106, 700))
    rows = zip(time, BUMP, open_loop(LAG, BUMP) + noise(700), strict=True)
    log = lw.read_log(("time,OP,PV\n" + "".join(f"{t},{op},{pv}\n" for t, op, pv in rows)).encode())
    trust = lw.identify(log).trust
    assert (trust.grade, "time_unit" in trust.next_test) == ("doubtful", True)
    assert lw.identify(replace(log, warnings=())).trust.grade == "good"


def test_a_coarse_op_that_goes_to_and_fro_is_no_planned_test():
    """The model matches two brief swings, and is far off between them. Only planned moves may be judged in a band."""
    rows, fast = np.arange(1500), {"gain": 1.0, "lag": 3.0, "delay": 0.0}
    swings = np.zeros(1500)
    for start in (300, 1000):
        swings[start : start + 60] = np.round(10 * np.sin(2 * np.pi * np.arange(60) / 30), 1)
    drift = 30 * np.sin(rows / 300)
    pulses = steps(1500, (300, 10), (315, -10), (330, 0), (1000, 10), (1015, -10), (1030, 0))
    found = [outcomes(as_log(open_loop(fast, op) + drift + noise(1500), op), fast) for op in (swings, pulses)]
    assert [each.get("prediction") for each in found] == ["failed", None]


def test_a_fit_that_misses_most_of_the_pv_is_doubtful_though_every_check_passes():
    assert [Trust.of((), [poor_fit(missed)]).grade for missed in (30.0, 80.0)] == ["fair", "doubtful"]


def test_a_ball_that_hits_the_end_of_its_beam_has_not_settled():
    op, since = steps(120, (45, 10)), (np.arange(120) - 45).clip(0)
    lag = {"gain": 12.0, "lag": 18.0, "delay": 22.0}
    assert (
        outcomes(as_log((0.08 * since**2).clip(0, 130) + noise(120, 1), op), lag | {"lag": 25.0})["support"] == "failed"
    )
    assert "support" not in outcomes(as_log(open_loop(lag, op) + noise(120, 8), op), lag | {"lag": 25.0})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_start_up_under_proportional_control_shows_the_action(sign):
    truth, setpoint = {"gain": sign * 2.0, "lag": 150.0, "delay": 4.0}, np.full(800, 30.0)
    pv, op = closed_loop(truth, lambda sp, pv: sign * min(2.0 * (sp - pv), 50.0), setpoint, noise(800, 0.02))
    assert feedback_in(as_log(pv, op, setpoint)).sign == sign


def test_rounding_errors_on_a_held_op_are_no_moves():
    op = steps(700, (50, 5.3))
    (stretch,) = stretches_of(claim_of(as_log(open_loop(LAG, op), op, interval=0.1), LAG))
    assert np.count_nonzero(np.diff(stretch.op)) == 1


@pytest.mark.parametrize("seed", range(8))
def test_a_ripple_on_the_pv_does_not_decide_whether_a_short_log_shows_a_speed(seed):
    truth, setpoint = {"gain": 1.0, "lag": 9.0, "delay": 0.4}, steps(125, (26, 36))
    ripple = 0.3 * np.sin(0.5 * np.arange(125))
    pv, op = closed_loop(truth, pid_law(0.1, 0.2), setpoint, noise(125, 0.1, seed) + ripple)
    checks = on_settings(as_log(pv, op, setpoint), truth, lw.PID.from_standard(2, 6))
    assert checks["settings-in-use"].outcome == "passed"


@pytest.mark.parametrize(("logged", "expected"), [(np.abs, "failed"), (np.positive, None)])
def test_an_op_without_its_sign_fails(logged, expected):
    motor = {"gain": 0.01, "lag": 1.0, "delay": 0.5, "integrating": True}
    setpoint = steps(400, (40, 10), (140, 0), (260, 8))
    pv, op = closed_loop(motor, lambda sp, pv: 60 * np.sign(sp - pv) * (abs(sp - pv) > 1), setpoint, noise(400, 0.01))
    assert outcomes(as_log(pv, logged(op) - 40 if expected else op, setpoint), motor).get("action") == expected


def test_one_flip_of_a_coarse_reading_is_no_response():
    op, pv = steps(50, (10, -30)), steps(50, (25, 1))
    assert outcomes(as_log(pv, op), {"gain": -1 / 30, "lag": 0.1, "delay": 14.5})["support"] == "failed"


@pytest.mark.parametrize(("rows", "expected"), [(200, {"support": "doubt"}), (400, {})])
def test_an_overshoot_must_be_seen_to_turn_back(rows, expected):
    truth, op = {"gain": 1.0, "time_scale": 59.0, "damping": 0.4, "delay": 15.0}, steps(rows, (10, 50))
    assert outcomes(as_log(open_loop(truth, op) + noise(rows), op), truth) == expected


@pytest.mark.parametrize(("claimed", "expected"), [({}, None), ({"gain": 0.12, "lag": 12.0}, "doubt")])
def test_a_model_must_ring_as_the_loop_does(claimed, expected):
    truth, setpoint = {"gain": 0.4, "lag": 60.0, "delay": 1.0, "integrating": True}, steps(1500, (30, 10))
    pv, op = closed_loop(truth, pid_law(0.5, 0.0005), setpoint, noise(1500))
    assert outcomes(as_log(pv, op, setpoint), truth | claimed).get("ringing") == expected


def test_a_ball_that_keeps_meeting_its_stop_does_not_regulate_itself():
    op = np.repeat(np.random.default_rng(0).uniform(-4, 5.5, 150), 20)
    position, speed, pv = 0.0, 0.0, []
    for tilt in op:
        pv.append(position)
        speed += 0.005 * tilt - 0.01 * speed
        position, speed = (position + speed, speed) if abs(position + speed) < 40 else (position, -0.3 * speed)
    claimed = {"gain": 11.0, "time_scale": 45.0, "damping": 0.6, "delay": 0.0}
    checks = review(claim_of(as_log(np.array(pv) + noise(3000, 1), op), claimed)).checks
    assert any(check.outcome == "failed" and "at one end of its range" in check.message for check in checks)
