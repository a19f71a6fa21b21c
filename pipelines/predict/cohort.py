"""Forces for a cohort's recordings, on Ray. They go to `estimates`, and never into a score."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import frozen
from kinelake.lake.store.keys import EstimateKey
from kinelake.lake.store.parquet import flags, labels, numbers, write_samples
from kinelake.lake.store.publishing import Publication, Writer, new_revision
from kinelake.lake.store.root import require
from kinelake.lake.store.schema import DataFile
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording, stored_recordings
from kinelake.lake.store.tables import ESTIMATES
from kinelake.models.contract import AXES, Target
from kinelake.models.trained import inference
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.inference import FootEstimate, Use
from kinelake.pipelines import saved_models
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.progress import progress

_Work = Sequence[tuple[StoredRecording, Use]]


@dataclass(frozen=True)
class Estimated:
    """What `predict_cohort` added to the view `estimates`.

    Attributes:
        model_id: The model, as the view names it.
        recordings: How many were estimated.
        lacking_sensors: The recordings that were not, for want of the model's sensors.
        warnings: Each reason why the model's measured error may not hold.
    """

    model_id: str
    recordings: int
    lacking_sensors: tuple[str, ...]
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lacking = f"; {len(self.lacking_sensors):,} lack its sensors" if self.lacking_sensors else ""
        return f"{self.model_id}: forces for {counted(self.recordings, 'recording')} are in `estimates`{lacking}"


def predict_cohort(
    root: Location, model_id: str, cohort: str, sensors: str | None = None, target: Target | None = None
) -> Estimated:
    require(root)
    with Writer(root) as writer:
        snapshot, model = Snapshot(root), saved_models.resolve(model_id, root)
        inference.events(model)
        recordings = stored_recordings(snapshot, [member.revision for member in frozen(snapshot, cohort).members])
        by_subject, lacking = defaultdict(list), []
        for each in recordings:
            if use := inference.choose(model, each.outline, sensors, target):
                by_subject[each.trial.subject].append((each, use))
            else:
                lacking.append(each.trial.recording)
        if not by_subject:
            raise inference.lacking_sensors(model, recordings[0].outline, sensors, target)
        warnings: list[str] = []
        with progress("Predicting", len(by_subject)) as advance:
            work = list(by_subject.values())
            for results in ray_engine.as_finished(_estimate, model, work, address=None, died=_crashed):
                writer.publish([publication for publications, _ in results for publication in publications])
                for _, found in results:
                    warnings += found
                    advance()
    warnings = [*model.warnings(), *_outdated(snapshot, cohort, recordings), *sorted(warnings)]
    return Estimated(model.manifest.model_id, len(recordings) - len(lacking), tuple(lacking), tuple(warnings))


def _outdated(snapshot: Snapshot, cohort: str, recordings: Sequence[StoredRecording]) -> Iterator[str]:
    current = {row["revision"] for row in snapshot.rows("SELECT revision FROM recordings")}
    if old := [each.trial.recording for each in recordings if each.revision not in current]:
        yield (
            f"{cohort} holds {counted(len(old), 'recording')} from before an ingest replaced or withdrew them, such as "
            f"{min(old)}. Their forces are for the old data. Freeze the cohort again, then repeat this."
        )


def _estimate(model: TrainedModel, work: _Work) -> tuple[list[Publication], list[str]]:
    publications = []
    warnings: list[str] = []
    for stored, use in work:
        trial, revision = stored.trial, new_revision()
        feet = list(inference.estimate(model, stored.load(), use))
        key = EstimateKey(model.manifest.model_id, str(use.sensors), use.target, trial.recording)
        same = key._asdict() | {"subject": trial.subject, "task": trial.task, "revision": revision}
        publications.append(
            Publication(
                kind="estimate",
                key=key.text,
                fingerprint=stored.revision,
                revision=revision,
                site=trial.site,
                subject=trial.subject,
                files=_write(stored, same, feet, model.synthetic),
            )
        )
        warnings += dict.fromkeys(f"{trial.recording}: {warning}" for foot in feet for warning in foot.warnings)
    return publications, warnings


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


def _crashed(work: _Work) -> tuple[list[Publication], list[str]]:
    raise KinelakeError(
        f"The worker died each time it tried {work[0][0].trial.subject}. It may have run out of memory."
    )
