"""Tune the simulated tests of awkward_tests.py, and judge the settings on the true plants.

Usage: python benchmarks/awkward_study.py [TESTS OF EACH KIND] [FIRST SEED]
"""

import itertools
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import loopwright as lw

from awkward_tests import KINDS, make


class Outcome(NamedTuple):
    """`slowness` is the load IAE over that of the best settings of the same type on the hardest true plant."""

    right_action: bool
    ms: float
    slowness: float
    warned: bool


def trial(job):
    """None if the log is declined."""
    log, plants = make(*job)
    try:
        result = lw.tune(log, compare=False)
    except lw.DeclinedError:
        return None
    controller, scan = result.recommended.controller, log.interval
    judged = [lw.check(plant, controller, scan=scan).present for plant in plants]
    limits = {"scan": scan, "noise": result.fit.noise, "type": controller.type, "method": "optimal"}
    slowness = min(
        (design.load.iae or np.inf) / lw.tune(plant, **limits).recommended.load.iae
        for design, plant in zip(judged, plants, strict=True)
    )
    right = result.model.control_sign == plants[0].control_sign
    return Outcome(right, max(design.ms or np.inf for design in judged), slowness, bool(result.warnings))


def main(count, first):
    jobs, outcomes = list(itertools.product(KINDS, range(first, first + count))), []
    with ProcessPoolExecutor() as pool:
        for outcome in pool.map(trial, jobs):
            outcomes.append(outcome)
            print(f"\r{len(outcomes)}/{len(jobs)}", end="", file=sys.stderr)
    print("\nkind              tests  declined  wrong action  unstable  Ms > 2  of those unwarned  IAE > 2x")
    for kind in (*KINDS, None):
        own = [outcome for (each, _), outcome in zip(jobs, outcomes, strict=True) if kind in (None, each)]
        tuned = list(filter(None, own))
        fragile = [outcome for outcome in tuned if outcome.ms > 2]
        print(
            f"{kind.__name__ if kind else 'all':18}{len(own):5}{len(own) - len(tuned):10}"
            f"{sum(not o.right_action for o in tuned):14}{sum(o.ms == np.inf for o in tuned):10}{len(fragile):8}"
            f"{sum(not o.warned for o in fragile):19}{sum(o.slowness > 2 for o in tuned):10}"
        )


if __name__ == "__main__":
    main(*map(int, [*sys.argv[1:], *["25", "1000"][len(sys.argv) - 1 :]]))
