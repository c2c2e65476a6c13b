"""Loops seen together: which are cascades, which share a cycle, and where each cycle starts."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from loopwright.core.arrays import Complexes, Floats
from loopwright.diagnosis.clues import Clues
from loopwright.diagnosis.oscillation import tone

# Periods further apart are not compared, and no loop with more than so many others.
_NEAR_PERIOD, _MOST_COMPARED = 1.3, 100
# The squared coherence that joins two loops. Over few cycles, chance gives more.
_COHERENT, _BY_CHANCE, _ALWAYS_ENOUGH = 0.35, 9.0, 0.9
_FEWEST_CYCLES = 3
# The same, for a loop that shows no cycle by itself.
_CARRIED_ALONG = 0.5
# A slave's set point moves as its master's OP does, within this share, and between this share of the marks.
_ALIKE, _MOSTLY, _FEWEST_MOVES = 0.15, 0.7, 20
_MOST_MASTERS = 5000
# What sets one source ahead of the next: in the evidence for stiction, and as a ratio of harmonics.
_SCORE_AHEAD, _HARMONICS_AHEAD, _PLAIN_HARMONICS = 0.1, 1.5, 0.08
# In periods.
_LEADS = 0.04
_OVERRULED = ("valve", "tuning", "oscillation", "no-fault")
# Ranks of a loop's own evidence for being the source.
_VICTIM, _UNKNOWN, _LOOKS_TUNED, _LOOKS_STUCK, _SHOWN = range(5)


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A loop as its own log showed it."""

    name: str
    verdict: str
    oscillates: bool
    stiction_score: float
    clues: Clues

    @property
    def period(self) -> float | None:
        return self.clues.period

    @property
    def is_troubled(self) -> bool:
        return self.oscillates or self.verdict == "valve"

    @property
    def rank(self) -> int:
        if self.verdict == "valve":
            return _SHOWN if self.clues.sure else _LOOKS_STUCK
        if self.verdict == "tuning" and self.oscillates:
            return _SHOWN if self.clues.grounds in ("retune", "steps") else _LOOKS_TUNED
        if self.clues.grounds == "counts":
            return _LOOKS_STUCK
        return _VICTIM if self.verdict == "outside" or not self.oscillates else _UNKNOWN

    @cached_property
    def turning(self) -> tuple[Floats, Complexes]:
        """The times of its swing, and the cycle as a turning vector."""
        swing = self.clues.swing
        assert swing is not None
        assert self.period is not None
        values = swing.values
        return swing.start + swing.step * np.arange(len(values)), tone(values, self.period / swing.step)


class CycleGroup(NamedTuple):
    """`members` are ranked, the likeliest source first. `grounds` is empty unless that one stands out.

    `coherences` are those of each member with the first.
    """

    members: list[Neighbour]
    coherences: list[float]
    grounds: str

    @property
    def source(self) -> Neighbour | None:
        return self.members[0] if self.grounds else None


def masters_of(loops: Sequence[Neighbour]) -> dict[str, str]:
    """For each loop whose set point is another's OP, on any scale, that loop's name."""
    alike: dict[tuple[float, float, int], list[Neighbour]] = defaultdict(list)
    for loop in loops:
        if moves := loop.clues.op_moves:
            alike[moves.start, moves.step, len(moves.packed)].append(loop)
    found = {}
    for group in alike.values():
        slaves = [(at, loop.clues.sp_moves.values) for at, loop in enumerate(group) if loop.clues.sp_moves]
        if not slaves or len(group) > _MOST_MASTERS:
            continue
        all_ops = np.array([loop.clues.op_moves.values for loop in group if loop.clues.op_moves])
        for at, sp in slaves:
            telling = np.abs(sp) > np.median(np.abs(sp))
            if telling.sum() < _FEWEST_MOVES / 2:
                continue
            ratios = all_ops[:, telling] / sp[telling]
            usual = np.median(ratios, axis=1, keepdims=True)
            shares = np.mean(np.abs(ratios - usual) < _ALIKE * np.abs(usual), axis=1)
            shares[at] = 0
            # A sound flow's OP follows its set point too, so two slaves of one master look like a cascade.
            misfits = np.median(np.abs(ratios - usual), axis=1) / (np.abs(usual[:, 0]) + 1e-300)
            if shares.max() >= _MOSTLY:
                found[group[at].name] = group[int(np.where(shares >= _MOSTLY, misfits, np.inf).argmin())].name
    return found


def _together(one: Neighbour, other: Neighbour, lags: Floats) -> tuple[Floats, float]:
    """The squared coherence with `other` taken later by each lag, and the count of cycles that both logs cover."""
    (times, ours), (their_times, theirs) = one.turning, other.turning
    shared = (times >= their_times[0]) & (times <= their_times[-1])
    assert one.period is not None
    if shared.sum() < 2:
        return np.zeros(len(lags)), 0.0
    times, ours, found = times[shared], ours[shared], []
    # Without its carrier a vector turns slowly enough to be interpolated.
    carrier = 2j * np.pi / one.period
    ours, theirs = (each * np.exp(-carrier * (at - times[0])) for each, at in ((ours, times), (theirs, their_times)))
    for lag in lags:
        later = np.interp(times + lag, their_times, theirs)
        found.append(abs(np.vdot(ours, later)) ** 2 / (np.vdot(ours, ours).real * np.vdot(later, later).real + 1e-300))
    return np.array(found), float(np.ptp(times) / one.period)


def coherence(one: Neighbour, other: Neighbour) -> float:
    """Zero unless the two cycles keep step better than chance would have them."""
    (found,), cycles = _together(one, other, np.zeros(1))
    needed = min(max(_COHERENT, _BY_CHANCE / max(cycles, 1)), _ALWAYS_ENOUGH)
    return float(found) if cycles >= _FEWEST_CYCLES and found >= needed else 0.0


def _leads(one: Neighbour, other: Neighbour) -> bool:
    """Whether the cycle swells and fades in one loop before it does in the other."""
    lags = np.linspace(-0.6, 0.6, 31)
    return bool(lags[_together(one, other, lags * (one.period or 0))[0].argmax()] >= _LEADS)


def cycle_groups(loops: Sequence[Neighbour], masters: dict[str, str]) -> list[CycleGroup]:
    """Of two loops or more, by period."""
    groups: list[list[Neighbour]] = []
    periods: list[float] = []
    for loop in sorted((each for each in loops if each.clues.swing), key=_likelihood, reverse=True):
        period = loop.period or 0.0
        at = bisect_left(periods, period)
        first = max(bisect_left(periods, period / _NEAR_PERIOD), at - _MOST_COMPARED // 2)
        near = groups[first : min(bisect_right(periods, period * _NEAR_PERIOD), at + _MOST_COMPARED // 2)]
        fits = [max(coherence(member, loop) for member in group[:3]) for group in near]
        if max(fits, default=0) > (0 if loop.is_troubled else _CARRIED_ALONG):
            near[int(np.argmax(fits))].append(loop)
        elif loop.is_troubled:
            groups.insert(at, [loop])
            periods.insert(at, period)
    ranked = (_ranked(group, masters) for group in groups if len(group) > 1)
    return [group for group in ranked if group.source or sum(loop.is_troubled for loop in group.members) > 1]


def _likelihood(loop: Neighbour) -> tuple[int, bool, float, str]:
    signs = loop.clues.harmonics + (loop.stiction_score if loop.verdict == "valve" else 0)
    return loop.rank, loop.is_troubled, signs, loop.name


def _ranked(group: list[Neighbour], masters: dict[str, str]) -> CycleGroup:
    # A master has no valve. What looks like one is its slave's.
    valveless = [loop for loop in group if loop.verdict == "valve" and loop.name in masters.values()]
    members = [loop for loop in group if loop not in valveless] + valveless
    first, grounds = _source_among([loop for loop in members if loop not in valveless] or members)
    members.sort(key=lambda loop: loop is not first)
    return CycleGroup(members, [float(_together(first, loop, np.zeros(1))[0][0]) for loop in members], grounds)


def _source_among(members: list[Neighbour]) -> tuple[Neighbour, str]:
    """`members` are ranked by their own evidence.

    Failing a plain fault, the source has the strongest harmonics, since each process on the way weakens them.
    Failing that, it looks too tightly tuned, and the cycle swells and fades there before it does in the others.
    """
    best = members[0]
    rivals = [loop for loop in members[1:] if loop.rank == best.rank]
    if best.rank >= _LOOKS_STUCK:
        is_ahead = all(best.stiction_score >= loop.stiction_score + _SCORE_AHEAD for loop in rivals)
        if not rivals or (is_ahead and best.verdict == "valve"):
            return best, best.verdict
    candidates = [loop for loop in members if loop.rank >= (best.rank if best.rank >= _LOOKS_STUCK else _UNKNOWN)]
    if not candidates:
        return best, ""
    richest, *others = sorted(candidates, key=lambda loop: -loop.clues.harmonics)
    compared = others if best.rank >= _LOOKS_STUCK else [loop for loop in members if loop is not richest]
    if richest.clues.harmonics >= max(
        _PLAIN_HARMONICS, *(_HARMONICS_AHEAD * each.clues.harmonics for each in compared), 0
    ):
        return richest, "harmonics"
    for loop in candidates[:10]:
        if loop.rank >= _LOOKS_TUNED and all(_leads(loop, other) for other in members if other is not loop):
            return loop, "lead"
    return best, ""


def revised_verdicts(loops: Sequence[Neighbour], groups: list[CycleGroup], masters: dict[str, str]) -> dict[str, str]:
    """The new verdict of each loop that its neighbours put in another light."""
    verdicts, revised = {loop.name: loop.verdict for loop in loops}, {}
    for slave, master in masters.items():
        if verdicts[master] == "valve":
            revised[master] = "outside" if verdicts[slave] == "valve" else "oscillation"
    for group in groups:
        for loop in group.members:
            if group.source and loop is not group.source and loop.verdict in _OVERRULED:
                revised[loop.name] = "outside"
            elif not group.source and loop.rank == _LOOKS_TUNED:
                revised[loop.name] = "oscillation"
    return revised
