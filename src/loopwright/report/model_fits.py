"""A fit of equations or of a static curve, and any fit's validation, in rows and plots."""

from pathlib import PurePath

import numpy as np

from loopwright.core.text import format_number
from loopwright.identification.fit import Fit, Validation
from loopwright.identification.model_fit import FittedSignal, ModelFit
from loopwright.logs.log import Log
from loopwright.plants.linear import TransferFunction
from loopwright.plants.polynomials import factored_text
from loopwright.report.charts import BLUE, GREEN, GREY, ORANGE, Plot, Spec, chart, line, thinned
from loopwright.report.settings import Row

_STRONG_CORRELATION, _MOST_CORRELATIONS = 0.9, 5
_MEASURED = "#a0a0a0"
_DOTS: Spec = {"mode": "markers", "marker": {"size": 4, "color": _MEASURED}}
# Beyond this order, rounding in the polynomials can turn close lags into false resonances. The response is unharmed.
_MOST_POLES_SHOWN, _SLOWEST_SHOWN = 12, 3


def linearisation_text(linear: TransferFunction) -> str:
    """The transfer function of a model's equations; or, if its order is high, its slowest lags."""
    if linear.order <= _MOST_POLES_SHOWN:
        return str(linear)
    slowest = "*".join(factored_text(linear.poles, poles=True)[:_SLOWEST_SHOWN])
    delay = f"; dead time {format_number(linear.delay)}" if linear.delay else ""
    return f"order {linear.order}, with the slowest factors 1/({slowest}){delay}"


def _name(log: Log) -> str:
    return PurePath(log.source).name


def equation_rows(fit: ModelFit) -> list[Row]:
    """The model, its fitted values and its errors."""
    model = fit.equations
    rows = [("Model", f"{fit.description}: from {model.input} to {model.output}; time in {model.time_unit}")]
    for name, value in fit.parameters.items():
        low, high = ("no limit" if end is None else format_number(end) for end in fit.intervals[name])
        rows.append((f"  {name}", f"{format_number(value, 5)}  (95 %: {low} to {high})"))
    names = list(fit.correlations)
    pairs = [(fit.correlations[a][b], a, b) for index, a in enumerate(names) for b in names[index + 1 :]]
    strong = sorted((pair for pair in pairs if abs(pair[0]) >= _STRONG_CORRELATION), key=lambda pair: -abs(pair[0]))
    if strong:
        rows.append(("Correlated", "; ".join(f"{a} and {b} {r:+.3f}" for r, a, b in strong[:_MOST_CORRELATIONS])))
    for states in fit.initial_states:
        rows.append(("Initial states", ", ".join(f"{name} {format_number(value)}" for name, value in states.items())))
    rows.append(("Linearised", f"{linearisation_text(fit.model)}  (time in s)"))
    rows.append(
        ("Fit error", f"rms {format_number(fit.rms, 3)}, of which noise {format_number(min(fit.noise, fit.rms), 2)}")
    )
    if len(fit.signals) > 1:
        rows += [(f"  {each.name}", f"rms {format_number(each.rms, 3)} in {_name(each.log)}") for each in fit.signals]
    return rows


def validation_rows(fit: Fit) -> list[Row]:
    if not (found := fit.validation):
        return []
    text = f"{_name(found.log)}, from {format_number(found.start)} s: "
    text += "the model fails" if found.rms is None else f"rms {format_number(found.rms, 3)}"
    if found.linear_rms is not None:
        text += f"; the best linear model has {format_number(found.linear_rms, 3)}"
    return [("Validation", text)]


def further_plots(fit: Fit | None) -> list[Plot]:
    """Those beyond the first log's PV."""
    plots: list[Plot] = []
    if isinstance(fit, ModelFit):
        plots += [_curve_plot(fit)] if fit.curve else map(_signal_plot, fit.signals[1:])
    if fit and fit.validation:
        plots.append(_validation_plot(fit.validation))
    return plots


def _curve_plot(fit: ModelFit) -> Plot:
    ops, pvs = np.transpose(fit.curve)
    traces = [
        line(ops, pvs, "PV at rest", BLUE),
        line((ops[1:] + ops[:-1]) / 2, np.diff(pvs) / np.diff(ops), "Gain", ORANGE, row=2, showlegend=True),
    ]
    caption = "The PV at which the process comes to rest with each OP, and the curve's slope, which is the gain."
    return Plot("Static curve", caption, chart(traces, fit.log.op.name, [fit.log.pv.name, "Gain"]), wide=True)


def _op_line(log: Log) -> Spec:
    return line(*thinned(log.time, log.op.values), "OP", ORANGE, row=2, held=True, width=1.5, showlegend=True)


def _signal_plot(signal: FittedSignal) -> Plot:
    traces = [
        line(*thinned(signal.time, signal.measured), "Measured", _MEASURED, **_DOTS),
        line(*thinned(signal.time, signal.fitted), "Model", BLUE),
        _op_line(signal.log),
        line(*thinned(signal.time, signal.measured - signal.fitted), "Residual", GREY, row=3, width=1),
    ]
    figure = chart(traces, "Time (s)", [signal.name, signal.log.op.name, "Residual"], 520)
    return Plot(f"{signal.name} in {_name(signal.log)}", "This was fitted too.", figure, wide=True)


def _validation_plot(found: Validation) -> Plot:
    log, known = found.log, np.isfinite(found.log.pv.values)
    time, pv = log.time[known], log.pv.values[known]
    traces = [line(*thinned(time, pv), "Measured PV", _MEASURED, **_DOTS), _op_line(log)]
    for name, values, colour, width in (
        ("Best linear model", found.linear, GREEN, 1),
        ("Model", found.simulated, BLUE, 2),
    ):
        if np.isfinite(values).any():
            traces.append(line(*thinned(time, values[known]), name, colour, width=width))
            traces.append(line(*thinned(time, pv - values[known]), name, colour, row=3, width=1))
    caption = (
        f"This log was not fitted. Its rows before {format_number(found.start)} s set the state. From there on the "
        "model is driven by the logged inputs alone."
    )
    figure = chart(traces, "Time (s)", [log.pv.name, log.op.name, "PV - model"], 520)
    return Plot(f"Validation on {_name(log)}", caption, figure, wide=True)
