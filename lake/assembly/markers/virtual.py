"""What an IMU would have read on each segment that carries markers."""

from collections.abc import Sequence

import numpy as np

from kinelake.lake.assembly.markers.motion import FEET, feet_are_mirrored, motion_of, seen
from kinelake.lake.assembly.markers.segment_axes import MarkerCluster, Pelvis, limb_axes, pelvis_of
from kinelake.lake.base.arrays import Array, Mask
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import Capture, Markers
from kinelake.lake.quality.codes import finding
from kinelake.lake.quality.reporting import file_of
from kinelake.lake.recording import Finding, Imu, Segment, Side, placement_name
from kinelake.lake.signals.rigid import (
    angular_velocity,
    distances,
    fit_pose,
    gap_filled,
    is_seen,
    marker_pairs,
    median_shape,
    trajectory,
)

CUTOFF_HZ = 15.0

_LIMBS: tuple[Segment, ...] = ("thigh", "shank", "foot")
_PLACES: tuple[tuple[Segment, Side], ...] = (("sacrum", "unknown"), *((limb, s) for limb in _LIMBS for s in FEET))
_STRETCH_SHARE = 0.25
_STRETCH_M = (0.015, 0.05)
_OUTLIER_MARGIN_S = 0.03
_MOST_OUTLIERS = 1 / 3
_FEWEST_S = 0.3
_NARROWEST_M = 0.005
_WIDEST_M = 0.8


class _Unusable(Exception):
    """Its arguments are a quality code and the cause."""


def virtual_imus(capture: Capture) -> tuple[tuple[Imu, ...], tuple[Finding, ...]]:
    """On the markers' clock. One whose axes the markers cannot tell keeps its cluster's, as `frame="sensor"`."""
    markers, motion, movement = capture.markers, motion_of(capture), capture.trial.movement
    if markers is None:
        return (), ()
    file = file_of(markers)
    imus, findings = [], []
    pelvis: Pelvis | None = None
    for segment, side in _PLACES:
        if not (names := capture.lab.clusters.get(placement := placement_name(segment, side))):
            continue
        own_m = _seen_together(markers, names)
        hip_m = [pelvis.hip_m(side, capture.body.height_m)] if pelvis and segment == "thigh" and len(own_m) == 2 else []
        try:
            cluster = _cluster(markers, own_m + hip_m)
        except _Unusable as fault:
            code, cause = fault.args
            message = f"No virtual IMU on {placement}: of the markers {', '.join(names)}, {cause}."
            findings.append(finding(code, message, source_file=file, stream=f"{placement}@virtual"))
            continue
        if hip_m:
            message = f"{placement} has two markers, so its third point is the hip, as estimated from the pelvis."
            findings.append(finding("hip_estimated", message, source_file=file, stream=f"{placement}@virtual"))
        if segment == "sacrum":
            pelvis = pelvis_of(cluster, motion, movement) if motion else None
            axes, around = (pelvis.axes, pelvis.on_sacrum) if pelvis else (None, slice(None))
        else:
            axes = limb_axes(segment, side, cluster, pelvis, motion, movement) if motion else None
            around = slice(len(own_m))
        imus.append(_imu(segment, side, cluster, axes, around, markers))
    if motion is not None and feet_are_mirrored(motion):
        message = "No virtual IMUs: the left foot's markers keep to the right of the right foot's."
        return (), (*findings, finding("markers_mirrored", message, source_file=file))
    return tuple(imus), tuple(findings)


def _imu(
    segment: Segment, side: Side, cluster: MarkerCluster, axes: Array | None, around: Mask | slice, markers: Markers
) -> Imu:
    """At the centre of the cluster's markers `around`."""
    acc_mps2 = cluster.trajectory.acceleration_mps2[:, around].mean(axis=1) + np.array([0, 0, GRAVITY_MPS2])
    turn = np.eye(3) if axes is None else axes
    return Imu(
        t_s=markers.t_s,
        rate_hz=markers.rate_hz,
        clock=markers.clock,
        sources=markers.sources,
        side=side,
        segment=segment,
        acc_mps2=cluster.pose.to_body(acc_mps2) @ turn.T,
        gyr_radps=cluster.gyr_radps @ turn.T,
        origin="virtual",
        frame="sensor" if axes is None else "segment",
    )


def _fewest_samples(markers: Markers) -> float:
    return max(_FEWEST_S * markers.rate_hz, 1)


def _together(points_m: Sequence[Array]) -> int:
    return int(np.all([is_seen(at) for at in points_m], axis=0).sum())


def _seen_together(markers: Markers, names: tuple[str, ...]) -> list[Array]:
    """The shape is learnt where all are seen together, so a marker that is seldom there does more harm than good."""
    present = sorted(seen(markers, names).values(), key=lambda at: np.isnan(at).sum())
    while len(present) >= 3 and _together(present) < _fewest_samples(markers):
        present.pop()
    return present


def _cluster(markers: Markers, present: Sequence[Array]) -> MarkerCluster:
    fewest = _fewest_samples(markers)
    if len(present) < 3 or _together(present) < fewest:
        raise _Unusable("cluster_missing", "fewer than three are seen together")
    markers_m = np.stack([at.T for at in present], axis=1).T
    before = _fittable(markers_m).sum()
    hidden = ~is_seen(markers_m) | _outliers(markers_m, markers.rate_hz)
    np.copyto(markers_m, np.nan, where=hidden[:, :, None])
    shown = is_seen(markers_m)
    if len(present) > 3 and shown.all(axis=1).sum() < fewest:
        markers_m = np.asfortranarray(np.delete(markers_m, shown.sum(axis=0).argmin(), axis=1))
    lost = 1 - _fittable(markers_m).sum() / before
    if lost > _MOST_OUTLIERS or not is_seen(markers_m).all(axis=1).any():
        raise _Unusable("cluster_loose", f"some move against the others in {lost:.0%} of the samples")
    shape_m = median_shape(markers_m)
    if (width_m := distances(shape_m[None]).max()) > _WIDEST_M:
        raise _Unusable("cluster_loose", f"two lie {width_m:.2f} m apart, too far for one segment")
    if np.linalg.svd(shape_m, compute_uv=False)[1] < _NARROWEST_M * np.sqrt(len(shape_m)):
        raise _Unusable("cluster_missing", "all that are seen lie in one line")
    smooth = trajectory(markers.t_s, gap_filled(markers.t_s, markers_m, shape_m), CUTOFF_HZ)
    if np.isnan(smooth.position_m).all():
        raise _Unusable("cluster_missing", "three are never seen for long enough to be filtered")
    pose = fit_pose(smooth.position_m, shape_m)
    return MarkerCluster(shape_m, smooth, pose, pose.to_body(angular_velocity(smooth.position_m, smooth.velocity_mps)))


def _fittable(markers_m: Array) -> Mask:
    return np.asarray(is_seen(markers_m).sum(axis=1) >= 3)


def _outliers(markers_m: Array, rate_hz: float) -> Mask:
    """(samples, markers): out of place by more than skin allows, as after a swap of labels or a badly filled gap.

    One marker takes the blame if the others agree without it. Else they all do.
    """
    from scipy.ndimage import maximum_filter1d

    apart_m = distances(markers_m)
    usual_m = np.array([np.median(pair_m[np.isfinite(pair_m)]) for pair_m in apart_m.T])
    stretch_m = np.fmax(np.abs(apart_m - usual_m), 0)
    limit_m = np.clip(_STRETCH_SHARE * np.median(usual_m), *_STRETCH_M)
    stretched = stretch_m.max(axis=1) > limit_m
    count = markers_m.shape[1]
    outliers = np.zeros((len(markers_m), count), bool)
    if not stretched.any():
        return outliers
    pairs, stretch_m = np.transpose(marker_pairs(count)), stretch_m[stretched]
    without_m = np.column_stack([stretch_m[:, (pairs != i).all(axis=0)].max(axis=1) for i in range(count)])
    best_m = without_m.min(axis=1, keepdims=True)
    outliers[stretched] = (without_m == best_m) | (best_m > limit_m)
    return np.asarray(maximum_filter1d(outliers, 2 * round(_OUTLIER_MARGIN_S * rate_hz) + 1, axis=0))
