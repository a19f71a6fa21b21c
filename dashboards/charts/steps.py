"""Charts of single steps: curves through the stance, their components, and the agreement of their outcomes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.style import Figure, Spec, colour

MOST_POINTS = 1500
MOST_LEVELS = len(style.SPARE_COLOURS)
_LEVELS_PX = 140
"""Room for "Upper limit +123.456". A share of the width would cut it short on paper."""
_STANCE = "Time (% of stance)"
_DASHES = ("solid", "dash", "dot", "dashdot")
_AT_THE_RIGHT: Spec = {"xaxis": "x2", "yaxis": "y2", "showlegend": False}


def stance_bands(bands: pl.DataFrame, model: str, force: str, columns: tuple[str, str, str]) -> Figure:
    """Measured and estimated curves beside their difference. `columns` are the middle, lower and upper ends."""
    shade = colour(model)
    traces = [
        *_band(bands.filter(curve="estimated"), columns, "Estimated", shade),
        *_band(bands.filter(curve="measured"), columns, "Measured", style.INK, style.MEASURED),
        *_band(bands.filter(curve="error"), columns, "Estimated", shade, **_AT_THE_RIGHT),
    ]
    return _force_and_error(traces, force)


def bands_by_level(bands: pl.DataFrame, force: str, columns: tuple[str, str, str]) -> Figure:
    """The same with a colour for each `level`. Only the difference has its band, since the others would hide it."""
    traces: list[Spec] = []
    for ((level,), own), shade in zip(bands.group_by("level", maintain_order=True), style.SPARE_COLOURS, strict=False):
        name = str(level)
        for curve, dash in (("estimated", "solid"), ("measured", style.MEASURED)):
            x, y = own.filter(curve=curve).select("stance_pct", columns[0]).to_numpy().T
            traces.append(style.line(x, y, name, shade, 2.2, dash, legendgroup=name, showlegend=curve == "estimated"))
        traces += _band(own.filter(curve="error"), columns, name, shade, **_AT_THE_RIGHT)
    return _force_and_error(traces, force)


def _force_and_error(traces: list[Spec], force: str) -> Figure:
    return style.figure(
        traces,
        420,
        legend=True,
        xaxis=style.axis(_STANCE, domain=[0, 0.5], zeroline=False),
        yaxis=style.axis(f"{force} (BW)", rangemode="tozero"),
        xaxis2=style.axis(_STANCE, domain=[0.64, 1], anchor="y2", zeroline=False),
        yaxis2=style.axis("Estimated − measured (BW)", anchor="x2", rangemode="tozero"),
    )


def t_map(rows: pl.DataFrame, threshold: float, model: str) -> Figure:
    """The `t` at each `stance_pct`, shaded where it passes the threshold."""
    x, t, shade = rows["stance_pct"].to_numpy(), rows["t"].to_numpy(), colour(model)
    beyond = np.where(np.abs(t) > threshold, t, np.nan)
    return style.figure(
        [style.area(x, np.sign(beyond) * threshold, beyond, style.faded(shade, 0.3)), style.line(x, t, "t", shade)],
        300,
        margin={"l": 10, "r": _LEVELS_PX, "t": 24, "b": 10},
        xaxis=style.axis(_STANCE, zeroline=False, range=[0, 100]),
        yaxis=style.axis("t, estimated − measured"),
        shapes=[style.rule(y=level, dash="dash") for level in (threshold, -threshold)],
        annotations=[
            style.label(f"Threshold {level:+.2f}", 1, level, xref="paper", xanchor="left", xshift=4)
            for level in (threshold, -threshold)
        ],
    )


def loadings(rows: pl.DataFrame, tests: pl.DataFrame, model: str) -> Figure:
    traces = []
    for index, (component, explained_pct) in enumerate(tests.select("component", "explained_pct").rows()):
        own = rows.filter(component=component)
        name, dash = f"Component {component}: {explained_pct:.0f} % of the variance", _DASHES[index % len(_DASHES)]
        traces.append(style.line(own["stance_pct"].to_numpy(), own["loading"].to_numpy(), name, colour(model), 2, dash))
    xaxis = style.axis(_STANCE, zeroline=False)
    return style.figure(traces, 320, legend=True, xaxis=xaxis, yaxis=style.axis("Loading (no unit)"))


def bland_altman(steps: pl.DataFrame, limits: Mapping[str, Any], name: str, unit: str, digits: int) -> Figure:
    """A point for each step. Of very many, it draws the furthest off and an even share."""
    steps = steps.with_columns(
        x=(pl.col("measured") + pl.col("estimated")) / 2, y=pl.col("estimated") - pl.col("measured")
    )
    if len(steps) > MOST_POINTS:
        evenly = np.linspace(0, len(steps) - 1, MOST_POINTS - 50).round().astype(int)
        steps = steps[np.union1d(evenly, steps["y"].abs().arg_sort().tail(50)).astype(int)]
    marker = {"color": style.faded(colour(limits["model"]), 0.55), "size": 7}
    points = {"x": steps["x"].to_list(), "y": steps["y"].to_list(), "mode": "markers", "marker": marker}
    levels = {"Bias": limits["bias"], "Upper limit": limits["limit_high"], "Lower limit": limits["limit_low"]}
    levels = {words: level for words, level in levels.items() if level is not None}
    return style.figure(
        [points | style.hovering(steps)],
        410,
        margin={"l": 10, "r": _LEVELS_PX, "t": 24, "b": 10},
        xaxis=style.axis(f"{name}, mean of measured and estimated ({unit})", zeroline=False),
        yaxis=style.axis(f"Estimated − measured ({unit})", rangemode="tozero"),
        shapes=[
            style.rule(y=level, dash="solid" if words == "Bias" else "dash", shade=style.INK)
            for words, level in levels.items()
        ],
        annotations=[
            style.label(f"{words} {level:+z.{digits}f}", 1, level, xref="paper", xanchor="left", xshift=4)
            for words, level in levels.items()
        ],
    )


def _band(
    rows: pl.DataFrame, columns: tuple[str, str, str], name: str, shade: str, dash: str = "solid", **more: Any
) -> Iterator[Spec]:
    x, middle, low, high = (rows[column].to_numpy() for column in ("stance_pct", *columns))
    yield style.area(x, low, high, style.faded(shade, 0.15), legendgroup=name, **more)
    yield style.line(x, middle, name, shade, 2.2, dash, legendgroup=name, **more)
