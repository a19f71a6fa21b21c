"""The range of a chart's value axis. One poor model or person must not flatten all the others."""

import polars as pl

from kinelake.dashboards.charts import style
from kinelake.dashboards.charts.style import Measure, Spec, plain
from kinelake.lake.base.wording import counted, listed
from kinelake.models.analysis.experiments import SENSORLESS

_FAR, _FAR_FOR_A_CONSTANT = 3, 1.5
"""How many times further from perfect than the rest a result must be, to be named and not drawn."""
_ALWAYS_SHOWN_BELOW_ONE = 0.5
"""An r or R² of a half is worth seeing, however close to 1 the others are."""


def value_axis(measure: Measure, means: pl.DataFrame, points: pl.DataFrame | None) -> Spec:
    """An axis that holds every mean and point."""
    if not (measure.from_zero or measure.up_to_one):
        return style.axis(measure.title, zeroline=False)
    # The interval of three people can be many times their error, and would flatten all the rest.
    reach = 1.5 * max(_furthest(measure, rows) for rows in (means, points) if rows is not None) or 1
    if measure.up_to_one:
        return style.axis(measure.title, zeroline=False, autorangeoptions={"clipmin": 1 - reach})
    return style.axis(measure.title, rangemode="tozero", autorangeoptions={"clipmin": 0, "clipmax": reach})


def fitted_axis(measure: Measure, means: pl.DataFrame, points: pl.DataFrame | None) -> tuple[Spec, list[Spec]]:
    """An axis that leaves out what lies far from the rest, and a note that names it."""
    if not (measure.from_zero or measure.up_to_one):
        return value_axis(measure, means, points), []
    off = _from_perfect(measure)
    reach = 1.2 * _worth_drawing(measure, means, points)
    far_means = means.filter(off > reach)
    far_points = 0 if points is None else len(points.filter(off > reach).join(far_means, on="title", how="anti"))
    if not reach or not (len(far_means) or far_points):
        return value_axis(measure, means, points), []
    name = pl.when(pl.col("model") == SENSORLESS).then("model").otherwise("title").alias("name")
    ends = far_means.group_by(name, maintain_order=True).agg(low=pl.min(measure.column), high=pl.max(measure.column))
    named = [f"{name}, {' to '.join(dict.fromkeys(map(measure.said, span)))}" for name, *span in ends.rows()]
    lines = [*([listed(named, 2)] if named else []), *[counted(far_points, "point")] * bool(far_points)]
    corner = {
        "xref": "paper",
        "yref": "paper",
        "xanchor": "right",
        "yanchor": "bottom",
        "yshift": 16 * ("panel" in means.columns),
    }
    note = style.label(f"Off the scale: {plain('; '.join(lines))}", 1, 1, **corner)
    span = [1 - reach, 1 + reach / 50] if measure.up_to_one else [0, reach]
    return style.axis(measure.title, range=span, zeroline=not measure.up_to_one), [note]


def _worth_drawing(measure: Measure, means: pl.DataFrame, points: pl.DataFrame | None) -> float:
    """How far from perfect the furthest mark is that does not stand apart from the rest."""
    off, least = _from_perfect(measure), _ALWAYS_SHOWN_BELOW_ONE * measure.up_to_one
    sensing = means.filter(pl.col("model") != SENSORLESS)
    if sensing.is_empty():
        return 0
    typical = sensing.group_by("title").agg(off=off.median())
    near = typical.filter(pl.col("off") <= (_FAR * pl.col("off").quantile(0.5, "lower")).clip(least))
    reach = _furthest(measure, sensing.join(near, on="title", how="semi"))
    if points is not None:
        kept = points.join(near, on="title", how="semi").filter(off <= max(_FAR * reach, least))
        reach = max(reach, _furthest(measure, kept))
    constant = _furthest(measure, means.filter(model=SENSORLESS))
    return max(reach, constant) if constant < max(_FAR_FOR_A_CONSTANT * reach, least) else reach


def _from_perfect(measure: Measure) -> pl.Expr:
    return 1 - pl.col(measure.column) if measure.up_to_one else pl.col(measure.column)


def _furthest(measure: Measure, rows: pl.DataFrame) -> float:
    return float(rows.select(_from_perfect(measure).max()).item() or 0)
