"""When a foot is known to bear nothing. A silent plate does not show that: the foot may stand beside it."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kinelake.lake.assembly.markers.motion import FootTrajectory, MarkerMotion
from kinelake.lake.assembly.plates.contacts import PLANTED_UNLOADED_S, FootContact, PlateContact, local_median
from kinelake.lake.assembly.plates.zero import ZeroedPlate
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.capture import GAITS, Capture
from kinelake.lake.recording import Side, Span
from kinelake.lake.signals.contacts import rows_in

# A longer pause may hide a step, unless the foot's other swings are as slow.
_USUAL_SWING_S, _SLOWEST_SWING_S = 0.8, 1.5
_FEWEST_SWINGS = 3
_LONGEST_FLIGHT_S = 1.0
_SAME_PLACE_M = 0.04


def unloaded(
    side: Side,
    steps: list[FootContact],
    unassigned: list[PlateContact],
    readings: list[ZeroedPlate],
    motion: MarkerMotion | None,
    capture: Capture,
) -> Mask:
    """On the plates' samples. `unassigned` are the loads that no foot was found for."""
    t_s = readings[0].plate.t_s
    foot = motion.feet.get(side) if motion else None
    free = np.zeros(len(t_s), bool)
    if capture.lab.treadmill and capture.trial.movement in GAITS:
        for span in _swings(t_s, steps, capture.trial.movement):
            free[rows_in(t_s, span)] = not (motion and foot and _is_planted(foot, motion.t_s, span))
    elif capture.trial.movement == "jump" and not foot:
        free = _flights(t_s, steps)
    if motion and foot:
        free |= _holds(_beside_steps(foot, steps, motion.t_s), motion.t_s, t_s)
    for span in [contact.span for contact in unassigned] + [step.span for step in steps]:
        free[rows_in(t_s, span)] = False
    free &= np.all([np.isfinite(reading.load_n) for reading in readings], axis=0)
    if motion and foot:
        free |= _holds(foot.airborne, motion.t_s, t_s)
    return free


def _swings(t_s: Array, steps: list[FootContact], movement: str) -> Iterator[Span]:
    """On a treadmill a foot is in the air before and after its steps, unless it stays away for longer than a swing."""
    if not steps:
        return
    edges_s = np.r_[t_s[0], np.ravel([step.span for step in steps]), t_s[-1]].reshape(-1, 2)
    lengths_s = edges_s[:, 1] - edges_s[:, 0]
    slow = movement == "walk" and len(steps) > _FEWEST_SWINGS
    longest_s = np.full(len(edges_s), _SLOWEST_SWING_S if slow else _USUAL_SWING_S)
    if len(steps) > 1:
        longest_s = np.minimum(longest_s, 1.4 * np.pad(local_median(lengths_s[1:-1]), 1, mode="edge"))
    for i in np.flatnonzero(lengths_s <= longest_s).tolist():
        # Part of a step that lacks load was borne elsewhere, before or after it.
        if all(step.reason != "partial" for step in steps[max(i - 1, 0) : i + 1]):
            yield Span(*edges_s[i])


def _is_planted(foot: FootTrajectory, t_s: Array, span: Span) -> bool:
    """Whether the markers show the foot on the ground well inside that time."""
    inside = Span(span.start_s + PLANTED_UNLOADED_S, span.end_s - PLANTED_UNLOADED_S)
    return bool(foot.planted[rows_in(t_s, inside)].any())


def _flights(t_s: Array, steps: list[FootContact]) -> Mask:
    flying = np.zeros(len(t_s), bool)
    for before, after in pairwise(steps):
        if before.measured and after.measured and after.span.start_s - before.span.end_s < _LONGEST_FLIGHT_S:
            flying[rows_in(t_s, Span(before.span.end_s, after.span.start_s))] = True
    return flying


def _beside_steps(foot: FootTrajectory, steps: list[FootContact], t_s: Array) -> Mask:
    """Before and after a measured step, a foot bears nothing until it is lost from sight or planted somewhere else."""
    free = foot.airborne.copy()
    ends_m = np.stack([foot.heel_m, foot.toe_m])
    bounds = [0, *np.searchsorted(t_s, [step.span.start_s for step in steps]), len(t_s)]
    for i, step in enumerate(steps):
        rows = rows_in(t_s, step.span)
        planted = rows.start + np.flatnonzero(foot.planted[rows])
        if not step.measured or not len(planted):
            continue
        for edge, stop, way in ((planted[0], bounds[i] - 1, -1), (planted[-1], bounds[i + 2], 1)):
            onward = np.arange(edge, stop, way)
            moved_m = np.linalg.norm(ends_m[:, onward] - ends_m[:, [edge]], axis=2).min(axis=0)
            over = np.isnan(moved_m) | (foot.planted[onward] & (moved_m > _SAME_PLACE_M))
            over[1:] |= foot.airborne[onward[:-1]]
            free[onward[~np.maximum.accumulate(over)]] = True
    return free


def _holds(mask: Mask, t_s: Array, at_s: Array) -> Mask:
    """Where the samples on both sides agree that it does."""
    before, after = np.searchsorted(t_s, at_s, "right") - 1, np.searchsorted(t_s, at_s)
    inside = (before >= 0) & (after < len(t_s))
    before, after = before.clip(0), after.clip(max=len(t_s) - 1)
    return np.asarray(inside & mask[before] & mask[after] & (t_s[after] - t_s[before] < 2.5 * np.median(np.diff(t_s))))
