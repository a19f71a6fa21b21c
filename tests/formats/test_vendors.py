import json

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import read
from kinelake.lake.formats.inspection import describe
from tests.formats.samples import SAMPLES, blocks, columns, marker, physical, tabs


@pytest.mark.parametrize("format", SAMPLES)
def test_the_format_is_told_by_content_and_described_as_strict_json(format):
    described = json.loads(json.dumps(describe(read(SAMPLES[format].encode(), "misleading.c3d")), allow_nan=False))
    assert described["format"] == format
    assert all({"kind", "samples", "rate_hz", "channels"} <= stream.keys() for stream in described["streams"])


def test_inspection_gives_ranges_as_stated_and_in_the_lakes_units():
    (stream,) = describe(read(SAMPLES["delimited"].encode(), "walk.csv"))["streams"]
    assert (stream["kind"], stream["samples"], stream["rate_hz"]) == ("imu", 3, 100)
    assert (stream["units"]["az_g"], stream["ranges"]["az_g"]) == ("g", [0.75, 1.25])
    assert stream["physical_ranges"]["gyr"]["max"] == pytest.approx(np.pi)


def test_an_opensim_force_acts_on_the_named_foot_with_y_up():
    foot, _ = blocks(SAMPLES["opensim"])
    assert (foot.side, foot.up, foot.on_body) == ("left", "y", True)
    assert_allclose(physical(foot, "force")[0], [-20.5, 700, 3.5])
    assert_allclose(physical(foot, "cop")[0], [0.25, 0, 0.5])


@pytest.mark.parametrize(("format", "stated"), [("opensim", "nRows={}"), ("trc", "60\t{}\t2")])
def test_an_overstated_row_count_is_refused_only_if_the_file_breaks_off(format, stated):
    cropped = SAMPLES[format].replace(stated.format(3), stated.format(300))
    assert blocks(cropped)[0].samples == 3
    with pytest.raises(InputError, match="states 300 rows, but the file holds 3"):
        blocks(cropped[:-2])


def test_trc_times_lose_their_rounding_and_unseen_markers_are_missing():
    (markers,) = blocks(SAMPLES["trc"])
    assert_allclose(markers.t_s, np.arange(3) / 60)
    assert_allclose(marker(markers, "HEEL")[:, 0], [10.5, nan, 12.5])
    assert_allclose(marker(markers, "TOE")[:, 2], [60.5, 61.5, nan])


def test_vicon_sections_share_a_clock_and_the_combined_plate_is_no_plate():
    belt, combined, markers = blocks(SAMPLES["vicon_nexus"])
    assert (belt.kind, belt.side, belt.on_body, combined.kind) == ("force", "left", False, "other")
    assert_allclose(belt.t_s, [0.1, 0.105, 0.11, 0.115])
    assert_allclose(markers.t_s, [0.1, 0.11])
    assert_allclose(marker(markers, "LTOE")[:, 0], [40.5, nan])


def test_qualisys_plate_coordinates_are_turned_to_the_labs():
    (plate,) = blocks(SAMPLES["qualisys_tsv"])
    assert (plate.up, plate.on_body) == ("z", False)
    assert_allclose(plate.t_s, np.array([12, 13, 14]) / 1200)
    assert_allclose(physical(plate, "force")[0], [-10.5, 20.5, -700.5])
    assert_allclose(physical(plate, "cop")[0], [0.2 - 0.05, 0.3 + 0.1, 0])


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [("", "", ""), ("", "1|0.0|", "2|0.01|"), ("Frame|Time|A X|A Y|A Z|B X|B Y|B Z\n", "1|0.0|", "2|0.01|")],
)
def test_qualisys_markers_read_with_or_without_names_and_times(names, first, second):
    header = "NO_OF_FRAMES|2\nFREQUENCY|100\nDATA_INCLUDED|3D\nMARKER_NAMES|A|B\nTRAJECTORY_TYPES|Measured|Mixed\n"
    (markers,) = blocks(tabs(f"{header}{names}{first}1.5|2|3|4|5|6\n{second}0.0|0.0|0.0|7|8|9\n"))
    assert_allclose(markers.t_s, [0, 0.01])
    assert_allclose(marker(markers, "A"), [[1.5, 2, 3], [nan] * 3])


def test_kistler_plates_of_one_name_stay_apart_and_absent_axes_are_unmeasured():
    first, second = blocks(SAMPLES["kistler_bioware"])
    assert_allclose(physical(first, "force")[0], [nan, nan, 700.5])
    assert_allclose(physical(second, "force")[0], [nan, nan, 1.5])


def test_xsens_time_stays_true_through_a_wrap_and_lost_packets():
    (imu,) = blocks(SAMPLES["xsens_mt"])
    assert_allclose(np.diff(imu.t_s), [0.01, 0.03])
    assert (imu.serial, physical(imu, "gyr")[0, 0]) == ("00B40001", 1.0)


def test_xsens_without_a_rate_gives_its_counter_instead_of_a_time():
    (imu,) = blocks(SAMPLES["xsens_mt"].replace("// Update Rate: 100.0Hz\n", ""))
    assert (imu.t_s, imu.rate_hz) == (None, None)
    assert np.diff(imu.counter).tolist() == [1, 3]


def test_xsens_fine_time_counts_tenths_of_a_millisecond():
    (imu,) = blocks(tabs("// MT Manager version: 4\nPacketCounter|SampleTimeFine|Acc_X\n1|500|1\n3|700|1\n6|1000|1\n"))
    assert imu.rate_hz == 100
    assert_allclose(imu.t_s, [0.05, 0.07, 0.1])


@pytest.mark.parametrize("header_lines", [4, 0])
def test_a_dot_is_in_degrees_and_microseconds_with_or_without_its_header(header_lines):
    (imu,) = blocks(SAMPLES["movella_dot"].split("\n", 4 - header_lines)[-1])
    assert imu.rate_hz == 60
    assert_allclose(np.diff(imu.t_s), [0.016667, 0.033334], atol=1e-9)
    assert_allclose(physical(imu, "gyr")[:, 0], [nan, np.pi, np.pi / 2])


def test_only_dots_that_were_not_synchronised_are_placed_by_their_start_time():
    text = "StartTime: ,2023-11-15_06:13:20_500 GMT+8\n" + SAMPLES["movella_dot"]
    (synced,), (alone,) = blocks(text), blocks(text.replace("Synced", "Un-synced"))
    assert (synced.epoch_s, synced.wraps_s, alone.wraps_s) == (None, 2**32 / 1e6, None)
    assert alone.epoch_s + alone.t_s[0] == pytest.approx(1_700_000_000.5, abs=1e-5)


def test_acceleration_without_gravity_is_never_raw_acceleration():
    (imu,) = blocks(SAMPLES["movella_dot"].replace("Acc_", "FreeAcc_"))
    assert {channel.quantity for channel in imu.channels} == {None, "free_acc", "gyr"}


def test_a_dots_increments_give_acceleration_and_angular_velocity():
    row = f"{np.cos(0.05)},0,0,{np.sin(0.05)},0,0,0.16"  # 0.1 rad and 0.16 m/s in a sixtieth of a second.
    names = "PacketCounter,SampleTimeFine,dq_W,dq_X,dq_Y,dq_Z,dv[1],dv[2],dv[3]"
    (imu,) = blocks(f"OutputRate:,60Hz\n{names}\n1,0,{row}\n2,16667,{row}\n")
    assert_allclose(physical(imu, "gyr")[0], [0, 0, 6], rtol=1e-5)
    assert_allclose(physical(imu, "acc")[0], [0, 0, 9.6], rtol=1e-5)


def test_apdm_sensors_have_their_labels_and_serial_numbers():
    foot, lumbar = blocks(SAMPLES["apdm"])
    assert (foot.name, foot.serial, foot.side, foot.rate_hz, foot.epoch_s) == ("Left Foot", "101", "left", 128, 1.7e9)
    assert (lumbar.serial, physical(lumbar, "acc")[0, 0]) == ("102", 9.5)


def test_shimmer_acceleration_is_the_calibrated_one_that_does_not_clip():
    (imu,) = blocks(SAMPLES["shimmer"])
    assert_allclose(physical(imu, "acc")[:, 2], [35.5, 36.5, 37.5])
    assert_allclose(imu.t_s, [0, 0.01, 0.02], atol=1e-6)


def test_shimmers_older_four_row_header_is_read():
    (imu,) = blocks(
        tabs(
            "S1|S1|S1|S1|S1\nTimestamp|Timestamp|Gyroscope X|Gyroscope Y|Gyroscope Z\nRAW|CAL|CAL|CAL|CAL\n"
            "no units|mSecs|deg/sec*|deg/sec*|deg/sec*\n640|20.0|180.0|0|0\n1280|40.0|90.0|0|0\n"
        )
    )
    assert imu.rate_hz == 50
    assert_allclose(physical(imu, "gyr")[:, 0], [np.pi, np.pi / 2])


def test_moticons_medial_side_is_right_on_the_left_foot_and_left_on_the_right():
    left, right, _ = blocks(SAMPLES["moticon_opengo"])
    cop = {b.side: np.column_stack([c.values for c in b.channels if c.quantity == "cop"]) for b in (left, right)}
    assert_allclose(cop["left"], [[nan, nan], [0.25, 0.375], [nan, nan]])
    assert_allclose(cop["right"][0], [0.75, 0.625])
    assert (left.serial, left.epoch_s) == ("SN1", 1_700_000_000.5)


def test_moticons_left_imu_is_the_mirror_image_of_a_right_one_that_reads_the_same():
    names = [f"{kind} {axis}[{unit}]" for kind, unit in (("acceleration", "g"), ("angular", "dps")) for axis in "XYZ"]
    header = "|".join(f"{side} {name}" for side in ("left", "right") for name in names)
    rows = "".join(f"{t_s}{'|1|2|3|4|5|6' * 2}\n" for t_s in ("0.00", "0.01"))
    found = blocks(tabs(f"# Sensor insoles: Left SN1, Right SN2\n# time|{header}\n{rows}"))
    first = {block.side: [c.values[0] for c in block.channels] for block in found if block.kind == "imu"}
    assert first == {"left": [1, -2, 3, -4, 5, -6], "right": [1, 2, 3, 4, 5, 6]}


def test_a_loadsol_dropout_is_missing_but_a_true_zero_stays():
    left, right = blocks(SAMPLES["loadsol"])
    assert (left.side, right.side) == ("left", "right")
    assert_allclose(physical(left, "force")[:, 0], [300.5, nan, 310.5])
    assert_allclose(physical(right, "force")[:, 0], [50.5, 0, nan])


def test_pedar_cells_are_left_then_right_in_the_stated_unit():
    left, right = blocks(SAMPLES["pedar"])
    assert (left.side, right.side, left.cell_areas_cm2) == ("left", "right", None)
    assert_allclose(physical(right, "pressure")[-1], [35, 55])


def test_tekscan_cells_outside_the_sensor_are_left_out():
    (insole,) = blocks(SAMPLES["tekscan"])
    assert insole.rate_hz == 50
    assert_allclose(physical(insole, "pressure"), [[10.5, 0, 0, 0, 0, 20.5], [11.5, 0, 0, 0, 0, 21.5]])
    assert_allclose(insole.cell_areas_cm2, [0.258] * 6)
    assert_allclose(insole.cell_positions[[0, -1]], [[0.875, 0.25], [0.125, 0.75]])


def test_a_tekscan_frame_that_lost_a_row_is_refused():
    with pytest.raises(InputError, match="2 frames of 4 rows are announced, but 7"):
        columns(SAMPLES["tekscan"].replace("B,11.5\n", ""))


def test_a_pedar_force_export_gives_each_sides_total():
    header = "time per frame [secs]:  0.02\ntime[secs]|force[N]|x[mm]|y[mm]|force[N]|x[mm]|y[mm]\n"
    left, right = blocks(tabs(header + "0.02|600.5|40.5|80.5|0|0|0\n0.04|500.5|40.5|90.5|100.5|30.5|20.5\n"))
    assert (left.side, right.side, right.rate_hz) == ("left", "right", 50)
    assert_allclose(physical(right, "force")[:, 0], [0, 100.5])


def test_an_imu_among_vicons_devices_is_on_the_devices_clock():
    header = "Devices\n200\n,,TS-01 - accel,,\nFrame,Sub Frame,x,y,z\n,,mm/s²,mm/s²,mm/s²\n"
    (imu,) = blocks(header + "2,0,0,0,9800.5\n2,1,0,0,9800.5\n")
    assert_allclose(imu.t_s, [0.01, 0.015])
    assert_allclose(physical(imu, "acc")[0], [0, 0, 9.8005])


@pytest.mark.parametrize("delimiter", " ,;")
def test_xsens_empty_time_columns_keep_their_place_with_any_delimiter(delimiter):
    (imu,) = blocks(SAMPLES["xsens_mt"].replace("\t", delimiter))
    assert (imu.rate_hz, imu.serial) == (100, "00B40001")
    assert_allclose(physical(imu, "acc")[0], [0.5, 0.25, 9.75])


def test_xsens_fine_time_that_stands_still_is_no_clock():
    (imu,) = blocks(SAMPLES["xsens_mt"].replace("// Update Rate: 100.0Hz\n", "").replace("\t\t", "\t0\t"))
    assert imu.t_s is None
    assert np.diff(imu.counter).tolist() == [1, 3]


def test_xsens_free_acceleration_may_have_the_earths_axes():
    (imu,) = blocks(SAMPLES["xsens_mt"].replace("Acc_X\tAcc_Y\tAcc_Z", "FreeAcc_E\tFreeAcc_N\tFreeAcc_U"))
    assert_allclose(physical(imu, "free_acc")[0], [0.5, 0.25, 9.75])


def test_a_dots_rows_under_a_made_up_xsens_header_are_refused():
    with pytest.raises(InputError, match=r"states 100 Hz, but SampleTimeFine gives 0\.6 Hz"):
        blocks(tabs("// Update Rate: 100.0Hz\nPacketCounter|SampleTimeFine|Acc_X\n1|0|0.5\n2|16667|0.5\n3|33334|0.5\n"))


@pytest.mark.parametrize("header", ["DeviceTag:,a\n", "OutputRate:,60Hz\n", ""])
def test_a_dots_clock_gives_its_rate_from_any_column(header):
    rows = "".join(f"{i},0,0,0.08,{8333 * i}\n" for i in range(4))
    (imu,) = blocks(f"{header}PacketCounter,dv[1],dv[2],dv[3],SampleTimeFine\n{rows}")
    assert imu.rate_hz == 120
    assert_allclose(physical(imu, "acc")[0], [0, 0, 9.6], rtol=1e-5)


@pytest.mark.parametrize(
    "start", ["2023-11-15 03:43:20.500 +0530", "2023-11-14_18:43:20_500 GMT-03:30", "2023-11-14_22:13:20_500 WET"]
)
def test_a_dots_start_time_is_read_as_each_app_writes_it(start):
    (imu,) = blocks(f"StartTime:,{start},,,\n" + SAMPLES["movella_dot"].replace("Synced", "Un-synced"))
    assert imu.epoch_s + imu.t_s[0] == pytest.approx(1_700_000_000.5, abs=1e-5)


def test_the_dot_servers_rows_are_parted_by_sensor():
    rows = "".join(
        f"{1_700_000_000_000_000 + 16667 * i + 1000 * n},dot-{n},{n}.5,0,9.75,180,0,0\n"
        for i in range(3)
        for n in (1, 2)
    )
    first, second = blocks(f"Timestamp,Address,Acc_x,Acc_y,Acc_z,Gyr_x,Gyr_y,Gyr_z\n{rows}")
    assert (second.serial, second.rate_hz, second.epoch_s) == ("dot-2", 60, first.epoch_s)
    assert_allclose(second.t_s - first.t_s, [0.001] * 3, atol=1e-6)
    assert_allclose(physical(second, "acc")[:, 0], [2.5] * 3)
    assert_allclose(physical(first, "gyr")[:, 0], [np.pi] * 3)


def test_apdm_sensors_are_named_by_a_header_that_runs_down_the_first_column():
    names = ",Sync Count,Time" + "".join(f",Acceleration {axis} (m/s^2)" for axis in "XYZ")
    notes = ["File Format Version=4", "Monitor Case IDs= :SI-01:SI-02", "Monitor Labels= :Lumbar:Left Foot", " ", ""]
    times = [1_700_000_000_000_000 + round(i * 1e6 / 128) for i in range(len(notes))]
    rows = "".join(f"{note},0,{t},0.5,0,9.75,0,{t},1.5,0,9.5\n" for note, t in zip(notes, times, strict=True))
    lumbar, foot = blocks(f"Metadata{names * 2}\n{rows}")
    assert (lumbar.name, lumbar.samples, lumbar.rate_hz, lumbar.epoch_s) == ("Lumbar", 5, 128, 1.7e9)
    assert (foot.serial, foot.side) == ("SI-02", "left")
    assert_allclose(physical(foot, "acc")[0], [1.5, 0, 9.5])


def test_a_shimmer_with_a_space_in_its_name_still_gives_the_wide_range():
    (imu,) = blocks(SAMPLES["shimmer"].replace("Shimmer_1A", "Left foot"))
    assert_allclose(physical(imu, "acc")[:, 2], [35.5, 36.5, 37.5])


@pytest.mark.parametrize("rate_hz", [51.2, 102.4, 204.8, 256, 504.12, 512, 1024])
def test_shimmers_rates_survive_dates_in_whole_milliseconds(rate_hz):
    rows = "".join(f"2023/11/14 22:13:{i * 1000 // rate_hz / 1000:06.3f}|0.5\n" for i in range(2000))
    (imu,) = blocks(tabs(f"S_Timestamp_FormattedUnix_CAL|S_Gyro_X_CAL\nyyyy/mm/dd hh:mm:ss.000|deg/s\n{rows}"))
    assert imu.rate_hz == pytest.approx(rate_hz, rel=1e-3)


@pytest.mark.parametrize(
    ("owners", "second_time"), [("|A1-L||A2-R", True), ("A1-L||A2-R", True), ("|A1-L|A2-R", False)]
)
def test_loadsol_forces_go_to_the_insoles_that_are_named_above_them(owners, second_time):
    table = [("Time[sec]", "Force[N]", "Force[N]"), ("0.00", "100.5", "200.5"), ("0.01", "100.5", "200.5")]
    rows = "".join(f"{t}|{left}|{f'{t}|' * second_time}{right}\n" for t, left, right in table)
    found = blocks(tabs(f"walk.pdo\ncomment\n{owners}\n{rows}"))
    assert {block.side: physical(block, "force")[0, 0] for block in found} == {"left": 100.5, "right": 200.5}


def test_a_load_cells_table_is_no_loadsol():
    assert read(b"Time [sec],Force [N]\n0.00,1.5\n0.01,2.5\n", "cell.csv").format == "delimited"


def test_pedar_forces_have_the_side_that_their_names_state():
    header = "time per frame [secs]:  0.02\ntime[secs]|right_force[N]|right_x[mm]|left_force[N]|left_x[mm]\n"
    found = blocks(tabs(header + "0.02|600.5|40.5|1.5|0\n0.04|500.5|40.5|100.5|30.5\n"))
    assert {block.side: physical(block, "force")[0, 0] for block in found} == {"left": 1.5, "right": 600.5}


@pytest.mark.parametrize(
    ("masks", "sides"), [(("heel", "toes"), ["unknown"]), (("left insole", "right insole"), ["left", "right"])]
)
def test_the_forces_of_two_pedar_masks_are_feet_only_if_the_masks_are(masks, sides):
    header = "time per frame [secs]:  0.02\nmask definition: \n{}: 1,2\n{}: 3,4\n\n".format(*masks)
    found = blocks(tabs(header + "time[secs]|force[N]|force[N]\n0.02|600.5|1.5\n0.04|500.5|100.5\n"))
    assert [block.side for block in found] == sides


def test_an_f_scan_movie_has_the_foot_in_its_name_and_free_comments():
    entries = "FILENAME C:\\walk01R.fsx\nSENSOR_TYPE FSCAN\nCOMMENTS:\nrows of cones\nUNITS"
    (insole,) = blocks(SAMPLES["tekscan"].replace("UNITS", entries))
    assert (insole.side, insole.samples) == ("right", 2)


def test_acceleration_headed_without_g_is_free():
    names = "".join(f",Acceleration without g {axis} (m/s^2)" for axis in "xyz")
    (imu,) = blocks(f"Time (s){names}\n0.00,0.5,0.25,0.125\n0.01,0.5,0.25,0.125\n")
    assert_allclose(physical(imu, "free_acc")[0], [0.5, 0.25, 0.125])
