"""A marker cluster's segment axes (x forward, y left, z up in upright stance), found with no static trial."""

from typing import NamedTuple

import numpy as np

from kinelake.lake.assembly.markers.motion import MarkerMotion, known_mean, unit
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.capture import GAITS
from kinelake.lake.recording import Segment, Side
from kinelake.lake.signals.rigid import Pose, Trajectory

# Rough adult figures. Two centimetres of error here turn a leg's axis by little more than a degree.
_HIP_FROM_SACRUM_M = np.array([0.12, 0.085, -0.09])
_ANKLE_FROM_HEEL_M = 0.06
_ADULT_M = 1.75
_BACK_M = 0.05
_EXTREME_PCT = 5
_LARGEST_TURN_RAD = np.radians(35)


class MarkerCluster(NamedTuple):
    """The markers on one segment, as a rigid body."""

    shape_m: Array
    trajectory: Trajectory
    pose: Pose
    gyr_radps: Array
    """In the cluster's own frame."""


class Pelvis(NamedTuple):
    cluster: MarkerCluster
    axes: Array

    @property
    def on_sacrum(self) -> Mask:
        """The markers on its back."""
        ahead_m = self.cluster.shape_m @ self.axes[0]
        return np.asarray(ahead_m < ahead_m.min() + _BACK_M)

    def hip_m(self, side: Side, height_m: float | None = None) -> Array:
        """(n, 3): the centre of that hip joint in the lab; by default, of an adult of usual height."""
        offset_m = _HIP_FROM_SACRUM_M * (1, 1 if side == "left" else -1, 1) * ((height_m or _ADULT_M) / _ADULT_M)
        return self.cluster.pose.place(self.cluster.shape_m[self.on_sacrum].mean(axis=0) + offset_m @ self.axes)


def pelvis_of(cluster: MarkerCluster, motion: MarkerMotion, movement: str) -> Pelvis | None:
    """None where the markers cannot tell its axes."""
    vertical = cluster.pose.rotation[:, 2]
    upright = slice(None) if movement in GAITS else _lowest(-motion.pelvis_height_m, vertical)
    axes = _axes(_left(cluster, motion), known_mean(vertical[upright]))
    return None if axes is None else Pelvis(cluster, axes)


def limb_axes(
    segment: Segment, side: Side, cluster: MarkerCluster, pelvis: Pelvis | None, motion: MarkerMotion, movement: str
) -> Array | None:
    """The rows x, y and z in the cluster's own frame; None where the markers cannot tell."""
    foot, left, vertical = motion.feet.get(side), _left(cluster, motion), cluster.pose.rotation[:, 2]
    if foot is None:
        return None
    if segment == "foot":
        up = known_mean(vertical[_lowest(foot.heel_m[:, 2] + foot.toe_m[:, 2], vertical)])
    elif pelvis:
        ankle_m = foot.heel_m + _ANKLE_FROM_HEEL_M * unit(foot.toe_m - foot.heel_m)
        up = _long_axis(segment, cluster.pose.to_body(unit(pelvis.hip_m(side) - ankle_m)), left)
    else:
        return None
    axes = _axes(left, up)
    return _about_swing_axis(axes, cluster.gyr_radps) if movement in GAITS and axes is not None else axes


def _left(cluster: MarkerCluster, motion: MarkerMotion) -> Array:
    """The person's left, on average, in the cluster's own frame."""
    x, y = cluster.pose.rotation[:, 0], cluster.pose.rotation[:, 1]
    return unit(known_mean(y * motion.forward[:, :1] - x * motion.forward[:, 1:]))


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


def _lowest(values: Array, needed: Array) -> Mask:
    """The few samples with the lowest values, among those at which `needed` is known."""
    known = np.isfinite(values) & np.isfinite(needed).all(axis=1)
    return known & (values <= np.percentile(values[known], _EXTREME_PCT)) if known.any() else known


def _axes(left: Array, up: Array) -> Array | None:
    forward = unit(np.cross(left, up))
    axes = np.stack([forward, np.cross(unit(up), forward), unit(up)])
    return axes if np.isfinite(axes).all() else None
