"""Fits that no study can hold: those on a few drawn people, and those whose processor time is wanted.

They run one after another in this process. Each one's errors are kept in a folder, so that a run that was interrupted
goes on from there.
"""

import json
import re
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

import kinelake
from kinelake.lake.base.digests import digest
from kinelake.lake.store.root import locate
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models.trained import folder
from kinelake.pipelines.study import study_of
from kinelake.pipelines.train.examples import LazyExamples
from kinelake.pipelines.train.experiments import code_version
from kinelake.pipelines.train.planning import Data, Fit, plan
from kinelake.pipelines.train.scores import Scorer
from kinelake.pipelines.train.task import training_examples

Table = Iterator[Sequence[object]]
"""Its header, then its rows."""


class Sample(NamedTuple):
    """Some recordings, and the sensors from which their plates' force is estimated."""

    name: str
    where: str
    sensors: str
    draws: int
    """Of the training people, for each number of them."""


class Fold(NamedTuple):
    fit: Fit
    train: LazyExamples
    tested: Sequence[StoredRecording]


class Result(NamedTuple):
    """In stance, pooled within a person and then averaged."""

    people: int
    rmse_bw: float
    coverage_pct: float
    seconds: float
    """Of the processor, for one fit."""


@dataclass(frozen=True)
class Bench:
    lake: kinelake.Lake
    kept: Path

    def snapshot(self) -> Snapshot:
        return Snapshot(locate(self.lake.path))

    def folds(self, sample: Sample, split: str, model: str) -> list[Fold]:
        data, fits = self._plan(sample, split, model)
        (members,) = data.cohorts.values()
        return [Fold(fit, training_examples(data, fit), members.tested(fit.fold)) for fit in fits if fit.fold]

    def draws(self, sample: Sample, size: int, model: str) -> Iterator[Fold]:
        """Each trains on so many people, and tests all the others."""
        data, (fit,) = self._plan(sample, "none", model)
        (members,), everything = data.cohorts.values(), training_examples(data, fit)
        people = np.random.default_rng(0).permutation(sorted({each.trial.subject for each, _ in everything.places}))
        for draw in range(sample.draws):
            others = np.roll(people, -(draw * len(people) // sample.draws))[size:].tolist()
            yield Fold(fit, everything.without(others), members.tested(None, others))

    def result(self, folds: Iterable[Fold], *, pretrained: bool = False) -> Result:
        """Of the folds' own model, or of `pretrained` on their test recordings."""
        sums, seconds = defaultdict(list), []
        for fold in folds:
            model, trained_on = fold.fit.first.model, [(each.revision, slot) for each, slot in fold.train.places]
            same = list(fold.fit.experiments), trained_on, [each.revision for each in fold.tested], code_version(model)
            if not (file := self.kept / f"{digest(same, pretrained)}.json").exists():
                file.write_text(json.dumps(_measured(fold, pretrained)), "utf-8")
            fit_s, feet = json.loads(file.read_text("utf-8"))
            seconds.append(fit_s)
            for person, *counts in feet:
                sums[person].append(counts)
        samples, squares, covered = np.array([np.sum(each, 0) for each in sums.values()]).T
        return Result(len(sums), fmean(np.sqrt(squares / samples)), 100 * fmean(covered / samples), fmean(seconds))

    def _plan(self, sample: Sample, split: str, model: str) -> tuple[Data, list[Fit]]:
        cohort = re.sub(r"\W+", "-", f"{sample.name}-{split}")
        self.lake.cohort(cohort, sample.where, split)
        asked = {"cohorts": cohort, "models": model, "sensors": sample.sensors, "targets": "plate"}
        # Only a method that reads stance times is given them.
        planned = plan(self.snapshot(), study_of({"train": [asked | {"events": "reference"}]}))
        return planned.data, [fit for fit in planned.fits if fit.first.model.name == model]


def _measured(fold: Fold, pretrained: bool) -> tuple[float, list[tuple[str, int, float, int]]]:
    """The fit's processor time; and for each tested foot its person, samples, squared errors and covered samples."""
    experiment, train = fold.fit.first, list(fold.train)
    shipped = folder.find(folder.PRETRAINED)
    assert shipped is not None
    started_s = time.process_time()
    fitted = shipped.fitted if pretrained else experiment.model.fitted(train, fold.fit.job, {})
    fit_s, feet = time.process_time() - started_s, []
    for stored in fold.tested:
        for _, each in Scorer(fitted, experiment.model.resolve().needs).comparisons(stored, experiment):
            scored = each.in_stance & np.isfinite(each.estimate_bw + each.reference_bw)[:, 2]
            true_bw = each.reference_bw[scored, 2]
            inside = (each.lower_bw[scored, 2] <= true_bw) & (true_bw <= each.upper_bw[scored, 2])
            squares = float(np.square(each.estimate_bw[scored, 2] - true_bw).sum())
            feet += [(stored.trial.subject, len(true_bw), squares, int(inside.sum()))] if len(true_bw) else []
    return fit_s, feet
