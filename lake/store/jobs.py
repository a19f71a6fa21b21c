"""How each scheduled job last went, in a small file of the lake. It names steps and sites, and never a person.

It is no table, so that a job can report a lake whose tables it cannot write.
"""

import json
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, timedelta
from urllib.parse import quote
from zoneinfo import ZoneInfo

from cronsim import CronSim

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
    cron: str | None
    timezone: str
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

    def is_due(self) -> bool:
        return self.due_at is not None and self.due_at <= datetime.now(UTC)

    def is_overdue(self) -> bool:
        return self.due_at is not None and self.due_at + _GRACE <= datetime.now(UTC)


def file_of(root: Location, study: str, job: str) -> Location:
    return root / f"{_FOLDER}/{quote(study, safe='')}.{job}.json"


def save(root: Location, job: ScheduledJob) -> None:
    file_of(root, job.study, job.job).write(json.dumps(asdict(job), default=str, indent=1).encode())


def scheduled_jobs(root: Location) -> list[ScheduledJob]:
    paths = sorted(file.path for file in listing(root / _FOLDER) if file.path.endswith(".json"))
    saved = (json.loads((root / f"{_FOLDER}/{path}").read()) for path in paths)
    return [ScheduledJob(**each | {t: datetime.fromisoformat(each[t]) for t in _TIMES if each[t]}) for each in saved]


def running(root: Location) -> AbstractContextManager[locks.Lease]:
    """Shows that a scheduled run is alive, also while it holds no lock on the lake. It shuts nobody out."""
    return locks.lock(root / _FOLDER, "write")


def is_any_running(root: Location) -> bool:
    return bool(locks.at_work(root / _FOLDER))
