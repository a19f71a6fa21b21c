"""Between the time grid and the phase of a span, which runs from 0 at its start to 1 at its end."""

import numpy as np

from kinelake.lake.base.arrays import Array
from kinelake.lake.recording import Span
from kinelake.models.contract import RATE_HZ

REFERENCE_MAY_LACK = 0.1
"""An estimated contact can reach a few samples past what a plate measured."""

_ROUNDING_S = 1e-6


def rows_of(t_s: Array, span: Span) -> slice:
    """The samples within the span, both ends included."""
    first, stop = np.searchsorted(t_s, [span.start_s - _ROUNDING_S, span.end_s + _ROUNDING_S]).tolist()
    return slice(first, stop)


def to_phase(
    t_s: Array, values: Array, span: Span, points: int, *, may_lack: float = 0.0, spline: bool = False
) -> Array:
    """(n, k) values at `points` even steps over the span.

    A column is NaN if more than the share `may_lack` of its samples in the span is unknown, and all are if the grid
    does not reach the span's ends.
    """
    curve = np.full((points, values.shape[1]), np.nan)
    inside = rows_of(t_s, span)
    if inside.stop - inside.start < 2 or max(t_s[0] - span.start_s, span.end_s - t_s[-1]) > 1 / RATE_HZ:
        return curve
    usable = (~np.isfinite(values[inside])).mean(axis=0) <= may_lack
    if not usable.any():
        return curve
    # The span's ends lie between samples, so one more is taken on each side.
    around = slice(max(inside.start - 1, 0), inside.stop + 1)
    times, block = t_s[around], values[around][:, usable].astype(np.float64)
    for column in np.flatnonzero(~np.isfinite(block).all(axis=0)):
        there = np.isfinite(block[:, column])
        block[:, column] = np.interp(times, times[there], block[there, column])
    curve[:, usable] = _interpolate(times, block, np.linspace(*span, points), spline)
    return curve


def from_phase(curve: Array, span: Span, t_s: Array) -> Array:
    """A (points, k) curve over the span, at those times."""
    return _interpolate(np.linspace(*span, len(curve)), curve, t_s, spline=False)


def _interpolate(times: Array, values: Array, at: Array, spline: bool) -> Array:
    if spline:
        from scipy.interpolate import CubicSpline

        return np.asarray(CubicSpline(times, values)(np.clip(at, times[0], times[-1])))
    return np.column_stack([np.interp(at, times, column) for column in values.T])
