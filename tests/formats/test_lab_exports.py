"""Other versions and export options of the motion lab's formats, with made-up numbers."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from kinelake.lake.base.errors import InputError
from tests.formats.c3d_writer import c3d
from tests.formats.samples import SAMPLES, assert_same, blocks, columns, marker, physical, tabs

QUALISYS_MARKERS = "NO_OF_FRAMES|2\nFREQUENCY|100\nDATA_INCLUDED|3D\n{events}MARKER_NAMES|A\n"
QUALISYS_ANALOG = """FILE_VERSION|2.0.0
TOT_NO_OF_CHAN|2
DATA_INCLUDED|ANALOG
CHANNEL_NAMES|soleus|trigger
CHANNEL_FREQUENCIES|2000|{second_hz}
CHANNEL_SAMPLE_COUNTS|3|3
FP_GAIN|
0.25|5.0
0.5|5.0
0.75|0.0
"""


def mot(names, *rows, header=""):
    lines = [f"{i / 100}|{row}\n" for i, row in enumerate(rows)]
    return tabs(f"trial\n{header}endheader\ntime|{'|'.join(names)}\n{''.join(lines)}")


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("point_scale", [1.0, -1.0], ids=["integers", "floats"])
@pytest.mark.parametrize(
    ("offsets", "stated"),
    [
        ([2048, 2040], {}),
        ([-50, 20], {}),
        ([32768, 32780], {"ANALOG:FORMAT": ["UNSIGNED"]}),
        ([32767, 32767], {}),
    ],
)
def test_c3d_samples_count_from_their_offset_whether_signed_or_not(offsets, stated, point_scale, order):
    counts = np.arange(-600, 600, 100).reshape(3, 2, 2)
    scaling = {"ANALOG:OFFSET": offsets, "ANALOG:SCALE": [0.5, -2.0], "ANALOG:GEN_SCALE": 0.25}
    parameters = {"POINT:SCALE": point_scale, **scaling, **stated}
    found = columns(c3d(np.ones((3, 1, 4)), ["A"], counts + offsets, parameters, order=order))
    assert_allclose(found["A0"], [-75, -50, -25, 0, 25, 50])
    assert_allclose(found["A1"], [250, 150, 50, -50, -150, -250])


@pytest.mark.parametrize(("name", "expected"), [("AMTI", "AMTI"), ("", "plate")])
def test_vicon_plates_of_one_name_stay_apart(name, expected):
    head = f"Devices\n1000\n,,{name} - Force,,,{name} - Force,,\nFrame,Sub Frame,Fx,Fy,Fz,Fx,Fy,Fz\n,,N,N,N,N,N,N\n"
    first, second = blocks(head + "1,0,1,2,-600,3,4,-300\n")
    assert (first.name, second.name) == (f"{expected}#1", f"{expected}#2")
    assert_allclose(physical(second, "force"), [[3, 4, -300]])


def test_vicon_parts_of_one_marker_are_joined_and_magnitudes_are_no_markers():
    head = "Trajectories\n100\n,,Al:TOE,,,Al:TOE,,,| Al:TOE |\nFrame,Sub Frame,X,Y,Z,X,Y,Z,Magnitude( X )\n"
    (markers,) = blocks(head + ",,mm,mm,mm,mm,mm,mm,mm\n1,0,1,2,2,,,,3\n2,0,,,,2,3,6,7\n")
    assert len(markers.channels) == 3
    assert_allclose(marker(markers, "TOE"), [[1, 2, 2], [2, 3, 6]])


def test_a_vicon_file_that_breaks_off_inside_a_row_is_refused():
    text = SAMPLES["vicon_nexus"]
    assert blocks(text.rstrip())[-1].samples == 2
    with pytest.raises(InputError, match="line 9: the file ends in the middle of a row"):
        blocks(text[: text.index("30.5,103")])


def test_vicon_tracked_objects_have_names_and_a_rate():
    (table,) = blocks("Objects\n120\n,,Box:Box,\nFrame,Sub Frame,RX,TX\n,,rad,mm\n1,0,0.5,20.5\n2,0,0.5,21.5\n")
    assert (table.rate_hz, [c.name for c in table.channels]) == (120, ["Box:Box RX", "Box:Box TX"])


def test_qualisys_markers_are_found_under_any_number_of_events():
    text = tabs(QUALISYS_MARKERS.format(events="EVENT|Strike|1|0.0\n" * 300) + "1.5|2|3\n4|5|6\n")
    assert_allclose(marker(blocks(text)[0], "A"), [[1.5, 2, 3], [4, 5, 6]])
    with pytest.raises(InputError, match="line 306"):
        blocks(text.replace("\t6", "\tsix"))


@pytest.mark.parametrize("names", ["", "Frame|Time|Camera Time|A X|A Y|A Z|\n"])
def test_a_qualisys_camera_time_is_neither_the_clock_nor_a_coordinate(names):
    (markers,) = blocks(tabs(QUALISYS_MARKERS.format(events="") + names + "51|0.5|800.1|1|2|3\n52|0.51|800.11|4|5|6\n"))
    assert_allclose(markers.t_s, [0.5, 0.51])
    assert_allclose(marker(markers, "A"), [[1, 2, 3], [4, 5, 6]])


def test_a_cropped_qualisys_export_without_times_keeps_plate_and_markers_together():
    force = "NO_OF_SAMPLES|2\nFREQUENCY|1000\nFIRST_SAMPLE|4001\nDATA_INCLUDED|Force\n" + "1|2|700.5|0|0|0|5|6|0\n" * 2
    (plate,), (markers,) = blocks(tabs(force)), blocks(tabs(QUALISYS_MARKERS.format(events="") + "1.5|2|3\n4|5|6\n"))
    assert plate.t_s[0] == markers.t_s[0]


def test_qualisys_analog_channels_may_state_their_rates_one_by_one():
    (table,) = blocks(tabs(QUALISYS_ANALOG.format(second_hz=2000)))
    assert (table.rate_hz, [c.name for c in table.channels]) == (2000, ["soleus", "trigger"])
    assert_allclose(table.channels[0].values, [0.25, 0.5, 0.75])
    with pytest.raises(InputError, match="line 5: the channels differ in their rates"):
        blocks(tabs(QUALISYS_ANALOG.format(second_hz=500)))


def test_a_kistler_time_axis_in_per_cent_is_not_taken_for_seconds():
    with pytest.raises(InputError, match="not the time in seconds"):
        blocks(SAMPLES["kistler_bioware"].replace("abs time (s)", "rel time (%)"))


@pytest.mark.parametrize("stem", ["knee_l_on_tibia_l_in_ground_f", "ground_torque_v"])
def test_opensim_joint_reactions_and_torques_are_no_ground_forces(stem):
    assert [block.kind for block in blocks(mot([stem + axis for axis in "xyz"], "1|900|3", "1|910|3"))] == ["other"]


@pytest.mark.parametrize("point", ["0.45|0|-0.2", "450|0|-200"])
def test_an_opensim_point_of_action_is_in_metres_unless_it_can_only_be_in_mm(point):
    names = [f"ground_force_1_{part}{axis}" for part in "vp" for axis in "xyz"]
    plate, _ = blocks(mot(names, f"5|700|2|{point}", *["0|0.5|0|900|0|900"] * 2))
    assert_allclose(physical(plate, "cop")[0], [0.45, 0, -0.2], rtol=1e-6)


def test_opensim_vectors_become_a_column_for_each_component():
    found = columns(mot(["foot", "shank"], *["0.5,9.5,1.5|1,200,300"] * 2, header="DataType=Vec3\n"))
    assert list(found) == ["time", "foot_1", "foot_2", "foot_3", "shank_1", "shank_2", "shank_3"]
    assert_allclose([values[1] for values in found.values()], [0.01, 0.5, 9.5, 1.5, 1, 200, 300])


@pytest.mark.parametrize("word", ["1.#QNAN0", "-1.#IND00", "-1.#IND00000", "       NaN"])
def test_a_marker_that_windows_prints_as_no_number_is_missing(word):
    (markers,) = blocks(SAMPLES["trc"].replace("0\t0\t0", "\t".join([word] * 3)))
    assert_allclose(marker(markers, "HEEL")[:, 0], [10.5, nan, 12.5])


def test_a_trc_file_may_name_virtual_markers_that_have_no_axes_and_no_values():
    (markers,) = blocks(SAMPLES["trc"].replace("Anna:TOE\t\t", tabs("Anna:TOE|||V_Hip|||V_Hip|||")))
    assert_allclose(marker(markers, "TOE")[:, 0], [40.5, 41.5, nan])
    assert_allclose(marker(markers, "V_Hip"), np.full((3, 3), nan))


def test_amti_rows_with_blanks_around_their_commas_keep_every_sample():
    found = columns("-1.5000 , 0.2500 , 700.5000 , 0.0000 ,-12.5000 , 3.0000\r\n" * 3)
    assert_allclose(np.column_stack(list(found.values())), [[-1.5, 0.25, 700.5, 0, -12.5, 3]] * 3)


def test_a_row_of_units_may_have_dashes_for_columns_without_one():
    (table,) = blocks("time,step,phase,valid\ns,-,-,-\n0.0,1,0.25,1\n0.5,1,0.75,1\n")
    assert [(c.name, c.unit) for c in table.channels[:2]] == [("time", "s"), ("step", None)]
    assert table.rate_hz == 2


def test_unlabelled_markers_after_a_trc_frame_are_passed_over_but_a_stray_cell_is_not():
    text = SAMPLES["trc"]
    assert_same(blocks(text.replace("61.5\n", "61.5\t7\t8\t9\t1\t2\t3\n")), blocks(text))
    with pytest.raises(InputError, match="line 8: the row has 9 cells"):
        blocks(text.replace("61.5\n", "61.5\t7\n"))


@pytest.mark.parametrize("per_m", [1, 1000])
@pytest.mark.parametrize("about", [(1.0, 0.2, 0), (1.1, 0.25, 0)])
@pytest.mark.parametrize("as_vectors", [False, True])
def test_opensims_table_of_a_c3d_plate_gives_the_point_of_action(as_vectors, about, per_m):
    force, point = np.array([30, -60, 800]), np.array([1.1, 0.25, 0])
    moment = np.cross(point - about, force) + np.array([0, 0, 3])
    cells = [",".join(map(str, each)) for each in (force, per_m * np.array(about), per_m * moment)]
    rows = "".join("\t".join([t, *cells]) + "\n" for t in ("0", "0.001"))
    flat = "\t".join(f"{letter}1_{i}" for letter in "fpm" for i in "123")
    head = "DataType=Vec3\nendheader\ntime\tf1\tp1\tm1\n" if as_vectors else f"endheader\ntime\t{flat}\n"
    plate, _ = blocks(head + (rows if as_vectors else rows.replace(",", "\t")))
    assert (plate.kind, plate.up, plate.on_body, plate.rate_hz) == ("force", "z", True, 1000)
    for quantity, expected in (("force", force), ("cop", point), ("free_moment", [3])):
        assert_allclose(physical(plate, quantity)[0], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("torque", ["ground_torque_l_y", "ground_force_l_my"])
def test_an_opensim_torque_about_the_vertical_is_the_free_moment(torque):
    foot, _ = blocks(SAMPLES["opensim"].replace("_pz\n", f"_pz\t{torque}\n").replace("\t0.5\n", "\t0.5\t2.5\n"))
    assert_allclose(physical(foot, "free_moment"), 2.5)


def test_a_ground_force_in_body_weights_is_a_force_but_a_joints_is_not():
    names = [f"{of}{axis} [BW]" for of in ("F", "Hip force ") for axis in "xyz"]
    (table,) = blocks(",".join(names) + "\n0,0,1.1,0,0,2.5\n0,0,1.2,0,0,2.6\n")
    assert [channel.quantity for channel in table.channels] == ["force"] * 3 + [None] * 3
