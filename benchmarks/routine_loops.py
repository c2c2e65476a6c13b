"""Simulated loops in routine operation, with and without a sticking valve. They share no code with the product."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy.signal import lfilter
from simulated_site import stored_rows


@numba.njit(cache=True)
def run_loop(
    sp,
    load,
    upset,
    noise,
    lag,
    second_lag,
    delay,
    integrating,
    kc,
    ti,
    smoothing,
    limit,
    curve,
    valve,
    quirks=(0.0, 0.0, 0.0),
):
    """A PI loop at a scan of 1. `valve` is its band, its jump, whether it keeps sliding, and its friction's scatter.

    `quirks` are how much more the valve jumps one way than the other, the rate at which a positioner's integral pushes
    on a stuck stem, and the controller's derivative time.
    """
    lopsided, pushing, td = quirks
    push = trend = 0.0
    band, jump, slides, scatter = valve
    count = len(sp)
    pv, op, flow = np.zeros(count), np.zeros(count), np.zeros(count)
    first = second = seen = integral = position = heading = last = 0.0
    grip = 1.0
    for k in range(count):
        seen += smoothing * (second + upset[k] + noise[k] - seen)
        pv[k] = seen
        error = sp[k] - seen
        integral = min(max(integral + kc * error / ti, -limit), 4 * limit)
        trend += (seen - trend) / (1 + td / 8)
        op[k] = min(max(kc * (error - 8 * (seen - trend)) + integral, -limit), 4 * limit)
        sliding, gap = (band - jump) / 2, op[k] - position
        push += pushing * gap
        if abs(gap + push) > sliding + jump * grip * (1 + lopsided * np.sign(gap)) or (
            slides and heading * (op[k] - last) > 0 and heading * gap > sliding
        ):
            heading, push = np.sign(gap + push), 0.0
            position = op[k] - heading * sliding
            grip = max(0.2, 1 + scatter * np.random.randn())
        else:
            heading = 0.0
        last = op[k]
        flow[k] = position + curve * position * np.tanh(position / 4)
        drive = load[k] + (flow[k - delay] if k >= delay else 0.0)
        first += drive / lag if integrating else (drive - first) * (1 - np.exp(-1 / lag))
        second += (first - second) * (1 - np.exp(-1 / second_lag))
    return pv, op


@numba.njit(cache=True)
def seed_valve(seed):
    np.random.seed(seed)


@dataclass
class Routine:
    pv: np.ndarray
    op: np.ndarray
    sp: np.ndarray | None
    band: float
    jump: float
    cause: str
    integrating: bool


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def wander(rng, count, lag, order=1):
    values = rng.standard_normal(count)
    for _ in range(order):
        values = lfilter([1], [1, -np.exp(-1 / lag)], values)
    return values / values.std()


def wave(rng, count, period, plain):
    """A cycle from elsewhere in the plant, whose period and size wander."""
    phase = 2 * np.pi * np.cumsum(1 + between(rng, 0.01, 0.3) * wander(rng, count, period)) / period + rng.uniform(0, 7)
    values = np.sin(phase)
    if rng.random() > plain:
        shapes = (np.arcsin(values), np.tanh(2 * values), values + 0.35 * np.sin(2 * phase + rng.uniform(0, 7)))
        values = shapes[rng.integers(3)]
    return values * (1 + between(rng, 0.02, 0.4) * wander(rng, count, 2 * period, 2))


def passed_on(rng, count, period):
    """What another loop sends downstream: the ringing of tight settings, or a sticking valve's flow through a lag."""
    if rng.random() < 0.4:
        radius = np.exp(-2 * np.pi / period * between(rng, 0.02, 0.15))
        values = lfilter([1], [1, -2 * radius * np.cos(2 * np.pi / period), radius**2], rng.standard_normal(count))
    else:
        square = np.sign(wave(rng, count, period, 1.0) + between(rng, 0.05, 0.5) * wander(rng, count, 3 * period, 2))
        values = lfilter([1], [1, -np.exp(-1 / (period * between(rng, 0.03, 0.5)))], square)
    return 0.7 * values / values.std()


def steps(rng, count):
    values = np.zeros(count)
    for at in rng.integers(count // 5, count, rng.integers(1, 6)):
        values[at:] += rng.standard_normal()
    return values


def ultimate(lag, second_lag, delay, integrating, ti, smoothing):
    """The gain at which the linear loop cycles, and the period."""
    w = np.geomspace(1e-3, np.pi, 500)
    back = np.exp(-1j * w)
    a, b = np.exp(-1 / lag), np.exp(-1 / second_lag)
    loop = 1 / lag / (1 - back) if integrating else (1 - a) / (1 - a * back)
    loop = loop * (1 - b) / (1 - b * back) * smoothing / (1 - (1 - smoothing) * back) * (1 + 1 / ti / (1 - back))
    crossed = np.flatnonzero(np.unwrap(np.angle(loop)) - w * (delay + 1) > -np.pi)
    at = crossed[-1] if len(crossed) else 0
    return 1 / abs(loop[at]), 2 * np.pi / w[at]


def draw_loop(rng, cause):
    """The process and its PI settings, as `run_loop` takes them, and roughly the period at which it would cycle."""
    # Flows follow their valve closely, so most of the sticking that shows is theirs; slow loops pick up most cycles.
    shares = {"valve": [0.6, 0.2, 0.2], "outside": [0.25, 0.25, 0.5], "sluggish": [0.8, 0.2, 0]}
    kind = rng.choice(["fast", "slow", "level"], p=shares.get(cause, [0.45, 0.2, 0.35]))
    integrating, fast = kind == "level", kind == "fast"
    lag = between(rng, 0.5, 8) if fast else between(rng, 8, 80)
    second_lag, delay = between(rng, 0.2, 4 if fast else 12), int(between(rng, 1, 4 if fast else 14))
    smoothing = 1.0 if rng.random() < 0.4 else 1 / between(rng, 1.2, 8)
    slowness = delay + second_lag + 1 / smoothing
    if integrating:
        ti = slowness * (between(rng, 4, 60) if cause in ("valve", "tuning") else between(rng, 8, 300))
    else:
        ti = (lag + slowness / 2) * (between(rng, 0.25, 2) if cause in ("valve", "sluggish") else between(rng, 0.5, 5))
    highest, period = ultimate(lag, second_lag, delay, integrating, ti, smoothing)
    kc = highest * (rng.uniform(0.75, 1.03) if cause == "tuning" else between(rng, 0.04, 0.55))
    if cause == "sluggish":  # a free valve under little but integral action, which is easily taken for a sticking one
        kc *= between(rng, 0.1, 0.7)
    if cause != "tuning" and integrating:
        period = 2 * np.pi * min(np.sqrt(ti * lag / kc), 3 * lag / kc)
    elif cause != "tuning":
        period = max(period, 3 * ti * (1 + kc) / kc)
    limit = between(rng, 0.5, 3) if rng.random() < 0.1 or kc > highest else 100.0
    return (lag, second_lag, delay, integrating, kc, ti, smoothing, limit), period


def draw_setpoint(rng, count, period, every):
    moves = rng.random()
    if moves < 0.2:
        return between(rng, 0.5, 10) * steps(rng, count)
    if moves < 0.38:  # from a master controller, which passes on its own noise
        slow = wander(rng, count, period * between(rng, 0.1, 3), 2)
        return between(rng, 0.2, 3) * (
            slow + between(rng, 0.01, 0.7) * wander(rng, count, every * between(rng, 0.5, 4))
        )
    if moves < 0.48:
        return between(rng, 0.4, 4) * wave(rng, count, period * between(rng, 1, 12), 0.7)
    return np.zeros(count)


def as_stored(rng, values, scale, varied):
    """What a historian may do to a signal: round it, hold it within a dead band, or keep only a few points."""
    rows, way = np.arange(len(values)), rng.random()
    if way < 0.12:
        quantum = scale * between(rng, 0.05, 0.8)
        return np.round(values / quantum) * quantum
    if way < 0.24:
        stored = np.flatnonzero(rng.random(len(rows)) < rng.uniform(0.2, 0.7))
        return np.interp(rows, stored, values[stored])
    if way < 0.3:
        band, held = scale * between(rng, 0.05, 0.5), values.copy()
        for row in rows[1:]:
            if abs(held[row] - held[row - 1]) < band:
                held[row] = held[row - 1]
        return held
    if varied and way < 0.4:
        stored = stored_rows(np.ascontiguousarray(values), scale * between(rng, 0.05, 0.4), 200)
        return np.interp(rows, rows[stored], values[stored])
    return values


def attempt(rng, cause, varied):
    settings, period = draw_loop(rng, cause)
    integrating, gain = settings[3], max(settings[4], 1)
    rows = int(between(rng, 180, 1600))
    every = int(np.clip(round(period / between(rng, 3 if cause == "none" else 8, 100)), 1, 30))
    count = int(1.25 * rows) * every
    load = between(rng, 0.02, 0.6) * wander(rng, count, period * between(rng, 0.02, 4), rng.integers(1, 3))
    if rng.random() < 0.2:
        load += between(rng, 0.2, 2) * steps(rng, count)
    upset = between(rng, 0.01, 0.3) / gain * wander(rng, count, every * between(rng, 0.5, 10), rng.integers(1, 3))
    noise = between(rng, 0.005, 0.3) / gain * rng.standard_t(rng.choice([4, 30, 30]), count)
    if rng.random() < 0.35:  # upsets come in bursts
        bursts = np.exp(0.5 * wander(rng, count, count / between(rng, 20, 300), 2))
        load, upset = load * bursts, upset * bursts
    if cause == "valve" and rng.random() < 0.55:  # a quiet plant, in which the valve's own cycle dominates
        load, upset = 0.15 * load, 0.3 * upset
    if cause == "sluggish":
        load, upset = load + between(rng, 0.2, 2) * wander(rng, count, period * between(rng, 0.3, 8)), 0.3 * upset
    if cause == "outside":
        size, foreign = between(rng, 0.3, 2), max(period * between(rng, 0.15, 4), 5 * every)
        is_passed_on = varied and rng.random() < 0.35
        outside = size * (passed_on(rng, count, foreign) if is_passed_on else wave(rng, count, foreign, 0.65))
        load, upset = (load + outside, upset) if rng.random() < 0.7 else (load, upset + outside / gain)
    sp = draw_setpoint(rng, count, period, every)
    loop = (sp, load, upset, noise, *settings, rng.uniform(-0.4, 0.4) if rng.random() < 0.3 else 0.0)
    td = (
        settings[2] * rng.uniform(0.1, 0.4)
        if varied and settings[0] > 8 and cause != "tuning" and rng.random() < 0.2
        else 0.0
    )
    pv, op = run_loop(*loop, (0.0, 0.0, 0.0, 0.0), (0.0, 0.0, td))
    kept, band, jump = slice(count - rows * every, count, every), 0.0, 0.0
    seed_valve(rng.integers(2**31))
    if cause == "valve":
        band = between(rng, 0.7, 5)
        jump = band * (0.0 if rng.random() < 0.1 else between(rng, 0.08, 1.1))
        healthy = np.var((sp - pv)[kept])
        lopsided = rng.uniform(-0.7, 0.7) if varied and rng.random() < 0.25 else 0.0
        pushing = between(rng, 0.5, 5) / period if varied and rng.random() < 0.15 else 0.0
        valve = (band, jump, float(rng.random() < 0.6), between(rng, 0.01, 0.3))
        pv, op = run_loop(*loop, valve, (lopsided, pushing, td))
        # A valve counts as sticking only if it moves, and makes the control plainly worse.
        if np.var((sp - pv)[kept]) < 2.2 * healthy or np.ptp(op[kept]) < band:
            return None
    elif rng.random() < 0.4:  # a good valve has a little friction too
        slight = between(rng, 0.03, 0.3) * np.std((sp - pv)[kept]) * min(gain, np.std(op) / np.std(sp - pv))
        pv, op = run_loop(*loop, (slight, slight * rng.random(), 1.0, 0.1), (0.0, 0.0, td))
    if rng.random() < 0.3:  # a historian that averages
        pv, op, sp = (lfilter(np.ones(every) / every, [1], values) for values in (pv, op, sp))
    pv, op, sp = pv[kept], op[kept], sp[kept]
    if not np.isfinite(pv).all() or np.ptp(pv) > 1e3 or np.mean(np.diff(op) == 0) > 0.6:
        return None
    pv, op = as_stored(rng, pv, np.std(sp - pv), varied), as_stored(rng, op, np.std(op) / 3, varied)
    if rng.random() < 0.06:  # a set point on another scale
        sp = sp * between(rng, 0.3, 3)
    return Routine(pv, op, None if rng.random() < 0.08 else sp, band, jump, cause, integrating)


def routine_loop(seed, cause=None, varied=False):
    """`varied` adds kinds of valve, controller, disturbance and compression that the network was not trained on."""
    rng = np.random.default_rng(seed)
    cause = cause or str(rng.choice(["valve", "none", "tuning", "outside"], p=[0.42, 0.3, 0.11, 0.17]))
    while (found := attempt(rng, cause, varied)) is None:
        pass
    return found
