"""A sensor's attitude from its accelerometer and gyroscope. With no magnetometer, the heading is free to drift.

Quaternions are (w, x, y, z) and turn the sensor's axes into the world's, whose z is up. A row with a NaN gives NaN, and
the filter starts afresh after it.
"""

import math

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.runs import runs


def madgwick(acc_mps2: Array, gyr_radps: Array, rate_hz: float, gain: float = 0.033) -> Array:
    """(n, 4) quaternions by Madgwick's gradient-descent filter, from the tilt of the first acceleration."""
    quaternions = np.full((len(acc_mps2), 4), np.nan)
    for run in _known(acc_mps2, gyr_radps):
        quaternions[run] = _madgwick(acc_mps2[run].tolist(), gyr_radps[run].tolist(), 1 / rate_hz, gain)
    return quaternions


def euler_angles(quaternions: Array) -> Array:
    """(n, 3) roll, pitch and yaw in radians: the turns about x, y and z in `Rz(yaw) Ry(pitch) Rx(roll)`."""
    w, x, y, z = quaternions.T
    roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2 * (w * y - x * z), -1, 1))
    yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
    return np.column_stack([roll, pitch, yaw])


def vertical(acc_mps2: Array, gyr_radps: Array, rate_hz: float) -> Array:
    """(n, 3) unit vectors that point up, in the sensor's frame, by the offline (lag-free) VQF filter."""
    from vqf import offlineVQF

    up = np.full((len(acc_mps2), 3), np.nan)
    for run in _known(acc_mps2, gyr_radps):
        acc, gyr = (np.array(signal[run], dtype=np.float64, order="C") for signal in (acc_mps2, gyr_radps))
        # VQF turns by each rate over the step that ends at it; with the mean of both ends it does not lead.
        gyr[1:] = (gyr[1:] + gyr[:-1]) / 2
        w, x, y, z = offlineVQF(gyr, acc, None, 1 / rate_hz)["quat6D"].T
        up[run] = np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)])
    return up


def _known(acc_mps2: Array, gyr_radps: Array) -> list[slice]:
    return runs(np.isfinite(acc_mps2.sum(axis=1) + gyr_radps.sum(axis=1)))


def _madgwick(acc: list[list[float]], gyr: list[list[float]], step_s: float, gain: float) -> list[tuple[float, ...]]:
    """On Python floats, which are many times faster than NumPy for four numbers at a time."""
    ax, ay, az = acc[0]
    roll, pitch = math.atan2(ay, az) / 2, math.atan2(-ax, math.hypot(ay, az)) / 2
    w, x = math.cos(roll) * math.cos(pitch), math.sin(roll) * math.cos(pitch)
    y, z = math.cos(roll) * math.sin(pitch), -math.sin(roll) * math.sin(pitch)
    quaternions: list[tuple[float, ...]] = [(w, x, y, z)]
    for (ax, ay, az), (gx, gy, gz) in zip(acc[1:], gyr[1:], strict=True):
        dw, dx = (-x * gx - y * gy - z * gz) / 2, (w * gx + y * gz - z * gy) / 2
        dy, dz = (w * gy - x * gz + z * gx) / 2, (w * gz + x * gy - y * gx) / 2
        if size := math.hypot(ax, ay, az):
            # Where the quaternion expects gravity, less where it is measured; then the gradient of that error.
            ex, ey = 2 * (x * z - w * y) - ax / size, 2 * (w * x + y * z) - ay / size
            ez = 1 - 2 * (x * x + y * y) - az / size
            sw, sx = x * ey - y * ex, z * ex + w * ey - 2 * x * ez
            sy, sz = z * ey - w * ex - 2 * y * ez, x * ex + y * ey
            if (slope := math.hypot(sw, sx, sy, sz)) > 1e-12:
                pull = gain / slope
                dw, dx, dy, dz = dw - pull * sw, dx - pull * sx, dy - pull * sy, dz - pull * sz
        w, x, y, z = w + dw * step_s, x + dx * step_s, y + dy * step_s, z + dz * step_s
        size = math.hypot(w, x, y, z)
        w, x, y, z = w / size, x / size, y / size, z / size
        quaternions.append((w, x, y, z))
    return quaternions
