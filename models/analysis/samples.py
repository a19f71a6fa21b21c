"""The samples that experiments have in common. Stored scores serve wherever they already agree."""

from collections.abc import Iterable

import polars as pl

from kinelake.models.analysis.queries import Filter, Params, Queryable

FOOT = ("recording", "side")
LEAST_SHARE = 0.8
"""What covers less than this share of the others' data stands apart, so that it does not shrink their figures."""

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
    experiments = stored["experiment"].n_unique()
    shared = stored.filter(pl.col("n") > 0).filter(pl.len().over(FOOT) == experiments)
    agreed = pl.col("samples_hash").n_unique().over(FOOT) == 1
    disputed = shared.filter(~agreed)
    if disputed.is_empty():
        return shared
    bind = Params()
    sums = lake.sql(
        f"""SELECT experiment, recording, side, {", ".join(f"{sql} AS {name}" for name, sql in _SUMS.items())}
            FROM {common_samples(bind, disputed, where)} GROUP BY ALL""",
        bind,
    )
    summed = disputed.drop(*_SUMS).join(sums, on=["experiment", *FOOT]).select(shared.columns)
    # Two releases may have seen different samples in one reference. Such a foot is left out, never scored unequally.
    summed = summed.filter(pl.len().over(*FOOT, "n") == experiments)
    return pl.concat([shared.filter(agreed), summed], how="vertical_relaxed").sort("experiment", *FOOT)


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
