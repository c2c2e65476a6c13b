"""The search for interacting loops against differential evolution, on the same objective worked out independently.

    python benchmarks/interacting_optimum.py [SEED] [--quick]

`--quick` leaves out the evolution, and gives only the times and the limits.
"""

import sys
import time

import numpy as np
from scipy.optimize import differential_evolution

import loopwright as lw

from interacting_plants import PUBLISHED, Judge, gains_of, matrix_of, random_plant

MS = 1.6


def evolved(plant, found, seed):
    """Each setting may be 20 times as large or as small as the product's, which is not in the first population."""
    judge, terms = Judge(plant, points=300, samples=1024), 3 if any(kd for _, _, kd, _ in found) else 2
    centres = [(abs(kp), kp / ki, kd / kp or kp / ki / 20)[:terms] for kp, ki, kd, _ in found]

    def pids_at(point):
        settings = np.exp(point).reshape(-1, terms)
        signed = ((np.sign(old[0]) * kc, ti, sum(td)) for old, (kc, ti, *td) in zip(found, settings, strict=True))
        return [(kc, kc / ti, kc * td, td / 10) for kc, ti, td in signed]

    def cost(point):
        pids = pids_at(point)
        if not judge.is_stable(pids):
            return 100 + point[::terms].sum() / 100
        ms, mt, singular = judge.peaks(pids)
        excess = max(ms.max() / MS, mt.max() / MS, singular.max() / (1.25 * MS))
        if excess > 1:
            return 50 + np.log(excess)
        return np.log(judge.cost(pids)) if judge.holds_in_manual(pids) else 50

    box = [(centre - 3, centre + 3) for centre in np.log(centres).ravel()]
    best = differential_evolution(cost, box, rng=seed, popsize=8, maxiter=250, tol=0, atol=2e-3, polish=False)
    return pids_at(best.x)


def main(seed, quick):
    plants = {name: PUBLISHED[name] for name in ("wood-berry", "ogunnaike-ray")}
    plants |= {f"random {size}, {n}": random_plant(size, seed + n) for n, size in enumerate((2, 2, 2, 3, 4, 6))}
    lw.tune("wood-berry", type="pi", compare=False)
    print(f"{'plant':16}{'type':5}{'seconds':>8}{'Ms, Mt':>8}{'singular':>9}{'cost':>9}{'over evolution':>16}")
    for name, plant in plants.items():
        judge, pairs = Judge(plant), [(f"y{n + 1}", f"u{n + 1}") for n in range(len(plant))]
        for type in ("pi", "pid"):
            start = time.process_time()
            result = lw.tune(matrix_of(plant), pair=pairs, type=type, compare=False)
            seconds, found = time.process_time() - start, gains_of(result.recommended.controller)
            ms, mt, singular = judge.peaks(found)
            assert judge.is_stable(found)
            assert judge.holds_in_manual(found)
            line = f"{name:16}{type:5}{seconds:8.1f}{max(*ms, *mt):8.3f}{singular.max():9.3f}{judge.cost(found):9.3f}"
            if not quick and len(plant) <= 3:
                line += f"{judge.cost(found) / judge.cost(evolved(plant, found, seed)):16.3f}"
            print(line, flush=True)


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    main(numbers[0] if numbers else 1, "--quick" in sys.argv)
