"""Public exports of each vendor, against figures that were computed without these readers."""

from functools import cache

import ezc3d
import numpy as np
import pytest
from numpy.testing import assert_allclose

from kinelake.lake.formats import read
from tests.formats.samples import physical


@pytest.fixture(scope="module")
def streams(real_formats):
    @cache
    def of_kind(path, kind):
        return [block for block in read((real_formats / path).read_bytes(), path).blocks if block.kind == kind]

    return of_kind


def mean_magnitude(block, quantity="acc"):
    return np.nanmean(np.linalg.norm(physical(block, quantity), axis=1))


def vertical_n(plate):
    return physical(plate, "force")[:, "xyz".index(plate.up)]


@pytest.mark.parametrize(
    ("name", "samples", "rate_hz", "peaks_n"),
    [
        ("FP_Type1", 1268, 200, [7.0, 8.0, 4.1, 9.0]),
        ("walking5", 8824, 2000, [784.1, 923.6]),
        ("kistler_CMJ_1plate", 8000, 1000, [4299.7]),
        ("FP_Type3", 8, 1000, [886.7, 1.3]),
        ("Gait", 4870, 1000, [807.2, 866.9]),
    ],
)
def test_c3d_plates(streams, name, samples, rate_hz, peaks_n):
    plates = streams(f"c3d/{name}.c3d", "force")
    assert {(plate.samples, plate.rate_hz) for plate in plates} == {(samples, rate_hz)}
    assert_allclose([np.linalg.norm(physical(plate, "force"), axis=1).max() for plate in plates], peaks_n, atol=0.06)


def assert_as_ezc3d_reads_it(path):
    """Every marker and analog sample, and each plate's force."""
    found = read(path.read_bytes(), path.name).blocks
    plates = [block for block in found if block.kind == "force" and block.up]
    theirs = ezc3d.c3d(str(path), extract_forceplat_data=path.stem != "kistler_CMJ_1plate")
    ours = {channel.name: channel.values for block in found for channel in block.channels}
    names = theirs["parameters"]["POINT"]
    labels = [*names["LABELS"]["value"], *names.get("LABELS2", {"value": []})["value"]]
    pairs = [
        (ours[f"{label}_{axis}"], np.where(np.any(point, axis=0), values, np.nan))
        for label, point in zip(labels, theirs["data"]["points"][:3].swapaxes(0, 1), strict=False)
        for axis, values in zip("xyz", point, strict=True)
        if f"{label}_{axis}" in ours and labels.count(label) == 1
    ]
    analogs = zip(theirs["parameters"]["ANALOG"]["LABELS"]["value"], theirs["data"]["analogs"][0], strict=False)
    pairs += [(ours[label], values) for label, values in analogs if label in ours]
    assert pairs or plates
    for one, other in pairs:
        assert np.allclose(one, other, rtol=1e-6, atol=1e-9, equal_nan=True), path
    for plate in plates if "platform" in theirs["data"] else ():
        force_n = theirs["data"]["platform"][int(plate.name[5:]) - 1]["force"].T
        assert_allclose(np.linalg.norm(physical(plate, "force"), axis=1), np.linalg.norm(force_n, axis=1), atol=0.01)


def test_the_vendors_c3d_files_read_as_in_ezc3d(real_formats):
    assert len([assert_as_ezc3d_reads_it(path) for path in real_formats.glob("c3d/*.c3d")]) >= 5


@pytest.mark.slow
def test_every_published_c3d_file_reads_as_in_ezc3d(real_data):
    assert [assert_as_ezc3d_reads_it(path) for path in real_data.rglob("*.c3d")]


@pytest.mark.parametrize("name", ["walking5", "FP_Type3", "Gait"])
def test_c3d_force_its_point_and_its_twist_agree_with_ezc3ds_own_calculation(streams, real_formats, name):
    theirs = ezc3d.c3d(str(real_formats / f"c3d/{name}.c3d"), extract_forceplat_data=True)["data"]["platform"][0]
    plate = streams(f"c3d/{name}.c3d", "force")[0]
    loaded, empty = vertical_n(plate) > 200, vertical_n(plate) < 30
    point_m, twist_nm = theirs["center_of_pressure"].T / 1000, theirs["Tz"][2] / 1000
    if empty.any():  # ezc3d does not zero the channels. Its moment is about the middle of the surface.
        (fx, fy, fz), (mx, my, mz) = (
            v - np.median(v[:, empty], axis=1)[:, None] for v in (theirs["force"], theirs["moment"] / 1000)
        )
        x, y = np.array([-my, mx]) / np.where(loaded, fz, 1)
        point_m, twist_nm = np.column_stack([x, y, 0 * x]) + plate.corners_m.mean(axis=0), mz - x * fy + y * fx
    assert loaded.any()
    assert_allclose(physical(plate, "force"), theirs["force"].T, atol=5)
    assert_allclose(physical(plate, "cop")[loaded], point_m[loaded], atol=0.001)
    assert_allclose(physical(plate, "free_moment")[loaded, 0], twist_nm[loaded], atol=0.2)


@pytest.mark.parametrize(
    ("path", "samples", "rate_hz", "peaks_n", "mean_n"),
    [
        ("opensim/gait10dof18musc_subject01_walk_grf.mot", 1501, 600, [804.9, 810.8], [363.3, 352.0]),
        ("opensim/grf_walk.mot", 4778, 2000, [942.3, 930.2], [395.3, 201.4]),
        ("qualisys_tsv/JDX_S999_run_0021_f_2.tsv", 23840, 2400, [2005.2], [793.3]),
        ("kistler_bioware/kistler_CMJ_1plate.txt", 8000, 1000, [4216.7], [663.6]),
        ("kistler_bioware/kistler_DJ_2plates.txt", 8000, 1000, [5038.2, 1009.9], [2.4, 722.5]),
        ("vicon_nexus/subject_00_walk_00.csv", 4480, 1000, [0, 0], [0, 0]),
    ],
)
def test_text_plates(streams, path, samples, rate_hz, peaks_n, mean_n):
    plates = streams(path, "force")
    upward = np.array([vertical_n(plate) * (1 if plate.on_body else -1) for plate in plates])
    assert {(plate.samples, plate.rate_hz) for plate in plates} == {(samples, rate_hz)}
    assert_allclose(upward.max(axis=1), peaks_n, atol=0.06)
    assert_allclose(upward[:, : 500 if "kistler" in path else None].mean(axis=1), mean_n, atol=0.06)


def test_vicon_markers(streams):
    (markers,) = streams("vicon_nexus/subject_00_walk_00.csv", "markers")
    assert (markers.samples, markers.rate_hz, markers.channels[0].marker) == (448, 100, "LASI")


@pytest.mark.parametrize(
    ("path", "samples", "rate_hz", "quantity", "mean_mps2"),
    [
        ("xsens_mt/MT_012005D6_031-000_00B421AF.txt", 3369, 100, "acc", 9.8234),
        ("xsens_mt/MT_01200312-002-000_00B474BA.txt", 5, None, "acc", 9.8370),
        ("movella_dot/LFemur_20210820_202113_831.csv", 195, 60, "free_acc", 0.9747),
        ("movella_dot/LTibia_20210820_202113_811.csv", 381, 60, "free_acc", 1.2391),
        ("apdm/imuData01.csv", 1024, 128, "acc", 9.8030),
        ("apdm/apdm_format7.csv", 3, 128, "acc", 10.2434),
        ("shimmer/read_test_data.csv", 90, 51.149, "acc", 9.4421),
        ("ximu/00033_CalInertialAndMag.csv", 12626, None, "acc", 11.3065),
        ("ximu/short_walk.csv", 16539, 398.32, "acc", 12.5745),
        ("moticon_opengo/230927_102231.txt", 1007, 100, "acc", 16.8012),
        ("loadsol/test_poids.txt", 1094, 200, "acc", 9.9301),
        ("loadsol/roll_test.txt", 7903, 200, "acc", 9.8450),
    ],
)
def test_imus(streams, path, samples, rate_hz, quantity, mean_mps2):
    imu = streams(path, "imu")[0]
    assert (imu.samples, imu.rate_hz) == (samples, pytest.approx(rate_hz, abs=0.01))
    assert mean_magnitude(imu, quantity) == pytest.approx(mean_mps2, abs=1e-4)


@pytest.mark.parametrize(
    ("path", "samples", "gaps", "lost"),
    [
        ("xsens_mt/MT_012005D6-000_sit_to_stand-000_00B421ED.txt", 1459, 64, 68),
        ("movella_dot/LFemur_20210820_202113_831.csv", 195, 138, 157),
    ],
)
def test_lost_packets_leave_their_gaps_in_time(streams, path, samples, gaps, lost):
    (imu,) = streams(path, "imu")
    missing = np.round(np.diff(imu.t_s) * imu.rate_hz) - 1
    assert (imu.samples, np.count_nonzero(missing), missing.sum()) == (samples, gaps, lost)


@pytest.mark.parametrize(
    ("path", "quantity", "samples", "rate_hz", "peaks"),
    [
        ("moticon_opengo/230927_102231.txt", "force", 1007, 100, {"left": 1157, "right": 1391}),
        ("loadsol/test_poids.txt", "force", 1094, 200, {"left": 312.5, "right": 281.8}),
        ("loadsol/roll_test.txt", "force", 7903, 200, {"right": 27.5}),
        ("pedar/pedar_example.asc", "pressure", 1505, 100, {"left": 150, "right": 247.5}),
    ],
)
def test_insoles(streams, path, quantity, samples, rate_hz, peaks):
    insoles = streams(path, "insole")
    assert {(insole.samples, insole.rate_hz) for insole in insoles} == {(samples, rate_hz)}
    assert {b.side: np.nanmax(physical(b, quantity)) for b in insoles} == pytest.approx(peaks, abs=0.06)


def test_a_loadsol_under_a_steady_weight_never_reads_zero(streams):
    left, _ = streams("loadsol/test_poids.txt", "insole")
    force_n = physical(left, "force")
    assert np.nanmin(force_n) > 250
    assert np.nan_to_num(force_n).mean() == pytest.approx(274.2, abs=0.06)


def test_moticon_cell_positions_give_the_exports_own_centre_of_pressure(streams):
    for insole, empty_rows in zip(streams("moticon_opengo/230927_102231.txt", "insole"), (68, 2), strict=True):
        force_n, cells = physical(insole, "force")[:, 0], physical(insole, "pressure")
        loaded = force_n > 200
        stated = np.column_stack([c.values for c in insole.channels if c.quantity == "cop"])[loaded]
        found = cells[loaded] @ insole.cell_positions / cells[loaded].sum(axis=1, keepdims=True)
        assert np.isnan(force_n).sum() == empty_rows
        assert np.abs(found - stated).mean() < 0.03


def test_tekscan(streams):
    (sensor,) = streams("tekscan/iscan_test.csv", "insole")
    sums = np.sum([channel.values for channel in sensor.channels], axis=0)
    assert (sensor.samples, sensor.rate_hz, sensor.channels[0].unit) == (309, 10, "raw")
    assert (sums[0], sums.max()) == (310, 838)


def test_every_published_marker_file_is_read_though_some_overstate_their_frames(real_data):
    paths = sorted(real_data.glob("hamner2013/*/*.trc"))
    rows = [sum(line[:1].isdigit() for line in path.read_text().splitlines()[4:]) for path in paths]
    assert paths
    assert [read(path.read_bytes(), path.name).blocks[0].samples for path in paths] == rows
