"""Accuracy: the error by speed, movement and sensor configuration, and by any column of the recordings."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Row, text
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import AXES, PageState
from kinelake.dashboards.text.names import activity, foot, ranging
from kinelake.lake.base.wording import counted
from kinelake.models.analysis import Experiment, Group
from kinelake.models.analysis.breakdowns import column_of
from kinelake.models.analysis.experiments import PRETRAINED, SENSORLESS, baselines_of
from kinelake.models.analysis.groups import rows_of
from kinelake.models.registry import BASELINES

MEASURES = {
    "rmse": RMSE,
    "nrmse": Measure("nrmse_pct", "NRMSE", "%", 1, words="the error as a share of the force's range"),
    "mad": Measure("mae_bw", "MAD", "BW", words="the mean error"),
    "r": Measure("r", "r", digits=2, from_zero=False, up_to_one=True, words="the correlation with the force"),
    "r2": Measure("r2", "R²", digits=2, from_zero=False, up_to_one=True, words="the variance explained"),
}
_AXIS_TITLES = {"speed": "Speed (m/s)", "movement": "Movement", "axis": "Axis", **results.COLUMN_TITLES}
_MODELS_AT_FIRST = 3
_BASELINES_AT_FIRST = (*BASELINES, "mass-acceleration", PRETRAINED)


def page(view: PageState) -> Iterator[Block]:
    group = view.group
    measured = view.choice("measure", "Measure", {key: m.name for key, m in MEASURES.items()}, buttons=True)
    picked = view.choices("show", "Beside it in the charts", rows.titles(group), _leading(group, view.experiment))
    shown = [e for e in group.experiments if e.experiment in picked.values or e == view.experiment]
    measure = MEASURES[measured.value]
    yield Controls([view.experiments, measured])
    yield from _by(view, "speed", shown, measure)
    yield Controls([picked])
    yield Heading("By movement")
    yield from _by(view, "movement", shown, measure)
    yield Heading("By sensor configuration")
    yield from _by_sensors(view, measure)
    further = view.choice("by", "Break down by", results.columns(view) | {"axis": "Axis"})
    yield Heading(f"By {further.options[further.value]}")
    yield Controls([further])
    yield from _by(view, further.value, shown, measure)


def _leading(group: Group, chosen: Experiment) -> list[str]:
    """Each of the best other models at its best, or else on further sensors, and the chosen one's baselines."""
    methods = [e for e in group.experiments if (not e.baseline or e.model == group.best.model) and e != chosen]
    firsts = {e.model: e for e in reversed(methods) if e.model != chosen.model}.values()
    shown = sorted(methods, key=lambda e: e not in firsts)[: _MODELS_AT_FIRST - 1]
    shown += [e for e in baselines_of(chosen, group.experiments[::-1]) if e.method in _BASELINES_AT_FIRST]
    return [e.experiment for e in group.experiments if e in shown]


def _by(view: PageState, by: str, shown: list[Experiment], measure: Measure) -> Iterator[Block]:
    caption, scope, title = "", None, _AXIS_TITLES.get(by, by)
    # Sites go with speed, so a bin that pooled them would show the site's effect as the speed's.
    keys = ["site", by] if by in ("speed", "subject") else [by]
    if by == "axis":
        groups = dict(_axes(view, shown))
        means, people = (
            pl.concat(make(g, None, measure).with_columns(level=pl.lit(AXES[axis])) for axis, g in groups.items())
            for make in (rows.means, rows.people)
        )
        caption = results.caption(view).replace(f": {AXES[view.where.axis].lower()} ", ": ", 1)
        scope = results.scope(view, axis="v")
    else:
        level = pl.col(column_of(by)).cast(pl.String)
        means, people = (
            make(view.group, keys, measure).with_columns(level=level) for make in (rows.means, rows.people)
        )
    means, people = _placed(means, by), _placed(people, by)
    drawn, people = rows_of(means, shown), rows_of(people, shown)
    if (own := rows_of(drawn, [view.experiment])).is_empty():
        yield Notice(f"{measure.name} is undefined for a constant estimate. Choose another measure or model.")
        return
    worst = own.sort(measure.column, descending=measure.up_to_one)["level"][-1]
    yield Answer(_reach(own, by, measure), rows.warnings_of(view.group, worst) if by == "subject" else (), scope)
    download = rows.plotted(drawn, people, measure, *keys[:-1], "level").rename({"level": f"by {by}"})
    # The mean of one person hides their point, so it takes the link.
    cell = ["experiment", "panel", "category"]
    alone = people.filter(pl.len().over(cell) == 1).select(*cell, "recording")
    drawn = drawn.drop("recording", strict=False).join(alone, on=cell, how="left")
    name = f"by-{re.sub(r'[^A-Za-z0-9_]', '-', by)}"
    yield Chart(name, dots.breakdown(drawn.sort("order"), people, measure, title), download, caption)
    if by == "speed":
        yield Notes([rows.DOTS, "n counts people. Sites stand apart, since they differ in more than speed."])
    if by == "axis":
        yield Notes(["Each axis is scored on the samples that its own experiments share."])
    leading = [text("Site", "panel"), text(title, "category"), rows.EXPERIMENT]
    yield TableBlock(f"{name}-means", means, [*leading, *results.ACCURACY], "As a table", caption=caption)


def _placed(frame: pl.DataFrame, by: str) -> pl.DataFrame:
    names = pl.col("level").str.strip_suffix(" m/s") if by == "speed" else pl.col("level")
    return frame.with_columns(
        panel=pl.col("site") if by in ("speed", "subject") else pl.lit(""),
        category=names.str.replace_all("_", " ") if by in ("movement", "strike_type") else names,
        order=pl.int_range(pl.len()),
    )


def _reach(own: pl.DataFrame, by: str, measure: Measure) -> str:
    def end(row: Row) -> str:
        places = {
            "axis": row["level"].lower(),
            "speed": f"{row['level'].replace('unknown', 'unknown speed')} at {row['panel']}",
            "movement": activity(row["level"]),
            "side": foot(row["level"]),
        }
        place = places.get(by, row["category"] if by in _AXIS_TITLES else f"{by} {row['level']}")
        people = "" if by == "subject" else f", {counted(row['subjects'], 'person')}"
        return f"{measure.said(row[measure.column])} ({place}{people})"

    low, high = own.sort(measure.column)[[0, -1]].iter_rows(named=True)
    return f"For {low['title']}, {measure.spoken} {ranging(end(low), end(high))}."


def _axes(view: PageState, shown: list[Experiment]) -> Iterator[tuple[str, Group]]:
    """On each axis, the group of the same setting that has most of these experiments."""
    for axis in AXES:
        alike = [g for g in view.select(replace(view.where, axis=axis)).groups if set(g.experiments) & set(shown)]
        if axis == view.where.axis:
            yield axis, view.group
        elif alike:
            yield axis, max(alike, key=lambda g: len(set(g.experiments) & set(shown)))


def _by_sensors(view: PageState, measure: Measure) -> Iterator[Block]:
    group = view.group
    ranked = rows.distinct(group)
    sets = list(dict.fromkeys(e.sensors for e in ranked if e.method != SENSORLESS))
    means = rows.means(group, measure=measure)
    bests = rows_of(means, [e for e in ranked if e.method != SENSORLESS]).sort("rank")
    bests = bests.unique("sensors", keep="first", maintain_order=True)
    if len(bests):
        first, last = (f"{measure.said(row[measure.column])} ({row['title']})" for row in bests[[0, -1]].to_dicts())
        yield Answer(
            f"With each sensor set's best model, {measure.spoken} runs from {first} to {last}."
            if len(bests) > 1
            else f"These results have one sensor set, with which {measure.spoken} is {first} at best.",
            results.other_sensor_sets(view),
        )
    order = sorted(ranked, key=lambda e: len(sets) if e.method == SENSORLESS else sets.index(e.sensors))
    yield from results.ranking(group, "by-sensors", order, measure)
    yield results.accuracy_table(group, "by-sensors-means")
