"""From the loads on single plates to each foot's steps, with the reason why a step is not clean."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from kinelake.lake.assembly.markers.motion import FEET, known_mean
from kinelake.lake.assembly.plates.soles import Soles
from kinelake.lake.assembly.plates.zero import ZeroedPlate
from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import GAITS, Capture, Plate
from kinelake.lake.recording import Side, Span, Stance
from kinelake.lake.signals.contacts import contacts, is_whole, rows_in
from kinelake.lake.signals.runs import runs

Reason = Literal["faulty", "double", "crossed", "partial", "cut_off", "unassigned"]

STANCE_BW = 0.2
PLANTED_UNLOADED_S = 0.08
"""A foot may rest on the ground for this long before its load begins, or after it ends."""

_LIGHT_BW = 0.1
_LEAST_PEAK_BW = 0.75
_ONE_FOOT_MEAN_BW = 0.75
_SEVERAL_STRIDES_S = 2.0
_NEVER_UNLOADED_BW = 0.4
# Even a sprinter's foot swings for longer, and even a jogger's is down for less.
_SHORTEST_SWING_S, _LONGEST_RUNNING_STANCE_S = 0.25, 0.45
_NEIGHBOURS = 9
_IMPACT_S = 0.1
_JUMP_S = 0.003
_JUMP_BW = 0.08
_JUMP_FROM_HZ = 500
_JUMP_RIPPLES = 5


@dataclass(frozen=True, eq=False)
class PlateContact:
    """One unbroken load on one plate."""

    reading: ZeroedPlate
    span: Span
    peak_n: float
    whole: bool
    light: bool
    """No more than a neighbouring plate's shaking can cause, so it spoils no other contact."""
    feet: frozenset[Side]
    seen: bool
    """Markers told the feet."""
    faulty: bool
    overridden: bool = False
    """The site's overrides told the foot."""

    @property
    def crossed(self) -> bool:
        return not self.overridden and self.reading.plate.side in FEET and self.feet != {self.reading.plate.side}


@dataclass(frozen=True, eq=False)
class FootContact:
    """The plate contacts of one foot, or of both, that overlap in time."""

    side: Side
    parts: tuple[PlateContact, ...]
    span: Span
    force_n: Array
    """Summed in the lab's frame, over `rows_in(t_s, span)`."""
    peak_bw: float
    reason: Reason | None = None

    @property
    def measured(self) -> bool:
        """The force is this foot's, and all of it."""
        return self.reason in (None, "cut_off")

    def stance(self, movement: str) -> Stance:
        """A contact of the total is a single foot's only in running, where flights separate the feet."""
        if self.side != "both":
            return Stance("plate", self.side, *self.span, self.peak_bw, self.reason)
        if movement == "run" and self.span.end_s - self.span.start_s < _LONGEST_RUNNING_STANCE_S:
            return Stance("plate", "unknown", *self.span, self.peak_bw, self.reason)
        return Stance("plate", "both", *self.span, self.peak_bw, "double" if self.measured else self.reason)


def plate_contacts(readings: Sequence[ZeroedPlate], soles: Soles | None, capture: Capture) -> list[PlateContact]:
    """Every load on any plate, in order of time, with the feet that markers or the site file put on it."""
    on_plates = []
    for reading in readings:
        t_s, load_n, on_n = reading.plate.t_s, reading.load_n, reading.on_n
        stated = _stated_feet(reading, capture, alone=len(readings) == 1 and soles is None)
        own = []
        for span in contacts(t_s, load_n, on_n=on_n, loaded_n=on_n):
            borne_n = load_n[rows_in(t_s, span)]
            peak_n = float(borne_n.max())
            light = peak_n < max(_LIGHT_BW * capture.body.weight_n, 2 * on_n)
            seen = soles.standing_on(reading, span) if soles else set()
            whole = is_whole(span, t_s, load_n, on_n=on_n)
            faulty = _jumps(borne_n, reading.plate.rate_hz, max(_JUMP_BW * capture.body.weight_n, 2 * on_n))
            own.append(PlateContact(reading, span, peak_n, whole, light, frozenset(seen or stated), bool(seen), faulty))
        on_plates += own if capture.trial.movement in GAITS else _with_resting_foot(own, capture.body.weight_n)
    return sorted(on_plates, key=lambda contact: contact.span)


def with_stated_sides(on_plates: Sequence[PlateContact], sides: Mapping[float, Side]) -> list[PlateContact]:
    """At each of those times, the contact that bears the most is given to that foot."""

    def load_n(contact: PlateContact, at_s: float) -> float:
        return float(np.interp(at_s, contact.reading.plate.t_s, contact.reading.load_n))

    stated = {}
    for at_s, side in sides.items():
        if loads_n := {c: load_n(c, at_s) for c in on_plates if not c.light and c.span.start_s <= at_s <= c.span.end_s}:
            stated[max(loads_n, key=loads_n.__getitem__)] = side
    return [replace(c, feet=frozenset({stated[c]}), overridden=True) if c in stated else c for c in on_plates]


def _stated_feet(reading: ZeroedPlate, capture: Capture, *, alone: bool) -> set[Side]:
    """The foot on a plate where no markers tell: the stated one, or an unknown one on a lone belt."""
    side, movement = reading.plate.side, capture.trial.movement
    if side == "both" or (side == "unknown" and not (alone and capture.lab.treadmill)):
        return set()
    # Off gait, a single leg may well bear the whole weight.
    doubtful = movement in GAITS or (side == "unknown" and movement != "hop")
    return set() if doubtful and bears_both_feet([reading], capture) else {side}


def foot_contacts(
    side: Side, on_plates: Sequence[PlateContact], soles: Soles | None, capture: Capture
) -> list[FootContact]:
    """One foot's contacts, summed over the plates, each with the reason why it is not clean."""
    gait = capture.trial.movement in GAITS
    own = [t for t in on_plates if side in t.feet and not (t.light and (len(t.feet) > 1 or t.crossed))]
    steps = _joined(side, own, capture)
    plates_m = [plate.corners_m for plate in capture.plates if plate.corners_m is not None and _is_live(plate)]
    steps = [replace(step, reason=_reason(step, plates_m, soles, capture)) for step in steps]
    return _judged_by_neighbours(steps, capture) if gait and steps and capture.lab.treadmill else steps


def total_contacts(on_plates: Sequence[PlateContact], capture: Capture) -> list[FootContact]:
    """The contacts of the whole body with those plates, whichever foot makes them."""

    def reason(step: FootContact) -> Reason | None:
        if any(contact.faulty for contact in step.parts):
            return "faulty"
        return None if all(contact.whole for contact in step.parts) else "cut_off"

    return [replace(step, reason=reason(step)) for step in _joined("both", on_plates, capture)]


def _joined(side: Side, on_plates: Sequence[PlateContact], capture: Capture) -> list[FootContact]:
    # In gait a light contact alone is noise, unless it is the end of a step that the recording cuts.
    gait = capture.trial.movement in GAITS
    groups = [g for g in _overlapping(on_plates) if not (gait and all(c.light and c.whole for c in g))]
    return [_summed(side, group, capture.body.weight_n) for group in groups]


def bears_both_feet(readings: Sequence[ZeroedPlate], capture: Capture) -> bool:
    """Whether these plates together do. Over whole strides, one foot bears half the weight.

    A file may be cropped to a single stance, whose mean is higher. On a treadmill, both feet then show in a load that
    never ends, or that comes back sooner than the same foot could.
    """
    t_s = readings[0].plate.t_s
    load_bw = np.sum([reading.load_n for reading in readings], axis=0) / capture.body.weight_n
    if not known_mean(load_bw) > _ONE_FOOT_MEAN_BW:
        return False
    if t_s[-1] - t_s[0] > _SEVERAL_STRIDES_S or not capture.lab.treadmill:
        return bool(t_s[-1] - t_s[0] > _SEVERAL_STRIDES_S)
    pauses = runs(load_bw < _NEVER_UNLOADED_BW)
    inner_s = [t_s[pause.stop] - t_s[pause.start] for pause in pauses if pause.start and pause.stop < len(t_s)]
    return not pauses or min(inner_s, default=np.inf) < _SHORTEST_SWING_S


def _jumps(load_n: Array, rate_hz: float, least_n: float) -> bool:
    """Whether the load changes at a stroke once the impact is over. A body cannot do that; a loose cable can."""
    lag = max(1, round(_JUMP_S * rate_hz))
    load_n = load_n[round(_IMPACT_S * rate_hz) :]
    if rate_hz < _JUMP_FROM_HZ or len(load_n) <= 3 * lag + 2:
        return False
    change_n = np.abs(load_n[lag:] - load_n[:-lag])
    apart = lag + 1
    around_n = np.maximum(change_n[: -2 * apart], change_n[2 * apart :])
    # A treadmill's belt ripples all through a stance, so a jump must also stand out from the usual change.
    ripple_n = _JUMP_RIPPLES * np.median(change_n)
    return bool(np.any(change_n[apart:-apart] > np.maximum(around_n + least_n, 2 * around_n).clip(ripple_n)))


def _with_resting_foot(on_plates: list[PlateContact], weight_n: float) -> list[PlateContact]:
    """On the spot, a plate that only ever bears one foot also owes it the loads that are too light to locate."""
    feet = frozenset(side for contact in on_plates for side in contact.feet)
    if len(feet) != 1:
        return on_plates
    return [replace(t, feet=feet) if t.peak_n < STANCE_BW * weight_n else t for t in on_plates]


def _is_live(plate: Plate) -> bool:
    """A plate that reads one value throughout may be switched off, and is then no better than the floor."""
    load_n = plate.force_n[np.isfinite(plate.force_n[:, 2]), 2]
    return bool(len(load_n) and np.ptp(load_n) > 0)


def _overlapping(on_plates: Sequence[PlateContact]) -> Iterator[list[PlateContact]]:
    group: list[PlateContact] = []
    end_s = -np.inf
    for contact in on_plates:
        if group and contact.span.start_s > end_s:
            yield group
            group = []
        group.append(contact)
        end_s = max(end_s, contact.span.end_s)
    if group:
        yield group


def _summed(side: Side, on_plates: list[PlateContact], weight_n: float) -> FootContact:
    t_s = on_plates[0].reading.plate.t_s
    span = Span(on_plates[0].span.start_s, max(contact.span.end_s for contact in on_plates))
    rows = rows_in(t_s, span)
    force_n, load_n = np.zeros((rows.stop - rows.start, 3)), np.zeros(rows.stop - rows.start)
    for contact in on_plates:
        within, on_plate = rows_in(t_s[rows], contact.span), rows_in(t_s, contact.span)
        force_n[within] += contact.reading.plate.force_n[on_plate]
        load_n[within] += contact.reading.load_n[on_plate]
    for reading in {contact.reading for contact in on_plates}:  # In a plate's gap, the others bear only a part.
        force_n[np.isnan(reading.load_n[rows])] = np.nan
    return FootContact(side, tuple(on_plates), span, force_n, float(load_n.max() / weight_n))


def _reason(step: FootContact, plates_m: list[Array], soles: Soles | None, capture: Capture) -> Reason | None:
    if any(contact.faulty for contact in step.parts):
        return "faulty"
    if any(contact.crossed for contact in step.parts):
        return "crossed"
    if any(len(contact.feet) > 1 for contact in step.parts):
        return "double"
    whole = all(contact.whole for contact in step.parts)
    if not capture.lab.treadmill and _is_partial(step, whole, plates_m, soles, capture.trial.movement in GAITS):
        return "partial"
    return None if whole else "cut_off"


def _is_partial(step: FootContact, whole: bool, plates_m: list[Array], soles: Soles | None, gait: bool) -> bool:
    overhangs = None
    if soles and step.side in soles.outlines_m:
        if all(contact.reading.plate.corners_m is not None for contact in step.parts):
            main = max(step.parts, key=lambda contact: contact.peak_n)
            overhangs = soles.overhangs(step.side, step.span, main.reading, plates_m)
        if gait and _planted_unloaded(step, soles):
            return True
    return overhangs if overhangs is not None else gait and whole and step.peak_bw < _LEAST_PEAK_BW


def _planted_unloaded(step: FootContact, soles: Soles) -> bool:
    """Whether the foot is planted well before its load begins or after it ends, and so stands beside the plate too."""
    t_s, planted = soles.motion.t_s, soles.motion.feet[step.side].planted
    start_s, end_s = step.span
    for outside in (Span(start_s - PLANTED_UNLOADED_S, start_s), Span(end_s, end_s + PLANTED_UNLOADED_S)):
        if t_s[0] <= outside.start_s and outside.end_s <= t_s[-1] and planted[rows_in(t_s, outside)].all():
            return True
    return False


def _judged_by_neighbours(steps: list[FootContact], capture: Capture) -> list[FootContact]:
    """For steps on a belt that no markers show. A foot on the wrong belt moves load between them."""
    spans_s, peaks_bw = np.array([step.span for step in steps]), np.array([step.peak_bw for step in steps])
    stances_s, swings_s = spans_s[:, 1] - spans_s[:, 0], spans_s[1:, 0] - spans_s[:-1, 1]
    cut = np.array([step.reason == "cut_off" for step in steps])
    short_swing = (swings_s < 0.6 * local_median(swings_s)) & ~(cut[1:] & cut[:-1])
    usual_s, usual_bw = local_median(np.where(cut, np.nan, stances_s)), local_median(np.where(cut, np.nan, peaks_bw))
    crossed = (stances_s > 1.3 * usual_s) | np.r_[short_swing, False] | np.r_[False, short_swing]
    short, light = stances_s < 0.7 * usual_s, peaks_bw < 0.75 * usual_bw

    def reason(i: int, step: FootContact) -> Reason | None:
        if any(contact.seen or contact.faulty for contact in step.parts):
            # Markers find a foot on another plate, but not one that is partly on a belt which was not recorded.
            return step.reason or ("partial" if light[i] and len(capture.plates) == 1 else None)
        return "crossed" if crossed[i] else step.reason or ("partial" if short[i] or light[i] else None)

    return [replace(step, reason=reason(i, step)) for i, step in enumerate(steps)]


def local_median(values: Array) -> Array:
    """The median of the known values around each, which follows a change of speed."""
    from scipy.ndimage import median_filter

    known = np.flatnonzero(np.isfinite(values))
    if len(known) <= _NEIGHBOURS:
        return np.full(len(values), np.median(values[known]) if len(known) else np.nan)
    return np.asarray(
        np.interp(np.arange(len(values)), known, median_filter(values[known], _NEIGHBOURS, mode="mirror"))
    )
