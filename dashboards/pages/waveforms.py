"""Waveforms: where in the step one experiment errs."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import figure, text
from kinelake.dashboards.charts import dots, steps
from kinelake.dashboards.charts.style import RMSE
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import AXES, PageState
from kinelake.dashboards.text import verdicts
from kinelake.dashboards.text.names import activity, foot, ranging, spaced, with_and
from kinelake.dashboards.text.tables import SUPPORTS
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted, number
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import analysis
from kinelake.models.analysis import Experiment, Group
from kinelake.models.analysis.waveforms import Curves, curves_by

_BANDS = {
    "people": ("Mean of people, 95 % interval", ("mean_bw", "mean_bw_low", "mean_bw_high")),
    "stances": ("Median stance, 95 % of stances", ("median_bw", "p2_5_bw", "p97_5_bw")),
}
_PHASES = SUPPORTS | {"unknown": "unknown support"}


def page(view: PageState) -> Iterator[Block]:
    group = view.group
    picked, experiment = view.experiments, view.experiment
    name = verdicts.marked_label(group, experiment)
    movements = view.source.get(analysis.stance_curves, group, experiment)
    if movements:
        commonest = max(movements, key=lambda key: movements[key].stances["subject"].n_unique())
        movement = view.choice("curves", "Movement", {key: activity(key) for key in movements}, commonest)
        yield Controls([picked, movement])
        subject = f"{name} in {activity(movement.value)}"
        yield from _bands(view, experiment, subject, movements[movement.value])
        yield from _t_map(experiment, subject, movements[movement.value])
        yield from _components(experiment, subject, movements[movement.value])
    else:
        yield Controls([picked])
        yield Notice(results.no_stances(experiment))
    if experiment.target != "total":
        yield from _support(view, experiment, name)
    worst = analysis.worst_recordings(group, experiment).with_columns(experiment=pl.lit(experiment.experiment))
    first = worst.row(0, named=True)
    yield Heading("Worst recordings")
    yield Answer(
        f"{name} errs most on {first['recording']}, {foot(first['side'])}: RMSE {RMSE.said(first['rmse_bw'])}.",
        [f"That recording has warnings: {first['warnings']}."] * bool(first["warnings"]),
    )
    fields = [text("Recording", "recording"), text("Foot", "side"), rows.words("Movement", "movement")]
    fields += [figure("Speed (m/s)", "speed_mps", 2), figure(RMSE.title, "rmse_bw"), figure("r", "r", 2)]
    yield TableBlock(
        "worst-recordings",
        worst,
        [*fields, rows.whole("Samples", "n"), text("Warnings", "warnings")],
        linked=True,
        detail=name,
    )


def _bands(view: PageState, experiment: Experiment, subject: str, curves: Curves) -> Iterator[Block]:
    band = view.choice("band", "Curves and bands", {key: words for key, (words, _) in _BANDS.items()}, buttons=True)
    words, columns = _BANDS[band.value]
    bands = analysis.curve_bands(curves)
    yield Answer(f"For {subject}, {_furthest_off(bands, columns[0])}.", [f"From {_amount(curves)}."])
    force = (
        "Medial force" if view.where.axis == "ml" and experiment.target != "total" else f"{AXES[view.where.axis]} force"
    )
    drawn = steps.stance_bands(bands, experiment.model, force, columns)
    yield Chart(
        "stance-curves",
        drawn,
        bands.select("curve", "stance_pct", *columns, "subjects", "stances"),
        detail=f"{subject}. {words}",
    )
    by = results.optional_breakdown(view, "subject")
    yield Controls([band, by])
    if by.value:
        yield Heading(f"By {by.options[by.value]}")
        yield from _by_level(curves_by(view.group, curves, by.value), by.value, subject, force, band.value)


def _by_level(levels: dict[str, Curves], by: str, subject: str, force: str, band: str) -> Iterator[Block]:
    words, columns = _BANDS[band]
    largest = sorted(levels, key=lambda level: -len(levels[level].stances))[: steps.MOST_LEVELS]
    bands = {level: analysis.curve_bands(curves) for level, curves in levels.items() if level in largest}
    worst, *others = (
        f"{spaced(by)} is {level} ({_amount(levels[level])}), {_furthest_off(bands[level], columns[0])}."
        for level in sorted(bands, key=lambda level: -abs(_largest_error(bands[level], columns[0])[1]))
    )
    yield Answer(f"For {subject}, where {worst}", [f"Where {each}" for each in others])
    drawn = pl.concat(own.with_columns(level=pl.lit(level)) for level, own in bands.items())
    drawn = drawn.select("level", "curve", "stance_pct", *columns, "subjects", "stances")
    yield Chart("stance-curves-by", steps.bands_by_level(drawn, force, columns), drawn, detail=f"{subject}. {words}")
    abridged = f"These are the {len(bands)} of {len(levels)} levels that have the most stances."
    yield Notes(["A solid curve is estimated, and a dashed one measured.", *[abridged] * (len(bands) < len(levels))])


def _largest_error(bands: pl.DataFrame, middle: str) -> tuple[float, ...]:
    """Its place in % of stance, and its size in BW."""
    return bands.filter(curve="error").sort(pl.col(middle).abs()).select("stance_pct", middle).row(-1)


def _furthest_off(bands: pl.DataFrame, middle: str) -> str:
    pct, error_bw = _largest_error(bands, middle)
    return (
        f"the {middle.removesuffix('_bw')} curve is furthest off at {pct:.0f} % of stance, "
        f"where it is {number(abs(error_bw))} BW too {'high' if error_bw > 0 else 'low'}"
    )


def _amount(curves: Curves) -> str:
    return f"{counted(len(curves.stances), 'stance')} of {counted(curves.stances['subject'].n_unique(), 'person')}"


def _t_map(experiment: Experiment, subject: str, curves: Curves) -> Iterator[Block]:
    yield Heading("Where in stance it differs")
    try:
        found = analysis.spm(curves.estimated, curves.measured, curves.stances["subject"])
    except UsageError as error:
        yield Notes([str(error)])
        return
    stretches = [
        f"too {'high' if difference > 0 else 'low'} "
        + (f"from {start:.0f} to {end:.0f} %" if end > start else f"at the instant {start:.0f} %")
        for start, end, difference in found.clusters.select("start_pct", "end_pct", "difference").rows()
    ]
    said = f"is {with_and(stretches, 4)} of stance" if stretches else "is not shown to be off in any part of stance"
    how = f"Statistical parametric mapping: a paired t-test of {counted(found.subjects, 'person')}, two-sided, at 5 %."
    yield Answer(f"For {subject}, the estimate {said}.", [f"{how} It finds errors that people share."])
    points = {"stance_pct": found.stance_pct, "difference_bw": found.difference, "t": found.t}
    drawn = pl.DataFrame(points, nan_to_null=True).with_columns(threshold=found.threshold)
    yield Chart("spm", steps.t_map(drawn, found.threshold, experiment.model), drawn, detail=subject)


def _components(experiment: Experiment, subject: str, curves: Curves) -> Iterator[Block]:
    yield Heading("Shape")
    if (components := analysis.waveform_pca(curves)) is None:
        yield Notes(["Waveform PCA needs at least two stances that were estimated from initial contact to toe-off."])
        return
    tests = components.tests
    places = [f"{pct:.0f} %" for pct in tests.filter("holds")["peak_stance_pct"].unique().sort()]
    answer = "the estimated curve is not shown to differ in shape from the measured one"
    if places:
        answer = f"the estimated curve differs in shape from the measured one, most at {with_and(places)} of stance"
    elif tests["p"].is_null().all():
        answer = "there are too few people to test whether the estimated curve differs in shape"
    how = f"Waveform PCA: it differs in {tests['holds'].sum()} of {counted(len(tests), 'principal component')}."
    yield Answer(f"For {subject}, {answer}.", [how])
    drawn = steps.loadings(components.loadings, tests, experiment.model)
    yield Chart("components", drawn, components.loadings, detail=subject)
    fields = [
        *(text("Component", "component"), figure("Variance (%)", "explained_pct", 0)),
        *(figure("Strongest at (% of stance)", "peak_stance_pct", 0), figure("Effect size", "effect_size", 2)),
        *(rows.P_VALUE, rows.PEOPLE),
    ]
    yield TableBlock("component-tests", tests, fields, "Waveform PCA as a table", detail=subject)


def _support(view: PageState, experiment: Experiment, name: str) -> Iterator[Block]:
    phases = view.source.get(_own_phases, view.group, experiment)
    known = phases.filter(~pl.col("support").is_in(["overall", "unknown"])).sort("rmse_bw")
    yield Heading("Support phases")
    if known.is_empty():
        yield Notes(["The reference does not tell here when the other foot is on the ground."])
        return
    ends = [f"{RMSE.said(row['rmse_bw'])} ({row['title'].lower()})" for row in known[[0, -1]].to_dicts()]
    movements = [activity(movement) for movement in view.group.scores["movement"].unique().sort()]
    subject = f"{name} in {with_and(movements)}" + " together" * (len(movements) > 1)
    yield Answer(f"For {subject}, {RMSE.spoken} {ranging(*ends)}.")
    drawn = dots.ranking(rows.hovered(phases, RMSE), None, RMSE)
    yield Chart("support", drawn, rows.plotted(phases, None, RMSE), detail=subject)
    fields = [text("Support", "title"), *rows.with_interval(RMSE), figure("Error vector (N/kg)", "vector_nkg", 2)]
    fields += [rows.PEOPLE, rows.whole("Samples", "n")]
    yield TableBlock("support-table", phases, fields, "As a table", detail=subject)
    if (by := results.optional_breakdown(view, "subject")).value:
        levels = view.source.get(_own_phases, view.group, experiment, by.value)
        yield results.table_by(by, "support-by", levels, fields, subject)
    yield Notes(["Curves, phases and recordings are on all that this experiment estimated, and are not for ranking."])


def _own_phases(lake: Snapshot, group: Group, experiment: Experiment, by: str | None = None) -> pl.DataFrame:
    """A group of one, since the whole group's would read every experiment's samples."""
    own = group.own_scores.filter(pl.col("n") > 0, experiment=experiment.experiment)
    own = own.join(group.scores, on=["recording", "side"], how="semi")
    alone = replace(group, experiments=(experiment,), scores=own, own_scores=own, guests=())
    phases = analysis.support_errors(lake, alone, by)
    return rows.spelled(phases, title=lambda row: _PHASES[row["support"]].capitalize())
