"""One fit, its predictions and their scores. This is what a Ray worker runs; the driver publishes the result."""

import json
from collections.abc import Callable, Iterable
from functools import cache, partial

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.recording import Recording
from kinelake.lake.splits import falls_short, personal_seconds
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import CHECKPOINTS, require_on_worker
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models import checkpoints, own_code
from kinelake.models.contract import Events
from kinelake.models.inputs.examples import Slot, shared_slots, slots
from kinelake.pipelines import saved_models
from kinelake.pipelines.train import folds, tuning
from kinelake.pipelines.train.examples import LazyExamples
from kinelake.pipelines.train.members import Members
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.scores import is_made_for
from kinelake.pipelines.train.testing import FoldTest, scorer_of


def run_fit(data: Data, fit: Fit) -> list[Publication]:
    """The fold of each of the fit's experiments, done or failed."""
    require_on_worker(data.cohorts[fit.first.cohort].catalogue.root)
    return folds.recorded(fit.experiments, fit.fold, partial(_fit_and_score if fit.trains else _score, data, fit))


def crashed(fit: Fit) -> list[Publication]:
    """The failed folds of a fit whose worker died."""
    return folds.died(fit.experiments, fit.fold)


def training_examples(data: Data, fit: Fit) -> LazyExamples:
    """Everything that a method may learn from: no recording of the fold's test set is among it."""
    experiment, needs = fit.first, fit.first.model.resolve().needs
    recordings = (each for each in data.cohorts[experiment.cohort].training(fit.fold) if is_made_for(needs, each))
    if needs.shared_fit:
        offered = partial(shared_slots, asked=fit.job.sensors, total="total" in needs.targets)
    else:
        offered = partial(slots, sensors=experiment.sensors, target=experiment.target)
    return examples_of(recordings, offered, experiment.events)


def examples_of(
    recordings: Iterable[StoredRecording], offered: Callable[[Recording], list[Slot]], events: Events
) -> LazyExamples:
    """Those of each recording's slots, which are the same for all of one layout."""
    of_layout = cache(lambda layout: offered(layout.outline))
    return LazyExamples([(stored, slot) for stored in recordings for slot in of_layout(stored.layout)], events)


def _fit_and_score(data: Data, fit: Fit) -> folds.FoldResults:
    model, members, train = fit.first.model, data.cohorts[fit.first.cohort], training_examples(data, fit)
    if not train:
        raise KinelakeError("No training recording of this fold has the sensors and the reference. Widen the cohort.")
    if own_code.running(model.method) != model.own_code:
        raise KinelakeError(
            f"The worker has other code for {model.method} than the run began with. If you have edited it, train "
            "again; on a cluster, give every node the same files and restart its workers."
        )
    chosen, notes = tuning.choose(fit, train)
    root = members.catalogue.root
    with checkpoints.kept(root / f"{CHECKPOINTS}/{digest(sorted(fit.experiments), fit.fold, chosen)}"):
        fitted = model.fitted(train, fit.job, chosen)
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
            parent=model.start,
        )
    results, said = dict[str, Publication](), set[str]()
    if fit.fold is not None:
        # What is scored is the model as it was saved, which is the one that users get.
        scorer = scorer_of(trained, made_elsewhere=False)
        results, said = FoldTest(scorer=scorer, experiments=fit.experiments, fold=fit.fold, members=members).scored()
    return results, {
        "chosen": json.dumps(chosen) if chosen else None,
        "notes": [*fit.notes, *_short_calibration(members, fit), *notes, *getattr(fitted, "notes", ()), *sorted(said)],
        "model_id": trained.manifest.model_id,
        "parent": trained.manifest.parent,
        "trained_on": sorted({stored.trial.subject for stored, _ in train.places}),
    }


def _score(data: Data, fit: Fit) -> folds.FoldResults:
    model, members = fit.first.model.start, data.cohorts[fit.first.cohort]
    assert model is not None
    assert fit.fold is not None
    scorer = scorer_of(model, made_elsewhere=True)
    results, said = FoldTest(scorer=scorer, experiments=fit.experiments, fold=fit.fold, members=members).scored()
    return results, {"notes": sorted(said), "trained_on": []}


def _short_calibration(members: Members, fit: Fit) -> list[str]:
    if fit.fold is None or not members.is_personal:
        return []
    given_s, wanted_s = sum(members.calibration_s(fit.fold).values()), personal_seconds(members.split)
    if not falls_short(given_s, wanted_s):
        return []
    return [f"Calibrated on {given_s:.1f} s, not {wanted_s:g}: no more could be spared from the person's test."]
