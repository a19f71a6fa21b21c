"""Telling the movement, and a treadmill, from markers, from force or from acceleration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.runs import runs
from kinelake.lake.sites.draft.body_motion import BodyMotion, mean, percentile, spread

_LONGEST_RUNNING_CONTACT_S = 0.42
_LONGEST_WALKING_CONTACT_S = 1.5
_FEWEST_BELT_STEPS = 3
_LONGEST_S = 60


class Activity(NamedTuple):
    """None where the signals cannot tell."""

    movement: str | None = None
    treadmill: bool | None = None


def from_markers(motion: BodyMotion) -> Activity:
    body_m, feet_m = motion.centre_m, motion.at_m[:, motion.on_feet]
    if motion.in_gait:
        known = np.flatnonzero(np.isfinite(body_m[:, 0]))
        covered_m = float(np.nansum(np.linalg.norm(motion.travel_mps[known], axis=1))) / motion.rate_hz
        treadmill = bool(np.linalg.norm(spread(body_m[:, :2])) < min(0.3 * covered_m, 1.0))
        return Activity("stairs" if spread(body_m[:, 2]) > 0.3 else _walk_or_run(motion), treadmill)
    if np.nanmax(spread(motion.at_m)) < 0.05:
        return Activity("stand")
    if percentile(np.fmin.reduce(feet_m[..., 2] - percentile(feet_m[..., 2], 5), axis=1), 97) > 0.06:
        return Activity("jump")
    if spread(body_m[:, 2]) > 0.12 and not motion.feet_alternate:
        # A squat keeps the body balanced over the feet, and a seat lets it rest behind them.
        off_m = np.linalg.norm(mean(motion.at_m[..., :2], axis=1) - mean(feet_m[..., :2], axis=1), axis=1)
        return Activity("sit_to_stand" if percentile(off_m, 95) > 0.22 else "squat")
    return Activity()


def _walk_or_run(motion: BodyMotion) -> str | None:
    """Over the standing foot, a walker's body is at its highest and a runner's at its lowest."""
    if mean(motion.centre_m[:, 2]) < 0.55:
        # The markers are all on the legs. People break into a run at about this speed.
        return "run" if motion.speed_mps > 2.1 else "walk"
    ahead_m, height_m = motion.ahead_and_left_m[0][:, motion.on_feet], motion.at_m[:, motion.on_feet, 2]
    passing = np.gradient(ahead_m, axis=0) < 0
    mid_stance = (passing & (np.abs(ahead_m) < 0.1) & (height_m < percentile(height_m, 5) + 0.03)).any(axis=1)
    above_m = mean(motion.centre_m[mid_stance, 2]) - mean(motion.centre_m[:, 2])
    # Nobody walks faster than this, and a slow walker's body hardly rises.
    return "run" if motion.speed_mps > 3 or (above_m < -0.005 and motion.speed_mps > 1) else "walk"


def foot_contacts(vertical: Array) -> list[slice]:
    """The contacts that begin and end within a plate's signal, whatever its unit."""
    most = percentile(vertical, 99)
    whole = (run for run in runs(vertical > 0.05 * most) if run.start > 0 and run.stop < len(vertical))
    return [run for run in whole if vertical[run].max() > 0.5 * most]


def from_force(plates: Sequence[Array], rate_hz: float) -> Activity:
    """From each plate's vertical force, positive under load, in any one unit."""
    most = max(float(percentile(each, 99)) for each in plates)
    loaded = [np.nan_to_num(each) for each in plates if percentile(each, 99) > 0.25 * most]
    if not most > 0 or len({len(each) for each in loaded}) != 1:
        return Activity()
    total = np.sum(loaded, axis=0)
    if spread(total) < 0.06 * most and total.mean() > 0.5 * most:
        return Activity("stand")
    contacts = [foot_contacts(each) for each in loaded]
    lasting_s = [(run.stop - run.start) / rate_hz for each in contacts for run in each]
    if not lasting_s:
        # One belt under both feet of a walker is never unloaded, and swings at each step.
        step_s = _period_s(total, rate_hz) if total.min() > 0.2 * most else None
        return Activity("walk", True) if step_s and step_s < 0.9 else Activity()
    if len(loaded) > 1 and np.triu(np.corrcoef(loaded), 1).max() > 0.8:
        return Activity()  # Both feet together.
    if not 0.06 < (usual_s := float(np.median(lasting_s))) < _LONGEST_WALKING_CONTACT_S:
        return Activity()
    starts = [run.start for run in max(contacts, key=len)]
    treadmill = len(starts) >= _FEWEST_BELT_STEPS and bool(np.median(np.diff(starts)) < 2 * rate_hz)
    return Activity("run" if usual_s < _LONGEST_RUNNING_CONTACT_S else "walk", treadmill)


def bears_both_feet(vertical: Array, rate_hz: float) -> bool:
    """Whether a plate is never unloaded, or is struck at every step rather than every stride."""
    starts = [run.start for run in foot_contacts(vertical)]
    if len(starts) >= _FEWEST_BELT_STEPS:
        return bool(np.median(np.diff(starts)) < 0.45 * rate_hz)
    return bool(percentile(vertical, 1) > 0.2 * percentile(vertical, 99) > 0)


def forward_push(force: Array, vertical: Array) -> Array:
    """(3,): a foot brakes and then pushes off, so this difference between a contact's halves points forward."""
    halves = [np.array_split(force[run], 2) for run in foot_contacts(vertical) if run.stop - run.start > 1]
    return np.asarray(np.nansum([np.zeros(3), *(mean(late) - mean(early) for early, late in halves)], axis=0))


def from_acceleration(acc_g: Array, rate_hz: float) -> Activity:
    """From one accelerometer, wherever it is worn. Runners shake harder than walkers, and repeat sooner."""
    size_g = np.linalg.norm(acc_g, axis=1)
    size_g = size_g[np.isfinite(size_g)]
    if len(size_g) < 2 * rate_hz:
        return Activity()
    if np.nanmax(spread(acc_g)) < 0.1:
        return Activity("stand")
    period_s = _period_s(size_g, rate_hz)
    if period_s is None or size_g.std() < 0.08:
        return Activity()
    return Activity("run" if period_s < 0.85 and size_g.std() > 0.55 else "walk")


def _period_s(values: Array, rate_hz: float) -> float | None:
    """The shortest time, of a step or a stride, after which a signal clearly repeats."""
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import correlate, find_peaks

    middle, half = len(values) // 2, round(_LONGEST_S * rate_hz / 2)
    smooth = gaussian_filter1d(values[max(middle - half, 0) : middle + half], 0.02 * rate_hz)
    smooth -= smooth.mean()
    likeness = correlate(smooth, smooth, method="fft")[len(smooth) - 1 :][: round(1.7 * rate_hz)]
    lags = [lag for lag in find_peaks(likeness, height=0.45 * likeness[0])[0] if lag > 0.25 * rate_hz]
    return next((float(lag / rate_hz) for lag in lags if likeness[lag] > 0.9 * likeness[lags].max()), None)
