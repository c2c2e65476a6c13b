"""Why a loop cycles, where its valve is not to blame. A cause is named only on grounds that exclude the others.

Settings that leave little damping and a cycle from outside can draw the same curves. What tells them apart is an
event: a retune, a spell in manual, or a step of the set point. Failing those, the shape counts only where the log is
fast enough to show it, and where the controller's phase does not allow the opposite.
"""

from dataclasses import dataclass

import numpy as np

from loopwright.diagnosis.network import CauseScores
from loopwright.diagnosis.oscillation import Cycle, cycle_at, tone
from loopwright.diagnosis.result import OscillationCause
from loopwright.diagnosis.setpoint_steps import ringing
from loopwright.diagnosis.signals import EvenRecord

# Rows to a period, below which a cycle has no shape.
FEWEST_ROWS = 8.0
# With fewer, a valve's square wave passes for a sine from outside.
_ROWS_FOR_HARMONICS = 12.0
_PERIODS_IN_MANUAL = 4
# Of a step: a swing that shows poor damping, and one that shows good.
_RINGS, _SETTLES = 0.2, 0.12
# Degrees by which the OP trails the error. A level adds 90, and needs little more to keep itself swinging.
_MOSTLY_INTEGRAL, _ALL_INTEGRAL = 60.0, 72.0
# The network's score that names a cause, and the evidence for a sticking valve that forbids naming another.
_PLAIN, _DOUBTFUL_VALVE = 0.7, 0.3
_STRONG_RESONANCE = 0.6


@dataclass(frozen=True, eq=False)
class CycleEvidence:
    """`record` is a typical window of the cycle. `parts` are the era's pieces in control, and `by_hand` in manual."""

    record: EvenRecord
    cycle: Cycle
    scores: CauseScores
    valve_evidence: float
    parts: list[EvenRecord]
    by_hand: list[EvenRecord]
    is_level: bool


def cause_of(seen: CycleEvidence) -> tuple[OscillationCause, str]:
    """The cause, and a word for its grounds."""
    cycle = seen.cycle
    if setpoint_cycles(seen.record, cycle.period):
        return "setpoint", "setpoint"
    if _goes_on_in_manual(seen):
        return "outside", "manual"
    if cycle.period < FEWEST_ROWS:
        return "unknown", "too-slow"
    swing, chance = ringing(seen.parts, cycle.period, cycle.amplitude) or (0.0, np.inf)
    if swing > max(_RINGS, 2.5 * chance):
        return "tuning", "steps"
    if seen.valve_evidence >= _DOUBTFUL_VALVE:
        return "unknown", ""
    if swing + chance < _SETTLES:
        return "outside", "steps"
    lag = op_lag(seen.record, cycle.period)
    if seen.is_level and abs(lag - 90) <= 90 - _MOSTLY_INTEGRAL and seen.scores.linear > seen.scores.outside:
        return "tuning", "integral"
    if seen.scores.linear >= _PLAIN and cycle.repetition >= _STRONG_RESONANCE:
        return "tuning", "shape"
    if seen.scores.outside >= _PLAIN and lag < _ALL_INTEGRAL and cycle.period >= _ROWS_FOR_HARMONICS:
        return "outside", "shape"
    return "unknown", ""


def op_lag(record: EvenRecord, period: float) -> float:
    """The degrees by which the OP trails the error at this period, whichever the action: 90 under an integral alone."""
    angle = np.degrees(np.angle(np.vdot(tone(record.op, period), tone(record.error, period))))
    return float((angle + 45) % 180 - 45)


def setpoint_cycles(record: EvenRecord, period: float) -> bool:
    """A set point that is stepped to and fro is a test, and no cycle."""
    if record.sp is None or not record.follows_a_master:
        return False
    own, measured = cycle_at(record.sp, period), cycle_at(record.pv, period)
    return own.is_evident and measured.is_evident and own.amplitude > measured.amplitude / 2


def _goes_on_in_manual(seen: CycleEvidence) -> bool:
    period = seen.cycle.period
    held = [part for part in seen.by_hand if len(part) >= (_PERIODS_IN_MANUAL + 1) * period]
    for part in sorted(held, key=len)[-3:]:
        late = part.part(slice(round(period), round(30 * period)))
        own = cycle_at(late.pv, period)
        is_still = np.count_nonzero(np.diff(late.op)) < own.count / 2
        if is_still and own.is_sustained and own.amplitude > seen.cycle.amplitude / 3:
            return True
    return False
