"""Runs: what ran, on what, for how long, and what failed."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Heading, Notes, Notice, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, figure, text
from kinelake.dashboards.charts import counts, style
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.lake.base.wording import counted, listed

_BARS = 20
_SHADES = {"Failed": style.RED, "Unfinished": "#F0C566", "Done": "#7C93A8", "Reused": "#CDD5DE"}
_EXPERIMENTS = """
    SELECT asked.run, asked.asked_at, experiment, cohort, cohort_version, split, model, sensors, target, events, budget,
           seed, folds, folds_done, folds_failed, coalesce(fits_failed, 0) AS fits_failed,
           coalesce(seconds, 0) AS seconds, coalesce(NOT list_contains(computed_by, asked.run), false) AS reused
    FROM run_experiments AS asked JOIN experiments USING (experiment)
    LEFT JOIN (SELECT experiment, sum(seconds) AS seconds, list(DISTINCT computed_by) AS computed_by,
                      count(*) FILTER (status = 'failed') AS fits_failed
               FROM runs GROUP BY experiment) USING (experiment)
    ORDER BY asked.run DESC, cohort, target, model, sensors, events"""


def page(view: PageState) -> Iterator[Block]:
    asked = rows.spelled(view.source.sql(_EXPERIMENTS), kind=_status, title=_title)
    if asked.is_empty():
        yield Notice("Nothing has run yet. Freeze a cohort with `kinelake cohort`, then run `kinelake train`.")
        return
    own = asked.filter(run=view.run or asked["run"][0])
    if own.is_empty():
        yield Notice(f"This lake has no run called {view.run}. Choose one of those below.")
    else:
        yield from _run(view, own)
    runs = asked.group_by("run", "asked_at", maintain_order=True).agg(
        *((pl.col("kind") == kind).sum().alias(kind.lower()) for kind in _SHADES),
        cohorts=pl.col("cohort").unique().sort().str.join(", "),
        models=pl.col("model").unique().sort(),
    )
    fields = [text("Run", "run"), Field("Began (UTC)", lambda row: f"{row['asked_at']:%Y-%m-%d %H:%M}")]
    fields += [text("Cohorts", "cohorts"), Field("Models", lambda row: listed(row["models"], 4), numeric=False)]
    yield Heading("Experiments of every run")
    yield TableBlock("runs", runs, [*fields, *(rows.whole(kind, kind.lower()) for kind in reversed(_SHADES))])


def _run(view: PageState, own: pl.DataFrame) -> Iterator[Block]:
    kinds = [f"{n} {kind.lower()}" for kind in reversed(_SHADES) if (n := (own["kind"] == kind).sum())]
    name = f"Run {view.run}" if view.run else "The newest run"
    yield Answer(
        f"{name} asked for {counted(len(own), 'experiment')}: {', '.join(kinds)}.",
        [f"It began on {own['asked_at'][0]:%Y-%m-%d at %H:%M} UTC."],
    )
    drawn = rows.spelled(
        own.sort(pl.col("kind") == "Failed", "seconds", descending=True).head(_BARS),
        tag=lambda row: f"{row['seconds']:,.1f} s, {row['folds_done']} of {counted(row['folds'], 'fold')}",
    )
    yield Chart("times", counts.bars(drawn, "seconds", "Time to fit and predict, all folds (s)", _SHADES), own)
    cut = [f"These are {_BARS} of {len(own)}: any that failed, then the slowest."] * (len(own) > _BARS)
    yield Notes(
        [*cut, "Experiments that share a fit each show its whole time. Any fit on the whole cohort is included."]
    )
    fields = [
        *(text("Model", "model"), text("Sensors", "sensors"), text("Reference", "target"), text("Events", "events")),
        Field("Cohort", lambda row: f"{row['cohort']} v{row['cohort_version']}", numeric=False),
        *(text("Split", "split"), text("Budget", "budget"), text("Status", "kind")),
        *(Field("Folds", lambda row: f"{row['folds_done']} of {row['folds']}"), figure("Time (s)", "seconds", 1)),
    ]
    yield TableBlock("experiments", own, fields, "As a table")
    failures = view.source.sql("SELECT experiment, fold, reason FROM runs WHERE status = 'failed' ORDER BY ALL")
    failures = failures.join(own.select("experiment", "title"), on="experiment", maintain_order="left")
    if len(failures):
        yield Heading("What failed")
        fold = Field("Fold", lambda row: str(row["fold"] or "whole cohort"), numeric=False)
        yield TableBlock("failures", failures, [text("Experiment", "title"), fold, text("Reason", "reason")])
    if own["kind"].is_in(["Failed", "Unfinished"]).any():
        yield Notice("Unless it is still running, mend any cause and run the same command: finished folds are kept.")


def _status(row: Row) -> str:
    if row["fits_failed"]:
        return "Failed"
    if row["folds_done"] < row["folds"]:
        return "Unfinished"
    return "Reused" if row["reused"] else "Done"


def _title(row: Row) -> str:
    events = "" if row["events"] == "none" else f" ({row['events']} events)"
    return f"{row['cohort']}: {row['model']}{events} on {row['sensors']} → {row['target']}"
