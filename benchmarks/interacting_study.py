"""Interacting loops from plant to settings, judged on the true plant by code that is not the product's.

    python benchmarks/interacting_study.py [SEED] [COUNT]

Each simulated plant has two to four loops. It is tuned from its true matrix, and from a noisy log of steps on each OP.
"""

import sys

import numpy as np
import pandas as pd

import loopwright as lw

from interacting_plants import Judge, gains_of, matrix_of, outputs_of, random_plant


def log_of(plant, rng, hold=200):
    """Each OP goes up and back in turn. The noise is 1 % of the largest response, and a load wanders by as much."""
    size = len(plant)
    time = np.arange(30.0 + 2 * hold * size)
    ops = [50 + 10.0 * ((time >= 30 + hold * j) & (time < 30 + hold * (j + size))) for j in range(size)]
    table = {"time (s)": time} | {f"u{j + 1}": op for j, op in enumerate(ops)}
    for i, pv in enumerate(outputs_of(plant, time, [op - 50 for op in ops])):
        wander = np.cumsum(rng.normal(size=len(time))) / np.sqrt(len(time))
        table[f"y{i + 1}"] = pv + 0.01 * np.abs(pv).max() * (rng.normal(size=len(time)) + wander)
    return pd.DataFrame(table)


def main(seed, count):
    print(f"{'loops':>5}{'typed: peak':>13}{'logged: peak':>14}{'in manual':>11}{'trust':>10}{'IAE over typed':>16}")
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        plant = random_plant(2 + number % 3, [seed, number], coupling=rng.uniform(0.3, 1.0))
        try:
            typed = lw.tune(matrix_of(plant), type="pi", compare=False).recommended.controller
            logged = lw.tune(log_of(plant, rng), pair=typed.keywords["pair"], type="pi", op_jitter=5, compare=False)
        except lw.DeclinedError as refusal:
            print(f"{len(plant):5} declined: {refusal.cause}", flush=True)
            continue
        judge = Judge([[row[int(op[1:]) - 1] for op in typed.ops] for row in plant])
        ideal, found = gains_of(typed), gains_of(logged.recommended.controller)
        peaks = [max(map(max, judge.peaks(pids)[:2])) if judge.is_stable(pids) else np.inf for pids in (ideal, found)]
        held = "stable" if judge.holds_in_manual(found) else "UNSTABLE"
        ratio = judge.cost(found) / judge.cost(ideal)
        print(
            f"{len(plant):5}{peaks[0]:13.2f}{peaks[1]:14.2f}{held:>11}{logged.trust.grade:>10}{ratio:16.2f}", flush=True
        )


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:]]
    main(*numbers, *(1, 18)[len(numbers) :])
