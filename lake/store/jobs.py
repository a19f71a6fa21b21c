"""How each scheduled job last went, in a small file of the lake. It names steps and sites, and never a person.

It is no table, so that a job can report a lake whose tables it cannot write.
"""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

from cronsim import CronSim

from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.store import locks
from kinelake.lake.store.root import listing

_FOLDER = "jobs"
_TIMES = ("scheduled_since", "started_at", "ended_at")
# Prefect looks for due runs now and then, and a run's process takes a while to start.
_GRACE = timedelta(minutes=5)


@dataclass(frozen=True, kw_only=True)
class ScheduledJob:
    """One of a study's jobs, and its last run. Times have a zone."""

    study: str
    job: str
    """`ingest`, `retrain` or `upkeep`."""
    cron: str | None = None
    timezone: str = "UTC"
    scheduled_since: datetime
    started_at: datetime | None = None
    ended_at: datetime | None = None
    failures: Sequence[str] = ()
    """The steps that failed."""

    @property
    def due_at(self) -> datetime | None:
        """The first of its times that no run has served."""
        last = max(self.scheduled_since, self.started_at or self.scheduled_since)
        return next(CronSim(self.cron, last.astimezone(ZoneInfo(self.timezone))), None) if self.cron else None

    @property
    def is_unfinished(self) -> bool:
        return self.started_at is not None and self.ended_at is None

    def rescheduled(self, cron: str | None, timezone: str) -> "ScheduledJob":
        """New times count from now, so none of them has been missed."""
        if (cron, timezone) == (self.cron, self.timezone):
            return self
        return replace(self, cron=cron, timezone=timezone, scheduled_since=datetime.now(UTC))

    def is_due(self) -> bool:
        return self.due_at is not None and self.due_at <= datetime.now(UTC)

    def is_overdue(self) -> bool:
        return self.due_at is not None and self.due_at + _GRACE <= datetime.now(UTC)


def file_of(root: Location, study: str, job: str) -> Location:
    return root / f"{_FOLDER}/{quote(study, safe='')}.{job}.json"


def find(root: Location, study: str, job: str) -> ScheduledJob:
    """One that was never scheduled has no times and no run."""
    return _read(file_of(root, study, job)) or ScheduledJob(study=study, job=job, scheduled_since=datetime.now(UTC))


def update(root: Location, study: str, job: str, **changes: Any) -> None:
    save(root, replace(find(root, study, job), **changes))


def save(root: Location, job: ScheduledJob) -> None:
    file_of(root, job.study, job.job).write(json.dumps(asdict(job), default=str, indent=1).encode())


def scheduled_jobs(root: Location) -> list[ScheduledJob]:
    paths = sorted(file.path for file in listing(root / _FOLDER) if file.path.endswith(".json"))
    return [job for path in paths if (job := _read(root / f"{_FOLDER}/{path}"))]


def _read(file: Location) -> ScheduledJob | None:
    try:
        fields = json.loads(file.read())
        return ScheduledJob(**fields | {name: datetime.fromisoformat(fields[name]) for name in _TIMES if fields[name]})
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise KinelakeError(f"{file} is damaged. Delete it, and start the scheduler again.") from error


def running(root: Location) -> AbstractContextManager[locks.Lease]:
    """Shows that a scheduled run is alive, also while it holds no lock on the lake. It shuts nobody out."""
    return locks.lock(root / _FOLDER, "write")


def is_any_running(root: Location) -> bool:
    return bool(locks.at_work(root / _FOLDER))
