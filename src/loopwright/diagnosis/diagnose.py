"""From a log of routine operation to a verdict."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from loopwright.core.checks import require_positive
from loopwright.core.errors import DeclinedError
from loopwright.core.progress import announce
from loopwright.diagnosis import health, performance
from loopwright.diagnosis.examination import Examination
from loopwright.diagnosis.result import Diagnosis, LoopPeriod
from loopwright.diagnosis.stiction import FEWEST_SAMPLES
from loopwright.diagnosis.stretches import stretches_to_tune_from
from loopwright.diagnosis.timeline import LoopTimeline
from loopwright.logs.errors import NoTimeError
from loopwright.logs.log import Log
from loopwright.logs.reader import LogLike, as_log, read_log
from loopwright.wording import diagnosis as words

_TOO_FEW_TO_LOOK_AT = 10


def diagnose(log: LogLike, *, delay: float | None = None) -> Diagnosis:
    """Say what is wrong with a loop, from a log of its routine operation.

    It looks for an oscillation and its cause, a sticking valve, saturation, time in manual, faults of the sensor,
    offset and sluggishness, and for stretches to tune from. A long history is cut into periods, and the verdict is
    that of the latest one in service.

    Parameters
    ----------
    log : Log, path, str, bytes, open file or pandas.DataFrame
        The PV and OP, with the SP and the mode if they were logged. To name columns, call `read_log` first.
    delay : float, optional
        The process's dead time in seconds, for the Harris index. By default it is estimated, roughly.

    Returns
    -------
    Diagnosis
        The verdict, the evidence and what to do next.

    Raises
    ------
    InputError
        If the log cannot be read, or `delay` is negative.
    DeclinedError
        If the log has only a few values.

    Examples
    --------
    >>> found = diagnose("simulated-sticking-valve")
    >>> found.stiction, round(found.stiction_band)
    (True, 3)
    """
    try:
        return diagnosis_of(as_log(log), delay)
    except NoTimeError:
        if isinstance(log, Log) or hasattr(log, "read"):
            raise
        return diagnosis_of(read_log(log, interval=1.0), delay, timed=False)


def diagnosis_of(log: Log, delay: float | None = None, *, timed: bool = True) -> Diagnosis:
    """`timed` is False for a log that has no times, and was read with a second for each row."""
    return concluded(timeline_of(log, delay, timed=timed), delay_given=delay is not None, timed=timed)


def timeline_of(log: Log, delay: float | None = None, *, timed: bool = True) -> LoopTimeline:
    """The log's eras, which `concluded` makes a diagnosis of."""
    require_positive("The dead time", delay, or_zero=True)
    if (count := int(np.isfinite(log.pv.values).sum())) < _TOO_FEW_TO_LOOK_AT:
        raise DeclinedError(f"The log has only {count} values of the PV.", "Export some hundreds of samples or more.")
    announce("Diagnosing the loop")
    return LoopTimeline(Examination(log), delay, timed=timed)


def concluded(timeline: LoopTimeline, *, delay_given: bool = False, timed: bool = True) -> Diagnosis:
    """The verdict on the latest period in service, with the history that led to it."""
    whole, seen, judgement = timeline.whole, timeline.latest.seen, timeline.latest.judgement
    log, states, control, periods = whole.log, whole.states, judgement.control, timeline.periods()
    in_service = [period for period in periods if period.verdict != "out-of-service"]
    verdict = (in_service or periods)[-1].verdict
    stretches = [] if seen.sticks or not timed else stretches_to_tune_from(seen.record, seen.states)
    travel = performance.travel_of(seen.record)
    return Diagnosis(
        verdict=verdict,
        headline=words.headline(verdict, sure=seen.surely_sticks, cycles=seen.cycle is not None),
        advice=words.advice(verdict, stretches, seen.cycle.grounds if seen.cycle else None),
        stiction=seen.sticks,
        stiction_score=seen.evidence,
        stiction_band=seen.valve.band if seen.valve else None,
        oscillating=seen.cycle is not None if seen.episodes else None,
        cycle=seen.cycle,
        harris=control.harris,
        harris_delay=control.delay,
        saturated_percent=100 * float(states.saturated.mean()),
        manual_percent=100 * float(states.manual.mean()),
        frozen_percent=100 * float(states.frozen.mean()),
        op_travel=travel.distance,
        op_reversals=travel.reversals,
        noise=health.noise_of(seen.working) if seen.working else None,
        offset=control.offset,
        stretches=tuple(stretches),
        warnings=(*judgement.faults, *_history(timeline, periods, worrying=True, timed=timed), *log.warnings),
        notes=(
            *_history(timeline, periods, worrying=False, timed=timed),
            *_notes(seen, control.delay, delay_given=delay_given, timed=timed),
            *log.notes,
        ),
        log=log,
        timed=timed,
        periods=tuple(periods),
        changes=tuple(timeline.changes()),
        since=_since(in_service, seen),
    )


def _since(in_service: list[LoopPeriod], seen: Examination) -> float | None:
    for before, after in reversed(list(pairwise(in_service))):
        if before.verdict != after.verdict:
            return after.start
    if in_service and in_service[-1].verdict == "frozen-sensor" and not seen.states.frozen[0]:
        return float(seen.record.time[seen.states.frozen][0])
    return None


def _history(timeline: LoopTimeline, periods: list[LoopPeriod], *, worrying: bool, timed: bool) -> Iterator[str]:
    """A change for the worse is a warning, and so is a stop that has not ended. The rest are notes."""
    for change, (old, new) in zip(timeline.changes(), pairwise(timeline.eras), strict=True):
        if (change.effect == "worse" and new is timeline.latest) != worrying:
            continue
        if change.kind == "settings":
            yield words.loop_retuned(change.time, change.effect, old.law, new.law, old.verdict, timed)
        else:
            yield words.loop_changed(change.time, change.effect, old.verdict, timed)
    stops = [period for period in periods if period.verdict == "out-of-service"]
    if worrying and stops and stops[-1] is periods[-1]:
        yield words.still_stopped(stops[-1].start, timed)
    if stops and not worrying:
        yield words.out_of_service(len(stops), sum(each.end - each.start for each in stops), stops[0].start, timed)


def _notes(seen: Examination, delay: float | None, *, delay_given: bool, timed: bool) -> Iterator[str]:
    if not timed:
        yield words.no_times()
    if seen.sticks is None:
        yield words.valve_not_judged(sum(map(len, seen.parts)), FEWEST_SAMPLES)
    if seen.working and seen.working.sp is None:
        yield words.no_setpoint()
    if delay is not None and not delay_given:
        yield words.delay_estimated(delay, timed)
