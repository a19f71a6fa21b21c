"""What adapting `pretrained` gains, in two labs that it has not seen."""

from typing import NamedTuple

from benchmarks.results.bench import Bench, Result, Sample, Table
from kinelake.lake.base.wording import MISSING, number

ADAPTED, FROM_NOTHING = "kinenet-adapted", "kinenet"
SECONDS = (3, 5, 10, 20)


class Lab(NamedTuple):
    sample: Sample
    split: str
    sizes: tuple[int, ...]


LABS = (
    Lab(Sample("bach2022", "site = 'bach2022'", "shank:acc", draws=5), "loso", (1, 2, 4)),
    Lab(Sample("schreiber2019", "site = 'schreiber2019'", "shanks@virtual", draws=3), "kfold:4", (1, 2, 4)),
)


def adapted(bench: Bench) -> Table:
    yield "lab", "sensors", "people", "`pretrained`", "adapted", "covered", "seconds", "from nothing", "seconds"
    for sample, split, _ in LABS:
        folds = bench.folds(sample, split, ADAPTED)
        before, after = bench.result(folds, pretrained=True), bench.result(folds)
        anew = bench.result(bench.folds(sample, split, FROM_NOTHING))
        yield (
            *(sample.name, f"`{sample.sensors}`", after.people, number(before.rmse_bw), _change(after, before)),
            *(_covered(after), number(after.seconds, 1), number(anew.rmse_bw), number(anew.seconds, 0)),
        )


def adapted_by_people(bench: Bench) -> Table:
    sizes = sorted({0, *(size for lab in LABS for size in lab.sizes)})
    yield "people adapted on", *sizes
    for sample, split, own_sizes in LABS:
        found = {size: bench.result(bench.draws(sample, size, ADAPTED)) for size in own_sizes}
        found[0] = bench.result(bench.folds(sample, split, ADAPTED), pretrained=True)
        yield f"{sample.name}, RMSE", *(number(found[size].rmse_bw) if size in found else MISSING for size in sizes)
        yield f"{sample.name}, covered", *(_covered(found[size]) if size in found else MISSING for size in sizes)


def adapted_by_seconds(bench: Bench) -> Table:
    yield "seconds recorded", "people", "`pretrained`", "adapted", "covered"
    for seconds in SECONDS:
        folds = bench.folds(LABS[0].sample, f"personal:{seconds}", ADAPTED)
        before, after = bench.result(folds, pretrained=True), bench.result(folds)
        yield seconds, after.people, number(before.rmse_bw), _change(after, before), _covered(after)


def _change(after: Result, before: Result) -> str:
    return f"{number(after.rmse_bw)} ({100 * (after.rmse_bw / before.rmse_bw - 1):+.0f} %)".replace("-", "−")


def _covered(result: Result) -> str:
    return f"{result.coverage_pct:.0f} %"


TABLES = (adapted, adapted_by_people, adapted_by_seconds)
