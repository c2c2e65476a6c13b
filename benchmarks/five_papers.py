"""Which plants the nonlinear methods serve, and what each gains over the fixed PID.

    python benchmarks/five_papers.py [--named] [--exported] [NAME ...]

A method serves a plant if it gives a design that settles after both directions of the move, and is nowhere unstable
on the way. The cost is that of the recommendation: the geometric mean of the set-point IAE, summed over both
directions, and the load IAE. It is given as a share of the recommended PID's. The gain is
the factor by which the plant's gain at the loop's speed varies over the move.
A star marks a design that passes a
limit on Ms or overshoot. With --named each method is asked for by name.
With --exported the exported Python of each design
makes the move on a simulation that shares no code with the product's. Models that are not bundled are looked for in
../shared/faults.
"""

import math
import sys
import time
from pathlib import Path

import further_plants

import loopwright as lw
from loopwright.tuning.judging.recommendation import cost_of
from loopwright.tuning.methods.over_the_range import gain_spread

from installed_loop import exported_move
from nonlinear_tuning import CASES

OUTSIDE = Path(__file__).resolve().parents[2] / "shared" / "faults"
FURTHER_CASES = {
    "cascaded-tanks": (None, 4),
    "jacketed-reactor": (None, 2),
    "cstr-tight-limits": (None, 1),
    "bergman": ((120, 90), 300),
    "blender": ((30, 90), 2),
    "boost": ((20, 30), 5e-5),
    "fermenter": ((6, 7), 360),
    "motor": ((90, 110), 0.002),
}
METHODS = ("emulation", "model-based", "zubov", "gain-schedule", "characteriser")


def plants():
    def from_file(name, move, scan):
        path = next(OUTSIDE.glob(f"*/{name}.toml"), name)
        return lambda: (lw.load_model(path), move, scan)

    found = {name: from_file(name, *case) for name, case in (CASES | FURTHER_CASES).items()}
    return found | further_plants.DEVELOPMENT | further_plants.UNSEEN


def share(result, designs, fixed):
    served = [d for d in designs if d.settles and d.worst_ms != math.inf and not d.claims.by_product]
    if not served:
        return "fails" if designs else "-"

    def rank(design):
        passes = design.peak > 1.62 or design.worst_ms > 2.03 or design.largest_overshoot_percent > 11
        return passes, cost_of(result.problem, design) / fixed

    passes, cost = min(map(rank, served))
    return f"{cost:.2f}{'*' if passes else ''}"


def exported_error(model, result, design, scan):
    """The largest relative difference in the IAE of a move, and the largest in its overshoot, in points."""
    errors = []
    for move, response in design.move_responses.items():
        iae, overshoot = exported_move(model.file_text, model, result, move, scan, design)
        errors.append((abs(iae / response.integrals[0] - 1), abs(overshoot - response.metrics.overshoot_percent)))
    return tuple(map(max, zip(*errors, strict=True)))


def main(names, named, exported):
    known = plants()
    print(f"{'model':26}{'gain':>6}", *(f"{method[:11]:>11}" for method in METHODS), f"{'CPU s':>6}")
    for name in names or known:
        model, move, scan = known[name]()
        began = time.process_time()
        try:
            result = lw.tune(model, moves=move, scan=scan, compare=not named)
        except lw.LoopwrightError as error:
            print(f"{name:26}", error.cause)
            continue
        took, designs, skipped = time.process_time() - began, list(result.designs), dict(result.skipped)
        for method in METHODS[:3] if named else ():
            try:
                designs += lw.tune(model, moves=move, scan=scan, method=method).designs
            except lw.DeclinedError as error:
                skipped[method] = error.cause
        fixed = cost_of(result.problem, result.recommended) if result.recommended else math.nan
        own = {m: [d for d in designs if d.method == m and "linear" not in d.id] for m in METHODS}
        cells = [share(result, own[method], fixed) for method in METHODS]
        print(
            f"{name:26}{gain_spread(result.problem):6.1f}",
            *(f"{cell:>11}" for cell in cells),
            f"{took:6.1f}",
            flush=True,
        )
        for design in (each for designs in own.values() for each in designs if exported and each.settles):
            iae, overshoot = exported_error(model, result, design, scan)
            print(f"    exported {design.id}: IAE off by {iae:.1%}, overshoot by {overshoot:.1f} points")
        for method in METHODS[:3]:
            for cause in dict.fromkeys(why for id, why in skipped.items() if id.startswith(method) and not own[method]):
                print(f"    {method}: {cause[:150]}")


if __name__ == "__main__":
    main([each for each in sys.argv[1:] if not each.startswith("--")], "--named" in sys.argv, "--exported" in sys.argv)
