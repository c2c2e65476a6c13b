"""Which signals are the PV, the OP and the SP: from the user's word, then names, then behaviour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from loopwright.core.errors import InputError
from loopwright.logs.behaviour import Candidate, closed_loop_of, follower_of, stepped_of
from loopwright.logs.lookup import find
from loopwright.logs.names import kinship
from loopwright.logs.options import ColumnKey, Remarks
from loopwright.logs.recording import Channel
from loopwright.logs.wording import listed, quoted


@dataclass(frozen=True)
class Choice:
    pv: Channel
    op: Channel
    sp: Channel | None
    disturbances: tuple[Channel, ...]
    sp_was_given: bool


def choose(
    channels: Sequence[Channel],
    keys: dict[str, ColumnKey | None],
    disturbances: Sequence[ColumnKey],
    remarks: Remarks,
) -> Choice:
    """`keys` holds what the user gave for "pv", "op" and "sp"."""
    no_sp = str(keys["sp"]).casefold() == "none" and keys["sp"] is not None
    given = {
        role: _given(channels, key, f"--{role}")
        for role, key in keys.items()
        if key is not None and not (role == "sp" and no_sp)
    }
    inputs = tuple(_given(channels, key, "--disturbance") for key in disturbances)
    taken = [*given.values(), *inputs]
    if twice := next((channel for channel in taken if taken.count(channel) > 1), None):
        raise InputError(
            f"{quoted(twice.name)} is given for two roles.",
            "Give --pv, --op, --sp and --disturbance a different column each.",
        )
    times = max((channel.row_times for channel in channels), key=len, default=np.empty(0))
    free = [Candidate(channel, times) for channel in channels if channel not in taken and len(channel.good)]
    search = _Search(free, {role: Candidate(channel, times) for role, channel in given.items()}, remarks)
    if not search.find_pv_and_op():
        raise _undecided(channels, search)
    if "sp" not in search.found and not no_sp:
        search.find_sp()
    _check_against_behaviour(search.found, remarks)
    pv, op, sp = (search.found.get(role) for role in ("pv", "op", "sp"))
    assert pv is not None
    assert op is not None
    return Choice(pv.channel, op.channel, sp.channel if sp and not no_sp else None, inputs, "sp" in given)


def _given(channels: Sequence[Channel], key: ColumnKey, option: str) -> Channel:
    channel = find(channels, key, option)
    if not len(channel.good):
        place = f" ({channel.first_bad})" if channel.first_bad else ""
        raise InputError(
            f"{quoted(channel.name)} holds no usable number{place}.",
            f"Give {option} another column, or check the export and --decimal.",
        )
    return channel


def _name(candidate: Candidate) -> str:
    return quoted(candidate.channel.name)


class _Search:
    def __init__(self, free: list[Candidate], found: dict[str, Candidate], remarks: Remarks) -> None:
        self.free = [c for c in free if not c.meaning.auxiliary and (c.meaning.role or not c.counts_rows)]
        self.found = found
        self.remarks = remarks
        self.everyone = [*self.free, *found.values()]
        self._words = {candidate.meaning.word for candidate in self.everyone}

    def role(self, candidate: Candidate) -> str:
        """The role that the name states, where the other names leave it only one sense."""
        word, words = candidate.meaning.word, self._words
        if word == "cv" and "pv" not in words and words & {"mv", "op", "co", "out"}:
            return "pv"
        if word == "mv" and "pv" not in words and words & {"op", "co", "out", "output"}:
            return "pv"
        if word == "output" and any(c.meaning.role == "pv" and c.meaning.word != "y" for c in self.everyone):
            return "" if any(c.meaning.role == "op" for c in self.everyone) else "op"
        # In German usage y is the controller's output, and x the measurement.
        return "" if word == "y" and "u" not in words else candidate.meaning.role

    def find_pv_and_op(self) -> bool:
        for role in ("op", "pv", "op"):
            self._take_named(role, [c for c in self.free if self.role(c) == role])
        if self._lacking() and not any(
            self.role(c) in self._lacking() for c in self._unrelated_removed(self.free)
        ):
            self._take_by_hints()
            if self._lacking():
                self._take_by_behaviour()
        return not self._lacking()

    def find_sp(self) -> None:
        pv = self.found["pv"]
        named = [c for c in self.free if self.role(c) == "sp"]
        related = self._closest(
            [
                c
                for c in named
                if kinship(c.meaning, pv.meaning) >= 0 or c.meaning.stem == self.found["op"].meaning.stem
            ],
            pv,
        )
        one_loop = sum("pv" in (self.role(c), c.meaning.hint) for c in self.everyone if c not in named) <= 1
        sure = [
            c
            for c in related
            if kinship(c.meaning, pv.meaning) >= 2 + bool(c.meaning.stem - pv.meaning.stem)
            or (not c.meaning.stem and (one_loop or not pv.meaning.stem))
            or pv.follows(c)
        ]
        if len(sure) == 1:
            self._take("sp", sure[0])
        elif related:
            names = listed([_name(c) for c in related], 5, " or ")
            self.remarks.note(f"No set point was used; if {names} is this loop's, give --sp.")
        elif not named and not self.found["op"].stepwise:
            targets = [c for c in self.free if not self.role(c) and c.stepwise == 2 and pv.follows(c)]
            if len(targets) == 1:
                self._take("sp", targets[0], "it steps and the PV follows it")

    def _lacking(self) -> list[str]:
        return [role for role in ("pv", "op") if role not in self.found]

    def _take(self, role: str, candidate: Candidate, reason: str = "") -> None:
        self.found[role] = candidate
        self.free.remove(candidate)
        if reason:
            self.remarks.note(f"Took {_name(candidate)} as the {role.upper()} because {reason}.")

    def _unrelated_removed(self, candidates: list[Candidate]) -> list[Candidate]:
        return [c for c in candidates if all(kinship(c.meaning, o.meaning) >= 0 for o in self.found.values())]

    @staticmethod
    def _closest(candidates: list[Candidate], to: Candidate) -> list[Candidate]:
        best = max((kinship(c.meaning, to.meaning) for c in candidates), default=0)
        return [c for c in candidates if kinship(c.meaning, to.meaning) == best]

    def _take_named(self, role: str, named: list[Candidate], reason: str = "") -> None:
        if role in self.found:
            return
        # With one name of each role, differing words ("Level PV", "Pump OP") are no second loop.
        alone = len(named) == 1 and all(
            sum(self.role(c) == r for c in self.everyone) <= 1 for r in ("pv", "op", "sp")
        )
        if not (
            alone and all(not (named[0].meaning.numbers and o.meaning.numbers) for o in self.found.values())
        ):
            named = self._unrelated_removed(named)
        for other in self.found.values():
            named = self._closest(named, other)
        moving = [c for c in named if c.moves]
        if len(named) == 1:
            self._take(role, named[0], reason)
        elif len(moving) == 1:
            self._take(role, moving[0], f"it alone of {listed([_name(c) for c in named], 4)} moves")

    def _take_by_hints(self) -> None:
        before = dict(self.found), list(self.free), list(self.remarks.notes)
        for role in ("op", "pv", "op"):
            plain = [c for c in self.free if not self.role(c)]
            hinted = [c for c in plain if c.meaning.hint == role]
            others = [c for c in plain if c not in hinted and c.meaning.hint != "op"]
            if role == "op" and not any(c.moves for c in hinted) and any(c.stepwise for c in others):
                continue
            self._take_named(role, hinted, "its name fits best")
        pv, op = self.found.get("pv"), self.found.get("op")
        doubtful = (
            pv is not None and pv is not before[0].get("pv") and pv.stepwise == 2 and not (op and op.stepwise)
        )
        if doubtful:
            self.found, self.free, self.remarks.notes[:] = before

    def _take_by_behaviour(self) -> None:
        pool = self._unrelated_removed([c for c in self.free if not self.role(c)])
        moving = [c for c in pool if c.moves]
        set_points = [
            c for c in self.everyone if c is self.found.get("sp") or (self.role(c) == "sp" and c in self.free)
        ]
        if len(self._lacking()) == 2:
            self._take_pair(pool, moving, set_points)
        elif "op" in self.found:
            moving = [c for c in moving if c.meaning.hint != "op"]
            responding = [c for c in moving if c.stepwise < 2] or moving
            if len(set_points) == 1 and (pv := follower_of(set_points[0], responding)):
                self._take("pv", pv, "it follows the set point")
            elif len(responding) == 1:
                self._take("pv", responding[0], "no other signal could be the response")
        else:
            pv = self.found["pv"]
            drivers = [c for c in moving if not (len(moving) > 1 and c.stepwise == 2 and pv.follows(c))]
            stepped = [c for c in drivers if stepped_of(c, pv) is c]
            if len(stepped) == 1:
                self._take("op", stepped[0], "it moves in steps")
            elif len(last := drivers or pool) == 1 and last[0].meaning.hint != "pv":
                self._take("op", last[0], "no other signal could be")
                if last[0].meaning.word != "output" or not any(pv.follows(c) for c in set_points):
                    self.remarks.warn(
                        f"Neither its name nor its movement shows that {_name(last[0])} is the controller's "
                        "output. Check it, and give --op."
                    )

    def _take_pair(self, pool: list[Candidate], moving: list[Candidate], set_points: list[Candidate]) -> None:
        if len(moving) == 2 and (op := stepped_of(*moving)) and not any(c.moves for c in set_points):
            pv = moving[moving[0] is op]
            if pv.meaning.hint != "op" or op.meaning.hint == "op":
                self._take("op", op, "it moves in steps")
                self._take("pv", pv, "it responds gradually")
        elif len(moving) == 2 and len(set_points) == 1 and (follower := follower_of(set_points[0], moving)):
            self._take("pv", follower, "it follows the set point")
            self._take("op", moving[moving[0] is follower], "it is the other signal that moves")
        elif not set_points and (loop := closed_loop_of(moving) or closed_loop_of(pool)):
            self._take("sp", loop[2], "it rests between steps" if loop[2].moves else "it is constant")
            self._take("pv", loop[0], "it follows the set point")
            self._take("op", loop[1], "it is the other signal that moves")


def _check_against_behaviour(found: dict[str, Candidate], remarks: Remarks) -> None:
    pv, op, sp = found["pv"], found["op"], found.get("sp")
    loop = closed_loop_of([pv, op, sp]) if sp and sp.moves else None
    if loop and loop != (pv, op, sp):
        remarks.warn(f"The signals do not behave as their roles say. {_suggestion(loop)}")
    elif pv.stepwise == 2 and op.moves and not op.stepwise:
        remarks.warn(
            f"The PV {_name(pv)} moves in steps and the OP {_name(op)} gradually, as if they were swapped. "
            "Check them, and give --pv and --op if so."
        )
    elif (
        not sp
        and op.stepwise
        and op.meaning.role != "op"
        and op.meaning.hint != "op"
        and pv.distance_from(op) < 0.05
    ):
        remarks.warn(
            f"The PV settles at the very values of {_name(op)}, as it would at a set point. "
            "Check that this column is the controller's output."
        )
    for role, candidate in found.items():
        stated = candidate.meaning.role
        if stated not in ("", role) and candidate.meaning.word not in ("cv", "mv", "y", "out"):
            remarks.warn(
                f"{_name(candidate)} is used as the {role.upper()}, though its name says {stated.upper()}."
            )


def _suggestion(loop: tuple[Candidate, Candidate, Candidate]) -> str:
    pv, op, sp = (candidate.channel.number for candidate in loop)
    return f"Their movement suggests --pv {pv} --op {op} --sp {sp}."


def _undecided(channels: Sequence[Channel], search: _Search) -> InputError:
    usable = [channel for channel in channels if len(channel.good)]
    shown = listed([channel.describe() for channel in channels], separator="; ")
    if len(usable) < 2:
        return InputError(
            f"The log needs two signals, a PV and an OP, but it has: {shown or 'none'}.",
            "Export both the measurement and the controller's output.",
        )
    lacking = [role for role in ("pv", "op") if role not in search.found]
    cause = f"Cannot tell which column is the {' and which the '.join(role.upper() for role in lacking)}."
    remedy = f"Give {' and '.join(f'--{role}' for role in lacking)} with a name or a number."
    drivers = [
        c for c in search.everyone if c is search.found.get("op") or "op" in (search.role(c), c.meaning.hint)
    ]
    if not drivers and not any(c.stepwise for c in search.everyone):
        drivers = [c for c in search.everyone if not c.moves and not search.role(c)]
    if drivers and not any(c.moves for c in drivers):
        cause += f" The OP never moves if it is {listed([_name(c) for c in drivers], 4, ' or ')}."
        remedy += " If it was stepped just before the log begins, give its earlier value with --op-before."
    elif loop := closed_loop_of([c for c in search.everyone if c.moves]):
        remedy += f" {_suggestion(loop)}"
    return InputError(f"{cause} The signals are: {shown}.", remedy)
