"""Plates that do not give each foot its own: a belt that was not recorded, and one belt or plate under both feet."""

from dataclasses import replace

import numpy as np
import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.assembly.plates.forces import foot_forces
from kinelake.lake.capture import Sync
from tests.assembly import simulated
from tests.assembly.scenes import (
    WEIGHT_N,
    clip,
    codes,
    drop_jump,
    force_at,
    on_the_spot,
    reasons,
    times,
    treadmill,
    with_plates,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def trial(movement, **rig):
    motion = simulated.motion(movement, None, 6)
    return motion, simulated.capture(motion, **{"placements": (), "insoles": False} | rig)


def on_one_plate(capture, side="unknown"):
    force_n = sum(plate.force_n for plate in capture.plates)
    weighted = sum(plate.cop_m * plate.force_n[:, 2:].clip(1e-6) for plate in capture.plates)
    cop_m = weighted / sum(plate.force_n[:, 2:].clip(1e-6) for plate in capture.plates)
    return replace(capture, plates=(replace(capture.plates[0], side=side, force_n=force_n, cop_m=cop_m),))


def assert_true(motion, force, foot=None, known=0.98):
    sides = ("left", "right") if force.side == "both" else (foot or force.side,)
    truth_n = sum(motion.force_n(side, force.t_s) for side in sides)
    assert np.nanmax(np.abs(force.force_n - truth_n)) < 30
    assert np.isfinite(force.force_n).mean() > known


def sides(result):
    return [force.side for force in result.forces]


@pytest.mark.parametrize("stated", [True, False], ids=["treadmill", "nobody_said_treadmill"])
@pytest.mark.parametrize("movement", ["walk", "run"])
def test_in_a_clip_of_one_step_on_one_belt_the_other_foot_has_no_force(movement, stated):
    motion, capture = trial(movement, markers=True)
    middle_s = np.mean(motion.stances("left")[2])
    capture = replace(capture, plates=capture.plates[:1], lab=replace(capture.lab, treadmill=stated))
    result = foot_forces(clip(capture, middle_s - 0.5, middle_s + 0.5))
    assert (sides(result), codes(result)) == (["left"], ["foot_unmeasured"])
    assert ("left", None) in reasons(result)
    assert_true(motion, result.forces[0])


@pytest.mark.parametrize("side", ["left", "unknown"])
@pytest.mark.parametrize("movement", ["walk", "run"])
def test_a_clip_that_is_cropped_to_one_stance_is_not_taken_for_both_feet(movement, side):
    motion, capture = trial(movement)
    start_s, end_s = motion.stances("left")[2]
    capture = replace(capture, plates=(replace(capture.plates[0], side=side),))
    result = foot_forces(clip(capture, start_s - 0.02, end_s + 0.02))
    assert reasons(result) == [(side, None)]
    assert_true(motion, result.forces[0], "left")


@pytest.mark.parametrize("markers", [True, False])
def test_a_step_that_a_belt_missed_in_a_short_clip_is_not_zero(markers):
    motion, capture = trial("run", markers=markers)
    first, missed, last = motion.stances("left")[2:5]
    left = capture.plates[0]
    left.force_n[(left.t_s > first.end_s + 0.1) & (left.t_s < last.start_s - 0.1)] = 0
    result = foot_forces(clip(capture, first.start_s - 0.1, last.end_s + 0.1))
    assert np.isnan(force_at(result, "left", np.mean(missed))).all()


def test_a_dropout_of_both_plates_under_standing_feet_is_not_zero():
    load_n = np.where(np.abs(times(100, 6) - 3) < 1, 0, WEIGHT_N / 2)
    result = foot_forces(on_the_spot("jump", load_n, pelvis_z_m=1 + 0.3 * np.sin(3 * times(100, 6))))
    assert codes(result) == ["total_implausible"]
    assert (result.findings[0].start_s, result.findings[0].end_s) == pytest.approx((2, 4), abs=0.02)
    np.testing.assert_array_equal(force_at(result, "left", [1, 3, 5])[:, 2], [350, np.nan, 350])


@pytest.mark.parametrize(("gain", "expected"), [(0.6, ["total_implausible"]), (1, []), (1.4, ["total_implausible"])])
def test_a_total_that_cannot_carry_the_body_is_reported(gain, expected):
    capture = treadmill()
    assert codes(foot_forces(with_plates(capture, *(gain * plate.force_n for plate in capture.plates)))) == expected


@pytest.mark.parametrize("markers", [True, False])
@pytest.mark.parametrize("side", ["unknown", "both"])
@pytest.mark.parametrize("movement", ["walk", "squat", "jump"])
def test_one_plate_under_both_feet_gives_their_total(movement, side, markers):
    motion, capture = trial(movement, markers=markers)
    result = foot_forces(on_one_plate(capture, side))
    assert codes(result) == ["plate_total"]
    assert not any(stance.valid for stance in result.stances)
    assert not any((force.force_n[:, 2] > 0).any() for force in result.forces if force.side != "both")
    assert sides(result)[-1] == "both"
    assert_true(motion, result.forces[-1])


@pytest.mark.parametrize("movement", ["walk", "run"])
def test_a_second_on_one_belt_under_both_feet_is_their_total(movement):
    motion, capture = trial(movement)
    (total,) = foot_forces(clip(on_one_plate(capture), 2, 3)).forces
    assert total.side == "both"
    assert_true(motion, total)


def test_a_total_weighs_the_person():
    _, capture = trial("walk")
    heavier = replace(capture.body, mass_kg=1.15 * capture.body.mass_kg)
    assert "mass_mismatch" in codes(foot_forces(replace(on_one_plate(capture), body=heavier)))


def test_a_total_is_unknown_on_a_box_and_zero_in_flight():
    result = foot_forces(replace(on_one_plate(drop_jump(), "both"), markers=None))
    np.testing.assert_array_equal(force_at(result, "both", [0.5, 1.5, 2.0])[:, 2], [np.nan, 1200, 0])


def test_a_total_is_unknown_while_the_person_steps_onto_the_plate():
    load_n = np.interp(times(100, 6), [2, 2.2, 2.6, 2.8], [0, 150, 150, 350])
    result = foot_forces(replace(on_one_plate(on_the_spot("stand", load_n)), markers=None))
    np.testing.assert_array_equal(force_at(result, "both", [1, 2.4, 4])[:, 2], [np.nan, np.nan, WEIGHT_N])


def test_markers_tell_a_runners_feet_apart_and_no_total_is_kept():
    motion, capture = trial("run", markers=True)
    result = foot_forces(on_one_plate(capture, "both"))
    assert (sides(result), codes(result)) == (["left", "right"], [])
    for force in result.forces:
        assert_true(motion, force)


def test_flights_separate_a_runners_contacts_though_nothing_tells_their_sides():
    motion, capture = trial("run", placements=("sacrum",))
    recording = assemble(on_one_plate(capture))
    assert sides(recording) == ["both"]
    valid = [stance for stance in recording.stances if stance.source == "plate" and stance.valid]
    assert {stance.side for stance in valid} == {"unknown"}
    assert len(valid) == len(motion.stances("left") + motion.stances("right"))


@pytest.mark.parametrize("rig", [{"placements": ("shank_right",)}, {"placements": ("foot_left",)}, {"insoles": True}])
def test_a_worn_sensor_gives_a_runners_contacts_their_sides(rig):
    motion, capture = trial("run", lab_start_s=0.37, **rig)
    recording = assemble(on_one_plate(capture))
    assert sides(recording) == ["left", "right"]
    assert "sides_from_sensor" in codes(recording)
    for force in recording.forces:
        assert_true(motion, force)
        own = [s.start_s for s in recording.stances if s.source == "plate" and s.valid and s.side == force.side]
        assert own == pytest.approx([s.start_s for s in motion.stances(force.side) if s.start_s > 0.37], abs=0.01)


def test_a_sensor_of_unknown_side_gets_its_own_foots_force():
    motion, capture = trial("run", placements=("shank_right",))
    recording = assemble(replace(on_one_plate(capture), imus=(replace(capture.imus[0], side="unknown"),)))
    assert sides(recording) == ["unknown", "both"]
    assert_true(motion, recording.forces[0], "right")


@pytest.mark.parametrize("sync", [Sync("stated", 0.18), Sync("auto")], ids=["between_steps", "unaligned"])
def test_a_sensor_that_is_out_of_step_gives_no_sides(sync):
    _, capture = trial("run", placements=("shank_right",), lab_sync=sync)
    assert sides(assemble(on_one_plate(capture))) == ["both"]
