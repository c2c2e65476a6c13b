from dataclasses import replace

import pytest

import loopwright as lw
from loopwright import Scenario, Step

from independent import error_squared_itae


def design(ratio, method="error-squared-rule", below="(s+1)", **options):
    horizon = 30 * max(ratio, 0.5)
    return lw.tune(f"exp(-{ratio}s)/{below}", method=method, type="pi", horizon=horizon, **options).designs[0]


def itae(ratio, controller, load=False):
    steps = {"load" if load else "setpoint": (Step(1),)}
    return lw.simulate(lw.tf(f"exp(-{ratio}s)/(s+1)"), controller, Scenario(**steps, horizon=15)).metrics.itae


def test_table_6(run):
    result = run(
        "tune", "31.54exp(-86.81s)/(358.85s+1)", "--method", "error-squared-rule", "--move", "25:20", "--json"
    ).json
    pi = result["designs"][0]["controller"]
    assert (pi["kind"], pi["structure"]) == ("error-squared-pi", "integrand")
    assert (pi["kp"], pi["kp"] / pi["ki"], pi["beta"]) == pytest.approx((0.01462, 358.79, 0.8934), rel=1e-3)


@pytest.mark.parametrize(("ratio", "expected"), [(0.25, 0.181), (0.5, 0.684), (1.0, 2.41)])
def test_linear_itae_rule(ratio, expected):
    assert design(ratio, "itae-setpoint").setpoint.itae == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("ratio", "load", "converged", "by_euler", "euler_steps"),
    [
        (0.25, False, 0.1957, 0.180, 100),
        (0.5, False, 0.4781, 0.507, 200),
        (1.0, False, 2.619, 2.69, 200),
        (0.25, True, 0.2129, 0.206, 100),
    ],
)
def test_integrand_tables(ratio, load, converged, by_euler, euler_steps):
    """These responses are so sensitive that Euler's method is several per cent off at 100 steps a dead time."""
    found = design(ratio, goal="load" if load else "setpoint")
    horizon = 30 * max(ratio, 0.5)
    assert (found.load if load else found.setpoint).itae == pytest.approx(converged, rel=1e-3)
    assert error_squared_itae(found.controller, ratio, horizon, load=load) == pytest.approx(converged, rel=1e-3)
    coarse = error_squared_itae(found.controller, ratio, horizon, load=load, euler=True, steps_a_delay=euler_steps)
    assert coarse == pytest.approx(by_euler, rel=0.02)


def test_the_evidence_for_the_misprints():
    printed = design(0.5, structure="sum")
    assert printed.setpoint.itae == pytest.approx(14.1, rel=0.02)
    assert "integrand structure" in printed.warnings[0]
    second = design(0.5, structure="proportional").controller
    assert (itae(0.5, second), itae(0.5, replace(second, ki=second.ki * second.kp))) == pytest.approx(
        (0.634, 15.0), rel=0.02
    )
    load = design(0.25, goal="load").controller
    assert itae(0.25, replace(load, ki=load.kp / (1.096 * 0.25**-0.4833)), load=True) == pytest.approx(5.09, rel=0.02)


@pytest.mark.parametrize(("structure", "expected"), [("sum", 26.0), ("proportional", 23.8), ("integrand", 20.0)])
def test_integrating_tables(structure, expected):
    assert design(1, below="s", structure=structure).load.itae == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("-2exp(-5s)/(10s+1)", {"structure": "proportional"}, (-0.1682 * 2**1.164 / 2, -(2**1.308) / 29.8, 7.528 / 6)),
        ("2exp(-10s)/(10s)", {"criterion": "iae"}, (0.357, 0.357 / 39.03, 0.165 / 6)),
    ],
)
def test_load_tables_scale_with_gain_lag_and_load(text, options, expected):
    pi = lw.tune(text, method="error-squared-rule", load=3, **options).designs[0].controller
    assert (pi.kp, pi.ki, pi.beta) == pytest.approx(expected, rel=1e-3)


def test_the_rule_outside_its_range():
    assert "Outside the rule's range" in design(1.6).warnings[0]
    for ratio in (0.01, 4):
        with pytest.raises(lw.DeclinedError, match="far outside"):
            design(ratio)


@pytest.mark.parametrize(
    ("ratio", "structure", "expected"),
    [
        (0.25, "integrand", 0.118),
        (0.25, "proportional", 0.117),
        (0.5, "integrand", 0.461),
        (0.5, "proportional", 0.424),
        (1, "integrand", 1.75),
        (1, "proportional", 1.55),
    ],
)
def test_search(ratio, structure, expected):
    found = design(ratio, "error-squared", structure=structure)
    assert error_squared_itae(found.controller, ratio, 30 * max(ratio, 0.5)) <= 1.03 * expected
    assert found.details["cost"] == pytest.approx(found.setpoint.itae, rel=5e-3)


def test_the_search_is_repeatable_and_free_of_scale():
    unit, again = (lw.tune("exp(-s)/(s+1)", method="error-squared").recommended for _ in range(2))
    scaled = lw.tune("-40exp(-100s)/(100s+1)", method="error-squared", moves=[(10, 5)]).recommended
    assert unit.controller == again.controller
    assert scaled.setpoint.itae == pytest.approx(5e4 * unit.setpoint.itae, rel=0.02)


@pytest.mark.parametrize(("criterion", "goal"), [("iae", "load"), ("ise", "setpoint")])
def test_other_criteria_under_a_bound_on_ms(criterion, goal):
    result = lw.tune(
        "exp(-s)/(s+1)", method=["error-squared", "optimal"], type="pi", ms=1.8, criterion=criterion, goal=goal
    )
    found, linear = result["error-squared-pi"], result["optimal-pi"]
    assert max(found.margins.peak, found.details["at_largest_error"]["ms"]) <= 1.81
    assert getattr(getattr(found, goal), criterion) <= 1.01 * getattr(getattr(linear, goal), criterion)


def test_the_largest_step_and_load_are_the_true_edges():
    plant = lw.tf("exp(-0.5s)/(s+1)")
    found = lw.tune(plant, method="error-squared-rule", moves=[(0, 2)]).recommended
    for name, key in (("setpoint", "largest_step"), ("load", "largest_load")):
        outcomes = [
            lw.simulate(plant, found.controller, Scenario(**{name: (Step(f * found.details[key]),)})).outcome
            for f in (0.99, 1.03)
        ]
        assert outcomes == ["complete", "diverged"]
    assert not found.warnings


def test_a_design_near_its_edge_gets_a_warning():
    result = lw.tune("exp(-0.5s)/(s+1)", method="error-squared-rule", plant="2exp(-0.5s)/(s+1)")
    assert 1 < result.recommended.details["largest_step"] < 2
    assert "times the design size" in result.warnings[0]
