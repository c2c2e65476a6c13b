"""Time and peak memory of `read_log` on large simulated logs, each read in a fresh process.

python benchmarks/read_large_log.py [ROWS ...]
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

Row = Callable[[int, datetime, float, float], str]

LAYOUTS: dict[str, tuple[str, Row]] = {
    "seconds": ("Time (s),PV,OP", lambda i, _, pv, op: f"{i},{pv:.3f},{op:.1f}"),
    "ISO stamps": ("Time,PV,OP", lambda _, at, pv, op: f"{at},{pv:.3f},{op:.1f}"),
    "ISO with offsets": ("Time,PV,OP", lambda _, at, pv, op: f"{at}-04:00,{pv:.3f},{op:.1f}"),
    "local, decimal comma": (
        "Time;PV;OP",
        lambda _, at, pv, op: f"{at:%d/%m/%Y %I:%M:%S %p};{pv:.3f};{op:.1f}".replace(".", ","),
    ),
    "tall": (
        "Tag,Time,Value,Quality",
        lambda i, at, pv, op: f"FIC1.OP,{at},{op:.1f},Good" if i % 2 else f"FIC1.PV,{at},{pv:.3f},Good",
    ),
}


def simulated_rows(count: int, row: Row) -> Iterator[str]:
    noise = np.random.default_rng(0).normal(0, 0.1, count)
    start, pv = datetime(2024, 5, 1), 80.0
    for i in range(count):
        op = 40.0 + 10 * (i // 2000 % 2)
        pv += (2 * op - pv) / 100
        yield row(i, start + timedelta(seconds=i), pv + noise[i], op) + "\n"


def peak_megabytes() -> str:
    if sys.platform == "win32":
        return "n/a"
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return f"{peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f}"


def measure(path: str) -> None:
    began = time.perf_counter()
    from loopwright.logs.reader import read_log

    read_log(path)
    print(f"{time.perf_counter() - began:.2f} | {peak_megabytes()} |")


def main(sizes: list[int]) -> None:
    print("| Layout | Rows | Seconds | Peak MB |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.csv"
        for name, (header, row) in LAYOUTS.items():
            for count in sizes:
                with path.open("w") as file:
                    file.write(header + "\n")
                    file.writelines(simulated_rows(count, row))
                print(f"| {name} | {count:,} | ", end="", flush=True)
                subprocess.run([sys.executable, __file__, "--measure", str(path)], check=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(sys.argv[2])
    else:
        main([int(size) for size in sys.argv[1:]] or [250_000, 1_000_000])
