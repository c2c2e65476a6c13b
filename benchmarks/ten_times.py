"""Time and peak memory of each job at a usual size and at ten times that, as whole processes (POSIX only).

Name some jobs to run only those.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import tomlkit
from commissioning_study import run_loop

import loopwright as lw
from loopwright.examples import example_text

from fitting_study import CASES, simulated
from interacting_plants import matrix_of, outputs_of, random_plant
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


def interacting(scale):
    time, plant = np.arange(0, 900, 1 / scale), random_plant(2, 0)
    ops = [10.0 * ((time >= start) & (time < start + 400)) for start in (30, 230)]
    pvs = [pv + 0.01 * np.ptp(pv) * RNG.standard_normal(len(pv)) for pv in outputs_of(plant, time, ops)]
    Path("log.csv").write_bytes(as_csv(1 / scale, {"a": pvs[0], "b": pvs[1], "u": 40 + ops[0], "v": 40 + ops[1]}))
    return f"{len(time):,} rows", "tune log.csv --pair a=u --pair b=v"


def split_range(scale):
    time = np.arange(0, 900, 1 / scale)
    op = np.repeat([60.0, 80, 30, 10, 70, 40], 150 * scale)
    sides = [op.clip(50) - 60, op.clip(None, 50) - 50]
    [pv] = outputs_of([[(2, 5, [30]), (0.7, 2, [12])]], time, sides)
    Path("log.csv").write_bytes(as_csv(1 / scale, {"PV": 80 + pv + 0.3 * RNG.standard_normal(len(pv)), "OP": op}))
    return f"{len(time):,} rows", "tune log.csv --split-range op"


def override(scale):
    models = "exp(-3*s)/(30*s+1) --override 2*exp(-s)/(8*s+1)"
    return f"a scan of {1 / scale:g} s", f"tune {models} --limit 1 --scan {1 / scale}"


def planning(scale):
    log = run_loop((2.0, 30.0, 0.0, 5.0), 1 / scale, 600, [(50, 10), (300, -10)], RNG, 0.1)
    log.to_csv("log.csv", index=False)
    return f"{len(log):,} rows", "plan log.csv --swing 10"


def verification(scale):
    result = lw.tune("2*exp(-5*s)/(30*s+1)", type="pi", compare=False)
    result.save("design.json")
    moves, pid = [(50, 5), (300, -5)], result.recommended.controller
    log = run_loop((2.0, 30.0, 0.0, 5.0), 1 / scale, 600, moves, RNG, 0.05, pid=pid)
    log.to_csv("log.csv", index=False)
    return f"{len(log):,} rows", "verify log.csv --design design.json"


def region(scale):
    model = reactor_train(1 + scale // 10) | {"format": 1, "input": "Tj", "hold": "Tj", "time_unit": "min"}
    Path("train.toml").write_text(tomlkit.dumps(model))
    lw.tune("train.toml", type="pi", compare=False).save("design.json")
    return f"{2 + 2 * (scale // 10)} states", "region train.toml --design design.json"


def export(scale):
    loops = 2 + 6 * (scale // 10)
    plant = matrix_of(random_plant(loops, 0, coupling=0.2))
    lw.tune(plant, method="alone", type="pi", compare=False).save("design.json")
    return f"{loops} loops", "export design.json --to c --scan 0.1 --op-range 0:100"


@cache
def server():
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    from opc.plant import Plant

    return Plant()


def recording(scale):
    tags = f"{server().url} --pv TIC1.PV --op TIC1.OP -o {time.monotonic_ns()}.csv"
    return f"{2 * scale} s at 20 Hz", f"record {tags} --interval 0.05 --duration {2 * scale}"


JOBS = (diagnosis, equations, static_curve, cascade, feedforward, predictor, gain_schedule, wide_export)
JOBS += (interacting, split_range, override, planning, verification, region, export, recording)


def measured(command):
    process = subprocess.Popen([sys.executable, "-m", "loopwright", *command.split()], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    return f"{seconds:5.1f} processor s {usage.ru_maxrss / 1000:5.0f} MB, exit status {status >> 8}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for job in [job for job in JOBS if job.__name__ in sys.argv] or JOBS:
            measured(job(1)[1])  # so that nothing is left to compile
            for size, command in map(job, (1, 10)):
                print(f"{job.__name__:14}{size:28}{measured(command)}", flush=True)
