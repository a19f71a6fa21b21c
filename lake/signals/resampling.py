"""Values at other times, without lag or aliasing, and without inventing what a gap hides."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kinelake.lake.base.arrays import Array, Indices
from kinelake.lake.signals.runs import known_columns, runs

_GAP_STEPS = 2.5
_KERNEL_LOBES = 3
_FILTERED_FROM = 1.15
"""A ratio of rates that no two usual ones have: at 1.2, rounding would decide whether 120 Hz is filtered for 100."""
_RUNS, _RUN = 32, 60
_SAME_INSTANT_S = 1e-7
BLOCK = 2**14
"""Times interpolated at once: the work takes a dozen arrays of this length, however long the stream is."""


def resample(t_s: Array, values: Array, to_t_s: Array, *, max_gap_s: float = 0.1) -> Array:
    """(n,) or (n, k) `values` at `to_t_s`, by cubic interpolation; either clock may be uneven.

    The result is NaN outside the stream and inside gaps, of rows or of NaN, that are longer than both `max_gap_s` and
    2.5 of the stream's own steps. What a slower `to_t_s` cannot hold is filtered out first.
    """
    t_s, to_t_s = np.asarray(t_s, dtype=np.float64), np.asarray(to_t_s, dtype=np.float64)
    shape = (len(to_t_s), *values.shape[1:])
    if len(t_s) == 0 or len(to_t_s) == 0:
        return np.full(shape, np.nan)
    table: Array = np.asarray(values, dtype=np.float64).reshape(len(t_s), -1)
    step_s, to_step_s = typical_step_s(t_s), typical_step_s(to_t_s)
    gap_s = gap_limit_s(t_s, max_gap_s)
    result = np.empty((len(to_t_s), table.shape[1]))
    result.fill(np.nan)
    for known, columns in known_columns(table):
        whole = known.all() and len(columns) == table.shape[1]
        t: Array = t_s if whole else t_s[known]
        v = table if whole else table[known][:, columns]
        if len(t) == 0:
            continue
        if to_step_s > _FILTERED_FROM * step_s > 0:
            t, v = _band_limited(t, v, step_s, to_step_s, gap_s)
        result[:, columns] = _cubic(t, v, to_t_s, gap_s)
    return result.reshape(shape)


def typical_step_s(t_s: Array) -> float:
    """The median step, from at most a few thousand of them; 0 for fewer than two times."""
    if len(t_s) < 2:
        return 0.0
    # In runs, since every n-th step alone would fall in with a pattern, as of times rounded to milliseconds.
    run = min(len(t_s), _RUN + 1)
    steps = np.diff(sliding_window_view(t_s, run)[:: max(_RUN, len(t_s) // _RUNS)]).ravel()
    return float(np.partition(steps, len(steps) // 2)[len(steps) // 2])


def gap_limit_s(t_s: Array, max_gap_s: float = 0.1) -> float:
    """The longest step that `resample` bridges."""
    return max(max_gap_s, _GAP_STEPS * typical_step_s(t_s)) + _SAME_INSTANT_S


def stretches(t_s: Array, gap_s: float) -> list[slice]:
    """The rows between a clock's steps of over `gap_s`. A grid across such a jump could fill the memory."""
    cuts = [0, *(np.flatnonzero(np.diff(t_s) > gap_s) + 1).tolist(), len(t_s)]
    return list(map(slice, cuts[:-1], cuts[1:]))


def window_starts(t_s: Array, window_s: float) -> Indices:
    """The first row of each window of the clock that holds any, counted from the first sample."""
    return np.flatnonzero(np.diff((t_s - t_s[0]) // window_s, prepend=-1))


def grid(start_s: float, end_s: float, rate_hz: float) -> Array:
    """Even times from `start_s` to no later than `end_s`."""
    return start_s + np.arange(max(0, int((end_s - start_s) * rate_hz + 1e-6) + 1)) / rate_hz


def _cubic(t_s: Array, values: Array, to_t_s: Array, gap_s: float) -> Array:
    result = np.empty((len(to_t_s), values.shape[1]))
    for start in range(0, len(to_t_s), BLOCK):
        block = to_t_s[start : start + BLOCK]
        # A value rests on two samples to either side, so blocks leave no seams.
        first, last = t_s.searchsorted([block.min(), block.max()], side="right")
        near = slice(max(first - 2, 0), last + 2)
        result[start : start + BLOCK] = _hermite(t_s[near], values[near], block, gap_s)
    return result


def _hermite(t_s: Array, values: Array, to_t_s: Array, gap_s: float) -> Array:
    """With the slope of the parabola through each sample and its neighbours."""
    if len(t_s) == 1:
        return np.where(np.abs(to_t_s - t_s[0])[:, None] <= _SAME_INSTANT_S, values, np.nan)
    first = t_s.searchsorted(to_t_s[0] - _SAME_INSTANT_S)
    same = slice(first, first + len(to_t_s))
    if len(t_s[same]) == len(to_t_s) and np.abs(t_s[same] - to_t_s).max() <= _SAME_INSTANT_S:
        return values[same]
    step = np.diff(t_s)
    bridged = step <= gap_s
    chord = np.diff(values, axis=0) / step[:, None]
    weight = np.where(bridged, 1 / step, 1e-30)[:, None]
    slope = np.empty_like(values)
    slope[0], slope[-1] = chord[0], chord[-1]
    slope[1:-1] = (weight[:-1] * chord[:-1] + weight[1:] * chord[1:]) / (weight[:-1] + weight[1:])

    i = np.clip(np.searchsorted(t_s, to_t_s, side="right") - 1, 0, len(step) - 1)
    since, span = to_t_s - t_s[i], step[i]
    u = (since / span)[:, None]
    mean = chord.take(i, axis=0)
    bend = (1 - u) * ((1 - u) * (slope.take(i, axis=0) - mean) - u * (slope.take(i + 1, axis=0) - mean))
    result: Array = values.take(i, axis=0) + since[:, None] * (mean + bend)
    on_sample = np.minimum(np.abs(since), np.abs(span - since)) <= _SAME_INSTANT_S
    result[~(on_sample | (bridged[i] & (since > 0) & (since < span)))] = np.nan
    return result


def _band_limited(t_s: Array, values: Array, step_s: float, to_step_s: float, gap_s: float) -> tuple[Array, Array]:
    """Each unbroken stretch on even times, through a Lanczos kernel that halves at 90 % of the new Nyquist rate."""
    width = to_step_s / step_s / 0.9
    half = int(_KERNEL_LOBES * width)
    x = np.arange(-half, half + 1) / width
    kernel = np.sinc(x) * np.sinc(x / _KERNEL_LOBES)
    kernel /= kernel.sum()
    times, filtered = [], []
    for run in runs(np.diff(t_s) <= gap_s):
        t, v = t_s[run.start : run.stop + 1], values[run.start : run.stop + 1]
        even = np.linspace(t[0], t[-1], max(2, round((t[-1] - t[0]) / step_s) + 1))
        if len(even) != len(t) or np.abs(even - t).max() > 0.01 * step_s:
            v = _cubic(t, v, even, gap_s)
        times.append(even)
        filtered.append(np.empty(v.shape))
        for column, smooth in zip(v.T, filtered[-1].T, strict=True):
            smooth[:] = np.convolve(np.pad(column, half, mode="reflect", reflect_type="odd"), kernel, mode="valid")
    if len(times) == 1:  # Joining would copy a whole long stream.
        return times[0], filtered[0]
    return (np.concatenate(times), np.concatenate(filtered)) if times else (t_s, values)
