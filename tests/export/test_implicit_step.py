"""Random controllers of every kind through saturating moves, against a root finder on hand-written equations."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import root

import loopwright as lw

REST_PV, REST_OP, LOW, HIGH = 4.0, 2.0, 1.5, 2.6
CUBIC = "(e - f) + (e - f)^3"
SCANS, SECOND_STEP = 40, 20
TANK = lw.NonlinearModel({"y": "(q - sqrt(y))/2"}, input="q", output="y", operating_point={"y": REST_PV})


@dataclass
class Reference:
    """A controller, and its equations written again: `demand(x, r, y)` and `rates(x, r, y, u, excess)`."""

    controller: lw.Controller
    start: list[float]
    demand: Callable
    rates: Callable
    on_step: Callable = lambda x, r, y: x

    def step(self, before, r, y, scan):
        """Solve x = before + scan × rates(x). The limit's corners are found by trying each side of them."""

        def residual(x, choose):
            demand = self.demand(x, r, y)
            return x - before - scan * np.array(self.rates(x, r, y, choose(demand), choose(demand) - demand))

        for side in (float, lambda _: HIGH, lambda _: LOW, limited):
            for method in ("hybr", "lm"):
                x = root(residual, before, (side,), method, tol=1e-13).x if len(before) else before
                if np.abs(residual(x, limited)).max(initial=0) < 1e-8 * (1 + np.abs(x).max(initial=0)):
                    return x
        raise AssertionError("the root finder failed")

    def outputs(self, setpoints, pvs, scan):
        x, last = np.array(self.start, dtype=float), REST_PV
        for r, y in zip(setpoints, pvs, strict=True):
            x = self.step(np.array(self.on_step(x, last, y)) if r != last else x, r, y, scan)
            last = r
            yield limited(self.demand(x, r, y))


def limited(demand):
    return min(max(demand, LOW), HIGH)


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def filter_time(rng, scan):
    return scan * between(rng, 1e-3, 1e2)


def pid(rng, scan, filter):
    kp, ki, kd = between(rng, 0.7, 8), between(rng, 0.05, 3), between(rng, 0.05, 3)
    tf, tracking, b, c = filter_time(rng, scan), filter_time(rng, scan), rng.uniform(0.5, 1), rng.uniform()
    controller = lw.PID(kp, ki, kd, tf, filter, b, c, tracking_time=tracking)
    integral = REST_OP - kp * (b - 1) * REST_PV

    def derivative(x, r, y):
        return (c * r - y - x[1]) / tf

    if filter == "derivative":
        return Reference(
            controller,
            [integral, (c - 1) * REST_PV],
            lambda x, r, y: kp * (b * r - y) + x[0] + kd * derivative(x, r, y),
            lambda x, r, y, u, excess: [ki * (r - y) + excess / tracking, derivative(x, r, y)],
        )
    # Other states than the product's: the derivative's own lag, and a second one on P + I.
    return Reference(
        controller,
        [integral, (c - 1) * REST_PV, REST_OP],
        lambda x, r, y: x[2] + kd * derivative(x, r, y),
        lambda x, r, y, u, excess: [
            ki * (r - y) + excess / tracking,
            derivative(x, r, y),
            (kp * (b * r - y) + x[0] - x[2]) / tf,
        ],
    )


def error_squared(rng, _, structure):
    kp, ki, beta = between(rng, 0.5, 4), between(rng, 0.05, 20), between(rng, 0.1, 5)

    def demand(x, r, y):
        factor = 1 + beta * abs(r - y)
        return REST_OP + factor * kp * (r - y) + (factor if structure == "sum" else 1) * x[0]

    def rates(x, r, y, u, excess):
        return [ki * (r - y) * (1 + beta * abs(r - y) if structure == "integrand" else 1) + excess * ki / kp]

    return Reference(lw.ErrorSquaredPI(kp, ki, beta, structure), [0], demand, rates)


def time_varying(rng, scan, has_lead):
    delay, lead = between(rng, 0.2, 1), 10 * filter_time(rng, scan) if has_lead else 0.0
    schedule = lw.TimeVaryingPID(0.5, 0.12, delay, rng.uniform(0.7, 0.95), rng.uniform(0.3, 0.8) / delay)
    first_ki = schedule.frequency**2 / schedule.rate

    def pi(x, r, y):
        clock, old_error, integral, bias, _ = x
        gains = schedule.at(clock)
        return bias + gains.kp * (r - y - old_error) + gains.ki * integral

    def rates(x, r, y, u, excess):
        brake = np.clip(excess / (delay / 10) / first_ki, -abs(r - y), abs(r - y))
        return [1, 0, r - y + brake, 0, (pi(x, r, y) - x[4]) / (lead / 10) if lead else 0]

    return Reference(
        replace(schedule, second_lag=lead),
        [delay, 0, 0, REST_OP, REST_OP],
        lambda x, r, y: 10 * pi(x, r, y) - 9 * x[4] if lead else pi(x, r, y),
        rates,
        lambda x, r, y: [0, r - y, 0, pi(x, r, y), x[4]],
    )


def model_based(rng, scan, form):
    order, dof = form
    tau, lag, hidden = between(rng, 0.5, 3), filter_time(rng, scan), [between(rng, 0.3, 3) for _ in range(order)]
    saved = {"m": "y/2", "n": "sqrt(y) + dy*(1 + dy^2/4)" if order == 2 else "sqrt(y)", "order": order}
    controller = lw.ModelBasedPID.from_dict(saved | {"tau_cl": tau, "tau_hidden": hidden if dof == 2 else []})
    controller, product, total = replace(controller, tau_filter=lag, pv=REST_PV), math.prod(hidden), sum(hidden)

    def n(y, dy=0.0):
        return math.sqrt(abs(y)) + dy * (1 + dy**2 / 4)

    if form == (1, 1):
        return Reference(
            controller,
            [REST_PV],
            lambda x, r, y: x[0] / 2 * (r - y) / tau + n(x[0]),
            lambda x, r, y, u, _: [(u - n(x[0])) / (x[0] / 2)],
        )
    if form == (2, 1):
        return Reference(
            controller,
            [REST_PV, 0],
            lambda x, r, y: x[0] / 2 * (r - y - (tau + lag) * x[1]) / (tau * lag) + n(*x),
            lambda x, r, y, u, _: [x[1], (u - n(*x)) / (x[0] / 2)],
        )

    def slopes(x, r, y):
        return (r - y - x[1]) / lag, (y - x[2]) / lag

    def demand(x, r, y):
        if order == 1:
            return y / 2 * ((r - y) / tau - (y - x[0]) / product) + n(y)
        de, dy = slopes(x, r, y)
        return y / 2 * (de / tau + total / product * ((r - y) / tau - dy) - (y - x[0]) / product) + n(y, dy)

    def rates(x, r, y, u, excess):
        return [(r - y) / tau + excess / (y / 2) * product / total, *slopes(x, r, y)]

    return Reference(controller, [REST_PV, 0, REST_PV], demand, rates)


def state_feedback(rng, *_):
    gain, setpoints = between(rng, 1, 5), [3, 4, 5.5]
    table = [math.sqrt(point) + gain * point for point in setpoints]
    controller = lw.StateFeedback({"y": gain}, setpoints, table)
    return Reference(controller, [], lambda x, r, y: np.interp(r, setpoints, table) - gain * y, lambda *_: [])


def second_order_filter(rng, scan, _):
    k, ki, w, back = (
        between(rng, 1, 5),
        between(rng, 0.1, 2),
        1 / min(filter_time(rng, scan), 1),
        between(rng, 0.1, 100),
    )
    derivatives = {"f": "g", "g": "w^2*(e - f) - 1.4*w*g", "i": "ki*e + back*excess"}
    return Reference(
        lw.CustomController("k*f + i", derivatives, {"k": k, "ki": ki}, {"w": w, "back": back}),
        [0, 0, 0],
        lambda x, r, y: REST_OP + k * x[0] + x[2],
        lambda x, r, y, u, excess: [x[1] * w, w * (r - y - x[0] - 1.4 * x[1]), ki * (r - y) + back * excess],
    )


def nonlinear_filter(rng, scan, shape):
    k, ki, time = between(rng, 1, 5), between(rng, 0.1, 2), min(filter_time(rng, scan), 1)
    pull = {
        CUBIC: lambda gap: gap + gap**3,
        "tanh(e - f)": math.tanh,
        "clip(e - f, -0.3, 0.3)": lambda gap: min(max(gap, -0.3), 0.3),
        "min(max(e - f, -0.3), 0.3)": lambda gap: min(max(gap, -0.3), 0.3),
    }[shape]
    derivatives = {"f": f"({shape})/time", "i": "ki*f + excess"}
    return Reference(
        lw.CustomController("k*f + i", derivatives, {"k": k, "ki": ki, "time": time}),
        [0, 0],
        lambda x, r, y: REST_OP + k * x[0] + x[1],
        lambda x, r, y, u, excess: [pull(r - y - x[0]) / time, ki * x[0] + excess],
    )


def clamped_integral(rng, scan, clamp):
    k, ki, time, back = between(rng, 0.3, 2), between(rng, 0.5, 5), filter_time(rng, scan), between(rng, 0.1, 20)
    return Reference(
        lw.CustomController(
            "k*e + i", {"i": f"ki*e + ({clamp})/time + back*excess"}, {"k": k, "ki": ki, "time": time, "back": back}
        ),
        [0],
        lambda x, r, y: REST_OP + k * (r - y) + x[0],
        lambda x, r, y, u, excess: [ki * (r - y) + (min(max(x[0], -0.3), 0.3) - x[0]) / time + back * excess],
    )


KINDS = [
    (pid, "derivative"),
    (pid, "output"),
    *((error_squared, structure) for structure in ("integrand", "proportional", "sum")),
    (time_varying, False),
    (time_varying, True),
    *((model_based, (order, dof)) for order in (1, 2) for dof in (1, 2)),
    (state_feedback, None),
    (second_order_filter, None),
    (nonlinear_filter, CUBIC),
    (nonlinear_filter, "tanh(e - f)"),
    (nonlinear_filter, "clip(e - f, -0.3, 0.3)"),
    (nonlinear_filter, "min(max(e - f, -0.3), 0.3)"),
    (clamped_integral, "clip(i, -0.3, 0.3) - i"),
    (clamped_integral, "max(-0.3 - i, 0) - max(i - 0.3, 0)"),
]


def errors_of(kind, variant, seed):
    """How far the simulator and the runtime are from the reference, and the share of scans at a limit."""
    rng = np.random.default_rng(seed)
    scan = 2.0 ** rng.integers(-4, 1)
    reference = kind(rng, scan, variant)
    controller = reference.controller.with_limits((LOW, HIGH))
    steps = [lw.Step(rng.uniform(1, 1.5)), lw.Step(-2, at=(SECOND_STEP - 0.5) * scan)]
    response = lw.simulate(TANK, controller, lw.Scenario(steps, scan=scan, horizon=SCANS * scan))
    sampled, held = (response.at((np.arange(SCANS) + offset) * scan) for offset in (0, 0.25))
    expected = np.array([*reference.outputs(held.setpoint, sampled.pv, scan)])
    running, reads = lw.Runtime(controller, output=REST_OP), len(controller.equations.plant_states)
    run = [running.update(r, y, scan, [y][:reads]) for r, y in zip(held.setpoint, sampled.pv, strict=True)]
    return np.abs(held.op - expected).max(), np.abs(run - expected).max(), np.isin(expected, (LOW, HIGH)).mean()


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "variant"), KINDS)
def test_the_simulator_and_the_runtime_take_the_implicit_step(kind, variant):
    simulator, runtime, at_limit = np.transpose([errors_of(kind, variant, seed) for seed in range(5)])
    # A steep cubic is the one case in which Newton's few iterations leave something over.
    left_over = 1e-4 if variant == CUBIC else 1e-7
    assert runtime.max() < left_over
    assert simulator.max() < left_over + 1e-5  # the PV at a scan is interpolated
    assert 0.02 < at_limit.mean() < 0.98


def test_a_filter_much_faster_than_the_scan_does_not_diverge():
    derivatives = {"f": "g", "g": "w^2*(e - f) - 1.4*w*g", "i": "ki*e"}
    filtered = lw.CustomController("k*f + i", derivatives, {"k": 0.5, "ki": 0.06}, {"w": 5})
    running, lags, pvs = lw.Runtime(filtered, output=0), np.zeros(2), []
    slow, fast = math.exp(-1 / 10), math.exp(-1 / 3)
    for _ in range(200):
        pvs.append((10 * lags[0] - 3 * lags[1]) / 7)
        op = running.update(1, pvs[-1], 1)
        lags = op + (lags - op) * [slow, fast]
    scenario = lw.Scenario(lw.Step(1), scan=1, horizon=200)
    promised = lw.simulate("1/((10*s+1)*(3*s+1))", filtered, scenario).at(np.arange(200)).pv
    assert pvs == pytest.approx(promised.tolist(), abs=1e-5)
    assert (max(pvs), pvs[-1]) == pytest.approx((1, 1), abs=0.02)
