"""The study file: sites, cohorts, what to train on them, and where and when."""

# ruff: noqa: RUF012
import os
import tomllib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BeforeValidator, Field, PrivateAttr

from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.base.validation import Validated
from kinelake.lake.formats import decode
from kinelake.lake.splits import canonical_split
from kinelake.models.contract import Budget, Events, Target
from kinelake.models.sensors import SensorSet
from kinelake.pipelines.engines.processes import host_and_port

_Listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Names = Annotated[tuple[str, ...], _Listed, Field(min_length=1)]


class CohortSpec(Validated):
    where: str = "true"
    split: str = "loso"
    test: str | None = None
    """Only people with a recording that meets this are tested; the others always train."""
    locked: bool = False


class Variant(Validated):
    """A method under the study's own settings, and perhaps its own name."""

    method: str | None = None
    settings: dict[str, Any] = {}


class Training(Validated):
    """Every model on every cohort, sensor set and target that can feed it."""

    cohorts: _Names
    models: _Names
    sensors: _Names
    targets: Annotated[tuple[Target, ...], _Listed, Field(min_length=1)]
    events: Events | None = None
    """By default, the reference's for a method that needs them, and none for the others."""
    budget: Budget | None = None
    whole_cohort: bool = True
    """Also fit on everyone, for `predict` and `export`."""
    pretrained: bool = True
    """Score the shipped model beside the baselines, where it applies."""


class NameSpec(Validated):
    """A name that a scheduled retraining moves to its new model, if that is no worse on the cohort `validation`."""

    model: str
    validation: str
    cohort: str | None = None
    sensors: str | None = None
    target: Target | None = None

    @property
    def fit(self) -> tuple[str, str | None, SensorSet | None, Target | None]:
        """What chooses the fit among those of `[[train]]`. None leaves that open."""
        return self.model, self.cohort, SensorSet.parse(self.sensors) if self.sensors else None, self.target


class Cluster(Validated):
    """The addresses of running clusters. Without one, an embedded cluster is started."""

    ray: str | None = None
    dask: str | None = None


class Schedule(Validated):
    """When each job runs, as cron expressions."""

    ingest: str | None = None
    retrain: str | None = None
    upkeep: str | None = None
    estimate: Annotated[tuple[str, ...], _Listed] = ()
    """Models, usually by name, that estimate every recording which they have not, after each ingest."""
    notify: str | None = None
    """A Prefect notification block, as type/name."""
    timezone: str = "UTC"
    settle_s: float = Field(default=60, ge=0)


class Retention(Validated):
    keep_versions: int | None = Field(default=None, ge=1)


class Study(Validated):
    """A study file's keys."""

    sites: Annotated[tuple[str, ...], _Listed] = ()
    cohorts: dict[str, CohortSpec] = {}
    models: dict[str, Variant] = {}
    train: tuple[Training, ...] = ()
    names: dict[str, NameSpec] = {}
    budget: Budget = "quick"
    seed: int = Field(default=0, ge=0, lt=2**31)
    speed_bin_mps: float = Field(default=0.5, gt=0)
    margin_bw: float = Field(default=0.01, ge=0)
    cluster: Cluster = Cluster()
    schedule: Schedule = Schedule()
    retention: Retention = Retention()
    _folder: Path | None = PrivateAttr(None)

    @property
    def folder(self) -> Path | None:
        """Site files, and the modules of a study's own models, are looked for here."""
        return self._folder

    @property
    def site_files(self) -> list[Path]:
        return [(self._folder or Path()) / site for site in self.sites]


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file. Its paths are relative to its folder."""
    try:
        study = study_of(tomllib.loads(decode(Path(path).read_bytes(), str(path))))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Give the path of a study file.") from error
    except (tomllib.TOMLDecodeError, InputError, UsageError) as error:
        raise UsageError(f"{path}: {error}") from error
    study._folder = Path(path).resolve().parent
    return study


def study_of(keys: Mapping[str, Any]) -> Study:
    """The study that a study file with these keys describes."""
    study = Study.checked(keys)
    for cohort in study.cohorts.values():
        canonical_split(cohort.split)
    for training in study.train:
        for sensors in training.sensors:
            SensorSet.parse(sensors)
        for name in training.cohorts:
            if name in study.cohorts and study.cohorts[name].locked:
                raise UsageError(f"cohorts.{name} is locked, so nothing may train on it. Take it out of [[train]].")
    for name, spec in study.names.items():
        if spec.validation in study.cohorts and study.cohorts[spec.validation].locked:
            raise UsageError(
                f"names.{name}.validation: {spec.validation} is a locked test set, and choosing models by it would "
                "spoil it. Validate on other people."
            )
    _check_schedule(study.schedule)
    for key, address in study.cluster:
        if address:
            host_and_port(address, f"cluster (cluster.{key})")
    return study


def _check_schedule(schedule: Schedule) -> None:
    try:
        now = datetime.now(ZoneInfo(schedule.timezone))
    except (KeyError, ValueError, OSError):
        raise UsageError(
            f'schedule.timezone = {schedule.timezone!r}: there is no such zone. Use a name like "Europe/Paris".'
        ) from None
    for key, cron in (("ingest", schedule.ingest), ("retrain", schedule.retrain), ("upkeep", schedule.upkeep)):
        try:
            # Programs disagree on where a sixth field, for seconds, stands.
            fires = cron is None or (len(cron.split()) == 5 and next(CronSim(cron, now), None) is not None)
        except CronSimError:
            fires = False
        if not fires:
            raise UsageError(
                f"schedule.{key} = {cron!r} names no time. Give cron's five fields (minute, hour, day, month, "
                'weekday), such as "30 2 * * *" for 02:30 every day.'
            )
