"""Interacting plants, as matrices of (gain, dead time, lags, lead), and their figures by plain NumPy.

Nothing here uses the product's analysis, so the tests and the benchmark can hold the product against it.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import loopwright as lw

PUBLISHED = {
    # Wood and Berry (1973)
    "wood-berry": [[(12.8, 1, [16.7]), (-18.9, 3, [21])], [(6.6, 7, [10.9]), (-19.4, 3, [14.4])]],
    # Ogunnaike et al. (1983)
    "ogunnaike-ray": [
        [(0.66, 2.6, [6.7]), (-0.61, 3.5, [8.64]), (-0.0049, 1, [9.06])],
        [(1.11, 6.5, [3.25]), (-2.36, 3, [5]), (-0.01, 1.2, [7.09])],
        [(-34.68, 9.2, [8.15]), (46.2, 9.4, [10.9]), (0.87, 1, [3.89, 18.8], 11.61)],
    ],
    # Prett and Morari (1987)
    "shell": [
        [(4.05, 27, [50]), (1.77, 28, [60]), (5.88, 27, [50])],
        [(5.39, 18, [50]), (5.72, 14, [60]), (6.90, 15, [40])],
        [(4.38, 20, [33]), (4.42, 22, [44]), (7.20, 0, [19])],
    ],
    # Johansson (2000)
    "tank-minimum-phase": [[(2.6, 0, [62]), (1.5, 0, [23, 62])], [(1.4, 0, [30, 90]), (2.8, 0, [90])]],
    "tank-inverse": [[(1.5, 0, [63]), (2.5, 0, [39, 63])], [(2.5, 0, [56, 91]), (1.6, 0, [91])]],
}


def random_plant(size, seed, coupling=0.6):
    """Zones in a row, which disturb their neighbours most. Each PV has its own unit, and each OP its own sign."""
    rng = np.random.default_rng(seed)
    units, signs = 10 ** rng.uniform(-1, 2, size), rng.choice([-1, 1], size)

    def path(row, column):
        distance = abs(row - column)
        gain = (coupling * rng.uniform(0.3, 1) * rng.choice([1, 1, -1])) ** distance * rng.uniform(0.7, 1.4)
        lags = [rng.uniform(8, 40) * (1 + distance / 2), *([rng.uniform(1, 5)] if rng.random() < 0.5 else [])]
        return units[row] * signs[column] * gain, rng.uniform(1, 5) + 2 * distance * rng.random(), lags

    return [[path(row, column) for column in range(size)] for row in range(size)]


def text_of(gain, delay, lags, lead=0.0):
    return f"{gain}*({lead}*s+1)*exp(-{delay}*s)/({'*'.join(f'({lag}*s+1)' for lag in lags)})"


def matrix_of(plant, **keywords):
    return lw.TransferMatrix([[text_of(*path) for path in row] for row in plant], **keywords)


def response(plant, frequencies):
    s = 1j * frequencies

    def one(gain, delay, lags, lead=0.0):
        return gain * (lead * s + 1) * np.exp(-delay * s) / np.prod([lag * s + 1 for lag in lags], axis=0)

    return np.moveaxis(np.array([[one(*path) for path in row] for row in plant]), -1, 0)


def outputs_of(plant, time, ops, parts=20):
    """Each PV's answer to OPs that start at 0, and are held from one of the even times to the next."""
    step = (time[1] - time[0]) / parts

    def share(op, gain, delay, lags):
        signal = np.concatenate([np.zeros(round(delay / step)), np.repeat(op, parts)])[: len(op) * parts]
        for lag in lags:
            signal = lfilter([0, -np.expm1(-step / lag)], [1, -np.exp(-step / lag)], signal)
        return gain * signal[::parts]

    return [sum(share(op, *path) for op, path in zip(ops, row, strict=True)) for row in plant]


def log_of_plan(plant, planned, noises, rng):
    """The log of a test in manual, with the OPs starting at 50."""
    time, names = np.arange(0, planned.duration, planned.interval), [f"u{j + 1}" for j in range(len(plant))]
    moves = {op: sum(size * (time >= at) for at, size in planned.loops[pv].steps) for pv, op in planned.pairs}
    pvs = outputs_of(plant, time, [moves[op] for op in names])
    table = {"time (s)": time} | {op: 50 + moves[op] for op in names}
    return pd.DataFrame(table | {f"y{i + 1}": rng.normal(pv, noises[f"y{i + 1}"]) for i, pv in enumerate(pvs)})


def pid_response(pids, frequencies):
    """Each PID is (kp, ki, kd, tf)."""
    s = 1j * frequencies
    return np.stack([kp + ki / s + kd * s / (tf * s + 1) for kp, ki, kd, tf in pids], axis=-1)


def gains_of(controller):
    return [(pid.kp, pid.ki, pid.kd, pid.tf) for pid in controller.pids.values()]


class Judge:
    """The objective and its limits: each PV over the largest steady gain in its row."""

    def __init__(self, plant, points=1500, samples=4096):
        times = [time for row in plant for _, delay, lags, *_ in row for time in (delay, *lags) if time]
        self.size, self.scales = len(plant), np.array([max(abs(path[0]) for path in row) for row in plant])
        self.grid = np.geomspace(1e-4 / max(times), 30 / min(times), points)
        self.process = response(plant, self.grid)
        self.harmonics = 2 * np.pi * np.append(1e-5, np.arange(1, samples // 2 + 1)) / (40 * max(times))
        self.at_harmonics = response(plant, self.harmonics)

    def loop(self, pids):
        return self.process * pid_response(pids, self.grid)[:, None, :]

    def is_stable(self, pids, loops=None):
        """With n integrators and a stable plant, the determinant's phase must rise from -n 90 degrees to 0."""
        loops = list(range(self.size) if loops is None else loops)
        part = self.loop(pids)[:, loops][:, :, loops]
        phase = np.unwrap(np.angle(np.linalg.det(np.eye(len(loops)) + part)))
        return abs(phase[-1] - phase[0] - len(loops) * np.pi / 2) < np.pi / 2

    def holds_in_manual(self, pids):
        sets = (loops for count in range(1, self.size) for loops in combinations(range(self.size), count))
        return all(self.is_stable(pids, loops) for loops in sets)

    def peaks(self, pids):
        """Each loop's Ms, each loop's Mt, and the peak singular values of the scaled S and T."""
        s = np.linalg.inv(np.eye(self.size) + self.loop(pids))
        t = np.eye(self.size) - s
        own = (np.abs(np.einsum("fii->fi", each)).max(axis=0) for each in (s, t))
        scaled = (each * self.scales / self.scales[:, None] for each in (s, t))
        return *own, np.array([np.linalg.svd(each, compute_uv=False).max() for each in scaled])

    def iaes(self, pids):
        loop = self.at_harmonics * pid_response(pids, self.harmonics)[:, None, :]
        errors = np.linalg.solve(np.eye(self.size) + loop, self.at_harmonics) / (1j * self.harmonics[:, None, None])
        return np.abs(np.fft.irfft(errors, axis=0)).sum(axis=0)

    def cost(self, pids):
        return float((self.iaes(pids) / self.scales[:, None]).sum())
