"""The experiments that a run or a filter chooses, and which of them are a method's baselines."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, fields, replace
from typing import Any

from kinelake.lake.base.errors import UsageError
from kinelake.models.analysis.queries import Filter, Params, Queryable
from kinelake.models.registry import BASELINES
from kinelake.models.sensors import SensorSet

SENSORLESS = "mean-curve"
PRETRAINED = "pretrained"
_ON_ANY_SENSORS = (SENSORLESS, "mass-acceleration")
"""Baselines that a method is held against whatever its own sensors are."""
_BASELINES = (*BASELINES, *_ON_ANY_SENSORS, "mean-transition", "sta", PRETRAINED)

MARKS = {
    "synthetic": "simulated data, which says nothing of accuracy on people",
    "virtual": "sensors computed from markers, which are cleaner than worn ones",
    "within-subject": "the model has seen other recordings of the same people",
    "trained on": "the model was trained on these people, so this is not its error on new ones",
    "outdated": "the cohort has been frozen again since these results were made",
    "reference events": "the model was told the reference's stance times",
    "total force": "the measured force of both feet together is an input",
    "force-aligned": "in some recordings a clock was fitted to the measured force",
}
"""Each mark that a result can carry, with its meaning."""

# Where the newest experiment of a kind has failed or is unfinished, the last cohort version on which that kind
# was complete comes along, whole, so that it has its baselines and rivals beside it.
_NEWEST_AND_LAST_GOOD = """(
    SELECT * FROM experiments WHERE newest AND NOT (split = 'none' AND folds = 0)
    UNION ALL
    SELECT * FROM experiments
    SEMI JOIN (SELECT cohort, target, origin, max(good.cohort_version) AS cohort_version
               FROM experiments AS good JOIN experiments AS last USING (cohort, model, sensors, origin, target, events)
               WHERE last.newest AND NOT last.complete AND good.complete AND good.cohort_version < last.cohort_version
               GROUP BY cohort, model, sensors, origin, target, events)
    USING (cohort, target, origin, cohort_version)
    WHERE complete AND folds > 0
    QUALIFY run = max(run) OVER (PARTITION BY cohort, cohort_version, model, sensors, target, events))"""
_MODELS = """(
    SELECT experiment, coalesce(fits.parent, models.parent) AS parent, names,
           evaluated NOT NULL AND asked.model IN (SELECT name FROM model_names) AND asked.model NOT IN names AS renamed
    FROM (SELECT DISTINCT experiment, model, evaluated FROM published.experiments) AS asked
    LEFT JOIN (SELECT experiment, min(parent) AS parent, min(model_id) FILTER (fold IS NULL) AS whole
               FROM published.folds GROUP BY experiment) AS fits USING (experiment)
    LEFT JOIN models ON model_id = coalesce(evaluated, whole))"""


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """One model on one sensor set, cohort and target: a row of the view `experiments`.

    Attributes:
        experiment: Its id.
        cohort: The cohort's name.
        cohort_version: The version of the cohort that it was scored on.
        split: How people were left out, such as `loso`, `kfold:5` or `site`. A finished model has `none`, also
            as a baseline, or `seen` for the people whom it was trained on.
        target: The reference: `plate`, `insole` or `total`.
        origin: `measured` for worn sensors, `virtual` for those computed from markers.
        model: The method's name, or the study's name for its variant.
        method: The method behind `model`.
        sensors: The sensor set, in its canonical spelling.
        events: Where the model's stance times came from: `reference`, `estimated` or `none`.
        budget: How long it trained: `quick` or `paper`.
        folds: How many folds have something to score.
        folds_done: How many of them are stored.
        folds_failed: How many of them failed.
        outdated: Whether the cohort has a newer version.
        speed_bin_mps: The width of the study's speed groups.
        margin_bw: The difference in RMSE that the study holds to be negligible.
        name: The model, with its budget where they differ, and the start of the id where nothing else tells two apart.
        variant: The name, with its events if the model also ran with others.
        evaluated: The id of the finished model that was scored; None in a cross-validation.
        parent: The id of the model that it was adapted from, if any.
        names: The names that point at the finished model, or at the fit on the whole cohort.
    """

    experiment: str
    cohort: str
    cohort_version: int
    split: str
    target: str
    origin: str
    model: str
    method: str
    sensors: str
    events: str
    budget: str
    folds: int
    folds_done: int
    folds_failed: int
    outdated: bool
    speed_bin_mps: float
    margin_bw: float
    name: str = ""
    variant: str = ""
    evaluated: str | None = None
    parent: str | None = None
    names: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """Its name in a sentence, such as "kinenet on shank". Functions that take an experiment take this too."""
        return f"{self.variant} on {self.sensors}"

    @property
    def setting(self) -> tuple[str, int, str, str]:
        """Experiments that differ in any of these are never set against each other."""
        return self.cohort, self.cohort_version, self.target, self.origin

    @property
    def baseline(self) -> bool:
        """Whether its method is one that the others are held against."""
        return self.method in _BASELINES

    @property
    def sensor_set(self) -> SensorSet:
        """`sensors`, parsed."""
        return SensorSet.parse(self.sensors)

    @property
    def informed_by(self) -> tuple[str, ...]:
        """The keys of `MARKS` for what the model was given of the reference."""
        given = {"reference events": self.events == "reference", "total force": "total" in self.sensor_set.signals}
        return tuple(mark for mark in given if given[mark])


def is_evaluation(experiment: Experiment) -> bool:
    """Whether a finished model was scored, with no training."""
    return experiment.split in ("none", "seen")


def is_trained_on(experiment: Experiment) -> bool:
    """Whether this is the part of an evaluation that holds the model's own training people."""
    return experiment.split == "seen"


def tested_on(experiment: Experiment) -> str:
    """Whom its error holds for, in words that follow "in"."""
    kind, _, size = experiment.split.partition(":")
    return {
        "site": "people of a site that it was not trained on",
        "within": "new recordings of people whom it was trained on",
        "personal": f"people on whose first {size} s it was trained",
        "seen": "people whom it was trained on",
    }.get(kind, "people whom it was not trained on")


def experiment_marks(experiment: Experiment) -> tuple[str, ...]:
    """The keys of `MARKS` that follow from how it was set up, whichever recordings are scored."""
    holds = {
        "virtual": experiment.origin == "virtual",
        "within-subject": experiment.split.startswith(("within", "personal")),
        "trained on": is_trained_on(experiment),
        "outdated": experiment.outdated,
    }
    return tuple(mark for mark in holds if holds[mark])


def chosen_experiments(lake: Queryable, run: str | None, where: Filter) -> list[Experiment]:
    """Those of the run, or else the newest of each kind, complete or not, and the last good ones behind those."""
    bind = Params()
    asked = _NEWEST_AND_LAST_GOOD
    if run is not None:
        _check_run(lake, run)
        # A later run may have asked for the same experiments, with other speed groups or another margin.
        asked = f"""(SELECT * EXCLUDE (speed_bin_mps, margin_bw) FROM experiments)
                    JOIN (SELECT experiment, speed_bin_mps, margin_bw FROM published.experiments
                          WHERE run = {bind(run)}) USING (experiment)"""
    columns = ", ".join(field.name for field in fields(Experiment) if field.default is MISSING)
    rows = lake.sql(
        f"""SELECT {columns}, evaluated, parent, names, renamed FROM {asked} JOIN {_MODELS} USING (experiment)
            WHERE {bind.one_of("cohort", where.cohorts)} AND {bind.one_of("target", where.targets)}
              AND {bind.one_of("origin", where.origins)}
            ORDER BY cohort, cohort_version, target, origin, run DESC, model, sensors, events, experiment""",
        bind,
    )
    found = _told_apart([_experiment(**row) for row in rows.iter_rows(named=True)])
    sensors = {str(SensorSet.parse(text)) for text in where.sensors}
    found = [e for e in found if not sensors or e.sensors in sensors]
    wanted = [e for e in found if not where.models or e.model in where.models]
    kept = {*wanted, *(baseline for e in wanted for baseline in baselines_of(e, found))}
    return [e for e in found if e in kept]


def baselines_of(experiment: Experiment, among: Iterable[Experiment]) -> list[Experiment]:
    """Of each baseline method, the experiment on the most equal terms.

    It never has a sensor that this one lacks, but for mass × acceleration, which needs the pelvis.
    """
    inputs = set(experiment.sensor_set.inputs("right"))
    fair = [
        other
        for other in among
        if other.baseline and other.setting == experiment.setting and other.method != experiment.method
        if other.evaluated is None or other.evaluated != experiment.evaluated
        if is_trained_on(other) == is_trained_on(experiment)
        if other.method in _ON_ANY_SENSORS or set(other.sensor_set.inputs("right")) <= inputs
    ]
    told = {*experiment.informed_by}
    fair.sort(key=lambda b: (told >= {*b.informed_by}, b.sensors == experiment.sensors, b.events == experiment.events))
    return list({other.method: other for other in fair}.values())


def locked_uses(lake: Queryable, cohort: str) -> int:
    """How many runs have scored any of a locked cohort's people, under whichever name they were locked."""
    runs = lake.sql(
        """WITH locks AS (SELECT DISTINCT cohort, subject FROM published.cohorts WHERE locked)
           SELECT DISTINCT run FROM published.experiments
           WHERE cohort IN (SELECT other.cohort FROM locks AS own JOIN locks AS other USING (subject)
                            WHERE own.cohort = $cohort)""",
        {"cohort": cohort},
    )
    return len(runs)


def _check_run(lake: Queryable, run: str) -> None:
    runs = lake.sql("SELECT DISTINCT run FROM run_experiments ORDER BY run DESC")["run"].to_list()
    if run not in runs:
        known = f"The newest are {', '.join(runs[:5])}." if runs else "It has none yet: `kinelake train` makes one."
        raise UsageError(f"This lake has no run called {run!r}. {known}")


def _experiment(names: list[str] | None, renamed: bool | None, **columns: Any) -> Experiment:
    """A finished model goes by the name that points at it now, and never by one that has moved on to another."""
    e = Experiment(**columns, names=tuple(names or ()), name=columns["model"])
    if e.evaluated is None:
        return e
    name = f"former {e.model}" if renamed else e.names[0] if e.names and e.model == e.evaluated else e.model
    return replace(e, name=name, split="seen" if is_trained_on(e) else "none")


def _told_apart(experiments: list[Experiment]) -> list[Experiment]:
    trained = [e for e in experiments if not e.baseline and not is_evaluation(e)]
    quick = {e.setting for e in trained if e.budget == "quick"}
    longer = {e for e in trained if e.budget == "paper" and e.setting in quick}
    names = [f"{e.name} (paper)" if e in longer else e.name for e in experiments]
    keys = [
        (e.setting, is_trained_on(e), name, e.sensors, e.events) for e, name in zip(experiments, names, strict=True)
    ]
    twins = Counter(keys)
    kinds = Counter((setting, model) for setting, model, _ in {(e.setting, e.model, e.events) for e in experiments})
    named = []
    for e, name, key in zip(experiments, names, keys, strict=True):
        unique = f"{name} {e.experiment[:6]}" if twins[key] > 1 else name
        events = f" ({e.events.replace('none', 'no')} events)" if kinds[e.setting, e.model] > 1 else ""
        named.append(replace(e, name=unique, variant=unique + events))
    return named
