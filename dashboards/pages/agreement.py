"""Agreement: whether the figures read off each step can be trusted, and whether the intervals can."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Choice, Controls, Heading, Notes, Notice, TableBlock, about
from kinelake.dashboards.blocks.fields import Field, Row, figure
from kinelake.dashboards.charts import steps
from kinelake.dashboards.charts.style import Measure
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text.names import activity
from kinelake.dashboards.text.tables import digits_of
from kinelake.dashboards.text.verdicts import evidence
from kinelake.lake.base.wording import counted, interval, number
from kinelake.lake.signals.outcomes import LOADING_RATE_MIN_HZ
from kinelake.models import analysis
from kinelake.models.analysis import OUTCOMES
from kinelake.models.analysis.bland_altman import OUTCOME_AXES

_COVERAGE = Measure("coverage_pct", "Samples inside the 90 % interval", "%", 1, from_zero=False)
_NOMINAL_PCT = 90
_MOVEMENTS_SAID = 2
_MAIN = ("peak_v_bw", "loading_rate_bwps", "impulse_bws")
_TITLES = {name: f"{outcome.label} ({outcome.unit})" for name, outcome in OUTCOMES.items()}


def _in_its_unit(header: str, name: str) -> Field:
    return Field(header, lambda row: number(row[name], digits_of(row["outcome"])), values=(name,))


_LIMITS = (
    rows.words("Movement", "movement"),
    _in_its_unit("Measured", "measured"),
    _in_its_unit("Bias", "bias"),
    Field(
        "95 % limits",
        lambda row: interval(row["limit_low"], row["limit_high"], digits_of(row["outcome"])),
        values=("limit_low", "limit_high"),
    ),
    _in_its_unit("RMSE", "rmse"),
    Field("MAPE (%)", lambda row: "" if "_pct" in row["outcome"] else number(row["mape_pct"], 1)),
    Field("Steps", lambda row: f"{row['steps']}{'' if row['common'] else ' (its own)'}"),
    rows.PEOPLE,
    rows.share("Missed (%)", "missing_pct"),
)


def page(view: PageState) -> Iterator[Block]:
    outcome = view.choice("outcome", "Outcome", _TITLES, "braking_peak_bw" if view.where.axis == "ap" else _MAIN[0])
    # An outcome is read off its own axis, whichever the filter has chosen.
    axis = OUTCOME_AXES[outcome.value]
    yield from about(results.caption(view, axis=axis), _outcomes(view, outcome, axis), results.scope(view, axis))
    yield Heading("Intervals")
    yield from _coverage(view)


def _outcomes(view: PageState, outcome: Choice, axis: str) -> Iterator[Block]:
    """Always by movement, since limits that pool walking and running hold for neither."""
    experiment = view.experiment
    names = tuple(
        name for name in OUTCOMES if OUTCOME_AXES[name] == axis and (name in (*_MAIN, outcome.value) or axis != "v")
    )
    limits = rows.titled(view.group, view.source.get(analysis.agreement, view.group, names, "movement"))
    own, rivals = limits.filter(experiment=experiment.experiment), limits.filter(outcome=outcome.value)
    if len(movements := own.filter(outcome=outcome.value)):
        commonest = movements.sort("subjects", "steps")["movement"][-1]
        movement = view.choice("steps", "Movement", {name: activity(name) for name in movements["movement"]}, commonest)
        yield Controls([view.experiments, outcome, movement])
        yield from _bland_altman(view, movements, movement.value)
    else:
        yield Controls([view.experiments, outcome])
        unread = (
            f"{OUTCOMES[outcome.value].label} cannot be read off both the reference and {experiment.label} in any "
            "whole stance here. Choose another outcome or model."
        )
        yield Notice(results.no_stances(experiment) if limits.is_empty() and experiment.target == "total" else unread)
    name = Field("Outcome", lambda row: _TITLES[row["outcome"]], numeric=False)
    yield TableBlock("outcomes", own, [name, *_LIMITS], detail=view.experiments.options[experiment.experiment])
    if axis == "v" and len(own) and "loading_rate_bwps" not in own["outcome"].cast(str):
        yield Notes([f"A loading rate needs sensors and a reference of at least {LOADING_RATE_MIN_HZ:g} Hz."])
    every = "This outcome for every experiment"
    yield TableBlock("outcome-by-experiment", rivals, [rows.EXPERIMENT, *_LIMITS], every, detail=_TITLES[outcome.value])
    if len(movements):
        yield from _broken_down(view, outcome.value)


def _broken_down(view: PageState, outcome: str) -> Iterator[Block]:
    by = results.optional_breakdown(view)
    yield Controls([by])
    if by.value:
        limits = view.source.get(analysis.agreement, view.group, (outcome,), (by.value, "movement"))
        detail = f"{view.experiments.options[view.experiment.experiment]}, {_TITLES[outcome]}"
        yield Heading(f"{OUTCOMES[outcome].label} by {by.options[by.value]}")
        yield results.table_by(by, "outcome-by", limits.filter(experiment=view.experiment.experiment), _LIMITS, detail)


def _bland_altman(view: PageState, movements: pl.DataFrame, movement: str) -> Iterator[Block]:
    limits = movements.filter(movement=movement).row(0, named=True)
    outcome, digits = OUTCOMES[limits["outcome"]], digits_of(limits["outcome"])
    trials = view.group.scores.select("recording", "movement").unique().filter(movement=movement)
    points = view.source.get(analysis.step_outcomes, view.group, (limits["outcome"],))
    points = points.filter(experiment=limits["experiment"]).join(trials, on="recording").sort("recording", "stance")
    missed = f" It has no figure for {limits['missing_pct']:.1f} % of the measured steps." * bool(limits["missing_pct"])
    others = movements.filter(pl.col("movement") != movement).to_dicts()
    yield Answer(
        f"For {limits['title']} in {activity(movement)}, the {outcome.label.lower()} is {_error(limits)}.",
        [
            f"The measured mean is {limits['measured']:.{digits}f} {outcome.unit}, "
            f"over {counted(limits['steps'], 'step')} of {counted(limits['subjects'], 'person')}.{missed}",
            *(f"In {activity(row['movement'])} it is {_error(row)}." for row in others[:_MOVEMENTS_SAID]),
        ],
    )
    hover = pl.format("{}\n{}, stance {}", "recording", "side", "stance")
    drawn = steps.bland_altman(points.with_columns(hover=hover), limits, outcome.label, outcome.unit, digits)
    lines = {name: pl.lit(limits[name], pl.Float64) for name in ("bias", "limit_low", "limit_high")}
    download = points.select("outcome", "subject", "recording", "side", "stance", "measured", "estimated", **lines)
    yield Chart("bland-altman", drawn, download, detail=f"{limits['title']}, {activity(movement)}")
    yield Notes(
        [
            f"{outcome.label}: {outcome.definition[0].lower()}{outcome.definition[1:]}",
            "The limits are Bland and Altman's for many steps per person.",
            *["The chart draws an even share of the steps and the furthest off."] * (len(points) > steps.MOST_POINTS),
        ]
    )


def _error(limits: Row) -> str:
    unit, digits = OUTCOMES[limits["outcome"]].unit, digits_of(limits["outcome"])
    reach = "with so few people there are no limits of agreement"
    if limits["limit_low"] is not None:
        ends = f"{limits['limit_low']:+z.{digits}f} and {limits['limit_high']:+z.{digits}f}"
        reach = f"expect 95 % of steps to be off by between {ends} {unit}"
    return f"{abs(limits['bias']):.{digits}f} {unit} too {'high' if limits['bias'] > 0 else 'low'} on average; {reach}"


def _coverage(view: PageState) -> Iterator[Block]:
    group = view.group
    means = rows.means(group, measure=_COVERAGE).sort("rank")
    if means.is_empty():
        yield Notes(["None of these models gives an interval. Of the built-in ones, kinenet does."])
        return
    best = means.sort(pl.col("experiment") != view.experiment.experiment, "rank").row(0, named=True)
    people = rows.people(group, measure=_COVERAGE).filter(experiment=best["experiment"]).sort("coverage_pct")
    yield Answer(
        f"For {best['title']}, the range that should hold the measured force 90 % of the time does so "
        f"{best['coverage_pct']:.1f} % of the time ({evidence(best, 'coverage_pct', 1)}).",
        [
            f"That range is {best['width_bw']:.2f} BW wide on average. It serves {people['subject'][0]} worst, "
            f"at {people['coverage_pct'][0]:.1f} %.",
            *rows.warnings_of(group, people["subject"][0]),
        ],
    )
    yield from results.ranking(group, "coverage", list(group.experiments), _COVERAGE, _NOMINAL_PCT)
    fields = [rows.EXPERIMENT, *rows.with_interval(_COVERAGE), figure("Width (BW)", "width_bw"), rows.PEOPLE]
    yield TableBlock("coverage-means", means, fields, "As a table")
    if (by := results.optional_breakdown(view)).value:
        yield results.table_by(by, "coverage-by", rows.means(group, by.value, _COVERAGE), fields)
