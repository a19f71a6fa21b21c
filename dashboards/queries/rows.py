"""The analyses' frames with what charts and tables need besides: names with marks, hover texts and links."""

from collections.abc import Callable

import polars as pl

from kinelake.dashboards.blocks.fields import Field, Row, bounds, figure, text
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.text.names import spaced
from kinelake.dashboards.text.verdicts import evidence, marked_label
from kinelake.lake.base.wording import listed, p_value
from kinelake.models import analysis
from kinelake.models.analysis import Experiment, Group
from kinelake.models.analysis.breakdowns import By, breakdown, broken_down
from kinelake.models.analysis.experiments import SENSORLESS
from kinelake.models.analysis.pooling import recording_warnings

EXPERIMENT = text("Model and sensors", "title")
PEOPLE = figure("People", "subjects", 0)
P_VALUE = Field("p (Holm)", lambda row: p_value(row["p_holm"]), values=("p_holm",))
SERIES = (pl.col("variant") + pl.col("title").str.strip_prefix(pl.col("label"))).alias("series")
"""A model with its marks, whatever its sensors."""
DOTS = "A large mark is the mean over people, with its 95 % interval; a small one is a person."


def words(header: str, name: str) -> Field:
    return Field(header, lambda row: spaced(row[name] or ""), numeric=False)


def whole(header: str, name: str) -> Field:
    return Field(header, lambda row: f"{row[name]:,}", values=(name,))


def when(header: str, name: str) -> Field:
    return Field(f"{header} (UTC)", lambda row: f"{row[name]:%Y-%m-%d %H:%M}")


def share(header: str, name: str) -> Field:
    """A percentage that is blank where it is 0, so that a table leaves it out if it always is."""
    return Field(header, lambda row: f"{row[name]:.1f}" if row[name] else "", values=(name,))


def with_interval(measure: Measure) -> list[Field]:
    name, digits = measure.column, measure.digits
    return [figure(measure.title, name, digits), bounds("95 % interval", f"{name}_low", f"{name}_high", digits)]


def spelled(rows: pl.DataFrame, **columns: Callable[[Row], str]) -> pl.DataFrame:
    """With columns of text that are made from each row."""
    named = rows.to_dicts()
    return rows.with_columns(pl.Series(name, list(map(make, named)), pl.String) for name, make in columns.items())


def titles(group: Group) -> dict[str, str]:
    return {e.experiment: marked_label(group, e) for e in group.experiments}


def titled(group: Group, rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(title=pl.col("experiment").replace_strict(titles(group), return_dtype=pl.String))


def hovered(means: pl.DataFrame, measure: Measure) -> pl.DataFrame:
    """The rows that have the measure, ready for a chart."""

    def hover(row: Row) -> str:
        mean = f"{measure.said(row[measure.column])} ({evidence(row, measure.column, measure.digits)})"
        return f"{row['title']}\n{measure.name} {mean}"

    return spelled(means.drop_nulls(measure.column), hover=hover)


def means(group: Group, by: By = None, measure: Measure = RMSE) -> pl.DataFrame:
    return hovered(titled(group, analysis.accuracy(group, by)), measure)


def people(group: Group, by: By = None, measure: Measure = RMSE) -> pl.DataFrame:
    """A point for each person. Its `recording` is the one of theirs with the largest error."""
    cell = list(dict.fromkeys(["experiment", "subject", *breakdown(by)]))
    furthest = pl.col("recording").sort_by(pl.col("sum_sq_error") / pl.col("n")).last()
    worst = broken_down(group, group.scores, by).group_by(cell).agg(worst=furthest)
    rows = analysis.subject_accuracy(group, by).drop_nulls(measure.column)
    rows = titled(group, rows.join(worst, on=cell, nulls_equal=True, maintain_order="left"))
    rows = rows.with_columns(recording="worst").drop("worst")
    return spelled(
        rows,
        hover=lambda row: (
            f"{row['subject']}: {measure.said(row[measure.column])}\n{row['title']}\n"
            f"Worst recording: {row['recording']}"
        ),
    )


def distinct(group: Group) -> list[Experiment]:
    """Best first. `mean-curve` reads no sensor, so a chart shows it once and not for every sensor set."""
    first: dict[str, Experiment] = {}
    for e in group.experiments:
        first.setdefault(e.events if e.method == SENSORLESS else e.experiment, e)
    return list(first.values())


def plotted(means: pl.DataFrame, points: pl.DataFrame | None, measure: Measure, *keys: str) -> pl.DataFrame:
    """What a chart draws, for its download: each mean with its interval, then each person's point."""
    name = measure.column
    drawn = means.select(
        pl.col("title").alias("label"),
        *keys,
        pl.lit("mean").alias("point"),
        name,
        f"{name}_low",
        f"{name}_high",
        "subjects",
    )
    if points is None:
        return drawn.drop("point")
    own = points.select(
        pl.col("title").alias("label"),
        *dict.fromkeys([*keys, "subject"]),
        name,
        point=pl.lit("person"),
        worst_recording="recording",
    )
    return pl.concat([drawn, own], how="diagonal_relaxed")


def warnings_of(group: Group, subject: str) -> list[str]:
    """A sentence on the warnings of that person's scored recordings, which may explain their error."""
    own = recording_warnings(group).join(group.scores.filter(subject=subject), on="recording", how="semi")
    codes = sorted({code for codes in own["warnings"] for code in codes.split(", ")})
    return [f"Recordings of {subject} have warnings: {listed(codes)}."] * bool(codes)
