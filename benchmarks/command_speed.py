"""Whole-process times of the command beside `import control`: its first run, which compiles, and later ones.

The jobs take turns, so that a change in the machine's speed meets them all. Further model files may be named.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from many_loops import write_log

ROUNDS, FIRST_RUNS = 7, 3


def seconds(cache, *arguments):
    # An installed package has its bytecode, so the checkout may keep its own.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def main(models=()):
    with tempfile.TemporaryDirectory() as name:
        folder, tune = Path(name), ("-m", "loopwright", "tune")
        write_log(log := folder / "log.csv", np.random.default_rng(0))
        jobs = {
            "import control": (("-c", "import control"), None),
            "tune, on a log of 1,000 rows": ((*tune, str(log)), 1),
            "tune, on a two-state model": ((*tune, "mhaskar-reactor"), 2),
            "--help": ((*tune[:2], "--help"), None),
            **{f"tune {Path(model).name}": ((*tune, model), None) for model in models},
        }
        times = {name: [] for name in ("first run", *jobs)}
        for turn in range(ROUNDS):
            if turn < FIRST_RUNS:
                times["first run"].append(seconds(folder / str(turn), *tune, str(log)))
            for name, (arguments, _) in jobs.items():
                times[name].append(seconds(folder / "0", *arguments))
        targets = {"first run": 5} | {name: target for name, (_, target) in jobs.items()}
        for name, taken in times.items():
            ratio, target = np.median(taken) / np.median(times["import control"]), targets[name]
            verdict = f"target {target}x: {'met' if ratio <= target else 'MISSED'}" if target else ""
            print(f"{name:32}{np.median(taken):6.2f} s {ratio:6.2f}x  {verdict}")


if __name__ == "__main__":
    main(sys.argv[1:])
