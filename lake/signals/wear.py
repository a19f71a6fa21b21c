"""When a sensor was worn, and when it was strapped on anew.

The signals are judged a second at a time, counted in samples, so that the cost does not depend on the clock. A sensor
that lies somewhere is stiller than any body. One that is strapped on anew shows other axes in the gait that follows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.signals.axes.geometry import Axes
from kinelake.lake.signals.runs import runs

# The limit for non-wear that studies of physical activity use: 13 mg (van Hees et al. 2011).
_STILL_MPS2 = 0.13
# The sway of quiet standing tilts a shank, a thigh or the torso by several times as much: this is 0.06°.
_SWAY_MPS2 = 0.01
_TILTED = np.cos(np.radians(45))
_TILTED_S = 10
_ACTIVE_MPS2 = 0.6
# How much activity to either side of an instant is compared, and how unlike it must be to deserve a closer look.
_SIDE_S = 4
_BOUT_S = 8
_PAUSE_S = 2
_UNLIKE = 0.35
# The axes that one sensor shows in walking and in running differ by less.
_MOVED, _MOVED_UP = np.cos(np.radians([30, 38]))
# Less gait than this may mistake forwards for backwards.
_HEADING_S = 5


class Period(NamedTuple):
    """The samples in which a sensor stayed in one place."""

    rows: slice
    moved: bool = False
    """Whether it follows the previous period at once, with other axes."""


@dataclass(frozen=True)
class _Seconds:
    """What each whole second of a sensor's acceleration looks like; NaN where a sample is missing."""

    mean: Array
    """(m, 3)"""
    covariance: Array
    """(m, 3, 3)"""
    sweep: Array
    """(m, 3): the axis about which the acceleration circles."""
    samples: int
    """In each second."""

    @staticmethod
    def of(acc_mps2: Array, rate_hz: float) -> "_Seconds":
        samples = round(rate_hz)
        axes = acc_mps2[: len(acc_mps2) // samples * samples].T.reshape(3, -1, samples).transpose(1, 0, 2)
        mean = axes.mean(axis=2, dtype=np.float64)
        squares = np.vecdot(axes[:, :, None], axes[:, None]) / samples
        lag = max(samples // 10, 1)
        lagged = np.vecdot(axes[:, :, None, :-lag], axes[:, None, :, lag:]) / (samples - lag)
        lagged = lagged - axes[:, :, None, :-lag].mean(axis=3) * axes[:, None, :, lag:].mean(axis=3)
        sweep = (lagged - lagged.transpose(0, 2, 1))[:, [1, 2, 0], [2, 0, 1]]
        return _Seconds(mean, squares - mean[:, :, None] * mean[:, None], sweep, samples)

    @cached_property
    def variance(self) -> Array:
        """Summed over the axes."""
        return np.asarray(np.einsum("mii->m", self.covariance))

    def rows(self, seconds: slice) -> slice:
        return slice(seconds.start * self.samples, seconds.stop * self.samples)


def periods_of_wear(
    acc_mps2: Array, rate_hz: float, gait_axes: Callable[[slice], Axes | None], *, upright_s: float
) -> list[Period]:
    """One period of all the samples for an ordinary recording, and none for a sensor that was never worn.

    Args:
        acc_mps2: (n, 3), in the sensor's axes. An axis that is not measured is zero.
        rate_hz: The sampling rate.
        gait_axes: The axes that some rows show, or None if they are no gait.
        upright_s: How long a worn sensor may stay upright without any sway.
    """
    whole = [Period(slice(0, len(acc_mps2)))]
    if len(acc_mps2) < 2 * _SIDE_S * rate_hz:
        return whole
    seconds = _Seconds.of(acc_mps2, rate_hz)
    worn = ~_unworn(seconds, upright_s)
    periods = []
    for run in runs(worn):
        changes = _changes(seconds, run, gait_axes)
        # A change is placed to within a second.
        starts, stops = [run.start, *(at + 1 for at in changes)], [*(at - 1 for at in changes), run.stop]
        periods += [
            Period(seconds.rows(slice(a, b)), a > run.start) for a, b in zip(starts, stops, strict=True) if a < b
        ]
    if worn[-1] and periods:  # What is left of the last second.
        periods[-1] = periods[-1]._replace(rows=slice(periods[-1].rows.start, len(acc_mps2)))
    return periods


def _unworn(seconds: _Seconds, upright_s: float) -> Mask:
    """Without sway for long, or briefly and far from the posture of the nearest activity, before and after."""
    tilt, active = _units(seconds.mean), np.flatnonzero(seconds.variance > _ACTIVE_MPS2**2)
    unworn = np.zeros(len(tilt), dtype=bool)
    for run in _without_sway(seconds):
        first, last = active.searchsorted([run.start, run.stop]).tolist()
        before, after = active[max(first - 60, 0) : first], active[last : last + 60]
        uprights = [_units(np.median(tilt[near], axis=0)) for near in (before, after) if len(near) >= _SIDE_S]
        if run.stop - run.start >= upright_s or (uprights and min(uprights @ tilt[run.start]) < _TILTED):
            # The seconds in which it was taken off and put on again are no wear either.
            start = run.start - _handled(tilt[: run.start][::-1], tilt[before])
            unworn[start : run.stop + _handled(tilt[run.stop :], tilt[after])] = True
    return unworn


def _without_sway(seconds: _Seconds) -> list[slice]:
    """Stretches of `_TILTED_S` or more whose mean acceleration wanders no more than the sensor's own noise explains."""
    still = seconds.variance < 3 * _STILL_MPS2**2
    if np.count_nonzero(still) < _TILTED_S:
        return []
    wander = sliding_window_view(seconds.mean, _TILTED_S, axis=0).var(axis=2).sum(axis=1)
    noise = sliding_window_view(seconds.variance, _TILTED_S).max(axis=1)
    starts = (noise < 3 * _STILL_MPS2**2) & (wander < _SWAY_MPS2**2 + 2 * noise / seconds.samples)
    return [slice(run.start, run.stop + _TILTED_S - 1) for run in runs(starts)]


def _handled(tilt: Array, active_tilt: Array) -> int:
    """How many of these seconds pass until the sensor is upright, as it is in the activity."""
    if len(active_tilt) < _SIDE_S:
        return min(len(tilt), 1)
    upright = tilt @ _units(np.median(active_tilt, axis=0)) > _TILTED
    return min(len(tilt), int(upright.argmax()) + 1)


def _changes(seconds: _Seconds, run: slice, gait_axes: Callable[[slice], Axes | None]) -> list[int]:
    """The seconds at which gait's axes change. A cheap comparison finds suspects, so that steady gait costs little."""
    active = run.start + np.flatnonzero(seconds.variance[run] > _ACTIVE_MPS2**2)
    if len(active) < 2 * _SIDE_S:
        return []
    suspects = _suspects(seconds, active)
    if not suspects:
        return []
    # The second next to a suspect may hold some of either side.
    edges = zip([0, *(at + 1 for at in suspects)], [*(at - 1 for at in suspects), len(active)], strict=True)
    bouts = (slice(int(active[first]), int(active[stop - 1]) + 1) for first, stop in edges)
    changes: list[int] = []
    last: tuple[slice, Axes] | None = None
    for bout in bouts:
        if (axes := gait_axes(seconds.rows(bout))) is None:
            continue
        axes = axes._replace(certain=axes.certain and bout.stop - bout.start >= _HEADING_S)
        if last and _moved(last[1], axes):
            changes.append(_boundary(seconds, last[0], bout))
        elif last and not axes.certain:
            continue
        last = bout, axes
    return changes


def _moved(old: Axes, new: Axes) -> bool:
    """Where it is in doubt which way is forward, so is the lean by which `up` is corrected."""
    if old.left is None or new.left is None:
        return bool(old.up @ new.up < _TILTED)
    if old.certain and new.certain:
        return bool(((old.rotation(old.left) * new.rotation(new.left)).sum() - 1) / 2 < _MOVED)
    return bool(abs(old.left @ new.left) < _MOVED or old.up @ new.up < _MOVED_UP)


def _posture(seconds: _Seconds, which: Indices | slice) -> tuple[Array, Array, Array]:
    """Unit vectors for each second: which way is up, and two patterns of acceleration that turn with the heading."""
    up, covariance = _units(seconds.mean[which]), seconds.covariance[which]
    vertical = np.einsum("mi,mij,mj->m", up, covariance, up)
    level = covariance - vertical[:, None, None] * up[:, :, None] * up[:, None]
    return up, _units(level.reshape(-1, 9)), _units(seconds.sweep[which])


def _suspects(seconds: _Seconds, active: Indices) -> list[int]:
    """Among the active seconds, those after a pause or where before and after differ most, `_BOUT_S` apart."""
    up, pattern, sweep = _posture(seconds, active)
    # The sweep is the least steady, but only it tells a sensor that faces backwards.
    sums = np.cumsum(np.hstack([up, pattern * 0.7, sweep * 0.35]), axis=0)
    sums = np.vstack([np.zeros(sums.shape[1]), sums])
    change = (sums[2 * _SIDE_S :] - 2 * sums[_SIDE_S:-_SIDE_S] + sums[: -2 * _SIDE_S]) / _SIDE_S
    paused = np.diff(active)[_SIDE_S - 1 : 1 - _SIDE_S] > _PAUSE_S
    unlike = np.sqrt(np.vecdot(change, change)) + _UNLIKE * paused
    found = []
    for at in np.argsort(-unlike)[: np.count_nonzero(unlike > _UNLIKE)].tolist():
        if unlike[at]:
            found.append(at + _SIDE_S)
            unlike[max(at - _BOUT_S + 1, 0) : at + _BOUT_S] = 0
    return sorted(found)


def _boundary(seconds: _Seconds, before: slice, after: slice) -> int:
    """The second that best parts those which are like the gait before from those which are like the gait after."""
    both = slice(before.start, after.stop)
    active = seconds.variance[both] > _ACTIVE_MPS2**2
    up, *patterns = _posture(seconds, both)
    features = np.nan_to_num(np.hstack([up, np.hstack(patterns) * active[:, None]]))
    old, new = (
        features[part][active[part]].mean(axis=0)
        for part in (slice(before.stop - before.start), slice(after.start - before.start, None))
    )
    likeness = features @ (_units(old) - _units(new))
    return int(before.start) + 1 + int(likeness.cumsum()[:-1].argmax())


def _units(vectors: Array) -> Array:
    return np.asarray(vectors / (np.sqrt(np.vecdot(vectors, vectors))[..., None] + 1e-12))
