"""A plate's reading without its zero offset, and the level at which it tells a foot from its own noise."""

from dataclasses import dataclass, replace

import numpy as np

from kinelake.lake.assembly.markers.motion import MarkerMotion
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.capture import GAITS, Capture, Plate
from kinelake.lake.signals.contacts import rows_at
from kinelake.lake.signals.runs import runs

ON_N = 20.0

_MEDIAN_S = 0.01
_BLOCK_S = 4.0
_QUIET_N = 40.0
# In a clip of one stance, the first and last newtons of the load would pass for an offset.
_SHORTEST_QUIET_S = 0.15
# A higher level is a load. With no whole step on top of it, even a lower one may be somebody standing.
_LARGEST_OFFSET_BW, _IDLE_OFFSET_BW = 0.3, 0.1
_STEP_BW = 0.8
_NOISE_SDS = 4
_REACH_M = 0.25


@dataclass(frozen=True, eq=False)
class ZeroedPlate:
    plate: Plate
    load_n: Array
    """The vertical force through a short median, which removes noise and leaves the edge of a landing in its place."""
    on_n: float
    offset_n: float
    """The largest vertical offset that was removed."""


def zeroed(plate: Plate, capture: Capture, motion: MarkerMotion | None) -> ZeroedPlate:
    """The offset is the level of the unloaded plate, found every few seconds so that it follows drift."""
    from scipy.ndimage import median_filter

    t_s, weight_n = plate.t_s, capture.body.weight_n
    load_n = np.full(len(t_s), np.nan)
    for run in runs(np.isfinite(plate.force_n[:, 2])):
        load_n[run] = median_filter(plate.force_n[run, 2].astype(float), 2 * int(_MEDIAN_S * plate.rate_hz / 2) + 1)
    free = ~_may_be_rested_on(plate, load_n, capture, motion) & np.isfinite(load_n)
    times_s, levels_n, noises_n = [], [], []
    # Only gait unloads a plate every few seconds. In a jump, the lowest load of a block may be a countermovement.
    blocks = round((t_s[-1] - t_s[0]) / _BLOCK_S) if capture.trial.movement in GAITS else 1
    for block in np.array_split(np.arange(len(t_s)), max(1, blocks)):
        rows = block[free[block]]
        rows = rows[_lowest_plateau(load_n[rows])]
        if len(rows) >= max(3, _SHORTEST_QUIET_S * plate.rate_hz):
            level_n = np.median(plate.force_n[rows], axis=0)
            stepped_on = np.nanmax(load_n[block]) - level_n[2] > _STEP_BW * weight_n
            if abs(level_n[2]) < (_LARGEST_OFFSET_BW if stepped_on or level_n[2] < 0 else _IDLE_OFFSET_BW) * weight_n:
                times_s.append(t_s[rows].mean())
                levels_n.append(np.nan_to_num(level_n))
                # From below, because the edges of contacts widen the upper side. 16 % of noise lies under -1 SD.
                noises_n.append(level_n[2] - np.percentile(load_n[rows], 16))
    if not times_s:
        return ZeroedPlate(plate, load_n, ON_N, 0.0)
    offset_n = np.column_stack([np.interp(t_s, times_s, axis) for axis in np.transpose(levels_n)])
    return ZeroedPlate(
        replace(plate, force_n=plate.force_n - offset_n),
        load_n - offset_n[:, 2],
        max(ON_N, _NOISE_SDS * float(np.median(noises_n))),
        float(max((level[2] for level in levels_n), key=abs)),
    )


def _lowest_plateau(load_n: Array) -> Mask:
    if not len(load_n):
        return np.zeros(0, bool)
    level_n = np.percentile(load_n, 2, method="lower")
    for _ in range(3):
        level_n = np.median(load_n[load_n <= level_n + _QUIET_N])
    return np.asarray(load_n <= level_n + _QUIET_N)


def _may_be_rested_on(plate: Plate, load_n: Array, capture: Capture, motion: MarkerMotion | None) -> Mask:
    """The light, steady load of a sitter's foot looks just like an offset, and must not be taken for one."""
    loaded = load_n > _IDLE_OFFSET_BW * capture.body.weight_n
    if capture.trial.movement in (*GAITS, "jump") or not loaded.any():
        return np.zeros(len(load_n), bool)
    away = np.zeros(len(load_n), bool)
    if motion is not None and len(motion.feet) == 2 and plate.cop_m is not None:
        stood_at_m = np.median(plate.cop_m[loaded, :2], axis=0)
        distances_m = [np.linalg.norm(f.toe_m[:, :2] - stood_at_m, axis=1) for f in motion.feet.values()]
        away = (np.min(distances_m, axis=0) > _REACH_M)[rows_at(motion.t_s, plate.t_s)]
    return ~away & (load_n > 0)
