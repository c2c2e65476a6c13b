"""What the user says of loops that work together."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopwright.core.checks import require_finite
from loopwright.core.errors import InputError
from loopwright.core.text import listed, quoted
from loopwright.examples.sources import path_of
from loopwright.wording.audience import option

if TYPE_CHECKING:
    from loopwright.plants.plant import PlantLike

type Pairs = Mapping[str, str | int] | Sequence[str | tuple[str | int, str | int]] | str

# As the second actuator, it says that the log's one OP drives both.
SAME_OP = "op"
_GOES_WITH = {"split": "split_range", "gap": "split_range", "limit": "override", "override_start": "override"}


def is_a_column(given: object) -> bool:
    """Whether a further part is named within the source, as a column or a variable, and is no file or formula."""
    if isinstance(given, int):
        return True
    if not isinstance(given, str) or path_of(given) or Path(given).suffix[1:].isalpha():
        return False
    # A unit such as (kg/s) has an s too, but a formula has a digit and no word other than exp.
    return bool(re.search(r"[A-Za-z]{2}", given.replace("exp", "")) or not re.search(r"s\b.*\d|\d.*s\b", given))


@dataclass(frozen=True)
class GroupRequest:
    """The keywords of `tune` and `check` that are about interacting loops, split range or override."""

    pair: Pairs | None = None
    decouple: bool = False
    split_range: PlantLike | None = None
    split: float | None = None
    gap: float | None = None
    override: PlantLike | None = None
    limit: float | None = None
    override_start: float | None = None
    span: Mapping[str, tuple[float, float]] | None = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> GroupRequest:
        return cls(**{field.name: keywords[field.name] for field in fields(cls) if field.name in keywords})

    def __post_init__(self) -> None:
        for keyword, owner in _GOES_WITH.items():
            require_finite(option(keyword), getattr(self, keyword))
            if getattr(self, keyword) is not None and getattr(self, owner) is None:
                raise InputError(f"{option(keyword)} goes with {option(owner)}.", "Give both, or neither.")
        kinds = [keyword for keyword in ("split_range", "override") if getattr(self, keyword) is not None]
        kinds += [keyword for keyword in ("pair", "decouple") if getattr(self, keyword)][:1]
        if len(kinds) > 1:
            raise InputError(f"{listed(map(option, kinds))} are for different structures.", "Give one at a time.")

    @property
    def names_a_group(self) -> bool:
        return bool(self.pair) or self.split_range is not None or self.override is not None

    def require_none(self) -> None:
        """For a source that has turned out to be a single loop."""
        for keyword in ("decouple", "span"):
            if getattr(self, keyword):
                raise InputError(
                    f"{option(keyword)} is for loops that work together, and this is one loop.",
                    f"Give a model with several inputs and outputs, or name a log's loops with {option('pair')}.",
                )

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """The PV and the OP of each loop that is named."""
        given: Any = [self.pair] if isinstance(self.pair, str) else self.pair or ()
        found = []
        for each in given.items() if isinstance(given, Mapping) else given:
            names = [str(name).strip() for name in (each.split("=") if isinstance(each, str) else each)]
            if len(names) != 2 or not all(names):
                raise InputError(f"{option('pair')} has {quoted(each)}.", "Name a PV and its OP, as in top=reflux.")
            found.append((names[0], names[1]))
        return found
