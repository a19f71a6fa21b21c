"""Intervals by cross-conformal calibration: each member's errors on the people whom it did not fit set their width."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import torch

from kinelake.lake.base.arrays import Array
from kinelake.models.methods.kinenet.batches import Augmentation, SamplingWeights, Windows, task_menu
from kinelake.models.methods.kinenet.network import Network, within_total
from kinelake.models.methods.kinenet.pool import STANCE_FORCE, Pool
from kinelake.models.methods.kinenet.signals import Task

MEMBERS_COVERAGE = 0.885
"""The ensemble errs less than its members do, so what holds this share of their errors holds about 90 % of its own."""
FEWEST_PEOPLE = 3
_WINDOWS, _SAMPLES = 64, 384


def leave_out(pool: Pool, tasks: Sequence[Task], members: int, rng: np.random.Generator) -> list[set[str]]:
    """For each member, the people whom it does not fit. Nobody is left out twice, and a lone member fits everyone.

    The members together leave out about half of each task's people, and at least `FEWEST_PEOPLE`. That is rounded up
    to as many for each member, since the width is only as sure as the number of people behind it.
    """
    groups: list[set[str]] = [set() for _ in range(members)]
    offers = _offers(pool)
    served = [_people(pool, menu) for task in tasks if (menu := task_menu(pool, task, pool.people))]
    for people in sorted(served, key=len) if members > 1 else ():
        if len(people) < FEWEST_PEOPLE:
            continue
        wanted = max(FEWEST_PEOPLE, members * math.ceil(len(people) // 2 / members))
        for person in rng.permutation(sorted(people.difference(*groups))).tolist():
            if sum(len(group & people) for group in groups) >= wanted:
                break
            group = min(groups, key=lambda group: len(group & people))
            # A member that had never seen some sensor or reference would spoil the mean.
            if not offers[person].difference(*(offers[other] for other in pool.people - group - {person})):
                group.add(person)
    return groups


def _offers(pool: Pool) -> dict[str, set[tuple[object, ...]]]:
    """By person, the sensors and axes that they teach for each origin and target."""
    offers: dict[str, set[tuple[object, ...]]] = defaultdict(set)
    for stretch in pool.stretches:
        axes = np.flatnonzero(np.isfinite(stretch.force_bw).any(0)).tolist()
        offers[stretch.subject] |= {(stretch.origin, stretch.target, what) for what in (*stretch.rates_hz, *axes)}
    return offers


def _people(pool: Pool, menu: SamplingWeights) -> set[str]:
    return {pool.stretches[index].subject for index in menu.stretches}


def factors(
    pool: Pool, task: Task, members: Sequence[Network], unseen: Sequence[set[str]], rng: np.random.Generator
) -> list[float | None] | None:
    """By axis, how many expected errors hold `MEMBERS_COVERAGE` of the stance samples, with everyone counting alike."""
    windows = Windows(pool, _WINDOWS, _SAMPLES, Augmentation())
    ratios, weights, people = [], [], set()
    for member, group in zip(members, unseen, strict=True):
        if (menu := task_menu(pool, task, group)) is None:
            continue
        batch = windows.draw(menu, STANCE_FORCE, rng)
        patches, flags, shown, _, total_bw = map(torch.from_numpy, batch.inputs)
        with torch.inference_mode():
            output = within_total(member(patches, flags, shown), total_bw).numpy()
        # A window's ends lack the context that a whole recording gives.
        ratio = (np.abs(output[..., :3] - batch.target) / np.exp(output[..., 3:]))[_SAMPLES // 4 : -_SAMPLES // 4]
        served = _people(pool, menu)
        people |= served
        # Windows are drawn evenly by person, so each gets the same weight however much stance it holds.
        weight = np.isfinite(ratio) / np.isfinite(ratio).sum(0).clip(min=1) * len(served)
        ratios.append(ratio.reshape(-1, 3))
        weights.append(weight.reshape(-1, 3))
    if len(people) < FEWEST_PEOPLE:
        return None
    found = [_quantile(*axis) for axis in zip(np.concatenate(ratios).T, np.concatenate(weights).T, strict=True)]
    return found if any(found) else None


def _quantile(ratios: Array, weights: Array) -> float | None:
    known = weights > 0
    if not known.any():
        return None
    return float(np.quantile(ratios[known], MEMBERS_COVERAGE, weights=weights[known], method="inverted_cdf"))
