import numpy as np
import pytest
from scipy.integrate import solve_ivp

import loopwright as lw
from loopwright import PID, Change, Scenario, Step

REACTOR = lw.load_model("mhaskar-reactor")


def reactor_rates(ca, temperature, jacket, k0=4.71e8):
    rate = k0 * np.exp(-8000 / temperature) * ca
    return [1.0002 * (1 - ca) - rate, 1.0002 * (400 - temperature) - 200 * rate + 1.0002 * (jacket - temperature)]


def test_reactor_with_a_ramp_an_upset_and_a_parameter_change_against_radau():
    point = REACTOR.operating_point

    def rates(time, state):
        error = point.pv + 20 * min(time / 0.5, 1) - state[1]
        return [*reactor_rates(*state[:2], point.op + 5 * error + state[2], 4.71e8 if time < 2 else 7e8), 15 * error]

    time = np.linspace(0, 4, 41)
    expected = solve_ivp(rates, (0, 4), [0.6, point.pv, 0], "Radau", time, rtol=1e-11, atol=1e-12).y
    scenario = Scenario(Step(20, ramp=0.5), changes=Change("k0", 7e8, at=2), initial_states={"CA": 0.6})
    response = lw.simulate(REACTOR, PID(5, 15), scenario, keep_states=True)
    assert response.at(time).pv == pytest.approx(expected[1], abs=20e-6)
    assert response.signals(time)["CA"] == pytest.approx(expected[0], abs=1e-6)


def test_a_stiff_plant_against_radau():
    model = lw.NonlinearModel({"x": "v - x^3", "v": "1e7*(u - v)"}, input="u", output="x", operating_point={"x": 1})
    time = np.linspace(0, 6, 31)

    def rates(_, s):
        return [s[1] - s[0] ** 3, 1e7 * (1 + 2 * (2 - s[0]) + s[2] - s[1]), 4 * (2 - s[0])]

    expected = solve_ivp(rates, (0, 6), [1, 1, 0], "Radau", time, rtol=1e-10, atol=1e-11).y[0]
    response = lw.simulate(model, PID(2, 4))
    assert response.at(time).pv == pytest.approx(expected, abs=1e-6)
    assert len(response.step_times) < 200


@pytest.mark.parametrize(
    "controller",
    [PID(0.4, 0.2, 0.1, 0.05), lw.ErrorSquaredPI(0.1, 0.1, 2), lw.TimeVaryingPID(1, 0.5, 1, 0.8, 1)],
    ids=str,
)
def test_balances_with_dead_time_behave_as_their_transfer_function(controller):
    plant, time = lw.tf("2(0.3s+1)exp(-s)/((2s+1)(0.5s+1))"), np.linspace(0, 15, 61)
    scenario = Scenario(Step(1), Step(0.3, at=8))
    linear, balances = (
        lw.simulate(p, controller, scenario).at(time).pv for p in (plant, lw.NonlinearModel.from_linear(plant))
    )
    assert balances == pytest.approx(linear, abs=1e-6)


def test_the_input_stays_within_the_models_limits():
    response = lw.simulate(lw.load_model("conical-tank"), PID(500, 100), Scenario(Step(0.5)))
    assert (response.trace().op.max(), response.metrics.final_error) == (pytest.approx(100, abs=1e-4), 0)


@pytest.mark.parametrize(
    ("rate", "step", "outcome"),
    [("u - sqrt(x)", -2, "failed"), ("x^2 + u - 2", 5, "failed"), ("x - 1 + u", 1, "diverged")],
)
def test_trouble_is_an_outcome(rate, step, outcome):
    model = lw.NonlinearModel({"x": rate}, input="u", output="x", operating_point={"x": 1})
    response = lw.simulate(model, PID(0.5, 0.2), Scenario(Step(step)))
    assert response.outcome in (outcome, "diverged")
    assert response.metrics.iae is None
    assert np.isfinite(response.at(np.linspace(0, response.end, 50)).pv).all()


@pytest.mark.parametrize("drain", ["sqrt(h)", "h^0.5"])
@pytest.mark.parametrize("scan", [None, 0.1])
@pytest.mark.parametrize("full", [1e-6, 1.0, 400.0])
def test_a_tank_runs_dry_and_fills_again(drain, scan, full):
    """With no inflow, the root of the level falls in a straight line, and here reaches zero at a time of 2."""
    root = full**0.5
    tank = lw.NonlinearModel({"h": f"{root}*(u - {drain})"}, input="u", output="h", operating_point={"h": full})
    scenario = Scenario(load=[Step(-root), Step(root, at=5)], horizon=60, scan=scan)
    response = lw.simulate(tank, PID(1e-30), scenario)
    assert response.outcome == "complete"
    assert response.at([1, 1.9, 2.5, 4.9, 60]).pv / full == pytest.approx([0.25, 0.0025, 0, 0, 1], abs=1e-5)
