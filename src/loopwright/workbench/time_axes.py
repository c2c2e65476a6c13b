"""Times as the user wants them shown: in another unit, or by a log's own clock."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from loopwright.core.arrays import Floats
from loopwright.logs.recording import Recording
from loopwright.plants.units import SECONDS_PER
from loopwright.report.charts import Spec

# A clock that strays further than this from the log's own time, in seconds, was reset, and cannot be an axis.
_LARGEST_STRAY = 60.0


@dataclass(frozen=True)
class LogClock:
    """`origin` is what the clock showed at time zero, in seconds from 1970 if it is `dated`, else from midnight.

    `changes` has the log's second at which the clock was put forward or back, each with the origin from then on.
    """

    origin: float
    dated: bool
    changes: tuple[tuple[float, float], ...] = ()

    def shown(self, times: ArrayLike) -> Floats:
        origins = np.array([self.origin, *(origin for _, origin in self.changes)])
        return np.asarray(times + origins[np.searchsorted([time for time, _ in self.changes], times, "right")])


def clock_of(recording: Recording) -> LogClock | None:
    """None if the log has no time stamps, or if its clock jumps otherwise than for summer time."""
    if (calendar := recording.calendar) is None:
        return None
    origins = calendar.shown - calendar.time
    hours = np.round((origins - origins[0]) / SECONDS_PER["h"])
    if np.ptp(origins - hours * SECONDS_PER["h"]) > _LARGEST_STRAY or np.ptp(hours) > 1:
        return None
    changes = tuple((float(calendar.time[row]), float(origins[row])) for row in np.flatnonzero(np.diff(hours)) + 1)
    return LogClock(float(origins[0]), calendar.dated, changes)


@dataclass(frozen=True)
class TimeAxis:
    """Times that are in the unit `own` are shown in the unit `shown`, or else by the clock."""

    own: str
    shown: str
    clock: LogClock | None = None

    @property
    def factor(self) -> float:
        return SECONDS_PER[self.own] / SECONDS_PER[self.shown]

    def scaled(self, time: float | None) -> float | None:
        return None if time is None else time * self.factor

    def redrawn(self, figure: Spec) -> Spec:
        """The figure with its times, and the title of their axis, converted."""
        axis: Spec = {"title": {"text": f"Time ({self.shown})"}, "type": "linear"}
        if self.clock:
            axis = {"title": {"text": "Clock time"}, "type": "date"}
            if not self.clock.dated:
                axis |= {"tickformat": "%H:%M:%S", "hoverformat": "%H:%M:%S"}
        data = [trace | {"x": self._converted(trace["x"])} for trace in figure["data"]]
        return {"data": data, "layout": figure["layout"] | {"xaxis": figure["layout"]["xaxis"] | axis}}

    def _converted(self, times: list[float]) -> object:
        if self.clock is None:
            return np.multiply(times, self.factor)
        milliseconds = np.round(self.clock.shown(times) / SECONDS_PER["ms"])
        return np.datetime_as_string(milliseconds.astype("int64").astype("datetime64[ms]"))
