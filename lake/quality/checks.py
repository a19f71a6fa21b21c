"""The registry of quality checks. A check is a function that yields findings; to add one, list it here."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from kinelake.lake.capture import Capture
from kinelake.lake.quality import channels, feet, placement, plausibility, timing
from kinelake.lake.recording import Clock, Finding, Force, Imu, Insole, Recording

RAW_CHECKS: tuple[Callable[[Capture], Iterable[Finding]], ...] = (
    plausibility.acceleration_unit,
    plausibility.angular_velocity_unit,
    plausibility.force_unit,
    channels.stuck_cells,
    channels.clipping,
    channels.gaps,
)
"""Run on the channels as the devices gave them."""

ALIGNED_CHECKS: tuple[Callable[[Recording], Iterable[Finding]], ...] = (
    feet.swapped_feet,
    feet.insole_drift,
    placement.misplaced,
    plausibility.mass,
    timing.sensor_lag,
)
"""Run when the streams share a clock and their frames are known."""

_S = TypeVar("_S", Imu, Insole, Force)


def screen(capture: Capture) -> Capture:
    """Leaves out the streams that have a dead channel, and adds the findings of `RAW_CHECKS` on the rest."""
    faults = tuple(channels.dead_channels(capture))
    dead = {fault.stream for fault in faults}
    alive = replace(
        capture,
        imus=tuple(imu for imu in capture.imus if imu.name not in dead),
        insoles=tuple(insole for insole in capture.insoles if insole.name not in dead),
    )
    return replace(alive, findings=(*capture.findings, *faults, *(f for check in RAW_CHECKS for f in check(alive))))


def set_apart(clock: Clock, label: str) -> Clock:
    """Distrust alone would still let a stream combine with the others of its device.

    No override can name this device, so it has no offsets to offer.
    """
    return replace(clock, device=f"{clock.device}:{label}", trusted=False, candidates_s=())


def review(recording: Recording) -> Recording:
    """Adds the findings of `ALIGNED_CHECKS`. A swapped stream is kept, but on a clock that it shares with no other."""
    faults = tuple(fault for check in ALIGNED_CHECKS for fault in check(recording))
    swapped = {fault.stream for fault in faults if fault.code == "swapped_feet"}

    def apart(stream: _S) -> _S:
        return replace(stream, clock=set_apart(stream.clock, "swapped")) if stream.name in swapped else stream

    return replace(
        recording,
        imus=tuple(map(apart, recording.imus)),
        insoles=tuple(map(apart, recording.insoles)),
        forces=tuple(map(apart, recording.forces)),
        findings=(*recording.findings, *faults),
    )
