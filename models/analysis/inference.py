"""Intervals and tests over subjects.

The distributions come from `scipy.special`, since importing `scipy.stats` would add a second to every report.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array

FEWEST_SUBJECTS = 3
ALPHA = 0.05
_NOT_NEGATIVE = ("rmse_bw", "mae_bw", "nrmse_pct", "nmae_pct", "rmse_z", "width_bw", "vector_nkg", "rmse", "mape_pct")
_POSSIBLE = dict.fromkeys(_NOT_NEGATIVE, (0, None)) | {
    "r": (-1, 1),
    "r2": (None, 1),
    "cmc": (0, 1),
    "coverage_pct": (0, 100),
}
"""The range of each measure that has one. Student's interval knows nothing of it, and is cut there."""


def t_critical(subjects: Array) -> Array:
    """The factor of a 95 % interval; NaN with too few subjects."""
    from scipy.special import stdtrit

    return np.where(subjects >= FEWEST_SUBJECTS, stdtrit(np.maximum(subjects - 1, 1), 1 - ALPHA / 2), np.nan)


def across_subjects(rows: pl.DataFrame, keys: Sequence[str], measures: Sequence[str], *extra: pl.Expr) -> pl.DataFrame:
    """From one row per subject and key: each measure's mean, with `<measure>_low` and `_high`, and `subjects`."""
    means = rows.group_by(keys, maintain_order=True).agg(
        pl.len().cast(pl.Int64).alias("subjects"),
        *extra,
        pl.col(measures).mean(),
        pl.col(measures).std().name.suffix("_low"),
        pl.col(measures).count().name.suffix("_high"),
    )
    for name in measures:
        sd, n = (means[f"{name}_{end}"].cast(pl.Float64).to_numpy() for end in ("low", "high"))
        half = pl.Series(t_critical(n) * sd / np.sqrt(np.maximum(n, 1)), nan_to_null=True)
        ends = {f"{name}_low": pl.col(name) - half, f"{name}_high": pl.col(name) + half}
        means = means.with_columns(**{key: end.clip(*_POSSIBLE.get(name, ())) for key, end in ends.items()})
    return means


def paired_tests(differences: Array) -> pl.DataFrame:
    """One family of paired t-tests, from (subjects, tests) differences. `effect_size` is Cohen's d_z."""
    from scipy.special import stdtr

    subjects, tests = differences.shape
    mean = differences.mean(axis=0)
    half = effect = p = np.full(tests, np.nan)
    if subjects >= FEWEST_SUBJECTS:
        sd = differences.std(axis=0, ddof=1)
        half = t_critical(np.array(subjects, float)) * sd / np.sqrt(subjects)
        # Two results that differ by rounding alone are the same result, however regular the rounding is.
        differs = np.abs(differences).max(axis=0) > 1e-9
        effect = np.where(differs, mean / np.maximum(sd, 1e-12), 0.0)
        p = 2 * stdtr(subjects - 1, -np.abs(effect) * np.sqrt(subjects))
    columns = {"difference": mean, "low": mean - half, "high": mean + half, "effect_size": effect, "p": p}
    return as_one_family(pl.DataFrame({"subjects": np.full(tests, subjects), **columns}, nan_to_null=True))


def as_one_family(tests: pl.DataFrame) -> pl.DataFrame:
    """With each `p` corrected for all these rows as `p_holm`, and whether it then `holds`."""
    tests = tests.with_columns(p_holm=pl.Series(holm(tests["p"].to_numpy()), nan_to_null=True))
    return tests.with_columns(holds=(pl.col("p_holm") < ALPHA).fill_null(False))


def holm(p: Array) -> Array:
    """Holm's step-down correction of one family."""
    # statsmodels' own runs the garbage collector on every call, which costs a page of many families seconds.
    order = np.argsort(p)
    corrected = np.empty(len(p))
    corrected[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)), 1)
    return corrected


def repeated_anova(cells: Array) -> pl.DataFrame:
    """Two-way ANOVA of (subjects, a, b) with both factors within subjects: rows for a, b and their interaction.

    It goes by orthonormal contrasts, which also give the Greenhouse–Geisser correction that statsmodels lacks.
    """
    from scipy.linalg import helmert
    from scipy.special import fdtrc

    subjects, *levels = cells.shape
    (mean_a, within_a), (mean_b, within_b) = (np.split(helmert(k, full=True), [1]) for k in levels)
    rows = []
    for contrasts in (np.kron(within_a, mean_b), np.kron(mean_a, within_b), np.kron(within_a, within_b)):
        scores = cells.reshape(subjects, -1) @ contrasts.T
        covariance = np.atleast_2d(np.cov(scores, rowvar=False))
        effect, error = subjects * np.sum(scores.mean(axis=0) ** 2), (subjects - 1) * np.trace(covariance)
        df, df_error = len(contrasts), len(contrasts) * (subjects - 1)
        f = epsilon = share = np.nan
        if error > 1e-18:
            f, share = effect / df / (error / df_error), effect / (effect + error)
            epsilon = np.trace(covariance) ** 2 / (df * np.sum(covariance**2))
        p = fdtrc(df * epsilon, df_error * epsilon, f)
        rows.append({"f": f, "df": df, "df_error": df_error, "epsilon": epsilon, "partial_eta2": share, "p": p})
    table = pl.DataFrame(rows)
    return table.with_columns(p_holm=holm(table["p"].to_numpy())).fill_nan(None)
