"""The motion of a rigid body from markers on it. Marker arrays are (samples, markers, 3), NaN where unseen."""

from typing import NamedTuple

import numpy as np

from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.signals.contacts import unbroken

_FEWEST_SAMPLES = 7
_SHAPE_SAMPLES = 200


class Pose(NamedTuple):
    """A point `p` of the body is at `origin_m + rotation @ p` in the lab."""

    rotation: Array
    origin_m: Array

    def place(self, points_m: Array) -> Array:
        return np.asarray(self.origin_m[:, None] + points_m @ self.rotation.mT)

    def to_body(self, vectors: Array) -> Array:
        return np.asarray(np.einsum("nji,nj->ni", self.rotation, vectors))


def is_seen(points_m: Array) -> Mask:
    return np.asarray(np.isfinite(points_m).all(axis=-1))


def fit_pose(markers_m: Array, shape_m: Array) -> Pose:
    """The least-squares pose (Kabsch) in each sample; NaN where fewer than three markers are seen."""
    pose = Pose(np.full((len(markers_m), 3, 3), np.nan), np.full((len(markers_m), 3), np.nan))
    seen = is_seen(markers_m)[:, :, None]
    enough = seen.sum(axis=(1, 2)) >= 3
    weights = seen[enough] / seen[enough].sum(axis=1, keepdims=True)
    markers = np.nan_to_num(markers_m[enough])
    centre, shape_centre = (weights * markers).sum(axis=1), (weights * shape_m).sum(axis=1)
    u, _, vt = np.linalg.svd((weights * (markers - centre[:, None])).mT @ (shape_m - shape_centre[:, None]))
    u[:, :, 2] *= np.linalg.det(u @ vt)[:, None]  # A rotation, never a reflection.
    pose.rotation[enough] = u @ vt
    pose.origin_m[enough] = centre - np.einsum("nij,nj->ni", u @ vt, shape_centre)
    return pose


def distances(markers_m: Array) -> Array:
    """(samples, markers, markers)"""
    return np.asarray(np.linalg.norm(markers_m[:, :, None] - markers_m[:, None], axis=3))


def median_shape(markers_m: Array) -> Array:
    """The markers' median places on the body, about their centre. Some sample must show them all."""
    whole = markers_m[is_seen(markers_m.sum(axis=1))]
    whole = whole[:: len(whole) // _SHAPE_SAMPLES + 1]
    apart = distances(whole)
    typical = whole[np.abs(apart - np.median(apart, axis=0)).sum(axis=(1, 2)).argmin()]
    pose = fit_pose(whole, typical)
    shape = np.median((whole - pose.origin_m[:, None]) @ pose.rotation, axis=0)
    return np.asarray(shape - shape.mean(axis=0))


def gap_filled(t_s: Array, markers_m: Array, shape_m: Array) -> Array:
    """With hidden markers rebuilt wherever three others are seen.

    Skin moves, so a fit jumps when a marker leaves it. Carrying the marker's own deviation across the gap avoids that.
    """
    pose = fit_pose(markers_m, shape_m)
    on_body = (markers_m - pose.origin_m[:, None]) @ pose.rotation
    for column in on_body.reshape(len(t_s), -1).T:
        known = np.isfinite(column)
        if known.any():
            column[~known] = np.interp(t_s[~known], t_s[known], column[known])
    return pose.place(on_body)


class Trajectory(NamedTuple):
    position_m: Array
    velocity_mps: Array
    acceleration_mps2: Array


def trajectory(t_s: Array, positions_m: Array, cutoff_hz: float) -> Trajectory:
    """Low-passed positions of any shape (samples, ...) and their derivatives. Nothing is bridged across a gap."""
    flat = positions_m.reshape(len(t_s), -1)
    out = np.full((3, *flat.shape), np.nan)
    for stretch in unbroken(t_s, is_seen(flat)):
        if stretch.stop - stretch.start >= _FEWEST_SAMPLES:
            out[:, stretch] = _derivatives(t_s[stretch], flat[stretch], cutoff_hz)
    return Trajectory(*out.reshape(3, *positions_m.shape))


def angular_velocity(markers_m: Array, velocities_mps: Array) -> Array:
    """In the lab's frame: the spin that explains the markers' velocities best."""
    known = is_seen(markers_m.sum(axis=1))
    arms = markers_m[known] - markers_m[known].mean(axis=1, keepdims=True)
    inertia = (arms**2).sum(axis=(1, 2))[:, None, None] * np.eye(3) - arms.mT @ arms
    spin = np.full((len(known), 3), np.nan)
    spin[known] = np.linalg.solve(inertia, np.cross(arms, velocities_mps[known]).sum(axis=1)[..., None])[..., 0]
    return spin


def _derivatives(t_s: Array, values: Array, cutoff_hz: float) -> Array:
    # Rounded time stamps would turn into noise, and dropped frames into jolts, so this works on an even grid.
    # Late, so that a site without markers never pays the second that these take to import.
    from scipy.interpolate import CubicSpline
    from scipy.signal import butter, sosfiltfilt

    frames = np.r_[0, np.cumsum(np.maximum(np.rint(np.diff(t_s) / np.median(np.diff(t_s))), 1))].astype(int)
    step_s = float(t_s[-1] - t_s[0]) / frames[-1]
    if frames[-1] >= len(frames):
        values = CubicSpline(frames, values)(np.arange(frames[-1] + 1))
    cutoff = min(cutoff_hz * step_s, 0.4)
    pad = min(len(values) - 1, round(3 / cutoff))
    fitted = max(round(1 / cutoff), 5)
    padded = np.concatenate([_lead_in(values, pad, fitted), values, _lead_in(values[::-1], pad, fitted)[::-1]])
    # The filter starts at rest, so it is given only what a steady velocity leaves over.
    line = np.linspace(padded[0], padded[-1], len(padded))
    smooth = line + sosfiltfilt(butter(4, cutoff, fs=1, output="sos"), padded - line, axis=0, padlen=0)
    before2, before, now, after, after2 = (smooth[frames + pad + shift] for shift in range(-2, 3))
    velocity = (8 * (after - before) - (after2 - before2)) / (12 * step_s)
    acceleration = (16 * (after + before) - (after2 + before2) - 30 * now) / (12 * step_s**2)
    return np.stack([now, velocity, acceleration])


def _lead_in(values: Array, samples: int, fitted: int) -> Array:
    """Samples to put before the first. The usual point reflection would pull the acceleration there to zero."""
    head = values[:fitted]
    start, _, bend = np.polynomial.polynomial.polyfit(np.arange(len(head)), head, 2)
    back = np.arange(samples, 0, -1)
    return np.asarray(2 * start - values[back] + 2 * bend * back[:, None] ** 2)
