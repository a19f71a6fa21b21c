"""What a worker does for `predict --cohort`: some people's recordings, each to its forces and steps."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass

import numpy as np
import polars as pl

from kinelake.lake.base.digests import digest
from kinelake.lake.base.locations import Location
from kinelake.lake.signals.outcomes import CADENCE_SPM
from kinelake.lake.store.keys import EstimateKey
from kinelake.lake.store.parquet import flags, labels, numbers, write_samples
from kinelake.lake.store.publishing import Publication, new_revision
from kinelake.lake.store.schema import DataFile
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording, stored_recordings
from kinelake.lake.store.tables import ESTIMATED_RECORDINGS, ESTIMATES, STEPS
from kinelake.models.contract import AXES, Target
from kinelake.models.trained.accuracy import Accuracy
from kinelake.models.trained.folder import TrainedModel, as_json
from kinelake.models.trained.inference import FootEstimate, Use
from kinelake.models.trained.prediction import estimate_recording

VERSION = 1
"""Rises whenever the same model and recording would give other steps or warnings."""

Uses = Mapping[str, Use]
"""What to estimate from each recording, by its revision."""


@dataclass(frozen=True)
class EstimateRequest:
    root: Location
    model: TrainedModel
    sensors: str | None
    target: Target | None

    @property
    def stamp(self) -> str:
        """An estimate is reused while this and its recording stay the same."""
        model, accuracy = self.model, as_json(self.model.accuracy or Accuracy()).decode()
        return digest(VERSION, model.manifest.model_id, model.digest, accuracy, self.sensors, self.target)


def estimate(request: EstimateRequest, uses: Uses) -> list[Publication]:
    recordings, stamp = stored_recordings(Snapshot(request.root), list(uses)), request.stamp
    return [_publication(request, stamp, stored, uses[stored.revision]) for stored in recordings]


def _publication(request: EstimateRequest, stamp: str, stored: StoredRecording, use: Use) -> Publication:
    model, trial, revision = request.model, stored.trial, new_revision()
    found = estimate_recording(model, stored.load(), use, asked=request.sensors is not None)
    key = EstimateKey(model.manifest.model_id, str(use.sensors), use.target, trial.recording)
    same = key._asdict() | {"subject": trial.subject, "task": trial.task, "revision": revision}
    about = same | {"site": trial.site, "visit": trial.visit, "movement": trial.movement}
    steps = found.steps.with_columns(cadence_spm=CADENCE_SPM, synthetic=pl.lit(model.synthetic or trial.synthetic))
    # Kept with the steps, since a model's folder may be gone by the time that they are read.
    errors = json.dumps([asdict(each) for each in (model.accuracy or Accuracy()).of_outcomes(*use)])
    return Publication(
        kind="estimate",
        key=key.text,
        fingerprint=stored.revision,
        stamp=stamp,
        revision=revision,
        site=trial.site,
        subject=trial.subject,
        files=_write(stored, same, found.feet, model.synthetic),
        rows={
            STEPS.name: [about | step for step in steps.iter_rows(named=True)],
            ESTIMATED_RECORDINGS.name: [same | {"warnings": [*model.warnings(), *found.warnings], "errors": errors}],
        },
    )


def _write(
    stored: StoredRecording, same: Mapping[str, str], feet: Sequence[FootEstimate], synthetic: bool
) -> list[DataFile]:
    """One row for each sample of each axis that has an estimate."""
    curves = [(foot, axis) for foot in feet for axis in np.flatnonzero(np.isfinite(foot.estimate.force_bw).any(0))]
    if not curves:
        return []
    which = np.repeat(np.arange(len(curves), dtype=np.int32), [len(foot.example.t_s) for foot, _ in curves])
    given = {"estimate_bw": "force_bw", "lower_bw": "lower_bw", "upper_bw": "upper_bw"}
    values = {
        column: np.concatenate(
            [
                np.full(len(foot.example.t_s), np.nan) if (bw := getattr(foot.estimate, name)) is None else bw[:, axis]
                for foot, axis in curves
            ]
        )
        for column, name in given.items()
    }
    values["estimate_n"] = values["estimate_bw"] * stored.body.weight_n
    firsts = np.cumsum([0, *(len(foot.activities.names) for foot, _ in curves)], dtype=np.int32)
    codes = np.concatenate([foot.activities.codes for foot, _ in curves])
    columns = {column: numbers(each) for column, each in values.items()} | {
        "side": labels([foot.example.side for foot, _ in curves], which),
        "t_s": numbers(np.concatenate([foot.example.t_s for foot, _ in curves]), np.float64),
        "axis": labels([AXES[axis] for _, axis in curves], which),
        "activity": labels([name for foot, _ in curves for name in foot.activities.names], firsts[which] + codes),
        "synthetic": flags(np.full(len(which), synthetic)),
    }
    return [write_samples(stored.root, ESTIMATES, same, columns)]
