"""One look for every chart, and one colour for every model."""

import html
import zlib
from collections.abc import Iterable, Mapping, Sequence
from textwrap import wrap
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import plotly.graph_objects as go
import polars as pl
from plotly.colors import hex_to_rgb

from kinelake.dashboards.blocks import Chart
from kinelake.lake.base.arrays import Array
from kinelake.models.analysis.experiments import PRETRAINED

Figure: TypeAlias = go.Figure
Spec = dict[str, Any]

INK, MUTED, RULE, GRID = "#1C2530", "#5F6B7A", "#AAB3BF", "#EDF0F3"
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
MEASURED = "3px,2px"
"""The dashes of a measured force, which tell it from any model's whatever the colour."""
SYMBOLS = ("circle", "diamond", "square", "triangle-up", "triangle-down", "cross", "x", "star")

# From Okabe and Ito's and Paul Tol's palettes. Baselines are grey, and one paper's models share a hue. No sixteen
# colours can be told apart by everyone, so charts also name each model or give it a shape.
MODEL_COLOURS = {
    "mean-curve": "#A3AAB4",
    "ridge": "#5E6877",
    "mass-acceleration": "#7F8C99",
    "mean-transition": "#B8AD96",
    "sta": "#82745A",
    "lima-bilstm": ORANGE,
    "lima-tcn": RED,
    "lima-hybrid": "#8C3B00",
    "leporace-mlp": GREEN,
    "olugbon-ann": "#CC79A7",
    "olugbon-forest": "#AA4499",
    "olugbon-bilstm": "#882255",
    "park-gru": "#332288",
    "li-wavelet": "#999933",
    "li-ffnn": "#117733",
    "kinenet": BLUE,
    "kinenet-adapted": "#003F6B",
}
_PRETRAINED_COLOUR = "#56B4E9"
SPARE_COLOURS = ("#44AA99", "#EE6677", "#6F4C9B", "#DDAA33", "#225555", "#EE3377")
# These three have the same widths, and every system has one: a saved SVG's margins then fit wherever it is opened.
_FONT = 'Arial, Helvetica, "Liberation Sans", sans-serif'
PRINT_WIDTH_PX = 680
"""What an A4 page leaves between its margins. Every chart must be legible at this width."""
_CAPTION_CHARACTERS = 110
_CAPTION_PX = 18


class Measure(NamedTuple):
    """A column, with its 95 % interval in `<column>_low` and `<column>_high`."""

    column: str
    name: str
    unit: str = ""
    digits: int = 3
    from_zero: bool = True
    up_to_one: bool = False
    """Whether a perfect estimate has 1, and a poor one anything below."""
    words: str = ""
    """What it is, to a reader who does not know its name."""

    @property
    def spoken(self) -> str:
        return f"{self.words} ({self.name})" if self.words else self.name

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def said(self, value: float) -> str:
        return f"{value:z.{self.digits}f} {self.unit}".rstrip()


RMSE = Measure("rmse_bw", "RMSE", "BW", words="the typical error")


def colour(model: str) -> str:
    """It depends on the name alone, so no filter changes it."""
    if model.partition("-")[0] == PRETRAINED:
        return _PRETRAINED_COLOUR
    return MODEL_COLOURS.get(model) or SPARE_COLOURS[zlib.crc32(model.encode()) % len(SPARE_COLOURS)]


def faded(shade: str, opacity: float) -> str:
    return f"rgba({', '.join(map(str, hex_to_rgb(shade)))}, {opacity})"


def plain(text: str) -> str:
    """Plotly reads tags, links included, in every label."""
    return html.escape(text, quote=False)


def axis(title: str = "", **more: Any) -> Spec:
    look = {"gridcolor": GRID, "zerolinecolor": RULE, "zerolinewidth": 1, "automargin": True, "color": MUTED}
    look |= {"ticks": "", "ticklabelstandoff": 5}
    return {"title": {"text": plain(title), "standoff": 10, "font": {"size": 13}}, **look, **more}


def named_axis(labels: Sequence[str], *, downward: bool = False, **more: Any) -> Spec:
    """Labels, already escaped, at 0, 1, 2 and so on. As categories, Plotly would read some names as dates."""
    ends = [-0.6, len(labels) - 0.4]
    ticks = {"tickvals": list(range(len(labels))), "ticktext": list(labels), "tickfont": {"color": INK, "size": 13}}
    look = {"showgrid": False, "zeroline": False, "ticklabelstandoff": 8}
    return axis() | ticks | look | {"range": ends[::-1] if downward else ends} | more


def label(text: str, x: float, y: float, **more: Any) -> Spec:
    return {"text": text, "x": x, "y": y, "showarrow": False, "font": {"size": 12, "color": MUTED}, **more}


def rule(*, x: float | None = None, y: float | None = None, dash: str = "dot", shade: str = MUTED) -> Spec:
    """A line right across the chart."""
    across = {"x0": 0, "x1": 1, "xref": "paper", "y0": y, "y1": y}
    upright = {"y0": 0, "y1": 1, "yref": "paper", "x0": x, "x1": x}
    return {"type": "line", "line": {"color": shade, "width": 1, "dash": dash}, **(across if x is None else upright)}


def line(x: Array, y: Array, name: str, shade: str, width: float = 2, dash: str = "solid", **more: Any) -> Spec:
    look = {"color": shade, "width": width, "dash": dash}
    hover = "%{x:.2f}: %{y:.3f}"
    return {"x": x, "y": y, "name": plain(name), "mode": "lines", "line": look, "hovertemplate": hover, **more}


def area(x: Array, low: Array, high: Array, shade: str, **more: Any) -> Spec:
    """The band between two curves, as one polygon for each stretch in which both are known."""
    known = np.flatnonzero(np.isfinite(low + high))
    stretches = np.split(known, np.flatnonzero(np.diff(known) > 1) + 1)
    xs = np.concatenate([np.r_[x[rows], x[rows][::-1], np.nan] for rows in stretches])
    ys = np.concatenate([np.r_[low[rows], high[rows][::-1], np.nan] for rows in stretches])
    look = {"mode": "none", "fill": "toself", "fillcolor": shade, "hoverinfo": "skip", "showlegend": False}
    return {"x": xs, "y": ys.astype(np.float32), **look, **more}


def hovering(rows: pl.DataFrame) -> Spec:
    """Each row's `hover` text. A row with a `recording` leads to it when it is clicked."""
    spec: Spec = {"hoverinfo": "text", "hovertext": [plain(text).replace("\n", "<br>") for text in rows["hover"]]}
    if "recording" in rows.columns:
        spec["customdata"] = rows.select("recording", "experiment").rows()
    return spec


def whiskers(rows: pl.DataFrame, column: str, shade: str) -> Spec:
    above, below = rows[f"{column}_high"] - rows[column], rows[column] - rows[f"{column}_low"]
    return {"array": above.to_list(), "arrayminus": below.to_list(), "color": shade, "thickness": 2, "width": 0}


def figure(traces: Iterable[Mapping[str, Any]], height: int, *, legend: bool = False, **layout: Any) -> Figure:
    look = {
        "template": {},
        "height": height,
        "font": {"family": _FONT, "size": 13, "color": INK},
        "margin": {"l": 10, "r": 16, "t": 24, "b": 10},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "font": {"color": INK}, "align": "left", "namelength": -1},
        "showlegend": legend,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 0,
            "yref": "container",
            "yanchor": "bottom",
            "traceorder": "normal",
        },
    }
    return go.Figure([{"type": "scatter", **trace} for trace in traces], look | layout)


def captioned(block: Chart) -> Figure:
    """The block's figure with its caption drawn in, so that a saved picture says whose results it shows."""
    chart, lines = (
        block.figure,
        [plain(line) for text in (block.caption, block.detail) for line in wrap(text, _CAPTION_CHARACTERS)],
    )
    chart.layout.title = {
        "text": "<br>".join(lines),
        "font": {"size": 12, "color": MUTED},
        "x": 0,
        "xanchor": "left",
        "y": 1,
        "yanchor": "top",
        "pad": {"t": 6 if len(lines) < 2 else 16},
    }
    chart.layout.margin.t = 36 + _CAPTION_PX * len(lines)
    return chart


def toolbar(name: str) -> Spec:
    """Named one by one, which leaves out Plotly's button that uploads the chart."""
    return {
        "modeBarButtons": [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
        "toImageButtonOptions": {"format": "svg", "filename": name},
        "displaylogo": False,
        "showSendToCloud": False,
    }
