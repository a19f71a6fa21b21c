"""A run in the lake: first what it asks for, then each fold as it ends."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from kinelake.lake.store.keys import FoldKey
from kinelake.lake.store.publishing import Publication, Writer, now
from kinelake.lake.store.schema import Row
from kinelake.lake.store.snapshot import Snapshot
from kinelake.pipelines import common_scores
from kinelake.pipelines.progress import progress, say
from kinelake.pipelines.study import Study
from kinelake.pipelines.train.experiments import ExperimentSpec
from kinelake.pipelines.train.members import Members


@dataclass(frozen=True)
class Run:
    """One invocation of `train` or `evaluate`."""

    id: str
    writer: Writer

    @staticmethod
    def announced(writer: Writer, experiments: Mapping[str, Row], study: Study, left_out: Sequence[str]) -> "Run":
        """A new run that asks for these experiments, each an `experiment_row` under its id."""
        for reason in left_out:
            say(reason)
        started_at = now()
        run = f"{started_at:%Y%m%d-%H%M%S}-{started_at.microsecond // 1000:03d}{os.urandom(2).hex()}"
        same = {"run": run, "asked_at": started_at, "left_out": list(left_out)}
        same |= {"speed_bin_mps": study.speed_bin_mps, "margin_bw": study.margin_bw}
        rows = [{**row, **same, "experiment": key} for key, row in experiments.items()]
        writer.publish([Publication(kind="run", key=run, fingerprint=run, rows={"experiments": rows})])
        return Run(run, writer)

    def publish(self, doing: str, tasks: int, groups: Iterable[list[list[Publication]]]) -> list[Row]:
        """Publish the folds, a commit for each group of tasks. Returns a row of `folds` for each failed task."""
        failed: list[Row] = []
        with progress(doing, tasks) as advance:
            for results in groups:
                self.writer.publish([self._signed(publication) for result in results for publication in result])
                for first, *_ in results:
                    failed += [] if first.status == "done" else first.rows["folds"]
                    advance()
        common_scores.keep(self.writer, self.id)
        return failed

    def _signed(self, publication: Publication) -> Publication:
        folds = [{**row, "computed_by": self.id} for row in publication.rows["folds"]]
        return replace(publication, rows={**publication.rows, "folds": folds})


def experiment_row(experiment: ExperimentSpec, cohort: Members, folds: int) -> Row:
    """What the table `experiments` holds of it, but for the run's own columns."""
    model = experiment.model
    return {
        "cohort": cohort.name,
        "cohort_version": cohort.version,
        "split": cohort.split,
        "model": model.name,
        "sensors": str(experiment.sensors),
        "origin": experiment.sensors.origin,
        "target": experiment.target,
        "events": experiment.events,
        "method": model.name if model.is_finished else model.method,
        "evaluated": model.start.manifest.model_id if model.start and model.is_finished else None,
        "budget": model.budget,
        "settings": model.settings_json,
        "seed": model.seed,
        "folds": folds,
    }


def done_folds(snapshot: Snapshot) -> set[FoldKey]:
    rows = snapshot.rows("SELECT key FROM published.ledger WHERE kind = 'fold' AND status = 'done'")
    return {FoldKey.parse(row["key"]) for row in rows}
