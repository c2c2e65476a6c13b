"""Equations that are driven by a smooth OP or a wandering load, have friction, or start from poor guesses.

Every log is simulated by SciPy or step by step, from equations written out again.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint
from scipy.signal import lsim

import loopwright as lw

SPRING = {"mass": 1.0, "damping": 0.4, "stiffness": 2.0}
HEATER = {"gain": 0.6, "lag": 150.0, "sensor_lag": 24.0}


def model_of(rates, parameters, **guess):
    point = dict.fromkeys([*rates, "u"], 0.0) | guess
    return lw.NonlinearModel(rates, input="u", output="y", parameters=parameters, operating_point=point)


def log_of(time, op, pv, noise):
    return pd.DataFrame({"time (s)": time, "u": op, "y": pv + np.random.default_rng(0).normal(0, noise, len(pv))})


def spring_log(between, seed=1):
    """A sum of sines up to a fifth of the sampling frequency."""
    rng, time, fine = np.random.default_rng(seed), 0.4 * np.arange(300), 0.02 * np.arange(6000)
    waves = np.sin(np.multiply.outer(fine, rng.uniform(0.3, 3, 12)) + rng.uniform(0, 6, 12)).sum(axis=1)
    op = waves[::20]
    felt = {"hold": np.repeat(op, 20), "linear": np.interp(fine, time, op), "spline": waves}[between]
    return log_of(time, op, lsim(([1], list(SPRING.values())), felt, fine, interp=between != "hold")[1][::20], 0.002)


def spring(**guesses):
    return model_of({"y": "v", "v": "(u - damping*v - stiffness*y)/mass"}, SPRING | guesses)


@pytest.mark.parametrize("between", ["hold", "linear", "spline"])
def test_the_data_show_how_the_op_runs_between_rows(between):
    fit = lw.identify(spring_log(between), model=spring(mass=2.0), fit=list(SPRING))
    assert fit.to_dict()["between"] == between
    assert fit.parameters == pytest.approx(SPRING, rel=0.003)


@pytest.mark.slow
def test_between_can_be_given_and_the_validation_follows_it():
    held, smooth = (
        lw.identify(spring_log("spline"), model=spring(), between=between, validate=spring_log("spline", 2))
        for between in ("hold", "spline")
    )
    assert smooth.validation.rms < 0.005 < 0.2 < held.validation.rms
    with pytest.raises(lw.InputError, match="hold, linear or spline"):
        lw.identify(spring_log("hold"), model=spring(), between="cubic")
    with pytest.raises(lw.InputError, match="your own equations"):
        lw.identify(spring_log("hold"), between="spline")


def test_a_stiff_model_follows_a_smooth_op():
    rates = {"y": "v", "v": "(force - damping*v - stiffness*y)/mass", "force": "1e5*(u - force)"}
    assert lw.identify(spring_log("linear"), model=model_of(rates, SPRING), between="linear").rms < 0.0025


def test_a_wandering_load_does_not_bend_the_lags():
    rng, time = np.random.default_rng(1), 4.0 * np.arange(800)
    op = np.repeat([0, *rng.uniform(-20, 40, 7)], 100)
    heat = 0.6 * op + np.cumsum(rng.normal(0, 0.15, 800))
    log = log_of(time, op, lsim(([1], np.polymul([150, 1], [24, 1])), heat, time, interp=False)[1], 0.05)
    rates = {"block": "(gain*u + room - block)/lag", "y": "(block - y)/sensor_lag"}
    model = model_of(rates, {"gain": 1.0, "lag": 100.0, "sensor_lag": 10.0, "room": 0.0})
    fit = lw.identify(log, model=model, fit={"gain": None, "lag": (60, 600), "sensor_lag": (1, 60), "room": None})
    assert "slow-errors" in {finding.code for finding in fit.findings}
    for name, value in HEATER.items():
        assert fit.parameters[name] == pytest.approx(value, rel=0.08)


def test_coulomb_friction_that_sticks():
    truth = {"mass": 9.0, "viscous": 20.0, "coulomb": 3.0}
    op, speed, pv = np.repeat([0, 8, 2, -10, -2, 5, -6, 12, 0, -7], 50).astype(float), 0.0, [0.0]
    for force in np.repeat(op, 40):
        free = speed + 1e-3 * (force - 20 * speed) / 9
        speed = np.sign(free) * max(abs(free) - 1e-3 * 3 / 9, 0.0)
        pv.append(pv[-1] + 1e-3 * speed)
    guesses = {"mass": 3.0, "viscous": 50.0, "coulomb": 30.0}
    model = model_of({"y": "v", "v": "(u - viscous*v - coulomb*sign(v))/mass"}, guesses)
    fit = lw.identify(log_of(0.04 * np.arange(500), op, np.array(pv[:-1:40]), 1e-3), model=model, fit=list(truth))
    assert fit.parameters == pytest.approx(truth, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(10, 0.1, 10, 0.1), (0.1, 10, 10, 10), (10, 10, 0.1, 10), (0.1, 0.1, 10, 0.1)])
def test_guesses_that_are_ten_times_off(factors):
    truth = {"power": 0.005, "convection": 0.005, "sensor_lag": 20.0, "radiation": 3e-11}

    def rates(x, _, heat):
        loss = 0.005 * (x[0] - 294) + 3e-11 * (x[0] ** 4 - 294.0**4)
        return [0.005 * heat - loss, (x[0] - x[1]) / 20]

    op, states = np.repeat([0.0, 60, 20, 100, 40, 0], 60), [[294.0, 294.0]]
    for heat in op[::60]:
        states += odeint(rates, states[-1], 4.0 * np.arange(61), (heat,))[1:].tolist()
    balance = {"h": "power*u - convection*(h - 294) - radiation*(h^4 - 294^4)", "y": "(h - y)/sensor_lag"}
    guesses = {name: value * factor for (name, value), factor in zip(truth.items(), factors, strict=True)}
    log = log_of(4.0 * np.arange(360), op, np.array(states)[:-1, 1], 0.005)
    fit = lw.identify(log, model=model_of(balance, guesses, y=310, h=310, u=30), fit=list(truth))
    assert fit.parameters == pytest.approx(truth, rel=0.03)
