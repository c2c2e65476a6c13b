"""Jumps, kinks, sliding and poles in both kernels, against closed forms and SciPy with events."""

import ctypes
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import step
from scipy.special import expit

import loopwright as lw
from loopwright import PID, Change, Scenario, Step
from loopwright.controllers.feedforward import Feedforward, FeedforwardPID
from loopwright.expressions.algebra import differentiate, evaluate
from loopwright.expressions.machine_code import Slot, compiled_address
from loopwright.expressions.parser import parse
from loopwright.expressions.source import python_function

IDLE = PID(1e-30)
SWEEP = Scenario(load=[Step(1), Step(100, ramp=100)], horizon=100)
MOTOR = lw.NonlinearModel(
    {
        "i": "(V - 1.2*i - 0.08*w)/0.004",
        "w": "(0.08*i - 1e-4*w - (0.03 + 0.02*exp(-(w/5)^2))*sign(w) - 4e-6*w*abs(w))/4e-4",
    },
    input="V",
    output="w",
    input_limits=(-24, 24),
    operating_point={"w": 100, "i": 1, "V": 9},
)


def in_loop(plant, pid, scenario):
    return lw.simulate(plant, pid, scenario, keep_states=True)


def in_system(plant, pid, scenario):
    """A feedforward that never acts makes the same loop a system."""
    return lw.simulate(plant, FeedforwardPID(pid, Feedforward(0.0)), scenario, disturbance_model="1/(s+1)")


both_kernels = pytest.mark.parametrize("run", [in_loop, in_system])


def model(rates, output="y", **more):
    rest = dict.fromkeys([*rates, "u"], 0.0) | more.pop("rest", {})
    return lw.NonlinearModel(rates, input="u", output=output, operating_point=rest, **more)


def swept(term, **more):
    """Under `SWEEP`, x is the time, and z gathers the term."""
    return model({"x": "u - x", "z": f"{term} - 1e-9*z"}, definitions={"y": "x + z"}, **more)


@both_kernels
@pytest.mark.parametrize(
    ("term", "area"),
    [
        ("if(70 < x < 70.01, 100, 0)", 1),
        ("50*(sign(x - 70) - sign(x - 70.01))", 1),
        ("if(abs(x - 70) < 0.005, 100, 0)", 1),
        ("if((x - 70)^2 < 0.25, 1, 0)", 1),
        ("clip(1e4*(0.01 - abs(x - 70)), 0, 1e3)", 1),
        ("spike(x)", 1),
        ("if(70 < x < 71, 1.5*sqrt(71 - x), 0)", 1),
        ("if(70 < x < 71, asin(x - 70), 0)", math.pi / 2 - 1),
        ("if(sin(x) > 0.99, 1, 0)", 16 * 2 * math.acos(0.99)),
    ],
)
def test_no_narrow_band_is_stepped_over(run, term, area):
    plant = swept(term, tables={"spike": {"x": [0, 70, 70.01, 70.02, 200], "y": [0, 0, 100, 0, 0]}})
    response = run(plant, IDLE, SWEEP)
    assert response.outcome == "complete"
    assert response.at(100).pv.item() - 100 == pytest.approx(area, rel=1e-3)


def test_a_band_in_a_closed_loop_against_scipy_with_events():
    plant = model({"y": "(j - y)/10 + if(58 < y < 60, 20, 0)", "j": "(u - j)/3"})
    state, start, time = [0, 0, 0], 0, np.linspace(0, 22, 45)
    expected = np.empty(len(time))
    for heat, edge in ((0, 58), (20, 60), (0, math.inf)):

        def rates(_, s, heat=heat):
            return [(s[1] - s[0]) / 10 + heat, (100 - s[0] + s[2] - s[1]) / 3, 0.1 * (100 - s[0])]

        def reached(_, s, edge=edge):
            return s[0] - edge

        reached.terminal = True
        piece = solve_ivp(rates, (start, 22), state, events=reached, rtol=1e-11, atol=1e-11, dense_output=True)
        expected[time >= start] = piece.sol(time[time >= start])[0]
        state, start = piece.y[:, -1], piece.t[-1]
    for run in (in_loop, in_system):
        response = run(plant, PID(1, 0.1), Scenario(Step(100), horizon=22))
        assert response.at(time).pv == pytest.approx(expected, abs=2e-5)


@both_kernels
@pytest.mark.parametrize("friction", ["sign(v)", "if(v > 0, 1, if(v < 0, -1, 0))", "if(v >= 0, m/m, -1/(m - 3999))"])
def test_an_oscillator_with_dry_friction_loses_equal_swings_and_sticks(run, friction):
    plant = model({"y": "v", "v": f"u - y - {friction}"}, parameters={"m": 4000})
    start = plant.operating_point.op
    response = run(plant, IDLE, Scenario(load=Step(7.5 - start), horizon=1e4))
    assert response.at([*np.pi * np.arange(1, 5), 1e4]).pv == pytest.approx([13, 4, 9, 8, 8], abs=1e-4)
    assert len(response.step_times) < 200


@both_kernels
@pytest.mark.parametrize("scan", [None, 0.05])
@pytest.mark.parametrize("delay", [0, 0.3])
def test_a_stuck_mass_breaks_away_when_the_integral_has_grown(run, scan, delay):
    plant = model({"y": "u - y - 2*sign(y)"}, delay=delay)
    response = run(plant, PID(0.5, 0.25), Scenario(Step(1), scan=scan))
    assert np.abs(response.at(np.linspace(0, 5.9 + delay, 50)).pv).max() < 1e-7
    if not scan:
        # From then on the loop is linear, and the dead time keeps it open for a while.
        expected = step(([0.25], [1, 1, 0] if delay else [1, 1.5, 0.25]), T=[0, 0.2])[1][1]
        assert response.at(6.2 + delay).pv.item() == pytest.approx(expected, abs=1e-6)
    assert (response.outcome, response.at(1e3).op.item()) == ("complete", pytest.approx(3, abs=1e-3))


@both_kernels
def test_a_rate_limited_actuator_catches_its_input_and_follows_it(run):
    plant = model({"x": "2*sign(u - x) + 1e-9*(u - x)", "y": "x - y"})
    response = run(plant, IDLE, Scenario(load=[Step(4), Step(3, at=1, ramp=3), Step(-9, at=5, ramp=1)], horizon=12))
    assert response.signals([1, 3, 3.5, 4.5, 6, 9, 12])["x"] == pytest.approx([2, 6, 6.5, 7, 5, -1, -2], abs=1e-5)


@both_kernels
def test_a_thermostat_without_hysteresis_holds_its_temperature_with_the_mean_power(run):
    plant = model(
        {"t": "u - t + if(t > -1, 0, 30/c)", "e": "if(t > -1, 0, 1) - e"},
        definitions={"y": "t + e"},
        parameters={"c": 3},
    )
    response = run(plant, IDLE, Scenario(load=Step(-5), horizon=30))
    signals = response.signals([30])
    assert (signals["t"].item(), signals["e"].item()) == pytest.approx((-1, 0.4), abs=1e-6)


@both_kernels
def test_two_surfaces_slide_at_once_and_let_go_in_turn(run):
    """A mass on the ground carries another. Both stick, then both move as one, and then the upper one slips."""
    rates = {"low": "u - 2*sign(low) - sign(low - top) - 1e-9*low", "top": "sign(low - top) + 1e-9*(low - top)"}
    plant = model({"y": "u - y + 1e-12*top", **rates})
    response = run(plant, PID(1, 1), Scenario(Step(6, ramp=6), horizon=6))  # the OP then equals the set point
    assert response.signals([1.9, 4, 6])["low"] == pytest.approx([0, 1, 5], abs=1e-5)
    assert response.signals([6])["top"] == pytest.approx([3], abs=1e-5)


@both_kernels
@pytest.mark.parametrize("scan", [None, 0.01])
def test_an_op_at_its_limit_is_not_above_it(run, scan):
    plant = model({"y": "u - y + if(u > 0, 1, 0)"}, rest={"y": 3, "u": 2}, input_limits=(0, 10))
    response = run(plant, PID(1, 1), Scenario(Step(-5, ramp=1), horizon=20, scan=scan))
    assert response.at(20).pv.item() == pytest.approx(response.at(5).pv.item() * math.exp(-15), abs=1e-6)


@both_kernels
def test_a_changed_parameter_moves_a_surface(run):
    plant = model({"y": "u - y + if(y > edge, 1, 0)"}, parameters={"edge": 5})
    response = run(plant, IDLE, Scenario(changes=Change("edge", -5, at=1), horizon=3))
    assert response.at([1, 3]).pv == pytest.approx([0, 1 - math.exp(-2)], abs=1e-6)


@both_kernels
@pytest.mark.parametrize(
    ("term", "pole"),
    [("1e-3*x/(x - 7)", 7), ("1e-3*x/(x - 7)^2", 7), ("1e-3*x*(x - 7)^-3", 7), ("1e-4*tan(x)", math.pi / 2)],
)
def test_a_run_ends_at_a_pole(run, term, pole):
    response = run(model({"x": "u - x", "z": f"{term} - z"}, output="x"), IDLE, SWEEP)
    assert (response.outcome, response.end) == ("failed", pytest.approx(pole, rel=1e-4))


@both_kernels
@pytest.mark.parametrize("term", ["sin(x - 7)/(x - 7)", "(x - 7)/log((x + 1)/8)", "if(x < 6, 1/(x - 7), 0)"])
def test_a_divisor_of_zero_is_no_pole_where_the_term_is_bounded(run, term):
    assert run(model({"x": "u - x", "z": f"{term} - z"}, output="x"), IDLE, SWEEP).outcome == "complete"


def test_a_motor_rests_at_standstill_and_is_tuned_from_there():
    assert MOTOR.steady_states.at(0).vector.tolist() == [0, 0, 0]
    assert MOTOR.steady_states.at(-50).op == pytest.approx(-(4 + 15 * (0.005 + 0.03 + 0.01)))
    design = lw.tune(MOTOR, moves=[(0, 100)], scan=0.002, method="optimal", type="pi").recommended
    assert design.stable
    assert design.setpoint.iae > 0


def test_a_position_with_friction_rests_anywhere():
    servo = model({"y": "v", "v": "u - 3*y - v - sign(v)"}, rest={"y": 1, "v": 0.1, "u": 2})
    assert servo.steady_states.at(2.7).vector == pytest.approx([2.7, 0, 8.1], abs=1e-12)


@pytest.mark.parametrize(
    ("text", "value", "slope"),
    [
        ("1/(1 + exp(-x))", expit, lambda x: expit(x) * expit(-x)),
        ("exp(x)/(exp(x) + 1)", expit, lambda x: expit(x) * expit(-x)),
        ("log(1 + exp(x))", lambda x: np.logaddexp(0, x), expit),
    ],
)
def test_an_overflow_inside_a_bounded_term_is_harmless(text, value, slope):
    term = parse(text, ("x",), "", algebraic=True)
    roots = [term, differentiate(term, "x")]
    address = compiled_address([{Slot("rates", 0): roots[0], Slot("rates", 1): roots[1]}], {"x": Slot("x", 0)})
    for x in (-1e6, -730.0, -705.0, -3.0, 3.0, 400.0, 705.0, 730.0, 1e6):
        given, compiled = np.array([x]), np.zeros(2)
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)(address)(given.ctypes.data, None, None, compiled.ctypes.data)
        for found in (compiled, python_function(roots, ["x"])([x]), [evaluate(root, {"x": x}) for root in roots]):
            assert found == pytest.approx([value(x), slope(x)], rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("term", ["30/(1 + exp(-10*(y - 83)))", "30*exp(-exp(-10*(y - 83)))", "1/cosh(10*(y - 83))^2"])
def test_a_term_that_overflows_to_nothing_leaves_the_plant_linear(term):
    plant = model({"y": f"(u - y - {term})/50"})
    assert str(plant.linearise()) == "1/(50*s+1)"
    assert lw.simulate(plant, PID(1, 1 / 50)).metrics.iae == pytest.approx(50)
    assert math.isnan(evaluate(parse("exp(x)", ("x",), ""), {"x": 800}))


@both_kernels
@pytest.mark.parametrize("scan", [None, 0.05])
def test_ever_faster_switching_behind_two_lags_ends_in_sliding(run, scan):
    plant = model({"y": "v - y", "v": "u - v - if(y > 0.5, 3, 0)"})
    response = run(plant, PID(2), Scenario(Step(1), scan=scan))
    assert (response.outcome, response.at(1e3).pv.item()) == ("complete", pytest.approx(0.5, abs=1e-5))


@both_kernels
def test_a_sampled_loop_is_not_at_rest_while_its_integral_works_against_friction(run):
    servo = model({"y": "v", "v": "u - v - 0.3*sign(v)"})
    response = run(servo, PID(2, 0.5, 1, 0.1), Scenario(Step(1), scan=0.05))
    assert (response.outcome, response.metrics.final_error) == ("complete", 0)
