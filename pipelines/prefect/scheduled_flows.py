"""The flows that a schedule runs, each in a process of its own. Their parameters are absolute paths."""

import os
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from uuid import UUID

from filelock import FileLock
from prefect import get_client
from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext
from prefect.states import Cancelled

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.sites.names import tidy
from kinelake.lake.sites.site import load_site
from kinelake.lake.store import jobs
from kinelake.lake.store.locks import has_ended
from kinelake.lake.store.root import locate, require
from kinelake.lake.store.upkeep.sweeping import vacuum
from kinelake.pipelines import promotion, steps
from kinelake.pipelines.ingest import job as ingesting
from kinelake.pipelines.ingest.job import Ingested
from kinelake.pipelines.predict.cohort import predict_cohort
from kinelake.pipelines.prefect import notifications
from kinelake.pipelines.prefect.flows import WithheldError, discreet_flow, step, summarise, summary
from kinelake.pipelines.prefect.server import own_file
from kinelake.pipelines.progress import say
from kinelake.pipelines.steps import Ran
from kinelake.pipelines.study import Study, load_study
from kinelake.pipelines.train import job as training
from kinelake.pipelines.train.job import Trained

Result = TypeVar("Result")

SCHEDULER_PID = "_KINELAKE_SCHEDULER_PID"


def _report_crash(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """The scheduler calls it for a run whose process has died, as for lack of memory."""
    given = flow_run.parameters
    lines = ["Its process died. What it had finished is kept, and the next run does the rest."]
    notifications.notify(
        given.get("notify"), f"Kinelake: {flow.name} of {study_name(given['study_file'])} crashed", lines
    )


@discreet_flow("kinelake-scheduled-ingest", on_crashed=_report_crash)
def ingest(lake: str, study_file: str, notify: str | None = None) -> None:
    with _scheduled_run("ingest", root := locate(lake), study_file, notify) as run:
        if study := run.attempt("load", partial(_load, study_file)):
            _ingest_sites(run, root, study)
            _estimate(run, root, study)


@discreet_flow("kinelake-scheduled-retrain", on_crashed=_report_crash)
def retrain(lake: str, study_file: str, notify: str | None = None) -> None:
    """It ingests first, so it does not matter which of two runs at one time comes first."""
    with _scheduled_run("retrain", root := locate(lake), study_file, notify) as run:
        if study := run.attempt("load", partial(_load, study_file)):
            _ingest_sites(run, root, study)
            _retrain(run, root, study)
            _estimate(run, root, study)


@discreet_flow("kinelake-scheduled-upkeep", on_crashed=_report_crash)
def upkeep(lake: str, study_file: str, notify: str | None = None) -> None:
    """A vacuum, which drops old cohort versions only if the study has a retention rule."""
    with _scheduled_run("upkeep", root := locate(lake), study_file, notify) as run:
        study = run.attempt("load", partial(_load, study_file))
        if study and (
            done := run.attempt("vacuum", partial(vacuum, root, keep_versions=study.retention.keep_versions))
        ):
            say(str(done))
            run.lines += str(done).splitlines()


FLOWS = {"ingest": ingest, "retrain": retrain, "upkeep": upkeep}
"""By their keys under `[schedule]`."""


def study_name(study_file: str) -> str:
    return tidy(Path(study_file).stem)


class _Run:
    """One run's steps. One that fails is noted, and the run fails only once it has done what it can."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.failures: list[str] = []
        self.needs_a_person = False

    def attempt(self, name: str, work: Callable[[], Result]) -> Result | None:
        try:
            return step(name, partial(_with_error_printed, name, work), retried=True)
        except WithheldError:
            self.failures.append(name)
            return None


@contextmanager
def _scheduled_run(job: str, root: Location, study_file: str, notify: str | None) -> Iterator[_Run]:
    """Runs a job in its turn, and then tells Prefect, the lake and whoever asked how it went."""
    run, study = _Run(), study_name(study_file)
    with _one_at_a_time(job, root), ExitStack() as stack:
        # A lake that cannot be written fails the steps too, and they say why.
        with suppress(KinelakeError, OSError):
            require(root)
            stack.enter_context(jobs.running(root))
            jobs.update(root, study, job, started_at=datetime.now(UTC), ended_at=None)
        yield run
        with suppress(KinelakeError, OSError):
            require(root)
            jobs.update(root, study, job, ended_at=datetime.now(UTC), failures=run.failures)
        lines = [*run.lines, *(f"Failed: {name}" for name in run.failures)]
        if run.failures or run.needs_a_person:
            outcome = "failed" if run.failures else "waits for a person"
            notifications.notify(notify, f"Kinelake: the {job} of {study} {outcome}", lines)
        summarise(lines)
        if run.failures:
            say(f"Failed: {', '.join(run.failures)}.")
            raise KinelakeError


def _with_error_printed(name: str, work: Callable[[], Result]) -> Result:
    try:
        return work()
    except Exception as error:
        say(f"{name}: {error if isinstance(error, KinelakeError | OSError) else traceback.format_exc()}")
        raise


def _load(study_file: str) -> Study:
    steps.sites_by_name(study := load_study(study_file))
    return study


def _ingest_sites(run: _Run, root: Location, study: Study) -> None:
    # A site whose folder is away goes last, so that the others do not wait for its retries.
    for name, file in sorted(steps.sites_by_name(study).items(), key=lambda site: _is_away(site[1])):
        if result := run.attempt(f"ingest {name}", partial(_ingest_site, root, study, file)):
            run.lines.append(str(result))
            run.needs_a_person |= bool(result.held)


def _ingest_site(root: Location, study: Study, file: Path) -> Ingested:
    dask, settle_s = study.cluster.dask, study.schedule.settle_s
    (result,) = ingesting.ingest(root, [load_site(file)], dask_address=dask, settle_s=settle_s, unattended=True)
    say(result.account())
    return result


def _is_away(site_file: Path) -> bool:
    try:
        return not load_site(site_file).root.exists()
    except KinelakeError:
        return True


def _retrain(run: _Run, root: Location, study: Study) -> None:
    if (cohorts := run.attempt("freeze", partial(steps.freeze_cohorts, root, study))) is None:
        return
    trained = run.attempt("train", partial(_train_if_due, root, study))
    run.lines += summary(Ran((), cohorts, trained))
    if trained and trained.failures:
        run.failures.append(counted(len(trained.failures), "fit"))
    for name in study.names:
        if promoted := run.attempt(f"name {name}", partial(promotion.promote, root, study, name)):
            say(str(promoted))
            run.lines.append(str(promoted))
            run.failures += [f"name {name}"] * promoted.needs_a_person


def _estimate(run: _Run, root: Location, study: Study) -> None:
    for model in study.schedule.estimate:
        work = partial(predict_cohort, root, model, None, ray_address=study.cluster.ray)
        if estimated := run.attempt(f"estimate with {model}", work):
            say(str(estimated))
            run.lines.append(str(estimated))


def _train_if_due(root: Location, study: Study) -> Trained | None:
    if not study.train or not steps.needs_training(root, study):
        say("Nothing to train: every fit of the newest cohorts is there.")
        return None
    trained = training.train(root, study)
    say("\n  Failed: ".join([str(trained), *trained.failures]))
    return trained


@contextmanager
def _one_at_a_time(job: str, root: Location) -> Iterator[None]:
    """One run at a time on a lake. Unlike a slot in Prefect, the lock is free the moment its holder dies."""
    threading.Thread(target=_end_with_the_scheduler, daemon=True).start()
    with FileLock(own_file(f"{digest(root.url)}.lock")):
        say(f"Scheduled {job} at {datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}")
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
        while not has_ended(int(scheduler)):
            time.sleep(0.5)
        os._exit(1)
