"""From what a study asks for to experiments: one model, sensor set and target on one cohort's version."""

import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any, cast

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import UsageError
from kinelake.models import own_code, registry, scoring
from kinelake.models.contract import AdaptingMethod, Budget, Events, Fitted, Job, Labelled, Method, Target
from kinelake.models.inputs import examples
from kinelake.models.sensors import SensorSet
from kinelake.models.trained.folder import TrainedModel
from kinelake.pipelines.study import Study


@dataclass(frozen=True, kw_only=True)
class MethodSpec:
    """A method with everything about it settled."""

    name: str
    method: str
    budget: Budget
    settings_json: str
    seed: int
    folder: Path | None = None
    """Where a study's own method may be."""
    own_code: str | None = None
    """A hash of that method's source."""
    tuned: tuple[str, ...] = ()
    """The settings whose value is a list of values to choose from."""
    start: TrainedModel | None = None
    """The model that its fits start from. Planning finds it, so that every worker gets the same one."""
    is_finished: bool = False
    """`start` is scored as it is."""

    @property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.settings_json))

    @property
    def candidates(self) -> list[dict[str, Any]]:
        """Every combination of the tuned settings' values; one, which is empty, if there are none."""
        return [
            dict(zip(self.tuned, each, strict=True)) for each in product(*(self.settings[key] for key in self.tuned))
        ]

    def resolve(self) -> Method:
        return find_method(self.method, self.folder)

    def fitted(self, train: Sequence[Labelled], job: Job, candidate: Mapping[str, Any]) -> Fitted:
        """Trained with one of `candidates`."""
        job = replace(job, settings={**job.settings, **candidate})
        if self.start:
            return cast(AdaptingMethod, self.resolve()).adapt(self.start.fitted, train, job)
        return self.resolve().fit(train, job)


@dataclass(frozen=True, kw_only=True)
class ExperimentSpec:
    """One model, sensor set and target on one cohort."""

    cohort: str
    model: MethodSpec
    sensors: SensorSet
    target: Target
    events: Events

    def __str__(self) -> str:
        return f"{self.model.name} on {self.sensors} → {self.target} in {self.cohort}"


@dataclass(frozen=True)
class RequestedExperiment:
    experiment: ExperimentSpec
    whole_cohort: bool
    named: bool
    """The model was asked for by name: it is no baseline that joined, nor one of `all`."""
    pretrained: bool = False
    """The shipped model joins it as a baseline, where that applies."""


def find_method(name: str, folder: Path | None) -> Method:
    """As `registry.method`, but a user's own module is also looked for in that folder."""
    if ":" in name and folder and str(folder) not in sys.path:
        sys.path.append(str(folder))
    return registry.method(name)


def requested_experiments(study: Study) -> Iterator[RequestedExperiment]:
    """Every combination that the study's `[[train]]` tables ask for, whether or not it can run."""
    for training in study.train:
        everything = [*registry.names(), *study.models]
        names = dict.fromkeys(name for asked in training.models for name in (everything if asked == "all" else [asked]))
        models = [model_of(study, name, training.budget) for name in names]
        for cohort, model, sensors, target in product(training.cohorts, models, training.sensors, training.targets):
            events = events_for(model.resolve(), target, training.events)
            experiment = ExperimentSpec(
                cohort=cohort, model=model, sensors=SensorSet.parse(sensors), target=target, events=events
            )
            named = model.name in training.models
            yield RequestedExperiment(experiment, training.whole_cohort, named, training.pretrained)


def baselines(study: Study, request: RequestedExperiment) -> Iterator[RequestedExperiment]:
    """They get what the model got, events included."""
    for name in registry.BASELINES:
        model = model_of(study, name, request.experiment.model.budget)
        yield RequestedExperiment(replace(request.experiment, model=model), request.whole_cohort, named=False)
    if request.experiment.target == "total":
        yield RequestedExperiment(_mass_acceleration(study, request.experiment), request.whole_cohort, named=False)


def untrained_baselines(study: Study, beside: ExperimentSpec) -> Iterator[ExperimentSpec]:
    """Those that learn nothing, and so can stand beside a model that was trained elsewhere."""
    if beside.target == "total" and beside.model.method != "mass-acceleration":
        yield _mass_acceleration(study, beside)
    if beside.target == "plate" and "total" in beside.sensors.signals and beside.model.method != "sta":
        total = SensorSet.parse(f"total@{beside.sensors.origin}")
        yield replace(beside, model=model_of(study, "sta", beside.model.budget), sensors=total, events="reference")


def _mass_acceleration(study: Study, beside: ExperimentSpec) -> ExperimentSpec:
    """The total's own baseline. It takes the pelvis's accelerometer, or the trunk's if the model has only that."""
    places = {part.place for part in beside.sensors.parts}
    place = "trunk" if "trunk" in places and "sacrum" not in places else "sacrum"
    sensors = SensorSet.parse(f"{place}:acc@{beside.sensors.origin}")
    return replace(beside, model=model_of(study, "mass-acceleration", beside.model.budget), sensors=sensors)


def model_of(study: Study, name: str, budget: Budget | None) -> MethodSpec:
    """The method or variant of that name, with the study's settings checked."""
    variant = study.models.get(name)
    method_name = variant.method if variant and variant.method else name
    method = find_method(method_name, study.folder)
    own_code.require_current(method_name)
    settings, tuned = dict(method.settings(budget or study.budget)), []
    for key, value in variant.settings.items() if variant else ():
        if key not in settings:
            known = f"Use {', '.join(settings)}." if settings else "It has none."
            raise UsageError(f"models.{name}.settings: {method_name} has no setting {key!r}. {known}")
        if _lists_choices(value, settings[key], own=bool(registry.own_modules(method_name))):
            tuned.append(key)
        if not all(_same_kind(each, settings[key]) for each in (value if key in tuned else [value])):
            raise UsageError(
                f"models.{name}.settings.{key} = {value!r}: give a value like its default, {settings[key]!r}, or a "
                "list of such values to choose from."
            )
        settings[key] = value
    model = MethodSpec(
        name=name,
        method=method_name,
        budget=budget or study.budget,
        settings_json=json.dumps(settings, sort_keys=True),
        seed=study.seed,
        folder=study.folder,
        own_code=own_code.running(method_name),
        tuned=tuple(sorted(tuned)),
    )
    for candidate in model.candidates:
        getattr(method, "check", lambda _: None)(settings | candidate)
    return model


def code_version(model: MethodSpec) -> str:
    """Changes with the behaviour of the code behind a result, so that no fold is reused across such a change."""
    own = own_code.with_base_classes(model.method)
    return digest(registry.version(model.resolve()), examples.VERSION, scoring.VERSION, own)


def events_for(method: Method, target: Target, asked: Events | None) -> Events:
    """Where the method's stance times come from. They are one foot's, so the total has none."""
    if method.needs.events == "unused" or target == "total":
        return "none"
    return asked or ("none" if method.needs.events == "optional" else "reference")


def _lists_choices(value: object, default: object, *, own: bool) -> bool:
    """Whether the value is a list of values for the setting, and not itself one."""
    if not isinstance(value, list) or not value:
        return False
    if isinstance(default, list | tuple):
        return bool(default) and _lists_choices(value[0], default[0], own=own)
    return default is not None or not own  # A user's own setting with no default may well be a list.


def _same_kind(value: object, default: object) -> bool:
    if isinstance(default, float) and type(value) is int:
        return True
    return default is None or type(value) is type(json.loads(json.dumps(default)))
