"""When a foot bears load, from its vertical force."""

import numpy as np

from kinelake.lake.base.arrays import Array, Indices, Mask
from kinelake.lake.recording import Span
from kinelake.lake.signals.runs import runs

# A step of the clock that is this many times its usual one is a gap: a foot may have lifted and landed inside it.
_GAP_STEPS = 5
_SHORTEST_GAP_S = 0.1


def unbroken(t_s: Array, known: Mask) -> list[slice]:
    """The stretches of known samples with no gap in their clock."""
    steps_s = np.diff(t_s)
    if not len(steps_s) or steps_s.max() <= _SHORTEST_GAP_S:
        return runs(known)
    jumps = np.flatnonzero(steps_s > max(_GAP_STEPS * float(np.median(steps_s)), _SHORTEST_GAP_S)) + 1
    stretches: list[slice] = []
    for run in runs(known):
        inside = jumps[np.searchsorted(jumps, run.start, "right") : np.searchsorted(jumps, run.stop)]
        cuts = [run.start, *inside.tolist(), run.stop]
        stretches += map(slice, cuts[:-1], cuts[1:])
    return stretches


def contacts(t_s: Array, force_n: Array, *, on_n: float = 20, loaded_n: float = 200) -> list[Span]:
    """Spans above `on_n` that also reach `loaded_n`, so that noise around the threshold is no step.

    Landing and lift-off are interpolated between samples. A contact that meets the first or last sample, a NaN or a
    gap in the clock ends exactly on its last known sample, which `is_whole` tells.
    """
    spans: list[Span] = []
    for stretch in unbroken(t_s, np.isfinite(force_n)):
        t, force = t_s[stretch], force_n[stretch]
        edges = np.flatnonzero(np.diff(force > on_n, prepend=False, append=False))
        loaded = np.maximum.reduceat(force, edges[::2]) >= loaded_n
        first, last = edges[::2][loaded], edges[1::2][loaded] - 1
        spans += map(Span, _crossings(t, force, first, first - 1, on_n), _crossings(t, force, last, last + 1, on_n))
    return spans


def is_whole(span: Span, t_s: Array, force_n: Array, *, on_n: float = 20) -> bool:
    """Whether both the landing and the lift-off of one of `contacts` were seen."""
    for end_s in span:
        row = min(int(t_s.searchsorted(end_s)), len(t_s) - 1)
        if t_s[row] == end_s and force_n[row] > on_n:
            return False
    return True


def rows_in(t_s: Array, span: Span) -> slice:
    """The samples of a span, its ends included."""
    return slice(int(t_s.searchsorted(span.start_s)), int(t_s.searchsorted(span.end_s, "right")))


def rows_at(t_s: Array, at_s: Array) -> Indices:
    """The sample nearest to each of `at_s`."""
    after = np.searchsorted(t_s, at_s).clip(max=len(t_s) - 1)
    before = (after - 1).clip(0)
    return np.where(at_s - t_s[before] < t_s[after] - at_s, before, after)


def _crossings(t_s: Array, force_n: Array, above: Indices, below: Indices, level_n: float) -> list[float]:
    """Where the sample `below` lies outside the signal, the time of the one `above`."""
    below = below.clip(0, len(t_s) - 1)
    low_n, high_n = force_n[below].astype(np.float64), force_n[above]
    slope = (t_s[above] - t_s[below]) / np.where(above == below, 1, high_n - low_n)
    times_s: list[float] = (t_s[below] + slope * (level_n - low_n)).tolist()
    return times_s
