"""Training: against a plain loop, on one worker and on two, and on a cohort that is larger than a worker may hold."""

import shutil
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import kinelake
from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Site, Workspace, vacant
from kinelake.models.methods.lima.method import HYBRID
from kinelake.pipelines.engines.processes import ONE_THREAD

_PEOPLE = 6
_RMSE = "SELECT avg(rmse_bw) FROM subject_scores WHERE model = 'lima-hybrid' AND span = 'all' AND axis = 'v'"
_FOLD = "SELECT avg(seconds) FROM runs WHERE model = 'lima-hybrid'"
_FITTING = "SELECT max(epoch(started_at) + seconds) - min(epoch(started_at)) FROM runs"


class _Study(NamedTuple):
    seconds: float
    fitting_s: float
    fold_s: float
    rmse_bw: float


def cross_validation(space: Workspace) -> Iterator[Figure]:
    site, steps = Site(space.folder / "folds", 2 * _PEOPLE, _PEOPLE, 20), space.scaled(HYBRID.quick.steps or 0, 30)
    kinelake.open(site.lake).cohort("all")

    def on_ray(workers: int) -> _Study:
        # A lake reuses the folds that it has, so each study gets a copy without any.
        lake = shutil.copytree(site.lake, vacant(space.folder / "trained"))
        ran = commands.python("-m", "benchmarks.fits", "folds", lake, steps, KINELAKE_WORKERS=str(workers))
        return _Study(ran.seconds, *(kinelake.open(lake).sql(query).item() for query in (_FITTING, _FOLD, _RMSE)))

    first = on_ray(2)
    plain = commands.python("-m", "benchmarks.baselines.torch_folds", site.lake, steps)
    one = on_ray(1)
    seconds, fitting_s, fold_s, rmse_bw = zip(first, on_ray(2), strict=True)
    work = f"cross-validating `lima-hybrid`, {_PEOPLE} folds of {steps} steps"
    yield Figure(work, seconds, "a plain PyTorch loop", [plain.seconds], faster=2.5)
    yield Figure("its RMSE", rmse_bw[:1], "the loop's", [float(plain.output)], "BW")
    yield Figure("the same study, Ray on two cores", seconds, "one worker", [one.seconds], faster=1.8)
    yield Figure("the same, from the first fit to the last", fitting_s, "one worker", [one.fitting_s], faster=1.8)
    yield Figure("one of its folds, while the other core is busy", fold_s, "while that is idle", [one.fold_s])


def memory(space: Workspace) -> Iterator[Figure]:
    site = space.large
    lake, people = kinelake.open(site.lake), {"many": site.people, "few": site.people * 2 // 5}
    for name, count in people.items():
        lake.cohort(name, f"subject <= 'bulk-S{count:04}'", "kfold:2")

    def peak_mb(cohort: str) -> float:
        return commands.python("-m", "benchmarks.fits", "whole", site.lake, cohort, **ONE_THREAD).peak_mb

    with ThreadPoolExecutor() as both:  # Nothing is timed here.
        many, few = both.map(peak_mb, people)
    work = f"peak memory, fitting `kinenet` on {people['many']:,} people"
    yield Figure(work, [many], f"on {people['few']:,}", [few], "MB", at_most=1.5)
