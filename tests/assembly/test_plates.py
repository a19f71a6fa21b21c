from dataclasses import replace

import numpy as np
import pytest

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.assembly.markers.motion import FootTrajectory
from kinelake.lake.assembly.markers.speed import marker_speed_mps
from kinelake.lake.assembly.plates.forces import foot_forces
from kinelake.lake.assembly.plates.pressure import on_foot
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.capture import Lab, Sync
from kinelake.lake.recording import Clock
from kinelake.lake.simulator.people import people
from kinelake.lake.simulator.rigs import Rig
from kinelake.lake.simulator.trials import as_capture, simulate
from tests.assembly.scenes import (
    LANDMARKS,
    SPEED_MPS,
    WEIGHT_N,
    codes,
    drop_jump,
    force_at,
    heel_m,
    on_the_spot,
    reasons,
    rows,
    times,
    treadmill,
    true_force_n,
    turned,
    walkway,
    with_markers,
    with_plates,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The left foot stands from 0.6 to 0.86 m during 0.7–1.3 s, the right from 1.2 to 1.46 m during 1.2–1.8 s.
UNDER_LEFT, UNDER_RIGHT = (0.5, 1.0), (1.1, 1.6)


def assert_true_where_known(result, within_n=21):
    for force in result.forces:
        assert np.nanmax(np.abs(force.force_n - true_force_n(force.side, force.t_s))) < within_n


@pytest.mark.parametrize("degrees", [0, 180, 90, 37])
def test_forces_come_out_in_the_walkers_frame_whichever_way_they_walk(degrees):
    result = foot_forces(turned(walkway(UNDER_LEFT, UNDER_RIGHT), degrees))
    assert reasons(result) == [("left", None), ("right", None)]
    assert not result.findings
    np.testing.assert_allclose(force_at(result, "left", 0.85), [-120, -40 / 2**0.5, 900 / 2**0.5], atol=1)
    assert_true_where_known(result)


def test_a_stance_runs_from_20_n_to_20_n():
    stance = foot_forces(walkway(UNDER_LEFT)).stances[0]
    rise_s = 0.6 / np.pi * np.arcsin(20 / 900)
    assert stance.span == pytest.approx((0.7 + rise_s, 1.3 - rise_s), abs=1e-4)
    assert stance.peak_v_bw == pytest.approx(900 / WEIGHT_N, abs=0.002)


def test_a_foot_is_zero_in_the_air_and_unknown_on_the_floor():
    result = foot_forces(walkway(UNDER_LEFT))
    assert (force_at(result, "left", [0.5, 0.699, 1.301, 1.5, 2.5]) == 0).all()
    assert np.isnan(force_at(result, "left", [0.1, 1.71, 2.0, 2.29])).all()
    assert np.isnan(force_at(result, "right", 1.5)).all()


@pytest.mark.parametrize("corners", [True, False])
@pytest.mark.parametrize("edges_m", [(0.72, 1.0), (0.4, 0.73)])
def test_a_foot_over_the_edge_is_partial(edges_m, corners):
    result = foot_forces(walkway(edges_m, corners=corners))
    assert reasons(result) == [("left", "partial")]
    assert np.isnan(force_at(result, "left", 1.0)).all()
    assert not result.findings


def test_a_foot_across_two_adjacent_plates_is_summed():
    result = foot_forces(walkway((0.4, 0.72), (0.72, 1.05)))
    assert reasons(result) == [("left", None)]
    assert np.isfinite(force_at(result, "left", [0.8, 1.0, 1.2])).all()
    assert_true_where_known(result)


def test_a_plate_that_is_switched_off_counts_as_floor():
    capture = walkway((0.4, 0.8), (0.8, 1.05))
    result = foot_forces(with_plates(capture, capture.plates[0].force_n, 0 * capture.plates[1].force_n))
    assert reasons(result) == [("left", "partial")]


@pytest.mark.parametrize("corners", [True, False])
def test_two_feet_on_one_plate_are_double(corners):
    result = foot_forces(walkway((0.5, 1.6), corners=corners))
    assert sorted(reasons(result)) == [("left", "double"), ("right", "double")]
    assert all(np.nanmax(force.force_n) == 0 for force in result.forces)


def test_a_stated_side_that_the_markers_contradict_is_crossed_and_reported():
    result = foot_forces(with_plates(walkway(UNDER_LEFT), side="right"))
    assert reasons(result) == [("left", "crossed")]
    assert codes(result) == ["plate_side"]


def test_a_plate_whose_force_jumps_is_faulty():
    capture = walkway(UNDER_LEFT, UNDER_RIGHT)
    capture.plates[0].force_n[950:1050, 2] -= 150
    result = foot_forces(capture)
    assert reasons(result) == [("left", "faulty"), ("right", None)]
    assert codes(result) == ["plate_faulty"]
    assert (result.findings[0].start_s, result.findings[0].end_s) == pytest.approx((0.7, 1.3), abs=0.01)
    assert_true_where_known(result)
    left, right = result.forces
    np.testing.assert_allclose(left.faulty_v_n[900:1100], capture.plates[0].force_n[900:1100, 2])
    assert not (np.isfinite(left.faulty_v_n) & np.isfinite(left.force_n[:, 2])).any()
    assert right.faulty_v_n is None


def test_a_belts_ripple_is_no_fault():
    capture = walkway(UNDER_LEFT, UNDER_RIGHT)
    load_n = capture.plates[0].force_n[:, 2]
    load_n += (load_n > 300) * np.random.default_rng(0).uniform(-45, 45, len(load_n))
    assert reasons(foot_forces(capture)) == [("left", None), ("right", None)]


def test_without_sides_or_markers_no_foot_is_guessed():
    result = foot_forces(replace(walkway(UNDER_LEFT, UNDER_RIGHT), markers=None))
    assert not result.forces
    assert reasons(result) == [("unknown", "unassigned")] * 2
    assert codes(result) == ["plates_unassigned"]


def test_markers_in_another_frame_than_the_plates_are_not_believed():
    capture = walkway(UNDER_LEFT)
    moved = {name: at + np.array([0, 2, 0]) for name, at in capture.markers.positions_m.items()}
    assert reasons(foot_forces(with_markers(capture, moved))) == [("unknown", "unassigned")]


def test_swapped_marker_sides_are_reported():
    capture = walkway(UNDER_LEFT)
    swapped = dict(zip(LANDMARKS, ["heel_right", "heel_left", "toe_right", "toe_left"], strict=True))
    result = foot_forces(replace(capture, lab=replace(capture.lab, landmarks=swapped)))
    assert "markers_mirrored" in codes(result)
    assert not result.forces


def test_markers_on_their_own_clock_are_moved_by_the_stated_offset():
    capture = walkway(UNDER_LEFT, UNDER_RIGHT)
    markers = replace(capture.markers, t_s=capture.markers.t_s + 0.5, clock=Clock("cameras"))
    result = foot_forces(replace(capture, markers=markers, syncs={"cameras": Sync("stated", -0.5)}))
    assert reasons(result) == [("left", None), ("right", None)]


def test_an_offset_for_the_plates_alone_does_not_part_them_from_markers_whose_own_is_unknown():
    capture = walkway(UNDER_LEFT, UNDER_RIGHT)
    syncs = {"worn": Sync("same_clock"), "lab": Sync("stated", 0.5), "cameras": Sync("auto")}
    result = foot_forces(replace(capture, markers=replace(capture.markers, clock=Clock("cameras")), syncs=syncs))
    assert reasons(result) == [("left", None), ("right", None)]


def test_without_markers_the_roll_of_the_pressure_tells_the_way_along_a_walkway():
    capture = with_plates(turned(walkway(UNDER_LEFT), 180), side="left")
    result = foot_forces(replace(capture, markers=None, lab=replace(capture.lab, forward=(1, 0))))
    assert force_at(result, "left", 0.85)[0] == pytest.approx(-120)
    assert np.isnan(force_at(result, "left", 1.5)).all()


def test_without_a_heading_only_the_vertical_force_is_kept():
    capture = treadmill()
    result = foot_forces(replace(capture, lab=replace(capture.lab, forward=None)))
    assert codes(result) == ["heading_unknown"]
    assert np.isnan(result.forces[0].force_n[:, :2]).all()
    assert np.isfinite(result.forces[0].force_n[:, 2]).all()


def test_an_axis_that_is_not_measured_stays_unknown_and_spares_the_others():
    capture = treadmill()
    result = foot_forces(with_plates(capture, *(p.force_n * [1, np.nan, 1] for p in capture.plates)))
    assert np.isnan(result.forces[0].force_n[:, 1]).all()
    assert np.isfinite(result.forces[0].force_n[:, [0, 2]]).all()


def test_a_force_of_the_wrong_sign_is_reported():
    capture = walkway(UNDER_LEFT)
    result = foot_forces(with_plates(capture, -capture.plates[0].force_n))
    assert "force_inverted" in codes(result)
    assert not result.forces


def test_a_belt_is_freed_of_offset_and_drift_and_its_noise_is_no_step():
    capture, rng = treadmill(40), np.random.default_rng(0)
    t_s = capture.plates[0].t_s
    error_n = np.outer(60 + t_s, [0.3, -0.2, 1]) + rng.normal(0, 15, (len(t_s), 3))
    result = foot_forces(with_plates(capture, *(p.force_n + error_n for p in capture.plates)))
    assert [stance.reason for stance in result.stances] == ["cut_off", *[None] * 79, "cut_off"]
    assert codes(result) == ["plate_offset"] * 2
    for force in result.forces:
        truth_n = true_force_n(force.side, t_s)
        np.testing.assert_allclose((force.force_n - truth_n)[truth_n[:, 2] > 100].mean(axis=0), 0, atol=3)
    assert (force_at(result, "left", np.arange(40) + 0.5) == 0).all()


def test_a_lone_belt_that_bears_half_the_weight_is_one_unknown_foot():
    capture = treadmill()
    lone = foot_forces(replace(capture, plates=(replace(capture.plates[0], side="unknown"),)))
    assert [force.side for force in lone.forces] == ["unknown"]
    assert sum(stance.valid for stance in lone.stances) == 11


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_a_step_onto_the_other_belt_is_found_without_markers(share):
    capture = treadmill()
    left, right = capture.plates
    strayed_n = left.force_n * share * (np.abs(left.t_s - 6) < 0.4)[:, None]
    result = foot_forces(with_plates(capture, left.force_n - strayed_n, right.force_n + strayed_n))
    assert ("right", "crossed") in reasons(result)
    assert np.isnan(force_at(result, "left", 6.0)).all()
    assert_true_where_known(result)


def test_steps_that_the_recording_cuts_do_not_set_the_rhythm():
    result = foot_forces(treadmill(1.9))
    assert [reason for side, reason in reasons(result) if side == "left"] == ["cut_off", None, "cut_off"]


def test_a_gap_in_the_force_cuts_a_stance_and_is_not_filled():
    capture = treadmill()
    capture.plates[0].force_n[2950:3050] = np.nan
    result = foot_forces(capture)
    assert [s.reason for s in result.stances if s.side == "left" and 5.5 < s.start_s < 6.5] == ["cut_off"] * 2
    assert np.isnan(force_at(result, "left", 6.0)).all()
    assert_true_where_known(result)


def test_feet_that_stand_from_the_first_sample_keep_their_force():
    wave = np.sin(4 * times(100))
    load_n = WEIGHT_N / 2 * (1 + 0.4 * 4**2 * wave / GRAVITY_MPS2)
    result = foot_forces(on_the_spot("squat", load_n, pelvis_z_m=0.8 - 0.4 * wave))
    assert reasons(result) == [("left", "cut_off"), ("right", "cut_off")]
    for force in result.forces:
        np.testing.assert_array_equal(force.force_n[:, 2], load_n)
        assert force.seated is None


def test_a_foot_on_a_box_is_unknown_and_one_at_the_top_of_a_jump_is_zero():
    result = foot_forces(drop_jump())
    assert np.isnan(force_at(result, "left", [0, 0.5, 1.0])).all()
    np.testing.assert_array_equal(
        force_at(result, "left", [1.2, 1.5, 1.8, 2.0, 2.2, 2.5])[:, 2], [0, 600, 0, 0, 0, 600]
    )


def test_without_markers_a_flight_is_zero_and_the_box_still_unknown():
    capture = drop_jump()
    plates = tuple(replace(p, side=side) for p, side in zip(capture.plates, ("left", "right"), strict=True))
    result = foot_forces(replace(capture, plates=plates, markers=None))
    np.testing.assert_array_equal(force_at(result, "left", [0.5, 1.5, 2.0])[:, 2], [np.nan, 600, 0])


def test_a_countermovement_is_not_taken_for_an_offset():
    load_n = np.interp(times(100, 8), [3, 3.3, 3.5, 4.2, 4.4, 4.8, 4.9, 5.5], [350, 60, 60, 800, 0, 0, 900, 350])
    assert force_at(foot_forces(on_the_spot("jump", load_n)), "left", 1.0)[2] == pytest.approx(350)


@pytest.mark.parametrize("markers", [True, False])
def test_a_sitters_feet_keep_their_light_load_and_are_marked_seated(markers):
    t_s = times(100, 4)
    load_n = np.interp(t_s, [1, 1.3, 2.7, 3], [50, 350, 350, 50])
    capture = on_the_spot("sit_to_stand", load_n, pelvis_z_m=np.interp(t_s, [1.2, 1.8, 2.2, 2.8], [0.6, 1, 1, 0.6]))
    if not markers:
        plates = tuple(replace(p, side=side) for p, side in zip(capture.plates, ("left", "right"), strict=True))
        capture = replace(capture, plates=plates, markers=None)
    force = foot_forces(capture).forces[0]
    np.testing.assert_array_equal(force.force_n[:, 2], load_n)
    assert force.seated[load_n < 300].all()
    assert not force.seated[140:260].any()


def test_speed_is_measured_over_the_ground_and_the_belt_but_not_on_the_spot():
    assert marker_speed_mps(turned(walkway(), 140)) == pytest.approx(SPEED_MPS, abs=0.005)
    assert marker_speed_mps(treadmill(markers=True)) == pytest.approx(SPEED_MPS, abs=0.02)
    assert marker_speed_mps(drop_jump()) is None
    assert marker_speed_mps(treadmill()) is None


@pytest.mark.parametrize("plates", ["floor", "treadmill"])
@pytest.mark.parametrize(("movement", "speed_mps"), [("walk", 1.8), ("run", 4), ("squat", None), ("jump", None)])
def test_every_known_sample_of_a_simulated_trial_is_true(movement, speed_mps, plates):
    motion = simulate(people(3)[2], movement, speed_mps=speed_mps, duration_s=6)
    capture = as_capture(motion, Rig(plates=plates, markers=True, facing=-1, placements=(), insoles=False))
    result = foot_forces(capture)
    assert not result.findings
    assert max(np.nanmax(force.force_n) for force in result.forces) > motion.person.body.weight_n / 2
    for force in result.forces:
        assert np.nanmax(np.abs(force.force_n - motion.force_n(force.side, force.t_s))) < 25
    assert marker_speed_mps(capture) == (speed_mps and pytest.approx(speed_mps, rel=0.02))


def test_a_belt_under_both_feet_gives_no_valid_stance_though_nobody_said_treadmill():
    capture = treadmill()
    left, right = capture.plates
    running_n = 2 * np.maximum(left.force_n + right.force_n - [0, 0, 330], 0)
    result = foot_forces(replace(capture, plates=(replace(right, force_n=running_n),), lab=Lab(forward=(1, 0))))
    assert set(reasons(result)) == {("both", "double")}
    assert "plates_unassigned" in codes(result)


@pytest.mark.parametrize(("movement", "warned"), [("squat", True), ("hop", False)])
def test_the_whole_weight_on_one_foots_plate_is_a_warning_unless_hopping(movement, warned):
    capture = on_the_spot(movement, WEIGHT_N + 100 * np.sin(times(100, 4)))
    alone = replace(capture, plates=(replace(capture.plates[0], side="left"),), markers=None)
    assert ("plate_shared" in codes(foot_forces(alone))) == warned


def test_a_misspelt_landmark_is_named():
    capture = walkway(UNDER_LEFT, UNDER_RIGHT)
    misspelt = replace(capture.lab, landmarks=LANDMARKS | {"toe_left": "LT", "toe_right": "RT"})
    assert "no marker LT, RT" in " ".join(f.message for f in foot_forces(replace(capture, lab=misspelt)).findings)


def test_a_finding_about_a_plate_gives_its_time_on_the_recordings_clock():
    capture = walkway(UNDER_LEFT, UNDER_RIGHT)
    capture.plates[0].force_n[950:1050, 2] -= 150
    recording = assemble(replace(capture, syncs={"worn": Sync("same_clock"), "lab": Sync("stated", 6.0)}))
    (fault,) = (finding for finding in recording.findings if finding.code == "plate_faulty")
    assert "6.70 to 7.30 s" in fault.message


def test_a_gap_in_one_of_two_plates_under_a_foot_leaves_no_half_force():
    capture = walkway((0.4, 0.72), (0.72, 1.05))
    capture.plates[1].force_n[970:1000] = np.nan
    assert_true_where_known(foot_forces(capture))


@pytest.mark.parametrize("edges_m", [[UNDER_LEFT], [(0.4, 0.72), (0.72, 1.05)]])
@pytest.mark.parametrize("degrees", [0, 125])
def test_the_centre_of_pressure_rolls_from_heel_to_toe_on_one_plate_or_two(edges_m, degrees):
    capture = turned(walkway(*edges_m), degrees)
    left, right = foot_forces(capture).forces
    t_s = np.array([0.75, 0.85, 1.15, 1.25])
    expected_m = np.column_stack([0.04 + 0.17 * (t_s - 0.7) / 0.6, 0 * t_s])
    np.testing.assert_allclose(left.cop_m[np.rint(1000 * t_s).astype(int)], expected_m, atol=0.002)
    assert np.isnan(left.cop_m[~(left.force_n[:, 2] > 0)]).all()
    assert (right.cop_m, left.free_moment_nm) == (None, None)


def test_the_centre_of_pressure_is_to_the_left_on_both_feet_and_moves_with_the_belt():
    capture = treadmill(4, markers=True)
    t_s = capture.plates[0].t_s
    belts = [replace(p, cop_m=heel_m(p.side, t_s) + rows(t_s, 0.1 - SPEED_MPS * t_s, 0.02, 0)) for p in capture.plates]
    for force in foot_forces(replace(capture, plates=tuple(belts))).forces:
        assert np.nanmax(np.abs(force.cop_m - [0.1, 0.02])) < 0.003


def test_a_lifted_heel_does_not_move_the_centre_of_pressure_along_the_foot():
    t_s = times(100, 1)
    pitch = np.radians(80) * t_s
    toe_m = rows(t_s, 0.2, 0, 0)
    foot = FootTrajectory(toe_m + rows(t_s, -0.2 * np.cos(pitch), 0, 0.2 * np.sin(pitch)), toe_m, t_s >= 0, t_s < 0)
    np.testing.assert_allclose(on_foot(rows(t_s, 0.23, -0.01, 0)[:, :2], t_s, foot, t_s) - [0.23, -0.01], 0, atol=1e-9)


def test_the_free_moment_of_two_plates_includes_the_couple_of_their_shear_forces():
    capture = walkway((0.4, 0.72), (0.72, 1.05))
    plates = []
    for plate, x_m, shear_n in zip(capture.plates, (0.67, 0.77), (-30, 30), strict=True):
        force_n = true_force_n("left", plate.t_s) * [0, 0, 0.5] * (np.abs(plate.t_s - 1) < 0.4)[:, None]
        force_n[:, 1] = shear_n * (force_n[:, 2] > 0)
        cop_m, moment_nm = rows(plate.t_s, x_m, 0.1, 0), np.ones(len(plate.t_s))
        plates.append(replace(plate, force_n=force_n, cop_m=cop_m, free_moment_nm=moment_nm))
    left = foot_forces(replace(capture, plates=tuple(plates))).forces[0]
    # 1 N m on each, and 30 N on an arm of 0.1 m; nothing in the air; unknown on the floor.
    np.testing.assert_allclose(left.free_moment_nm[[1000, 1500, 2000]], [5, 0, np.nan])


@pytest.mark.parametrize("side", ["unknown", "right"])
def test_a_stated_foot_goes_to_the_contact_that_bears_most_at_that_time(side):
    capture = with_plates(replace(walkway(UNDER_LEFT, UNDER_RIGHT), markers=None), side=side)
    assert reasons(foot_forces(capture, {1.22: "left"}))[0] == ("left", None)


def test_a_centre_of_pressure_that_is_off_the_foot_is_unknown():
    capture = walkway(UNDER_LEFT)
    capture.plates[0].cop_m[750:755] += [1, 0, 0]
    cop_m = foot_forces(capture).forces[0].cop_m
    assert np.isnan(cop_m[750:755]).all()
    assert np.isfinite(cop_m[755:1250]).all()


@pytest.mark.parametrize("forward", [(-1, 0), (0, 1)])
def test_a_forward_axis_along_which_the_feet_do_not_brake_and_push_is_reported(forward):
    capture = treadmill()
    assert codes(foot_forces(replace(capture, lab=replace(capture.lab, forward=forward)))) == ["horizontal_implausible"]


def test_plates_whose_axes_are_not_the_markers_are_reported():
    capture = treadmill(markers=True)
    result = foot_forces(with_plates(capture, *(p.force_n[:, [1, 0, 2]] * [1, -1, 1] for p in capture.plates)))
    assert codes(result) == ["horizontal_implausible"]
