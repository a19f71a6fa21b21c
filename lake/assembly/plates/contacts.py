"""From the loads on single plates to each foot's steps, with the reason why a step is not clean."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from kinelake.lake.assembly.markers.motion import known_mean
from kinelake.lake.assembly.plates.soles import Soles
from kinelake.lake.assembly.plates.zero import Reading
from kinelake.lake.base.arrays import Array
from kinelake.lake.capture import GAITS, Capture, Plate
from kinelake.lake.recording import Side, Span
from kinelake.lake.signals.contacts import contacts, is_whole, rows_in

Reason = Literal["faulty", "double", "crossed", "partial", "cut_off", "unassigned"]

STANCE_BW = 0.2

_LIGHT_BW = 0.1
_LEAST_PEAK_BW = 0.75
_ONE_FOOT_MEAN_BW = 0.75
_SEVERAL_STRIDES_S = 2.0
_LINGER_S = 0.08
_NEIGHBOURS = 9
_IMPACT_S = 0.1
_JUMP_S = 0.003
_JUMP_BW = 0.08
_JUMP_FROM_HZ = 500
_JUMP_RIPPLES = 5


@dataclass(frozen=True, eq=False)
class Touch:
    """One unbroken load on one plate."""

    reading: Reading
    span: Span
    peak_n: float
    whole: bool
    light: bool
    """No more than a neighbouring plate's shaking can cause, so it spoils no other contact."""
    feet: frozenset[Side]
    seen: bool
    """Markers told the feet."""
    faulty: bool

    @property
    def crossed(self) -> bool:
        return self.reading.plate.side != "unknown" and self.feet != {self.reading.plate.side}


@dataclass(frozen=True, eq=False)
class Step:
    """One foot's touches that overlap in time."""

    side: Side
    touches: tuple[Touch, ...]
    span: Span
    force_n: Array
    """Summed in the lab's frame, over `rows_in(t_s, span)`."""
    peak_bw: float
    reason: Reason | None = None

    @property
    def measured(self) -> bool:
        """The force is this foot's, and all of it."""
        return self.reason in (None, "cut_off")


def find_touches(readings: Sequence[Reading], soles: Soles | None, capture: Capture) -> list[Touch]:
    lone_belt = capture.lab.treadmill and len(readings) == 1 and soles is None
    touches = []
    for reading in readings:
        t_s, load_n, on_n, side = reading.plate.t_s, reading.load_n, reading.on_n, reading.plate.side
        stated = {side} if side != "unknown" or lone_belt else set()
        own = []
        for span in contacts(t_s, load_n, on_n=on_n, loaded_n=on_n):
            borne_n = load_n[rows_in(t_s, span)]
            peak_n = float(borne_n.max())
            light = peak_n < max(_LIGHT_BW * capture.body.weight_n, 2 * on_n)
            seen = soles.standing_on(reading, span) if soles else set()
            whole = is_whole(span, t_s, load_n, on_n=on_n)
            faulty = _jumps(borne_n, reading.plate.rate_hz, max(_JUMP_BW * capture.body.weight_n, 2 * on_n))
            own.append(Touch(reading, span, peak_n, whole, light, frozenset(seen or stated), bool(seen), faulty))
        touches += own if capture.trial.movement in GAITS else _with_resting_foot(own, capture.body.weight_n)
    return sorted(touches, key=lambda touch: touch.span)


def find_steps(side: Side, touches: Sequence[Touch], soles: Soles | None, capture: Capture) -> list[Step]:
    gait = capture.trial.movement in GAITS
    own = [t for t in touches if side in t.feet and not (t.light and (len(t.feet) > 1 or t.crossed))]
    # In gait a light touch alone is noise, unless it is the end of a step that the recording cuts.
    groups = [g for g in _overlapping(own) if not (gait and all(touch.light and touch.whole for touch in g))]
    steps = [_summed(side, group, capture.body.weight_n) for group in groups]
    plates_m = [plate.corners_m for plate in capture.plates if plate.corners_m is not None and _is_live(plate)]
    steps = [replace(step, reason=_reason(step, plates_m, soles, capture)) for step in steps]
    if not (gait and steps):
        return steps
    readings = {touch.reading for touch in own}
    belt = capture.lab.treadmill or any(bears_both_feet(reading, capture) for reading in readings)
    return _in_rhythm(steps, capture) if belt else steps


def bears_both_feet(reading: Reading, capture: Capture) -> bool:
    """Over whole strides one foot bears half the weight. A floor plate's file may be cropped to a single stance."""
    t_s = reading.plate.t_s
    long_enough = capture.lab.treadmill or t_s[-1] - t_s[0] > _SEVERAL_STRIDES_S
    return bool(long_enough and known_mean(reading.load_n) > _ONE_FOOT_MEAN_BW * capture.body.weight_n)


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


def _with_resting_foot(touches: list[Touch], weight_n: float) -> list[Touch]:
    """On the spot, a plate that only ever bears one foot also owes it the loads that are too light to locate."""
    feet = frozenset(side for touch in touches for side in touch.feet)
    if len(feet) != 1:
        return touches
    return [replace(t, feet=feet) if t.peak_n < STANCE_BW * weight_n else t for t in touches]


def _is_live(plate: Plate) -> bool:
    """A plate that reads one value throughout may be switched off, and is then no better than the floor."""
    load_n = plate.force_n[np.isfinite(plate.force_n[:, 2]), 2]
    return bool(len(load_n) and np.ptp(load_n) > 0)


def _overlapping(touches: Sequence[Touch]) -> Iterator[list[Touch]]:
    group: list[Touch] = []
    end_s = -np.inf
    for touch in touches:
        if group and touch.span.start_s > end_s:
            yield group
            group = []
        group.append(touch)
        end_s = max(end_s, touch.span.end_s)
    if group:
        yield group


def _summed(side: Side, touches: list[Touch], weight_n: float) -> Step:
    t_s = touches[0].reading.plate.t_s
    span = Span(touches[0].span.start_s, max(touch.span.end_s for touch in touches))
    rows = rows_in(t_s, span)
    force_n, load_n = np.zeros((rows.stop - rows.start, 3)), np.zeros(rows.stop - rows.start)
    for touch in touches:
        within, on_plate = rows_in(t_s[rows], touch.span), rows_in(t_s, touch.span)
        force_n[within] += touch.reading.plate.force_n[on_plate]
        load_n[within] += touch.reading.load_n[on_plate]
    return Step(side, tuple(touches), span, force_n, float(load_n.max() / weight_n))


def _reason(step: Step, plates_m: list[Array], soles: Soles | None, capture: Capture) -> Reason | None:
    if any(touch.faulty for touch in step.touches):
        return "faulty"
    if any(touch.crossed for touch in step.touches):
        return "crossed"
    if any(len(touch.feet) > 1 for touch in step.touches):
        return "double"
    whole = all(touch.whole for touch in step.touches)
    if not capture.lab.treadmill and _is_partial(step, whole, plates_m, soles, capture.trial.movement in GAITS):
        return "partial"
    return None if whole else "cut_off"


def _is_partial(step: Step, whole: bool, plates_m: list[Array], soles: Soles | None, gait: bool) -> bool:
    overhangs = None
    if soles and step.side in soles.outlines_m:
        if all(touch.reading.plate.corners_m is not None for touch in step.touches):
            main = max(step.touches, key=lambda touch: touch.peak_n)
            overhangs = soles.overhangs(step.side, step.span, main.reading, plates_m)
        if gait and _lingers(step, soles):
            return True
    return overhangs if overhangs is not None else gait and whole and step.peak_bw < _LEAST_PEAK_BW


def _lingers(step: Step, soles: Soles) -> bool:
    """Whether the foot is planted well before its load begins or after it ends, and so stands beside the plate too."""
    t_s, planted = soles.motion.t_s, soles.motion.feet[step.side].planted
    start_s, end_s = step.span
    for outside in (Span(start_s - _LINGER_S, start_s), Span(end_s, end_s + _LINGER_S)):
        if t_s[0] <= outside.start_s and outside.end_s <= t_s[-1] and planted[rows_in(t_s, outside)].all():
            return True
    return False


def _in_rhythm(steps: list[Step], capture: Capture) -> list[Step]:
    """Where no markers vouch for a step on a belt, its neighbours do: a stray foot adds load, or takes it away."""
    spans_s, peaks_bw = np.array([step.span for step in steps]), np.array([step.peak_bw for step in steps])
    stances_s, swings_s = spans_s[:, 1] - spans_s[:, 0], spans_s[1:, 0] - spans_s[:-1, 1]
    cut = np.array([step.reason == "cut_off" for step in steps])
    hasty = (swings_s < 0.6 * usual(swings_s)) & ~(cut[1:] & cut[:-1])
    usual_s, usual_bw = usual(np.where(cut, np.nan, stances_s)), usual(np.where(cut, np.nan, peaks_bw))
    crossed = (stances_s > 1.3 * usual_s) | np.r_[hasty, False] | np.r_[False, hasty]
    partial = (stances_s < 0.7 * usual_s) | (peaks_bw < 0.75 * usual_bw)
    readings = {touch.reading for step in steps for touch in step.touches}
    shared = all(bears_both_feet(reading, capture) for reading in readings)

    def reason(i: int, step: Step) -> Reason | None:
        if any(touch.seen or touch.faulty for touch in step.touches):
            return step.reason
        if shared:
            return "double"
        return "crossed" if crossed[i] else step.reason or ("partial" if partial[i] else None)

    return [replace(step, reason=reason(i, step)) for i, step in enumerate(steps)]


def usual(values: Array) -> Array:
    """The median of the known values around each, which follows a change of speed."""
    from scipy.ndimage import median_filter

    known = np.flatnonzero(np.isfinite(values))
    if len(known) <= _NEIGHBOURS:
        return np.full(len(values), np.median(values[known]) if len(known) else np.nan)
    return np.asarray(
        np.interp(np.arange(len(values)), known, median_filter(values[known], _NEIGHBOURS, mode="mirror"))
    )
