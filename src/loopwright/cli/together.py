"""The flags for loops that work together: interacting loops, split range and override."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any

from loopwright.cli import syntax
from loopwright.cli.options import option
from loopwright.examples.sources import path_of

_together = partial(option, panel="Interacting loops, split range and override")
Spans = Annotated[
    list[str] | None, _together("--span", "NAME=LOW:HIGH", "The range of one signal among several. Repeatable.")
]
Pairs = Annotated[
    list[str] | None,
    _together("--pair", "PV=OP", "A loop among those of a log or a model. Repeatable. Default: the best pairing."),
]


@dataclass(frozen=True)
class GroupOptions:
    pair: Pairs = None
    split_range: Annotated[
        str | None,
        _together(
            "--split-range", "SOURCE", "The second actuator's path. In a log: its column, or op for the same OP."
        ),
    ] = None
    split: Annotated[float | None, _together("--split", "OP", "Where the actuators change. Default: the best.")] = None
    gap: Annotated[float | None, _together("--gap", "SIZE", "A dead band at the split; negative for an overlap.")] = (
        None
    )
    override: Annotated[
        str | None, _together("--override", "SOURCE", "From the OP to a limited variable; or its name in the model.")
    ] = None
    limit: Annotated[float | None, _together("--limit", "VALUE", "What that variable must not pass.")] = None
    override_start: Annotated[
        float | None, _together("--override-start", "VALUE", "Its value at rest. Default: the log's, or 0.")
    ] = None
    span: Spans = None

    @property
    def sources(self) -> list[str | None]:
        return [self.split_range, self.override]

    @property
    def names_a_group(self) -> bool:
        return bool(self.pair or self.split_range or self.override)

    @property
    def names_columns(self) -> bool:
        """Whether a log would have to be read with several PVs or OPs."""
        second = self.split_range
        return bool(self.pair) or (second is not None and path_of(second) is None and not _is_a_formula(second))

    def keywords(self) -> dict[str, Any]:
        """As the library takes them."""
        return vars(self) | {"pair": self.pair or None, "span": syntax.named_ranges("--span", self.span) or None}


@dataclass(frozen=True)
class GroupToTune(GroupOptions):
    decouple: Annotated[bool, _together("--decouple", "", "Add a decoupler made of feedforward blocks.")] = False


def _is_a_formula(text: str) -> bool:
    from loopwright.core.errors import InputError
    from loopwright.plants.conversion import tf

    try:
        return tf(text.strip()).time_scales != () or "s" in text
    except InputError:
        return False


def settings_of(texts: list[str] | None, process: object, group: GroupOptions) -> Any:
    """Those of each PID, or the last that were given for a single loop."""
    from loopwright.plants.plant import several_loops_in

    if not texts:
        return None
    return texts if group.names_a_group or several_loops_in(process) else texts[-1]
