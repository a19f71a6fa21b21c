"""Signals against time, in panels that share one clock."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.style import Figure, Spec
from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.recording import Span

_PANEL_PX, _LANE_PX, _GAP_PX = 130, 20, 26
_CONTEXT_S = 2


class Curve(NamedTuple):
    name: str
    shade: str
    rows: pl.DataFrame
    """`t_s` in rising order, and `value`; with `lower` and `upper` if it has an interval."""
    dash: str = "solid"


class Panel(NamedTuple):
    name: str
    unit: str
    curves: Sequence[Curve]


def signals(
    panels: Sequence[Panel], stances: pl.DataFrame | None = None, most_points: int = 4000, marked: Span | None = None
) -> Figure:
    """Under the panels, `stances` are bars from `start_s` to `end_s` in each `lane`; one left out says `why`.

    A `marked` stretch is shaded, and the chart opens on it.
    """
    lanes = [] if stances is None else stances["lane"].unique(maintain_order=True).to_list()
    heights = [_PANEL_PX] * len(panels) + [_LANE_PX * len(lanes)] * bool(lanes)
    total = sum(heights) + _GAP_PX * (len(heights) - 1)
    tops = total - np.cumsum([0, *(height + _GAP_PX for height in heights[:-1])])
    domains = [[(top - height) / total, top / total] for top, height in zip(tops, heights, strict=True)]
    traces: list[Spec] = []
    axes = [style.axis(panel.unit) for panel in panels]
    for number, panel in enumerate(panels, 1):
        traces += [trace | {"yaxis": f"y{number}"} for curve in panel.curves for trace in _drawn(curve, most_points)]
    if stances is not None and lanes:
        traces += [trace | {"yaxis": f"y{len(heights)}"} for trace in _bars(stances, lanes)]
        ticks = {"size": 11, "color": style.MUTED}
        axes.append(style.named_axis([style.plain(lane) for lane in lanes], downward=True, tickfont=ticks))
    listed = set()
    for trace in traces:
        trace |= {"showlegend": trace["name"] not in listed, "legendgroup": trace["name"]}
        listed.add(trace["name"])
    names = [panel.name for panel in panels] + ["Stances"] * bool(lanes)
    return style.figure(
        traces,
        total + 140,
        legend=True,
        xaxis=style.axis("Time (s)", anchor=f"y{len(heights)}", zeroline=False, range=marked and _around(marked)),
        shapes=[_shaded(marked)] if marked else [],
        annotations=[
            style.label(f"<b>{style.plain(name)}</b>", 0, top, xref="paper", yref="paper", yanchor="bottom")
            for name, (_, top) in zip(names, domains, strict=True)
        ],
        **{f"yaxis{i + 1}": spec | {"domain": domains[i], "fixedrange": True} for i, spec in enumerate(axes)},
    )


def _around(marked: Span) -> list[float]:
    return [marked.start_s - _CONTEXT_S, marked.end_s + _CONTEXT_S]


def _shaded(marked: Span) -> Spec:
    box = {"type": "rect", "x0": marked.start_s, "x1": marked.end_s, "y0": 0, "y1": 1, "yref": "paper"}
    return box | {"fillcolor": style.faded(style.RED, 0.12), "line": {"color": style.faded(style.RED, 0.4), "width": 1}}


def extremes(values: Array, most_points: int) -> Indices:
    """Which samples to draw: the lowest, the highest and any gap of each short stretch, so that no peak is lost."""
    if len(values) <= most_points:
        return np.arange(len(values))
    size = -(-2 * len(values) // most_points)
    stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    gaps = np.isnan(stretches)
    picks = [np.where(gaps, np.inf, stretches).argmin(1), np.where(gaps, -np.inf, stretches).argmax(1)]
    picks.append(np.where(gaps.any(1), gaps.argmax(1), picks[0]))
    return np.unique(np.array(picks) + size * np.arange(len(stretches)))


def _drawn(curve: Curve, most_points: int) -> Iterator[Spec]:
    t_s = curve.rows["t_s"].to_numpy()
    steps_s = np.diff(t_s)
    # Without a NaN in it, a line would be drawn right across a time that has no samples.
    breaks = np.flatnonzero(steps_s > 3 * np.median(steps_s)) + 1 if len(steps_s) else np.array([], int)

    def column(name: str) -> Array:
        return np.insert(curve.rows[name].cast(pl.Float32).to_numpy(), breaks, np.nan)

    t_s, values = np.insert(t_s, breaks, t_s[breaks - 1]), column("value")
    kept = extremes(values, most_points)
    if "lower" in curve.rows.columns and curve.rows["lower"].count() and len(kept) == len(values):
        yield style.area(t_s, column("lower"), column("upper"), style.faded(curve.shade, 0.18), name="90 % interval")
    yield style.line(t_s[kept], values[kept], curve.name, curve.shade, 1.5, curve.dash)


def _bars(stances: pl.DataFrame, lanes: list[str]) -> Iterator[Spec]:
    for valid, name, shade in ((True, "Whole stance", style.MUTED), (False, "Stance left out", "#F0CF8A")):
        own = stances.filter(pl.col("why").is_null() == valid)
        if len(own):
            x = np.column_stack([own["start_s"], own["end_s"], np.full(len(own), np.nan)]).ravel()
            y = np.repeat([lanes.index(lane) for lane in own["lane"]], 3)
            whys = np.repeat([style.plain(why or "") for why in own["why"]], 3)
            yield style.line(x, y, name, shade, 9, text=whys, hovertemplate="%{x:.3f} s. %{text}")
