"""Means with their 95 % intervals, over a point for each person.

Rows have a `title` that names them, a `model` that colours them and a `hover` text.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.scales import fitted_axis, value_axis
from kinelake.dashboards.charts.style import Figure, Measure, Spec, colour, plain
from kinelake.lake.base.arrays import Array
from kinelake.models.analysis.experiments import SENSORLESS

_ROW_PX, _LEGEND_ROW_PX = 32, 22
_CHARACTER_PX = 7.5


def ranking(means: pl.DataFrame, points: pl.DataFrame | None, measure: Measure, mark: float | None = None) -> Figure:
    """One line for each row of `means`, with its figure at the right and an upright rule at `mark`."""
    means = means.with_columns(place=pl.int_range(pl.len()))
    traces = []
    if points is not None:
        for (model,), own in points.join(means.select("title", "place"), on="title").group_by("model"):
            traces.append(_people(own, str(model), x=own[measure.column], y=own["place"] + 0.2 * _spread(own)))
    for (model,), own in means.group_by("model", maintain_order=True):
        bars = style.whiskers(own, measure.column, colour(str(model)))
        traces.append(_means(own, str(model), x=own[measure.column].to_list(), y=own["place"].to_list(), error_x=bars))
    figures = [f"{value:z.{measure.digits}f}" for value in means[measure.column]]
    values, beyond = fitted_axis(measure, means, points)
    return style.figure(
        [*traces, {"x": [], "y": [], "yaxis": "y2"}],
        130 + _ROW_PX * len(means),
        xaxis=values,
        annotations=beyond,
        yaxis=style.named_axis([_marked(title) for title in means["title"]], downward=True, showgrid=True),
        yaxis2=style.named_axis(figures, downward=True, overlaying="y", side="right", matches="y"),
        shapes=[] if mark is None else [style.rule(x=mark)],
    )


def breakdown(means: pl.DataFrame, points: pl.DataFrame, measure: Measure, title: str) -> Figure:
    """Experiments side by side in each `category`. Categories of one `panel` stand together under its name.

    Where their names would not fit next to each other, the categories run down the page instead.
    """
    cell = ["panel", "category"]
    places = means.group_by(cell, maintain_order=True).agg(pl.col("subjects").max())
    places = places.with_columns(place=pl.int_range(pl.len()))
    means, points = (rows.join(places.drop("subjects"), on=cell) for rows in (means, points))
    widest = max(len("n = 10"), *map(len, places["category"]))
    downward = len(places) * (widest + 1) * _CHARACTER_PX > style.PRINT_WIDTH_PX - 70
    across, along = ("y", "x") if downward else ("x", "y")
    series = means.sort("rank").select("title", "model").unique(maintain_order=True).rows()
    step = min(0.16, 0.7 / len(series))
    traces = []
    for index, (name, model) in enumerate(series):
        shift, symbol = step * (index - (len(series) - 1) / 2), style.SYMBOLS[index % len(style.SYMBOLS)]
        own, people = means.filter(title=name), points.filter(title=name)
        dots: Spec = {across: people["place"] + shift + step / 4 * _spread(people), along: people[measure.column]}
        marks: Spec = {across: (own["place"] + shift).to_list(), along: own[measure.column].to_list()}
        marks[f"error_{along}"] = style.whiskers(own, measure.column, colour(model))
        traces += [
            _people(people, model, **dots) | {"legendgroup": str(index)},
            _means(own, model, symbol, **marks) | {"name": plain(name), "legendgroup": str(index)},
        ]
    counted = places["subjects"].to_numpy().max() > 1
    ticks = [
        plain(category) + (_small(f"{' ' if downward else '<br>'}n = {subjects}") if counted else "")
        for category, subjects in places.select("category", "subjects").rows()
    ]
    names = style.named_axis(ticks, downward=downward, tickangle=0, showgrid=downward)
    names["title"]["text"] = plain(title)
    values, beyond = fitted_axis(measure, means, points)
    rules, headings = _panels(places, downward)
    height = 170 + max(22, 7 * len(series)) * len(places) if downward else 410
    layout: Spec = {
        f"{across}axis": names,
        f"{along}axis": values,
        "shapes": rules,
        "annotations": [*headings, *beyond],
    }
    return style.figure(traces, height + _LEGEND_ROW_PX * (len(series) // 2), legend=True, **layout)


def _panels(places: pl.DataFrame, downward: bool) -> tuple[list[Spec], list[Spec]]:
    """The rules between the panels, and their names."""
    panels = places.group_by("panel", maintain_order=True).agg(start=pl.min("place") - 0.5, middle=pl.mean("place"))
    look: Spec = {"dash": "solid", "shade": style.RULE}
    rules = [style.rule(y=at, **look) if downward else style.rule(x=at, **look) for at in panels["start"][1:]]
    names = [
        style.label(f"<b>{plain(name)}</b>", 1, start, xref="paper", xanchor="right", yanchor="top")
        if downward
        else style.label(f"<b>{plain(name)}</b>", middle, 1, yref="paper", yanchor="bottom")
        for name, start, middle in panels.rows()
        if name
    ]
    return rules, names


def paired(points: pl.DataFrame, means: pl.DataFrame, measure: Measure) -> Figure:
    """Two experiments, with a line for each person from the one to the other."""
    first, second = (points.filter(title=title).sort("subject") for title in means["title"])
    ends = np.column_stack([first[measure.column], second[measure.column], np.full(len(first), np.nan)])
    threads = style.line(np.tile([0, 1, np.nan], len(first)), ends.ravel(), "", style.RULE, 1)
    traces = [threads | {"hovertemplate": None, "hoverinfo": "skip"}]
    for place, people in enumerate((first, second)):
        own, model = means[place], means["model"][place]
        beside: Spec = {"x": [place + (0.08 if place else -0.08)], "y": own[measure.column].to_list()}
        words = {"text": f"  {measure.said(own[measure.column][0])}  ", "mode": "markers+text"}
        traces += [
            _people(people, model, x=pl.Series([place] * len(people)), y=people[measure.column], size=8),
            _means(own, model, **beside, error_y=style.whiskers(own, measure.column, colour(model)))
            | words
            | {"textposition": "middle right" if place else "middle left"},
        ]
    xaxis = style.named_axis([_marked(title) for title in means["title"]])
    return style.figure(traces, 380, xaxis=xaxis, yaxis=value_axis(measure, means, points))


def trade_off(means: pl.DataFrame, cost: str, title: str, measure: Measure, *, log: bool = False) -> Figure:
    """Error against what it costs, with a shape for each `series` and a `tag` beside some points."""
    low, high = means[cost].to_numpy().min(), means[cost].to_numpy().max()
    scale: Spec = {"tickvals": means[cost].unique().to_list(), "range": [low - 0.4, high + 0.4]}
    if log:
        ends = np.log10([max(low, 0.01) / 2, 2 * max(high, 0.01)])
        scale = {"type": "log", "range": ends, "tickvals": np.outer(10.0 ** np.arange(-2, 7), [1, 2, 5]).ravel()}
    middle = np.sqrt(low * high) if log else (low + high) / 2
    values, beyond = fitted_axis(measure, means, None)
    return style.figure(
        _fronts(means.with_columns(leftward=pl.col(cost) > middle), cost, measure, joined=not log),
        430 + _LEGEND_ROW_PX * (means["series"].n_unique() // 4),
        legend=True,
        xaxis=style.axis(title, zeroline=False, tickformat=",~g", **scale),
        yaxis=values,
        annotations=beyond,
    )


def _fronts(means: pl.DataFrame, cost: str, measure: Measure, joined: bool) -> Iterator[Spec]:
    count = means["series"].n_unique()
    for index, ((name, model), own) in enumerate(means.group_by("series", "model", maintain_order=True)):
        shade, symbol = colour(str(model)), style.SYMBOLS[index % len(style.SYMBOLS)]
        own = own.with_columns(x=pl.col(cost) + (min(0.05, 0.3 / count) * ((count - 1) / 2 - index) if joined else 0))
        if joined:
            best = own.sort("x", measure.column).unique("x", keep="first", maintain_order=True)
            front = style.line(best["x"].to_numpy(), best[measure.column].to_numpy(), "", style.faded(shade, 0.5), 1.5)
            yield front | {"hovertemplate": None, "hoverinfo": "skip", "showlegend": False, "legendgroup": str(index)}
        yield _means(own, str(model), symbol, x=own["x"].to_list(), y=own[measure.column].to_list()) | {
            "name": plain(str(name)),
            "legendgroup": str(index),
            "error_y": style.whiskers(own, measure.column, style.faded(shade, 0.45)),
            "mode": "markers+text",
            "text": [f" {plain(tag)} " for tag in own["tag"]],
            "textposition": ["bottom left" if leftward else "bottom right" for leftward in own["leftward"]],
            "textfont": {"size": 12},
            "cliponaxis": model == SENSORLESS,
        }


def _people(rows: pl.DataFrame, model: str, x: pl.Series, y: pl.Series, size: int = 6) -> Spec:
    marker = {"color": style.faded(colour(model), 0.4), "size": size}
    where = {"x": x.to_list(), "y": y.to_list()}
    return {**where, "mode": "markers", "marker": marker, "showlegend": False, **style.hovering(rows)}


def _means(rows: pl.DataFrame, model: str, symbol: str = "circle", **where: object) -> Spec:
    marker = {"color": colour(model), "size": 11, "symbol": symbol, "line": {"color": "white", "width": 1}}
    return {"mode": "markers", "marker": marker, **style.hovering(rows), **where}


def _spread(rows: pl.DataFrame) -> Array:
    """From -1 to 1 by the golden ratio, so that points neither hide each other nor move between visits."""
    return np.asarray(2 * ((0.5 + 0.618034 * np.arange(len(rows))) % 1) - 1)


def _marked(title: str) -> str:
    name, bracket, marks = title.partition(" [")
    return plain(name) + (_small(plain(bracket + marks)) if bracket else "")


def _small(markup: str) -> str:
    return f'<span style="font-size:11px;color:{style.MUTED}">{markup}</span>'
