"""Training windows: which recording and sensors each shows, and how it is distorted."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.models.contract import RATE_HZ
from kinelake.models.methods.kinenet.network import PATCH, patched
from kinelake.models.methods.kinenet.pool import Pool
from kinelake.models.methods.kinenet.signals import FEATURES, KINDS, SIDE_UNKNOWN, Task, features
from kinelake.models.mirror import mirrored
from kinelake.models.sensors import signal_of
from kinelake.models.training.loop import Batch

_SHARE_BY_SIZE = 0.4
"""A task's share grows with this power of its loaded samples: a few plate contacts are soon learnt by heart."""
_HARD_WEIGHT = 3
"""Running has few loaded samples and the largest errors, so training draws it more often. Calibration does not."""
_PACE_WITHOUT_IMU = 0.2


class SamplingWeights(NamedTuple):
    """The ways to fill a window, one to a row."""

    stretches: Indices
    shown: Mask
    """(rows, roles)"""
    thinned: Mask
    """Whether a random subset of `shown` is drawn each time."""
    chances: Array


def task_menu(pool: Pool, task: Task, people: Collection[str], hard_weight: float = 1) -> SamplingWeights | None:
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


def training_menu(pool: Pool, tasks: Sequence[Task], people: Collection[str], focus: float) -> SamplingWeights:
    """A share `focus` for the tasks, and the rest for their kin and for random subsets of every stretch's sensors.

    A task's kin has its sensors and another reference or origin: an insole sees twenty steps where the plates see one.
    """
    kin = sorted({each for task in tasks for each in task.kin()} - set(tasks))
    menus = []
    for some, share in ((tasks, focus), (kin, (1 - focus) / 2)):
        found = [menu for task in some if (menu := task_menu(pool, task, people, _HARD_WEIGHT))]
        sizes = [pool.anchor_counts[menu.stretches].sum() ** _SHARE_BY_SIZE for menu in found]
        menus += [
            menu._replace(chances=menu.chances * share * size / sum(sizes))
            for menu, size in zip(found, sizes, strict=True)
        ]
    chosen = [index for index, stretch in enumerate(pool.stretches) if stretch.subject in people]
    chances = _by_person(pool, chosen, _HARD_WEIGHT) * max(1 - sum(menu.chances.sum() for menu in menus), 0)
    menus.append(SamplingWeights(np.array(chosen), pool.present[chosen], np.ones(len(chosen), bool), chances))
    return SamplingWeights(*map(np.concatenate, zip(*menus, strict=True)))


def _by_person(pool: Pool, chosen: list[int], hard_weight: float) -> Array:
    groups = [
        (stretch.subject, stretch.origin, stretch.target) for stretch in (pool.stretches[index] for index in chosen)
    ]
    totals: Counter[tuple[str, ...]] = Counter()
    weights = pool.anchor_counts[chosen] * np.where(pool.hard[chosen], hard_weight, 1)
    for group, weight in zip(groups, weights, strict=True):
        totals[group] += weight
    return np.asarray(weights / [totals[group] for group in groups] / len(totals))


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    rotation_deg: float = 0.0
    """The standard deviation about each axis, drawn for each device."""
    time_scale: float = 0.0
    """The largest logarithm of a change of pace. Accelerations and forces in BW stay, as they do for longer legs."""
    low_rate: float = 0.0
    """The share of windows whose faster sensors are slowed to 17 to 50 Hz."""
    hide_side: float = 0.0
    """The share of windows that pass for a foot of unknown side, if they show only one leg."""


class Windows:
    def __init__(self, pool: Pool, count: int, samples: int, distortion: Augmentation) -> None:
        self._pool, self._count, self._samples, self._distortion = pool, count, samples, distortion
        signals = [signal_of(name) for name in pool.roles]
        self._is_gyr, self._is_imu = np.isin(signals, "gyr"), np.isin(signals, ("acc", "gyr"))
        self._is_total = np.isin(signals, "total")
        self._is_other = np.array([name.startswith("other_") for name in pool.roles])
        self._device = np.unique([name.partition(".")[0] for name in pool.roles], return_inverse=True)[1]
        # Once it is centred, an insole's signal mirrors as a vector does.
        self._mirror = np.array([mirrored(".gyr" if s == "gyr" else ".acc", np.ones(3)) for s in signals])

    def draw(self, menu: SamplingWeights, reference: int, rng: np.random.Generator) -> Batch:
        """`reference` is the pool's column that gives the target."""
        pool, count, distortion = self._pool, self._count, self._distortion
        rows = rng.choice(len(menu.stretches), count, p=menu.chances)
        stretches = menu.stretches[rows]
        shown = np.where(menu.thinned[rows, None], self._subsets(menu.shown[rows], rng), menu.shown[rows])
        # Without an IMU, the pace is all that tells how hard someone walks.
        leeway = np.where((shown & self._is_imu).any(1, keepdims=True), 1, _PACE_WITHOUT_IMU)
        pace = np.exp(rng.uniform(-1, 1, (count, 1)) * distortion.time_scale * leeway)
        offsets = np.arange(self._samples) - self._samples * rng.uniform(0.25, 0.75, (count, 1))
        at = pool.anchors(stretches, rng)[:, None] + offsets * pace
        at = (at if distortion.time_scale else at.round()).astype(np.float32)

        flags = pool.flags[stretches]
        flags[:, SIDE_UNKNOWN] |= (rng.random(count) < distortion.hide_side) & ~shown[:, self._is_other].any(1)
        flipped = flags[:, SIDE_UNKNOWN] & (rng.random(count) < 0.5)
        force_bw = self._between(stretches, reference, at, np.ones((count, 1), np.float32))
        force_bw[1, flipped] *= -1

        # Only the signals that are shown are read and distorted: mostly a few of some two dozen.
        window, column = np.nonzero(shown)
        spacing = np.where(rng.random(count) < distortion.low_rate, rng.integers(2, 7, count), 1)[window]
        is_total = self._is_total[column]
        fast = pool.rates_hz[stretches[window], column] * spacing >= 1.5 * RATE_HZ
        spacing = np.where(fast & ~is_total, spacing, 1)
        signals = self._between(stretches[window], column, at[window], spacing[:, None].astype(np.float32))
        turns = rng.normal(0, np.radians(distortion.rotation_deg), (count, self._device.max() + 1, 3))
        matrices = _rotations(turns[window, self._device[column]] * self._is_imu[column, None])
        matrices *= np.where(flipped[window, None], self._mirror[column], 1)[:, :, None]
        matrices *= np.where(self._is_gyr[column, None], pace[window], 1)[:, :, None]
        turned = torch.from_numpy(matrices.astype(np.float32)) @ torch.from_numpy(signals).transpose(0, 1)

        patches = np.zeros((self._samples // PATCH, count, len(pool.roles), FEATURES * PATCH), np.float32)
        patches[:, window, column] = patched(features(turned)).numpy()
        total_bw = np.full(force_bw.T.shape, np.nan, np.float32)
        total_bw[:, window[is_total]] = turned.numpy()[is_total].transpose(2, 0, 1) * KINDS["total"].unit
        told = (values.astype(np.float32) for values in (flags, shown, pool.feet[stretches]))
        return Batch((patches, *told, total_bw), force_bw.T)

    def _subsets(self, present: Mask, rng: np.random.Generator) -> Mask:
        """Mostly few devices, and now and then without their gyroscopes."""
        count = len(present)
        lots = np.where(present, rng.random((count, self._device.max() + 1))[:, self._device], np.inf)
        kept = lots <= np.maximum(rng.uniform(0.05, 0.7, (count, 1)), lots.min(1, keepdims=True))
        bare = kept & ~self._is_gyr
        return np.asarray(np.where((rng.random((count, 1)) < 0.25) & bare.any(1, keepdims=True), bare, kept))

    def _between(self, stretches: Indices, columns: Indices | int, at: Array, spacing: Array) -> Array:
        """Values at fractional samples, interpolated between every `spacing`-th as a slower device's would be."""
        before = np.floor(at / spacing) * spacing
        low = self._pool.read(stretches, columns, before.astype(int))
        high = self._pool.read(stretches, columns, (before + spacing).astype(int))
        return np.asarray(low + (high - low) * ((at - before) / spacing))


def _rotations(vectors: Array) -> Array:
    """Cayley's map: for small angles, the rotation about each vector by its length in radians."""
    skew = np.cross(np.eye(3), vectors[:, None] / 2)
    return np.asarray(np.eye(3) + 2 * (skew + skew @ skew) / (1 + (vectors**2).sum(1) / 4)[:, None, None])
