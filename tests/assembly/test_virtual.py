from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinelake.lake.assembly.markers.virtual import virtual_imus
from kinelake.lake.base.units import GRAVITY_MPS2
from tests.assembly import simulated
from tests.assembly.scenes import PELVIS, body_markers, rows, scene, times, turned, with_markers

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

T_S = times(100)
KNEE_M, ARM_M = np.array([0.06, 0.085, 0.5]), 0.2
SHANK = {"a": (0.04, 0, 0.05), "b": (-0.04, 0, 0.05), "c": (0, 0.03, -0.05), "d": (0, -0.03, -0.05)}
RATE_RADPS = 2 * np.pi
ANGLE_RAD = 0.4 * (1 - np.cos(RATE_RADPS * T_S))


def pendulum():
    """Standing, the left shank swings back from a straight knee; its markers' centre is 20 cm below the knee."""
    swing = Rotation.from_rotvec(np.outer(ANGLE_RAD, [0, 1, 0]))
    heels_m = {"left": KNEE_M + swing.apply([-0.06, 0, -0.5]), "right": rows(T_S, 0, -0.085, 0)}
    positions_m = body_markers(heels_m, rows(T_S, 0.06, 0, 1))
    positions_m |= {name: KNEE_M + swing.apply(np.subtract(at, (0, 0, ARM_M))) for name, at in SHANK.items()}
    return scene("stand", (), positions_m, clusters={"sacrum": tuple(PELVIS), "shank_left": tuple(SHANK)})


def shank(capture):
    return next(imu for imu in virtual_imus(capture)[0] if imu.placement == "shank_left")


def assert_swings_as_a_pendulum(imu, where=slice(None)):
    rate = 0.4 * RATE_RADPS * np.sin(RATE_RADPS * T_S)
    gain = 0.4 * RATE_RADPS**2 * np.cos(RATE_RADPS * T_S)
    x = -ARM_M * gain - GRAVITY_MPS2 * np.sin(ANGLE_RAD)
    z = ARM_M * rate**2 + GRAVITY_MPS2 * np.cos(ANGLE_RAD)
    np.testing.assert_allclose(imu.gyr_radps[where], rows(T_S, 0, rate, 0)[where], atol=0.03)
    np.testing.assert_allclose(imu.acc_mps2[where], rows(T_S, x, 0, z)[where], atol=0.4)


def disturbed(names, where, by_m):
    capture = pendulum()
    for name in names:
        capture.markers.positions_m[name][where] += by_m
    return capture


@pytest.mark.parametrize("degrees", [0, 115])
def test_a_swinging_shank_reads_as_a_pendulum_up_to_both_ends(degrees):
    imu = shank(turned(pendulum(), degrees))
    assert (imu.origin, imu.frame, imu.name) == ("virtual", "segment", "shank_left@virtual")
    assert_swings_as_a_pendulum(imu)


def test_a_still_pelvis_reads_gravity_upwards():
    sacrum = virtual_imus(pendulum())[0][0]
    np.testing.assert_allclose(sacrum.acc_mps2, rows(T_S, 0, 0, GRAVITY_MPS2), atol=1e-6)
    np.testing.assert_allclose(sacrum.gyr_radps, 0, atol=1e-6)


@pytest.mark.parametrize("by_m", [np.nan, 0.08])
def test_one_hidden_or_displaced_marker_of_four_costs_nothing(by_m):
    assert_swings_as_a_pendulum(shank(disturbed("a", slice(100, 150), by_m)))


def test_a_gap_stays_unknown_and_does_not_spread():
    imu = shank(disturbed("ab", slice(100, 150), np.nan))
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(imu.acc_mps2[:, 0])), np.arange(100, 150))
    assert_swings_as_a_pendulum(imu, np.r_[:97, 153:301])


def test_a_dropped_frame_is_no_jolt():
    capture, kept = pendulum(), np.r_[:120, 121:301]
    positions_m = {name: at[kept] for name, at in capture.markers.positions_m.items()}
    imu = shank(replace(capture, markers=replace(capture.markers, t_s=T_S[kept], positions_m=positions_m)))
    np.testing.assert_allclose(imu.acc_mps2, shank(capture).acc_mps2[kept], atol=0.05)


@pytest.mark.parametrize(
    ("by_m", "code"),
    [(np.nan, "cluster_missing"), (np.random.default_rng(0).normal(0, 0.03, (301, 3)), "cluster_loose")],
)
def test_a_missing_or_loose_cluster_drops_that_stream_alone(by_m, code):
    imus, findings = virtual_imus(disturbed("ab", slice(None), by_m))
    assert [imu.placement for imu in imus] == ["sacrum"]
    assert [(f.code, f.stream) for f in findings] == [(code, "shank_left@virtual")]


def test_markers_in_one_line_give_no_imu():
    capture = pendulum()
    a, b = (capture.markers.positions_m[name] for name in "ab")
    _, findings = virtual_imus(with_markers(capture, {"c": (a + b) / 2, "d": 2 * a - b}))
    assert [finding.code for finding in findings] == ["cluster_missing"]


def test_without_landmarks_the_clusters_own_axes_are_kept_and_said_to_be():
    capture = pendulum()
    imu = shank(replace(capture, lab=replace(capture.lab, landmarks={})))
    assert imu.frame == "sensor"
    speed_radps = np.abs(0.4 * RATE_RADPS * np.sin(RATE_RADPS * T_S))
    np.testing.assert_allclose(np.linalg.norm(imu.gyr_radps, axis=1), speed_radps, atol=0.03)


@pytest.mark.parametrize("movement", ["walk", "run"])
def test_a_thigh_with_two_markers_gets_its_third_point_from_the_hip(movement):
    capture = simulated.capture(simulated.motion(movement, None, 4), markers=True, placements=())
    clusters = {**capture.lab.clusters, "thigh_left": ("LTH1", "LTH3")}
    imus, findings = virtual_imus(replace(capture, lab=replace(capture.lab, clusters=clusters)))
    assert [(f.code, f.stream) for f in findings] == [("hip_estimated", "thigh_left@virtual")]
    two, three = (next(i for i in each if i.placement == "thigh_left") for each in (imus, virtual_imus(capture)[0]))
    assert two.frame == "segment"
    assert np.std(two.gyr_radps[:, 1] - three.gyr_radps[:, 1]) < 0.1 * np.std(three.gyr_radps[:, 1])
    assert np.std(two.acc_mps2 - three.acc_mps2) < 0.2 * np.std(three.acc_mps2)


def test_without_a_pelvis_two_markers_give_no_thigh():
    capture = pendulum()
    _, findings = virtual_imus(replace(capture, lab=replace(capture.lab, clusters={"thigh_left": ("a", "c")})))
    assert [finding.code for finding in findings] == ["cluster_missing"]
