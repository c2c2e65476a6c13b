"""Findings and refusals as the page shows them: what may be folded away, and which remedies become buttons."""

from collections.abc import Iterable
from typing import Any

from loopwright.core.errors import LoopwrightError
from loopwright.core.findings import code_of
from loopwright.wording.audience import CONTROLS, Mention
from loopwright.wording.workbench import without_flags

# Notes that only tell what was done, or that repeat what the page shows. Any other note may change the answer.
_BOOKKEEPING = {
    "column-chosen",
    "dead-time-allowance",
    "delay-estimated",
    "half-scan",
    "noise-limit",
    "empty-cells",
    "footer-left-out",
    "interval-used",
    "newest-first",
    "rows-sorted",
    "time-column-chosen",
    "times-merged",
}
# The controls that are buttons, so that an offer presses them.
_STEPS = ("diagnose", "plan")
# Values that are suggested together are applied by one button.
_TOGETHER = ({"start", "end"}, {"pv", "op", "sp"})


def remarks(warnings: Iterable[str], notes: Iterable[str]) -> dict[str, list[str]]:
    """The warnings and notes, and the notes again as `assumptions`, which stay in view, and `folded`."""
    is_folded = {without_flags(note): code_of(note) in _BOOKKEEPING for note in notes}
    return {
        "warnings": list(dict.fromkeys(map(without_flags, warnings))),
        "notes": list(is_folded),
        "assumptions": [note for note, folded in is_folded.items() if not folded],
        "folded": [note for note, folded in is_folded.items() if folded],
    }


def offers_in(error: LoopwrightError, mentions: Iterable[Mention]) -> list[dict[str, Any]]:
    """A button for each control that the remedy names. It sets the `values`, or else goes to the `control`."""
    named = [mention for mention in dict.fromkeys(mentions) if mention.words in error.remedy]
    # That the loop was in manual is seldom true of a log that looks like routine data, so it is never the first offer.
    doubtful = [mention for mention in named if mention.keyword == "test" and mention.value == "manual"]
    steps = [step for step in _STEPS if doubtful or any(mention.keyword == step for mention in named)]
    named = [mention for mention in named if mention not in doubtful and mention.keyword not in _STEPS]
    groups: list[list[Mention]] = []
    for mention in (each for each in named if each.value is not None):
        if groups and _goes_with(mention, groups[-1]):
            groups[-1].append(mention)
        else:
            groups.append([mention])
    offers: list[dict[str, Any]] = [
        {"label": f"Use {' '.join(m.words for m in group)}", "values": {m.keyword: m.value for m in group}}
        for group in groups
    ]
    pressed = [{"label": CONTROLS[step], "control": step} for step in steps]
    first = 1 if "diagnose" in steps else 0
    return [
        *pressed[:first],
        *offers,
        *pressed[first:],
        *({"label": f"Go to {m.words}", "control": m.keyword} for m in named if m.value is None),
        *({"label": f"Use {m.words}", "values": {m.keyword: m.value}} for m in doubtful),
    ]


def _goes_with(mention: Mention, group: list[Mention]) -> bool:
    keywords = {each.keyword for each in group}
    return mention.keyword not in keywords and any({mention.keyword, *keywords} <= each for each in _TOGETHER)
