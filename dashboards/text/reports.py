"""What `kinelake report` and `kinelake compare` print."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, Notice, Paragraph, TableBlock
from kinelake.dashboards.blocks.fields import Field, Row, bounds, figure
from kinelake.dashboards.text import models, papers, verdicts
from kinelake.dashboards.text.anova import two_way_anova
from kinelake.dashboards.text.sections import Section, sections
from kinelake.dashboards.text.tables import PAIRED_TEST, PEOPLE, by_experiment, legend, lettered, warnings
from kinelake.lake.base.wording import counted, listed, number
from kinelake.models.analysis.breakdowns import breakdowns
from kinelake.models.analysis.comparisons import differences
from kinelake.models.analysis.experiments import is_evaluation, is_trained_on
from kinelake.models.analysis.groups import AXIS_NAMES, Group
from kinelake.models.analysis.inference import ALPHA
from kinelake.models.analysis.pooling import accuracy, described, training
from kinelake.models.analysis.queries import Filter, Queryable, check_choice
from kinelake.models.analysis.retrainings import over_retrainings
from kinelake.models.analysis.selection import Selection, select

_VERSIONS_SHOWN = 10


def report(
    lake: Queryable, run: str | None = None, *, by: str | None = None, span: str = "stance", details: bool = False
) -> list[Section]:
    """Accuracy, overall or broken down. Breakdowns are of vertical force; `details` adds every axis and analysis."""
    selection = _select(lake, run, span, every_axis=details or by is None)
    if by is not None:
        check_choice("by", by, breakdowns(*selection.groups))

    def keys(group: Group) -> list[str]:
        return [by] if by is not None and by != "sensors" and by in breakdowns(group) else []

    blocks = [block for group in selection.groups for block in _accuracy(lake, group, by)]
    if by is None:
        blocks += [block for group in selection.groups for block in _retrainings(lake, group)]
        blocks += models.names(lake)
    if details:
        blocks += [block for group in selection.groups for block in papers.details(lake, group, keys(group))]
        # A foot's time in the air is a support phase too, so these are over all samples whatever the span.
        wholes = [group for axis in ("v", "ap") for group in select(lake, run, Filter(span="all", axis=axis)).groups]
        blocks += [
            block
            for group in wholes
            if group.best.target != "total"
            for block in papers.support_phases(lake, group, keys(group))
        ]
    return sections(_framed(selection, blocks))


def comparison(
    lake: Queryable,
    run: str | None = None,
    *,
    span: str = "stance",
    details: bool = False,
    margin_bw: float | None = None,
) -> list[Section]:
    """Which differences in vertical force hold up. `details` adds the other axes and every pair."""
    selection = _select(lake, run, span, every_axis=details)
    blocks: list[Block] = []
    for group in selection.groups:
        blocks += _differences(group, details, margin_bw)
        blocks += two_way_anova(group, f"Two-way ANOVA. {group.title}", every_pair=details)
    return sections(_framed(selection, blocks))


def _select(lake: Queryable, run: str | None, span: str, every_axis: bool) -> Selection:
    found = [select(lake, run, Filter(span=span))]
    if every_axis or not found[0].groups:
        found += [select(lake, run, Filter(span=span, axis=axis)) for axis in AXIS_NAMES if axis != "v"]
    groups = sorted((group for selection in found for group in selection.groups), key=_order)
    return Selection(tuple(groups), found[0].unranked, None if groups else found[0].advice)


def _order(group: Group) -> tuple[object, ...]:
    """Current results first, and a model's own training people last."""
    return is_trained_on(group.best), group.best.outdated, group.best.setting


def _framed(selection: Selection, blocks: list[Block]) -> Iterator[Block]:
    """The answer first, and last what could not be ranked."""
    vertical = [group for group in selection.groups if group.where.axis == "v"]
    if selection.advice:
        yield from (Heading("Nothing to report"), Notice(selection.advice))
    else:
        if len(vertical) > 1:
            yield Heading("In short")
            yield from (Answer(group.title, [f"  {verdicts.lowest_error(group)}"]) for group in vertical)
            yield Notes(["These differ in their data: do not rank them."])
        yield from blocks
    if selection.unranked:
        alike: dict[str, list[str]] = {}
        for e, reason in selection.unranked:
            alike.setdefault(f"({e.cohort} v{e.cohort_version}, {e.target}): {reason}", []).append(e.label)
        yield Heading("Not ranked")
        yield from (Paragraph(f"- {', '.join(labels)} {why}") for why, labels in alike.items())


def _accuracy(lake: Queryable, group: Group, by: str | None) -> Iterator[Block]:
    lacking = [f"These recordings have no column {by}."] if by is not None and by not in breakdowns(group) else []
    by = None if lacking else by
    rows = accuracy(group, by)
    if by == "sensors":
        rows = rows.sort("devices", "sensors", "rank")
    fields = [figure("RMSE BW", "rmse_bw"), bounds("95 % interval", "rmse_bw_low", "rmse_bw_high")]
    fields += [figure("NRMSE %", "nrmse_pct", 1), figure("R²", "r2", 2)]
    if by is None:
        answer = [verdicts.lowest_error(group), *verdicts.besides(group), *verdicts.losses(group)]
        fields += [figure("covered %", "coverage_pct", 0)]
    elif by == "sensors":
        answer = [verdicts.lowest_error(group), *verdicts.sensor_advice(group)]
        fields += [figure("devices", "devices", 0)]
    else:
        answer = [verdicts.error_range(group, by)]
        fields += (
            [figure("covered %", "coverage_pct", 0), figure("width", "width_bw", 2)] if by == "subject" else [PEOPLE]
        )
    fields += [figure("unfamiliar %", "unfamiliar_pct", 1)]
    # The other axes have the same warnings, and nearly always the same samples.
    notes = [*warnings(group), *group.notes] if group.where.axis == "v" else group.notes
    notes += _own_samples(accuracy(group).filter(~pl.col("experiment").is_in([e.experiment for e in group.guests])))
    notes += verdicts.unfamiliar(group)
    fitted = [e.experiment for e in group.experiments if not is_evaluation(e)]
    departed = training(lake, group).filter(pl.col("notes").list.len() > 0, pl.col("experiment").is_in(fitted))
    if group.where.axis == "v" and len(departed):
        notes.append(f"The data forced departures from {listed(sorted(set(departed['model'])))}: see --details.")
    title = group.title + (f", by {by.replace('_', ' ')}" if by else "")
    return by_experiment(title, rows, fields, keys=[by] if by else [], answer=[*answer, *lacking], notes=notes)


def _retrainings(lake: Queryable, group: Group) -> Iterator[Block]:
    """Of the best experiment's vertical force, if it has been trained on several versions."""
    if group.where.axis != "v" or group.best.cohort_version == 1 or group.best in group.guests:
        return
    if len(versions := over_retrainings(lake, group).filter(experiment=group.best.experiment)) > 1:
        cut = [f"These are the last {_VERSIONS_SHOWN} of {len(versions)}."] * (len(versions) > _VERSIONS_SHOWN)
        yield Heading(f"Over retrainings. {group.title}")
        yield models.trend(verdicts.marked_label(group), versions)
        yield TableBlock("versions", versions.tail(_VERSIONS_SHOWN), models.VERSIONS)
        yield Notes([*cut, models.ON_VERSIONS])


def _own_samples(rows: pl.DataFrame) -> list[str]:
    """Who abstained, and whose figure the common samples changed enough to show."""
    named = rows.to_dicts()
    abstained = [f"{row['label']} {row['abstained_pct']:.1f} %" for row in named if row["abstained_pct"] >= 1]
    if any(0 < row["abstained_pct"] < 1 for row in named):
        abstained.append(f"under 1 % for {'the others' if abstained else 'each experiment'}")
    moved = [row for row in named if abs(row["own_rmse_bw"] - row["rmse_bw"]) >= 0.001]
    own = [f"{row['label']} {number(row['own_rmse_bw'])}" for row in moved]
    return [
        *([f"Samples with no estimate: {', '.join(abstained)}."] if abstained else []),
        *([f"RMSE on all of its own samples: {listed(own)}."] if own else []),
    ]


def _differences(group: Group, every_pair: bool, margin_bw: float | None) -> Iterator[Block]:
    rows = differences(group)
    if not every_pair:
        rows = rows.filter(pl.col("a") == pl.col("a").first().over("family"))
    experiments = described(group, pl.DataFrame({"experiment": [e.experiment for e in group.experiments]}))
    about = {row["experiment"]: row for row in experiments.iter_rows(named=True)}

    def a(row: Row) -> str:
        return lettered(about[row["a"]], "{name} on {sensors}")

    def b(row: Row) -> str:
        first, second = about[row["a"]], about[row["b"]]
        same_model = "on {sensors}" if first["name"] == second["name"] else "{name} on {sensors}"
        return lettered(second, "{name}" if first["sensors"] == second["sensors"] else same_model)

    answer = [f"{verdicts.lowest_error(group)} {verdicts.lead(group)}"]
    answer += [*verdicts.adaptation(group), *verdicts.sensor_advice(group, margin_bw), *verdicts.losses(group)]
    notes = [*legend(experiments), *warnings(group), *group.notes]
    if rows["p"].is_not_null().any():
        notes.insert(
            0,
            f"RMSE in BW, paired on {counted(group.subjects, 'person')}; effect is Cohen's d_z. * marks p < {ALPHA} "
            f"after Holm's correction over all pairs of the block{'' if every_pair else ', which --details lists'}.",
        )
    yield Heading(group.title)
    yield Answer(answer[0], answer[1:])
    fields = [Field("A", a, numeric=False), Field("B, where it differs", b, numeric=False), *PAIRED_TEST]
    yield TableBlock("differences", rows, fields, grouped_by=["family"])
    yield Notes(notes)
