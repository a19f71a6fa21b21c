import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinelake.lake.base.errors import InputError
from tests.formats.c3d_writer import CORNERS_MM, c3d, plate
from tests.formats.samples import assert_same, blocks, marker, physical

# One load, along the plate's own axes: this force and twist, at (50, 100) mm on a surface 40 mm above the sensors.
FORCE = np.array([30.0, -60.0, -800.0])
TWIST = np.array([0, 0, 3000.0])
MOMENT = np.cross([50.0, 100.0, -40.0], FORCE) + TWIST
NEWTONS = ["N"] * 3
LOAD = np.r_[FORCE, MOMENT]


def matrix(rows, columns):
    return np.diag(np.arange(2.0, 14))[:rows, :columns] + np.eye(rows, columns, k=2)


def four_sensors():
    """Sensors at (±120, ±200) mm; x, y and z of each, which together give the same force and moment."""
    places = np.array([[120, 200, 0], [-120, 200, 0], [-120, -200, 0], [120, -200, 0]])
    effect = np.array([np.r_[axis, np.cross(place, axis)] for place in places for axis in np.eye(3)])
    return np.linalg.lstsq(effect.T, LOAD)[0]


def kistler_sensors():
    x, y, z = four_sensors().reshape(4, 3).T
    return [x[0] + x[1], x[2] + x[3], y[0] + y[3], y[1] + y[2], *z]


def calibrated(kind, outputs, channels, store=lambda full: full.T, **more):
    full = matrix(len(outputs), channels)
    origin = (120, 200, -40) if kind > 5 else (0, 0, -40)
    return plate(kind, np.linalg.lstsq(full, outputs)[0], ["V"] * channels, origin, CAL_MATRIX=[store(full)], **more)


PLATES = {
    "type 1": plate(1, [*FORCE, 50, 100, 3000], [*NEWTONS, "mm", "mm", "Nmm"]),
    "type 2": plate(2, [*FORCE, *MOMENT], NEWTONS + ["N.mm"] * 3),
    "moments in Nm": plate(2, [*FORCE, *MOMENT / 1000], NEWTONS + ["Nm"] * 3),
    "origin reversed": plate(2, [*FORCE, *MOMENT], NEWTONS + ["Nmm"] * 3, origin=(0, 0, 40)),
    "origin off centre": plate(
        2, [*FORCE, *np.cross([55, 90, -40], FORCE) + TWIST], NEWTONS + ["Nmm"] * 3, (5, -10, -40)
    ),
    "force on the plate": plate(2, [*-FORCE, *-MOMENT], NEWTONS + ["Nmm"] * 3),
    "type 3": plate(3, kistler_sensors(), ["N"] * 8, origin=(120, 200, -40)),
    "type 4": calibrated(4, LOAD, 6),
    "type 4 by row": calibrated(4, LOAD, 6, lambda full: full, MATRIX_STORE=["BYROW"]),
    "type 4 in a corner": calibrated(4, LOAD, 6, lambda full: np.pad(full.T, (0, 2))),
    "type 4 at the start": calibrated(4, LOAD, 6, lambda full: np.r_[full.T.ravel(), np.zeros(28)].reshape(8, 8)),
    "type 5": calibrated(5, LOAD, 8, MATRIX_STORE=["BYCOLUMN"]),
    "type 5 by row": calibrated(5, LOAD, 8, lambda full: full, MATRIX_STORE=["BYROW"]),
    "type 6": calibrated(6, four_sensors(), 12),
    "type 7": calibrated(7, kistler_sensors(), 8),
}


@pytest.mark.parametrize("case", PLATES)
def test_every_kind_of_plate_gives_the_same_load_in_the_labs_frame(case):
    _, found = blocks(c3d(*PLATES[case]))
    assert (found.on_body, found.up, found.rate_hz) == (True, "z", 200)
    assert_allclose(physical(found, "force")[0], [-30, -60, 800], rtol=1e-5)
    assert_allclose(physical(found, "cop")[0], [1.2 - 0.05, 0.3 + 0.1, 0], atol=1e-5)
    assert_allclose(physical(found, "free_moment")[0], [-3], rtol=1e-4)  # The plate's z points down.
    assert_allclose(found.corners_m, np.array(CORNERS_MM) / 1000)


@pytest.mark.parametrize("machine", ["DEC", "MIPS"])
def test_each_machines_floats_read_alike(machine):
    assert_same(blocks(c3d(*PLATES["type 4"], machine=machine)), blocks(c3d(*PLATES["type 4"])))


@pytest.mark.parametrize("machine", ["Intel", "DEC", "MIPS"])
@pytest.mark.parametrize(
    ("stored", "offset", "stated"),
    [(-90, -10, None), (1968, 2048, None), (32_688, 32_768, None), (39_920, 40_000, ["UNSIGNED"]), (-80, 0.0, None)],
)
def test_integers_are_scaled_whether_signed_or_not(machine, stored, offset, stated):
    parameters = {"POINT:SCALE": 0.5, "ANALOG:OFFSET": [offset], "ANALOG:SCALE": [0.25], "ANALOG:GEN_SCALE": 2.0}
    parameters["ANALOG:FORMAT"] = stated
    data = c3d([[[10, -20, 30, 0]]] * 2, ["A"], np.full((2, 1, 1), stored), parameters, machine=machine)
    markers, analog = blocks(data)
    assert_allclose(marker(markers, "A")[0], [5, -10, 15])
    assert_allclose(analog.channels[0].values, -40)


def test_kistlers_polynomial_corrects_the_centre_of_pressure():
    of_x, of_y = [1e-15, 2e-11, 3e-7, 4e-11, 5e-7, 0.01], [6e-16, 5e-11, 4e-7, 3e-11, 2e-6, -0.02]
    _, found = blocks(c3d(*plate(3, kistler_sensors(), ["N"] * 8, (120, 200, -40), FPCOPPOLY=[[of_x, of_y]])))
    x = 50 - (0.1e-6 + 0.2e-6 + 0.3e-6) * 50**3 - (0.004 + 0.005 + 0.01) * 50
    y = 100 - (0.00375e-6 + 0.125e-6 + 0.4e-6) * 100**3 - (0.0001875 + 0.005 - 0.02) * 100
    assert_allclose(physical(found, "cop")[0], [1.2 - x / 1000, 0.3 + y / 1000, 0], atol=1e-6)


@pytest.mark.parametrize("offset_n", [-40, 40, -200])
@pytest.mark.parametrize("loaded", [slice(0, 100), slice(60, 160)])
def test_channels_are_zeroed_where_the_plate_is_empty_whatever_frames_the_file_names(loaded, offset_n):
    signals = np.tile([8.0, -5, offset_n, 9000, -7000, 2000], (300, 1))
    signals[loaded] += LOAD
    signals[280:] += LOAD / 2
    _, found = blocks(c3d(*plate(2, signals, NEWTONS + ["Nmm"] * 3, ZERO=[1, 10])))
    assert_allclose(physical(found, "cop")[80], [1.15, 0.4, 0], atol=1e-5)
    assert_allclose(physical(found, "free_moment")[80], [-3], rtol=1e-4)
    assert np.isnan(physical(found, "cop")[200]).all()


def test_a_sitters_feet_are_no_offset():
    signals = np.interp(np.arange(400), [150, 300], [0.2, 1])[:, None] * LOAD
    _, found = blocks(c3d(*plate(2, signals, NEWTONS + ["Nmm"] * 3, ZERO=[1, 10])))
    assert_allclose(physical(found, "cop"), [[1.15, 0.4, 0]] * 400, atol=1e-5)


@pytest.mark.parametrize(
    ("stated", "header"),
    [
        ({}, {"values": 6}),
        ({}, {"markers": 2}),
        ({}, {"first": 0}),
        ({}, {"last": 5000}),
        ({"POINT:USED": 2}, {}),
        ({"ANALOG:USED": 7}, {}),
        ({"POINT:FRAMES": 90}, {}),
        ({"POINT:DATA_START": 0}, {}),
        (dict.fromkeys(["ANALOG:RATE", "ANALOG:OFFSET", "ANALOG:SCALE", "ANALOG:GEN_SCALE"]), {}),
        (dict.fromkeys(["POINT:RATE", "POINT:FRAMES", "POINT:USED", "ANALOG:USED"]), {}),
    ],
)
def test_a_size_that_is_stated_wrongly_or_not_at_all_changes_nothing(stated, header):
    *arrays, parameters = plate(2, np.linspace(0.5, 1, 400)[:, None] * LOAD, NEWTONS + ["Nmm"] * 3)
    assert_same(blocks(c3d(*arrays, parameters | stated, **header)), blocks(c3d(*arrays, parameters)))


@pytest.mark.parametrize("link", [b"\0\0", b"\xff\x7f"])
def test_the_last_parameter_counts_wherever_it_points(link):
    data = c3d(*PLATES["type 2"], machine="MIPS")
    at = data.index(b"CHANNEL") + 7
    assert_same(blocks(data[:at] + link + data[at + 2 :]), blocks(data))


def test_a_contradicted_rate_is_reported():
    *arrays, parameters = PLATES["type 2"]
    _, found = blocks(c3d(*arrays, parameters | {"ANALOG:RATE": 210.0}))
    ((code, message),) = found.warnings
    assert (found.rate_hz, code) == (200, "rate_contradicted")
    assert "210 Hz" in message


def test_labels_go_on_in_a_second_list():
    labels = [f"M{i}" for i in range(300)]
    stated = {"POINT:LABELS": labels[:255], "POINT:LABELS2": labels[255:]}
    (markers,) = blocks(c3d(np.ones((2, 300, 4)), labels, parameters=stated))
    assert [channel.marker for channel in markers.channels[::3]] == labels


@pytest.mark.parametrize("label", ["R Shank_{}{}", "R_Shank_{}_{}", "RShank.{}{}1"])
def test_an_imu_among_the_analog_channels_is_a_sensor(label):
    labels = [label.format(quantity, axis) for quantity in ("ACC", "GYRO") for axis in "XYZ"]
    stated = {"ANALOG:LABELS": [*labels, "EMG"], "ANALOG:UNITS": ["mm/s^2"] * 3 + ["deg/s"] * 3 + ["V"]}
    _, imu, rest = blocks(c3d(np.ones((2, 1, 4)), ["A"], np.tile([0.0, 0, 9810, 180, 0, 0, 1], (2, 3, 1)), stated))
    assert (imu.kind, imu.side, imu.rate_hz, [c.name for c in rest.channels]) == ("imu", "right", 300, ["EMG"])
    assert_allclose([*physical(imu, "acc")[0], *physical(imu, "gyr")[0]], [0, 0, 9.81, np.pi, 0, 0])


def test_markers_and_plates_of_a_cropped_trial_start_together():
    markers, found = blocks(c3d(*PLATES["type 2"], first_frame=51))
    assert_allclose(markers.t_s, [0.5, 0.51, 0.52])
    assert_allclose(found.t_s[:3], [0.5, 0.505, 0.51])


def test_a_marker_at_the_origin_or_with_a_negative_residual_is_missing():
    (markers,) = blocks(c3d([[[1, 2, 3, 0]], [[0, 0, 0, 0]], [[1, 2, 3, -1]]], ["Anna:HEEL"]))
    assert_allclose(marker(markers, "HEEL"), [[1, 2, 3], [np.nan] * 3, [np.nan] * 3])


def test_a_repeated_label_is_joined_unless_its_parts_contradict_each_other():
    seen, other, unseen = [1, 2, 3, 0], [4, 5, 6, 0], [0, 0, 0, -1]
    (markers,) = blocks(c3d([[seen, unseen, seen, other], [unseen, other, seen, other]], ["A", "A", "B", "B"]))
    assert_allclose(marker(markers, "A"), [[1, 2, 3], [4, 5, 6]])
    assert {channel.marker for channel in markers.channels} == {"A", "B#1", "B#2"}


def test_two_peoples_markers_keep_their_prefixes_and_model_outputs_are_no_markers():
    labels = ["Anna:HEEL", "Ben:HEEL", "KneeAngles"]
    (markers,) = blocks(c3d(np.ones((2, 3, 4)), labels, parameters={"POINT:ANGLES": ["KneeAngles"]}))
    assert {channel.marker for channel in markers.channels} == {"Anna:HEEL", "Ben:HEEL"}


def test_a_models_markers_are_marked():
    labels = ["LHEE", "LHJC", "PELO", "PELA", "PELL", "PELP"]
    (markers,) = blocks(c3d(np.ones((2, 6, 4)), labels, parameters={"POINT:MODELED_MARKERS": ["LHJC"]}))
    assert {channel.marker for channel in markers.channels if not channel.modelled} == {"LHEE"}


def test_the_subjects_parameters_are_facts():
    stated = {"PROCESSING:Bodymass": 72.3, "SUBJECT:LABELS": ["age", "height"], "SUBJECT:VALUES": [30.0, 1800]}
    (markers,) = blocks(c3d(np.ones((2, 1, 4)), ["A"], parameters=stated))
    body = {"subject_mass_kg": 72.3, "subject_height_m": 1.8}
    assert markers.facts == {"PROCESSING:Bodymass": 72.3, "SUBJECT:age": 30, "SUBJECT:height": 1800} | body


@pytest.mark.parametrize(
    "stated", [{"SUBJECT:WEIGHT": 700.0}, {"PROCESSING_A:Bodymass": 60, "PROCESSING_B:Bodymass": 80}]
)
def test_a_doubtful_mass_is_not_given(stated):
    (markers,) = blocks(c3d(np.ones((2, 1, 4)), ["A"], parameters=stated))
    assert "subject_mass_kg" not in markers.facts


@pytest.mark.parametrize(
    "stated",
    [
        {"TRIAL:ACTUAL_START_FIELD": [1, 0], "TRIAL:ACTUAL_END_FIELD": [70_001 - 2**16, 1]},
        {"POINT:LONG_FRAMES": 70_001.0},
        {"POINT:FRAMES": 70_001.0},
        {"POINT:LONG_FRAMES": 65_535.0},
        {"ROTATION:USED": 0, "ROTATION:DATA_START": 2198},
    ],
)
def test_a_recording_of_over_65535_frames_is_read_to_its_end(stated):
    points = np.ones((70_001, 1, 4))
    points[:, 0, 0] = np.arange(70_001)
    (markers,) = blocks(c3d(points, ["A"], parameters=stated))
    assert_allclose(marker(markers, "A")[:, 0], np.arange(70_001))


def test_a_cut_file_is_refused():
    with pytest.raises(InputError, match="ends after 68 of its 100 frames"):
        blocks(c3d(np.ones((100, 2, 4)), ["A", "B"])[: 9 * 512 + 68 * 32])


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"TYPE": [2, 11]}, "is of type 11"),
        ({"TYPE": [2, 4]}, "CAL_MATRIX"),
        ({"TYPE": [2, 6]}, "CHANNEL"),
        ({"CHANNEL": np.arange(1, 13).reshape(2, 6)}, "channels that the file does not hold"),
        ({"CORNERS": np.array([CORNERS_MM], float)}, "CORNERS"),
    ],
)
def test_a_bad_plate_costs_nothing_else(fault, cause):
    two = {"USED": 2, "TYPE": [2, 2], "CHANNEL": [range(1, 7)] * 2, "CORNERS": [CORNERS_MM] * 2}
    two["ORIGIN"] = [[0, 0, -40.0]] * 2
    found = blocks(c3d(*plate(2, LOAD, NEWTONS + ["Nmm"] * 3, **two | fault)))
    assert_same(found, blocks(c3d(*PLATES["type 2"])))
    ((code, message),) = found[0].warnings
    assert (code, message[:7]) == ("plate_unreadable", "plate 2")
    assert cause in message
