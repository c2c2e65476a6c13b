"""Days of a simulated PI loop, logged every 30 s, with events at known rows."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ROWS, STEP = 4000, 30
HALF = np.arange(ROWS) >= ROWS // 2


def during(first, stop):
    return (np.arange(ROWS) >= first) & (np.arange(ROWS) < stop)


def history(seed=0, lag=10.0, delay=4, level=False, noise=0.03, wander=0.5, **events):
    """Each event is a number or has one for each row: kc, ti (rows), sp, load, band, manual, stopped, frozen, count."""
    rng = np.random.default_rng(seed)
    given = {"kc": 1, "ti": 10, "sp": 0, "load": 0, "band": 0, "manual": 0, "stopped": 0, "frozen": 0, "count": 0}
    kc, ti, sp, load, band, manual, stopped, frozen, count = (
        (value + np.zeros(ROWS)).tolist() for value in (given | events).values()
    )
    drift = lfilter([wander * 0.2], [1, -0.98], rng.standard_normal(ROWS))
    errors = noise * rng.standard_normal(ROWS)
    pv, op, stems, state, last = [0.0], [0.0], [0.0] * (delay + 1), 0.0, 0.0
    for k in range(1, ROWS):
        drive = stems[-1 - delay] + load[k] + drift[k]
        if stopped[k]:
            state += (-50 - state) / 3
        else:
            state += drive / lag if level else (drive - state) * (1 - np.exp(-1 / lag))
        reading = round((state + errors[k]) / count[k]) * count[k] if count[k] else max(state + errors[k], -50)
        pv.append(pv[-1] if frozen[k] else reading)
        error = sp[k] - pv[-1]
        move = 0 if manual[k] else kc[k] * (error - last + error / ti[k])
        op.append(-50 if manual[k] and stopped[k] else min(max(op[-1] + move, -50), 50))
        pull, last = op[-1] - stems[-1], error
        stems.append(op[-1] - np.sign(pull) * band[k] / 5 if abs(pull) >= 0.8 * band[k] else stems[-1])
    modes = np.where(manual, "MAN", "AUTO")
    columns = {"SP": 50 + np.array(sp), "PV": 50 + np.array(pv), "OP": 50 + np.array(op), "MODE": modes}
    return pd.DataFrame({"time (s)": STEP * np.arange(ROWS), **columns})


def sticking(**events):
    """A flow, whose valve has a band of 2 unless told."""
    return history(**{"lag": 1.0, "delay": 0, "kc": 0.2, "ti": 2, "wander": 0.1, "sp": 0.5, "band": 2} | events)
