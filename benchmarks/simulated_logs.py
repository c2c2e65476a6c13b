"""Simulated plant tests. They use SciPy's discretisation and none of loopwright's own simulation."""

import numpy as np
from scipy import signal

from loopwright.logs.log import Log, Signal

# The plant runs this many times faster than the log, so dead time need not be a whole number of samples.
FINE = 10


def polynomials(truth):
    if "damping" in truth:
        below = [truth["time_scale"] ** 2, 2 * truth["damping"] * truth["time_scale"], 1]
    else:
        below = np.polymul([truth.get("lag", 0), 1], [truth.get("second_lag", 0), 1])
    above = [truth["gain"] * truth.get("lead", 0), truth["gain"]]
    below = np.polymul(below, [1, 0]) if truth.get("integrating") else below
    return np.trim_zeros(above, "f"), np.trim_zeros(np.array(below, dtype=float), "f")


def open_loop(truth, op, interval=1.0):
    """The PV's deviation for a held OP deviation, from rest."""
    a, b, c, _, _ = signal.cont2discrete(signal.tf2ss(*polynomials(truth)), interval / FINE)
    above, below = signal.ss2tf(a, b, c, [[0.0]])
    delayed = np.append(np.zeros(round(truth["delay"] * FINE / interval)), np.repeat(op, FINE))
    return signal.lfilter(above[0], below, delayed)[: len(op) * FINE : FINE]


def closed_loop(truth, law, setpoint, noise, load=None, interval=1.0):
    """PV and OP deviations under `law(setpoint, pv)`, which sees the noisy PV once a sample."""
    a, b, c, _, _ = signal.cont2discrete(signal.tf2ss(*polynomials(truth)), interval / FINE)
    line = [0.0] * round(truth["delay"] * FINE / interval)
    state, pv, op = np.zeros(len(a)), [], []
    for row, target in enumerate(setpoint):
        pv.append(c[0] @ state + noise[row])
        op.append(law(target, pv[-1]))
        for _ in range(FINE):
            line.append(op[-1] + (0.0 if load is None else load[row]))
            state = a @ state + b[:, 0] * line.pop(0)
    return np.array(pv), np.array(op)


def pid_law(kp, ki, kd=0.0, tf=1.0, b=1.0, limit=np.inf, interval=1.0):
    integral = lagged = 0.0

    def law(setpoint, pv):
        nonlocal integral, lagged
        lagged += interval / (tf + interval) * (pv - lagged)
        rest = kp * (b * setpoint - pv) - kd / tf * (pv - lagged)
        integral = float(np.clip(integral + ki * interval * (setpoint - pv), -limit - rest, limit - rest))
        return rest + integral

    return law


def coloured(rng, count, memory):
    """Noise of unit variance with a correlation time of `memory` samples."""
    pole = np.exp(-1 / memory)
    return signal.lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal(count + 500))[500:]


def steps(count, *moves):
    """A held signal from (row, new level) pairs."""
    values = np.zeros(count)
    for row, level in moves:
        values[row:] = level
    return values


def as_log(pv, op, sp=None, interval=1.0, disturbances=(), time=None):
    return Log(
        "simulated",
        np.arange(len(pv)) * interval if time is None else time,
        "time",
        Signal("PV", "", 50 + pv),
        Signal("OP", "%", 40 + op),
        None if sp is None else Signal("SP", "", 50 + sp),
        tuple(Signal(f"load {index}", "", values) for index, values in enumerate(disturbances)),
    )
