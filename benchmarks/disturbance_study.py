"""How well the path of a measured disturbance is recovered from seeded, simulated logs."""

import sys

import numpy as np

import loopwright as lw

from structure_logs import disturbance_log

NAMES = ("gain", "lag", "delay")


def main(count):
    for kind in ("steps", "wanders", "with the OP", "still"):
        errors, covered, trusted, declined = [], [], 0, 0
        for seed in range(count):
            random = np.random.default_rng(seed)
            process = (random.choice([-1, 1]), random.uniform(15, 60), round(random.uniform(2, 15), 1))
            path = (
                random.choice([-1, 1]) * random.uniform(0.4, 2),
                random.uniform(5, 60),
                round(random.uniform(0, 40), 1),
            )
            text = disturbance_log(process, path, kind=kind, noise=random.uniform(0.03, 0.2), seed=seed)
            try:
                (found,) = lw.identify(lw.read_log(text, pv="PV", op="OP", disturbances=["feed"])).disturbances
            except lw.DeclinedError:
                declined += 1
                continue
            if found.trusted:
                trusted += 1
                errors.append(
                    [found.gain / path[0] - 1, found.lag / path[1] - 1, (found.delay - path[2]) / sum(path[1:])]
                )
                ends = [found.intervals[name] for name in NAMES]
                covered.append([low <= true <= (high or np.inf) for (low, high), true in zip(ends, path, strict=True)])
        print(f"{kind}: {trusted} of {count} trusted, {declined} declined")
        if errors:
            print(
                "  median error",
                np.median(np.abs(errors), axis=0).round(3),
                "largest",
                np.abs(errors).max(axis=0).round(3),
            )
            print("  within the interval", np.sum(covered, axis=0))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
