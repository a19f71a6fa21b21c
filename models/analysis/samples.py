"""The samples that experiments have in common. They are read only where no stored sums will serve."""

from collections.abc import Iterable

import polars as pl

from kinelake.models.analysis.queries import Filter, Params, Queryable

FOOT = ("recording", "side")
LEAST_SHARE = 0.8
"""What covers less than this share of the others' data stands apart, so that it does not shrink their figures."""

_SCORE = ("experiment", *FOOT)
_KEPT_BY = (*_SCORE, "own_sq_error", "rivals")
_SUMS = {
    "n": "count(*)",
    "sum_sq_error": "sum((est - ref) * (est - ref))",
    "sum_abs_error": "sum(abs(est - ref))",
    "sum_ref": "sum(ref)",
    "sum_est": "sum(est)",
    "sum_sq_ref": "sum(ref * ref)",
    "sum_sq_est": "sum(est * est)",
    "sum_ref_est": "sum(ref * est)",
    "min_ref_bw": "min(ref)",
    "max_ref_bw": "max(ref)",
    "n_interval": "count(upper_bw - lower_bw)",
    "n_covered": "count(CASE WHEN upper_bw - lower_bw IS NOT NULL AND ref BETWEEN lower_bw AND upper_bw THEN 1 END)",
    "sum_width_bw": "coalesce(sum(upper_bw - lower_bw), 0)",
}


def stored_scores(lake: Queryable, experiments: Iterable[str], where: Filter) -> pl.DataFrame:
    """The experiments' rows of `scores` that the filter keeps, with the revision that the cohort froze as `pinned`."""
    bind = Params()
    # Each group fills in its own speed bins. Their places are held here, so that newer columns follow them.
    return lake.sql(
        f"""SELECT experiment, site, subject, recording, side, movement, speed_mps, synthetic, force_aligned, pinned,
                   coalesce(strike_type, 'unknown') AS strike_type, n_abstained, samples_hash, {", ".join(_SUMS)},
                   NULL::DOUBLE AS speed_from_mps, NULL::VARCHAR AS speed, n_unfamiliar
            FROM scores
            LEFT JOIN (SELECT cohort, cohort_version, recording, pinned FROM published.cohorts)
            USING (cohort, cohort_version, recording)
            LEFT JOIN (SELECT revision AS pinned, attributes['strike_type'] AS strike_type FROM stored.recordings)
            USING (pinned)
            WHERE {bind.one_of("experiment", experiments)} AND {bind.trials(where)}
              AND span = {bind(where.span)} AND axis = {bind(where.axis)}
            ORDER BY experiment, recording, side""",
        bind,
    )


def common_scores(lake: Queryable, stored: pl.DataFrame, where: Filter) -> pl.DataFrame:
    """`stored`, summed again over the samples that every one of its experiments estimated."""
    agreed, disputed = _by_agreement(stored)
    if disputed.is_empty():
        return agreed
    sums = _kept_sums(lake, disputed, where)
    if len(sums) < len(disputed):
        sums = _sums_of_samples(lake, disputed, where)
    summed = disputed.drop(*_SUMS).join(sums.drop_nulls("n"), on=_SCORE).select(stored.columns)
    # Two releases may have seen different samples in one reference. Such a foot is left out, never scored unequally.
    summed = summed.filter(pl.len().over(*FOOT, "n") == stored["experiment"].n_unique())
    return pl.concat([agreed, summed], how="vertical_relaxed").sort(_SCORE)


def sums_to_keep(stored: pl.DataFrame, common: pl.DataFrame, where: Filter) -> pl.DataFrame:
    """The rows for the table `common_scores` with which `common_scores(stored)` gives `common`, reading no sample."""
    disputed = _by_agreement(stored)[1].select(*_KEPT_BY, "subject", span=pl.lit(where.span), axis=pl.lit(where.axis))
    return disputed.join(common.select(*_SCORE, *_SUMS), on=_SCORE, how="left")


def _by_agreement(stored: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Of the feet that all the experiments have: those in which they estimated the same samples, and the others."""
    shared = stored.filter(pl.col("n") > 0).filter(pl.len().over(FOOT) == stored["experiment"].n_unique())
    agreed = pl.col("samples_hash").n_unique().over(FOOT) == 1
    rivals = pl.col("samples_hash").unique().sort().cast(pl.String).str.join(" ").over(FOOT)
    return shared.filter(agreed), shared.filter(~agreed).with_columns(own_sq_error="sum_sq_error", rivals=rivals)


def _kept_sums(lake: Queryable, disputed: pl.DataFrame, where: Filter) -> pl.DataFrame:
    """A row is found by all that its sums depend on, so none can be out of date, and any filter can use it."""
    bind = Params()
    kept = lake.sql(
        f"""SELECT {", ".join([*_KEPT_BY, *_SUMS])} FROM published.common_scores
            WHERE {bind.one_of("experiment", disputed["experiment"].unique())}
              AND span = {bind(where.span)} AND axis = {bind(where.axis)}""",
        bind,
    )
    return kept.join(disputed, on=_KEPT_BY, how="semi").select(*_SCORE, *_SUMS)


def _sums_of_samples(lake: Queryable, disputed: pl.DataFrame, where: Filter) -> pl.DataFrame:
    bind = Params()
    return lake.sql(
        f"""SELECT experiment, recording, side, {", ".join(f"{sql} AS {name}" for name, sql in _SUMS.items())}
            FROM {common_samples(bind, disputed, where)} GROUP BY ALL""",
        bind,
    )


def common_samples(bind: Params, scores: pl.DataFrame, where: Filter, *, all_axes: bool = False) -> str:
    """A subquery: `predictions` at the instants that all the experiments of `scores` estimated.

    It holds all recordings of their subjects. Choosing recordings is far cheaper once the samples are summed.
    """
    asked = f"""{bind.one_of("subject", scores["subject"].unique())}
                AND {"in_stance" if where.span == "stance" else "true"}"""
    axis = f"axis = '{where.axis}'"
    shared = ""
    # The reference fixes the rows, so experiments differ only in where they abstain. Of those that abstain alike, one
    # speaks for all.
    abstaining = scores.filter(pl.col("n_abstained").sum().over("experiment") > 0).sort("experiment", *FOOT)
    hashes = abstaining.group_by("experiment", maintain_order=True).agg("samples_hash")
    if witnesses := {tuple(signature): experiment for experiment, signature in hashes.iter_rows()}:
        shared = f"""ANTI JOIN (SELECT DISTINCT recording, side, t_s FROM predictions
                                WHERE {bind.one_of("experiment", witnesses.values())} AND {asked} AND {axis}
                                  AND estimate_bw IS NULL) USING (recording, side, t_s)"""
    return f"""(SELECT *, reference_bw::DOUBLE AS ref, estimate_bw::DOUBLE AS est FROM predictions {shared}
                WHERE {bind.one_of("experiment", scores["experiment"].unique())} AND {asked}
                  AND {"true" if all_axes else axis} AND estimate_bw IS NOT NULL)"""


def on_common_items(rows: pl.DataFrame, rival: str, item: list[str], within: str) -> pl.DataFrame:
    """Keep the items that all rivals have. A rival with too few keeps its own, and has `common` false."""
    count = pl.len().over(within, rival)
    rows = rows.with_columns(common=count).with_columns(
        common=pl.col("common") >= LEAST_SHARE * pl.col("common").max().over(within)
    )
    rivals = pl.col(rival).filter("common").n_unique().over(within)
    return rows.filter(~pl.col("common") | (pl.col("common").sum().over(within, *item) == rivals))
