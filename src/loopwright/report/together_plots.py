"""The plots of loops that work together: a grid of responses, the Nyquist curves, and the relative gains."""

from itertools import cycle

import numpy as np

from loopwright.controllers.override import MAIN_DEMAND, OVERRIDE_DEMAND, Override
from loopwright.controllers.split_range import ACTUATORS
from loopwright.core.arrays import Floats
from loopwright.report.charts import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    LESSER_STYLES,
    LINE_COLOURS,
    ORANGE,
    PURPLE,
    SKY,
    Plot,
    Spec,
    chart,
    grid_chart,
    line,
)
from loopwright.report.plots import nyquist_chart
from loopwright.report.together import legend_name
from loopwright.simulation.group_run import GroupResponse
from loopwright.tuning.together.design import GroupDesign
from loopwright.tuning.together.result import GroupResult

_POINTS = 300
_FARTHEST = 50
_THIN: Spec = {"colour": "#000000", "width": 1, "dash": "dash"}


def group_plots(result: GroupResult) -> list[Plot]:
    design = result.subject
    if design is None:
        return []
    plots = []
    if design.runs and result.interaction:
        captions = {
            "setpoint": (
                "Set-point steps",
                "Each column steps one set point. Off the diagonal is what the other PVs feel.",
            ),
            "load": ("Load steps", "Each column has a load at one OP. The bottom row has the change of every OP."),
        }
        plots += [
            _grid(result, [n for n, (t, _) in enumerate(design.runs) if t.kind == k], *captions[k]) for k in captions
        ]
    elif design.runs:
        caption = "Each column is one trial. The lower rows are those of the recommended or checked design."
        plots.append(_grid(result, list(range(len(design.runs))), "Responses", caption))
    return [*plots, _nyquist_plot(result, design), *([_relative_gains_plot(result)] if result.interaction else [])]


def _styled(result: GroupResult) -> list[tuple[GroupDesign, Spec]]:
    """The subject first. Those for comparison are shown, and the rest wait in the legend."""
    subject, styles = result.subject, list[tuple[GroupDesign, Spec]]()
    assert subject
    others = [design for design in result.designs if design.runs and design is not subject]
    for design, style in zip((each for each in others if each is not result.present), cycle(LESSER_STYLES)):
        styles.append((design, style | {"visible": "legendonly" if design.upkeep or result.present else True}))
    present = [(design, {"colour": ORANGE, "dash": "dash"}) for design in others if design is result.present]
    return [(subject, {"colour": BLUE, "width": 2.5}), *present, *styles]


def _grid(result: GroupResult, trials: list[int], title: str, caption: str) -> Plot:
    styled, columns = _styled(result), []
    subject = styled[0][0]
    for index in trials:
        own = subject.runs[index][1]
        until = own.end if own.scenario.horizon and result.group.specification.horizon else 1.4 * own.active_time
        times = own.trace(until, _POINTS).time
        cells: dict[str, list[Spec]] = {name: [] for name in own.loops}
        for design, style in styled:
            for name, loop in design.runs[index][1].loops.items():
                trace = loop.at(times)
                cells[name].append(line(times, trace.pv, legend_name(result, design), **style))
                cells[name] += [line(times, trace.setpoint, "SP", **_THIN)] if design is subject else []
        columns.append(cells | _lower_rows(result, subject, own, times))
    rows, titles = list(columns[0]), [subject.runs[index][0].title for index in trials]
    cells_by_row = [[column[row] for column in columns] for row in rows]
    return Plot(title, caption, grid_chart(cells_by_row, f"Time ({result.model.time_unit})", rows, titles), wide=True)


def _lower_rows(result: GroupResult, design: GroupDesign, run: GroupResponse, times: Floats) -> dict[str, list[Spec]]:
    """What the OPs do."""
    plant, controller = result.model, design.controller
    if result.interaction:
        changes = (loop.at(times).op - (loop.scenario.initial_op or 0.0) for loop in run.loops.values())
        named = zip(plant.inputs, changes, LINE_COLOURS[::-1], strict=False)
        return {"Change in OP": [line(times, change, name, colour, width=1.5) for name, change, colour in named]}
    signals, op = run.signals(times), line(times, run.at(times).op, "OP", GREY)
    if isinstance(controller, Override):
        limited, limit = plant.outputs[1], np.full(2, controller.limit)
        demands = ((MAIN_DEMAND, "Main's demand", GREEN), (OVERRIDE_DEMAND, "Override's demand", PURPLE))
        return {
            f"{limited} ": [
                line(times, signals[limited], limited, AMBER),
                line(times[[0, -1]], limit, "Limit", ORANGE, width=1),
            ],
            "OP": [
                op,
                *(line(times, signals[key], name, colour, width=1.2, dash="dot") for key, name, colour in demands),
            ],
        }
    split = line(times[[0, -1]], np.full(2, getattr(controller, "split", 0.0)), "Split", GREY, width=1, dash="dot")
    openings = zip(ACTUATORS, ("First actuator", "Second actuator"), (ORANGE, SKY), strict=True)
    return {
        "OP": [op, split],
        "Opening (%)": [line(times, signals[key], name, colour) for key, name, colour in openings],
    }


def _nyquist_plot(result: GroupResult, design: GroupDesign) -> Plot:
    traces = []
    for (name, curve), colour in zip(design.loops.items(), cycle(LINE_COLOURS)):
        points = curve.loop.response(curve.dense_grid())
        points[np.abs(points) > _FARTHEST] = np.nan
        traces.append(line(points.real, points.imag, name, colour))
    which = "while the others are closed" if result.interaction else "while it has the OP"
    caption = f"Each loop {which}. A curve that stays outside both circles meets the robustness limit."
    return Plot("Nyquist curves", caption, nyquist_chart(traces, result.group.specification.max_sensitivity))


def _relative_gains_plot(result: GroupResult) -> Plot:
    found = result.interaction
    assert found
    traces = [
        line(found.frequencies, found.rga_sizes[:, found.pvs.index(pv), found.ops.index(op)], f"{pv} with {op}", colour)
        for (pv, op), colour in zip(found.pairs, LINE_COLOURS, strict=False)
    ]
    traces.append(line(found.frequencies[[0, -1]], np.ones(2), "No interaction", **_THIN))
    caption = (
        "The size of each loop's own relative gain. It matters most at steady state and where the loop crosses over."
    )
    axis: Spec = {"type": "log", "exponentformat": "e", "dtick": 1}
    figure = chart(
        traces,
        f"Frequency (rad/{result.model.time_unit})",
        ["Relative gain"],
        480,
        xaxis=axis,
        yaxis={"rangemode": "tozero"},
    )
    return Plot("Interaction over frequency", caption, figure)
