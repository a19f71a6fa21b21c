"""Models: whether retraining makes one better, and which are in use."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Controls, Notes, TableBlock
from kinelake.dashboards.blocks.fields import Field, text
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE
from kinelake.dashboards.pages import results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text import models, verdicts
from kinelake.lake.base.wording import listed
from kinelake.models import analysis
from kinelake.models.analysis.experiments import SENSORLESS, baselines_of
from kinelake.models.analysis.groups import rows_of

_ACTIONS = {"set": "Moved", "back": "Rolled back", "removed": "Taken off", "kept": "Left as it was", "erased": "Erased"}


def page(view: PageState) -> Iterator[Block]:
    yield from results.of_results(_first_or_retrained)(view)
    yield from names(view)


def _first_or_retrained(view: PageState) -> Iterator[Block]:
    yield Controls([view.experiments])
    later = {group.best.cohort for group in view.groups.values() if group.best.cohort_version > 1}
    elsewhere = sorted(later - {view.group.best.cohort})
    yield from list(retrainings(view)) or [
        Answer(
            f"{verdicts.marked_label(view.group, view.experiment)} has been scored on only one version of its cohort.",
            [
                "Once the cohort has been frozen and trained on again, this page shows how its error changes.",
                *[f"For a cohort with several versions, choose {listed(elsewhere)} under Results."] * bool(elsewhere),
            ],
        )
    ]


def retrainings(view: PageState) -> Iterator[Block]:
    """The chosen experiment beside its baselines. Nothing if it has one version."""
    group, chosen = view.group, view.experiment
    versions = rows.titled(group, view.source.get(analysis.over_retrainings, group))
    if len(own := rows_of(versions, [chosen])) < 2:
        return
    yield models.trend(own["title"][0], own)
    shown = rows_of(versions, [chosen, *(e for e in baselines_of(chosen, group.experiments) if e.method != SENSORLESS)])
    drawn = rows.hovered(shown, RMSE).with_columns(series="title", tag=pl.lit(""))
    figure = dots.trade_off(drawn, "cohort_version", f"Version of the cohort {chosen.cohort}", RMSE)
    yield Chart("retrainings", figure, rows.plotted(shown, None, RMSE, "cohort_version"))
    yield TableBlock("versions", own.reverse(), models.VERSIONS, detail=own["title"][0])
    yield Notes([models.ON_VERSIONS])


def names(view: PageState) -> Iterator[Block]:
    """Where each points, and how it came to."""
    yield from models.names(view.source.lake)
    fields = [
        *(text("Name", "name"), rows.when("When", "recorded_at")),
        Field("What happened", lambda row: _ACTIONS[row["action"]], numeric=False),
        *(text("Points at", "model_id"), text("Why", "reason")),
    ]
    history = view.source.sql("FROM model_names ORDER BY name, entry DESC")
    yield TableBlock("name-history", history, fields, "The history of each name")
