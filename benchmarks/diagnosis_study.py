"""How often the diagnosis is right, on labelled industrial loops and on fresh simulated ones, and how long it takes.

python benchmarks/diagnosis_study.py [FOLDER]      # the folder has the logs and their index.json
"""

import sys
import time
from collections import Counter, defaultdict
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd

import loopwright as lw
from loopwright.diagnosis.network import stiction_evidence, trained
from loopwright.diagnosis.stiction import STICKING

import train_diagnosis as training
from routine_loops import routine_loop, run_loop

UNSEEN = 1_000_000


def evidence_of(seen, network):
    if seen.valve_in_steps:
        return 1.0
    if seen.evidence is None:
        return np.nan
    each = [stiction_evidence(episode.features, network) for episode in seen.episodes]
    return np.average(each, weights=[episode.weight for episode in seen.episodes])


def show(title, records, evidence):
    """A loop with several records takes their median."""
    table = pd.DataFrame([entry for entry, _ in records]).assign(evidence=evidence)
    loops = table.groupby("loop").agg({"stiction": "first", "evidence": "median"})
    labels, said, told = loops.stiction, loops.evidence >= STICKING, loops.evidence.notna()
    print(
        f"{title}: {(told & (said == labels)).sum()} of {len(labels)} right, {(said & labels).sum()} of {labels.sum()} "
        f"sticking found, {(said & ~labels).sum()} of {(~labels).sum()} false alarms, {(~told).sum()} not told (wrong)"
    )


def labelled(folder):
    records, network = training.labelled_records(folder), trained()
    simulated = training.simulated_rows([training.example(seed) for seed in training.FOR_WEIGHTS], network)
    show("As shipped", records, [evidence_of(seen, network) for _, seen in records])
    show("Weights from simulated loops alone", records, refitted(records, simulated, network, lambda entry: 0))
    for key in ("loop", "set"):
        show(f"Leaving out each {key}", records, refitted(records, simulated, network, itemgetter(key)))


def refitted(records, simulated, network, fold_of):
    """Each record's evidence, with weights that were fitted without its fold."""
    networks = {
        fold: training.second_stage([each for each in records if fold_of(each[0]) != fold], simulated, network)
        for fold in {fold_of(entry) for entry, _ in records}
    }
    return [evidence_of(seen, networks[fold_of(entry)]) for entry, seen in records]


def simulated(count=320):
    tally, ratios = defaultdict(Counter), []
    for seed in range(UNSEEN, UNSEEN + count):
        loop = routine_loop(seed, None if seed % 8 else "sluggish", varied=True)
        columns = {"time": np.arange(len(loop.pv)), "PV": 50 + loop.pv, "OP": 50 + loop.op}
        found = lw.diagnose(pd.DataFrame(columns if loop.sp is None else columns | {"SP": 50 + loop.sp}))
        tally[loop.cause][found.verdict] += 1
        if loop.band and found.stiction_band:
            ratios.append(found.stiction_band / loop.band)
    for cause, verdicts in tally.items():
        print(f"Simulated, {cause} ({verdicts.total()}): {dict(verdicts.most_common())}")
    close = np.mean(np.abs(np.array(ratios) - 1) < 0.3)
    print(f"Band estimated for {len(ratios)}: median {np.median(ratios):.2f} of the truth, {close:.0%} within 30 %")


def speed():
    for days in (1, 4):
        rows, rng = 86_400 * days, np.random.default_rng(0)
        still, settings = np.zeros(rows), (5.0, 1.0, 2, False, 0.3, 6.0, 1.0, 100.0, 0.0)
        pv, op = run_loop(still + 0.5, still, still, 0.05 * rng.standard_normal(rows), *settings, (2.0, 1.0, 0.0, 0.0))
        log = lw.read_log(pd.DataFrame({"time": np.arange(rows), "SP": still + 50.5, "PV": 50 + pv, "OP": 50 + op}))
        start = time.process_time()
        lw.diagnose(log)
        print(f"{days} days of one-second data: {time.process_time() - start:.2f} s")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        labelled(Path(name))
    simulated()
    speed()
