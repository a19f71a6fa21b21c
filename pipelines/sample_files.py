"""Predictions as the lake's files: one row for each sample and axis."""

from collections.abc import Sequence

import numpy as np

from kinelake.lake.base.locations import Location
from kinelake.lake.recording import Side, Trial
from kinelake.lake.store import tables
from kinelake.lake.store.parquet import flags, labels, numbers, write_samples
from kinelake.lake.store.schema import DataFile
from kinelake.models.contract import AXES
from kinelake.models.scoring import SUPPORTS, Comparison


def write_predictions(
    root: Location, experiment: str, fold: int, revision: str, compared: Sequence[tuple[Trial, Side, Comparison]]
) -> list[DataFile]:
    """The feet of one subject's recordings of one task, as one file."""
    parts = [_prediction_columns(comparison) for _, _, comparison in compared]
    which = np.repeat(np.arange(len(parts)), [len(part["t_s"]) for part in parts])
    if not len(which):
        return []
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    trial = compared[0][0]
    same = {"experiment": experiment, "subject": trial.subject, "task": trial.task, "revision": revision}
    columns = {name: numbers(values) for name, values in joined.items() if name.endswith(("_bw", "_pct"))} | {
        "fold": numbers(np.full(len(which), fold), np.int64),
        "recording": labels([trial.recording for trial, _, _ in compared], which),
        "side": labels([side for _, side, _ in compared], which),
        "t_s": numbers(joined["t_s"], np.float64),
        "axis": labels(AXES, joined["axis"].astype(np.int32)),
        "in_stance": flags(joined["in_stance"].astype(bool)),
        "stance": numbers(joined["stance"], np.int64, joined["stance"] > 0),
        "support": labels(SUPPORTS, joined["support"].astype(np.int32)),
    }
    return [write_samples(root, tables.PREDICTIONS, same, columns)]


def _prediction_columns(comparison: Comparison) -> dict[str, np.ndarray]:
    t_s = comparison.t_s
    stance, stance_pct = np.zeros(len(t_s), np.int64), np.full(len(t_s), np.nan)
    for number, (start_s, end_s) in comparison.stances.items():
        inside = slice(np.searchsorted(t_s, start_s), np.searchsorted(t_s, end_s, "right"))
        stance[inside], stance_pct[inside] = number, 100 * (t_s[inside] - start_s) / (end_s - start_s)
    axis, sample = np.nonzero(np.isfinite(comparison.reference_bw).T)
    return {
        "t_s": t_s[sample],
        "axis": axis,
        "in_stance": comparison.in_stance[sample],
        "stance": stance[sample],
        "stance_pct": stance_pct[sample],
        "support": comparison.support[sample],
        **{
            name: getattr(comparison, name)[sample, axis]
            for name in ("reference_bw", "estimate_bw", "lower_bw", "upper_bw")
        },
    }
