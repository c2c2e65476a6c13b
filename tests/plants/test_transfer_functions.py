import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import loopwright as lw

S = 1j * np.array([0.03, 0.4, 2.5])
LAG = 2 * np.exp(-3 * S) / (10 * S + 1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *(
            (text, LAG)
            for text in [
                "2*exp(-3*s)/(10*s+1)",
                "2e^(-3s)/(10s+1)",
                "2e^-3s/(10s+1)",
                "2*e^-3*s/(1+10*s)",
                "2 e^{-3 s} / [10 s + 1]",
                "G(s) = 2/(10s+1) exp(-3s)",
                "2/(10*S+1)*EXP(-s*3)",
                "0.2·e**(−3s)/(s+.1)",
                "2/(exp(3s)*(1e1*s+1))",
            ]
        ),
        ("-2/(s+1)^3", -2 / (S + 1) ** 3),
        ("(s+1)^-2", 1 / (S + 1) ** 2),
        ("1/(s²+0.2s+1)", 1 / (S**2 + 0.2 * S + 1)),
        ("1/s(s+1)", 1 / (S * (S + 1))),
        ("1/(s+1)(2s+1)", 1 / ((S + 1) * (2 * S + 1))),
        ("1/10s", 0.1 / S),
        ("1/(-s^2+1)", 1 / (1 - S**2)),
        ("3/(s+1)-2/(0.1s+1)", 3 / (S + 1) - 2 / (0.1 * S + 1)),
        ("1/(s^2+sqrt(2)s+2^3^0)", 1 / (S**2 + np.sqrt(2) * S + 2)),
        ("exp(-s/2)", np.exp(-S / 2)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_text_as_people_type_it(text, expected):
    plant = lw.tf(text)
    assert plant.frequency_response(S.imag) == pytest.approx(expected, rel=1e-10)
    assert lw.tf(plant.exact_text()) == plant
    assert lw.tf(str(plant)).frequency_response(S.imag) == pytest.approx(expected, rel=5e-3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "Expected a number"),
        ("2/(s+1", r"Expected '\)' at the end"),
        ("K/(s+1)", "Unknown name 'K' at character 1"),
        ("2,5/(s+1)", "decimals with a point"),
        ("(s+1)^3", "improper"),
        ("0/(s+1)", "gain is zero"),
        ("1/(s-s)", "divides by zero"),
        ("exp(3s)/(s+1)", "dead time is negative"),
        ("exp(-3)/(s+1)", "no s"),
        ("exp(-s^2)", "not a dead time"),
        ("exp(-s)+exp(-2s)", "different dead times"),
        ("1/s^0.5", "whole number"),
        ("1/(1/2s+1)", "unclear"),
        ("1/(s+1)^1000000000", "limit of 40"),
        ("9^9^9^9/(s+1)", "not finite"),
        ("1/(1e200s+1)", "too extreme"),
        ("(" * 500 + "s" + ")" * 500, "nested too deeply"),
        ("1+" * 1000 + "1", "Too many operations"),
        ("1" * 20_000, "longer than"),
        ("__import__('os')", "Unknown name"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_text_names_its_cause(text, cause):
    with pytest.raises(lw.InputError, match=cause):
        lw.tf(text)


PIECES = [
    "s",
    "exp",
    "sqrt",
    "e",
    "(",
    ")",
    "(",
    ")",
    "^",
    "*",
    "/",
    "+",
    "-",
    "0",
    "1",
    "2.5",
    "1e99",
    "1e-99",
    "²",
    " ",
    "{",
    ",",
    "(s+1)",
    "\0",
]


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(st.one_of(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), st.text(max_size=12)))
def test_damaged_text_gives_a_plant_or_a_message(text):
    try:
        outcome = lw.tf(text)
    except lw.InputError as error:
        outcome = error
    assert np.isfinite(outcome.gain) if isinstance(outcome, lw.TransferFunction) else outcome.remedy


@pytest.mark.parametrize(
    ("above", "below"), [([2], [10, 1]), ([-1, 3], [1, 3, 3, 1, 0]), ([1, 2], [4, 1]), ([1e-3], [1e9, 3e6, 3e3, 1])]
)
@pytest.mark.parametrize(
    "make",
    [
        control.tf,
        lambda *p: control.ss(control.tf(*p)),
        signal.lti,
        lambda *p: signal.lti(*p).to_zpk(),
        lambda *p: signal.lti(*p).to_ss(),
    ],
)
def test_systems_of_other_libraries(above, below, make):
    plant = lw.tf(make(above, below), delay=0.5)
    assert plant.frequency_response(S.imag) == pytest.approx(
        np.polyval(above, S) / np.polyval(below, S) * np.exp(-S / 2)
    )
    assert (len(plant.zeros), plant.integrators) == (len(above) - 1, below[-1] == 0)


def test_dense_state_space_gains_no_false_zeros():
    system = control.similarity_transform(
        control.ss(control.tf([2], [1, 3, 2, 0])), np.random.default_rng(0).normal(size=(3, 3))
    )
    plant = lw.tf(system)
    assert (len(plant.zeros), plant.integrators, plant.gain) == (0, 1, pytest.approx(1))


@pytest.mark.parametrize(
    "system", [control.tf([1], [1, 1], 0.1), signal.dlti([1], [1, 0.5]), control.rss(2, 2, 2), object()]
)
def test_unusable_systems_are_refused(system):
    with pytest.raises(lw.InputError):
        lw.tf(system)


def test_equal_lags_stay_real():
    assert str(lw.tf("1/(s+1)^20")) == "1/(s+1)^20"
    assert str(lw.tf("1/((3s+1)^3*(0.1s+1)^2)")) == "1/((3*s+1)^3*(0.1*s+1)^2)"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_model_file(tmp_path, encoding):
    path = tmp_path / "model.toml"
    path.write_text(
        'format = 1\r\nname = "Kühler"\r\ntime_unit = "minutes"\r\ndelay = 1\r\ntransfer_function = "2e^-2s/(10s+1)"',
        encoding,
    )
    assert lw.load_model(path) == lw.tf([2], [10, 1], delay=3, time_unit="min")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('transfer_funtion = "1/s"', "Did you mean transfer_function"),
        ('format = 2\ntransfer_function = "1/s"', "newer"),
        ("transfer_function = 1/s", "not valid TOML.*line 1"),
        ('transfer_function = "1/s"\ndelay = -1', "'delay'"),
        ('transfer_function = "1/s"\ntime_unit = "week"', "time unit"),
        ("", "transfer_function"),
    ],
)
def test_bad_model_file(tmp_path, content, cause):
    (tmp_path / "model.toml").write_text(content)
    with pytest.raises(lw.InputError, match=cause):
        lw.load_model(tmp_path / "model.toml")


@pytest.mark.parametrize(
    "poles", [(-1e-9, -1e9), (-3, -3), (-2 + 5j, -2 - 5j), (4j, -4j), (-2, 3), (1e-20, 3e-20), (-1, -1.001), (-5, 5)]
)
def test_the_poles_of_a_quadratic_keep_their_digits(poles):
    found = lw.TransferFunction((1.0,), tuple(np.poly(poles).real)).poles
    assert np.sort_complex(found) == pytest.approx(np.sort_complex(poles), rel=1e-11, abs=0)
