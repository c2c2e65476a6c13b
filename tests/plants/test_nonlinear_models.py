import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import loopwright as lw
from loopwright.expressions.algebra import differentiate, evaluate, solve_for
from loopwright.expressions.graph import Number
from loopwright.expressions.parser import parse
from loopwright.expressions.source import as_text
from loopwright.expressions.symbolic import to_sympy

HEAD = 'input = "u"\noutput = "x"\n'


def expression(text):
    return parse(text, ("x", "y"), "", algebraic=True)


def load(tmp_path, text):
    (tmp_path / "model.toml").write_text(text, encoding="utf-8")
    return lw.load_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    "text",
    [
        "exp(-2/x)*y - sqrt(x)",
        "ln(x)^2/log10(3*x)",
        "-x^2^y + 2^-x",
        "sin(x)*cos(y*x) - tan(x)",
        "asin(x) + acos(x/2)*atan(x)",
        "sinh(x)/cosh(x) + tanh(x) + asinh(x) + atanh(x)",
        "abs(-x)*min(x, y, 3) + max(x, y)",
        "x - (y - x) / (y / x) * pi",
    ],
)
def test_values_and_derivatives_against_sympy(text):
    tree, point = expression(text), {"x": 0.4, "y": 1.3}
    theirs = to_sympy(tree)
    x = next(symbol for symbol in theirs.free_symbols if symbol.name == "x")
    values = {symbol: point[symbol.name] for symbol in theirs.free_symbols}
    assert evaluate(tree, point) == pytest.approx(float(theirs.subs(values)))
    assert evaluate(differentiate(tree, "x"), point) == pytest.approx(float(theirs.diff(x).subs(values)))
    assert evaluate(expression(as_text(tree)), point) == evaluate(tree, point)
    assert pickle.loads(pickle.dumps(tree)) is tree


@pytest.mark.parametrize(
    "text", ["3 - y*exp(-8/x)", "2*exp(x) - y*exp(x)", "y/(1 + x^2)", "7 - asinh(x/2)", "sqrt(-x)"]
)
def test_solving_for_a_variable(text):
    point = {"x": -0.7, "y": 1.3}
    solution = solve_for(expression(text), "x", Number(evaluate(expression(text), point)), point)
    assert evaluate(solution, {"y": 1.3}) == pytest.approx(-0.7)


def test_any_ordinary_name(tmp_path):
    model = load(
        tmp_path,
        'input = "I"\noutput = "θ"\n[parameters]\nE = 2\nlambda = 3\ngamma = 4\nN = 5\ne = 1\nmax = 1\n'
        '[definitions]\nθ = "gamma*S*e*max"\n[derivatives]\nS = "(E*I - max(S, -9))/(lambda + N)"',
    )
    assert model.linearise() == lw.tf([1], [1, 0.125])


def test_a_model_from_sympy_equals_its_file():
    ca, cb, d, k1 = sympy.symbols("CA CB D k1")
    rates = {ca: d * (10 - ca) - k1 * ca - 10 * ca**2, cb: -d * cb + k1 * ca - 100 * cb}
    model = lw.NonlinearModel(
        rates, input=d, output=cb, parameters={k1: 50}, operating_point={cb: 1.05, ca: 2.7, d: 28}
    )
    assert str(model.linearise()) == str(lw.load_model("van-de-vusse").linearise())
    with pytest.raises(lw.InputError, match="gamma"):
        lw.NonlinearModel({ca: sympy.gamma(ca)})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            HEAD + '[parameters]\nrate = 1\n[derivatives]\nx = "u - rat*x"',
            "derivatives.x: Unknown name 'rat' at character 5.*Did you mean rate",
        ),
        (HEAD + '[definitions]\na = "b"\nb = "a + 1"\n[derivatives]\nx = "a"', "circular"),
        (HEAD + "[derivatives]\nx = \"__import__('os').getcwd()\"", "Unknown name"),
        (HEAD + '[derivatives]\nx = "x.real"', "Unexpected"),
        (HEAD + '[derivatives]\nx = "2x"', "sign is missing"),
        (HEAD + '[derivatives]\nx = "min(x)"', "needs 2 arguments"),
        (HEAD + '[derivatives]\nx = "' + "exp(" * 90 + "x" + ")" * 90 + '"', "nested too deeply"),
        (HEAD + '[parameters]\nx = 1\n[derivatives]\nx = "u"', "defined twice"),
        (HEAD + '[parameters]\nk = "fast"\n[derivatives]\nx = "u"', "not a number"),
        (HEAD + '[derivatives]\n"a b" = "u"', "cannot be a name"),
        (HEAD + '[derivatives]\nX = "u"', "output 'x'.*Did you mean X"),
        (HEAD + '[derivative]\nx = "u"\n[parameters]', "Did you mean derivatives"),
        (HEAD + "[derivatives]\n" + "".join(f'x{i} = "u"\n' for i in range(50)), "from 1 to 40"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_models_name_their_place(tmp_path, text, cause):
    with pytest.raises(lw.InputError, match=cause):
        load(tmp_path, text)


def test_definitions_that_double_do_not_explode():
    definitions = {"d0": "x"} | {f"d{i}": f"(d{i - 1} + d{i - 1})/2" for i in range(1, 600)}
    assert lw.NonlinearModel({"x": "u - d599"}, input="u", output="x", definitions=definitions).linearise() == lw.tf(
        "1/(s+1)"
    )


PIECES = ["x", "u", "(", ")", "^", "*", "/", "+", "-", "0", "2", "1e308", ",", "log(", "sqrt(", "min(", "exp(", "abs("]


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_damaged_equations_give_a_plant_or_a_message(text):
    try:
        outcome = lw.NonlinearModel({"x": f"u - {text}"}, input="u", output="x", operating_point={"x": 1}).linearise()
    except lw.LoopwrightError as error:
        outcome = error
    assert np.isfinite(outcome.gain) if isinstance(outcome, lw.TransferFunction) else outcome.remedy


def test_van_de_vusse_has_two_steady_states_and_an_inverse_response():
    about = lw.check(lw.load_model("van-de-vusse"), "kc=10,ti=0.02").to_dict()["model"]
    point = about["operating_point"]
    assert (point["op"], point["states"]["CA"], point["stable"]) == (
        pytest.approx(28.4229, rel=1e-5),
        pytest.approx(2.69688, rel=1e-5),
        True,
    )
    assert [other["op"] for other in about["other_steady_states"]] == pytest.approx([206.4], rel=1e-3)
    assert (about["relative_order"], about["zero_dynamics"]) == (1, "unstable")
    with pytest.raises(lw.DeclinedError, match=r"no steady state at CB = 1\.5.*near 1\.26"):
        lw.load_model("van-de-vusse").linearise(1.5)


@pytest.mark.parametrize(
    ("pv", "expected", "stable"),
    [
        (335, (7.448, 343.790, 355.562), True),
        (345, (5.931, 351.301, 359.739), True),
        (355, (3.684, 354.912, 354.794), False),
        (360, (2.206, 354.832, 347.910), False),
    ],
)
def test_steady_states_of_the_jacketed_reactor(pv, expected, stable):
    point = lw.load_model("wright-reactor").steady_states.at(pv)
    assert (point.states["CA"], point.states["Tj"], point.op) == pytest.approx(expected, abs=6e-4)
    assert point.stable == stable


def test_the_endothermic_reactor_with_either_output():
    model = lw.load_model("mhaskar-reactor")
    assert model.operating_point.states == pytest.approx({"CA": 0.520352, "T": 398.9702}, rel=1e-6)
    composition = model.changed(output="CA").linearise()
    assert (composition.gain, composition.relative_order) == (pytest.approx(-0.002782, rel=1e-3), 2)


@pytest.mark.parametrize("level", [2.001, 2.125, 3, 11])
def test_steady_states_are_followed_over_a_weir(level):
    weir = lw.NonlinearModel(
        {"y": "u - y - sqrt(max(0, y - 2))"}, input="u", output="y", operating_point={"y": 1, "u": 1}
    )
    weir.steady_states.at(2)
    assert weir.steady_states.at(level).op == pytest.approx(level + (level - 2) ** 0.5)


def test_asking_about_an_empty_tank_does_not_hide_the_levels_above():
    tank = lw.load_model("conical-tank")
    assert tank.steady_states.at(0.0).op == pytest.approx(0, abs=1e-6)
    assert tank.steady_states.at(0.04).op == pytest.approx(
        tank.operating_point.op * (0.04 / tank.operating_point.pv) ** 0.5
    )
