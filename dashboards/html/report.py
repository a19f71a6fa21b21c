"""`report --html`: the dashboard's pages and what a paper needs, as one file for a colleague."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from html import escape

import polars as pl

from kinelake.dashboards.blocks import Block, Heading, Notes, Notice, TableBlock, about
from kinelake.dashboards.blocks.fields import text
from kinelake.dashboards.html import manuscript, markup
from kinelake.dashboards.pages import accuracy, agreement, compare, models, overview, results, sensors, waveforms
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import SPANS, CachedLake, PageState
from kinelake.lake.base.wording import counted
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis.breakdowns import breakdowns
from kinelake.models.analysis.queries import check_choice

_PAGES = {
    "Over retrainings": models.retrainings,
    "By speed": accuracy.page,
    "Sensors": sensors.page,
    "The best against a rival": compare.page,
    "Through the stance": waveforms.page,
    "Agreement of steps": agreement.page,
}


def html_report(lake: Snapshot, run: str | None, *, span: str, by: str | None = None) -> str:
    """The page, for one run or the newest results.

    Accuracy is also broken down `by` a column: by default by site where sites were left out, and otherwise by axis.
    """
    check_choice("span", span, tuple(SPANS))
    query = {"span": [span], "run": [run] if run else [], "recordings": ["500"]}
    view = PageState(CachedLake(lake), query)
    if by is not None:
        check_choice("by", by, breakdowns(*view.groups.values()))
    parts = [*markup.parts(_summary(view))]
    if len(view.groups) > 1:
        links = (f'<li><a href="#part-{n}">{escape(g.title)}</a></li>' for n, g in enumerate(view.groups.values()))
        parts.append(f"<ol>{''.join(links)}</ol>")
    for index, (name, group) in enumerate(view.groups.items()):
        parts.append(f'<h1 class="part" id="part-{index}">{escape(group.title)}</h1>')
        usual = "site" if any(e.split == "site" for e in group.experiments) else "axis"
        own = replace(view, query=query | {"results": [name], "by": [by or usual]})
        parts += markup.parts(about(group.title, _part(own)))
    parts.append('<h1 class="part">The data</h1>')
    parts += markup.parts([*overview.contents(view), *manuscript.before_cohorts(view.source), *models.names(view)])
    return markup.document("Ground reaction force from worn sensors", parts)


def _summary(view: PageState) -> Iterator[Block]:
    what = f"Run {view.run}" if view.run else "The newest result of each experiment"
    yield Notes([f"{what}, as of {datetime.now(UTC):%Y-%m-%d %H:%M} UTC. Forces are in body weights (BW)."])
    if view.selection.advice:
        yield Notice(view.selection.advice)
    yield from overview.leaders(view)
    if unranked := view.selection.unranked:
        reasons = pl.DataFrame(
            {"title": e.label, "cohort": e.cohort, "target": e.target, "reason": r} for e, r in unranked
        )
        fields = [rows.EXPERIMENT, text("Cohort", "cohort"), text("Reference", "target"), text("Reason", "reason")]
        yield Notice(
            f"This leaves out {counted(len(unranked), 'experiment')} that failed, did not finish or gave nothing."
        )
        yield TableBlock("not-ranked", reasons, fields, "Which, and why")


def _part(view: PageState) -> Iterator[Block]:
    group = view.group
    yield from results.cautions(group)
    yield from overview.best(view)
    yield results.small_print(group)
    # A narrower group is there for its ranking. Its breakdowns would mostly repeat the wider group's.
    for heading, page in () if group.guests else _PAGES.items():
        if blocks := list(page(view)):
            yield from (Heading(heading), *blocks)
    for section in (manuscript.participants, manuscript.left_out, manuscript.flagged, manuscript.methods):
        yield from section(view.source, group)
