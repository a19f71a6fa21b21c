"""Brings every device of a recording onto the first one's clock."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from kinelake.lake.assembly.shared_signals import (
    CONTACT_DETAIL,
    Streams,
    foot_contacts,
    gyroscopes,
    loads,
    match_parts,
    on_either_foot,
)
from kinelake.lake.assembly.streams import retimed, with_findings
from kinelake.lake.capture import Sync
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import AlignMethod, Recording, Side
from kinelake.lake.signals.matching import Match
from kinelake.lake.signals.strides import match_strides

FITTED_TO_FORCE: tuple[AlignMethod, ...] = ("foot_contact", "stride_times")

_SIDES: tuple[Side, ...] = ("left", "right", "unknown")


@dataclass(frozen=True)
class _Fit:
    method: AlignMethod
    match: Match
    report: str | None = None


def align(recording: Recording, syncs: Mapping[str, Sync]) -> Recording:
    """A device that cannot be placed with confidence keeps its best guess, is not trusted, and gets a warning."""
    present = dict.fromkeys(stream.clock.device for stream in recording.streams)
    devices = list({**syncs, **present})
    placed: list[str] = []
    sought: dict[str, Sync] = {}
    for device in filter(present.__contains__, devices):
        sync = syncs.get(device, Sync("same_clock"))
        if sync.is_known:
            recording = _place_as_stated(recording, device, cast(AlignMethod, sync.method), sync.offset_s)
        elif device != devices[0]:
            sought[device] = sync
            continue
        placed.append(device)
    if not placed:  # The first device has left no stream, so the next takes its place.
        placed.append(next(iter(sought)))
        del sought[placed[0]]

    # A device may share a signal only with one that is still to be placed, so the sure matches go first.
    while sought:
        device, fit = _next_fit(recording, placed, sought)
        recording = _place_as_fitted(recording, device, fit, sought.pop(device))
        placed += [device] if fit and fit.match.sure else []
    return recording


def _next_fit(recording: Recording, placed: Sequence[str], sought: Mapping[str, Sync]) -> tuple[str, _Fit | None]:
    """The first sure fit by the most preferred method, or else the best guess for the first device."""
    fixed = [stream for stream in recording.streams if stream.clock.device in placed]
    guesses: dict[str, list[_Fit]] = {device: [] for device in sought}
    for method, estimate in _ESTIMATORS.items():
        for device, sync in sought.items():
            if sync.method != method and (sync.method != "auto" or method == "stride_times"):
                continue
            moving = [stream for stream in recording.streams if stream.clock.device == device]
            if fit := estimate(fixed, moving, recording.body.weight_n):
                if fit.match.sure:
                    return device, fit
                guesses[device].append(fit)
    device = next(iter(sought))
    return device, next(iter(guesses[device]), None)


def _names(recording: Recording, device: str) -> set[str]:
    return {stream.name for stream in recording.streams if stream.clock.device == device}


def _place_as_stated(recording: Recording, device: str, method: AlignMethod, offset_s: float) -> Recording:
    if method == "same_clock" and not offset_s:
        return recording
    return retimed(recording, _names(recording, device), lambda clock: replace(clock, method=method), offset_s)


def _place_as_fitted(recording: Recording, device: str, fit: _Fit | None, sync: Sync) -> Recording:
    names = _names(recording, device)
    remedy = "Its streams are not combined with the others. If you know its offset, state it in the site's overrides."
    if fit is None:
        message = f"{device} could not be aligned: {_OBSTACLES[sync.method]}. {remedy}"
        recording = retimed(recording, names, lambda clock: replace(clock, method="none", trusted=False))
        return with_findings(recording, finding("unaligned", message))

    match, rivals = fit.match, fit.match.rivals
    candidates_s = () if match.sure else tuple(each.offset_s for each in (match, *rivals))
    recording = retimed(
        recording,
        names,
        lambda clock: replace(
            clock, method=fit.method, confidence=match.confidence, trusted=match.sure, candidates_s=candidates_s
        ),
        match.offset_at(0.0),
        match.drift,
    )
    if not match.sure:
        others = ", ".join(f"{each.offset_s:+.3f} s ({100 * each.mismatch:.1f} %)" for each in rivals)
        message = (
            f"The best offset for {device}, {match.offset_s:+.3f} s by {fit.method.replace('_', ' ')}, is doubtful: "
            f"its confidence is {match.confidence:.2f}, and it leaves {100 * match.mismatch:.1f} % of the signals "
            f"unexplained. {f'Next best: {others}. ' * bool(rivals)}{remedy}"
        )
        return with_findings(recording, finding("alignment_doubtful", message))
    return (
        with_findings(recording, finding("stride_time_error", f"{device}: {fit.report}")) if fit.report else recording
    )


def _by_angular_velocity(fixed: Streams, moving: Streams, weight_n: float) -> _Fit | None:
    # Whatever is matched to a device that the force placed has been placed by the force too, and must say so.
    for method in ("angular_velocity", *FITTED_TO_FORCE):
        tier = [
            s for s in fixed if (s.clock.method if s.clock.method in FITTED_TO_FORCE else "angular_velocity") == method
        ]
        if match := match_parts(gyroscopes(tier), gyroscopes(moving)):
            return _Fit(method, match)
    return None


def _by_foot_contact(fixed: Streams, moving: Streams, weight_n: float) -> _Fit | None:
    ours, theirs = loads(fixed, weight_n), loads(moving, weight_n)
    match = match_parts(ours, theirs, CONTACT_DETAIL)
    if match is None:
        match = match_parts(on_either_foot(ours), on_either_foot(theirs), CONTACT_DETAIL)
    return _Fit("foot_contact", match) if match else None


def _by_stride_times(fixed: Streams, moving: Streams, weight_n: float) -> _Fit | None:
    matches = [
        match_strides(foot_contacts(fixed, side, weight_n), foot_contacts(moving, side, weight_n)) for side in _SIDES
    ]
    found = [match for match in matches if match]
    offsets_s = [match.offset_s for match in found]
    if not found or max(offsets_s) - min(offsets_s) > 0.05:
        return None
    worst = max(found, key=lambda match: match.mean_error_s)
    report = (
        f"{worst.strides} strides told the place. Stride times differ by {1000 * worst.mean_error_s:.1f} ms "
        f"({worst.mean_error_pct:.2f} %) on average, and by {1000 * worst.largest_error_s:.1f} ms "
        f"({worst.largest_error_pct:.2f} %) at most."
    )
    return _Fit("stride_times", Match(float(np.mean(offsets_s)), 0.0, worst.confidence), report)


_ESTIMATORS: Mapping[AlignMethod, Callable[[Streams, Streams, float], _Fit | None]] = {
    "angular_velocity": _by_angular_velocity,
    "foot_contact": _by_foot_contact,
    "stride_times": _by_stride_times,
}
_OBSTACLES = {
    "auto": "it shares no segment's angular velocity and no foot's contacts with the devices that are aligned",
    "angular_velocity": "it shares no segment's angular velocity with the devices that are aligned",
    "foot_contact": "it shares no foot's contacts with the devices that are aligned",
    "stride_times": "the strides are too few or too regular to tell the place",
}
