"""Drafts for worn sensors. Each is ingested, once answered, and must give the values that were written."""

import tomllib

import numpy as np
import pytest

from kinelake.lake.simulator.exports import axes
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.site import load_site
from tests.assembly.simulated import capture, motion
from tests.formats.c3d_writer import c3d
from tests.formats.samples import SAMPLES
from tests.sites.folders import G, captured, table
from tests.sites.test_draft_lab import SUBJECTS, comments, draft_of, seen, settings


def worn(movement="walk", placement="shank_left", speed_mps=None):
    made = capture(motion(movement, speed_mps, duration_s=4), placements=(placement,), insoles=False, plates=None)
    return made.imus[0]


def plain(imu, acc=1.0, gyr=1.0, **more):
    return table({"t": imu.t_s, **axes("acc_{}", acc * imu.acc_mps2), **axes("gyr_{}", gyr * imu.gyr_radps), **more})


def answered(tmp_path, files, placement="shank_left"):
    file = draft_of(tmp_path, SUBJECTS | files)
    file.write_text(file.read_text().replace('placement = "?"', f'placement = "{placement}"'))
    (plan,) = discover(load_site(file)).plans
    return captured(plan)


@pytest.mark.parametrize("placement", ["foot_left", "shank_left", "sacrum"])
@pytest.mark.parametrize("movement", ["walk", "run"])
@pytest.mark.parametrize(("acc", "gyr"), [(1, 1), (1 / G, 180 / np.pi)])
def test_units_and_the_movement_are_told_from_the_signals(tmp_path, placement, movement, acc, gyr):
    imu = worn(movement, placement)
    read = answered(tmp_path, {"P1_a.csv": plain(imu, acc, gyr)})
    assert read.trial.movement == movement
    np.testing.assert_allclose(read.imus[0].acc_mps2, imu.acc_mps2, atol=1e-4)
    np.testing.assert_allclose(read.imus[0].gyr_radps, imu.gyr_radps, atol=1e-4)


@pytest.mark.parametrize(("bias", "unit"), [(0.4, "deg/s"), (0.02, "?"), (0.0, "?")])
def test_a_still_gyroscopes_unit_is_told_by_its_bias_or_asked_for(tmp_path, bias, unit):
    noise = np.random.default_rng(0).normal(0, 0.01, (2, 300, 3))
    columns = axes("acc_{}", noise[0] + (0, 0, G)) | axes("gyr_{}", bias * (1 + noise[1]))
    found = settings(tmp_path, {"P1_a.csv": table({"t": np.arange(300) / 100, **columns})})
    assert (found["source"][0]["imu"][0]["gyr_unit"], found["defaults"]) == (unit, {"movement": "stand"})


def test_every_channel_that_is_not_read_is_listed(tmp_path):
    more = {"mag_x": 1.0, "mag_y": 1.0, "mag_z": 1.0, "battery level": 3.0, "acc_resultant": 1.0}
    file = draft_of(tmp_path, SUBJECTS | {"P1_a.csv": plain(worn(), **more)})
    assert comments(file).endswith(f"Channels not used: {', '.join(more)}")


def test_a_path_with_no_task_gets_its_movement_from_the_signals(tmp_path):
    assert answered(tmp_path, {"P1/01.csv": plain(worn("run"))}).trial.movement == "run"


def test_subjects_that_the_table_lacks_are_named(tmp_path):
    file = draft_of(tmp_path, SUBJECTS | {f"P{n}/walk.csv": plain(worn()) for n in (1, 2, 3)})
    assert "Subjects that have files but no row: P2, P3" in comments(file)
    assert tomllib.loads(file.read_text())["source"][0]["path"] == "{subject}/{task}.csv"


@pytest.mark.parametrize(
    "named", [{"acc_vertical": 2}, {"Accel AP (g)": 0, "Accel Vertical (g)": 2}, {"acc_x": 0, "acc_z": 2}]
)
def test_an_accelerometer_with_fewer_axes_is_drafted_by_its_columns(tmp_path, named):
    imu = worn("run")
    columns = {name: imu.acc_mps2[:, axis] / G for name, axis in named.items()}
    (read,) = answered(tmp_path, {"P1_run.csv": table({"t": imu.t_s, **columns})}).imus
    measured = list(named.values())
    np.testing.assert_allclose(read.acc_mps2[:, measured], imu.acc_mps2[:, measured], atol=1e-4)
    assert np.isnan(np.delete(read.acc_mps2, measured, axis=1)).all()


def test_a_labs_analog_imus_are_drafted_where_their_names_place_them_and_raise_no_question(tmp_path):
    imu, positions_m = worn(), seen().markers.positions_m
    points = np.pad(1000 * np.stack(list(positions_m.values()), axis=1), ((0, 0), (0, 0), (0, 1)))
    labels = [f"{sensor} Acc {axis}" for sensor in ("Left Shank", "Sensor 7") for axis in "XYZ"]
    analogs = 1000 * np.tile(imu.acc_mps2[: len(points), None], 2)
    content = c3d(points, list(positions_m), analogs, {"ANALOG:LABELS": labels, "ANALOG:UNITS": ["mm/s^2"] * 6})
    file = draft_of(tmp_path, SUBJECTS | {"P1_walk.c3d": content})

    read = captured(discover(load_site(file)).plans[0])
    assert [each.name for each in read.imus] == ["shank_left"]
    np.testing.assert_allclose(read.imus[0].acc_mps2, imu.acc_mps2[: len(points)], atol=1e-4)
    assert read.markers.positions_m.keys() == positions_m.keys()
    assert f"Channels not used: {', '.join(labels[3:])}" in comments(file)


def test_files_that_name_nobody_are_the_one_listed_persons(tmp_path):
    assert answered(tmp_path, {"walk.csv": plain(worn())}).trial.subject == "new-P1"


def test_columns_that_say_nothing_are_asked_for(tmp_path):
    file = draft_of(tmp_path, SUBJECTS | {"P1_walk.csv": table({"t": worn().t_s, "a": 1.0, "b": 0.0, "c": 0.0})})
    assert tomllib.loads(file.read_text())["source"][0]["imu"][0]["acc"] == ["?", "?", "?"]
    assert comments(file).endswith("Channels not used: a, b, c")


@pytest.mark.parametrize("heading", ["Shank {0} {{}} {1}", "{1} shank_{0}_{{}}", "{0}_{{}}_shank_{1}"])
def test_each_sensor_keeps_its_side_wherever_a_heading_has_it(tmp_path, heading):
    imu, columns = worn(), {}
    for side, sign in (("Left", 1), ("Right", -1)):
        columns |= axes(heading.format("Accel", side), sign * imu.acc_mps2)
        columns |= axes(heading.format("Gyro", side), sign * imu.gyr_radps)
    read = {each.name: each for each in answered(tmp_path, {"P1_walk.csv": table({"t": imu.t_s, **columns})}).imus}
    for name, sign in (("shank_left", 1), ("shank_right", -1)):
        np.testing.assert_allclose(read[name].acc_mps2, sign * imu.acc_mps2, atol=1e-4)
        np.testing.assert_allclose(read[name].gyr_radps, sign * imu.gyr_radps, atol=1e-4)


BIDS = {
    "P1/motion/P1_task-walk_motion.tsv": "0.25\t-0.5\t1\n0.75\t-0.5\t1\n",
    "P1/motion/P1_task-walk_channels.tsv": "name\tcomponent\ttype\ttracked_point\tunits\n"
    + "".join(f"a{axis}\t{axis}\tACCEL\tleft_shank\tg\n" for axis in "xyz"),
    "P1/motion/P1_task-walk_motion.json": '{"SamplingFrequency": 100}',
}
MAKERS = ("delsys", "noraxon", "actigraph", "geneactiv", "axivity", "sensorlog", "sensor_logger")


@pytest.mark.parametrize("files", [*({"P1_walk.csv": SAMPLES[name]} for name in MAKERS), BIDS], ids=[*MAKERS, "bids"])
def test_a_makers_export_needs_no_answer_but_its_placement(tmp_path, files):
    (read,) = answered(tmp_path, files).imus
    assert (read.name, read.rate_hz) == ("shank_left", pytest.approx(100))
    np.testing.assert_allclose(read.acc_mps2 / G, [[0.25, -0.5, 1], [0.75, -0.5, 1]], rtol=1e-5)


def test_a_phones_files_of_one_recording_become_one_imu(tmp_path):
    imu = worn()
    down = np.tile([0, 0, G], (len(imu.t_s), 1))
    held = {"TotalAcceleration": imu.acc_mps2, "Accelerometer": imu.acc_mps2 - down, "Gravity": down}
    held |= {"Gyroscope": imu.gyr_radps, "Magnetometer": 5 * down}
    times = {"time": 1.7e18 + 1e9 * imu.t_s, "seconds_elapsed": imu.t_s}
    files = {f"P1/walk/{name}.csv": table(times | axes("{}", xyz[:, ::-1], "zyx")) for name, xyz in held.items()}
    (read,) = answered(tmp_path, files).imus
    np.testing.assert_allclose(read.acc_mps2, imu.acc_mps2, atol=1e-3)
    np.testing.assert_allclose(read.gyr_radps, imu.gyr_radps, atol=1e-3)
