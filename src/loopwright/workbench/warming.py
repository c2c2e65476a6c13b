"""Compile or load the kernels while the user is still choosing a file."""

from contextlib import suppress
from typing import Any

from loopwright.core.errors import LoopwrightError
from loopwright.examples import example_text
from loopwright.workbench import diagnosing, process_views, tuning_views
from loopwright.workbench.requests import Job, Reading, Source, Tuning
from loopwright.workbench.store import Store

_IN_A_BLOCK = Tuning(method=None, vendor="deltav", pv_range=(0, 200), op_range=(0, 100), scan=1)
# The usual jobs, in the order in which they are likely to be needed.
_REHEARSALS = (
    ("simulated-heater-bump.csv", (process_views.trend, process_views.model, tuning_views.design)),
    ("simulated-level-in-auto.csv", (process_views.model,)),
    ("simulated-sticking-valve.csv", (diagnosing.diagnosis,)),
)


def warm_up() -> dict[str, Any]:
    store = Store()
    for name, views in _REHEARSALS:
        source = Source(kind="log", name=name, reading=Reading(upload=store.add(name, example_text(name).encode())))
        for view in views:
            with suppress(LoopwrightError):  # the user's own job will give the reason
                view(store, Job(ticket="", source=source, tuning=_IN_A_BLOCK))
    return {}
