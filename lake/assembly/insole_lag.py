"""Takes out an insole's lag, which its own gyroscope shows against that of the IMU on the same foot."""

from dataclasses import replace

import numpy as np

from kinelake.lake.assembly.alignment import FITTED_TO_FORCE
from kinelake.lake.assembly.streams import combine, retimed, with_findings
from kinelake.lake.quality.checks import set_apart
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Clock, Imu, Recording, placement_name
from kinelake.lake.signals.matching import Pair, Signal, find_lag

# Well under half a step, so that the match cannot slip to another.
REACH_S = 0.15
_TURNING_RADPS = 1.0
_STEPPING_S = 1.0


def without_insole_lag(recording: Recording) -> Recording:
    """An insole and its IMU shift together. One that contradicts the foot's IMU is set apart from the other streams."""
    imus = {imu.name: imu for imu in recording.imus}
    for own in recording.imus:
        if own.segment == "insole_imu" and (foot := imus.get(placement_name("foot", own.side))):
            recording = _corrected(recording, own, foot)
    return recording


def _corrected(recording: Recording, own: Imu, foot: Imu) -> Recording:
    if own.gyr_radps is None or foot.gyr_radps is None:
        return recording
    insole = placement_name("insole", own.side)

    def unknown(cause: str) -> Recording:
        message = f"{insole}: its lag is left as it is, because {cause}."
        return with_findings(recording, finding("insole_lag_unknown", message, stream=insole))

    if not combine(own.clock, foot.clock):
        return unknown(f"it cannot be compared with {foot.name}")
    turning_s = np.count_nonzero((np.abs(own.gyr_radps) > _TURNING_RADPS).any(axis=1)) / own.rate_hz
    pair = Pair(Signal(foot.t_s, foot.gyr_radps), Signal(own.t_s, own.gyr_radps))
    match = find_lag([pair], REACH_S) if turning_s else None
    if match is None or (not match.sure and turning_s < _STEPPING_S):
        return unknown("the foot turns too little to show it")
    if not match.sure:
        message = (
            f"{insole}: its gyroscope does not match {foot.name}'s at any steady lag within {1000 * REACH_S:.0f} ms, "
            "so it is not combined with the other streams. Check that both were on this foot and on one clock."
        )
        recording = retimed(recording, {own.name, insole}, lambda clock: set_apart(clock, insole))
        return with_findings(recording, finding("insole_mismatch", message, stream=insole))

    def matched(clock: Clock) -> Clock:
        fitted = [each.method for each in (clock, foot.clock) if each.method in FITTED_TO_FORCE]
        before = 1.0 if clock.confidence is None else clock.confidence
        return replace(
            clock, method=fitted[0] if fitted else "angular_velocity", confidence=min(before, match.confidence)
        )

    return retimed(recording, {own.name, insole}, matched, match.offset_at(0.0), match.drift)
