"""Gives the running contacts on a belt under both feet to the left and the right foot, by what the runner wears."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from kinelake.lake.assembly.plates.total import adds_to, longest_flight_s
from kinelake.lake.assembly.stances import worn_stances
from kinelake.lake.assembly.streams import combine, with_findings
from kinelake.lake.base.arrays import Array
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import OTHER_SIDE, Force, Recording, Side, Span, Stance
from kinelake.lake.signals.contacts import rows_at, rows_in

# Well under half of a step, which takes a runner 0.22 s at least.
_SAME_CONTACT_S = 0.1
_LEAST_MATCHED = 0.6
_LEAST_AGREEMENT = 0.9
_LATE_STEP = 1.5


def with_sides(recording: Recording) -> Recording:
    """For a run whose only force is the total, once the clocks are aligned. Any other is returned as it is.

    A sensor of unknown side gives the force of its own foot, and the total is kept beside that.
    """
    if recording.trial.movement != "run" or [force.side for force in recording.forces] != ["both"]:
        return recording
    (total,) = recording.forces
    worn = _worn_middles_s(recording, total)
    contacts = [stance for stance in recording.stances if stance.source == "plate"]
    found = [(series, own) for series in _alternating(contacts) if (own := _own_contacts(series, worn)) is not None]
    if not found:
        return recording
    first: Side = "unknown" if "unknown" in worn else "left"
    sided = {
        contact: _as_of(contact, first, is_first)
        for series, own in found
        for contact, is_first in zip(series, own, strict=True)
    }
    feet = tuple(_of_foot(total, side, [[sided[c] for c in series] for series, _ in found]) for side in _feet(first))
    kept = (total,) if adds_to(total.force_n, [foot.force_n for foot in feet]) else ()
    # The remark that the feet cannot be told apart no longer holds.
    findings = tuple(each for each in recording.findings if kept or each.code != "plate_total")
    stances = tuple(sided.get(stance, stance) for stance in recording.stances)
    message = f"{len(sided)} of {len(contacts)} contacts on the belt got their foot from a worn sensor."
    return with_findings(
        replace(recording, forces=(*feet, *kept), stances=stances, findings=findings),
        finding("sides_from_sensor", message),
    )


def _feet(first: Side) -> tuple[Side, ...]:
    return tuple(dict.fromkeys((first, OTHER_SIDE[first])))


def _worn_middles_s(recording: Recording, total: Force) -> Mapping[Side, Array]:
    """By side, the middle of each stance that a sensor on the force's clock shows."""
    imus = [imu for imu in recording.imus if combine(imu.clock, total.clock)]
    insoles = [insole for insole in recording.insoles if combine(insole.clock, total.clock)]
    for sides in (_feet("left"), _feet("unknown")):
        spans = {side: worn_stances(imus, insoles, side, recording.body.weight_n) for side in sides}
        if any(spans.values()):
            return {side: np.mean(own, axis=1) for side, own in spans.items() if own}
    return {}


def _alternating(contacts: Sequence[Stance]) -> Iterator[list[Stance]]:
    """The series of contacts that only a flight separates, in which the feet therefore take turns."""
    single = [contact for contact in contacts if contact.side == "unknown"]
    if len(single) < 2:
        yield from filter(None, [single])
        return
    starts_s, ends_s = np.transpose([contact.span for contact in single])
    steps_s = np.diff(starts_s)
    broken = (starts_s[1:] - ends_s[:-1] > longest_flight_s("run")) | (steps_s > _LATE_STEP * np.median(steps_s))
    # A gap in the force may have cut one contact in two.
    broken |= [one.reason == other.reason == "cut_off" for one, other in pairwise(single)]
    for rows in np.split(np.arange(len(single)), np.flatnonzero(broken) + 1):
        yield single[rows[0] : rows[-1] + 1]


def _own_contacts(series: Sequence[Stance], worn: Mapping[Side, Array]) -> list[bool] | None:
    """Which of them are the left foot's, or the unknown one's. None unless the sensors clearly tell."""
    middles_s = np.mean([contact.span for contact in series], axis=1)
    even_is_own: list[bool] = []
    for side, worn_s in worn.items():
        within_s = worn_s[rows_in(worn_s, Span(series[0].start_s, series[-1].end_s))]
        nearest = rows_at(middles_s, within_s)
        matched = nearest[np.abs(middles_s[nearest] - within_s) < _SAME_CONTACT_S]
        if len(matched) >= _LEAST_MATCHED * len(within_s):
            even_is_own += (matched % 2 == (side == "right")).tolist()
    if not even_is_own or 1 - _LEAST_AGREEMENT < (share := float(np.mean(even_is_own))) < _LEAST_AGREEMENT:
        return None
    return [(i % 2 == 0) == (share > 0.5) for i in range(len(series))]


def _as_of(contact: Stance, side: Side, own: bool) -> Stance:
    if own or side != "unknown":
        return replace(contact, side=side if own else OTHER_SIDE[side])
    return replace(contact, reason="unassigned")


def _of_foot(total: Force, side: Side, all_series: Sequence[Sequence[Stance]]) -> Force:
    """The total during this foot's contacts, and zero during the other's and in flight."""
    force_n = np.full_like(total.force_n, np.nan)
    flying = total.force_n[:, 2] == 0
    force_n[flying] = total.force_n[flying]
    for contact in (contact for series in all_series for contact in series):
        rows = rows_in(total.t_s, contact.span)
        force_n[rows] = total.force_n[rows] * (contact.side == side and contact.reason != "unassigned") + 0.0
    return replace(total, side=side, force_n=force_n)
