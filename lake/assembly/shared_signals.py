"""What two devices may both have recorded, by which their clocks can be compared."""

from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

import numpy as np

from kinelake.lake.assembly.stances import imu_stances
from kinelake.lake.assembly.streams import AnyStream
from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import OTHER_SIDE, Force, Imu, Insole, Side, Span
from kinelake.lake.signals.contacts import contacts, is_whole
from kinelake.lake.signals.matching import Match, Pair, Signal, find_offset
from kinelake.lake.signals.resampling import grid, resample, stretches

CONTACT_DETAIL = 0.3
"""A stride has only two events, so a rival must fit about twice as badly to be ruled out."""
# Above this a foot counts as loaded. What the force does beyond it differs too much between insoles and plates.
_LOADED_BW = 0.3
_STRIDE_CONTACT_N = 50.0

Streams = Sequence[AnyStream]
Parts = Mapping[tuple[str, Side], Signal]
"""Signals by the part of the body that they are of."""


def same_parts(fixed: Parts, moving: Parts) -> list[Pair]:
    return [Pair(fixed[key], signal) for key, signal in moving.items() if key in fixed]


def match_parts(fixed: Parts, moving: Parts, detail: float = 1.0) -> Match | None:
    """Swapped feet match half a stride off, and badly. Crossing the sides finds the truth, for the checks to see."""
    if not (straight := same_parts(fixed, moving)):
        return None
    match = find_offset(straight, detail=detail)
    crossed = [Pair(fixed[key], s) for (part, side), s in moving.items() if (key := (part, OTHER_SIDE[side])) in fixed]
    if match and not match.sure and crossed:
        other = find_offset(crossed, detail=detail)
        if other and other.sure and other.mismatch < match.mismatch / 2:
            return other
    return match


def gyroscopes(streams: Streams) -> Parts:
    """By rigid body, the most active first. An insole's IMU stands for the foot where that has none."""
    order = ("foot", "insole_imu", "shank", "thigh", "sacrum", "trunk")
    parts: dict[tuple[str, Side], Signal] = {}
    for imu in sorted((s for s in streams if isinstance(s, Imu)), key=lambda imu: order.index(imu.segment)):
        if imu.gyr_radps is not None:
            part = "foot" if imu.segment == "insole_imu" else imu.segment
            parts.setdefault((part, imu.side), Signal(imu.t_s, imu.gyr_radps))
    return parts


def loads(streams: Streams, weight_n: float) -> Parts:
    """From 0 while a foot is in the air to 1 while it is loaded."""
    parts: dict[tuple[str, Side], Signal] = {}
    for side in get_args(Side):
        if measured := next(_vertical_forces(streams, side), None):
            t_s, force_n = measured
            parts["foot", side] = Signal(t_s, np.clip(force_n / (_LOADED_BW * weight_n), 0, 1)[:, None])
        elif stances := imu_stances([s for s in streams if isinstance(s, Imu)], side):
            parts["foot", side] = _boxes(stances)
    return parts


def on_either_foot(feet: Parts) -> Parts:
    """What one belt under both feet shows. A single foot will not do: its match could slip by a step, to the other."""
    if not feet.keys() >= {("foot", "left"), ("foot", "right")}:
        return feet
    left, right = feet["foot", "left"], feet["foot", "right"]
    return {("foot", "both"): Signal(left.t_s, np.maximum(left.values, resample(*right, left.t_s)))}


def _boxes(stances: Sequence[Span]) -> Signal:
    """Load that takes a typical time to build and to fade; unknown where a step may have been missed."""
    start_s, end_s = np.array(stances).T
    t_s = np.concatenate([grid(start_s[bout][0] - 0.1, end_s[bout][-1] + 0.1, 200) for bout in stretches(start_s, 10)])
    lasts_s = end_s - start_s
    corners_s = np.column_stack([start_s, start_s + 0.05 * lasts_s, end_s - 0.1 * lasts_s, end_s]).ravel()
    load = np.interp(t_s, corners_s, np.tile([0, 1, 1, 0], len(stances)))
    for before in np.flatnonzero(start_s[1:] - end_s[:-1] > 0.8):
        load[slice(*np.searchsorted(t_s, (end_s[before] + 0.1, start_s[before + 1] - 0.1)))] = np.nan
    return Signal(t_s, load[:, None])


def foot_contacts(streams: Streams, side: Side, weight_n: float) -> list[Span]:
    """Of the IMUs the shank's comes first, as in the paper."""
    for t_s, force_n in _vertical_forces(streams, side):
        spans = contacts(t_s, force_n, on_n=_STRIDE_CONTACT_N, loaded_n=0.5 * weight_n)
        return [span for span in spans if is_whole(span, t_s, force_n, on_n=_STRIDE_CONTACT_N)]
    imus = [stream for stream in streams if isinstance(stream, Imu)]
    return imu_stances([imu for imu in imus if imu.segment == "shank"], side) or imu_stances(imus, side)


def _vertical_forces(streams: Streams, side: Side) -> Iterator[tuple[Array, Array]]:
    """Insoles first, since plates miss the steps that land beside them."""
    insoles = [(s.t_s, s.force_n) for s in streams if isinstance(s, Insole) and s.side == side]
    plates = [(s.t_s, s.force_n[:, 2]) for s in streams if isinstance(s, Force) and s.side == side]
    return ((t_s, force_n) for t_s, force_n in (*insoles, *plates) if np.isfinite(force_n).any())
