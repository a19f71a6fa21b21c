"""Which way a worn sensor faces on its segment, from its own signals.

Up is where gravity points in upright stance. Left is the axis that the segment pitches about, or that its fore-aft
acceleration is square to; which end of that axis is left follows from how the movement differs forwards and backwards.
Signals are (3, n) here, one row an axis.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Segment

_WORK_HZ = 50.0
_LONGEST_S = 60.0
FEET: tuple[Segment, ...] = ("foot", "insole_imu")
TORSO = ("sacrum", "trunk")


class Axes(NamedTuple):
    """Unit vectors in the sensor's frame."""

    up: Array
    left: Array | None = None
    certain: bool = False
    """Whether `left` is known to point left and not right."""

    def rotation(self, left: Array) -> Array:
        """The rows are forward, left and up; `left` is made square to `up`."""
        left = unit(left - (left @ self.up) * self.up)
        return np.array([cross(left, self.up), left, self.up])


@dataclass(frozen=True)
class Excerpt:
    """The known samples of a sensor's most active minute, averaged down to about 50 Hz."""

    t_s: Array
    acc: Array
    gyr: Array | None
    rate_hz: float

    def mean_over(self, values: Array, window_s: float) -> Array:
        """A centred moving mean, which near the ends keeps its first and last whole window's value."""
        half = min(round(window_s * self.rate_hz / 2), (len(values) - 1) // 2)
        if half == 0:
            return values
        width, sums = 2 * half + 1, values.cumsum()
        means: Array = np.empty_like(sums)
        means[half], means[half + 1 : -half] = sums[width - 1], sums[width:] - sums[:-width]
        means[:half], means[-half:] = means[half], means[-half - 1]
        return means / width

    def integral(self, values: Array) -> Array:
        """Less what changes more slowly than a stride, which is mostly drift."""
        sums: Array = (values - mean(values)).cumsum() / self.rate_hz
        return sums - self.mean_over(sums, 1.2)

    def jerk(self) -> Array:
        """In m/s³."""
        jerk = np.empty(len(self.t_s))
        jerk[1:] = size(self.acc[:, 1:] - self.acc[:, :-1]) * self.rate_hz
        jerk[0] = jerk[1]
        return jerk

    def unrest(self) -> Array:
        """Near zero at rest, and about 1 at 1 rad/s or 2 m/s²."""
        turning = self.jerk() / 40 if self.gyr is None else size(self.gyr)
        return np.asarray(np.abs(size(self.acc) - GRAVITY_MPS2) / 2 + turning)

    def where(self, mask: Mask) -> "Excerpt":
        if mask.all():
            return self
        return Excerpt(self.t_s[mask], self.acc[:, mask], None if self.gyr is None else self.gyr[:, mask], self.rate_hz)


def excerpt(t_s: Array, acc_mps2: Array, gyr_radps: Array | None, rate_hz: float) -> Excerpt | None:
    """None if less than half a second is known."""
    most = int(_LONGEST_S * rate_hz)
    starts = [*range(0, len(t_s) - most, most), max(len(t_s) - most, 0)]
    start = max(starts, key=lambda i: _activity(acc_mps2[i : i + most])) if len(starts) > 1 else 0
    block = max(1, round(rate_hz / _WORK_HZ))
    rows = slice(start, start + min(most, len(t_s) - start) // block * block)

    def averaged(values: Array) -> Array:
        part = values[rows].T
        total: Array = part[..., ::block].astype(np.float64, order="C")
        for i in range(1, block):
            total += part[..., i::block]
        return total / block

    whole = Excerpt(
        averaged(t_s), averaged(acc_mps2), None if gyr_radps is None else averaged(gyr_radps), rate_hz / block
    )
    known = whole.where(np.isfinite((whole.acc if whole.gyr is None else whole.acc + whole.gyr).sum(axis=0)))
    return known if len(known.t_s) >= max(0.5 * known.rate_hz, 5) and size(known.acc).any() else None


def _activity(acc_mps2: Array) -> float:
    return float(np.nansum(np.abs(np.diff(acc_mps2, axis=0))))


def turn(vectors: Array, rotation: Array) -> Array:
    """(n, 3) vectors in the frame whose axes are the rotation's rows.

    An axis that is NaN throughout stays unknown, and so does each new axis that it has a part in.
    """
    absent = np.isnan(vectors).all(axis=0) if np.isnan(vectors[:1]).any() else np.zeros(3, dtype=bool)
    known = vectors[:, ~absent] if absent.any() else vectors
    turned: Array = rotation[:, ~absent].astype(vectors.dtype) @ known.T
    turned[(np.abs(rotation[:, absent]) > 1e-6).any(axis=1)] = np.nan
    return turned.T


def size(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("in,in->n", vectors, vectors)))


def mean(values: Array) -> float:
    return float(values.sum()) / len(values)


def unit(vector: Array) -> Array:
    return vector / (float(vector @ vector) ** 0.5 or 1.0)


def cross(a: Array, b: Array) -> Array:
    """`np.cross` takes twenty times as long for two vectors."""
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def main_direction(vectors: Array, up: Array) -> Array:
    """The level direction that holds most of the vectors' energy."""
    one = unit(cross(up, np.eye(3)[np.abs(up).argmin()]))
    level = np.array([one, cross(up, one)])
    (xx, xy), (_, yy) = (level @ (vectors @ vectors.T) @ level.T).tolist()
    angle = np.arctan2(2 * xy, xx - yy) / 2
    return np.asarray(np.cos(angle) * level[0] + np.sin(angle) * level[1])


def correlation(a: Array, b: Array) -> float:
    a, b = a - mean(a), b - mean(b)
    return float(a @ b) / (float((a @ a) * (b @ b)) ** 0.5 or 1.0)


def skew(values: Array) -> float:
    values = values - mean(values)
    squares = values * values
    return float(squares @ values) / len(values) / (mean(squares) ** 1.5 or 1.0)
