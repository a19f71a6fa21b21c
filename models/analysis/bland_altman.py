"""How well the estimated outcomes of steps agree with the measured ones."""

from collections.abc import Sequence

import polars as pl

from kinelake.lake.signals.outcomes import OUTCOMES
from kinelake.models.analysis.breakdowns import By, breakdown
from kinelake.models.analysis.groups import Group
from kinelake.models.analysis.inference import FEWEST_SUBJECTS, across_subjects
from kinelake.models.analysis.pooling import SITES, described, ratio, with_trials
from kinelake.models.analysis.queries import Params, Queryable, check_choice
from kinelake.models.analysis.samples import on_common_items

_Z_95 = 1.959964
OUTCOME_AXES = dict.fromkeys(OUTCOMES, "v") | {"braking_peak_bw": "ap", "propulsive_peak_bw": "ap"}
"""The axis of the force that each outcome is read off."""


def step_outcomes(lake: Queryable, group: Group, outcomes: Sequence[str] = tuple(OUTCOMES)) -> pl.DataFrame:
    """The points of a Bland–Altman plot, on the stances that the experiments share.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.
        outcomes: Keys of `OUTCOMES`. By default all.

    Returns:
        `measured` and `estimated` for each experiment, stance and outcome. An experiment that has too few of the shared
        stances keeps its own, and `common` is then false. `missing_pct` is the share of the measured stances for which
        it has no estimate.
    """
    return _shared(_measured(lake, group, outcomes), ["experiment", "outcome"])


def agreement(lake: Queryable, group: Group, outcomes: Sequence[str] = tuple(OUTCOMES), by: By = None) -> pl.DataFrame:
    """How well the outcomes that are read off each step agree with the measured ones.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.
        outcomes: Keys of `OUTCOMES`. By default all.
        by: A column or several to break the figures down by, as for `accuracy`.

    Returns:
        A row for each experiment, outcome and value of `by`. In the outcome's unit it has `bias` (estimated minus
        measured), the 95 % limits of agreement `limit_low` and `limit_high`, and `rmse`; also `nrmse_pct` and
        `mape_pct`.

    Example:
        >>> agreement(lake, group, ["peak_v_bw"], by="movement")
    """
    keys = breakdown(by)
    cell = ["experiment", "outcome", *keys]
    steps = _shared(with_trials(_measured(lake, group, outcomes).drop("subject"), group, by), cell)
    about = steps.group_by(cell).agg(SITES, pl.col("common", "missing_pct").first())
    table = limits_of_agreement(steps, cell).join(about, on=cell, nulls_equal=True)
    return described(group, table.cast({"outcome": pl.Enum(list(OUTCOMES))}), ["outcome", *keys])


def limits_of_agreement(steps: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Bland and Altman's limits for many steps per person, from rows of `subject`, `measured` and `estimated`.

    The variance of one step's difference is that of the subjects' means plus (1 − mean(1/steps)) of the pooled
    variance within subjects, so that nobody counts for more by having walked further.
    """
    error = pl.col("estimated") - pl.col("measured")
    rmse = (error**2).mean().sqrt()
    subjects = steps.group_by(*dict.fromkeys([*keys, "subject"])).agg(
        steps=pl.len().cast(pl.Int64),
        measured=pl.col("measured").mean(),
        bias=error.mean(),
        squares=((error - error.mean()) ** 2).sum(),
        rmse=rmse,
        nrmse_pct=100 * ratio(rmse, pl.col("measured").max() - pl.col("measured").min()),
        mape_pct=100 * ratio(error.abs(), pl.col("measured").abs()).mean(),
    )
    within = ratio(pl.col("squares").sum(), (pl.col("steps") - 1).sum()).fill_null(0)
    sd = (pl.col("bias").var() + (1 - (1 / pl.col("steps")).mean()) * within).sqrt()
    table = across_subjects(
        subjects,
        keys,
        ["bias", "rmse", "nrmse_pct", "mape_pct"],
        pl.col("steps").sum(),
        pl.col("measured").mean(),
        pl.when(pl.len() >= FEWEST_SUBJECTS).then(sd).alias("sd"),
    )
    reach = _Z_95 * pl.col("sd")
    return table.with_columns(limit_low=pl.col("bias") - reach, limit_high=pl.col("bias") + reach)


def _measured(lake: Queryable, group: Group, outcomes: Sequence[str]) -> pl.DataFrame:
    for outcome in outcomes:
        check_choice("outcome", outcome, tuple(OUTCOMES))
    bind = Params()
    return lake.sql(
        f"""SELECT experiment, outcome, subject, recording, side, stance, measured, estimated
            FROM outcomes SEMI JOIN {bind.feet(group.scores)} USING (recording, side)
            WHERE {bind.one_of("experiment", (e.experiment for e in group.experiments))}
              AND {bind.one_of("outcome", outcomes)} AND measured IS NOT NULL
              AND NOT (outcome = 'contact_time_s' AND events = 'reference')""",
        bind,
    )


def _shared(steps: pl.DataFrame, cell: Sequence[str]) -> pl.DataFrame:
    steps = steps.with_columns(missing_pct=100 * pl.col("estimated").is_null().mean().over(cell))
    return on_common_items(steps.drop_nulls("estimated"), "experiment", ["recording", "stance"], within="outcome")
