import shutil

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.sites.site import load_site
from kinelake.lake.sites.standalone import capture_files
from kinelake.models.trained.prediction import step_warnings
from tests.lakes import train_here
from tests.sites.folders import T, imu, table, write


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    lake = kinelake.open(folder / "lake")
    lake.ingest(write_bulk_site(folder, recordings=3, people=3, duration_s=4))
    lake.cohort("all")
    train_here(lake.path, {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "insole"})
    return folder


@pytest.fixture
def predict(folder, capsys):
    """The exit status, standard output and standard error."""
    model_id = kinelake.open(folder / "lake").sql("FROM runs WHERE model = 'ridge' AND fold IS NULL")["model_id"][0]

    def run(*arguments):
        status = main(["predict", model_id, *map(str, arguments), "--mass", "70", "--lake", str(folder / "lake")])
        return status, *capsys.readouterr()

    return run


def test_a_recording_without_a_step_is_listed_and_warned_of(folder, predict, tmp_path):
    pl.read_csv(folder / "bulk/S0001/walk_0001.csv").head(20).write_csv(tmp_path / "short.csv")
    status, out, err = predict(tmp_path / "short.csv", "--site", folder / "bulk.toml")
    assert status == 0
    assert [line.split() for line in out.splitlines()[2:4]] == [["short", "left", "0"], ["short", "right", "0"]]
    assert "short: The estimate shows no whole foot contact" in err


def test_one_mass_for_several_people_is_a_warning(folder, predict):
    files = sorted(folder.glob("bulk/*/*.csv"))
    assert "several people" in predict(*files, "--site", folder / "bulk.toml")[2]
    assert "several people" not in predict(files[0], "--site", folder / "bulk.toml")[2]


@pytest.mark.parametrize(
    ("content", "placement", "said"),
    [
        (imu(), "shank_left", "needs gyroscopes too"),
        (imu(x=T / 10, z=0.1), "shank_left", "a.csv: shank_left: acceleration averages"),
        (imu().replace("Time (s)", "n"), "shank_left", "`kinelake init FOLDER` drafts a site file"),
        (table({"Time (s)": T, "Fx (N)": 0, "Fy (N)": 0, "Fz (N)": 700}), None, "only plates or markers"),
    ],
    ids=["no gyroscope", "wrong unit", "no rate", "nothing worn"],
)
def test_an_unusable_file_gets_its_own_cause(predict, tmp_path, content, placement, said):
    write(tmp_path, {"a.csv": content})
    status, _, err = predict(tmp_path / "a.csv", *(["--placement", placement] if placement else []))
    assert status != 0
    assert said in err


@pytest.mark.parametrize(("flag", "name"), [("--out", "a.csv"), ("--out", "a_steps.csv"), ("--plot", "a_steps.csv")])
def test_no_output_overwrites_an_input(folder, predict, tmp_path, flag, name):
    original = folder / "bulk/S0001/walk_0001.csv"
    file = shutil.copy(original, tmp_path / "a_steps.csv")
    assert predict(file, "--site", folder / "bulk.toml", flag, tmp_path / name)[0] == 2
    assert file.read_bytes() == original.read_bytes()


def test_an_insoles_force_is_the_sum_of_its_cells_with_short_gaps_bridged(folder, tmp_path):
    rows = pl.read_csv(folder / "bulk/S0001/walk_0001.csv")
    rows.with_columns(pl.when(pl.col("sample") != 200).then("left_zone_2")).write_csv(tmp_path / "walk.csv")
    total = 'force = "{sensor}_force"\nforce_unit = "N"'
    (tmp_path / "site.toml").write_text((folder / "bulk.toml").read_text().replace(total, "cell_areas_cm2 = 30.0"))

    (capture,) = capture_files([str(tmp_path / "walk.csv")], mass_kg=70, site=load_site(tmp_path / "site.toml"))
    whole = capture.insoles[0]
    assert np.isfinite(whole.cells_kpa).all()
    assert whole.force_n[210] == pytest.approx(3 * sum(rows.select("^left_zone_.$").row(210)))


def test_contacts_that_break_into_pieces_are_a_warning_but_double_support_is_not():
    walk = [("left", 0.0, 0.6), ("right", 0.5, 1.1), ("left", 1.0, 1.6), ("right", 1.5, 2.1)]
    whole, broken = (
        list(step_warnings(pl.DataFrame(rows, ["side", "start_s", "end_s"], orient="row").with_columns(merged=False)))
        for rows in (walk, [*walk, ("left", 1.65, 1.8)])
    )
    assert whole == []
    assert broken[0].startswith("1 of 5 steps")


def test_merged_steps_are_a_warning():
    contacts = pl.DataFrame({"side": "left", "start_s": [0.0, 1.0], "end_s": [0.6, 2.6], "merged": [False, True]})
    (warning,) = step_warnings(contacts)
    assert warning.startswith("1 of 2 contacts are several steps in one")
