"""The motion of a rigid body from markers on it. Marker arrays are (samples, markers, 3), NaN where unseen.

NumPy is slow on many small vectors and matrices. So arrays here are column-major, which puts each coordinate's samples
together in memory, and 3 × 3 algebra is written out over all samples at once.
"""

import math
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.signals.contacts import unbroken

_FEWEST_SAMPLES = 7
_SHAPE_SAMPLES = 200
_RINGING_PERIODS, _RINGING_SAMPLES = 12, 100
_MOST_ITERATIONS = 50
# Each iteration squares the error, so the one that changes less than this has reached the precision of a float.
_CONVERGED = 1e-7


class Pose(NamedTuple):
    """A point `p` of the body is at `origin_m + rotation @ p` in the lab."""

    rotation: Array
    origin_m: Array

    def place(self, point_m: Array) -> Array:
        """(n, 3): where one point of the body is in the lab."""
        return np.asarray(self.origin_m + np.einsum("nij,j->ni", self.rotation, point_m))

    def to_body(self, vectors: Array) -> Array:
        """(n, 3) or (n, markers, 3) vectors of the lab, along the body's axes."""
        return np.asarray(np.einsum("nij,n...i->n...j", self.rotation, np.asfortranarray(vectors), order="F"))


def is_seen(points_m: Array) -> Mask:
    return np.asarray(np.isfinite(points_m).all(axis=-1))


def length(vectors: Array) -> Array:
    """Along the last axis."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def fit_pose(markers_m: Array, shape_m: Array) -> Pose:
    """The least-squares pose in each sample; NaN where fewer than three markers are seen."""
    markers = np.asfortranarray(markers_m).T
    seen = np.isfinite(markers).all(axis=0)
    count = np.where(seen.sum(axis=0) >= 3, seen.sum(axis=0), np.nan)
    markers = np.where(seen, markers, 0)
    centre = markers.sum(axis=1) / count
    rotation = _nearest_rotation(shape_m.T @ ((markers - centre[:, None]) * seen))
    origin = centre - np.einsum("ijn,jn->in", rotation, shape_m.T @ seen / count)
    return Pose(np.asfortranarray(rotation.transpose(2, 0, 1)), origin.T)


def _nearest_rotation(matrices: Array) -> Array:
    """Kabsch's rotation for (3, 3, n) covariances, some twenty times faster than by NumPy's SVD.

    A matrix and its cofactors have the same singular vectors. Adding the two evens out the singular values, also those
    that are zero or negative, as for markers in one plane. So this never ends in a reflection.
    """

    def scaled(each: Array) -> Array:
        size = np.sqrt(np.einsum("ijn,ijn->n", each, each) / 3)
        return np.asarray(each / np.where(size > 0, size, np.nan))

    now = scaled(matrices)
    for _ in range(_MOST_ITERATIONS):
        before, now = now, scaled(now + _cofactors(now))
        if not (np.abs(now - before) > _CONVERGED).any():
            break
    return now


def _cofactors(matrices: Array) -> Array:
    """Of (3, 3, n) matrices."""
    rows = np.concatenate([matrices[1:], matrices[:2]])
    cycled = np.concatenate([rows[:, 1:], rows[:, :2]], axis=1)
    return np.asarray(cycled[:3, :3] * cycled[1:, 1:] - cycled[:3, 1:] * cycled[1:, :3])


def marker_pairs(count: int) -> list[tuple[int, int]]:
    """The two markers of each column of `distances`."""
    return list(combinations(range(count), 2))


def distances(markers_m: Array) -> Array:
    """(samples, pairs): between each two markers."""
    return np.array([length(markers_m[:, i] - markers_m[:, j]) for i, j in marker_pairs(markers_m.shape[1])]).T


def median_shape(markers_m: Array) -> Array:
    """The markers' median places on the body, about their centre. Some sample must show them all."""
    rows = np.flatnonzero(is_seen(markers_m).all(axis=1))
    whole = np.asfortranarray(markers_m[rows[:: len(rows) // _SHAPE_SAMPLES + 1]])
    apart = distances(whole)
    typical = whole[np.abs(apart - np.median(apart, axis=0)).sum(axis=1).argmin()]
    pose = fit_pose(whole, typical)
    shape = np.median(pose.to_body(whole - pose.origin_m[:, None]), axis=0)
    return np.asarray(shape - shape.mean(axis=0))


def gap_filled(t_s: Array, markers_m: Array, shape_m: Array) -> Array:
    """With hidden markers rebuilt wherever three others are seen, and with none where fewer are.

    Skin moves, so a fit jumps when a marker leaves it. Carrying the marker's own deviation across the gap avoids that.
    """
    count = is_seen(markers_m).sum(axis=1)
    if not np.any((count >= 3) & (count < len(shape_m))):
        return np.where((count >= 3)[:, None, None], markers_m, np.nan)
    pose = fit_pose(markers_m, shape_m)
    on_body = pose.to_body(markers_m - pose.origin_m[:, None])
    for marker, axis in np.ndindex(shape_m.shape):
        column = on_body[:, marker, axis]
        if (known := np.isfinite(column)).any():
            column[~known] = np.interp(t_s[~known], t_s[known], column[known])
    return np.asarray(pose.origin_m[:, None] + np.einsum("nij,nmj->nmi", pose.rotation, on_body, order="F"))


class Trajectory(NamedTuple):
    position_m: Array
    velocity_mps: Array
    acceleration_mps2: Array


def trajectory(t_s: Array, positions_m: Array, cutoff_hz: float) -> Trajectory:
    """Low-passed positions of any shape (samples, ...) and their derivatives. Nothing is bridged across a gap."""
    rows = np.ascontiguousarray(positions_m.T).reshape(-1, len(t_s))
    out = np.full((3, *rows.shape), np.nan)
    for stretch in unbroken(t_s, is_seen(rows.T)):
        if stretch.stop - stretch.start >= _FEWEST_SAMPLES:
            for whole, part in zip(out, _derivatives(t_s[stretch], rows[:, stretch], cutoff_hz), strict=True):
                whole[:, stretch] = part
    return Trajectory(*(each.reshape(positions_m.shape[::-1]).T for each in out))


def angular_velocity(markers_m: Array, velocities_mps: Array) -> Array:
    """In the lab's frame: the spin that explains the markers' velocities best."""
    arms, velocities = (markers_m - markers_m.mean(axis=1, keepdims=True)).T, velocities_mps.T
    swept = np.einsum("imn,jmn->ijn", arms, velocities)
    momentum = np.array([swept[i - 2, i - 1] - swept[i - 1, i - 2] for i in range(3)])
    inertia = -np.einsum("imn,jmn->ijn", arms, arms)
    inertia[np.diag_indices(3)] -= np.trace(inertia)
    adjugate = _cofactors(inertia)
    return np.asarray(np.einsum("ijn,jn->in", adjugate, momentum) / (adjugate[0] * inertia[0]).sum(axis=0)).T


def _derivatives(t_s: Array, values: Array, cutoff_hz: float) -> tuple[Array, Array, Array]:
    """Of (coordinates, samples) values. Rounded time stamps would turn into noise, and dropped frames into jolts, so
    this works on an even grid."""
    steps_s = np.diff(t_s)
    frames = np.r_[0, np.cumsum(np.maximum(np.rint(steps_s / np.median(steps_s)), 1))].astype(int)
    step_s = float(t_s[-1] - t_s[0]) / frames[-1]
    if dropped := frames[-1] >= len(frames):
        from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

        values = CubicSpline(frames, values, axis=1)(np.arange(frames[-1] + 1))
    samples = values.shape[1]
    cutoff = min(cutoff_hz * step_s, 0.4)
    pad, fitted = min(samples - 1, round(3 / cutoff)), max(round(1 / cutoff), 5)
    padded = np.hstack([_lead_in(values, pad, fitted), values, _lead_in(values[:, ::-1], pad, fitted)[:, ::-1]])
    # The filter starts at rest, so it is given only what a steady velocity leaves over.
    line = padded[:, :1] + (padded[:, -1:] - padded[:, :1]) * np.linspace(0, 1, padded.shape[1])
    smooth = line + _lowpass(padded - line, cutoff)
    before2, before, now, after, after2 = (smooth[:, pad + shift : pad + shift + samples] for shift in range(-2, 3))
    velocity = (8 * (after - before) - (after2 - before2)) / (12 * step_s)
    acceleration = (16 * (after + before) - (after2 + before2) - 30 * now) / (12 * step_s**2)
    kept = frames if dropped else slice(None)
    return now[:, kept], velocity[:, kept], acceleration[:, kept]


def _lowpass(values: Array, cycles_per_sample: float) -> Array:
    """A fourth-order Butterworth filter, forwards from rest and backwards from the level at which that ends.

    It gives what `scipy.signal.sosfiltfilt` does, whose import takes as long as the markers of a dozen trials.
    """
    samples = values.shape[1]
    # With room for the filter to ring out, since the transform wraps around.
    size = 256 * math.ceil((samples + _RINGING_PERIODS / cycles_per_sample + _RINGING_SAMPLES) / 256)
    s = 1j * np.tan(np.pi * np.fft.rfftfreq(size)) / np.tan(np.pi * cycles_per_sample)
    response = 1 / ((s * s + 2 * np.sin(np.pi / 8) * s + 1) * (s * s + 2 * np.cos(np.pi / 8) * s + 1))

    def one_way(signal: Array) -> Array:
        return np.fft.irfft(np.fft.rfft(signal, size) * response, size)[:, :samples]

    forwards = one_way(values)
    return np.asarray(one_way(forwards[:, ::-1] - forwards[:, -1:])[:, ::-1] + forwards[:, -1:])


def _lead_in(values: Array, samples: int, fitted: int) -> Array:
    """Samples to put before the first. The usual point reflection would pull the acceleration there to zero."""
    head = values[:, :fitted]
    start, _, bend = (_parabola_fit(head.shape[1]) @ head.T)[:, :, None]
    back = np.arange(samples, 0, -1)
    return np.asarray(2 * start - values[:, back] + 2 * bend * back**2)


@lru_cache(maxsize=64)
def _parabola_fit(samples: int) -> Array:
    """(3, samples): from even samples to the coefficients of their least-squares parabola."""
    return np.linalg.pinv(np.vander(np.arange(samples), 3, increasing=True))
