"""The two experiments of docs/results.md whose splits no cohort can hold. They run on Ray, and store nothing."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from benchmarks import lima_split
from kinelake.lake.cohorts import frozen
from kinelake.lake.store.snapshot import Snapshot
from kinelake.lake.store.stored_recordings import StoredRecording, stored_recordings
from kinelake.models import registry
from kinelake.models.contract import Job, Labelled
from kinelake.models.inputs.examples import labelled, labelled_with_everything, slots
from kinelake.models.sensors import SensorSet
from kinelake.pipelines.engines import ray_engine

Errors = Mapping[str, list[float]]
Recordings = Sequence[StoredRecording]

SENSORS = SensorSet.parse("foot:acc")
TEST_GROUPS = 3


def random_windows_rmse_bw(lake: Snapshot, cohort: str) -> float:
    tasks = [(0, partial(_random_windows, fold)) for fold in range(lima_split.FOLDS)]
    return _rmse_bw(_recordings(lake, cohort), tasks)[0]


def learning_curve_bw(lake: Snapshot, cohort: str, sizes: Sequence[int]) -> dict[int, float]:
    """By the number of training people. Everyone is tested once at each size."""
    recordings = _recordings(lake, cohort)
    people = sorted({each.trial.subject for each in recordings})
    tasks = []
    for group in range(TEST_GROUPS):
        tested = people[group::TEST_GROUPS]
        others = [person for person in np.random.default_rng(group).permutation(people) if person not in tested]
        tasks += [(size, partial(_few_people, others[:size], tested)) for size in sizes if size <= len(others)]
    return _rmse_bw(recordings, tasks)


def _recordings(lake: Snapshot, cohort: str) -> Recordings:
    stored = stored_recordings(lake, [member.revision for member in frozen(lake, cohort).members])
    return [each for each in stored if slots(each.outline, SENSORS, "insole")]


def _examples(recordings: Iterable[StoredRecording]) -> list[Labelled]:
    return [item for each in recordings for item in labelled(each.load(), SENSORS, "insole", "none")]


def _random_windows(fold: int, recordings: Recordings) -> Errors:
    return lima_split.squared_errors(_examples(recordings), SENSORS, fold)


def _few_people(trained: Sequence[str], tested: Sequence[str], recordings: Recordings) -> Errors:
    method = registry.method("kinenet")
    train = [i for each in recordings if each.trial.subject in trained for i in labelled_with_everything(each.load())]
    # One member, which sees all of these people: an ensemble's members each leave some out.
    settings = {**method.settings("quick"), "members": 1}
    fitted = method.fit(train, Job(sensors=(SENSORS,), targets=("insole",), settings=settings))
    errors = defaultdict(list)
    for item in _examples(each for each in recordings if each.trial.subject in tested):
        error = (fitted.predict(item.example).force_bw - item.force_bw)[:, 2]
        errors[item.subject] += (error[np.isfinite(error)] ** 2).tolist()
    return errors


def _rmse_bw(recordings: Recordings, tasks: Sequence[tuple[int, Callable[[Recordings], Errors]]]) -> dict[int, float]:
    """For each task's label: pooled within a subject, then averaged."""

    def died(_: object) -> tuple[int, Errors]:
        raise RuntimeError("A worker died")

    pooled: dict[int, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for results in ray_engine.as_finished(
        lambda shared, task: (task[0], task[1](shared)), recordings, tasks, address=None, died=died
    ):
        for label, errors in results:
            for subject, squares in errors.items():
                pooled[label][subject] += squares
    return {label: float(np.mean([np.mean(s) ** 0.5 for s in pooled[label].values()])) for label in sorted(pooled)}
