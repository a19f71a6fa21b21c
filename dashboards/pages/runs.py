"""Runs: what ran, on what, for how long, and what failed. A run reads as it happened, whatever a retry did since."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, figure, text
from kinelake.dashboards.charts import counts, style
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.lake.base.wording import counted, listed

_BARS = 20
_SHADES = {"Failed": style.RED, "Unfinished": "#F0C566", "Done": "#7C93A8", "Reused": "#CDD5DE"}
# Each fold as a run left it: its own attempt, or else the last one that had succeeded before it.
_FOLDS = """
    SELECT run, experiment, fold, status, reason, started_at, seconds, computed_by = run AS own
    FROM run_experiments JOIN fits USING (experiment)
    WHERE computed_by = run OR (computed_by < run AND status = 'done')
    QUALIFY computed_by = max(computed_by) OVER (PARTITION BY run, experiment, fold)"""
_EXPERIMENTS = f"""
    SELECT asked.run, asked.asked_at, asked.left_out, experiment, cohort, cohort_version, split, model, sensors, target,
           events, budget, folds, count(fold) FILTER (status = 'done') AS folds_done,
           count(*) FILTER (status = 'failed') AS fits_failed, coalesce(sum(seconds), 0) AS seconds,
           coalesce(NOT bool_or(own), false) AS reused
    FROM run_experiments AS asked JOIN (SELECT * EXCLUDE (run) FROM experiments) USING (experiment)
    LEFT JOIN ({_FOLDS}) USING (run, experiment)
    GROUP BY ALL ORDER BY asked.run DESC, cohort, target, model, sensors, events"""


def page(view: PageState) -> Iterator[Block]:
    asked = rows.spelled(view.source.sql(_EXPERIMENTS), kind=_status, title=_title)
    if asked.is_empty():
        yield Notice("Nothing has run yet. Freeze a cohort with `kinelake cohort`, then run `kinelake train`.")
        return
    folds, run = view.source.sql(_FOLDS), view.run or asked["run"][0]
    if run in asked["run"]:
        yield from _run(view, asked.filter(run=run), folds.filter(run=run))
    else:
        yield Notice(f"This lake has no run called {view.run}. Choose one of those below.")
    runs = asked.group_by("run", "asked_at", maintain_order=True).agg(
        *((pl.col("kind") == kind).sum().alias(kind.lower()) for kind in _SHADES),
        cohorts=pl.col("cohort").unique().sort().str.join(", "),
        models=pl.col("model").unique().sort(),
    )
    spent = _fits(folds.filter("own")).group_by("run").agg(pl.col("seconds").sum())
    fields = [text("Run", "run"), rows.when("Began", "asked_at")]
    fields += [text("Cohorts", "cohorts"), Field("Models", lambda row: listed(row["models"], 4), numeric=False)]
    fields += [*(rows.whole(kind, kind.lower()) for kind in reversed(_SHADES)), figure("Fits took (s)", "seconds", 0)]
    yield Heading("Experiments of every run")
    yield TableBlock("runs", runs.join(spent, on="run", how="left", maintain_order="left"), fields)


def _run(view: PageState, own: pl.DataFrame, folds: pl.DataFrame) -> Iterator[Block]:
    kinds = [f"{n} {kind.lower()}" for kind in reversed(_SHADES) if (n := (own["kind"] == kind).sum())]
    name = f"Run {view.run}" if view.run else "The newest run"
    yield Answer(f"{name} asked for {counted(len(own), 'experiment')}: {', '.join(kinds)}.", [_timing(own, folds)])
    yield from _times(own, folds)
    fields = [
        *(text("Model", "model"), text("Sensors", "sensors"), text("Reference", "target"), text("Events", "events")),
        Field("Cohort", lambda row: f"{row['cohort']} v{row['cohort_version']}", numeric=False),
        *(text("Split", "split"), text("Budget", "budget"), text("Status", "kind")),
        Field("Folds", lambda row: f"{row['folds_done']} of {row['folds']}"),
    ]
    yield TableBlock("experiments", own, fields, "Every experiment")
    failures = own.select("experiment", "title").join(folds.filter(status="failed"), on="experiment")
    if len(failures):
        yield Heading("What failed")
        fold = Field("Fold", lambda row: str(row["fold"] or "whole cohort"), numeric=False)
        fields = [text("Experiment", "title"), fold, text("Reason", "reason")]
        yield TableBlock("failures", failures.sort("title", "fold"), fields)
    if own["kind"].is_in(["Failed", "Unfinished"]).any():
        yield Notice("Unless it is still running, mend any cause and run the same command: finished folds are kept.")
    if left_out := own["left_out"].to_list()[0]:
        yield Heading("What was left out")
        yield TableBlock(
            "left-out", pl.DataFrame({"reason": left_out}), [text("Asked for, and not possible", "reason")]
        )


def _fits(folds: pl.DataFrame) -> pl.DataFrame:
    """Each fit once. Experiments that share one have its start and its duration."""
    return folds.unique(["run", "fold", "started_at", "seconds"])


def _timing(own: pl.DataFrame, folds: pl.DataFrame) -> str:
    began, made = own["asked_at"][0], _fits(folds.filter("own"))
    if made.is_empty():
        return f"It began on {began:%Y-%m-%d at %H:%M} UTC, and made no fit."
    ended = max(start + timedelta(seconds=seconds) for start, seconds in made.select("started_at", "seconds").rows())
    elapsed, spent = _duration((ended - began).total_seconds()), _duration(float(made["seconds"].sum()))
    return (
        f"It began on {began:%Y-%m-%d at %H:%M} UTC, and its last fit ended {elapsed} later. "
        f"Its {counted(len(made), 'fit')} took {spent} in all."
    )


def _times(own: pl.DataFrame, folds: pl.DataFrame) -> Iterator[Block]:
    """A bar for each set of experiments that share their fits."""
    last = folds.group_by("experiment").agg(last_fit=pl.col("started_at").max().cast(pl.String))
    shared = own.join(last, on="experiment", how="left", maintain_order="left")
    key = pl.coalesce("last_fit", "experiment")
    bars = shared.group_by("cohort", "model", "events", "kind", key, maintain_order=True).agg(
        pl.col("title", "folds", "folds_done").sort_by("seconds").last(), pl.col("seconds").max(), experiments=pl.len()
    )
    bars = rows.spelled(
        bars.sort(pl.col("kind") == "Failed", "seconds", descending=True, maintain_order=True),
        title=lambda row: (
            row["title"]
            if row["experiments"] == 1
            else f"{row['cohort']}: {row['model']}, one fit for {row['experiments']} experiments"
        ),
        tag=lambda row: f"{row['seconds']:,.1f} s, {row['folds_done']} of {counted(row['folds'], 'fold')}",
    )
    drawn = counts.bars(bars.head(_BARS), "seconds", "Time to fit and predict, all folds (s)", _SHADES)
    yield Chart("times", drawn, bars.select("title", "kind", "seconds", "folds_done", "folds"))
    cut = [f"These are {_BARS} of {len(bars)}: any that failed, then the slowest."] * (len(bars) > _BARS)
    yield Notes([*cut, "Any fit on the whole cohort is included. A reused fit shows the time that it took at first."])


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:.1f} hours"


def _status(row: Row) -> str:
    if row["fits_failed"]:
        return "Failed"
    if row["folds_done"] < row["folds"]:
        return "Unfinished"
    return "Reused" if row["reused"] else "Done"


def _title(row: Row) -> str:
    events = "" if row["events"] == "none" else f" ({row['events']} events)"
    trained_on = ", on its training people" * (row["split"] == "seen")
    return f"{row['cohort']}: {row['model']}{events} on {row['sensors']} → {row['target']}{trained_on}"
