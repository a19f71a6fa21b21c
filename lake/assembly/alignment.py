"""Brings every device of a recording onto the first one's clock."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np

from kinelake.lake.assembly.stances import imu_stances
from kinelake.lake.assembly.streams import AnyStream, noting, retimed
from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import Sync
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import OTHER_SIDE, AlignMethod, Finding, Force, Imu, Insole, Recording, Side, Span
from kinelake.lake.signals.contacts import contacts, is_whole
from kinelake.lake.signals.matching import Match, Pair, Signal, find_offset
from kinelake.lake.signals.resampling import grid, resample
from kinelake.lake.signals.strides import match_strides

FITTED_TO_FORCE: tuple[AlignMethod, ...] = ("foot_contact", "stride_times")

_SIDES: tuple[Side, ...] = ("left", "right", "unknown")
# Above this a foot counts as loaded. What the force does beyond it differs too much between insoles and plates.
_LOADED_BW = 0.3
_STRIDE_CONTACT_N = 50.0
# A stride has only two events, so a rival must fit about twice as badly to be ruled out.
_CONTACT_DETAIL = 0.3
# More than an insole's lag or the blur of a contact explains.
_CONTRADICTS_S = 0.2

Streams = Sequence[AnyStream]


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
        if sync.method in ("stated", "timestamps", "same_clock"):
            recording = _place_as_stated(recording, device, sync.method, sync.offset_s)
            recording = noting(recording, *_contradictions(recording, device, placed))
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


def _contradictions(recording: Recording, device: str, placed: Sequence[str]) -> Iterator[Finding]:
    """What the site states is kept all the same, since stating an offset is also the remedy for a wrong match."""
    fit = _next_fit(recording, placed, {device: Sync("auto")})[1] if placed else None
    if fit and fit.match.sure and abs(fit.match.offset_s) > _CONTRADICTS_S:
        message = f"By {fit.method}, the times of {device} need {fit.match.offset_s:+.2f} s more than the site states."
        yield finding("clock_contradicted", message)


def _place_as_fitted(recording: Recording, device: str, fit: _Fit | None, sync: Sync) -> Recording:
    names = _names(recording, device)
    remedy = "Its streams are not combined with the others. If you know its offset, state it in the site's overrides."
    if fit is None:
        message = f"{device} could not be aligned: {_OBSTACLES[sync.method]}. {remedy}"
        recording = retimed(recording, names, lambda clock: replace(clock, method="none", trusted=False))
        return noting(recording, finding("unaligned", message))

    match = fit.match
    recording = retimed(
        recording,
        names,
        lambda clock: replace(clock, method=fit.method, confidence=match.confidence, trusted=match.sure),
        match.offset_at(0.0),
        match.drift,
    )
    if not match.sure:
        message = (
            f"The best offset for {device}, {match.offset_s:+.3f} s by {fit.method}, is doubtful: its confidence is "
            f"{match.confidence:.2f}, and it leaves {match.mismatch:.0%} of the signals unexplained. {remedy}"
        )
        return noting(recording, finding("alignment_doubtful", message))
    return noting(recording, finding("stride_time_error", f"{device}: {fit.report}")) if fit.report else recording


def _by_angular_velocity(fixed: Streams, moving: Streams, weight_n: float) -> _Fit | None:
    # Whatever is matched to a device that the force placed has been placed by the force too, and must say so.
    for method in ("angular_velocity", *FITTED_TO_FORCE):
        tier = [
            s for s in fixed if (s.clock.method if s.clock.method in FITTED_TO_FORCE else "angular_velocity") == method
        ]
        if match := _match_parts(_gyroscopes(tier), _gyroscopes(moving)):
            return _Fit(method, match)
    return None


def _by_foot_contact(fixed: Streams, moving: Streams, weight_n: float) -> _Fit | None:
    ours, theirs = _loads(fixed, weight_n), _loads(moving, weight_n)
    match = _match_parts(ours, theirs, _CONTACT_DETAIL)
    if match is None:
        match = _match_parts(_on_either_foot(ours), _on_either_foot(theirs), _CONTACT_DETAIL)
    return _Fit("foot_contact", match) if match else None


def _by_stride_times(fixed: Streams, moving: Streams, weight_n: float) -> _Fit | None:
    matches = [match_strides(_stances(fixed, side, weight_n), _stances(moving, side, weight_n)) for side in _SIDES]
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

_Parts = Mapping[tuple[str, Side], Signal]


def _match_parts(fixed: _Parts, moving: _Parts, detail: float = 1.0) -> Match | None:
    """Swapped feet match half a stride off, and badly. Crossing the sides finds the truth, for the checks to see."""
    straight = [Pair(fixed[key], signal) for key, signal in moving.items() if key in fixed]
    if not straight:
        return None
    match = find_offset(straight, detail=detail)
    crossed = [Pair(fixed[key], s) for (part, side), s in moving.items() if (key := (part, OTHER_SIDE[side])) in fixed]
    if match and not match.sure and crossed:
        other = find_offset(crossed, detail=detail)
        if other and other.sure and other.mismatch < match.mismatch / 2:
            return other
    return match


def _gyroscopes(streams: Streams) -> _Parts:
    """By rigid body, the most active first. An insole's IMU stands for the foot where that has none."""
    order = ("foot", "insole_imu", "shank", "thigh", "sacrum", "trunk")
    parts: dict[tuple[str, Side], Signal] = {}
    for imu in sorted((s for s in streams if isinstance(s, Imu)), key=lambda imu: order.index(imu.segment)):
        if imu.gyr_radps is not None:
            part = "foot" if imu.segment == "insole_imu" else imu.segment
            parts.setdefault((part, imu.side), Signal(imu.t_s, imu.gyr_radps))
    return parts


def _loads(streams: Streams, weight_n: float) -> _Parts:
    """From 0 while a foot is in the air to 1 while it is loaded."""
    parts: dict[tuple[str, Side], Signal] = {}
    for side in get_args(Side):
        if measured := next(_vertical_forces(streams, side), None):
            t_s, force_n = measured
            parts["foot", side] = Signal(t_s, np.clip(force_n / (_LOADED_BW * weight_n), 0, 1)[:, None])
        elif stances := imu_stances([s for s in streams if isinstance(s, Imu)], side):
            parts["foot", side] = _boxes(stances)
    return parts


def _on_either_foot(loads: _Parts) -> _Parts:
    """What one belt under both feet shows. A single foot will not do: its match could slip by a step, to the other."""
    if not loads.keys() >= {("foot", "left"), ("foot", "right")}:
        return loads
    left, right = loads["foot", "left"], loads["foot", "right"]
    return {("foot", "both"): Signal(left.t_s, np.maximum(left.values, resample(*right, left.t_s)))}


def _boxes(stances: Sequence[Span]) -> Signal:
    """Load that takes a typical time to build and to fade; unknown where a step may have been missed."""
    start_s, end_s = np.array(stances).T
    t_s = grid(start_s[0] - 0.1, end_s[-1] + 0.1, 200)
    lasts_s = end_s - start_s
    corners_s = np.column_stack([start_s, start_s + 0.05 * lasts_s, end_s - 0.1 * lasts_s, end_s]).ravel()
    load = np.interp(t_s, corners_s, np.tile([0, 1, 1, 0], len(stances)))
    for before in np.flatnonzero(start_s[1:] - end_s[:-1] > 0.8):
        load[slice(*np.searchsorted(t_s, (end_s[before] + 0.1, start_s[before + 1] - 0.1)))] = np.nan
    return Signal(t_s, load[:, None])


def _stances(streams: Streams, side: Side, weight_n: float) -> list[Span]:
    """Of the IMUs the shank's comes first, as in the paper."""
    for t_s, force_n in _vertical_forces(streams, side):
        spans = contacts(t_s, force_n, on_n=_STRIDE_CONTACT_N, loaded_n=0.5 * weight_n)
        return [span for span in spans if is_whole(span, t_s, force_n, on_n=_STRIDE_CONTACT_N)]
    imus = [stream for stream in streams if isinstance(stream, Imu)]
    return imu_stances([imu for imu in imus if imu.segment == "shank"], side) or imu_stances(imus, side)


def _vertical_forces(streams: Streams, side: Side) -> Iterator[tuple[Array, Array]]:
    """Insoles first, since plates miss the steps that land beside them."""
    insoles = [(s.t_s, s.force_n) for s in streams if isinstance(s, Insole) and s.side == side]
    plates = [(s.t_s, s.force_n[:, 2]) for s in streams if isinstance(s, Force) and s.side == side]
    return ((t_s, force_n) for t_s, force_n in (*insoles, *plates) if np.isfinite(force_n).any())
