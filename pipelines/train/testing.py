"""A fold's test: its people's recordings scored, in as many tasks as their length is worth."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, groupby

from kinelake.lake.base.locations import Location
from kinelake.lake.store import parquet
from kinelake.lake.store.publishing import Publication, new_revision
from kinelake.lake.store.tables import TABLES
from kinelake.models import parallel
from kinelake.models.trained.folder import TrainedModel
from kinelake.pipelines.train.experiments import ExperimentSpec
from kinelake.pipelines.train.members import Members
from kinelake.pipelines.train.scores import Scorer

_SECONDS_A_TASK = 2 * 3600
"""Of recordings: some tens of seconds' work, against which a task's start and its file cost little."""

Scored = tuple[dict[str, Publication], set[str]]
"""The results by experiment, and the scorer's notes."""


@dataclass(frozen=True, kw_only=True)
class FoldTest:
    """What is scored, and on whom."""

    scorer: Callable[[], Scorer]
    """It is called where the scoring is done, and so must pickle."""
    experiments: Mapping[str, ExperimentSpec]
    fold: int
    members: Members
    people: Collection[str] | None = None
    """Whose recordings, whatever the cohort's split. By default, those that the split tests in this fold."""
    movements: Collection[str] | None = None
    """Other recordings are passed over."""

    def scored(self) -> Scored:
        revisions = {key: new_revision() for key in self.experiments}
        groups = _in_groups(self.members.tested_s(self._test_fold, self.people))
        if len(groups) < 2:
            return self.part(revisions, self.people)
        parts = list(parallel.each(partial(_written_part, self, revisions), groups))
        root = self.members.catalogue.root
        results = {key: _joined(root, [results[key] for results, _ in parts]) for key in self.experiments}
        return results, {note for _, notes in parts for note in notes}

    def part(self, revisions: Mapping[str, str], people: Collection[str] | None) -> Scored:
        for experiment in self.experiments.values():
            experiment.model.resolve()  # This worker may not know yet where a study's own method lies.
        scorer, recordings = self.scorer(), self.members.tested(self._test_fold, people)
        recordings = [each for each in recordings if self.movements is None or each.trial.movement in self.movements]
        results = {
            key: scorer.publication(key, self.fold, experiment, recordings, revisions[key])
            for key, experiment in self.experiments.items()
        }
        return results, scorer.notes

    @property
    def _test_fold(self) -> int | None:
        return self.fold if self.people is None else None


def scorer_of(model: TrainedModel, *, made_elsewhere: bool) -> Callable[[], Scorer]:
    """One that was not trained for this cohort gives its warnings, and counts the samples that are new to it."""
    return partial(_scorer, model, made_elsewhere)


def _scorer(model: TrainedModel, made_elsewhere: bool) -> Scorer:
    if made_elsewhere:
        return Scorer(model.fitted, model.method.needs, model.manifest.seen, set(model.warnings()))
    return Scorer(model.fitted, model.method.needs)


def _in_groups(seconds: Mapping[str, float]) -> list[list[str]]:
    tasks = (sum_s // _SECONDS_A_TASK for sum_s in accumulate(seconds.values(), initial=0))
    pairs = zip(seconds, tasks, strict=False)
    return [[person for person, _ in group] for _, group in groupby(pairs, lambda pair: pair[1])]


def _written_part(test: FoldTest, revisions: Mapping[str, str], people: Sequence[str]) -> Scored:
    """A large fold has millions of outcomes, so its rows travel as files, and never reach the driver."""
    (results, notes), root = test.part(revisions, people), test.members.catalogue.root
    for key, each in results.items():
        rows = {name: [{**row, "revision": each.revision} for row in own] for name, own in each.rows.items() if own}
        files = [parquet.write_rows(root, TABLES[name], own, new_revision()) for name, own in rows.items()]
        results[key] = replace(each, files=[*each.files, *files], rows={})
    return results, notes


def _joined(root: Location, parts: Sequence[Publication]) -> Publication:
    """Upkeep takes a revision's rows of a table without partitions to be in one file."""
    written = [file for part in parts for file in part.files]
    files = [file for file in written if TABLES[file.table].partitioned]
    for name in dict.fromkeys(file.table for file in written if not TABLES[file.table].partitioned):
        paths = [file.path for file in written if file.table == name]
        rows = (batch for path in paths for batch in parquet.batches(root, TABLES[name], path))
        files.append(parquet.write(root, TABLES[name], rows, new_revision()))
        for path in paths:
            (root / f"{name}/{path}").delete()
    return replace(parts[0], files=files)
