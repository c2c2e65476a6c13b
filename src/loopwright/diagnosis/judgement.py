"""The faults that one era of a loop shows, and its verdict."""

from collections.abc import Iterator
from dataclasses import dataclass

from loopwright.core.arrays import Mask
from loopwright.core.findings import code_of
from loopwright.diagnosis import health, performance
from loopwright.diagnosis.examination import Examination
from loopwright.diagnosis.result import Verdict
from loopwright.diagnosis.setpoint_steps import creeping_recovery, ringing_overshoot
from loopwright.wording import diagnosis as words

# The verdict for each code of a fault, gravest first.
_VERDICTS: dict[str, Verdict] = {
    "sensor-frozen": "frozen-sensor",
    "valve-sticks": "valve",
    "op-saturated": "saturation",
    "loop-oscillates": "oscillation",
    "in-manual": "manual",
    "loop-rings": "tuning",
    "lasting-offset": "offset",
    "loop-sluggish": "sluggish",
    "sensor-noisy": "sensor",
    "sensor-coarse": "sensor",
}
_ORDER = [*_VERDICTS, "log-too-slow", "history-compressed"]
_VERDICT_OF_CAUSE: dict[str, Verdict] = {
    "tuning": "tuning",
    "outside": "outside",
    "setpoint": "outside",
    "sensor": "sensor",
}


@dataclass(frozen=True)
class ControlFigures:
    """`delay` is in seconds, and so is `recovery`, which is None unless the loop is sluggish."""

    harris: float | None = None
    delay: float | None = None
    recovery: float | None = None
    offset: float | None = None


@dataclass(frozen=True)
class Judgement:
    """`faults` are findings, gravest first."""

    verdict: Verdict
    faults: tuple[str, ...]
    control: ControlFigures


def judged(seen: Examination, ordinary: Mask, delay: float | None, *, timed: bool) -> Judgement:
    """The verdict is on the `ordinary` rows, which are in no period of their own. The faults are of all in service."""
    control = _control(seen, delay)
    faults = list(_faults(seen, control, timed))
    deciding = [*faults, *health.state_faults(seen.record, seen.states, ordinary)]
    faults += health.state_faults(seen.record, seen.states, ~seen.states.stopped)
    return Judgement(_verdict(seen, deciding), tuple(_gravest_first(faults)), control)


def _gravest_first(faults: list[str]) -> list[str]:
    return sorted(faults, key=lambda fault: _ORDER.index(code_of(fault)))


def _control(seen: Examination, delay: float | None) -> ControlFigures:
    if (working := seen.working) is None:
        return ControlFigures()
    rows = performance.likely_delay(working) if delay is None else round(delay / working.interval)
    harris, offset = performance.harris_index(working.error, rows), health.offset_of(seen.log, working)
    if harris is None:
        return ControlFigures(offset=offset)
    recovery = None
    if not (seen.sticks or seen.cycle or working.sp is None):
        recovery = creeping_recovery(seen.parts, rows) or performance.slow_recovery(working, rows, harris)
    return ControlFigures(harris, rows * working.interval, recovery, offset)


def _faults(seen: Examination, control: ControlFigures, timed: bool) -> Iterator[str]:
    if seen.sticks:
        yield seen.valve_finding()
    if cycle := seen.cycle:
        yield words.loop_oscillates(
            cycle.period, cycle.amplitude, cycle.time_percent, cycle.cause, timed, cycle.grounds
        )
        if seen.is_too_slow:
            yield words.log_too_slow(cycle.period / seen.record.interval)
    elif not seen.sticks and (overshoot := ringing_overshoot(seen.parts)):
        yield words.loop_rings(100 * overshoot)
    if control.offset is not None:
        yield words.lasting_offset(control.offset)
    if control.recovery is not None:
        yield words.loop_sluggish(control.recovery, timed)
    if seen.working:
        yield from health.sensor_faults(seen.log, seen.working)


def _verdict(seen: Examination, faults: list[str]) -> Verdict:
    verdict = next((_VERDICTS[code] for code in map(code_of, _gravest_first(faults)) if code in _VERDICTS), None)
    if verdict == "oscillation" and seen.cycle:
        return _VERDICT_OF_CAUSE.get(seen.cycle.cause, verdict)
    return verdict or ("cannot-tell" if seen.sticks is None else "no-fault")
