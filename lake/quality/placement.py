"""Sensors that do not move as their stated segment does in gait."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import GAITS
from kinelake.lake.quality.reporting import about
from kinelake.lake.recording import Finding, Recording, Segment
from kinelake.lake.signals.axes.gait import gait_axes, in_motion, is_rhythmic
from kinelake.lake.signals.axes.geometry import Excerpt, excerpt, main_direction, size, skew, unit

_SHORTEST_S = 2.5
_ALIKE: Mapping[Segment, Segment] = {"trunk": "sacrum"}


class _Motion(NamedTuple):
    """How a sensor moves, whichever way it is turned. What needs a gyroscope is NaN without one."""

    vigour_g: float
    """The mean size of the acceleration."""
    surge_mps: float
    """How much the forward speed varies, over the root of `vigour_g` less 0.95, which takes out most of the pace."""
    swing_deg: float
    """The range of pitch, over the root of `vigour_g`."""
    skew: float
    """Of the rate of pitch, in size: a walker's shank swings far faster than it rolls over the foot."""
    unrest: float
    """The angular speed in its quietest seventh, over the RMS rate of pitch: a walker's foot rests."""


# The least and the most in walking, then in running, for healthy people at 0.6 to 5.5 m/s, with a margin.
_USUAL: Mapping[Segment, tuple[tuple[_Motion, _Motion], ...]] = {
    "foot": (
        (_Motion(1.1, 0.4, 45, 0.0, 0.0), _Motion(3.8, 2.5, 110, 0.65, 0.62)),
        (_Motion(1.8, 0.9, 46, 0.0, 0.18), _Motion(9.0, 2.5, 110, 1.0, 0.95)),
    ),
    "shank": (
        (_Motion(0.9, 0.62, 35, 0.5, 0.2), _Motion(2.6, 3.0, 100, 3.0, 0.61)),
        (_Motion(1.4, 0.78, 49, 0.1, 0.3), _Motion(9.0, 2.5, 100, 1.1, 0.88)),
    ),
    "thigh": (
        (_Motion(0.9, 0.35, 18, 0.0, 0.47), _Motion(2.4, 1.8, 70, 1.6, 1.2)),
        (_Motion(1.15, 0.45, 28, 0.0, 0.42), _Motion(9.0, 1.25, 65, 0.75, 1.25)),
    ),
    "sacrum": ((_Motion(0.9, 0.0, 0, 0.0, 0.35), _Motion(2.2, 1.0, 26, 9.0, 9.0)),),
}


def misplaced(recording: Recording) -> Iterator[Finding]:
    """Only a sensor that moves as another segment usually does is reported: an unusual gait is like none of them."""
    movement = recording.trial.movement
    for imu in recording.imus:
        # Acceleration alone tells too little to trust unless the trial is known to be gait.
        if imu.segment == "insole_imu" or movement not in (GAITS if imu.gyr_radps is None else (*GAITS, "other")):
            continue
        found = excerpt(imu.t_s, imu.acc_mps2, imu.gyr_radps, imu.rate_hz)
        moving = in_motion(found) if found else None
        if moving is None or len(moving.t_s) < _SHORTEST_S * moving.rate_hz:
            continue
        motion = _motion(moving)
        fitting = [part for part, usual in _USUAL.items() if any(_within(motion, *limits) for limits in usual)]
        if _ALIKE.get(imu.segment, imu.segment) in fitting or not is_rhythmic(moving):
            continue
        # Shaking or swinging may fit by its size, but shows no forward direction, as that segment's gait does.
        if fitting := [part for part in fitting if gait_axes(moving, part, movement).certain]:
            message = (
                f"in gait it moves like a sensor on the {' or the '.join(fitting)}, not on the {imu.segment}. "
                "Check its placement: a wrong one gives wrong forces."
            )
            yield about(imu, "wrong_segment", message)


def _within(motion: _Motion, least: _Motion, most: _Motion) -> bool:
    return not any(value < low or value > high for value, low, high in zip(motion, least, most, strict=True))


def _motion(moving: Excerpt) -> _Motion:
    up, vigour_g = unit(moving.acc.sum(axis=1)), float(size(moving.acc).mean()) / GRAVITY_MPS2
    velocity = np.array([moving.integral(axis) for axis in moving.acc])
    surge_mps = float((main_direction(velocity, up) @ velocity).std()) / max(vigour_g - 0.95, 0.01) ** 0.5
    if moving.gyr is None:
        return _Motion(vigour_g, surge_mps, np.nan, np.nan, np.nan)
    pitch = main_direction(moving.gyr, up) @ moving.gyr
    angle, speed = np.sort(moving.integral(pitch)), np.sort(moving.mean_over(size(moving.gyr), 0.06))
    swing_rad = angle[int(0.97 * len(angle))] - angle[int(0.03 * len(angle))]
    unrest = speed[int(0.15 * len(speed))] / (np.sqrt(pitch @ pitch / len(pitch)) or 1.0)
    return _Motion(vigour_g, surge_mps, np.degrees(swing_rad) / vigour_g**0.5, abs(skew(pitch)), unrest)
