import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinelake.lake.base.errors import InputError
from tests.formats.c3d_writer import CORNERS_MM, c3d, plate
from tests.formats.samples import assert_same, blocks, marker, physical

# One load, along the plate's own axes: this force, at (50, 100) mm on a surface 40 mm above the sensors.
FORCE = np.array([30.0, -60.0, -800.0])
MOMENT = np.cross([50.0, 100.0, -40.0], FORCE)
NEWTONS = ["N"] * 3
MATRIX = np.diag([2.0, 2, 4, 100, 100, 100]) + np.eye(6, k=1)


def kistler_sensors():
    """Sensors at (±120, ±200) mm; the four vertical forces that give the same force and moment."""
    x, y = np.array([120, -120, -120, 120]), np.array([200, 200, -200, -200])
    vertical = np.linalg.lstsq([np.ones(4), y, -x], [FORCE[2], *MOMENT[:2]])[0]
    return [FORCE[0] / 2] * 2 + [FORCE[1] / 2] * 2 + list(vertical)


PLATES = {
    "type 1": plate(1, [*FORCE, 50, 100, 0], [*NEWTONS, "mm", "mm", "Nmm"]),
    "type 2": plate(2, [*FORCE, *MOMENT], NEWTONS + ["N.mm"] * 3),
    "moments in Nm": plate(2, [*FORCE, *MOMENT / 1000], NEWTONS + ["Nm"] * 3),
    "origin reversed": plate(2, [*FORCE, *MOMENT], NEWTONS + ["Nmm"] * 3, origin=(0, 0, 40)),
    "origin off centre": plate(2, [*FORCE, *np.cross([55, 90, -40], FORCE)], NEWTONS + ["Nmm"] * 3, (5, -10, -40)),
    "force on the plate": plate(2, [*-FORCE, *-MOMENT], NEWTONS + ["Nmm"] * 3),
    "type 3": plate(3, kistler_sensors(), ["N"] * 8, origin=(120, 200, -40)),
    "type 4": plate(4, np.linalg.solve(MATRIX, [*FORCE, *MOMENT]), ["V"] * 6, CAL_MATRIX=MATRIX.T[None]),
}


@pytest.mark.parametrize("case", PLATES)
def test_every_kind_of_plate_gives_the_same_load_in_the_labs_frame(case):
    _, found = blocks(c3d(*PLATES[case]))
    assert (found.on_body, found.up, found.rate_hz) == (True, "z", 200)
    assert_allclose(physical(found, "force")[0], [-30, -60, 800], rtol=1e-5)
    assert_allclose(physical(found, "cop")[0], [1.2 - 0.05, 0.3 + 0.1, 0], atol=1e-5)
    assert_allclose(found.corners_m, np.array(CORNERS_MM) / 1000)


def test_a_big_endian_file_reads_like_a_little_endian_one():
    assert_same(blocks(c3d(*PLATES["type 4"], order=">")), blocks(c3d(*PLATES["type 4"])))


def test_markers_and_plates_of_a_cropped_trial_start_together():
    markers, found = blocks(c3d(*PLATES["type 2"], first_frame=51))
    assert_allclose(markers.t_s, [0.5, 0.51, 0.52])
    assert_allclose(found.t_s[:3], [0.5, 0.505, 0.51])


def test_a_marker_at_the_origin_or_with_a_negative_residual_is_missing():
    (markers,) = blocks(c3d([[[1, 2, 3, 0]], [[0, 0, 0, 0]], [[1, 2, 3, -1]]], ["Anna:HEEL"]))
    assert_allclose(marker(markers, "HEEL"), [[1, 2, 3], [np.nan] * 3, [np.nan] * 3])


def test_a_repeated_label_is_joined_unless_its_pieces_contradict_each_other():
    seen, other, unseen = [1, 2, 3, 0], [4, 5, 6, 0], [0, 0, 0, -1]
    (markers,) = blocks(c3d([[seen, unseen, seen, other], [unseen, other, seen, other]], ["A", "A", "B", "B"]))
    assert_allclose(marker(markers, "A"), [[1, 2, 3], [4, 5, 6]])
    assert {channel.marker for channel in markers.channels} == {"A", "B#1", "B#2"}


def test_two_peoples_markers_keep_their_prefixes_and_model_outputs_are_no_markers():
    labels = ["Anna:HEEL", "Ben:HEEL", "KneeAngles"]
    (markers,) = blocks(c3d(np.ones((2, 3, 4)), labels, parameters={"POINT:ANGLES": ["KneeAngles"]}))
    assert {channel.marker for channel in markers.channels} == {"Anna:HEEL", "Ben:HEEL"}


def test_the_subjects_parameters_are_facts():
    stated = {"PROCESSING:Bodymass": 72.3, "SUBJECT:LABELS": ["age", "height"], "SUBJECT:VALUES": [30.0, 1.8]}
    (markers,) = blocks(c3d(np.ones((2, 1, 4)), ["A"], parameters=stated))
    assert markers.facts == {"PROCESSING:Bodymass": 72.3, "SUBJECT:age": 30, "SUBJECT:height": 1.8}


@pytest.mark.parametrize(
    "stated",
    [
        {"TRIAL:ACTUAL_START_FIELD": [1, 0], "TRIAL:ACTUAL_END_FIELD": [70_001 - 2**16, 1]},
        {"POINT:LONG_FRAMES": 70_001.0},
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


def test_an_unknown_type_of_plate_is_refused_rather_than_left_out():
    with pytest.raises(InputError, match="plate 1 is of type 6"):
        blocks(c3d(*plate(6, [0] * 12, ["V"] * 12)))
