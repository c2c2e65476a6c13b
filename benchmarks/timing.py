"""Timing at equal accuracy."""

import time


def seconds(job, least=0.3, runs=3):
    """The best of a few runs, each repeated until it is long enough to time. A slow job is run once."""
    start = time.perf_counter()
    job()
    if (first := time.perf_counter() - start) > 5:
        return first
    best, repeats = first, max(1, int(least / max(first, 1e-6)))
    for _ in range(runs):
        start = time.perf_counter()
        for _ in range(repeats):
            job()
        best = min(best, (time.perf_counter() - start) / repeats)
    return best


def cheapest(make, settings, exact, accuracy):
    """The job, setting and error for the first setting from which the next one is right too; else the most accurate."""
    tried = []
    for setting in settings:
        job = make(setting)
        tried.append((job, setting, abs(job() / exact - 1)))
        if len(tried) > 1 and max(tried[-1][2], tried[-2][2]) <= accuracy:
            return tried[-2]
    return min(tried, key=lambda each: each[2])


def side_by_side(own, other, turns=9):
    """The times of two quick jobs. They take turns, so that a change in the machine's speed meets both."""
    pairs = sorted(
        ((seconds(own, 0.03, 2), seconds(other, 0.03, 2)) for _ in range(turns)), key=lambda pair: pair[1] / pair[0]
    )
    return pairs[turns // 2]


def row(name, own, other, target, remark=""):
    ratio = other / own
    verdict = "" if target is None else f"target {target:g}x: {'met' if ratio >= target else 'MISSED'}"
    print(f"{name:44}{1000 * own:10.3f} ms {1000 * other:11.3f} ms {ratio:9.2f}x  {verdict}  {remark}", flush=True)
