"""Statistical parametric mapping: a t-test at each instant of stance, with one threshold for the whole curve.

The threshold is that of random field theory, which takes the smoothness of the residuals into account. Each person's
curves are averaged first, since their stances are not independent of each other.
"""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted
from kinelake.lake.signals.runs import runs
from kinelake.models.analysis.inference import ALPHA, FEWEST_SUBJECTS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_CLUSTER = ("start_pct", "end_pct", "peak_pct", "difference", "p")
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class TMap:
    """The result of `spm`. Differences are the first curves less the second."""

    stance_pct: Array
    difference: Array
    """The mean over people."""
    t: Array
    """NaN where people do not vary."""
    threshold: float
    """If the curves were alike, the size of `t` would pass it anywhere with a chance of `alpha`."""
    clusters: pl.DataFrame
    """Each stretch beyond the threshold: `start_pct`, `end_pct`, and the place, `difference` and `p` of its largest
    `t`. The `p` is two-sided, and corrected for the whole curve."""
    subjects: int
    paired: bool


def spm(
    first: "ArrayLike",
    second: "ArrayLike",
    subjects: "ArrayLike",
    second_subjects: "ArrayLike | None" = None,
    *,
    alpha: float = ALPHA,
) -> TMap:
    """Where in stance two sets of curves differ, by person.

    The test is paired if the two sets are of the same people, and is Student's two-sample test if they share nobody.

    Args:
        first: (stances, instants), evenly from initial contact to toe-off. A curve with a NaN is left out.
        second: Likewise.
        subjects: Whose each row of `first` is.
        second_subjects: Whose each row of `second` is. Leave it out if the two are the same stances, row by row.
        alpha: The chance of finding a difference anywhere when there is none.

    Returns:
        The t at each instant, its threshold, and the stretches that pass it.

    Example:
        >>> curves = stance_curves(lake, group)["walk"]
        >>> spm(curves.estimated, curves.measured, curves.stances["subject"]).clusters
    """
    if not 0 < alpha < 1:
        raise UsageError(f"alpha is {alpha}, but must lie between 0 and 1.")
    one, other = np.asarray(first, float), np.asarray(second, float)
    names = np.asarray(subjects)
    other_names = names if second_subjects is None else np.asarray(second_subjects)
    fitting = one.ndim == other.ndim == 2 and one.shape[1] == other.shape[1] > 1
    if not fitting or (names.shape, other_names.shape) != (one.shape[:1], other.shape[:1]):
        raise UsageError(
            f"The curves have the shapes {one.shape} and {other.shape}, for {names.size} and {other_names.size} "
            "subjects. Give (stances, instants) of one axis, such as force_bw[:, :, 2], and a subject for each row."
        )
    if second_subjects is None:  # A stance that one set lacks must leave the other too.
        one, other = one + 0 * other, other + 0 * one
    groups = _groups(_by_person(one, names), _by_person(other, other_names))
    if min(map(len, groups)) < FEWEST_SUBJECTS:
        raise UsageError(f"There are too few people with whole curves to test: it takes {FEWEST_SUBJECTS} a side.")
    return _t_map(groups, alpha)


def _by_person(curves: Array, subjects: Array) -> dict[str, Array]:
    whole = np.isfinite(curves).all(axis=1)
    return {name: curves[whole & (subjects == name)].mean(axis=0) for name in np.unique(subjects[whole])}


def _groups(first: dict[str, Array], second: dict[str, Array]) -> list[Array]:
    """Each person's difference, or else the two groups' curves."""
    if not (shared := sorted(first.keys() & second.keys())):
        return [np.array(list(group.values())) for group in (first, second)]
    if alone := first.keys() ^ second.keys():
        warnings.warn(f"The test is paired, so it leaves out {counted(len(alone), 'person')} in one set.", stacklevel=3)
    return [np.array([first[name] - second[name] for name in shared])]


def _t_map(groups: list[Array], alpha: float) -> TMap:
    difference = groups[0].mean(axis=0) - sum(group.mean(axis=0) for group in groups[1:])
    residuals = np.vstack([group - group.mean(axis=0) for group in groups])
    df = len(residuals) - len(groups)
    sd = np.sqrt((residuals**2).sum(axis=0) / df)
    t = difference / np.where(sd > _ROUNDING, sd, np.nan) / np.sqrt(sum(1 / len(group) for group in groups))
    field = _Field(df, len(t), _roughness(residuals, sd > _ROUNDING))
    threshold, stance_pct = field.threshold(alpha), np.linspace(0, 100, len(t))
    clusters = []
    for rows in sorted([*runs(t > threshold), *runs(t < -threshold)], key=lambda rows: rows.start):
        peak = rows.start + np.abs(t[rows]).argmax()
        clusters.append((*stance_pct[[rows.start, rows.stop - 1, peak]], difference[peak], field.p(abs(t[peak]))))
    table = pl.DataFrame(clusters, schema=dict.fromkeys(_CLUSTER, pl.Float64), orient="row")
    return TMap(stance_pct, difference, t, threshold, table, len(residuals), paired=len(groups) == 1)


def _roughness(residuals: Array, varies: Mask) -> float:
    """The residuals' slope against their size, summed along the curve: its resels times √(4 ln 2)."""
    slopes = np.linalg.norm(np.gradient(residuals, axis=1)[:, varies], axis=0)
    ratios = slopes / np.linalg.norm(residuals[:, varies], axis=0)
    return float(ratios.mean() * (len(varies) - 1)) if varies.any() else 0.0


@dataclass(frozen=True)
class _Field:
    """A smooth curve of t values where there is no difference."""

    df: int
    instants: int
    roughness: float

    def p(self, t: float) -> float:
        """The chance that its size passes `t` anywhere. For a rough curve Bonferroni's bound is the tighter one."""
        from scipy.special import stdtr

        at_one_instant = float(stdtr(self.df, -t))
        upcrossings = self.roughness / (2 * np.pi) * (1 + t**2 / self.df) ** (-(self.df - 1) / 2)
        either = min(-np.expm1(-at_one_instant - upcrossings), self.instants * at_one_instant)
        return 2 * float(max(either, at_one_instant))

    def threshold(self, alpha: float) -> float:
        from scipy.optimize import brentq
        from scipy.special import stdtrit

        bonferroni = -stdtrit(self.df, alpha / 2 / self.instants)
        return float(brentq(lambda t: self.p(t) - alpha, 0, 2 * bonferroni))
