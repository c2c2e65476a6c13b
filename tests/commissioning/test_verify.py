"""Verification of logs from a simulation of their own, with slips in the settings and changes in the process."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commissioning_study import improvement_case, model_of, run_loop, true_ms_from, verified_case, weak_test

import loopwright as lw

PROCESS = (0.4, 60.0, 5.0, 8.0)
PID = lw.PID.from_standard(6.0, 45.0, 4.0, b=0.5)
OLD = lw.PID.from_standard(2.0, 70.0)
STEPS = [(60, 3), (400, -3)]


@pytest.fixture(scope="module")
def design():
    return lw.check(model_of(PROCESS), PID, scan=1, pv_range=(0, 250), op_range=(0, 100))


def log_of(pid=PID, process=PROCESS, steps=STEPS, duration=750, seed=0, **keywords):
    return run_loop(process, 1.0, duration, steps, np.random.default_rng(seed), 0.02, pid=pid, **keywords)


def test_a_loop_that_runs_as_designed(design):
    log = log_of()
    found = lw.verify(log, design)
    assert (found.verdict, found.warnings) == ("as-predicted", ())
    assert [found.in_use.kp.value, found.in_use.ki.value, found.in_use.kd.value, found.in_use.b.value] == pytest.approx(
        [PID.kp, PID.ki, PID.kd, PID.b], rel=0.01
    )
    assert np.interp(log["time (s)"], found.predicted.time, found.predicted.pv) == pytest.approx(log["PV"], abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("slip", "entered"),
    [
        ("seconds-in-minutes", lw.PID.from_standard(6, 45 * 60, 4, b=0.5)),
        ("decimal-point", lw.PID.from_standard(6, 450, 4, b=0.5)),
        ("repeats", lw.PID.from_standard(6, 60 / (45 / 60), 4, b=0.5)),
        ("band", lw.PID.from_standard(100 / 15 / 2.5, 45, 4, b=0.5)),
        ("weight", replace(PID, b=1)),
        ("derivative-left-out", replace(PID, kd=0)),
        ("gain", lw.PID.from_standard(4.2, 45, 4, b=0.5)),
    ],
)
def test_the_slip_is_named(design, slip, entered):
    found = lw.verify(log_of(entered), design)
    assert (found.verdict, found.slip) == ("settings-differ", slip)


def test_a_slip_that_makes_the_loop_cycle_is_called_unstable(design):
    found = lw.verify(log_of(lw.PID.from_standard(6, 4.5, 4, b=0.5)), design)
    assert (found.slip, "unstable" in found.warnings[-1], found.notes) == ("decimal-point", True, ())


def test_settings_that_were_never_entered():
    tuned = lw.tune(model_of(PROCESS), method="optimal", type="pi", pid=OLD, scan=1)
    assert lw.verify(log_of(OLD), tuned).slip == "not-entered"


def test_no_refined_settings_beside_a_slip_or_that_would_ring_on_the_tested_model(design):
    assert lw.verify(log_of(lw.PID.from_standard(4.2, 45, 4, b=0.5)), design).refined is None
    weak = lw.verify(log_of(process=(0.1, 60.0, 5.0, 8.0), duration=1500), design)
    assert (weak.verdict, weak.refined, weak.advice) == ("process-differs", None, "Test the loop, and tune it again.")


def test_a_changed_process_gets_settings_that_suit_it(design):
    changed = (0.75, 60.0, 5.0, 8.0)
    found = lw.verify(log_of(process=changed), design)
    (finding,) = (each for each in found.findings if each.code == "process-differs")
    assert (found.verdict, finding.values["gain_factor"]) == ("process-differs", pytest.approx(0.75 / 0.4, rel=0.05))
    assert lw.check(model_of(changed), found.refined.recommended.controller, scan=1).present.ms < 1.7


def test_a_quiet_loop_or_one_in_manual_cannot_tell(design):
    assert lw.verify(log_of(steps=[]), design).verdict == "cannot-tell"
    assert lw.verify(log_of(None), design).verdict == "cannot-tell"


def test_noise_alone_in_a_slow_log_shows_no_slip():
    assert verified_case(np.random.default_rng([7, 60]))[:2] == ("cannot-tell", "cannot-tell")


def test_a_slow_log_with_a_late_op_is_no_false_alarm(design):
    log = log_of(every=3)
    assert lw.verify(log, design).verdict == "as-predicted"
    log = log_of()
    assert lw.verify(log.assign(OP=log["OP"].shift(1).bfill()), design).agreement["settings"] == "same"


def test_the_improvement_is_that_of_the_steps_iae(design):
    old, new = (lw.check(model_of(PROCESS), pid, scan=1).present.setpoint.iae for pid in (OLD, PID))
    gained = lw.verify(log_of(), design, before=log_of(OLD, steps=[(60, -5)], seed=1)).improvement
    assert (gained.basis, gained.low < 100 * (1 - new / old) < gained.high) == ("setpoint-steps", True)
    assert gained.high - gained.low < 25


def test_routine_logs_under_the_same_settings_prove_no_improvement(design):
    before, after = (log_of(steps=[], duration=4000, seed=seed, wander=20) for seed in (1, 2))
    gained = lw.verify(after, design, before=before).improvement
    assert (gained.basis, gained.low < 0 < gained.high) == ("routine", True)


def test_only_a_single_pid_is_verified():
    with pytest.raises(lw.DeclinedError, match="single fixed PID"):
        lw.verify(log_of(), lw.tune("conical-tank", method="model-based", tau_cl=2))


@pytest.mark.slow
def test_of_a_long_history_only_the_last_settings_count(design):
    steps = [(300 + 600 * count, 3 * (-1) ** count) for count in range(6)]
    good, slow = log_of(PID, steps=steps, duration=4000), log_of(OLD, steps=steps, duration=4000, seed=1)
    history = pd.concat([good, slow.assign(**{"time (s)": slow["time (s)"] + 4000})])
    whole, last = (lw.verify(log_of(), design, before=log).improvement for log in (history, slow))
    assert whole.percent == pytest.approx(last.percent, abs=3)
    assert last.low > 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_upsets_are_not_taken_for_another_process(design, seed):
    found = lw.verify(log_of(seed=seed, wander=30.0), design)
    assert (found.agreement["settings"], found.verdict == "process-differs") == ("same", False)


@pytest.mark.slow
@pytest.mark.parametrize("case", [20, 55])
def test_an_upset_during_one_gentle_step_neither_hides_the_dead_time_nor_passes_for_a_new_process(case):
    true, scan, pid, log = weak_test(np.random.default_rng([1, case]))
    assert lw.identify(log).delay < true.delay / 3
    assert true_ms_from(true, scan, log) < 2
    found = lw.verify(log, lw.check(true, pid, scan=scan))
    assert (found.verdict, found.agreement["settings"]) == ("cannot-tell", "same")
    assert "twice more" in found.advice


def test_a_log_that_begins_with_the_derivative_s_filter_in_motion():
    pid = lw.PID.from_standard(6.0, 45.0, 12.0, b=0.0)
    log = run_loop(PROCESS, 0.2, 400, [(100, 0.5)], np.random.default_rng(3), 0.05, pid=pid)[40:]
    found = lw.verify(log, lw.check(model_of(PROCESS), pid, scan=0.2)).in_use
    assert [found.kp.value, found.ki.value, found.kd.value] == pytest.approx([pid.kp, pid.ki, pid.kd], rel=0.01)


def test_a_log_that_begins_at_its_step_is_told_to_begin_earlier(design):
    late, routine = (lw.verify(log_of(steps=steps), design) for steps in ([(0, 3)], []))
    assert (late.verdict, routine.verdict) == ("cannot-tell", "cannot-tell")
    assert ["before the step" in " ".join(each.warnings) for each in (late, routine)] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_several_steps_confirm_a_process_that_is_upset(design, seed):
    steps = [(60 + 340 * each, 3 * (-1) ** each) for each in range(6)]
    found = lw.verify(log_of(steps=steps, duration=2100, seed=seed, wander=12), design)
    assert found.verdict == "as-predicted"


def test_a_mistyped_time_in_a_series_block_is_named_though_it_changes_every_gain():
    block = {"vendor": "deltav-series", "pv_range": (0, 100), "op_range": (0, 100), "scan": 1}
    design = lw.check(model_of(PROCESS), lw.PID.from_series(4, 30, 12, tf=1.5), **block)
    found = lw.verify(log_of(lw.PID.from_series(4, 300, 12, tf=1.5)), design)
    assert (found.slip, found.warnings[0].split(".")[0]) == (
        "decimal-point",
        "The integral action differs from the design",
    )


def test_the_interval_from_one_step_allows_for_upsets():
    held = [is_held for case in range(6) for is_held, _ in improvement_case(np.random.default_rng([2, case]))]
    assert len(held) >= 20
    assert np.mean(held) >= 0.9


@pytest.mark.parametrize(("times_ultimate", "said"), [(1.1, "at the limit"), (2.5, "are unstable")])
def test_present_settings_are_called_unstable_only_beyond_the_models_error(times_ultimate, said):
    log = run_loop(PROCESS, 1.0, 750, STEPS, np.random.default_rng(0), 0.02)
    ultimate = lw.margins(model_of(PROCESS).delayed(0.5), lw.PID.from_standard(1.0, 60.0)).gain_margin
    result = lw.tune(log, pid=lw.PID.from_standard(times_ultimate * ultimate, 60.0), compare=False)
    assert [said in each.message for each in result.findings if each.code == "present-unstable"] == [True]


def test_a_slow_load_beside_many_steps_leaves_no_doubt():
    steps = [(100 + 200 * count, 2 * (-1) ** count) for count in range(8)]
    log = run_loop(PROCESS, 1.0, 1700, steps, np.random.default_rng(0), 0.02, wander=1.2)
    result = lw.tune(log, compare=False)
    assert (result.trust.grade, lw.plan(log).enough) == ("fair", True)
    assert 1.3 < lw.margins(model_of(PROCESS).delayed(0.5), result.recommended.controller).ms < 1.7


def test_settings_that_made_the_error_larger_are_warned_of():
    slow = lw.check(model_of(PROCESS), OLD, scan=1)
    found = lw.verify(log_of(OLD, duration=1500, steps=[(60, 3)]), slow, before=log_of(duration=1500, steps=[(60, 3)]))
    assert (found.verdict, found.findings[0].code) == ("as-predicted", "worse-than-before")
