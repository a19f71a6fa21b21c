"""`kinenet` on a cohort that is larger than its buffer, and one network on two workers.

Each fit is a process of its own: `python -m benchmarks.streaming JOB LAKE STEPS [WORKERS]` prints its figures.
"""

import shutil
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
import torch

import kinelake
from benchmarks import commands
from benchmarks.figures import Figure
from benchmarks.workspace import Workspace, vacant
from kinelake.lake.store.publishing import Publication
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.models.contract import Fitted, Labelled
from kinelake.models.inputs.grid import in_spans
from kinelake.models.outlines import read
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.engines.processes import ONE_THREAD
from kinelake.pipelines.study import Study, study_of
from kinelake.pipelines.train.job import train
from kinelake.pipelines.train.planning import Data, Fit, plan
from kinelake.pipelines.train.task import crashed, run_fit, training_examples

_COHORT = "streamed"
_SAMPLE_MB = 256
_TESTED = 20
_FIT = """SELECT any_value(seconds), avg(rmse_bw) FROM runs JOIN subject_scores USING (experiment, model)
          WHERE model = 'kinenet' AND span = 'stance' AND axis = 'v'"""


def large_cohort(space: Workspace) -> Iterator[Figure]:
    many, few, steps = space.study, space.small_study, space.scaled(700, 10)
    for site in (many, few):
        kinelake.open(site.lake).cohort(_COHORT, split="none")

    def ran(job: str, lake: object) -> tuple[list[float], float]:
        done = commands.python("-m", __name__, job, lake, steps, **ONE_THREAD)
        return list(map(float, done.output.split())), done.peak_mb

    (first_s, rmse_bw), peak_mb = ran("streamed", many.lake)
    (few_first_s, _), few_peak_mb = ran("streamed", few.lake)
    (sample_bw,), _ = ran("sampled", many.lake)
    work, against = f"`kinenet` on {many.people:,} people", f"on {few.people:,}"
    yield Figure(f"{work}, processor time to the first step", [first_s], against, [few_first_s], at_most=1.5)
    yield Figure("its worker's peak memory", [peak_mb], against, [few_peak_mb], "MB", at_most=1.5)
    yield Figure(
        f"its RMSE after {steps} steps", [rmse_bw], f"on a sample of {_SAMPLE_MB} MB", [sample_bw], "BW", at_most=1
    )


def two_workers(space: Workspace) -> Iterator[Figure]:
    steps = space.scaled(3000, 50)

    def ran(workers: int) -> list[float]:
        lake = shutil.copytree(space.small_study.lake, vacant(space.folder / "shared"))
        kinelake.open(lake).cohort(_COHORT, split="kfold:10")
        return list(map(float, commands.python("-m", __name__, "shared", lake, steps, workers).output.split()))

    (one_s, one_bw), (two_s, two_bw) = ran(1), ran(2)
    yield Figure(f"one network of {steps:,} steps on two workers", [two_s], "on one", [one_s])
    # The workers draw other batches than one does, so the errors are equal only as those of two seeds are.
    yield Figure("its RMSE", [two_bw], "on one", [one_bw], "BW", at_most=1.05)


def _study(**settings: int) -> Study:
    asked = {"cohorts": _COHORT, "models": "kinenet", "sensors": "shank", "targets": "insole", "pretrained": False}
    return study_of({"train": [asked], "models": {"kinenet": {"settings": {"members": 1, **settings}}}})


def _planned(lake: str, steps: int) -> tuple[Data, Fit]:
    planned = plan(Snapshot(locate(lake)), _study(steps=steps))
    return planned.data, next(fit for fit in planned.fits if fit.first.model.name == "kinenet")


def _split(data: Data, fit: Fit) -> tuple[Sequence[Labelled], Sequence[Labelled]]:
    """The examples to train on, and those of the first few people."""
    examples = training_examples(data, fit)
    people = sorted({each.subject for each in examples.outlines})
    tested = min(_TESTED, len(people) // 2)
    return examples.without(set(people[:tested])), examples.without(set(people[tested:]))


def _rmse_bw(fitted: Fitted, tested: Sequence[Labelled]) -> float:
    errors = []
    for item in tested:
        shank = {
            key: values for key, values in item.example.inputs.items() if key.startswith(f"shank_{item.example.side}")
        }
        error = fitted.predict(replace(item.example, inputs=shank)).force_bw - item.force_bw
        errors.append(error[in_spans(item.example.t_s, item.stances), 2])
    return float(np.sqrt(np.nanmean(np.concatenate(errors) ** 2)))


def _streamed(lake: str, steps: int) -> tuple[float, float]:
    """The time counts from when a task gets its fit, with PyTorch loaded, and so includes looking the cohort up."""
    data, fit = _planned(lake, steps)
    torch.optim.Adam(torch.nn.Linear(1, 1).parameters())  # The first optimiser imports half of PyTorch.
    started = time.process_time()
    examples, tested = _split(data, fit)
    fit.first.model.fitted(examples, fit.job, {"steps": 1})
    first_s = time.process_time() - started
    return first_s, _rmse_bw(fit.first.model.fitted(examples, fit.job, {}), tested)


def _sampled(lake: str, steps: int) -> tuple[float]:
    """As release 0.1.0 trained: on one random sample, throughout."""
    data, fit = _planned(lake, steps)
    examples, tested = _split(data, fit)
    sample, size_mb = [], 0.0
    for _, item in read(examples, np.random.default_rng(0).permutation(len(examples)).tolist()):
        size_mb += item.force_bw.nbytes * (len(item.example.inputs) + 1) / 1e6
        if size_mb > _SAMPLE_MB:
            break
        sample.append(item)
    return (_rmse_bw(fit.first.model.fitted(sample, fit.job, {"pool_mb": 2 * _SAMPLE_MB}), tested),)


def _shared(lake: str, steps: int, workers: int) -> tuple[float, float]:
    """The first fold alone, on Ray. Its time includes Ray Train's start, reading and scoring."""

    def first_fold(data: Data, fits: Sequence[Fit]) -> Iterator[list[list[Publication]]]:
        ours = [fit for fit in fits if fit.first.model.name == "kinenet"][:1]
        return ray_engine.as_finished(run_fit, data, ours, address=None, died=crashed, workers=attrgetter("workers"))

    if failures := train(locate(lake), _study(steps=steps, workers=workers), first_fold).failures:
        sys.exit("\n".join(failures))
    return kinelake.open(lake).sql(_FIT).row(0)


if __name__ == "__main__":
    job, lake, *numbers = sys.argv[1:]
    print(*{"streamed": _streamed, "sampled": _sampled, "shared": _shared}[job](lake, *map(int, numbers)))
