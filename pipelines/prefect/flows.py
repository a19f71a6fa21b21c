"""The Prefect flows of the commands, and what all flows share.

`forget` cannot reach Prefect's database, so nothing about a person may get there. Steps take no arguments that Prefect
could keep, it stores no result, summaries hold counts, and an error's message is withheld from it.
"""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, flow, task
from prefect.artifacts import create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.settings import get_current_settings

from kinelake.lake.base.errors import InputError, KinelakeError, UsageError
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.root import locate
from kinelake.pipelines import steps
from kinelake.pipelines.ingest import job as ingest
from kinelake.pipelines.ingest.job import Ingested
from kinelake.pipelines.prefect.server import server
from kinelake.pipelines.steps import Ran
from kinelake.pipelines.study import Study, load_study
from kinelake.pipelines.train import job as training
from kinelake.pipelines.train.job import Trained

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_RETRY_AFTER_S = [10.0, 30.0, 120.0]


class WithheldError(Exception):
    """What Prefect sees of an error. Its own message stays in this process."""

    error: Exception

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return RuntimeError, (str(self),)


def _withholding(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    @wraps(function)
    def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except WithheldError:
            raise
        except Exception as error:
            withheld = WithheldError(f"{type(error).__name__}. Kinelake's own output has the message.")
            withheld.error = error
        raise withheld  # Outside the handler, so that no traceback leads to the error.

    return guarded


def discreet_flow(
    name: str, on_crashed: Callable[..., None] | None = None
) -> Callable[[Callable[Parameters, Result]], Flow[Parameters, Result]]:
    hooks: Any = [on_crashed] if on_crashed else None
    decorate = flow(name=name, persist_result=False, log_prints=False, retries=0, on_crashed=hooks)
    return lambda function: decorate(_withholding(function))


def step(name: str, work: Callable[[], Result], *, retried: bool = False) -> Result:
    """Runs the work as a task. `retried` tries it again after a fault that may pass."""
    delays_s: Any = get_current_settings().tasks.default_retry_delay_seconds or _RETRY_AFTER_S
    return task(
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        log_prints=False,
        retries=len(_RETRY_AFTER_S) if retried else 0,
        retry_delay_seconds=delays_s,
        retry_condition_fn=_may_pass,
    )(_withholding(lambda: work()))()


def summary(ran: Ran) -> list[str]:
    """Its counts, which name nobody."""
    return [
        *map(str, ran.sites),
        *(f"Cohort {cohort}" for cohort in ran.cohorts),
        *map(str, filter(None, [ran.training])),
    ]


def summarise(lines: Sequence[str]) -> None:
    create_table_artifact([{"summary": line} for line in lines], key="kinelake-summary")


def call(job: Callable[Parameters, Result], *args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
    """Run one of the jobs below in this process, and raise its real error."""
    with server():
        try:
            return job(*args, **kwargs)
        except WithheldError as withheld:
            error = withheld.error
    raise error


@discreet_flow("kinelake-run")
def run_study(lake: str, study_file: str) -> Ran:
    root, study = locate(lake), load_study(study_file)
    sites = step("ingest", partial(steps.ingest_sites, root, study, study.site_files))
    cohorts = step("freeze", partial(steps.freeze_cohorts, root, study))
    trained = step("train", partial(training.train, root, study)) if study.train else None
    summarise(summary(ran := Ran(sites, cohorts, trained)))
    return ran


def ingest_flow(lake: str, site_files: list[str], site_root: str | None = None) -> list[Ingested]:
    # The flow takes no parameters, since a folder may be named after a person.
    @discreet_flow("kinelake-ingest")
    def run() -> list[Ingested]:
        sites = step(
            "ingest", partial(ingest.ingest, locate(lake), [load_site(file, site_root) for file in site_files])
        )
        summarise([str(site) for site in sites])
        return sites

    return run()


def train_flow(lake: str, study: Study) -> Trained:
    @discreet_flow("kinelake-train")
    def run() -> Trained:
        trained = step("train", partial(training.train, locate(lake), study))
        summarise([str(trained)])
        return trained

    return run()


def _may_pass(_task: object, _run: object, state: Any) -> bool:
    """A folder, a store or a cluster may come back. Wrong configuration, a bad file and a bug stay as they are."""
    error = getattr(state.result(raise_on_failure=False), "error", None)
    return isinstance(error, KinelakeError | OSError) and not isinstance(error, UsageError | InputError)
