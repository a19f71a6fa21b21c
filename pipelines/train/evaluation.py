"""`evaluate`: a trained model scored on a cohort, stored as a cross-validation is, with no training."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, product

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import frozen
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import require, require_on_worker
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.analysis.experiments import locked_uses
from kinelake.models.contract import Budget, Job, Target
from kinelake.models.sensors import SensorSet
from kinelake.models.trained import inference
from kinelake.models.trained.folder import TrainedModel
from kinelake.models.trained.inference import Use
from kinelake.pipelines import saved_models
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.progress import say
from kinelake.pipelines.study import Study
from kinelake.pipelines.train import folds
from kinelake.pipelines.train.experiments import ExperimentSpec, MethodSpec, code_version, untrained_baselines
from kinelake.pipelines.train.feed import Feed, unfed
from kinelake.pipelines.train.locked import without_locked_people
from kinelake.pipelines.train.members import Members
from kinelake.pipelines.train.runs import Run, done_folds, experiment_row
from kinelake.pipelines.train.scores import Scorer
from kinelake.pipelines.train.seen_people import seen_people
from kinelake.pipelines.train.testing import FoldTest, scorer_of

_MOST_FOLDS = 32
_SAMPLES_WITHOUT_RAY = 5_000_000
"""Fewer are scored in about the time that Ray and its workers take to start."""


@dataclass(frozen=True)
class Evaluated:
    """What an evaluation did.

    Attributes:
        run: The run's id, which `report` and `compare` take.
        model_id: The model that was scored.
        new_people: Those scored whom the model was not trained on. Their rows have the split `none`.
        seen_people: Those scored whom it was trained on. Their rows have the split `seen`.
        failures: Each part that failed, with the reason.
        left_out: What was asked for and cannot be scored, with the reason.
        locked_uses: How many evaluations a locked cohort has had, this one included; None if it is not locked.
    """

    run: str
    model_id: str
    new_people: tuple[str, ...]
    seen_people: tuple[str, ...]
    failures: tuple[str, ...]
    left_out: tuple[str, ...]
    locked_uses: int | None

    def __str__(self) -> str:
        text = f"Run {self.run}: {self.model_id} scored on {counted(len(self.new_people), 'person')} new to it"
        text += f", and apart from them on {len(self.seen_people):,} whom it was trained on" if self.seen_people else ""
        text += f"; {counted(len(self.failures), 'fold')} failed" if self.failures else ""
        return text + (
            f". The locked test set has been used {counted(self.locked_uses, 'time')}" if self.locked_uses else ""
        )


@dataclass(frozen=True)
class _Fold:
    """Some of an experiment's people. Folds only divide the work here: one model serves them all."""

    key: FoldKey
    experiment: ExperimentSpec
    split: str
    people: Sequence[str]
    samples: int
    is_baseline: bool


@dataclass(frozen=True)
class _Scored:
    model: TrainedModel
    members: Members
    trained_on: list[str]
    """The people of this lake whom it was trained on."""


def evaluate(
    root: Location,
    model: str,
    cohort: str,
    sensors: Sequence[str] = (),
    targets: Sequence[Target] = (),
    *,
    label: str | None = None,
    ray_address: str | None = None,
) -> Evaluated:
    """Score the model with each sensor set and target; by default, with all of its own that the cohort can feed.

    Args:
        label: The `model` of its rows; by default the model as it is given.
    """
    require(root)
    trained = saved_models.resolve(model, root)
    for warning in trained.warnings():
        say(warning)
    with Writer(root) as writer:
        snapshot = Snapshot(root)
        tested = frozen(snapshot, cohort)
        tested, left_out = (tested, []) if tested.locked else without_locked_people(snapshot, tested)
        feed = Feed(Members.of(snapshot, tested))
        asked = _experiments(trained, label or model, cohort, sensors, targets)
        fed = list(filter(feed.fed, asked))
        if not (fed or sensors):
            fed = list(filter(feed.fed, (replace(each, sensors=_of_other_origin(each.sensors)) for each in asked)))
        if not fed:
            raise UsageError(f"Cannot evaluate {asked[0]}: {unfed(asked[0])}.")
        left_out += [f"Left out {each}: {unfed(each)}." for each in asked if sensors and each not in fed]
        seen = seen_people(snapshot, trained.manifest)
        planned = list(_folds(trained, feed, fed, seen))
        run = Run.announced(writer, _rows(trained, feed.members, planned), Study(), left_out)
        done = done_folds(snapshot)
        missing = [fold for fold in planned if fold.key not in done]
        results = _results(_Scored(trained, feed.members, sorted(seen)), missing, ray_address)
        failed = run.publish("Evaluating", len(missing), results)
        uses = locked_uses(Snapshot(root), cohort) if tested.locked else None
    named = {fold.key.experiment: fold.experiment for fold in planned}
    people = {subject for fold in planned if not fold.is_baseline for subject in fold.people}
    return Evaluated(
        run=run.id,
        model_id=trained.manifest.model_id,
        new_people=tuple(sorted(people - seen)),
        seen_people=tuple(sorted(people & seen)),
        failures=tuple(f"{named[row['experiment']]}, fold {row['fold']}: {row['reason']}" for row in failed),
        left_out=tuple(left_out),
        locked_uses=uses,
    )


def _experiments(
    trained: TrainedModel, name: str, cohort: str, sensors: Sequence[str | None], targets: Sequence[Target | None]
) -> list[ExperimentSpec]:
    manifest, provenance = trained.manifest, trained.manifest.provenance
    budget: Budget = "paper" if provenance and provenance.budget == "paper" else "quick"
    seed = provenance.seed if provenance else 0
    model = MethodSpec(name=name, method=manifest.method, budget=budget, settings_json="{}", seed=seed)
    uses = (use for each in product(sensors or [None], targets or [None]) for use in _uses(trained, *each))
    return [
        ExperimentSpec(cohort=cohort, model=model, sensors=use.sensors, target=use.target, events=manifest.events)
        for use in dict.fromkeys(uses)
    ]


def _uses(trained: TrainedModel, sensors: str | None, target: Target | None) -> list[Use]:
    """A model that learnt from virtual sensors may be tried on worn ones, and the other way round."""
    try:
        return inference.uses(trained, sensors, target)
    except UsageError:
        if sensors is None:
            raise
        wanted = SensorSet.parse(sensors)
        return [Use(wanted, use.target) for use in inference.uses(trained, str(_of_other_origin(wanted)), target)]


def _of_other_origin(sensors: SensorSet) -> SensorSet:
    return replace(sensors, origin="measured" if sensors.origin == "virtual" else "virtual")


def _folds(trained: TrainedModel, feed: Feed, experiments: Sequence[ExperimentSpec], seen: set[str]) -> Iterator[_Fold]:
    """The model's on new people and on those whom it has seen, and the baselines' on the new ones."""
    baselines = dict.fromkeys(baseline for each in experiments for baseline in untrained_baselines(Study(), each))
    for experiment in [*experiments, *baselines]:
        model, is_baseline = experiment.model, experiment in baselines
        samples: Counter[str] = Counter()
        for each in feed.fed(experiment, model.resolve().needs.movements if is_baseline else None):
            samples[each.subject] += each.samples
        identity = (model.name, model.settings if is_baseline else trained.digest, code_version(model))
        use = (str(experiment.sensors), experiment.target, experiment.events)
        by_split = {"none": sorted(samples.keys() - seen), "seen": [] if is_baseline else sorted(samples.keys() & seen)}
        for split, people in by_split.items():
            key = digest(feed.members.identity, identity, use, split, people)
            for index in range(min(len(people), _MOST_FOLDS)):
                own = people[index::_MOST_FOLDS]
                yield _Fold(FoldKey(key, index + 1), experiment, split, own, sum(samples[p] for p in own), is_baseline)


def _rows(trained: TrainedModel, cohort: Members, planned: Sequence[_Fold]) -> dict[str, Row]:
    counts = Counter(fold.key.experiment for fold in planned)
    return {
        fold.key.experiment: {
            **experiment_row(fold.experiment, cohort, counts[fold.key.experiment]),
            "split": fold.split,
            "evaluated": None if fold.is_baseline else trained.manifest.model_id,
        }
        for fold in planned
    }


def _results(scored: _Scored, missing: Sequence[_Fold], ray_address: str | None) -> Iterator[list[list[Publication]]]:
    if sum(fold.samples for fold in missing) > _SAMPLES_WITHOUT_RAY:
        yield from ray_engine.as_finished(_run, scored, missing, address=ray_address, died=_died)
    else:
        for _, group in groupby(missing, lambda fold: fold.key.experiment):
            yield [_run(scored, fold) for fold in group]


def _run(scored: _Scored, fold: _Fold) -> list[Publication]:
    require_on_worker(scored.members.catalogue.root)
    return folds.recorded([fold.key.experiment], fold.key.fold, partial(_score, scored, fold))


def _died(fold: _Fold) -> list[Publication]:
    return folds.died([fold.key.experiment], fold.key.fold)


def _score(scored: _Scored, fold: _Fold) -> folds.FoldResults:
    experiment, (key, number) = fold.experiment, fold.key
    assert number is not None
    results, notes = FoldTest(
        scorer=partial(_untrained, experiment) if fold.is_baseline else scorer_of(scored.model, made_elsewhere=True),
        experiments={key: experiment},
        fold=number,
        members=scored.members,
        people=fold.people,
        movements=experiment.model.resolve().needs.movements if fold.is_baseline else None,
    ).scored()
    return results, {"notes": sorted(notes), "trained_on": [] if fold.is_baseline else scored.trained_on}


def _untrained(experiment: ExperimentSpec) -> Scorer:
    method = experiment.model.resolve()
    job = Job(sensors=(experiment.sensors,), targets=(experiment.target,), settings=experiment.model.settings)
    return Scorer(method.fit([], job), method.needs)
