"""Training: each fit that the lake lacks runs on Ray and is published as it ends."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from operator import attrgetter

from kinelake.lake.base.locations import Location
from kinelake.lake.base.wording import counted
from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, Writer, current, now
from kinelake.lake.store.root import require
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines.engines import ray_engine
from kinelake.pipelines.progress import progress, say
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.planning import Data, Fit, TrainingPlan, plan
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


def train(root: Location, study: Study, engine: Engine | None = None) -> Trained:
    """Make the study's fits that the lake lacks, on Ray unless another engine is given."""
    require(root)
    with Writer(root) as writer:
        snapshot = Snapshot(root)
        planned = plan(snapshot, study)
        for reason in planned.left_out:
            say(reason)
        missing = missing_fits(snapshot, planned.fits)
        started_at = now()
        run = f"{started_at:%Y%m%d-%H%M%S}-{started_at.microsecond // 1000:03d}{os.urandom(2).hex()}"
        writer.publish([_announcement(run, started_at, planned, study)])
        failures = []
        with progress("Training", len(missing)) as advance:
            for results in (engine or partial(_on_ray, address=study.cluster.ray))(planned.data, missing):
                writer.publish([_signed(publication, run) for result in results for publication in result])
                for result in results:
                    failures += _failure(result[0], planned)
                    advance()
    made = len(missing) - len(failures)
    return Trained(run, made, len(planned.fits) - len(missing), tuple(failures), planned.left_out)


def missing_fits(snapshot: Snapshot, fits: Sequence[Fit]) -> list[Fit]:
    """Those of which the lake lacks a result."""
    done = {key for key, entry in current(snapshot, "fold").items() if entry.status == "done"}
    return [fit for fit in fits if any(FoldKey(key, fit.fold).text not in done for key in fit.experiments)]


def _on_ray(data: Data, fits: Sequence[Fit], address: str | None) -> Iterator[list[list[Publication]]]:
    # The longest go first, so that no core ends up alone with one of them.
    if ordered := sorted(fits, key=lambda fit: -fit.cost_s):
        yield from ray_engine.as_finished(
            run_fit, data, ordered, address=address, died=crashed, wants_gpu=attrgetter("wants_gpu")
        )


def _announcement(run: str, started_at: datetime, planned: TrainingPlan, study: Study) -> Publication:
    experiments = {key: experiment for fit in planned.fits for key, experiment in fit.experiments.items()}
    folds = Counter(key for fit in planned.fits if fit.fold is not None for key in fit.experiments)
    rows = [
        {
            "run": run,
            "experiment": key,
            "cohort": each.cohort,
            "cohort_version": planned.data.cohorts[each.cohort].version,
            "split": planned.data.cohorts[each.cohort].split,
            "model": each.model.name,
            "sensors": str(each.sensors),
            "origin": each.sensors.origin,
            "target": each.target,
            "events": each.events,
            "method": each.model.method,
            "budget": each.model.budget,
            "settings": each.model.settings_json,
            "seed": each.model.seed,
            "folds": folds[key],
            "speed_bin_mps": study.speed_bin_mps,
            "margin_bw": study.margin_bw,
            "left_out": list(planned.left_out),
            "asked_at": started_at,
        }
        for key, each in experiments.items()
    ]
    return Publication(kind="run", key=run, fingerprint=run, rows={"experiments": rows})


def _signed(publication: Publication, run: str) -> Publication:
    folds = [{**row, "computed_by": run} for row in publication.rows["folds"]]
    return replace(publication, rows={**publication.rows, "folds": folds})


def _failure(publication: Publication, planned: TrainingPlan) -> list[str]:
    if publication.status == "done":
        return []
    (row,) = publication.rows["folds"]
    experiment = next(
        fit.experiments[row["experiment"]] for fit in planned.fits if row["experiment"] in fit.experiments
    )
    fold = "whole cohort" if row["fold"] is None else f"fold {row['fold']}"
    return [f"{experiment}, {fold}: {row['reason']}"]
