"""The model-based method on plants that have no exact M and N."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import loopwright as lw

SHARED = Path(__file__).parents[3] / "shared" / "faults" / "models"


def plant(derivatives, rest, **more):
    return lw.NonlinearModel(derivatives, input="u", output="y", operating_point=rest, **more)


def design(model, *move, **options):
    result = lw.tune(model, method="model-based", moves=[move] if move else None, **options)
    assert result.recommended.controller.kind == "model-based"
    return result.recommended


SQUARE = plant({"y": "u^2 - y"}, {"y": 1, "u": 1})
EXCHANGER = plant(
    {"y": "(120 - y - 100*exp(-u/30) + 0.1*u)/40"}, {"y": 60, "u": 15}, input_limits=(0, 100), delay=8
)  # fmt: skip
TANKS = {"a": "(u - sqrt(a))/2", "b": "(sqrt(a) - sqrt(b))/3", "y": "(sqrt(b) - sqrt(y))/5"}
THREE_TANKS = plant(TANKS, {"a": 1, "b": 1, "y": 1, "u": 1}, input_limits=(0, 4), delay=1)


def test_a_fast_state_is_taken_to_be_at_rest():
    model = plant({"x": "100*(y^2 - x)", "y": "(u - x)/(1 + y)"}, {"x": 1, "y": 1, "u": 1})
    found = design(model, 1, 2, tau_cl=1)
    assert found.details["reduction"]["kept_states"] == ["y"]
    assert found.controller.coefficients(1.5) == pytest.approx((2.5, 2.25, 3, 0))
    # The lag of 0.01 that was dropped is all the error: |0.01 s| 2y / |(1 + y) s + 2y| at s = j and y = 2.
    assert found.details["reduction"]["response_error_percent"] == pytest.approx(0.8, rel=0.02)
    assert any("keeps y" in note and "within 1 %" in note for note in found.notes)


def test_an_input_that_enters_nonlinearly():
    controller = design(SQUARE, 1, 9, tau_cl=1).controller
    assert controller.coefficients(4)[:3] == pytest.approx((0.25, 2, 0.25))


def test_the_fit_finds_what_the_paper_derives_by_hand():
    found = design(lw.load_model("wright-reactor"), 335, 345, tau_cl=900)
    assert found.details["reduction"]["kept_states"] == []
    for pv, steady_op, damping in ((335, 355.562, 7039.5), (345, 359.739, 6861.4)):
        m, n, _, by_dy = found.controller.coefficients(pv)
        assert (m, by_dy) == pytest.approx((1_513_400, damping), rel=0.03)
        assert n == pytest.approx(steady_op, abs=found.details["reduction"]["steady_error"] + 0.001)
    assert found.details["reduction"]["steady_error"] < 0.02
    assert found.setpoint.iae == pytest.approx(10 * (900 + found.controller.tau_filter), rel=0.02)


@pytest.mark.parametrize(("model", "move"), [(SQUARE, (0.2, 9)), (EXCHANGER, (30, 110))])
def test_m_and_n_stay_safe_far_outside_their_range(model, move):
    found = design(model, *move)
    low, high = found.details["reduction"]["pv_range"]
    pvs = [-1e9, *np.linspace(2 * low - high, 2 * high - low, 61).tolist(), 1e9]
    m, n, slope, _ = np.transpose([found.controller.coefficients(pv) for pv in pvs])
    assert np.all(m > 0)
    assert np.all(slope > 0)
    assert np.all(np.diff(n) > 0)
    assert np.isfinite(n).all()
    for end in (low, high):
        below, at, above = (found.controller.coefficients(end + shift) for shift in (-1e-7, 0, 1e-7))
        assert below == pytest.approx(at, rel=1e-5)
        assert above == pytest.approx(at, rel=1e-5)


def test_the_default_speed_is_robust_throughout_the_move():
    controller = design(THREE_TANKS, 1, 4, scan=0.5).controller
    s = 1j * np.geomspace(1e-3, 3, 600)
    for level in np.linspace(1, 4, 13):
        resistance = 2 * math.sqrt(level)
        tanks = resistance * np.exp(-1.25 * s) / np.prod([area * resistance * s + 1 for area in (2, 3, 5)], axis=0)
        numerator, denominator = controller.linearised_at(level).feedback_polynomials()
        assert np.abs(1 / (1 + tanks * np.polyval(numerator, s) / np.polyval(denominator, s))).max() < 1.62


def test_an_exact_model_is_slowed_only_where_it_has_to_be():
    assert design(lw.load_model("conical-tank")).controller.tau_cl == 0.85
    lag = "exp(-2*s)/(10*s+1)"
    assert design(lag, ms=1.2).ms <= 1.2
    # Judged on a plant with far more dead time, the usual speed would be unstable.
    assert design(lag, plant="exp(-9*s)/(10*s+1)").ms <= 1.6


def test_an_integrator_behind_lags_gets_two_degrees_of_freedom():
    model = plant({"a": "(u^2 - a)/2", "b": "a - b", "y": "(b - 1)/(5 + y)"}, {"y": 1, "a": 1, "b": 1, "u": 1})
    found = design(model.changed(input_limits=(0, 2)), 1, 4)
    assert (found.controller.dof, found.worst_ms <= 1.6) == (2, True)


def test_the_saved_design_runs_the_full_plant_as_promised():
    result = lw.tune(THREE_TANKS, method="model-based", moves=[(1, 4)], scan=0.5)
    found = result.recommended
    controller = lw.ModelBasedPID.from_dict(json.loads(json.dumps(found.controller.to_dict())))
    assert controller.coefficients(2.5) == found.controller.coefficients(2.5)
    scope = {"__name__": "exported"}
    exec(lw.generate_code(controller, "python", scan=0.5), scope)
    loop, levels, sent, pvs = scope["Controller"](), np.ones(3), [1.0, 1.0], []
    loop.manual, loop.manual_output = True, 1.0
    loop.update(1.0, 1.0, 0.5)
    loop.manual = False
    loop.update(1.0, 1.0, 0.5)
    for _ in range(200):
        pvs.append(levels[2])
        sent.append(loop.update(4.0, levels[2], 0.5))
        levels = solve_ivp(lambda _, x: -np.diff([sent[-3], *np.sqrt(x)]) / (2, 3, 5), (0, 0.5), levels, rtol=1e-8).y[
            :, -1
        ]
    assert pvs == pytest.approx(found.move_responses[1, 4].at(0.5 * np.arange(200)).pv, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "move", "scan"),
    [
        ("boiler-pressure", (108, 120), 1),
        ("column-4-stages", (), 30),
        ("equal-percentage-valve", (8, 80), 0.5),
        ("quadruple-tank", (12.4, 16), 1),
    ],
)
def test_ordinary_plants(name, move, scan):
    if not SHARED.is_dir():
        pytest.skip("the outside models are not at hand")
    found = design(SHARED / f"{name}.toml", *move, scan=scan)
    assert found.worst_ms <= 1.6
    assert found.largest_overshoot_percent <= 10


def test_a_plant_that_no_speed_makes_robust_is_declined():
    model = plant({"x": "10*(u - x)", "y": "y + x^3 + x"}, {"x": 0, "y": 0, "u": 0}, delay=0.3)
    with pytest.raises(lw.DeclinedError, match=r"No closed-loop time.*not open-loop stable"):
        lw.tune(model, method="model-based", moves=[(0, 0.1)], type="pi", ms=3, dof=2, tau_hidden=0.05)
