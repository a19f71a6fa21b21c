"""What the pages about one group of results share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import polars as pl

from kinelake.dashboards.blocks import Block, Chart, Choice, Controls, Heading, Notes, Notice, TableBlock, about
from kinelake.dashboards.blocks.fields import Field, figure, text
from kinelake.dashboards.charts import dots
from kinelake.dashboards.charts.style import RMSE, Measure
from kinelake.dashboards.queries import rows
from kinelake.dashboards.queries.state import PageState
from kinelake.dashboards.text import verdicts
from kinelake.dashboards.text.names import activity, sentence_case, with_and
from kinelake.dashboards.text.tables import warnings
from kinelake.lake.base.wording import listed
from kinelake.models import analysis
from kinelake.models.analysis import Experiment, Group
from kinelake.models.analysis.breakdowns import breakdowns, column_of
from kinelake.models.analysis.groups import AXIS_NAMES, rows_of

Blocks = Callable[[PageState], Iterator[Block]]

_UNITS = (
    "Forces are in body weights: 0.100 BW is 10 % of a person's weight, or 69 N at 70 kg. RMSE is the typical gap "
    "between the estimated and the measured force (root mean squared error)."
)
COLUMN_TITLES = {"site": "Site", "subject": "Person", "side": "Foot", "strike_type": "Foot strike"}
ACCURACY = (
    *rows.with_interval(RMSE),
    figure("NRMSE (%)", "nrmse_pct", 1),
    figure("MAD (BW)", "mae_bw"),
    figure("r", "r", 2),
    figure("R²", "r2", 2),
    rows.PEOPLE,
    rows.whole("Recordings", "recordings"),
    rows.share("No estimate (%)", "abstained_pct"),
    rows.share("Unfamiliar (%)", "unfamiliar_pct"),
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
            yield from about(caption(view), page(view), scope(view))
            yield Heading("About these results")
            yield small_print(view.group)
        yield from unranked(view)

    return framed


def caption(view: PageState, group: Group | None = None, axis: str | None = None) -> str:
    """The group's title, on its own axis or that one, and whatever narrows its recordings."""
    group = group or view.group
    title = replace(group, where=replace(group.where, axis=axis)).title if axis else group.title
    narrowed = [listed(names, 3) for names in (view.where.sites, view.where.movements, view.where.subjects) if names]
    return title + (f"; only {'; '.join(narrowed)}" if narrowed else "")


def scope(view: PageState, axis: str | None = None) -> str:
    """The filters that a headline holds under, such as "Fore-aft force, only running at geneva"."""
    where, axis = view.where, axis or view.where.axis
    movements = listed([activity(name) for name in where.movements], 3)
    sites = f"{'at ' * bool(movements)}{listed(where.sites, 3)}" * bool(where.sites)
    people = f"{'of ' * bool(movements or sites)}{listed(where.subjects, 3)}" * bool(where.subjects)
    narrowed = " ".join(filter(None, [movements, sites, people]))
    parts = [
        f"{AXIS_NAMES[axis]} force" * (axis != "v"),
        "all samples" * (where.span == "all"),
        narrowed and f"only {narrowed}",
        f"among {with_and([*where.models, 'the baselines'], 4)}" * bool(where.models),
        f"with the sensors {listed(where.sensors, 3)}" * bool(where.sensors),
        f"in run {view.run}" * bool(view.run),
    ]
    return sentence_case(", ".join(filter(None, parts)))


def columns(view: PageState) -> dict[str, str]:
    """The columns to offer for a breakdown: those that tell some recordings apart, and any that the link asks for."""
    group = view.group
    varied = group.recordings.group_by("column").agg(pl.col("value").n_unique()).filter(pl.col("value") > 1)["column"]
    useful = {*varied, "site", "subject", "side"} - {"revision", "ingested_at", "speed_mps"} | {*view.asked("by")}
    offered = useful - {"speed", "movement", "sensors"}  # The pages always split by these.
    return {name: COLUMN_TITLES.get(name, name) for name in breakdowns(group) if name in offered}


def optional_breakdown(view: PageState, *but: str) -> Choice:
    offered = {name: title for name, title in columns(view).items() if name not in but}
    return view.choice("by", "Break down by", {"": "Nothing"} | offered)


def table_by(by: Choice, name: str, levels: pl.DataFrame, fields: Sequence[Field], detail: str = "") -> TableBlock:
    """A table of an analysis that was broken down by the chosen column, which leads each row."""
    return TableBlock(name, levels, [text(by.options[by.value], column_of(by.value)), *fields], detail=detail)


def other_sensor_sets(view: PageState) -> list[str]:
    """Where to find the sensor sets that could not be ranked with this group's."""
    here = {e.sensors for e in view.group.experiments}
    elsewhere: dict[str, str] = {}
    for group in view.groups.values():
        if (group.best.cohort, group.best.target) == (view.group.best.cohort, view.group.best.target):
            elsewhere = {e.sensors: group.title for e in group.experiments if e.sensors not in here} | elsewhere
    titles = {title: sorted(s for s in elsewhere if elsewhere[s] == title) for title in sorted({*elsewhere.values()})}
    pointers = [f"For {listed(sensors)}, choose “{title}” under Results." for title, sensors in titles.items()]
    return ["Other sensor sets were tried on other data, so they are ranked apart."] * bool(pointers) + pointers


def cautions(group: Group) -> Iterator[Notice]:
    if group.marks:
        yield Notice(" ".join(warnings(group)))
    if said := [*group.remarks, *verdicts.unfamiliar(group)]:
        yield Notice(" ".join(said))


def small_print(group: Group) -> Notes:
    marks = {mark for e in group.experiments for mark in group.marks_of(e)} - set(group.marks)
    notes = [note for note in group.notes if note not in group.remarks]
    return Notes([_UNITS, *notes, *(f"{mark.capitalize()}: {analysis.MARKS[mark]}." for mark in sorted(marks))])


def unranked(view: PageState) -> Iterator[Notice]:
    """Those with a failed fold come first, since the rest may only be waiting their turn."""
    if stopped := sorted(view.selection.unranked, key=lambda pair: not pair[0].folds_failed):
        (first, reason), others = stopped[0], len(stopped) - 1
        rest = f" Nor {'is' if others == 1 else 'are'} {others} more: see Runs." * bool(others)
        yield Notice(f"{first.label} is not ranked: {reason.rstrip('.')}.{rest}")


def no_stances(experiment: Experiment) -> str:
    """Why a page has no steps to show."""
    if experiment.target == "total":
        return "The total force has steps only where one foot alone is on the ground, as in running. These have none."
    return "These recordings have no whole stance to draw. Choose a movement with steps, or other results."


def ranking(
    group: Group, name: str, shown: list[Experiment], measure: Measure = RMSE, mark: float | None = None
) -> Iterator[Block]:
    """Those experiments in that order, with each person's point."""
    order = pl.DataFrame({"experiment": [e.experiment for e in shown]})
    drawn = order.join(rows.means(group, measure=measure), on="experiment", maintain_order="left")
    people = rows_of(rows.people(group, measure=measure), shown)
    if len(drawn):
        yield Chart(name, dots.ranking(drawn, people, measure, mark), rows.plotted(drawn, people, measure))


def accuracy_table(group: Group, name: str) -> TableBlock:
    return TableBlock(name, rows.means(group), [rows.EXPERIMENT, *ACCURACY], folded="Every experiment as a table")
