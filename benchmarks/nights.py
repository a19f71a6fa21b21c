"""A lake's long life: a recording arrives every night, and every seventh night retrains and applies a retention rule.

All of it runs in this process, so that its processor time can be read.
"""

import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.figures import Figure
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.sites.site import load_site
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import locate
from kinelake.lake.store.upkeep.sweeping import vacuum
from kinelake.pipelines import steps
from kinelake.pipelines.ingest.job import ingest
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.planning import Data, Fit
from kinelake.pipelines.train.task import run_fit

_WEEK = 7
_TRAINING = {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "insole"}


def _here(data: Data, fits: Sequence[Fit]) -> Iterator[list[list[Publication]]]:
    yield [run_fit(data, fit) for fit in fits]


def measure(folder: Path, nights: int) -> Iterator[Figure]:
    pool = write_bulk_site(folder / "pool", recordings=nights, people=nights // 2, duration_s=5)
    site = shutil.copytree(pool.parent, folder / "site", ignore=shutil.ignore_patterns("S0*")) / pool.name
    root, study = locate(folder / "lake"), study_of({"cohorts": {"all": {"split": "kfold:2"}}, "train": [_TRAINING]})
    ingest_s, megabytes, files = [], [], []
    for night, file in enumerate(sorted(pool.parent.glob("bulk/S*/*.csv")), 1):
        (arrived := site.parent / file.relative_to(pool.parent)).parent.mkdir(exist_ok=True)
        file.rename(arrived)
        started_s = time.process_time()
        ingest(root, [load_site(site)], unattended=True)
        ingest_s.append(time.process_time() - started_s)
        if night % _WEEK == 0:
            steps.freeze_cohorts(root, study)
            assert not train(root, study, _here).failures
            vacuum(root, keep_versions=2)
            sizes = [each.size for each in root.files()]
            megabytes.append(sum(sizes) / 1e6 / night)
            files.append(len(sizes) / night)
    early, late = f"night {_WEEK * 4}", f"night {len(files) * _WEEK}"
    yield Figure(f"lake size for each recording, {late}", megabytes[-1:], early, megabytes[3:4], "MB", at_most=1)
    yield Figure(f"files for each recording, {late}", files[-1:], early, files[3:4], "files", at_most=1)
    yield Figure(
        f"a night's ingest, the last week of {nights} nights",
        ingest_s[-7:],
        "nights 7 to 13",
        ingest_s[6:13],
        at_most=2,
    )
