"""The flows that a schedule runs, each in a process of its own. Their parameters are absolute paths."""

import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TypeVar
from uuid import UUID

from filelock import FileLock
from prefect import get_client
from prefect.context import FlowRunContext
from prefect.states import Cancelled

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.root import locate
from kinelake.pipelines import steps
from kinelake.pipelines.ingest.job import Ingested
from kinelake.pipelines.prefect.flows import WithheldError, discreet_flow, step, summarise
from kinelake.pipelines.prefect.server import own_file
from kinelake.pipelines.progress import say
from kinelake.pipelines.steps import Ran
from kinelake.pipelines.study import Study, load_study
from kinelake.pipelines.train import job as training
from kinelake.pipelines.train.job import Trained

Result = TypeVar("Result")

SCHEDULER_PID = "_KINELAKE_SCHEDULER_PID"


@discreet_flow("kinelake-scheduled-ingest")
def ingest(lake: str, study_file: str) -> None:
    with _turn("Ingest", root := locate(lake)):
        night = _Night()
        study = night.attempt("load", partial(_load, study_file))
        night.finish(Ran(_ingest_sites(night, root, study) if study else (), (), None))


@discreet_flow("kinelake-scheduled-retrain")
def retrain(lake: str, study_file: str) -> None:
    """It ingests first, so it does not matter which of two runs at one time comes first."""
    with _turn("Retraining", root := locate(lake)):
        night = _Night()
        study = night.attempt("load", partial(_load, study_file))
        if study is None:
            return night.finish(Ran((), (), None))
        sites = _ingest_sites(night, root, study)
        cohorts = night.attempt("freeze", partial(steps.freeze_cohorts, root, study))
        trained = None if cohorts is None else night.attempt("train", partial(_train_if_due, root, study))
        if trained and trained.failures:
            night.failures.append(counted(len(trained.failures), "fit"))
        return night.finish(Ran(sites, cohorts or (), trained))


class _Night:
    """One run's steps. One that fails is noted, and the run fails only once it has done what it can."""

    def __init__(self) -> None:
        self.failures: list[str] = []

    def attempt(self, name: str, work: Callable[[], Result]) -> Result | None:
        try:
            return step(name, partial(_told, name, work), retried=True)
        except WithheldError:
            self.failures.append(name)
            return None

    def finish(self, ran: Ran) -> None:
        summarise(ran, self.failures)
        if self.failures:
            say(f"Failed: {', '.join(self.failures)}.")
            raise KinelakeError


def _told(name: str, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Exception as error:
        say(f"{name}: {error if isinstance(error, KinelakeError | OSError) else traceback.format_exc()}")
        raise


def _load(study_file: str) -> Study:
    steps.sites_by_name(study := load_study(study_file))
    return study


def _ingest_sites(night: _Night, root: Location, study: Study) -> list[Ingested]:
    results: list[Ingested] = []
    # A site whose folder is away goes last, so that the others do not wait for its retries.
    for name, file in sorted(steps.sites_by_name(study).items(), key=lambda site: _is_away(site[1])):
        work = partial(steps.ingest_sites, root, study, [file], study.schedule.settle_s)
        results += night.attempt(f"ingest {name}", work) or []
    return results


def _is_away(site_file: Path) -> bool:
    try:
        return not load_site(site_file).root.exists()
    except KinelakeError:
        return True


def _train_if_due(root: Location, study: Study) -> Trained | None:
    if not study.train or not steps.needs_training(root, study):
        say("Nothing to train: no cohort or model has changed.")
        return None
    trained = training.train(root, study)
    say("\n  Failed: ".join([str(trained), *trained.failures]))
    return trained


@contextmanager
def _turn(job: str, root: Location) -> Iterator[None]:
    """One run at a time on a lake. Unlike a slot in Prefect, the lock is free the moment its holder dies."""
    threading.Thread(target=_end_with_the_scheduler, daemon=True).start()
    with FileLock(own_file(f"{digest(root.url)}.lock")):
        say(f"{job} at {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}")
        if (context := FlowRunContext.get()) and context.flow_run and context.flow_run.deployment_id:
            _skip_overdue(context.flow_run.deployment_id)
        yield


def _skip_overdue(deployment: UUID) -> None:
    """This run does the work of all that came due while it waited, so a long training leaves no queue."""
    with get_client(sync_client=True) as client:
        for run in client.get_scheduled_flow_runs_for_deployments([deployment], scheduled_before=datetime.now(UTC)):
            if run.auto_scheduled:
                client.set_flow_run_state(run.id, Cancelled(name="Skipped", message="Another run did its work."))


def _end_with_the_scheduler() -> None:
    """Prefect would leave a run going when its scheduler is killed."""
    if scheduler := os.environ.get(SCHEDULER_PID):
        while os.getppid() == int(scheduler):
            time.sleep(0.5)
        os._exit(1)
