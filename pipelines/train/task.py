"""One fit, its predictions and their scores. This is what a Ray worker runs; the driver publishes the result."""

import json
from dataclasses import replace
from functools import partial

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import require_on_worker
from kinelake.models import own_code
from kinelake.models.inputs.examples import shared_slots, slots
from kinelake.pipelines import saved_models
from kinelake.pipelines.train import folds, tuning
from kinelake.pipelines.train.examples import LazyExamples
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.scores import Scorer, is_made_for


def run_fit(data: Data, fit: Fit) -> list[Publication]:
    """The fold of each of the fit's experiments, done or failed."""
    require_on_worker(next(iter(data.recordings.values())).root)
    return folds.recorded(fit.experiments, fit.fold, partial(_fit_and_score, data, fit))


def crashed(fit: Fit) -> list[Publication]:
    """The failed folds of a fit whose worker died."""
    return folds.died(fit.experiments, fit.fold)


def training_examples(data: Data, fit: Fit) -> LazyExamples:
    """Everything that a method may learn from: no recording of the fold's test set is among it."""
    experiment, needs = fit.first, fit.first.model.resolve().needs
    members = data.cohorts[experiment.cohort].members
    recordings = [data.recordings[m.revision] for m in members if fit.fold is None or m.test_fold != fit.fold]
    return LazyExamples(
        [
            (stored, slot)
            for stored in recordings
            if is_made_for(needs, stored)
            for slot in (
                shared_slots(stored.outline, fit.job.sensors, total="total" in needs.targets)
                if needs.shared_fit
                else slots(stored.outline, experiment.sensors, experiment.target)
            )
        ],
        experiment.events,
    )


def _fit_and_score(data: Data, fit: Fit) -> folds.FoldResults:
    model, train = fit.first.model, training_examples(data, fit)
    if not train:
        raise KinelakeError("No training recording of this fold has the sensors and the reference. Widen the cohort.")
    method, root = model.resolve(), train.places[0][0].root
    if own_code.running(model.method) != model.own_code:
        raise KinelakeError(
            f"The worker has other code for {model.method} than the run began with. If you have edited it, train "
            "again; on a cluster, give every node the same files and restart its workers."
        )
    chosen, notes = tuning.choose(fit, train)
    fitted = method.fit(train, replace(fit.job, settings={**fit.job.settings, **chosen}))
    trained = saved_models.store(
        root,
        fitted,
        train,
        [stored for stored, _ in train.places],
        name=model.name,
        method=model.method,
        own_code=model.own_code,
        budget=model.budget,
        seed=model.seed,
        uses=[(str(experiment.sensors), experiment.target) for experiment in fit.experiments.values()],
        events=fit.first.events,
    )
    # What is scored is the model as it was saved, which is the one that users get.
    scorer = Scorer(trained.fitted, method.needs)
    results = {}
    if fit.fold is not None:
        tested = [
            data.recordings[m.revision] for m in data.cohorts[fit.first.cohort].members if m.test_fold == fit.fold
        ]
        results = {key: scorer.publication(key, fit.fold, each, tested) for key, each in fit.experiments.items()}
    return results, {
        "chosen": json.dumps(chosen) if chosen else None,
        "notes": [*notes, *getattr(fitted, "notes", ()), *sorted(scorer.notes)],
        "model_id": trained.manifest.model_id,
        "trained_on": sorted({stored.trial.subject for stored, _ in train.places}),
    }
