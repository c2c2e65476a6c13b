"""The parts that every plot is made of: Plotly figures, as plain dictionaries."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np

from loopwright.core.arrays import Floats
from loopwright.core.documents import plain
from loopwright.core.text import printable
from loopwright.simulation.response import Response

# Okabe and Ito's palette, which stays distinct with every common colour blindness.
BLUE, ORANGE, GREEN, PURPLE, SKY, AMBER, GREY = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#E69F00",
    "#777777",
)
OTHER_COLOURS = (GREEN, PURPLE, AMBER, SKY)
# One for each of several loops.
LINE_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, AMBER, SKY, GREY, "#000000")
_MOST_POINTS = 6000
Spec = dict[str, Any]
LESSER_STYLES: list[Spec] = [
    {"colour": colour, "width": 1.5, "dash": dash}
    for colour, dash in zip(OTHER_COLOURS, ("solid", "dot", "dashdot", "longdash"), strict=True)
]


@dataclass(frozen=True)
class Plot:
    title: str
    caption: str
    figure: Spec
    wide: bool = False


def line(
    x: Floats,
    y: Floats,
    name: str,
    colour: str,
    *,
    row: int = 1,
    width: float = 2,
    dash: str = "solid",
    held: bool = False,
    **rest: Any,
) -> Spec:
    """`row` picks one of the stacked axes. Only a trace's first row appears in the legend."""
    return {
        "x": plain(x),
        "y": plain(y),
        "name": _as_text(name),
        "legendgroup": _as_text(name),
        "showlegend": row == 1,
        "mode": "lines",
        "yaxis": f"y{row}" if row > 1 else "y",
        "line": {"color": colour, "width": width, "dash": dash, "shape": "hv" if held else "linear"},
    } | rest


def chart(
    traces: list[Spec], x_title: str, y_titles: list[str], height: int = 440, *, even: bool = False, **axes: Spec
) -> Spec:
    """A figure with an axis for each title, stacked over one x axis. The first is twice as tall, unless `even`."""
    style = {"gridcolor": "#e6e6e6", "zerolinecolor": "#cccccc", "automargin": True}
    rows = len(y_titles)
    layout: Spec = {
        "height": height,
        "margin": {"l": 60, "r": 15, "t": 10, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
        "xaxis": style | {"title": {"text": _as_text(x_title)}, "anchor": f"y{rows}" if rows > 1 else "y"},
    }
    for row, title in enumerate(y_titles):
        parts = rows if even else rows + 1
        top, bottom = (1.0 if row == 0 else (rows - row) / parts - 0.04), (rows - row - 1) / parts
        layout[f"yaxis{row + 1}" if row else "yaxis"] = style | {
            "title": {"text": _as_text(title)},
            "domain": [bottom, top],
        }
    for name, changes in axes.items():
        layout[name] |= changes
    return {"data": traces, "layout": plain(layout)}


def _as_text(text: str) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(printable(text), quote=False)


def thinned(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Few enough points to draw, keeping the lowest and highest of each group so that spikes stay."""
    if len(time) <= _MOST_POINTS:
        return time, values
    size = -(-2 * len(time) // _MOST_POINTS)
    groups = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    lowest, highest = (
        np.nan_to_num(groups, nan=np.inf).argmin(axis=1),
        np.nan_to_num(groups, nan=-np.inf).argmax(axis=1),
    )
    rows = np.unique((np.array([lowest, highest]) + size * np.arange(len(groups))).clip(max=len(time) - 1))
    return time[rows], values[rows]


def response_chart(curves: list[tuple[str, Response, Spec]], until: float, unit: str, *titles: str) -> Spec:
    traces = []
    for name, response, style in curves:
        trace = response.trace(until, 500)
        traces += [line(trace.time, trace.pv, name, **style), line(trace.time, trace.op, name, row=2, **style)]
    traces.append(line(trace.time, trace.setpoint, "SP", "#000000", width=1, dash="dash"))
    return chart(traces, f"Time ({unit})", list(titles), 480)


def grid_chart(cells: list[list[list[Spec]]], x_title: str, rows: list[str], columns: list[str]) -> Spec:
    """Each cell has its own y axis, and each column one x axis. A name has one entry in the legend."""
    figure = chart([], x_title, [""], 90 + max(130, 400 // len(rows)) * len(rows))
    layout, style, seen = figure["layout"], figure["layout"].pop("yaxis"), set[str]()
    layout |= {
        "margin": layout["margin"] | {"t": 60},
        "legend": layout["legend"] | {"y": 1, "yref": "container", "yanchor": "top"},
    }
    layout["annotations"], across, down = [], 1 / len(columns), 1 / len(rows)
    for j, title in enumerate(columns):
        sides, bottom = [j * across + (0.045 if j else 0), (j + 1) * across], (len(rows) - 1) * len(columns) + j
        layout[_axis("xaxis", j)] = layout["xaxis"] | {"domain": sides, "anchor": _axis("y", bottom)}
        place = {
            "x": sum(sides) / 2,
            "y": 1,
            "xref": "paper",
            "yref": "paper",
            "xanchor": "center",
            "yanchor": "bottom",
        }
        layout["annotations"].append(place | {"text": _as_text(title), "showarrow": False})
        for i, name in enumerate(rows):
            number, ends = i * len(columns) + j, [max(1 - (i + 1) * down, 0.0), 1 - i * down - (0.03 if i else 0)]
            axis = {"domain": ends, "anchor": _axis("x", j), "title": {"text": "" if j else _as_text(name)}}
            layout[_axis("yaxis", number)] = style | axis
            for trace in cells[i][j]:
                is_new = trace["showlegend"] and trace["name"] not in seen
                figure["data"].append(
                    trace | {"xaxis": _axis("x", j), "yaxis": _axis("y", number), "showlegend": is_new}
                )
                seen |= {trace["name"]} if is_new else set()
    return figure


def _axis(name: str, index: int) -> str:
    return f"{name}{index + 1}" if index else name
