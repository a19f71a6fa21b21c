"""`status`: whether a lake that runs unattended needs a person. It reads no samples and writes nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.store import jobs, locks
from kinelake.lake.store.jobs import ScheduledJob
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.tables import ERASED

_SITES = """
    SELECT site, count(recording) AS recordings, count(DISTINCT subject) AS people,
           (SELECT count(DISTINCT recording) FROM published.quality AS found
            WHERE found.site = sites.site AND code IN ('waiting', 'still_copying')) AS waiting,
           (SELECT max(published_at) FROM stored.ledger AS entry
            WHERE entry.site = sites.site AND kind = 'recording') AS changed_at
    FROM (SELECT DISTINCT site FROM published.ledger WHERE kind IN ('recording', 'site') AND site NOT NULL) AS sites
    LEFT JOIN published.recordings USING (site) GROUP BY site ORDER BY site"""
# A training, that is. An evaluation after it must not hide its failures.
_LAST_RUN = """
    SELECT run, min(asked_at) AS asked_at, count(DISTINCT experiment) AS experiments,
           count(*) FILTER (status = 'failed' AND NOT starts_with(reason, ?)) AS failed
    FROM published.experiments LEFT JOIN published.folds USING (experiment)
    WHERE run = (SELECT max(run) FROM published.experiments WHERE split NOT IN ('none', 'seen') OR folds = 0)
    GROUP BY run"""


@dataclass(frozen=True)
class Status:
    """A lake's health."""

    problems: tuple[str, ...]
    """What needs a person. These name jobs and sites, and never a subject."""
    summary: tuple[str, ...]
    """A line for each site, each scheduled job and the last training."""
    rejected: tuple[str, ...]
    """Why each rejected recording is not in the lake. These are no problem of the lake's."""

    @property
    def ok(self) -> bool:
        """Whether there is no problem."""
        return not self.problems


def status(root: Location) -> Status:
    snapshot, was_running = Snapshot(root), jobs.is_any_running(root)
    scheduled = [job for job in jobs.scheduled_jobs(root) if job.cron or job.started_at]
    # Asked before and after, since a run may begin or end in between.
    is_running = was_running or jobs.is_any_running(root)
    findings = snapshot.rows(
        "FROM published.quality WHERE severity = 'error' OR code = 'awaiting_review' ORDER BY site, recording, finding"
    )
    runs = snapshot.rows(_LAST_RUN, [ERASED])
    problems = (
        *_unfinished_upkeep(root),
        *(problem for job in scheduled for problem in _problems(root, job, is_running)),
        *(f"{row['site']} waits for a person. {row['message']}" for row in findings if row["severity"] != "error"),
        *(
            f"{counted(run['failed'], 'fit')} of run {run['run']} failed. The view `runs` has the reasons."
            for run in runs
            if run["failed"]
        ),
    )
    summary = (
        *_site_lines(snapshot),
        *(_job_line(job, is_running) for job in scheduled),
        *(f"Last training: run {run['run']}, {counted(run['experiments'], 'experiment')}" for run in runs),
    )
    errors = {row["recording"]: row["message"] for row in findings if row["severity"] == "error"}
    return Status(problems, summary, tuple(f"{recording}: {message}" for recording, message in errors.items()))


def _unfinished_upkeep(root: Location) -> Sequence[str]:
    state = require(root)
    # Read again, since a job that has ended meanwhile is no longer at work either.
    if locks.at_work(root) - {"write"} or require(root) != state:
        return []
    if state.forgetting:
        return ["A `kinelake forget` did not finish. Run it again for the same person."]
    return [f"A `kinelake {state.unfinished}` did not finish. Run it again."] if state.unfinished else []


def _problems(root: Location, job: ScheduledJob, is_running: bool) -> Iterator[str]:
    name = f"The scheduled {job.job} of {job.study}"
    if job.failures:
        yield f"{name} failed at: {', '.join(job.failures)}. The scheduler's output has the messages."
    if job.is_unfinished and not is_running:
        yield f"{name} was cut short. The scheduler runs it again when it starts."
    # Runs take turns, so one that is due may be waiting for another.
    if job.is_overdue() and not is_running:
        yield (
            f"{name} is overdue since {_time(job.due_at)}. Start `kinelake schedule`; if that schedule has ended for "
            f"good, delete {jobs.file_of(root, job.study, job.job)}."
        )


def _site_lines(snapshot: Snapshot) -> Iterator[str]:
    for row in snapshot.rows(_SITES):
        parts = [f"{counted(row['recordings'], 'recording')} of {counted(row['people'], 'person')}"]
        parts += [f"{row['waiting']:,} waiting"] if row["waiting"] else []
        parts += [f"last changed {row['changed_at']:%Y-%m-%d %H:%M} UTC"] if row["changed_at"] else []
        yield f"{row['site']}: {', '.join(parts)}"


def _job_line(job: ScheduledJob, is_running: bool) -> str:
    if job.is_unfinished:
        last = f"{'running since' if is_running else 'cut short after'} {_time(job.started_at)}"
    else:
        last = f"{'failed' if job.failures else 'done'} at {_time(job.ended_at)}" if job.ended_at else "not run yet"
    return f"Scheduled {job.job} of {job.study}: {last}" + (f", due at {_time(job.due_at)}" if job.due_at else "")


def _time(moment: datetime | None) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M %Z}" if moment else "an unknown time"
