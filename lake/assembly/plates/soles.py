"""Which feet stand on a plate, judged by the outline of their soles and by the centre of pressure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from kinelake.lake.assembly.markers.motion import FootTrajectory, MarkerMotion, known_mean, leftward, unit
from kinelake.lake.assembly.plates.zero import ZeroedPlate
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.recording import Body, Side, Span
from kinelake.lake.signals.contacts import rows_at, rows_in
from kinelake.lake.signals.rigid import length

# The part of a sole that bears load: (share of the length from the heel marker, metres to the left).
_OUTLINE = np.array([(0.07, 0), (0.17, 0.025), (0.7, 0.04), (1, 0), (0.7, -0.04), (0.17, -0.025)])
_HEEL, _TIP = 0, 3
_LENGTH_PER_HEIGHT = 0.15
_USUAL_HEIGHT_M = 1.75
_LENGTH_PER_BALL = 1.4
_SEAM_M = 0.006
# The centre of pressure is a moment divided by the load, so it is rough under a light one.
_ROUGH_COP_BW, _FINE_COP_BW = 0.1, 0.25
_OUTLINE_ERROR_M = 0.035
_COP_CLEARANCE_M = 0.04
_UNDER_FOOT_M = 0.07
_NEAR_FOOT_M = 0.15
_BRIEF_S = 0.035


@dataclass(frozen=True, eq=False)
class Soles:
    motion: MarkerMotion
    outlines_m: Mapping[Side, Array]
    """(n, points, 2), seen from above."""
    weight_n: float
    _distances_m: dict[ZeroedPlate, Array] = field(default_factory=dict)

    @staticmethod
    def of(motion: MarkerMotion, body: Body) -> "Soles":
        length_m = _LENGTH_PER_HEIGHT * (body.height_m or _USUAL_HEIGHT_M)
        return Soles(motion, {side: _outline(foot, length_m) for side, foot in motion.feet.items()}, body.weight_n)

    def standing_on(self, reading: ZeroedPlate, span: Span) -> set[Side]:
        """Empty where the markers cannot tell, or the load is not a foot's."""
        rows = rows_in(self.motion.t_s, span)
        if reading not in self._distances_m:
            self._distances_m[reading] = self._distances_from_pressure(reading)
        distances_m = self._distances_m[reading][:, rows]
        nearest_m = distances_m.min(axis=0)
        judged = np.isfinite(nearest_m)
        feet = {
            side
            for side, distance_m in zip(self.outlines_m, distances_m, strict=True)
            if self._lasts((distance_m == nearest_m) & (distance_m < _NEAR_FOOT_M), judged)
        }
        if (corners_m := reading.plate.corners_m) is not None:
            feet |= {side for side in self.outlines_m if _inside(self._prints(side, rows), corners_m, 0).any()}
        elif len(distances_m) == 2 and feet:
            # Two feet on one plate pull the centre of pressure out from under either, or hold it midway.
            both = np.isfinite(distances_m).all(axis=0)
            between = (nearest_m > _UNDER_FOOT_M) | (distances_m.max(axis=0) < nearest_m + 0.02)
            load_n = reading.load_n[rows_at(reading.plate.t_s, self.motion.t_s[rows])]
            if self._lasts(both & between & (load_n > _FINE_COP_BW * self.weight_n), judged):
                feet = set(self.outlines_m)
        if len(feet) == 1 and judged.any() and np.median(nearest_m[judged]) > _NEAR_FOOT_M:
            return set()
        return feet

    def overhangs(self, side: Side, span: Span, reading: ZeroedPlate, plates_m: Sequence[Array]) -> bool | None:
        """Whether part of the sole lies off all those plates; None if the foot was not seen planted.

        The outline is a guess, so a little of it may cross the edge if the pressure on `reading` keeps well clear.
        """
        prints_m = self._prints(side, rows_in(self.motion.t_s, span))
        if not len(prints_m):
            return None
        if np.any([_inside(prints_m, corners_m, _SEAM_M) for corners_m in plates_m], axis=0).all():
            return False
        plate, rows = reading.plate, rows_in(reading.plate.t_s, span)
        if plate.cop_m is None or plate.corners_m is None:
            return True
        cop_m = plate.cop_m[rows][reading.load_n[rows] > _FINE_COP_BW * self.weight_n, :2]
        clear = len(cop_m) and _inside(cop_m, plate.corners_m, -_COP_CLEARANCE_M).all()
        return not (clear and _inside(prints_m, plate.corners_m, _OUTLINE_ERROR_M).all())

    def _prints(self, side: Side, rows: slice) -> Array:
        return np.asarray(self.outlines_m[side][rows][self.motion.feet[side].planted[rows]].reshape(-1, 2))

    def _distances_from_pressure(self, reading: ZeroedPlate) -> Array:
        """(feet, samples): to the midline of each sole; infinite for a foot in the air, and under a light load."""
        at = rows_at(reading.plate.t_s, self.motion.t_s)
        distances_m = np.full((len(self.outlines_m), len(at)), np.inf)
        if reading.plate.cop_m is None:
            return distances_m
        cop_m = np.asfortranarray(reading.plate.cop_m[at, :2])
        firm = reading.load_n[at] > _ROUGH_COP_BW * self.weight_n
        for distance_m, (side, outline_m) in zip(distances_m, self.outlines_m.items(), strict=True):
            heel_m, midline_m = outline_m[:, _HEEL], outline_m[:, _TIP] - outline_m[:, _HEEL]
            share = np.clip(((cop_m - heel_m) * midline_m).sum(axis=1) / (midline_m**2).sum(axis=1), 0, 1)
            apart_m = length(cop_m - heel_m - share[:, None] * midline_m)
            usable = firm & np.isfinite(apart_m) & ~self.motion.feet[side].airborne
            distance_m[usable] = apart_m[usable]
        return distances_m

    def _lasts(self, mask: Mask, judged: Mask) -> bool:
        step_s = (self.motion.t_s[-1] - self.motion.t_s[0]) / (len(self.motion.t_s) - 1)
        return bool(mask.sum() > min(_BRIEF_S / step_s, judged.sum() / 2))


def _outline(foot: FootTrajectory, usual_length_m: float) -> Array:
    """Labs put the toe marker anywhere from the ball of the foot to its tip, so the person's height sets the length."""
    along = foot.toe_m - foot.heel_m
    marked_m = float(known_mean(length(along)))
    length_m = np.clip(usual_length_m, marked_m, _LENGTH_PER_BALL * marked_m)
    ahead, left = unit(along)[:, :2] * length_m, np.asfortranarray(leftward(unit(along[:, :2])))
    return np.stack([(foot.heel_m[:, :2] + share * ahead + aside_m * left).T for share, aside_m in _OUTLINE], axis=1).T


def _inside(points_m: Array, corners_m: Array, slack_m: float) -> Mask:
    inward, offsets_m = _edges(tuple(corners_m[:, :2].flat))
    return np.asarray((inward @ points_m.T >= offsets_m[:, None] - slack_m).all(axis=0))


@lru_cache(maxsize=64)
def _edges(corners_m: tuple[float, ...]) -> tuple[Array, Array]:
    """Each edge's inward normal, and how far along that the edge lies."""
    corners = np.reshape(corners_m, (-1, 2))
    x, y = (corners - corners.mean(axis=0)).T
    corners = corners[np.argsort(np.arctan2(y, x))]
    inward = leftward(unit(np.roll(corners, -1, axis=0) - corners))
    return inward, (inward * corners).sum(axis=1)
