"""Interacting loops, against published values and against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest

import loopwright as lw
from loopwright.analysis.interaction import Interaction, best_pairs
from loopwright.tuning.request import Request
from loopwright.tuning.search.form import Form
from loopwright.tuning.together.blt import blt_settings
from loopwright.tuning.together.interacting import InteractingProblem
from loopwright.tuning.together.search import JointSearch, alone, each_its_own
from loopwright.tuning.together.terms import NUDGE, Peak, TermValue

from interacting_plants import PUBLISHED, Judge, gains_of, matrix_of, random_plant, response

WOOD_BERRY = PUBLISHED["wood-berry"]
BLT = ["kc=0.375,ti=8.29", "kc=-0.075,ti=23.6"]


def diagonal(plant):
    return list(zip(plant.outputs, plant.inputs, strict=True))


def codes(result):
    return {finding.code for finding in result.findings}


@pytest.fixture(scope="module")
def column():
    return lw.tune("wood-berry", pid=BLT)


@pytest.mark.parametrize(
    ("name", "gains", "index"),
    [
        ("wood-berry", [2.009, 2.009], 0.498),
        ("ogunnaike-ray", [2.008, 1.825, 1.465], 0.386),
        ("shell", [2.076, 0.934, 4.705], 0.125),
        ("tank-minimum-phase", [1.405, 1.405], 0.712),
        ("tank-inverse", [-0.623, -0.623], -1.604),
    ],
)
def test_relative_gains_and_niederlinski(name, gains, index):
    plant = matrix_of(PUBLISHED[name])
    found = Interaction.of(plant, diagonal(plant))
    assert (*found.paired_gains, found.niederlinski) == pytest.approx((*gains, index), abs=1e-3)
    gain = response(PUBLISHED[name], found.frequencies)
    assert found.rga_sizes == pytest.approx(np.abs(gain * np.linalg.inv(gain).transpose(0, 2, 1)))
    assert (best_pairs(plant) == diagonal(plant)) == (index > 0)


def test_the_pairing_is_found_in_any_order_and_units():
    plant = random_plant(5, seed=3)
    shuffled = matrix_of(plant).selected(["y3", "y1", "y5", "y2", "y4"], ["u2", "u5", "u4", "u1", "u3"])
    assert dict(best_pairs(shuffled)) == {f"y{n}": f"u{n}" for n in range(1, 6)}


@pytest.mark.parametrize(
    ("name", "factor", "gains", "times"),
    [
        ("wood-berry", 2.545, [0.375, -0.0754], [8.29, 23.61]),
        ("ogunnaike-ray", 2.137, [1.517, -0.2965, 2.648], [16.30, 17.85, 6.58]),
    ],
)
def test_blt_gives_luybens_settings(name, factor, gains, times):
    pids, found = blt_settings(matrix_of(PUBLISHED[name]))
    settings = [*(pid.kp for pid in pids), *(pid.standard.ti for pid in pids)]
    assert [found, *settings] == pytest.approx([factor, *gains, *times], rel=3e-3)


@pytest.mark.parametrize(
    ("name", "settings", "peak"),
    [
        ("wood-berry", BLT, 2.10),
        ("ogunnaike-ray", ["kc=1.51,ti=16.4", "kc=-0.295,ti=18", "kc=2.63,ti=6.61"], 28.7),
    ],
)
def test_the_unscaled_singular_value_with_the_published_blt(name, settings, peak):
    checked = lw.check(matrix_of(PUBLISHED[name], output_scales=[1] * len(settings)), settings)
    assert checked.present.details["singular_ms"] == pytest.approx(peak, rel=5e-3)


def test_the_optimum_keeps_its_limits_and_has_the_cost_that_numpy_gives(column):
    judge = Judge(WOOD_BERRY, samples=16384)
    for design in column:
        pids = gains_of(design.controller)
        ms, mt, singular = judge.peaks(pids)
        margins = design.loop_margins.values()
        assert [each.ms for each in margins] == pytest.approx(ms, rel=3e-3)
        assert [each.mt for each in margins] == pytest.approx(mt, rel=3e-3)
        assert [design.details["singular_ms"], design.details["singular_mt"]] == pytest.approx(singular, rel=3e-3)
        assert design.cost == pytest.approx(judge.cost(pids), rel=5e-3)
        loads = [
            [loop.metrics.iae for loop in run.loops.values()] for trial, run in design.runs if trial.kind == "load"
        ]
        assert np.transpose(loads) == pytest.approx(judge.iaes(pids), rel=5e-3)
        if design.method == "optimal":
            assert max(*ms, *mt) < 1.605
            assert singular.max() < 2.006
            assert judge.holds_in_manual(pids)
    # Differential evolution finds 7.09 and 4.31 (benchmarks/interacting_optimum.py).
    assert column["optimal-pi"].cost < 1.03 * 7.09
    assert column["optimal-pid"].cost < 1.03 * 4.31
    assert column["alone-pi"].peak > 2.4


def test_a_loop_goes_unstable_at_its_gain_margin(column):
    design, judge = column["optimal-pi"], Judge(WOOD_BERRY, points=6000)
    for index, margins in enumerate(design.loop_margins.values()):
        for share, stable in ((0.98, True), (1.02, False)):
            pids = gains_of(design.controller)
            pids[index] = (*(share * margins.gain_margin * np.array(pids[index][:3])), 0.0)
            assert judge.is_stable(pids) == stable


def test_stability_agrees_with_numpy_on_random_settings():
    from loopwright.analysis.group_loops import InteractingLoops

    rng, verdicts = np.random.default_rng(0), []
    for seed in range(24):
        plant = random_plant(2 + seed % 3, seed, coupling=1.1)
        own = [row[index] for index, row in enumerate(plant)]
        pids = [
            lw.PID.from_standard(10 ** rng.uniform(-1, 0.3) * lags[0] / gain / delay, lags[0])
            for gain, delay, lags in own
        ]
        controller, judge = lw.Multiloop.on(matrix_of(plant), pids), Judge(plant, points=5000, samples=4)
        closed = InteractingLoops(matrix_of(plant), controller, 0.0)
        verdicts.append(closed.contour.stable)
        assert closed.contour.stable == judge.is_stable(gains_of(controller)), seed
        assert (max(closed.ms_in_manual.values()) < np.inf) == judge.holds_in_manual(gains_of(controller)), seed
    assert 5 < sum(verdicts) < 20


def test_six_loops_keep_their_limits():
    plant = random_plant(6, seed=11, coupling=0.5)
    design, judge = lw.tune(matrix_of(plant), type="pi", compare=False).recommended, Judge(plant)
    pids = gains_of(design.controller)
    ms, mt, singular = judge.peaks(pids)
    assert (judge.is_stable(pids), judge.holds_in_manual(pids)) == (True, True)
    assert max(*ms, *mt, singular.max() / 1.25) == pytest.approx(1.6, abs=0.008)
    assert design.cost == pytest.approx(judge.cost(pids), rel=0.01)


def test_the_exact_slopes_are_those_of_the_values():
    plant = matrix_of(random_plant(3, seed=2))
    request = Request.of(None, {"scan": 0.5, "noise": 0.1})
    problem = InteractingProblem.pose(plant, diagonal(plant), request, decouple=False)
    search = JointSearch(problem, [0.0] * 3)
    start = search.made_stable(problem.with_settings([each.optimum.controller for each in alone(problem, "pid")]))
    box, controller_at = each_its_own(problem, start)
    moved = [search.candidate(controller_at(step)) for step in NUDGE * np.eye(len(box))]
    for term in (search.cost(start), *search.limits(start)[:-1]):
        here = term(search.candidate(controller_at(np.zeros(len(box)))))
        differences = np.transpose([term(each).values - here.values for each in moved]) / NUDGE
        assert here.slopes(moved) == pytest.approx(differences, abs=2e-3)


def test_the_same_search_reaches_the_optimum_of_boyd_hast_and_astrom():
    """They (2016) publish 13.36, with S and T within 1.4, K S within 0.738, and a filter of 0.3."""
    steady = np.array([[12.8, -18.9], [6.6, -19.4]])

    def objective(pids):
        return np.linalg.norm(np.linalg.inv(steady * [pid.ki for pid in pids]), 2)

    class Theirs(JointSearch):
        peaks = (Peak("sensitivity", 1.4), Peak("complementary", 1.4), Peak("from_noise", 0.738))

        def cost(self, start):
            return lambda candidate: TermValue(np.log([objective(candidate.pids)]))

    plant = matrix_of(WOOD_BERRY, output_scales=[1, 1])
    problem = InteractingProblem.pose(plant, [], Request.of(None, {}), decouple=False)
    loops = {n: replace(p, target=replace(p.target, kept=Form(0.0, 0.3))) for n, p in problem.loops.items()}
    problem = replace(problem, loops=loops)
    start = problem.with_settings([each.optimum.controller for each in alone(problem, "pid")])
    found = Theirs(problem, [0.0, 0.0]).best([start])
    judge = Judge(WOOD_BERRY, points=4000)
    s = np.linalg.inv(np.eye(2) + judge.loop(gains_of(found)))
    effort = np.linalg.solve(judge.process, np.eye(2) - s)
    peaks = [np.linalg.svd(each, compute_uv=False).max() for each in (s, np.eye(2) - s, effort)]
    assert np.all(np.array(peaks) < 1.003 * np.array([1.4, 1.4, 0.738]))
    assert objective(found.pids.values()) < 13.36


def test_a_sampled_design_runs_as_predicted_in_a_plain_simulation():
    plant, scan = [[(2, 2, [10]), (1, 4, [20])], [(-1, 3, [15]), (3, 1, [8])]], 1.0
    spans = {"u1": (0, 100), "u2": (0, 100)}
    result = lw.tune(matrix_of(plant, spans=spans), scan=scan, type="pi", moves=[(0, 90)], compare=False)
    design = result.recommended
    running, ops = [lw.Runtime(pid, output=50) for pid in design.controller.pids.values()], [[50.0, 50.0]] * 5
    shares, pvs, fine = np.zeros((2, 2)), [], 10
    for _ in range(300):
        ops.append(
            [each.update(sp, pv, scan) for each, sp, pv in zip(running, (90, 0), shares.sum(axis=1), strict=True)]
        )
        for _ in range(fine):
            for (i, j), share in np.ndenumerate(shares):
                gain, delay, (lag,) = plant[i][j]
                shares[i, j] += -np.expm1(-scan / fine / lag) * (gain * (ops[-1 - delay][j] - 50) - share)
            pvs.append(shares.sum(axis=1))
    run = design.runs[0][1]
    times = np.arange(1, 300) * scan / fine
    assert np.max(ops) == 100
    assert np.column_stack([loop.at(times).pv for loop in run.loops.values()]) == pytest.approx(
        np.array(pvs)[: len(times)], abs=0.01
    )


def test_a_pairing_that_cannot_work_is_warned_of_and_not_tuned():
    tank, pairs = matrix_of(PUBLISHED["tank-inverse"]), ["y1=u1", "y2=u2"]
    checked = lw.check(tank, ["kc=1.5,ti=110", "kc=-0.12,ti=220"], pair=pairs)
    assert checked.present.stable
    assert {"pairing-cannot-work", "weak-in-manual"} <= codes(checked)
    assert "wrong-sign" not in codes(checked)
    with pytest.raises(lw.DeclinedError, match="Pair y1 with u2 and y2 with u1"):
        lw.tune(tank, pair=pairs)
    assert lw.check(matrix_of(PUBLISHED["tank-minimum-phase"]), ["kc=3,ti=30", "kc=2.7,ti=40"]).present.stable


def test_settings_that_are_each_sound_alone_are_found_unstable_together():
    plant = lw.TransferMatrix([["exp(-s)/(5s+1)", "1.6*exp(-s)/(5s+1)"], ["-1.6*exp(-s)/(5s+1)", "exp(-s)/(5s+1)"]])
    assert lw.check(plant["y1", "u1"], "kc=2.5,ti=5").present.ms < 1.7
    assert not lw.check(plant, ["kc=2.5,ti=5"] * 2, pair={"y1": "u1", "y2": "u2"}).present.stable


def test_weak_interaction_is_called_so(column):
    weak = lw.TransferMatrix([["exp(-s)/(5s+1)", "0.1*exp(-s)/(9s+1)"], ["0.3*exp(-s)/(9s+1)", "exp(-s)/(5s+1)"]])
    assert "weak-interaction" in codes(lw.check(weak, ["kc=2,ti=5"] * 2))
    assert "weak-interaction" not in codes(column)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([["1/(s+1)", "2/(5s+1)"], ["3/(9s+1)", "6/(4s+1)"]], "is singular"),
        ([["1/(s+1)", 0], ["3/(9s+1)", 0]], "is singular"),
        ([["1/(s+1)", "2/(5s+1)"], ["3/(9s+1)", "6.001/(4s+1)"]], "nearly singular"),
        ([["1e6/(s+1)", "0.5/(5s+1)"], ["300/(9s+1)", "0.006/(4s+1)"]], "badly scaled"),
        ([["1/(s-1)", "2/(s-1)"], ["3/(9s+1)", "1/(4s+1)"]], "same unstable pole"),
    ],
)
def test_a_hopeless_matrix_is_declined(rows, cause):
    with pytest.raises(lw.DeclinedError, match=cause):
        lw.tune(lw.TransferMatrix(rows))


def test_the_units_do_not_matter_once_the_spans_are_known(column):
    rows = [[(1e3 * gain * (1e-5 if j else 1), *rest) for j, (gain, *rest) in enumerate(row)] for row in WOOD_BERRY]
    plant = matrix_of(rows, spans={"u1": (0, 10), "u2": (0, 1e6)}, time_unit="min")
    first, second = lw.tune(plant, type="pi", compare=False).recommended.controller.pids.values()
    usual = [pid.ki for pid in column["optimal-pi"].controller.pids.values()]
    assert [1e3 * first.ki, 1e-2 * second.ki] == pytest.approx(usual, rel=0.03)


@pytest.fixture(scope="module")
def decoupled():
    return lw.tune("wood-berry", decouple=True, type="pi", compare=False)


def test_the_lead_lag_decoupler_is_the_ratio_of_the_paths(decoupled):
    design = decoupled.recommended
    found = {(source, target): tuple(vars(each).values()) for source, target, each in design.controller.decoupler}
    assert found["steam", "reflux"] == pytest.approx((18.9 / 12.8, 16.7, 21, 2), rel=5e-3)
    assert found["reflux", "steam"] == pytest.approx((6.6 / 19.4, 14.4, 10.9, 4), rel=5e-3)
    # Each loop then has the margins of its own path alone.
    for name, op, pid in design.controller.loops:
        assert design.loop_margins[name].ms == pytest.approx(lw.margins(decoupled.model[name, op], pid).ms, rel=2e-3)
    assert design.runs[0][1].loops["bottom"].peak_error < 1e-3
    left = design.details["decoupler_gain"]["crosstalk"]
    assert left == sorted(left)
    assert left[0] < 0.01 < left[1] < left[-1] < 0.6


def test_the_nonlinear_model_has_johanssons_linearisation():
    tank = lw.load_model("quadruple-tank")
    rest, levels = tank.rest, tank.states
    assert (rest["h1"], rest["h2"]) == pytest.approx((12.4, 12.7))
    lag = 28 / 0.071 * np.sqrt(2 * 12.4 / 981)
    assert (tank.linear["h1", "v1"].gain, *tank.linear["h1", "v1"].time_scales) == pytest.approx(
        (0.7 * 3.33 * lag / 28, lag, 2)
    )
    assert tank.linear["h1", "v2"].time_scales[1] == pytest.approx(28 / 0.071 * np.sqrt(2 * levels["h3"] / 981))
    assert lw.check(tank, ["kc=3,ti=30", "kc=2.7,ti=40"]).interaction.rga[0, 0] == pytest.approx(0.42 / 0.3)


def test_a_nonlinear_run_agrees_with_scipy():
    from scipy.integrate import solve_ivp

    rates = {"a": "p - sqrt(a) + 0.5*(b - a)", "b": "q^2 - sqrt(b) + 0.5*(a - b)"}
    tanks = lw.MultivariableModel(rates, inputs=["p", "q"], outputs=["a", "b"], operating_point={"a": 4, "b": 3})
    controller = lw.Multiloop([("b", "q", lw.PID(0.3, 0.1)), ("a", "p", lw.PID(1, 0.5))])
    run = lw.simulate(tanks, controller, lw.Scenario(setpoints={"a": lw.Step(2)}, upsets={"q": lw.Step(0.2)}))

    def by_hand(time, x):
        a, b, p, q = x[0], x[1], x[2] + (6 - x[0]), x[3] + 0.3 * (3 - x[1]) + 0.2
        return [p - a**0.5 + 0.5 * (b - a), q**2 - b**0.5 + 0.5 * (a - b), 0.5 * (6 - a), 0.1 * (3 - b)]

    times = np.linspace(0.5, 20, 8)
    expected = solve_ivp(by_hand, (0, 20), [4, 3, 2.5, (3**0.5 - 0.5) ** 0.5], t_eval=times, rtol=1e-9, atol=1e-9).y
    assert [run.loops["a"].at(times).pv, run.loops["b"].at(times).pv] == pytest.approx(expected[:2], abs=1e-5)


def test_the_linearising_reference_moves_each_pv_alone():
    from loopwright.simulation.system_simulator import simulate_system
    from loopwright.tuning.together.emulation import linearised_loop

    rates = {"a": "p + 0.3*q - sqrt(a)", "b": "q^2 - b + c", "c": "a - c"}
    plant = lw.MultivariableModel(rates, inputs=["p", "q"], outputs=["c", "b"], operating_point={"c": 4, "b": 6})
    run = simulate_system(linearised_loop(plant, [2, 3], limited=False), {"sp": [lw.Step(0.5)]}, 10)
    time = np.array([1.0, 4, 9])
    assert run.at("pv", time) == pytest.approx(4 + 0.5 * (1 - (1 + time / 2) * np.exp(-time / 2)), abs=1e-5)
    assert run.at("pv_2", time) == pytest.approx([6] * 3, abs=1e-5)
    with pytest.raises(lw.DeclinedError, match="inverse response"):
        linearised_loop(lw.TransferMatrix([["1/(s+1)", "2/(s+1)^2"], ["2/(s+1)^2", "1/(s+1)"]]), [1, 1], limited=False)


def test_emulation_of_lags_without_interaction_gives_the_pi_that_cancels_them():
    plant = lw.TransferMatrix([["2/(10s+1)", 0], [0, "-0.5/(4s+1)"]])
    pids = lw.tune(plant, method="emulation", type="pi", tau_cl=5, compare=False).recommended.controller.pids
    assert [pid.standard[:2] for pid in pids.values()] == [
        pytest.approx((10 / 2 / 5, 10), rel=0.02),
        pytest.approx((4 / -0.5 / 5, 4), rel=0.02),
    ]
