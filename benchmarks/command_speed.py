"""Whole-process times of the command: its first run, which compiles, and later ones."""

import os
import subprocess
import sys
import tempfile
import time


def seconds(cache, *arguments):
    start = time.perf_counter()
    command = [sys.executable, "-m", "loopwright", *arguments]
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    tune = ("tune", "simulated-heater-bump")
    with tempfile.TemporaryDirectory() as cache:
        print(f"first run: {seconds(cache, *tune):.1f} s")
        for arguments in (tune, (*tune, "--method", "optimal"), ("--help",)):
            print(f"{' '.join(arguments)}: {min(seconds(cache, *arguments) for _ in range(3)):.2f} s")
