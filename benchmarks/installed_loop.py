"""What is reported against what the exported Python does, on a simulation that shares no code with the product's.

    python benchmarks/installed_loop.py [NAME ...]

The plant's rates are read from its model file by Python itself, and integrated by SciPy between the scans.
"""

import math
import sys
import tomllib

import numpy as np
from scipy.integrate import odeint

import loopwright as lw
from loopwright.examples import example_path
from loopwright.plants.units import SECONDS_PER

from nonlinear_tuning import CASES, OUTSIDE, load

FUNCTIONS = vars(math) | {"abs": abs, "min": min, "max": max, "clip": lambda x, low, high: min(max(x, low), high)}
FUNCTIONS["choose"] = lambda condition, a, b: a if condition else b


def equations_of(text):
    """A function from the states and the input to the rates and the output. The file must be trusted."""
    file = tomllib.loads(text)

    def compiled(table):
        return {
            name: compile(str(value).replace("^", "**").replace("if(", "choose("), name, "eval")
            for name, value in file.get(table, {}).items()
        }

    known = dict(FUNCTIONS)
    for name, code in compiled("parameters").items():
        known[name] = eval(code, known)
    definitions, rates = compiled("definitions"), compiled("derivatives")

    def at(states, op):
        scope = known | dict(zip(rates, map(float, states), strict=True)) | {file["input"]: op}
        for name, code in definitions.items():
            scope[name] = eval(code, scope)
        return [eval(code, scope) for code in rates.values()], scope[file["output"]]

    return at


def exported_move(text, model, result, move, scan_seconds, design=None):
    """The IAE and the overshoot in per cent of one move, with the exported code in the loop."""
    design = design or result.recommended
    scope, at, scan = {}, equations_of(text), scan_seconds / SECONDS_PER[model.time_unit]
    exec(lw.export_design(result, "python", id=design.id).text, scope)
    rest, whole = model.steady_states.at(move[0]), int(model.delay / scan + 1e-9)
    early = model.delay - whole * scan
    # A state that drifts and does not reach the PV has no steady value, so it starts at the file's.
    file = tomllib.loads(text)
    start = file.get("operating_point", {}) | rest.states
    block, states = scope["Controller"](rest.op), [start[name] for name in file["derivatives"]]
    sent, times, pvs = [rest.op] * (whole + 1), [0.0], [move[0]]
    response = design.move_responses[move]
    # Weak integral action leaves a tail that lasts long after the move has settled.
    errors = np.abs(response.at(response.step_times).pv - move[1])
    tail = response.step_times[errors > 1e-5 * errors.max()][-1]
    for step in range(math.ceil(max(5 * response.active_time, tail) / scan) + 20):
        sent.append(block.update(move[1], pvs[-1], scan_seconds))
        for op, begin, end in ((sent[step], 0.0, early), (sent[step + 1], early, scan)):
            if end - begin > 1e-9 * scan:
                grid = np.linspace(begin, end, 4)
                path = odeint(lambda x, t, op=op: at(x, op)[0], states, grid, rtol=1e-8, atol=1e-11)
                states = path[-1]
                times += list(step * scan + grid[1:])
                pvs += [at(each, op)[1] for each in path[1:]]
    errors = (np.array(pvs) - move[1]) / (move[1] - move[0])
    return np.trapezoid(np.abs(errors), times) * abs(move[1] - move[0]), 100 * max(errors.max(), 0)


def text_of(name):
    outside = OUTSIDE / f"{name}.toml"
    return (outside if outside.exists() else example_path(name)).read_text(encoding="utf-8")


def main(names):
    print(f"{'model':26}{'IAE ratio':>10}{'overshoot':>10}{'reported':>10}")
    for name in names or CASES:
        (move, scan), model = CASES[name], load(name)
        result = lw.tune(model, moves=move, scan=scan, compare=False)
        for move, response in result.recommended.move_responses.items():
            iae, overshoot = exported_move(text_of(name), model, result, move, scan)
            reported = response.metrics
            print(f"{name:26}{iae / reported.iae:10.4f}{overshoot:10.2f}{reported.overshoot_percent:10.2f}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
