"""Where each marker sits on the body in one trial: how high, on which leg, and rigid with which others."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.sites.draft.body_motion import BodyMotion, mean, percentile, spread
from kinelake.lake.sites.draft.marker_names import named_cluster, side_of

_LOWEST_MARKER_M = 0.025
_USUAL_PELVIS_M = 1.0
_PELVIS_M = (0.6, 1.25)
MIDLINE_M = 0.08
"""The posterior iliac spines lie closer than this to the body's midline, and the markers of a thigh do not."""


@dataclass(frozen=True, eq=False)
class Posture:
    """Each array has one entry for each of `names`, or for each pair."""

    names: tuple[str, ...]
    on_left: Mask
    """Of the two legs. It means nothing for the markers of other parts."""
    height: Array
    """When its leg stands upright, as a share of the pelvis's height."""
    ahead_m: Array
    """Likewise, along the direction that the body faces."""
    left_m: Array
    """From the midline."""
    apart_m: Array
    stretch_m: Array
    """How much the distance varies."""


def posture(motion: BodyMotion) -> Posture | None:
    """None if the body neither travels nor bends its knees, so that nothing tells front from back."""
    if motion.forward is None:
        return None
    ahead_m, left_m = motion.ahead_and_left_m
    left_m = mean(left_m)
    feet = np.flatnonzero(motion.on_feet & np.isfinite(left_m))
    if len(feet) < 2:
        return None
    left_m = left_m - left_m[feet].mean()
    # How far each marker swings along with the left foot, against the right one. On the spot it is next to nothing.
    one_leg = motion.one_leg and np.ptp(left_m[feet]) < 0.15
    leftmost, rightmost = feet[left_m[feet].argmax()], feet[left_m[feet].argmin()]
    stride_m = ahead_m[:, leftmost] - (0 if one_leg else ahead_m[:, rightmost])
    stride_m = stride_m - mean(stride_m)
    swing_m = mean((ahead_m - mean(ahead_m)) * stride_m[:, None]) / np.fmax(np.sqrt(mean(stride_m**2)), 0.1)
    if one_leg:
        on_left = np.full(len(left_m), _one_leg_is_left(motion, left_m))
    else:
        on_left = _as_named(motion.names, left_m + swing_m > 0, feet)
    height_m, upright_ahead_m = np.full((2, len(left_m)), np.nan)
    for leg in (on_left, ~on_left):
        if (leg & motion.on_feet).any():
            frames = _upright(motion, leg & motion.on_feet)
            height_m[leg] = mean(motion.at_m[frames][:, leg, 2]) + _LOWEST_MARKER_M
            upright_ahead_m[leg] = mean(ahead_m[frames][:, leg])
    central = (np.abs(left_m) < MIDLINE_M) & (np.abs(swing_m - swing_m[np.nanargmax(mean(motion.at_m[..., 2]))]) < 0.04)
    at_m = motion.at_m[:: len(motion.at_m) // 150 + 1].astype(np.float32)
    apart_m = np.linalg.norm(at_m[:, :, None] - at_m[:, None], axis=3)
    height = height_m / _pelvis_height_m(motion.names, height_m, central)
    return Posture(motion.names, on_left, height, upright_ahead_m, left_m, percentile(apart_m, 50), spread(apart_m))


def _as_named(names: tuple[str, ...], on_left: Mask, feet: Iterable[int]) -> Mask:
    """Where the feet's names say the opposite they win, since a left-handed lab or a backward walk mirrors all."""
    said = {(side_of(names[index]), bool(on_left[index])) for index in feet}
    return ~on_left if said - {("unknown", True), ("unknown", False)} == {("left", False), ("right", True)} else on_left


def _one_leg_is_left(motion: BodyMotion, left_m: Array) -> bool:
    """By its foot's names, else by its lying to the left of the highest markers."""
    said = {side_of(name) for name, low in zip(motion.names, motion.on_feet, strict=True) if low} - {"unknown"}
    if len(said) == 1:
        return "left" in said
    highest = np.argsort(-mean(motion.at_m[..., 2]))[:3]
    return bool(mean(left_m) > mean(left_m[highest]))


def _upright(motion: BodyMotion, foot: Mask) -> Mask:
    """The frames in which this foot is flat on the floor and the body highest above it."""
    foot_m = mean(motion.at_m[:, foot, 2] - percentile(motion.at_m[:, foot, 2], 5), axis=1)
    body_m = np.where(foot_m <= percentile(foot_m, 5) + 0.01, motion.centre_m[:, 2], np.nan)
    return np.asarray(body_m >= percentile(body_m, 70))


def _pelvis_height_m(names: tuple[str, ...], height_m: Array, central: Mask) -> float:
    """By the pelvis's names, else that of the lowest marker above the knees that stays on the midline."""
    named = np.isin(names, named_cluster(names, "sacrum")) & np.isfinite(height_m)
    if named.any() and (found := float(np.median(height_m[named]))) > 0.4:
        return found
    return float(
        min(height_m[central & (height_m > _PELVIS_M[0]) & (height_m < _PELVIS_M[1])], default=_USUAL_PELVIS_M)
    )
