"""Plants as FMUs, against the same plants as equations: what the tuning costs, and whether its figures come true.

PYTHONPATH=tests python benchmarks/fmu_study.py [NAME ...]
"""

import math
import re
import sys
import tempfile
import time

import loopwright as lw

from fmu_building import build

# The rates of x0, x1 and so on; their start values and the OP's; the OP's limits; the move; the scan.
# The last state is the PV.
PLANTS = {
    "tank": (["(0.02*u - x0)/2", "(x0 - 0.5*sqrt(max(x1, 0)))/10"], [0.5, 1, 25], (0, 100), (1, 3), 1),
    "cold heater": (
        ["(4*u - x0)/20", "(x0 - 0.5*(x1 - 293) - 4e-9*(pow(x1, 4) - pow(293, 4)))/150"],
        [0, 293, 0],
        (0, 100),
        (350, 450),
        2,
    ),
    "level": (["(u - x0)/4", "0.002*(x0 - 40)/(0.5 + 0.2*x1)"], [30, 2, 30], (0, 100), (2, 3), 1),
    "inverse response": (
        ["u*(10 - x0) - 50*x0 - 10*x0*x0", "50*x0 - (u + 100)*x1"],
        [2.7, 1.05, 28],
        (0, 200),
        (0.9, 1.1),
        0.001,
    ),
    "unstable reactor": (
        ["1 - x0 - 7.2e10*exp(-8750/x1)*x0", "350 - x1 + 209*7.2e10*exp(-8750/x1)*x0 + 2.09*(u - x1)"],
        [0.5, 350, 300],
        (250, 350),
        (350, 353),
        0.005,
    ),
    "spring": (["u - 0.4*x0 - x1 - 0.3*x1*x1*x1", "x0"], [0, 0, 0], None, (0.5, 1.2), 0.1),
    "five lags": (
        ["(exp(0.03*u) - x0)/3", "(x0 - x1)/3", "(x1 - x2)/3", "(x2 - x3)/3", "(x3 - x4)/3"],
        [1, 1, 1, 1, 1, 0],
        (0, 100),
        (3, 10),
        0.5,
    ),
    "stiff drive": (
        ["(u - 1.2*x0 - 0.08*x1)/4e-4", "(0.08*x0 - 1e-4*x1 - 4e-6*x1*abs(x1))/4e-3"],
        [0, 0, 0],
        (-24, 24),
        (50, 150),
        0.01,
    ),
    "cooler": (["(u - x0)/5", "(80 - x1 - 0.02*x0*(x1 - 15))/60"], [50, 47.5, 50], (0, 100), (40, 60), 1),
    "slow room": (
        ["(u*20 - 50*(x0 - x2))/3e4", "(100*(x2 - x1) - 20*x1)/4e6", "(50*(x0 - x2) - 100*(x2 - x1) - 20*x2)/2e5"],
        [15, 15, 15, 0],
        (0, 100),
        (18, 22),
        60,
    ),
    # These were written after the code, and nothing was mended for them.
    "blender": (["(u/100 - x0)/3", "((1 - x1)*x0 - 0.4*x1)/12"], [0.2, 0.3, 20], (0, 100), (0.3, 0.6), 0.5),
    "drum": (["(u - 50 - x0)/8", "0.003*(u - 50) - 0.06*(u - 50 - x0)/8"], [0, 1, 50], (0, 100), (1, 1.2), 1),
    "gas pressure": (
        ["(u - x0)/1.5", "2e3*(x0/100*sqrt(max(6e5 - x1, 0))/50 - sqrt(max(x1, 0))/120)"],
        [40, 3e5, 40],
        (0, 100),
        (2e5, 4e5),
        0.2,
    ),
    "fast converter": (["(12*u - x1 - 0.1*x0)/1e-4", "(x0 - x1/2)/2e-4"], [0, 0, 0], (0, 1), (3, 5), 2e-5),
    "chemostat": (
        ["u*(10 - x0) - 2*0.5*x0/(1 + x0)*x1", "(0.5*x0/(1 + x0) - u)*x1"],
        [1, 4.5, 0.25],
        (0.02, 0.45),
        (4.3, 4.7),
        0.1,
    ),
}


def in_c(formula):
    return re.sub(r"\b(max|abs)\(", r"f\1(", re.sub(r"x(\d)", r"x[\1]", formula))


def cost(design):
    moves = sum(response.metrics.iae or math.inf for response in design.move_responses.values())
    return math.sqrt(moves * (design.load_response.metrics.iae or math.inf))


def study(name, folder):
    rates, (*starts, op), limits, move, scan = PLANTS[name]
    states, last = [f"x{index}" for index in range(len(rates))], len(rates) - 1
    guess = dict(zip(states, starts, strict=True)) | {states[last]: move[0], "u": op or 10}
    model = lw.NonlinearModel(
        dict(zip(states, rates, strict=True)),
        input="u",
        output=states[last],
        operating_point=guess,
        input_limits=limits,
    )
    asked = {"moves": [move], "scan": scan, "load": 0.01 * (limits[1] - limits[0]) if limits else 0.1}
    for kind, version in (("me", 3), ("cs", 2)):
        step = min(scan / 2, min(model.linearise().time_scales))
        path = build(
            folder,
            [*map(in_c, rates)],
            starts,
            kind=kind,
            version=version,
            output=f"x[{last}]",
            op=op,
            limits=limits,
            solver_step=step,
        )
        started = time.perf_counter()
        try:
            result = lw.tune(lw.load_fmu(path, op="u"), compare=False, **asked)
        except lw.LoopwrightError as error:
            print(f"{name:18}{kind}  {error.cause}", flush=True)
            continue
        seconds, design = time.perf_counter() - started, result.recommended
        same_point = model.guessing(guess | {states[last]: result.problem.operating_range.point.pv}, states[last])
        true = lw.check(same_point, design.controller, **asked).present
        best = lw.tune(same_point, compare=False, **asked).recommended
        figures = cost(true) / cost(best), cost(design) / cost(true), design.worst_ms / true.worst_ms
        print(f"{name:18}{kind}" + "".join(f"{figure:14.3f}" for figure in figures) + f"{seconds:9.1f}", flush=True)


if __name__ == "__main__":
    print(f"{'':20}{'cost / best':>14}{'said / true':>14}{'Ms, the same':>14}{'seconds':>9}")
    for each in sys.argv[1:] or PLANTS:
        with tempfile.TemporaryDirectory() as scratch:
            study(each, scratch)
