"""Proofs at kinks, domains and limits, attacked by simulation; and the steps that are only simulated."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import loopwright as lw
from loopwright.analysis.regions.enclosures import Enclosure
from loopwright.analysis.regions.finding import proves_move
from loopwright.analysis.regions.fitting import _least_excess
from loopwright.analysis.regions.simulated import with_sampled_steps
from loopwright.analysis.series.monomials import monomials
from loopwright.expressions.graph import RULES
from loopwright.expressions.lowering import COMPARISONS

import random_regions


def test_the_random_models_use_every_function():
    assert {*RULES, *COMPARISONS} <= {*random_regions.KINDS}


def test_an_enclosure_of_a_maximum_holds_both_pieces():
    rng, basis = np.random.default_rng(0), monomials(2, 2)
    first, second = (Enclosure(basis, rng.normal(0, [[3], [1], [1], [0.2], [0.2], [0.2]], (6, 300)), 0.0) for _ in "ab")
    larger, terms = first.maximum(second), basis.at(rng.uniform(-1, 1, (2, 200))).T
    errors = np.abs(np.maximum(terms @ first.terms, terms @ second.terms) - terms @ larger.terms)
    assert np.all(errors <= larger.radius)
    assert 50 < np.count_nonzero(larger.radius < 1e-10) < 250


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize(
    ("rate", "lowest", "highest"),
    [
        ("1 - clip(0.2, 0.5*x, 3 - 0.5*x)", -np.inf, 4),
        ("2 - x - max(0, x - 4)*sqrt(x)", 0, np.inf),
        ("2 - x + off*log(x - 1.9)", 1.9, np.inf),
        ("2 - x + 1/(x - 3) - 1/(x - 3) + (asin(x/2.5) - asin(x/2.5))", -2.5, 2.5),
    ],
)
def test_no_branch_or_domain_is_lost(rate, lowest, highest, order):
    found = lw.region(lw.NonlinearModel({"x": rate}, parameters={"off": 0}, operating_point={"x": 2}), order=order)
    down, up = found.upsets["x"]
    assert found.proved
    assert lowest <= 2 + down < 1.95 < 2.05 < 2 + up <= highest


def test_a_proof_crosses_a_tables_points_from_a_centre_on_one():
    table = {"x": [-3, -1, 0, 1, 2, 4], "y": [-1, 1, 0, -2, -1, 3]}
    found = lw.region(lw.NonlinearModel({"x": "f(x)"}, tables={"f": table}))
    down, up = found.upsets["x"]
    assert -2 < down < -1.95
    assert 2.45 < up < 2.5


UNSTABLE = lw.NonlinearModel({"x": "x + u - 0.2*x^2"}, input="u", output="x", input_limits=(-1, 1))


@pytest.fixture(scope="module")
def saturating():
    return lw.region(UNSTABLE, lw.PID(8, 8, b=1, limits=(-50, 50)), move=(-0.6, 0))


@pytest.mark.slow
def test_a_proof_goes_through_the_tighter_limits_and_no_further(saturating):
    """Beyond the roots of x ± 1 - 0.2 x², the OP cannot bring the plant back."""

    def loop(_, flat):
        x, integral = flat.reshape(2, -1)
        demand = integral - 8 * x
        op = demand.clip(-1, 1)
        return np.ravel([x + op - 0.2 * x**2, -8 * x + op - demand])

    assert (saturating.proved, saturating.holds_move, saturating.controller.limits) == (True, True, (-1, 1))
    x, integral = saturating.boundary.T
    assert -0.8542 < x.min() < x.max() < 1.382
    assert np.abs(integral - 8 * x).max() > 4
    assert np.abs(solve_ivp(loop, (0, 60), np.ravel([x[::8], integral[::8]]), rtol=1e-8).y[:, -1]).max() < 1e-4


def test_a_scan_that_belies_the_proof_withdraws_it(saturating):
    assert with_sampled_steps(saturating, 0.01).proved
    lag = lw.NonlinearModel({"x": "u*(1 + x^2) - x"}, input="u", output="x")
    found = with_sampled_steps(lw.region(lag, "kc=3,ti=1", order=2), 0.5)
    assert (found.proved, found.is_empty, "not shown" in found.notes[0]) == (False, True, True)


def test_the_quick_proof_starts_from_the_true_steady_state():
    """At a PV of 1 the OP is on a part of the table that the proof at 0 does not see, and beyond its limit."""
    table = {"x": [-9, 0.5, 9], "y": [-9, 0.5, 0.6]}
    model = lw.NonlinearModel({"x": "f(u) - x"}, input="u", output="x", tables={"f": table}, input_limits=(-2, 2))
    assert proves_move(model, lw.PID(3, 3, b=1), (0.05, 0))
    assert not proves_move(model, lw.PID(3, 3, b=1), (0.55, 0.4))


def test_with_dead_time_the_first_step_that_fails_is_found():
    model = lw.NonlinearModel({"x": "x + u"}, input="u", output="x", input_limits=(-1, 1), delay=0.1)
    pi = lw.PID(3, 3, b=1)
    found = lw.region(model, pi, move=(-0.5, 0.7))

    def recovers(start, step=0.002):
        x, integral, waiting = start, -start, [-start] * 50
        for _ in range(12_000):
            demand = 3 * (0.7 - x) + integral
            waiting.append(min(max(demand, -1), 1))
            x, integral = x + step * (x + waiting.pop(0)), integral + step * (3 * (0.7 - x) + waiting[-1] - demand)
        return abs(x - 0.7) < 0.01

    steps = found.simulated
    assert (found.proved, found.holds_move, found.contains({"x": 0.7}), found.upsets) == (False, None, False, {})
    assert (steps.below, steps.move_outcome, steps.above) == ("diverged", "diverged", "beyond-reach")
    assert (recovers(steps.lowest + 0.02), recovers(steps.lowest - 0.02)) == (True, False)
    assert steps.highest == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize(
    ("plant", "more"), [("exp(-s)/(5*s+1)", []), ("1/(s+1)^7", []), ("1/(5*s+1)", ["--scan", "0.5"])]
)
def test_without_a_proof_the_command_says_so(run, tmp_path, plant, more):
    arguments = ["region", plant, "--pid", "kc=0.2,ti=4", "--op-range", "-2:3", *more]
    done = run(*arguments, "--json", "--report", tmp_path / "r.html")
    region, page = json.loads(done.output)["region"], (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (done.status, region["proved"], region["setpoint_steps"]) == (0, False, None)
    assert (region["simulated_steps"]["up"], region["simulated_steps"]["down"]) == pytest.approx((2, 3), rel=0.002)
    for text in (page, run(*arguments).words):
        assert ("NOT PROVED" in text, "Proved:" in text, "kp=0.2,ki=0.05" in text) == (True, False, True)


def test_vast_rows_that_drop_out_do_not_spoil_a_fit():
    """The first row is soon met, and leaves x nearest to the limits of the other two, at (1, 2) but for the ridge."""
    rows, limits = np.array([[1e11, 1e11], [-1.0, 0.0], [0.0, -1.0]]), np.array([4e11, -1.0, -2.0])
    found = _least_excess(rows, limits, np.array([1e-8, 1.0, 1.0]), 1e-6, np.array([5.0, -0.5]))
    assert found == pytest.approx([1, 2], abs=1e-3)
