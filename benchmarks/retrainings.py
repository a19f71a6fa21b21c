"""A query on one experiment's predictions, in a lake that has been retrained many times and has dropped nothing."""

import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import kinelake
from benchmarks.figures import Figure
from kinelake.models.contract import AXES
from tests.analysis.lakes import Foot, Result, build

_PEOPLE = 20
_REPEATS = 9
_ERRORS = """SELECT subject, sqrt(avg((estimate_bw - reference_bw) ** 2)) FROM predictions
             WHERE {} AND axis = 'v' AND in_stance GROUP BY subject"""


def measure(folder: Path, retrainings: int) -> Iterator[Figure]:
    """Each retraining leaves out each of 20 people, who have walked and run for ten seconds."""
    random = np.random.default_rng(0)
    feet = [Foot(person, task, strides=10) for person in range(_PEOPLE) for task in ("walk", "run")]
    once, often = folder / "once", folder / "often"
    for version in range(1, retrainings + 1):
        columns = {"cohort_version": version}
        result = Result("ridge", "foot", lambda foot: random.normal(0, 0.1, len(foot.t_s)), AXES, columns=columns)
        build(often, feet, [result], f"run-{version:03}", folds=_PEOPLE)
        if version == 1:
            shutil.copytree(often, once)
    experiment = kinelake.open(once).sql("SELECT experiment FROM experiments").item()
    conditions = {
        "its id": f"experiment = '{experiment}'",
        "model and version": "model = 'ridge' AND cohort_version = 1",
    }
    for name, condition in conditions.items():
        pairs = [[_seconds(lake, _ERRORS.format(condition)) for lake in (often, once)] for _ in range(_REPEATS)]
        late, early = zip(*pairs, strict=True)
        work = f"a query on one experiment's `predictions`, by {name}, after {retrainings} retrainings"
        yield Figure(work, late, "after one", early, at_most=2)


def _seconds(lake: Path, query: str) -> float:
    """With the lake opened anew, and without the imports, which would hide any growth."""
    started_s = time.perf_counter()
    if len(kinelake.open(lake).sql(query)) != _PEOPLE:
        raise RuntimeError(f"{lake} lacks somebody's predictions")
    return time.perf_counter() - started_s
