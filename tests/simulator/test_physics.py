from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.units import GRAVITY_MPS2
from kinelake.lake.recording import Clock
from kinelake.lake.simulator import wearables
from kinelake.lake.simulator.body import ANKLE_M, HEEL_M, LIMB_M, TOE_M, centre_of_mass
from kinelake.lake.simulator.people import Person, people
from kinelake.lake.simulator.rigs import Rig
from kinelake.lake.simulator.trials import as_capture, as_recording, simulate

PEOPLE = people(6)
GAITS = [("walk", 0.6), ("walk", 1.3), ("walk", 2.0), ("run", 2.0), ("run", 3.5), ("run", 5.5)]
ALL = [*GAITS, ("stand", None), ("squat", None), ("jump", None)]
SIDES = ("left", "right")


@cache
def motions(movement, speed_mps):
    return [simulate(person, movement, speed_mps=speed_mps, duration_s=7) for person in PEOPLE]


def total_n(motion, t_s):
    return motion.force_n("left", t_s) + motion.force_n("right", t_s)


def sole_m(motion, side, ahead_m):
    return motion.segments[f"foot_{side}"].point(motion.person.size * np.array([ahead_m, 0, -ANKLE_M]))


def by_name(streams):
    return {stream.name: stream for stream in streams}


@pytest.mark.parametrize(("movement", "speed_mps"), ALL)
def test_the_feet_and_gravity_account_for_the_acceleration_of_the_segments(movement, speed_mps):
    for motion in motions(movement, speed_mps):
        centre_m = centre_of_mass(motion.person, motion.segments)
        acc = np.diff(centre_m, 2, axis=0) / (motion.t_s[1] - motion.t_s[0]) ** 2
        expected = total_n(motion, motion.t_s[1:-1]) / motion.person.mass_kg - [0, 0, GRAVITY_MPS2]
        assert np.abs(acc - expected).max() < 0.01 * GRAVITY_MPS2


@pytest.mark.parametrize(("movement", "speed_mps"), GAITS)
def test_over_whole_strides_the_mean_force_is_body_weight(movement, speed_mps):
    for motion in motions(movement, speed_mps):
        stances = motion.stances("left")
        mean_n = total_n(motion, np.linspace(stances[0].start_s, stances[-1].start_s, 5000)).mean(axis=0)
        assert mean_n / motion.person.body.weight_n == pytest.approx([0, 0, 1], abs=0.005)


@pytest.mark.parametrize(("movement", "speed_mps"), ALL)
def test_a_loaded_foot_touches_the_floor_and_none_goes_through_it_or_pulls(movement, speed_mps):
    for motion in motions(movement, speed_mps):
        for side in SIDES:
            lowest_m = np.minimum(sole_m(motion, side, HEEL_M)[:, 2], sole_m(motion, side, TOE_M)[:, 2])
            force_n = motion.force_n(side, motion.t_s)[:, 2]
            assert lowest_m.min() > -0.005
            assert lowest_m[force_n > 50].max() < 0.005
            assert force_n.min() > -1


@pytest.mark.parametrize(("movement", "speed_mps"), ALL)
def test_the_joints_hold_together(movement, speed_mps):
    for motion in motions(movement, speed_mps):
        down_m = np.array([0, 0, -LIMB_M * motion.person.size])
        for upper, lower in (("thigh_left", "shank_left"), ("shank_right", "foot_right")):
            assert np.abs(motion.segments[upper].point(down_m) - motion.segments[lower].origin_m).max() < 1e-9


@pytest.mark.parametrize(("movement", "speed_mps"), GAITS)
def test_each_stance_brakes_and_then_propels_and_pushes_inwards(movement, speed_mps):
    for motion in motions(movement, speed_mps):
        for side, inwards in (("left", -1), ("right", 1)):
            for stance in motion.stances(side):
                force_n = motion.force_n(side, np.linspace(*stance, 100))
                assert force_n[:45, 0].mean() < 0 < force_n[55:, 0].mean()
                assert inwards * force_n[:, 1].mean() > 0


@pytest.mark.parametrize(("movement", "speed_mps"), GAITS)
def test_the_body_travels_at_the_speed_asked_for_and_only_runners_fly(movement, speed_mps):
    for motion in motions(movement, speed_mps):
        slope = np.polyfit(motion.t_s, motion.segments["pelvis"].origin_m[:, 0], 1)[0]
        assert slope == pytest.approx(speed_mps, rel=0.01)
        assert (total_n(motion, motion.t_s)[:, 2] == 0).any() == (movement == "run")


def test_a_still_sensor_reads_one_g_however_it_is_strapped_on():
    for imu in as_capture(simulate(Person(), "stand"), Rig(askew_rad=0.5, noise=0)).imus:
        assert np.linalg.norm(imu.acc_mps2, axis=1) == pytest.approx(GRAVITY_MPS2, rel=0.005)
        assert np.abs(imu.gyr_radps).max() < 0.05


def test_dead_reckoning_from_a_foot_sensor_ends_at_the_next_footprint():
    motion = simulate(Person(), "walk", speed_mps=1.4)
    flat_s = [start + 0.3 * (end - start) for start, end in motion.stances("left")[:2]]
    first, last = motion.t_s.searchsorted(flat_s)
    t_s, foot = motion.t_s[first:last], motion.segments["foot_left"]
    imu = wearables.imu(motion, "foot_left", t_s, Clock("imu"), noise=0)

    turns = [Rotation.from_matrix(foot.axes[first])]
    for step in Rotation.from_rotvec((imu.gyr_radps[1:] + imu.gyr_radps[:-1]) / 2 * np.diff(t_s)[:, None]):
        turns.append(turns[-1] * step)
    acc = Rotation.concatenate(turns).apply(imu.acc_mps2) - [0, 0, GRAVITY_MPS2]
    moved_m = np.trapezoid(cumulative_trapezoid(acc, t_s, axis=0, initial=0), t_s, axis=0)

    assert moved_m == pytest.approx(foot.origin_m[last] - foot.origin_m[first], abs=0.01)
    assert 1.3 < moved_m[0] < 1.6


def test_walking_has_a_swing_peak_a_jolt_at_heel_strike_and_a_flat_foot():
    motion = simulate(Person(), "walk", speed_mps=1.3)
    imus = by_name(as_recording(motion).imus)
    shank, foot = imus["shank_right"], imus["foot_right"]
    start_s, end_s = motion.stances("right")[1]
    phase = (shank.t_s - start_s) / (end_s - start_s)
    stride = (phase > 0) & (phase < 1.6)

    assert 280 < -np.degrees(shank.gyr_radps[stride, 1].min()) < 450
    assert phase[stride][shank.gyr_radps[stride, 1].argmin()] > 1.2
    assert np.linalg.norm(shank.acc_mps2[abs(phase) < 0.04], axis=1).max() > 2 * GRAVITY_MPS2
    assert np.abs(foot.gyr_radps[(phase > 0.2) & (phase < 0.4)]).max() < 0.05


@pytest.mark.parametrize("variability", [0, 0.01, 0.04])
def test_variability_is_the_stride_times_coefficient_of_variation(variability):
    motion = simulate(Person(), "run", duration_s=90, variability=variability)
    strides_s = np.diff([stance.start_s for stance in motion.stances("left")])
    assert strides_s.std() / strides_s.mean() == pytest.approx(variability, rel=0.25, abs=1e-9)


def test_only_a_rearfoot_striker_has_an_impact_peak():
    def peaks(strike):
        motion = simulate(Person(strike=strike), "run")
        force_n = motion.force_n("left", np.linspace(*motion.stances("left")[0], 60))[:, 2]
        return np.count_nonzero((force_n[1:-1] > force_n[:-2]) & (force_n[1:-1] > force_n[2:]))

    assert (peaks("rearfoot"), peaks("forefoot")) == (2, 1)


@pytest.mark.parametrize("left_share", [0.3, 0.5, 0.7])
def test_a_one_sided_squat_loads_the_foot_that_the_body_moves_over(left_share):
    motion = simulate(Person(), "squat", left_share=left_share)
    pelvis_m = motion.segments["pelvis"].origin_m
    bottom = pelvis_m[:, 2].argmin()
    at_s = motion.t_s[[bottom]]
    share = motion.force_n("left", at_s)[0, 2] / total_n(motion, at_s)[0, 2]
    assert share == pytest.approx(left_share, abs=0.1)
    assert np.sign(round(share - 0.5, 1)) == np.sign(round(pelvis_m[bottom, 1], 1)) == np.sign(left_share - 0.5)


def test_a_jump_rises_as_far_as_its_flight_time_says():
    motion = simulate(Person(), "jump", duration_s=4)
    before, after = motion.feet["left"].contacts
    height_m = centre_of_mass(motion.person, motion.segments)[:, 2]
    rise_m = height_m.max() - np.interp(before.end_s, motion.t_s, height_m)
    assert rise_m == pytest.approx(GRAVITY_MPS2 * (after.start_s - before.end_s) ** 2 / 8, abs=0.002)
    assert rise_m > 0.1


def test_an_insoles_cells_add_up_to_the_force_and_the_load_rolls_from_heel_to_toe():
    motion = simulate(Person(), "walk")
    insole = as_recording(motion, noise=0).insoles[0]
    cells_n = 1000 * insole.cells_kpa * wearables.CELL_AREA_CM2 / 10_000
    assert cells_n.sum(axis=1) == pytest.approx(motion.force_n(insole.side, insole.t_s)[:, 2])
    along = insole.cop[slice(*insole.t_s.searchsorted(motion.stances(insole.side)[0])), 0]
    along = along[np.isfinite(along)]
    assert along[0] < 0.2 < 0.8 < along[-1]
    assert (np.diff(along) > 0).all()


@pytest.mark.parametrize("facing", [1, -1])
def test_floor_plates_bear_the_weight_of_someone_who_stands_on_them(facing):
    capture = as_capture(simulate(Person(mass_kg=60), "stand"), Rig(plates="floor", facing=facing, noise=0))
    means_n = sorted(plate.force_n[:, 2].mean() for plate in capture.plates)
    assert means_n == pytest.approx([0, 0, 30 * GRAVITY_MPS2, 30 * GRAVITY_MPS2], abs=3)


def test_a_foot_moves_backwards_with_the_belt():
    motion = simulate(Person(), "walk", speed_mps=1.1)
    markers = as_capture(motion, Rig(markers=True, noise=0)).markers
    start_s, end_s = motion.stances("left")[0]
    flat = abs((markers.t_s - start_s) / (end_s - start_s) - 0.3) < 0.1
    assert np.polyfit(markers.t_s[flat], markers.positions_m["LHEE"][flat, 0], 1)[0] == pytest.approx(-1.1)


def test_a_seed_repeats_its_trial_and_another_differs():
    first, again, other = (as_recording(simulate(Person(), "walk", duration_s=2, seed=seed)) for seed in (1, 1, 2))
    assert np.array_equal(first.imus[0].acc_mps2, again.imus[0].acc_mps2)
    assert not np.allclose(first.imus[0].acc_mps2, other.imus[0].acc_mps2)


@pytest.mark.parametrize(
    ("movement", "options", "message"),
    [
        ("swim", {}, "Use walk, run"),
        ("walk", {"speed_mps": 3}, "from 0.6 to 2"),
        ("squat", {"speed_mps": 1}, "Leave out speed_mps"),
        ("run", {"duration_s": float("nan")}, "duration_s is nan"),
    ],
)
def test_what_the_model_cannot_do_is_refused(movement, options, message):
    with pytest.raises(UsageError, match=message):
        simulate(Person(), movement, **options)


def test_a_lag_beyond_what_was_simulated_is_refused():
    with pytest.raises(UsageError, match="insole_lag_s is 2"):
        as_capture(simulate(Person(), "stand", duration_s=1), Rig(insole_lag_s=2))
