"""Which way is up, from the markers on a person. Their names are not needed."""

from collections.abc import Mapping

import numpy as np

from kinelake.lake.base.arrays import Array

_FRAMES = 60
_FEWEST_MARKERS = 5
_SHORTEST_M = 0.45
_TALLER_THAN_WIDE = 1.4
# A treadmill raises the feet. An axis seldom points down, so that needs closer agreement.
_FEET_ABOVE_FLOOR_M = {"+": (-0.1, 0.4), "-": (-0.02, 0.08)}
_LYING_M = 0.25
_SWING_M = 0.05
_FIXED_M = 0.005


def up_axis(positions_m: Mapping[str, Array]) -> str | None:
    """The axis that points up (`+z`, `-y`, ...), from (n, 3) positions by marker. None where they cannot tell.

    Averaged over time, a person is far longer along the vertical than along any other axis. The lower end is the one
    that swings, in gait, or else the one near the origin, since labs put that on the floor.
    """
    markers_m = _on_the_body(positions_m)
    if markers_m is None:
        return None
    relative_m = markers_m - np.nanmean(markers_m, axis=1, keepdims=True)
    posture_m = np.nanmean(relative_m, axis=0)
    # Not the very extremes, which may be a reflection or a raised hand.
    low_m, high_m = np.percentile(posture_m, [8, 92], axis=0)
    extents_m = high_m - low_m
    *_, across, along = np.argsort(extents_m)
    if extents_m[along] < max(_SHORTEST_M, _TALLER_THAN_WIDE * extents_m[across]):
        return None

    share = (posture_m[:, along] - low_m[along]) / extents_m[along]
    swings_m = np.linalg.norm(np.delete(np.nanstd(relative_m, axis=0), along, axis=1), axis=1)
    if np.median(swings_m[share < 0.2]) > max(_SWING_M, 1.5 * np.median(swings_m[share > 0.8])):
        return "+" + "xyz"[along]

    bottom_m, top_m = np.percentile(np.delete(np.nanmin(markers_m, axis=0), along, axis=1), [8, 92], axis=0)
    if np.any((bottom_m > -0.01) & (top_m < _LYING_M)):
        return None  # These may be the markers of feet alone, or of someone who lies on the floor.
    for sign, heights_m in (("+", markers_m[:, :, along]), ("-", -markers_m[:, :, along])):
        if _FEET_ABOVE_FLOOR_M[sign][0] < np.nanpercentile(heights_m, 3) < _FEET_ABOVE_FLOOR_M[sign][1]:
            return sign + "xyz"[along]
    return None


def _on_the_body(positions_m: Mapping[str, Array]) -> Array | None:
    """(frames, markers, 3): some frames, without markers that are seldom seen or that are fixed to the room."""
    if len(positions_m) < _FEWEST_MARKERS:
        return None
    markers_m = np.stack([at[:: len(at) // _FRAMES + 1] for at in positions_m.values()], axis=1, dtype=float)
    seen = np.isfinite(markers_m.sum(axis=2))
    markers_m[~seen] = np.nan
    frames = seen.sum(axis=1) >= max(_FEWEST_MARKERS, 0.7 * seen.sum(axis=1).max())
    markers_m = markers_m[frames][:, seen[frames].sum(axis=0) > frames.sum() / 2]
    if markers_m.shape[1] < _FEWEST_MARKERS:
        return None
    moved_m = np.nanstd(markers_m, axis=0).max(axis=1)
    moving = moved_m > _FIXED_M
    if moving.sum() >= _FEWEST_MARKERS and moved_m[moving].min() > 3 * _FIXED_M:
        markers_m = markers_m[:, moving]
    return np.asarray(markers_m[np.isfinite(markers_m[:, :, 0]).any(axis=1)])
