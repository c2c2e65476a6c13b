"""The flags for loops that work together: interacting loops, split range and override."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import loopwright as lw
from loopwright.cli import sources, syntax
from loopwright.cli.options import LogOptions, Panel, option
from loopwright.core.errors import InputError
from loopwright.examples.sources import path_of
from loopwright.wording.audience import flag_of

_together = partial(option, panel=Panel.TOGETHER)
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

    def keywords(self) -> dict[str, Any]:
        """As the library takes them."""
        return vars(self) | {"pair": self.pair or None, "span": syntax.named_ranges("--span", self.span) or None}


@dataclass(frozen=True)
class GroupToTune(GroupOptions):
    decouple: Annotated[bool, _together("--decouple", "", "Add a decoupler made of feedforward blocks.")] = False


def fit_columns(logs: Sequence[str], options: LogOptions, group: GroupOptions) -> Any:
    """The fit of logs in which several OPs are named; or None, if none are or the source is a model."""
    from loopwright.identification.sources import is_log
    from loopwright.tuning.together.request import GroupRequest, is_a_column

    if not ((group.pair or is_a_column(group.split_range)) and is_log(logs[0])):
        return None
    from loopwright.tuning.together.sources import fit_together

    reading = reading_of(options, group)
    files = [path_of(log) or log for log in logs]
    asked = GroupRequest(group.pair, split_range=group.split_range, split=group.split)
    return fit_together(files if group.pair else files[0], asked, reading.pop("test", None), **reading)


def reading_of(options: LogOptions, group: GroupOptions) -> dict[str, Any]:
    """The options that were given for a log with several OPs."""
    reading = {name: value for name, value in vars(options).items() if value is not None}
    unused = {"disturbance", "op_before", "op_steps", "model", "action", *(("pv", "op", "sp") if group.pair else ())}
    for flag in map(flag_of, reading.keys() & unused):
        raise InputError(f"{flag} is for the log of one loop.", f"Leave {flag} out.")
    return reading


def group_keywords(group: GroupOptions, source: str, process: object, options: LogOptions) -> dict[str, Any]:
    """As the library takes them. A limited variable that is a column of the same log is fitted here."""
    from loopwright.tuning.together.request import is_a_column

    keywords = group.keywords()
    if isinstance(process, lw.Fit) and is_a_column(group.override):
        own = replace(options, pv=group.override, op=process.log.op.name, sp="none", model=None, action=None)
        keywords["override"] = sources.load(source, own)
    return keywords


def settings_of(texts: list[str] | None, process: object, group: GroupOptions) -> Any:
    """Those of each PID, or the last that were given for a single loop."""
    if not texts:
        return None
    return texts if is_a_group(process, group) else texts[-1]


def is_a_group(process: object, group: GroupOptions) -> bool:
    from loopwright.plants.plant import several_loops_in

    return bool(group.names_a_group or several_loops_in(process))
