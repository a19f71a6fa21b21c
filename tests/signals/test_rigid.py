import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt
from scipy.spatial.transform import Rotation

from kinelake.lake.signals.rigid import fit_pose, trajectory

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("size_m", [(0.1, 0.1, 0.1), (0.1, 0.1, 0), (0.3, 0.01, 0)], ids=["solid", "flat", "slender"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_pose_is_scipys_least_squares_rotation(size_m, mirrored):
    rng = np.random.default_rng(0)
    shape_m = rng.uniform(-1, 1, (4, 3)) * size_m
    turns = Rotation.from_rotvec(rng.normal(0, 2, (30, 3))).as_matrix()
    markers_m = (shape_m * [1, -1 if mirrored else 1, 1]) @ turns.mT + rng.normal(0, 0.003, (30, 4, 3)) + [5, 1, 2]
    markers_m[::3, 0] = np.nan
    pose = fit_pose(markers_m, shape_m)
    for at_m, rotation, origin_m in zip(markers_m, *pose, strict=True):
        seen_m, own_m = at_m[np.isfinite(at_m[:, 0])], shape_m[np.isfinite(at_m[:, 0])]
        expected, _ = Rotation.align_vectors(seen_m - seen_m.mean(axis=0), own_m - own_m.mean(axis=0))
        np.testing.assert_allclose(rotation, expected.as_matrix(), atol=1e-8)
        np.testing.assert_allclose(origin_m + rotation @ own_m.mean(axis=0), seen_m.mean(axis=0), atol=1e-8)


def test_two_markers_give_no_pose():
    shape_m = np.eye(3)
    pose = fit_pose(np.array([shape_m, shape_m * [[1], [1], [np.nan]]]), shape_m)
    np.testing.assert_allclose(pose.rotation, [np.eye(3), np.full((3, 3), np.nan)], atol=1e-12)


@pytest.mark.parametrize("rate_hz", [40, 100, 500])
def test_positions_go_through_scipys_butterworth_filter(rate_hz):
    t_s = np.arange(6 * rate_hz) / rate_hz
    positions_m = np.random.default_rng(0).normal(size=(len(t_s), 3)).cumsum(axis=0)
    expected_m = sosfiltfilt(butter(4, 15, fs=rate_hz, output="sos"), positions_m, axis=0)
    middle = slice(5 * rate_hz // 2, 7 * rate_hz // 2)
    np.testing.assert_allclose(trajectory(t_s, positions_m, 15).position_m[middle], expected_m[middle], atol=1e-8)
