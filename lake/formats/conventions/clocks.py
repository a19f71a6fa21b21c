"""Counters and timestamps to seconds."""

import numpy as np

from kinelake.lake.base.arrays import Array

DAY_S = 86_400.0
_UNIX_S = (6e8, 4.2e9)
"""From 1989 to 2103: no device has been running for that long, so such a time is a date."""
_NEAR = 10
"""Samples: how many in a row may be corrupt, or be lost around them."""
_LONGEST_PACKET_S = 0.25
_RUSHED, _BURST_SHARE = 0.25, 0.3
"""Times come in bursts if this share of the steps is under a quarter of their mean."""


def unwrap(counter: Array, period: float) -> Array:
    """A counter that starts again at `period`, made to go on. A small step back stays a step back."""
    result = counter.astype(np.float64)
    known = np.isfinite(result)
    if known.any() and result[known].max() < period:
        steps = np.diff(result[known], prepend=result[known][:1])
        result[known] -= period * np.cumsum(np.floor(steps / period + 1 / 16))
    return without_false_wraps(result, period)


def without_false_wraps(unwrapped: Array, period: float) -> Array:
    """A corrupt value looks like a wrap, and puts all that follows a whole period late. It becomes NaN.

    So does a first or last value that lies far from the rest. Where nothing is wrong, it is the same array.
    """
    rows = np.flatnonzero(np.isfinite(unwrapped))
    steps = np.diff(unwrapped[rows])
    if len(steps) < _NEAR or not (steps > 0).any():
        return unwrapped
    usual = np.median(steps[steps > 0])
    jumps = np.flatnonzero(np.abs(steps) > 2 * _NEAR * usual)
    corrupt, late = np.zeros(len(rows), bool), np.zeros(len(rows))
    for run in np.split(jumps, np.flatnonzero(np.diff(jumps) > _NEAR) + 1) if len(jumps) else ():
        first, after = run[0] + 1, run[-1] + 1
        extra = (steps[first - 1 : after] - usual).sum()
        if (periods := np.round(extra / period)) and abs(extra - periods * period) < _NEAR * usual:
            corrupt[first:after], late[after] = True, periods * period
    corrupt[[0, -1]] = (steps[[0, -1]] - late[[1, -1]] > period / 16) & ~corrupt[[1, -2]]
    if not corrupt.any() and not late.any():
        return unwrapped
    result = unwrapped.astype(np.float64)
    result[rows] = np.where(corrupt, np.nan, result[rows] - np.cumsum(late))
    return result


def first_known(values: Array) -> float:
    known = np.isfinite(values)
    return float(values[known.argmax()]) if known.any() else np.nan


def split_epoch(t_s: Array) -> tuple[Array, float | None]:
    """Unix times as seconds from the first, and that first. Other times stay as they are."""
    first = first_known(t_s)
    return (t_s - first, first) if _UNIX_S[0] < first < _UNIX_S[1] else (t_s, None)


def batched(t_s: Array) -> Array:
    """Rising times, with each burst under its first: a receiver that stamps samples stamps a packet's in a rush.

    Where there are no bursts, it is the same array.
    """
    steps = np.diff(t_s)
    within = steps[(steps >= 0) & (steps <= _LONGEST_PACKET_S)]
    rushed = steps < _RUSHED * within.sum() / max(len(within), 1)
    if rushed.sum() <= _BURST_SHARE * len(steps) or not steps[rushed].any():
        return t_s
    return np.asarray(np.maximum.accumulate(np.where(np.r_[False, rushed], -np.inf, t_s)))


def nominal_rate(t_s: Array) -> float | None:
    """The rate that the device was set to, despite lost packets, rounded times, and samples stamped in batches."""
    # Nothing tells how long the last batch took.
    steps = np.trim_zeros(np.diff(batched(t_s[np.isfinite(t_s)])), "b")
    if not (steps > 0).any():
        return None
    typical = np.quantile(steps[steps > 0], 0.5, method="lower")
    steps = steps[(steps >= 0) & (steps < 5 * typical)]
    periods = np.round(steps / typical)
    regular = (periods > 0) & (np.abs(steps / typical - periods) < 0.2)
    # At 256 Hz, times in whole milliseconds step by 4 and now and then by 3. Without those, the rate would be 250.
    single = np.abs(steps / typical - 1) < 0.55
    counted = regular | single
    rate = np.where(single, 1, periods)[counted].sum() / steps[counted].sum()
    # At 1024 Hz they stand still at even intervals, which rows that were written twice do not.
    between = np.diff(np.flatnonzero(steps == 0))
    faster = len(between) > 2 and between.min() > 1 and np.ptp(between) <= 1
    if faster or regular.mean() < 0.9:
        rate = 1 / steps.mean()
    return float(f"{rate:.6g}") if np.isfinite(rate) else None


def on_grid(t_s: Array, rate_hz: float | None) -> Array:
    """Times that were rounded when printed, made exact again. Times that the rate does not explain stay as they are."""
    t_s = t_s.astype(np.float64)
    if not rate_hz or rate_hz < 0 or not len(t_s):
        return t_s
    exact = t_s[0] + np.arange(len(t_s)) / rate_hz
    return exact if np.abs(exact - t_s).max() < 0.75 / rate_hz else t_s
