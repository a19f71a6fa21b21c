"""One fit, its predictions and their scores. This is what a Ray worker runs; the driver publishes the result."""

import os
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, new_revision, now
from kinelake.lake.store.root import require_on_worker
from kinelake.lake.store.schema import DataFile
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models import own_code, scoring
from kinelake.models.contract import AXES, Estimate, Example, Fitted, Needs
from kinelake.models.inputs.examples import shared_slots, slots
from kinelake.models.trained.out_of_distribution import seen_in
from kinelake.pipelines import saved_models
from kinelake.pipelines.sample_files import write_predictions
from kinelake.pipelines.train.examples import LazyExamples, labelled, loaded
from kinelake.pipelines.train.planning import Data, Fit

_PACKAGES = ("kinelake", "numpy", "scipy", "torch", "scikit-learn", "pytorch-optimizer", "vqf", "ray")
_PROFILED_EXAMPLES = 400


def run_fit(data: Data, fit: Fit) -> list[Publication]:
    """A fault of the model is recorded as the fold's failure; a fault of the machine is raised."""
    require_on_worker(next(iter(data.recordings.values())).root)
    started_at, started_s = now(), time.monotonic()
    try:
        results, row = _fit_and_score(data, fit)
    except OSError:
        raise
    except Exception as error:
        if os.environ.get("KINELAKE_DEBUG") and not isinstance(error, KinelakeError):
            raise
        results, row = {}, _failure(str(error) if isinstance(error, KinelakeError) else repr(error))
    return _publications(fit, results, row | {"started_at": started_at, "seconds": time.monotonic() - started_s})


def crashed(fit: Fit) -> list[Publication]:
    row = _failure("The worker died each time it tried. It may have run out of memory.")
    return _publications(fit, {}, row | {"started_at": now(), "seconds": 0.0})


def training_examples(data: Data, fit: Fit) -> LazyExamples:
    """Everything that a method may learn from: no recording of the fold's test set is among it."""
    experiment, needs = fit.first, fit.first.model.resolve().needs
    members = data.cohorts[experiment.cohort].members
    recordings = [data.recordings[m.revision] for m in members if fit.fold is None or m.test_fold != fit.fold]
    return LazyExamples(
        [
            (stored, slot)
            for stored in recordings
            if _is_made_for(needs, stored)
            for slot in (
                shared_slots(stored.outline, fit.job.sensors, total="total" in needs.targets)
                if needs.shared_fit
                else slots(stored.outline, experiment.sensors, experiment.target)
            )
        ],
        experiment.events,
    )


def _fit_and_score(data: Data, fit: Fit) -> tuple[dict[str, Publication], dict[str, Any]]:
    model, train = fit.first.model, training_examples(data, fit)
    if not train:
        raise KinelakeError("No training recording of this fold has the sensors and the reference. Widen the cohort.")
    method, root = model.resolve(), train.places[0][0].root
    if own_code.running(model.method) != model.own_code:
        raise KinelakeError(
            f"The worker has other code for {model.method} than the run began with. If you have edited it, train "
            "again; on a cluster, give every node the same files and restart its workers."
        )
    fitted = method.fit(train, fit.job)
    manifest = saved_models.Manifest(
        model_id=saved_models.new_model_id(model.name),
        model=model.name,
        method=model.method,
        own_code=model.own_code,
        uses=[(str(experiment.sensors), experiment.target) for experiment in fit.experiments.values()],
        events=fit.first.events,
        seen=seen_in(train[:: 1 + len(train) // _PROFILED_EXAMPLES]),
        files={},
    )
    row = {
        "status": "done",
        "notes": list(getattr(fitted, "notes", ())),
        "model_id": manifest.model_id,
        "trained_on": sorted({stored.trial.subject for stored, _ in train.places}),
    }
    # What is scored is the model as it was saved, which is the one that users get.
    saved = saved_models.load(root, saved_models.save(root, manifest, fitted), method)
    return {key: _score(data, fit, key, saved) for key in fit.experiments if fit.fold is not None}, row


def _score(data: Data, fit: Fit, key: str, fitted: Fitted) -> Publication:
    assert fit.fold is not None
    experiment, revision = fit.experiments[key], new_revision()
    needs = experiment.model.resolve().needs
    partitions: dict[tuple[str, str], list[StoredRecording]] = defaultdict(list)
    for member in data.cohorts[experiment.cohort].members:
        if member.test_fold == fit.fold:
            stored = data.recordings[member.revision]
            partitions[stored.trial.subject, stored.trial.task].append(stored)
    files: list[DataFile] = []
    rows: dict[str, list[Mapping[str, Any]]] = {"scores": [], "outcomes": []}
    for recordings in partitions.values():
        compared = []
        for stored in recordings:
            for slot in slots(stored.outline, experiment.sensors, experiment.target):
                example = labelled(stored, slot, experiment.events).example
                estimate = fitted.predict(example) if _is_made_for(needs, stored) else _abstention(example)
                comparison = scoring.compare(loaded(stored), example, estimate, needs.axes, experiment.events)
                about = vars(stored.trial) | {"experiment": key, "fold": fit.fold, "side": slot.side}
                about["force_aligned"] = comparison.force_aligned
                rows["scores"] += [about | row for row in scoring.score_rows(comparison)]
                rows["outcomes"] += [about | row for row in scoring.outcome_rows(comparison)]
                compared.append((stored.trial, slot.side, comparison))
        files += write_predictions(recordings[0].root, key, fit.fold, revision, compared)
    return replace(_entry(key, fit.fold), revision=revision, files=files, rows=rows)


def _is_made_for(needs: Needs, stored: StoredRecording) -> bool:
    return needs.movements is None or stored.trial.movement in needs.movements


def _abstention(example: Example) -> Estimate:
    return Estimate(np.full((len(example.t_s), len(AXES)), np.nan, np.float32))


def _failure(reason: str) -> dict[str, Any]:
    return {"status": "failed", "reason": reason, "notes": [], "trained_on": []}


def _entry(experiment: str, fold: int | None) -> Publication:
    return Publication(kind="fold", key=FoldKey(experiment, fold).text, fingerprint=experiment)


def _publications(fit: Fit, results: Mapping[str, Publication], row: Mapping[str, Any]) -> list[Publication]:
    entries = {key: results.get(key) or _entry(key, fit.fold) for key in fit.experiments}
    folds = {key: [{**row, "experiment": key, "fold": fit.fold, "versions": _versions()}] for key in entries}
    return [
        replace(each, status=row["status"], rows={**each.rows, "folds": folds[key]}) for key, each in entries.items()
    ]


@cache
def _versions() -> dict[str, str]:
    return {package: version(package) for package in _PACKAGES}
