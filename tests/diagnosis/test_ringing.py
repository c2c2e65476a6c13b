"""A loop that rings only when its set point is stepped. The logs are simulated."""

import math

import numpy as np
import pytest
from commissioning_study import run_loop

import loopwright as lw

TEMPERATURE, LEVEL = (1.6, 240.0, 45.0, 55.0), (0.002, math.inf, 0.0, 20.0)


def log_of(process, pid):
    steps = [(20_000 + 100_000 * each, 3 * (-1) ** each) for each in range(4)]
    return run_loop(process, 10.0, 400_000, steps, np.random.default_rng(0), 0.05, pid=pid, every=3)


def overshoot_of(log):
    return 100 * (log["PV"][log["time (s)"].between(20_000, 22_000)].max() - 53) / 3


def test_settings_that_ring_after_steps_are_the_fault():
    log = log_of(TEMPERATURE, lw.PID.from_standard(1.15, 130))
    found = lw.diagnose(log)
    assert (found.verdict, found.oscillating, "rings after steps" in found.headline) == ("tuning", False, True)
    said = float(found.warnings[0].split("about ")[1].split()[0])
    assert said == pytest.approx(overshoot_of(log), abs=10)


def test_a_sound_level_overshoots_and_is_not_accused():
    log = log_of(LEVEL, lw.PID.from_standard(10, 120))
    assert overshoot_of(log) > 35
    assert lw.diagnose(log).verdict == "no-fault"
