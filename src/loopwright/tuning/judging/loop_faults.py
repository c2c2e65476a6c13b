"""What new settings cannot cure, which a log in auto is searched for before any are offered."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from loopwright.core.errors import DeclinedError, InputError
from loopwright.identification.fit import Fit
from loopwright.logs.log import Log
from loopwright.wording import diagnosis as words

_FEWEST_MOVES = 30


def valve_warnings(fit: Fit | None) -> list[str]:
    if fit is None or not (fit.experiment == "closed-loop" or fit.log.manual):
        return []
    return _valve_findings(fit.log)


@contextmanager
def leading_with_the_valve(log: Callable[[], Log | None]) -> Iterator[None]:
    """A refusal of the log opens with its sticking valve, if it shows one."""
    try:
        yield
    except DeclinedError as refusal:
        try:
            found = _valve_findings(refused) if (refused := log()) else []
        except InputError:  # a stream cannot be read twice
            found = []
        if found:
            raise words.led_by_valve(refusal, found[0]) from None
        raise


def _op_moves(log: Log) -> int:
    return int(np.count_nonzero(np.diff(log.op.values)))


def _valve_findings(log: Log) -> list[str]:
    from loopwright.diagnosis.examination import Examination
    from loopwright.diagnosis.timeline import LoopTimeline

    if _op_moves(log) < _FEWEST_MOVES:
        return []
    seen = LoopTimeline(Examination(log)).latest.seen
    return [seen.valve_finding()] if seen.spoils_tuning else []
