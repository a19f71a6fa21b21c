"""Predictions as the lake's files: one row for each sample and axis."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from kinelake.lake.base.locations import Location
from kinelake.lake.recording import Side, Trial
from kinelake.lake.store import delta
from kinelake.lake.store.parquet import flags, labels, numbers, write_sample_parts
from kinelake.lake.store.schema import DataFile
from kinelake.lake.store.tables import PREDICTIONS
from kinelake.models.contract import AXES
from kinelake.models.scoring import SUPPORTS, Comparison

_SAMPLES_AT_ONCE = 100_000


class ScoredFoot(NamedTuple):
    trial: Trial
    side: Side
    comparison: Comparison


def write_predictions(
    root: Location, experiment: str, fold: int, revision: str, feet: Iterable[ScoredFoot]
) -> list[DataFile]:
    """One file of all the feet, or in a lake whose predictions are by person, one for each person and task in turn."""
    partition = delta.load(root, PREDICTIONS).metadata().partition_columns

    def same(foot: ScoredFoot) -> dict[str, str]:
        of_trial = {name: getattr(foot.trial, name) for name in partition if name != "experiment"}
        return {"experiment": experiment, "revision": revision, **of_trial}

    referenced = (foot for foot in feet if np.isfinite(foot.comparison.reference_bw).any())
    return [
        write_sample_parts(root, PREDICTIONS, partition, values, _parts(fold, alike))
        for values, alike in groupby(referenced, same)
    ]


def _parts(fold: int, feet: Iterable[ScoredFoot]) -> Iterator[dict[str, pa.Array]]:
    """Each is of one axis, so that a query on one skips the others' row groups."""
    for batch in _batches(feet):
        samples = [_samples(foot.comparison) for foot in batch]
        joined = {name: np.concatenate([each[name] for each in samples]) for name in samples[0]}
        which = np.repeat(np.arange(len(batch)), [len(each["t_s"]) for each in samples])
        for axis, known in enumerate(np.isfinite(joined["reference_bw"]).T):
            if known.any():
                rows = {name: each[known, axis] if each.ndim > 1 else each[known] for name, each in joined.items()}
                yield _columns(fold, axis, batch, which[known], rows)


def _batches(feet: Iterable[ScoredFoot]) -> Iterator[list[ScoredFoot]]:
    batch, samples = [], 0
    for foot in feet:
        batch.append(foot)
        if (samples := samples + len(foot.comparison.t_s)) >= _SAMPLES_AT_ONCE:
            yield batch
            batch, samples = [], 0
    if batch:
        yield batch


def _samples(comparison: Comparison) -> dict[str, np.ndarray]:
    t_s = comparison.t_s
    stance, stance_pct = np.zeros(len(t_s), np.int64), np.full(len(t_s), np.nan)
    for number, (start_s, end_s) in comparison.stances.items():
        inside = slice(np.searchsorted(t_s, start_s), np.searchsorted(t_s, end_s, "right"))
        stance[inside], stance_pct[inside] = number, 100 * (t_s[inside] - start_s) / (end_s - start_s)
    as_they_are = ("t_s", "in_stance", "support", "reference_bw", "estimate_bw", "lower_bw", "upper_bw")
    return {"stance": stance, "stance_pct": stance_pct} | {name: getattr(comparison, name) for name in as_they_are}


def _columns(
    fold: int, axis: int, feet: Sequence[ScoredFoot], which: np.ndarray, rows: dict[str, np.ndarray]
) -> dict[str, pa.Array]:
    """`which` says of each row which of the feet it belongs to."""
    return {
        **{name: numbers(values) for name, values in rows.items() if name.endswith(("_bw", "_pct"))},
        **{
            name: labels([getattr(foot.trial, name) for foot in feet], which)
            for name in ("subject", "task", "recording")
        },
        "fold": numbers(np.full(len(which), fold), np.int64),
        "side": labels([foot.side for foot in feet], which),
        "t_s": numbers(rows["t_s"], np.float64),
        "axis": labels([AXES[axis]], np.zeros(len(which), np.int32)),
        "in_stance": flags(rows["in_stance"].astype(bool)),
        "stance": numbers(rows["stance"], np.int64, rows["stance"] > 0),
        "support": labels(SUPPORTS, rows["support"].astype(np.int32)),
    }
