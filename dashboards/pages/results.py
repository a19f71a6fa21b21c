"""What the pages about one group of results share."""

from collections.abc import Callable, Iterator

import polars as pl

from kinelake.dashboards.blocks import Block, Chart, Controls, Heading, Notes, Notice, TableBlock, about
from kinelake.dashboards.blocks.fields import Field, figure
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text.tables import warnings
from kinelake.lake.base.wording import counted, listed
from kinelake.models import analysis
from kinelake.models.analysis import Experiment, Group

Blocks = Callable[[PageState], Iterator[Block]]

ACCURACY = (
    *rows.with_interval(RMSE),
    figure("NRMSE (%)", "nrmse_pct", 1),
    figure("MAD (BW)", "mae_bw"),
    figure("r", "r", 2),
    figure("R²", "r2", 2),
    rows.PEOPLE,
    rows.whole("Recordings", "recordings"),
    Field("No estimate (%)", lambda row: f"{row['abstained_pct']:.1f}" if row["abstained_pct"] else ""),
)


def of_results(page: Blocks) -> Blocks:
    """The page, between the choice of its results and what a reader must know of them."""

    def framed(view: PageState) -> Iterator[Block]:
        if view.selection.advice:
            yield Notice(view.selection.advice)
        else:
            if len(view.groups) > 1 or set(view.results.asked) - set(view.groups):
                yield Controls([view.results])
            yield from cautions(view.group)
            yield from about(caption(view), page(view))
            yield Heading("About these results")
            yield small_print(view.group)
        yield from unranked(view)

    return framed


def caption(view: PageState, group: Group | None = None) -> str:
    """The group's title, and whatever narrows its recordings."""
    narrowed = [listed(names, 3) for names in (view.where.sites, view.where.movements, view.where.subjects) if names]
    return (group or view.group).title + (f"; only {'; '.join(narrowed)}" if narrowed else "")


def cautions(group: Group) -> Iterator[Notice]:
    if group.marks:
        yield Notice(" ".join(warnings(group)))


def small_print(group: Group) -> Notes:
    marks = {mark for e in group.experiments for mark in group.marks_of(e)} - set(group.marks)
    return Notes([*group.notes, *(f"{mark.capitalize()}: {analysis.MARKS[mark]}." for mark in sorted(marks))])


def unranked(view: PageState) -> Iterator[Notice]:
    """Those with a failed fold come first, since the rest may only be waiting their turn."""
    if stopped := sorted(view.selection.unranked, key=lambda pair: not pair[0].folds_failed):
        (first, reason), others = stopped[0], len(stopped) - 1
        rest = f" Nor {'is' if others == 1 else 'are'} {others} more: see Runs." * bool(others)
        yield Notice(f"{first.label} is not ranked: {reason.rstrip('.')}.{rest}")


def ranking(
    group: Group, name: str, shown: list[Experiment], measure: Measure = RMSE, mark: float | None = None
) -> Iterator[Block]:
    """Those experiments in that order, with each person's point."""
    order = pl.DataFrame({"experiment": [e.experiment for e in shown]})
    drawn = order.join(rows.means(group, measure=measure), on="experiment", maintain_order="left")
    people = rows.only(rows.people(group, measure=measure), shown)
    if len(drawn):
        yield Chart(name, dots.ranking(drawn, people, measure, mark), people)


def accuracy_table(group: Group, name: str) -> TableBlock:
    everything = f"All {counted(len(group.experiments), 'experiment')} as a table"
    return TableBlock(name, rows.means(group), [rows.EXPERIMENT, *ACCURACY], folded=everything)
