"""Sensors: what each further one buys, and where one is best worn."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import figure, text
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.pages import compare
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text import verdicts
from kinelake.lake.base.wording import counted, listed
from kinelake.models import analysis
from kinelake.models.analysis import Group
from kinelake.models.analysis.experiments import SENSORLESS

_CORRELATION = Measure("r", "Correlation with the force", digits=2)
_RECORDINGS = {"40": "Up to 40 (quick)", "500": "Up to 500"}
_QUICK_ENOUGH = 100


def page(view: PageState) -> Iterator[Block]:
    yield from _by_count(view.group)
    yield from _gains(view.group)
    if view.where.axis == "v":
        yield from _placements(view)


def _by_count(group: Group) -> Iterator[Block]:
    lead, *more = verdicts.sensor_advice(group) or [
        verdicts.lowest_error(group),
        "No other sensor set was tried on equal terms. Give several to `kinelake train --sensors` to weigh them.",
    ]
    shown = rows.distinct(group)
    sensorless = pl.col("experiment").is_in([e.experiment for e in shown if e.method == SENSORLESS])
    means = rows.only(rows.means(group), shown).with_columns(devices=pl.when(sensorless).then(0).otherwise("devices"))
    # More help from the reference must not pass for what a further sensor buys.
    least = min((e.informed_by for e in shown if e.method != SENSORLESS), default=())
    alike = rows.only(means, [e for e in shown if e.informed_by == least and e.method != SENSORLESS])
    bests = alike.sort("devices", "rank").unique("devices", keep="first", maintain_order=True)
    steps = [
        f"{RMSE.said(r['rmse_bw'])} with {counted(r['devices'], 'sensor')} ({r['title']})" for r in bests.to_dicts()
    ]
    yield Answer(lead, [*more, *[f"The lowest RMSE is {', and '.join(steps)}."] * (len(steps) > 1)])
    leads = pl.col("experiment").is_in(bests["experiment"].to_list())
    drawn = means.with_columns(
        series=pl.col("variant") + pl.col("title").str.strip_prefix(pl.col("label")),
        tag=pl.when(leads).then(pl.col("sensors").str.strip_suffix("@virtual")).otherwise(pl.lit("")),
    )
    yield Chart("error-by-sensor-count", dots.trade_off(drawn, "devices", "Sensors worn (count)", RMSE), means)
    yield Notes(
        ["Means over people, with 95 % intervals. A line joins a model's best; the best set of each size is named."]
    )
    fields = [figure("Sensors worn", "devices", 0), rows.EXPERIMENT, *rows.with_interval(RMSE), rows.PEOPLE]
    yield TableBlock("sensor-sets", means.sort("devices", "rank"), fields, "As a table")


def _gains(group: Group) -> Iterator[Block]:
    """The best model that ran on several sets, each against its best."""
    tests = analysis.differences(group)
    for e in group.experiments:
        own = tests.filter(family=f"sensors for {e.variant}", a=e.experiment)
        if len(own):
            yield Heading("What a different set costs")
            yield Answer(
                f"For {e.variant} the best set is {e.sensors}; "
                f"its lead holds up over {own['holds'].sum()} of {counted(len(own), 'other set')}."
            )
            yield from compare.rivals(group, own, "sensor-differences")
            return


def _placements(view: PageState) -> Iterator[Block]:
    held = view.group.own_scores["recording"].n_unique()
    sample = view.choice("recordings", "Recordings", _RECORDINGS, "40" if held > _QUICK_ENOUGH else "500", buttons=True)
    yield Heading("Where to wear one sensor")
    ranked = view.source.get(analysis.placement_ranking, view.group, max_recordings=int(sample.value))
    if ranked.is_empty():
        yield Notice("No recording here has 2 s of an accelerometer beside the force, so placements cannot be ranked.")
        return
    firsts = ranked.unique("site", keep="first", maintain_order=True).to_dicts()
    places = [f"the {rows.spaced(row['placement'])} at {row['site']} (r = {row['r']:.2f})" for row in firsts]
    if held > int(sample.value):
        answer = f"In a sample of {sample.value} of {held:,} recordings, acceleration follows the force most closely on"
        yield Answer(f"{answer} {listed(places)}.", ["Another sample may rank them otherwise."])
    else:
        yield Answer(f"Acceleration follows the force most closely on {listed(places)}.")
    drawn = rows.spelled(
        ranked.with_columns(model=pl.lit("ridge")),
        title=lambda row: (
            f"{row['site']} · {rows.spaced(row['placement'])}" + " [fewer recordings]" * (not row["common"])
        ),
    )
    yield Chart("placements", dots.ranking(rows.hovered(drawn, _CORRELATION), None, _CORRELATION), ranked)
    yield Controls([sample])
    yield Notes(
        [
            "The largest absolute correlation between resultant acceleration and vertical force, over lags of up to "
            "1 s. No model is involved. Compare placements within a site."
        ]
    )
    fields = [text("Placement", "title"), *rows.with_interval(_CORRELATION), rows.PEOPLE]
    yield TableBlock(
        "placements-means", drawn.drop("model"), [*fields, rows.whole("Recordings", "recordings")], "As a table"
    )
