"""A marker cluster's segment axes (x forward, y left, z up in upright stance), found with no static trial."""

from typing import NamedTuple

import numpy as np

from kinelake.lake.assembly.markers.motion import FootTrajectory, MarkerMotion, known_mean, leftward, unit
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.capture import GAITS, Capture
from kinelake.lake.recording import Segment, Side
from kinelake.lake.signals.rigid import Pose, Trajectory

# Rough adult figures. Two centimetres of error here turn a leg's axis by little more than a degree.
_HIP_FROM_SACRUM_M = np.array([0.12, 0.085, -0.09])
_ANKLE_FROM_HEEL_M = 0.06
_BACK_M = 0.05
_EXTREME_PCT = 5
_LARGEST_TURN_RAD = np.radians(35)


class MarkerCluster(NamedTuple):
    shape_m: Array
    trajectory: Trajectory
    pose: Pose
    gyr_radps: Array
    """In the cluster's own frame."""


def segment_axes(
    segment: Segment,
    side: Side,
    cluster: MarkerCluster,
    pelvis: MarkerCluster | None,
    motion: MarkerMotion,
    capture: Capture,
) -> Array | None:
    """The rows x, y and z in the cluster's own frame; None where the markers cannot tell."""
    left = unit(known_mean(cluster.pose.to_body(np.pad(leftward(motion.forward), ((0, 0), (0, 1))))))
    vertical = cluster.pose.rotation[:, 2]
    gait = capture.trial.movement in GAITS
    if segment == "sacrum":
        upright = slice(None) if gait else _lowest(-motion.pelvis_height_m, vertical)
        return _axes(left, known_mean(vertical[upright]))
    foot = motion.feet.get(side)
    if foot is None:
        return None
    if segment == "foot":
        up = known_mean(vertical[_lowest(foot.heel_m[:, 2] + foot.toe_m[:, 2], vertical)])
    elif pelvis and (pelvis_axes := segment_axes("sacrum", "unknown", pelvis, None, motion, capture)) is not None:
        up = _long_axis(segment, cluster.pose.to_body(_leg_line(side, foot, pelvis, pelvis_axes)), left)
    else:
        return None
    axes = _axes(left, up)
    return _about_swing_axis(axes, cluster.gyr_radps) if gait and axes is not None else axes


def _long_axis(segment: Segment, leg: Array, left: Array) -> Array:
    """Thigh and shank lie along the line from ankle to hip when the knee is straightest."""
    # A bent knee lies ahead of the leg's line, so that line leans back from the shank and forward from the thigh.
    lean = leg @ np.cross(left, known_mean(leg))
    straightest = known_mean(leg[_lowest(lean if segment == "thigh" else -lean, leg)])
    return np.asarray(straightest - (straightest @ left) * left)


def _about_swing_axis(axes: Array, gyr_radps: Array) -> Array:
    """Turned about z until y is the main axis of rotation, which is how a measured IMU finds its own."""
    x, y = axes[:2] @ np.nan_to_num(gyr_radps).T
    turn = np.arctan2(2 * x @ y, y @ y - x @ x) / 2
    if abs(turn) > _LARGEST_TURN_RAD:
        return axes
    return np.asarray(np.array([[np.cos(turn), -np.sin(turn), 0], [np.sin(turn), np.cos(turn), 0], [0, 0, 1]]) @ axes)


def sacrum_point(pelvis: MarkerCluster, forward: Array) -> Mask:
    """The markers on the back of the pelvis."""
    ahead_m = pelvis.shape_m @ forward
    return np.asarray(ahead_m < ahead_m.min() + _BACK_M)


def _leg_line(side: Side, foot: FootTrajectory, pelvis: MarkerCluster, pelvis_axes: Array) -> Array:
    """Unit vectors from the ankle to the hip, in the lab."""
    sacrum_m = pelvis.shape_m[sacrum_point(pelvis, pelvis_axes[0])].mean(axis=0)
    hip_m = sacrum_m + (_HIP_FROM_SACRUM_M * (1, 1 if side == "left" else -1, 1)) @ pelvis_axes
    ankle_m = foot.heel_m + _ANKLE_FROM_HEEL_M * unit(foot.toe_m - foot.heel_m)
    return unit(pelvis.pose.place(hip_m) - ankle_m)


def _lowest(values: Array, needed: Array) -> Mask:
    """The few samples with the lowest values, among those at which `needed` is known."""
    known = np.isfinite(values) & np.isfinite(needed).all(axis=1)
    return known & (values <= np.percentile(values[known], _EXTREME_PCT)) if known.any() else known


def _axes(left: Array, up: Array) -> Array | None:
    forward = unit(np.cross(left, up))
    axes = np.stack([forward, np.cross(unit(up), forward), unit(up)])
    return axes if np.isfinite(axes).all() else None
