"""A whole study of 2,000 simulated people, step by step, and from its cost that of 10,000 people on 32 cores.

`python -m benchmarks.study FOLDER [PEOPLE]` keeps each step's cost in the folder, and goes on from the first step that
has none. A training that was stopped is resumed too, but only what was left of it is then counted.
"""

import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from benchmarks import commands
from benchmarks.commands import Ran
from benchmarks.figures import HEADER, Figure
from kinelake.lake.simulator.bulk import write_bulk_site

_DURATION_S = 10
_PEOPLE, _CORES = 10_000, 32
_TRAINING = "--cohort everyone --model kinenet --sensors shank --target insole --set members=1 --set steps=1000"
_ON_WORKERS = ("ingest", "train")


def measure(folder: Path, people: int = 2000) -> Iterator[Figure]:
    """Every step is taken to grow in proportion to the people, and the workers' steps to spread evenly."""
    for step, ran in costs(folder, people).items():
        work = f"a study of {people:,} people, `{step}`"
        yield Figure(f"{work}: processor time", [ran.processor_s], "its wall time", [ran.seconds])
        yield Figure(f"{work}: peak memory", [ran.peak_mb], "", [], "MB")
        cores = _CORES if step in _ON_WORKERS else 1
        where = f"on {cores} cores" if cores > 1 else "on the driver"
        yield Figure(
            f"worked out for {_PEOPLE:,} people, {where}", [ran.processor_s * _PEOPLE / people / cores], "", []
        )


def costs(folder: Path, people: int) -> Mapping[str, Ran]:
    """Run the steps that the folder has no record of."""
    site, record = folder / "bulk.toml", folder / "costs.json"
    if not site.exists():
        write_bulk_site(folder, recordings=2 * people, people=people, duration_s=_DURATION_S)
    done = {step: Ran(*ran) for step, ran in json.loads(record.read_text("utf-8")).items()} if record.exists() else {}
    steps = {"ingest": [site], "cohort": ["everyone", "--split", "kfold:2"], "train": _TRAINING.split(), "report": []}
    for step, arguments in steps.items():
        if step not in done:
            done[step] = commands.kinelake(step, *arguments, "--lake", folder / "lake")
            record.write_text(json.dumps(done), "utf-8")
    if not done["ingest"].output.startswith(f"bulk: {2 * people:,} added"):
        raise RuntimeError(f"{folder} does not hold a first ingest of {people:,} people: {done['ingest'].output}")
    return done


if __name__ == "__main__":
    print(HEADER, *measure(Path(sys.argv[1]), *map(int, sys.argv[2:])), sep="\n")
