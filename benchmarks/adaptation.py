"""The tables of docs/results.md on adapting, from a lake of the public data: `python -m benchmarks.adaptation`.

Fits run one after another in this process, so that their processor time can be told. Each one's errors are kept in a
folder, and a run that was interrupted goes on from there.
"""

import argparse
import json
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import torch

import kinelake
from benchmarks.results import PAGE, Table, markdown
from kinelake.lake.base.digests import digest
from kinelake.lake.base.wording import MISSING, number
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

ADAPTED, FROM_NOTHING = "kinenet-adapted", "kinenet"
DRAWS = 5
"""Of the training people, for each number of them."""


class Lab(NamedTuple):
    site: str
    sensors: str
    split: str
    sizes: tuple[int, ...]


LABS = (
    Lab("bach2022", "shank:acc", "loso", (1, 2, 4)),
    Lab("schreiber2019", "shanks@virtual", "kfold:4", (1, 2, 4, 8)),
)
SECONDS = (3, 5, 10, 20)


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

    def folds(self, lab: Lab, split: str, model: str = ADAPTED) -> list[Fold]:
        data, fits = self._plan(lab, split, model)
        (members,) = data.cohorts.values()
        return [Fold(fit, training_examples(data, fit), members.tested(fit.fold)) for fit in fits if fit.fold]

    def draws(self, lab: Lab, size: int) -> Iterator[Fold]:
        """Each trains on so many people, and tests all the others."""
        data, (fit,) = self._plan(lab, "none", ADAPTED)
        (members,), everything = data.cohorts.values(), training_examples(data, fit)
        people = sorted(members.tested_s(None))
        for draw in range(DRAWS):
            others = np.roll(people, -(draw * len(people) // DRAWS))[size:].tolist()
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

    def _plan(self, lab: Lab, split: str, model: str) -> tuple[Data, list[Fit]]:
        cohort = re.sub(r"\W", "-", f"adapting-{lab.site}-{split}")
        self.lake.cohort(cohort, f"site = '{lab.site}'", split)
        asked = {"cohorts": cohort, "models": model, "sensors": lab.sensors, "targets": "plate"}
        planned = plan(Snapshot(locate(self.lake.path)), study_of({"train": [asked]}))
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


def _change(after: Result, before: Result) -> str:
    return f"{number(after.rmse_bw)} ({100 * (after.rmse_bw / before.rmse_bw - 1):+.0f} %)".replace("-", "−")


def adapted(bench: Bench) -> Table:
    yield "lab", "sensors", "people", "`pretrained`", "adapted", "covered", "seconds", "from nothing", "seconds"
    for lab in LABS:
        folds = bench.folds(lab, lab.split)
        before, after = bench.result(folds, pretrained=True), bench.result(folds)
        anew = bench.result(bench.folds(lab, lab.split, FROM_NOTHING))
        yield (
            *(lab.site, f"`{lab.sensors}`", after.people, number(before.rmse_bw), _change(after, before)),
            *(f"{after.coverage_pct:.0f} %", number(after.seconds, 1), number(anew.rmse_bw), number(anew.seconds, 0)),
        )


def adapted_by_people(bench: Bench) -> Table:
    sizes = sorted({size for lab in LABS for size in lab.sizes})
    yield "people adapted on", 0, *sizes
    for lab in LABS:
        found = {size: bench.result(bench.draws(lab, size)) for size in lab.sizes}
        found = {0: bench.result(bench.folds(lab, lab.split), pretrained=True)} | found
        yield f"{lab.site}, RMSE", *(number(found[size].rmse_bw) if size in found else MISSING for size in (0, *sizes))
        yield "covered", *(f"{found[size].coverage_pct:.0f} %" if size in found else MISSING for size in (0, *sizes))


def adapted_by_seconds(bench: Bench) -> Table:
    yield "seconds of calibration", "people", "`pretrained`", "adapted", "covered"
    for seconds in SECONDS:
        folds = bench.folds(LABS[0], f"personal:{seconds}")
        before, after = bench.result(folds, pretrained=True), bench.result(folds)
        yield seconds, after.people, number(before.rmse_bw), _change(after, before), f"{after.coverage_pct:.0f} %"


TABLES: dict[str, Callable[[Bench], Table]] = {
    table.__name__: table for table in (adapted, adapted_by_people, adapted_by_seconds)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(TABLES)}; default: all")
    parser.add_argument("--lake", help="default: KINELAKE_LAKE, else ./kinelake-data")
    parser.add_argument("--kept", type=Path, default=Path("build/adaptation"), help="for the errors of finished fits")
    arguments = parser.parse_args()
    arguments.kept.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    for name in arguments.tables or TABLES:
        table = markdown(TABLES[name](Bench(kinelake.open(arguments.lake), arguments.kept)))
        print(table, end="\n\n", flush=True)
        between = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)"
        PAGE.write_text(re.sub(between, table + "\n", PAGE.read_text(encoding="utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
