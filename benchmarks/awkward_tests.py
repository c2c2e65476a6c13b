"""Simulated tests of plants that no fitted structure matches: nonlinear, of high order, and logged as people do.

Each case is a log and the true plant's linearisations at the levels that the test visits. Only NumPy is used to
make them.
"""

from typing import NamedTuple

import numpy as np

from loopwright.logs.log import Log, Signal
from loopwright.plants.linear import TransferFunction

from simulated_logs import coloured

SUBSTEPS = 10


class Case(NamedTuple):
    log: Log
    plants: list[TransferFunction]


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def run(rates, state, plan, interval, delay, noise, law=None):
    """The last state is the PV. `plan` is the OP, or with a `law(setpoint, pv)` the set point."""
    state, step = np.array(state, dtype=float), interval / SUBSTEPS
    line, pv, op = None, [], []
    for wanted, error in zip(plan, noise, strict=True):
        pv.append(state[-1] + error)
        op.append(law(wanted, pv[-1]) if law else wanted)
        line = [op[0]] * round(delay / step) if line is None else line
        for _ in range(SUBSTEPS):
            line.append(op[-1])
            state += step * np.array(rates(state, line.pop(0)))
    return np.array(pv), np.array(op, dtype=float)


def linearised(rates, state, op, delay):
    state = np.array(state, dtype=float)
    here = np.array(rates(state, op))
    a = np.array([(rates(state + 1e-5 * unit, op) - here) / 1e-5 for unit in np.eye(len(state))]).T
    b = (rates(state, op + 1e-5) - here) / 1e-5
    below = np.poly(a)
    above = np.poly(a - np.outer(b, np.eye(len(state))[-1])) - below
    above[np.abs(above) < 1e-9 * np.abs(above).max()] = 0
    return TransferFunction(tuple(above), tuple(below), delay)


def held(levels, rows):
    return np.repeat(np.array(levels, dtype=float), np.maximum(np.round(rows).astype(int), 1))


def logged(pv, op, interval, resolution, sp=None):
    pv = np.round(pv / resolution) * resolution
    signals = Signal("PV", "", pv), Signal("OP", "", op.round(2)), None if sp is None else Signal("SP", "", sp)
    return Log("simulated", np.arange(len(pv)) * interval, "time", *signals)


def lag_chain(gain, lags):
    def rates(state, op):
        return (np.append(gain * op, state[:-1]) - state) / lags

    return rates


def early_step(rng):
    """The step comes seconds after logging starts, and the PV drifts and wanders."""
    gain, lag = rng.choice([-1, 1]) * between(rng, 0.3, 3), between(rng, 40, 200)
    lags, delay = np.array([max(between(rng, 0.02, 0.3) * lag, 1), lag]), rng.uniform(0, 0.1) * lag
    rows = int(rng.uniform(2.5, 7) * lag)
    size = abs(5 * gain)
    noise = size * (between(rng, 0.001, 0.01) * rng.standard_normal(rows) + 0.01 * coloured(rng, rows, lag / 2))
    noise += size * rng.uniform(-0.12, 0.12) * np.linspace(0, 1, rows)
    first = rng.integers(1, 8)
    rates = lag_chain(gain, lags)
    pv, op = run(rates, [40 * gain] * 2, held([40, 45], [first, rows - first]), 1.0, delay, noise)
    return Case(logged(pv, op, 1.0, size / 1000), [linearised(rates, [0, 0], 0, delay)])


def batch_heater(rng):
    """A steam-heated vessel that starts cold, loses ever more heat, and never returns to its start."""
    lag, jacket, sensor = between(rng, 1500, 8000), between(rng, 40, 250), between(rng, 10, 60)
    steam, curve, delay = rng.uniform(110, 160), rng.uniform(0.5, 1.5), rng.uniform(5, 40)

    def rates(state, op):
        valve, batch, reading = state
        heating = max(valve / 100, 1e-6) ** curve * (steam - batch) * 1.5
        losses = 0.3 * (batch - 20) + 1e-5 * max(batch - 20, 0) ** 3
        return np.array([(op - valve) / jacket, (heating - losses) / lag, (batch - reading) / sensor])

    interval, level = lag / rng.uniform(200, 600), rng.uniform(40, 100)
    interval = min(interval, 2 * sensor)
    shape = [[level], [level, 0], [level, level / 2], [level / 2, level, level / 4]][rng.integers(4)]
    rows = [rng.integers(1, 30), *(rng.uniform(0.4, 1.5, len(shape)) * lag / interval)]
    plan = held([0, *shape], rows)
    start = 20 + rng.uniform(0, 5)
    pv, op = run(rates, [0, start, start], plan, interval, delay, 0.03 * rng.standard_normal(len(plan)))
    states = [[level, value, value] for value in np.quantile(pv, [0.3, 0.9])]
    return Case(logged(pv, op, interval, 0.1), [linearised(rates, state, level, delay) for state in states])


def draining_tank(rng):
    """Large steps on a tank with a square-root outflow, which may start empty or still be filling."""
    area, pump, delay = between(rng, 100, 500), between(rng, 1, 6), rng.uniform(0, 4)

    def rates(state, op):
        return np.array([(op - state[0]) / pump, (state[0] - 8 * np.sqrt(max(state[1], 0))) * 8 / area])

    first, high = rng.choice([0, 30, 40]), rng.uniform(55, 75)
    shape = [[high], [high, first], [(first + high) / 2, high]][rng.integers(3)]
    plan = held([first, *shape], [rng.integers(2, 60), *(rng.uniform(0.5, 1.5, len(shape)) * area)])
    start = (first / 8) ** 2 * rng.choice([1, 1, 0.8])
    pv, op = run(rates, [first, start], plan, 1.0, delay, between(rng, 0.03, 0.5) * rng.standard_normal(len(plan)))
    states = [[8 * np.sqrt(level), level] for level in np.quantile(pv, [0.5, 0.9]).clip(5)]
    return Case(logged(pv, op, 1.0, 0.01), [linearised(rates, state, state[0], delay) for state in states])


def staircase(rng):
    """Many small steps up and down on a curved valve."""
    bend, lag, delay = rng.uniform(0.5, 2.5), between(rng, 1, 6), rng.uniform(0.3, 3)
    quick_opening = rng.random() < 0.5

    def rates(state, op):
        flow = np.tanh(bend * op / 100) if quick_opening else np.expm1(bend * op / 100) / np.expm1(bend)
        return np.array([(100 * flow - state[0]) / lag])

    levels = np.arange(10, 91, rng.choice([5, 10, 20]))
    levels = np.append(levels, levels[-2::-1]) if rng.random() < 0.6 else levels
    plan = held(levels, rng.uniform(0.8, 1.2, len(levels)) * 8 * (lag + delay))
    rest = rates([0], 10)[0] * lag
    pv, op = run(rates, [rest], plan, 1.0, delay, between(rng, 0.05, 0.6) * rng.standard_normal(len(plan)))
    return Case(logged(pv, op, 1.0, 0.01), [linearised(rates, [0], level, delay) for level in (15, 85)])


def random_input(rng):
    """A smooth or a jumping random OP on a curved process of high order, cut from the middle of the test."""
    lags, delay = between(rng, 5, 30) * np.array([0.1, 0.2, 0.5, 1]), rng.uniform(0, 5)
    sign, power = rng.choice([-1, 1]), rng.uniform(0.7, 1.6)
    chain = lag_chain(sign, lags)

    def rates(state, op):
        return chain(state, 50 * (max(op, 1) / 50) ** power)

    if rng.random() < 0.5:
        plan = 50 + 12 * np.convolve(coloured(rng, 1310, lags[-1]), np.hanning(11) / 5, "valid")
    else:
        plan = held(rng.uniform(25, 75, 1300), rng.integers(1, 1 + rng.choice([1, 10, 60]), 1300))[:1300]
    noise = between(rng, 0.02, 0.2) * (rng.standard_normal(1300) + coloured(rng, 1300, 50))
    pv, op = run(rates, [sign * 50] * 4, plan, 1.0, delay, noise)
    return Case(logged(pv[300:], op[300:], 1.0, 0.001), [linearised(rates, [0] * 4, 50, delay)])


def heat_up_in_auto(rng):
    """A PI that saturates on a radiating heater, and may be logged less often than it runs."""
    lag, sensor, delay = between(rng, 80, 400), between(rng, 3, 15), rng.uniform(0.5, 4)

    def rates(state, op):
        losses = (state[0] - 20) + 3e-9 * ((state[0] + 273) ** 4 - 293**4)
        return np.array([(3.5 * op - losses) / lag, (state[0] - state[1]) / sensor])

    kc, integral = rng.uniform(0.15, 0.5) * lag / 3.5 / (sensor + delay), 0.0

    def law(setpoint, pv):
        nonlocal integral
        demand = kc * (setpoint - pv) + integral
        integral += kc * (setpoint - pv) / (8 * (sensor + delay)) * (0 < demand < 100)
        return min(max(demand, 0), 100)

    targets = [[150], [120, 180], [180, 140]][rng.integers(3)]
    plan = held([0, *targets], [rng.integers(3, 40), *[3 * lag] * len(targets)])
    pv, op = run(rates, [20, 20], plan, 1.0, delay, between(rng, 0.03, 0.2) * rng.standard_normal(len(plan)), law)
    every = rng.choice([1, 1, 3])
    log = logged(pv[::every], op[::every], float(every), 0.1, plan[::every])
    return Case(log, [linearised(rates, [targets[-1]] * 2, 50, delay)])


def unbalanced_level(rng):
    """A level that is already rising or falling, so that a step may only change its slope."""
    slope, lag, delay = rng.choice([-1, 1]) / between(rng, 200, 1000), between(rng, 2, 10), rng.uniform(1, 6)
    balance = 50 + rng.choice([-1, 1]) * rng.uniform(2, 12)

    def rates(state, op):
        return np.array([(op - state[0]) / lag, slope * (state[0] - balance)])

    step = rng.choice([-1, 1]) * rng.uniform(4, 8)
    shape = [[50 + step], [50 + step, 50], [50 + step, 50 - step]][rng.integers(3)]
    plan = held([50, *shape], np.append(rng.uniform(0.2, 1), np.ones(len(shape))) * 0.4 / abs(slope))
    pv, op = run(rates, [50, 50], plan, 2.0, delay, between(rng, 0.03, 0.2) * rng.standard_normal(len(plan)))
    return Case(logged(pv, op, 2.0, 0.01), [TransferFunction((slope,), (lag, 1, 0), delay)])


def slow_tail(rng):
    """A fast response with a long creep after it, as a heated block in its housing has."""
    fast, share = between(rng, 15, 60), rng.uniform(0.15, 0.5)
    slow, sensor, delay = fast * rng.uniform(5, 20), fast * rng.uniform(0.05, 0.3), rng.uniform(0, 5)

    def rates(state, op):
        reading = ((1 - share) * state[0] + share * state[1] - state[2]) / sensor
        return np.array([(op - state[0]) / fast, (op - state[1]) / slow, reading])

    shape = [[60], [60, 30]][rng.integers(2)]
    plan = held([30, *shape], [rng.integers(1, 50), *[rng.uniform(1, 3) * slow / 2] * len(shape)])
    pv, op = run(rates, [30] * 3, plan, 2.0, delay, between(rng, 0.01, 0.1) * rng.standard_normal(len(plan)))
    return Case(logged(pv, op, 2.0, rng.choice([0.01, 0.25])), [linearised(rates, [0] * 3, 0, delay)])


KINDS = (early_step, batch_heater, draining_tank, staircase, random_input, heat_up_in_auto, unbalanced_level, slow_tail)


def make(kind, seed):
    return kind(np.random.default_rng([KINDS.index(kind), seed]))
