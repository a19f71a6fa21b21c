"""A whole study of 2,000 simulated people, step by step, and from its cost that of 10,000 people on 32 cores.

`python -m benchmarks.study FOLDER [--people N] [--until STEP]` keeps each step's cost in the folder, and goes on from
the first step that has none.
"""

import json
from pathlib import Path

from benchmarks import commands
from benchmarks.commands import Ran
from kinelake.lake.simulator.bulk import write_bulk_site

_DURATION_S = 10
_STEPS = ("ingest", "cohort", "train", "report")


def costs(folder: Path, people: int, until: str = _STEPS[-1]) -> dict[str, Ran]:
    """Run the steps that the folder has no record of."""
    site, record = folder / "bulk.toml", folder / "costs.json"
    if not site.exists():
        write_bulk_site(folder, recordings=2 * people, people=people, duration_s=_DURATION_S)
    done = {step: Ran(*ran) for step, ran in json.loads(record.read_text("utf-8")).items()} if record.exists() else {}
    arguments = {
        "ingest": [site],
        "cohort": ["everyone", "--split", "kfold:2"],
        "train": ["--cohort", "everyone", "--model", "kinenet", "--sensors", "shank", "--target", "insole"],
        "report": [],
    }
    for step in _STEPS[: _STEPS.index(until) + 1]:
        if step not in done:
            done[step] = commands.kinelake(step, *arguments[step], "--lake", folder / "lake")
            record.write_text(json.dumps(done), "utf-8")
    return done
