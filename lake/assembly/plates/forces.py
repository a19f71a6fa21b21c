"""The force on each foot, in the walker's frame, from a lab's plates. What they did not measure is NaN."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinelake.lake.assembly.markers.motion import FEET, MarkerMotion, feet_are_mirrored, known_mean, motion_of, unit
from kinelake.lake.assembly.plates import pressure, total
from kinelake.lake.assembly.plates.air import unloaded
from kinelake.lake.assembly.plates.contacts import (
    STANCE_BW,
    FootContact,
    PlateContact,
    foot_contacts,
    plate_contacts,
    total_contacts,
    with_stated_sides,
)
from kinelake.lake.assembly.plates.findings import about_contacts, about_heading, about_plate, about_total
from kinelake.lake.assembly.plates.seat import seated
from kinelake.lake.assembly.plates.soles import Soles
from kinelake.lake.assembly.plates.zero import zeroed
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.capture import GAITS, Capture, Plate, Sync
from kinelake.lake.quality.codes import finding
from kinelake.lake.quality.reporting import file_of
from kinelake.lake.recording import Finding, Force, Side, Span, Stance, Stream
from kinelake.lake.signals.contacts import rows_at, rows_in
from kinelake.lake.signals.resampling import resample
from kinelake.lake.signals.runs import runs

_ROLL_M = 0.04
_ALONG_AXIS = np.cos(np.radians(10))


@dataclass(frozen=True)
class FootForces:
    """What the plates add to a recording."""

    forces: tuple[Force, ...] = ()
    stances: tuple[Stance, ...] = ()
    findings: tuple[Finding, ...] = ()


def foot_forces(capture: Capture, sides: Mapping[float, Side] | None = None) -> FootForces:
    """Each foot's force, and the total where the feet cannot be told apart, on the first plate's clock and samples.

    `sides` states the foot of single contacts, each by a time within it on that clock.
    """
    if not capture.plates:
        return FootForces()
    first = capture.plates[0]
    motion, findings = _motion_at_plates(capture)
    if motion is not None and motion.on_belt:
        capture = replace(capture, lab=replace(capture.lab, treadmill=True))
    soles = Soles.of(motion, capture.body) if motion is not None and motion.feet else None
    readings = [zeroed(_on_samples_of(first, plate, capture), capture, motion) for plate in capture.plates]
    on_plates = with_stated_sides(plate_contacts(readings, soles, capture), sides or {})
    unassigned = [contact for contact in on_plates if not contact.feet and not contact.light]
    steps = {side: foot_contacts(side, on_plates, soles, capture) for side in _sides(on_plates, soles, capture)}
    forces_n = {
        side: _force_n(own, unloaded(side, own, unassigned, readings, motion, capture), motion, capture)
        for side, own in steps.items()
    }
    if both := _total(on_plates, list(forces_n.values()), motion, capture):
        steps["both"], forces_n["both"] = both

    total_n = _vertical_total_n(forces_n, len(first.t_s))
    seat = _seat(first.t_s, total_n, motion, capture) if forces_n else None
    if seat is not None:  # A plate under the seat is loaded by no foot, and rightly so.
        unassigned = [contact for contact in unassigned if seat[rows_in(first.t_s, contact.span)].mean() < 0.5]
        total_n[seat] = np.nan
    for flight in total.impossible_flights(first.t_s, total_n == 0, capture.trial.movement):
        findings.append(_blank_zeros(flight, [*forces_n.values()], first))
        total_n[flight] = np.nan

    forces = tuple(_stream(side, forces_n[side], steps[side], seat, motion, capture) for side in steps)
    stances = _stances(steps, unassigned, capture)
    findings += (each for reading in readings for each in about_plate(reading, on_plates, capture))
    findings += about_contacts(on_plates, unassigned, forces, capture)
    findings += about_total(first.t_s, total_n, capture, weighs=list(steps) == ["both"])
    findings += _unmeasured_feet(forces, motion, capture)
    findings += about_heading(forces, stances, motion, capture)
    return FootForces(forces, stances, tuple(findings))


def _motion_at_plates(capture: Capture) -> tuple[MarkerMotion | None, list[Finding]]:
    motion = motion_of(capture)
    if motion is None or capture.markers is None:
        return None, []
    motion = replace(motion, t_s=motion.t_s + _shift_s(capture.markers, capture.plates[0], capture))
    if not feet_are_mirrored(motion):
        return motion, []
    message = "The left foot's markers keep to the right of the right foot's, so the plates cannot rely on them."
    mirrored = finding("markers_mirrored", message, source_file=file_of(capture.markers))
    return replace(motion, feet={}, forward=motion.forward * np.nan), [mirrored]


def _shift_s(stream: Stream, onto: Stream, capture: Capture) -> float:
    """A lab's devices share a clock, unless the site states the offsets of both."""
    own, other = (capture.syncs.get(s.clock.device, Sync("same_clock")) for s in (stream, onto))
    return own.offset_s - other.offset_s if own.is_known and other.is_known else 0.0


def _on_samples_of(first: Plate, plate: Plate, capture: Capture) -> Plate:
    t_s = plate.t_s + _shift_s(plate, first, capture)
    if np.array_equal(t_s, first.t_s):
        return plate
    nearest = rows_at(t_s, first.t_s)
    cop_m = None if plate.cop_m is None else plate.cop_m[nearest]
    moment_nm = None if plate.free_moment_nm is None else plate.free_moment_nm[nearest]
    force_n = resample(t_s, plate.force_n, first.t_s, max_gap_s=0)
    return replace(plate, t_s=first.t_s, rate_hz=first.rate_hz, force_n=force_n, cop_m=cop_m, free_moment_nm=moment_nm)


def _sides(on_plates: Sequence[PlateContact], soles: Soles | None, capture: Capture) -> list[Side]:
    """The feet that get a force. On a walkway, the time in the air of one that missed the plates completes a total."""
    loaded = {side for contact in on_plates if not contact.light for side in contact.feet}
    if loaded and soles and not (capture.lab.treadmill and capture.trial.movement in GAITS):
        loaded |= soles.outlines_m.keys()
    return [side for side in (*FEET, "unknown") if side in loaded]


def _force_n(steps: Sequence[FootContact], free: Mask, motion: MarkerMotion | None, capture: Capture) -> Array:
    """The measured contacts, zero where nothing is borne, and NaN elsewhere."""
    force_n = np.where(free[:, None], np.zeros(3), np.nan)
    measured = [step for step in steps if step.measured]
    turned_n = [_in_walkers_frame(step.force_n, _heading(step, motion, capture)) for step in measured]
    for step, step_n in zip(measured, turned_n, strict=True):
        force_n[rows_in(capture.plates[0].t_s, step.span)] = step_n
    if turned_n:
        force_n[:, np.isnan(np.concatenate(turned_n)).all(axis=0)] = np.nan
    return force_n


def _total(
    on_plates: Sequence[PlateContact], feet_n: Sequence[Array], motion: MarkerMotion | None, capture: Capture
) -> tuple[list[FootContact], Array] | None:
    """The contacts and the force of both feet together, if the plates measure it and the single feet do not give it."""
    if all(len(contact.feet) == 1 for contact in on_plates if not contact.light):
        return None
    if not (under := total.plates_under_body(on_plates, capture)):
        return None
    contacts = total_contacts([contact for contact in on_plates if contact.reading in under], capture)
    free = np.ones(len(under[0].load_n), bool)
    for contact in contacts:
        free[rows_in(under[0].plate.t_s, contact.span)] = False
    force_n = _force_n(contacts, free, motion, capture)
    force_n[~total.measured_total(contacts, under, capture)] = np.nan
    return (contacts, force_n) if total.adds_to(force_n, feet_n) else None


def _heading(step: FootContact, motion: MarkerMotion | None, capture: Capture) -> Array:
    if motion is not None:
        forward = unit(known_mean(motion.forward[rows_in(motion.t_s, step.span)]))
        if np.isfinite(forward).all():
            return forward
    forward = unit(np.array(capture.lab.forward or (np.nan, np.nan), float))
    if capture.trial.movement != "walk" or capture.lab.treadmill or step.side == "both":
        return forward
    # A walkway is walked both ways, and the pressure rolls from heel to toe whichever it is.
    reading = step.parts[0].reading
    rows = rows_in(reading.plate.t_s, step.span)
    if reading.plate.cop_m is not None:
        ahead_m = reading.plate.cop_m[rows][reading.load_n[rows] > reading.load_n[rows].max() / 3, :2] @ forward
        if len(ahead_m) and ahead_m[-1] < ahead_m[0] - _ROLL_M:
            return -forward
    return forward


def _in_walkers_frame(force_n: Array, forward: Array) -> Array:
    x_n, y_n, up_n = force_n.T
    cos, sin = forward
    if np.isnan(x_n).all() != np.isnan(y_n).all():
        # One measured axis serves only if the person faces along it or across it.
        if abs(cos) > _ALONG_AXIS:
            return np.column_stack([np.sign(cos) * x_n, np.sign(cos) * y_n, up_n])
        if abs(sin) > _ALONG_AXIS:
            return np.column_stack([np.sign(sin) * y_n, -np.sign(sin) * x_n, up_n])
    return np.column_stack([cos * x_n + sin * y_n, cos * y_n - sin * x_n, up_n])


def _vertical_total_n(forces_n: Mapping[Side, Array], samples: int) -> Array:
    if "both" in forces_n:
        return forces_n["both"][:, 2].copy()
    if "left" in forces_n and "right" in forces_n:
        return np.asarray(forces_n["left"][:, 2] + forces_n["right"][:, 2])
    return np.full(samples, np.nan)


def _seat(t_s: Array, total_n: Array, motion: MarkerMotion | None, capture: Capture) -> Mask | None:
    if capture.trial.movement in GAITS:
        return None
    return seated(t_s, total_n / capture.body.weight_n, motion, expected=capture.trial.movement == "sit_to_stand")


def _blank_zeros(flight: slice, forces_n: Sequence[Array], plate: Plate) -> Finding:
    """Some foot bore the body unseen. Nothing tells which, or when it began, so no zero around that time is kept."""
    for force_n in forces_n:
        for run in runs(force_n[:, 2] == 0):
            if run.start < flight.stop and flight.start < run.stop:
                force_n[run] = np.nan
    message = "Neither foot seems to bear any load, for longer than a body stays in the air. That time is left unknown."
    span = Span(float(plate.t_s[flight.start]), float(plate.t_s[flight.stop - 1]))
    return finding("total_implausible", message, source_file=file_of(plate), span=span)


def _stream(
    side: Side,
    force_n: Array,
    steps: Sequence[FootContact],
    seat: Mask | None,
    motion: MarkerMotion | None,
    capture: Capture,
) -> Force:
    first = capture.plates[0]
    cop_m, moment_nm = np.full((len(force_n), 2), np.nan), np.full(len(force_n), np.nan)
    faulty_n = np.full(len(force_n), np.nan)
    for step in steps:
        rows = rows_in(first.t_s, step.span)
        if step.reason == "faulty":
            faulty_n[rows] = step.force_n[:, 2]
        elif step.measured and side != "both":
            point_m, moment_nm[rows] = pressure.resultant(step, capture.body.weight_n)
            # Unless markers were seen over the pressure, the two may be in different frames.
            cop_m[rows] = point_m if any(part.seen for part in step.parts) else np.nan
    foot = motion.feet.get(side) if motion and np.isfinite(cop_m).any() else None
    return Force(
        t_s=first.t_s,
        rate_hz=first.rate_hz,
        clock=first.clock,
        sources=tuple(dict.fromkeys(source for plate in capture.plates for source in plate.sources)),
        side=side,
        force_n=force_n,
        seated=seat,
        cop_m=pressure.on_foot(cop_m, first.t_s, foot, motion.t_s) if motion and foot else None,
        free_moment_nm=np.where(force_n[:, 2] == 0, 0, moment_nm) if np.isfinite(moment_nm).any() else None,
        faulty_v_n=faulty_n if np.isfinite(faulty_n).any() else None,
    )


def _unmeasured_feet(forces: Sequence[Force], motion: MarkerMotion | None, capture: Capture) -> Iterator[Finding]:
    measured = {force.side for force in forces}
    for side, foot in motion.feet.items() if motion and measured and "both" not in measured else ():
        if side not in measured and foot.planted.any():
            message = f"The {side} foot steps where no plate bears it, so it has no force."
            yield finding("foot_unmeasured", message, source_file=file_of(capture.plates[0]))


def _stances(
    steps: Mapping[Side, Sequence[FootContact]], unassigned: Sequence[PlateContact], capture: Capture
) -> tuple[Stance, ...]:
    feet = [step for side, own in steps.items() if side != "both" for step in own]
    # A contact of the total is listed only where no single foot's is.
    shared = [step for step in steps.get("both", ()) if not any(part.feet for part in step.parts)]
    listed = {part for step in shared for part in step.parts}
    stances = [
        step.stance(capture.trial.movement)
        for step in (*feet, *shared)
        if step.peak_bw >= STANCE_BW or step.reason == "cut_off"
    ]
    stances += [
        Stance("plate", "unknown", *contact.span, contact.peak_n / capture.body.weight_n, "unassigned")
        for contact in unassigned
        if contact not in listed
    ]
    return tuple(sorted(stances, key=lambda stance: stance.span))
