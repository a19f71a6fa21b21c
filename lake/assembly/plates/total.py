"""The force on both feet together: where plates measure it, and whether it can carry the body."""

from collections.abc import Iterator, Sequence

import numpy as np

from kinelake.lake.assembly.markers.motion import known_mean
from kinelake.lake.assembly.plates.contacts import FootContact, PlateContact, bears_both_feet
from kinelake.lake.assembly.plates.zero import ZeroedPlate
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import GAITS, Capture
from kinelake.lake.recording import Span
from kinelake.lake.signals.contacts import rows_in, unbroken

# Walking has no flight, but a slow run is sometimes called a walk.
_LONGEST_FLIGHT_S = {"walk": 0.25, "run": 0.4}
_LONGEST_JUMP_S = 1.1
# How much the body's vertical velocity can differ between two instants.
_VELOCITY_RANGE_MPS = {"walk": 1.0, "run": 2.5, "stand": 0.5, "squat": 3.0, "sit_to_stand": 3.0, "stairs": 3.0}
_JUMP_VELOCITY_RANGE_MPS = 9.0
_WHOLE_BODY_BW = 0.9
_SAME_SPOT = ("stand", "squat", "jump", "hop")
_MOSTLY = 0.9


def longest_flight_s(movement: str) -> float:
    return _LONGEST_FLIGHT_S.get(movement, _LONGEST_JUMP_S)


def plates_under_body(on_plates: Sequence[PlateContact], capture: Capture) -> list[ZeroedPlate]:
    """The plates whose sum is the force on both feet, as the site states or as their load shows. Often none."""
    loaded = list(dict.fromkeys(contact.reading for contact in on_plates if not contact.light))
    if stated := [reading for reading in loaded if reading.plate.side == "both"]:
        return stated
    movement = capture.trial.movement
    if not loaded or (movement in GAITS and not capture.lab.treadmill):
        return [reading for reading in loaded if bears_both_feet([reading], capture)]
    if movement in GAITS:
        return loaded if bears_both_feet(loaded, capture) else []
    if movement not in _SAME_SPOT:
        return []
    t_s, load_n = loaded[0].plate.t_s, np.sum([reading.load_n for reading in loaded], axis=0)
    present = _present(t_s, load_n, [c.span for c in on_plates if not c.light], capture)
    return loaded if known_mean(load_n[present]) > _WHOLE_BODY_BW * capture.body.weight_n else []


def measured_total(contacts: Sequence[FootContact], under: Sequence[ZeroedPlate], capture: Capture) -> Mask:
    """The samples at which those plates bear all that the body's feet do, be it nothing."""
    load_n = np.sum([reading.load_n for reading in under], axis=0)
    present = _present(under[0].plate.t_s, load_n, [contact.span for contact in contacts], capture)
    return np.asarray(present & np.isfinite(load_n))


def _present(t_s: Array, load_n: Array, spans: Sequence[Span], capture: Capture) -> Mask:
    """Whether the person is on the plates or in flight above them, and not beside them or on a box."""
    movement, longest_s = capture.trial.movement, longest_flight_s(capture.trial.movement)
    loaded = np.zeros(len(t_s), bool)
    for span in spans:
        loaded[rows_in(t_s, span)] = True
    # Until the plates bear the body, the other foot may be on the floor. A runner has only one foot down.
    borne = np.flatnonzero(loaded & (True if movement == "run" else load_n > _WHOLE_BODY_BW * capture.body.weight_n))
    present = np.ones(len(t_s), bool)
    for pause in unbroken(t_s, ~loaded & np.isfinite(load_n)):
        cut = pause.start == 0 or pause.stop == len(t_s)
        if t_s[pause.stop - 1] - t_s[pause.start] > longest_s or (cut and movement != "run"):
            at = int(np.searchsorted(borne, pause.start))
            present[borne[at - 1] + 1 if at else 0 : borne[at] if at < len(borne) else None] = False
    return present


def adds_to(total_n: Array, feet_n: Sequence[Array]) -> bool:
    """Whether a measured total is worth keeping beside the feet's own forces. All are (n, 3)."""
    known = np.isfinite(total_n[:, 2])
    summed = np.isfinite(feet_n[0][:, 2] + feet_n[1][:, 2]) if len(feet_n) == 2 else np.zeros_like(known)
    return bool((summed & known).sum() < _MOSTLY * known.sum())


def impossible_flights(t_s: Array, unloaded: Mask, movement: str) -> list[slice]:
    """The stretches in which neither foot seems to bear anything, for longer than a body stays in the air."""
    return [run for run in unbroken(t_s, unloaded) if t_s[run.stop - 1] - t_s[run.start] > longest_flight_s(movement)]


def unbalanced(t_s: Array, total_bw: Array, movement: str, tolerance_bw: float) -> Iterator[tuple[Span, float]]:
    """The known stretches whose mean vertical force is not the body's weight, each with that mean.

    Any other mean changes the body's vertical velocity, so the longer a stretch, the closer it has to be.
    """
    if movement == "other":  # The person may hang, sit or be lifted.
        return
    range_mps = _VELOCITY_RANGE_MPS.get(movement, _JUMP_VELOCITY_RANGE_MPS)
    for run in unbroken(t_s, np.isfinite(total_bw)):
        span, mean_bw = Span(float(t_s[run.start]), float(t_s[run.stop - 1])), float(total_bw[run].mean())
        if (abs(mean_bw - 1) - tolerance_bw) * GRAVITY_MPS2 * (span.end_s - span.start_s) > range_mps:
            yield span, mean_bw
