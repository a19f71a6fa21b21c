"""Choosing among a model's listed settings, by a cross-validation within one fold's training people."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.errors import KinelakeError
from kinelake.lake.store.stored_recordings import StoredRecording
from kinelake.models import registry
from kinelake.models.contract import AXES, Fitted
from kinelake.models.inputs.examples import slots
from kinelake.models.scoring import Comparison
from kinelake.pipelines.train.examples import LazyExamples
from kinelake.pipelines.train.experiments import ExperimentSpec
from kinelake.pipelines.train.planning import Fit
from kinelake.pipelines.train.scores import Scorer

_INNER_FOLDS = 3


def choose(fit: Fit, train: LazyExamples) -> tuple[dict[str, Any], list[str]]:
    """The candidate with the least error on training people who were left out, and notes on the choice.

    It is given the fold's training examples and nothing else, so no test person can reach it.
    """
    model = fit.first.model
    candidates, method = model.candidates, model.resolve()
    if len(candidates) == 1:
        return candidates[0], []
    uses = [
        replace(fit.first, sensors=each, target=target) for each, target in product(fit.job.sensors, fit.job.targets)
    ]
    uses = [use for use in uses if not registry.unfit(method, use.sensors, use.target, use.events)]
    recordings = [
        stored
        for stored in dict.fromkeys(stored for stored, _ in train.places)
        if any(slots(stored.outline, use.sensors, use.target) for use in uses)
    ]
    people = np.random.default_rng(model.seed).permutation(sorted({each.trial.subject for each in recordings})).tolist()
    errors_bw = []
    for held in (set(people[i::_INNER_FOLDS]) for i in range(min(_INNER_FOLDS, len(people))) if len(people) > 1):
        scorers = [Scorer(_fitted(fit, train.without(held), candidate), method.needs) for candidate in candidates]
        tested = [stored for stored in recordings if stored.trial.subject in held]
        errors_bw += [person for use in uses for person in _errors_bw(scorers, use, tested)]
    if not errors_bw:
        return candidates[0], ["Tuning needs two training people with scored stances, so the first values were taken."]
    return candidates[int(np.mean(errors_bw, axis=0).argmin())], []


def _fitted(fit: Fit, train: LazyExamples, candidate: dict[str, Any]) -> Fitted:
    try:
        return fit.first.model.fitted(train, fit.job, candidate)
    except KinelakeError as error:
        raise KinelakeError(f"While trying {json.dumps(candidate)} on some of the training people: {error}") from error


def _errors_bw(scorers: Sequence[Scorer], use: ExperimentSpec, tested: Sequence[StoredRecording]) -> Iterator[Array]:
    """For each person, every candidate's RMSE."""
    squares: dict[str, list[Array]] = defaultdict(list)
    counts: Counter[str] = Counter()
    for stored in tested:
        for side in zip(*(scorer.comparisons(stored, use) for scorer in scorers), strict=True):
            errors = _common_errors([comparison for _, comparison in side], scorers[0].needs.axes)
            squares[stored.trial.subject].append(np.square(errors).sum(axis=1))
            counts[stored.trial.subject] += errors.shape[1]
    return (np.sqrt(np.sum(squares[person], axis=0) / count) for person, count in counts.items() if count)


def _common_errors(comparisons: Sequence[Comparison], axes: tuple[str, ...]) -> Array:
    """(candidates, samples) in stance, on the vertical axis if there is one. Abstaining must not win."""
    axis = AXES.index("v" if "v" in axes else axes[0])
    errors = np.array([(each.estimate_bw - each.reference_bw)[each.in_stance, axis] for each in comparisons], float)
    return errors[:, np.isfinite(errors).all(axis=0)]
