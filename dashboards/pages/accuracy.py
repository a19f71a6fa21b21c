"""Accuracy: the error by speed, movement and sensor configuration, and by site, person or axis."""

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
from kinelake.lake.base.wording import counted
from kinelake.models.analysis import Experiment, Group
from kinelake.models.analysis.experiments import SENSORLESS, baselines_of
from kinelake.models.registry import BASELINES

MEASURES = {
    "rmse": RMSE,
    "nrmse": Measure("nrmse_pct", "NRMSE", "%", 1),
    "mad": Measure("mae_bw", "MAD", "BW"),
    "r": Measure("r", "r", digits=2, from_zero=False),
    "r2": Measure("r2", "R²", digits=2, from_zero=False),
}
_BREAKDOWNS = {"site": "Site", "subject": "Person", "axis": "Axis", "strike_type": "Foot strike"}
_AXIS_TITLES = {"speed": "Speed (m/s)", "movement": "Movement", **_BREAKDOWNS}
_MODELS_AT_FIRST = 3


def page(view: PageState) -> Iterator[Block]:
    group = view.group
    measured = view.choice("measure", "Measure", {key: m.name for key, m in MEASURES.items()}, buttons=True)
    picked = view.choices("show", "Models and sensors in the charts", rows.titles(group), _leading(group))
    shown = [e for e in group.experiments if e.experiment in picked.values]
    measure = MEASURES[measured.value]
    yield from _by(view, "speed", shown, measure)
    yield Controls([picked, measured])
    yield Heading("By movement")
    yield from _by(view, "movement", shown, measure)
    yield Heading("By sensor configuration")
    yield from _by_sensors(group, measure)
    stated = (group.scores["strike_type"] != "unknown").any()
    options = {key: name for key, name in _BREAKDOWNS.items() if key != "strike_type" or stated}
    further = view.choice("by", "Break down by", options, buttons=True)
    yield Heading(f"By {options[further.value]}")
    yield Controls([further])
    yield from _by(view, further.value, shown, measure)


def _leading(group: Group) -> list[str]:
    """Each of the best models at its best, or else on further sensors, and the baselines of the first."""
    methods = [e for e in group.experiments if not e.baseline or e.model == group.best.model]
    firsts = {e.model: e for e in reversed(methods)}.values()
    shown = sorted(methods, key=lambda e: e not in firsts)[:_MODELS_AT_FIRST]
    shown += [e for e in baselines_of(group.best, group.experiments[::-1]) if e.method in BASELINES]
    return [e.experiment for e in group.experiments if e in shown]


def _by(view: PageState, by: str, shown: list[Experiment], measure: Measure) -> Iterator[Block]:
    caption = ""
    if by == "axis":
        groups = dict(_axes(view, shown))
        means, people = (
            pl.concat(make(g, None, measure).with_columns(axis=pl.lit(AXES[axis])) for axis, g in groups.items())
            for make in (rows.means, rows.people)
        )
        caption = results.caption(view).replace(f": {AXES[view.where.axis].lower()} ", ": ", 1)
    else:
        # Sites go with speed, so a bin that pooled them would show the site's effect as the speed's.
        keys = ["site", by] if by in ("speed", "subject") else [by]
        means, people = (make(view.group, keys, measure) for make in (rows.means, rows.people))
    means, people = _placed(means, by), _placed(people, by)
    drawn, people = rows.only(means, shown), rows.only(people, shown)
    if drawn.is_empty():
        yield Notice(f"{measure.name} is undefined for a constant estimate. Choose another measure or model.")
        return
    yield Answer(_reach(drawn.filter(experiment=drawn.sort("rank")["experiment"][0]), by, measure))
    # The mean of one person hides their point, so it takes the link.
    cell = ["experiment", "panel", "category"]
    drawn = drawn.join(people.filter(pl.len().over(cell) == 1).select(*cell, "recording"), on=cell, how="left")
    figure = dots.breakdown(drawn.sort("order"), people, measure, _AXIS_TITLES[by])
    yield Chart(f"by-{by}", figure, people.drop("panel", "category", "order"), caption)
    if by == "speed":
        yield Notes([rows.DOTS, "n counts people. Sites stand apart, since they differ in more than speed."])
    if by == "axis":
        yield Notes(["Each axis is scored on the samples that its own experiments share."])
    leading = [text("Site", "panel"), text(_AXIS_TITLES[by], "category"), rows.EXPERIMENT]
    yield TableBlock(
        f"by-{by}-means", means.drop("order"), [*leading, *results.ACCURACY], "As a table", caption=caption
    )


def _placed(frame: pl.DataFrame, by: str) -> pl.DataFrame:
    names = pl.col(by).str.strip_suffix(" m/s") if by == "speed" else pl.col(by)
    return frame.with_columns(
        panel=pl.col("site") if by in ("speed", "subject") else pl.lit(""),
        category=names.str.replace_all("_", " ") if by in ("movement", "strike_type") else names,
        order=pl.int_range(pl.len()),
    )


def _reach(own: pl.DataFrame, by: str, measure: Measure) -> str:
    def end(row: Row) -> str:
        place = row["category"].lower() if by == "axis" else row["category"]
        if by == "speed":
            place = f"{row['speed'].replace('unknown', 'unknown speed')} at {row['site']}"
        people = "" if by == "subject" else f", {counted(row['subjects'], 'person')}"
        return f"{measure.said(row[measure.column])} ({place}{people})"

    low, high = own.sort(measure.column)[[0, -1]].iter_rows(named=True)
    reach = f"runs from {end(low)} to {end(high)}" if len(own) > 1 else f"is {end(low)}"
    return f"For {low['title']}, {measure.name} {reach}."


def _axes(view: PageState, shown: list[Experiment]) -> Iterator[tuple[str, Group]]:
    """On each axis, the group of the same setting that has most of these experiments."""
    for axis in AXES:
        alike = [g for g in view.select(replace(view.where, axis=axis)).groups if set(g.experiments) & set(shown)]
        if axis == view.where.axis:
            yield axis, view.group
        elif alike:
            yield axis, max(alike, key=lambda g: len(set(g.experiments) & set(shown)))


def _by_sensors(group: Group, measure: Measure) -> Iterator[Block]:
    ranked = rows.distinct(group)
    sets = list(dict.fromkeys(e.sensors for e in ranked if e.method != SENSORLESS))
    means = rows.means(group, measure=measure)
    bests = rows.only(means, [e for e in ranked if e.method != SENSORLESS]).sort("rank")
    bests = bests.unique("sensors", keep="first", maintain_order=True)
    if len(bests):
        first, last = (f"{measure.said(row[measure.column])} ({row['title']})" for row in bests[[0, -1]].to_dicts())
        yield Answer(
            f"With each sensor set's best model, {measure.name} runs from {first} to {last}."
            if len(bests) > 1
            else f"There is one sensor set, whose best {measure.name} is {first}."
        )
    order = sorted(ranked, key=lambda e: len(sets) if e.method == SENSORLESS else sets.index(e.sensors))
    yield from results.ranking(group, "by-sensors", order, measure)
    yield results.accuracy_table(group, "by-sensors-means")
