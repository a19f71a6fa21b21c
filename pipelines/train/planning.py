"""Which fits a study needs. It reads no sample and no stance, and a task gets ids alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import UsageError
from kinelake.lake.cohorts import Cohort, frozen, require_people_still_apart
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models import registry
from kinelake.models.contract import Job
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.experiments import (
    ExperimentSpec,
    MethodSpec,
    RequestedExperiment,
    baselines,
    code_version,
    requested_experiments,
)
from kinelake.pipelines.train.feed import Feed
from kinelake.pipelines.train.locked import without_locked_people
from kinelake.pipelines.train.members import Members
from kinelake.pipelines.train.parents import Parents

_UNKNOWN_COST_S = 10
_MOST_PEOPLE_LEFT_OUT = 1000


@dataclass(frozen=True)
class Fit:
    """One Ray task: a fit, and the predictions of every experiment that it serves."""

    experiments: Mapping[str, ExperimentSpec]
    """By id. There are several only where a method shares its fit."""
    job: Job
    fold: int | None
    notes: tuple[str, ...] = ()
    """What planning found that must stay with its results."""

    @property
    def first(self) -> ExperimentSpec:
        return next(iter(self.experiments.values()))

    @property
    def trains(self) -> bool:
        """False for the baseline `pretrained`, which is only scored."""
        return not self.first.model.is_finished

    @property
    def cost_s(self) -> float:
        cost_s = float(getattr(self.first.model.resolve(), "cost", _UNKNOWN_COST_S)) if self.trains else 0
        return cost_s * len(self.first.model.candidates) * (10 if self.first.model.budget == "paper" else 1)

    @property
    def workers(self) -> int:
        """The most that share one of its networks."""
        model = self.first.model
        count = getattr(model.resolve(), "workers_per_network", lambda _: 1)
        return int(max(count(model.settings | each) for each in model.candidates)) if self.trains else 1

    @property
    def wants_gpu(self) -> bool:
        """A user's own method is taken for a network unless it says otherwise."""
        model = self.first.model
        return self.trains and bool(getattr(model.resolve(), "uses_gpu", registry.own_modules(model.method)))


@dataclass(frozen=True)
class Data:
    """What every task of a run shares."""

    cohorts: Mapping[str, Members]


@dataclass(frozen=True)
class TrainingPlan:
    data: Data
    fits: tuple[Fit, ...]
    left_out: tuple[str, ...]
    """What was asked for and cannot run, with the reason."""
    remarks: tuple[str, ...]
    """What else the user should hear before it starts."""


def plan(snapshot: Snapshot, study: Study, *, cross_validate: bool = True) -> TrainingPlan:
    """Every fit that the study asks for, with its baselines, whether or not the lake has it already.

    Args:
        cross_validate: If false, only the named models' fits on their whole cohorts, as if these had no folds.
    """
    parents = Parents(snapshot, study)
    asked = [replace(each, experiment=parents.resolved(each.experiment)) for each in requested_experiments(study)]
    feeds, left_out = {}, []
    for name in dict.fromkeys(request.experiment.cohort for request in asked):
        cohort, said = without_locked_people(snapshot, frozen(snapshot, name))
        left_out += said
        cohort = cohort if cross_validate else replace(cohort, split="none")
        require_people_still_apart(snapshot, cohort)
        _refuse_too_many_folds(cohort)
        feeds[name] = Feed(Members.of(snapshot, cohort))
    possible, reasons = _possible(asked, feeds, parents)
    left_out += [f"Left out {experiment}: {why}." for experiment, why in reasons.items()]
    joining = [each for request in possible for each in baselines(study, request)] if cross_validate else []
    joining = [each for each in joining if not feeds[each.experiment.cohort].obstacle(each.experiment)]
    pretrained, remarks = parents.pretrained_beside(possible, feeds)
    groups = _sharing_a_fit([*possible, *joining, *pretrained])
    fits = tuple(fit for group in groups for fit in _fits(group, feeds[group[0].experiment.cohort], parents))
    remarks += dict.fromkeys(note for fit in fits for note in fit.notes)
    data = Data({name: feed.members for name, feed in feeds.items()})
    return TrainingPlan(data, fits, tuple(left_out), tuple(remarks))


def _refuse_too_many_folds(cohort: Cohort) -> None:
    if cohort.split == "loso" and len(cohort.folds) > _MOST_PEOPLE_LEFT_OUT:
        raise UsageError(
            f"Leaving out each of the {len(cohort.folds):,} people of {cohort.name} would fit every model that often. "
            "Freeze it with the split kfold:10, which also tests everyone once, on a model that has not seen them."
        )


def _possible(
    asked: Sequence[RequestedExperiment], feeds: Mapping[str, Feed], parents: Parents
) -> tuple[list[RequestedExperiment], dict[ExperimentSpec, str]]:
    """Those that can run, and why each other cannot. It is an error if a named model can run on nothing."""
    reasons = {}
    for request in asked:
        experiment, feed = request.experiment, feeds[request.experiment.cohort]
        if not (request.whole_cohort or feed.has_folds):
            raise UsageError(
                f"{experiment.cohort} has no folds, so whole_cohort = false leaves nothing to train. Remove that key, "
                "or freeze the cohort with a split."
            )
        if reason := feed.obstacle(experiment) or parents.leak(experiment, feed):
            reasons[experiment] = reason
    possible = [request for request in asked if request.experiment not in reasons]
    served = {request.experiment.model.name for request in possible}
    for request in asked:
        if not possible or (request.named and request.experiment.model.name not in served):
            raise UsageError(f"Cannot train {request.experiment}: {reasons[request.experiment]}.")
    return possible, reasons


def _sharing_a_fit(everything: Sequence[RequestedExperiment]) -> Iterator[list[RequestedExperiment]]:
    groups: dict[ExperimentSpec | tuple[str, MethodSpec, str], list[RequestedExperiment]] = defaultdict(list)
    for request in everything:
        each = request.experiment
        groups[(each.cohort, each.model, each.events) if each.model.resolve().needs.shared_fit else each].append(
            request
        )
    return iter(groups.values())


def _fits(group: Sequence[RequestedExperiment], feed: Feed, parents: Parents) -> Iterator[Fit]:
    first = group[0].experiment
    model, notes = first.model, parents.notes(first.model)
    job = Job(
        sensors=tuple(sorted({request.experiment.sensors for request in group}, key=str)),
        targets=tuple(sorted({request.experiment.target for request in group})),
        settings=model.settings,
        seed=model.seed,
    )
    same = (
        feed.members.identity,
        (model.name, model.method, model.budget, model.settings, model.seed, code_version(model)),
        # What else a finished model is asked for changes nothing of its estimates.
        () if model.is_finished else (first.events, [str(sensors) for sensors in job.sensors], job.targets),
        *([model.start.digest] if model.start else []),
    )
    experiments = {digest(same, str(w.experiment.sensors), w.experiment.target): w.experiment for w in group}
    folds = {key: feed.folds(experiment) for key, experiment in experiments.items()}
    for fold in sorted(set().union(*folds.values())):
        yield Fit({key: each for key, each in experiments.items() if fold in folds[key]}, job, fold, notes)
    # Each fold of `personal:S` is one person's model, and their errors say nothing of a model of everyone.
    if any(request.whole_cohort for request in group) and not feed.members.is_personal:
        yield Fit(experiments, job, None, notes)
