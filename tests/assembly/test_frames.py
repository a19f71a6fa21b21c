from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinelake.lake.assembly.frames import in_segment_frames
from kinelake.lake.assembly.stances import imu_stances
from kinelake.lake.simulator.trials import as_recording
from tests.assembly.simulated import codes, motion, stream

UPSIDE_DOWN = np.diag([-1.0, 1, -1])
BACKWARDS = np.diag([-1.0, -1, 1])


def worn(trial, turn, *, gyroscope=True, only=None, **stated):
    """Every sensor strapped on with `turn` from its segment's axes to its own."""
    recording = as_recording(trial)
    imus = (
        replace(
            i,
            frame="sensor",
            acc_mps2=i.acc_mps2 @ turn.T,
            gyr_radps=i.gyr_radps @ turn.T if gyroscope else None,
            **stated,
        )
        for i in recording.imus
        if only is None or i.name in only
    )
    return replace(recording, imus=tuple(imus))


def errors_deg(recording, turn):
    found = (imu for imu in recording.imus if imu.frame == "segment")
    return {imu.name: np.degrees(Rotation.from_matrix(imu.to_segment @ turn).magnitude()) for imu in found}


@pytest.mark.parametrize("person", [0, 1, 2])
@pytest.mark.parametrize(
    ("movement", "speed_mps"), [("walk", 0.8), ("walk", 1.8), ("run", 2.5), ("run", 4), ("jump", None)]
)
def test_every_sensor_is_turned_to_its_segment_however_it_is_worn(movement, speed_mps, person):
    turn = Rotation.random(rng=person).as_matrix()
    recording = in_segment_frames(worn(motion(movement, speed_mps, person=person), turn))
    errors = errors_deg(recording, turn)
    # In a jump the pelvis tilts too little to tell.
    assert len(errors) == (9 if movement == "jump" else 10)
    # The simulated feet point outwards and the knees stay bent, which no signal can tell from a slanted strap.
    assert max(errors.values()) < 22
    assert all(np.linalg.det(imu.to_segment) == pytest.approx(1) for imu in recording.imus if imu.name in errors)


@pytest.mark.parametrize("movement", ["walk", "run", "squat"])
def test_an_accelerometer_alone_is_turned_rightly_or_not_at_all(movement):
    turn = Rotation.random(rng=4).as_matrix()
    errors = errors_deg(in_segment_frames(worn(motion(movement), turn, gyroscope=False)), turn)
    assert len(errors) >= 6
    assert max(errors.values()) < 25


@pytest.mark.parametrize("gyroscope", [True, False])
def test_a_sensor_worn_upside_down_gives_the_same_signals(gyroscope):
    upright, flipped = (
        in_segment_frames(worn(motion("run"), t, gyroscope=gyroscope)) for t in (np.eye(3), UPSIDE_DOWN)
    )
    for one, other in zip(upright.imus, flipped.imus, strict=True):
        np.testing.assert_allclose(one.acc_mps2, other.acc_mps2, atol=1e-6)


def test_an_unlabelled_trial_is_turned_as_a_labelled_one():
    labelled = worn(motion("run"), BACKWARDS)
    unlabelled = replace(labelled, trial=replace(labelled.trial, movement="other"))
    errors = errors_deg(in_segment_frames(unlabelled), BACKWARDS)
    assert errors == errors_deg(in_segment_frames(labelled), BACKWARDS)


def test_feet_that_stay_flat_keep_their_own_axes_and_say_so():
    before = worn(motion("squat"), UPSIDE_DOWN, only={"foot_left", "thigh_left"})
    thigh, foot = (after := in_segment_frames(before)).imus
    assert (thigh.frame, foot.frame) == ("segment", "sensor")
    np.testing.assert_array_equal(foot.acc_mps2, before.imus[1].acc_mps2)
    assert [(f.code, f.stream) for f in after.findings] == [("axes_unknown", "foot_left")]


@pytest.mark.parametrize(("turn", "stated_axes"), [(UPSIDE_DOWN, "all"), (BACKWARDS, "up")])
def test_stated_axes_that_are_wrong_or_lack_a_heading_do_not_orient_a_sensor(turn, stated_axes):
    before = worn(motion("stand"), turn, only={"foot_left"}, to_segment=np.eye(3), stated_axes=stated_axes)
    (foot,) = in_segment_frames(before).imus
    assert not foot.oriented


def test_stated_axes_serve_where_the_signals_cannot_and_are_levelled():
    slant = Rotation.from_euler("y", 20, degrees=True).as_matrix()
    recording = in_segment_frames(worn(motion("stand"), slant, only={"foot_left"}, to_segment=np.eye(3)))
    assert errors_deg(recording, slant)["foot_left"] < 1
    assert not recording.findings


@pytest.mark.parametrize(
    ("movement", "turn", "stated_axes", "turned"),
    [
        ("walk", UPSIDE_DOWN, "all", True),
        ("walk", UPSIDE_DOWN, "up", True),
        ("walk", BACKWARDS, "all", True),
        ("walk", BACKWARDS, "up", False),
        ("walk", Rotation.from_euler("z", 90, degrees=True).as_matrix(), "all", True),
        ("walk", Rotation.from_euler("z", 30, degrees=True).as_matrix(), "all", False),
        ("stand", UPSIDE_DOWN, "all", True),
    ],
)
def test_a_sensor_is_reported_as_turned_if_it_contradicts_what_was_stated(movement, turn, stated_axes, turned):
    recording = worn(motion(movement), turn, only={"shank_left"}, to_segment=np.eye(3), stated_axes=stated_axes)
    assert codes(in_segment_frames(recording)) == ({("sensor_turned", "shank_left")} if turned else set())


def with_axes(recording, axes, **stated):
    """Accelerometers that have only some axes."""
    absent = "".join(axis for axis in "xyz" if axis not in axes)
    kept = [axis in axes for axis in "xyz"]
    imus = (
        replace(i, acc_mps2=np.where(kept, i.acc_mps2, np.nan), absent_axes=absent, **stated) for i in recording.imus
    )
    return in_segment_frames(replace(recording, imus=tuple(imus)))


@pytest.mark.parametrize("person", [0, 1])
def test_two_axes_are_found_as_three_are_and_the_third_stays_unknown(person):
    turn = np.array([[0, 0, -1.0], [-1, 0, 0], [0, 1, 0]]) @ Rotation.from_euler("y", 15, degrees=True).as_matrix()
    before = worn(motion("run", person=person), turn, gyroscope=False, only={"shank_left"})
    recording = with_axes(before, "xy")
    (two,), (three,) = recording.imus, in_segment_frames(before).imus
    assert (two.acc_axes, codes(recording)) == ("xz", {("axes_assumed", "shank_left")})
    assert np.abs(two.acc_mps2 - three.acc_mps2)[:, [0, 2]].mean() < 0.5
    assert len(imu_stances([two], "left")) >= 6


def test_a_single_axis_that_holds_gravity_points_up():
    (imu,) = with_axes(worn(motion("run"), UPSIDE_DOWN, gyroscope=False, only={"shank_left"}), "z").imus
    assert (imu.oriented, imu.acc_axes) == (True, "z")
    np.testing.assert_allclose(imu.acc_mps2[:, 2], stream(as_recording(motion("run")), "shank_left").acc_mps2[:, 2])


@pytest.mark.parametrize("axes", ["yz", "xy", "x"])
def test_stated_axes_serve_an_accelerometer_that_lacks_forward_or_up(axes):
    recording = with_axes(worn(motion(), np.eye(3), gyroscope=False, only={"shank_left"}), axes, to_segment=np.eye(3))
    assert (recording.imus[0].oriented, recording.imus[0].acc_axes, recording.findings) == (True, axes, ())


def test_reversed_axes_name_the_sign_of_ios():
    before = worn(motion(), -np.eye(3), only={"shank_left"}, to_segment=np.eye(3))
    assert "iOS negates" in in_segment_frames(before).findings[0].message
