import numpy as np
import pytest

import loopwright as lw


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        # The examples of Skogestad (2003).
        ("1/((s+1)(0.2s+1))", 1, "exp(-0.1*s)/(1.1*s+1)"),
        ("(1-0.3s)(0.08s+1)/((2s+1)(s+1)(0.4s+1)(0.2s+1)(0.05s+1)^3)", 1, "exp(-1.47*s)/(2.5*s+1)"),
        ("(1-0.3s)(0.08s+1)/((2s+1)(s+1)(0.4s+1)(0.2s+1)(0.05s+1)^3)", 2, "exp(-0.77*s)/((2*s+1)*(1.2*s+1))"),
        ("2(15s+1)/((20s+1)(s+1)(0.1s+1)^2)", 2, "1.5*exp(-0.05*s)/((s+1)*(0.15*s+1))"),
        ("1/(s+1)^4", 2, "exp(-1.5*s)/((1.5*s+1)*(s+1))"),
        ("1/(s(s+1)^2)", 2, "exp(-0.5*s)/(s*(1.5*s+1))"),
        ("1/((s+1)(4s^2+0.4s+1))", 2, "exp(-1*s)/(4*s^2+0.4*s+1)"),
        ("1/((s-1)(0.1s+1))", 1, "exp(-0.1*s)/(s-1)"),
    ],
)
def test_half_rule(text, order, expected):
    assert str(lw.reduce(lw.tf(text), order)) == expected


@pytest.mark.parametrize(
    ("text", "lag", "delay"),
    [("0.57exp(-18.7s)/(8.6s+1)^2", 12.72, 23.2), ("1/(s+1)^20", 4.95, 15.67), ("(1-s)/(s+1)^3", 1.61, 2.25)],
)
def test_frequency_fit_is_near_the_models_of_he_et_al(text, lag, delay):
    model = lw.reduce(lw.tf(text), 1, "frequency-fit")
    assert (model.denominator[0], model.delay) == pytest.approx((lag, delay), rel=0.06)


@pytest.mark.parametrize(
    ("text", "phase_crossover"),
    [("1/(s+1)^6", 0.58), ("-3/(s(s+1)^2)", 1.0), ("1/((0.5s+1)(4s^2+0.4s+1))", 0.67), ("1/((s-1)(0.1s+1)^2)", 8.9)],
)
def test_second_order_frequency_fit_beats_the_half_rule(text, phase_crossover):
    plant, frequencies = lw.tf(text), np.linspace(0.02, 1, 30) * phase_crossover
    errors = [
        np.abs(
            lw.reduce(plant, 2, method).frequency_response(frequencies) / plant.frequency_response(frequencies) - 1
        ).max()
        for method in ("frequency-fit", "half-rule")
    ]
    assert errors[0] < min(errors[1], 0.1)


def test_too_many_lasting_poles():
    with pytest.raises(lw.DeclinedError, match="2 poles that do not die away"):
        lw.reduce(lw.tf("1/(s^2(s+1))"), 1)
