import numpy as np
import pytest
from scipy.io import savemat

from kinelake.lake.base.errors import UsageError
from kinelake.lake.base.locations import Location
from kinelake.lake.simulator.sites import DESIGNS, write_sites
from kinelake.lake.sites.discovery.discover import discover
from kinelake.lake.sites.draft.draft import draft
from kinelake.lake.sites.draft.paths import pattern_for
from kinelake.lake.sites.site import load_site
from tests.sites.folders import G, T, captured, imu, write
from tests.sites.test_examples import EXAMPLES


def drafted(folder, tmp_path):
    file = tmp_path / "drafts" / f"{folder.name}.toml"
    write(file.parent, {file.name: draft(Location.of(folder))})
    return file


def sizes(capture):
    """What does not depend on the sensors' axes, which a draft leaves to be found from the signals."""
    return {
        "mass": capture.body.mass_kg,
        **{f"{each.name} acc": np.linalg.norm(each.acc_mps2, axis=1).mean() for each in capture.imus},
        **{f"{each.name} gyr": np.linalg.norm(each.gyr_radps, axis=1).mean() for each in capture.imus},
        **{f"{each.name} time": each.t_s[-1] for each in capture.imus},
        **{each.name: each.force_n.mean() + each.cells_kpa.mean() for each in capture.insoles},
        "plates": sum(each.force_n[:, 2].mean() for each in capture.plates),
        "markers": np.nanmean([each[:, 2] for each in capture.markers.positions_m.values()]) if capture.markers else 0,
    }


def assert_reads_like(draft_file, site_file, every):
    guessed, written = discover(load_site(draft_file)), discover(load_site(site_file))
    assert [plan.recording for plan in guessed.plans] == [plan.recording for plan in written.plans] != []
    assert (guessed.waiting, guessed.unmatched) == ((), ())
    for one, other in zip(guessed.plans[::every], written.plans[::every], strict=True):
        one, other = captured(one), captured(other)
        assert one.trial.movement == other.trial.movement
        assert sizes(one) == pytest.approx(sizes(other))


@pytest.mark.parametrize("name", DESIGNS)
def test_a_simulated_sites_draft_reads_what_its_own_site_file_does(tmp_path, name):
    (site_file,) = write_sites(tmp_path, people_per_site=2, duration_s=4, faults=False, sites=[name]).site_files
    assert_reads_like(drafted(tmp_path / name, tmp_path), site_file, every=4)


def test_a_real_sites_draft_reads_what_its_own_site_file_does(real_data, tmp_path):
    file = drafted(real_data / "grouvel2023", tmp_path)
    # No file tells of this lag, so a draft has to be given it.
    file.write_text(file.read_text().replace("[[source.imu]]", "[[source.imu]]\nlag_s = { foot_right = -0.034 }"))
    assert_reads_like(file, EXAMPLES / "grouvel2023.toml", every=40)


def test_what_cannot_be_guessed_is_marked_and_stops_the_draft_until_it_is_settled(tmp_path):
    write(tmp_path / "new", {"A/walk_1.csv": imu(), "A/walk_2.csv": imu(), 'B "é"/walk_1.csv': imu()})
    file = drafted(tmp_path / "new", tmp_path)
    text = file.read_text(encoding="utf-8")
    assert all("# GUESS" in line for line in text.splitlines() if line.startswith(("path", "placement", "file")))
    with pytest.raises(UsageError, match=r'"\?" is no placement'):
        load_site(file)
    file.write_text(text.replace('= "?"', '= "sacrum"'), encoding="utf-8")
    write(tmp_path / "new", {"subjects.csv": "subject,mass_kg\nA,70\n"})
    assert captured(discover(load_site(file)).plans[0]).imus[0].name == "sacrum"


def test_a_folder_without_recordings_is_refused(tmp_path):
    with pytest.raises(UsageError, match="no recording"):
        draft(Location.of(tmp_path))


@pytest.mark.parametrize(
    ("paths", "subjects", "pattern"),
    [
        (["sub-01_walk_1.csv", "sub-02_run_fast_2.csv"], ["sub-01", "sub-02"], "{subject}_{task}_{trial}.csv"),
        (["01/walk_01.csv", "02/walk_01.csv"], ["01", "02"], "{subject}/{task}_{trial}.csv"),
        (["01/01_C4.c3d", "02/02_ST.c3d"], ["01", "02"], "{subject}/{subject}_{task}.c3d"),
        (["A/V1/MT_run_00B4A101.txt", "B/V2/MT_hop_00B4A102.txt"], [], "{subject}/{visit}/MT_{task}_{serial}.txt"),
        (["A/230927_102231.txt", "A/230927_102410.txt"], ["A"], "{subject}/{date:digits}_{trial:digits}.txt"),
        (
            ["A/LFemur_20210820_202113_831.csv", "A/LTibia_20210820_202113_811.csv"],
            ["A"],
            "{subject}/{placement}_*_*_*.csv",
        ),
        (["P01/P01runT25.c3d", "P010/P010static.c3d"], ["P01", "P010"], "{subject}/{subject}{task}.c3d"),
        (["P01/P01runT25.c3d", "P010/P010static.c3d"], [], "{subject}/{subject}{task}.c3d"),
        (["Ann/AnnWalk1.c3d", "Bo/BoRun2.c3d"], ["Ann", "Bo"], "{subject}/{subject}{task}{trial:digits}.c3d"),
        (["A1B/Turn/A1B02.c3d", "A2C/Line/A2C25.c3d"], ["A1B", "A2C"], "{subject}/{task}/{subject}{trial}.c3d"),
        (["S1walk1.c3d", "S12run2.c3d"], ["S1", "S12"], "{subject}{task:letters}{trial:digits}.c3d"),
        (["S1walkT2.c3d", "S12static.c3d"], [], "{subject}{task:static|walkT2}.c3d"),
        (["Day1/3_walk.c3d", "Day1/2_walk.c3d"], ["1", "2", "3"], "Day1/{subject}_{task}.c3d"),
        (["P01_walk_02.c3d", "P02_walk_02.c3d"], ["01", "02"], "P{subject}_{task}_{trial}.c3d"),
        (["P1_walk.csv"], [], "{subject}_{task}.csv"),
        (["S3/walk1.csv", "S3/run1.csv"], [], "{subject}/{task}{trial:digits}.csv"),
        (["walk+run.mat"], [], "walk+run.mat"),
        (["A_walk.csv.gz", "B_run.csv.gz"], ["A", "B"], "{subject}_{task}.csv.gz"),
        (
            [
                f"sub-{n}/ses-{n}/motion/sub-{n}_ses-{n}_task-{t}_run-{n}_motion.tsv"
                for n, t in enumerate(["hop", "sit"])
            ],
            ["sub-0", "sub-1"],
            "{subject}/{visit}/motion/{subject}_{visit}_task-{task}_run-{trial}_motion.tsv",
        ),
        (["A/DJ1_grf.mot", "A/squats12_grf.mot"], ["A"], "{subject}/{task}{trial:digits}_grf.mot"),
    ],
)
def test_patterns_are_guessed_from_names(paths, subjects, pattern):
    assert pattern_for(paths, subjects, []) == pattern


def test_sensors_known_only_by_the_serial_in_their_path_are_placed_by_it(tmp_path):
    files = {f"A/walk_00B4A10{number}.csv": imu(z=number) for number in (1, 2)}
    write(tmp_path / "new", {**files, "subjects.csv": "subject,mass_kg\nA,70\n"})
    file = drafted(tmp_path / "new", tmp_path)
    file.write_text(file.read_text().replace('= "?"', '= "sacrum"', 1).replace('= "?"', '= "trunk"'))
    (plan,) = discover(load_site(file)).plans
    assert {each.name: round(each.acc_mps2[0, 2] / G) for each in captured(plan).imus} == {"sacrum": 1, "trunk": 2}


def test_sensors_that_stamp_their_own_files_are_grouped_by_time(tmp_path):
    starts = {"LTibia_20231114_221320_811": 0, "LFemur_20231114_221320_831": 0.02}
    starts |= {"LTibia_20231114_221419_990": 59.99, "LFemur_20231114_221420_010": 60.01}
    files = {f"A/{name}.csv": imu(1_700_000_000 + start + T) for name, start in starts.items()}
    write(tmp_path / "new", {**files, "subjects.csv": "subject,mass_kg\nA,70\n"})
    plans = discover(load_site(drafted(tmp_path / "new", tmp_path))).plans
    assert [sorted(each.name for each in captured(plan).imus) for plan in plans] == [["shank_left", "thigh_left"]] * 2


def test_a_draft_for_a_file_of_many_trials_asks_for_their_table(tmp_path):
    (tmp_path / "new").mkdir()
    savemat(tmp_path / "new/all.mat", {"data": np.array([(np.ones((50, 3)), 50.0)] * 2, [("acc", "O"), ("rate", "O")])})
    file = drafted(tmp_path / "new", tmp_path)
    file.write_text(file.read_text().replace('= "?"', '= "sacrum"'))
    write(tmp_path / "new", {"subjects.csv": "subject,mass_kg\nA,70\n", "trials.csv": "subject,trial\nA,1\nA,2\n"})
    assert [captured(plan).imus[0].rate_hz for plan in discover(load_site(file)).plans] == [50, 50]
