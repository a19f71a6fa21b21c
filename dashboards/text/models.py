"""Models over time, for the terminal and the pages alike: accuracy over retrainings, and the names in use."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, bounds, figure, text
from kinelake.lake.base.wording import counted, interval, number
from kinelake.models.analysis.queries import Queryable

VERSIONS = (
    Field("Version", lambda row: f"{row['cohort_version']}{' [synthetic]' * row['synthetic']}", numeric=False),
    Field("Date", lambda row: f"{row['asked_at']:%Y-%m-%d}", numeric=False),
    figure("People", "subjects", 0),
    figure("RMSE (BW)", "rmse_bw"),
    bounds("95 % interval", "rmse_bw_low", "rmse_bw_high"),
    figure("Change (BW)", "change_bw"),
    bounds("Its interval", "change_bw_low", "change_bw_high"),
    Field("Paired", lambda row: str(row["paired"] or "")),
)
ON_VERSIONS = (
    "Each RMSE is on all that the model estimated in that version, so it also moves with who was tested. The change is "
    "against the version before, on the paired people's recordings that both have."
)
_NAMES = """
    SELECT name, model_id, parent, model, cohort, cohort_version, people, since
    FROM (SELECT name, arg_max_null(model_id, entry) AS model_id, max(recorded_at) FILTER (action <> 'kept') AS since
          FROM model_names GROUP BY name)
    LEFT JOIN models USING (model_id) WHERE model_id NOT NULL ORDER BY since DESC, name"""
_NAMES_SAID = 3
_NAMED = (
    *(text("Name", "name"), text("Model", "model_id"), text("Adapted from", "parent")),
    Field("Cohort", lambda row: f"{row['cohort']} v{row['cohort_version']}" * bool(row["cohort"]), numeric=False),
    figure("People", "people", 0),
    Field("Since", lambda row: f"{row['since']:%Y-%m-%d}", numeric=False),
)


def trend(label: str, versions: pl.DataFrame) -> Answer:
    """From one experiment's rows of `over_retrainings`, of which there are at least two."""
    first, before, last = versions[[0, -2, -1]].iter_rows(named=True)
    ends = [
        f"{number(row['rmse_bw'])} BW in version {row['cohort_version']} ({counted(row['subjects'], 'person')})"
        for row in (first, last)
    ]
    return Answer(f"For {label}, the typical error went from {ends[0]} to {ends[1]}.", [_change(before, last)])


def _change(before: Row, last: Row) -> str:
    if not last["paired"]:
        return f"Version {before['cohort_version']} shares no recording with the last, so they cannot be compared."
    low, high = last["change_bw_low"], last["change_bw_high"]
    verdict = "are too few to tell whether that is more than chance"
    if low is not None:
        shown = "show it to be better" if high < 0 else "show it to be worse" if low > 0 else "do not show a change"
        verdict = f"{shown} (95 % interval {interval(low, high)})"
    return (
        f"On the recordings that versions {before['cohort_version']} and {last['cohort_version']} share, it changed by "
        f"{last['change_bw']:+z.3f} BW. The data of {counted(last['paired'], 'person')} {verdict}."
    )


def names(lake: Queryable) -> Iterator[Block]:
    """Nothing if no model has one."""
    if len(named := lake.sql(_NAMES)):
        yield Heading("Named models")
        lead, *more = map(_pointer, named.head(_NAMES_SAID).iter_rows(named=True))
        yield Answer(lead, more)
        yield TableBlock("names", named, _NAMED)
        yield Notes(["`kinelake predict NAME` uses the model that the name points at now."])


def _pointer(row: Row) -> str:
    """A model that ships is not one of the lake's, so the lake does not know its people."""
    made = f"adapted from {row['parent']} on" if row["parent"] else "trained on"
    origin = f", which was {made} {counted(row['people'], 'person')}" if row["people"] else ""
    return f"The name {row['name']} points at {row['model_id']}{origin}."
