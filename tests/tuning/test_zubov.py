"""Zubov tuning, against the paper's gains, the Riccati equation and SciPy's integrator."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import solve_continuous_are
from scipy.optimize import minimize

import loopwright as lw


@pytest.fixture(scope="module")
def reactor():
    return lw.load_model("van-de-vusse")


def state_design(reactor, *moves, **options):
    return lw.tune(reactor, method="zubov", type="state", moves=moves, effort_weight=1e-5, **options).designs[0]


def reactor_cost(reactor, law, start, own=()):
    """`law` gives the change in D, and the controller's rates, from the changes in CA and CB and its states."""
    final = reactor.operating_point

    def rates(_, x):
        u, changes = law(x[0] - final.states["CA"], x[1] - 1.05, *x[3:])
        d, (ca, cb) = final.op + u, x[:2]
        return [
            d * (10 - ca) - 50 * ca - 10 * ca**2,
            -d * cb + 50 * ca - 100 * cb,
            (cb - 1.05) ** 2 + 1e-5 * u**2,
            *changes,
        ]

    first = [*reactor.steady_states.at(start).states.values(), 0, *own]
    return solve_ivp(rates, (0, 1), first, "LSODA", rtol=1e-10, atol=1e-14).y[2, -1]


@pytest.mark.parametrize(
    ("start", "order", "gains"),
    [
        (0.95, 2, (46.436, 57.327)),
        (0.95, 4, (50.98, 75.92)),
        (0.95, 6, (50.99, 76.27)),
        (1.2, 2, (46.436, 57.327)),
        (1.2, 4, (32.806, 25.411)),
        (1.2, 6, (32.480, 24.578)),
        (1.2, None, (32.477, 24.566)),
    ],
)
def test_the_papers_gains(reactor, start, order, gains):
    design = state_design(reactor, (start, 1.05), order=order)
    assert tuple(design.controller.gains.values()) == pytest.approx(gains, rel=1e-3)
    p1, p2 = design.controller.gains.values()
    true = reactor_cost(reactor, lambda x1, x2: (-p1 * x1 - p2 * x2, ()), start)
    assert design.details["simulated_cost"] == pytest.approx(true, rel=1e-6)
    assert ("is off by" in " ".join(design.warnings)) == (abs(design.details["cost"] / true - 1) > 1e-3)


def test_order_two_is_the_riccati_solution(reactor):
    """The gains are given as a controller of the user's own, so that the search starts far from the answer."""
    final = reactor.operating_point
    ca, d = final.states["CA"], final.op
    a, b = np.array([[-d - 50 - 20 * ca, 0], [50, -d - 100]]), np.array([[10 - ca], [-1.05]])
    riccati = solve_continuous_are(a, b, np.diag([0, 1]), 1e-5)
    own = lw.CustomController("-p1*CA - p2*CB", settings={"p1": 5, "p2": 5}, plant_states=("CA", "CB"))
    design = lw.tune(reactor, controller=own, moves=[(1.2, 1.05)], effort_weight=1e-5, order=2).recommended
    start = np.subtract(*(list(point.states.values()) for point in (reactor.steady_states.at(1.2), final)))
    assert list(design.controller.settings.values()) == pytest.approx((b.T @ riccati)[0] / 1e-5, rel=1e-3)
    assert design.details["cost"] == pytest.approx(start @ riccati @ start, rel=1e-7)


def test_state_feedback_has_the_margins_of_an_lqr(reactor):
    design = state_design(reactor, (1.2, 1.05), order=2)
    assert design.ms == pytest.approx(1, abs=1e-6)
    assert design.margins.phase_margin_deg >= 60
    assert [response.metrics.final_error for response in design.move_responses.values()] == [0, 0]


def test_the_pi_is_the_optimum_of_an_independent_simulation(reactor):
    held = reactor.steady_states.at(1.15).op - reactor.operating_point.op
    design = lw.tune(reactor, method="zubov", type="pi", moves=[(1.15, 1.05)], effort_weight=1e-5).designs[0]

    def cost(logs):
        kp, ki = np.exp(logs)
        return 1e4 * reactor_cost(reactor, lambda _, x2, integral: (integral - kp * x2, [-ki * x2]), 1.15, [held])

    best = minimize(cost, np.log([60, 3000]), method="Nelder-Mead", options={"xatol": 1e-3})
    assert (design.controller.kp, design.controller.ki) == pytest.approx(np.exp(best.x), rel=5e-3)
    assert design.details["cost"] == pytest.approx(best.fun / 1e4, rel=1e-3)


def test_a_controller_of_ones_own_gives_the_same_pi(reactor, run, tmp_path):
    (tmp_path / "own.toml").write_text(
        'output = "k*e + z"\n[derivatives]\nz = "r*e + excess"\n[settings]\nk = 20\nr = 900\n'
    )
    common = ["van-de-vusse", "--move", "1.15:1.05", "--effort-weight", "1e-5", "--json"]
    own = json.loads(
        run("tune", *common, "--controller", tmp_path / "own.toml", "--save", tmp_path / "own.json").output
    )
    pi = json.loads(run("tune", *common, "--method", "zubov", "--type", "pi").output)["designs"][0]
    settings = own["designs"][0]["controller"]["settings"]
    assert (settings["k"], settings["r"]) == pytest.approx((pi["controller"]["kp"], pi["controller"]["ki"]), rel=1e-3)
    assert own["designs"][0]["ms"] == pytest.approx(pi["ms"], rel=1e-3)
    assert lw.load_design(tmp_path / "own.json")[0].settings == settings


def test_the_series_of_a_filtered_pid_on_exponentials_is_its_cost():
    details = lw.tune(lw.load_model("mhaskar-reactor"), method="zubov", type="pid", order=6).designs[0].details
    assert details["solved_by"] == "series"
    assert details["cost"] == pytest.approx(details["simulated_cost"], rel=1e-6)


def test_bounds_and_several_moves(reactor):
    design = state_design(reactor, (1.2, 1.05), (0.95, 1.05), bounds={"CB": (0, 20)})
    p1, p2 = design.controller.gains.values()
    costs = [
        sum(reactor_cost(reactor, lambda x1, x2, p=p: (-p * x1 - 20 * x2, ()), s) for s in (1.2, 0.95))
        for p in p1 * np.array([1, 0.99, 1.01])
    ]
    assert (p2, design.details["active_bounds"]) == (pytest.approx(20), ["CB high"])
    assert design.details["cost"] == pytest.approx(costs[0], rel=1e-3)
    assert costs[0] < min(costs[1:])
    pi = lw.tune(reactor, method="zubov", type="pi", bounds={"kc": (0, 40), "ti": (0.02, 1)}, ms=1.3).designs[0]
    assert (pi.controller.kp <= 40.001, pi.controller.standard.ti >= 0.01999, pi.ms <= 1.301) == (True, True, True)


@pytest.mark.parametrize("order", [None, 8, 9])
def test_a_diverging_series_falls_back_to_simulation(order):
    """With x' = u - atan(x), the series in x has a radius of 1."""
    plant = lw.NonlinearModel({"x": "u - 3*atan(x)"}, input="u", output="x")
    design = lw.tune(plant, type="state", method="zubov", moves=[(4, 0)], effort_weight=1, order=order).designs[0]

    def cost(gain):
        return solve_ivp(
            lambda _, x: [-gain * x[0] - 3 * np.arctan(x[0]), (1 + gain**2) * x[0] ** 2], (0, 50), [4, 0], rtol=1e-9
        ).y[1, -1]

    best = minimize(lambda p: cost(p[0]), [0.5], method="Nelder-Mead")
    assert design.details["simulated_cost"] == pytest.approx(cost(design.controller.gains["x"]), rel=1e-5)
    assert design.details["solved_by"] == "simulation"
    assert design.details["cost"] == pytest.approx(best.fun, rel=1e-4)
    assert "fell back to simulation" in design.notes[0]


def test_the_order_is_raised_when_that_is_enough(reactor):
    design = state_design(reactor, (0.45, 1.05))
    assert (design.details["order"] > 6, design.details["rejected"][0]["order"]) == (True, 6)
    assert "order was raised" in design.notes[0]


def test_sweeps(run):
    common = ["van-de-vusse", "--type", "state", "--method", "zubov", "--move", "1.2:1.05", "--effort-weight", "1e-5"]
    done = run(
        "tune", *common, "--sweep", "order=2,4", "--sweep", "step=0.1,-5", "--sweep", "effort-weight=1e-5,1", "--json"
    )
    sweeps = json.loads(done.output)["designs"][0]["details"]["sweeps"]
    assert [point["settings"]["CA"] for point in sweeps["order"]] == pytest.approx([46.436, 32.806], rel=1e-3)
    assert (sweeps["step"][0]["settings"]["CB"], "declined" in sweeps["step"][1]) == (
        pytest.approx(76.27, rel=1e-3),
        True,
    )
    assert [point["settings"]["CA"] for point in sweeps["effort-weight"]] == pytest.approx([32.48, 0], abs=0.01)


def test_tune_says_whether_the_move_is_proved(run):
    assert "inside a proved one" in run("check", "mhaskar-reactor", "--pid", "kc=4.7,ti=0.2").words
    limited = lw.check(lw.load_model("mhaskar-reactor"), "kc=4.7,ti=0.2", op_range=(485, 517))
    assert limited.moves_proved is False


def test_a_dead_time_is_a_fraction_in_the_series_and_exact_in_the_cost():
    design = lw.tune("exp(-s)/(4*s+1)", method="zubov", type="pi", effort_weight=0.5).designs[0]
    # Parseval's theorem gives the cost from the exact frequency response.
    s = 1j * np.geomspace(1e-5, 1e4, 200_000)

    def cost(gains):
        law = gains[0] + gains[1] / s
        error = 1 / (s * (1 + law * np.exp(-s) / (4 * s + 1)))
        return np.trapezoid(abs(error) ** 2 + 0.5 * abs(law * error - 1 / s) ** 2, s.imag) / np.pi

    own = design.controller.kp, design.controller.ki
    assert (design.details["solved_by"], design.details["simulated_cost"]) == ("series", pytest.approx(cost(own), 1e-3))
    assert cost(own) < 1.001 * minimize(cost, own, method="Nelder-Mead").fun
    with pytest.raises(lw.DeclinedError, match="behind a dead time"):
        lw.tune(lw.load_model("van-de-vusse").changed(delay=0.01), method="zubov", type="state")


@pytest.mark.parametrize(
    ("move", "solved_by"), [((2, 1.5), "series"), ((1, 0), "series"), ((-1, 1), "simulation")], ids=str
)
def test_a_kink_matters_only_where_the_move_reaches_it(move, solved_by):
    model = lw.NonlinearModel({"x": "u - x - 0.2*abs(x)*x"}, input="u", output="x")
    design = lw.tune(model, method="zubov", type="pi", moves=[move], effort_weight=0.1).designs[0]
    pid, (start, end) = design.controller, move
    first, last = (x + 0.2 * abs(x) * x for x in move)

    def rates(_, state):
        x, integral, _ = state
        u = first + pid.kp * (end - x) + integral
        return u - x - 0.2 * abs(x) * x, pid.ki * (end - x), (end - x) ** 2 + 0.1 * (u - last) ** 2

    cost = solve_ivp(rates, (0, 60), [start, 0, 0], rtol=1e-9, atol=1e-12).y[2, -1]
    assert (design.details["solved_by"], design.details["cost"]) == (solved_by, pytest.approx(cost, 2e-3))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('output = "k*q"\n[settings]\nk=1', "Unknown name"),
        ("[settings]\nk=1", "no output"),
        ("output = 3", "wrong kind"),
        ('output="k*e"\n[settings]\nk="a"', "not a number"),
        ('output="e"\n[settings]\ne=1', "cannot be a name"),
    ],
)
def test_a_bad_controller_file(run, tmp_path, text, words):
    (tmp_path / "own.toml").write_text(text)
    done = run("tune", "van-de-vusse", "--controller", tmp_path / "own.toml")
    assert (done.status, words in done.error) == (2, True), done.error


def test_a_scan_is_allowed_for_and_some_integral_action_is_kept():
    assert lw.tune("1/((s+1)*(0.2*s+1))", method="zubov", type="pi", scan=0.5).recommended.margins.peak < 1.601
    level = lw.NonlinearModel({"x": "u/10"}, input="u", output="x")
    for_loads = lw.tune(level.linearise(), method="optimal", type="pi").recommended.controller.standard.ti
    design = lw.tune(level, method="zubov", type="pi", moves=[(0, 1)]).designs[0]
    assert design.controller.standard.ti == pytest.approx(10 * for_loads, rel=0.05)
    assert "no integral action" in design.notes[-1]


def test_it_is_shown_but_not_recommended_unasked():
    result = lw.tune(lw.load_model("mhaskar-reactor"), type="pi")
    assert result["zubov-pi"].load.iae < result.recommended.load.iae
