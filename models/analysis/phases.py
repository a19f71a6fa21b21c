"""Errors that need the samples themselves: by support phase, and the likeness of each stance's curves."""

import polars as pl

from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.models.analysis.breakdowns import By, breakdown
from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.inference import across_subjects
from kinelake.models.analysis.pooling import SITES, described, with_trials
from kinelake.models.analysis.queries import Params, Queryable
from kinelake.models.analysis.samples import FOOT, common_samples

SUPPORTS = ("overall", "single", "double", "other", "flight", "unknown")


def support_errors(lake: Queryable, group: Group, by: By = None) -> pl.DataFrame:
    """Errors by which feet are on the ground. The phases with this foot in the air need a group with span `all`.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.
        by: A column or several to break the figures down by, as for `accuracy`.

    Returns:
        A row for each experiment, value of `by` and `support`: `overall`, `single` (this foot alone), `double`,
        `other`, `flight` or `unknown`. It has `rmse_bw` on the group's axis and, for a model of all three axes,
        `vector_nkg`, the RMS length of the error vector.
    """
    keys, bind = breakdown(by), Params()
    axes = lake.sql(
        f"""SELECT experiment, recording, side, coalesce(support, 'unknown') AS support, axis,
                   count(*) AS n, sum((est - ref) * (est - ref)) AS squares
            FROM {common_samples(bind, group.scores, group.where, all_axes=True)} GROUP BY ALL""",
        bind,
    )
    own_axis = pl.col("axis") == group.where.axis
    whole = (pl.len() == 3) & (pl.col("n").n_unique() == 1)
    phases = axes.group_by("experiment", *FOOT, "support").agg(
        pl.col("n", "squares").filter(own_axis).sum(),
        vector_n=pl.when(whole).then(pl.col("n").first()),
        vector_squares=pl.when(whole).then(pl.col("squares").sum()),
    )
    phases = pl.concat([phases, phases.with_columns(support=pl.lit("overall"))]).filter(pl.col("n") > 0)
    cell = ["experiment", "support", *keys]
    subjects = (
        with_trials(phases, group, by)
        .group_by(*dict.fromkeys([*cell, "subject"]))
        .agg(
            pl.col("n").sum(),
            rmse_bw=(pl.col("squares").sum() / pl.col("n").sum()).sqrt(),
            vector_nkg=GRAVITY_MPS2 * (pl.col("vector_squares").sum() / pl.col("vector_n").sum()).sqrt().fill_nan(None),
        )
    )
    table = across_subjects(subjects, cell, ["rmse_bw", "vector_nkg"], pl.col("n").sum())
    return described(group, table.cast({"support": pl.Enum(SUPPORTS)}), [*keys, "support"])


def curve_similarity(lake: Queryable, group: Group, by: By = None) -> pl.DataFrame:
    """The coefficient of multiple correlation of each stance's two curves, averaged by person and over people.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.
        by: A column or several to break the figures down by, as for `accuracy`.

    Returns:
        A row for each experiment and value of `by`, with `cmc` and its 95 % interval. `undefined` counts the `stances`
        whose curves are too unlike to have one, which the mean cannot show.
    """
    keys, bind = breakdown(by), Params()
    stances = lake.sql(
        f"""SELECT experiment, recording, side, count(*) AS stances, count(cmc) AS defined, sum(cmc) AS total
            FROM (SELECT *, CASE WHEN overall > 0 AND apart <= overall THEN sqrt(1 - apart / overall) END AS cmc
                  FROM (SELECT experiment, recording, side, stance, avg((est - ref) * (est - ref)) / 2 AS apart,
                               (sum(est * est + ref * ref) - sum(est + ref) ** 2 / (2 * count(*)))
                               / (2 * count(*) - 1) AS overall
                        FROM {common_samples(bind, group.scores, group.where)}
                        WHERE stance IS NOT NULL GROUP BY experiment, recording, side, stance))
            GROUP BY ALL""",
        bind,
    )
    cell = ["experiment", *keys]
    stances = with_trials(stances, group, by)
    subjects = stances.group_by(*dict.fromkeys([*cell, "subject"])).agg(
        pl.col("stances", "defined").sum(), cmc=(pl.col("total").sum() / pl.col("defined").sum()).fill_nan(None)
    )
    undefined = (pl.col("stances") - pl.col("defined")).sum().alias("undefined")
    table = across_subjects(subjects, cell, ["cmc"], pl.col("stances").sum(), undefined)
    return described(group, table.join(stances.group_by(cell).agg(SITES), on=cell, nulls_equal=True), keys)
