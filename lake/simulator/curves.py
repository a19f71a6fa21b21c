"""Curves and rotations on the simulator's time grid. Time runs along the first axis."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline
from scipy.ndimage import uniform_filter1d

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
    return np.asarray(CubicHermiteSpline(times, values, slopes)(t_s.clip(times[0], times[-1])))


def smooth(values: Array, width_s: float) -> Array:
    """Three moving averages, which shift nothing and remove whatever repeats every `width_s`."""
    half = round(width_s * RATE_HZ / 2)
    padded = np.pad(values, [(3 * half, 3 * half), *[(0, 0)] * (values.ndim - 1)], mode="edge")
    for _ in range(3):
        padded = uniform_filter1d(padded, 2 * half + 1, axis=0)
    return padded[3 * half : 3 * half + len(values)]


def acceleration(position: Array) -> Array:
    inner = np.diff(position, 2, axis=0) * RATE_HZ**2
    return np.concatenate([inner[:1], inner, inner[-1:]])


def integrate_twice(acc: Array) -> Array:
    """The inverse of `acceleration`, from rest at zero."""
    velocity = np.cumsum(acc, axis=0) / RATE_HZ
    return np.asarray((np.cumsum(velocity, axis=0) - velocity) / RATE_HZ)


def sample(t_s: Array, values: Array, at_s: Array) -> Array:
    """Values on the grid `t_s`, at other times."""
    return np.asarray(make_interp_spline(t_s, values, k=1)(at_s.clip(t_s[0], t_s[-1])))


def rotation(roll: Array | float = 0.0, pitch: Array | float = 0.0, yaw: Array | float = 0.0) -> Array:
    """(..., 3, 3): about x, then y, then z, in radians. A positive pitch leans forward and points the toes down."""
    # SciPy's `Rotation.from_euler` takes six times as long.
    angles = np.array(np.broadcast_arrays(roll, pitch, yaw))
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles), np.sin(angles)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))
