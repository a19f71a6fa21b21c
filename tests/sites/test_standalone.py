import numpy as np
import pytest

from kinelake.lake.base.errors import InputError, UsageError
from kinelake.lake.sites.standalone import capture_files
from tests.sites.folders import SHANK, SOURCE, SUBJECTS, G, T, imu, only_capture, site_in, table, write

BARE = table({"ax": T, "ay": 0, "az": 1})
TOML = SUBJECTS + '[trials]\nfile = "t.csv"\n' + SOURCE + "%s\n" + SHANK + 'acc = "a{axis}"\nacc_unit = "g"\nup = "-z"'


@pytest.fixture
def standalone(tmp_path):
    def read(files, **options):
        write(tmp_path / "elsewhere", files)
        return capture_files([str(tmp_path / "elsewhere" / name) for name in files], **{"mass_kg": 61} | options)

    return read


def held(captures):
    return [[each.name for each in capture.imus] for capture in captures]


def test_a_file_reads_as_in_an_ingest_but_with_the_given_mass(tmp_path, standalone):
    toml, files = TOML % "", {"P01_walk.csv": BARE, "t.csv": "recording,rate_hz\nP01_walk,50\n"}
    ingested = only_capture(tmp_path / "site", toml, files)
    (capture,) = standalone({"P01_walk.csv": BARE}, site=site_in(tmp_path / "site", toml, files), height_m=1.6)
    np.testing.assert_equal(capture.imus[0].acc_mps2, ingested.imus[0].acc_mps2)
    assert (capture.imus[0].t_s[1], capture.trial.movement) == (0.02, "walk")
    assert (capture.body.mass_kg, capture.body.height_m) == (61, 1.6)


@pytest.mark.parametrize("name", ["P99_run.csv", "anything.txt"])
def test_a_site_serves_strangers_files_by_name_or_content_without_its_folder(tmp_path, standalone, name):
    site = site_in(tmp_path, 'root = "${KINELAKE_NOT_SET}"\n' + TOML % "rate_hz = 100")
    assert standalone({name: BARE}, site=site)[0].imus[0].acc_mps2[0, 2] == pytest.approx(-G)


def test_files_of_one_name_in_two_folders_are_two_trials(tmp_path, standalone):
    site = site_in(tmp_path, SOURCE.replace("{subject}_", "raw/{subject}/") + SHANK)
    assert held(standalone({"a/walk.csv": imu(), "b/walk.csv": imu()}, site=site)) == [["shank_left"]] * 2


def test_a_file_that_fits_no_source_is_refused(tmp_path, standalone):
    with pytest.raises(UsageError, match="fits no source"):
        standalone({"other.txt": imu()}, site=site_in(tmp_path, TOML % ""))


def test_placements_come_from_names_or_the_caller_and_are_never_guessed(standalone):
    assert held(standalone({"LTibia_1.csv": imu(), "right foot.csv": imu()})) == [["shank_left", "foot_right"]]
    two = {"a.csv": imu(), "b.csv": imu()}
    assert held(standalone(two, placements=["sacrum", "foot_left"])) == [["sacrum", "foot_left"]]
    assert held(standalone(two, placements=["sacrum"])) == [["sacrum"], ["sacrum"]]
    with pytest.raises(InputError, match="nothing says where"):
        standalone(two)
    with pytest.raises(UsageError, match="one placement for each IMU"):
        standalone(two, placements=["sacrum", "trunk", "foot"])
    with pytest.raises(UsageError, match="recorded together"):
        standalone(two | {"c.csv": imu()}, placements=["sacrum", "trunk", "sacrum"])


@pytest.mark.parametrize("body", [{"mass_kg": 700}, {"mass_kg": float("nan")}, {"height_m": 175}])
def test_an_impossible_body_is_refused(standalone, body):
    with pytest.raises(UsageError):
        standalone({"sacrum.csv": imu()}, **body)


def test_a_vendors_insoles_need_no_site(real_formats):
    (capture,) = capture_files([str(next((real_formats / "moticon_opengo").iterdir()))], mass_kg=80)
    assert held([capture]) == [["insole_imu_left", "insole_imu_right"]]
    assert np.nanmax(capture.insoles[0].force_n) == pytest.approx(1157, abs=1)


def test_trials_whose_files_have_one_name_keep_their_own_names(standalone):
    captures = standalone({"a/walk.csv": imu(), "b/walk.csv": imu()}, placements=["sacrum"])
    assert [capture.trial.recording for capture in captures] == ["a_walk", "b_walk"]


def test_the_tables_beside_a_file_serve_before_those_of_the_sites_own_folder(tmp_path, standalone):
    site = site_in(tmp_path / "site", TOML % "", {"t.csv": "recording,rate_hz\nP01_walk,50\n"})
    write(tmp_path / "elsewhere", {"t.csv": "recording,rate_hz\nP01_walk,200\n"})
    assert standalone({"P01_walk.csv": BARE}, site=site)[0].imus[0].t_s[1] == 0.005


def test_a_placement_may_be_written_side_first_and_a_sensor_left_out(standalone):
    columns = {f"{sensor} Acc {axis} (g)": T + (axis == "Z") for sensor in ("wrist", "leg") for axis in "XYZ"}
    (capture,) = standalone({"two.csv": table({"Time (s)": T, **columns})}, placements=["none", "Left shank"])
    assert held([capture]) == [["shank_left"]]
    assert [each.code for each in capture.findings] == ["unknown_movement"]


def test_a_file_without_acceleration_says_so_when_it_is_placed(standalone):
    with pytest.raises(InputError, match="no IMU was found"):
        standalone({"a.csv": BARE}, placements=["sacrum"])


@pytest.mark.parametrize("name", ["Réf shank.csv", "Re\u0301f shank.csv", "shank Länge.csv"])
def test_a_word_with_an_accent_is_no_initial_of_a_side(standalone, name):
    assert held(standalone({name: imu()})) == [["shank"]]
