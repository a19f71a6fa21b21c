"""Sampling weights: how often training shows each recording, and with which of its sensors."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.models.methods.kinenet.pool import Pool
from kinelake.models.methods.kinenet.signals import Task

_SHARE_BY_SIZE = 0.4
"""A share grows with this power of its loaded samples: a few plate contacts are soon learnt by heart."""
_HARD_WEIGHT = 3
"""Running has few loaded samples and the largest errors, so training draws it more often. Calibration does not."""
_LAB_POWERS = (0.5, 0.25)
"""A lab's share grows with these powers of its people and of its loaded samples."""
_TARGET_WEIGHTS = {"plate": 1.0, "insole": 0.4, "total": 0.3}
"""An insole is a rougher reference than a plate, and the total is easier to learn than a foot's force."""


class SamplingWeights(NamedTuple):
    """The ways to fill a window, one to a row."""

    stretches: Indices
    shown: Mask
    """(rows, roles)"""
    thinned: Mask
    """Whether a random subset of `shown` is drawn each time."""
    chances: Array


def task_weights(pool: Pool, task: Task, people: Collection[str], hard_weight: float = 1) -> SamplingWeights | None:
    """Those people's stretches that can serve the task, each person as likely as the next."""
    chosen = [
        index
        for index, stretch in enumerate(pool.stretches)
        if stretch.subject in people
        and (stretch.origin, stretch.target) == (task.origin, task.target)
        and all(name in stretch.rates_hz for name in task.roles)
    ]
    if not chosen:
        return None
    shown = np.tile(np.isin(pool.roles, task.roles), (len(chosen), 1))
    return SamplingWeights(np.array(chosen), shown, np.zeros(len(chosen), bool), _by_person(pool, chosen, hard_weight))


def training_weights(pool: Pool, tasks: Sequence[Task], people: Collection[str], focus: float) -> SamplingWeights:
    """A share `focus` for the tasks, and the rest for auxiliary tasks and for random subsets of all sensors.

    An auxiliary task has a task's sensors and another reference or origin: an insole sees twenty steps where the
    plates see one.
    """
    auxiliary = sorted({each for task in tasks for each in task.with_any_source()} - set(tasks))
    parts = []
    for some, share in ((tasks, focus), (auxiliary, (1 - focus) / 2)):
        found = [part for task in some if (part := task_weights(pool, task, people, _HARD_WEIGHT))]
        sizes = [pool.anchor_counts[part.stretches].sum() ** _SHARE_BY_SIZE for part in found]
        parts += [
            part._replace(chances=part.chances * share * size / sum(sizes))
            for part, size in zip(found, sizes, strict=True)
        ]
    chosen = [index for index, stretch in enumerate(pool.stretches) if stretch.subject in people]
    chances = _by_person(pool, chosen, _HARD_WEIGHT) * max(1 - sum(part.chances.sum() for part in parts), 0)
    return _joined([*parts, _subsets(pool, np.array(chosen), chances)])


def weights_by_lab(pool: Pool, tasks: Sequence[Task], sites: Collection[str], focus: float) -> SamplingWeights:
    """Each lab, movement and reference gets a share that grows only slowly with its size, so that none sets the tone.

    A stretch shows one of the tasks' sensor sets in a share `focus` of its windows, and a random subset in the rest.
    """
    chosen = np.flatnonzero([stretch.site in sites for stretch in pool.stretches])
    stretches = [pool.stretches[index] for index in chosen]
    groups = [(each.site, each.movement, each.origin, each.target) for each in stretches]
    loaded, is_total = pool.anchor_counts[chosen], np.array([each.target == "total" for each in stretches])
    of_person = loaded / _sums(loaded, [(group, each.subject) for group, each in zip(groups, stretches, strict=True)])
    people = _sums(of_person, groups)
    chances = of_person / people * people ** _LAB_POWERS[0] * _sums(loaded, groups) ** _LAB_POWERS[1]
    chances *= [_TARGET_WEIGHTS[each.target] for each in stretches]
    chances /= chances.sum()

    asked = sorted({(task.roles, task.target == "total") for task in tasks})
    sets = np.array([np.isin(pool.roles, roles) for roles, _ in asked]).reshape(-1, len(pool.roles))
    serves = (pool.present[chosen, None] >= sets).all(2) & (is_total[:, None] == [total for _, total in asked])
    rows, columns = np.nonzero(serves)
    focused = SamplingWeights(
        chosen[rows], sets[columns], np.zeros(len(rows), bool), focus * chances[rows] / serves.sum(1)[rows]
    )
    return _joined([focused, _subsets(pool, chosen, chances * np.where(serves.any(1), 1 - focus, 1))])


def _subsets(pool: Pool, chosen: Indices, chances: Array) -> SamplingWeights:
    return SamplingWeights(chosen, pool.present[chosen], np.ones(len(chosen), bool), chances)


def _joined(parts: Sequence[SamplingWeights]) -> SamplingWeights:
    return SamplingWeights(*map(np.concatenate, zip(*parts, strict=True)))


def _by_person(pool: Pool, chosen: list[int], hard_weight: float) -> Array:
    groups = [(each.subject, each.origin, each.target) for each in (pool.stretches[index] for index in chosen)]
    weights = pool.anchor_counts[chosen] * np.where(pool.hard[chosen], hard_weight, 1)
    return np.asarray(weights / _sums(weights, groups) / len(set(groups)))


def _sums(values: Array | Indices, groups: Sequence[Hashable]) -> Array:
    """For each value, the sum over its group."""
    totals: Counter[Hashable] = Counter()
    for group, value in zip(groups, values, strict=True):
        totals[group] += value
    return np.array([totals[group] for group in groups], float)
