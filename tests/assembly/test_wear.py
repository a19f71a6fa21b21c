"""Long recordings: sensors that are taken off or strapped on anew, and clocks that jump."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from kinelake.lake.assembly.assemble import assemble
from kinelake.lake.capture import Capture, Sync
from kinelake.lake.recording import Clock, Imu
from kinelake.lake.simulator.trials import as_recording
from tests.assembly.simulated import capture, codes, motion, stream

G = 9.80665
UPSIDE_DOWN = Rotation.from_euler("y", 180, degrees=True)


def worn(movement="walk", turn=None, name="shank_left", duration_s=10):
    """(n, 6): acceleration and angular velocity at 100 Hz."""
    imu = stream(as_recording(motion(movement, duration_s=duration_s)), name)
    return np.hstack([(turn or Rotation.identity()).apply(each) for each in (imu.acc_mps2, imu.gyr_radps)])


def lying(duration_s, up=(0, 1, 0)):
    noise = np.random.default_rng(0).normal(size=(100 * duration_s, 6)) * np.repeat([0.03, 0.002], 3)
    return noise + np.r_[np.multiply(up, G), 0, 0, 0]


def joined(*parts, segment="shank", gyroscope=True, late_s=0.0, movement="other"):
    values = np.vstack(parts)
    imu = Imu(
        t_s=np.arange(len(values)) / 100,
        rate_hz=100,
        clock=Clock("band"),
        side="left",
        segment=segment,
        acc_mps2=values[:, :3],
        gyr_radps=values[:, 3:] if gyroscope else None,
    )
    whole = as_recording(motion())
    trial = replace(whole.trial, movement=movement)
    return assemble(Capture(trial=trial, body=whole.body, imus=(imu,), syncs={"band": Sync("stated", late_s)}))


@pytest.mark.parametrize("axis_deg", [("z", 45), ("x", 45), ("y", 180), ("z", 180)])
@pytest.mark.parametrize(("movement", "gyroscope"), [("walk", True), ("run", True), ("run", False)])
def test_a_sensor_that_is_strapped_on_anew_gives_the_same_signals_as_before(movement, axis_deg, gyroscope):
    turned = worn(movement, Rotation.from_euler(*axis_deg, degrees=True))
    recording = joined(worn(movement), turned, gyroscope=gyroscope)
    (imu,) = recording.imus
    assert codes(recording) == {("sensor_moved", "shank_left")}
    assert np.mean(imu.unworn[0]) == pytest.approx(10, abs=1.1)
    error_mps2 = imu.acc_mps2[200:800] - imu.acc_mps2[1200:1800]
    assert np.sqrt((error_mps2**2).mean()) < 0.5


@pytest.mark.parametrize("name", ["foot_left", "shank_left", "thigh_left"])
def test_walking_standing_and_running_are_one_period(name):
    parts = [worn("walk", name=name), worn("stand", name=name, duration_s=40), worn("run", name=name)]
    recording = joined(*parts, segment=name.removesuffix("_left"))
    assert (recording.imus[0].wear, codes(recording)) == ((), set())


@pytest.mark.parametrize("between", ["squat", "jump"])
def test_exercises_between_walks_are_no_change_of_axes(between):
    walk = worn(name="thigh_left")
    assert not codes(joined(walk, worn(between, name="thigh_left", duration_s=20), walk, segment="thigh"))


def test_time_on_a_table_is_unknown_and_has_no_steps_on_the_recordings_clock():
    recording = joined(worn(), lying(15), worn(turn=UPSIDE_DOWN), late_s=100, movement="walk")
    (imu,), (found,) = recording.imus, recording.findings
    assert (found.code, found.start_s, found.end_s) == ("not_worn", *imu.unworn[0])
    np.testing.assert_allclose(imu.unworn, [(110, 125)], atol=1.1)
    assert np.isnan(imu.acc_mps2[1000:2500]).all()
    assert np.isnan(imu.gyr_radps[1000:2500]).all()
    first, second = (Rotation.from_matrix(each.to_segment) for each in imu.wear)
    assert (first.inv() * second * UPSIDE_DOWN).magnitude() < np.radians(5)
    starts_s = np.array([stance.start_s for stance in recording.stances])
    assert min((starts_s < 110).sum(), (starts_s > 125).sum()) >= 5
    assert not ((starts_s > 110) & (starts_s < 125)).any()


@pytest.mark.parametrize(("duration_s", "unworn"), [(15, 0), (40, 1)])
def test_a_sensor_that_stands_upright_without_sway_is_unworn_only_if_that_lasts(duration_s, unworn):
    assert len(joined(worn(), lying(duration_s, up=(0, 0, 1))).imus[0].unworn) == unworn


def test_a_sensor_that_was_never_worn_is_left_out():
    recording = joined(lying(40))
    assert codes(recording) == {("not_worn", "shank_left"), ("no_streams", None)}


def test_a_period_whose_axes_are_unknown_is_not_given_those_of_another():
    recording = joined(worn(), lying(15), worn("stand", UPSIDE_DOWN))
    assert np.isnan(recording.imus[0].acc_mps2[1000:]).all()
    assert [each.code for each in recording.findings] == ["not_worn", "axes_unknown"]


@pytest.mark.parametrize("method", ["angular_velocity", "foot_contact", "stated"])
def test_a_jump_of_thirty_days_in_the_clocks_costs_no_memory(method):
    def jumped(each, at_s):
        return replace(each, t_s=each.t_s + 30 * 86_400 * (each.t_s > at_s))

    sync = Sync(method, 2.0 * (method == "stated"))
    whole = capture(motion(duration_s=20), lab_start_s=2.0, lab_sync=sync, markers=method != "foot_contact")
    imus, insoles = (tuple(jumped(each, 16) for each in streams) for streams in (whole.imus, whole.insoles))
    tracemalloc.start()
    recording = assemble(replace(whole, imus=imus, insoles=insoles))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 100e6
    assert recording.forces[0].clock.offset_s == pytest.approx(2.0, abs=0.005)
    assert {code for code, _ in codes(recording)} == {"gap"}
    assert max(stance.start_s for stance in recording.stances if stance.source == "imu") > 30 * 86_400
