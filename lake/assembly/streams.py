"""Changes to a recording's streams that keep its stances in step with them."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import TypeVar

from kinelake.lake.recording import Clock, Finding, Force, Imu, Insole, Recording

AnyStream = Imu | Insole | Force
_S = TypeVar("_S", Imu, Insole, Force)


def combine(one: Clock, other: Clock) -> bool:
    """Whether streams on these two clocks may be compared instant by instant."""
    return one.device == other.device or (one.trusted and other.trusted)


def with_findings(recording: Recording, *findings: Finding) -> Recording:
    return replace(recording, findings=(*recording.findings, *findings))


def retimed(
    recording: Recording,
    names: Collection[str],
    clock: Callable[[Clock], Clock],
    offset_s: float = 0.0,
    drift: float = 0.0,
) -> Recording:
    """Moves each time `t` of the named streams, and of their plate stances and findings, to `t + offset_s + drift * t`.

    `clock` gives the method and the confidence; the offset at the stream's first sample and the drift are added here.
    """

    def later(t_s: float) -> float:
        return t_s * (1 + drift) + offset_s

    def moved(stream: _S) -> _S:
        if stream.name not in names:
            return stream
        shifted = replace(
            clock(stream.clock),
            offset_s=stream.clock.offset_s + offset_s + drift * float(stream.t_s[0]),
            drift_ppm=stream.clock.drift_ppm + drift * 1e6,
        )
        t_s = (stream.t_s * (1 + drift) + offset_s) if offset_s or drift else stream.t_s
        return replace(stream, t_s=t_s, clock=shifted)

    def with_wear(imu: Imu) -> Imu:
        wear = tuple(replace(each, start_s=later(each.start_s), end_s=later(each.end_s)) for each in imu.wear)
        return replace(imu, wear=wear) if wear and imu.name in names else imu

    def timed(each: Finding) -> Finding:
        if each.start_s is None or each.end_s is None or not moves.get(each.stream, lab_moves):
            return each
        return replace(each, start_s=later(each.start_s), end_s=later(each.end_s))

    # A contact of no known foot belongs to no force stream, but is on the plates' clock all the same.
    sides = {force.side: force.name in names for force in recording.forces}
    # So is a finding about a plate or a marker, neither of which is a stream of the recording.
    moves: dict[str | None, bool] = {stream.name: stream.name in names for stream in recording.streams}
    lab = recording.forces or [imu for imu in recording.imus if imu.origin == "virtual"]
    lab_moves = any(stream.name in names for stream in lab)
    stances = tuple(
        replace(s, start_s=later(s.start_s), end_s=later(s.end_s))
        if s.source == "plate" and sides.get(s.side, any(sides.values()))
        else s
        for s in recording.stances
    )
    return replace(
        recording,
        imus=tuple(with_wear(moved(imu)) for imu in recording.imus),
        insoles=tuple(map(moved, recording.insoles)),
        forces=tuple(map(moved, recording.forces)),
        stances=stances,
        findings=tuple(map(timed, recording.findings)),
    )
