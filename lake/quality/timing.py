"""Sensors that are out of step with the others of their own device."""

from collections.abc import Iterator

from kinelake.lake.quality.reporting import about
from kinelake.lake.recording import Finding, Recording
from kinelake.lake.signals.matching import Pair, Signal, find_lag

_REACH_S = 0.15
_LARGEST_LAG_S = 0.02
# Skin and straps blur the timing of a looser match.
_CLOSE_MISMATCH = 0.05


def sensor_lag(recording: Recording) -> Iterator[Finding]:
    """A device is aligned as a whole, so each of its IMUs should then keep time with its own segment's markers."""
    virtual = {imu.placement: imu for imu in recording.imus if imu.origin == "virtual" and imu.clock.trusted}
    for imu in recording.imus:
        twin = virtual.get(imu.placement) if imu.origin == "measured" and imu.clock.trusted else None
        if twin is None or twin.gyr_radps is None or imu.gyr_radps is None:
            continue
        match = find_lag([Pair(Signal(twin.t_s, twin.gyr_radps), Signal(imu.t_s, imu.gyr_radps))], _REACH_S)
        if match and match.sure and match.mismatch < _CLOSE_MISMATCH and abs(match.offset_s) > _LARGEST_LAG_S:
            message = (
                f"its times are {1000 * abs(match.offset_s):.0f} ms {'early' if match.offset_s > 0 else 'late'} "
                "against its markers. If that holds in every trial, "
                f"add lag_s = {{ {imu.placement} = {-match.offset_s:.3f} }} to the site file."
            )
            yield about(imu, "sensor_lag", message)
