"""The controller's mode, where a log has it."""

import re
from collections.abc import Sequence

import numpy as np

from loopwright.core.arrays import Floats, Integers
from loopwright.logs.cells.arrays import Cells, as_text, categories, is_text
from loopwright.logs.naming.names import meaning_of, split_unit, words_of
from loopwright.logs.recording import Channel

_MODE_WORDS = {"mode", "auto", "automatic", "manual", "man", "betriebsart", "modus", "modo"}
# The words of a name that say which mode it is, and not whose.
_QUALIFIERS = _MODE_WORDS | {"actual", "attr", "blk", "cv", "in", "is", "on", "pid", "controller", "control", "loop"}
_MANUAL = re.compile(r"(?i)i?man|m$|hand|lo$|rout|o/?s$|oos|track|off$")
_AUTO = re.compile(r"(?i)aut|a$|[rb]?cas|c$|remote|prog")
# The OP moves on a share of the rows that is this many times smaller in manual than in auto.
_STILLER = 10
_MOST_MODES = 12
# A step in manual is held for this many rows, and is at least this share of the OP's travel.
_HELD_ROWS, _LEAST_STEP = 20, 0.05


def is_mode_name(name: str) -> bool:
    return not _MODE_WORDS.isdisjoint(words_of(split_unit(name)[0])[-3:]) and meaning_of(name).role in ("", "op")


def mode_numbers(cells: Cells) -> Floats | None:
    """1 for each cell that names a mode of automatic control, and 0 for manual. None if no cell names either."""
    if not is_text(cells):
        return None
    texts, code_of = categories(as_text(cells))
    numbers = np.full(len(texts), np.nan)
    for value, pattern in enumerate((_MANUAL, _AUTO)):
        numbers[[bool(pattern.match(text)) for text in texts]] = value
    return None if np.isnan(numbers).all() else np.asarray(numbers[code_of])


def manual_spans(
    channels: Sequence[Channel], pv: Channel, op: Channel, time: Floats
) -> tuple[tuple[float, float], ...] | None:
    """From when until when the loop was in manual; None if the log does not say."""
    named = [each for each in channels if each not in (pv, op) and is_mode_name(each.name) and len(each.good)]
    own = {*words_of(pv.name), *words_of(op.name)}
    modes = [each for each in named if set(words_of(each.name)) - _QUALIFIERS <= own]
    if len(modes) != 1 or len(codes := np.unique(modes[0].good)) > _MOST_MODES:
        return None
    mode = modes[0].held_at(time)
    if modes[0].traits.is_mode:
        manual = mode == 0
    else:
        # Every vendor numbers its modes differently, so the OP tells which is manual.
        moved = np.diff(op.held_at(time), append=np.nan) != 0
        activity = {code: moved[mode == code].mean() for code in codes if (mode == code).any()}
        if len(activity) < 2:
            return None
        manual = np.isin(mode, [code for code, share in activity.items() if _STILLER * share < max(activity.values())])
        if not manual.any():
            return None
    edges = np.append(time, np.inf)[np.flatnonzero(np.diff(manual, prepend=False, append=False))]
    return tuple((float(start), float(end)) for start, end in edges.reshape(-1, 2))


def steps_between_holds(op: Floats) -> Integers:
    """The rows on which an OP that was held steps to another level and is held again, as it is only in manual."""
    starts = np.flatnonzero(np.diff(op, prepend=np.nan) != 0)
    is_held = np.diff(starts, append=len(op)) >= _HELD_ROWS
    steps = starts[1:][is_held[1:] & is_held[:-1]]
    return steps[np.abs(op[steps] - op[steps - 1]) > _LEAST_STEP * np.ptp(op)]
