"""Intervals by cross-conformal calibration: each member's errors on the people whom it did not fit set their width."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np
import torch

from kinelake.lake.base.arrays import Array
from kinelake.models.methods.kinenet.network import Network, expected_error, within_total
from kinelake.models.methods.kinenet.pool import STANCE_FORCE, Pool
from kinelake.models.methods.kinenet.sampling import SamplingWeights, task_weights
from kinelake.models.methods.kinenet.signals import Task
from kinelake.models.methods.kinenet.windows import Augmentation, Windows
from kinelake.models.training import Batch

Factors = list[float | None]

MEMBERS_COVERAGE = 0.885
"""The ensemble errs less than its members do, so what holds this share of their errors holds about 90 % of its own."""
FEWEST_PEOPLE = 3
NEW_LAB_LAG_S = 0.005
"""Labs differ by about this much in the timing of sensors against plates, which no signal shows."""
_WINDOWS, _SAMPLES = 64, 384


def leave_out(pool: Pool, tasks: Sequence[Task], members: int, rng: np.random.Generator) -> list[set[str]]:
    """For each member, the people whom it does not fit. Nobody is left out twice, and a lone member fits everyone.

    The members together leave out about half of each task's people, and at least `FEWEST_PEOPLE`. That is rounded up
    to as many for each member, since the width is only as sure as the number of people behind it.
    """
    groups: list[set[str]] = [set() for _ in range(members)]
    offers = _offers(pool)
    served = [_people(pool, weights) for task in tasks if (weights := task_weights(pool, task, pool.people))]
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


def _people(pool: Pool, weights: SamplingWeights) -> set[str]:
    return {pool.stretches[index].subject for index in weights.stretches}


def factors(
    pool: Pool, task: Task, members: Sequence[Network], unseen: Sequence[set[str]], rng: np.random.Generator
) -> Factors | None:
    """By axis, how many expected errors hold `MEMBERS_COVERAGE` of the stance samples, with everyone counting alike."""
    windows = Windows(pool, _WINDOWS * _SAMPLES, [_SAMPLES], Augmentation(), None)
    errors, people = [], set()
    for member, group in zip(members, unseen, strict=True):
        if weights := task_weights(pool, task, group):
            errors.append(_errors(member, windows.draw(weights, STANCE_FORCE, rng), len(_people(pool, weights))))
            people |= _people(pool, weights)
    return _quantiles(errors) if len(people) >= FEWEST_PEOPLE else None


def factors_by_lab(
    pool: Pool, tasks: Sequence[Task], without: Mapping[str, Network], cutoff_hz: float | None, rng: np.random.Generator
) -> Factors | None:
    """The median over the labs of the factors that each needs, under the network that was trained `without` it.

    A lab counts only with the sensors and movements that the others teach, as nothing is promised for the rest.
    """
    windows = Windows(pool, _WINDOWS * _SAMPLES // 4, [_SAMPLES], Augmentation(), cutoff_hz)
    by_lab = []
    for site, network in without.items():
        others = [stretch for stretch in pool.stretches if stretch.site != site]
        movements, roles = {each.movement for each in others}, {name for each in others for name in each.rates_hz}
        people = {each.subject for each in pool.stretches if each.site == site and each.movement in movements}
        served = (task_weights(pool, task, people) for task in tasks if roles.issuperset(task.roles))
        batches = (windows.draw(weights, STANCE_FORCE, rng) for weights in served if weights)
        if errors := [_errors(network, batch, 1, NEW_LAB_LAG_S) for batch in batches]:
            by_lab.append(_quantiles(errors) or [None] * 3)
    by_axis = [[factor for factor in axis if factor] for axis in zip(*by_lab, strict=True)]
    medians = [median(found) if found else None for found in by_axis]
    return medians if any(medians) else None


def _errors(member: Network, batch: Batch, people: int, lag_s: float = 0) -> tuple[Array, Array]:
    """Each sample's (n, 3) errors in expected errors, and their weights."""
    patches, flags, shown, _, total_bw = map(torch.from_numpy, batch.inputs)
    with torch.inference_mode():
        output = within_total(member(patches, flags, shown), total_bw)
    ratio = np.abs(output[..., :3].numpy() - batch.target) / expected_error(output, lag_s).numpy()
    # A window's ends lack the context that a whole recording gives.
    ratio = ratio[_SAMPLES // 4 : -_SAMPLES // 4]
    # Windows are drawn evenly by person, so each gets the same weight however much stance it holds.
    weight = np.isfinite(ratio) / np.isfinite(ratio).sum(0).clip(min=1) * people
    return ratio.reshape(-1, 3), weight.reshape(-1, 3)


def _quantiles(errors: Sequence[tuple[Array, Array]]) -> Factors | None:
    ratios, weights = map(np.concatenate, zip(*errors, strict=True))
    found = [_quantile(*axis) for axis in zip(ratios.T, weights.T, strict=True)]
    return found if any(found) else None


def _quantile(ratios: Array, weights: Array) -> float | None:
    known = weights > 0
    if not known.any():
        return None
    return float(np.quantile(ratios[known], MEMBERS_COVERAGE, weights=weights[known], method="inverted_cdf"))
