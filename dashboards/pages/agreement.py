"""Agreement: whether the figures read off each step can be trusted, and whether the intervals can."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, figure
from kinelake.dashboards.charts import steps
from kinelake.dashboards.charts.style import Measure
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.lake.base.wording import counted, interval, listed, number
from kinelake.lake.signals.outcomes import LOADING_RATE_MIN_HZ
from kinelake.models import analysis
from kinelake.models.analysis import OUTCOMES, Experiment, Group

_COVERAGE = Measure("coverage_pct", "Samples inside the 90 % interval", "%", 1, from_zero=False)
_NOMINAL_PCT = 90
_MAIN = ("peak_v_bw", "loading_rate_bwps", "impulse_bws")
_TITLES = {name: f"{outcome.label} ({outcome.unit})" for name, outcome in OUTCOMES.items()}


def _digits(row: Row) -> int:
    return 3 if OUTCOMES[row["outcome"]].unit in ("BW", "BW·s", "s") else 1


_LIMITS = (
    Field("Measured", lambda row: number(row["measured"], _digits(row))),
    Field("Bias", lambda row: number(row["bias"], _digits(row))),
    Field("95 % limits", lambda row: interval(row["limit_low"], row["limit_high"], _digits(row))),
    Field("RMSE", lambda row: number(row["rmse"], _digits(row))),
    Field("MAPE (%)", lambda row: "" if "_pct" in row["outcome"] else number(row["mape_pct"], 1)),
    Field("Steps", lambda row: f"{row['steps']:,}{'' if row['common'] else ' (its own)'}"),
    rows.PEOPLE,
    Field("Missed (%)", lambda row: number(row["missing_pct"], 1) if row["missing_pct"] else ""),
)


def page(view: PageState) -> Iterator[Block]:
    picked, experiment = rows.chosen_experiment(view)
    outcome = view.choice("outcome", "Outcome", _TITLES, "braking_peak_bw" if view.where.axis == "ap" else _MAIN[0])
    yield Controls([picked, outcome])
    limits = view.source.get(analysis.agreement, view.group, tuple(dict.fromkeys([*_MAIN, outcome.value])))
    limits = rows.titled(view.group, limits)
    own, rivals = limits.filter(experiment=experiment.experiment), limits.filter(outcome=outcome.value)
    if len(chosen := own.filter(outcome=outcome.value)):
        yield from _bland_altman(view, experiment, chosen.row(0, named=True))
    else:
        yield Notice(
            f"{OUTCOMES[outcome.value].label} cannot be read off both the reference and {experiment.label} in any "
            "whole stance here. Choose another outcome or model."
        )
    name = Field("Outcome", lambda row: _TITLES[row["outcome"]], numeric=False)
    yield TableBlock("outcomes", own, [name, *_LIMITS])
    if "loading_rate_bwps" not in own["outcome"].cast(str):
        yield Notes([f"A loading rate needs sensors and a reference of at least {LOADING_RATE_MIN_HZ:g} Hz."])
    yield TableBlock("outcome-by-experiment", rivals, [rows.EXPERIMENT, *_LIMITS], "This outcome for every experiment")
    yield Heading("Intervals")
    yield from _coverage(view.group)


def _bland_altman(view: PageState, experiment: Experiment, limits: Row) -> Iterator[Block]:
    outcome, digits = OUTCOMES[limits["outcome"]], _digits(limits)
    reach = "with so few people there are no limits of agreement"
    if limits["limit_low"] is not None:
        ends = f"{limits['limit_low']:+z.{digits}f} and {limits['limit_high']:+z.{digits}f}"
        reach = f"expect 95 % of steps to be off by between {ends} {outcome.unit}"
    trials = view.group.scores.select("recording", "movement").unique()
    points = view.source.get(analysis.step_outcomes, view.group, (limits["outcome"],))
    points = points.filter(experiment=experiment.experiment).join(trials, on="recording").sort("recording", "stance")
    missed = f" It has no figure for {limits['missing_pct']:.1f} % of the measured steps." * bool(limits["missing_pct"])
    yield Answer(
        f"For {limits['title']}, the {outcome.label.lower()} is {abs(limits['bias']):.{digits}f} {outcome.unit} too "
        f"{'high' if limits['bias'] > 0 else 'low'} on average; {reach}.",
        [
            f"The measured mean is {limits['measured']:.{digits}f} {outcome.unit}, "
            f"over {counted(limits['steps'], 'step')} of {counted(limits['subjects'], 'person')}.{missed}"
        ],
    )
    hover = pl.format("{}\n{} foot, stance {}", "recording", "side", "stance")
    drawn = steps.bland_altman(points.with_columns(hover=hover), limits, outcome.label, outcome.unit, digits)
    yield Chart("bland-altman", drawn, points, detail=limits["title"])
    movements = [rows.spaced(name) for name in points["movement"].unique().sort()]
    yield Notes(
        [
            f"{outcome.label}: {outcome.definition[0].lower()}{outcome.definition[1:]}",
            "The limits are Bland and Altman's for many steps per person.",
            *[f"They pool {listed(movements)}: filter by movement for those of one."] * (len(movements) > 1),
            *["The chart draws an even share of the steps and the furthest off."] * (len(points) > steps.MOST_POINTS),
        ]
    )


def _coverage(group: Group) -> Iterator[Block]:
    means = rows.means(group, measure=_COVERAGE).sort("rank")
    if means.is_empty():
        yield Notes(["None of these models gives an interval. Of the built-in ones, kinenet does."])
        return
    best = means.row(0, named=True)
    people = rows.people(group, measure=_COVERAGE).filter(experiment=best["experiment"]).sort("coverage_pct")
    yield Answer(
        f"For {best['title']}, the share of samples inside the 90 % interval is {rows.estimate(best, _COVERAGE)}.",
        [
            f"The interval is {best['width_bw']:.2f} BW wide on average. It serves {people['subject'][0]} worst, "
            f"at {people['coverage_pct'][0]:.1f} %."
        ],
    )
    yield from results.ranking(group, "coverage", list(group.experiments), _COVERAGE, _NOMINAL_PCT)
    fields = [rows.EXPERIMENT, *rows.with_interval(_COVERAGE), figure("Width (BW)", "width_bw"), rows.PEOPLE]
    yield TableBlock("coverage-means", means, fields, "As a table")
