"""Read the signals of several loops that share their OPs, as a test of interacting loops has them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from loopwright.examples.sources import STANDARD_INPUT, path_of
from loopwright.logs.alignment import align
from loopwright.logs.log import Log
from loopwright.logs.naming.lookup import find
from loopwright.logs.options import ColumnKey
from loopwright.logs.reader import LogLike, read_recording
from loopwright.logs.recording import Channel, Recording
from loopwright.logs.remarks import Remarks
from loopwright.logs.roles.choice import Choice, choose
from loopwright.logs.runs import one_run
from loopwright.logs.traits import Traits
from loopwright.logs.window import find_window
from loopwright.wording import matrix_fitting as words

_OF_THE_FILE = ("time", "interval", "date_order", "time_unit", "decimal", "sheet", "encoding")


def read_rows(
    source: LogLike, pvs: Sequence[ColumnKey], ops: Sequence[ColumnKey], reading: Mapping[str, Any]
) -> list[Log]:
    """A log for each PV, all with the same times. Its `op` is the first OP, and its `disturbances` are the others.

    `reading` holds keywords of `read_log`. A PV gets the set point that its name or its behaviour points to, if any.
    """
    reading = {keyword: value for keyword, value in reading.items() if value not in (None, (), [])}
    if unknown := [keyword for keyword in reading if keyword not in (*_OF_THE_FILE, "start", "end")]:
        raise words.not_for_several_loops(unknown[0])
    recording = _recording_of(source, {keyword: reading.get(keyword) for keyword in _OF_THE_FILE})
    outputs, inputs = _columns(recording, pvs, "pvs"), _columns(recording, ops, "ops")
    taken = [*outputs, *inputs]
    if twice := next((channel for channel in taken if taken.count(channel) > 1), None):
        raise words.column_given_twice(twice.name)
    wanted = find_window(recording, reading.get("start"), reading.get("end"), reading.get("date_order"))
    remarks = Remarks(list(recording.notes), list(recording.warnings))
    window = one_run(recording, Choice(outputs[0], inputs[0], None, (), False), wanted, remarks)
    setpoints = [_setpoint_of(recording, pv, inputs[index % len(inputs)], taken) for index, pv in enumerate(outputs)]
    logs = []
    for pv, sp in zip(outputs, setpoints, strict=True):
        # The other loops' signals go along only to bring their times.
        others = [channel for channel in (*outputs, *setpoints) if channel and channel not in (pv, sp)]
        log = align(recording, Choice(pv, inputs[0], sp, (*inputs[1:], *others), False), window, remarks)
        logs.append(replace(log, disturbances=log.disturbances[: len(inputs) - 1]))
    return logs


def _recording_of(source: LogLike, options: Mapping[str, Any]) -> Recording:
    if not isinstance(source, Log):
        is_named = isinstance(source, str) and source != STANDARD_INPUT
        return read_recording((path_of(str(source)) or source) if is_named else source, **options)
    signals = filter(None, (source.pv, source.op, source.sp, *source.disturbances))
    channels = tuple(
        Channel(number, s.name, s.unit, source.time, s.values, source.time_name, source.time, "", Traits(span=s.span))
        for number, s in enumerate(signals, 1)
    )
    return Recording(source=source.source, channels=channels, notes=source.notes, warnings=source.warnings)


def _columns(recording: Recording, keys: Sequence[ColumnKey], keyword: str) -> list[Channel]:
    channels = [find(recording.channels, key, keyword) for key in keys]
    if empty := next((channel for channel in channels if not len(channel.good)), None):
        raise words.column_without_numbers(empty.name, keyword)
    return channels


def _setpoint_of(recording: Recording, pv: Channel, op: Channel, taken: list[Channel]) -> Channel | None:
    others = [channel.number for channel in taken if channel not in (pv, op)]
    return choose(recording.channels, {"pv": pv.number, "op": op.number, "sp": None}, others, Remarks()).sp
