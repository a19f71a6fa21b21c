"""Where on a foot the force acts, and the free moment about that point."""

import numpy as np

from kinelake.lake.assembly.markers.motion import FootTrajectory, leftward, unit
from kinelake.lake.assembly.plates.contacts import FootContact
from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.contacts import rows_at, rows_in

# The centre of pressure is a moment divided by the load, so it is noise under a light one.
_LEAST_LOAD_BW = 0.1
_LEVEL_SINE = np.sin(np.radians(30))
# No sole reaches further. A treadmill's vibration, or a filter's edge, can put the point metres away.
_SOLE_M = np.array([(-0.05, -0.15), (0.35, 0.15)])


def resultant(step: FootContact, weight_n: float) -> tuple[Array, Array]:
    """The centre of pressure (n, 2) in the lab and the free moment (n,), over all the plates that bear the foot."""
    t_s = step.parts[0].reading.plate.t_s
    t_step_s = t_s[rows_in(t_s, step.span)]
    forces_n, points_m = np.zeros((2, len(step.parts), len(t_step_s), 3))
    moments_nm = np.zeros(forces_n.shape[:2])
    for force_n, point_m, moment_nm, part in zip(forces_n, points_m, moments_nm, step.parts, strict=True):
        plate, within, rows = part.reading.plate, rows_in(t_step_s, part.span), rows_in(t_s, part.span)
        force_n[within] = plate.force_n[rows]
        point_m[within] = np.nan if plate.cop_m is None else plate.cop_m[rows]
        moment_nm[within] = np.nan if plate.free_moment_nm is None else plate.free_moment_nm[rows]
    firm = step.force_n[:, 2] > _LEAST_LOAD_BW * weight_n
    if len(step.parts) == 1:
        return np.where(firm[:, None], points_m[0, :, :2], np.nan), np.where(firm, moments_nm[0], np.nan)

    # A plate that the foot barely touches has no centre of pressure, and needs none.
    slight = np.isnan(points_m[:, :, 0]) & (forces_n[:, :, 2] < _LEAST_LOAD_BW * weight_n / 2)
    forces_n[slight], points_m[slight], moments_nm[slight] = 0, 0, 0
    load_n = forces_n[:, :, 2].sum(axis=0)
    cop_m = (points_m * forces_n[:, :, 2:]).sum(axis=0) / np.where(firm & (load_n > 0), load_n, np.nan)[:, None]
    arms_m = points_m - cop_m
    turning_nm = arms_m[:, :, 0] * forces_n[:, :, 1] - arms_m[:, :, 1] * forces_n[:, :, 0]
    return cop_m[:, :2], (moments_nm + turning_nm).sum(axis=0)


def on_foot(cop_m: Array, t_s: Array, foot: FootTrajectory, foot_t_s: Array) -> Array:
    """Points in the lab as (n, 2): ahead of the heel marker, and to the left of the line from it to the toe marker.

    The foot counts as lying flat, pivoted on whichever end is lower, so that a lifted heel does not shorten it.
    A point that lies off the sole is NaN.
    """
    along_m = foot.toe_m - foot.heel_m
    length_m = np.linalg.norm(along_m, axis=1, keepdims=True)
    level = np.flatnonzero((np.abs(along_m[:, 2]) < _LEVEL_SINE * length_m[:, 0]) & ~foot.airborne)
    if not len(level):
        return np.full((len(t_s), 2), np.nan)
    # Seen from above, a steep foot has no direction of its own.
    ahead = unit(along_m[level[rows_at(foot_t_s[level], foot_t_s)], :2])
    heel_m = np.where(along_m[:, 2:] < 0, foot.toe_m[:, :2] - length_m * ahead, foot.heel_m[:, :2])
    heel_m[np.isnan(length_m[:, 0])] = np.nan

    def at_plate_times(values: Array) -> Array:
        return np.column_stack([np.interp(t_s, foot_t_s, axis, left=np.nan, right=np.nan) for axis in values.T])

    from_heel_m, ahead = cop_m - at_plate_times(heel_m), unit(at_plate_times(ahead))
    point_m = np.column_stack([np.einsum("ni,ni->n", from_heel_m, axis) for axis in (ahead, leftward(ahead))])
    on_sole = (point_m > _SOLE_M[0]) & (point_m < _SOLE_M[1])
    return np.where(on_sole[:, :1] & on_sole[:, 1:], point_m, np.nan)
