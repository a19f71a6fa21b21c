"""The force on each foot, in the walker's frame, from a lab's plates. What they did not measure is NaN."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kinelake.lake.assembly.markers.motion import FEET, MarkerMotion, feet_are_mirrored, known_mean, motion_of, unit
from kinelake.lake.assembly.plates.air import unloaded
from kinelake.lake.assembly.plates.contacts import (
    STANCE_BW,
    FootContact,
    PlateContact,
    bears_both_feet,
    foot_contacts,
    plate_contacts,
)
from kinelake.lake.assembly.plates.seat import seated
from kinelake.lake.assembly.plates.soles import Soles
from kinelake.lake.assembly.plates.zero import ON_N, ZeroedPlate, zeroed
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.capture import GAITS, Capture, Plate
from kinelake.lake.quality.codes import finding
from kinelake.lake.recording import Finding, Force, Side, Stance, Stream
from kinelake.lake.signals.contacts import rows_at, rows_in
from kinelake.lake.signals.resampling import resample

_ROLL_M = 0.04
_ALONG_AXIS = np.cos(np.radians(10))


@dataclass(frozen=True)
class FootForces:
    forces: tuple[Force, ...] = ()
    stances: tuple[Stance, ...] = ()
    findings: tuple[Finding, ...] = ()


def foot_forces(capture: Capture) -> FootForces:
    """On the first plate's clock and samples."""
    if not capture.plates:
        return FootForces()
    first, motion = capture.plates[0], motion_of(capture)
    findings = []
    if motion is not None and capture.markers is not None:
        motion = replace(motion, t_s=motion.t_s + _shift_s(capture.markers, first, capture))
        if feet_are_mirrored(motion):
            message = (
                "The left foot's markers keep to the right of the right foot's, so the plates cannot rely on them."
            )
            findings.append(finding("markers_mirrored", message, source_file=_file(capture.markers)))
            motion = replace(motion, feet={}, forward=motion.forward * np.nan)
    soles = Soles.of(motion, capture.body) if motion is not None and motion.feet else None
    readings = [zeroed(_on_samples_of(first, plate, capture), capture, motion) for plate in capture.plates]
    on_plates = plate_contacts(readings, soles, capture)
    sides = {side for contact in on_plates if not contact.light for side in contact.feet}
    steps = {
        side: foot_contacts(side, on_plates, soles, capture)
        for side in (*FEET, "unknown")
        if side in sides or (sides and soles and side in soles.outlines_m)
    }
    unassigned = [contact for contact in on_plates if not contact.feet and not contact.light]
    forces_n = {side: _foot_force(side, own, unassigned, readings, motion, capture) for side, own in steps.items()}
    seat = _seat(first.t_s, list(forces_n.values()), motion, capture)
    if seat is not None:  # A plate under the seat is loaded by no foot, and rightly so.
        unassigned = [contact for contact in unassigned if seat[rows_in(first.t_s, contact.span)].mean() < 0.5]
    sources = tuple(dict.fromkeys(source for plate in capture.plates for source in plate.sources))
    forces = tuple(
        Force(t_s=first.t_s, rate_hz=first.rate_hz, clock=first.clock, sources=sources, side=s, force_n=f, seated=seat)
        for s, f in forces_n.items()
    )
    stances = _stances([step for own in steps.values() for step in own], unassigned, capture.body.weight_n)
    return FootForces(forces, stances, (*findings, *_findings(readings, on_plates, unassigned, forces, capture)))


def _shift_s(stream: Stream, onto: Stream, capture: Capture) -> float:
    """A lab's devices share a clock, unless the site states their offsets."""
    own, other = (capture.syncs.get(s.clock.device) for s in (stream, onto))
    return (own.offset_s if own else 0.0) - (other.offset_s if other else 0.0)


def _on_samples_of(first: Plate, plate: Plate, capture: Capture) -> Plate:
    t_s = plate.t_s + _shift_s(plate, first, capture)
    if np.array_equal(t_s, first.t_s):
        return plate
    cop_m = None if plate.cop_m is None else plate.cop_m[rows_at(t_s, first.t_s)]
    force_n = resample(t_s, plate.force_n, first.t_s, max_gap_s=0)
    return replace(plate, t_s=first.t_s, rate_hz=first.rate_hz, force_n=force_n, cop_m=cop_m)


def _foot_force(
    side: Side,
    steps: list[FootContact],
    unassigned: list[PlateContact],
    readings: list[ZeroedPlate],
    motion: MarkerMotion | None,
    capture: Capture,
) -> Array:
    t_s = readings[0].plate.t_s
    force_n = np.where(unloaded(side, steps, unassigned, readings, motion, capture)[:, None], np.zeros(3), np.nan)
    measured = [step for step in steps if step.measured]
    turned_n = [_in_walkers_frame(step.force_n, _heading(step, motion, capture)) for step in measured]
    for step, step_n in zip(measured, turned_n, strict=True):
        force_n[rows_in(t_s, step.span)] = step_n
    if turned_n:
        force_n[:, np.isnan(np.concatenate(turned_n)).all(axis=0)] = np.nan
    return force_n


def _heading(step: FootContact, motion: MarkerMotion | None, capture: Capture) -> Array:
    if motion is not None:
        forward = unit(known_mean(motion.forward[rows_in(motion.t_s, step.span)]))
        if np.isfinite(forward).all():
            return forward
    forward = unit(np.array(capture.lab.forward or (np.nan, np.nan), float))
    if capture.trial.movement != "walk" or capture.lab.treadmill:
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


def _seat(t_s: Array, forces_n: list[Array], motion: MarkerMotion | None, capture: Capture) -> Mask | None:
    if capture.trial.movement in GAITS or not forces_n:
        return None
    total_n = forces_n[0][:, 2] + (forces_n[1][:, 2] if len(forces_n) == 2 else np.nan)
    return seated(t_s, total_n / capture.body.weight_n, motion, expected=capture.trial.movement == "sit_to_stand")


def _stances(steps: list[FootContact], unassigned: list[PlateContact], weight_n: float) -> tuple[Stance, ...]:
    borne = [step for step in steps if step.peak_bw >= STANCE_BW or step.reason == "cut_off"]
    stances = [Stance("plate", step.side, *step.span, step.peak_bw, step.reason) for step in borne]
    stances += [Stance("plate", "unknown", *t.span, t.peak_n / weight_n, "unassigned") for t in unassigned]
    return tuple(sorted(stances, key=lambda stance: stance.span))


def _findings(
    readings: list[ZeroedPlate],
    on_plates: list[PlateContact],
    unassigned: list[PlateContact],
    forces: Sequence[Force],
    capture: Capture,
) -> Iterator[Finding]:
    file, weight_n = _file(capture.plates[0]), capture.body.weight_n
    firm = [contact for contact in on_plates if not contact.light]
    for reading in readings:
        plate, own = reading.plate, [contact for contact in firm if contact.reading is reading]
        name, seen = f"Plate {plate.name}", [contact for contact in own if contact.seen]
        if abs(reading.offset_n) > ON_N:
            message = f"{name} read {reading.offset_n:.0f} N with nothing on it. That was subtracted."
            yield finding("plate_offset", message, source_file=_file(plate))
        if np.mean(reading.load_n < -STANCE_BW * weight_n) > np.mean(reading.load_n > STANCE_BW * weight_n):
            yield finding(
                "force_inverted", f"{name}'s vertical force is negative under load.", source_file=_file(plate)
            )
        if faults := [contact.span for contact in own if contact.faulty]:
            message = f"{name}'s force jumps during {len(faults)} contact(s), first at {faults[0].start_s:.2f} s."
            yield finding("plate_faulty", message, source_file=_file(plate))
        if 2 * sum(contact.crossed and len(contact.feet) == 1 for contact in seen) > len(seen):
            message = f"{name} is stated to be the {plate.side} foot's, but the markers show the other foot on it."
            yield finding("plate_side", message, source_file=_file(plate))
        if not seen and bears_both_feet(reading, capture):
            message = f"{name} bears more than one foot's share of the weight, and no markers tell the feet apart."
            if capture.trial.movement in GAITS:
                yield finding("plates_unassigned", message, source_file=_file(plate))
            elif capture.trial.movement != "hop" and plate.side != "unknown":
                yield finding("plate_shared", message, source_file=_file(plate))
    if not firm:
        yield finding("plates_unloaded", "No plate bears a tenth of the body's weight at any time.", source_file=file)
    if unassigned:
        message = f"{len(unassigned)} of {len(firm)} contacts have no stated side, and no foot's markers lie on them."
        absent = [m for m in capture.lab.landmarks.values() if capture.markers and m not in capture.markers.positions_m]
        remedy = "Each foot needs a plate of its own, with its side or its markers in the site file."
        remedy = f"There is no marker {', '.join(absent)}: see [lab.landmarks]." if absent else remedy
        yield finding("plates_unassigned", f"{message} {remedy}", source_file=file)
    horizontal = any(np.isfinite(plate.force_n[:, :2]).any() for plate in capture.plates)
    if horizontal and any(np.isnan(f.force_n[:, :2]).all() and (f.force_n[:, 2] > 0).any() for f in forces):
        message = "Nothing tells which way the person faces, so only the vertical force is kept."
        yield finding("heading_unknown", message, source_file=file)


def _file(stream: Stream) -> str | None:
    return stream.sources[0].path if stream.sources else None
