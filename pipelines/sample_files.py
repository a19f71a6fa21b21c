"""Predictions and estimates as the lake's files: one row for each sample and axis."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from kinelake.lake.base.locations import Location
from kinelake.lake.recording import Recording, Side, Trial
from kinelake.lake.store import tables
from kinelake.lake.store.parquet import flags, labels, numbers, write_samples
from kinelake.lake.store.schema import DataFile
from kinelake.models.contract import AXES, Estimate, Example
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


def write_estimates(
    recording: Recording, root: Location, same: Mapping[str, str], feet: Sequence[tuple[Example, Estimate]]
) -> list[DataFile]:
    curves = [
        (example, estimate, axis)
        for example, estimate in feet
        for axis in np.flatnonzero(np.isfinite(estimate.force_bw).any(axis=0))
    ]
    if not curves:
        return []
    lengths = [len(example.t_s) for example, _, _ in curves]
    which = np.repeat(np.arange(len(curves), dtype=np.int32), lengths)

    def joined(field: str, scale: float = 1.0) -> pa.Array:
        parts = [
            np.full(len(example.t_s), np.nan)
            if (values := getattr(estimate, field)) is None
            else values[:, axis] * scale
            for example, estimate, axis in curves
        ]
        return numbers(np.concatenate(parts))

    t_s = np.concatenate([example.t_s for example, _, _ in curves])
    columns: dict[str, pa.Array] = {
        "side": labels([example.side for example, _, _ in curves], which),
        "t_s": numbers(t_s, np.float64),
        "axis": labels([AXES[axis] for _, _, axis in curves], which),
        "estimate_n": joined("force_bw", recording.body.weight_n),
        "estimate_bw": joined("force_bw"),
        "lower_bw": joined("lower_bw"),
        "upper_bw": joined("upper_bw"),
    }
    trial = recording.trial
    ids = {"subject": trial.subject, "task": trial.task, "recording": trial.recording}
    return [write_samples(root, tables.ESTIMATES, {**same, **ids}, columns)]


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
