"""Sliding-window synchronisation by stride times (Li et al. 2025, doi:10.3390/s25133870; patent CN115956902B)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Span

_FEWEST_STRIDES = 3
_MOST_STRIDES = 40
# Places tie unless the runner-up's error is this many times the best.
_CLEAR_RATIO = 2.0
# Event times are no more exact than this, so a smaller error is luck.
_RESOLUTION_S = 0.001
_LARGEST_SCATTER_S = 0.03


@dataclass(frozen=True)
class StrideMatch:
    """The errors are of all the stride times that the two records share."""

    offset_s: float
    """What to add to the moving times."""
    strides: int
    """How many it took to tell the place."""
    confidence: float
    mean_error_s: float
    largest_error_s: float
    mean_error_pct: float
    largest_error_pct: float


def match_strides(fixed_stances: Sequence[Span], moving_stances: Sequence[Span]) -> StrideMatch | None:
    """Slides a few stride times from the middle of the moving record over the fixed one's, toe-off to toe-off.

    The window grows until one place stands out and the next two sizes confirm it. None if that never happens, because
    the strides are too few or too regular.
    """
    fixed_s, moving_s = np.reshape(fixed_stances, (-1, 2)), np.reshape(moving_stances, (-1, 2))
    fixed, moving = np.diff(fixed_s[:, 1]), np.diff(moving_s[:, 1])
    agreeing: list[int] = []
    # Two strides are spared, so that the place always has rivals to beat.
    for count in range(_FEWEST_STRIDES, min(len(fixed) - 2, len(moving), _MOST_STRIDES) + 1):
        first = (len(moving) - count) // 2
        errors = np.sqrt(((sliding_window_view(fixed, count) - moving[first : first + count]) ** 2).mean(axis=1))
        best, runner_up = np.maximum(np.partition(errors, 1)[:2], _RESOLUTION_S)
        shift = int(errors.argmin()) - first
        if runner_up < _CLEAR_RATIO * best:
            agreeing = []
            continue
        agreeing = [*agreeing, shift] if shift in agreeing else [shift]
        if len(agreeing) == 3:
            anchor_s = float(fixed_s[first + shift, 1] - moving_s[first, 1])
            return _report(fixed_s, moving_s, anchor_s, count - 2, float(1 - best / runner_up))
    return None


def _report(fixed_s: Array, moving_s: Array, anchor_s: float, strides: int, confidence: float) -> StrideMatch | None:
    """Pairs every toe-off with its nearest, so that a missed step costs two strides and not all that follow it."""
    fixed_off_s, moved_off_s = fixed_s[:, 1], moving_s[:, 1] + anchor_s
    inside = (moved_off_s > fixed_off_s[0] - 0.1) & (moved_off_s < fixed_off_s[-1] + 0.1)
    nearest = np.searchsorted((fixed_off_s[1:] + fixed_off_s[:-1]) / 2, moved_off_s[inside])
    offsets_s = fixed_s[nearest] - moving_s[inside]
    landing_s, toe_off_s = np.median(offsets_s, axis=0)
    if np.percentile(np.abs(offsets_s[:, 1] - toe_off_s), 80) > _LARGEST_SCATTER_S:
        return None
    shared = np.diff(nearest) == 1
    errors_s = np.abs(np.diff(offsets_s[:, 1]))[shared]
    strides_s = np.diff(fixed_off_s[nearest])[shared]
    # A few strides may agree by chance. All of them must agree better than a guess of the mean stride would.
    if not shared.any() or np.median(errors_s) > 0.6 * np.abs(strides_s - strides_s.mean()).mean():
        return None
    errors_pct = 100 * errors_s / strides_s
    sizes = (errors_s.mean(), errors_s.max(), errors_pct.mean(), errors_pct.max())
    # Landings too: a force threshold shortens a stance at both ends, so their errors partly cancel those of toe-offs.
    return StrideMatch(float(landing_s + toe_off_s) / 2, strides, confidence, *map(float, sizes))
