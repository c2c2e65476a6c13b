"""Whether the settings in use are those of the design, and if not, which slip in entering them would explain it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from loopwright.commissioning.settings_in_use import SettingsInUse
from loopwright.controllers.pid import PID
from loopwright.tuning.saving.design_file import SavedDesign
from loopwright.vendors.catalogue import vendor_named

Agreement = Literal["same", "differs", "unknown"]

# A gain differs if it cannot be within the first factor of the design's, and is the same if it is within the second.
_DIFFERS, _SAME = 1.15, 1.3
_DERIVATIVE_DIFFERS, _DERIVATIVE_SAME = 1.5, 2.5
_WEIGHT_DIFFERS = 0.12
# A derivative below this share of the proportional term at the loop's crossover does not matter: beside a PI, and
# beside the design's own derivative.
_IDLE_DERIVATIVE, _IDLE_BESIDE_OWN = 0.1, 0.02
# A loose estimate of the integral gain cannot tell these from a misplaced decimal point.
_UNIT_SLIPS = ("seconds-in-minutes", "minutes-in-seconds")
# Only the integral time was mistyped, whatever that does to the other gains in a series block.
INTEGRAL_SLIPS = ("decimal-point", "integral-time", "repeats")


@dataclass(frozen=True)
class SettingsCheck:
    """The settings in use, held against others. `loop_time` is one over the crossover frequency, in seconds."""

    found: SettingsInUse
    loop_time: float

    def differing(self, pid: PID) -> list[str]:
        """The names of the settings that cannot be this PID's."""
        found, idle = self.found, self._idle(pid)
        # An integral term that adds a hundredth in the loop's own time cannot be told from none.
        faint = 0.01 * abs(found.kp.value) / self.loop_time
        allowed = {
            "kp": found.kp.allows(pid.kp / _DIFFERS, pid.kp * _DIFFERS),
            "ki": found.ki.allows(pid.ki / _DIFFERS, pid.ki * _DIFFERS)
            or abs(found.ki.value - pid.ki) < min(faint, abs(pid.ki)) / 2,
            "kd": found.kd.allows(pid.kd / _DERIVATIVE_DIFFERS - idle, pid.kd * _DERIVATIVE_DIFFERS + idle),
            "b": found.b.allows(pid.b - _WEIGHT_DIFFERS, pid.b + _WEIGHT_DIFFERS),
        }
        return [name for name, is_allowed in allowed.items() if not is_allowed]

    def _idle(self, pid: PID) -> float:
        return (_IDLE_BESIDE_OWN if pid.kd else _IDLE_DERIVATIVE) * pid.kp * self.loop_time

    def agreement(self, pid: PID) -> Agreement:
        if self.differing(pid):
            return "differs"
        found, idle = self.found, 3 * self._idle(pid)
        is_same = (
            found.kp.lies_within(pid.kp / _SAME, pid.kp * _SAME)
            and (not pid.ki or found.ki.lies_within(pid.ki / _SAME, pid.ki * _SAME))
            and found.kd.lies_within(pid.kd / _DERIVATIVE_SAME - idle, pid.kd * _DERIVATIVE_SAME + idle)
        )
        return "same" if is_same else "unknown"

    def slip(self, pid: PID, saved: SavedDesign, earlier: PID | None) -> str | None:
        """The first of the usual slips that gives the settings in use, by its name in `wording`."""
        gain = self.found.kp.value / pid.kp
        slips = [*([("not-entered", earlier)] if earlier else []), *_slips(pid, saved), ("gain", _scaled(pid, gain))]
        possible = [name for name, entered in slips if not self.differing(entered)]
        if possible and possible[0] in _UNIT_SLIPS and "decimal-point" in possible:
            return "integral-time"
        return next(iter(possible), None)

    def as_entered(self, pid: PID) -> PID:
        """The design with the gains that the log shows."""
        return replace(pid, kp=self.found.kp.value, ki=self.found.ki.value, kd=self.found.kd.value if pid.tf else 0.0)


def _scaled(pid: PID, gain: float = 1.0, ti: float = 1.0, td: float = 1.0) -> PID:
    """With these factors on Kc, Ti and Td."""
    return replace(pid, kp=gain * pid.kp, ki=gain * pid.ki / ti, kd=gain * pid.kd * td)


def _scaled_in_series(pid: PID, ti: float = 1.0, td: float = 1.0) -> PID:
    """With these factors on the times of a series block, where they change the parallel gain too."""
    own = pid.series
    entered = PID.from_series(own.kc, own.ti * ti, own.td * td, tf=pid.tf * td)
    return replace(pid, kp=entered.kp, ki=entered.ki, kd=entered.kd, b=pid.b * pid.kp / entered.kp)


def _slips(pid: PID, saved: SavedDesign) -> Iterator[tuple[str, PID]]:
    """What the block runs after each slip. Times are in seconds."""
    is_series = bool(pid.kd and saved.vendor and vendor_named(saved.vendor).form == "series")
    with_times = _scaled_in_series if is_series else _scaled
    for weight in (1.0, 0.0):
        yield "weight", replace(pid, b=weight)
    yield "derivative-left-out", replace(pid, kd=0.0)
    yield "action", _scaled(pid, -1.0)
    for name, factor in (("seconds-in-minutes", 60.0), ("minutes-in-seconds", 1 / 60)):
        yield name, with_times(pid, ti=factor, td=factor)
        yield name, with_times(pid, ti=factor)
    if pid.ki:
        ti = pid.series.ti if is_series else pid.kp / pid.ki
        yield "repeats", with_times(pid, ti=(60 / ti) ** 2)
        yield "repeats", with_times(pid, ti=1 / ti**2)
        for factor in (10.0, 0.1):
            yield "decimal-point", with_times(pid, ti=factor)
    pv_span, op_span = (ends[1] - ends[0] if ends else 100.0 for ends in (saved.pv_range, saved.op_range))
    if math.isfinite(pv_span / op_span):
        yield "band", _scaled(pid, 100 / (pid.kp * pv_span / op_span) ** 2)
        for factor in (pv_span / op_span, op_span / pv_span, pv_span / 100, 100 / pv_span):
            yield "span", _scaled(pid, factor)
