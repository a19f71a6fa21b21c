"""What the force-plate formats share."""

import numpy as np

from kinelake.lake.base.arrays import Array, Mask

_FOOT_N = 50.0
_QUIET_N = 30.0
_STEP_N, _STEP_S = 200.0, 0.05
"""Only a foot that lands loads a plate this fast."""


def acts_on_body(upward_n: Array) -> bool | None:
    """Systems differ in which of the two opposite forces they store, but a floor can only push. None if unloaded."""
    known = upward_n[np.isfinite(upward_n)]
    if not len(known):
        return None
    # Not the very extremes, since a plate rings and an amplifier may spike.
    down, up = np.quantile(known, [0.001, 0.999])
    return bool(up > -down) if max(up, -down) > _FOOT_N else None


def unloaded(upward_n: Array, rate_hz: float) -> Mask:
    """The samples in which nothing is on the plate: its lowest steady level, if that is too low to be a person.

    Files name such frames too, but by default the first ones, whoever stands on the plate then.
    """
    known = upward_n[np.isfinite(upward_n)]
    if not len(known):
        return np.zeros(len(upward_n), bool)
    level_n = np.quantile(known, 0.02, method="lower")
    for _ in range(3):  # From the low edge of the noise to its middle.
        level_n = np.median(known[known <= level_n + _QUIET_N])
    quiet = np.abs(upward_n - level_n) <= _QUIET_N
    quiet_s, ahead = quiet.sum() / rate_hz, max(round(_STEP_S * rate_hz), 1)
    # A higher level is an offset only where a step begins from it. Otherwise it may be a sitter's feet.
    stepped_on = quiet_s >= 0.1 and (quiet[:-ahead] & (upward_n[ahead:] > level_n + _STEP_N)).any()
    return np.asarray(quiet & (quiet_s >= 0.03 and level_n < (0.35 if stepped_on else 0.1) * known.max()))


def plate_axes(corners: Array) -> Array | None:
    """The plate's x, y and z as rows, in the lab's frame. Corners are numbered by quadrant, from +x +y."""
    x = corners[0] - corners[1] + corners[3] - corners[2]
    z = np.cross(x, corners[0] - corners[3] + corners[1] - corners[2])
    if not np.linalg.norm(z) > 0:
        return None
    axes = np.array([x, np.cross(z, x), z])
    return np.asarray(axes / np.linalg.norm(axes, axis=1, keepdims=True))
