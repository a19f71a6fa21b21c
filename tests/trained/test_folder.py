import json
import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.cli import main
from kinelake.cli.demo import next_steps
from kinelake.lake.base.locations import Location
from kinelake.lake.simulator.bulk import write_bulk_site
from kinelake.lake.simulator.sites import write_sites
from kinelake.models.trained import folder
from kinelake.models.trained.accuracy import Accuracy, ForceError
from kinelake.models.trained.card import card
from kinelake.models.trained.manifest import Credit
from tests.kinenet.fits import everything, fit, recordings
from tests.lakes import train_here
from tests.trained.models import packed

FILE = "bulk/S0001/walk_0001.csv"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    study = tmp_path_factory.mktemp("study")
    lake = kinelake.open(study / "lake")
    lake.ingest(write_bulk_site(study, recordings=3, people=3, duration_s=4))
    lake.cohort("all")
    asked = {"cohorts": "all", "models": "tests.pipelines.spies:Spoilt", "targets": "insole"}
    train_here(lake.path, asked | {"sensors": ["feet", "sacrum"]})
    return study


def model_id(study, model, fold=None):
    query = "SELECT min(model_id) FROM runs WHERE model LIKE ? AND fold IS NOT DISTINCT FROM ?"
    return kinelake.open(study / "lake").sql(query, [f"%{model}", fold]).item()


def predict(study, model):
    return kinelake.predict(model, study / FILE, mass_kg=70, site=study / "bulk.toml")


@pytest.fixture
def empty(tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path / "empty")
    monkeypatch.delenv("KINELAKE_LAKE", raising=False)
    return tmp_path / "empty"


@pytest.mark.parametrize("model", ["ridge", "mean-curve", "Spoilt"])
def test_a_folder_that_is_copied_or_exported_gives_what_its_lake_gives(study, empty, model):
    name = model_id(study, model)
    in_lake = kinelake.load_model(name, lake=study / "lake")
    shutil.copytree(study / "lake/models" / name, "copied")
    kinelake.load_model("copied").export("exported")
    expected = predict(study, in_lake)
    for path in ("copied", "exported"):
        found = predict(study, path)
        assert (found.used, found.warnings, found.card) == (expected.used, expected.warnings, in_lake.card)
        assert found.forces.equals(expected.forces)
        assert found.summary.equals(expected.summary)
    assert "| v | 3 | 0." in in_lake.card
    assert sorted(os.listdir()) == ["copied", "exported"]


def test_a_folder_knows_its_people_and_their_files_and_names_none(study):
    place = study / "lake/models" / model_id(study, "ridge", fold=1)
    training = folder.read(Location.of(place)).manifest.training
    rows = (
        kinelake.open(study / "lake").sql("SELECT DISTINCT subject, source_hashes[1] FROM streams ORDER BY ALL").rows()
    )
    assert [[training.includes(name) for name in row] for row in rows] == [[False] * 2, [True] * 2, [True] * 2]
    text = "".join(file.read_text() for file in place.glob("*.json"))
    assert [name for row in rows for name in row if name[:12] in text] == []


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method_version": 99}, "version 99 of ridge"),
        ({"format": 3}, "a newer Kinelake"),
        ({"files": {"../fitted.json": ""}}, "outside its folder"),
        ({"subfolder": "/"}, "outside its folder"),
        ({"files": {"gone.json": ""}}, "gone.json is missing"),
        ({"uses": 3}, "damaged"),
    ],
)
def test_a_folder_that_cannot_be_trusted_is_refused(study, tmp_path, change, message):
    manifest = shutil.copytree(study / "lake/models" / model_id(study, "ridge"), tmp_path / "m") / folder.MANIFEST
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | change))
    with pytest.raises(kinelake.KinelakeError, match=message):
        predict(study, manifest.parent)


def test_an_export_never_replaces_a_lakes_folder(study, tmp_path):
    place = shutil.copytree(study / "lake/models" / model_id(study, "ridge"), tmp_path / "m")
    with pytest.raises(kinelake.UsageError, match="in the way"):
        kinelake.load_model(place).export(place)


def test_a_methods_file_may_have_the_name_of_one_of_an_exports(study, tmp_path):
    model = folder.read(Location.of(study / "lake/models" / model_id(study, "ridge")))
    files = {**model.manifest.files, "README.md": model.manifest.files["fitted.json"]}
    contents = {**model.files, "README.md": model.files["fitted.json"]}
    kinelake.Model(replace(model, manifest=replace(model.manifest, files=files), files=contents)).export(tmp_path)
    assert folder.read(Location.of(tmp_path)).files == contents
    assert (tmp_path / "README.md").read_text(encoding="utf-8").startswith("# ridge")


def test_a_model_travels_to_a_worker_as_its_files(study):
    model = folder.read(Location.of(study / "lake/models" / model_id(study, "ridge")))
    assert model.fitted
    assert vars(pickle.loads(pickle.dumps(model))).keys() == {"manifest", "files", "accuracy"}


@cache
def fitted():
    return fit(everything(recordings(0, 9)[:2]), members=1)


@pytest.fixture
def shipped(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "SHIPPED", tmp_path / "shipped")

    def ship(name):
        model = packed(fitted(), [("shank:acc", "plate")], model_id=name, any_sensors=True)
        folder.write(model, Location.of(folder.SHIPPED / name))

    return ship


def test_pretrained_is_the_newest_and_each_keeps_its_own_name(shipped, empty):
    with pytest.raises(kinelake.KinelakeError, match="has no pretrained model"):
        kinelake.load_model("pretrained")
    for name in ("pretrained-2", "pretrained-10"):
        shipped(name)
    assert [kinelake.load_model(name).model_id for name in ("pretrained", "pretrained-2")] == [
        "pretrained-10",
        "pretrained-2",
    ]
    with pytest.raises(kinelake.UsageError, match="only pretrained-2, pretrained-10"):
        kinelake.load_model("pretrained-3")


def write_shanks():
    for imu in recordings(9, 15)[0].imus:
        if imu.segment == "shank":
            columns = {f"Acc {axis} (m/s2)": values for axis, values in zip("XYZ", imu.acc_mps2.T, strict=True)}
            pl.DataFrame({"Time (s)": imu.t_s, **columns}).write_csv(f"{imu.side}.csv")
    return ["left.csv", "right.csv", "--placement", "shank_left", "--placement", "shank_right", "--mass", "72"]


def test_the_command_uses_every_sensor_and_leaves_nothing_but_its_output(shipped, empty, capsys):
    shipped("pretrained-1")
    assert main(["predict", "pretrained", *write_shanks(), "--out", "forces.csv"]) == 0
    out, err = capsys.readouterr()
    assert "shanks:acc → plate, by pretrained-1" in err
    assert "Synthetic" in out
    assert sorted(os.listdir()) == ["forces.csv", "forces_steps.csv", "left.csv", "right.csv"]
    forces, steps = pl.read_csv("forces.csv"), pl.read_csv("forces_steps.csv")
    assert (forces["synthetic"].all(), "synthetic" in steps, set(forces["activity"])) == (True, True, {"walk"})
    assert forces["side"].value_counts(sort=True)["count"].to_list() == [500, 500]
    np.testing.assert_allclose(forces["f_v_n"], forces["f_v_bw"] * 72 * 9.80665, atol=0.01)


@pytest.mark.slow
def test_the_demo_suggests_a_command_that_runs_pretrained_on_a_persons_shank_files(shipped, empty, capsys):
    shipped("pretrained-1")
    lake = kinelake.open("lake")
    lake.ingest(*write_sites(empty, people_per_site=1, duration_s=5, faults=False, sites=["clinic"]).site_files)
    (predict,) = (words for words in next_steps(lake, "lake", empty / "clinic").values() if words[0] == "predict")
    assert main(predict) == 0
    assert "shanks → plate, by pretrained-1" in capsys.readouterr().err


@pytest.mark.slow
def test_a_folder_predicts_without_the_libraries_of_a_lake(shipped, empty):
    shipped("pretrained-1")
    arguments = ["predict", str(folder.SHIPPED / "pretrained-1"), *write_shanks(), "--out", "forces.csv"]
    script = f"import sys; from kinelake.cli import main; assert main({arguments}) == 0; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"duckdb", "deltalake", "ray", "dask", "prefect", "onnx", "pandas", "plotly"} & set(loaded)


def test_the_card_credits_the_data_and_gives_errors_in_unseen_labs():
    credits = {"sim": Credit(citation="A. Author <2023>", licence="CC BY 4.0")}
    error = ForceError(sensors="feet", target="plate", axis="v", site="lyon", movement="run", people=5, rmse_bw=0.1234)
    text = card(replace(packed(fitted(), [("feet", "plate")], credits=credits), accuracy=Accuracy(unseen_labs=[error])))
    assert "cross-validation" not in text
    assert r"- sim: A. Author \<2023\>. Terms: CC BY 4.0." in text
    assert "| sim (synthetic) | 1 | 1 | 0.1 | withheld | walk at 1.2 m/s |" in text
    assert "| lyon | run | feet | plate | 5 | 0.123 | – |" in text
