"""When a seat bears weight, so that the feet's forces do not add up to the total."""

import numpy as np

from kinelake.lake.assembly.markers.motion import MarkerMotion
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.signals.contacts import rows_at
from kinelake.lake.signals.runs import runs

_RELIEVED_BW = 0.6
_BORNE_BW = 0.95
_STILL_MPS = 0.1
_SHORTEST_S = 0.1
_ABOVE_SEAT_M = 0.05


def seated(t_s: Array, total_bw: Array, motion: MarkerMotion | None, *, expected: bool) -> Mask | None:
    """None if there is no seat. `total_bw` is the feet's vertical force; `expected` says that the movement has one.

    A body whose feet bear little of its weight is either falling or sitting, and the pelvis tells which. It is then
    seated whenever it is as low again. Without markers, any dip of the total counts until the feet bear all again.
    """
    if motion is None or np.isnan(motion.pelvis_height_m).all():
        return _dips(total_bw) if expected else None
    at = rows_at(motion.t_s, t_s)
    height_m = motion.pelvis_height_m[at]
    still = np.abs(np.gradient(motion.pelvis_height_m, motion.t_s))[at] < _STILL_MPS
    sits = [run for run in runs(still & (total_bw < _RELIEVED_BW)) if t_s[run.stop - 1] - t_s[run.start] >= _SHORTEST_S]
    if not sits and not expected:
        return None
    seat_m = np.median([height_m[run].mean() for run in sits]) if sits else np.nanmin(motion.pelvis_height_m)
    return np.asarray(~(height_m > seat_m + _ABOVE_SEAT_M))


def _dips(total_bw: Array) -> Mask:
    mask = np.zeros(len(total_bw), bool)
    for run in runs(~(total_bw > _BORNE_BW)):
        mask[run] = not (total_bw[run] > _RELIEVED_BW).all()
    return mask
