"""A study's schedule, served as two Prefect deployments."""

import asyncio
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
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
from kinelake.lake.sites.names import tidy
from kinelake.lake.store.publishing import Writer
from kinelake.pipelines import steps
from kinelake.pipelines.engines.processes import environment
from kinelake.pipelines.prefect import scheduled_flows
from kinelake.pipelines.prefect.server import own_file, server
from kinelake.pipelines.progress import say
from kinelake.pipelines.study import Study, load_study


def serve(root: Location, study_file: str) -> None:
    """Until it is stopped. Each run reads the study file anew, but the times are read only here."""
    study, path = load_study(study_file), os.path.abspath(study_file)
    _check(study, study_file)
    name = f"{tidy(Path(path).stem)}-{digest(path, root.url)[:6]}"
    times, parameters = study.schedule, {"lake": root.url, "study_file": path}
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
        runner, deployments = Runner(name, limit=1), []
        for flow, cron in ((scheduled_flows.ingest, times.ingest), (scheduled_flows.retrain, times.retrain)):
            schedules = [Cron(cron, timezone=times.timezone)] if cron else []
            deployment = flow.to_deployment(
                name, schedules=schedules, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
            )
            # Prefect's types allow for a caller that is asynchronous.
            deployments.append(cast(UUID, runner.add_deployment(cast(RunnerDeployment, deployment))))
            say(f"{flow.name}/{name}: {f'{cron} ({times.timezone})' if cron else 'on request only'}")
        _close_crashed_runs(deployments)
        say("Waiting for the first run. Ctrl-C stops.")
        try:
            asyncio.run(runner.start())
        except Exception as error:
            raise KinelakeError("The scheduler lost its Prefect server. Start it again; nothing is lost.") from error


def _check(study: Study, file: str) -> None:
    if not study.schedule.ingest and not study.schedule.retrain:
        raise UsageError(f'{file} names no times. Add [schedule] with ingest = "0 2 * * *", retrain, or both.')
    if study.schedule.ingest and not study.sites:
        raise UsageError(f"{file}: schedule.ingest has nothing to do. List the site files under `sites`.")
    if study.schedule.retrain and not study.train:
        raise UsageError(f"{file}: schedule.retrain has nothing to do. Add a [[train]] table.")
    steps.check(study)


def _close_crashed_runs(deployments: Sequence[UUID]) -> None:
    """A scheduler that was killed left its run as running."""
    open_runs = {"deployment_id": {"any_": deployments}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(open_runs)):
            client.set_flow_run_state(run.id, Crashed(message="Its scheduler ended."), force=True)
