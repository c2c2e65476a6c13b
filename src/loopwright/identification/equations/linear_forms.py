"""Linear models written as equations, so that they are run and scored exactly as nonlinear ones are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopwright.identification.equations.posing import pose
from loopwright.identification.equations.records import LogRecord
from loopwright.identification.equations.searching import BestFit, search
from loopwright.identification.equations.spread import correlation_time
from loopwright.identification.equations.unknowns import DELAY, Ends
from loopwright.plants.linear import TransferFunction
from loopwright.plants.nonlinear import NonlinearModel

_STARTS = 4
_FREE: Ends = (None, None)


def for_linear_model(record: LogRecord) -> LogRecord:
    """The record with its PV alone, and with its inputs under names that no model's can clash with."""
    inputs = {f"input{index}": values for index, values in enumerate(record.inputs.values())}
    return replace(record, inputs=inputs, outputs=(), measured=record.measured[:, :1])


def _scaled(records: Sequence[LogRecord]) -> tuple[dict[str, float], str]:
    """Parameters that centre and scale the signals, and the sum of the measured inputs' effects."""
    pv, op = (np.concatenate([getattr(record, name) for record in records]) for name in ("pv", "op"))
    values = {"pv_mean": np.nanmean(pv), "pv_size": np.nanstd(pv), "op_mean": op.mean(), "op_size": op.std() or 1.0}
    loads = "bias"
    for name in records[0].inputs:
        signal = np.concatenate([record.inputs[name] for record in records])
        values |= {name: signal.mean(), f"{name}_mean": signal.mean(), f"{name}_size": signal.std() or 1.0}
        values[f"{name}_gain"] = 0.0
        loads += f" + {name}_gain*({name} - {name}_mean)/{name}_size"
    return {name: float(value) for name, value in values.items()} | {"bias": 0.0}, loads


def _model(rates: dict[str, str], parameters: dict[str, float], delay: float = 0.0) -> NonlinearModel:
    definitions = {"u": "(op - op_mean)/op_size", "pv": "pv_mean + pv_size*x0"}
    guess = dict.fromkeys(rates, 1.0) | {"pv": parameters["pv_mean"], "op": parameters["op_mean"]}
    return NonlinearModel(
        rates,
        input="op",
        output="pv",
        parameters=parameters,
        definitions=definitions,
        operating_point=guess,
        delay=delay,
    )


def best_linear(records: Sequence[LogRecord]) -> BestFit:
    """The second-order model with a zero, a dead time and an offset that simulates these records best."""
    values, loads = _scaled(records)
    duration = min(float(np.ptp(record.time)) for record in records)
    rates = {"x0": "(x1 - x0 + lead*u)/second_lag", "x1": f"(gain*u + {loads} - x0)/lag"}
    together = np.concatenate([(r.pv - values["pv_mean"]) * (r.op - values["op_mean"]) for r in records])
    values |= {"gain": float(np.copysign(1.0, np.nansum(together))), "lead": 0.0}
    pv = records[0].pv[np.isfinite(records[0].pv)]
    lag = min(duration / 20, 3 * correlation_time(pv - pv.mean()) * records[0].log.interval)
    values |= {"lag": lag, "second_lag": lag / 5}
    lags: Ends = (records[0].log.interval / 4, 1e3 * duration)
    ranges: dict[str, Ends | None] = dict.fromkeys(["gain", "lead", "bias", *_input_gains(records)], _FREE)
    ranges |= {"lag": lags, "second_lag": lags, DELAY: None if lag == duration / 20 else (0.0, 6 * lag)}
    return search(pose(_model(rates, values), records, ranges), _STARTS, "Fitting a linear model to compare")


def _input_gains(records: Sequence[LogRecord]) -> list[str]:
    return [f"{name}_gain" for name in records[0].inputs]


def with_offset(plant: TransferFunction, record: LogRecord) -> BestFit:
    """A strictly proper plant in seconds, with the offset, and the inputs' gains, that fit a record."""
    values, loads = _scaled([record])
    order, scale = plant.order, max(plant.time_scales, default=float(np.ptp(record.time)))
    powers = scale ** np.arange(1.0, order + 1) / plant.denominator[0]
    numerator = np.pad(plant.numerator, (order - len(plant.numerator), 0)) * values["op_size"] / values["pv_size"]
    values["scale"], rates = scale, {}
    for index, (a, b) in enumerate(zip(plant.denominator[1:] * powers, numerator * powers, strict=True)):
        values |= {f"a{index}": float(a), f"b{index}": float(b)}
        onward = f"x{index + 1}" if index < order - 1 else loads
        rates[f"x{index}"] = f"({onward} - a{index}*x0 + b{index}*u)/scale"
    ranges = dict.fromkeys(["bias", *_input_gains([record])], _FREE)
    return search(pose(_model(rates, values, plant.delay), [record], ranges), 1, "Validating the model")
