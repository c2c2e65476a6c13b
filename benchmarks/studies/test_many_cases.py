"""Regions and fits on many random or published cases."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import loopwright as lw

import awkward_tests
import random_regions
import region_shares
from identification_study import KINDS, TESTS, trial
from region_shares import inside_points
from simulated_logs import as_log, coloured, steps

BUMP = steps(700, (50, 5), (380, 0))


@pytest.mark.parametrize("system", region_shares.SYSTEMS, ids=lambda system: system.name)
def test_the_published_neural_shares_are_beaten(system):
    found = lw.region(lw.NonlinearModel(system.derivatives), box=system.box)
    assert found.proved
    assert system.neural_share < 100 * found.volume / system.true_area < 100
    assert np.all(
        (found.boundary > [b[0] for b in system.box.values()]) & (found.boundary < [b[1] for b in system.box.values()])
    )
    assert region_shares.recover(system, found.boundary.T).all()


@pytest.mark.parametrize("seed", range(6))
def test_every_start_in_a_random_systems_region_converges(seed):
    rng, count = np.random.default_rng(seed), 2 + seed // 4
    a, b, c = (rng.standard_normal((count, count)).round(3) for _ in range(3))
    a -= round(np.linalg.eigvals(a).real.max() + 0.4, 3) * np.eye(count)
    rates = {
        f"x{i}": " + ".join(
            f"({a[i, j]:.3f})*x{j} + ({b[i, j]})*x{j}*sin(x{i}) + ({c[i, j]})*x{j}^2" for j in range(count)
        )
        for i in range(count)
    }
    found = lw.region(lw.NonlinearModel(rates), order=(None, 4)[seed % 2])
    starts = inside_points(found, 60).T

    def flow(_, flat):
        x = flat.reshape(count, -1)
        return (a @ x + (b @ x) * np.sin(x) + c @ x**2).ravel()

    assert found.proved
    assert starts.shape[1] == 60
    assert np.abs(solve_ivp(flow, (0, 150), starts.ravel(), rtol=1e-8, atol=1e-10).y[:, -1]).max() < 1e-6


def test_no_start_in_the_region_of_a_random_model_fails():
    verdicts = {seed: random_regions.attack(seed, runs=2) for seed in range(len(random_regions.KINDS))}
    assert {seed: verdict for seed, verdict in verdicts.items() if verdict not in ("held", "declined")} == {}
    assert [*verdicts.values()].count("declined") <= 3


def test_a_pv_that_ignores_the_op_is_never_trusted():
    outcomes = []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        pv = [rng.standard_normal(700), coloured(rng, 700, 40), np.cumsum(rng.standard_normal(700))][seed % 3]
        try:
            outcomes += lw.identify(as_log(pv, BUMP if seed % 2 else steps(700, (200, 5)))).warnings[:1]
        except lw.DeclinedError as error:
            outcomes.append(error.cause)
    declined = [outcome for outcome in outcomes if "does not respond" in outcome or "routine" in outcome]
    assert len(declined) >= 22
    assert len(declined) + sum("may be chance" in outcome for outcome in outcomes) == 24


def test_intervals_hold_the_truth():
    results = [trial((kind, test, seed)) for seed, test in enumerate(TESTS * 2) for kind in KINDS]
    assert np.mean([hit for _, covered, _ in results for hit in covered.values()]) >= 0.88
    assert np.median([errors[0] for _, _, errors in results]) < 0.02


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize("kind", awkward_tests.KINDS, ids=lambda kind: kind.__name__)
def test_plants_that_no_structure_matches_get_safe_settings(kind, seed):
    log, plants = awkward_tests.make(kind, seed)
    result = lw.tune(log, compare=False)
    assert result.model.control_sign == plants[0].control_sign
    for plant in plants:
        assert lw.margins(plant.delayed(log.interval / 2), result.recommended.controller).peak < 2


def test_the_reactor_loop_is_proved_for_its_step_through_the_limits():
    reactor, pi = lw.load_model("mhaskar-reactor"), lw.PID.from_standard(4.724, 0.2, limits=(400, 600))
    found = lw.region(reactor, pi, move=(398.97, 403.97))
    assert (found.proved, found.holds_move) == (True, True)

    def loop(_, flat):
        ca, t, integral = flat.reshape(3, -1)
        demand, rate = 4.724 * (403.97 - t) + integral, 4.71e8 * np.exp(-8000 / t) * ca
        op = demand.clip(400, 600)
        winding = 23.62 * (403.97 - t) + (op - demand) / 0.2
        return np.ravel([1.0002 * (1 - ca) - rate, 1.0002 * (400 - 2 * t + op) - 200 * rate, winding])

    starts = inside_points(found, 50).T
    assert (np.abs(4.724 * (403.97 - starts[1]) + starts[2] - 500) > 100).any()
    ends = solve_ivp(loop, (0, 30), starts.ravel(), rtol=1e-8, max_step=0.02).y[:, -1]
    assert ends.reshape(3, -1)[1] == pytest.approx(403.97, abs=1e-4)
    for start in found.setpoint_range:
        response = lw.simulate(reactor, pi, lw.Scenario(lw.Step(403.97 - start), initial_pv=start))
        assert response.outcome == "complete"
    assert found.setpoint_range[0] < 398.97
