import numpy as np
import pytest
from scipy.integrate import solve_ivp

import loopwright as lw
from loopwright.identification.simulated_tests import relay_test, step_test
from loopwright.simulation.simulator import Simulator
from loopwright.tuning.methods.emulation.design import pose
from loopwright.tuning.methods.emulation.level_one import classical_ranges
from loopwright.tuning.methods.emulation.linearising import LinearisingFeedback
from loopwright.tuning.methods.options import EmulationOptions
from loopwright.tuning.options import Specification
from loopwright.tuning.problems.problem import Problem

REACTOR = lw.load_model("mhaskar-reactor")
REST = REACTOR.operating_point
PAPER = {
    "tau_cl": 0.25,
    "horizon": 5,
    "moves": [(REST.pv, REST.pv + 5)],
    "bounds": {"kc": (0.9, 5.7), "ti": (0.2, 8.2)},
}


def emulate(model=REACTOR, **options):
    return lw.tune(model, method="emulation", **options).recommended


def test_table_2_as_a_sum_and_as_an_integral(run):
    """The shortcut is linear least squares here, so it has an answer in closed form."""

    def rate(time, ca):
        return 4.71e8 * np.exp(-8000 / (REST.pv + 5 - 5 * np.exp(-4 * time))) * ca

    ca = solve_ivp(
        lambda t, ca: 1.0002 * (1 - ca) - rate(t, ca),
        (0, 5),
        [REST.states["CA"]],
        rtol=1e-10,
        atol=1e-12,
        dense_output=True,
    ).sol
    fits = []
    for samples in (2001, 400_001):
        time = np.linspace(0, 5, samples)
        error = 5 * np.exp(-4 * time)
        jacket = (4 * error + 200 * rate(time, ca(time)[0])) / 1.0002 + 2 * (REST.pv + 5 - error) - 400
        kp, ki = np.linalg.lstsq(np.transpose([error, (5 - error) / 4]), jacket - REST.op)[0]
        fits.append((kp, kp / ki))
    assert fits[0] == pytest.approx((5.5575, 0.29732), rel=2e-5)
    assert [
        value["computed"]
        for value in run("reproduce", "mhaskar", "--json").json["papers"][0]["tables"][1]["values"][:2]
    ] == pytest.approx(fits[0], rel=2e-5)
    design = emulate(approximate=True, **PAPER)
    assert design.controller.standard[:2] == pytest.approx(fits[1], rel=5e-5)
    assert not design.warnings


def test_the_full_problem():
    design = emulate(effort_weight=1, **PAPER)
    assert (*design.controller.standard[:2], design.details["cost"]) == pytest.approx((4.724, 0.2, 2.400), rel=5e-4)
    assert design.details["active_bounds"] == ["ti low"]
    assert any("no ultimate gain" in note for note in design.notes)
    problem = Problem.pose(REACTOR, Specification.among(PAPER))
    options = EmulationOptions.among(PAPER | {"effort_weight": 1})
    match = pose(problem, "pi", 0.25, classical_ranges(problem, "pi", 0.25, options), options)
    costs = [np.sum(match.differences(np.log(row)) ** 2) for row in ((5.56, 0.297), (1.81, 0.403), (2.86, 4.16))]
    assert costs == pytest.approx([5.534, 202.9, 709.5], rel=5e-3)


@pytest.mark.parametrize("step", [-0.04, 0.04])
def test_table_3(step):
    model, start = REACTOR.changed(output="CA"), REST.states["CA"]
    imc = lw.tune(model, method="imc", type="pid", tau_cl=0.3).designs[0].controller
    assert imc.standard == pytest.approx((-1208.7, 1.009, 0.1144), rel=1e-3)
    options = {
        "tau_cl": 0.2,
        "damping": 1.05,
        "tau_filter": 0.1,
        "horizon": 5,
        "moves": [(start, start + step)],
        "alpha": (0.1, 10),
    }
    kc, ti, td = emulate(model, type="pid", approximate=True, **options).controller.standard
    assert (-896 < kc < -844, 0.98 < ti < 1.05, 0.114 < td < 0.124) == (True, True, True)


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_the_linearising_controller_for_any_relative_order(order):
    rates = {f"x{i}": f"({f'x{i - 1}' if i else 'u'}*(1 + x{i}/9) - x{i}^2)" for i in range(order)}
    model = lw.NonlinearModel(rates, input="u", output=f"x{order - 1}", operating_point={f"x{order - 1}": 1.1})
    response = Simulator(model, lw.PID(0.1, 0.1), lw.Scenario(lw.Step(0.2))).run(
        LinearisingFeedback.of(model, 0.8, 1.0)
    )
    time = np.linspace(0, 12, 40)
    terms = np.cumprod([np.ones(40), *(time / 0.8 / k for k in range(1, order))], axis=0)
    assert response.at(time).pv == pytest.approx(1.3 - 0.2 * np.exp(-time / 0.8) * terms.sum(axis=0), abs=1e-6)


def test_a_linear_plant_gives_direct_synthesis():
    assert emulate(lw.tf("2/(5s+1)"), tau_cl=2).controller.standard == pytest.approx((1.25, 5, 0), rel=1e-4)


def test_another_reference_can_be_given():
    model = lw.load_model("van-de-vusse")
    reference = lw.PID(40, 3000)
    found = emulate(model, reference=reference, type="pi", alpha=(0.1, 10))
    assert (found.controller.kp, found.controller.ki) == pytest.approx((40, 3000), rel=1e-3)
    assert emulate(model, reference="lqr", type="pi").stable


def test_the_default_weight_ignores_units():
    def tank(scale):
        return lw.NonlinearModel(
            {"h": f"(u/{scale} - sqrt(h))/h"}, input="u", output="h", operating_point={"h": 1, "u": scale}
        )

    litres, cubic_metres = (emulate(tank(scale), tau_cl=1, moves=[(1, 2)]).controller for scale in (1000, 1))
    assert (litres.kp, litres.ki) == pytest.approx((1000 * cubic_metres.kp, 1000 * cubic_metres.ki), rel=2e-3)


def test_several_moves_starts_and_uncertain_parameters_add_up():
    options = {**PAPER, "effort_weight": 1, "bounds": {}}
    up, down = (emulate(**options | {"moves": [(REST.pv, REST.pv + size)]}) for size in (20, -20))
    both = emulate(**options | {"moves": [(REST.pv, REST.pv + 20), (REST.pv, REST.pv - 20)]})
    gains = sorted(design.controller.ki for design in (up, down))
    assert gains[0] < both.controller.ki < gains[1]
    assert both.details["cost"] > up.details["cost"] + down.details["cost"]
    plain, upset = emulate(**options), emulate(initial=[{"CA": 0.6}], **options)
    spread, again = (emulate(uncertain={"k0": 0.3}, samples=4, **options) for _ in range(2))
    assert upset.details["cost"] > plain.details["cost"]
    assert spread.details["cost"] == pytest.approx(5 * plain.details["cost"], rel=0.3)
    assert spread.controller == again.controller != plain.controller


def test_the_filter_is_a_variable_and_dead_time_limits_and_ms_are_respected():
    model = REACTOR.changed(output="CA", delay=0.15)
    free, robust = (emulate(model, type="pid", tau_cl=0.1, ms=ms) for ms in (None, 1.4))
    assert robust.margins.peak <= 1.402 < free.margins.peak
    assert free.details["bounds"]["tf"][0] <= free.controller.tf != pytest.approx(free.controller.standard.td / 10)
    tank = emulate(lw.load_model("conical-tank"), tau_cl=0.1)
    assert tank.controller.limits == (0, 100)
    assert (tank.reference.op.max(), tank.setpoint_response.trace().op.max()) == pytest.approx((100, 100), abs=1e-3)


def test_it_says_when_no_fixed_pid_follows_and_when_the_shortcut_fails():
    model = lw.load_model("ph-neutralisation")
    assert "No fixed PI" in emulate(model, tau_cl=1).warnings[0]
    assert "shortcut is not valid" in emulate(model, tau_cl=1, approximate=True).warnings[0]


def test_simulated_step_and_relay_tests():
    model = lw.NonlinearModel.from_linear(lw.tf("2exp(-3s)/(10s+1)"))
    found = step_test(model, 0, 1)
    assert (found.gain, found.denominator[0], found.delay) == pytest.approx((2, 10, 3), rel=1e-3)
    # A relay swings this plant between ±K d (1 - exp(-L/T)), with a half period of T log(2 exp(L/T) - 1).
    expected = 4 / (np.pi * 2 * (1 - np.exp(-0.3))), 20 * np.log(2 * np.exp(0.3) - 1)
    assert relay_test(model, 0, 1, 3.0, 11.0) == pytest.approx(expected, rel=0.02)
    assert "relay test gave" in " ".join(emulate(model, level_one="relay", type="pi").notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["mhaskar-reactor", "conical-tank", "ph-neutralisation", "van-de-vusse", "wright-reactor", "wright-batch-jacket"],
)
def test_plain_tune_recommends_a_fixed_design_that_works_in_both_directions(run, name):
    result = run("tune", name, "--json").json
    design = next(design for design in result["designs"] if design["id"] == result["recommended"])
    forward, back = design["moves"]
    assert (design["controller"]["kind"], forward["from"], forward["to"]) == ("pid", back["to"], back["from"])
    assert (forward["final_error"], back["final_error"]) == (0, 0)
    assert design["worst_ms"] <= 2.01
    assert any(d["method"] == "emulation" for d in result["designs"])
