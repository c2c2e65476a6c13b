"""Time and peak memory of `loopwright identify` on large simulated logs, each in a fresh process (POSIX only).

Usage: python benchmarks/fit_large_log.py [ROWS ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import signal


def write_log(path, kind, rows):
    """The plant is 2 exp(-7s)/(40s+1), or as slow as the log is long for the single step."""
    rng = np.random.default_rng(0)
    lag, delay = (rows / 10, rows // 50) if kind == "single slow step" else (40, 7)
    pole, noise = np.exp(-1 / lag), 0.1 * rng.standard_normal(rows)
    levels = np.repeat(rng.uniform(-5, 5, rows // 200), 200)
    columns = {"time (s)": np.arange(rows)}
    if kind == "set-point steps":
        above, below = np.append(np.zeros(delay + 1), 2 * (1 - pole)), [1, -pole]
        loop = np.polynomial.polynomial.polyadd(np.convolve(below, [1, -1]), np.convolve(above, [1.03, -1]))
        op = signal.lfilter(np.convolve([1.03, -1], below), loop, levels - noise)
        columns["SP"] = 50 + levels
    else:
        op = {"single slow step": 5.0 * (np.arange(rows) > rows / 8), "random steps": levels}.get(kind)
        op = 5.0 * (abs(np.arange(rows) - rows / 2) < 200) if op is None else op
    pv = np.append(np.zeros(delay), signal.lfilter([0, 2 * (1 - pole)], [1, -pole], op))[:rows]
    columns |= {"OP": 40 + op, "PV": 50 + pv + noise}
    np.savetxt(path, np.transpose(list(columns.values())), "%.8g", ",", header=",".join(columns), comments="")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        log, saved = Path(folder) / "log.csv", Path(folder) / "fit.json"
        for kind in ("single slow step", "one bump", "random steps", "set-point steps"):
            for rows in map(int, sys.argv[1:] or [250_000, 1_000_000]):
                write_log(log, kind, rows)
                start = time.perf_counter()
                command = [sys.executable, "-m", "loopwright", "identify", log, "--save", saved]
                usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)[2]
                seconds, fit = time.perf_counter() - start, json.loads(saved.read_text())["fit"]
                saved.unlink()
                print(
                    f"{kind:17}{rows:>10,} rows {seconds:5.1f} s {usage.ru_maxrss / 1000:5.0f} MB  {fit['structure']}: "
                    f"gain {fit['gain']:.3f}, lags {np.round(fit['lags'], 1)}, dead time {fit['delay']:.2f}"
                )
