"""The papers' analyses, as `report --details` prints them."""

from collections.abc import Iterator

import polars as pl

from kinelake.dashboards.blocks import Answer, Block, Heading, Notes, TableBlock
from kinelake.dashboards.blocks.fields import Field, bounds, figure, text
from kinelake.dashboards.text.tables import PEOPLE, SUPPORTS, by_experiment, digits_of
from kinelake.dashboards.text.verdicts import marked_label
from kinelake.lake.base.wording import interval, listed, number, p_value
from kinelake.lake.signals.outcomes import OUTCOMES
from kinelake.models.analysis.bland_altman import OUTCOME_AXES, agreement
from kinelake.models.analysis.breakdowns import breakdown, column_of
from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.phases import curve_similarity, support_errors
from kinelake.models.analysis.placements import placement_ranking
from kinelake.models.analysis.pooling import (
    accuracy,
    described,
    subject_accuracy,
    training,
    worst_recordings,
)
from kinelake.models.analysis.queries import Queryable
from kinelake.models.analysis.waveforms import Curves, curve_bands, stance_curves, waveform_pca

_RANKED_RECORDINGS = 500
_OWN = "* On its own data, having too few of those that the others share."


def details(lake: Queryable, group: Group, keys: list[str]) -> Iterator[Block]:
    """`keys` break down the measures, the outcomes and the support phases."""
    yield from _measures(lake, group, keys)
    yield from _intervals(group)
    yield from _outcomes(lake, group, keys)
    yield from _waveforms(lake, group)
    yield from _worst(group)
    if group.where.axis == "v":
        yield from _strikes(lake, group)
        yield from _training(lake, group)
        if not group.guests:
            yield from _placements(lake, group)


def support_phases(lake: Queryable, group: Group, keys: list[str]) -> Iterator[Block]:
    """The error vector for a group on a horizontal axis, whose experiments have all three; else the vertical error."""
    vertical = group.where.axis == "v"
    rows = support_errors(lake, group, keys)
    measure, digits = ("rmse_bw", 3) if vertical else ("vector_nkg", 2)
    index = ["experiment", *breakdown(keys)]
    phases = rows.pivot("support", index=index, values=measure)
    table = rows.filter(support="overall").join(phases, on=index, nulls_equal=True, maintain_order="left")
    shown = [name for name in SUPPORTS if name in phases.columns]
    fewest = rows.filter(pl.col("subjects") < pl.col("subjects").max().over(index))["support"].unique().sort()
    return by_experiment(
        f"{'RMSE in BW' if vertical else 'Error vector in N/kg, all three axes,'} by support phase. {group.title}",
        table,
        [*(figure(name, name, digits) for name in shown), PEOPLE],
        keys=keys,
        notes=[
            "; ".join(f"{name}: {SUPPORTS[name]}" for name in shown if SUPPORTS[name] != name) + ".",
            *([f"Not every person has: {', '.join(fewest)}."] if len(fewest) else []),
        ],
    )


def _measures(lake: Queryable, group: Group, keys: list[str]) -> Iterator[Block]:
    rows = _with_cmc(lake, group, keys).with_columns(mad_pct_bw=100 * pl.col("mae_bw"))
    fields = [
        figure("MAD %BW", "mad_pct_bw", 1),
        figure("MAD % range", "nmae_pct", 1),
        figure("RMSE z", "rmse_z"),
        figure("r", "r"),
        figure("CMC", "cmc"),
        Field("no CMC", lambda row: f"{row['undefined']} of {row['stances']}" if row["undefined"] else ""),
    ]
    return by_experiment(f"Further measures. {group.title}", rows, fields, keys=keys)


def _strikes(lake: Queryable, group: Group) -> Iterator[Block]:
    stated = (group.scores["strike_type"] != "unknown").any()
    keys = ["speed", "strike_type"] if stated else ["speed"]
    cell = ["experiment", *keys]
    peaks = agreement(lake, group, ["peak_v_bw"], keys).select(*cell, "mape_pct", peak_rmse_bw="rmse")
    rows = _with_cmc(lake, group, keys).join(peaks, on=cell, how="left", maintain_order="left")
    fields = [
        *(figure("CMC", "cmc"), figure("RMSE", "rmse_bw"), figure("peak RMSE", "peak_rmse_bw")),
        *(figure("peak MAPE %", "mape_pct", 1), PEOPLE),
    ]
    title = f"Curves and peaks by speed{' and strike type' if stated else ''}. {group.title}"
    return by_experiment(title, rows, fields, keys=keys)


def _with_cmc(lake: Queryable, group: Group, keys: list[str]) -> pl.DataFrame:
    cell = ["experiment", *map(column_of, keys)]
    cmc = curve_similarity(lake, group, keys).select(*cell, "cmc", "undefined", "stances")
    return accuracy(group, keys).join(cmc, on=cell, how="left", maintain_order="left")


def _intervals(group: Group) -> Iterator[Block]:
    rows = subject_accuracy(group).drop_nulls("coverage_pct").sort("rank", "subject")
    fields = [text("subject", "subject"), figure("covered %", "coverage_pct", 1), figure("width BW", "width_bw")]
    return by_experiment(f"Coverage of the 90 % intervals. {group.title}", rows, fields)


def _outcomes(lake: Queryable, group: Group, keys: list[str]) -> Iterator[Block]:
    names = [name for name in OUTCOMES if OUTCOME_AXES[name] == group.where.axis]
    if not names:
        return
    if group.scores["movement"].n_unique() > 1:
        # Limits that pool walking and running hold for neither.
        keys = list(dict.fromkeys([*keys, "movement"]))
    for (name,), rows in agreement(lake, group, names, keys).group_by("outcome", maintain_order=True):
        outcome, digits = OUTCOMES[str(name)], digits_of(str(name))
        fields = [
            figure("bias", "bias", digits),
            bounds("95 % limits", "limit_low", "limit_high", digits),
            figure("RMSE", "rmse", digits),
            *([] if outcome.unit.startswith("%") else [figure("MAPE %", "mape_pct", 1)]),
            Field("steps", lambda row: f"{row['steps']}{'' if row['common'] else '*'}"),
            PEOPLE,
            Field("missed %", lambda row: number(row["missing_pct"], 0) if row["missing_pct"] else ""),
        ]
        notes = [] if rows["common"].all() else [_OWN]
        if absent := [e.label for e in group.experiments if e.experiment not in rows["experiment"]]:
            notes.append(f"It cannot be read off the estimates of {listed(absent)}.")
        title = f"{outcome.label} in {outcome.unit}, estimated minus measured. {group.title}"
        yield from by_experiment(title, rows, fields, keys=keys, notes=notes)


def _waveforms(lake: Queryable, group: Group) -> Iterator[Block]:
    tests = []
    for experiment in group.experiments:
        if experiment.baseline and experiment != group.best:
            continue
        movements = stance_curves(lake, group, experiment)
        if experiment == group.best and movements:
            yield from _bands(group, movements)
        for movement, curves in movements.items():
            if components := waveform_pca(curves):
                names = {"experiment": pl.lit(experiment.experiment), "movement": pl.lit(movement)}
                tests.append(components.tests.with_columns(**names, stances=components.stances))
    if tests:
        fields = [
            *(figure("PC", "component", 0), figure("var. %", "explained_pct", 0), figure("at %", "peak_stance_pct", 0)),
            *(figure("effect", "effect_size", 2), Field("p", lambda row: p_value(row["p_holm"]))),
            *(figure("steps", "stances", 0), PEOPLE),
        ]
        note = (
            "Estimated against measured scores, paired by subject, on each experiment's own whole stances; p is "
            "Holm-corrected. `at` is where in stance the component weighs most."
        )
        rows = described(group, pl.concat(tests), ["movement"], "rank", "component")
        yield from by_experiment(f"Waveform components. {group.title}", rows, fields, keys=["movement"], notes=[note])


def _bands(group: Group, movements: dict[str, Curves]) -> Iterator[Block]:
    bands = pl.concat(curve_bands(curves).with_columns(movement=pl.lit(name)) for name, curves in movements.items())
    values = ["mean_bw", "mean_bw_low", "mean_bw_high", "median_bw", "p2_5_bw", "p97_5_bw"]
    rows = bands.filter(pl.col("stance_pct") % 10 == 0).pivot("curve", index=["movement", "stance_pct"], values=values)

    def band(curve: str) -> Field:
        return Field(
            curve,
            lambda row: "{} ({})".format(
                number(row[f"median_bw_{curve}"], 2), interval(row[f"p2_5_bw_{curve}"], row[f"p97_5_bw_{curve}"], 2)
            ),
        )

    fields = [text("movement", "movement"), figure("%", "stance_pct", 0), band("measured"), band("estimated")]
    fields += [
        figure("error", "mean_bw_error", 2),
        bounds("95 % interval", "mean_bw_low_error", "mean_bw_high_error", 2),
    ]
    answer = (
        f"{marked_label(group)}, in BW: the median stance with its 2.5–97.5 % band, and the mean error over people."
    )
    yield Heading(f"Through the stance. {group.title}")
    yield Answer(answer)
    yield TableBlock("stance-curves", rows, fields, grouped_by=["movement"])


def _worst(group: Group) -> Iterator[Block]:
    fields = [text(name, name) for name in ("recording", "side", "movement")]
    fields += [
        figure("RMSE BW", "rmse_bw"),
        figure("r", "r", 2),
        figure("samples", "n", 0),
        text("warnings", "warnings"),
    ]
    yield Heading(f"Worst recordings. {group.title}")
    yield Answer(f"Where {marked_label(group)} errs most.")
    yield TableBlock("worst-recordings", worst_recordings(group, limit=5), fields)


def _training(lake: Queryable, group: Group) -> Iterator[Block]:
    rows = training(lake, group)
    notes = rows.explode("notes").drop_nulls("notes").group_by("notes", maintain_order=True).agg("label")
    return by_experiment(
        f"Training. {group.title}",
        rows,
        [text("budget", "budget"), figure("folds", "folds", 0), figure("s per fold", "seconds_per_fold", 1)],
        notes=[f"{', '.join(labels)}: {note}" for note, labels in notes.iter_rows()],
    )


def _placements(lake: Queryable, group: Group) -> Iterator[Block]:
    fields = [
        *(text("placement", "placement"), figure("r", "r"), bounds("95 % interval", "r_low", "r_high"), PEOPLE),
        Field("trials", lambda row: f"{row['recordings']}{'' if row['common'] else '*'}"),
        Field("their mean (SD)", lambda row: f"{number(row['r_recordings'])} ({number(row['sd_recordings'])})"),
        figure("uncentred", "uncentred"),
    ]
    answer = "The largest |r| between resultant acceleration and force, over lags of up to 1 s. No model is involved."
    ranking = placement_ranking(lake, group, max_recordings=_RANKED_RECORDINGS)
    for (site,), rows in ranking.group_by("site", maintain_order=True):
        yield Heading(
            f"Placements at {site}, against the {group.best.target}" + "".join(f" [{m}]" for m in group.marks)
        )
        yield Answer(answer)
        yield TableBlock("placements", rows, fields)
        yield Notes([] if rows["common"].all() else [_OWN])
