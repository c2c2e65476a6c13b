import math

import control
import numpy as np
import pytest

import loopwright as lw
from loopwright.analysis.margins import ultimate_point

from independent import controller_polynomials, peaks, responses, rightmost_root
from optimal_random import random_plant


def test_integrator_with_dead_time_in_closed_form():
    m = lw.margins(lw.tf("exp(-2s)/s"), lw.PID(0.25))
    assert m.gain_crossovers == pytest.approx([0.25])
    assert m.phase_crossovers == pytest.approx((np.pi / 2 + 2 * np.pi * np.arange(30)) / 2)
    assert (m.gain_margin, m.gain_margin_down) == (pytest.approx(np.pi), None)
    assert m.phase_margin_deg == pytest.approx(90 - math.degrees(0.5))
    assert m.delay_margin == pytest.approx(2 * np.pi - 2)
    assert m.noise_gain == pytest.approx(0.25 * m.ms)
    assert ultimate_point(lw.tf("-exp(-2s)/s")) == pytest.approx((-np.pi / 4, 8))


def test_margins_that_do_not_exist():
    m = lw.margins(lw.tf("1/(s+1)"), lw.PID(0.5))
    assert (m.stable, m.ms, m.mt) == (True, pytest.approx(1), pytest.approx(1 / 3))
    assert (m.gain_margin, m.gain_margin_down, m.phase_margin_deg, m.delay_margin) == (None,) * 4
    assert lw.margins(lw.tf("1/(s+1)^2"), lw.PID(1, 1, 1)).noise_gain is None
    assert ultimate_point(lw.tf("1/(s+1)^2")) is None


def test_unstable_plant_has_a_gain_margin_both_ways():
    m = lw.margins(lw.tf("exp(-0.2s)/(s-1)"), lw.PID(2))
    frequency = m.phase_crossovers[0]
    assert math.atan(frequency) == pytest.approx(0.2 * frequency)
    assert (m.gain_margin_down, m.gain_margin) == pytest.approx((0.5, math.hypot(1, frequency) / 2))


@pytest.mark.parametrize(
    ("text", "pid", "stable"),
    [
        ("exp(-s)/s", lw.PID(math.pi / 2 * (1 - 1e-6)), True),
        ("exp(-s)/s", lw.PID(math.pi / 2 * (1 + 1e-6)), False),
        ("exp(-s)/s", lw.PID(math.pi / 2), False),
        ("exp(-s)", lw.PID(0.99, 0.01), True),
        ("exp(-s)", lw.PID(1.0, 0.01), False),
        ("exp(-0.001s)/(s+1)", lw.PID(1, 1, 1.01), False),
        ("1/(s+1)", lw.PID(1, 1, 1.01), True),
        ("1/(s+1)", lw.PID(-1), False),
        ("1/(s+1)", lw.PID(1, -1e-9), False),
        ("1/s^2", lw.PID(1), False),
        ("1/(s^2+1)", lw.PID(1, 0.1, 1, 0.1), True),
        ("exp(-s)/(s^2+1)", lw.PID(0.1), False),
        ("exp(-s)/(s^2+1)", lw.PID(-0.1), True),
        ("(s-1)/((s-1)(s+1))", lw.PID(1, 1), False),
        ("s/(s+1)^2", lw.PID(1, 1), False),
        ("(1-s)/(1+s)", lw.PID(2), False),
        ("(s+2)/(s+1)", lw.PID(-3), True),
    ],
    ids=str,
)
def test_stability_at_the_edges(text, pid, stable):
    assert lw.margins(lw.tf(text), pid).stable is stable


def test_conditionally_stable_loop_against_python_control():
    plant, pid = lw.tf("(s+1)/(s^2(0.02s+1)^2)"), lw.PID(8, 8)
    loop = control.tf(plant.numerator, plant.denominator) * control.tf(*controller_polynomials(pid))
    gains, phases, distances, phase_crossovers, gain_crossovers, _ = control.stability_margins(loop, returnall=True)
    m = lw.margins(plant, pid)
    assert m.phase_crossovers == pytest.approx(phase_crossovers[phase_crossovers > 0])
    assert m.gain_crossovers == pytest.approx(gain_crossovers)
    assert (m.gain_margin_down, m.gain_margin) == pytest.approx(gains[gains > 0])
    assert (m.phase_margin_deg, m.ms) == pytest.approx((phases[0], 1 / distances.min()))
    assert not lw.margins(plant, lw.PID(0.4, 0.4)).stable


@pytest.mark.parametrize("delay", [0.3, 0.37, 40.0])
def test_narrow_resonance(delay):
    plant, pid = lw.tf("1/((100s+1)(0.0001s^2+2e-7s+1))", delay=delay), lw.PID(0.3, 0.002)
    _, loop = responses(plant, pid, 1j * np.linspace(99.9, 100.1, 400_001))
    m = lw.margins(plant, pid)
    assert np.abs(loop).max() > 1
    assert m.gain_crossovers[1:] == pytest.approx(99.9 + 5e-7 * np.flatnonzero(np.diff(np.abs(loop) > 1)), abs=1e-6)
    turns = np.unwrap(np.angle(1 + loop))
    assert m.stable == (abs(turns[-1] - turns[0]) < np.pi)
    assert not m.stable or m.ms == pytest.approx(np.abs(1 / (1 + loop)).max(), rel=1e-4)


def test_random_loops_against_their_characteristic_roots():
    rng, verdicts = np.random.default_rng(5), []
    while len(verdicts) < 150:
        plant, unit, gain = random_plant(rng)
        if plant.relative_order == 0:
            continue
        kc, ti, td = 10 ** rng.uniform([-1.3, -0.3, -1.5], [0.8, 1.5, 0.3])
        pid = lw.PID.from_standard(plant.control_sign * kc / abs(gain), ti * unit, td * unit)
        m = lw.margins(plant, pid)
        verdicts.append(m.stable)
        assert m.stable == (rightmost_root(plant, pid) < 0), (plant, pid)
        if m.stable and m.ms < 5 and len(verdicts) % 3 == 0:
            assert (m.ms, m.mt) == pytest.approx(peaks(plant, pid), rel=1e-3)
            for factor, stable in ((0.99, True), (1.01, False)):
                assert (rightmost_root(plant.delayed(factor * m.delay_margin), pid) < 0) == stable
    assert 40 < sum(verdicts) < 125
