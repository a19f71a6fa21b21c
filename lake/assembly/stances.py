"""Foot contacts from what is worn: insoles and IMUs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import GAITS
from kinelake.lake.recording import Imu, Insole, Recording, Segment, Side, Span, Stance
from kinelake.lake.signals import events
from kinelake.lake.signals.baseline import unloaded_level
from kinelake.lake.signals.contacts import contacts, is_whole
from kinelake.lake.signals.resampling import grid, resample, stretches

_ON_BW = 0.04
_LOADED_BW = 0.3
_EVENT_HZ = 100.0
_SHORTEST_S = 0.5
_JUMP_S = 5.0
# Each segment, and whether it has a gyroscope, from the most exact to the least.
_PREFERENCE: tuple[tuple[Segment, bool], ...] = (
    ("foot", True),
    ("insole_imu", True),
    ("shank", True),
    ("foot", False),
    ("insole_imu", False),
    ("shank", False),
    ("thigh", True),
)


def worn_stances(imus: Sequence[Imu], insoles: Sequence[Insole], side: Side, weight_n: float) -> list[Span]:
    """One foot's whole contacts, from its insole or else from the best placed IMU.

    Args:
        imus: The IMUs that may be used. Those on other legs, or whose axes are unknown, are passed over.
        insoles: The insoles that may be used.
        side: The foot.
        weight_n: The person's weight, which sets the thresholds for an insole.

    Returns:
        Each contact from initial contact to toe-off; none where no sensor can tell.
    """
    for insole in insoles:
        if insole.side == side and (found := [s.span for s in insole_stances(insole, weight_n) if s.valid]):
            return found
    return imu_stances(imus, side)


def stances_of(recording: Recording) -> tuple[Stance, ...]:
    """The stances of every insole, and each foot's as the IMUs estimate them."""
    measured = [imu for imu in recording.imus if imu.origin == "measured" and imu.clock.trusted]
    return (
        *(stance for insole in recording.insoles for stance in insole_stances(insole, recording.body.weight_n)),
        *(
            Stance("imu", side, *span)
            for side in ("left", "right", "unknown")
            if recording.trial.movement in GAITS
            for span in imu_stances(measured, side)
        ),
    )


def insole_stances(insole: Insole, weight_n: float) -> list[Stance]:
    """Load is counted from what the insole reads in swing, so that drift and tight laces are no contact."""
    t_s, on_n = insole.t_s, _ON_BW * weight_n
    at_s, level_n = unloaded_level(t_s, insole.force_n, 0.6 * weight_n)
    load_n = insole.force_n - np.interp(t_s, at_s, level_n) if len(at_s) else insole.force_n
    stances = []
    for span in contacts(t_s, load_n, on_n=on_n, loaded_n=_LOADED_BW * weight_n):
        first, last = t_s.searchsorted(span)
        peak_bw = float(np.fmax.reduce(insole.force_n[first : last + 1])) / weight_n
        reason = None if is_whole(span, t_s, load_n, on_n=on_n) else "cut_off"
        stances.append(Stance("insole", insole.side, *span, peak_bw, reason))
    return stances


def imu_stances(imus: Sequence[Imu], side: Side) -> list[Span]:
    """From the best sensor on that leg that finds any. Its axes must be known."""
    own = {imu.segment: imu for imu in reversed(imus) if imu.side == side and imu.frame == "segment"}
    for segment, with_gyroscope in _PREFERENCE:
        imu = own.get(segment)
        if imu and (imu.gyr_radps is not None) == with_gyroscope and (spans := _estimated(imu)):
            return spans
    return []


def _estimated(imu: Imu) -> list[Span]:
    """An accelerometer shows contacts by its forward and upward axes, so a missing one counts as zero."""
    if len(axes := imu.acc_axes) < 3:
        imu = replace(imu, acc_mps2=np.where([axis in axes for axis in "xyz"], imu.acc_mps2, 0))

    def part(rows: slice) -> Imu:
        gyr_radps = None if imu.gyr_radps is None else imu.gyr_radps[rows]
        return replace(imu, t_s=imu.t_s[rows], acc_mps2=imu.acc_mps2[rows], gyr_radps=gyr_radps)

    return [span for rows in stretches(imu.t_s, _JUMP_S) for span in _in_stretch(part(rows))]


def _in_stretch(imu: Imu) -> list[Span]:
    steps_s = np.diff(imu.t_s)
    if imu.t_s[-1] - imu.t_s[0] < _SHORTEST_S:
        return []
    even = imu.rate_hz >= 0.9 * _EVENT_HZ and steps_s.max() < 1.1 * steps_s.min()
    rate_hz = len(steps_s) / float(imu.t_s[-1] - imu.t_s[0]) if even else max(_EVENT_HZ, imu.rate_hz)

    def regular(values: Array) -> Array:
        return values if even else resample(imu.t_s, values, grid(imu.t_s[0], imu.t_s[-1], rate_hz))

    if imu.gyr_radps is None:
        used = regular(imu.acc_mps2)
        rows = events.by_acceleration(used, rate_hz, on_shank=imu.segment == "shank")
    else:
        used = regular(imu.gyr_radps[:, 1])
        if imu.segment == "shank":
            rows = events.by_shank_pitch(used, rate_hz)
        else:
            estimate = events.by_thigh_pitch if imu.segment == "thigh" else events.by_foot_pitch
            rows = estimate(used, regular(imu.acc_mps2), rate_hz)

    rows = rows[(rows[:, 0] > 0) & (rows[:, 1] > rows[:, 0] + 0.08 * rate_hz) & (rows[:, 1] < len(used) - 1)]
    # A gap in or next to a stance may hide the true event, or a whole step.
    unknown = np.flatnonzero(np.isnan(used.reshape(len(used), -1)[:, 0]))
    first, last = np.searchsorted(unknown, rows + np.array([-0.15, 0.15]) * rate_hz).T
    return list(map(Span._make, (imu.t_s[0] + rows[first == last] / rate_hz).tolist()))
