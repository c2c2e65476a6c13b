"""The simulator takes most of a first run to compile, so a second process does that while a log is fitted."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from loopwright.identification.sources import is_log
from loopwright.plants.linear import TransferFunction
from loopwright.simulation.integrator import integrate
from loopwright.simulation.record import COLUMNS
from loopwright.simulation.response import Response
from loopwright.simulation.scenario import Scenario, Step
from loopwright.tuning.search.form import Form
from loopwright.tuning.search.sweep import Sweep

_SIMULATION = """
import gc, os
gc.disable()
import loopwright as lw
lw.simulate("1/(s+1)", "kc=1,ti=1", lw.Scenario(lw.Step(1), horizon=1))
os._exit(0)
"""


@contextmanager
def compiling_for(source: str) -> Iterator[None]:
    """If the second process fails, this one compiles the simulator itself. A model may need another simulator."""
    cache: Any = getattr(integrate, "_cache", None)
    is_first_run = hasattr(cache, "filler") and cache.is_empty()
    if not (is_first_run and is_log(source) and (os.process_cpu_count() or 1) > 1):
        yield
        return
    silent = subprocess.DEVNULL
    with suppress(OSError):
        cache.filler = subprocess.Popen(
            [sys.executable, "-P", "-c", _SIMULATION], stdin=silent, stdout=silent, stderr=silent
        )
    try:
        _compile_later_kernels()
        yield
    finally:
        filler, cache.filler = cache.filler, None
        if filler:
            filler.kill()
            filler.wait()


def _compile_later_kernels() -> None:
    """Those that are first called after the simulator, and so would wait for it."""
    Sweep(TransferFunction((1.0,), (1.0, 1.0)), Form(), 0.1, 10.0, 5).log_peaks(np.zeros(2))
    response = Response(Scenario((Step(1.0),)), "complete", (0.0, 0.0, 0.0), 1.0, np.ones((1, COLUMNS)))
    response.at(response.pv_turning_points[:, 1])
