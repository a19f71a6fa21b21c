"""Training: each fit that the lake lacks runs on Ray and is published as it ends."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter

from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, Writer
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines import saved_models
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.progress import say
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.planning import Data, Fit, plan
from kinelake.pipelines.train.runs import Run, done_folds, experiment_row
from kinelake.pipelines.train.task import crashed, run_fit

Engine = Callable[[Data, Sequence[Fit]], Iterator[list[list[Publication]]]]
"""Runs the fits, and gives their results in groups as they end."""


@dataclass(frozen=True)
class Trained:
    """What a training did.

    Attributes:
        run: The run's id, which `report` and `compare` take.
        fitted: How many fits were made: one for each fold, and one on the whole cohort.
        reused: How many the lake already had.
        failures: Each fit that failed, with the reason.
        left_out: What was asked for and cannot run, with the reason.
    """

    run: str
    fitted: int
    reused: int
    failures: tuple[str, ...]
    left_out: tuple[str, ...]

    def __str__(self) -> str:
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"Run {self.run}: {counted(self.fitted, 'fit')} made, {self.reused} reused{failed}"


def train(root: Location, study: Study, engine: Engine | None = None, *, cross_validate: bool = True) -> Trained:
    """Make the study's fits that the lake lacks, on Ray unless another engine is given."""
    require(root)
    with Writer(root) as writer:
        snapshot = Snapshot(root)
        planned = plan(snapshot, study, cross_validate=cross_validate)
        missing = missing_fits(snapshot, planned.fits)
        experiments = {key: experiment for fit in planned.fits for key, experiment in fit.experiments.items()}
        folds = Counter(key for fit in planned.fits if fit.fold is not None for key in fit.experiments)
        rows = {
            key: experiment_row(each, planned.data.cohorts[each.cohort], folds[key])
            for key, each in experiments.items()
        }
        run = Run.announced(writer, rows, study, planned.left_out)
        for remark in planned.remarks:
            say(remark)
        results = (engine or partial(_on_ray, address=study.cluster.ray))(planned.data, missing)
        failed = run.publish("Training", len(missing), results)
        saved_models.add_accuracy(Snapshot(root), run.id)
    tried = sum(fit.trains for fit in missing)
    return Trained(
        run=run.id,
        fitted=tried - sum(not experiments[row["experiment"]].model.is_finished for row in failed),
        reused=sum(fit.trains for fit in planned.fits) - tried,
        failures=tuple(f"{experiments[row['experiment']]}, {_named(row['fold'])}: {row['reason']}" for row in failed),
        left_out=planned.left_out,
    )


def missing_fits(snapshot: Snapshot, fits: Sequence[Fit]) -> list[Fit]:
    """Those of which the lake lacks a result."""
    done = done_folds(snapshot)
    return [fit for fit in fits if any(FoldKey(key, fit.fold) not in done for key in fit.experiments)]


def _on_ray(data: Data, fits: Sequence[Fit], address: str | None) -> Iterator[list[list[Publication]]]:
    # The longest go first, so that no core ends up alone with one of them.
    if ordered := sorted(fits, key=lambda fit: -fit.cost_s):
        yield from ray_engine.as_finished(
            run_fit,
            data,
            ordered,
            address=address,
            died=crashed,
            wants_gpu=attrgetter("wants_gpu"),
            workers=attrgetter("workers"),
        )


def _named(fold: int | None) -> str:
    return "whole cohort" if fold is None else f"fold {fold}"
