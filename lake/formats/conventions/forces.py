"""What the force-plate formats share."""

import numpy as np

from kinelake.lake.base.arrays import Array

_FOOT_N = 50.0


def acts_on_body(upward_n: Array) -> bool | None:
    """Systems differ in which of the two opposite forces they store, but a floor can only push. None if unloaded."""
    known = upward_n[np.isfinite(upward_n)]
    if not len(known):
        return None
    # Not the very extremes, since a plate rings and an amplifier may spike.
    down, up = np.quantile(known, [0.001, 0.999])
    return bool(up > -down) if max(up, -down) > _FOOT_N else None


def plate_axes(corners: Array) -> Array | None:
    """The plate's x, y and z as rows, in the lab's frame. Corners are numbered by quadrant, from +x +y."""
    x = corners[0] - corners[1] + corners[3] - corners[2]
    z = np.cross(x, corners[0] - corners[3] + corners[1] - corners[2])
    if not np.linalg.norm(z) > 0:
        return None
    axes = np.array([x, np.cross(z, x), z])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
