"""A sensor's axes in movements on the spot, which leave upright stance and come back to it."""

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Segment
from kinelake.lake.signals.axes.geometry import FEET, TORSO, Axes, Excerpt, cross, main_direction, size, unit

# Slower changes of height cannot be told from a sensor's errors.
_SLOWEST_HZ = 0.15
_LOWERED_M = 0.08
_LEAST_PITCH_RAD = np.radians(20)
_ONE_SIDED = 0.45
_START_S = 0.3
_RESTING = 0.5
_SAME_POSTURE = np.cos(np.radians(8))


def upright_times_s(signals: Excerpt, segment: Segment, movement: str) -> Array | None:
    """When the person stands at rest, if this sensor can tell that from sitting, or from the bottom of a squat."""
    unrest = signals.mean_over(signals.unrest(), _START_S)
    resting = unrest <= np.quantile(unrest, 0.3) + 0.1
    height_m = _height_m(signals)
    low_m, high_m = np.quantile(height_m[resting], (0.05, 0.95))
    rises = segment in (*TORSO, "thigh") and high_m - low_m > _LOWERED_M
    if movement != "sit_to_stand" and unrest[0] < _RESTING and not (rises and movement == "squat"):
        # Nobody begins a jump or a squat crouched and at rest.
        start = unit(signals.acc[:, : max(1, round(_START_S * signals.rate_hz))].sum(axis=1))
        alike = start @ signals.acc >= _SAME_POSTURE * size(signals.acc)
        return signals.t_s[alike & (unrest < _RESTING)] if (alike & (unrest < _RESTING)).any() else None
    return signals.t_s[resting & (height_m > (low_m + high_m) / 2)] if rises else None


def exercise_axes(signals: Excerpt, segment: Segment, movement: str, upright_s: Array) -> Axes:
    """Bending the legs tilts a thigh backwards, and every other segment forwards."""
    rows = np.minimum(np.searchsorted(signals.t_s, upright_s), len(signals.t_s) - 1)
    up = unit(np.median(signals.acc[:, rows], axis=1))
    # Feet stay flat unless they jump, and in a seat only the thighs are sure to be tilted one way.
    telling = {"jump": True, "squat": segment not in FEET, "sit_to_stand": segment == "thigh"}
    if not telling.get(movement):
        return Axes(up)
    if signals.gyr is not None:
        left = main_direction(signals.gyr, up)
        turned = (left @ signals.gyr).cumsum() / signals.rate_hz
        pitch_rad = turned - np.interp(signals.t_s, signals.t_s[rows], turned[rows])
    else:
        # Only a sensor that is nearly at rest shows its tilt by gravity.
        calm = signals.mean_over(signals.unrest(), 0.3) < 1
        if not calm.any():
            return Axes(up)
        left = cross(up, main_direction(signals.acc[:, calm], up))
        backward, upward = (signals.mean_over(axis @ signals.acc, 0.3)[calm] for axis in (cross(up, left), up))
        pitch_rad = np.arctan2(backward, upward)
    if np.abs(pitch_rad).max() < _LEAST_PITCH_RAD:
        return Axes(up)
    evidence = float(pitch_rad @ np.abs(pitch_rad) / (pitch_rad @ pitch_rad)) * (-1 if segment == "thigh" else 1)
    return Axes(up, left if evidence > 0 else -left, abs(evidence) > _ONE_SIDED)


def _height_m(signals: Excerpt) -> Array:
    """The size of the acceleration, integrated twice: whatever the tilt, its changes are mostly vertical."""
    lift = size(signals.acc)
    count = 2 * len(lift)
    hz = np.fft.rfftfreq(count, 1 / signals.rate_hz)
    # Padded with rest, so that the end does not wrap round to the start.
    spectrum = np.fft.rfft(lift - np.median(lift), count)
    return np.fft.irfft(-spectrum * hz**2 / (hz**4 + _SLOWEST_HZ**4) / (2 * np.pi) ** 2, count)[: len(lift)]
