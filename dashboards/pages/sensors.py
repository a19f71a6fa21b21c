"""Sensors: what each further one buys, and where one is best worn."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Choice, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import figure, text
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.pages import compare, results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text import verdicts
from kinelake.dashboards.text.names import sentence_case, spaced, with_and
from kinelake.lake.base.wording import counted
from kinelake.models import analysis
from kinelake.models.analysis.breakdowns import column_of
from kinelake.models.analysis.experiments import SENSORLESS, Experiment
from kinelake.models.analysis.groups import rows_of

_CORRELATION = Measure("r", "Correlation with the force", digits=2, from_zero=False)
_RECORDINGS = {"40": "Up to 40 (quick)", "500": "Up to 500"}
_QUICK_ENOUGH = 100
_MARGINS_BW = (0.005, 0.01, 0.02, 0.03, 0.05, 0.1)
_MARGIN = (
    "The margin is how much more error you would accept for wearing fewer sensors: 0.01 BW is 1 % of the body's "
    "weight, or 7 N at 70 kg."
)


def page(view: PageState) -> Iterator[Block]:
    yield from _by_count(view)
    yield from _gains(view)
    if view.where.axis == "v":
        yield from _placements(view)


def _margin(view: PageState) -> Choice:
    study_bw = view.group.best.margin_bw
    asked = [float(text) for text in view.asked("margin") if re.fullmatch(r"\d*\.?\d+", text)]
    options = {
        f"{bw:g}": f"{bw:g} BW" + " (the study's)" * (bw == study_bw) for bw in sorted({*_MARGINS_BW, study_bw, *asked})
    }
    choice = view.choice("margin", "Margin: extra error that you would accept", options, f"{study_bw:g}")
    return replace(choice, asked=(f"{asked[0]:g}",)) if asked else choice


def _by_count(view: PageState) -> Iterator[Block]:
    group, margin, elsewhere = view.group, _margin(view), results.other_sensor_sets(view)
    advice = verdicts.sensor_advice(group, float(margin.value))
    untried = "No other sensor set was tried on equal terms. Give several to `kinelake train --sensors` to weigh them."
    if view.where.sensors:
        untried = "The filter leaves no other sensor set to weigh it against."
    unweighed = "These results cannot show what a further sensor buys."
    lead, *more = advice or [unweighed, verdicts.error_of(group, view.experiment), *[untried] * (not elsewhere)]
    shown = rows.distinct(group)
    means = _with_devices(rows.means(group), shown)
    # More help from the reference must not pass for what a further sensor buys.
    least = min((e.informed_by for e in shown if e.method != SENSORLESS), default=())
    alike = rows_of(means, [e for e in shown if e.informed_by == least and e.method != SENSORLESS])
    bests = alike.sort("devices", "rank").unique("devices", keep="first", maintain_order=True)
    steps = [
        f"{RMSE.said(r['rmse_bw'])} with {counted(r['devices'], 'sensor')} ({r['title']})" for r in bests.to_dicts()
    ]
    yield Answer(lead, [*more, *[f"The lowest RMSE is {', and '.join(steps)}."] * (len(steps) > 1), *elsewhere])
    if advice:
        yield Controls([margin])
    leads = pl.col("experiment").is_in(bests["experiment"].to_list())
    drawn = means.with_columns(
        rows.SERIES,
        tag=pl.when(leads).then(pl.col("sensors").str.strip_suffix("@virtual")).otherwise(pl.lit("")),
    )
    yield Chart(
        "error-by-sensor-count",
        dots.trade_off(drawn, "devices", "Sensors worn (count)", RMSE),
        rows.plotted(means, None, RMSE, "devices"),
    )
    yield Notes(
        [
            "Means over people, with 95 % intervals. A line joins a model's best; the best set of each size is named.",
            *[_MARGIN] * bool(advice),
        ]
    )
    fields = [figure("Sensors worn", "devices", 0), rows.EXPERIMENT, *rows.with_interval(RMSE), rows.PEOPLE]
    yield TableBlock("sensor-sets", means.sort("devices", "rank"), fields, "As a table")
    by = results.optional_breakdown(view)
    yield Controls([by])
    if by.value:
        levels = _with_devices(rows.means(group, by.value), shown).sort(column_of(by.value), "devices", "rank")
        yield results.table_by(by, "sensor-sets-by", levels, fields)


def _with_devices(means: pl.DataFrame, shown: list[Experiment]) -> pl.DataFrame:
    """Those experiments' rows, with no `devices` for one that reads no sensor."""
    sensorless = pl.col("experiment").is_in([e.experiment for e in shown if e.method == SENSORLESS])
    return rows_of(means, shown).with_columns(devices=pl.when(sensorless).then(0).otherwise("devices"))


def _gains(view: PageState) -> Iterator[Block]:
    """The chosen model, or else the best that ran on several sets: each set against its best."""
    group = view.group
    tests = analysis.differences(group)
    for e in sorted(group.experiments, key=lambda e: e.variant != view.experiment.variant):
        own = tests.filter(family=f"sensors for {e.variant}", a=e.experiment)
        if len(own):
            yield Heading("What a different set costs")
            yield Answer(
                f"For {e.variant} the best set is {e.sensors}; "
                f"it is clearly better than {own['holds'].sum()} of {counted(len(own), 'other set')}."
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
    yield _closest(ranked, int(sample.value), held)
    drawn = rows.spelled(
        ranked.with_columns(model=pl.lit("ridge")),
        title=lambda row: f"{row['site']} · {spaced(row['placement'])}" + " [fewer recordings]" * (not row["common"]),
    )
    yield Chart(
        "placements",
        dots.ranking(rows.hovered(drawn, _CORRELATION), None, _CORRELATION),
        rows.plotted(drawn, None, _CORRELATION),
    )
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


def _closest(ranked: pl.DataFrame, sampled: int, held: int) -> Answer:
    firsts = ranked.filter(pl.len().over("site") > 1).unique("site", keep="first", maintain_order=True)
    if firsts.is_empty():
        return Answer("Each site has only one placement, so none can be called the best.")
    places = [f"the {spaced(row['placement'])} at {row['site']} (r = {row['r']:.2f})" for row in firsts.to_dicts()]
    closest = f"acceleration follows the force most closely on {with_and(places)}."
    if held > sampled:
        doubt = "Another sample may rank them otherwise."
        return Answer(f"In a sample of {sampled} of {held:,} recordings, {closest}", [doubt])
    return Answer(sentence_case(closest))
