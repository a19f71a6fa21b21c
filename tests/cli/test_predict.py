import os
import shutil

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.cli import main
from kinelake.lake.simulator.bulk import write_bulk_site
from tests.lakes import train_here

FILE = "bulk/S0001/walk_0001.csv"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    lake = kinelake.open(folder / "lake")
    lake.ingest(write_bulk_site(folder, recordings=4, people=4, duration_s=6))
    lake.cohort("all")
    train_here(lake.path, {"cohorts": "all", "models": "ridge", "sensors": "shank", "targets": "insole"})
    return folder


@pytest.fixture(scope="module")
def lake(folder):
    return kinelake.open(folder / "lake")


@pytest.fixture(scope="module")
def model_id(lake):
    """The fit that left out the first person."""
    return lake.sql("SELECT model_id FROM runs WHERE model = 'ridge' AND fold = 1").item()


@pytest.fixture
def predict(folder, lake, model_id, tmp_path):
    def changed(change):
        change(pl.read_csv(folder / FILE)).write_csv(tmp_path / "new.csv")
        return lake.predict(model_id, tmp_path / "new.csv", mass_kg=70, site=folder / "bulk.toml")

    return changed


def test_a_model_of_several_sets_takes_its_most_accurate_and_not_its_largest(folder, tmp_path):
    lake = kinelake.open(shutil.copytree(folder / "lake", tmp_path / "lake"))
    asked = {"cohorts": "all", "models": "tests.pipelines.spies:Spoilt", "targets": "insole"}
    train_here(lake.path, asked | {"sensors": ["feet", "sacrum", "shanks+feet"]})
    model_id = lake.sql("SELECT any_value(model_id) FROM runs WHERE model LIKE '%Spoilt' AND fold IS NULL").item()
    (used,) = lake.predict(model_id, folder / FILE, mass_kg=70, site=folder / "bulk.toml").used
    assert used.endswith(": sacrum → insole")


def test_a_new_file_gives_the_forces_that_were_scored_for_it(folder, lake, model_id, tmp_path):
    arguments = [model_id, folder / FILE, "--site", folder / "bulk.toml", "--mass", 70, "--lake", lake.path]
    assert (
        main(["predict", *map(str, arguments), "--out", str(tmp_path / "f.csv"), "--plot", str(tmp_path / "f.html")])
        == 0
    )
    forces, steps = pl.read_csv(tmp_path / "f.csv"), pl.read_csv(tmp_path / "f_steps.csv")
    scored = lake.sql("SELECT side, t_s, estimate_bw FROM predictions WHERE model = 'ridge' AND fold = 1")
    both = forces.join(scored, on=["side", "t_s"])
    assert both.height == scored.height == 1200
    np.testing.assert_allclose(both["f_v_bw"], both["estimate_bw"], atol=1e-4)
    np.testing.assert_allclose(forces["f_v_n"], forces["f_v_bw"] * 70 * 9.80665, rtol=1e-5, atol=1e-3)
    true = lake.sql("SELECT end_s - start_s FROM stances WHERE subject = 'bulk-S0001' AND source = 'insole' AND valid")
    assert steps["contact_time_s"].median() == pytest.approx(true.to_series().median(), abs=0.1)
    assert "plotly" in (tmp_path / "f.html").read_text()


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_write_that_fails_leaves_the_earlier_result_whole(folder, lake, model_id, tmp_path, capsys, ending):
    earlier = [tmp_path / f"f.{ending}", tmp_path / f"f_steps.{ending}"]
    for path in earlier:
        path.write_text("earlier")
    (tmp_path / f".f_steps.{ending}.{os.getpid()}").symlink_to("/dev/full")
    arguments = [model_id, folder / FILE, "--site", folder / "bulk.toml", "--mass", 70, "--lake", lake.path]
    assert main(["predict", *map(str, arguments), "--out", str(earlier[0])]) == 1
    assert f"f_steps.{ending} could not be written" in capsys.readouterr().err
    assert {path: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(earlier, "earlier")


def test_input_like_the_training_data_gets_no_warning_but_that_those_were_simulated(predict):
    (warning,) = predict(lambda table: table).warnings
    assert "trained on simulated" in warning


def test_another_rate_is_a_warning(predict):
    assert any("recorded at 25 Hz" in warning for warning in predict(lambda table: table.gather_every(4)).warnings)


def test_another_movement_is_a_warning_even_where_nothing_names_it(folder, lake, model_id, tmp_path):
    write_bulk_site(tmp_path, recordings=2, people=1, duration_s=6)
    shutil.copy(tmp_path / "bulk/S0001/run_0002.csv", tmp_path / "new.csv")
    found = lake.predict(model_id, tmp_path / "new.csv", mass_kg=70, site=folder / "bulk.toml")
    assert any("100 % of the movement" in warning and "(walk)" in warning for warning in found.warnings)
    assert set(found.forces["activity"]) == set(found.steps["activity"]) == {"unfamiliar"}
    assert found.summary.is_empty()
    assert found.steps["accumulated_load_bws"].count() == 0


def test_a_missing_sensor_is_an_error(predict):
    with pytest.raises(kinelake.UsageError, match="the model needs shank, and the recording has"):
        predict(lambda table: table.drop("^shank_.*$"))


def test_a_wrong_unit_is_an_error(predict):
    with pytest.raises(kinelake.InputError, match="gravity"):
        predict(lambda table: table.with_columns(pl.col("^.*_acc_.*$") / 9.80665))


def test_the_model_card_has_the_error_and_names_nobody(lake, model_id, tmp_path):
    lake.export(model_id, tmp_path / "model")
    card = (tmp_path / "model/README.md").read_text()
    rmse_bw = lake.sql("SELECT avg(rmse_bw) FROM subject_scores WHERE model = 'ridge' AND span = 'stance'").item()
    assert f"| v | 4 | {rmse_bw:.3f} |" in card
    assert "| bulk (synthetic) | 3 | 3 |" in card
    assert "S000" not in "".join(path.read_text() for path in (tmp_path / "model").glob("*.[jm]*"))


def test_an_altered_model_is_refused(folder, model_id, tmp_path):
    copy = shutil.copytree(folder / "lake", tmp_path / "lake")
    weights = next((copy / "models" / model_id).glob("*.safetensors"))
    weights.write_bytes(weights.read_bytes()[:-1] + b"\x7f")
    with pytest.raises(kinelake.KinelakeError, match="has been altered"):
        kinelake.open(copy).predict(model_id, folder / FILE, mass_kg=70, site=folder / "bulk.toml")


@pytest.mark.slow
def test_a_cohorts_forces_go_to_estimates_and_into_no_score(folder, model_id, tmp_path):
    lake = kinelake.open(shutil.copytree(folder / "lake", tmp_path / "lake"))
    scores = lake.sql("FROM scores").height
    assert lake.predict_cohort(model_id, "all").recordings == 4
    assert lake.sql("FROM scores").height == scores
    assert lake.sql("SELECT count(*), count(DISTINCT (recording, side, t_s, axis)) FROM estimates").row(0) == (
        4800,
        4800,
    )
    same = """SELECT count(*), max(abs(e.estimate_bw - p.estimate_bw)) FROM estimates e
              JOIN predictions p USING (recording, side, t_s, axis) WHERE model = 'ridge' AND fold = 1"""
    assert lake.sql(same).row(0) == (1200, pytest.approx(0, abs=1e-5))
