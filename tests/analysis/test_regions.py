"""Stability regions, against closed forms, published shares and SciPy's integrators."""

import json

import numpy as np
import pytest

import loopwright as lw
from loopwright.analysis.dynamics import autonomous
from loopwright.analysis.regions.candidate import Candidate, Frame
from loopwright.analysis.regions.outline import outline
from loopwright.analysis.regions.prover import prove
from loopwright.analysis.series.monomials import monomials

import symbolic_zubov


def squares(rates, size):
    """V = |x|², on a cube of this half width."""
    dynamics, count = autonomous(lw.NonlinearModel(rates)), len(rates)
    basis = monomials(count, 2)
    return Candidate(Frame(dynamics, size * np.eye(count)), basis, basis.from_quadratic_form(size**2 * np.eye(count)))


def test_the_cubic_gets_just_under_its_true_interval():
    found = lw.region(lw.NonlinearModel({"x": "-x + x^3"}))
    assert found.proved
    assert -1 < found.upsets["x"][0] < -0.995
    assert 0.995 < found.upsets["x"][1] < 1


@pytest.mark.parametrize(
    "rates",
    [{"x": "-x + x^3"}, {"x": "-x + x^3", "y": "-y"}, {"x": "-x*(1 - y*y)", "y": "-y*(1 - x*x - y*y)", "z": "-z"}],
)
def test_a_level_slightly_too_large_is_rejected(rates):
    """In each, V′ first vanishes at V = 1."""
    candidate = squares(rates, 1.3)
    assert prove(candidate, 0.998, 100_000).level == 0.998
    assert 0.998 < prove(candidate, 1.00001, 100_000).level < 1


def test_a_tiny_pocket_that_a_grid_misses_is_found():
    rates = {"x": "-x + 3*x*exp(-1e10*((x - 0.70013)^2 + (y - 0.31007)^2))", "y": "-y"}
    candidate, at_pocket = squares(rates, 2.0), 0.70013**2 + 0.31007**2
    grid = np.array(np.meshgrid(*[np.linspace(-1, 1, 1000)] * 2))
    assert np.all(candidate.value_and_rate(grid)[1] < 0)
    assert outline(candidate).level > 3
    assert 0.99 * at_pocket < prove(candidate, 3.0, 100_000).level < at_pocket
    assert not lw.region(lw.NonlinearModel(rates), order=2).contains({"x": 0.70013, "y": 0.31007})


def test_a_function_that_rises_near_the_equilibrium_proves_nothing():
    assert prove(squares({"x": "-x + 2.001*y", "y": "-y"}, 1.0), 0.5, 10_000).level == 0
    assert prove(squares({"x": "-x + 1.99*y", "y": "-y"}, 1.0), 0.5, 100_000).level == 0.5


def test_an_unstable_core_too_small_to_sample_is_declined():
    with pytest.raises(lw.DeclinedError, match="not stable"):
        lw.region(lw.NonlinearModel({"x": "1e-9*x - x^3"}))


@pytest.fixture(scope="module")
def paper_region():
    reactor = lw.load_model("van-de-vusse")
    law = lw.StateFeedback.for_model(reactor, {"CA": 50.99, "CB": 76.27}, [0.95, 1.05])
    return lambda order: lw.region(reactor, law, order=order, effort_weight=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "level", "area_of_short_rays", "area"),
    [
        (2, 5.407e-4, 3.88, 3.88),
        (4, 3.5e-3, 18.7, 23.7),
        (6, 7.576e-3, 26.2, 46.8),
        (8, 1.215e-2, 32.3, 67.5),
        (10, 1.702e-2, 38.0, 85.8),
    ],
)
def test_the_papers_regions(paper_region, order, level, area_of_short_rays, area):
    """The areas are symbolic_zubov.py's. A polar grid that drops each ray longer than 8 gives the smaller ones."""
    found = paper_region(order)
    assert found.proved
    assert (found.level, found.volume) == pytest.approx((level, area), rel=0.01)
    angles, radii = np.linspace(0, 2 * np.pi, 1440, endpoint=False)[:, None], np.linspace(0, 8, 401)[1:]
    inside = found.contains(
        np.stack([radii * np.cos(angles), radii * np.sin(angles)], -1) + list(found.centre.values())
    )
    reach = np.where(inside.all(axis=1), 0, (inside.sum(axis=1) + 0.5) * radii[0])
    assert np.pi * np.mean(reach**2) == pytest.approx(area_of_short_rays, rel=0.01)


@pytest.mark.slow
def test_at_order_twelve_only_the_part_round_the_equilibrium_counts(paper_region):
    value, rate = symbolic_zubov.series(50.99, 76.27, 12)
    found = paper_region(12)
    assert found.proved
    assert (found.level, found.volume) == pytest.approx(symbolic_zubov.polar_region(value, rate, 25), rel=0.015)
    assert symbolic_zubov.polar_region(value, rate, 8)[0] == pytest.approx(0.022, rel=0.01)


def test_a_kink_is_a_wall_to_a_series():
    found = lw.region(lw.NonlinearModel({"x": "-min(x, 2) + 5*max(-x - 1, 0)^2"}), order=2, box={"x": (-9, 9)})
    assert found.upsets["x"] == pytest.approx((-1, 1), rel=0.02)
    assert not found.contains([[-1.0], [2.0]]).any()


def test_a_system_too_large_to_prove_says_so():
    rates = {f"x{i}": f"-x{i} + x{i}^2" for i in range(7)}
    assert lw.region(lw.NonlinearModel(rates), order=2).to_dict()["region"]["proved"] is False
    with pytest.raises(lw.InputError, match="limit is 6"):
        lw.region(lw.NonlinearModel(rates))
    with pytest.raises(lw.InputError, match="terms"):
        lw.region(lw.NonlinearModel(rates), order=12)


def test_the_command(run, tmp_path):
    report = tmp_path / "region.html"
    done = run("region", "reversed-van-der-pol", "--order", 4, "--box", "x1=-1:3", "--json", "--report", report)
    region = json.loads(done.output)["region"]
    x, y = np.transpose(region["boundary"])
    assert (region["proved"], region["limited_by"]) == (True, ["the box on x1"])
    assert -1 < x.min() < -0.99
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(region["volume"])
    assert "Proved region" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["exp(-s)/(s+1)", "--pid", "kp=1", "--order", "2"], 3, "Leave --order out"),
        (["exp(-s)/(s+1)", "--pid", "kp=5"], 3, "not stable"),
        (["mhaskar-reactor", "--pid", "kc=100,ti=1", "--scan", "60"], 3, "not stable"),
        (["mhaskar-reactor", "--pid", "kc=-5,ti=1"], 3, "not stable"),
        (["mhaskar-reactor", "--pid", "kc=5,ti=1", "--op-range", "0:100"], 3, "inside its limits"),
        (["mhaskar-reactor", "--box", "T=-5:5"], 2, "does not enclose"),
        (["mhaskar-reactor", "--box", "t=300:500"], 2, "Did you mean T"),
        (["mhaskar-reactor", "--move", "1:2"], 2, "needs a controller"),
        (["mhaskar-reactor", "--order", "1"], 2, "from 2 to"),
    ],
)
def test_refusals(run, arguments, status, words):
    done = run("region", *arguments)
    assert (done.status, words in done.error) == (status, True), done.error


def test_a_saved_design_keeps_its_output_and_its_verdict(run, tmp_path):
    run("check", "mhaskar-reactor", "--pv", "CA", "--pid", "kc=-300,ti=1", "--save", tmp_path / "ca.json")
    assert "closed on CA" in run("region", "mhaskar-reactor", "--design", tmp_path / "ca.json", "--order", 2).words
    run("check", "mhaskar-reactor", "--pid", "kc=100,ti=1", "--scan", 60, "--save", tmp_path / "slow.json")
    assert run("region", "mhaskar-reactor", "--design", tmp_path / "slow.json").status == 3


def test_a_move_is_not_claimed_without_integral_action():
    found = lw.region(lw.load_model("mhaskar-reactor"), "kc=2", move=(398, 399), order=2)
    assert (found.holds_move, "offset" in " ".join(found.notes)) == (None, True)
