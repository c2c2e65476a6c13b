import math

import pytest

import loopwright as lw

LAG = "2exp(-3s)/(10s+1)"
ULTIMATE = "1/(s+1)^3"  # Ku = 8, and Tu = 2π/√3
PERIOD = 2 * math.pi / math.sqrt(3)


def design(text, method, type, **options):
    return lw.tune(text, method=method, type=type, **options)[f"{method}-{type}"]


@pytest.mark.parametrize(
    ("text", "method", "type", "expected"),
    [
        (LAG, "ziegler-nichols", "p", (1.6667, math.inf, 0)),
        (LAG, "ziegler-nichols", "pi", (1.5, 10, 0)),
        (LAG, "ziegler-nichols", "pid", (2, 6, 1.5)),
        (ULTIMATE, "ziegler-nichols-ultimate", "pi", (3.6, PERIOD / 1.2, 0)),
        (ULTIMATE, "ziegler-nichols-ultimate", "pid", (4.8, PERIOD / 2, PERIOD / 8)),
        (ULTIMATE, "tyreus-luyben", "pi", (2.5, 2.2 * PERIOD, 0)),
        (ULTIMATE, "tyreus-luyben", "pid", (8 / 2.2, 2.2 * PERIOD, PERIOD / 6.3)),
        (LAG, "cohen-coon", "pi", (1.5417, 6.18, 0)),
        (LAG, "cohen-coon", "pid", (2.3472, 6.5844, 1.0345)),
        (LAG, "imc", "pi", (0.55556, 10, 0)),
        (LAG, "imc", "pid", (0.76667, 11.5, 1.3043)),
        ("0.2exp(-7.4s)/s", "imc", "pi", (0.29561, 51.8, 0)),
        # Skogestad (2003), Tables 3 and 4; the PID's series form is 0.5, 1.5, 1.
        ("exp(-s)/s", "simc", "pi", (0.5, 8, 0)),
        ("1/((s+1)(0.2s+1))", "simc", "pi", (5.5, 0.8, 0)),
        ("1/(s+1)^4", "simc", "pid", (0.83333, 2.5, 0.6)),
        # Åström and Hägglund (2004), the balanced example.
        ("exp(-1.42s)/(2.9s+1)", "amigo", "pid", (1.119, 2.398, 0.619)),
        ("exp(-1.42s)/(2.9s+1)", "amigo", "pi", (0.414, 2.654, 0)),
        ("exp(-s)/s", "amigo", "pid", (0.45, 8, 0.5)),
        # Koo et al. (2001), Table 6.
        ("31.54exp(-86.81s)/(358.85s+1)", "itae-setpoint", "pi", (0.0682, 362.44, 0)),
        # Seborg, Edgar and Mellichamp's example of the ITAE load rule.
        ("1.54exp(-1.07s)/(5.93s+1)", "itae-load", "pi", (2.97, 2.75, 0)),
        ("exp(-s)/(s+1)", "itae-load", "pid", (1.357, 1 / 0.842, 0.381)),
        ("exp(-s)/(s+1)", "itae-setpoint", "pid", (0.965, 1 / 0.6495, 0.308)),
    ],
)
def test_published_settings(text, method, type, expected):
    assert design(text, method, type).controller.standard == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("gain", "lag", "delay", "kp", "ki"),
    [
        (0.57, 12.72, 23.2, 0.4719, 0.0408),
        (1, 2.72, 7.69, 0.1735, 0.0680),
        (1, 4.95, 15.67, 0.1550, 0.0331),
        (1, 1.61, 2.25, 0.3511, 0.2468),
        (1, 1.01, 2.89, 0.1715, 0.1807),
    ],
)
def test_gain_phase_margin_rule_against_he_et_al(gain, lag, delay, kp, ki):
    pid = design(lw.tf([gain], [lag, 1], delay=delay), "gain-phase-margin", "pi").controller
    assert (pid.kp, pid.ki) == pytest.approx((kp, ki), rel=2e-3)


def test_gain_phase_margin_rule_keeps_its_promise():
    margins = design(LAG, "gain-phase-margin", "pi").margins
    assert (margins.gain_margin, margins.phase_margin_deg) == pytest.approx((3, 45), rel=0.1)


def test_imc_gives_the_asked_time_constant():
    assert design("-2/(10s+1)", "imc", "pi", tau_cl=4).setpoint.iae == pytest.approx(4)


def test_a_rule_says_when_it_is_out_of_range_or_does_not_apply():
    assert design(LAG, "cohen-coon", "pi").details["in_range"]
    assert "Outside the rule's range" in design("exp(-3s)/(s+1)", "cohen-coon", "pi").warnings[0]
    for text, method in (("exp(-s)/s", "cohen-coon"), ("1/(s+1)", "ziegler-nichols"), ("exp(-0.1s)/(s-1)", "simc")):
        with pytest.raises(lw.DeclinedError, match="does not apply"):
            lw.tune(text, method=method)
