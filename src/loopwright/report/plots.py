"""The plots of a fit and of a tuning."""

import numpy as np

from loopwright.controllers.time_varying import TimeVaryingPID
from loopwright.core.text import format_number
from loopwright.identification.fit import Fit
from loopwright.report.charts import (
    BLUE,
    GREEN,
    GREY,
    LESSER_STYLES,
    ORANGE,
    OTHER_COLOURS,
    Plot,
    Spec,
    chart,
    line,
    response_chart,
    thinned,
)
from loopwright.report.process_rows import axis_label
from loopwright.report.structure_plots import nyquist_traces
from loopwright.report.summary import legend_name, swept_settings
from loopwright.tuning.design import Design
from loopwright.tuning.result import Result
from loopwright.tuning.trade_off import trade_off

_MOST_MOVES = 4
_MOST_PANELS = 4


def fit_plot(fit: Fit) -> Plot:
    log = fit.log
    measured = np.isfinite(log.pv.values)
    used = np.zeros(len(measured), dtype=bool)
    for start, end in fit.stretches:
        used |= (log.time >= start) & (log.time <= end)
    # The model's line breaks between stretches, and not at each missing sample.
    drawn = np.isfinite(fit.fitted) | ~used
    traces = [
        line(
            *thinned(log.time[measured], log.pv.values[measured]),
            "Measured PV",
            "#a0a0a0",
            mode="markers",
            marker={"size": 4, "color": "#a0a0a0"},
        ),
        line(*thinned(log.time[drawn], fit.fitted[drawn]), "Model", BLUE),
        line(*thinned(log.time, log.op.values), "OP", ORANGE, row=2, held=True, width=1.5, showlegend=True),
        line(*thinned(log.time[drawn], (log.pv.values - fit.fitted)[drawn]), "PV - model", GREY, row=3, width=1),
    ]
    caption = "The model is driven by the logged OP alone. A good fit leaves only noise in the bottom trace."
    own = fit.fitted if fit.op_share is None else fit.op_share
    if np.nanmax(np.abs(own - fit.fitted)) > 0.005 * np.ptp(log.pv.values[measured & drawn]):
        traces.append(line(*thinned(log.time[drawn], own[drawn]), "The OP's share", GREEN, dash="dash"))
        caption = (
            "The dashed line is what the OP alone accounts for, and the settings rest on it. The model adds the drift, "
            "load or oscillation that was fitted. A good fit leaves only noise in the bottom trace."
        )
    if log.sp:
        traces.append(line(*thinned(log.time, log.sp.values), "SP", "#000000", held=True, width=1, dash="dash"))
    for signal, colour in zip(log.disturbances, OTHER_COLOURS, strict=False):
        traces.append(
            line(*thinned(log.time, signal.values), signal.name, colour, row=2, held=True, width=1, showlegend=True)
        )
    # Outliers may leave the frame, so that they do not flatten the rest.
    shown = np.concatenate(
        [log.pv.values[measured & drawn], fit.fitted[np.isfinite(fit.fitted)], own[np.isfinite(own)]]
    )
    frame = {"range": [shown.min() - 0.08 * np.ptp(shown), shown.max() + 0.08 * np.ptp(shown)]}
    titles = [axis_label(log.pv, "PV"), axis_label(log.op, "OP"), "PV - model"]
    return Plot("Test and model", caption, chart(traces, "Time (s)", titles, 520, yaxis=frame), wide=True)


def _styled(result: Result) -> list[tuple[Design, Spec]]:
    """Each stable design with its line. All but the leading few wait in the legend."""
    first = [d for d in (result.recommended, result.present) if d and d.stable]
    rest = [d for d in result.designs if d.stable and d not in first]
    styles: list[tuple[Design, Spec]] = [
        (
            d,
            {"colour": ORANGE, "dash": "dash"}
            if d is result.present and result.recommended
            else {"colour": BLUE, "width": 3},
        )
        for d in first
    ]
    # Designs that follow a reference come first, so that it is drawn; then the optimal ones; and the rules last.
    rest.sort(key=lambda d: (d.made_by.rule, d.claims.by_product, not d.reference, not d.made_by.optimal_within_limits))
    for index, (design, style) in enumerate(zip(rest, LESSER_STYLES, strict=False)):
        styles.append((design, style | {"visible": True if index < 3 - len(first) else "legendonly"}))
    return styles


def schedule_plot(title: str, controller: TimeVaryingPID, unit: str) -> Plot:
    schedule = {name: np.array(values) for name, values in controller.schedule(100).items()}
    time, names = (
        np.append(schedule["time"], 1.3 * controller.delay),
        ["kp", "ki", "kd"] if controller.second_lag else ["kp", "ki"],
    )
    traces = [
        line(time, np.append(schedule[name], schedule[name][-1]), name.title(), BLUE, row=row, showlegend=False)
        for row, name in enumerate(names, 1)
    ]
    caption = "The gains move for one dead time after each set-point step, and then stay."
    return Plot(title, caption, chart(traces, f"Time since the step ({unit})", [name.title() for name in names], 480))


def schedule_plots(result: Result) -> list[Plot]:
    return [
        schedule_plot(f"Gain schedule of {design.id}", design.controller, result.model.time_unit)
        for design in result.designs
        if isinstance(design.controller, TimeVaryingPID)
    ]


def sweep_plots(result: Result) -> list[Plot]:
    plots = []
    for design in result.designs:
        for name, points in design.claims.sweeps.items():
            found = sorted((point for point in points if point.settings), key=lambda point: point.value)
            values, names = np.array([point.value for point in found]), swept_settings(points)[:_MOST_PANELS]
            traces = [
                line(
                    values,
                    np.array([point.settings[n] for point in found]),
                    n,
                    BLUE,
                    row=row,
                    mode="lines+markers",
                    showlegend=False,
                )
                for row, n in enumerate(names, 1)
            ]
            axis = {"type": "log", "exponentformat": "e"} if name == "effort-weight" else {}
            title = f"{design.id} against the {name.replace('-', ' ')}"
            plots.append(
                Plot(title, "The best settings at each value.", chart(traces, name, names, 480, even=True, xaxis=axis))
            )
    return plots


def response_plots(result: Result) -> list[Plot]:
    styled, specification, unit = _styled(result), result.problem.specification, result.model.time_unit
    nonlinear = result.problem.process.judged.operating_range is not None
    plots = []
    for move in [*list(styled[0][0].move_responses if styled else ())[:_MOST_MOVES], None]:
        responses = [
            (legend_name(result, d), d.move_responses[move] if move else d.load_response, style) for d, style in styled
        ]
        curves = [(name, r, style) for name, r, style in responses if r and r.outcome != "diverged"]
        if not curves:
            continue
        times = [response.active_time for _, response, style in curves if style.get("visible", True) is True] or [1.0]
        until = specification.horizon or 1.4 * min(max(times), 3 * times[0])
        titles = (
            "PV" if nonlinear or (move and specification.moves) else "Change in PV",
            "OP" if nonlinear or (move and result.problem.has_real_moves) else "Change in OP",
        )
        drawn = response_chart(curves, until, unit, *titles)
        if move is None:
            size = format_number(specification.load_size)
            caption = f"A disturbance of {size} in OP units enters at the process input at time 0."
            plots.append(Plot("Load step", caption, drawn))
            continue
        reference = next((d.reference for d, _ in styled if d.reference and move == specification.move), None)
        if reference:
            rows = np.flatnonzero(reference.time <= until)[::5]
            drawn["data"] += [
                line(reference.time[rows], values[rows], "Emulated reference", GREY, row=row, width=1.5, dash="dot")
                for row, values in enumerate((reference.pv, reference.op), 1)
            ]
        plots.append(
            Plot(
                "Set-point step",
                f"The set point moves from {format_number(move[0], 6)} to {format_number(move[1], 6)} at time 0.",
                drawn,
            )
        )
    return plots


def nyquist_plot(result: Result) -> Plot:
    traces = []
    unstable = (
        [(result.present, {"colour": ORANGE, "dash": "dash"})] if result.present and not result.present.stable else []
    )
    for design, style in [*_styled(result), *unstable]:
        if design.loops:
            traces += nyquist_traces(design, legend_name(result, design), style, every_loop=design is result.subject)
            continue
        process = result.problem.process
        curve = process.sampling.curve(*process.linear_loop(design.controller))
        response = curve.loop.response(curve.dense_grid(turns=6, per_turn=80))
        response[np.abs(response) > 50] = np.nan
        traces.append(line(response.real, response.imag, legend_name(result, design), **style))
    caption = "A curve that stays outside both circles meets the robustness limit. Near -1 the loop oscillates."
    return Plot("Nyquist curve", caption, nyquist_chart(traces, result.problem.specification.max_sensitivity))


def nyquist_chart(curves: list[Spec], bound: float) -> Spec:
    """With the circles of this bound on Ms and Mt."""
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 120))
    traces = []
    for name, centre, radius, colour in (
        (f"Ms = {bound:g}", -1, 1 / bound, GREY),
        (f"Mt = {bound:g}", -(bound**2) / (bound**2 - 1), bound / (bound**2 - 1), "#aaaaaa"),
    ):
        points = centre + radius * circle
        fill: Spec = {"fill": "toself", "fillcolor": "rgba(0,0,0,0.06)"} if centre == -1 else {}
        traces.append(line(points.real, points.imag, name, colour, width=1, dash="solid" if fill else "dot", **fill))
    traces += curves
    traces.append(
        {
            "x": [-1],
            "y": [0],
            "mode": "markers",
            "marker": {"symbol": "x", "color": "#000000"},
            "showlegend": False,
            "name": "-1",
        }
    )
    axes: Spec = {"xaxis": {"range": [-2.8, 1.0]}, "yaxis": {"range": [-2.0, 1.2], "scaleanchor": "x"}}
    return chart(traces, "Real part", ["Imaginary part"], 480, **axes)


def _role_of(result: Result, design: Design) -> str:
    if design is result.recommended:
        return "Recommended"
    return "Present" if design is result.present else "Other designs"


def trade_off_plot(result: Result) -> Plot:
    specification, traces = result.problem.specification, []
    tracking = specification.goal == "setpoint"
    size = abs(specification.move[1] - specification.move[0] if tracking else specification.load_size)
    for type, colour, dash in (("pi", GREEN, "dash"), ("pid", BLUE, "solid")):
        if points := trade_off(result.problem, type):
            peaks, costs = np.array(points).T
            traces.append(
                line(
                    peaks,
                    size * costs,
                    f"Best {type.upper()}",
                    colour,
                    dash=dash,
                    mode="lines+markers",
                    marker={"size": 4},
                )
            )
    groups: dict[str, list[Design]] = {"Other designs": [], "Present": [], "Recommended": []}
    for design in result.designs:
        if design.margins.peak <= 3 or (design is result.present and design.stable):
            groups[_role_of(result, design)].append(design)
    for (name, designs), colour, symbol, marker_size in zip(
        groups.items(), (GREY, ORANGE, BLUE), ("circle-open", "diamond", "star"), (7, 12, 16), strict=True
    ):
        traces.append(
            {
                "x": [design.margins.peak for design in designs],
                "y": [(design.setpoint if tracking else design.load).iae for design in designs],
                "text": [legend_name(result, design) for design in designs],
                "hoverinfo": "text+x+y",
                "name": name,
                "mode": "markers",
                "marker": {"color": colour, "symbol": symbol, "size": marker_size},
            }
        )
    caption = "Left is more robust, down is faster. Lines show the best that the other limits allow. Hover for names."
    y_title = f"{'Set-point' if tracking else 'Load'} IAE"
    return Plot(
        "Speed against robustness",
        caption,
        chart(traces, "Larger of Ms and Mt", [y_title], 480, yaxis={"type": "log", "dtick": "D2", "tickformat": "~g"}),
    )
