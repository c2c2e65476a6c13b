"""How often a planned test fixes the settings, and how often a verification is right. All plants are simulated.

    python benchmarks/commissioning_study.py plan|verify|upsets|weak|improvement SEED COUNT

`upsets` verifies logs in which loads alone move the PV by 2 to 12 % of the step, which are also short.
`weak` tunes from such logs, each with one small step.
`improvement` counts how often the interval from one step before and one after holds the figure of many such pairs.

The loops run in `run_loop`, which shares no code with the product's simulator.
"""

import math
import sys
from collections import Counter
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd

import loopwright as lw
from loopwright.commissioning.improvement import improvement


def random_process(rng):
    """A gain, two lags and a dead time in seconds. The first lag of one in five is infinite, which is a level."""
    lag = 10 ** rng.uniform(0.7, 2.7)
    delay, gain = lag * 10 ** rng.uniform(-1.3, 0), 10 ** rng.uniform(-0.5, 0.6) * rng.choice([-1, 1])
    second = delay * rng.choice([0, rng.uniform(0.2, 1)])
    return (gain / (5 * lag), math.inf, second, delay) if rng.random() < 0.2 else (gain, lag, second, delay)


def model_of(process):
    gain, lag, second, delay = process
    return lw.tf(f"{gain}*exp(-{delay}*s)/({'s' if lag == math.inf else f'({lag}*s+1)'}*({second}*s+1))")


def run_loop(process, scan, duration, steps, rng, noise, *, pid=None, wander=0.0, every=1):
    """A log of steps of the OP, or under a `pid` of the set point. A load wanders by `wander` in OP units."""
    gain, lag, second, delay = process
    count, parts = round(duration / scan), 4
    time, moved = scan * np.arange(count), np.zeros(count)
    for start, size in steps:
        moved[time >= start - 1e-9] += size
    loads = np.cumsum(rng.normal(size=count)) * wander / math.sqrt(count)
    step, (late, share) = scan / parts, divmod(delay / (scan / parts), 1)
    sent, first, pv, integral, lagged, rows = [0.0] * (int(late) + 2), 0.0, 0.0, 0.0, 0.0, []
    for index in range(count):
        measured, op = pv + noise * rng.normal(), moved[index]
        if pid:
            integral += pid.ki * scan * (moved[index] - measured)
            slope = (pid.c * moved[index] - measured - lagged) / (pid.tf + scan)
            lagged += scan * slope
            demand = pid.kp * (pid.b * moved[index] - measured) + integral + pid.kd * slope
            op = min(max(demand, -50.0), 50.0)
            integral += op - demand
        rows.append((time[index], 50 + moved[index], 50 + measured, 50 + op))
        for _ in range(parts):
            sent.append(op + loads[index])
            drive = gain * ((1 - share) * sent[-1 - int(late)] + share * sent[-2 - int(late)])
            before = first
            first += drive * step if lag == math.inf else (drive - first) * -math.expm1(-step / lag)
            pv = pv + ((first + before) / 2 - pv) * -math.expm1(-step / second) if second else first
    log = pd.DataFrame(rows[::every], columns=["time (s)", "SP", "PV", "OP"]).round(4)
    return log if pid else log.drop(columns="SP")


def planned_case(rng):
    """Whether the swing was kept, and the load IAE of the settings from the test over that of the best."""
    process, swing = random_process(rng), rng.uniform(2, 8)
    noise, (gain, lags, delay) = swing * 10 ** rng.uniform(-2.3, -1.4), 2 ** rng.uniform(-1, 1, 3)
    rough, true = model_of(np.array(process) * (gain, lags, lags, delay)), model_of(process)
    present = (
        lw.tune(true, method="simc", type="pi").recommended.controller.detuned(0.6) if rng.random() < 0.3 else None
    )
    plan = lw.plan(rough, swing=swing, noise=noise, pid=present)
    wander = 0.0 if process[1] == math.inf else 2 * noise / abs(process[0])
    log = run_loop(process, plan.interval, plan.duration, plan.steps, rng, noise, pid=present, wander=wander)
    kept, running = np.abs(log["PV"] - 50).max() <= swing, {"scan": plan.interval, "op_range": (0, 100)}
    try:
        pid = lw.tune(log, compare=False, **running).recommended.controller.with_limits(None)
    except lw.DeclinedError:
        return plan, kept, math.inf
    best = lw.tune(true, method="optimal", type=pid.type, noise=noise, **running).recommended
    return plan, kept, (lw.check(true, pid, scan=plan.interval).present.load.iae or math.inf) / best.load.iae


SLIPS = {
    "seconds-in-minutes": lambda pid: replace(pid, ki=pid.ki / 60),
    "weight": lambda pid: replace(pid, b=1.0 if pid.b < 0.7 else 0.0),
    "gain": lambda pid: replace(pid, kp=pid.kp * 0.55, ki=pid.ki * 0.55, kd=pid.kd * 0.55),
    "integral": lambda pid: replace(pid, ki=pid.ki * 1.6),
}
CHANGES = ((1.6, 1, 1, 1), (0.5, 1, 1, 1), (1, 1, 1, 1.6))


def verified_case(rng, *, upset=False):
    """The right verdict and the given one. The design's model is up to 7 % off even where the process is the same."""
    process, kind = (
        random_process(rng),
        rng.choice(["as-predicted", "settings-differ", "process-differs", "cannot-tell"]),
    )
    scan, noise = float(f"{process[3] / rng.uniform(5, 15):.1g}"), 10 ** rng.uniform(-2, -1)
    model = model_of(np.array(process) * rng.uniform(0.93, 1.07, 4))
    design = lw.tune(model, method="optimal", type=str(rng.choice(["pi", "pid"])), scan=scan, noise=noise)
    pid, hold = design.recommended.controller, 1.5 * design.recommended.load.settling_time
    if upset:
        pid, hold = replace(pid, b=float(rng.choice([0, 0, 1]))), hold * rng.uniform(0.4, 1)
        design = lw.check(model, pid, scan=scan)
    size = min(noise * rng.uniform(15, 60), 30 / abs(pid.kp))
    designed = pid
    steps, slip = [(hold / 3, size), (4 * hold / 3, -size)][: rng.integers(1, 3)], None
    if kind == "settings-differ":
        slip = str(rng.choice(list(SLIPS)))
        pid = SLIPS[slip](pid)
    elif kind == "process-differs":
        process = tuple(np.array(process) * CHANGES[rng.integers(len(CHANGES))])
    elif kind == "cannot-tell":
        steps = []
    wander = 0.0 if process[1] == math.inf else 3 * noise / abs(process[0])
    if upset:
        own = run_loop(process, scan, 7 * hold / 3, [], deepcopy(rng), 0.0, pid=designed, wander=1.0)
        wander = size * deepcopy(rng).uniform(0.02, 0.12) / own["PV"].std()
    log = run_loop(
        process, scan, 7 * hold / 3, steps, rng, noise, pid=pid, wander=wander, every=rng.choice([1, 1, 2, 3])
    )
    found = lw.verify(log, design)
    return str(kind), found.verdict, slip, found


def weak_test(rng):
    """The process, the scan and the settings of a short log in auto, whose one step is little above the upsets."""
    process = random_process(rng)
    scan, noise, true = float(f"{process[3] / rng.uniform(8, 60):.1g}"), 0.05, model_of(process)
    best = lw.tune(true, method="optimal", type=str(rng.choice(["pi", "pid"])), scan=scan, noise=noise).recommended
    hold = rng.uniform(1, 2) * best.load.settling_time
    pid = replace(best.controller.detuned(rng.uniform(0.6, 1)), b=float(rng.choice([0, 0, 1])))
    size, loads = min(noise * rng.uniform(15, 40), 30 / abs(pid.kp)), int(rng.integers(1 << 30))
    own = run_loop(process, scan, 1.2 * hold, [], np.random.default_rng(loads), 0.0, pid=pid, wander=1.0)
    wander, steps = size * rng.uniform(0.03, 0.12) / own["PV"].std(), [(hold / 5, size)]
    return (
        true,
        scan,
        pid,
        run_loop(process, scan, 1.2 * hold, steps, np.random.default_rng(loads), noise, pid=pid, wander=wander),
    )


def true_ms_from(true, scan, log):
    """That of the recommended settings. It is infinite if they are unstable, and None if the log is declined."""
    try:
        pid = lw.tune(log, compare=False, scan=scan).recommended.controller
    except lw.DeclinedError:
        return None
    return lw.margins(true.delayed(scan / 2), pid).ms or math.inf


def improvement_case(rng, pairs=10):
    """For each pair of logs, whether its interval holds the improvement of all the pairs; and its width."""
    process = random_process(rng)
    scan, noise = float(f"{process[3] / 5:.1g}"), 0.05
    best = lw.tune(model_of(process), method="optimal", type="pi", scan=scan).recommended
    new, hold = best.controller, rng.uniform(1, 3) * best.load.settling_time
    old, size = new.detuned(rng.choice([0.3, 0.6, 1.0, 1.8])), min(noise * rng.uniform(20, 80), 10 / abs(new.kp))
    own = run_loop(process, scan, 1.3 * hold, [], rng, 0.0, pid=new, wander=1.0)
    wander, steps = size * rng.uniform(0, 0.08) / own["PV"].std(), [(0.3 * hold, size)]

    def log(pid):
        return lw.read_log(run_loop(process, scan, 1.3 * hold, steps, rng, noise, pid=pid, wander=wander))

    found = [improvement(log(old), log(new), 1 / max(best.margins.gain_crossovers)) for _ in range(pairs)]
    found = [each for each in found if each]
    truth = found and 100 * (1 - sum(each.after for each in found) / sum(each.before for each in found))
    return [(each.low <= truth <= each.high, each.high - each.low) for each in found]


def main(study, seed, count):
    outcomes = []
    for case in range(count):
        rng = np.random.default_rng([seed, case])
        if study == "plan":
            try:
                plan, kept, ratio = planned_case(rng)
            except lw.DeclinedError:  # the present settings would ring on the rough model
                outcomes.append("plan declined")
                continue
            outcomes += ["swing kept" if kept else "swing passed", "within 1.3" if ratio <= 1.3 else "beyond 1.3"]
            print(case, plan.test, len(plan.steps), "steps", kept, f"{ratio:.2f}", flush=True)
        elif study == "weak":
            true, scan, _, log = weak_test(rng)
            ms = true_ms_from(true, scan, log)
            outcomes.append(
                f"Ms up to {next(most for most in (2, 3, 10, math.inf) if ms <= most)}" if ms else "declined"
            )
            print(case, ms, flush=True)
        elif study == "improvement":
            found = improvement_case(rng)
            outcomes += ["held" if is_held else "missed" for is_held, _ in found]
            print(case, *(f"{width:.0f}{'' if is_held else '!'}" for is_held, width in found), flush=True)
        else:
            right, given, slip, found = verified_case(rng, upset=study == "upsets")
            outcomes.append(f"{right} called {given}")
            print(case, right, slip, "|", given, found.slip, dict(found.agreement), flush=True)
    print(*sorted(Counter(outcomes).items()), sep="\n")


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
