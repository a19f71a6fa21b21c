"""Trained models in the lake. It only stores their folders, and adds to each what its cross-validation found."""

import os
import random
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.store.model_names import History, history_of
from kinelake.lake.store.root import MARKER, locate, model_folder
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording, source_hashes
from kinelake.models import registry
from kinelake.models.contract import Events, Fitted, Labelled, Target
from kinelake.models.trained import folder, lineage
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.manifest import Manifest, Provenance, TrainingData, TrainingRecording
from kinelake.models.trained.out_of_distribution import seen_in
from kinelake.pipelines.predict.model_accuracy import accuracies

_VERIFY = "Run `kinelake verify`."
_PROFILED, _FEWEST_PROFILED = 400, 60
"""How many examples show what a model has seen: in all, and at least of each site's movement."""


def store(
    root: Location,
    fitted: Fitted,
    examples: Sequence[Labelled],
    recordings: Sequence[StoredRecording],
    *,
    name: str,
    method: str,
    own_code: str | None,
    budget: str,
    seed: int,
    uses: list[tuple[str, Target]],
    events: Events,
    parent: TrainedModel | None = None,
) -> TrainedModel:
    """Write a fit's folder. `recordings` has the source of each of the `examples` that it was trained on, in order."""
    distinct = {each.revision: each for each in recordings}.values()
    hashes = source_hashes(distinct)
    manifest = Manifest(
        model_id=_new_model_id(name),
        model=name,
        method=method,
        method_version=registry.version(registry.method(method)),
        own_code=own_code,
        uses=uses,
        events=events,
        provenance=Provenance(
            kinelake=version("kinelake"), trained_on=datetime.now(UTC).date(), budget=budget, seed=seed
        ),
        training=TrainingData.of([_training_recording(each, hashes[each.revision]) for each in distinct]),
        notes=list(getattr(fitted, "notes", ())),
        seen=seen_in(examples[index] for index in _sample(recordings)),
        files={},
    )
    model = folder.pack(fitted, lineage.inherited(manifest, fitted, parent) if parent else manifest)
    folder.write(model, model_folder(root, manifest.model_id))
    return model


def add_accuracy(snapshot: Snapshot, run: str) -> None:
    """Give the run's models their errors, once all their experiments are complete. No file is ever written twice."""
    rows = snapshot.rows(
        """SELECT model_id, list(DISTINCT experiment ORDER BY experiment) AS experiments
           FROM published.folds JOIN experiments USING (experiment) WHERE model_id IS NOT NULL GROUP BY model_id
           HAVING bool_and(complete)
              AND bool_or(experiment IN (SELECT experiment FROM run_experiments WHERE run = ?))""",
        [run],
    )
    files = {model_folder(snapshot.root, row["model_id"]) / folder.ACCURACY: tuple(row["experiments"]) for row in rows}
    if lacking := {file: experiments for file, experiments in files.items() if not file.exists()}:
        found = accuracies(snapshot, set(lacking.values()))
        for file, experiments in lacking.items():
            file.write(folder.as_json(found[experiments]))


def resolve(model: str, lake: str | os.PathLike[str] | Location | None) -> TrainedModel:
    """The model that ships under that name, lies in that folder, or has that id or name in the lake."""
    if found := folder.find(model):
        return _beside_the_lake(model, found, lake)
    if not ((root := locate(lake)) / MARKER).exists():
        raise UsageError(
            f"{model!r} is not `pretrained`, nor a model's folder, and {root} holds no lake in which it could be an "
            "id or a name. Give one of these, or name the lake with --lake."
        )
    history = history_of(snapshot := Snapshot(root), model)
    return _named(snapshot, history) if history.entries else find(snapshot, model)


def _named(snapshot: Snapshot, history: History) -> TrainedModel:
    name, model_id = history.name, history.model_id
    if model_id and re.fullmatch(rf"{folder.PRETRAINED}-\d{{1,4}}", model_id):
        return resolve(model_id, snapshot.root)
    if model_id and _experiments_of(snapshot, model_id):
        return find(snapshot, model_id)
    cause = {"removed": "it was removed", "erased": "its model rested on a person who has been forgotten"}.get(
        history.entries[-1].action, "the lake no longer has its model"
    )
    raise UsageError(
        f"The name {name} points at no model, since {cause}. Choose one with `kinelake name {name} MODEL`, or return "
        f"to an earlier one with `kinelake name {name} --back`."
    )


def _beside_the_lake(model: str, found: TrainedModel, lake: str | os.PathLike[str] | Location | None) -> TrainedModel:
    """A folder's model, held against what the lake knows of it."""
    model_id, is_a_word = found.manifest.model_id, os.path.basename(model) == model and os.path.isdir(model)
    if not (is_a_word or found.manifest.training is None):
        return found
    try:
        snapshot = Snapshot(locate(lake))
    except UsageError:  # There is no lake.
        return found
    # An export that was called after its name would go on serving, unnoticed, once the name has moved.
    if is_a_word and (named := history_of(snapshot, model).model_id) not in (None, model_id):
        raise UsageError(
            f"{model} is both a folder here, with the model {model_id}, and the lake's name for {named}. Write "
            f"{os.path.join(os.curdir, model)} for the folder, or give the id."
        )
    # A copy of a folder of format 1 does not say whom it has seen, who would then pass for new people.
    return (
        find(snapshot, model_id) if found.manifest.training is None and _experiments_of(snapshot, model_id) else found
    )


def find(snapshot: Snapshot, model_id: str) -> TrainedModel:
    """What its folder lacks, being of format 1 or not yet scored in full, comes from the lake's tables."""
    if not (experiments := _experiments_of(snapshot, model_id)):
        raise UsageError(
            f"{snapshot.root} has no model with the id or name {model_id!r}. `kinelake models` lists them."
        )
    model = folder.read(model_folder(snapshot.root, model_id), _VERIFY)
    if model.manifest.training is None:
        model = replace(model, manifest=_completed(snapshot, model.manifest))
    if model.accuracy is None:
        model = replace(model, accuracy=accuracies(snapshot, {experiments})[experiments])
    return model


def looks_like_an_id(text: str) -> bool:
    return bool(re.search(r"-[0-9a-f]{10}$", text))


def _experiments_of(snapshot: Snapshot, model_id: str) -> tuple[str, ...]:
    rows = snapshot.rows("SELECT experiment FROM published.folds WHERE model_id = ? ORDER BY ALL", [model_id])
    return tuple(row["experiment"] for row in rows)


def _new_model_id(model: str) -> str:
    return f"{re.sub(r'[^A-Za-z0-9]+', '-', model).strip('-')[:40] or 'model'}-{os.urandom(5).hex()}"


def _sample(recordings: Sequence[StoredRecording]) -> list[int]:
    """Indices, in order so that each recording is read once. A rare movement counts as much as a common one."""
    groups = defaultdict(list)
    for index, each in enumerate(recordings):
        groups[each.trial.site, each.trial.movement].append(index)
    most, rng = max(_PROFILED // len(groups), _FEWEST_PROFILED), random.Random(0)
    return sorted(index for group in groups.values() for index in rng.sample(group, min(most, len(group))))


def _training_recording(stored: StoredRecording, hashes: Sequence[str]) -> TrainingRecording:
    trial = stored.trial
    return TrainingRecording(
        *(trial.site, trial.subject, trial.movement, trial.speed_mps, trial.synthetic, stored.body.mass_kg),
        duration_s=stored.duration_s,
        source_hashes=hashes,
    )


def _completed(snapshot: Snapshot, manifest: Manifest) -> Manifest:
    fit = snapshot.rows("SELECT * FROM runs WHERE model_id = ? LIMIT 1", [manifest.model_id])[0]
    rows = snapshot.rows(
        f"""SELECT {", ".join(TrainingRecording._fields)} FROM stored.recordings
            JOIN (SELECT revision, flatten(list(source_hashes)) AS source_hashes FROM stored.streams GROUP BY ALL)
            USING (revision)
            WHERE subject IN (SELECT unnest(?)) AND revision IN (
                SELECT pinned FROM published.cohorts
                WHERE cohort = ? AND cohort_version = ? AND test_fold IS DISTINCT FROM coalesce(?, 0))""",
        [fit["trained_on"], fit["cohort"], fit["cohort_version"], fit["fold"]],
    )
    provenance = Provenance(
        kinelake=fit["versions"]["kinelake"],
        trained_on=fit["started_at"].date(),
        budget=fit["budget"],
        seed=fit["seed"],
    )
    training = TrainingData.of([TrainingRecording(**row) for row in rows])
    return replace(manifest, provenance=provenance, training=training, notes=fit["notes"])
