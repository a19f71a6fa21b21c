"""A study's steps. Flows wrap them, and the single-step commands call them directly."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.cohorts import Cohort, freeze
from kinelake.lake.sites.names import tidy
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.publishing import Writer
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines import promotion
from kinelake.pipelines.ingest.job import Ingested, ingest
from kinelake.pipelines.progress import say
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.experiments import requested_experiments
from kinelake.pipelines.train.job import Trained, missing_fits
from kinelake.pipelines.train.planning import plan


@dataclass(frozen=True)
class Ran:
    """What a study's run did.

    Attributes:
        sites: The ingest of each site.
        cohorts: Each cohort, as it was frozen.
        training: The training; None if the study asks for none.
    """

    sites: Sequence[Ingested]
    cohorts: Sequence[Cohort]
    training: Trained | None


def check(study: Study) -> None:
    """Raise now for what would otherwise stop the study after minutes of work."""
    for file in sites_by_name(study).values():
        load_site(file)
    check_training(study)


def check_training(study: Study) -> None:
    list(requested_experiments(study))
    for name in study.names:
        promotion.check(study, name)


def sites_by_name(study: Study) -> dict[str, Path]:
    """The study's site files, by the name that each site gets."""
    named: dict[str, Path] = {}
    for file in study.site_files:
        if (name := tidy(file.stem)) in named:
            raise UsageError(f"{named[name]} and {file} would be one site, which takes its file's name. Rename one.")
        named[name] = file
    return named


def ingest_sites(root: Location, study: Study, files: Sequence[Path], settle_s: float = 0) -> list[Ingested]:
    sites = [load_site(file) for file in files]
    results = ingest(root, sites, dask_address=study.cluster.dask, settle_s=settle_s) if sites else []
    for result in results:
        say(result.account())
    return results


def freeze_cohorts(root: Location, study: Study) -> list[Cohort]:
    require(root)
    with Writer(root) as writer:
        cohorts = [
            freeze(writer, name, spec.where, spec.split, spec.test, spec.locked) for name, spec in study.cohorts.items()
        ]
    for cohort in cohorts:
        say(f"Cohort {cohort}")
    return cohorts


def needs_training(root: Location, study: Study) -> bool:
    """Whether a fit is missing: a cohort or a model has changed, or the last training failed or was cut short."""
    snapshot = Snapshot(root)
    return bool(missing_fits(snapshot, plan(snapshot, study).fits))
