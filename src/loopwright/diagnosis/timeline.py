"""A history cut into eras, each under one set of settings and with one behaviour, and those into periods."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from loopwright.core.arrays import Mask
from loopwright.diagnosis.behaviour import shifts
from loopwright.diagnosis.control_law import ControlLaw, ControlLaws
from loopwright.diagnosis.effects import CLEARLY, CYCLING, GREATLY, effect_of
from loopwright.diagnosis.examination import Examination
from loopwright.diagnosis.judgement import Judgement, judged
from loopwright.diagnosis.result import LoopChange, LoopPeriod, Verdict
from loopwright.diagnosis.signals import spans_of
from loopwright.diagnosis.stiction import FEWEST_SAMPLES
from loopwright.identification.evidence.residuals import runs_of

# A spell in manual or at a limit is a period of its own if it lasts this long, unless such spells keep coming.
_LONG_SPELL, _MOST_SPELLS = 12 * 3600.0, 2
_LARGE_SHARE = 0.1
_NEAR_LIMIT = 0.02
# Faults that no spell in manual has mended.
_LASTING = ("valve", "frozen-sensor")


@dataclass(frozen=True, eq=False)
class Era:
    """`spells` holds the verdict for each of its rows that lies in a period of its own, and "" for the others."""

    first: int
    stop: int
    seen: Examination
    spells: np.typing.NDArray[np.str_]
    retuned: bool
    delay: float | None
    timed: bool
    law: ControlLaw | None

    @cached_property
    def judgement(self) -> Judgement:
        return judged(self.seen, self.spells == "", self.delay, timed=self.timed)

    @property
    def verdict(self) -> Verdict:
        return self.judgement.verdict


class LoopTimeline:
    """`eras` are in the order of time, and cover the record."""

    def __init__(self, whole: Examination, delay: float | None = None, *, timed: bool = True) -> None:
        self.whole, self._delay, self._timed = whole, delay, timed
        record, states = whole.record, whole.states
        free = record.known & ~(states.manual | states.saturated | states.frozen | states.stopped)
        # Noise lifts an OP off its limit for some rows, between which the limit still acts.
        for at_limit in (states.at_low, states.at_high):
            if at_limit.any():
                free &= np.abs(record.op - record.op[at_limit][0]) > _NEAR_LIMIT * np.ptp(record.op)
        laws = ControlLaws(record, free)
        retunes = laws.retunes()
        eras = []
        for first, stop in pairwise([0, *retunes, len(record)]):
            cuts = [first + row for row in shifts(record.part(slice(first, stop)), free[first:stop])]
            edges = pairwise([first, *(cut for cut in cuts if cut > first), stop])
            law = laws.law(first, stop)
            eras += self._joined([self._era(start, end, law, retuned=start in retunes) for start, end in edges])
        self.eras = [self._beside_retunes(eras, at) for at in range(len(eras))]

    def _era(self, first: int, stop: int, law: ControlLaw | None, *, retuned: bool) -> Era:
        seen = self.whole.part(slice(first, stop))
        spells = _spells(seen, timed=self._timed)
        return Era(first, stop, seen, spells, retuned, self._delay, self._timed, law)

    def _joined(self, eras: list[Era]) -> list[Era]:
        """A shift that changes neither the verdict nor, greatly, the error is the plant's ordinary life."""
        groups = [[eras[0]]]
        for before, after in pairwise(eras):
            is_same = _kind_of(before) == _kind_of(after) and not _differ_by(before, after, GREATLY)
            if is_same or "cannot-tell" in (before.verdict, after.verdict):
                groups[-1].append(after)
            else:
                groups.append([after])
        return [
            group[0]
            if len(group) == 1
            else self._era(group[0].first, group[-1].stop, group[0].law, retuned=group[0].retuned)
            for group in groups
        ]

    def _beside_retunes(self, eras: list[Era], at: int) -> Era:
        """A cycle that came or went with new settings is due to them."""
        era = eras[at]
        others = [eras[at - 1]] if era.retuned else []
        others += [each for each in eras[at + 1 : at + 2] if each.retuned]
        if not any(_lacks_cycle_of(other, era) for other in others):
            return era
        return replace(era, seen=era.seen.knowing_a_retune())

    @property
    def latest(self) -> Era:
        return self.eras[-1]

    def periods(self) -> list[LoopPeriod]:
        time, found = self.whole.record.time, []
        for era in self.eras:
            for first, length in zip(*runs_of(np.cumsum(era.spells != np.roll(era.spells, 1))), strict=True):
                verdict = cast("Verdict", str(era.spells[first]) or era.verdict)
                if verdict == "manual" and era.verdict in _LASTING:
                    verdict = era.verdict
                start, end = time[era.first + first], time[min(era.first + first + length, len(time) - 1)]
                kc, ti = era.law or (None, None)
                found.append(LoopPeriod(float(start), float(end), verdict, kc, ti))
        return found

    def changes(self) -> list[LoopChange]:
        found = []
        for before, after in pairwise(self.eras):
            time = float(self.whole.record.time[after.first])
            effect = effect_of(before.verdict, after.verdict, _ratio(before, after))
            found.append(LoopChange(time, "settings" if after.retuned else "behaviour", effect))
        return found


def _ratio(before: Era, after: Era) -> float | None:
    old, new = before.seen.error_size, after.seen.error_size
    return new / old if old and new else None


def _differ_by(before: Era, after: Era, factor: float) -> bool:
    ratio = _ratio(before, after) or 1.0
    return max(ratio, 1 / ratio) > factor


def _kind_of(era: Era) -> str:
    return "cycle" if era.verdict in CYCLING else era.verdict


def _lacks_cycle_of(other: Era, era: Era) -> bool:
    """New settings move a cycle that the valve makes, and only weaken one from outside. Neither then goes."""
    cycle = era.seen.cycle
    if cycle is None or other.seen.cycle is not None or other.seen.sticks is not False:
        return False
    return CLEARLY * other.seen.amplitude_at(cycle.period) < era.seen.amplitude_at(cycle.period)


def _spells(seen: Examination, *, timed: bool) -> np.typing.NDArray[np.str_]:
    states, rows = seen.states, len(seen.record)
    spells = np.where(states.stopped, "out-of-service", "")
    long = _LONG_SPELL / seen.record.interval if timed else rows
    for verdict, flags, shortest in (
        ("manual", states.manual, min(long, _LARGE_SHARE * rows)),
        ("saturation", states.saturated & ~states.frozen, long),
    ):
        spans = spans_of(flags, max(shortest, FEWEST_SAMPLES))
        rest: Mask = spells == ""
        for first, stop in spans:
            rest[first:stop] = False
        if len(spans) <= _MOST_SPELLS and (rest & ~flags).sum() >= max(FEWEST_SAMPLES, _LARGE_SHARE * rows):
            spells[~rest & (spells == "")] = verdict
    # Too few rows to judge go with the period before them.
    for first, stop in spans_of(spells == "", 1):
        if stop - first < FEWEST_SAMPLES and stop - first < rows:
            spells[first:stop] = spells[first - 1 if first else stop]
    return spells
