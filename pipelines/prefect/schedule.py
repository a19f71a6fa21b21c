"""A study's schedule, served as Prefect deployments."""

import asyncio
import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import cast
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from kinelake.lake.base.digests import digest
from kinelake.lake.base.errors import KinelakeError, UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.sites.site import load_site
from kinelake.lake.store import jobs
from kinelake.lake.store.jobs import ScheduledJob
from kinelake.lake.store.publishing import Writer
from kinelake.pipelines import steps
from kinelake.pipelines.engines.processes import environment
from kinelake.pipelines.prefect import scheduled_flows
from kinelake.pipelines.prefect.notifications import Mail, notifier
from kinelake.pipelines.prefect.server import own_file, server
from kinelake.pipelines.progress import say
from kinelake.pipelines.study import Study, load_study


def serve(root: Location, study_file: str) -> None:
    """Until it is stopped. Each run reads the study file anew, but the times and `notify` are read only here."""
    study, path = load_study(study_file), os.path.abspath(study_file)
    _check(study, study_file)
    name = f"{scheduled_flows.study_name(path)}-{digest(path, root.url)[:6]}"
    times, parameters = study.schedule, {"lake": root.url, "study_file": path, "notify": study.schedule.notify}
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(own_file(f"{name}.lock"), blocking=False))
        except Timeout:
            raise UsageError(f"{study_file} is already scheduled for {root}. Stop the other scheduler first.") from None
        # A lake that cannot be written is better known now than in the night.
        with Writer(root):
            pass
        stack.enter_context(server(scheduling=True))
        stack.enter_context(environment({scheduled_flows.SCHEDULER_PID: str(os.getpid())}))
        runner, deployments = Runner(name, limit=1), {}
        for job, flow in scheduled_flows.FLOWS.items():
            schedules = [Cron(cron, timezone=times.timezone)] if (cron := getattr(times, job)) else []
            deployment = flow.to_deployment(
                name, schedules=schedules, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
            )
            # Prefect's types allow for a caller that is asynchronous.
            deployments[job] = cast(UUID, runner.add_deployment(cast(RunnerDeployment, deployment)))
            say(f"{flow.name}/{name}: {f'{cron} ({times.timezone})' if cron else 'on request only'}")
        Mail.register_type_and_schema()
        if times.notify:
            notifier(times.notify)
        _close_crashed_runs(list(deployments.values()))
        for job, deployment_id in deployments.items():
            record = jobs.find(root, scheduled_flows.study_name(path), job)
            jobs.save(root, record := record.rescheduled(getattr(times, job), times.timezone))
            _catch_up(record, deployment_id)
        say("Waiting for the first run. Ctrl-C stops.")
        try:
            asyncio.run(runner.start())
        except Exception as error:
            raise KinelakeError("The scheduler lost its Prefect server. Start it again; nothing is lost.") from error


def _check(study: Study, file: str) -> None:
    if not any(getattr(study.schedule, job) for job in scheduled_flows.FLOWS):
        raise UsageError(f'{file} names no times. Add [schedule] with ingest = "0 2 * * *", retrain or upkeep.')
    if study.schedule.ingest and not study.sites:
        raise UsageError(f"{file}: schedule.ingest has nothing to do. List the site files under `sites`.")
    if study.schedule.retrain and not study.train:
        raise UsageError(f"{file}: schedule.retrain has nothing to do. Add a [[train]] table.")
    if study.names and not study.schedule.retrain:
        say(f"{file}: [names] has no effect until schedule.retrain names a time.")
    steps.check_training(study)
    # One site's file must not keep the scheduler from serving the others. Each run fails on it until it is mended.
    for site_file in steps.sites_by_name(study).values():
        try:
            load_site(site_file)
        except UsageError as error:
            say(str(error))
    if study.retention.keep_versions and not study.schedule.upkeep:
        say(f"{file}: [retention] has no effect until schedule.upkeep names a time.")


def _catch_up(job: ScheduledJob, deployment: UUID) -> None:
    """One run stands in for all that were missed while no scheduler ran, or for one that was cut short."""
    missed = job.due_at if job.is_due() else None
    if since := job.started_at if job.is_unfinished else missed:
        say(f"The {job.job} of {since.astimezone():%Y-%m-%d %H:%M %Z} was missed or cut short, so it runs now.")
        with get_client(sync_client=True) as client:
            # With the key, a scheduler that is stopped again at once leaves no second run.
            key = f"catch-up-{since:%Y%m%d-%H%M%S}-{deployment}"
            client.create_flow_run_from_deployment(
                deployment, name=f"catch-up-{since:%Y%m%d-%H%M}", idempotency_key=key
            )


def _close_crashed_runs(deployments: Sequence[UUID]) -> None:
    """A scheduler that was killed left its run as running."""
    open_runs = {"deployment_id": {"any_": deployments}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(open_runs)):
            client.set_flow_run_state(run.id, Crashed(message="Its scheduler ended."), force=True)
