"""The optimal PI and PID for all 133 plants of the process batch: quality, accuracy and speed."""

import json
import time
from pathlib import Path

import numpy as np

import loopwright as lw

from independent import load_iae, peaks

PLANTS = json.loads(Path(__file__).with_name("process_batch.json").read_text(encoding="utf-8"))["plants"]


def judge(entry, kind):
    """Seconds taken; then true peak / 1.6, true IAE / listed IAE, and the errors of the reported Ms and IAE."""
    plant = lw.tf(entry["text"])
    start = time.perf_counter()
    design = lw.tune(plant, method="optimal", type=kind).recommended
    seconds = time.perf_counter() - start
    ms, mt = peaks(plant, design.controller)
    iae = load_iae(plant, design.controller, 6 * design.load.settling_time)
    return seconds, max(ms, mt) / 1.6, iae / entry[kind]["iae"], abs(design.ms / ms - 1), abs(design.load.iae / iae - 1)


if __name__ == "__main__":
    judge(PLANTS[0], "pid")
    for kind in ("pi", "pid"):
        seconds, peak, iae, ms_error, iae_error = np.transpose([judge(entry, kind) for entry in PLANTS])
        print(
            f"{kind.upper():3}  time: median {1000 * np.median(seconds):.0f} ms, "
            f"longest {1000 * seconds.max():.0f} ms, "
            f"all {seconds.sum():.1f} s\n     peak / bound: at most {peak.max():.4f}\n"
            f"     IAE / best known: {iae.min():.4f} to {iae.max():.4f}\n"
            f"     largest error of the reported Ms {ms_error.max():.1e}, of the reported IAE {iae_error.max():.1e}"
        )
