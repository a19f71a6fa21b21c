"""What is reported about a trial's plates. Times are on the first plate's clock."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from kinelake.lake.assembly.markers.motion import MarkerMotion, known_mean, unit
from kinelake.lake.assembly.plates.contacts import STANCE_BW, PlateContact, bears_both_feet
from kinelake.lake.assembly.plates.total import unbalanced
from kinelake.lake.assembly.plates.zero import ON_N, ZeroedPlate
from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import GAITS, Capture
from kinelake.lake.quality.codes import finding
from kinelake.lake.quality.reporting import file_of
from kinelake.lake.recording import Finding, Force, Stance
from kinelake.lake.signals.contacts import rows_in

_IMPLAUSIBLE_BW = 0.3
_MASS_TOLERANCE_BW = 0.07
_CLEAR_PUSH_BW = 0.05
_TURNED_DEG = 60


def _title(name: str) -> str:
    """`Plate 2` for a plate called `2` or `plate2`."""
    own = re.sub(r"^plate[ _]?", "", name, flags=re.IGNORECASE)
    return f"Plate {own}" if own else "The plate"


def about_plate(reading: ZeroedPlate, on_plates: Sequence[PlateContact], capture: Capture) -> Iterator[Finding]:
    """One plate's offset, sign, jumps and stated side."""
    plate, weight_n, movement = reading.plate, capture.body.weight_n, capture.trial.movement
    own = [contact for contact in on_plates if contact.reading is reading and not contact.light]
    name, file, seen = _title(plate.name), file_of(plate), [contact for contact in own if contact.seen]
    if abs(reading.offset_n) > ON_N:
        message = f"{name} read {reading.offset_n:.0f} N with nothing on it. That was subtracted."
        yield finding("plate_offset", message, source_file=file)
    if np.mean(reading.load_n < -STANCE_BW * weight_n) > np.mean(reading.load_n > STANCE_BW * weight_n):
        yield finding("force_inverted", f"{name}'s vertical force is negative under load.", source_file=file)
    if faults := [contact.span for contact in own if contact.faulty]:
        which = "a contact" if len(faults) == 1 else f"{len(faults)} contacts, of which this is the first"
        yield finding("plate_faulty", f"{name}'s force jumps during {which}.", source_file=file, span=faults[0])
    if 2 * sum(contact.crossed and len(contact.feet) == 1 for contact in seen) > len(seen):
        message = f"{name} is stated to be the {plate.side} foot's, but the markers show the other foot on it."
        yield finding("plate_side", message, source_file=file)
    if not seen and plate.side in ("left", "right") and bears_both_feet([reading], capture):
        message = f"{name} is stated to be the {plate.side} foot's, but bears more than one foot's share of the weight."
        if movement in GAITS:
            yield finding("plates_unassigned", f'{message} If both are on it, set side = "both".', source_file=file)
        elif movement != "hop":
            yield finding("plate_shared", message, source_file=file)


def about_contacts(
    on_plates: Sequence[PlateContact], unassigned: Sequence[PlateContact], forces: Sequence[Force], capture: Capture
) -> Iterator[Finding]:
    """What kept the contacts from becoming each foot's force on every axis."""
    file, firm = file_of(capture.plates[0]), [contact for contact in on_plates if not contact.light]
    if not firm:
        yield finding("plates_unloaded", "No plate bears a tenth of the body's weight at any time.", source_file=file)
    if total := any(force.side == "both" for force in forces):
        message = "The plates bear both feet, which cannot always be told apart. Their total is kept."
        yield finding("plate_total", message, source_file=file)
    # One plate under both feet is as the lab meant it, unless markers should have told a runner's feet apart.
    meant = total and not (capture.markers and capture.lab.landmarks and capture.trial.movement == "run")
    meant &= len({c.reading for c in firm}) == 1 or all(c.reading.plate.side == "both" for c in unassigned)
    if unassigned and not meant:
        message = f"{len(unassigned)} of {len(firm)} contacts have no stated side, and no foot's markers lie on them."
        absent = [m for m in capture.lab.landmarks.values() if capture.markers and m not in capture.markers.positions_m]
        remedy = (
            'Give each plate its side in the site file ("both" if it bears both feet), or name the feet\'s markers.'
        )
        remedy = f"There is no marker {', '.join(absent)}: see [lab.landmarks]." if absent else remedy
        yield finding("plates_unassigned", f"{message} {remedy}", source_file=file)
    horizontal = any(np.isfinite(plate.force_n[:, :2]).any() for plate in capture.plates)
    if horizontal and any(np.isnan(f.force_n[:, :2]).all() and (f.force_n[:, 2] > 0).any() for f in forces):
        message = "Nothing tells which way the person faces, so only the vertical force is kept."
        yield finding("heading_unknown", message, source_file=file)


def about_total(t_s: Array, total_n: Array, capture: Capture, *, weighs: bool) -> Iterator[Finding]:
    """`weighs` asks for the mass to be checked too, which the quality checks do only for single feet."""
    total_bw, movement, file = total_n / capture.body.weight_n, capture.trial.movement, file_of(capture.plates[0])
    if worst := next(unbalanced(t_s, total_bw, movement, _IMPLAUSIBLE_BW), None):
        message = f"The force on both feet averages {worst[1]:.2f} times the weight of {capture.body.mass_kg:g} kg."
        yield finding("total_implausible", message, source_file=file, span=worst[0])
    elif weighs and (off := next(unbalanced(t_s, total_bw, movement, _MASS_TOLERANCE_BW), None)):
        message = (
            f"The plates weigh the person at {off[1] * capture.body.mass_kg:.1f} kg, but the site states "
            f"{capture.body.mass_kg:g} kg. Check the mass at this visit, and the calibration of the plates."
        )
        yield finding("mass_mismatch", message, source_file=file)


def about_heading(
    forces: Sequence[Force], stances: Sequence[Stance], motion: MarkerMotion | None, capture: Capture
) -> Iterator[Finding]:
    """Every step of a walk or run brakes and then pushes, so the change of its force points the way ahead."""
    if capture.trial.movement not in GAITS or (motion and not _goes_forwards(motion)):
        return
    changes_n = []
    for force in forces:
        for stance in stances:
            if stance.valid and force.side in (stance.side, "both"):
                early_n, late_n = np.array_split(force.force_n[rows_in(force.t_s, stance.span), :2], 2)
                changes_n.append(known_mean(late_n) - known_mean(early_n))
    ahead_bw, left_bw = np.nan_to_num(known_mean(np.reshape(changes_n, (-1, 2)))) / capture.body.weight_n
    off_deg = abs(np.degrees(np.arctan2(left_bw, ahead_bw)))
    if np.hypot(ahead_bw, left_bw) > _CLEAR_PUSH_BW and off_deg > _TURNED_DEG:
        message = f"The feet brake and push along a line that is {off_deg:.0f}° from the way that the person faces."
        yield finding("horizontal_implausible", message, source_file=file_of(capture.plates[0]))


def _goes_forwards(motion: MarkerMotion) -> bool:
    return not known_mean((unit(motion.travel_mps) * motion.forward).sum(axis=1)) < np.sqrt(0.5)
