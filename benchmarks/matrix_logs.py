"""Simulated tests of interacting loops and of a split range. They share no code with the fit.

A path is (gain, dead time, lags), with an optional lead after them. A lag of infinity is an integrator. None is a
path that does not exist.
"""

import math

import numpy as np
import pandas as pd
from scipy.signal import cont2discrete, lfilter

WOOD_BERRY = [[(12.8, 1, [16.7]), (-18.9, 3, [21])], [(6.6, 7, [10.9]), (-19.4, 3, [14.4])]]
SHELL = [
    [(4.05, 27, [50]), (1.77, 28, [60]), (5.88, 27, [50])],
    [(5.39, 18, [50]), (5.72, 14, [60]), (6.90, 15, [40])],
    [(4.38, 20, [33]), (4.42, 22, [44]), (7.20, 0, [19])],
]
TANKS = [[(2.6, 0, [62]), (1.5, 0, [23, 62])], [(1.4, 0, [30, 90]), (2.8, 0, [90])]]
CROSSED_TANKS = [[(1.5, 0, [63]), (2.5, 0, [39, 63])], [(2.5, 0, [56, 91]), (1.6, 0, [91])]]
OGUNNAIKE_RAY = [
    [(0.66, 2.6, [6.7]), (-0.61, 3.5, [8.64]), (-0.0049, 1, [9.06])],
    [(1.11, 6.5, [3.25]), (-2.36, 3, [5]), (-0.01, 1.2, [7.09])],
    [(-34.68, 9.2, [8.15]), (46.2, 9.4, [10.9]), (0.87, 1, [3.89, 18.8], 11.61)],
]


def random_plant(size, rng, absent=0.3):
    """Each PV has an OP of its own. The other paths are weaker and slower, and some do not exist."""

    def path(is_own):
        if not is_own and rng.random() < absent:
            return None
        lag = rng.uniform(10, 40) * (1 if is_own else 1.3)
        gain = rng.choice([-1, 1]) * (rng.uniform(1, 2) if is_own else rng.uniform(0.2, 0.6))
        return gain, rng.uniform(1, 8 if is_own else 15), [lag, lag * rng.uniform(0.2, 0.6)][: rng.integers(1, 3)]

    return [[path(row == column) for column in range(size)] for row in range(size)]


def polynomials(path):
    gain, _, lags, *lead = path
    denominator = np.array([1.0])
    for lag in lags:
        denominator = np.convolve(denominator, [1, 0] if lag == math.inf else [lag, 1])
    return gain * np.array([*lead, 1.0]), denominator


def response(path, frequencies):
    s = 1j * np.asarray(frequencies)
    if path is None:
        return 0 * s
    numerator, denominator = polynomials(path)
    return np.polyval(numerator, s) / np.polyval(denominator, s) * np.exp(-path[1] * s)


def impulse(path, interval, rows):
    """The answer on each later row to an OP of 1 that is held for one row."""
    if path is None:
        return np.zeros(rows)
    fine = 10
    numerator, denominator, _ = cont2discrete(polynomials(path), interval / fine)
    step = lfilter(numerator.ravel(), denominator, np.ones(rows * fine))
    time = interval / fine * np.arange(rows * fine)
    return np.diff(np.interp(interval * np.arange(rows) - path[1], time, step, left=0.0), prepend=0.0)


def simulate(plant, interval, planned, upsets, controllers=(), setpoints=None, drive=None):
    """The OPs and the PVs, a row for each. `planned` OPs are added to those of the PI `controllers`.

    A controller is (PV, OP, kp, ti). `drive` turns the OPs into the plant's inputs.
    """
    rows = planned.shape[1]
    drive = drive or (lambda ops: ops)
    weights = np.array([[impulse(path, interval, rows) for path in row] for row in plant])
    ops, pvs = planned.astype(float), upsets.astype(float)
    integrals = np.zeros(len(controllers))
    for now in range(rows):
        for index, (pv, op, kp, ti) in enumerate(controllers):
            error = (0.0 if setpoints is None else setpoints[pv, now]) - pvs[pv, now]
            integrals[index] += kp / ti * error * interval
            ops[op, now] += kp * error + integrals[index]
        pvs[:, now + 1 :] += np.einsum("ijk,j->ik", weights[:, :, 1 : rows - now], drive(ops[:, now]))
    return ops, pvs


def in_turn(sizes, hold, lead_in=None):
    """Each signal goes up and back by itself."""
    lead_in = hold // 3 if lead_in is None else lead_in
    signals = np.zeros((len(sizes), lead_in + 2 * hold * len(sizes)))
    for index, size in enumerate(sizes):
        signals[index, lead_in + 2 * hold * index :][:hold] = size
    return signals


def together(sizes, hold, rows, rng):
    """Each signal switches between two levels at its own random times."""
    signals = np.zeros((len(sizes), rows))
    for signal, size in zip(signals, sizes, strict=True):
        row, side = hold // 3 + int(rng.integers(hold)), rng.choice([-0.5, 0.5])
        while row < rows:
            signal[row:], side = side * size, -side
            row += int(hold * rng.uniform(0.3, 1.7))
    return signals


def upsets(scales, rows, rng, noise=0.02, wander=0.0, drift=0.0):
    """White noise, a random walk and a ramp, each as a share of the PV's scale."""
    shape = (len(scales), rows)
    walk = np.cumsum(rng.standard_normal(shape), axis=1) / math.sqrt(rows)
    ramp = rng.choice([-1, 1], (len(scales), 1)) * np.linspace(0, 1, rows)
    return np.array(scales)[:, None] * (noise * rng.standard_normal(shape) + wander * walk + drift * ramp)


def frame(ops, pvs, interval, setpoints=None, op_rest=50.0, pv_rest=100.0):
    """The columns are OP1, OP2, ..., PV1, PV2, ... and SP1, SP2, ..."""
    columns = {"time (s)": interval * np.arange(ops.shape[1])}
    for name, signals, rest in (("OP", ops, op_rest), ("PV", pvs, pv_rest), ("SP", setpoints, pv_rest)):
        if signals is not None:
            levels = np.broadcast_to(rest, len(signals))
            columns |= {f"{name}{index + 1}": levels[index] + signal for index, signal in enumerate(signals)}
    return pd.DataFrame(columns)


def names(plant):
    return {
        "pvs": [f"PV{index + 1}" for index in range(len(plant))],
        "ops": [f"OP{index + 1}" for index in range(len(plant[0]))],
    }


def split_range_log(below, above, op, interval, upset, edges=(50.0, 50.0), controller=None, setpoint=None):
    """`op` is in per cent. One actuator moves below the first of the `edges`, and the other above the second."""

    def sides(ops):
        return np.array([min(ops[0], edges[0]) - min(op[0], edges[0]), max(ops[0], edges[1]) - max(op[0], edges[1])])

    controllers = [(0, 0, *controller)] if controller else []
    setpoints = None if setpoint is None else setpoint[None]
    ops, pvs = simulate([[below, above]], interval, op[None], upset[None], controllers, setpoints, sides)
    return frame(ops, pvs, interval, setpoints, op_rest=0.0).rename(columns={"OP1": "OP (%)", "PV1": "PV", "SP1": "SP"})
