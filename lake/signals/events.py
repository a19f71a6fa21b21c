"""Landing and lift-off, estimated from a sensor on the leg, in its segment's frame and at an even rate.

Each estimator first finds the strides by a broad feature that cannot be missed, then looks for a sharp one nearby. It
returns (stances, 2) positions in samples, which need not be whole.
"""

import numpy as np

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.signals.filters import smooth

_SWING_RAD = 0.3
_SWING_RADPS = 1.0
_LONGEST_STANCE_S = 1.6
_LONGEST_STRIDE_S = 2.4
_RUNNING_STRIDE_S = 0.85
_RUNNING_G = 1.45
_SWING_MPS = 0.2


def by_foot_pitch(pitch_radps: Array, acc_mps2: Array, rate_hz: float) -> Array:
    """A foot lands as it begins to pitch down after the swing, and leaves as its push-off fades."""
    pitch = smooth(pitch_radps, rate_hz, 0.01)
    after, before = _between_swings(pitch, rate_hz)
    push_off = _peak(pitch, (after + before) // 2, before)
    landing = _landing(pitch, after, before, 0.7)
    # A runner who lands on the forefoot pitches on upwards until the heel is down: then the jolt comes first.
    running = _local_median(before - after) < 0.5 * rate_hz
    if running.any():
        jolt = _impact(acc_mps2, after - round(0.15 * rate_hz), after + round(0.1 * rate_hz), rate_hz)
        landing = np.where(running & (_local_median(after - jolt) > 0.03 * rate_hz), jolt + 0.02 * rate_hz, landing)
    return np.column_stack([landing, _crossing(pitch, push_off, before + 1, 0.7 * pitch[push_off])])


def by_shank_pitch(pitch_radps: Array, rate_hz: float) -> Array:
    """A shank pitches forwards in two bursts. A walker leaves as the second fades; a runner, as it begins."""
    pitch = smooth(pitch_radps, rate_hz, 0.01)
    after, before = _between_swings(pitch, rate_hz)
    middle = (after + before) // 2
    first, second = _peak(pitch, after, middle), _peak(pitch, middle + (before - after) // 8, before)
    # The quickest walk is no slower than a slow run, but its second burst is the stronger by far.
    running = (_local_median(before - after) < 0.55 * rate_hz) & (_local_median(pitch[first] / pitch[second]) > 0.72)
    dip = _peak(-pitch, first, second + 1)
    running_off = _crossing(pitch, second, dip, 0.85 * pitch[dip] + 0.15 * pitch[second])
    lift_off = np.where(running, running_off, _crossing(pitch, second, before + 1, 0.75 * pitch[second]))
    return np.column_stack([_landing(pitch, after, before, 0.4), lift_off])


def by_thigh_pitch(pitch_radps: Array, acc_mps2: Array, rate_hz: float) -> Array:
    """A thigh is jolted after its swing ends, and has just begun the next one when the foot leaves."""
    after, before = _between_swings(smooth(pitch_radps, rate_hz, 0.05), rate_hz)
    landing = _impact(acc_mps2, after, after + (before - after) * 2 // 5, rate_hz)
    running = _is_running(acc_mps2, after, before, 2 * (before - after) / rate_hz)
    return np.column_stack([landing, before + np.where(running, -0.1, 0.15) * (before - after)])


def by_acceleration(acc_mps2: Array, rate_hz: float, *, on_shank: bool) -> Array:
    """For a foot or a shank with no gyroscope. Its forward speed is least soon after it lands."""
    push = acc_mps2[:, 0]
    speed = np.nan_to_num(push - _trend(push, rate_hz)).cumsum() / rate_hz
    speed = smooth(speed - _trend(speed, rate_hz), rate_hz, 0.04)
    starts, stops = _deep_runs(speed, max(_SWING_MPS, 0.35 * float(np.quantile(-speed, 0.98))))
    slowest = _peak(-speed, starts, stops)
    landings = _impact(acc_mps2, slowest - round(0.2 * rate_hz), slowest + round(0.05 * rate_hz), rate_hz)
    if len(landings) < 2:
        return np.empty((0, 2))
    strides = np.diff(landings, append=2 * landings[-1] - landings[-2])
    usual = _local_median(strides)
    steady = (np.abs(strides / usual - 1) < 0.25) & (usual < _LONGEST_STRIDE_S * rate_hz)
    steady &= (usual > 0.4 * rate_hz) & (landings + 0.7 * strides < len(push))
    landings, strides = landings[steady], strides[steady]

    def share(of_stride: float) -> Indices:
        return (landings + of_stride * strides).astype(int)

    running = _is_running(acc_mps2, share(0), share(1), strides / rate_hz)
    forward, upward = (smooth(acc_mps2[:, axis], rate_hz, 0.03) for axis in (0, 2))
    thrust = forward if on_shank else upward
    running_off = _vertex(thrust, _peak(thrust, share(0.28), share(0.5)))
    walking_off = _vertex(upward, _peak(upward, share(0.5), share(0.7))) + 0.02 * strides
    return np.column_stack([landings, np.where(running, running_off, walking_off)])


def _between_swings(pitch_radps: Array, rate_hz: float) -> tuple[Indices, Indices]:
    """The first sample after each swing, and the first of the next."""
    starts, stops = _deep_runs(pitch_radps, _SWING_RADPS)
    turned_rad = np.concatenate([[0], np.fmin(pitch_radps, 0).cumsum()]) / rate_hz
    # A swing that the record cuts has had less time to turn.
    cut = (starts == 0) | (stops == len(pitch_radps))
    swing = turned_rad[starts] - turned_rad[stops] > np.where(cut, _SWING_RAD / 3, _SWING_RAD)
    after, before = stops[swing][:-1], starts[swing][1:]
    step = (before - after > 0.1 * rate_hz) & (before - after < _LONGEST_STANCE_S * rate_hz)
    return after[step], before[step]


def _deep_runs(values: Array, depth: float) -> tuple[Indices, Indices]:
    """The starts and stops of the stretches below zero that reach `-depth`."""
    edges = np.flatnonzero(np.diff(values < 0, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    deep = np.fmin.reduceat(values, starts) < -depth if len(starts) else np.zeros(0, dtype=bool)
    return starts[deep], stops[deep]


def _landing(pitch_radps: Array, after: Indices, before: Indices, share: float) -> Array:
    """Where the first burst of pitching after a swing reaches a share of its peak."""
    peak = _peak(pitch_radps, after, after + (before - after) * 2 // 7)
    return _crossing(pitch_radps, peak, after - 2, share * pitch_radps[peak])


def _impact(acc_mps2: Array, starts: Indices, stops: Indices, rate_hz: float) -> Array:
    """Just before the sharpest change of acceleration in each window."""
    jerk = smooth(np.linalg.norm(np.gradient(acc_mps2, axis=0), axis=1), rate_hz, 0.015)
    return _vertex(jerk, _peak(jerk, starts, stops)) - 0.025 * rate_hz


def _is_running(acc_mps2: Array, starts: Indices, stops: Indices, strides_s: Array) -> Mask:
    total = np.concatenate([[0], np.nan_to_num(np.linalg.norm(acc_mps2, axis=1)).cumsum()])
    mean_g = (total.take(stops, mode="clip") - total.take(starts, mode="clip")) / (stops - starts) / GRAVITY_MPS2
    return (_local_median(strides_s) < _RUNNING_STRIDE_S) & (_local_median(mean_g) > _RUNNING_G)


def _trend(values: Array, rate_hz: float) -> Array:
    known = np.isfinite(values)
    return smooth(np.where(known, values, 0), rate_hz, 0.5) / (smooth(known * 1.0, rate_hz, 0.5) + 1e-9)


def _local_median(values: Array | Indices) -> Array:
    """Over five strides, so that one odd stride does not change the gait, but a long record may."""
    rows = np.clip(np.arange(len(values))[:, None] + np.arange(-2, 3), 0, len(values) - 1)
    return np.asarray(np.sort(values[rows], axis=1)[:, 2], dtype=np.float64)


def _peak(values: Array, starts: Indices, stops: Indices) -> Indices:
    """Where the values are highest in each window."""
    width = int((stops - starts).max(initial=1))
    rows = np.clip(np.minimum(starts[:, None] + np.arange(width), stops[:, None] - 1), 0, len(values) - 1)
    return np.asarray(rows[np.arange(len(rows)), values[rows].argmax(axis=1)])


def _vertex(values: Array, peaks: Indices) -> Array:
    """Peaks between samples, by the parabola through three."""
    before, at, after = (values.take(peaks + step, mode="clip") for step in (-1, 0, 1))
    return np.asarray(peaks + np.clip((after - before) / np.maximum(2 * (2 * at - before - after), 1e-12), -0.5, 0.5))


def _crossing(values: Array, peaks: Indices, limits: Indices, levels: Array) -> Array:
    """Where the values first fall to each level, on the way from a peak to its limit."""
    way = np.sign(limits - peaks)
    steps = np.minimum(np.arange(int(np.abs(limits - peaks).max(initial=1)) + 1), np.abs(limits - peaks)[:, None])
    above = values.take(peaks[:, None] + way[:, None] * steps, mode="clip") - levels[:, None]
    below, rows = np.maximum((above <= 0).argmax(axis=1), 1), np.arange(len(peaks))
    high, low = above[rows, below - 1], above[rows, below]
    return np.asarray(peaks + way * (below - 1 + np.clip(high / np.maximum(high - low, 1e-12), 0, 1)))
