"""Known plants recovered from simulated tests of every kind."""

import numpy as np
import pytest

import loopwright as lw

from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, steps

LAG = {"gain": 2.0, "lag": 40.0, "delay": 7.3}
PLANTS = {
    "fopdt": LAG,
    "sopdt": {"gain": -0.5, "lag": 50.0, "second_lag": 15.0, "delay": 4.6},
    "underdamped": {"gain": 3.0, "time_scale": 12.0, "damping": 0.25, "delay": 9.1},
    "inverse": {"gain": 1.5, "lag": 40.0, "second_lag": 12.0, "lead": -30.0, "delay": 5.5},
    "overshooting": {"gain": 1.5, "lag": 40.0, "second_lag": 8.0, "lead": 90.0, "delay": 5.5},
    "integrating": {"gain": 0.01, "delay": 12.4, "integrating": True},
    "integrating-lag": {"gain": -0.02, "lag": 25.0, "delay": 6.2, "integrating": True},
}
STRUCTURES = {"underdamped": "sopdt", "inverse": "sopdt-zero", "overshooting": "sopdt-zero"}
BUMP = steps(700, (50, 5), (380, 0))


def noisy(pv, share=0.005, seed=0):
    return pv + share * np.ptp(pv) * np.random.default_rng(seed).standard_normal(len(pv))


def assert_recovers(fit, truth, tolerance=0.04):
    for name, value in truth.items():
        if name != "integrating":
            slack = 15 * tolerance if name == "delay" else 0
            assert fit.parameters[name] == pytest.approx(value, rel=tolerance, abs=slack), name


@pytest.mark.slow
@pytest.mark.parametrize("kind", PLANTS)
def test_clean_data_give_the_exact_plant(kind):
    fit = lw.identify(as_log(open_loop(PLANTS[kind], BUMP), BUMP))
    assert fit.structure == STRUCTURES.get(kind, kind)
    assert_recovers(fit, PLANTS[kind], 1e-3)
    assert len({fit.structure, *(other.structure for other in fit.alternatives)}) == len(fit.alternatives) + 1 > 2


TIME = np.arange(900)
INPUTS = {
    "step": steps(900, (100, -5)),
    "pulse": steps(900, (100, 20), (115, 0)),
    "prbs": np.append(np.zeros(20), np.repeat(np.random.default_rng(1).choice([-5, 5], 110), 8)),
    "prbs at every sample": np.append(0, np.random.default_rng(1).choice([-5.0, 5.0], 899)),
    "random at every sample": np.append(0, np.random.default_rng(1).normal(0, 5, 899)),
    "sine": 5 * np.sin(TIME / 20),
    "rounded sine": np.round(20 * np.sin(TIME / 20)),
    "chirp": 5 * np.sin((TIME / 130) ** 2),
    "ramp and hold": np.clip((TIME - 100) / 10, 0, 8),
    "staircase": np.clip(TIME // 40, 0, 18).astype(float),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", INPUTS)
def test_any_planned_input(name):
    fit = lw.identify(as_log(noisy(open_loop(LAG, INPUTS[name])), INPUTS[name]))
    assert (fit.structure, fit.experiment, fit.warnings) == ("fopdt", "open-loop", ())
    assert_recovers(fit, LAG, 0.06)


def test_relay_feedback():
    level = 5.0

    def relay(setpoint, pv):
        nonlocal level
        level = 5.0 if pv < -0.2 else -5.0 if pv > 0.2 else level
        return level

    noise = 0.02 * np.random.default_rng(0).standard_normal(400)
    pv, op = closed_loop(LAG, relay, np.zeros(400), noise)
    assert_recovers(lw.identify(as_log(pv, op, np.zeros(400))), LAG, 0.08)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["step", "prbs"])
def test_start_that_is_not_at_rest(name):
    op = np.append(steps(300, (10, 12), (280, 0)), INPUTS[name])
    fit = lw.identify(as_log(noisy(open_loop(LAG, op))[300:], op[300:]))
    assert_recovers(fit, LAG)
    assert any("not at rest" in note for note in fit.notes)


@pytest.mark.slow
def test_log_cut_from_the_middle_of_a_sequence():
    op = INPUTS["prbs"]
    assert_recovers(lw.identify(as_log(noisy(open_loop(LAG, op))[333:], op[333:])), LAG)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "op"), [("fopdt", BUMP), ("fopdt", steps(500, (120, 5))), ("integrating", BUMP)])
def test_drift(kind, op):
    fit = lw.identify(as_log(noisy(open_loop(PLANTS[kind], op)) + 0.006 * np.arange(len(op)), op))
    assert fit.structure == kind
    assert_recovers(fit, PLANTS[kind])
    assert any("drifts" in note for note in fit.notes)


@pytest.mark.parametrize("kind", ["fopdt", "integrating"])
def test_step_just_before_the_log(kind):
    op = np.full(300, 5.0)
    log = as_log(noisy(open_loop(PLANTS[kind], op), 0.002), op)
    with pytest.raises(lw.DeclinedError, match=r"never moves.*`op_before`"):
        lw.identify(log)
    assert_recovers(lw.identify(log, op_before=40), PLANTS[kind])


def test_outliers_and_missing_values():
    pv = noisy(open_loop(LAG, BUMP))
    pv[[3, 70, 200, 201, 555]] += [900, -4, 6, 6, -50]
    pv[300:320] = np.nan
    fit = lw.identify(as_log(pv, BUMP))
    assert_recovers(fit, LAG, 0.02)
    assert "5 outliers in the PV were left out." in fit.notes


def test_coarsely_quantised_pv():
    fit = lw.identify(as_log(np.round(open_loop(LAG, BUMP) + 0.3), BUMP))
    assert_recovers(fit, {"gain": 2.0}, 0.06)
    assert fit.delay + sum(fit.lags) == pytest.approx(47.3, rel=0.1)
    assert fit.noise > 0.1


def test_uneven_samples_and_another_time_scale():
    rows = np.union1d(np.random.default_rng(0).choice(700, 300, replace=False), [0, 50, 380])
    fit = lw.identify(as_log(open_loop(LAG, BUMP)[rows] * 1e-5, BUMP[rows], time=1e6 + 3600.0 * rows))
    assert fit.gain == pytest.approx(2e-5, rel=1e-3)
    assert (fit.lags[0] / 3600, fit.delay / 3600) == pytest.approx((40, 7.3), rel=1e-3)


def test_long_dead_time_under_a_fast_sequence():
    truth, op = {"gain": 1.0, "lag": 3.0, "delay": 88.6}, INPUTS["prbs"]
    assert_recovers(lw.identify(as_log(noisy(open_loop(truth, op)), op)), truth)


def test_measured_disturbance():
    load = steps(700, (120, 3), (300, -2), (520, 1))
    pv = open_loop(LAG, BUMP) + open_loop({"gain": -1.2, "lag": 70.0, "delay": 20.0}, load)
    fit = lw.identify(as_log(noisy(pv), BUMP, disturbances=[load]))
    assert_recovers(fit, LAG)
    path = fit.disturbances[0]
    assert (path.gain, path.lag, path.delay) == pytest.approx((-1.2, 70, 20), rel=0.1)


@pytest.mark.slow
def test_bumps_are_found_in_a_long_wandering_log():
    op = steps(60_000, (20_000, 5), (20_300, 0), (47_000, -5))
    rng = np.random.default_rng(0)
    pv = open_loop(LAG, op) + np.cumsum(0.02 * rng.standard_normal(len(op))) + 0.1 * rng.standard_normal(len(op))
    fit = lw.identify(as_log(pv, op))
    assert_recovers(fit, LAG, 0.1)
    assert [round(start, -3) for start, _ in fit.stretches] == [20_000, 47_000]


def routine(count, seed, law=None, noise=0.05):
    rng = np.random.default_rng(seed)
    law = law or pid_law(1.0, 0.03)
    return closed_loop(LAG, law, np.zeros(count), noise * rng.standard_normal(count), coloured(rng, count, 80))


def test_manual_bump_is_found_within_routine_operation():
    auto, rows = pid_law(1.0, 0.03), iter(range(4000))

    def operator(setpoint, pv):
        row = next(rows)
        return auto(setpoint, pv) if not 2000 <= row < 2500 else 0.0 if row < 2100 else 30.0

    fit = lw.identify(as_log(*routine(4000, 0, operator), np.zeros(4000)))
    assert fit.stretches == ((2000, 2499),)
    assert_recovers(fit, LAG, 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("logged", [True, False])
@pytest.mark.parametrize(
    ("seed", "noise", "count", "digits"), [(0, 0.05, 1500, 6), (1, 0, 600, 6), (2, 0.3, 200, 1), (3, 0.02, 3000, 0)]
)
def test_routine_feedback_is_declined(logged, seed, noise, count, digits):
    pv, op = routine(count, seed, noise=noise)
    with pytest.raises(lw.DeclinedError, match="bump test"):
        lw.identify(as_log(pv, op.round(digits), np.zeros(count) if logged else None))


@pytest.mark.parametrize("logged", [True, False])
def test_feedback_against_load_steps_is_declined(logged):
    noise = 0.03 * np.random.default_rng(0).standard_normal(900)
    pv, op = closed_loop(LAG, pid_law(1.0, 0.03), np.zeros(900), noise, steps(900, (100, 3), (500, -2)))
    with pytest.raises(lw.DeclinedError, match="routine"):
        lw.identify(as_log(pv, op, np.zeros(900) if logged else None))


@pytest.mark.parametrize("rows", [60, 150, 700])
def test_a_noisy_but_real_response_is_accepted(rows):
    truth, op = {"gain": 2.0, "lag": rows / 8, "delay": 2.0}, steps(rows, (rows // 5, 5))
    assert lw.identify(as_log(noisy(open_loop(truth, op), 0.1), op)).gain == pytest.approx(2, rel=0.15)


SETPOINT = steps(900, (50, 3), (350, -1), (650, 2))


@pytest.mark.slow
def test_feedback_does_not_bias_a_closed_loop_fit():
    gains = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        noise = 0.5 * coloured(rng, 900, 40) + 0.03 * rng.standard_normal(900)
        fit = lw.identify(as_log(*closed_loop(LAG, pid_law(1.5, 0.04), SETPOINT, noise), SETPOINT), model="fopdt")
        assert fit.experiment == "closed-loop"
        gains.append((fit.gain / fit.lags[0], fit.delay))
    assert np.mean(gains, axis=0) == pytest.approx([2 / 40, 7.3], rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"kp": 1.2, "ki": 0.03},
        {"kp": 1.5, "ki": 0.04, "kd": 4.0, "tf": 0.8, "b": 0.6},
        {"kp": 1.2, "ki": 0.03, "limit": 2.5},
    ],
)
def test_present_settings_are_recovered(settings):
    noise = 0.03 * np.random.default_rng(0).standard_normal(900)
    pv, op = closed_loop(LAG, pid_law(**settings), SETPOINT, noise)
    fit = lw.identify(as_log(pv.round(2), op.round(2), SETPOINT))
    assert_recovers(fit, LAG)
    for name in ("kp", "ki", "kd", "b"):
        assert getattr(fit.present, name) == pytest.approx(settings.get(name, float(name == "b")), rel=0.05)
    assert any("saturated" in warning for warning in fit.warnings) == ("limit" in settings)
    assert lw.tune(fit, method="optimal").present.controller == fit.present


def test_set_point_steps_that_were_not_logged():
    noise = 0.03 * np.random.default_rng(0).standard_normal(900)
    assert_recovers(lw.identify(as_log(*closed_loop(LAG, pid_law(1.2, 0.03), SETPOINT, noise))), LAG)


LEVELS = np.append(np.zeros(30), np.repeat(np.random.default_rng(2).uniform(-5, 5, 15), 80))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("phrase", "pv", "op"),
    [
        ("gain differs", open_loop(LAG, steps(700, (50, 5), (380, 2.5))), BUMP),
        ("gain varies", open_loop(LAG, LEVELS + LEVELS**2 / 20), LEVELS),
        ("fit is poor", open_loop(LAG, BUMP) + 1.5 * coloured(np.random.default_rng(0), 700, 15), BUMP),
        ("oscillates", open_loop(LAG, BUMP) + 1.5 * np.sin(np.arange(700) / 15), BUMP),
        ("too slow", open_loop({"gain": 2.0, "lag": 0.6, "delay": 0.3}, BUMP), BUMP),
        ("too short", open_loop(LAG, BUMP)[:90], BUMP[:90]),
        ("saturated", open_loop(LAG, 2 * INPUTS["sine"].clip(-3, 3)), 2 * INPUTS["sine"].clip(-3, 3)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_warnings(phrase, pv, op):
    assert any(phrase in warning for warning in lw.identify(as_log(noisy(pv), op)).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("gains", [(1, 1.4), (1, 4), (3, 2, 1.2)])
@pytest.mark.parametrize("directions", [(1, 1, 1), (1, -1, 1)])
def test_a_nonlinear_valve_does_not_distort_the_dynamics(gains, directions):
    rows, sizes = (40, 300, 560)[: len(gains)], 5 * np.array(directions[: len(gains)])
    op, flow = (steps(820, *zip(rows, np.cumsum(moves), strict=True)) for moves in (sizes, sizes * gains))
    fit = lw.identify(as_log(noisy(open_loop(LAG, flow), seed=1), op))
    if len(gains) == 3 and min(directions) > 0:  # a staircase of four levels
        assert fit.structure == "static-curve"
        assert_recovers(fit, {**LAG, "gain": 2 * np.mean(gains)})
        assert [each.gain for each in fit.local_gains] == pytest.approx(2 * np.array(gains), rel=0.04)
        fit = lw.identify(fit.log, model="fopdt")
    assert fit.structure == "fopdt"
    assert_recovers(fit, {**LAG, "gain": 2 * np.mean(gains)})
    assert fit.intervals["gain"] == pytest.approx((2 * min(gains), 2 * max(gains)), rel=0.04)
    assert {finding.code for finding in fit.findings} & {"gain-differs", "gain-varies"}


def test_a_structure_can_be_forced():
    fit = lw.identify(as_log(noisy(open_loop(PLANTS["underdamped"], BUMP)), BUMP), model="first-order")
    assert fit.structure == "fopdt"
    assert any("fits clearly better" in warning for warning in fit.warnings)
    with pytest.raises(lw.InputError, match="Did you mean fopdt"):
        lw.identify(fit.log, model="fodpt")
