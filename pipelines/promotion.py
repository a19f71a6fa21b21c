"""Moving a name to a retrained model, if that is no worse on a validation cohort than the model in use."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.cohorts import Cohort, frozen
from kinelake.lake.store.model_names import History, NameEntry, append, history_of
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.trained.manifest import Manifest
from kinelake.pipelines import naming, saved_models
from kinelake.pipelines.study import NameSpec, Study
from kinelake.pipelines.train.evaluation import evaluate
from kinelake.pipelines.train.experiments import ExperimentSpec, requested_experiments
from kinelake.pipelines.train.planning import plan
from kinelake.pipelines.train.seen_people import seen_people

_LEAST_SHARE_ESTIMATED = 0.99
"""Of the samples that the model in use estimates. A model must not win by abstaining where it is hard."""

# The headline error of reports: vertical, in stance, pooled within a person and then averaged.
_ERRORS = """
    WITH samples AS (FROM predictions WHERE axis = 'v' AND (in_stance OR target = 'total') AND estimate_bw NOT NULL)
    SELECT count(new_bw) AS people, avg(new_bw) AS new_bw, avg(old_bw) AS old_bw, sum(shared) / sum(n) AS share,
           (SELECT bool_or(synthetic) FROM scores WHERE experiment = $new) AS synthetic
    FROM (SELECT sqrt(avg((new.estimate_bw - old.reference_bw) ** 2)) AS new_bw,
                 sqrt(avg((old.estimate_bw - old.reference_bw) ** 2) FILTER (new.t_s NOT NULL)) AS old_bw,
                 count(new.t_s) AS shared, count(*) AS n
          FROM (FROM samples WHERE experiment = $old) AS old
          LEFT JOIN (FROM samples WHERE experiment = $new) AS new USING (recording, side, t_s) GROUP BY old.subject)"""


@dataclass(frozen=True)
class Promotion:
    """What became of a name. Its text names no person."""

    name: str
    entry: NameEntry
    needs_a_person: bool

    def __str__(self) -> str:
        place = f"{'moved to' if self.entry.action == 'set' else 'stays at'} {self.entry.model_id or 'no model'}"
        return f"The name {self.name} {place}. {self.entry.reason}"


class _Comparison(NamedTuple):
    """Of two models with one sensor set and target, on the samples that both estimate."""

    use: str
    people: int
    new_bw: float
    old_bw: float
    share: float
    synthetic: bool

    @property
    def is_no_worse(self) -> bool:
        return self.new_bw <= self.old_bw and self.share >= _LEAST_SHARE_ESTIMATED

    def __str__(self) -> str:
        abstains = f", and it abstains on {1 - self.share:.0%} of the samples" * (self.share < _LEAST_SHARE_ESTIMATED)
        people = counted(self.people, "person") + ", synthetic" * self.synthetic
        return f"{self.new_bw:.4f} against {self.old_bw:.4f} BW for {self.use} ({people}){abstains}"


class _NotComparableError(Exception):
    """Why the two models cannot be held against each other, and what to do."""


def check(study: Study, name: str) -> None:
    """The name must follow exactly one fit."""
    naming.check_name(name)
    spec = study.names[name]
    asked = (request.experiment for request in requested_experiments(study) if request.whole_cohort)
    chosen = (each for each in asked if _is_followed(each, spec))
    fits = {(e.cohort, e.model, e.events) if e.model.resolve().needs.shared_fit else e for e in chosen}
    if len(fits) != 1:
        raise UsageError(
            f"names.{name}: [[train]] makes {counted(len(fits), 'such fit')} of {spec.model} on a whole cohort, and "
            "a name follows one. Choose it with the keys model, cohort, sensors and target."
        )


def promote(root: Location, study: Study, name: str) -> Promotion | None:
    """None if there is no new model. One that the name has had is not new, so a roll-back stands."""
    check(study, name)
    snapshot, spec = Snapshot(root), study.names[name]
    history, candidate = history_of(snapshot, name), _candidate(snapshot, study, spec)
    if candidate is None or any(entry.model_id == candidate for entry in history.entries):
        return None
    try:
        moves, reason = _weighed(root, study, history, candidate, frozen(snapshot, spec.validation))
        needs_a_person = False
    except _NotComparableError as error:
        moves, reason, needs_a_person = False, f"{candidate} was not scored: {error}", True
    entry = NameEntry("set" if moves else "kept", candidate if moves else history.model_id, reason, candidate)
    if not history.entries or history.entries[-1].reason != reason:
        with Writer(root) as writer:
            append(writer, history, entry)
    return Promotion(name, entry, needs_a_person)


def _is_followed(experiment: ExperimentSpec, spec: NameSpec) -> bool:
    found = (experiment.model.name, experiment.cohort, experiment.sensors, experiment.target)
    return all(wanted in (None, each) for wanted, each in zip(spec.fit, found, strict=True))


def _candidate(snapshot: Snapshot, study: Study, spec: NameSpec) -> str | None:
    whole = (fit for fit in plan(snapshot, study).fits if fit.fold is None)
    keys = [key for fit in whole for key, experiment in fit.experiments.items() if _is_followed(experiment, spec)]
    query = "SELECT max(model_id) AS id FROM published.folds WHERE fold IS NULL AND experiment IN (SELECT unnest(?))"
    return snapshot.rows(query, [keys])[0]["id"] if keys else None


def _weighed(root: Location, study: Study, history: History, candidate: str, cohort: Cohort) -> tuple[bool, str]:
    """Whether the name moves, and why."""
    name, in_use = history.name, history.model_id
    if in_use is None and any(entry.model_id for entry in history.entries):
        raise _NotComparableError(f"the name has lost its model. Choose one with `kinelake name {name} MODEL`.")
    models = [saved_models.resolve(each, root).manifest for each in (candidate, in_use) if each]
    _require_a_fair_test(Snapshot(root), cohort, models)
    new = _evaluated(root, study, candidate, f"{name} (candidate)", cohort)
    on = f"{cohort.name}, version {cohort.version}"
    if in_use is None:
        return True, f"It is the first model of this name, and its scores on {on}, are in run {new[0]['run']}."
    if not (compared := list(_comparisons(root, study, history, cohort, new))):
        raise _NotComparableError(f"{cohort.name} has no sample that both models estimate. Move the name yourself.")
    moves = all(each.is_no_worse for each in compared)
    figures = "; ".join(map(str, compared))
    return moves, f"{candidate} is {'no ' * moves}worse than {in_use} on {on}: vertical RMSE {figures}."


def _require_a_fair_test(snapshot: Snapshot, cohort: Cohort, models: list[Manifest]) -> None:
    if cohort.locked:
        raise _NotComparableError(f"{cohort.name} is a locked test set. Validate on other people.")
    for model in models:
        if any(each.training is None for each in model.lineage):
            raise _NotComparableError(f"it is not known whom an ancestor of {model.model_id} was trained on.")
        if seen := seen_people(snapshot, model) & set(cohort.subjects):
            raise _NotComparableError(
                f"{model.model_id} or an ancestor was trained on {counted(len(seen), 'person')} of {cohort.name}. "
                "Validate on other people."
            )
    if models[0].events == "reference" != models[-1].events:
        raise _NotComparableError(
            'it would be told the true stance times, unlike the model in use. Train it with events = "estimated".'
        )


def _comparisons(
    root: Location, study: Study, history: History, cohort: Cohort, experiments: Sequence[Row]
) -> Iterator[_Comparison]:
    assert history.model_id is not None
    for new in experiments:
        try:
            (old,) = _evaluated(root, study, history.model_id, f"{history.name} (incumbent)", cohort, new)
        except UsageError:  # The model in use does not take these sensors, or estimate this target.
            continue
        (row,) = Snapshot(root).rows(_ERRORS, {"new": new["experiment"], "old": old["experiment"]})
        if row["people"]:
            yield _Comparison(f"{new['sensors']} → {new['target']}", **row)


def _evaluated(
    root: Location, study: Study, model_id: str, label: str, cohort: Cohort, like: Row | None = None
) -> Sequence[Row]:
    """The experiments that score it: with all its sensor sets and targets, or with those of another experiment."""
    sensors, targets = ([like["sensors"]], [like["target"]]) if like else ([], [])
    done = evaluate(root, model_id, cohort.name, sensors, targets, label=label, ray_address=study.cluster.ray)
    if done.failures:
        raise KinelakeError(f"{model_id} could not be scored. {done.failures[0]}")
    query = """SELECT run, experiment, sensors, target FROM published.experiments
               WHERE run = ? AND evaluated NOT NULL AND split = 'none' ORDER BY sensors, target"""
    return Snapshot(root).rows(query, [done.run])
