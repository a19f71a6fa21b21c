"""Training windows: stretches of a few seconds, with the augmentation that makes each one new."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.models.contract import RATE_HZ
from kinelake.models.methods.kinenet.devices import DeviceVariation, lever_acceleration, worn_within_m
from kinelake.models.methods.kinenet.network import PATCH, patched
from kinelake.models.methods.kinenet.pool import Pool
from kinelake.models.methods.kinenet.sampling import SamplingWeights
from kinelake.models.methods.kinenet.signals import FEATURES, KINDS, SIDE_UNKNOWN, features, low_passed
from kinelake.models.mirror import mirrored
from kinelake.models.sensors import signal_of
from kinelake.models.training import Batch

_PACE_WITHOUT_IMU = 0.2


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
    devices: DeviceVariation | None = None


class Windows:
    """Draws batches of about `samples` samples, in windows of one of the `lengths`."""

    def __init__(
        self, pool: Pool, samples: int, lengths: Sequence[int], augmentation: Augmentation, cutoff_hz: float | None
    ) -> None:
        self._pool, self._samples, self._lengths = pool, samples, lengths
        self._augmentation, self._cutoff_hz = augmentation, cutoff_hz
        signals = [signal_of(name) for name in pool.roles]
        self._is_acc, self._is_gyr, self._is_total = (np.isin(signals, kind) for kind in ("acc", "gyr", "total"))
        self._is_imu = self._is_acc | self._is_gyr
        self._is_other = np.array([name.startswith("other_") for name in pool.roles])
        self._device = np.unique([name.partition(".")[0] for name in pool.roles], return_inverse=True)[1]
        self._gyroscope = ((self._device[:, None] == self._device) & self._is_gyr).argmax(1)
        self._boxes_m = np.array([worn_within_m(name) for name in pool.roles])
        # Once it is centred, an insole's signal mirrors as a vector does.
        self._mirror = np.array([mirrored(".gyr" if s == "gyr" else ".acc", np.ones(3)) for s in signals])

    def draw(self, weights: SamplingWeights, reference: int, rng: np.random.Generator) -> Batch:
        """`reference` is the pool's column that gives the target."""
        pool, augmentation = self._pool, self._augmentation
        length = self._lengths[int(rng.integers(len(self._lengths)))]
        count = self._samples // length
        rows = rng.choice(len(weights.stretches), count, p=weights.chances)
        stretches = weights.stretches[rows]
        shown = np.where(weights.thinned[rows, None], self._subsets(weights.shown[rows], rng), weights.shown[rows])
        # Without an IMU, the pace is all that tells how hard someone walks.
        leeway = np.where((shown & self._is_imu).any(1, keepdims=True), 1, _PACE_WITHOUT_IMU)
        pace = np.exp(rng.uniform(-1, 1, (count, 1)) * augmentation.time_scale * leeway)
        offsets = np.arange(length) - length * rng.uniform(0.25, 0.75, (count, 1))
        at = pool.anchors(stretches, rng)[:, None] + offsets * pace
        at = (at if augmentation.time_scale else at.round()).astype(np.float32)

        flags = pool.flags[stretches]
        flags[:, SIDE_UNKNOWN] |= (rng.random(count) < augmentation.hide_side) & ~shown[:, self._is_other].any(1)
        flipped = flags[:, SIDE_UNKNOWN] & (rng.random(count) < 0.5)
        force_bw = self._between(stretches, reference, at, np.ones((count, 1), np.float32))
        force_bw[1, flipped] *= -1

        # Only the signals that are shown are read and changed: mostly a few of some two dozen.
        window, column = np.nonzero(shown)
        signals = self._signals(stretches, window, column, at, rng)
        turns = rng.normal(0, np.radians(augmentation.rotation_deg), (count, self._device.max() + 1, 3))
        matrices = _rotations(turns[window, self._device[column]] * self._is_imu[column, None])
        matrices *= np.where(flipped[window, None], self._mirror[column], 1)[:, :, None]
        matrices *= np.where(self._is_gyr[column, None], pace[window], 1)[:, :, None]
        signals = torch.from_numpy(matrices.astype(np.float32)) @ signals

        lacking, is_imu = pool.lacking[stretches] & shown[..., None], self._is_imu[column]
        imus = torch.from_numpy(is_imu)
        if (devices := augmentation.devices) and is_imu.any():
            signals[imus] = devices.recorded(signals[imus], window[is_imu], self._is_acc[column[is_imu]], rng)
            lacking[window, column] |= devices.lacking(self._is_acc[column], rng)
        signals *= torch.from_numpy(~lacking[window, column, :, None])
        if self._cutoff_hz and is_imu.any():
            signals[imus] = low_passed(signals[imus], self._cutoff_hz)

        patches = np.zeros((length // PATCH, count, len(pool.roles), FEATURES * PATCH), np.float32)
        patches[:, window, column] = patched(features(signals)).numpy()
        total_bw, is_total = np.full(force_bw.T.shape, np.nan, np.float32), self._is_total[column]
        total_bw[:, window[is_total]] = signals.numpy()[is_total].transpose(2, 0, 1) * KINDS["total"].unit
        told = (np.hstack([flags, lacking.reshape(count, -1)]), shown, pool.feet[stretches])
        return Batch((patches, *(values.astype(np.float32) for values in told), total_bw), force_bw.T)

    def _signals(
        self, stretches: Indices, window: Indices, column: Indices, at: Array, rng: np.random.Generator
    ) -> torch.Tensor:
        """Each window's columns as (signals, 3, n), some from a slower device or from elsewhere on the segment."""
        pool, augmentation, count, stretch = self._pool, self._augmentation, len(stretches), stretches[window]
        spacing = np.where(rng.random(count) < augmentation.low_rate, rng.integers(2, 7, count), 1)[window]
        fast = pool.rates_hz[stretch, column] * spacing >= 1.5 * RATE_HZ
        spacing = np.where(fast & ~self._is_total[column], spacing, 1)[:, None].astype(np.float32)
        signals = torch.from_numpy(self._between(stretch, column, at[window], spacing)).transpose(0, 1).contiguous()
        gyroscope = self._gyroscope[column]
        movable = self._is_acc[column] & self._is_gyr[gyroscope] & pool.present[stretch, gyroscope]
        if augmentation.devices and movable.any():
            gyr = self._between(stretch[movable], gyroscope[movable], at[window[movable]], spacing[movable])
            offsets_m = augmentation.devices.offsets_m(self._boxes_m[column[movable]], rng)
            signals[movable] += lever_acceleration(torch.from_numpy(gyr).transpose(0, 1), offsets_m)
        return signals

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
