"""Curves and rotations on the simulator's time grid. Time runs along the first axis.

SciPy has their like, but rounds otherwise. That would change the last digit in a quarter of the simulated files, and a
lake that holds them would take them for new data.
"""

import numpy as np

from kinelake.lake.base.arrays import Array

RATE_HZ = 500.0


def grid(start_s: float, end_s: float, rate_hz: float = RATE_HZ) -> Array:
    """Whole multiples of the period, both ends included."""
    return np.arange(round(start_s * rate_hz), round(end_s * rate_hz) + 1) / rate_hz


def spline(t_s: Array, *keys: tuple[Array | float, Array | float, Array | float]) -> Array:
    """Cubic segments through `(time, value, slope)` keys, level outside them.

    The keys describe one cycle, and each entry holds one number per cycle or one for all.
    """
    columns = np.broadcast_arrays(*(np.atleast_1d(entry) for key in keys for entry in key))
    times, values, slopes = np.stack(columns, axis=1).reshape(-1, 3).T
    i = np.clip(np.searchsorted(times, t_s) - 1, 0, len(times) - 2)
    length = np.diff(times)[i]
    s = np.clip((t_s - times[i]) / length, 0, 1)
    bend = length * s * (1 - s) * (slopes[i] * (1 - s) - slopes[i + 1] * s)
    return np.asarray(values[i] + np.diff(values)[i] * s * s * (3 - 2 * s) + bend)


def smooth(values: Array, width_s: float) -> Array:
    """Three moving averages, which shift nothing and remove whatever repeats every `width_s`."""
    half = round(width_s * RATE_HZ / 2)
    width = 2 * half + 1
    padded = np.concatenate([np.repeat(values[:1], 3 * half + 3, 0), values, np.repeat(values[-1:], 3 * half, 0)])
    for _ in range(3):
        sums = np.cumsum(padded, axis=0)
        padded = (sums[width:] - sums[:-width]) / width
    return padded


def acceleration(position: Array) -> Array:
    inner = np.diff(position, 2, axis=0) * RATE_HZ**2
    return np.concatenate([inner[:1], inner, inner[-1:]])


def integrate_twice(acc: Array) -> Array:
    """The inverse of `acceleration`, from rest at zero."""
    velocity = np.cumsum(acc, axis=0) / RATE_HZ
    return np.asarray((np.cumsum(velocity, axis=0) - velocity) / RATE_HZ)


def sample(t_s: Array, values: Array, at_s: Array) -> Array:
    """Values on the grid `t_s`, at other times."""
    place = np.clip((at_s - t_s[0]) * RATE_HZ, 0, len(t_s) - 1)
    i = np.minimum(place.astype(int), len(t_s) - 2)
    share = (place - i).reshape(-1, *[1] * (values.ndim - 1))
    return np.asarray(values[i] * (1 - share) + values[i + 1] * share)


def rotation(roll: Array | float = 0.0, pitch: Array | float = 0.0, yaw: Array | float = 0.0) -> Array:
    """(..., 3, 3): about x, then y, then z, in radians. A positive pitch leans forward and points the toes down."""
    angles = np.array(np.broadcast_arrays(roll, pitch, yaw))
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))
