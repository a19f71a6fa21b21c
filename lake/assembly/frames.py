"""Turns each IMU into its segment's frame: in upright stance x forward, y left and z up."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import ON_THE_SPOT
from kinelake.lake.quality.reporting import about
from kinelake.lake.recording import Finding, Imu, Recording
from kinelake.lake.signals.axes.exercise import exercise_axes, upright_times_s
from kinelake.lake.signals.axes.gait import gait_axes
from kinelake.lake.signals.axes.geometry import Axes, Excerpt, excerpt, turn, unit

# A site states axes to the nearest right angle, and a strap or a shoe slants the sensor by up to some 50° more.
_TURNED_DEG = 65.0
_STATED_LEFT = np.array([0.0, 1.0, 0.0])


def in_segment_frames(recording: Recording) -> Recording:
    """The signals decide. Where they cannot, the site's stated axes do; failing both, the sensor's own are kept."""
    signals = {
        imu: found
        for imu in recording.imus
        if imu.frame == "sensor" and (found := excerpt(imu.t_s, imu.acc_mps2, imu.gyr_radps, imu.rate_hz))
    }
    movement = recording.trial.movement
    axes = _on_the_spot(signals, movement) if movement in ON_THE_SPOT else _in_gait(signals, movement)
    turned = [_turned(imu, axes.get(imu)) if imu.frame == "sensor" else (imu, []) for imu in recording.imus]
    findings = (fault for _, faults in turned for fault in faults)
    return replace(recording, imus=tuple(imu for imu, _ in turned), findings=(*recording.findings, *findings))


def _in_gait(signals: Mapping[Imu, Excerpt], movement: str) -> dict[Imu, Axes]:
    return {
        imu: gait_axes(found, imu.segment, movement, stated=_stated(imu) == "all") for imu, found in signals.items()
    }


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
        if imu.clock.device in upright_s:
            axes[imu] = exercise_axes(found, imu.segment, movement, upright_s[imu.clock.device])
        elif (gravity := unit(found.acc.sum(axis=1)))[2] < -0.3:
            axes[imu] = Axes(gravity)  # No posture explains that, so stated axes are wrong.
    return axes


def _stated(imu: Imu) -> str | None:
    return None if imu.to_segment is None else imu.stated_axes


def _turned(imu: Imu, axes: Axes | None) -> tuple[Imu, list[Finding]]:
    stated = _stated(imu)
    findings = []
    if axes and stated and (off_deg := _disagreement_deg(axes, stated)) > _TURNED_DEG:
        message = f"it was worn about {off_deg:.0f}° from the axes that the site states. Those are not used."
        findings.append(about(imu, "sensor_turned", message))
        stated = None

    if axes and axes.left is not None and axes.certain:
        return _rotated(imu, axes.rotation(axes.left)), findings
    if stated == "all":
        if axes is None:
            return replace(imu, frame="segment"), findings
        left = _STATED_LEFT if axes.left is None else np.copysign(1, axes.left[1]) * axes.left
        return _rotated(imu, axes.rotation(left)), findings
    message = (
        "this trial's signals do not tell which way it faces, so it keeps its own axes. State them in the site file."
    )
    return imu, [*findings, about(imu, "axes_unknown", message)]


def _disagreement_deg(axes: Axes, stated: str) -> float:
    """The larger of the angles to the stated up and left, as far as each is both stated and known."""
    cosines = [axes.up[2]]
    if stated == "all" and axes.left is not None:
        cosines.append(axes.left[1] if axes.certain else abs(axes.left[1]))
    return float(np.degrees(np.arccos(np.clip(min(cosines), -1, 1))))


def _rotated(imu: Imu, rotation: Array) -> Imu:
    return replace(
        imu,
        acc_mps2=turn(imu.acc_mps2, rotation),
        gyr_radps=None if imu.gyr_radps is None else turn(imu.gyr_radps, rotation),
        frame="segment",
        to_segment=rotation if imu.to_segment is None else rotation @ imu.to_segment,
    )
