"""Time and peak memory of each job at a usual size and at ten times that, as whole processes (POSIX only)."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomlkit

import loopwright as lw
from loopwright.examples import example_text

from fitting_study import CASES, simulated
from nonlinear_speed import reactor_train
from simulated_logs import open_loop, steps
from structure_logs import as_csv, cascade_log, disturbance_log

RNG = np.random.default_rng(0)


def diagnosis(scale):
    _, heading, *rows = example_text("simulated-sticking-valve.csv").splitlines()
    table = np.loadtxt(rows, delimiter=",")
    table = np.resize(table, (86_400 * scale, table.shape[1]))
    table[:, 0] = np.arange(len(table))
    np.savetxt("log.csv", table, "%.9g", ",", header=heading, comments="")
    return f"{len(table):,} rows", "diagnose log.csv"


def equations(scale):
    op, truth = np.repeat(RNG.uniform(30, 50, 10 * scale), 40), lw.load_model("conical-tank").parameters
    pv = simulated(CASES[0], truth, 15.0 * np.arange(len(op)), op)[:, 0] + 0.01 * RNG.standard_normal(len(op))
    Path("log.csv").write_bytes(as_csv(15, {"PV": pv, "OP": op}))
    return f"{len(pv):,} rows", "identify log.csv --model conical-tank --fit most_flow --fit drain"


def static_curve(scale):
    levels = np.repeat(np.append(0.0, RNG.uniform(-20, 20, 8 * scale)), 150)
    pv = open_loop({"gain": 1.0, "lag": 20.0, "delay": 4.0}, levels + levels**2 / 60)
    Path("log.csv").write_bytes(as_csv(1, {"PV": 50 + pv + 0.1 * RNG.standard_normal(len(pv)), "OP": 50 + levels}))
    return f"{len(pv):,} rows", "tune log.csv"


def cascade(scale):
    Path("log.csv").write_bytes(cascade_log((2, 8, 2), (0.5, 60, 10), rows=900 * scale))
    return f"{900 * scale:,} rows", "tune log.csv --pv PV --inner-pv jacket"


def feedforward(scale):
    Path("log.csv").write_bytes(disturbance_log((2, 30, 5), (1.5, 40, 12), rows=800 * scale))
    return f"{800 * scale:,} rows", "tune log.csv --disturbance feed"


def predictor(scale):
    return (
        f"a dead time of {100 * scale:,} scans",
        f"tune exp(-100*s)/(30*s+1) --method smith-predictor --scan {1 / scale}",
    )


def gain_schedule(scale):
    model = reactor_train(scale) | {"format": 1, "input": "Tj", "hold": "Tj", "time_unit": "min"}
    Path("train.toml").write_text(tomlkit.dumps(model))
    return f"{2 * scale} states", "tune train.toml --method gain-schedule --scan 1"


def wide_export(scale):
    columns, op = {}, steps(1000, (50, 10), (520, 0))
    for loop in range(10 * scale):
        pv = open_loop({"gain": RNG.uniform(0.5, 2), "lag": RNG.uniform(15, 70), "delay": RNG.uniform(2, 25)}, op)
        columns |= {f"TIC{loop}.PV": 50 + pv + 0.1 * RNG.standard_normal(1000), f"TIC{loop}.OP": 40 + op}
    Path("log.csv").write_bytes(as_csv(1, columns))
    return f"{10 * scale} loops", f"batch log.csv -o results-{time.monotonic_ns()}"


def measured(command):
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "loopwright", *command.split()], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    return f"{time.perf_counter() - start:5.1f} s {usage.ru_maxrss / 1000:5.0f} MB, exit status {status >> 8}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for job in (diagnosis, equations, static_curve, cascade, feedforward, predictor, gain_schedule, wide_export):
            measured(job(1)[1])  # so that nothing is left to compile
            for size, command in map(job, (1, 10)):
                print(f"{job.__name__:14}{size:28}{measured(command)}", flush=True)
