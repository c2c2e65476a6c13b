"""Planned tests of interacting loops, run on the true plant by code that is not the product's.

    python benchmarks/interacting_plans.py [SEED] [COUNT]

Each simulated plant has two or three loops. Each gain, lag and dead time of the rough model is off by up to a factor
of two. The noise is from 0.3 to 2 % of the swing.
"""

import sys

import numpy as np

import loopwright as lw

from interacting_plants import Judge, gains_of, log_of_plan, matrix_of, random_plant


def roughened(plant, rng):
    def off(value):
        return value * 2 ** rng.uniform(-1, 1)

    return [[(off(gain), off(delay), [*map(off, lags)]) for gain, delay, lags in row] for row in plant]


def main(seed, count):
    print(f"{'loops':>5}{'steps':>7}{'seconds':>9}{'swing used':>12}{'trust':>10}{'IAE over best':>15}")
    for number in range(count):
        rng = np.random.default_rng([seed, number])
        plant = random_plant(2 + number % 2, [seed, number], coupling=rng.uniform(0.3, 0.9))
        pairs = [(f"y{i + 1}", f"u{i + 1}") for i in range(len(plant))]
        swings = {pv: abs(plant[i][i][0]) * rng.uniform(5, 20) for i, (pv, _) in enumerate(pairs)}
        noises = {pv: swing * rng.uniform(0.003, 0.02) for pv, swing in swings.items()}
        try:
            planned = lw.plan(matrix_of(roughened(plant, rng)), pair=pairs, swing=swings, noise=noises)
            log = log_of_plan(plant, planned, noises, rng)
            logged = lw.tune(log, pair=pairs, type="pi", op_jitter=100, compare=False)
        except lw.DeclinedError as refusal:
            print(f"{len(plant):5} declined: {refusal.cause}", flush=True)
            continue
        best, judge = lw.tune(matrix_of(plant), pair=pairs, type="pi", compare=False), Judge(plant)
        ideal, found = (gains_of(each.recommended.controller) for each in (best, logged))
        ratio = judge.cost(found) / judge.cost(ideal) if judge.is_stable(found) else np.inf
        used = max(log[pv].abs().max() / swing for pv, swing in swings.items())
        figures = f"{len(planned.steps):7}{planned.duration:9.0f}{used:12.2f}{logged.trust.grade:>10}{ratio:15.2f}"
        print(f"{len(plant):5}{figures}", flush=True)


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:]]
    main(*numbers, *(1, 20)[len(numbers) :])
