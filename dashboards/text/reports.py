"""What `kinelake report` and `kinelake compare` print."""

from collections.abc import Iterator, Sequence

import polars as pl

from kinelake.dashboards.text import verdicts
from kinelake.dashboards.text.details import detail_sections, support_section
from kinelake.dashboards.text.sections import Field, Row, Section, bounds, breaks, columns, figure, render, text
from kinelake.dashboards.text.tables import PEOPLE, by_experiment, legend, lettered, warnings
from kinelake.lake.base.wording import counted, listed, number, p_value
from kinelake.models.analysis.comparisons import anova, anova_notes, differences
from kinelake.models.analysis.groups import Group, Selection, select
from kinelake.models.analysis.inference import ALPHA
from kinelake.models.analysis.pooling import BREAKDOWNS, accuracy, described, training
from kinelake.models.analysis.queries import Filter, Lake, check_choice

__all__ = ["Section", "comparison", "render", "report"]

_AXES = ("v", "ap", "ml")
_TEST = (
    figure("A − B", "difference"),
    bounds("95 % interval", "low", "high"),
    figure("effect", "effect_size", 1),
    Field("p", lambda row: p_value(row["p_holm"]) + ("*" if row["holds"] else " " if row["p_holm"] else "")),
)


def report(
    lake: Lake, run: str | None = None, *, by: str | None = None, span: str = "stance", details: bool = False
) -> list[Section]:
    """Accuracy, overall or broken down. Breakdowns are of vertical force; `details` adds every axis and analysis."""
    if by is not None:
        check_choice("by", by, BREAKDOWNS)
    selection = _select(lake, run, span, every_axis=details or by is None)
    sections = [_accuracy(lake, group, by) for group in selection.groups]
    if details:
        keys = [by] if by not in (None, "sensors") else []
        sections += [section for group in selection.groups for section in detail_sections(lake, group, keys)]
        # A foot's time in the air is a support phase too, so these are over all samples whatever the span.
        wholes = [group for axis in ("v", "ap") for group in select(lake, run, Filter(span="all", axis=axis)).groups]
        sections += [support_section(lake, group, keys) for group in wholes]
    return _framed(selection, sections)


def comparison(
    lake: Lake, run: str | None = None, *, span: str = "stance", details: bool = False, margin_bw: float | None = None
) -> list[Section]:
    """Which differences in vertical force hold up. `details` adds the other axes and every pair."""
    selection = _select(lake, run, span, every_axis=details)
    sections = []
    for group in selection.groups:
        sections += [_differences(group, details, margin_bw), *_anova(group, details)]
    return _framed(selection, sections)


def _select(lake: Lake, run: str | None, span: str, every_axis: bool) -> Selection:
    found = [select(lake, run, Filter(span=span))]
    if every_axis or not found[0].groups:
        found += [select(lake, run, Filter(span=span, axis=axis)) for axis in _AXES[1:]]
    groups = sorted((group for selection in found for group in selection.groups), key=lambda g: g.best.setting)
    return Selection(tuple(groups), found[0].unranked, None if groups else found[0].advice)


def _framed(selection: Selection, sections: list[Section]) -> list[Section]:
    """The answer first, and last what could not be ranked."""
    vertical = [group for group in selection.groups if group.where.axis == "v"]
    if selection.advice:
        sections = [Section("Nothing to report", (selection.advice,))]
    elif len(vertical) > 1:
        answers = tuple(line for group in vertical for line in (group.title, f"  {verdicts.lowest_error(group)}"))
        sections = [Section("In short", answers, notes=("These differ in their data: do not rank them.",)), *sections]
    if selection.unranked:
        alike: dict[str, list[str]] = {}
        for e, reason in selection.unranked:
            alike.setdefault(f"({e.cohort}, {e.target}): {reason}", []).append(e.label)
        sections.append(Section("Not ranked", tuple(f"- {', '.join(labels)} {why}" for why, labels in alike.items())))
    return sections


def _accuracy(lake: Lake, group: Group, by: str | None) -> Section:
    rows = accuracy(group, by)
    if by == "sensors":
        rows = rows.sort("devices", "sensors", "rank")
    fields = [figure("RMSE BW", "rmse_bw"), bounds("95 % interval", "rmse_bw_low", "rmse_bw_high")]
    fields += [figure("NRMSE %", "nrmse_pct", 1), figure("R²", "r2", 2)]
    if by is None:
        answer = [verdicts.lowest_error(group), *verdicts.unaided(group), *verdicts.losses(group)]
        fields += [figure("covered %", "coverage_pct", 0)]
    elif by == "sensors":
        answer = [verdicts.lowest_error(group), *verdicts.sensor_advice(group)]
        fields += [figure("devices", "devices", 0)]
    else:
        answer = [verdicts.error_range(group, by)]
        fields += (
            [figure("covered %", "coverage_pct", 0), figure("width", "width_bw", 2)] if by == "subject" else [PEOPLE]
        )
    # The other axes have the same warnings, and nearly always the same samples.
    notes = [*warnings(group), *group.notes] if group.where.axis == "v" else group.notes
    notes += _own_samples(accuracy(group).filter(~pl.col("experiment").is_in([e.experiment for e in group.guests])))
    if group.where.axis == "v" and (departed := training(lake, group).filter(pl.col("notes").list.len() > 0)).height:
        notes.append(f"The data forced departures from {listed(sorted(set(departed['model'])))}: see --details.")
    title = group.title + (f", by {by.replace('_', ' ')}" if by else "")
    return by_experiment(title, rows, fields, keys=[by] if by else [], answer=answer, notes=notes)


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


def _differences(group: Group, every_pair: bool, margin_bw: float | None) -> Section:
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
    answer += [*verdicts.sensor_advice(group, margin_bw), *verdicts.losses(group)]
    notes = [*legend(experiments), *warnings(group), *group.notes]
    if rows["p"].is_not_null().any():
        notes.insert(
            0,
            f"RMSE in BW, paired on {counted(group.subjects, 'person')}; effect is Cohen's d_z. * marks p < {ALPHA} "
            f"after Holm's correction over all pairs of the block{'' if every_pair else ', which --details lists'}.",
        )
    table = columns(rows, [Field("A", a, numeric=False), Field("B, where it differs", b, numeric=False), *_TEST])
    return Section(group.title, tuple(answer), table, tuple(notes), breaks(rows, ["family"]))


def _anova(group: Group, every_pair: bool) -> Iterator[Section]:
    if (result := anova(group)) is None:
        return
    fields: Sequence[Field] = [
        text("effect", "effect"),
        figure("F", "f", 2),
        Field("df", lambda row: f"{row['df']}, {row['df_error']}"),
        *(figure("ε", "epsilon", 2), figure("partial η²", "partial_eta2", 2)),
        Field("p", lambda row: p_value(row["p_holm"])),
    ]
    clear = result.effects.filter(pl.col("p_holm") < ALPHA)["effect"].to_list()
    answer = f"RMSE depends on: {', '.join(clear)}." if clear else "No effect of model or sensors holds up."
    note = (
        f"Repeated measures over {listed(result.models, 20)} × {listed(result.sensors, 20)}; "
        "p after the corrections of Greenhouse–Geisser (ε) and Holm."
    )
    notes = (note, *anova_notes(group, result))
    yield Section(f"Two-way ANOVA. {group.title}", (answer,), columns(result.effects, fields), notes)
    rows = result.post_hoc if every_pair else result.post_hoc.filter(pl.col("a") == pl.col("a").first().over("factor"))
    if (rows := rows.filter(pl.col("factor").is_in(clear) | every_pair)).height:
        table = columns(rows, [text("A", "a"), text("B", "b"), *_TEST])
        yield Section("Post hoc tests, averaged over the other factor", (), table, (), breaks(rows, ["factor"]))
