"""Offsets that a site states, held against the signals."""

from collections.abc import Iterator, Mapping, Sequence

from kinelake.lake.assembly.shared_signals import (
    CONTACT_DETAIL,
    Parts,
    Streams,
    gyroscopes,
    loads,
    match_parts,
    same_parts,
)
from kinelake.lake.capture import Sync
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Imu, Recording
from kinelake.lake.signals.matching import find_lag
from kinelake.lake.signals.resampling import typical_step_s

_HALF_STRIDE_S = 0.5
# How far off a right offset can seem: by sensors on the skin, by an insole against a plate, and by an IMU's contacts.
_SKIN_BLUR_S, _LOAD_BLUR_S, _EVENT_BLUR_S = 0.004, 0.012, 0.09


def contradictions(recording: Recording, syncs: Mapping[str, Sync]) -> Iterator[Finding]:
    """What the site states is kept all the same, since stating an offset is also the remedy for a wrong match."""
    stated = [device for index, (device, sync) in enumerate(syncs.items()) if index == 0 or sync.is_known]
    for index, device in enumerate(stated[1:], 1):
        fixed, moving = _streams(recording, stated[:index]), _streams(recording, [device])
        if fixed and moving and (found := _error_s(fixed, moving, recording.body.weight_n)):
            yield finding(
                "clock_contradicted",
                f"By {found[0]}, the times of {device} need {found[1]:+.3f} s more than the site states. "
                'Correct its offset, or set its sync to "auto".',
            )


def _streams(recording: Recording, devices: Sequence[str]) -> Streams:
    """With those that were set apart as swapped: an offset that is half a stride off looks just like that."""
    return [stream for stream in recording.streams if stream.clock.device.removesuffix(":swapped") in devices]


def _error_s(fixed: Streams, moving: Streams, weight_n: float) -> tuple[str, float] | None:
    """By the most exact signal that the two share."""
    if error_s := _beyond_blur_s(gyroscopes(fixed), gyroscopes(moving), 1.0, _SKIN_BLUR_S):
        return "angular velocity", error_s
    if error_s is not None:
        return None
    measured = all(any(not isinstance(stream, Imu) for stream in streams) for streams in (fixed, moving))
    blur_s = _LOAD_BLUR_S if measured else _EVENT_BLUR_S
    error_s = _beyond_blur_s(loads(fixed, weight_n), loads(moving, weight_n), CONTACT_DETAIL, blur_s)
    return ("foot contacts", error_s) if error_s else None


def _beyond_blur_s(fixed: Parts, moving: Parts, detail: float, blur_s: float) -> float | None:
    """The offset, or zero if it is within the blur or under one sample of the slower device. None if nothing fits."""
    if not (pairs := same_parts(fixed, moving)):
        return None
    match = match_parts(fixed, moving, detail)
    # Regular strides leave the stride in doubt, but not the place within it.
    match = match if match and match.sure else find_lag(pairs, _HALF_STRIDE_S)
    if match is None or not match.sure:
        return None
    step_s = max(typical_step_s(signal.t_s) for pair in pairs for signal in pair)
    # A little under a sample, since an error of exactly one is estimated as a little more or less.
    return match.offset_s if abs(match.offset_s) > max(blur_s, 0.8 * step_s) else 0.0
