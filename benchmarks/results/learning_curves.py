"""How many people the simplest published methods need before they beat a mean curve."""

from benchmarks.results.bench import Bench, Sample, Table
from kinelake.lake.base.wording import MISSING, number

SIZES = (1, 4, 16, 24)
WALKING, RUNNING = "movement = 'walk'", "site = 'fukuchi2017' AND movement = 'run'"
CURVES = (
    ("leporace-mlp", Sample("walkers", WALKING, "shank:acc@virtual", draws=3), SIZES),
    ("olugbon-ann", Sample("walkers", WALKING, "feet@virtual", draws=3), SIZES),
    ("li-wavelet", Sample("runners", RUNNING, "shank:acc@virtual", draws=3), SIZES[:-1]),
)


def learning_curves(bench: Bench) -> Table:
    yield "data", "model", *SIZES
    for method, sample, sizes in CURVES:
        for model in (method, "mean-curve"):
            errors = {size: number(bench.result(bench.draws(sample, size, model)).rmse_bw) for size in sizes}
            yield f"{sample.name}, `{sample.sensors}`", f"`{model}`", *(errors.get(size, MISSING) for size in SIZES)


TABLES = (learning_curves,)
