"""The model that ships. `python -m tests.kinenet.test_pretrained NAME` records a new one's forces, once."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import kinelake
from kinelake.models.inputs.examples import labelled
from kinelake.models.sensors import SensorSet
from kinelake.models.trained import folder
from kinelake.pipelines.study import load_study
from recipes import pretrained as recipe
from tests.kinenet import shank_files
from tests.models.record import walker

RECORDED = Path(__file__).with_name("recorded")
USES = [("shank:acc", "plate"), ("sacrum+shanks+feet", "plate"), ("insoles", "plate"), ("foot", "insole")]


def forces(name):
    examples = {
        f"{sensors} {target}": labelled(walker(0), SensorSet.parse(sensors), target, "none")[0].example
        for sensors, target in (*USES, ("sacrum:acc", "total"))
    }
    total = examples["sacrum:acc total"]
    examples["two axes"] = replace(total, inputs={"sacrum.acc": total.inputs["sacrum.acc"] * [1, np.nan, 1]})
    fitted = folder.find(name).fitted
    return {
        use: np.hstack(list(vars(fitted.predict(each)).values()))[::29].astype(float) for use, each in examples.items()
    }


@pytest.mark.parametrize("name", folder.shipped())
def test_a_shipped_model_always_gives_the_same_forces(name):
    recorded = json.loads((RECORDED / f"{name}.json").read_text())
    for use, found in forces(name).items():
        np.testing.assert_allclose(found, np.array(recorded[use], float), atol=1e-3, err_msg=use)
        assert np.ptp(found[:, 2]) > 0.2


def test_it_is_small_and_its_card_credits_all_that_it_learnt_from_and_none_of_that_tested_it():
    assert sum(file.stat().st_size for file in (folder.SHIPPED / recipe.NAME).iterdir()) < 3e6
    model = folder.find("pretrained")
    sites = {site.site for site in model.manifest.training.sites}
    assert sites == model.manifest.credits.keys() == {file.stem for file in load_study(recipe.STUDY).site_files}
    assert {error.site for error in model.accuracy.unseen_labs} == set(recipe.UNSEEN_LABS)
    assert sites.isdisjoint(recipe.UNSEEN_LABS)
    assert not model.synthetic


@pytest.mark.parametrize(("movement", "speed_mps"), [("walk", 1.3), ("run", 3.0)])
def test_two_shank_files_give_forces_that_bear_the_bodys_weight_and_leave_nothing(
    tmp_path, monkeypatch, movement, speed_mps
):
    monkeypatch.chdir(tmp_path)
    truth = shank_files.write(tmp_path, movement, speed_mps)
    placements = ["shank_left", "shank_right"]
    forces = kinelake.predict("pretrained", "left.csv", "right.csv", mass_kg=72, placements=placements).forces
    assert 2 * forces["f_v_bw"].mean() == pytest.approx(1, abs=0.1)
    for plate in truth.forces:
        foot = forces.filter(pl.col("side") == plate.side)
        assert np.corrcoef(foot["f_v_bw"], np.interp(foot["t_s"], plate.t_s, plate.force_n[:, 2]))[0, 1] > 0.9
    assert sorted(path.name for path in tmp_path.iterdir()) == ["left.csv", "right.csv"]


@pytest.mark.slow
def test_its_errors_in_unseen_labs_are_those_of_its_card(real_data, tmp_path):
    def figures(accuracy):
        return {
            (each.site, each.movement, each.sensors, each.target): (each.rmse_bw, each.coverage_pct)
            for each in accuracy.unseen_labs
            if each.axis == "v"
        }

    found = figures(recipe.accuracy_in_unseen_labs("pretrained", kinelake.open(tmp_path)))
    stated = figures(folder.find("pretrained").accuracy)
    assert found.keys() == stated.keys()
    for row, (rmse_bw, coverage_pct) in stated.items():
        assert found[row] == (pytest.approx(rmse_bw, abs=0.002), pytest.approx(coverage_pct, abs=1)), row


if __name__ == "__main__":
    RECORDED.mkdir(exist_ok=True)
    with (RECORDED / f"{sys.argv[1]}.json").open("x") as file:
        json.dump({use: values.round(4).tolist() for use, values in forces(sys.argv[1]).items()}, file)
