"""A long history to plan from or to compare with. It may hold stops, and settings that are no longer in use."""

from dataclasses import replace

from loopwright.core.errors import DeclinedError
from loopwright.diagnosis.diagnose import timeline_of
from loopwright.diagnosis.pooling import log_to_tune_from, with_latest_settings
from loopwright.diagnosis.timeline import LoopTimeline
from loopwright.identification.fit import Fit
from loopwright.logs.log import Log, Signal

# With fewer rows, a log is taken as it is.
_LONG_HISTORY = 5000


def _timeline(log: Log) -> LoopTimeline | None:
    try:
        return timeline_of(log) if len(log.time) >= _LONG_HISTORY else None
    except DeclinedError:
        return None


def with_settings_now(fit: Fit) -> Fit:
    """With the settings that run at the log's end as the present ones."""
    timeline = _timeline(fit.log) if fit.present else None
    return with_latest_settings(fit, timeline) if timeline else fit


def under_last_settings(log: Log) -> Log:
    """The time in service since the last retune."""
    if (timeline := _timeline(log)) is None:
        return log
    in_service = log_to_tune_from(timeline)
    first = max((era.first for era in timeline.eras if era.retuned), default=0)
    kept = in_service.time >= timeline.whole.record.time[first]
    if kept.all() or not kept.any():
        return in_service

    def cut(signal: Signal) -> Signal:
        return replace(signal, values=signal.values[kept])

    pv, op, sp = cut(in_service.pv), cut(in_service.op), cut(in_service.sp) if in_service.sp else None
    return replace(in_service, time=in_service.time[kept], pv=pv, op=op, sp=sp, disturbances=())
