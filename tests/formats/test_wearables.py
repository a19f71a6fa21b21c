import re
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import g

from kinelake.lake.base.errors import InputError
from kinelake.lake.formats import read, sidecars
from tests.formats.samples import SAMPLES, blocks, marker, physical, tabs

ACC = np.array([[0.25, -0.5, 1], [0.75, -0.5, 1]]) * g
START_S = datetime(2025, 1, 2, 10, tzinfo=UTC).timestamp()


def imus(content):
    return [block for block in blocks(content) if block.kind == "imu"]


def beside(path, files):
    """As an ingest reads `path` in a folder of these files."""
    found = {each: files[each].encode() for each in sidecars(path) if each in files}
    return read(files[path].encode(), path, sidecars=found).blocks


@pytest.mark.parametrize(
    ("format", "side", "serial", "epoch_s", "has_gyroscope"),
    [
        ("delsys", "left", "71234", None, True),
        ("noraxon", "left", None, None, True),
        ("actigraph", "unknown", "TAS1", START_S, True),
        ("geneactiv", "unknown", "012345", START_S, False),
        ("axivity", "unknown", None, START_S, True),
        ("sensorlog", "unknown", None, START_S, True),
        ("sensor_logger", "unknown", None, START_S, False),
    ],
)
def test_each_makers_export_gives_the_same_motion(format, side, serial, epoch_s, has_gyroscope):
    (imu,) = imus(SAMPLES[format])
    assert (imu.side, imu.serial, imu.epoch_s, imu.rate_hz) == (side, serial, epoch_s, pytest.approx(100, abs=0.01))
    assert_allclose(imu.t_s, [0, 0.01], atol=1e-6)
    assert_allclose(physical(imu, "acc"), ACC, rtol=1e-6)
    assert any(channel.quantity == "gyr" for channel in imu.channels) == has_gyroscope
    assert not has_gyroscope or physical(imu, "gyr")[0, 0] == pytest.approx(np.pi, rel=1e-4)


def test_delsys_emg_keeps_its_own_rate_and_length():
    found = [(block.name, block.kind, block.samples, block.rate_hz) for block in blocks(SAMPLES["delsys"])]
    assert found == [("Left Shank", "other", 4, 200), ("Left Shank", "imu", 2, 100), ("Soleus", "other", 4, 200)]


def test_discovers_time_columns_and_periods_are_no_signals():
    names = ", ".join(f"ACC {a} Time Series (s), ACC {a} (G)" for a in "XYZ")
    head = f"Application:, Trigno Discover\nFoot (1)\nsensor mode: 1\n{names}\n{', 100 Hz, ' * 3}\n{', 0.01 s, ' * 3}\n"
    (imu,) = blocks(head + "2, 0.25, 2, -0.5, 2, 1\n2.01, 0.75, 2.01, -0.5, 2.01, 1\n")
    assert_allclose(imu.t_s, [2, 2.01])
    assert_allclose(physical(imu, "acc"), ACC)


@pytest.mark.parametrize("filler", [",,,,,", "0,0,0,0,0,0"])
@pytest.mark.parametrize("labelled", [0, 150])
def test_emgworks_times_each_channel_by_the_column_before_it(filler, labelled):
    labels = "Label: R Foot: Acc 2.X Sampling frequency: 1.000000e+002 Number of points: 2 Unit: g Domain Unit: s\n"
    names = 'X[s],"R Foot: EMG 2",' + ",".join(f'X[s],"R Foot: Acc 2.{a}"' for a in "XYZ")
    rows = f"0,1,0,0.25,0,-0.5,0,1\n0.005,1,0.01,0.75,0.01,-0.5,0.01,1\n0.01,1,{filler}\n0.015,1,{filler}\n"
    emg, imu = blocks(f"{labels * labelled}{names}\n{rows}")
    assert (emg.samples, emg.rate_hz, imu.rate_hz, imu.side) == (4, 200, 100, "right")
    assert_allclose(physical(imu, "acc"), ACC)


def test_noraxons_side_may_come_first_and_its_earth_axes_are_no_sensor():
    names = [f"RT Foot Accel {frame} {a} (mG)" for frame in ("Earth", "Sensor") for a in "XYZ"]
    (imu,) = imus(",".join(["time", *names]) + "\n0,0,0,0,250,-500,1000\n0.01,0,0,0,750,-500,1000\n")
    assert imu.name == "Foot right"
    assert_allclose(physical(imu, "acc"), ACC)


@pytest.mark.parametrize("names", ["", "Axis1,Axis2,Axis3\n", "Accelerometer X,Accelerometer Y,Accelerometer Z\n"])
def test_actigraph_rows_without_times_start_when_the_header_says(names):
    (imu,) = blocks(SAMPLES["actigraph"].partition("Timestamp")[0] + names + "0.25,-0.5,1\n0.75,-0.5,1\n")
    assert (imu.epoch_s, list(imu.t_s)) == (START_S, [0, 0.01])
    assert_allclose(physical(imu, "acc"), ACC)


def test_actigraph_dates_follow_the_stated_format_and_keep_their_gaps():
    (imu,) = blocks(SAMPLES["actigraph"].replace("d/M", "M/d").replace("00.010", "07.010"))
    assert imu.epoch_s == datetime(2025, 2, 1, 10, tzinfo=UTC).timestamp()
    assert_allclose(imu.t_s, [0, 7.01], atol=1e-6)


def test_a_column_put_into_a_geneactiv_export_does_not_shift_its_axes():
    with pytest.raises(InputError, match="line 101: a raw export has 7 columns"):
        blocks(SAMPLES["geneactiv"].replace(",-0.5,", ",9,-0.5,"))


def test_a_geneactiv_header_may_be_filled_with_zero_bytes():
    (imu,) = blocks(SAMPLES["geneactiv"].replace("\n\n", "\nSubject Notes," + "\0" * 200 + "\n", 1))
    assert imu.samples == 2


@pytest.mark.parametrize(
    ("format", "raw", "by_epoch"),
    [("actigraph", ") 00:00:00", ") 00:01:00"), ("geneactiv", "10:00:00:010", "10:01:00:000")],
)
def test_summaries_by_epoch_are_refused(format, raw, by_epoch):
    with pytest.raises(InputError, match="by epoch"):
        blocks(SAMPLES[format].replace(raw, by_epoch))


def test_nameless_rows_are_axivitys_only_as_far_as_their_numbers_fit():
    (other,) = blocks(SAMPLES["axivity"].replace(",1.0,", ",9.8,"))
    assert (other.kind, other.epoch_s, other.rate_hz) == ("other", START_S, pytest.approx(100, abs=0.01))
    (with_light,) = blocks(re.sub(r",-?\d+\.0,-?0.5,-?0.25", ",312,25.5,4.1", SAMPLES["axivity"]))
    assert {channel.quantity for channel in with_light.channels} == {None, "acc"}


@pytest.mark.parametrize(("above", "kind"), [("Walk 3\n\n", "imu"), ("when,a,b,c,d,e,f\n", "other")])
def test_a_title_may_stand_above_axivitys_rows_but_names_make_a_plain_table(above, kind):
    assert blocks(above + SAMPLES["axivity"].replace(" ", "T"))[0].kind == kind


@pytest.mark.parametrize("heading", ["accelerometerAcceleration{}.G.", "Accelerometer Acceleration {} (G)"])
def test_ios_is_known_by_its_headings_after_a_tool_has_rewritten_them(heading):
    (imu,) = blocks(",".join(map(heading.format, "XYZ")) + "\n-0.25,0.5,-1\n-0.75,0.5,-1\n")
    assert_allclose(physical(imu, "acc"), ACC)


def test_sensorlogs_fused_signals_add_up_to_raw_acceleration():
    names = [f"motion{signal}{a}(G)" for signal in ("UserAcceleration", "Gravity") for a in "XYZ"]
    (imu,) = blocks(",".join(names) + "\n-0.25,0.5,0,0,0,-1\n-0.75,0.5,0,0,0,-1\n")
    assert_allclose(physical(imu, "acc"), ACC)
    assert [code for code, _ in imu.warnings] == ["acceleration_negated"]


def logged(values):
    rows = (f"{START_S * 1e9 + i * 1e7:.0f},{i / 100},{z},{y},{x}\n" for i, (x, y, z) in enumerate(values))
    return "time,seconds_elapsed,z,y,x\n" + "".join(rows)


@pytest.mark.parametrize(
    ("metadata", "sign", "codes"),
    [
        ("ios,false", -1, ["acceleration_negated"]),
        ("ios,true", 1, []),
        ("android,false", 1, []),
        (None, 1, ["sign_unknown"]),
    ],
)
def test_sensor_logger_gets_gravity_and_its_sign_from_the_files_beside_it(metadata, sign, codes):
    gravity = np.tile(ACC.mean(axis=0), (2, 1))
    files = {"a/Accelerometer.csv": logged(sign * (ACC - gravity)), "a/Gravity.csv": logged(sign * gravity)}
    files |= {"a/Metadata.csv": f"version,platform,standardisation\n3,{metadata}\n"} if metadata else {}
    (imu,) = beside("a/Accelerometer.csv", files)
    assert_allclose(physical(imu, "acc"), ACC, rtol=1e-6)
    assert [code for code, _ in imu.warnings] == codes


@pytest.mark.parametrize(
    ("name", "stored", "quantity", "expected"),
    [
        ("AccelerometerUncalibrated", -ACC / g, "acc", ACC),
        ("AccelerometerUncalibrated", ACC, "acc", ACC),
        ("Accelerometer", ACC / 100, "free_acc", ACC / 100),
        ("Gyroscope", ACC, "gyr", ACC),
    ],
)
def test_sensor_loggers_files_are_told_apart(name, stored, quantity, expected):
    (imu,) = beside(f"{name}.csv", {f"{name}.csv": logged(stored)})
    assert_allclose(physical(imu, quantity), expected, rtol=1e-6)
    assert beside("Gravity.csv", {"Gravity.csv": logged(ACC)})[0].kind == "other"


def bids(rows, more=""):
    described = [
        f"{kind}{a}|{a}|{kind}|LeftFoot|{unit}\n" for kind, unit in (("POS", "mm"), ("ACCEL", "g")) for a in "zyx"
    ]
    return {
        "s_motion.tsv": tabs(rows),
        "s_channels.tsv": tabs("name|component|type|tracked_point|units\n" + "".join(described) + more),
        "s_motion.json": '{"SamplingFrequency": 50, "SamplingFrequencyEffective": 50.01}',
    }


def test_motion_bids_takes_names_units_and_rate_from_its_sidecars():
    markers, imu = beside("s_motion.tsv", bids("3|2|1|1|-0.5|0.25\nn/a|n/a|n/a|1|-0.5|0.75\n"))
    assert (imu.name, imu.side, imu.rate_hz) == ("LeftFoot", "left", 50.01)
    assert_allclose(physical(imu, "acc"), ACC)
    assert_allclose(marker(markers, "LeftFoot"), [[1, 2, 3], [np.nan] * 3])


def test_a_latency_channel_times_a_bids_table():
    files = bids("3|2|1|1|-0.5|0.25|0\n3|2|1|1|-0.5|0.75|0.025\n", "t|n/a|LATENCY|n/a|s\n")
    assert_allclose(beside("s_motion.tsv", files)[1].t_s, [0, 0.025])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"s_motion.tsv": tabs("1|2|3|4|5|6|7\n" * 2)}, "s_motion.tsv, line 1: the row has 7 cells"),
        ({"s_motion.json": "{\n50"}, "s_motion.json, line 2"),
        ({"s_channels.tsv": "name\tunits\na\tg\n"}, "s_channels.tsv: it needs"),
    ],
)
def test_a_fault_in_a_bids_set_names_its_file(fault, message):
    with pytest.raises(InputError, match=message):
        beside("s_motion.tsv", bids("3|2|1|1|-0.5|0.25\n" * 2) | fault)


@pytest.mark.parametrize("corrupt", [{20: 0}, {20: 60_000}, {20: 0, 21: 7}, {0: 9}, {39: 9}, {}])
@pytest.mark.parametrize("first", [30_000, 65_515])
def test_a_corrupt_counter_value_is_no_wrap(first, corrupt):
    counts = [(corrupt[i] + first - 30_000 if i in corrupt else first + i) % 2**16 for i in range(40)]
    head = "// Update Rate: 100Hz\nPacketCounter\tAcc_X\tAcc_Y\tAcc_Z\n"
    (imu,) = blocks(head + "".join(f"{count}\t0\t0\t9.8\n" for count in counts))
    assert list(np.flatnonzero(np.isnan(imu.t_s))) == list(corrupt)
    assert_allclose(imu.t_s - imu.t_s[5], np.where(np.isnan(imu.t_s), np.nan, (np.arange(40) - 5) / 100), atol=1e-9)


@pytest.mark.parametrize(("late_s", "kept_s"), [(512, 0), (500, 500)])
def test_a_period_that_shimmers_exporter_added_is_taken_out_but_a_real_pause_stays(late_s, kept_s):
    t_s = np.arange(40) / 100 + late_s * (np.arange(40) > 20) + 286 * (np.arange(40) == 20)
    head = SAMPLES["shimmer"].partition("1.7000")[0]
    (imu,) = blocks(head + "".join(f"{(START_S + t) * 1000:.0f}" + "\t1" * 9 + "\n" for t in t_s))
    assert imu.t_s[-1] == pytest.approx(0.39 + kept_s, abs=1e-5)
    assert len(imu.warnings) == (not kept_s)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"File_Type:\tAnalog R/C ASCII\tGeneration#:\t2\n0\t1\n", "ANC.*C3D"),
        (b'<?xml version="1.0"?>\n<mvnx version="4">\n', "MVNX.*MT Manager"),
        (b"File:,a.XSN\nFRAME,1\nSensel Width (cm),0.5\n", "XSensor.*table"),
        (b"MD\xfc\x03" + bytes(1020), "CWA.*OMGUI"),
    ],
)
def test_a_sound_file_that_is_not_read_is_named_with_what_to_export(content, advice):
    with pytest.raises(InputError, match=advice):
        blocks(content)


def test_a_tables_only_accelerometer_may_lack_axes():
    (imu,) = blocks("Time (s),Acc X (g),Acc Z (g)\n0,0.25,1\n0.01,0.75,1\n")
    assert (imu.kind, [channel.axis for channel in imu.channels]) == ("imu", [None, "x", "z"])
