"""Means with their 95 % intervals, over a point for each person.

Rows have a `title` that names them, a `model` that colours them and a `hover` text.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.style import Figure, Measure, Spec, colour, plain
from kinelake.lake.base.arrays import Array
from kinelake.models.analysis.experiments import SENSORLESS

_ROW_PX, _LEGEND_ROW_PX = 32, 22
_FAR = 1.5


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
    values, beyond = _without_a_far_constant(measure, means, points)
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
    """Experiments side by side in each `category`. Categories of one `panel` stand together under its name."""
    cell = ["panel", "category"]
    places = means.group_by(cell, maintain_order=True).agg(pl.col("subjects").max())
    places = places.with_columns(place=pl.int_range(pl.len()))
    means, points = (rows.join(places.drop("subjects"), on=cell) for rows in (means, points))
    series = means.sort("rank").select("title", "model").unique(maintain_order=True).rows()
    step = min(0.16, 0.7 / len(series))
    traces = []
    for index, (name, model) in enumerate(series):
        shift, symbol = step * (index - (len(series) - 1) / 2), style.SYMBOLS[index % len(style.SYMBOLS)]
        own, people = means.filter(title=name), points.filter(title=name)
        bars = style.whiskers(own, measure.column, colour(model))
        x = people["place"] + shift + step / 4 * _spread(people)
        mean = _means(own, model, symbol, x=(own["place"] + shift).to_list(), y=own[measure.column].to_list())
        traces += [
            _people(people, model, x=x, y=people[measure.column]) | {"legendgroup": str(index)},
            mean | {"error_y": bars, "name": plain(name), "legendgroup": str(index)},
        ]
    counted = places["subjects"].to_numpy().max() > 1
    ticks = [
        plain(category) + (_small(f"<br>n = {subjects}") if counted else "")
        for category, subjects in places.select("category", "subjects").rows()
    ]
    panels = places.group_by("panel", maintain_order=True).agg(start=pl.min("place"), middle=pl.mean("place")).rows()
    names = [
        style.label(f"<b>{plain(name)}</b>", middle, 1, yref="paper", yanchor="bottom")
        for name, _, middle in panels
        if name
    ]
    values, beyond = _without_a_far_constant(measure, means, points)
    return style.figure(
        traces,
        410 + _LEGEND_ROW_PX * (len(series) // 2),
        legend=True,
        xaxis=style.named_axis(ticks) | {"title": {"text": plain(title), "standoff": 10, "font": {"size": 13}}},
        yaxis=values,
        shapes=[style.rule(x=start - 0.5, dash="solid", shade=style.RULE) for _, start, _ in panels[1:]],
        annotations=[*names, *beyond],
    )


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
    return style.figure(traces, 380, xaxis=xaxis, yaxis=_value_axis(measure, means, points))


def trade_off(means: pl.DataFrame, cost: str, title: str, measure: Measure, *, log: bool = False) -> Figure:
    """Error against what it costs, with a shape for each `series` and a `tag` beside some points."""
    low, high = means[cost].to_numpy().min(), means[cost].to_numpy().max()
    scale: Spec = {"tickvals": means[cost].unique().to_list(), "range": [low - 0.4, high + 0.4]}
    if log:
        ends = np.log10([max(low, 0.01) / 2, 2 * max(high, 0.01)])
        scale = {"type": "log", "range": ends, "tickvals": np.outer(10.0 ** np.arange(-2, 7), [1, 2, 5]).ravel()}
    middle = np.sqrt(low * high) if log else (low + high) / 2
    values, beyond = _without_a_far_constant(measure, means, None)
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


def _without_a_far_constant(
    measure: Measure, means: pl.DataFrame, points: pl.DataFrame | None
) -> tuple[Spec, list[Spec]]:
    """The axis, and a note in place of a sensorless baseline that errs so much that it would flatten the rest."""
    sensing = pl.col("model") != SENSORLESS
    far = means.filter(~sensing)[measure.column].to_numpy()
    near = _highest(measure, *(rows.filter(sensing) for rows in (means, points) if rows is not None))
    if not (measure.from_zero and len(far) and near) or far.max() < _FAR * near:
        return _value_axis(measure, means, points), []
    top = 1.2 * near
    reach = " to ".join(dict.fromkeys(map(measure.said, (far[far > top].min(), far.max()))))
    corner = {"xref": "paper", "yref": "paper", "xanchor": "right", "yanchor": "top", "bgcolor": "white"}
    note = style.label(f"Off the scale: {SENSORLESS}, {reach}", 1, 1, **corner)
    return style.axis(measure.title, range=[0, top]), [note]


def _highest(measure: Measure, *frames: pl.DataFrame | None) -> float:
    return float(max(rows[measure.column].to_numpy().max(initial=0) for rows in frames if rows is not None))


def _value_axis(measure: Measure, means: pl.DataFrame, points: pl.DataFrame | None) -> Spec:
    if not measure.from_zero:
        return style.axis(measure.title, zeroline=False)
    # The interval of three people can be many times their error, and would flatten all the rest.
    limits = {"clipmin": 0, "clipmax": 1.5 * _highest(measure, means, points) or 1}
    return style.axis(measure.title, rangemode="tozero", autorangeoptions=limits)


def _marked(title: str) -> str:
    name, bracket, marks = title.partition(" [")
    return plain(name) + (_small(plain(bracket + marks)) if bracket else "")


def _small(markup: str) -> str:
    return f'<span style="font-size:11px;color:{style.MUTED}">{markup}</span>'
