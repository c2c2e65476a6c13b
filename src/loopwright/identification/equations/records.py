"""A log as a model's equations see it: with further measured inputs and outputs under the model's names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopwright.core.arrays import Floats, Mask
from loopwright.core.errors import InputError
from loopwright.core.text import choose_from, quoted
from loopwright.examples.sources import STANDARD_INPUT, path_of
from loopwright.identification.evidence.cleaning import without_clipping, without_repeats
from loopwright.identification.evidence.residuals import wild_values
from loopwright.logs.log import Log, Signal
from loopwright.logs.naming.names import split_unit
from loopwright.logs.reader import LogLike, log_of, read_recording
from loopwright.plants.nonlinear import NonlinearModel
from loopwright.wording import identification as words
from loopwright.wording.audience import option

BETWEEN = HOLD, LINEAR, SPLINE = ("hold", "linear", "spline")
_OF_THE_FILE = ("time", "interval", "time_unit", "decimal", "sheet", "encoding")


@dataclass(frozen=True, eq=False)
class LogRecord:
    """One log's signals on one time axis, in seconds.

    `measured` has a column for the PV and one for each of `outputs`, with NaN where there is no value. On the rows
    in `pegged` the PV is at the end of its range, so the true value is that or beyond. `inputs` are held, and the
    OP runs `between` its rows in one of the ways of `BETWEEN`.
    """

    log: Log
    time: Floats
    op: Floats
    inputs: Mapping[str, Floats]
    outputs: tuple[str, ...]
    measured: Floats
    pegged: Mask
    op_before: float | None = None
    between: str = HOLD

    @property
    def pv(self) -> Floats:
        return self.measured[:, 0]

    @property
    def first_op(self) -> float:
        return float(self.op[0]) if self.op_before is None else self.op_before

    def only(self, rows: Mask) -> LogRecord:
        """The same with measurements on these rows alone, and without the time after the last of them."""
        end = int(np.flatnonzero(rows)[-1]) + 1
        return replace(
            self,
            time=self.time[:end],
            op=self.op[:end],
            inputs={name: values[:end] for name, values in self.inputs.items()},
            measured=np.where(rows[:, None], self.measured, np.nan)[:end],
            pegged=self.pegged[:end],
        )

    def coarse(self, rows: Mask) -> LogRecord:
        """The same on these rows alone, with the OP held at its mean from each to the next."""
        kept = np.flatnonzero(rows)
        areas = np.append(0.0, np.cumsum(self.op[:-1] * np.diff(self.time)))[kept]
        return replace(
            self,
            time=self.time[kept],
            op=np.append(np.diff(areas) / np.diff(self.time[kept]), self.op[kept[-1]]),
            inputs={name: values[kept] for name, values in self.inputs.items()},
            measured=self.measured[kept],
            pegged=self.pegged[kept],
            between=HOLD,
        )

    def with_pv(self, pv: Floats) -> LogRecord:
        return replace(self, measured=np.column_stack([pv, self.measured[:, 1:]]))

    def cleaned(self) -> LogRecord:
        """Without held and wild values of the PV, and with its pegged ones marked."""
        unheld = without_repeats(self.log)
        log = without_clipping(unheld)
        rows, pv = np.searchsorted(self.time, log.time), unheld.pv.values.copy()
        known = np.flatnonzero(np.isfinite(pv))
        if len(wild := known[wild_values(pv[known])]):
            pv[wild] = np.nan
            log = replace(log, notes=(*log.notes, words.outliers(len(wild))))
        values, pegged = np.full(len(self.time), np.nan), np.zeros(len(self.time), dtype=bool)
        values[rows], pegged[rows] = pv, np.isfinite(pv) & np.isnan(log.pv.values)
        return replace(self.with_pv(values), log=log, pegged=pegged)


def record_of(
    log: Log, inputs: Mapping[str, Signal] | None = None, outputs: Mapping[str, tuple[Floats, Floats]] | None = None
) -> LogRecord:
    """`inputs` are signals of the log, and `outputs` have their own times."""
    outputs = outputs or {}
    time = np.unique(np.concatenate([log.time, *(times for times, _ in outputs.values())]))
    time = time[(time >= log.time[0]) & (time <= log.time[-1])]
    held = np.searchsorted(log.time, time, side="right") - 1
    measured = np.full((len(time), 1 + len(outputs)), np.nan)
    for column, (times, values) in enumerate([(log.time, log.pv.values), *outputs.values()]):
        within = (times >= time[0]) & (times <= time[-1])
        measured[np.searchsorted(time, times[within]), column] = values[within]
    return LogRecord(
        log=log,
        time=time,
        op=log.op.values[held],
        inputs={name: signal.values[held] for name, signal in (inputs or {}).items()},
        outputs=tuple(outputs),
        measured=measured,
        pegged=np.zeros(len(time), dtype=bool),
    )


def read_record(source: LogLike, model: NonlinearModel, measured: Mapping[str, str | int], **reading: Any) -> LogRecord:
    """`measured` has a column for some of the model's names, and `reading` the keywords of `read_log`."""
    _require_measurable(model, measured)
    inputs = {name: column for name, column in measured.items() if name in model.parameters}
    outputs = {name: column for name, column in measured.items() if name not in (*inputs, model.input, model.output)}
    if isinstance(source, Log):
        log = source
        signals = {name: _among_disturbances(log, measured[name]) for name in (*inputs, *outputs)}
        further = {name: (log.time, signals.pop(name).values) for name in outputs}
        others = [s for s in log.disturbances if s.name not in measured.values()]
        return record_of(log, signals | _by_own_name(others, model), further)

    if isinstance(source, str) and source != STANDARD_INPUT:
        source = path_of(source) or source
    of_file = {key: reading.pop(key) for key in _OF_THE_FILE if key in reading}
    recording = read_recording(source, date_order=reading.get("date_order"), **of_file)
    columns = {split_unit(channel.name)[0]: channel.name for channel in recording.channels}
    for role, name in (("pv", model.output), ("op", model.input)):
        reading.setdefault(role, measured.get(name, columns.get(name)))
    reading["disturbances"] = [*inputs.values(), *reading.get("disturbances", ())]
    log = log_of(recording, **reading)
    signals = dict(zip(inputs, log.disturbances, strict=False)) | _by_own_name(log.disturbances[len(inputs) :], model)
    further = {}
    for name, column in outputs.items():
        reading.update(pv=column, op=log.op.name, sp="none", disturbances=())
        own = log_of(recording, **reading)
        further[name] = (own.time, own.pv.values)
    return record_of(log, signals, further)


def _require_measurable(model: NonlinearModel, measured: Mapping[str, str | int]) -> None:
    known = [*model.parameters, *model.written.quantities]
    for name in measured:
        if name in model.written.derived:
            model.parameter_named(name)
        if name not in known:
            raise InputError(
                f"{option('measured')} names {quoted(name)}, which the model does not have.", choose_from(name, known)
            )


def _among_disturbances(log: Log, column: str | int) -> Signal:
    for signal in log.disturbances:
        if column in (signal.name, split_unit(signal.name)[0]):
            return signal
    raise InputError(
        f"The log was read without the column {quoted(column)}.",
        f"Name it in {option('disturbances')} when the log is read, or give identify the file itself.",
    )


def _by_own_name(signals: list[Signal] | tuple[Signal, ...], model: NonlinearModel) -> dict[str, Signal]:
    """A measured disturbance drives the parameter of its own name."""
    named = {split_unit(signal.name)[0]: signal for signal in signals}
    for name in named:
        if name not in model.parameters:
            raise InputError(
                f"The model has no parameter for the disturbance {quoted(name)}.",
                f"Say which parameter it is with {option('measured', form='NAME=COLUMN')}.",
            )
    return named
