"""How well are interacting loops and split ranges fitted?  python benchmarks/matrix_study.py [SEED] [NAME...]

Each simulated log is fitted once. A fit is right if every path's frequency response, up to the frequency at which a
loop on its PV could cross over, is within 15 % of the strongest path into that PV; if no path that exists is proven
with the wrong sign, and none that does not is proven; and if none with over 15 % of the strongest one's gain is
called absent. It also counts how often the 95 % intervals hold the truth.
"""

import math
import sys
import time
from collections import Counter

import matrix_logs as logs
import numpy as np

import loopwright as lw
from loopwright.identification.matrix_fit import identify_matrix
from loopwright.identification.sides_fit import identify_sides

CLOSE = 0.15
LEVEL = [[(0.02, 4, [math.inf]), (-0.015, 8, [math.inf])], [(0.6, 5, [25]), (1.2, 2, [15])]]
ONE_WAY = [[logs.WOOD_BERRY[0][0], None], logs.WOOD_BERRY[1]]
# The plant, the interval, the rows for which a step is held, the steps, and PI settings as (PV, OP, kp, ti).
PLANTS = {
    "wood-berry": (logs.WOOD_BERRY, 0.5, 160, [1, 1], [(0, 0, 0.375, 8.29), (1, 1, -0.075, 23.6)]),
    "one-way": (ONE_WAY, 0.5, 160, [1, 1], [(0, 0, 0.375, 8.29), (1, 1, -0.075, 23.6)]),
    "tanks": (logs.TANKS, 2.0, 180, [5, 5], [(0, 0, 3.0, 30), (1, 1, 2.7, 40)]),
    "crossed-tanks": (logs.CROSSED_TANKS, 2.0, 220, [5, 5], [(0, 1, 0.4, 120), (1, 0, 0.4, 150)]),
    "level": (LEVEL, 1.0, 120, [5, 5], [(0, 0, 2.0, 80), (1, 1, 1.0, 15)]),
    "shell": (logs.SHELL, 2.0, 130, [2, 2, 2], [(0, 0, 0.15, 60), (1, 1, 0.15, 60), (2, 2, 0.3, 25)]),
    "ogunnaike-ray": (logs.OGUNNAIKE_RAY, 0.4, 150, [0.1, 0.1, 8], [(0, 0, 1, 16), (1, 1, -0.2, 18), (2, 2, 2, 7)]),
}
UPSETS = {"clean": {"noise": 0.01}, "noisy": {"noise": 0.05, "wander": 0.05}, "drift": {"wander": 0.1, "drift": 0.2}}


def effects(plant, sizes, duration):
    """How far each step moves each PV."""
    return np.abs([[logs.response(path, 1 / duration) for path in row] for row in plant]) * sizes


def logs_of(plant, interval, hold, sizes, controllers, test, upset, rng):
    scales = effects(plant, sizes, hold * interval).max(axis=1)

    def log(planned, loops=(), setpoints=None):
        loads = logs.upsets(scales, planned.shape[1], rng, **UPSETS[upset])
        return logs.frame(*logs.simulate(plant, interval, planned, loads, loops, setpoints), interval, setpoints)

    if test == "in-turn":
        return log(logs.in_turn(sizes, hold))
    if test == "together":
        return log(logs.together(sizes, hold // 2, 2 * hold * len(sizes), rng))
    if test == "set-points":
        setpoints = logs.in_turn(scales, hold)
        return log(0 * setpoints, controllers, setpoints)
    steps = (np.outer(np.arange(len(sizes)) == op, logs.in_turn([size], hold)) for op, size in enumerate(sizes))
    return [log(planned, [each for each in controllers if each[1] != op]) for op, planned in enumerate(steps)]


def matrix_cases(seed):
    rng = np.random.default_rng(seed)
    plants = dict(PLANTS)
    for size in (2, 4, 6):
        plant = logs.random_plant(size, rng)
        own = [row[index] for index, row in enumerate(plant)]
        loops = [(i, i, 0.5 / gain, sum(lags)) for i, (gain, _, lags) in enumerate(own)]
        plants[f"random-{size}x{size}"] = (plant, 1.5, 120, [5] * size, loops)
    tests = ("in-turn", "together", "set-points", "others-in-auto")
    for index, (name, setup) in enumerate(plants.items()):
        for offset, test in enumerate(tests):
            upset = list(UPSETS)[(index + offset + seed) % len(UPSETS)]
            yield f"{name} {test} {upset}", setup, test, upset, np.random.default_rng([seed, index, offset])


def judge(plant, sizes, duration, fit, counts):
    """The faults of a fit."""
    faults, strongest = [], effects(plant, sizes, duration).argmax(axis=1)
    for row, pv, main in zip(plant, fit.pvs, strongest, strict=True):
        _, delay, lags, *_ = row[main]
        finite = [lag for lag in lags if lag < math.inf]
        frequencies = np.geomspace(1 / duration, 0.5 / max(delay + sum(finite[1:]), sum(finite) / 3), 12)
        scale = np.abs([size * logs.response(path, frequencies) for path, size in zip(row, sizes, strict=True)]).max(0)
        for path, op, size in zip(row, fit.ops, sizes, strict=True):
            model, status = fit.paths.get((op, pv)), fit.status[op, pv]
            counts[f"{'existing' if path else 'missing'} paths {status}"] += 1
            error = size * np.abs(
                logs.response(path, frequencies) - (model.frequency_response(frequencies) if model else 0)
            )
            if status == "proven" and (path is None or path[0] * model.gain < 0):
                faults.append(f"{op}->{pv} wrongly proven")
            elif (error / scale).max() > CLOSE:
                faults.append(f"{op}->{pv} ({status}) is off by {(error / scale).max():.0%}")
            intervals, truths = fit.intervals[op, pv], {"gain": path[0] if path else 0.0}
            if status == "proven" and path and len(path) == 3 and model.order == len(path[2]) and not model.zeros.size:
                truths |= {"delay": path[1]} | ({"lag": max(path[2])} if "lag" in intervals else {})
            for name, truth in truths.items():
                low, high = intervals[name]
                counts[f"{name} intervals"] += 1
                holds = (low is None or low <= truth + 1e-12) and (high is None or truth <= high)
                counts[f"{name} intervals that hold"] += bool(holds)
    return faults


def sides_cases(seed):
    for index in range(12):
        rng = np.random.default_rng([seed, 100 + index])
        below = (rng.uniform(0.5, 2), rng.uniform(1, 6), [rng.uniform(10, 30)])
        above = (rng.uniform(0.2, 1), rng.uniform(3, 12), [rng.uniform(30, 60), rng.uniform(5, 10)][: 1 + index % 2])
        split, gap = (50.0, 50.0, rng.uniform(30, 42))[index % 3], (0.0, 8.0, 0.0, 0.0)[index % 4]
        in_auto = index >= 8
        levels = np.repeat(split + np.array([0, 12, 28, 7, -10, -25, -6, 18, 0.0]), 200)
        upset = logs.upsets([20 * min(below[0], above[0])], len(levels), rng, wander=0.05)[0]
        setpoint = (levels - split) * np.where(levels > split, above[0], below[0]) if in_auto else None
        controller = (0.8 / max(below[0], above[0]), 30.0) if in_auto else None
        op, edges = np.full(len(levels), split) if in_auto else levels, (split - gap / 2, split + gap / 2)
        log = logs.split_range_log(below, above, op, 1.0, upset, edges, controller, setpoint)
        yield f"sides {'auto' if in_auto else 'manual'} split {split:.0f} gap {gap:.0f}", log, below, above, split, gap


def report(name, started, faults, fit, counts):
    outcome = "wrong" if faults else "right"
    counts[f"{outcome} ({fit.trust.grade})"] += 1
    codes = sorted({finding.code for finding in fit.findings if finding.severity == "warning"})
    print(f"{name}: {outcome}, {time.process_time() - started:.1f} s", *faults, *codes, sep="; ", flush=True)


def main(seed, wanted):
    counts, of_sides = Counter(), Counter()
    for name, setup, test, upset, rng in matrix_cases(seed):
        if all(word in name for word in wanted):
            plant, interval, hold, sizes, _ = setup
            source, started = logs_of(*setup, test, upset, rng), time.process_time()
            try:
                fit = identify_matrix(source, **logs.names(plant))
            except lw.DeclinedError as refusal:
                counts["declined"] += 1
                print(f"{name}: declined: {refusal.cause}", flush=True)
                continue
            report(name, started, judge(plant, sizes, hold * interval, fit, counts), fit, counts)
    for name, log, below, above, split, gap in sides_cases(seed):
        if all(word in name for word in wanted):
            started = time.process_time()
            try:
                found = identify_sides(log)
            except lw.DeclinedError as refusal:
                of_sides["declined"] += 1
                print(f"{name}: declined: {refusal.cause}", flush=True)
                continue
            faults = judge([[below, above]], [1 / below[0], 1 / above[0]], 200.0, found.matrix, of_sides)
            if abs(found.split - split) > 2 or abs(found.gap - gap) > 3:
                faults.append(f"split {found.split:.1f}, gap {found.gap:.1f}")
            report(name, started, faults, found.matrix, of_sides)
    print("Matrices:", dict(sorted(counts.items())))
    print("Split ranges:", dict(sorted(of_sides.items())))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1, sys.argv[2:])
