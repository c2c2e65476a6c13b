"""One model from all the small tests in a history, with the settings that are in use at its end."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from loopwright.controllers.pid import PID
from loopwright.core.arrays import Floats
from loopwright.core.errors import DeclinedError
from loopwright.core.findings import code_of
from loopwright.diagnosis.stored import stored_on_change
from loopwright.diagnosis.timeline import LoopTimeline
from loopwright.identification.fit import Fit
from loopwright.identification.identify import identify
from loopwright.identification.models.forms import STRUCTURES
from loopwright.logs.log import Log, Signal
from loopwright.logs.recording import last_before
from loopwright.wording import diagnosis as words

_LONG_HISTORY = 5000
_FEWEST_TESTS, _MOST_TESTS = 2, 6
# The largest gain over the smallest.
_DISAGREEING = 1.5


@dataclass(frozen=True)
class PooledTests:
    """`spread` is the largest gain over the smallest, of the tests that could be fitted alone."""

    fit: Fit
    count: int
    spread: float | None


def log_to_tune_from(timeline: LoopTimeline) -> Log:
    """The log without its stops, its frozen readings, and any time with a valve that has been mended since."""
    whole = timeline.whole
    log, record = whole.log, whole.record
    unfit = whole.states.stopped | whole.states.frozen
    for era in timeline.eras[:-1]:
        unfit[era.first : era.stop] |= bool(era.seen.sticks and not timeline.latest.seen.sticks)
    is_compressed = bool({log.pv.name, log.op.name} & stored_on_change(log))
    if len(record) < _LONG_HISTORY or unfit.all() or not (unfit.any() or is_compressed):
        return log
    kept = ~unfit & record.known

    def signal(own: Signal, values: Floats) -> Signal:
        return replace(own, values=values[kept])

    return replace(
        log,
        time=record.time[kept],
        pv=signal(log.pv, record.pv),
        op=signal(log.op, record.op),
        sp=signal(log.sp, record.sp) if log.sp and record.sp is not None else None,
        disturbances=tuple(signal(each, each.values[last_before(log.time, record.time)]) for each in log.disturbances),
        notes=tuple(note for note in log.notes if code_of(note) != "stored-on-change"),
    )


def with_latest_settings(fit: Fit, timeline: LoopTimeline) -> Fit:
    """After a retune, the settings that a fit finds may be the old ones, or a blend."""
    if not any(era.retuned for era in timeline.eras):
        return fit
    law = timeline.latest.law
    return replace(fit, present=PID(law.kc, law.kc / law.ti if law.ti else 0.0) if law else None)


def pooled(fit: Fit) -> PooledTests:
    """A fit to several tests, with a word on how far they agree when each is fitted alone."""
    count = len(fit.stretches)
    if count < _FEWEST_TESTS or fit.structure not in STRUCTURES:
        return PooledTests(fit, count, None)
    alone = []
    for at in np.unique(np.linspace(0, count - 1, _MOST_TESTS).round().astype(int)):
        with suppress(DeclinedError):
            alone.append((fit.stretches[at][0], identify(_between(fit.log, *fit.stretches[at]), model=fit.structure)))
    if len(alone) < _FEWEST_TESTS:
        return PooledTests(fit, count, None)
    starts, gains = [start for start, _ in alone], [each.gain for _, each in alone]
    low, high = (pick((each for _, each in alone), key=lambda each: each.gain) for pick in (min, max))
    spread = max(abs(high.gain / low.gain), abs(low.gain / high.gain))
    top, bottom = low.intervals["gain"][1], high.intervals["gain"][0]
    are_apart = top is not None and bottom is not None and top < bottom
    if are_apart and (spread > _DISAGREEING or low.gain * high.gain < 0):
        fit = replace(fit, warnings=(words.tests_disagree(count, starts, gains), *fit.warnings))
    else:
        fit = replace(fit, notes=(*fit.notes, words.tests_pooled(count, starts, gains)))
    return PooledTests(fit, count, spread)


def _between(log: Log, start: float, end: float) -> Log:
    rows = (log.time >= start) & (log.time <= end)
    pv, op, sp = (replace(each, values=each.values[rows]) if each else None for each in (log.pv, log.op, log.sp))
    assert pv is not None
    assert op is not None
    return replace(log, time=log.time[rows], pv=pv, op=op, sp=sp, disturbances=())
