"""Histories whose stops, retunes and faults happen at known times."""

import numpy as np
import pytest
from histories import HALF, ROWS, STEP, during, history, sticking

import loopwright as lw
from loopwright.diagnosis.oscillation import harmonic_share, main_cycle

MIDDLE = STEP * ROWS / 2
TIGHT = 3.0


def verdicts(found):
    return [period.verdict for period in found.periods]


def codes(found):
    return [finding.code for finding in found.findings]


@pytest.mark.parametrize("left_in_auto", [False, True])
def test_a_shutdown_is_no_fault(left_in_auto):
    stop = during(1500, 2200)
    found = lw.diagnose(history(stopped=stop, manual=stop & (not left_in_auto)))
    assert (found.verdict, verdicts(found)) == ("no-fault", ["no-fault", "out-of-service", "no-fault"])
    assert (found.periods[1].start, found.periods[1].end) == pytest.approx((1500 * STEP, 2200 * STEP), abs=3600)
    assert (found.changes, found.frozen_percent, found.warnings) == ((), 0, ())


def test_a_stop_that_has_not_ended_is_a_warning_and_not_the_headline():
    found = lw.diagnose(sticking(stopped=during(3000, ROWS)))
    assert (found.verdict, verdicts(found)[-1], "still-stopped" in codes(found)) == ("valve", "out-of-service", True)


@pytest.mark.parametrize(
    ("gains", "effect", "expected"),
    [((TIGHT, 1), "better", ["tuning", "no-fault"]), ((1, TIGHT), "worse", ["no-fault", "tuning"])],
)
def test_a_retune_is_dated_and_judged(gains, effect, expected):
    found = lw.diagnose(history(kc=np.where(HALF, gains[1], gains[0]))).to_dict()["diagnosis"]
    assert found["changes"] == [{"time": pytest.approx(MIDDLE, abs=600), "kind": "settings", "effect": effect}]
    assert ([period["verdict"] for period in found["periods"]], found["verdict"]) == (expected, expected[-1])
    assert [period["kc"] for period in found["periods"]] == pytest.approx(gains, rel=0.08)
    assert found["periods"][-1]["ti"] == pytest.approx(10 * STEP, rel=0.1)


def test_a_new_integral_time_alone_is_found_and_so_is_its_undoing():
    found = lw.diagnose(history(ti=np.where(during(1000, 2800), 25, 10)))
    assert [(change.kind, change.time) for change in found.changes] == [
        ("settings", pytest.approx(row * STEP, abs=3600)) for row in (1000, 2800)
    ]


def test_a_valve_that_begins_to_stick_is_no_retune():
    found = lw.diagnose(sticking(band=2 * HALF, sp=0.5 + HALF))
    assert (verdicts(found), found.since) == (["no-fault", "valve"], pytest.approx(MIDDLE, abs=3600))
    assert [(change.kind, change.effect) for change in found.changes] == [("behaviour", "worse")]
    mended = lw.diagnose(sticking(band=2 * ~HALF))
    assert (mended.verdict, mended.stiction, mended.changes[0].effect) == ("no-fault", False, "better")


@pytest.mark.parametrize("seed", range(4))
def test_steps_and_larger_loads_are_no_change(seed):
    steps = 3 * np.random.default_rng(seed).integers(-1, 2, 8)[np.arange(ROWS) // 500]
    found = lw.diagnose(history(seed, sp=steps, load=4 * during(700, 1900)))
    assert (verdicts(found), found.changes) == (["no-fault"], ())


def test_one_spell_in_manual_is_a_period_and_many_are_a_habit():
    once = lw.diagnose(history(manual=during(1000, 2500)))
    assert (verdicts(once), "in-manual" in codes(once)) == (["no-fault", "manual", "no-fault"], True)
    assert verdicts(lw.diagnose(history(manual=np.arange(ROWS) % 1000 < 600))) == ["manual"]


def test_slow_answers_to_steps_are_sluggish_unless_the_process_is_as_slow():
    steps = 3.0 * (np.arange(ROWS) // 1000 % 2)
    found = lw.diagnose(history(kc=0.1, ti=30, sp=steps, wander=0.2))
    recovery = found.findings[0].values["recovery"]
    assert (found.verdict, recovery) == ("sluggish", pytest.approx(STEP * 30 * 1.1 / 0.1, rel=0.3))
    assert lw.diagnose(history(kc=0.1, ti=30, sp=steps, wander=1.2)).verdict == "sluggish"
    for slow in ({"lag": 200, "kc": 1, "ti": 200}, {"lag": 10, "delay": 80, "kc": 0.06, "ti": 10}):
        assert lw.diagnose(history(sp=steps, wander=0.1, **slow)).verdict == "no-fault"


def test_causes_rest_on_events():
    wave = 3 * np.sin(2 * np.pi * np.arange(ROWS) / 24)
    by_hand = lw.diagnose(history(load=wave, manual=during(1000, 1300))).cycle
    assert (by_hand.cause, by_hand.grounds) == ("outside", "manual")
    steps = 6.0 * (np.arange(ROWS) // 800 % 2)
    for frame, cause in ((history(load=wave, sp=3 * steps), "outside"), (history(kc=TIGHT, sp=steps), "tuning")):
        cycle = lw.diagnose(frame).cycle
        assert (cycle.cause, cycle.grounds) == (cause, "steps")


def test_a_coarse_sensor_is_not_taken_for_the_valve():
    found = lw.diagnose(history(count=1, sp=0.4, wander=0.05))
    assert (found.verdict, found.stiction, found.cycle.cause) == ("sensor", False, "sensor")


def test_a_log_that_is_too_slow_names_no_cause():
    found = lw.diagnose(history(kc=TIGHT)[::4])
    assert (found.verdict, "log-too-slow" in codes(found)) == ("oscillation", True)


def test_cycles_that_drift_or_are_brief_are_found_and_noise_is_not():
    rng, rows = np.random.default_rng(0), np.arange(1200)
    drifting = np.sin(2 * np.pi * np.cumsum(1 / np.linspace(20, 70, len(rows))))
    brief = np.sin(2 * np.pi * rows / 370)
    assert all(main_cycle(each + 0.1 * rng.standard_normal(len(rows))).is_evident for each in (drifting, brief))
    assert sum(main_cycle(np.cumsum(rng.standard_normal(600))).is_evident for _ in range(60)) <= 3


def test_harmonics_against_fourier_series():
    phase = 2 * np.pi * np.arange(3000) / 60.3
    shares = [harmonic_share(each, 60.3) for each in (np.sign(np.sin(phase)), np.arcsin(np.sin(phase)), np.sin(phase))]
    assert shares == pytest.approx([1 / 3, 1 / 9, 0], rel=0.25, abs=0.005)
