"""Which differences in RMSE between a group's experiments hold up across its subjects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import UsageError
from kinelake.models.analysis.breakdowns import column_of
from kinelake.models.analysis.experiments import SENSORLESS, Experiment, baselines_of
from kinelake.models.analysis.groups import Group, member
from kinelake.models.analysis.inference import ALPHA, FEWEST_SUBJECTS, as_one_family, paired_tests, repeated_anova
from kinelake.models.analysis.pooling import subject_accuracy

Pair = tuple[Experiment, Experiment]


@dataclass(frozen=True)
class SensorChoice:
    """The `smallest` sensor set whose RMSE is within `margin_bw` of the `best`."""

    smallest: Experiment
    best: Experiment
    margin_bw: float
    difference_bw: float
    """Smallest minus best."""
    high_bw: float | None
    """The upper end of that difference's 95 % interval. Only if it is within the margin is the choice certain."""


@dataclass(frozen=True, eq=False)
class Anova:
    """The levels of the two factors, and a row of `effects` for each factor and their interaction."""

    models: tuple[str, ...]
    sensors: tuple[str, ...]
    effects: pl.DataFrame
    post_hoc: pl.DataFrame
    """Paired tests between the levels of each factor, averaged over the other. None holds unless its factor does."""


def differences(group: Group, pairs: Sequence[tuple[Experiment | str, Experiment | str]] | None = None) -> pl.DataFrame:
    """Paired t-tests of people's RMSE, with Holm's correction within each family.

    The families are all pairs of models on one sensor set, with their baselines, and all pairs of sensor sets under
    one model; `a` is the better of the two.

    Args:
        group: One of the groups that `select` gave.
        pairs: Experiments, ids or labels to test as one family instead.

    Returns:
        A row for each `family` and pair: the `difference` in BW (`a` minus `b`) with its 95 % interval from `low` to
        `high`, `effect_size`, `p`, `p_holm`, whether it `holds`, and the count of people in `a_better_in`.

    Example:
        >>> differences(group, [("kinenet on shank", "ridge on shank")])
    """
    rmse = _rmse_by_subject(group)
    chosen = {"chosen pairs": [(member(group, a), member(group, b)) for a, b in pairs or ()]}
    families = (dict(_families(group)) if pairs is None else chosen) or chosen
    return pl.concat(_tested(name, family, rmse, group.subjects) for name, family in families.items())


def differences_by(group: Group, a: Experiment, b: Experiment, by: str) -> pl.DataFrame:
    """One pair's test of `differences` in each `level` of a column. The levels are the family."""
    level = pl.col(column_of(by)).cast(pl.String)
    first, second = (pl.col("rmse_bw").filter(experiment=e.experiment).first() for e in (a, b))
    people = subject_accuracy(group, by).with_columns(level=level).sort(column_of(by))
    gaps = people.group_by("level", "subject", maintain_order=True).agg(gap=first - second)
    tests = pl.concat(
        paired_tests(own.select("gap").to_numpy()).with_columns(level=pl.lit(name))
        for (name,), own in gaps.group_by("level", maintain_order=True)
    )
    return as_one_family(tests)


def baseline_losses(group: Group) -> pl.DataFrame:
    """The methods that a baseline beats on equal terms.

    Args:
        group: One of the groups that `select` gave.

    Returns:
        The rows of `differences` in which a baseline (`a`) has a lower error than a method (`b`).
    """
    fair = [
        f"{baseline.experiment} {e.experiment}"
        for e in group.experiments
        if not e.baseline
        for baseline in baselines_of(e, group.experiments)
    ]
    pair = pl.concat_str("a", "b", separator=" ")
    lost = differences(group).filter(pair.is_in(fair), pl.col("difference") < 0)
    return lost.unique(["a", "b"], keep="first", maintain_order=True)


def smallest_sensor_sets(group: Group, margin_bw: float | None = None) -> list[SensorChoice]:
    """The fewest devices whose error is within a margin of the best.

    Args:
        group: One of the groups that `select` gave.
        margin_bw: The difference in RMSE that does not matter. By default the study's.

    Returns:
        One choice for each kind of help from the reference, since sensors alone cannot make up for it. A kind that was
        tried on one sensor set alone has none.
    """
    rmse = _rmse_by_subject(group)
    margin_bw = group.best.margin_bw if margin_bw is None else margin_bw
    if not margin_bw >= 0:
        raise UsageError(f"margin_bw cannot be {margin_bw}. Give a difference in RMSE of 0 BW or more.")
    sensing = [e for e in group.experiments if e.method != SENSORLESS]
    choices = []
    for informed_by in sorted({e.informed_by for e in sensing}):
        best, *others = alike = [e for e in sensing if e.informed_by == informed_by]
        if any(e.sensors != best.sensors for e in others):
            near = [e for e in alike if np.mean(rmse[e] - rmse[best]) <= margin_bw]
            smallest = min(near, key=lambda e: e.sensor_set.devices)
            test = paired_tests((rmse[smallest] - rmse[best])[:, None]).row(0, named=True)
            choices.append(SensorChoice(smallest, best, margin_bw, test["difference"], test["high"]))
    return choices


def fewer_sensors(group: Group, best: Experiment) -> pl.DataFrame:
    """What it costs to wear fewer devices than `best`, with as much help from the reference; the fewest first.

    For each count of `devices`, the best such `experiment`, and its paired RMSE minus that of `best` as in
    `differences`.
    """
    rmse = _rmse_by_subject(group)
    alike = [e for e in group.experiments if e.method != SENSORLESS and e.informed_by == best.informed_by]
    firsts = {e.sensor_set.devices: e for e in reversed(alike) if e.sensor_set.devices < best.sensor_set.devices}
    pairs = [(firsts[devices], best) for devices in sorted(firsts)]
    tests = _tested("fewer sensors", pairs, rmse, group.subjects)
    return tests.rename({"a": "experiment"}).with_columns(devices=pl.Series(sorted(firsts), dtype=pl.Int64))


def anova(group: Group) -> Anova | None:
    """A repeated-measures ANOVA of RMSE over model × sensor set, on the largest full grid of them.

    Args:
        group: One of the groups that `select` gave.

    Returns:
        The grid, its `effects` and the `post_hoc` tests; None without a 2 × 2 grid or with fewer than three people.
    """
    rmse = {(e.variant, e.sensors): values for e, values in _rmse_by_subject(group).items() if e.method != SENSORLESS}
    models, sensors = _largest_grid(list(rmse))
    if not models or group.subjects < FEWEST_SUBJECTS:
        return None
    cells = np.array([[rmse[model, worn] for worn in sensors] for model in models]).transpose(2, 0, 1)
    effects = repeated_anova(cells).insert_column(0, pl.Series("effect", ["model", "sensors", "model × sensors"]))
    post_hoc = [_between_levels("model", models, cells.mean(2)), _between_levels("sensors", sensors, cells.mean(1))]
    shown = pl.col("factor").is_in(effects.filter(pl.col("p_holm") < ALPHA)["effect"].to_list())
    return Anova(models, sensors, effects, pl.concat(post_hoc).with_columns(pl.col("holds") & shown))


def _rmse_by_subject(group: Group) -> dict[Experiment, Array]:
    rows = subject_accuracy(group).partition_by("experiment", as_dict=True)
    return {e: rows[e.experiment,]["rmse_bw"].to_numpy() for e in group.experiments}


def _families(group: Group) -> Iterator[tuple[str, list[Pair]]]:
    """Fixed by the design and never by the results, or the correction would be too mild."""
    ranked = group.experiments
    for sensors in dict.fromkeys(e.sensors for e in ranked):
        alike = {e for e in ranked if e.sensors == sensors}
        alike |= {baseline for e in alike if not e.baseline for baseline in baselines_of(e, ranked)}
        if len(alike) > 1:
            yield f"models on {sensors}", list(combinations((e for e in ranked if e in alike), 2))
    for variant in dict.fromkeys(e.variant for e in ranked if e.method != SENSORLESS):
        if pairs := list(combinations((e for e in ranked if e.variant == variant), 2)):
            yield f"sensors for {variant}", pairs


def _tested(family: str, pairs: list[Pair], rmse: dict[Experiment, Array], subjects: int) -> pl.DataFrame:
    names = pl.DataFrame(
        [(family, a.experiment, b.experiment, a.label, b.label) for a, b in pairs],
        schema=dict.fromkeys(("family", "a", "b", "a_label", "b_label"), pl.String),
        orient="row",
    )
    gaps = np.array([rmse[a] - rmse[b] for a, b in pairs]).reshape(len(pairs), subjects).T
    return names.hstack(paired_tests(gaps)).with_columns(a_better_in=pl.Series((gaps < 0).sum(axis=0)))


def _largest_grid(cells: list[tuple[str, str]]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    worn = {model: frozenset(s for m, s in cells if m == model) for model, _ in sorted(cells)}
    shared: set[frozenset[str]] = set()
    for sensors in worn.values():
        shared |= {sensors, *(sensors & other for other in shared)}
    grids = [(tuple(m for m in worn if sensors <= worn[m]), tuple(sorted(sensors))) for sensors in shared]
    full = sorted(grid for grid in grids if min(map(len, grid)) > 1)
    return max(full, key=lambda grid: len(grid[0]) * len(grid[1]), default=((), ()))


def _between_levels(factor: str, levels: tuple[str, ...], means: Array) -> pl.DataFrame:
    a, b = np.array(list(combinations(means.mean(axis=0).argsort(), 2))).T
    names = pl.DataFrame({"factor": factor, "a": [levels[i] for i in a], "b": [levels[i] for i in b]})
    return names.hstack(paired_tests(means[:, a] - means[:, b]))
