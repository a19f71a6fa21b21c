"""What markers tell of the whole person: where the feet are, when they are in the air, and which way is forward."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import GAITS, ON_THE_SPOT, Capture, Markers
from kinelake.lake.recording import Side
from kinelake.lake.signals.rigid import Trajectory, is_seen, length, trajectory
from kinelake.lake.signals.runs import runs

FEET: tuple[Side, ...] = ("left", "right")
TRAVELLING_MPS = 0.15

_CUTOFF_HZ = 15.0
_STRIDE_S = 1.2
_BELT_BLOCK_S = 5.0
_STILL_MPS = 0.3
_LEVEL_FEET_M = 0.05
# A loaded foot rolls over its heel and its toes, and does so faster at speed.
_AIR_MPS, _AIR_PER_TRAVEL = 0.6, 0.45
_TOE_OFF_S = 0.025


@dataclass(frozen=True, eq=False)
class FootTrajectory:
    heel_m: Array
    toe_m: Array
    planted: Mask
    """Its heel or toe is still on the ground, a belt or a box."""
    airborne: Mask
    """It surely bears no load. Around landing and lift-off, and in a gap, a foot is neither."""


@dataclass(frozen=True, eq=False)
class MarkerMotion:
    """On the markers' clock; NaN where they cannot tell."""

    t_s: Array
    feet: Mapping[Side, FootTrajectory]
    """Those that have a heel and a toe marker."""
    travel_mps: Array
    """(n, 2): velocity over the ground or the belt, averaged over strides."""
    forward: Array
    """(n, 2) unit vectors."""
    pelvis_height_m: Array
    on_belt: bool
    """As the site states, or as the feet show by moving while they are flat."""


def seen(markers: Markers, names: Iterable[str]) -> dict[str, Array]:
    """Those of the named markers that appear at some time."""
    present = {
        name: np.asfortranarray(markers.positions_m[name], float) for name in names if name in markers.positions_m
    }
    return {name: at for name, at in present.items() if is_seen(at).any()}


def unit(vectors: Array) -> Array:
    size = length(vectors)[..., None]
    return np.asarray(vectors / np.where(size > 1e-9, size, np.nan))


def leftward(forward: Array) -> Array:
    return np.stack([-forward[..., 1], forward[..., 0]], axis=-1)


def known_mean(values: Array) -> Array:
    """Over the first axis; NaN, and no warning, where nothing is known."""
    known = np.isfinite(values)
    if len(values) and known.all():
        return np.asarray(values.sum(axis=0) / len(values))
    count = known.sum(axis=0)
    return np.asarray(np.where(known, values, 0).sum(axis=0) / np.where(count > 0, count, np.nan))


# Forces, virtual IMUs and speed ask in turn about the same capture.
@lru_cache(maxsize=1)
def motion_of(capture: Capture) -> MarkerMotion | None:
    markers, lab = capture.markers, capture.lab
    if markers is None or len(markers.t_s) < 2:
        return None
    t_s = markers.t_s

    def trajectories(names: Iterable[str]) -> list[Trajectory]:
        return [trajectory(t_s, at, _CUTOFF_HZ) for at in seen(markers, names).values()]

    ends = {side: trajectories(lab.landmarks.get(f"{end}_{side}", "") for end in ("heel", "toe")) for side in FEET}
    ends = {side: pair for side, pair in ends.items() if len(pair) == 2}
    pelvis = trajectories(lab.clusters.get("sacrum", ()))
    body = pelvis or [end for pair in ends.values() for end in pair] or trajectories(sum(lab.clusters.values(), ()))
    if not body:
        return None
    body_mps = known_mean(np.stack([marker.velocity_mps for marker in body]))
    belt_mps = _belt_velocity(t_s, list(ends.values()))
    on_belt = lab.treadmill or (capture.trial.movement not in ON_THE_SPOT and _is_carried(belt_mps, body_mps))
    if not on_belt:
        belt_mps = np.zeros((len(t_s), 3))
    travel_mps = _over_strides((body_mps - belt_mps)[:, :2], markers.rate_hz)
    feet = {side: _foot(t_s, heel, toe, belt_mps, travel_mps) for side, (heel, toe) in ends.items()}
    way = -belt_mps[:, :2] if on_belt else travel_mps
    forward = _forward(way if capture.trial.movement in GAITS else way * np.nan, feet, markers.rate_hz)
    if lab.forward is not None:
        forward = np.where(np.isnan(forward), unit(np.array(lab.forward, float)), forward)
    return MarkerMotion(t_s, feet, travel_mps, forward, _height(t_s, pelvis), on_belt)


def feet_are_mirrored(motion: MarkerMotion) -> bool:
    """Whether the left foot keeps to the right of the other: swapped labels, or a left-handed lab frame."""
    if len(motion.feet) < 2:
        return False
    left, right = ((motion.feet[side].heel_m + motion.feet[side].toe_m)[:, :2] / 2 for side in FEET)
    return bool(known_mean(((left - right) * leftward(motion.forward)).sum(axis=1)) < -0.02)


def _belt_velocity(t_s: Array, feet: list[list[Trajectory]]) -> Array:
    """The belt carries a foot while it is flat, which is when its heel and toe together are lowest."""
    times, velocities = [], []
    for block in np.array_split(np.arange(len(t_s)), max(1, round((t_s[-1] - t_s[0]) / _BELT_BLOCK_S))):
        heights_m = [(heel.position_m[block, 2] + toe.position_m[block, 2]) / 2 for heel, toe in feet]
        flat = [
            (low_m := np.nanpercentile(height_m, 15), toe.velocity_mps[block][height_m <= low_m])
            for (_, toe), height_m in zip(feet, heights_m, strict=True)
            if len(block) and np.isfinite(height_m).mean() > 0.5
        ]
        if flat:
            # In a clip of one step, the other foot may never come down.
            highest_m = min(level_m for level_m, _ in flat) + _LEVEL_FEET_M
            times.append(t_s[block].mean())
            velocities.append(np.median(np.concatenate([mps for at_m, mps in flat if at_m < highest_m]), axis=0))
    if not times:
        return np.full((len(t_s), 3), np.nan)
    return np.column_stack([np.interp(t_s, times, axis) for axis in np.transpose(velocities)])


def _is_carried(flat_mps: Array, body_mps: Array) -> bool:
    """On a treadmill that nobody stated, a planted foot would seem to be in the air, and so to bear nothing."""
    flat, body = (float(np.linalg.norm(known_mean(mps[:, :2]))) for mps in (flat_mps, body_mps))
    return flat > max(_STILL_MPS, 2 * body)


def _foot(t_s: Array, heel: Trajectory, toe: Trajectory, belt_mps: Array, travel_mps: Array) -> FootTrajectory:
    speed_mps = np.minimum(length(heel.velocity_mps - belt_mps), length(toe.velocity_mps - belt_mps))
    pace_mps = length(travel_mps)
    airborne = speed_mps > _AIR_MPS + _AIR_PER_TRAVEL * pace_mps
    for run in runs(~airborne & np.isfinite(speed_mps)):
        # At the top of a jump a foot is as slow as on a box, but it is falling.
        before, after = run.start - 1, run.stop
        if before >= 0 and after < len(t_s) and airborne[before] and airborne[after]:
            rise_mps, fall_mps = toe.velocity_mps[before, 2], -toe.velocity_mps[after, 2]
            falling = rise_mps + fall_mps > GRAVITY_MPS2 / 3 * (t_s[after] - t_s[before])
            airborne[run] = falling and min(rise_mps, fall_mps) > 0
    planted = ~airborne & (speed_mps < _STILL_MPS + 0.1 * pace_mps)
    for run in runs(~airborne):
        # The toes still push for a moment after their marker has gathered speed.
        airborne[run.stop : np.searchsorted(t_s, t_s[run.stop - 1] + _TOE_OFF_S, "right")] = False
    return FootTrajectory(heel.position_m, toe.position_m, planted, airborne)


def _forward(way_mps: Array, feet: Mapping[Side, FootTrajectory], rate_hz: float) -> Array:
    """The line of travel, in the sense in which the feet point; their own mean direction on the spot or sideways."""
    way = unit(np.where(length(way_mps)[:, None] > TRAVELLING_MPS, way_mps, np.nan))
    if not feet:
        return way
    pointing = [np.where(f.planted[:, None], (f.toe_m - f.heel_m)[:, :2], np.nan) for f in feet.values()]
    facing = unit(known_mean(np.stack([unit(_over_strides(foot, rate_hz)) for foot in pointing])))
    along = (way * facing).sum(axis=1, keepdims=True)
    return np.where(np.abs(along) > np.sqrt(0.5), way * np.sign(along), np.where(np.isnan(facing), way, facing))


def _over_strides(values: Array, rate_hz: float) -> Array:
    """A moving average of the known values, long enough to remove the sway of each step."""
    from scipy.ndimage import uniform_filter1d

    sums = np.stack([np.nan_to_num(values), np.isfinite(values)])
    for _ in range(2):
        sums = uniform_filter1d(sums, 2 * round(_STRIDE_S * rate_hz / 2) + 1, axis=1, mode="constant")
    return np.asarray(sums[0] / np.where(sums[1] > 1e-6, sums[1], np.nan))


def _height(t_s: Array, markers: list[Trajectory]) -> Array:
    if not markers:
        return np.full(len(t_s), np.nan)
    heights_m = np.stack([marker.position_m[:, 2] for marker in markers])
    # Each marker is moved to the common level first, so that losing one does not move the mean.
    above_m = known_mean((heights_m - known_mean(heights_m)).T)
    return known_mean(heights_m - above_m[:, None])
