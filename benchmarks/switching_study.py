"""Random loops with switches, against fixed steps so short that they chatter along a sliding surface.

python benchmarks/switching_study.py [SEED]
"""

import sys

import numba
import numpy as np

import loopwright as lw
from loopwright.controllers.feedforward import Feedforward, FeedforwardPID

HORIZON, SHORT_STEPS, POINTS = 30.0, 3_000_000, 300
PLANTS = {
    "friction": {"y": "v", "v": "u - a*y - b*v - c*sign(v)"},
    "stribeck": {"y": "v - a*y - c*(1 + exp(-(y/0.2)^2))*sign(y)", "v": "5*b*(u - v)"},
    "rate limit": {"y": "a*(v - y)", "v": "b*sign(u - v) + 0.01*(u - v)"},
    "relief": {"y": "v - a*y - if(y > c, 2*b, 0)", "v": "u - v"},
    "weir": {"y": "v - a*y - if(y > c, b*sqrt(y - c), 0)", "v": "u - v"},
    "dead zone": {"y": "a*(v - y)", "v": "if(abs(u) > c, u, 0.1*u) - b*v"},
    "two frictions": {"y": "v - a*y - c*sign(y) - 0.3*sign(y - v)", "v": "u - b*v + 0.3*sign(y - v)"},
    "thermostat": {"y": "v - a*y", "v": "u - b*v - if(y > c, 1, 0)"},
}


@numba.njit
def rates(kind, y, v, u, a, b, c):
    if kind == 0:
        return v, u - a * y - b * v - c * np.sign(v)
    if kind == 1:
        return v - a * y - c * (1 + np.exp(-((y / 0.2) ** 2))) * np.sign(y), 5 * b * (u - v)
    if kind == 2:
        return a * (v - y), b * np.sign(u - v) + 0.01 * (u - v)
    if kind == 3:
        return v - a * y - (2 * b if y > c else 0.0), u - v
    if kind == 4:
        return v - a * y - (b * np.sqrt(y - c) if y > c else 0.0), u - v
    if kind == 5:
        return a * (v - y), (u if abs(u) > c else 0.1 * u) - b * v
    if kind == 6:
        return v - a * y - c * np.sign(y) - 0.3 * np.sign(y - v), u - b * v + 0.3 * np.sign(y - v)
    return v - a * y, u - b * v - (1.0 if y > c else 0.0)


@numba.njit
def by_euler(kind, a, b, c, kp, ki, move, delay, scan):
    width = HORIZON / SHORT_STEPS
    sent, found = np.zeros(SHORT_STEPS), np.zeros(POINTS)
    y = v = integral = op = 0.0
    late, every = round(delay / width), max(round(scan / width), 1)
    for step in range(SHORT_STEPS):
        if step % (SHORT_STEPS // POINTS) == 0:
            found[step // (SHORT_STEPS // POINTS)] = y
        if step % every == 0:
            error = (move if step < SHORT_STEPS // 2 else 0.0) - y
            integral += ki * error * every * width
            op = kp * error + integral
        sent[step] = op
        dy, dv = rates(kind, y, v, sent[step - late] if step >= late else 0.0, a, b, c)
        y, v = y + width * dy, v + width * dv
    return found


def trial(rng, kind, equations):
    a, b, c, kp, ki, move = rng.uniform([0.5, 0.5, 0.2, 0.3, 0.1, 0.5], [2, 2, 0.8, 1.5, 0.6, 2])
    delay, scan = rng.choice([0, 0.2]), rng.choice([0, 0.125])
    plant = lw.NonlinearModel(equations, input="u", output="y", parameters={"a": a, "b": b, "c": c}, delay=delay)
    scenario = lw.Scenario([lw.Step(move), lw.Step(-move, at=HORIZON / 2)], horizon=HORIZON, scan=scan or None)
    expected, pid = by_euler(kind, a, b, c, kp, ki, move, delay, scan), lw.PID(kp, ki)
    loop = lw.simulate(plant, pid, scenario)
    system = lw.simulate(plant, FeedforwardPID(pid, Feedforward(0.0)), scenario, disturbance_model="1/(s+1)")
    times = np.arange(POINTS) * HORIZON / POINTS
    return [(np.abs(run.at(times).pv - expected).max() / move, len(run.step_times)) for run in (loop, system)]


if __name__ == "__main__":
    rng = np.random.default_rng(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
    print(f"{'':15}{'within 0.1 %':>14}{'worst':>10}{'median steps':>14}{'most':>8}")
    for kind, (name, equations) in enumerate(PLANTS.items()):
        errors, steps = np.concatenate([trial(rng, kind, equations) for _ in range(20)]).T
        good = f"{np.sum(errors < 1e-3)} of {len(errors)}"
        print(f"{name:15}{good:>14}{errors.max():10.1e}{np.median(steps):14.0f}{steps.max():8.0f}", flush=True)
