"""Overview: the best model, what the lake holds, and what came in last."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Chart, Heading, Notes, TableBlock
from kinelake.dashboards.blocks.fields import Field, text
from kinelake.dashboards.charts import counts
from kinelake.dashboards.charts.style import RMSE
from kinelake.dashboards.pages import protocol, quality, results
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import TRIAL_FILTERS, PageState
from kinelake.dashboards.text import verdicts
from kinelake.dashboards.text.names import sentence_case, spaced
from kinelake.lake.base.wording import counted
from kinelake.models.analysis import Group
from kinelake.models.analysis.experiments import is_trained_on, tested_on
from kinelake.models.analysis.queries import Params

_LEADERS = 10
_ACTIONS = ("added", "replaced", "rejected", "waiting", "withdrawn")
_NIGHT = timedelta(hours=12)
_DEVICES = {
    **{place: place.capitalize() for place in ("trunk", "sacrum", "thigh", "shank", "foot")},
    "insole_imu": "Insole IMU",
    "insole": "Insole",
    "force": "Force plate",
}


def page(view: PageState) -> Iterator[Block]:
    yield from results.of_results(best)(view)
    yield from leaders(view)
    yield from arrivals(view)
    if against := [*protocol.summary(view)]:
        yield Heading("What is missing")
        yield from against
    yield from contents(view)


def best(view: PageState) -> Iterator[Block]:
    group = view.group
    lead, *more = dict.fromkeys([verdicts.error_of(group, view.experiment), verdicts.lowest_error(group)])
    yield Answer(lead, [*more, verdicts.lead(group), *verdicts.besides(group, view.experiment)])
    ranked = rows.distinct(group)
    baselines = {e.method: e for e in reversed(ranked) if e.baseline}
    shown = [e for e in ranked if e in (*ranked[:_LEADERS], *baselines.values(), view.experiment)]
    yield from results.ranking(group, "ranking", shown)
    cut = [f"These are the best {_LEADERS} and the baselines."] if len(shown) < len(ranked) else []
    yield Notes([rows.DOTS, *cut])
    yield results.accuracy_table(group, "experiments")


def _comparable(view: PageState) -> list[Group]:
    return [group for group in view.groups.values() if not is_trained_on(group.best)]


def leaders(view: PageState) -> Iterator[Block]:
    """The best of each set of results, if there are several."""
    if len(_comparable(view)) < 2:
        return
    yield Heading("The best of each set of results")
    firsts = [
        rows.means(group)
        .head(1)
        .with_columns(results=pl.lit(results.caption(view, group)), tested=pl.lit(sentence_case(tested_on(group.best))))
        for group in _comparable(view)
    ]
    fields = [text("Results", "results"), text("Lowest error", "title"), text("Tested on", "tested")]
    fields += [*rows.with_interval(RMSE), rows.PEOPLE]
    yield TableBlock("leaders", pl.concat(firsts, how="vertical_relaxed"), fields)
    yield Notes(["The rows differ in their people, samples or reference. Do not rank them against each other."])


def arrivals(view: PageState) -> Iterator[Block]:
    """What each site's last ingest changed. The headline adds up the sites that were ingested in the same night."""
    bind = Params()
    changes = view.source.sql(
        f"""SELECT site, arrived_at, recording, action, code
            FROM (SELECT * FROM arrivals QUALIFY ingest = max(ingest) OVER (PARTITION BY site))
            WHERE {bind.people(view.where)}
            ORDER BY site, code NULLS LAST, action, recording""",
        bind,
    )
    if changes.is_empty():
        return
    sites = changes.group_by("site").agg(
        pl.max("arrived_at"), *((pl.col("action") == a).sum().alias(a) for a in _ACTIONS)
    )
    sites = sites.sort("arrived_at", "site", descending=[True, False])
    night = sites.filter(pl.col("arrived_at") > pl.col("arrived_at").max() - _NIGHT)
    (action, first), *rest = ((action, n) for action in _ACTIONS if (n := int(night[action].sum())))
    totals = [f"{counted(first, 'recording')} {'was' if first == 1 else 'were'} {action}"]
    totals += [f"{n:,} {action}" for action, n in rest]
    yield Heading("What came in last")
    yield Answer(
        f"On {night['arrived_at'][0]:%Y-%m-%d at %H:%M} UTC, at {quality.sites_in_words(night['site'].to_list())}, "
        f"{', '.join(totals)}.",
        scope=results.scope(view.only("subject")),
    )
    fields = [text("Site", "site"), rows.when("Last change", "arrived_at")]
    yield TableBlock("arrivals", sites, [*fields, *(rows.whole(action.capitalize(), action) for action in _ACTIONS)])
    fields = [text("Recording", "recording"), text("What happened", "action"), text("Why", "code")]
    yield TableBlock("arrived", changes, fields, "Each recording", linked=True)


def contents(view: PageState) -> Iterator[Block]:
    bind = Params()
    chosen = f"(SELECT * FROM recordings WHERE {bind.trials(view.where)})"
    sites = view.source.sql(
        f"""SELECT site, bool_or(synthetic) AS synthetic, count(*) AS recordings, count(DISTINCT subject) AS subjects,
                   sum(duration_s) / 60 AS minutes, max(ingested_at) AS last_ingested_at
            FROM {chosen} GROUP BY site ORDER BY site""",
        bind,
    )
    if sites.is_empty():
        return
    people = view.source.sql(f"SELECT count(DISTINCT subject) FROM {chosen}", bind).item()
    yield Heading("In the lake")
    yield Answer(
        f"The lake holds {counted(int(sites['recordings'].sum()), 'recording')} of {counted(people, 'person')} "
        f"from {counted(len(sites), 'site')}, {sites['minutes'].sum():,.1f} minutes in all.",
        scope=results.scope(view.only(*TRIAL_FILTERS)),
    )
    cells = view.source.sql(
        f"""SELECT site, bool_or(synthetic) AS synthetic, movement, origin, count(DISTINCT recording) AS recordings,
                   regexp_replace(if(kind = 'imu', placement, kind), '_(left|right)$', '') AS device
            FROM {chosen} JOIN streams USING (recording) GROUP BY ALL ORDER BY site, movement, device, origin""",
        bind,
    )
    if len(cells):
        yield Chart("contents", counts.grid(_tiles(cells)), cells, "Recordings that have each sensor")
    fields = [
        Field("Site", lambda row: row["site"] + " [synthetic]" * row["synthetic"], numeric=False),
        rows.when("Last stored", "last_ingested_at"),
        *(rows.whole("Recordings", "recordings"), rows.PEOPLE),
        Field("Minutes", lambda row: f"{row['minutes']:,.1f}", values=("minutes",)),
    ]
    yield TableBlock("sites", sites, fields)


def _tiles(cells: pl.DataFrame) -> pl.DataFrame:
    places = {device: index for index, device in enumerate(_DEVICES)}
    return rows.spelled(
        cells.with_columns(
            order=pl.col("device").replace_strict(places, default=-1) + len(places) * (pl.col("origin") == "virtual")
        ),
        row=lambda row: f"{row['site']}{' [synthetic]' * row['synthetic']} · {spaced(row['movement'])}",
        column=lambda row: _DEVICES.get(row["device"], row["device"]) + " (virtual)" * (row["origin"] == "virtual"),
    )
