"""Forces and steps for a lake's recordings. They go to `estimates` and `steps`, and never into a score."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import frozen
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import require
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import stored_recordings
from kinelake.models.contract import Target
from kinelake.models.trained import inference
from kinelake.pipelines import saved_models
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.predict.task import EstimateRequest, Uses, estimate
from kinelake.pipelines.progress import progress

# Work is counted in seconds of signal.
_OVERHEAD_S = 30
"""What a recording costs however short it is."""
_WITHOUT_RAY_S = 2 * 3600
"""Up to here, one core is done about as soon as Ray would have started."""
_TASK_S = 1800
_MOST_TASKS = 500
"""Each one lists the lake's files, so a large cohort gets larger tasks rather than more."""
_LOOKED_UP_AT_ONCE = 2000

_WANTED = """(SELECT revision FROM published.recordings WHERE usable AND $cohort::VARCHAR IS NULL UNION ALL
              (SELECT pinned FROM published.cohorts WHERE cohort = $cohort
               QUALIFY cohort_version = max(cohort_version) OVER ()))"""
_DONE = f"""(SELECT estimated.*, fingerprint FROM published.estimated_recordings AS estimated
             JOIN published.ledger USING (revision) WHERE stamp = $stamp AND fingerprint IN {_WANTED})"""


@dataclass(frozen=True)
class Estimated:
    """What `predict_cohort` left in the views `estimates` and `steps`.

    Attributes:
        model_id: The model, as the views name it.
        recordings: How many have its estimate.
        lacking_sensors: The recordings that have none, for want of the model's sensors.
        warnings: Each reason why the model's measured error may not hold.
        reused: How many of the `recordings` had it before.
    """

    model_id: str
    recordings: int
    lacking_sensors: tuple[str, ...]
    warnings: tuple[str, ...]
    reused: int = 0
    _params: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __str__(self) -> str:
        said = [f"{self.model_id}: forces for {counted(self.recordings, 'recording')} are in `estimates` and `steps`"]
        said += [f"{self.reused:,} were there before"] * bool(self.reused)
        said += [f"{len(self.lacking_sensors):,} lack its sensors"] * bool(self.lacking_sensors)
        return "; ".join(said)


def predict_cohort(
    root: Location,
    model_id: str,
    cohort: str | None,
    sensors: str | None = None,
    target: Target | None = None,
    *,
    ray_address: str | None = None,
) -> Estimated:
    """With no `cohort`, for every usable recording that the lake holds now. What was estimated before is kept."""
    require(root)
    with Writer(root) as writer:
        snapshot, model = Snapshot(root), saved_models.resolve(model_id, root)
        inference.events(model)
        inference.uses(model, sensors, target)
        if cohort is not None:
            frozen(snapshot, cohort)
        request = EstimateRequest(root, model, sensors, target)
        params = {"cohort": cohort, "stamp": request.stamp}
        wanted = snapshot.rows(
            f"""SELECT subject, recording, revision, duration_s + {_OVERHEAD_S} AS work_s,
                       revision IN (SELECT fingerprint FROM {_DONE}) AS done,
                       revision NOT IN (SELECT revision FROM published.recordings) AS outdated
                FROM stored.recordings WHERE revision IN {_WANTED} ORDER BY subject, recording""",
            params,
        )
        pending = [row for row in wanted if not row["done"]]
        uses = _uses(snapshot, request, [row["revision"] for row in pending])
        lacking = [row for row in pending if row["revision"] not in uses]
        if cohort is not None and len(lacking) == len(wanted):
            (first,) = stored_recordings(snapshot, [lacking[0]["revision"]])
            raise inference.lacking_sensors(model, first.outline, sensors, target)
        with progress("Predicting", len(uses)) as advance:
            for publications in _run(request, [row for row in pending if row["revision"] in uses], uses, ray_address):
                writer.publish(publications)
                for _ in publications:
                    advance()
        own = Snapshot(root).rows(f"SELECT recording, unnest(warnings) AS text FROM {_DONE} ORDER BY ALL", params)
    warnings = [*(general := model.warnings()), *_outdated(cohort, wanted)]
    warnings += [f"{row['recording']}: {row['text']}" for row in own if row["text"] not in general]
    names, reused = tuple(sorted(row["recording"] for row in lacking)), len(wanted) - len(pending)
    return Estimated(model.manifest.model_id, reused + len(uses), names, tuple(warnings), reused, params)


def queries(estimated: Estimated) -> Iterator[tuple[str, dict[str, Any]]]:
    """For its forces, then its steps. The views also keep what other calls gave, as from other sensors."""
    for view, order in (("estimates", "side, axis, t_s"), ("steps", "start_s, side")):
        own = f"{view} SEMI JOIN {_DONE} USING (model_id, sensors, target, recording)"
        yield f"SELECT * FROM {own} ORDER BY recording, {order}", estimated._params


def _uses(snapshot: Snapshot, request: EstimateRequest, revisions: Sequence[str]) -> Uses:
    """Of those that have the model's sensors."""
    uses = {}
    for first in range(0, len(revisions), _LOOKED_UP_AT_ONCE):
        for each in stored_recordings(snapshot, revisions[first : first + _LOOKED_UP_AT_ONCE]):
            if use := inference.choose(request.model, each.outline, request.sensors, request.target):
                uses[each.revision] = use
    return uses


def _run(
    request: EstimateRequest, recordings: Sequence[Row], uses: Uses, ray_address: str | None
) -> Iterator[list[Publication]]:
    work_s = sum(row["work_s"] for row in recordings)
    shares = _by_people(recordings, max(_TASK_S, work_s / _MOST_TASKS))
    tasks = [{row["revision"]: uses[row["revision"]] for row in share} for share in shares]
    if work_s <= _WITHOUT_RAY_S or len(tasks) == 1:
        yield from (estimate(request, task) for task in tasks)
        return
    for results in ray_engine.as_finished(estimate, request, tasks, address=ray_address, died=_crashed):
        yield [publication for result in results for publication in result]


def _by_people(recordings: Sequence[Row], work_s: float) -> Iterator[list[Row]]:
    """Shares of whole people, each of at least that much work but the last."""
    share: list[Row] = []
    for _, own in groupby(recordings, lambda row: row["subject"]):
        share += own
        if sum(row["work_s"] for row in share) >= work_s:
            yield share
            share = []
    if share:
        yield share


def _outdated(cohort: str | None, recordings: Sequence[Row]) -> Iterator[str]:
    if old := [row["recording"] for row in recordings if row["outdated"]]:
        yield (
            f"{cohort} holds {counted(len(old), 'recording')} from before an ingest replaced or withdrew them, such as "
            f"{min(old)}. Their forces are for the old data. Freeze the cohort again, then repeat this."
        )


def _crashed(task: Uses) -> list[Publication]:
    raise KinelakeError(
        f"The worker died each time it tried a task of {counted(len(task), 'recording')}, and may have run out of "
        "memory. What was finished is kept. Repeat this with fewer workers (KINELAKE_WORKERS)."
    )
