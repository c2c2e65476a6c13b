"""How often `batch --no-tune` is right on a simulated site, from its wide and its long export, and what that costs.

python benchmarks/site_study.py [SEED ...]
"""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from simulated_site import clock, write_site

from loopwright.batch.site import open_site

REPAIRS = ("valve", "frozen-sensor", "sensor", "saturation")


def diagnosed(export, results):
    """Each loop's line by its name, and the seconds of processor time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-m", "loopwright", "batch", export, "-o", results, "--no-tune", "--json"]
    rows = json.loads(subprocess.run([*command, "--workers", "1"], capture_output=True, check=True).stdout)["loops"]
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {row["name"]: row for row in rows}, sum(after[:2]) - sum(before[:2])


def score(loops, export, results):
    rows, seconds = diagnosed(export, results)
    site, wrong, minutes, invented, repairs, sources = open_site(results), [], [], 0, 0, []
    for loop in loops:
        row = rows[f"{loop.name}_PV"]
        if row["verdict"] not in loop.right:
            wrong.append(f"{loop.name} {row['verdict']}")
            repairs += row["verdict"] in REPAIRS and loop.right[0] in ("no-fault", "outside")
        if loop.upset_by:
            sources.append(row["source"] == f"{loop.upset_by}_PV")
        retunes = [change.time for change in site.changes(row["tag"]) if change.kind == "settings"]
        invented += max(len(retunes) - bool(loop.retune), 0)
        if loop.retune:
            misses = (abs((time - clock(86400 * loop.retune[0])).total_seconds()) / 60 for time in retunes)
            minutes.append(min(map(round, misses), default=None))
    print(
        f"{export.name}: {len(loops) - len(wrong)} of {len(loops)} right {wrong}; source named for {sum(sources)} of "
        f"{len(sources)}; retunes off by {minutes} min, {invented} invented; {repairs} sound loops sent for repair; "
        f"{seconds:.1f} s",
        flush=True,
    )


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or "123"):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            loops = write_site(folder, seed)
            for layout in ("wide", "long"):
                print(f"Seed {seed}, ", end="")
                score(loops, folder / f"{layout}.csv", folder / layout)
