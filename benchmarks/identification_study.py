"""How well identification recovers known plants, and how often its 95 % intervals hold the truth.

Usage: python benchmarks/identification_study.py [TRIALS PER CASE]
"""

import itertools
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import loopwright as lw

from simulated_logs import as_log, closed_loop, coloured, open_loop, pid_law, steps

KINDS = ("fopdt", "sopdt", "underdamped", "sopdt-zero", "integrating", "integrating-lag")
TESTS = ("steps", "prbs", "closed-loop")
ROWS = 900


def random_plant(kind, rng):
    lag = rng.uniform(20, 45)
    truth = {"gain": rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1), "delay": round(rng.uniform(3, 20), 1)}
    if kind == "underdamped":
        return truth | {"time_scale": lag / 2, "damping": rng.uniform(0.2, 0.6)}
    if kind.startswith("integrating"):
        truth |= {"gain": truth["gain"] / 100, "integrating": True}
    if kind != "integrating":
        truth["lag"] = lag
    if kind.startswith("sopdt"):
        truth["second_lag"] = lag * rng.uniform(0.25, 0.6)
    if kind == "sopdt-zero":
        truth["lead"] = -lag * rng.uniform(0.6, 1.2)
    return truth


def gentle_pi(truth):
    slow = truth["delay"] + sum(abs(truth.get(name, 0)) for name in ("second_lag", "lead"))
    if truth.get("integrating"):
        slow += truth.get("lag", 0)
        return pid_law(0.35 / (truth["gain"] * slow), 0.035 / (truth["gain"] * slow**2))
    if "damping" in truth:
        return pid_law(0.1 / truth["gain"], 0.3 * truth["damping"] / (truth["gain"] * truth["time_scale"]))
    return pid_law(0.4 * truth["lag"] / (truth["gain"] * slow), 0.4 / (truth["gain"] * slow))


def trial(case):
    """Noise is 1 to 10 % of the PV's range: white, or in every other trial half of it coloured."""
    kind, test, seed = case
    rng = np.random.default_rng([KINDS.index(kind), TESTS.index(test), seed])
    truth = random_plant(kind, rng)
    noise = rng.standard_normal(ROWS)
    if seed % 2:
        noise = (noise + coloured(rng, ROWS, rng.uniform(2, 12))) / np.sqrt(2)
    noise *= rng.uniform(0.01, 0.1)
    if test == "closed-loop":
        setpoint = steps(ROWS, (60, 1), (300, -1), (600, 1))
        log = as_log(*closed_loop(truth, gentle_pi(truth), setpoint, 2 * noise), setpoint)
    else:
        op = steps(ROWS, (60, 5), (300, -5), (600, 0))
        if test == "prbs":
            op = np.append(np.zeros(60), np.repeat(rng.permutation([-5, 5] * 14), 30))
        clean = open_loop(truth, op)
        log = as_log(clean + np.ptp(clean) * noise, op)

    structure = "sopdt" if kind == "underdamped" else kind
    try:
        chosen = lw.identify(log)
        fit = chosen if chosen.structure == structure else lw.identify(log, model=structure)
    except lw.DeclinedError:
        return None
    covered = {
        name: (low is None or low <= truth[name]) and (high is None or truth[name] <= high)
        for name, (low, high) in fit.intervals.items()
        if name in truth
    }
    errors = abs(fit.gain / truth["gain"] - 1), abs(fit.delay - truth["delay"])
    return chosen.structure == structure, covered, errors


def main(trials):
    cases = list(itertools.product(KINDS, TESTS, range(trials)))
    groups = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        for done, ((kind, test, _), result) in enumerate(zip(cases, pool.map(trial, cases), strict=True)):
            print(f"\r{done + 1}/{len(cases)}", end="", file=sys.stderr)
            for group in (f"{kind} {test}", test, "all"):
                groups[group].append(result)
    print("\ncase                         declined  structure  coverage  median gain error  median delay error")
    for group, results in sorted(groups.items(), key=lambda item: " " not in item[0]):
        right, covered, errors = zip(*filter(None, results), strict=True)
        coverage = np.mean([hit for hits in covered for hit in hits.values()])
        gain, delay = np.median(errors, axis=0)
        print(f"{group:29}{results.count(None):8}{np.mean(right):11.0%}{coverage:10.1%}{gain:19.1%}{delay:18.2f} s")
    covered = [result[1] for result in groups["all"] if result]
    for name in sorted({name for hits in covered for name in hits}):
        print(f"coverage of {name}: {np.mean([hits[name] for hits in covered if name in hits]):.1%}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
