"""Where in the step an estimate is wrong: stance curves on a common time base, their bands and their components."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.models.analysis.breakdowns import broken_down, column_of
from kinelake.models.analysis.experiments import Experiment
from kinelake.models.analysis.groups import Group, member
from kinelake.models.analysis.inference import across_subjects, paired_tests
from kinelake.models.analysis.queries import Params, Queryable
from kinelake.models.analysis.samples import FOOT

STANCE_PCT = np.linspace(0, 100, 51)


@dataclass(frozen=True, eq=False)
class Curves:
    """One experiment's stances of one movement, as (stances, 51) in BW at `STANCE_PCT`; NaN where it abstains."""

    stances: pl.DataFrame
    """`subject`, `recording`, `side` and `stance` of each row."""
    measured: Array
    estimated: Array


@dataclass(frozen=True, eq=False)
class Components:
    """The result of `waveform_pca`, and how many `stances` it rests on."""

    tests: pl.DataFrame
    """For each `component`: `explained_pct`, where it weighs most, and the paired test of estimated minus measured."""
    loadings: pl.DataFrame
    """`component`, `stance_pct`, `loading`."""
    stances: int


def stance_curves(lake: Queryable, group: Group, experiment: Experiment | str | None = None) -> dict[str, Curves]:
    """One experiment's measured and estimated curves, with every whole stance brought to 51 points.

    Args:
        lake: The lake that holds the results.
        group: One of the groups that `select` gave.
        experiment: One of the group's, or its id or label. By default the best.

    Returns:
        The curves by movement, since a mean of walking and running is neither. The left foot's `ml` is mirrored, so
        that medial is positive.

    Example:
        >>> curve_bands(stance_curves(lake, group)["walk"])
    """
    bind = Params()
    rows = lake.sql(
        f"""SELECT subject, recording, side, stance, list(stance_pct) AS pct, list(reference_bw) AS measured,
                   list(estimate_bw) AS estimated
            FROM predictions SEMI JOIN {bind.feet(group.scores)} USING (recording, side)
            WHERE experiment = {bind(member(group, experiment).experiment)} AND axis = {bind(group.where.axis)}
              AND {bind.one_of("subject", group.scores["subject"].unique())} AND stance IS NOT NULL
            GROUP BY ALL HAVING count(estimate_bw) > 3""",
        bind,
    )
    rows = rows.join(group.scores.select("recording", "movement").unique(), on="recording")
    movements = rows.sort("movement", "recording", "stance").partition_by("movement", as_dict=True)
    return {str(movement): _curves(stances, group.where.axis) for (movement,), stances in movements.items()}


def curve_bands(curves: Curves) -> pl.DataFrame:
    """The typical curve and its spread.

    Args:
        curves: One movement's, from `stance_curves`.

    Returns:
        A row for each `curve` (measured, estimated, error) and `stance_pct`. `mean_bw` is over people, with its 95 %
        interval; `median_bw`, `p2_5_bw` and `p97_5_bw` are over stances.
    """
    unknown = np.isnan(curves.estimated)
    points = pl.DataFrame(
        {
            "subject": curves.stances["subject"].gather(np.repeat(np.arange(len(unknown)), len(STANCE_PCT))),
            "stance_pct": np.tile(STANCE_PCT, len(unknown)),
            "measured": curves.measured.ravel(),
            "estimated": curves.estimated.ravel(),
            "error": (curves.estimated - curves.measured).ravel(),
        }
    ).filter(~unknown.ravel())
    bands = []
    for curve in ("measured", "estimated", "error"):
        subjects = points.group_by("stance_pct", "subject").agg(mean_bw=pl.col(curve).mean())
        spread = points.group_by("stance_pct").agg(
            curve=pl.lit(curve),
            stances=pl.len(),
            median_bw=pl.col(curve).median(),
            p2_5_bw=pl.col(curve).quantile(0.025, "linear"),
            p97_5_bw=pl.col(curve).quantile(0.975, "linear"),
        )
        bands.append(
            spread.join(across_subjects(subjects, ["stance_pct"], ["mean_bw"]), on="stance_pct").sort("stance_pct")
        )
    return pl.concat(bands)


def curves_by(group: Group, curves: Curves, by: str) -> dict[str, Curves]:
    """The curves of each level of a column, in the levels' order."""
    feet = broken_down(group, group.scores, by).select(*FOOT, level=column_of(by)).unique()
    stances = curves.stances.with_row_index().join(feet, on=FOOT).sort("level", "index")
    return {
        str(level): Curves(curves.stances[rows], curves.measured[rows], curves.estimated[rows])
        for level, rows in stances.group_by("level", maintain_order=True).agg("index").rows()
    }


def waveform_pca(curves: Curves, variance: float = 0.8) -> Components | None:
    """Test whether the curves differ in shape, by principal components of the measured and estimated ones together.

    Only whole curves count. Scores are averaged by person before they are tested.

    Args:
        curves: One movement's, from `stance_curves`.
        variance: Components are kept until they explain this share of the variance.

    Returns:
        The components with their tests; None with fewer than two whole curves.
    """
    from sklearn.decomposition import PCA

    whole = np.isfinite(curves.estimated).all(axis=1)
    measured, estimated = curves.measured[whole], curves.estimated[whole]
    both = np.vstack([measured, estimated])
    if whole.sum() < 2 or not np.ptp(both, axis=0).any():
        return None
    pca = PCA(svd_solver="covariance_eigh").fit(both)
    kept = int(np.searchsorted(np.cumsum(pca.explained_variance_ratio_), variance)) + 1
    loadings = pca.components_[:kept]
    subject = curves.stances["subject"].to_numpy()[whole]
    gaps = np.array([(estimated - measured)[subject == name].mean(axis=0) for name in np.unique(subject)]) @ loadings.T
    numbers = np.arange(1, len(loadings) + 1)
    about = {
        "component": numbers,
        "explained_pct": 100 * pca.explained_variance_ratio_[:kept],
        "peak_stance_pct": STANCE_PCT[np.abs(loadings).argmax(axis=1)],
    }
    long = {
        "component": np.repeat(numbers, len(STANCE_PCT)),
        "stance_pct": np.tile(STANCE_PCT, len(loadings)),
        "loading": loadings.ravel(),
    }
    return Components(pl.DataFrame(about).hstack(paired_tests(gaps)), pl.DataFrame(long), int(whole.sum()))


def _curves(stances: pl.DataFrame, axis: str) -> Curves:
    # Laid end to end, 200 apart, all the stances are interpolated in one call.
    starts = 200.0 * np.arange(len(stances))
    samples = stances.select("pct", "measured", "estimated", start=starts).explode("pct", "measured", "estimated")
    samples = samples.select("measured", "estimated", at=pl.col("start") + pl.col("pct").cast(pl.Float64)).sort("at")
    first, last = (ends.to_numpy()[:, None] for ends in (stances["pct"].list.min(), stances["pct"].list.max()))
    at = starts[:, None] + np.clip(STANCE_PCT, first, last)
    sign = np.where((stances["side"] == "left").to_numpy() & (axis == "ml"), -1, 1)[:, None]
    measured, estimated = (
        sign * np.interp(at, samples["at"].to_numpy(), samples[name].to_numpy()) for name in ("measured", "estimated")
    )
    return Curves(stances.select("subject", "recording", "side", "stance"), measured, estimated)
