"""Forces for a cohort's recordings, on Ray. They go to `estimates`, and never into a score."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import frozen
from kinelake.lake.store.publishing import Publication, Writer, new_revision
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording, stored_recordings
from kinelake.models import registry
from kinelake.models.contract import Target
from kinelake.pipelines import saved_models
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.predict import inference
from kinelake.pipelines.predict.inference import Use
from kinelake.pipelines.progress import progress
from kinelake.pipelines.sample_files import write_estimates
from kinelake.pipelines.saved_models import Manifest

_Work = Sequence[tuple[StoredRecording, Use]]


@dataclass(frozen=True)
class Estimated:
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
        snapshot = Snapshot(root)
        manifest = saved_models.find(snapshot, model_id)
        candidates = inference.uses(manifest, registry.method(manifest.method), sensors, target)
        recordings = stored_recordings(snapshot, [member.revision for member in frozen(snapshot, cohort).members])
        lacking = [each for each in recordings if not any(inference.as_worn(use, each.outline) for use in candidates)]
        if len(lacking) == len(recordings):
            inference.choose(candidates, recordings[0].outline)  # Raises, and says what is missing.
        by_subject = defaultdict(list)
        for each in sorted(set(recordings) - set(lacking), key=lambda each: each.trial.recording):
            by_subject[each.trial.subject].append((each, inference.choose(candidates, each.outline)))
        warnings: list[str] = []
        with progress("Predicting", len(by_subject)) as advance:
            work = list(by_subject.values())
            for results in ray_engine.as_finished(_estimate, manifest, work, address=None, died=_crashed):
                writer.publish([publication for publications, _ in results for publication in publications])
                for _, found in results:
                    warnings += found
                    advance()
    ids = tuple(each.trial.recording for each in lacking)
    general = [*saved_models.code_warnings(manifest), *_outdated(snapshot, cohort, recordings)]
    return Estimated(model_id, len(recordings) - len(lacking), ids, (*general, *sorted(warnings)))


def _outdated(snapshot: Snapshot, cohort: str, recordings: Sequence[StoredRecording]) -> Iterator[str]:
    current = {row["revision"] for row in snapshot.rows("SELECT revision FROM recordings")}
    if old := [each.trial.recording for each in recordings if each.revision not in current]:
        yield (
            f"{cohort} holds {counted(len(old), 'recording')} from before an ingest replaced or withdrew them, such as "
            f"{min(old)}. Their forces are for the old data. Freeze the cohort again, then repeat this."
        )


def _estimate(manifest: Manifest, work: _Work) -> tuple[list[Publication], list[str]]:
    method, root = registry.method(manifest.method), work[0][0].root
    fitted = saved_models.load(root, manifest, method)
    publications, warnings = [], []
    for stored, use in work:
        recording, trial = stored.load(), stored.trial
        applied = inference.apply(manifest, method, fitted, recording, use)
        same = {"model_id": manifest.model_id, "sensors": str(use.sensors), "target": use.target}
        revision = new_revision()
        publications.append(
            Publication(
                kind="estimate",
                key="/".join([*same.values(), trial.recording]),
                fingerprint=stored.revision,
                revision=revision,
                site=trial.site,
                subject=trial.subject,
                files=write_estimates(recording, root, same | {"revision": revision}, applied.feet),
            )
        )
        warnings += [f"{trial.recording}: {warning}" for warning in applied.warnings]
    return publications, warnings


def _crashed(work: _Work) -> tuple[list[Publication], list[str]]:
    raise KinelakeError(
        f"The worker died each time it tried {work[0][0].trial.subject}. It may have run out of memory."
    )
