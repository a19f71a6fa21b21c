"""The body: eight rigid segments, posed so that their centre of mass goes where the ground's forces send it.

The world's x is forward, y left and z up, with the floor at zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Side, Span
from kinelake.lake.simulator.people import Person

LEFTWARD: Mapping[Side, float] = {"left": 1.0, "right": -1.0}

# Lengths, for a `Person.size` of one.
LIMB_M = 0.43
"""Thigh and shank alike."""
HALF_PELVIS_M = 0.085
ANKLE_M = 0.08
HEEL_M = -0.06
"""The foot rocks on the heel and the toe, which lie this far ahead of the ankle."""
TOE_M = 0.2
_WAIST_M = (0.0, 0.0, 0.12)

MASSES: Mapping[str, tuple[float, tuple[float, float, float]]] = {
    "trunk": (0.536, (0.0, 0.0, 0.27)),
    "pelvis": (0.142, (0.0, 0.0, 0.05)),
    "thigh": (0.1, (0.0, 0.0, -0.186)),
    "shank": (0.0465, (0.0, 0.0, -0.186)),
    "foot": (0.0145, (0.06, 0.0, -0.04)),
}
"""Each segment's share of the body's mass, and its centre. The trunk carries the head and arms."""

_REACH = 0.994
"""The longest that a leg gets, as a share of a straight one: a knee bent by 13 degrees."""
_PASSES = 7


class SegmentPose(NamedTuple):
    """A segment over time. Its origin is its upper joint; the pelvis's is between the hips, the trunk's the waist."""

    origin_m: Array
    axes: Array
    """(n, 3, 3), from the segment's frame to the world's."""

    def point(self, local_m: Array) -> Array:
        return np.asarray(self.origin_m + np.einsum("nij,j->ni", self.axes, local_m))


@dataclass(frozen=True, kw_only=True, eq=False)
class Foot:
    """One foot over time: its pose, and the load on it."""

    pose: SegmentPose
    force_bw: Array
    """(n, 3)"""
    cop: Array
    """(n, 2): where the force acts, in the fractions of `Insole.cop`."""
    contacts: tuple[Span, ...]
    knee_yaw_rad: Array
    """Where the knee points."""


@dataclass(frozen=True, kw_only=True, eq=False)
class MovementPlan:
    """What a movement prescribes. The feet's forces and gravity give the acceleration of `centre_m`."""

    t_s: Array
    centre_m: Array
    """The centre of mass, at any height: the body stands as tall as its legs allow."""
    feet: Mapping[Side, Foot]
    pelvis_axes: Array
    trunk_axes: Array


def rocked(pitch_rad: Array) -> tuple[Array, Array]:
    """The ankle's advance and height when a foot on the floor tips onto its toe or, if negative, its heel."""
    pivot = np.where(pitch_rad > 0, TOE_M, HEEL_M)
    cos, sin = np.cos(pitch_rad), np.sin(pitch_rad)
    return pivot * (1 - cos) + ANKLE_M * sin, pivot * sin + ANKLE_M * cos


def centre_of_mass(person: Person, segments: Mapping[str, SegmentPose]) -> Array:
    parts = ((pose, *MASSES[name.partition("_")[0]]) for name, pose in segments.items())
    return np.asarray(sum(share * pose.point(person.size * np.array(centre)) for pose, share, centre in parts))


def pose_body(person: Person, plan: MovementPlan) -> dict[str, SegmentPose]:
    """`trunk`, `pelvis`, `thigh_left`, ... The pelvis carries most of the mass along, so a few moves settle it."""
    pelvis_m = plan.centre_m + np.array([0, 0, 2 * LIMB_M * person.size])
    pelvis_m[:, 2] += _headroom_m(person, plan, pelvis_m)
    for _ in range(_PASSES):
        pelvis_m += 1.1 * _miss_m(plan.centre_m, centre_of_mass(person, _segments(person, plan, pelvis_m)))
        pelvis_m[:, 2] += _headroom_m(person, plan, pelvis_m)
    return _segments(person, plan, pelvis_m)


def _miss_m(wanted_m: Array, centre_m: Array) -> Array:
    miss = wanted_m - centre_m
    miss[:, 2] -= miss[:, 2].mean()
    return miss


def _hip_m(person: Person, pelvis: SegmentPose, side: Side) -> Array:
    return pelvis.point(np.array([0, LEFTWARD[side] * HALF_PELVIS_M * person.size, 0]))


def _headroom_m(person: Person, plan: MovementPlan, pelvis_m: Array) -> float:
    """How far the whole movement can be raised before a foot would be out of reach."""
    pelvis = SegmentPose(pelvis_m, plan.pelvis_axes)
    legs = np.concatenate([_hip_m(person, pelvis, side) - foot.pose.origin_m for side, foot in plan.feet.items()])
    longest = _REACH * 2 * LIMB_M * person.size
    return float(np.min(np.sqrt(longest**2 - legs[:, 0] ** 2 - legs[:, 1] ** 2) - legs[:, 2]))


def _segments(person: Person, plan: MovementPlan, pelvis_m: Array) -> dict[str, SegmentPose]:
    pelvis = SegmentPose(pelvis_m, plan.pelvis_axes)
    segments = {"pelvis": pelvis, "trunk": SegmentPose(pelvis.point(person.size * np.array(_WAIST_M)), plan.trunk_axes)}
    for side, foot in plan.feet.items():
        thigh, shank = _leg(_hip_m(person, pelvis, side), foot, LIMB_M * person.size)
        segments |= {f"thigh_{side}": thigh, f"shank_{side}": shank, f"foot_{side}": foot.pose}
    return segments


def _leg(hip_m: Array, foot: Foot, limb_m: float) -> tuple[SegmentPose, SegmentPose]:
    up = hip_m - foot.pose.origin_m
    reach = _length(up) / (2 * limb_m)
    up /= 2 * limb_m * reach
    left = np.column_stack([-np.sin(foot.knee_yaw_rad), np.cos(foot.knee_yaw_rad), np.zeros(len(up))])
    forward = np.cross(left, up)
    forward /= _length(forward)
    left = np.cross(up, forward)
    bend = np.sqrt(1 - reach**2)
    thigh_up, shank_up = reach * up - bend * forward, reach * up + bend * forward
    return (
        SegmentPose(hip_m, np.stack([reach * forward + bend * up, left, thigh_up], axis=2)),
        SegmentPose(hip_m - limb_m * thigh_up, np.stack([reach * forward - bend * up, left, shank_up], axis=2)),
    )


def _length(vectors: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("ni,ni->n", vectors, vectors))[:, None])
