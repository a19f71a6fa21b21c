"""Which fits a study needs, found from the lake's descriptions of its recordings. No sample is read."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import UsageError
from kinelake.lake.cohorts import Cohort, frozen
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording, stored_recordings
from kinelake.models import registry
from kinelake.models.contract import Job, Target
from kinelake.models.inputs.examples import slots
from kinelake.models.sensors import SensorSet
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.experiments import (
    ExperimentSpec,
    MethodSpec,
    RequestedExperiment,
    baselines,
    code_version,
    requested_experiments,
)
from kinelake.pipelines.train.locked import without_locked_people

_UNKNOWN_COST_S = 10
_MOST_PEOPLE_LEFT_OUT = 1000


@dataclass(frozen=True)
class Fit:
    """One Ray task: a fit, and the predictions of every experiment that it serves."""

    experiments: Mapping[str, ExperimentSpec]
    """By id. There are several only where a method shares its fit."""
    job: Job
    fold: int | None

    @property
    def first(self) -> ExperimentSpec:
        return next(iter(self.experiments.values()))

    @property
    def cost_s(self) -> float:
        cost_s = float(getattr(self.first.model.resolve(), "cost", _UNKNOWN_COST_S))
        return cost_s * len(self.first.model.candidates) * (10 if self.first.model.budget == "paper" else 1)

    @property
    def wants_gpu(self) -> bool:
        """A user's own method is taken for a network unless it says otherwise."""
        model = self.first.model
        return bool(getattr(model.resolve(), "uses_gpu", registry.own_modules(model.method)))


@dataclass(frozen=True)
class Data:
    """What every task of a run shares."""

    cohorts: Mapping[str, Cohort]
    recordings: Mapping[str, StoredRecording]
    """By revision."""


@dataclass(frozen=True)
class TrainingPlan:
    data: Data
    fits: tuple[Fit, ...]
    left_out: tuple[str, ...]
    """What was asked for and cannot run, with the reason."""


def plan(snapshot: Snapshot, study: Study) -> TrainingPlan:
    """Every fit that the study asks for, with its baselines, whether or not the lake has it already."""
    asked = list(requested_experiments(study))
    cohorts, left_out = {}, []
    for name in dict.fromkeys(request.experiment.cohort for request in asked):
        cohorts[name], said = without_locked_people(snapshot, frozen(snapshot, name))
        left_out += said
        _refuse_too_many_folds(cohorts[name])
    for request in asked:
        if not (request.whole_cohort or cohorts[request.experiment.cohort].folds):
            raise UsageError(
                f"{request.experiment.cohort} has no folds, so whole_cohort = false leaves nothing to train. Remove "
                "that key, or freeze the cohort with a split."
            )
    revisions = {member.revision for cohort in cohorts.values() for member in cohort.members}
    data = Data(cohorts, {each.revision: each for each in stored_recordings(snapshot, sorted(revisions))})
    feed = _Feed(data)
    possible = [request for request in asked if not feed.obstacle(request.experiment)]
    reasons = {request.experiment: reason for request in asked if (reason := feed.obstacle(request.experiment))}
    served = {request.experiment.model.name for request in possible}
    for request in asked:
        if not possible or (request.named and request.experiment.model.name not in served):
            raise UsageError(f"Cannot train {request.experiment}: {reasons[request.experiment]}.")
    everything = [*possible, *(each for request in possible for each in baselines(study, request))]
    fits = [fit for group in _sharing_a_fit(everything) for fit in _fits(group, feed, cohorts)]
    left_out += [f"Left out {experiment}: {why}." for experiment, why in reasons.items()]
    return TrainingPlan(data, tuple(fits), tuple(left_out))


def unfed(experiment: ExperimentSpec) -> str:
    """What to say of an experiment that no recording can feed."""
    virtual = "" if experiment.sensors.origin == "virtual" else "; IMUs made from markers need `@virtual`"
    return (
        "no recording of the cohort has those sensors and that reference. The `streams` view lists what they "
        f"have{virtual}"
    )


def _refuse_too_many_folds(cohort: Cohort) -> None:
    if cohort.split == "loso" and len(cohort.folds) > _MOST_PEOPLE_LEFT_OUT:
        raise UsageError(
            f"Leaving out each of the {len(cohort.folds):,} people of {cohort.name} would fit every model that often. "
            "Freeze it with the split kfold:10, which also tests everyone once, on a model that has not seen them."
        )


class _Feed:
    """What the cohorts' recordings can feed."""

    def __init__(self, data: Data) -> None:
        self._cohorts = data.cohorts
        self._outlines = {revision: each.outline for revision, each in data.recordings.items()}
        self._fed = cache(self._find_fed)

    def folds(self, experiment: ExperimentSpec) -> list[int]:
        """Those with something to score."""
        fed = self._fed(experiment.cohort, experiment.sensors, experiment.target)
        return sorted({fold for fold, _ in fed if fold is not None})

    def obstacle(self, experiment: ExperimentSpec) -> str | None:
        method = experiment.model.resolve()
        if reason := registry.unfit(method, experiment.sensors, experiment.target, experiment.events):
            return reason
        fed = self._fed(experiment.cohort, experiment.sensors, experiment.target)
        if not fed:
            return unfed(experiment)
        movements = method.needs.movements
        if movements and not any(movement in movements for _, movement in fed):
            return f"it is made for {' and '.join(movements)}, which the cohort lacks"
        has_folds = bool(self._cohorts[experiment.cohort].folds)
        if has_folds and len({fold for fold, _ in fed}) < 2 and not method.needs.shared_fit:
            return (
                "all recordings that have those sensors and that reference are in one fold, so none is left to train on"
            )
        return None

    def _find_fed(self, cohort: str, sensors: SensorSet, target: Target) -> set[tuple[int | None, str]]:
        return {
            (member.test_fold, self._outlines[member.revision].trial.movement)
            for member in self._cohorts[cohort].members
            if slots(self._outlines[member.revision], sensors, target)
        }


def _sharing_a_fit(everything: Sequence[RequestedExperiment]) -> Iterator[list[RequestedExperiment]]:
    groups: dict[ExperimentSpec | tuple[str, MethodSpec, str], list[RequestedExperiment]] = defaultdict(list)
    for request in everything:
        each = request.experiment
        groups[(each.cohort, each.model, each.events) if each.model.resolve().needs.shared_fit else each].append(
            request
        )
    return iter(groups.values())


def _fits(group: Sequence[RequestedExperiment], feed: _Feed, cohorts: Mapping[str, Cohort]) -> Iterator[Fit]:
    first = group[0].experiment
    if feed.obstacle(first):  # A baseline that the cohort cannot feed.
        return
    model, cohort = first.model, cohorts[first.cohort]
    job = Job(
        sensors=tuple(sorted({request.experiment.sensors for request in group}, key=str)),
        targets=tuple(sorted({request.experiment.target for request in group})),
        settings=model.settings,
        seed=model.seed,
    )
    same = (
        (cohort.name, cohort.version, cohort.fingerprint),
        (model.name, model.method, model.budget, model.settings, model.seed, code_version(model)),
        (first.events, [str(sensors) for sensors in job.sensors], job.targets),
    )
    experiments = {digest(same, str(w.experiment.sensors), w.experiment.target): w.experiment for w in group}
    folds = {key: set(feed.folds(experiment)) for key, experiment in experiments.items()}
    for fold in cohort.folds:
        if scored := {key: experiment for key, experiment in experiments.items() if fold in folds[key]}:
            yield Fit(scored, job, fold)
    if any(request.whole_cohort for request in group):
        yield Fit(experiments, job, None)
