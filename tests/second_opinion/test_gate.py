"""The second opinion stands between every log and every setting, and its grade is shown with them."""

import csv
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import loopwright as lw
from loopwright.plants.model_file import model_text, read_model

from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, steps

LAG = {"gain": 2.0, "lag": 40.0, "delay": 7.3}
BUMP = steps(700, (50, 5), (380, 0))


def noise(count, size=0.05, seed=0):
    return size * np.random.default_rng(seed).standard_normal(count)


def written(log, path):
    columns = {"time (s)": log.time, "PV": log.pv.values, "OP": log.op.values}
    pd.DataFrame(columns | ({"SP": log.sp.values} if log.sp else {})).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def doubtful():
    """One step in the second row, which a warm-up would look like too."""
    op = steps(500, (1, 5))
    return as_log(open_loop(LAG | {"delay": 0.0}, op) + noise(500), op)


@pytest.fixture(scope="module")
def resonant():
    """A fit that lacks a resonance which its log shows."""
    op = np.append(np.zeros(20), np.repeat(np.random.default_rng(1).choice([-5.0, 5.0], 120), 10))
    ringing = {"gain": 0.06, "time_scale": 2.5, "damping": 0.02, "delay": 2.0}
    pv = open_loop({"gain": 2.0, "lag": 40.0, "delay": 2.0}, op) + open_loop(ringing, op) + noise(len(op), 0.01)
    return lw.identify(as_log(pv, op), model="fopdt")


def test_the_three_grades(doubtful):
    clean = lw.tune(as_log(open_loop(LAG, BUMP) + noise(700), BUMP), compare=False)
    assert (clean.trust.grade, clean.trust.first_step, clean.trust.next_test) == ("good", None, "")
    assert {check.name for check in clean.trust.checks} == {"prediction", "support", "flexible-model"}
    upset = as_log(open_loop(LAG, BUMP + steps(700, (250, -1.5))) + noise(700), BUMP)
    assert lw.tune(upset, compare=False).trust.grade == "fair"
    result = lw.tune(doubtful, compare=False)
    assert (result.trust.grade, "step back" in result.trust.next_test) == ("doubtful", True)
    assert result.trust.first_step.kp == pytest.approx(result.recommended.controller.kp / 2)
    assert lw.tune("2/(10s+1)", compare=False).trust is None


@pytest.mark.slow
def test_the_grade_leads_wherever_settings_are_shown(run, tmp_path, doubtful):
    path = written(doubtful, tmp_path / "loop.csv")
    shown = run("tune", path, "--for", "deltav", "--pv-range", "0:100", "--report", tmp_path / "report.html")
    assert shown.output.startswith("Trust: doubtful.")
    assert "Gentler first step GAIN =" in shown.words
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Trust: doubtful.") < page.index("Recommended: ")
    trust = run("tune", path, "--json").json["trust"]
    assert (trust["grade"], trust["first_step"]["kind"]) == ("doubtful", "pid")
    assert run("identify", path).output.startswith("Trust: doubtful.")
    assert run("check", path, "--pid", "kc=1,ti=40", "--json").json["trust"]["first_step"] is None
    run("batch", path.parent, "--output", tmp_path / "results", "--workers", 1)
    with (tmp_path / "results" / "summary.csv").open(encoding="utf-8-sig") as file:
        assert [row["trust"] for row in csv.DictReader(file)] == ["doubtful"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"method": "ziegler-nichols"}, {"ms": 2.5}, {"vendor": "deltav", "scan": 0.1}, {"op_jitter": 50}]
)
@pytest.mark.parametrize("saved", [False, True])
def test_no_option_and_no_saved_file_gets_past_the_flexible_model(resonant, options, saved):
    source = read_model(model_text(resonant.model, name="", op_name="", pv_name="")) if saved else resonant
    true_plant = lw.tf("(2/(40s+1) + 0.06/(6.25s^2+0.1s+1))*exp(-2.5s)")
    unchecked = replace(resonant.model, evidence=replace(resonant.model.evidence, opinion=None))
    assert not lw.margins(true_plant, lw.tune(unchecked, compare=False, **options).recommended.controller).stable
    result = lw.tune(source, compare=False, **options)
    assert (result.trust.grade, result.recommended.id.endswith("-detuned")) == ("doubtful", True)
    assert lw.margins(true_plant, result.recommended.controller).stable


@pytest.mark.slow
def test_ringing_whose_period_varies_with_the_level_is_not_hidden_by_a_model_without_it():
    op, angle, speed, pv = np.repeat([0.8, 0.75, 1.05, 0.55, 1.5, 0.9, 1.35, 0.55, 1.4, 0.9], 150), 0.32, 0.0, []
    for thrust in np.repeat(0.45 * op**1.6, 10):  # a pendulum that a fan lifts, ten steps to a row
        speed += 0.018 * (thrust - np.sin(angle) - 0.1 * speed)
        angle += 0.018 * speed
        pv.append(angle)
    fit = lw.identify(as_log(np.array(pv[::10]) + noise(1500, 0.003), op), model="fopdt")
    alone = replace(fit.model, evidence=replace(fit.model.evidence, model_set=()))
    result = lw.tune(alone, compare=False)
    assert result.trust.grade == "doubtful"
    assert lw.margins("0.8*exp(-0.5s)/(34s^2+0.6s+1)", result.recommended.controller).stable


def test_the_opinion_follows_a_model_into_another_time_unit(resonant):
    in_seconds, in_minutes = (lw.tune(resonant.model.in_unit(unit), type="pi", compare=False) for unit in ("s", "min"))
    assert in_minutes.recommended.controller.kp == pytest.approx(in_seconds.recommended.controller.kp, rel=0.01)


def test_given_settings_are_doubted_but_not_refused(resonant):
    result = lw.check(resonant, "kc=3.5,ti=25")
    assert (result.present.stable, result.trust.grade) == (True, "doubtful")
    assert "unstable on a second model" in result.warnings[-1]


def test_a_cascade_is_checked_on_each_fitted_part(resonant):
    with pytest.raises(lw.DeclinedError, match="flexible-model check fails"):
        lw.tune("exp(-20s)/(300s+1)", inner=resonant)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"test": "manual"}, {"test": "manual", "model": "fopdt"}, {"action": "direct"}]
)
def test_feedback_is_never_fitted_as_the_process_whatever_the_user_says(options):
    load = coloured(np.random.default_rng(0), 1200, 80)
    log = as_log(*closed_loop(LAG, pid_law(1.5, 0.04), np.zeros(1200), noise(1200, 0.1), load), np.zeros(1200))
    with pytest.raises(lw.DeclinedError):
        lw.identify(log, **options)


def test_an_on_off_heater_whose_load_drops_the_temperature_is_not_direct_acting():
    def thermostat(setpoint, pv):
        return 50.0 if round(pv) < 0 else -50.0

    heater = {"gain": 0.2, "lag": 300.0, "second_lag": 20.0, "delay": 5.0}
    pv, op = closed_loop(heater, thermostat, np.zeros(1500), noise(1500, 0.5), steps(1500, (900, -400), (1000, 0)))
    try:
        action = lw.identify(as_log(pv.round(), op)).action
    except lw.DeclinedError:
        action = "reverse"
    assert action == "reverse"


def test_equations_that_fail_are_shown_to_their_author_and_give_no_settings():
    model = lw.NonlinearModel(
        {"y": "(gain*u - y)/lag"},
        input="u",
        output="y",
        parameters={"gain": 0.4, "lag": 40.0},
        operating_point={"u": 40},
    )
    log = as_log(open_loop(LAG, BUMP) - 34 + noise(700), BUMP)
    fit = lw.identify(log, model=model, fit=[])
    assert fit.trust.grade == "doubtful"
    for source in (fit, read_model(fit.file_text())):
        with pytest.raises(lw.DeclinedError, match="prediction check fails"):
            lw.tune(source)


def test_a_sticky_flow_that_passes_for_an_integrator_gets_no_hot_settings():
    law, stem, sent = pid_law(0.11, 0.03), 0.0, []

    def sticky(setpoint, pv):
        nonlocal stem
        sent.append(law(setpoint, pv))
        stem = sent[-1] if abs(sent[-1] - stem) > 2 else stem
        return stem

    setpoint = steps(750, (190, 0.5), (710, 1))
    flow = {"gain": 0.35, "lag": 0.5, "delay": 0.0}
    pv, _ = closed_loop(flow, sticky, setpoint, 0.2 * coloured(np.random.default_rng(0), 750, 1))
    try:
        kp = lw.tune(lw.identify(as_log(pv, np.array(sent), setpoint), model="integrating")).recommended.controller.kp
    except lw.DeclinedError:
        kp = 0.0
    assert 0 <= kp <= 4 * 0.115


def test_wild_values_of_the_op_are_cut_back_and_the_fit_is_doubted():
    op = steps(900, (15, 50), (250, -50), (500, 50), (700, -50))
    pv = open_loop({"gain": 0.2, "lag": 200.0, "delay": 10.0}, op) + noise(900)
    op[3:12] = [900, -1000, 1200, 800, 1200, 1100, 700, 900, 600]
    fit = lw.identify(as_log(pv, op))
    assert (fit.trust.grade, fit.gain / sum(fit.lags)) == ("doubtful", pytest.approx(1e-3, rel=0.25))


def test_a_refusal_names_clocks_that_disagree():
    op = np.repeat([0.0, 10, 0, 10, 0, 10, 0, 10], 50)
    pv = open_loop({"gain": 2.0, "lag": 6.0, "delay": 0.0}, op)[7:] + noise(393)
    with pytest.raises(lw.DeclinedError, match="7 s before the OP moves, so their clocks disagree"):
        lw.tune(as_log(pv[20:], op[20:-7]))


def test_a_damaged_opinion_in_a_model_file_is_refused(resonant):
    text = model_text(resonant.model, name="", op_name="", pv_name="").replace("phase = [", "phase = [0.0, ")
    with pytest.raises(lw.InputError, match="lost some of their numbers"):
        read_model(text)


def test_the_start_up_of_a_fast_loop_is_not_cut_back_as_wild_values():
    truth, setpoint = {"gain": 1.0, "lag": 6.0, "second_lag": 1.0, "delay": 1.0}, np.full(700, 30.0)
    log = as_log(*closed_loop(truth, pid_law(0.5, 0.25), setpoint, noise(700, 0.2)), setpoint)
    try:
        fit = lw.identify(log)
    except lw.DeclinedError:
        return
    assert np.array_equal(fit.log.op.values[:20], log.op.values[:20])
    assert fit.intervals["gain"][0] < 1 < fit.intervals["gain"][1]


def test_on_off_control_is_called_a_test_in_auto():
    def thermostat(setpoint, pv):
        return 20.0 if pv < setpoint else 0.0

    setpoint = steps(900, (20, 12), (450, 25))
    fit = lw.identify(as_log(*closed_loop(LAG, thermostat, setpoint - 1, noise(900, 0.02)), setpoint - 1))
    assert (fit.experiment, fit.gain) == ("closed-loop", pytest.approx(2, rel=0.05))


def test_a_square_wave_is_not_called_on_off_control():
    op = np.tile(np.repeat([0.0, 10.0], 50), 8)
    log = as_log(open_loop({"gain": 1.0, "lag": 8.0, "delay": 1.0}, op) + noise(800, 0.002), op)
    assert lw.identify(log).experiment == "open-loop"
