"""The 100 Hz grid on which every model is trained and scored."""

import math
from collections.abc import Iterable

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.recording import Span, Stream
from kinelake.models.contract import RATE_HZ

_LONGEST_PAUSE_S = 10.0
_MARGIN_S = 2.5
"""Of a pause, at each end. These rows are unknown, so no filter or window joins what lies on its two sides."""


def grid(span: Span) -> Array:
    """Whole hundredths of a second, so that every model and sensor set is scored at the same instants."""
    return np.arange(math.ceil(span.start_s * RATE_HZ - 1e-6), math.floor(span.end_s * RATE_HZ + 1e-6) + 1) / RATE_HZ


def grid_over(streams: Iterable[Stream]) -> Array:
    """The grid from the streams' first sample to their last, without the middle of any pause of them all.

    So the cost of a recording follows its samples, however far its clock jumps.
    """
    starts_s, ends_s = np.hstack([_stretches(stream.t_s) for stream in streams])
    order = np.argsort(starts_s)
    starts_s, ends_s = starts_s[order], np.maximum.accumulate(ends_s[order])
    pauses = starts_s[1:] - ends_s[:-1] > _LONGEST_PAUSE_S
    firsts_s = [starts_s[0], *starts_s[1:][pauses] - _MARGIN_S]
    lasts_s = [*ends_s[:-1][pauses] + _MARGIN_S, ends_s[-1]]
    return np.concatenate([grid(Span(*ends)) for ends in zip(firsts_s, lasts_s, strict=True)])


def in_spans(t_s: Array, spans: Iterable[Span]) -> Mask:
    """Which of the rising times lie in one of the spans, ends included."""
    inside = np.zeros(len(t_s), bool)
    for start_s, end_s in spans:
        inside[np.searchsorted(t_s, start_s) : np.searchsorted(t_s, end_s, "right")] = True
    return inside


def _stretches(t_s: Array) -> Array:
    """The (2, n) first and last times between a clock's pauses."""
    before = np.flatnonzero(np.diff(t_s) > _LONGEST_PAUSE_S)
    return np.array([t_s[np.r_[0, before + 1]], t_s[np.r_[before, -1]]])
