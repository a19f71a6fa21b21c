"""Turns each IMU into its segment's frame: in upright stance x forward, y left and z up."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import ON_THE_SPOT
from kinelake.lake.quality.reporting import about
from kinelake.lake.recording import Finding, Imu, Recording, Span, Wear
from kinelake.lake.signals.axes.exercise import exercise_axes, upright_times_s
from kinelake.lake.signals.axes.gait import gait_axes, is_rhythmic
from kinelake.lake.signals.axes.geometry import FEET, Axes, Excerpt, excerpt, turn, unit
from kinelake.lake.signals.wear import Period, periods_of_wear

# A site states axes to the nearest right angle, and a strap or a shoe slants the sensor by up to some 50° more.
_TURNED_DEG = 65.0
_STATED_LEFT = np.array([0.0, 1.0, 0.0])
# How long a worn sensor may be upright without sway. A standing foot does not sway, but is shifted now and then.
_UPRIGHT_S, _UPRIGHT_FOOT_S = 30.0, 120.0
# Axes that read less of gravity than this do not hold the vertical.
_VERTICAL_G = 0.6


class _Turn(NamedTuple):
    rotation: Array | None
    """From the axes that the signals are in to the segment's; None if that is unknown."""
    remarks: tuple[tuple[str, str], ...] = ()
    """Each finding's code and message."""


def in_segment_frames(recording: Recording) -> Recording:
    """The signals decide. Where they cannot, the site's stated axes do; failing both, the sensor's own are kept.

    A sensor that was taken off or strapped on anew gets axes for each period of wear, and is NaN between them. One that
    was never worn is left out.
    """
    movement = recording.trial.movement
    own = [imu for imu in recording.imus if imu.frame == "sensor"]
    if movement in ON_THE_SPOT:
        axes = _on_the_spot({imu: found for imu in own if (found := _excerpt(imu))}, movement)
        turned = {imu: _as_a_whole(imu, axes.get(imu)) for imu in own}
    else:
        turned = {imu: _by_period(imu, movement) for imu in own}
    imus = (turned[imu][0] if imu in turned else imu for imu in recording.imus)
    findings = (each for _, findings in turned.values() for each in findings)
    return replace(recording, imus=tuple(filter(None, imus)), findings=(*recording.findings, *findings))


def _by_period(imu: Imu, movement: str) -> tuple[Imu | None, list[Finding]]:
    def axes_in(rows: slice) -> Axes | None:
        return _in_gait(imu, found, movement) if (found := _excerpt(imu, rows)) else None

    def gait_axes_in(rows: slice) -> Axes | None:
        return _in_gait(imu, found, movement) if (found := _excerpt(imu, rows)) and is_rhythmic(found) else None

    upright_s = _UPRIGHT_FOOT_S if imu.segment in FEET else _UPRIGHT_S
    periods = periods_of_wear(_filled(imu), imu.rate_hz, gait_axes_in, upright_s=upright_s)
    if not periods:
        message = "it lay still throughout, stiller than a body can be, so it was not worn and is left out."
        return None, [about(imu, "not_worn", message)]
    if periods[0].rows == slice(0, len(imu.t_s)):
        return _as_a_whole(imu, axes_in(slice(None)))
    return _in_periods(imu, periods, [_turn(imu, axes_in(period.rows)) for period in periods])


def _as_a_whole(imu: Imu, axes: Axes | None) -> tuple[Imu | None, list[Finding]]:
    rotation, remarks = _turn(imu, axes)
    findings = [about(imu, code, message) for code, message in remarks]
    if rotation is None:
        return imu, findings
    gyr_radps = None if imu.gyr_radps is None else turn(imu.gyr_radps, rotation)
    signals = replace(imu, acc_mps2=turn(imu.acc_mps2, rotation), gyr_radps=gyr_radps)
    return replace(signals, frame="segment", to_segment=_after_stated(imu, rotation)), findings


def _in_periods(imu: Imu, periods: Sequence[Period], turns: Sequence[_Turn]) -> tuple[Imu | None, list[Finding]]:
    """A stream has one frame. So if any period's axes are known, a period whose axes are not is left unknown."""
    oriented = any(each.rotation is not None for each in turns)
    rotations = [each.rotation if oriented else np.eye(3) for each in turns]

    def turned(values: Array) -> Array:
        result = np.full_like(values, np.nan)
        for period, rotation in zip(periods, rotations, strict=True):
            if rotation is not None:
                result[period.rows] = turn(values[period.rows], rotation)
        return result

    spans = [Span(float(imu.t_s[rows.start]), float(imu.t_s[rows.stop - 1])) for rows, _ in periods]
    wear = tuple(Wear(*span, _after_stated(imu, each.rotation)) for span, each in zip(spans, turns, strict=True))
    longest = max(wear, key=lambda each: (each.to_segment is not None, each.end_s - each.start_s))
    result = replace(
        imu,
        acc_mps2=turned(imu.acc_mps2),
        gyr_radps=None if imu.gyr_radps is None else turned(imu.gyr_radps),
        frame="segment" if oriented else "sensor",
        to_segment=longest.to_segment if oriented else imu.to_segment,
        wear=wear,
    )
    remarks = (about(imu, *remark, span) for span, each in zip(spans, turns, strict=True) for remark in each.remarks)
    return result, [*_between(result, periods), *remarks]


def _between(imu: Imu, periods: Sequence[Period]) -> Iterator[Finding]:
    moves = {after.start_s for (_, after), period in zip(pairwise(imu.wear), periods[1:], strict=True) if period.moved}
    for span in imu.unworn:
        if span.end_s in moves:
            message = "it was turned or strapped on anew. Each period has its own axes, and the change is left unknown."
            yield about(imu, "sensor_moved", message, span)
        else:
            message = "it lay stiller than a body can be, so it was not worn. That time is left unknown."
            yield about(imu, "not_worn", message, span)


def _after_stated(imu: Imu, rotation: Array | None) -> Array | None:
    return rotation if rotation is None or imu.to_segment is None else rotation @ imu.to_segment


def _filled(imu: Imu) -> Array:
    """The acceleration, with zero along an axis that the sensor lacks."""
    return np.where(_measured(imu), imu.acc_mps2, 0) if imu.absent_axes else imu.acc_mps2


def _measured(imu: Imu) -> list[bool]:
    return [axis not in imu.absent_axes for axis in "xyz"]


def _excerpt(imu: Imu, rows: slice = slice(None)) -> Excerpt | None:
    """Without all three axes of acceleration, only turns that keep the missing ones apart can be made."""
    if not imu.absent_axes:
        gyr_radps = None if imu.gyr_radps is None else imu.gyr_radps[rows]
        return excerpt(imu.t_s[rows], imu.acc_mps2[rows], gyr_radps, imu.rate_hz)
    found = excerpt(imu.t_s[rows], np.where(_measured(imu), imu.acc_mps2[rows], 0), None, imu.rate_hz)
    return found if found and np.linalg.norm(found.acc.mean(axis=1)) > _VERTICAL_G * GRAVITY_MPS2 else None


def _in_gait(imu: Imu, signals: Excerpt, movement: str) -> Axes:
    return _up_alone(imu, signals) or gait_axes(signals, imu.segment, movement, stated=_stated(imu) == "all")


def _up_alone(imu: Imu, signals: Excerpt) -> Axes | None:
    """For a sensor that has no axis for forward: one with a single axis, or one that is stated to lack it."""
    up = unit(signals.acc.sum(axis=1))
    if len(imu.absent_axes) == 2:
        # It has no heading to tell, unless a gyroscope needs one.
        left = _STATED_LEFT if "y" in imu.absent_axes else np.array([1.0, 0.0, 0.0])
        return Axes(up, left, certain=True) if imu.gyr_radps is None else Axes(up)
    return Axes(up) if imu.absent_axes == "x" and _stated(imu) == "all" else None


def _on_the_spot(signals: Mapping[Imu, Excerpt], movement: str) -> dict[Imu, Axes]:
    """The sensor that best can tell when the person stands upright tells the others of its device."""
    order = ("thigh", "sacrum", "trunk", "shank", "foot", "insole_imu")
    upright_s: dict[str, Array] = {}
    for imu in sorted(signals, key=lambda imu: order.index(imu.segment)):
        if imu.clock.device not in upright_s:
            times_s = upright_times_s(signals[imu], imu.segment, movement)
            upright_s |= {} if times_s is None else {imu.clock.device: times_s}
    axes = {}
    for imu, found in signals.items():
        if alone := _up_alone(imu, found):
            axes[imu] = alone
        elif imu.clock.device in upright_s:
            axes[imu] = exercise_axes(found, imu.segment, movement, upright_s[imu.clock.device])
        elif (gravity := unit(found.acc.sum(axis=1)))[2] < -0.3:
            axes[imu] = Axes(gravity)  # No posture explains that, so stated axes are wrong.
    return axes


def _stated(imu: Imu) -> str | None:
    return None if imu.to_segment is None else imu.stated_axes


def _turn(imu: Imu, axes: Axes | None) -> _Turn:
    stated = _stated(imu)
    remarks = []
    if axes and stated and (off_deg := _disagreement_deg(axes, stated)) > _TURNED_DEG:
        message = f"it was worn about {off_deg:.0f}° from the axes that the site states. Those are not used."
        if axes.up[2] < -np.cos(np.radians(_TURNED_DEG)):
            message += (
                " If it is an iPhone or an Apple Watch, it was not turned: iOS negates acceleration, and its signals"
                " are now mirrored. Then put a minus before each acc column's name in the site file."
            )
        remarks.append(("sensor_turned", message))
        stated = None

    if axes and axes.left is not None and axes.certain:
        if len(imu.absent_axes) == 1 and stated != "all":
            message = (
                "its two axes are taken to point forward and up. If one points sideways, state `up` and `forward`."
            )
            remarks.append(("axes_assumed", message))
        return _Turn(axes.rotation(axes.left), tuple(remarks))
    if stated == "all":
        if axes is None:
            return _Turn(np.eye(3))
        return _Turn(axes.rotation(_STATED_LEFT if axes.left is None else np.copysign(1, axes.left[1]) * axes.left))
    message = "its signals do not tell which way it faces, so its axes stay unknown. State them in the site file."
    return _Turn(None, (*remarks, ("axes_unknown", message)))


def _disagreement_deg(axes: Axes, stated: str) -> float:
    """The larger of the angles to the stated up and left, as far as each is both stated and known."""
    cosines = [axes.up[2]]
    if stated == "all" and axes.left is not None:
        cosines.append(axes.left[1] if axes.certain else abs(axes.left[1]))
    return float(np.degrees(np.arccos(np.clip(min(cosines), -1, 1))))
