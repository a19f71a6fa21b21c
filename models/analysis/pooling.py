"""Accuracy: errors pooled within each subject, then averaged over subjects."""

from collections.abc import Sequence

import polars as pl

from kinelake.models.analysis.breakdowns import By, breakdown, broken_down
from kinelake.models.analysis.experiments import Experiment
from kinelake.models.analysis.groups import Group, member
from kinelake.models.analysis.inference import across_subjects
from kinelake.models.analysis.queries import Params, Queryable
from kinelake.models.analysis.samples import FOOT

MEASURES = ("rmse_bw", "mae_bw", "nrmse_pct", "nmae_pct", "rmse_z", "r", "r2", "coverage_pct", "width_bw")
SITES = pl.col("site").unique().sort().str.join(", ").alias("sites")


def subject_accuracy(group: Group, by: By = None) -> pl.DataFrame:
    """Each person's errors, pooled over their common samples.

    Args:
        group: One of the groups that `select` gave.
        by: A column or several to break the figures down by, as for `accuracy`.

    Returns:
        A row for each experiment, value of `by` and `subject`, with the measures that `accuracy` averages.
    """
    keys = breakdown(by)
    return described(group, _pooled(broken_down(group, group.scores, by), [*keys, "subject"]), [*keys, "subject"])


def accuracy(group: Group, by: By = None) -> pl.DataFrame:
    """Each experiment's error: pooled within a person, then averaged over people.

    Args:
        group: One of the groups that `select` gave.
        by: A column or several to break the figures down by, such as `speed`, `movement`, `site` or `side`, or any
            column or attribute of the views `recordings` and `subjects`. Numbers with over ten values are cut into
            quartiles.

    Returns:
        A row for each experiment and value of `by`, best first. It has `rmse_bw`, `mae_bw`, `nrmse_pct`, `nmae_pct`,
        `rmse_z`, `r`, `r2`, `coverage_pct` and `width_bw`, each with its 95 % interval in `_low` and `_high`.
        `abstained_pct`, `own_rmse_bw` and `unfamiliar_pct` (the samples unlike the model's training data, where that
        was judged) are over all that the experiment was asked, not only the common samples.

    Example:
        >>> accuracy(group, by="movement").select("movement", "label", "rmse_bw", "subjects")
    """
    keys = breakdown(by)
    cell = ["experiment", *keys]
    scores, own_scores = (broken_down(group, rows, by) for rows in (group.scores, group.own_scores))
    means = across_subjects(_pooled(scores, [*keys, "subject"]), cell, MEASURES, pl.col("n").sum())
    sites = scores.group_by(cell).agg(SITES, recordings=pl.col("recording").n_unique())
    own = _pooled(own_scores, [*keys, "subject"]).group_by(cell).agg(own_rmse_bw=pl.col("rmse_bw").mean())
    abstained = own_scores.group_by(cell).agg(
        abstained_pct=100 * pl.col("n_abstained").sum() / (pl.col("n") + pl.col("n_abstained")).sum()
    )
    unfamiliar = (
        own_scores.group_by(*dict.fromkeys([*cell, "subject"]))
        .agg(
            unfamiliar_pct=100
            * ratio(pl.col("n_unfamiliar").sum(), pl.col("n").filter(pl.col("n_unfamiliar").is_not_null()).sum())
        )
        .group_by(cell)
        .agg(pl.col("unfamiliar_pct").mean())
    )
    for more in (sites, own, abstained, unfamiliar):
        means = means.join(more, on=cell, nulls_equal=True)
    return described(group, means, keys, "rmse_bw")


def worst_recordings(group: Group, experiment: Experiment | str | None = None, limit: int = 10) -> pl.DataFrame:
    """Where one experiment errs most, of all that it estimated.

    Args:
        group: One of the groups that `select` gave.
        experiment: One of the group's, or its id or label. By default the best.
        limit: The most rows to give.

    Returns:
        A row for each `recording` and `side`, with the measures of `accuracy` and the codes of the recording's
        `warnings`; the largest RMSE first.
    """
    scores = group.own_scores.filter(pl.col("experiment") == member(group, experiment).experiment)
    rows = _pooled(scores, ["recording", "side", "subject", "movement", "speed_mps"])
    worst = rows.sort("rmse_bw", descending=True, maintain_order=True).head(limit)
    return worst.join(recording_warnings(group), on="recording", how="left", maintain_order="left")


def recording_warnings(group: Group) -> pl.DataFrame:
    """The codes of the `warnings` of each `recording` that had any when the cohort froze it."""
    return group.recordings.filter(column="warnings").select("recording", warnings="value").drop_nulls()


def training(lake: Queryable, group: Group) -> pl.DataFrame:
    """What each experiment cost, and where the data made it depart from its method.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.

    Returns:
        A row for each experiment, with `budget`, `folds`, `seconds_per_fold` and `notes`.
    """
    bind = Params()
    folds = lake.sql(
        f"""SELECT experiment, any_value(budget) AS budget, count(*) AS folds, avg(seconds) AS seconds_per_fold,
                   list_sort(list_distinct(flatten(list(notes)))) AS notes
            FROM runs WHERE {bind.one_of("experiment", (e.experiment for e in group.experiments))}
             AND fold IS NOT NULL GROUP BY experiment""",
        bind,
    )
    return described(group, folds)


def described(group: Group, rows: pl.DataFrame, keys: Sequence[str] = (), *order: str) -> pl.DataFrame:
    """`rows` with each experiment's names and marks, sorted by `keys`, then `order`, then rank."""
    names = pl.DataFrame(
        {
            "experiment": e.experiment,
            "rank": rank,
            "label": e.label,
            "model": e.model,
            "name": e.name,
            "variant": e.variant,
            "sensors": e.sensors,
            "events": e.events,
            "devices": e.sensor_set.devices,
            "baseline": e.baseline,
            "marks": ", ".join(group.marks_of(e)),
        }
        for rank, e in enumerate(group.experiments, 1)
    )
    return names.join(rows, on="experiment").sort(*dict.fromkeys([*keys, *order, "rank"]), nulls_last=True)


def with_trials(rows: pl.DataFrame, group: Group, by: By) -> pl.DataFrame:
    """`rows` of recordings and sides, with their site, their subject and the columns of a breakdown."""
    feet = broken_down(group, group.scores.unique(FOOT), by)
    return rows.join(feet.select(*dict.fromkeys([*FOOT, "site", "subject", *breakdown(by)])), on=FOOT)


def ratio(above: pl.Expr, below: pl.Expr) -> pl.Expr:
    """Null where there is nothing to divide by."""
    return pl.when(below > 1e-12).then(above / below)


def _pooled(scores: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    cell = list(dict.fromkeys(["experiment", *keys]))
    sums = (
        scores.filter(pl.col("n") > 0)
        .group_by(cell, maintain_order=True)
        .agg(
            pl.col("^sum_.*$", "n", "n_interval", "n_covered").sum(),
            *([] if "site" in cell else [pl.col("site").min()]),
            range_bw=pl.col("max_ref_bw").max() - pl.col("min_ref_bw").min(),
        )
    )

    def mean(name: str) -> pl.Expr:
        return pl.col(f"sum_{name}") / pl.col("n")

    mse, var_ref, var_est = mean("sq_error"), mean("sq_ref") - mean("ref") ** 2, mean("sq_est") - mean("est") ** 2
    covariance = mean("ref_est") - mean("ref") * mean("est")
    return sums.select(
        *dict.fromkeys([*cell, "site", "n"]),
        rmse_bw=mse.sqrt(),
        mae_bw=mean("abs_error"),
        nrmse_pct=100 * ratio(mse.sqrt(), pl.col("range_bw")),
        nmae_pct=100 * ratio(mean("abs_error"), pl.col("range_bw")),
        rmse_z=ratio(mse, var_ref).sqrt(),
        r=pl.when(pl.min_horizontal(var_ref, var_est) > 1e-12).then(covariance / (var_ref * var_est).sqrt()),
        r2=1 - ratio(mse, var_ref),
        coverage_pct=100 * ratio(pl.col("n_covered"), pl.col("n_interval")),
        width_bw=ratio(pl.col("sum_width_bw"), pl.col("n_interval")),
    )
