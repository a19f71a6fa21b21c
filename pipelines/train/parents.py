"""Trained models that take part in a training: those that fits start from, and the baseline `pretrained`.

Neither may have seen a person whom it is tested on, itself or through any ancestor.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.wording import counted, listed
from kinelake.lake.cohorts import locked_subjects
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import registry
from kinelake.models.trained import folder, lineage
from kinelake.models.trained.folder import TrainedModel
from kinelake.pipelines import saved_models
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.experiments import ExperimentSpec, MethodSpec, RequestedExperiment
from kinelake.pipelines.train.feed import Feed
from kinelake.pipelines.train.seen_people import seen_people


class Parents:
    """Each is read once, and the lake is searched once for the people whom it has seen."""

    def __init__(self, snapshot: Snapshot, study: Study) -> None:
        self._snapshot, self._folder = snapshot, study.folder
        self._model, self._seen = cache(self._find_model), cache(self._find_seen)

    def resolved(self, experiment: ExperimentSpec) -> ExperimentSpec:
        """With the model that it starts from, whose id takes the place of a name that may move."""
        model = experiment.model
        if (named := registry.start(model.resolve(), model.settings)) is None:
            return experiment
        if not isinstance(named, str):
            raise UsageError(
                f"models.{model.name}.settings.start = {named!r}: give one model. To compare several, make a "
                "[models.NAME] for each."
            )
        start = self._model(named)
        lineage.require_adaptable(start, model.method)
        settings_json = json.dumps(model.settings | {"start": start.manifest.model_id}, sort_keys=True)
        return replace(experiment, model=replace(model, start=start, settings_json=settings_json))

    def leak(self, experiment: ExperimentSpec, feed: Feed) -> str | None:
        """Why the experiment's test people are not new to the model that it starts from, if they are not."""
        if not (start := experiment.model.start) or not (tested := feed.tested_people(experiment)):
            return None
        starts = f"it starts from {start.manifest.model_id}"
        if unknown := [each.model_id for each in start.manifest.lineage if each.training is None]:
            return (
                f"{starts}, and the folder of {unknown[0]} does not say whom that was trained on, so it may have seen "
                "the test people. `kinelake export` writes one that does, from its lake"
            )
        if seen := sorted(tested & self._seen(start)):
            return (
                f"{starts}, which has seen {len(seen):,} of the {counted(len(tested), 'person')} to test "
                f"({listed(seen, 4)}), so its errors would be too low. Freeze the cohort with --test, so that "
                "only other people are tested, or set another `start`"
            )
        return None

    def notes(self, model: MethodSpec) -> tuple[str, ...]:
        """A model may be adapted although it has seen people who were locked later, but that must be known."""
        if model.start and not model.is_finished and self._seen(model.start) & locked_subjects(self._snapshot):
            return (
                f"{model.start.manifest.model_id}, which {model.name} starts from, has seen people of a locked test "
                "set. `evaluate` scores them apart, as seen, so they no longer test this model.",
            )
        return ()

    def pretrained_beside(
        self, requests: Sequence[RequestedExperiment], feeds: Mapping[str, Feed]
    ) -> tuple[list[RequestedExperiment], list[str]]:
        """The baseline for each request that it applies to, and a sentence where it has seen the test people."""
        wanted = dict.fromkeys(each.experiment for each in requests if each.pretrained and folder.shipped())
        joining, remarks = [], []
        for experiment in (each for each in wanted if feeds[each.cohort].has_folds):
            if not _applies(shipped := self._model(folder.PRETRAINED), experiment):
                continue
            baseline = replace(experiment, model=_as_baseline(shipped), events=shipped.manifest.events)
            # On the others alone it would narrow the people on whom all models are compared.
            if seen := (tested := feeds[experiment.cohort].tested_people(baseline)) & self._seen(shipped):
                remarks.append(
                    f"`pretrained` is no baseline in {experiment.cohort}: it was trained on {len(seen):,} of the "
                    f"{counted(len(tested), 'person')} to test. `kinelake evaluate` scores the others."
                )
            else:
                joining.append(RequestedExperiment(baseline, whole_cohort=False, named=False))
        return joining, list(dict.fromkeys(remarks))

    def _find_model(self, name: str) -> TrainedModel:
        beside = self._folder and (self._folder / name / folder.MANIFEST).is_file() and str(self._folder / name)
        return saved_models.resolve(beside or name, self._snapshot.root)

    def _find_seen(self, model: TrainedModel) -> set[str]:
        return seen_people(self._snapshot, model.manifest)


def _applies(model: TrainedModel, experiment: ExperimentSpec) -> bool:
    """Whether it was trained for that target, and on every signal of those sensors."""
    signals = {f"{part.place}.{signal}" for part in experiment.sensors.parts for signal in part.signals}
    return (
        any(target == experiment.target for _, target in model.manifest.uses)
        and signals <= model.manifest.seen.rates_hz.keys()
        and not registry.unfit(model.method, experiment.sensors, experiment.target, model.manifest.events)
    )


def _as_baseline(model: TrainedModel) -> MethodSpec:
    return MethodSpec(
        name=folder.PRETRAINED,
        method=model.manifest.method,
        budget="quick",
        settings_json="{}",
        seed=0,
        start=model,
        is_finished=True,
    )
