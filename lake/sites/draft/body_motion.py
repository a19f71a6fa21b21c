"""How a whole body moves in one trial, from markers whose names and places are not known."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kinelake.lake.base.arrays import Array, Mask

_FRAMES_PER_S = 50
_LONGEST_S = 10
_FEWEST_MARKERS = 4
_FOOT_HEIGHT_M = 0.07
_WITHIN_REACH_M = 0.8
_STEP_S = 0.5


def percentile(values: Array, percent: float) -> Array:
    """Of the known values along the first axis. NumPy's `nanpercentile` loops over columns, which is far slower."""
    last = np.maximum(np.isfinite(values).sum(axis=0, keepdims=True) - 1, 0)
    rank = np.round(last * percent / 100).astype(int)
    return np.asarray(np.take_along_axis(np.sort(values, axis=0), rank, axis=0)[0])


def spread(values: Array) -> Array:
    """The range along the first axis, without the extremes that a swapped label gives."""
    return np.asarray(percentile(values, 95) - percentile(values, 5))


def mean(values: Array, axis: int = 0) -> Array:
    """Of the known values; NaN, and no warning, where there are none."""
    count = np.isfinite(values).sum(axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan))


@dataclass(frozen=True, eq=False)
class BodyMotion:
    names: tuple[str, ...]
    at_m: Array
    """(frames, markers, 3), with z up from the level of the lowest marker; NaN where unseen."""
    rate_hz: float

    @cached_property
    def on_feet(self) -> Mask:
        """Which markers come close to the floor."""
        return np.asarray(percentile(self.at_m[..., 2], 5) < _FOOT_HEIGHT_M)

    @cached_property
    def centre_m(self) -> Array:
        """(frames, 3): the mean of the upper markers, which does not jump when one of them is hidden."""
        height_m = mean(self.at_m[..., 2])
        upper = self.at_m[:, height_m >= np.percentile(height_m, 70)]
        return mean(upper - mean(upper - mean(upper, axis=1)[:, None]), axis=1)

    @cached_property
    def travel_mps(self) -> Array:
        """(frames, 2): the body's velocity against its planted feet, and so over the ground or the belt."""
        from scipy.ndimage import gaussian_filter1d

        feet_m = self.at_m[:, self.on_feet]
        planted = feet_m[..., 2] <= percentile(feet_m[..., 2], 15)
        passing_mps = np.gradient(self.centre_m[:, None, :2] - feet_m[..., :2], 1 / self.rate_hz, axis=0)
        sums = np.stack([np.nan_to_num(passing_mps), np.isfinite(passing_mps)]) * planted[..., None]
        total, count = gaussian_filter1d(sums.sum(axis=2), _STEP_S * self.rate_hz, axis=1, mode="constant")
        return np.asarray(total / np.where(count > 0, count, np.nan))

    @cached_property
    def speed_mps(self) -> float:
        """While it is under way: a trial may begin and end standing."""
        return float(percentile(np.linalg.norm(self.travel_mps, axis=1), 75))

    @cached_property
    def feet_alternate(self) -> bool:
        feet_m = self.at_m[:, self.on_feet, :2]
        return bool(np.nanmax(spread(feet_m - mean(feet_m, axis=1)[:, None])) > 0.15)

    @cached_property
    def one_leg(self) -> bool:
        """Whether all the low markers fit on a single foot."""
        feet_m = self.at_m[:, self.on_feet]
        return bool(np.nanmax(percentile(np.linalg.norm(feet_m[:, :, None] - feet_m[:, None], axis=3), 95)) < 0.29)

    @property
    def in_gait(self) -> bool:
        """With markers on one leg only, the speed alone must tell gait from rising off a chair."""
        return self.speed_mps > 0.6 if self.one_leg else self.feet_alternate and self.speed_mps > 0.15

    @cached_property
    def forward(self) -> Array | None:
        """(frames, 2) unit vectors: the way of travel, or on the spot the way in which the knees bend."""
        way = self.travel_mps
        if not self.in_gait:
            feet_m = mean(self.at_m[:, self.on_feet], axis=1)
            above_m = self.centre_m[:, 2] - feet_m[:, 2]
            shanks = np.abs(percentile(self.at_m[..., 2] - feet_m[:, None, 2], 90) - 0.3) < 0.15
            lean_m = mean(self.at_m[:, shanks, :2], axis=1) - feet_m[:, :2]
            bent_m = mean(lean_m[above_m <= percentile(above_m, 10)]) - mean(lean_m[above_m >= percentile(above_m, 80)])
            if not np.linalg.norm(bent_m) > 0.03:
                return None
            way = np.broadcast_to(bent_m, way.shape)
        length = np.linalg.norm(way, axis=1, keepdims=True)
        return np.asarray(way / np.where(length > 0.3 * percentile(length, 75), length, np.nan))

    @cached_property
    def ahead_and_left_m(self) -> tuple[Array, Array]:
        """Each (frames, markers), from the body's centre. NaN if nothing tells which way is forward."""
        x, y = np.moveaxis(self.at_m[..., :2] - self.centre_m[:, None, :2], -1, 0)
        cos, sin = (np.nan, np.nan) if self.forward is None else self.forward.T[..., None]
        return x * cos + y * sin, y * cos - x * sin


def body_motion(positions_m: Mapping[str, Array], rate_hz: float) -> BodyMotion | None:
    """Of markers with z up, thinned out to a few seconds in which most are seen. None if there are too few."""
    if len(positions_m) < _FEWEST_MARKERS:
        return None
    step = max(int(rate_hz // _FRAMES_PER_S), 1)
    at_m, rate_hz = np.stack([each[::step] for each in positions_m.values()], axis=1), rate_hz / step
    counts = np.isfinite(at_m[..., 2]).sum(axis=1)
    in_view = counts >= max(0.8 * counts.max(), _FEWEST_MARKERS)
    frames = np.flatnonzero(in_view)
    if len(frames) < 0.2 * rate_hz or len(frames) < 3:
        return None
    middle, half = frames[len(frames) // 2], _LONGEST_S * rate_hz / 2
    first, last = frames[np.abs(frames - middle) <= half][[0, -1]]
    at_m, in_view = np.where(in_view[:, None, None], at_m, np.nan)[first : last + 1], in_view[first : last + 1]
    kept = (np.isfinite(at_m[in_view, :, 2]).mean(axis=0) > 0.5) & _on_body(at_m)
    if kept.sum() < _FEWEST_MARKERS or len(at_m) < 3:
        return None
    at_m = at_m[:, kept]
    at_m[..., 2] -= percentile(at_m[..., 2], 5).min()
    return BodyMotion(tuple(name for name, keep in zip(positions_m, kept, strict=True) if keep), at_m, rate_hz)


def _on_body(at_m: Array) -> Mask:
    """Markers on a plate's corners or a treadmill's frame lie far off, or rest on the floor while the feet move."""
    middle_m = percentile(at_m.swapaxes(0, 1), 50)
    near = percentile(np.linalg.norm((at_m - middle_m[:, None])[..., :2], axis=2), 50) < _WITHIN_REACH_M
    lowest_m, range_m = percentile(at_m[..., 2], 5), np.linalg.norm(spread(at_m), axis=1)
    stepping = (range_m[near & (lowest_m < 0.25 + np.nanmin(lowest_m))] > 0.25).any()
    return np.asarray(near & ~(stepping & (range_m < 0.01)))
