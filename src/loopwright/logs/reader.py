"""Read a log as a plant saved it."""

from collections.abc import Iterable
from numbers import Integral
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, TypeAlias

from loopwright.logs.log import Log
from loopwright.logs.options import ColumnKey, Moment, Options
from loopwright.logs.recording import Recording
from loopwright.logs.remarks import Remarks

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | PathLike[str] | bytes | IO[Any] | pd.DataFrame"


def read_log(
    source: Source,
    *,
    time: ColumnKey | None = None,
    pv: ColumnKey | None = None,
    op: ColumnKey | None = None,
    sp: ColumnKey | None = None,
    disturbances: Iterable[ColumnKey] = (),
    interval: float | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Log:
    """One loop's signals from a path, "-" for standard input, bytes, an open file or a DataFrame.

    Columns are given by name or by number from 1; those left out are found from their names and
    their behaviour, and `sp="none"` uses no set point. `interval` is the seconds between rows, for a
    log without times. `start` and `end` are seconds on the log's axis, time stamps or times of day.
    `date_order` is "day-first" or "month-first", `time_unit` one of "ms", "s", "min", "h" and "d",
    and `decimal` "point" or "comma".

    Raises `InputError` where the file cannot be read, or can be read in more than one way.
    """
    recording = read_recording(
        source,
        time=time,
        interval=interval,
        date_order=date_order,
        time_unit=time_unit,
        decimal=decimal,
        sheet=sheet,
        encoding=encoding,
    )
    return log_of(
        recording, pv=pv, op=op, sp=sp, disturbances=disturbances, start=start, end=end, date_order=date_order
    )


def log_of(
    recording: Recording,
    *,
    pv: ColumnKey | None = None,
    op: ColumnKey | None = None,
    sp: ColumnKey | None = None,
    disturbances: Iterable[ColumnKey] = (),
    start: Moment | None = None,
    end: Moment | None = None,
    date_order: str | None = None,
) -> Log:
    """One loop out of a recording. The arguments are those of `read_log`."""
    from loopwright.logs.alignment import align
    from loopwright.logs.roles.choice import choose
    from loopwright.logs.window import find_window

    remarks = Remarks(list(recording.notes), list(recording.warnings))
    inputs = [disturbances] if isinstance(disturbances, str | Integral) else list(disturbances or ())
    choice = choose(recording.channels, {"pv": pv, "op": op, "sp": sp}, inputs, remarks)
    return align(recording, choice, find_window(recording, start, end, date_order), remarks)


def read_recording(
    source: Source,
    *,
    time: ColumnKey | None = None,
    interval: float | None = None,
    date_order: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> Recording:
    """Every signal of a file with its times. The arguments are those of `read_log`."""
    # Imported here so that commands which read no log do not pay for Arrow.
    from loopwright.logs.formats.sources import load_table
    from loopwright.logs.layout.channels import to_recording

    options = Options(time, interval, date_order, time_unit, decimal, sheet, encoding)
    remarks = Remarks()
    name, table = load_table(source, options, remarks)
    return to_recording(name, table, options, remarks)
