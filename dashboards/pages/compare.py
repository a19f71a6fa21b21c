"""Compare: two experiments person by person, the tests, and what training costs."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, bounds, figure, text
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text import verdicts
from kinelake.dashboards.text.anova import two_way_anova
from kinelake.dashboards.text.names import ranging, spaced
from kinelake.lake.base.wording import counted, interval, number, p_value
from kinelake.models import analysis
from kinelake.models.analysis import Experiment, Group
from kinelake.models.analysis.comparisons import differences_by
from kinelake.models.analysis.experiments import is_evaluation, is_trained_on
from kinelake.models.analysis.groups import rows_of
from kinelake.models.analysis.inference import ALPHA, FEWEST_SUBJECTS

_LOSSES_SHOWN = 3
_TEST = (
    figure("A − B (BW)", "difference"),
    bounds("95 % interval", "low", "high"),
    figure("Effect size", "effect_size", 1),
    rows.P_VALUE,
    Field("Holds up", lambda row: "" if row["p_holm"] is None else "yes" if row["holds"] else "no"),
)


def page(view: PageState) -> Iterator[Block]:
    group = view.group
    if len(group.experiments) < 2:
        yield Answer(verdicts.lowest_error(group))
        advice = "There is nothing to compare it with. Widen the filters, or add a model with `kinelake train`."
        yield Notice(verdicts.lead(group) if is_trained_on(group.best) else advice)
        return
    titles, tests = rows.titles(group), analysis.differences(group)
    a = view.choice("a", "A", titles, view.experiment.experiment)
    others = {key: title for key, title in titles.items() if key != a.value}
    b = view.choice("b", "B", others, next(iter([*tests.filter(b=a.value)["a"], *tests.filter(a=a.value)["b"]]), None))
    yield Controls([a, b])
    pair = [e for e in group.experiments if e.experiment in (a.value, b.value)]
    yield from _pair(group, tests, pair)
    by = results.optional_breakdown(view, "subject")
    yield Controls([by])
    if by.value:
        yield from _broken_down(group, pair, by.value, by.options[by.value])
    if len(own := tests.filter(a=group.best.experiment)):
        yield Heading("The best against its rivals")
        losses = verdicts.losses(group)
        rest = [f"So do {len(losses) - _LOSSES_SHOWN} more; see `kinelake compare`."] * (len(losses) > _LOSSES_SHOWN)
        yield Answer(verdicts.lowest_error(group), [verdicts.lead(group), *losses[:_LOSSES_SHOWN], *rest])
        yield from rivals(group, own, "rivals")
    named = tests.with_columns(pl.col("a", "b").replace_strict(titles).name.suffix("_label"))
    fields = [text("Family", "family"), text("A", "a_label"), text("B", "b_label"), *_TEST]
    yield TableBlock("differences", named, fields, "Every tested pair")
    yield from two_way_anova(group, "Model or sensors?", every_pair=True)
    yield from _cost(view)


def rivals(group: Group, tests: pl.DataFrame, name: str) -> Iterator[Block]:
    """How much more than `a` each `b` errs. A pair of two families has the larger of its corrected p-values."""
    tests = tests.sort("p_holm").unique("b", keep="last").sort("difference", descending=True)
    titles, models = rows.titles(group), {e.experiment: e.model for e in group.experiments}
    extra = Measure("extra_bw", f"RMSE above that of {titles[tests['a'][0]]}", "BW", from_zero=False)
    drawn = rows.spelled(
        tests.with_columns(extra_bw=-pl.col("difference"), extra_bw_low=-pl.col("high"), extra_bw_high=-pl.col("low")),
        title=lambda row: titles[row["b"]] + " *" * row["holds"],
        model=lambda row: models[row["b"]],
    )
    download = rows.plotted(drawn.with_columns(title=pl.col("b").replace_strict(titles)), None, extra).hstack(
        drawn.select("p_holm", "holds")
    )
    yield Chart(name, dots.ranking(rows.hovered(drawn, extra), None, extra, mark=0), download, detail=extra.title)
    yield Notes([f"Paired by person, with uncorrected 95 % intervals. * marks p < {ALPHA} after Holm's correction."])


def _pair(group: Group, tests: pl.DataFrame, pair: list[Experiment]) -> Iterator[Block]:
    better, worse = pair
    planned = tests.filter(a=better.experiment, b=worse.experiment).sort("p_holm", descending=True)
    test = (planned if len(planned) else analysis.differences(group, [(better, worse)])).row(0, named=True)
    first, second = (verdicts.marked_label(group, e) for e in pair)
    claim = "is better than" if test["holds"] and len(planned) else "has a lower mean RMSE than"
    yield Answer(
        f"{first} {claim} {second} by {number(-test['difference'])} BW, "
        f"and errs less in {test['a_better_in']} of {counted(test['subjects'], 'person')}.",
        [_evidence(test, planned=len(planned) > 0)],
    )
    means, people = rows_of(rows.means(group), pair).sort("rank"), rows_of(rows.people(group), pair)
    yield Chart("paired", dots.paired(people, means, RMSE), rows.plotted(means, people, RMSE))


def _broken_down(group: Group, pair: list[Experiment], by: str, title: str) -> Iterator[Block]:
    better, worse = pair
    first, second = (verdicts.marked_label(group, e) for e in pair)
    lead, detail = Measure("difference", "Lead in RMSE", "BW", from_zero=False), f"{first} over {second}"
    tests = differences_by(group, worse, better, by)
    ends = [
        f"{lead.said(row['difference'])} ({row['level']}, {counted(row['subjects'], 'person')})"
        for row in tests.sort("difference")[[0, -1]].to_dicts()
    ]
    yield Heading(f"By {title}")
    yield Answer(f"By {spaced(by)}, the lead of {detail} {ranging(*ends)}.")
    drawn = tests.with_columns(title="level", model=pl.lit(better.model), difference_low="low", difference_high="high")
    download = rows.plotted(drawn, None, lead).hstack(tests.select("p_holm", "holds"))
    yield Chart("paired-by", dots.ranking(rows.hovered(drawn, lead), None, lead, mark=0), download, detail=detail)
    fields = [text(title, "level"), figure(lead.title, "difference"), *_TEST[1:], rows.PEOPLE]
    yield TableBlock("paired-by-tests", tests, fields, "As a table", detail=detail)
    yield Notes(["Holm's correction is over these levels. Whether the levels differ from each other is not tested."])


def _evidence(test: Row, planned: bool) -> str:
    if test["p"] is None:
        return f"Nothing can be tested: a paired test needs at least {FEWEST_SUBJECTS} people."
    figures = f"95 % interval {interval(-test['high'], -test['low'])} BW, effect size {abs(test['effect_size']):.1f}"
    if not planned:
        return (
            f"They differ in both model and sensors, so no planned family of tests has them: {figures}, "
            f"p {p_value(test['p'])} with no correction for the pairs that you could have chosen."
        )
    verdict = "The difference holds up" if test["holds"] else "These people do not show it to be more than chance"
    return f"{verdict}: {figures}, p {p_value(test['p_holm'])} after Holm's correction over all {test['family']}."


def _cost(view: PageState) -> Iterator[Block]:
    group = view.group
    training = view.source.get(analysis.training, group).select("experiment", "budget", "seconds_per_fold", "notes")
    costs = rows_of(rows.means(group), [e for e in group.experiments if not is_evaluation(e)])
    costs = costs.join(training, on="experiment").sort("rank")
    if costs.is_empty():
        return
    seconds = costs["seconds_per_fold"]
    yield Heading("Training cost")
    yield Answer(
        f"{costs['title'][0]} takes {seconds[0]:,.1f} s a fold to fit and predict; "
        f"all take from {seconds.to_numpy().min():,.1f} to {seconds.to_numpy().max():,.1f} s."
    )
    drawn = costs.with_columns(rows.SERIES, tag=pl.when(pl.col("rank") == 1).then("sensors").otherwise(pl.lit("")))
    yield Chart(
        "cost",
        dots.trade_off(drawn, "seconds_per_fold", "Time per fold (s)", RMSE, log=True),
        rows.plotted(costs, None, RMSE, "seconds_per_fold"),
    )
    fields = [
        *(rows.EXPERIMENT, figure(RMSE.title, "rmse_bw"), figure("Time per fold (s)", "seconds_per_fold", 1)),
        text("Budget", "budget"),
        Field("Departures from the method", lambda row: " ".join(row["notes"]), numeric=False),
    ]
    yield TableBlock("cost-table", costs, fields, "As a table")
