"""The study file: sites, cohorts, what to train on them, and where and when."""

import os
import tomllib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PrivateAttr, ValidationError

from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.cohorts import canonical_split
from kinelake.lake.formats import decode
from kinelake.models.contract import Budget, Events, Target
from kinelake.models.sensors import SensorSet
from kinelake.pipelines.engines.processes import host_and_port

_Listed = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Names = Annotated[tuple[str, ...], _Listed, Field(min_length=1)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class CohortSpec(_Section):
    where: str = "true"
    split: str = "loso"


class Variant(_Section):
    """A method under the study's own settings, and perhaps its own name."""

    method: str | None = None
    settings: dict[str, Any] = {}


class Training(_Section):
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


class Cluster(_Section):
    ray: str | None = None
    dask: str | None = None


class Schedule(_Section):
    ingest: str | None = None
    retrain: str | None = None
    timezone: str = "UTC"
    settle_s: float = Field(default=60, ge=0, allow_inf_nan=False)


class Study(_Section):
    sites: Annotated[tuple[str, ...], _Listed] = ()
    cohorts: dict[str, CohortSpec] = {}
    models: dict[str, Variant] = {}
    train: tuple[Training, ...] = ()
    budget: Budget = "quick"
    seed: int = Field(default=0, ge=0, lt=2**31)
    speed_bin_mps: float = Field(default=0.5, gt=0)
    margin_bw: float = Field(default=0.01, ge=0)
    cluster: Cluster = Cluster()
    schedule: Schedule = Schedule()
    _folder: Path | None = PrivateAttr(None)

    @property
    def folder(self) -> Path | None:
        """Site files, and the modules of a study's own models, are looked for here."""
        return self._folder

    @property
    def site_files(self) -> list[Path]:
        return [(self._folder or Path()) / site for site in self.sites]


def load_study(path: str | os.PathLike[str]) -> Study:
    try:
        study = study_of(tomllib.loads(decode(Path(path).read_bytes(), str(path))))
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}. Give the path of a study file.") from error
    except (tomllib.TOMLDecodeError, InputError, UsageError) as error:
        raise UsageError(f"{path}: {error}") from error
    study._folder = Path(path).resolve().parent
    return study


def study_of(keys: Mapping[str, Any]) -> Study:
    try:
        study = Study.model_validate(keys)
    except ValidationError as error:
        raise UsageError(_explain(error)) from error
    for cohort in study.cohorts.values():
        canonical_split(cohort.split)
    for training in study.train:
        for sensors in training.sensors:
            SensorSet.parse(sensors)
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
    for key, cron in (("ingest", schedule.ingest), ("retrain", schedule.retrain)):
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


def _explain(error: ValidationError) -> str:
    """The first fault, with its key and what is allowed there. An unknown key is the likely cause of a missing one."""
    fault = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = fault["loc"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if fault["type"] == "extra_forbidden":
        section = _SECTIONS[str(place[0])] if len(place) > 1 else Study
        return f"{key}: there is no such key. Use {', '.join(section.model_fields)}."
    return f"{key} is missing." if fault["type"] == "missing" else f"{key} = {fault['input']!r}: {fault['msg']}."


_SECTIONS: dict[str, type[_Section]] = {
    "cohorts": CohortSpec,
    "models": Variant,
    "train": Training,
    "cluster": Cluster,
    "schedule": Schedule,
}
