"""The optimal search against differential evolution, on random plants unlike those of the batch.

Usage: python benchmarks/optimal_random.py [PLANTS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from scipy.optimize import differential_evolution

import loopwright as lw
from loopwright.analysis.sampling import CONTINUOUS
from loopwright.simulation.simulator import Simulator

from independent import peaks


def random_plant(rng):
    def lag():
        return [10 ** rng.uniform(-1, 1), 1]

    def resonance():
        period = 10 ** rng.uniform(-0.7, 0.7)
        return [period**2, 2 * 10 ** rng.uniform(-1.7, -0.2) * period, 1]

    families = [
        ([], [lag(), resonance()]),
        ([], [resonance()]),
        ([[-rng.uniform(0.1, 3), 1]], [lag(), lag()]),
        ([lag()], [lag(), lag(), lag()]),
        ([lag()], [[1, 0], lag(), lag()]),
        ([], [[rng.uniform(8, 40), -1], [rng.uniform(0.05, 0.5), 1]]),
        ([resonance()], [resonance(), lag()]),
        ([lag()], [lag()]),
    ]
    sides = []
    for factors in families[rng.integers(len(families))]:
        sides.append(np.ones(1))
        for factor in factors:
            sides[-1] = np.polymul(sides[-1], factor)
    unit, gain = 10 ** rng.uniform(-3, 4), rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 4)
    above, below = (side * unit ** np.arange(len(side))[::-1] for side in sides)
    return lw.tf(gain * above, below, delay=unit * 10 ** rng.uniform(-1.3, 0.3)), unit, gain


def compare(seed):
    plant, unit, gain = random_plant(np.random.default_rng(seed // 2))
    kind, bound = ("pi", "pid")[seed % 2], (1.6, 1.4, 2.0)[seed // 2 % 3]

    oscillatory = any(pole.imag and pole.real > -0.7 * abs(pole) for pole in plant.poles)

    def cost(point):
        kc, ti, td = [*10**point, 0][:3]
        pid = lw.PID.from_standard(plant.control_sign * kc / abs(gain), ti * unit, td * unit)
        # The same limits as the search has: on Ms and Mt, on Ms with other filters, and on Td.
        refiltered = [replace(pid, tf=td * unit / ratio) for ratio in (5, 20)] if td else []
        excess = max(
            max(CONTINUOUS.peaks(plant, pid)) / bound,
            *(CONTINUOUS.peaks(plant, other)[0] / max(2, 1.35 * bound) for other in refiltered),
            0 if oscillatory else td / ti,
        )
        if excess > 1:
            return 100 + min(excess, 100)
        response = Simulator(plant, pid, lw.Scenario(load=[lw.Step(1)]), 1e-5, most_steps=3000).run(pid)
        return np.log(response.integrals[0]) if response.outcome == "complete" else 99

    ranges = [(-3.5, 2.5), (-2.5, 2.5), (-2.5, 2)][: len(kind)]
    rival = differential_evolution(cost, ranges, seed=seed, maxiter=70, popsize=14, atol=1e-3, tol=0, polish=False)
    try:
        design = lw.tune(plant, method="optimal", type=kind, ms=bound).recommended
    except lw.DeclinedError:
        return plant, kind, bound, np.nan if rival.fun >= 99 else np.inf, np.nan
    return plant, kind, bound, design.load.iae / np.exp(rival.fun), max(peaks(plant, design.controller)) / bound


if __name__ == "__main__":
    seeds, results = range(2 * int(sys.argv[1]) if len(sys.argv) > 1 else 200), []
    with ProcessPoolExecutor() as pool:
        for plant, kind, bound, ratio, peak in pool.map(compare, seeds):
            results.append((ratio, peak))
            print(f"\r{len(results)}/{len(seeds)}", end="", file=sys.stderr)
            if ratio > 1.01 or peak > 1.005:
                print(f"\n{plant} {kind} Ms {bound}: IAE ratio {ratio:.3f}, peak ratio {peak:.4f}")
    ratios, peak_ratios = np.transpose(results)
    print(
        f"\n{np.sum(ratios <= 1.01)} of {np.sum(~np.isnan(ratios))} within 1 % of differential evolution or better "
        f"(worst {np.nanmax(ratios):.4f}); {np.isnan(ratios).sum()} out of reach for both; "
        f"peak / bound at most {np.nanmax(peak_ratios):.4f}"
    )
