"""The offset between two clocks, from signals that both recorded.

A mismatch is the energy of two signals' difference over the sum of their own energies: 0 for equal signals, and 1 for
unrelated ones. Vectors are compared after the best turn of one onto the other, so a sensor's axes do not matter.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kinelake.lake.base.arrays import Array
from kinelake.lake.signals.filters import smooth
from kinelake.lake.signals.resampling import gap_limit_s, grid, stretches, typical_step_s, window_starts

_SEARCH_HZ = 50.0
_FINE_HZ = 100.0
_SHORTEST_OVERLAP_S = 0.5
_LEAST_OVERLAP = 0.5
_CANDIDATES = 5
# Offsets closer than this are one match; further apart they are rivals.
_RIVAL_S = 0.2
# No two real sensors agree better, so a lower mismatch is no stronger evidence.
_FLOOR = 1e-4
_WORST_MISMATCH = 0.3
_LEAST_CONFIDENCE = 0.2
# With less signal than this, summed over the pairs, a wrong offset may win by chance, and so must win by more.
_AMPLE_S = 14.0

_EXCERPT_S = 60.0
_MOST_STRETCHES = 4
_WINDOW_S = 10.0
_MOST_WINDOWS = 200
_LARGEST_DRIFT = 500e-6
_LARGEST_WANDER_S = 0.03


class Signal(NamedTuple):
    t_s: Array
    values: Array
    """(n, 1), or (n, 3) for a vector."""

    def between(self, start_s: float, end_s: float) -> "Signal":
        """With a sample to spare at either end, unless that lies beyond a jump of the clock."""
        far_first, first, last, far_last = np.searchsorted(self.t_s, (start_s - 1, start_s, end_s, end_s + 1))
        rows = slice(max(first - 1, far_first), min(last + 1, far_last))
        return Signal(self.t_s[rows], self.values[rows])


class Pair(NamedTuple):
    """One movement, as two devices saw it."""

    fixed: Signal
    moving: Signal


@dataclass(frozen=True)
class Match:
    """A time `t` of the moving clock is `t + offset_s + drift * (t - at_s)` on the fixed one."""

    offset_s: float
    mismatch: float
    confidence: float
    """1 less the ratio of this mismatch to that of the best rival offset; lower where there is little signal."""
    drift: float = 0.0
    at_s: float = 0.0
    rivals: tuple["Match", ...] = ()
    """The other offsets that fit, the best first."""

    @property
    def sure(self) -> bool:
        return self.mismatch <= _WORST_MISMATCH and self.confidence >= _LEAST_CONFIDENCE

    def offset_at(self, t_s: float) -> float:
        return self.offset_s + self.drift * (t_s - self.at_s)


def find_offset(pairs: Sequence[Pair], *, detail: float = 1.0) -> Match | None:
    """The best of all offsets, with the drift of a long recording. None if the signals cannot overlap.

    `detail` is how much the signals tell one stride from another, next to an angular velocity.
    """
    fixed, moving = (_stretches_s(signals) for signals in zip(*pairs, strict=True))
    if len(fixed) == len(moving) == 1:
        match = _find_place(pairs, detail)
    else:
        # A search costs time and memory by the span of the clocks, so it never crosses a jump.
        parts = ([Pair(a.between(*one), b.between(*other)) for a, b in pairs] for one in fixed for other in moving)
        found = (_find_place(kept, detail) for part in parts if (kept := _with_samples(part)))
        # Of those that fit about equally, the first is of the longest stretches.
        match = min(filter(None, found), key=lambda m: (not m.sure, round(m.mismatch, 1)), default=None)
    return _with_drift(pairs, match) if match and match.sure else match


def find_lag(pairs: Sequence[Pair], reach_s: float) -> Match | None:
    """The best offset within `reach_s` of none. No rival is that near, so its confidence is how well it fits."""
    shared = _with_samples(Pair(a, b.between(a.t_s[0] - reach_s, a.t_s[-1] + reach_s)) for a, b in pairs)
    if not shared:
        return None
    start_s, end_s = _extent([pair.moving for pair in shared])
    if end_s - start_s > 2 * _EXCERPT_S:
        start_s = _active_excerpts(shared[0].moving)[0]
        end_s = start_s + _EXCERPT_S
    match = _refine(_cropped(shared, start_s, end_s), 0.0, reach_s, at_s=(start_s + end_s) / 2)
    return _with_drift(pairs, match) if match and match.sure else match


def _find_place(pairs: Sequence[Pair], detail: float) -> Match | None:
    start_s, end_s = _extent([pair.moving for pair in pairs])
    fixed_start_s, fixed_end_s = _extent([pair.fixed for pair in pairs])
    if min(end_s - start_s, fixed_end_s - fixed_start_s) <= 2 * _EXCERPT_S:
        return _search(pairs, detail, at_s=(start_s + end_s) / 2)
    # Drift would smear a match of the whole, so one active minute finds the place and the rest is followed from it.
    found = []
    for from_s in _active_excerpts(pairs[0].moving):
        found.append(_search(_cropped(pairs, from_s, from_s + _EXCERPT_S), detail, from_s + _EXCERPT_S / 2))
        if found[-1] and found[-1].sure:
            break
    return max(filter(None, found), key=lambda m: (m.sure, m.confidence), default=None)


def _stretches_s(signals: Sequence[Signal]) -> list[tuple[float, float]]:
    """The first and last times of the longest few stretches without a jump."""
    t_s = np.sort(np.concatenate([signal.t_s[window_starts(signal.t_s, 1.0)] for signal in signals]))
    longest = sorted(stretches(t_s, _EXCERPT_S), key=lambda rows: rows.start - rows.stop)[:_MOST_STRETCHES]
    return [(float(t_s[rows.start]), float(t_s[rows.stop - 1]) + 1) for rows in longest]


def _with_samples(pairs: Iterable[Pair]) -> list[Pair]:
    return [pair for pair in pairs if min(len(pair.fixed.t_s), len(pair.moving.t_s)) > 1]


def _search(pairs: Sequence[Pair], detail: float, at_s: float) -> Match | None:
    """Sizes give candidates at every offset at once; whole vectors then rank and refine them."""
    offsets_s, mismatch, shared_s = _mismatch_of_sizes(pairs)
    candidates: list[Match] = []
    inner = mismatch[1:-1]
    dips = 1 + np.flatnonzero(
        (inner < mismatch[:-2]) & (inner <= mismatch[2:]) & np.isfinite(mismatch[:-2] + mismatch[2:])
    )
    # Strides differ less than the search's own steps do, so dips are ranked by their depth between steps.
    before, at, after = (np.minimum(mismatch[dips + step], 1) for step in (-1, 0, 1))
    depths = at - (before - after) ** 2 / (8 * (before - 2 * at + after) + 1e-12)
    for dip in dips[np.argsort(depths)][:_CANDIDATES]:
        if refined := _refine(pairs, float(offsets_s[dip]), _RIVAL_S / 2, at_s):
            candidates.append(refined)
    if not candidates:
        return None
    best, *rivals = _distinct(candidates)
    rival = rivals[0].mismatch if rivals else 1.0
    evidence = detail * min(float(np.interp(best.offset_s, offsets_s, shared_s)) / _AMPLE_S, 1)
    confidence = min(best.confidence, max(0.0, 1 - (best.mismatch / rival) ** evidence))
    return replace(best, confidence=confidence, rivals=tuple(rivals))


def _distinct(candidates: Iterable[Match]) -> list[Match]:
    """The best first, and of those that are one match, the best alone."""
    kept: list[Match] = []
    for match in sorted(candidates, key=lambda match: match.mismatch):
        if all(abs(match.offset_s - better.offset_s) > _RIVAL_S for better in kept):
            kept.append(match)
    return kept


def _mismatch_of_sizes(pairs: Sequence[Pair]) -> tuple[Array, Array, Array]:
    """Every offset, the mean mismatch there (infinite where the signals overlap too little), and the time shared."""
    fixed_t, moving_t = (grid(*_extent(signals), _SEARCH_HZ) for signals in zip(*pairs, strict=True))
    count = len(fixed_t) + len(moving_t) - 1
    size = 1 << count.bit_length()
    total, weight, most = np.zeros(count), np.zeros(count), 0
    # Over hours, two sensors name the candidates as well as ten do.
    for pair in pairs[:2] if count > 3600 * _SEARCH_HZ else pairs:
        sigma_s = _blur_s(pair, _SEARCH_HZ)
        a = _size(_sampled(pair.fixed, fixed_t, _SEARCH_HZ, sigma_s))
        b = _size(_sampled(pair.moving, moving_t, _SEARCH_HZ, sigma_s))[::-1]
        most += min(np.isfinite(a).sum(), np.isfinite(b).sum())
        fa, fb = (np.fft.rfft(np.nan_to_num([np.isfinite(x), x, x * x]), size) for x in (a, b))
        products = [fa[0] * fb[0], fa[1] * fb[0], fa[0] * fb[1], fa[2] * fb[0] + fa[0] * fb[2], fa[1] * fb[1]]
        n, sum_a, sum_b, squares, cross = np.fft.irfft(products, size)[:, :count]
        n = n.round()
        spread = squares - (sum_a**2 + sum_b**2) / np.maximum(n, 1)
        total += n * np.minimum((squares - 2 * cross + 1e-6) / (np.maximum(spread, 0) + 1e-6), 1)
        weight += n
    enough = weight >= max(_LEAST_OVERLAP * most, _SHORTEST_OVERLAP_S * _SEARCH_HZ)
    offsets_s = fixed_t[0] - moving_t[-1] + np.arange(count) / _SEARCH_HZ
    return offsets_s, np.where(enough, total / np.maximum(weight, 1), np.inf), weight / _SEARCH_HZ


def _refine(pairs: Sequence[Pair], offset_s: float, reach_s: float, at_s: float) -> Match | None:
    """The least mismatch within reach of an offset, between samples. At the edge of the reach it has no confidence."""
    reach = round(reach_s * _FINE_HZ)
    curves = [curve for pair in pairs if (curve := _mismatch_by_lag(pair, offset_s, reach)) is not None]
    if not curves:
        return None
    # The geometric mean lets each pair speak by how well it fits, so that one loose sensor does not blur the rest.
    mismatch = np.exp(np.log(curves).mean(axis=0))
    least = int(mismatch.argmin())
    if least in (0, 2 * reach):
        return Match(offset_s + (least - reach) / _FINE_HZ, float(mismatch[least]), 0.0, at_s=at_s)
    before, at, after = mismatch[least - 1 : least + 2].tolist()
    between = (before - after) / (2 * (before - 2 * at + after))
    lowest = max(at - (before - after) * between / 4, _FLOOR)
    return Match(offset_s + (least - reach + between) / _FINE_HZ, lowest, max(0.0, 1 - lowest), at_s=at_s)


def _mismatch_by_lag(pair: Pair, offset_s: float, reach: int) -> Array | None:
    fixed, moving = pair
    t_s = grid(max(moving.t_s[0], fixed.t_s[0] - offset_s), min(moving.t_s[-1], fixed.t_s[-1] - offset_s), _FINE_HZ)
    if len(t_s) < _SHORTEST_OVERLAP_S * _FINE_HZ:
        return None
    sigma_s = _blur_s(pair, _FINE_HZ)
    a = _sampled(fixed, t_s[0] + offset_s + np.arange(-reach, len(t_s) + reach) / _FINE_HZ, _FINE_HZ, sigma_s)
    b = _sampled(moving, t_s, _FINE_HZ, sigma_s)
    (a, a_known), (b, b_known) = _centred(a), _centred(b)
    if np.correlate(a_known, b_known).min() < _SHORTEST_OVERLAP_S * _FINE_HZ / 2:
        return None
    cross = sliding_window_view(a, len(t_s), axis=1).transpose(1, 0, 2) @ b.T
    shared = cross[:, 0, 0] if len(a) == 1 else np.linalg.svd(cross, compute_uv=False).sum(axis=1)
    energy = np.correlate((a * a).sum(axis=0), b_known) + np.correlate(a_known, (b * b).sum(axis=0))
    mismatch: Array = np.maximum(1 - 2 * shared / (energy + 1e-9), 0) + _FLOOR
    return mismatch


def _with_drift(pairs: Sequence[Pair], match: Match) -> Match:
    """Follows the offset from window to window and fits a line. A clock that leaves the line has no confidence."""
    (start_s, end_s), fixed_s = _extent([p.moving for p in pairs]), _extent([p.fixed for p in pairs])
    start_s, end_s = max(start_s, fixed_s[0] - match.offset_s), min(end_s, fixed_s[1] - match.offset_s)
    count = min(int((end_s - start_s) / _WINDOW_S), _MOST_WINDOWS)
    if count < 5:
        return match
    if not start_s < match.at_s < end_s:
        match = replace(match, at_s=(start_s + end_s) / 2)
    edges = np.linspace(start_s, end_s, count + 1).tolist()
    windows = [(edges[i], edges[i + 1]) for i in range(count)]
    later = [w for w in windows if w[0] >= match.at_s]
    earlier = [w for w in reversed(windows) if w[0] < match.at_s]
    followed = [*_follow(pairs, match, earlier), *_follow(pairs, match, later)]
    good = [m for m in followed if m.sure]
    if len(good) < 4:
        return match
    t_s, offsets_s = np.array([(m.at_s - match.at_s, m.offset_s) for m in good]).T
    drift, offset_s = np.polyfit(t_s, offsets_s, 1)
    wander_s = offsets_s - offset_s - drift * t_s
    if np.percentile(np.abs(wander_s), 95) > _LARGEST_WANDER_S or len(good) < 0.75 * len(followed):
        return replace(match, confidence=0.0)
    if abs(drift) < 3 * wander_s.std(ddof=2) / (t_s.std() * np.sqrt(len(t_s))):
        return replace(match, offset_s=float(offsets_s.mean()))
    return replace(match, offset_s=float(offset_s), drift=float(drift))


def _follow(pairs: Sequence[Pair], last: Match, windows: Sequence[tuple[float, float]]) -> list[Match]:
    """The match in each window that holds movement, sought near the last sure one."""
    seed = pairs[0].moving.between(last.at_s - _EXCERPT_S, last.at_s + _EXCERPT_S)
    least_variance = 0.05 * _variance(seed.values)
    matches = []
    for start_s, end_s in windows:
        end_s = min(end_s, start_s + _EXCERPT_S)
        cropped, at_s = _cropped(pairs, start_s, end_s), (start_s + end_s) / 2
        reach_s = _RIVAL_S / 2 + _LARGEST_DRIFT * abs(at_s - last.at_s)
        active = _variance(pairs[0].moving.between(start_s, end_s).values) > least_variance
        if active and (m := _refine(cropped, last.offset_s, reach_s, at_s)):
            matches.append(m)
            last = m if m.sure else last
    return matches


def _active_excerpts(signal: Signal) -> list[float]:
    """The start of the most varied minute in each fifth of a signal, the most varied first."""
    starts_s = signal.t_s[window_starts(signal.t_s, _EXCERPT_S)]
    variance = np.array([_variance(signal.between(start, start + _EXCERPT_S).values) for start in starts_s])
    best = [part[variance[part].argmax()] for part in np.array_split(np.arange(len(starts_s)), 5) if len(part)]
    return [float(starts_s[i]) for i in sorted(best, key=lambda i: -variance[i])]


def _variance(values: Array) -> float:
    known = values[np.isfinite(values.sum(axis=1))]
    return float(known.var(axis=0).sum()) if len(known) else 0.0


def _cropped(pairs: Sequence[Pair], start_s: float, end_s: float) -> list[Pair]:
    return _with_samples(Pair(pair.fixed, pair.moving.between(start_s, end_s)) for pair in pairs)


def _extent(signals: Sequence[Signal]) -> tuple[float, float]:
    return min(float(s.t_s[0]) for s in signals), max(float(s.t_s[-1]) for s in signals)


def _blur_s(pair: Pair, rate_hz: float) -> float:
    """Enough to hide where the slower clock's samples fall, which would pull the offset towards whole samples."""
    return 0.7 * max(typical_step_s(pair.fixed.t_s), typical_step_s(pair.moving.t_s), 1 / rate_hz)


def _sampled(signal: Signal, t_s: Array, rate_hz: float, sigma_s: float) -> Array:
    """(k, n) smoothed values at even times, NaN where the signal has none. Smoothing makes straight lines enough."""
    own_t_s, values = signal.between(t_s[0], t_s[-1])
    if not len(own_t_s):
        return np.full((values.shape[1], len(t_s)), np.nan)
    rows = np.array([np.interp(t_s, own_t_s, column, left=np.nan, right=np.nan) for column in values.T])
    for gap in np.flatnonzero(np.diff(own_t_s) > gap_limit_s(own_t_s)):
        rows[:, slice(*np.searchsorted(t_s, own_t_s[gap : gap + 2]))] = np.nan
    return np.array([smooth(row, rate_hz, sigma_s) for row in rows])


def _size(rows: Array) -> Array:
    return np.asarray(rows[0] if len(rows) == 1 else np.sqrt((rows * rows).sum(axis=0)))


def _centred(rows: Array) -> tuple[Array, Array]:
    """Rows less their means and zero where unknown, and a 1 for each known sample."""
    known = np.isfinite(rows.sum(axis=0))
    rows = np.where(known, rows, 0)
    weight = known.astype(np.float64)
    return rows - rows.sum(axis=1, keepdims=True) / max(weight.sum(), 1) * weight, weight
