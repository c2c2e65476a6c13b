"""The papers' methods on plants with inverse response, dead time and split range, and their contest with the PID."""

import math
from dataclasses import replace

import numpy as np
import pytest
from further_plants import DEVELOPMENT, plant
from scipy.linalg import expm, solve_continuous_are
from scipy.signal import step

import loopwright as lw
from loopwright.controllers.kinds import controller_from_dict
from loopwright.report.summary import comparison_row
from loopwright.tuning.methods.emulation.optimal_control import optimal_response

from installed_loop import exported_move

# (1 - 2 s)/((2 s + 1)(5 s + 1)), as two paths that oppose each other.
INVERSE = {"slow": "(7/3*u - slow)/5", "fast": "(4/3*u - fast)/2"}


def inverse_response(**keys):
    point = {"slow": 0, "fast": 0, "u": 0}
    return plant(INVERSE, "u", "y", point, (0, 1), None, definitions={"y": "slow - fast"}, **keys)[0]


def curved_valve(delay):
    rates = {"y": "(100*20^(u/100 - 1) - y)/20"}
    return plant(rates, "u", "y", {"y": 25, "u": 54}, (15, 80), 2, (0, 100), delay=delay)


def test_the_optimal_reference_is_the_lqr_on_a_linear_plant():
    found = optimal_response(inverse_response(), np.array([0.0, 0.0]), 1.0, tau_cl=4.0)
    a, b, c = np.diag([-0.2, -0.5]), np.array([[7 / 15], [2 / 3]]), np.array([[1.0, -1.0]])
    weight = abs(1 / (1 + 1.25j)) ** 2
    closed = a - b @ b.T @ solve_continuous_are(a, b, c.T @ c, [[weight]]) / weight
    exact = [1 - (c @ expm(closed * time) @ [7 / 3, 4 / 3]).item() for time in found.time]
    assert found.pv == pytest.approx(exact, abs=0.02)


def test_the_optimal_reference_keeps_the_limits_on_an_unstable_plant():
    model = lw.NonlinearModel({"x": "x + u"}, input="u", output="x", input_limits=(-1, 1), operating_point={"x": 0})
    found = optimal_response(model, np.array([0.9]), 0.0, tau_cl=0.05)
    # At full effort x = 1 - 0.1 exp(t), which is 0.5 at ln 5.
    assert (found.op.min(), np.interp(math.log(5), found.time, found.pv)) == pytest.approx((-1, 0.5), abs=0.01)


@pytest.mark.parametrize("name", ["split-range-jacket", "implicit-valve", "long-pipe-ph", "inverse"])
def test_emulation_takes_the_optimal_reference_unasked(name):
    model, move, scan = DEVELOPMENT[name]() if name in DEVELOPMENT else (inverse_response(), (0, 1), 0.1)
    design = lw.tune(model, method="emulation", type="pi", moves=move, scan=scan).designs[0]
    assert (design.details["reference"], design.settles) == ("optimal", True)


@pytest.mark.parametrize("delay", [0, 6])
def test_the_predictor_leaves_only_the_inverse_response_and_the_dead_time(delay):
    model = inverse_response(delay=delay)
    controller = lw.tune(model, method="model-based", type="pi", tau_cl=8).designs[0].controller
    assert controller_from_dict(controller.to_dict()) == controller
    times = np.linspace(0, 60, 121)
    wanted = step(([-2, 1], np.polymul([2, 1], [8, 1])), T=times)[1]
    assert lw.simulate(model, controller).at(times + delay).pv == pytest.approx(wanted, abs=1e-4)


def test_with_an_exact_model_the_predictor_gives_a_late_lag_anywhere():
    model = lw.load_model("conical-tank").changed(delay=1.5)
    controller = lw.tune(model, method="model-based", tau_cl=2, moves=(0.8, 1.2)).designs[0].controller
    times = np.linspace(0, 12, 40)
    for start, end in ((0.8, 1.2), (1.2, 1.0)):
        response = lw.simulate(model, controller, lw.Scenario(lw.Step(end - start), initial_pv=start, horizon=14))
        assert response.at(times + 1.5).pv == pytest.approx(end + (start - end) * np.exp(-times / 2), abs=1e-4)
    s = 1j * np.geomspace(1e-3, 100, 20_000)
    assert lw.margins(model, controller).ms == pytest.approx(abs(1 - np.exp(-1.5 * s) / (2 * s + 1)).max(), 1e-3)
    with pytest.raises(lw.InputError, match="one degree of freedom"):
        replace(controller, tau_hidden=(1.0,))


@pytest.fixture(scope="module")
def contest():
    model, move, scan = curved_valve(delay=30)
    return model, lw.tune(model, moves=move, scan=scan, compare=False, advise=True)


@pytest.mark.slow
def test_the_advice_follows_the_reported_figures(contest):
    saved = contest[1].to_dict()
    costs = {
        design["id"]: math.sqrt(sum(move["iae"] for move in design["moves"]) * design["load"]["iae"])
        for design in saved["designs"]
        if design["stable"] and design["load"]["iae"] and (design["worst_ms"] or math.inf) < 2.02
    }
    best = min(costs, key=costs.get)
    saving = 100 * (1 - costs[best] / costs[saved["recommended"]])
    (advice,) = (note for note in saved["notes"] if "nonlinear controller" in note)
    assert (saving > 30, f"{best} (" in advice, f"by {saving:.0f} %" in advice) == (True, True, True)


def test_the_exported_predictor_does_what_was_promised(contest):
    model, result = contest
    design = result["model-based-pi"]
    assert design.controller.model_delay
    for move, response in design.move_responses.items():
        iae, overshoot = exported_move(model.file_text, model, result, move, 2, design)
        assert iae == pytest.approx(response.metrics.iae, rel=0.01)
        assert overshoot == pytest.approx(response.metrics.overshoot_percent, abs=0.5)


def test_the_comparison_shows_the_worse_direction():
    model, move, scan = curved_valve(delay=5)
    design = lw.check(model, "kc=0.9,ti=12", moves=move[::-1], scan=scan).present
    down, up = (response.metrics.overshoot_percent for response in design.move_responses.values())
    assert (abs(up - down) > 3, comparison_row(design)["Overshoot %"]) == (True, f"{max(up, down):.0f}")


def test_the_search_takes_the_derivatives_weight_only_where_the_target_has_it():
    rates = {"a": "(u - a)/10", "b": "(a - b)/30", "y": "(b^1.2 - y)/20"}
    model = plant(rates, "u", "y", {"a": 1, "b": 1, "y": 1, "u": 1}, (1, 1.3), 1, delay=10)[0]
    own, in_block = (
        lw.tune(model, method="optimal", type="pid", scan=2, vendor=vendor).recommended for vendor in (None, "arduino")
    )
    assert (own.controller.c > 0.3, in_block.controller.c) == (True, 0)
    assert own.setpoint.iae < lw.check(model, replace(own.controller, c=0), scan=2).present.setpoint.iae / 1.05


def test_a_short_tracking_time_needs_no_derivative():
    result = lw.tune("conical-tank", method="optimal", moves=(0.8, 1.4), scan=5)
    pid = result.recommended.controller
    assert (pid.type, pid.tracking_time < pid.standard.ti / 2) == ("pi", True)
    assert lw.check("conical-tank", str(pid), scan=5).present.controller.tracking_time == pytest.approx(
        pid.tracking_time, 1e-3
    )
